"""The prior of one fit, and its kinds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._errors import InputError
from .._features import Array
from .._models import DIFFUSION, REST, Cell
from .._models.family import is_time_scale
from .bocf import ATRIAL, CONDUCTION_PARAMETERS, conduction_margin, conduction_notes
from .space import Bounds, Parameter, Space

_NEAR_BLOCK = 0.6  # a conduction margin not far above that at which cables block

_USUAL_FACTOR = 10  # the bounds of an unknown constant are this far from its value, either way

# How far the logarithm of the conduction margin may fall short, as a standard deviation.
_CONDUCTION_SLACK = 0.05

# Standard deviations of the logarithm, as in BOCF: levels and slopes vary less than time scales.
_TIME_SCALE_SPREAD, _OTHER_SPREAD = 0.5, 0.2
# Published populations of models vary each current about twofold, and remodeling does so again.
_CHANNEL_SPREAD, _WIDEST_FACTOR = 0.7, 50

# A prior is learned from lone cells that rest between beats. Unless it is widened for a study in
# tissue, the fit misses the curves by up to their sigmas, and predicts another S1 half as well.
_TISSUE_WIDENING = 2
_NOT_WIDENED = (REST, "tau_fi", "u_u", DIFFUSION)  # rest and upstroke do not shape those curves


@dataclass(frozen=True)
class FitPrior:
    """Normal distributions of the coordinates, cut off at the bounds.

    A kind of prior chooses the space, and may add correlations and constraints.

    Attributes
    ----------
    widening
        A factor on every spread, for a cell that lies far from the reference.
    """

    KINDS: ClassVar[dict[str, type["FitPrior"]]] = {}
    kind: ClassVar[str]
    description: ClassVar[str]  # a sentence for reports
    advice: ClassVar[tuple[str, ...]] = ()  # what to try after a miss

    space: Space
    widening: float = 1.0

    def __init_subclass__(cls) -> None:
        FitPrior.KINDS[cls.kind] = cls

    def describe(self) -> str:
        return self.description

    @property
    def title(self) -> str:
        return "the center of the prior"

    @cached_property
    def coloring(self) -> Array:
        """The matrix that turns a row of independent standard normal numbers into a point."""
        return np.eye(len(self.space.names))

    @cached_property
    def whitening(self) -> Array:
        """The matrix that turns a point into its first residuals."""
        return np.linalg.inv(self.coloring) / self.widening

    def residuals(self, points: Array, constants: Mapping[str, float]) -> Array:
        """Return a row for each point: a number for each coordinate, and then any constraints.

        `constants` are the model's, free or not.
        """
        return points @ self.whitening

    def widened_for(self, point: Array, data_count: float = math.inf) -> "FitPrior":
        """Return a prior under which a fit at `point` is no more than one spread out, on average.

        A few data move a fit in only as many directions, and there about one cell in a hundred is
        three standard deviations beyond the mean of chi-square.
        """
        usual = min(point.size, data_count + 3 * math.sqrt(2 * data_count))
        distance = self.widening * math.sqrt(np.sum((point @ self.whitening) ** 2) / usual)
        return replace(self, widening=round(max(1.0, distance), 1))

    def for_premature_waves(self) -> "FitPrior":
        """Return the prior for data on premature beats in tissue: itself, if it suits them."""
        return self

    def of_unfitted(self, names: Sequence[str]) -> "FitPrior | None":
        """Return a prior for constants that were not free, or None if they count as known."""
        return None

    def given(self, values: Mapping[str, float]) -> "FitPrior":
        """Return the prior of the other parameters, once these are known."""
        return replace(self, space=self.space.without(values))

    def draw(self, count: int, random: np.random.Generator, reach: float | None = None) -> Array:
        """Return random points. With a `reach`, their spreads grow from zero to that multiple."""
        points = random.standard_normal((count, len(self.space.names))) @ self.coloring
        factors = np.linspace(0, reach, count)[:, None] if reach else 1
        return self.space.folded(points * factors)

    def deviations(self) -> Array:
        """Return the standard deviation of each coordinate, within its bounds."""
        grid, weights = self._marginals()
        mean = np.average(grid, axis=0, weights=weights)
        return np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))

    def intervals(self, level: float) -> Array:
        """Return the low and the high end of each coordinate's central interval, as two rows."""
        grid, weights = self._marginals()
        below = (weights.cumsum(axis=0) - weights / 2) / weights.sum(axis=0)
        ends = [(1 - level) / 2, (1 + level) / 2]
        return np.transpose([np.interp(ends, *x) for x in zip(below.T, grid.T, strict=True)])

    def _marginals(self) -> tuple[Array, Array]:
        """Return values of each coordinate within its bounds, a column each, and their density."""
        lower, upper, reach = self.space.lower, self.space.upper, 5 * self.widening
        peak = np.clip(0, lower, upper)
        grid = np.linspace(np.maximum(lower, peak - reach), np.minimum(upper, peak + reach))
        return grid, np.exp((peak**2 - grid**2) / self.widening**2 / 2)

    def notes(self, constants: Mapping[str, float]) -> list[str]:
        """Return what is implausible about a fitted cell."""
        return conduction_notes(constants, _NEAR_BLOCK)

    def remarks(self) -> list[str]:
        """Return what the user should know of how the prior suited the fit."""
        if self.widening == 1:
            return []
        return [
            f"This cell is far from {self.title}, which was therefore made {self.widening:.1f} "
            "times as wide. Trust what was not measured less than usual."
        ]

    def stored(self) -> dict[str, Any]:
        """Return all but the space as JSON data."""
        return {"kind": self.kind, "widening": self.widening}

    @classmethod
    def restore(cls, space: Space, stored: Mapping[str, Any]) -> "FitPrior":
        return cls(space, float(stored["widening"]))


