"""The free parameters: their bounds, their prior, and the coordinates of the search."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, as_dict, finite
from .._features import Array
from .._models import Cell
from .atrial_prior import ATRIAL_PRIOR

Bounds = Mapping[str, tuple[float, float]]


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


@dataclass(frozen=True)
class Space:
    """Maps parameter values to *points*, whose coordinates count spreads from the reference.

    Both have a parameter on the last axis. An `atrial` space has the prior of a human atrial cell.
    Any other has a prior so wide that little but the bounds matters.
    """

    parameters: tuple[Parameter, ...]
    atrial: bool

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def lower(self) -> Array:
        return self.points(self._columns["low"])

    @cached_property
    def upper(self) -> Array:
        return self.points(self._columns["high"])

    def points(self, values: Array) -> Array:
        return (self._scaled(values) - self._origin) / self._columns["spread"]

    def values(self, points: Array) -> Array:
        values = self._origin + points * self._columns["spread"]
        np.exp(values, out=values, where=self._logarithmic)
        return np.minimum(np.maximum(values, self._columns["low"]), self._columns["high"])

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

    def at_bounds(self, values: Mapping[str, float]) -> dict[str, str]:
        """Return "lower" or "upper" for each parameter that is all but on a bound."""
        point = self.point_of(values)
        near = np.minimum(0.002 * (self.upper - self.lower), 0.02 if self.atrial else 0.002)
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


def choose_space(
    cell: Cell,
    usual: Iterable[str],
    free: Iterable[str] | None,
    bounds: Bounds | None,
    reference: Mapping[str, float] | None,
) -> Space:
    """Return the space of the parameters `free`, or else of the `usual` ones that the cell has."""
    atrial = free is None
    names = [n for n in usual if n in cell.constants] if free is None else _free_names(cell, free)
    if not names:
        raise InputError(
            "The model has none of the BOCF parameters. Name the constants to fit with `free`."
        )
    given = _checked_bounds(cell, names, bounds)
    parameters = []
    for name in names:
        low, high = given.get(name) or _default_bounds(name, cell.constants[name])
        parameter = Parameter(
            name, cell.constants[name], _wide_spread(cell.constants[name], low, high), low, high
        )
        if atrial:
            center, spread, usual_low, _ = ATRIAL_PRIOR[name]
            # The user's bounds may put the parameter on the other scale, linear or logarithmic.
            spread *= abs(center) ** ((usual_low > 0) - (low > 0))
            parameter = replace(parameter, reference=center, spread=spread)
        center = (reference or {}).get(name, parameter.reference)
        parameters.append(replace(parameter, reference=min(max(center, low), high)))
    return Space(tuple(parameters), atrial)


def _free_names(cell: Cell, free: Iterable[str]) -> list[str]:
    if isinstance(free, str):
        free = [free]
    if not isinstance(free, Iterable):
        raise InputError(f"`free` must be a list of parameter names, not {free!r}.")
    names = list(dict.fromkeys(map(cell.parameter, free)))
    if not names:
        raise InputError("`free` is empty. Name at least one parameter, or leave it out.")
    if cell.amplitude in names:
        raise InputError("The stimulus amplitude cannot be fitted. Fix it with `amplitude`.")
    return names


def _checked_bounds(cell: Cell, names: list[str], bounds: Bounds | None) -> Bounds:
    pairs = {} if bounds is None else as_dict(bounds)
    if pairs is None:
        raise InputError('`bounds` must be a dictionary, such as {"tau_si": (5, 25)}.')
    checked = {}
    for given_name, pair in pairs.items():
        name = cell.parameter(given_name)
        if name not in names:
            raise InputError(f"{name} has bounds but is not free. Name it in `free` as well.")
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name} must be (low, high), not {pair!r}.") from None
        low, high = (finite(f"Each bound of {name}", bound) for bound in (low, high))
        if low > high:
            raise InputError(f"The bounds of {name} are swapped: give ({high:g}, {low:g}).")
        if math.isclose(low, high):
            raise InputError(
                f"The bounds of {name} are equal. To hold it at {low:g}, set it in the model and "
                "leave it out of `free`."
            )
        cell.check_value(name, low)
        checked[name] = (low, high)
    return checked


def _default_bounds(name: str, value: float) -> tuple[float, float]:
    if name in ATRIAL_PRIOR:
        low, high = ATRIAL_PRIOR[name][2:]
        if low <= value <= high:
            return low, high
    if value == 0:
        raise InputError(f"{name} is zero in the model, so it needs `bounds` to be fitted.")
    return min(value / 10, value * 10), max(value / 10, value * 10)


def _wide_spread(value: float, low: float, high: float) -> float:
    """Return the width of the bounds, unless they are so far out as to mean "no bounds"."""
    if low > 0:
        return min(math.log(high / low), 10)
    return min(high - low, 4 * abs(value) or math.inf)
