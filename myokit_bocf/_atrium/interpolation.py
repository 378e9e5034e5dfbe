"""A second estimate of the activation times, for maps that no wave quite explains.

A clinical map has islands of late and early times, and its mapping system interpolates through
space. A wave that is fitted to those casts streaks behind them, while an interpolation knows
nothing of how waves travel. Their errors differ, so their mean is better than either, and the
velocities are fitted anew to that mean.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._features import Array
from .search import LENGTHS, Points, Search, WaveFit, linear_evidence, with_prior

_AMPLITUDES = (1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 20.0)  # ms, the SD about a wave of even velocity
_OFFSET_SD, _FACTOR_SD = 50.0, 0.3  # of that wave's onset in ms, and of a factor on its times
# The wave alone is believed if it has this much more log evidence for each point. With less, the
# mean did as well on simulated maps, and better on a clinical one.
_CLEARLY = 0.04
_REWEIGHTINGS = 3


def averaged(search: Search, estimate: WaveFit) -> tuple[Search, bool]:
    """Return a search for that mean, and whether it is needed: the wave may be clearly better."""
    prior, even = search.prior, replace(estimate, shape=np.zeros_like(estimate.shape))
    even.shape[[0, -1]] = estimate.shape[[0, -1]]
    residuals, targets, evidence = search.residuals(estimate), [], 0.0
    for index, (points, own) in enumerate(zip(search.maps, estimate.sources, strict=True)):
        fitted = prior.times(estimate, index, prior.everywhere)
        reached = replace(prior.everywhere, times=fitted).only(np.isfinite(fitted))
        wave = functools.partial(prior.times, even, index)
        times, more = _interpolate(search, points, reached, wave, residuals[index], own.noise)
        targets.append(replace(reached, times=(times + reached.times) / 2))
        evidence += more
    gain = estimate.evidence + estimate.source_cost - evidence  # both use the sources
    count = sum(points.weights.sum() for points in search.maps)
    return replace(search, maps=targets), gain < _CLEARLY * count


def _interpolate(
    search: Search,
    points: Points,
    wanted: Points,
    wave: Callable[[Points], Array],
    errors: Array,
    noise: float,
) -> tuple[Array, float]:
    """Return the `wanted` times, as a `wave` plus a Gaussian process, and the log evidence.

    The `errors` of the fit say which points to distrust at first.
    """
    prior, known, unknown = search.prior, wave(points), wave(wanted)

    def basis(places: Points, times: Array) -> Array:
        return np.c_[prior.modes[prior.graph.region[places.nodes]], times - known.mean()]

    def scale_of(choice: tuple[float, ...]) -> Array:
        return np.r_[_OFFSET_SD, prior.sd(*choice)[1:-1], _FACTOR_SD]

    def evidence(choice: tuple[float, ...]) -> float:
        return linear_evidence(curvature, pull, scale_of(choice))

    rows, rest = basis(points, known), points.times - known
    for _ in range(_REWEIGHTINGS):
        weighted = rows.T * points.weights * search.precision(errors, noise)
        curvature, pull = weighted @ rows, weighted @ rest
        scale = scale_of(max(itertools.product(LENGTHS, _AMPLITUDES), key=evidence))
        factor = linalg.cho_factor(with_prior(curvature, scale))
        standard = linalg.cho_solve(factor, pull * scale)
        errors = rows @ (scale * standard) - rest
    cost = points.weights @ search.surprise(errors, noise) + standard @ standard / 2
    times = unknown + basis(wanted, unknown) @ (scale * standard)
    return times, -cost - np.log(np.diag(factor[0])).sum()