class FlatPrior(FitPrior):
    """For constants that the user names. It is so wide that it only breaks ties."""

    kind = "flat"
    description = "The prior is nearly flat between the bounds."
    advice = ("Free more parameters. With its defaults, calibrate fits the whole shape.",)

    @classmethod
    def about(cls, references: Mapping[str, float], bounds: Bounds) -> "FlatPrior":
        parameters = []
        for name, value in references.items():
            low, high = bounds.get(name) or usual_bounds(name, value)
            spread = _spread(value, low, high)
            if not low <= value <= high:  # the nearer bound would then seem to hold the fit
                value = math.sqrt(low * high) if low > 0 else (low + high) / 2
            parameters.append(Parameter(name, value, spread, low, high))
        return cls(Space(tuple(parameters)))


def usual_bounds(name: str, value: float) -> tuple[float, float]:
    """Return bounds about a constant's value: those of an atrial cell, if it is within them."""
    if name in ATRIAL and ATRIAL[name].low <= value <= ATRIAL[name].high:
        return ATRIAL[name].low, ATRIAL[name].high
    if value == 0:
        raise InputError(f"{name} is zero in the model, so it needs `bounds` to be fitted.")
    low, high = sorted([value / _USUAL_FACTOR, value * _USUAL_FACTOR])
    return low, high


def _spread(value: float, low: float, high: float) -> float:
    """Return the width of the bounds, unless they are so far out as to mean "no bounds"."""
    if low > 0:
        return min(math.log(high / low), 10)
    return min(high - low, 4 * abs(value) or math.inf)


@dataclass(frozen=True)
class AtrialPrior(FitPrior):
    """With `must_conduct`, the fast current has to be strong enough for a wave in tissue.

    Only the results of release 0.1.0 have this kind, and not one of its subclasses.
    """

    kind = "atrial"
    description = "The prior is that of a human atrial cell."

    must_conduct: bool = True

    def residuals(self, points: Array, constants: Mapping[str, float]) -> Array:
        return np.column_stack([points @ self.whitening, self._shortfall(points, constants)])

    def allows(self, points: Array, constants: Mapping[str, float]) -> Any:
        """Tell for each point whether it is within the bounds, and conducts if it must."""
        return self.space.contains(points) & (self._shortfall(points, constants) < 1)

    def _shortfall(self, points: Array, constants: Mapping[str, float]) -> Array:
        if not (self.must_conduct and CONDUCTION_PARAMETERS.issubset(constants)):
            return np.zeros(len(points))
        free = self.space.named_columns(points)
        margin = conduction_margin({**constants, **free}) * np.ones(len(points))
        return np.maximum(-np.log(margin), 0) / _CONDUCTION_SLACK

    def notes(self, constants: Mapping[str, float]) -> list[str]:
        # Despite the penalty, a fixed value or a bound can keep the fast current too weak.
        if self.must_conduct:
            return conduction_notes(constants, 1 - 2 * _CONDUCTION_SLACK)
        return super().notes(constants)

    def stored(self) -> dict[str, Any]:
        return {**super().stored(), "must_conduct": self.must_conduct}

    @classmethod
    def restore(cls, space: Space, stored: Mapping[str, Any]) -> FitPrior:
        return cls(space, float(stored["widening"]), bool(stored["must_conduct"]))


class ModelPrior(AtrialPrior):
    kind = "model"
    description = "The prior is centered on the model's own values."

    @classmethod
    def about(
        cls, cell: Cell, names: Iterable[str], bounds: Bounds, *, must_conduct: bool
    ) -> "ModelPrior":
        """A model that falls short of the rule for conduction is not made to meet it."""
        parameters = (about_own_value(cell, name, bounds) for name in names)
        if CONDUCTION_PARAMETERS.issubset(cell.constants):
            must_conduct &= bool(conduction_margin(cell.constants) >= 1)
        return cls(Space(tuple(parameters)), must_conduct=must_conduct)


