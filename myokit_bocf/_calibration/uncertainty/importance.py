"""Importance weights, which turn the draws of a surrogate into those of the true posterior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._features import Array


@dataclass(frozen=True)
class WeightedSample:
    """Points, and the logarithm of each one's importance weight, up to a constant."""

    points: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @property
    def truncated(self) -> Array:
        """The weights with the largest cut down, which gives steadier estimates to adapt to."""
        weights = self.weights
        weights = np.minimum(weights, np.sort(weights)[-int(np.sqrt(np.count_nonzero(weights)))])
        return weights / weights.sum()

    @property
    def efficiency(self) -> float:
        """The effective sample size for each point, by the truncated weights."""
        if not np.isfinite(self.log_weights).any():
            return 0
        return float(1 / np.sum(self.truncated**2) / len(self.points))

    def chains(self, count: int, steps: int, random: np.random.Generator) -> Array:
        """Return chains that visit the points in turn, and repeat each as its weight says.

        That is an importance Markov chain (Andral et al. 2024, Stoch. Proc. Appl. 171:104316). A
        Metropolis chain would repeat each a random number of times, and need twice as many points.
        """
        return self.points[resampled(self.weights, count * steps, random).reshape(count, steps).T]

    def limited(self) -> "WeightedSample":
        """Return it within Ionides's limit (2008, J Comput Graph Stat 17:295) on any one weight."""
        limit = np.logaddexp.reduce(self.log_weights) - np.log(len(self.points)) / 2
        return WeightedSample(self.points, np.minimum(self.log_weights, limit))


def resampled(weights: Array, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    """Return `count` indices in order, by systematic resampling."""
    quantiles, cumulative = (np.arange(count) + random.random()) / count, weights.cumsum()
    return np.searchsorted(cumulative / cumulative[-1], quantiles)
