"""The prior of a fit, where a population has shown which parameters go together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._features import Array
from .._models import DIFFUSION, REST
from .atrial import AtrialPrior
from .prior import FitPrior
from .space import Space

# A prior is learned from lone cells, at rest between beats. Held to that, a fit bends the curves of
# a study in tissue by up to their sigmas, and predicts another S1 about half as well.
_LOOSENING = 2
_AS_LEARNED = (REST, "tau_fi", "u_u", DIFFUSION)  # rest and upstroke, which bend no curve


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
        is_plain = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not (is_plain and np.all(np.linalg.eigvalsh(matrix) > 0)):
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
        factors = np.where(np.isin(self.space.names, _AS_LEARNED), 1.0, _LOOSENING)
        origin = f"{self.origin}, made {_LOOSENING} times as wide for premature beats in tissue"
        return replace(self, space=self.space.moved(0 * factors, factors), origin=origin)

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
