"""What every prior can do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._features import Array
from .conduction import conduction_notes
from .space import Space

_NEAR_BLOCK = 0.6  # a conduction margin not far above that at which cables block


@dataclass(frozen=True)
class FitPrior:
    """Independent normal distributions of the coordinates, cut off at the bounds.

    A kind of prior chooses the space, and may add constraints.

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

    def residuals(self, points: Array, constants: Mapping[str, float]) -> Array:
        """Return a row for each point: its coordinates, and then any constraints.

        `constants` are the model's, free or not.
        """
        return points / self.widening

    def suited_to(self, point: Array) -> "FitPrior":
        """Return a prior under which `point` is no more than one spread out, on average."""
        return replace(self, widening=round(max(1.0, math.sqrt(np.mean(point**2))), 1))

    def draw(self, reaches: Array, random: np.random.Generator) -> Array:
        """Return a random point for each of `reaches`, which multiply the spreads."""
        points = random.standard_normal((len(reaches), len(self.space.names)))
        return self.space.folded(points * reaches[:, None])

    def deviations(self) -> Array:
        """Return the standard deviation of each coordinate, within its bounds."""
        reach = 5 * self.widening
        grid = np.linspace(
            np.maximum(self.space.lower, -reach), np.minimum(self.space.upper, reach)
        )
        weights = np.exp(-((grid / self.widening) ** 2) / 2)
        mean = np.average(grid, axis=0, weights=weights)
        return np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))

    def notes(self, constants: Mapping[str, float]) -> list[str]:
        """Return what is implausible about a fitted cell."""
        return conduction_notes(constants, _NEAR_BLOCK)

    def stored(self) -> dict[str, Any]:
        """Return all but the space as JSON data."""
        return {"kind": self.kind, "widening": self.widening}

    @classmethod
    def restore(cls, space: Space, stored: Mapping[str, Any]) -> "FitPrior":
        return cls(space, float(stored["widening"]))
