"""Metropolis chains that advance together, and the checks of their convergence."""

from collections.abc import Callable

import numpy as np

from ..._features import Array
from .transport import Transport

# Minus the log density of each row of points, up to a constant. The second argument is a ceiling
# for each, above which the exact value does not matter.
Energy = Callable[[Array, Array], Array]

# The steps preserve a Student distribution with these degrees of freedom. A normal one would leave
# chains stuck in the tails.
_TAIL = 5


class Chains:
    """A chain for each row of `points`."""

    def __init__(self, energy: Energy, points: Array, random: np.random.Generator) -> None:
        self._energy, self._random = energy, random
        self._points, self._energies = points.copy(), energy(points, np.full(len(points), np.inf))
        self._stride = 0.4

    def run(self, transport: Transport, steps: int, *, tune: bool = False) -> Array:
        """Return the points visited, by step and chain. Only a run without `tune` is exact."""
        random, (count, size) = self._random, self._points.shape
        normal = transport.to_normal(self._points)
        visited = np.empty((steps, count, size))
        for step in range(steps):
            # Crank-Nicolson steps of mixed lengths suit both the bulk and the narrow corners.
            stride = np.minimum(self._stride * 3 ** random.uniform(-1, 1, (count, 1)), 1)
            reach = _TAIL + np.sum(normal**2, axis=1)
            scale = np.sqrt(reach / random.chisquare(_TAIL + size, count))[:, None]
            noise = scale * random.standard_normal((count, size))
            tried = np.sqrt(1 - stride**2) * normal + stride * noise
            with np.errstate(all="ignore"):  # far out, the curves overflow, and the step is refused
                points = transport.from_normal(tried)
            hastings = (_TAIL + size) / 2 * np.log((_TAIL + np.sum(tried**2, axis=1)) / reach)
            ceilings = self._energies + hastings + random.standard_exponential(count)
            energies = self._energy(points, ceilings)
            accepted = energies < ceilings
            normal[accepted], self._points[accepted] = tried[accepted], points[accepted]
            self._energies[accepted] = energies[accepted]
            visited[step] = self._points
            if tune:
                self._stride = min(self._stride * np.exp(0.2 * (accepted.mean() - 0.3)), 1.5)
        return visited

    def replace_strays(self) -> None:
        """Restart each chain whose density is negligible from where another one is."""
        limit = np.median(self._energies) + 8 + 3 * np.sqrt(self._points.shape[1])
        strays = self._energies > limit
        others = self._random.choice(np.flatnonzero(~strays), strays.sum())
        self._points[strays], self._energies[strays] = self._points[others], self._energies[others]


def diagnose(visited: Array) -> tuple[float, float]:
    """Return the worst coordinate's split R-hat and effective sample size.

    With this many chains, the scatter of their means measures the effective size directly.
    """
    half = len(visited) // 2
    split = np.concatenate([visited[:half], visited[-half:]], axis=1)
    within, between = split.var(axis=0).mean(axis=0), split.mean(axis=0).var(axis=0, ddof=1)
    if not np.all(within > 0):
        return np.inf, 0.0
    r_hat = np.sqrt(1 + between / within).max()
    return float(r_hat), float(split.shape[1] * (1 + within / between).min())
