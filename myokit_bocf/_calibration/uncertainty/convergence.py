"""Whether chains agree, and as how many independent draws they count.

The definitions are those of Vehtari et al. 2021, Bayesian Analysis 16:667. Draws are indexed by
step, chain and coordinate, and each figure is that of the worst coordinate.
"""

import numpy as np

from ..._features import Array


def r_hat(visited: Array) -> float:
    """Return the rank-normalized split R-hat: the worse of that for location and for spread."""
    halves = _split(visited)
    if not np.all(halves.var(axis=0).mean(axis=0) > 0):
        return np.inf
    distances = np.abs(halves - np.median(halves, axis=(0, 1)))
    return max(_plain_r_hat(_normal_scores(draws)) for draws in (halves, distances))


def effective_size(visited: Array) -> float:
    """Return the effective sample size of the bulk, from the autocorrelation of the ranks."""
    halves = _split(visited)
    if not np.all(halves.var(axis=0).mean(axis=0) > 0):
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


def _plain_r_hat(draws: Array) -> float:
    within, total = _variances(draws)
    return float(np.sqrt(total / within).max())
