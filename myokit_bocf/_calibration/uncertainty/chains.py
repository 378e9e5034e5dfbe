"""Adaptive Metropolis chains that advance together, and whether chains have converged.

The posterior is a thin, curved ridge, on which a random walk can take only tiny steps. So a
transport map first makes it nearly standard normal, a mixture of Student distributions is fitted
there, and the proposals are preconditioned Crank-Nicolson steps that leave that mixture invariant.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..._features import Array

# Minus the log density of each row of points, up to a constant. The second argument allows early
# rejection: it is a threshold for each point, above which the exact value does not matter.
Energy = Callable[[Array, Array], Array]

_POINTS_PER_COMPONENT = 700  # with fewer, a component of the mixture would be overfitted
_JUMPS = 0.3  # the share of proposals that go to another component
_TARGET_ACCEPTANCE = 0.15  # low, since most jumps are rejected
_FREEDOM = 5  # degrees; with the thin tails of normal distributions, chains would stick far out
_EM_ITERATIONS = 8
_SHRINKAGE = 30  # each component is fitted as if it also had this many standard normal points
_RIDGE = 0.05  # the penalty on the transport map's coefficients


class Chains:
    """A chain for each row of `points`."""

    def __init__(self, energy: Energy, points: Array, random: np.random.Generator) -> None:
        self._energy, self._random = energy, random
        self._points, self._energies = points.copy(), energy(points, np.full(len(points), np.inf))
        self._step_size = 0.4

    def adapt(self, points: Array, *, multimodal: bool) -> None:
        """Fit the proposal to points that are spread roughly as the distribution is."""
        self._transport = Transport(points)
        components = max(1, len(points) // _POINTS_PER_COMPONENT) if multimodal else 1
        self._mixture = Mixture(self._transport.to_normal(points), components, self._random)

    def run(self, steps: int, *, every: int = 1, tune: bool = False) -> Array:
        """Return the points visited, by step and chain. Only a run without `tune` is exact."""
        normal = self._transport.to_normal(self._points)
        densities, shares = self._mixture.evaluate(normal)
        visited = np.empty((steps, *normal.shape))
        for step in range(steps):
            proposed = self._propose(normal, shares)
            new_densities, new_shares = self._mixture.evaluate(proposed)
            with np.errstate(all="ignore"):  # far out, the map overflows, and the step is rejected
                points = self._transport.from_normal(proposed)
            slack = self._random.standard_exponential(len(points))  # minus the log of a uniform
            thresholds = self._energies + densities - new_densities + slack
            energies = self._energy(points, thresholds)
            accepted = energies < thresholds
            normal[accepted], self._points[accepted] = proposed[accepted], points[accepted]
            densities[accepted], shares[accepted] = new_densities[accepted], new_shares[accepted]
            self._energies[accepted] = energies[accepted]
            visited[step] = self._points
            if tune:
                factor = np.exp(0.2 * (accepted.mean() - _TARGET_ACCEPTANCE))
                self._step_size = min(self._step_size * factor, 1.5)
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
        """Restart each chain whose density is negligible from where another one is."""
        limit = np.median(self._energies) + 8 + 3 * np.sqrt(self._points.shape[1])
        outliers = self._energies > limit
        others = self._random.choice(np.flatnonzero(~outliers), outliers.sum())
        self._points[outliers] = self._points[others]
        self._energies[outliers] = self._energies[others]


class Transport:
    """A triangular map that makes `points`, a row each, nearly standard normal.

    Each principal coordinate, from widest to thinnest, is replaced by its residual from a quadratic
    in the wider ones. The Jacobian is therefore constant, and drops out of the Metropolis ratio.
    """

    def __init__(self, points: Array) -> None:
        self._mean = points.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        widths = np.sqrt(np.maximum(variances[::-1], 1e-12 * variances[-1] + 1e-24))
        self._whiten, self._color = axes[:, ::-1] / widths, (axes[:, ::-1] * widths).T
        white = ((points - self._mean) @ self._whiten).T
        terms = _Terms(*white.shape)
        for coordinate in white:
            terms.add(coordinate)
        gram = terms.rows @ terms.rows.T / len(points)
        self._curves, self._scales = [], []
        for i, coordinate in enumerate(white):
            n = (i + 1) * (i + 2) // 2  # the terms in the coordinates before this one
            moments, scale = terms.rows[:n] @ coordinate / len(points), 1.0
            for _ in range(3):  # the noisier the curve, the more it is shrunk
                curve = np.linalg.solve(gram[:n, :n] + _RIDGE * scale**2 * np.eye(n), moments)
                scale = max(np.std(coordinate - curve @ terms.rows[:n]), 1e-2)
            self._curves.append(curve)
            self._scales.append(scale)

    def to_normal(self, points: Array) -> Array:
        white = ((points - self._mean) @ self._whiten).T
        normal, terms = np.empty_like(white), _Terms(*white.shape)
        for i, (curve, scale) in enumerate(zip(self._curves, self._scales, strict=True)):
            normal[i] = (white[i] - curve @ terms.rows) / scale
            terms.add(white[i])
        return normal.T

    def from_normal(self, normal: Array) -> Array:
        white, terms = normal.T.copy(), _Terms(*normal.T.shape)
        for i, (curve, scale) in enumerate(zip(self._curves, self._scales, strict=True)):
            white[i] = white[i] * scale + curve @ terms.rows
            terms.add(white[i])
        return white.T @ self._color + self._mean


class _Terms:
    """The terms of a quadratic in the coordinates added so far, with a column for each point."""

    def __init__(self, coordinates: int, points: int) -> None:
        self._linear = np.ones((coordinates + 1, points))
        self._all = np.ones(((coordinates + 1) * (coordinates + 2) // 2, points))
        self._added, self.rows = 0, self._all[:1]

    def add(self, coordinate: Array) -> None:
        self._added += 1
        self._linear[self._added] = coordinate
        start, end = len(self.rows), len(self.rows) + self._added + 1
        np.multiply(self._linear[: self._added + 1], coordinate, out=self._all[start:end])
        self.rows = self._all[:end]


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
