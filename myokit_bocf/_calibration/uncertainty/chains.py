"""Metropolis chains that advance together."""

from collections.abc import Callable

import numpy as np

from ..._features import Array
from .mixture import TAIL, Mixture
from .transport import Transport

# Minus the log density of each row of points, up to a constant. The second argument is a ceiling
# for each, above which the exact value does not matter.
Energy = Callable[[Array, Array], Array]

_POINTS_PER_PART = 700  # of the mixture; with fewer, a part would only learn their chance pattern
_JUMPS = 0.3  # the share of moves that go to another part
_ACCEPTED = 0.15  # the share of moves that tuning aims for; low, since most jumps fail


class Chains:
    """A chain for each row of `points`.

    They move in coordinates that straighten the distribution, by steps that follow its lobes.
    """

    def __init__(self, energy: Energy, points: Array, random: np.random.Generator) -> None:
        self._energy, self._random = energy, random
        self._points, self._energies = points.copy(), energy(points, np.full(len(points), np.inf))
        self._stride = 0.4

    def learn(self, points: Array, *, lobed: bool) -> None:
        """Shape the moves after points that are spread roughly as the distribution is."""
        self._transport = Transport(points)
        parts = max(1, len(points) // _POINTS_PER_PART) if lobed else 1
        self._mixture = Mixture(self._transport.to_normal(points), parts, self._random)

    def run(self, steps: int, *, every: int = 1, tune: bool = False) -> Array:
        """Return the points visited, by step and chain. Only a run without `tune` is exact."""
        normal = self._transport.to_normal(self._points)
        densities, shares = self._mixture.evaluate(normal)
        visited = np.empty((steps, *normal.shape))
        for step in range(steps):
            tried = self._move(normal, shares)
            tried_densities, tried_shares = self._mixture.evaluate(tried)
            with np.errstate(all="ignore"):  # far out, the curves overflow, and the step is refused
                points = self._transport.from_normal(tried)
            luck = self._random.standard_exponential(len(points))
            ceilings = self._energies + densities - tried_densities + luck
            energies = self._energy(points, ceilings)
            taken = energies < ceilings
            normal[taken], self._points[taken] = tried[taken], points[taken]
            densities[taken], shares[taken] = tried_densities[taken], tried_shares[taken]
            self._energies[taken] = energies[taken]
            visited[step] = self._points
            if tune:
                self._stride = min(self._stride * np.exp(0.2 * (taken.mean() - _ACCEPTED)), 1.5)
        return visited[::every].copy()

    def _move(self, normal: Array, shares: Array) -> Array:
        """Return proposals that would leave the mixture as it is."""
        random, (count, size) = self._random, normal.shape
        parts = np.argmax(shares.cumsum(axis=1) > random.random((count, 1)), axis=1)
        white = self._mixture.whitened(normal, parts)
        # Crank-Nicolson steps of mixed lengths suit both the bulk and the narrow corners.
        stride = np.minimum(self._stride * 3 ** random.uniform(-1, 1, (count, 1)), 1)
        scale = np.sqrt((TAIL + np.sum(white**2, axis=1)) / random.chisquare(TAIL + size, count))
        noise = scale[:, None] * random.standard_normal((count, size))
        # Now and then, a chain goes to the same place in another part.
        others = np.searchsorted(self._mixture.weights.cumsum()[:-1], random.random(count))
        parts = np.where(random.random(count) < _JUMPS, others, parts)
        return self._mixture.colored(np.sqrt(1 - stride**2) * white + stride * noise, parts)

    def replace_strays(self) -> None:
        """Restart each chain whose density is negligible from where another one is."""
        limit = np.median(self._energies) + 8 + 3 * np.sqrt(self._points.shape[1])
        strays = self._energies > limit
        others = self._random.choice(np.flatnonzero(~strays), strays.sum())
        self._points[strays], self._energies[strays] = self._points[others], self._energies[others]
