"""What every prior can do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._features import Array
from .conduction import conduction_notes
from .space import Space

_NEAR_BLOCK = 0.6  # a conduction margin not far above that at which cables block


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

    def suited_to(self, point: Array, data_count: float = math.inf) -> "FitPrior":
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