def about_own_value(cell: Cell, name: str, bounds: Bounds) -> Parameter:
    value = cell.constants[name]
    if name in cell.family.channels and value > 0:
        own = value / _WIDEST_FACTOR, value * _WIDEST_FACTOR
        return Parameter(name, value, _CHANNEL_SPREAD, *own).within(*bounds.get(name, own))
    if value == 0:
        low, high = bounds.get(name) or usual_bounds(name, value)
        return Parameter(name, min(max(value, low), high), (high - low) / 2, low, high)
    own = usual_bounds(name, value)
    spread = _TIME_SCALE_SPREAD if is_time_scale(name, cell.unit(name)) else _OTHER_SPREAD
    if name in ATRIAL and (value < 0) == (name == REST):
        spread = ATRIAL[name].spread
    elif value < 0:
        spread *= -value
    return Parameter(name, value, spread, *own).within(*bounds.get(name, own))


@dataclass(frozen=True, eq=False)
class Correlations:
    """A correlation matrix by name. A name that it lacks is independent of all others."""

    names: Sequence[str]
    matrix: Array

    def among(self, names: Sequence[str]) -> Array:
        places = [i for i, name in enumerate(names) if name in self.names]
        own = [self.names.index(names[i]) for i in places]
        found = np.eye(len(names))
        found[np.ix_(places, places)] = self.matrix[np.ix_(own, own)]
        return found

    def stored(self) -> dict[str, list[float]]:
        return dict(zip(self.names, self.matrix.tolist(), strict=True))

    @classmethod
    def restore(cls, rows: Mapping[str, Sequence[float]]) -> "Correlations":
        matrix = np.array(list(rows.values()), dtype=float).reshape(len(rows), len(rows))
        is_valid = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not (is_valid and np.all(np.linalg.eigvalsh(matrix) > 0)):
            raise ValueError("the correlations are not those of any population")
        return cls(list(rows), matrix)


@dataclass(frozen=True)
class LearnedPrior(AtrialPrior):
    """One normal distribution of all coordinates together. `origin` says whose it is."""

    kind = "learned"

    correlations: Correlations = Correlations([], np.empty((0, 0)))
    origin: str = ""

    def describe(self) -> str:
        return f"The prior is {self.origin}."

    @property
    def title(self) -> str:
        return f"the prior {self.origin}"

    @cached_property
    def coloring(self) -> Array:
        return np.linalg.cholesky(self.correlations.among(self.space.names)).T.astype(float)

    def with_moments(self, mean: Array, covariance: Array) -> "LearnedPrior":
        """Return the prior whose points have this mean and covariance in today's coordinates."""
        deviations = np.sqrt(np.diag(covariance))
        matrix = covariance / np.outer(deviations, deviations)
        return replace(
            self,
            space=self.space.moved(mean, deviations),
            correlations=Correlations(self.space.names, (matrix + matrix.T) / 2),
        )

    def for_premature_waves(self) -> FitPrior:
        factors = np.where(np.isin(self.space.names, _NOT_WIDENED), 1.0, _TISSUE_WIDENING)
        how = f", made {_TISSUE_WIDENING} times as wide for premature beats in tissue"
        return replace(self, space=self.space.moved(0 * factors, factors), origin=self.origin + how)

    def of_unfitted(self, names: Sequence[str]) -> FitPrior | None:
        return FitPrior(Space(tuple(ATRIAL[name] for name in names))) if names else None

    def given(self, values: Mapping[str, float]) -> FitPrior:
        """Known values move the others, and narrow them, as far as they go together."""
        held = np.isin(self.space.names, list(values))
        if not held.any():
            return self
        matrix = self.correlations.among(self.space.names)
        slopes = np.linalg.solve(matrix[np.ix_(held, held)], matrix[np.ix_(held, ~held)])
        mean = self.space.point_of(values)[held] @ slopes
        covariance = matrix[np.ix_(~held, ~held)] - matrix[np.ix_(~held, held)] @ slopes
        return replace(self, space=self.space.without(values)).with_moments(mean, covariance)

    def stored(self) -> dict[str, Any]:
        own = {"origin": self.origin, "correlations": self.correlations.stored()}
        return {**super().stored(), **own}

    @classmethod
    def restore(cls, space: Space, stored: Mapping[str, Any]) -> FitPrior:
        return cls(
            space,
            float(stored["widening"]),
            bool(stored["must_conduct"]),
            Correlations.restore(stored["correlations"]),
            str(stored["origin"]),
        )
