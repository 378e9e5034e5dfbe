"""Adaptive Metropolis chains that advance together, and whether chains have converged.

A transport map first makes the posterior nearly standard normal. A mixture of Student distributions
is fitted there, and the proposals are preconditioned Crank-Nicolson steps that leave it invariant.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..._features import Array
from .transport import Map

Energy = Callable[[Array], Array]  # minus the log density of each row of points, up to a constant

_POINTS_PER_COMPONENT = 1000  # with fewer, a component of the mixture would be overfitted
_JUMPS = 0.3  # the share of proposals that go to another component
_TARGET_ACCEPTANCE = 0.15  # low, since most jumps are rejected
_TUNING = 2.0  # hundreds of chains tell the acceptance well enough to settle in ten steps
_LONGEST_STEP = 3.0  # every proposal is then independent of where its chain is
_FREEDOM = 8  # degrees; with the thin tails of normal distributions, chains would stick far out
_EM_ITERATIONS = 8
_SHRINKAGE = 30  # each component is fitted as if it also had this many standard normal points


class Chains:
    """A chain for each row of `points`."""

    def __init__(self, energy: Energy, points: Array, random: np.random.Generator) -> None:
        self._energy, self._random = energy, random
        self._points, self.energies = points.copy(), energy(points)
        self._step_size = 0.4

    def refresh(self) -> None:
        """Take in a change of the energy function. Then `adapt` again."""
        self.energies = self._energy(self._points)

    def adapt(self, transport: Map, points: Array, *, multimodal: bool) -> None:
        """Fit the proposal to points that are spread roughly as the distribution is."""
        components = max(1, len(points) // _POINTS_PER_COMPONENT) if multimodal else 1
        self._transport, self._normal = transport, transport.to_normal(self._points)
        self._mixture = Mixture(transport.to_normal(points), components, self._random)
        self._log_jacobians = transport.from_normal(self._normal)[1]

    def run(self, steps: int, *, every: int = 1, tune: bool = False) -> Array:
        """Return the points visited, by step and chain. Only a run without `tune` is exact."""
        densities, shares = self._mixture.evaluate(self._normal)
        visited = np.empty((steps, *self._points.shape))
        for step in range(steps):
            proposed = self._propose(self._normal, shares)
            new_densities, new_shares = self._mixture.evaluate(proposed)
            with np.errstate(all="ignore"):  # far out, the map overflows, and the step is rejected
                points, log_jacobians = self._transport.from_normal(proposed)
                energies = self._energy(points)
                gains = self.energies - energies + log_jacobians - self._log_jacobians
            slack = self._random.standard_exponential(len(points))  # minus the log of a uniform
            accepted = gains + densities - new_densities + slack > 0
            for old, new in (
                (self._points, points),
                (self.energies, energies),
                (self._normal, proposed),
                (self._log_jacobians, log_jacobians),
                (densities, new_densities),
                (shares, new_shares),
            ):
                old[accepted] = new[accepted]
            visited[step] = self._points
            if tune:
                factor = np.exp(_TUNING * (accepted.mean() - _TARGET_ACCEPTANCE))
                self._step_size = min(self._step_size * factor, _LONGEST_STEP)
        return visited[::every].copy()

    def _propose(self, normal: Array, shares: Array) -> Array:
        """Return proposals that leave the mixture invariant."""
        random, (count, size) = self._random, normal.shape
        components = np.argmax(shares.cumsum(axis=1) > random.random((count, 1)), axis=1)
        white = self._mixture.whitened(normal, components)
        # Steps of mixed sizes suit both the bulk and the narrow corners.
        beta = np.minimum(self._step_size * 3 ** random.uniform(-1, 1, (count, 1)), 1)
        distances = _FREEDOM + np.sum(white**2, axis=1)
        scale = np.sqrt(distances / random.chisquare(_FREEDOM + size, count))
        noise = scale[:, None] * random.standard_normal((count, size))
        # Now and then, a chain goes to the same place in another component.
        others = np.searchsorted(self._mixture.weights.cumsum()[:-1], random.random(count))
        components = np.where(random.random(count) < _JUMPS, others, components)
        return self._mixture.colored(np.sqrt(1 - beta**2) * white + beta * noise, components)

    def restart_outliers(self) -> None:
        """Restart each chain whose density is negligible from another one. Then `adapt` again."""
        limit = np.median(self.energies) + 8 + 3 * np.sqrt(self._points.shape[1])
        outliers = self.energies > limit
        others = self._random.choice(np.flatnonzero(~outliers), outliers.sum())
        self._points[outliers] = self._points[others]
        self.energies[outliers] = self.energies[others]


class Mixture:
    """Student distributions, fitted to `points`, a row each, that are roughly standard normal."""

    def __init__(self, points: Array, components: int, random: np.random.Generator) -> None:
        size = points.shape[1]
        seeds = points[random.choice(len(points), components, replace=False)]
        nearest = np.argmin(np.sum((points[:, None] - seeds) ** 2, axis=2), axis=1)
        shares = np.eye(components)[nearest]
        for _ in range(_EM_ITERATIONS):  # expectation-maximization
            counts = shares.sum(axis=0) + 1e-9
            self.weights, self._means = counts / counts.sum(), shares.T @ points / counts[:, None]
            gaps = points - self._means[:, None]
            scatter = (shares.T[:, :, None] * gaps).transpose(0, 2, 1) @ gaps
            scatter = (scatter + _SHRINKAGE * np.eye(size)) / (counts + _SHRINKAGE)[:, None, None]
            self._color = np.linalg.cholesky(scatter).transpose(0, 2, 1)
            self._whiten = np.linalg.inv(self._color)
            self._log_scales = np.log(self.weights) + np.linalg.slogdet(self._whiten)[1]
            shares = self.evaluate(points)[1]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the log density up to a constant, and each component's share in it."""
        white = (points - self._means[:, None]) @ self._whiten
        distances = _FREEDOM + np.einsum("kpi,kpi->pk", white, white)
        logs = self._log_scales - (_FREEDOM + points.shape[1]) / 2 * np.log(distances)
        total = np.logaddexp.reduce(logs, axis=1)
        return total, np.exp(logs - total[:, None])

    def whitened(self, points: Array, components: NDArray[np.intp]) -> Array:
        """Return each point in the standard coordinates of one component."""
        return np.einsum("pi,pij->pj", points - self._means[components], self._whiten[components])

    def colored(self, white: Array, components: NDArray[np.intp]) -> Array:
        return np.einsum("pi,pij->pj", white, self._color[components]) + self._means[components]


