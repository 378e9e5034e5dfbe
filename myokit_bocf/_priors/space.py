"""The free parameters, and the coordinates in which they are searched and sampled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._features import Array

Bounds = Mapping[str, tuple[float, float]]

_AT_BOUND = 0.002  # a value this near a bound, as a part of the parameter's range, is on it


@dataclass(frozen=True)
class Parameter:
    """A free parameter. Within its bounds, the prior is normal about `reference`.

    A positive parameter is searched by its logarithm, and `spread` is then the standard deviation
    of that logarithm.
    """

    name: str
    reference: float
    spread: float
    low: float
    high: float

    def within(self, low: float, high: float) -> "Parameter":
        """Return it with other bounds, which may move it between the linear and the log scale."""
        reference, spread = self.reference, self.spread
        if self.low > 0 >= low:
            spread *= reference
        elif low > 0 >= self.low:
            reference, spread = max(reference, low), spread / abs(reference)
        return Parameter(self.name, reference, spread, low, high)


@dataclass(frozen=True)
class Space:
    """Maps parameter values to *points*, whose coordinates count spreads from the reference.

    Both have a parameter on the last axis. `least_step` is the shortest over which to take
    a derivative, where a simulation is rough.
    """

    parameters: tuple[Parameter, ...]
    least_step: float = 0.0

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest values, of which `lower` and `upper` are the coordinates."""
        return self._columns["low"], self._columns["high"]

    @cached_property
    def lower(self) -> Array:
        return self.points(self._columns["low"])

    @cached_property
    def upper(self) -> Array:
        return self.points(self._columns["high"])

    @cached_property
    def extent(self) -> Array:
        """The range of each coordinate that matters: that of its bounds, up to ten spreads."""
        return np.minimum(self.upper - self.lower, 10)

    def steps(self, part: float) -> Array:
        """Return a step in each coordinate: a part of its extent, but no less than `least_step`."""
        return np.maximum(part * self.extent, np.minimum(self.least_step, self.extent / 20))

    def neighbors(self, point: Array) -> Array:
        """Return a point, and that point with each parameter moved either way by about 1 %."""
        steps = np.diag(self.steps(1e-3))
        return np.clip(np.vstack([point, point + steps, point - steps]), self.lower, self.upper)

    def points(self, values: Array) -> Array:
        return (self._scaled(values) - self._origin) / self._columns["spread"]

    def values(self, points: Array) -> Array:
        values = self._origin + points * self._columns["spread"]
        np.exp(values, out=values, where=self._logarithmic)
        return np.minimum(np.maximum(values, self._columns["low"]), self._columns["high"])

    def scales(self, values: Array) -> Array:
        """Return by how much each value changes with its coordinate."""
        return np.where(self._logarithmic, values, 1) * self._columns["spread"]

    def contains(self, points: Array) -> Any:
        """Tell for each point whether it is within the bounds."""
        return np.all((points >= self.lower) & (points <= self.upper), axis=-1)

    def folded(self, points: Array) -> Array:
        """Return points mirrored at the bounds until they are inside."""
        width = self.upper - self.lower
        return self.upper - np.abs((points - self.lower) % (2 * width) - width)

    def point_of(self, values: Mapping[str, float]) -> Array:
        """Return the point nearest to named values. A parameter left out is at its reference."""
        inside = [min(max(values.get(p.name, p.reference), p.low), p.high) for p in self.parameters]
        return self.points(np.array(inside, dtype=float))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def named_columns(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, self.values(points).T, strict=True))

    def without(self, names: Collection[str]) -> "Space":
        return replace(self, parameters=tuple(p for p in self.parameters if p.name not in names))

    def moved(self, center: Array, factors: Array) -> "Space":
        """Return the space with its references at a point, and its spreads times `factors`."""
        references = self._origin + center * self._columns["spread"]
        np.exp(references, out=references, where=self._logarithmic)
        parameters = (
            replace(p, reference=float(reference), spread=float(factor * p.spread))
            for p, reference, factor in zip(self.parameters, references, factors, strict=True)
        )
        return replace(self, parameters=tuple(parameters))

    def at_bounds(self, values: Mapping[str, float]) -> dict[str, str]:
        """Return "lower" or "upper" for each parameter that is all but on a bound."""
        point = self.point_of(values)
        near = _AT_BOUND * self.extent
        gaps = {"lower": point - self.lower, "upper": self.upper - point}
        return {
            name: side
            for i, name in enumerate(self.names)
            for side, gap in gaps.items()
            if gap[i] < near[i]
        }

    @cached_property
    def _columns(self) -> dict[str, Array]:
        fields = ("reference", "spread", "low", "high")
        return {f: np.array([getattr(p, f) for p in self.parameters], dtype=float) for f in fields}

    @cached_property
    def _logarithmic(self) -> Any:
        return self._columns["low"] > 0

    @cached_property
    def _origin(self) -> Array:
        return self._scaled(self._columns["reference"])

    def _scaled(self, values: Array) -> Array:
        return np.log(values, out=np.array(values, dtype=float), where=self._logarithmic)
