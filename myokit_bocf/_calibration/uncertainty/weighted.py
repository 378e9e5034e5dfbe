"""Independent points whose weights make them a sample of the posterior."""

from dataclasses import dataclass

import numpy as np

from ..._features import Array


@dataclass(frozen=True)
class Weighted:
    """Points, and the logarithm of each one's weight in the posterior, up to a constant."""

    points: Array
    logs: Array

    @property
    def weights(self) -> Array:
        weights = np.exp(self.logs - self.logs.max())
        return weights / weights.sum()

    @property
    def tempered(self) -> Array:
        """The weights with their largest cut down, which is steadier to learn from."""
        weights = self.weights
        weights = np.minimum(weights, np.sort(weights)[-int(np.sqrt(np.count_nonzero(weights)))])
        return weights / weights.sum()

    @property
    def efficiency(self) -> float:
        """As how many independent draws one point counts, by the tempered weights."""
        return 1 / np.sum(self.tempered**2) / len(self.logs) if np.isfinite(self.logs).any() else 0

    def chains(self, count: int, steps: int, random: np.random.Generator) -> Array:
        """Return chains that visit the points in turn, and stay at each as long as its weight says.

        That is an importance Markov chain (Andral et al. 2024, Stoch. Proc. Appl. 171:104316). A
        Metropolis chain would stay for a random time, and so need twice as many points.
        """
        moments = (np.arange(count * steps) + random.random()) / (count * steps)
        ends = self.weights.cumsum()
        held = np.searchsorted(ends / ends[-1], moments)
        return self.points[held.reshape(count, steps).T]

    def joined(self, other: "Weighted") -> "Weighted":
        return Weighted(np.vstack([self.points, other.points]), np.append(self.logs, other.logs))
