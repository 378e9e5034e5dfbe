"""A few overlapping Student distributions that together resemble a lobed distribution."""

import numpy as np
from numpy.typing import NDArray

from ..._features import Array

# Degrees of freedom. With the thin tails of normal distributions, chains would stick far out.
TAIL = 5
_ITERATIONS = 8
_PRIOR_POINTS = 30  # each part is shaped as if it also had this many standard normal points


class Mixture:
    """Fitted to `points`, a row each, that are roughly standard normal."""

    def __init__(self, points: Array, parts: int, random: np.random.Generator) -> None:
        size = points.shape[1]
        seeds = points[random.choice(len(points), parts, replace=False)]
        shares = np.eye(parts)[np.argmin(np.sum((points[:, None] - seeds) ** 2, axis=2), axis=1)]
        for _ in range(_ITERATIONS):  # expectation-maximization
            counts = shares.sum(axis=0) + 1e-9
            self.weights, self._means = counts / counts.sum(), shares.T @ points / counts[:, None]
            gaps = points - self._means[:, None]
            scatter = (shares.T[:, :, None] * gaps).transpose(0, 2, 1) @ gaps
            scatter = (scatter + _PRIOR_POINTS * np.eye(size)) / (counts + _PRIOR_POINTS)[
                :, None, None
            ]
            self._color = np.linalg.cholesky(scatter).transpose(0, 2, 1)
            self._whiten = np.linalg.inv(self._color)
            self._log_scales = np.log(self.weights) + np.linalg.slogdet(self._whiten)[1]
            shares = self.evaluate(points)[1]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the log density up to a constant, and each part's share in it."""
        white = (points - self._means[:, None]) @ self._whiten
        reach = TAIL + np.einsum("kpi,kpi->pk", white, white)
        logs = self._log_scales - (TAIL + points.shape[1]) / 2 * np.log(reach)
        total = np.logaddexp.reduce(logs, axis=1)
        return total, np.exp(logs - total[:, None])

    def whitened(self, points: Array, parts: NDArray[np.intp]) -> Array:
        """Return each point in the standard coordinates of one part."""
        return np.einsum("pi,pij->pj", points - self._means[parts], self._whiten[parts])

    def colored(self, white: Array, parts: NDArray[np.intp]) -> Array:
        return np.einsum("pi,pij->pj", white, self._color[parts]) + self._means[parts]
