"""Least-squares polynomials in several variables.

They are fitted and evaluated as Chebyshev series on a box, which stays accurate at degrees where
plain powers lose every digit. Plain coefficients are derived only to be read.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.typing import NDArray

from ..._features import Array

_MOST_ELEMENTS = 2**21  # of a design matrix that is built only to evaluate, which caps the memory


@dataclass(frozen=True)
class Basis:
    """Every term up to a total `degree`, on a `box` of (low, high) for each variable."""

    box: tuple[tuple[float, float], ...]
    degree: int

    @functools.cached_property
    def powers(self) -> NDArray[np.intp]:
        """A row for each term, lowest degree first, with the power of each variable."""
        count = len(self.box)
        return np.array(
            [
                [factors.count(variable) for variable in range(count)]
                for degree in range(self.degree + 1)
                for factors in itertools.combinations_with_replacement(range(count), degree)
            ]
        )

    def fit(self, points: Array, values: Array) -> Array:
        """Return the weight of each term. `points` has a row for each of the `values`."""
        return np.asarray(np.linalg.lstsq(self._design(points), values, rcond=None)[0], dtype=float)

    def evaluate(self, weights: Array, points: Array) -> Array:
        """Return the values at `points`. `weights` may have a column for each of several fits."""
        pieces = 1 + len(points) * len(self.powers) // _MOST_ELEMENTS
        return np.concatenate([self._design(p) @ weights for p in np.array_split(points, pieces)])

    def coefficients(self, weights: Array) -> Array:
        """Return the factor of each product of plain `powers` of the unscaled variables."""
        return self._to_plain() @ weights

    def standard_errors(self, weights: Array, points: Array, values: Array) -> Array:
        """Return the standard errors of the `coefficients` of a fit to `values` at `points`."""
        design = self._design(points)
        variance = np.sum((design @ weights - values) ** 2) / (len(points) - len(weights))
        influence = self._to_plain() @ np.linalg.pinv(design)
        return np.sqrt(variance * np.sum(influence**2, axis=1))

    def _design(self, points: Array) -> Array:
        design = np.ones((len(self.powers), len(points)))
        for (low, high), x, powers in zip(self.box, points.T, self.powers.T, strict=True):
            scaled = (2 * x - low - high) / (high - low)
            design *= chebyshev.chebvander(scaled, self.degree).T[powers]
        return design.T

    def _to_plain(self) -> Array:
        matrix = np.ones((len(self.powers), len(self.powers)))
        for domain, powers in zip(self.box, self.powers.T, strict=True):
            expansions = np.zeros((self.degree + 1, self.degree + 1))
            for n in range(self.degree + 1):
                expansions[: n + 1, n] = Chebyshev.basis(n, domain).convert(kind=Polynomial).coef
            matrix *= expansions[np.ix_(powers, powers)]
        return matrix


def r_squared(observed: Array, fitted: Array) -> float:
    """Return the share of the variance that a fit explains, or NaN if there is none to explain."""
    total = np.sum((observed - observed.mean()) ** 2)
    return float(1 - np.sum((observed - fitted) ** 2) / total) if total else np.nan
