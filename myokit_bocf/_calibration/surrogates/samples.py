"""The simulations that a surrogate stands in for, and those that it learns from."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import myokit
import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, finite, positive, unknown
from ..._experiments.steady_pacing import signed
from ..._features import STANDARD, Array, Levels, check_name, describe_durations, with_standard
from ..._models import Cell
from ..._priors.space import Bounds
from ..._simulation.kernel.batch import simulate
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm


@dataclass(frozen=True)
class Samples:
    """Simulated parameter sets, a row each. A feature that could not be measured is NaN."""

    points: Array
    values: Array
    rhythms: NDArray[np.int32]

    @property
    def measured(self) -> NDArray[np.bool_]:
        """Whether each set has any feature."""
        return np.asarray(np.isfinite(self.values).any(axis=1))

    def of_feature(self, column: int) -> tuple[Array, Array]:
        """Return the points that have one feature, and its values there."""
        known = np.isfinite(self.values[:, column])
        return self.points[known], self.values[known, column]

    def stored(self) -> dict[str, Any]:
        return {
            "parameters": self.points.T.tolist(),
            "features": [[None if math.isnan(x) else x for x in c] for c in self.values.T.tolist()],
            "rhythms": self.rhythms.tolist(),
        }

    @classmethod
    def restore(cls, stored: Mapping[str, Any], setup: "SurrogateSetup") -> "Samples":
        rhythms = np.array([Rhythm(x) for x in stored["rhythms"]], dtype=np.int32)
        points, values = (np.array(stored[x], dtype=float).T for x in ("parameters", "features"))
        shapes = [(rhythms.size, len(names)) for names in (setup.bounds, setup.features)]
        if [points.shape, values.shape] != shapes or not np.isfinite(points).all():
            raise ValueError("the simulated points are incomplete")
        return cls(points, values, rhythms)


@dataclass(frozen=True)
class SurrogateSetup:
    """A map from the parameters in `bounds` to `features`, with all else that it depends on."""

    cell: Cell
    pacing: Pacing
    amplitude: float  # a magnitude, in A/F
    bounds: Bounds
    features: tuple[str, ...]
    levels: Levels | None

    @property
    def box(self) -> Array:
        """The lower bounds and the upper bounds, as two rows."""
        return np.array(list(self.bounds.values())).T

    @property
    def reference(self) -> Array:
        """The point within the bounds that is nearest to the model as it stands."""
        return np.clip([self.cell.constants[name] for name in self.bounds], *self.box)

    def column(self, feature: str) -> int:
        if feature not in self.features:
            raise unknown("feature of this surrogate", feature, self.features)
        return self.features.index(feature)

    def mesh(self, names: Sequence[str], count: int) -> tuple[Sequence[Array], Array]:
        """Return a grid of each of `names`, and the whole parameter sets on it."""
        grids = np.meshgrid(*(np.linspace(*self.bounds[name], count) for name in names))
        points = np.tile(self.reference, (grids[0].size, 1))
        for name, grid in zip(names, grids, strict=True):
            points[:, list(self.bounds).index(name)] = grid.ravel()
        return grids, points

    def run(self, points: Array, progress: Callable[[int], object] | None = None) -> Samples:
        beats = simulate(
            self.cell,
            self.pacing,
            list(self.bounds),
            points,
            self.features,
            fixed={self.cell.amplitude: signed(self.cell, self.amplitude)},
            levels=self.levels,
            progress=progress,
        )
        return Samples(points, beats.features, beats.rhythms)

    def narrowed(self, bounds: Bounds) -> "SurrogateSetup":
        """Return the same setup on the part of its range that is also within `bounds`."""
        shared = {}
        for name, (low, high) in self.bounds.items():
            least, most = bounds.get(name, (low, high))
            if least >= high or most <= low:
                raise InputError(
                    f"The surrogate covers {name} from {low:g} to {high:g}, not {least:g} to "
                    f"{most:g}. Change the bounds, or build a surrogate for them."
                )
            shared[name] = (max(low, least), min(high, most))
        return replace(self, bounds=shared)

    def difference(self, cell: Cell, pacing: Pacing) -> str | None:
        """Return why it cannot serve this calibration, as words after "The surrogate", or None."""
        another_model = "Pass the same model= to both, or build a surrogate for this one."
        if not _same_equations(cell, self.cell):
            return f"was built for a model with other equations. {another_model}"
        for name in self.cell.variables:
            own, other = self.cell.constants[name], cell.constants[name]
            if name not in (*self.bounds, cell.amplitude) and not math.isclose(own, other):
                return f"was built for a model with {name} = {own}, not {other}. {another_model}"
        if cell.pacing_time != self.cell.pacing_time:
            return f"was built with a pacing time of {self.cell.pacing_time:g} ms. Give that one."
        for part in ("period", "duration", "level"):  # a steady beat does not depend on the offset
            own, other = getattr(self.pacing, part), getattr(pacing, part)
            if not math.isclose(own, other, rel_tol=1e-5):
                return (
                    f"was built for another protocol, with a {part} of {own:g} and not {other:g}. "
                    "Use its own, Surrogate.protocol, or build a surrogate for this one."
                )
        if self.levels:
            return (
                "was built for another definition of the features. "
                f"{describe_durations(self.levels)} Build one without levels= to calibrate with."
            )
        return None

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "SurrogateSetup":
        cell = Cell(myokit.parse_model(stored["model"].splitlines()))
        bounds = {
            cell.parameter(name): (finite("A bound", low), finite("A bound", high))
            for name, low, high in stored["bounds"]
        }
        if any(low >= high for low, high in bounds.values()):
            raise ValueError("a lower bound is not below its upper bound")
        levels = {check_name(n): finite("A level", x) for n, x in (stored["levels"] or {}).items()}
        pacing, features = Pacing(**stored["protocol"]), tuple(map(check_name, stored["features"]))
        amplitude = positive("The amplitude", stored["amplitude"])
        return cls(cell, pacing, amplitude, bounds, features, levels or None)


def checked_features(features: Iterable[str]) -> tuple[str, ...]:
    """Return one name or several as a tuple, in the order of the reports."""
    several = isinstance(features, Iterable) and not isinstance(features, str)
    names = [check_name(name) for name in (features if several else [features])]
    if not names:
        raise InputError(f"features is empty. Name at least one of: {', '.join(STANDARD)}.")
    return tuple(name for name in with_standard(names) if name in names)


def _same_equations(first: Cell, second: Cell) -> bool:
    def as_saved(cell: Cell) -> str:
        return Cell(myokit.parse_model(cell.model.code())).equations_key

    # Saving may respell an equation that was built in code: Number(-1) comes back as -Number(1).
    return first.equations_key == second.equations_key or as_saved(first) == as_saved(second)