def diagnostics(visited: Array) -> tuple[float, float]:
    """Return R-hat and the effective sample size of draws by step, chain and coordinate.

    Each is that of the worst coordinate, as defined by Vehtari et al. 2021, Bayesian Anal 16:667.
    """
    return r_hat(visited), effective_size(visited)


def r_hat(visited: Array) -> float:
    """Return the rank-normalized split R-hat: the worse of that for location and for spread."""
    halves = _split(visited)
    if not np.all(np.ptp(halves, axis=0).any(axis=0)):
        return np.inf
    distances = np.abs(halves - np.median(halves, axis=(0, 1)))
    variances = (_variances(_normal_scores(draws)) for draws in (halves, distances))
    return max(float(np.sqrt(total / within).max()) for within, total in variances)


def effective_size(visited: Array) -> float:
    """Return the effective sample size of the bulk, from the autocorrelation of the ranks."""
    halves = _split(visited)
    if not np.all(np.ptp(halves, axis=0).any(axis=0)):
        return 0.0
    scores = _normal_scores(halves)
    steps, chains, _ = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=0), 2 * steps, axis=0)
    covariances = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=1), axis=0)[:steps] / steps
    within, total = _variances(scores)
    correlations = 1 - (within - covariances) / total
    correlations[0] = 1
    # Geyer's rule: sums of neighbors are positive and fall, so the rest is noise.
    pairs = correlations[: steps - steps % 2].reshape(steps // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1
    return float(steps * chains / max(time.max(), 1 / np.log10(steps * chains)))


def _split(visited: Array) -> Array:
    half = len(visited) // 2
    return np.concatenate([visited[:half], visited[-half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """Replace each draw by the normal quantile of its rank. Equal draws share their mean rank."""
    from scipy.special import ndtri

    columns = []
    for column in draws.reshape(-1, draws.shape[2]).T:
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = counts.cumsum() - (counts - 1) / 2
        columns.append(ndtri((ranks - 3 / 8) / (column.size + 1 / 4))[places])
    return np.transpose(columns).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Return the variance within a chain, and that with the differences between chains."""
    within = draws.var(axis=0, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / len(draws)) + draws.mean(axis=0).var(axis=0, ddof=1)
