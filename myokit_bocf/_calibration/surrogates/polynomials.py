"""A surrogate's polynomials, with the simulations that they were fitted to and tested on."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import unknown
from ..._features import Array
from ..._simulation.rhythm import Rhythm
from .basis import Basis, r_squared
from .samples import Samples, SurrogateSetup


@dataclass(frozen=True)
class Polynomials:
    """`weights` has a column for each feature of the setup. Points have a row each."""

    setup: SurrogateSetup
    degree: int
    fitted: Samples
    held_out: Samples
    weights: Array

    @classmethod
    def fitted_to(
        cls, setup: SurrogateSetup, degree: int, fitted: Samples, held_out: Samples
    ) -> "Polynomials":
        basis = Basis(tuple(setup.bounds.values()), degree)
        columns = [basis.fit(*fitted.of_feature(i)) for i in range(len(setup.features))]
        return cls(setup, degree, fitted, held_out, np.column_stack(columns))

    @cached_property
    def basis(self) -> Basis:
        return Basis(tuple(self.setup.bounds.values()), self.degree)

    @property
    def left_out(self) -> dict[str, int]:
        lost = [s.rhythms[~s.measured] for s in (self.fitted, self.held_out)]
        return dict(Counter(Rhythm(r).label for r in np.sort(np.concatenate(lost)) if r))

    @property
    def r2(self) -> dict[str, float]:
        return {name: r_squared(*pair) for name, pair in self.compared(self.fitted).items()}

    @property
    def rms_error(self) -> dict[str, float]:
        return {
            name: math.sqrt(np.mean((predicted - simulated) ** 2)) if simulated.size else math.nan
            for name, (simulated, predicted) in self.compared(self.held_out).items()
        }

    def evaluate(self, points: Array) -> Array:
        return self.basis.evaluate(self.weights, points)

    def compared(self, samples: Samples) -> dict[str, tuple[Array, Array]]:
        """Return each feature's simulated and predicted values, where it was measured."""
        predicted = self.evaluate(samples.points).T
        pairs = zip(self.setup.features, samples.values.T, predicted, strict=True)
        return {name: (x[np.isfinite(x)], y[np.isfinite(x)]) for name, x, y in pairs}

    def column(self, feature: str) -> int:
        if feature not in self.setup.features:
            raise unknown("feature of this surrogate", feature, self.setup.features)
        return self.setup.features.index(feature)

    def outside(self, points: Array) -> NDArray[np.bool_]:
        """Tell for each point and parameter whether it is beyond the bounds."""
        low, high = self.setup.box
        rounding = 1e-9 * (high - low)
        return (points < low - rounding) | (points > high + rounding)

    def covered(self, points: Array) -> NDArray[np.bool_]:
        covered = ~np.asarray(self.outside(points).any(axis=1))
        measured = self.fitted.measured
        if not measured.all():
            width = np.ptp(self.setup.box, axis=0)
            covered[covered] = measured[self._neighbors.query(points[covered] / width)[1]]
        return covered

    @cached_property
    def _neighbors(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.fitted.points / np.ptp(self.setup.box, axis=0))
