"""Which channel of a detailed model changed between a baseline and new data.

The fitted factors cannot tell, since many sets of them give the same beat. So each explanation is
weighed by how well it predicts the measured changes, over cells that all match the baseline: that
nothing changed, that one channel did, or that several did. Each prediction is summarized by its
mean and covariance, which makes this a synthetic likelihood (Wood 2010, Nature 466:1102).
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from ..._experiments.experiment import ParameterSets
from ..._features import Array
from ..least_squares import cost, descend
from ..outcome import NOTHING, SEVERAL, Cause, Outcome
from ..problem import Problem
from .baseline import counterpart, sigma_of

_CELLS, _STEPS = 24, 3  # that match the baseline, and the steps in which each is fitted
_SIMULATED = np.log([0.05, 0.2, 0.45, 0.7, 1, 1.5, 3])  # factors on one channel
_GRID = np.linspace(_SIMULATED[0], _SIMULATED[-1], 121)
# A change of one channel is at least a tenth, is mostly a block, and is typically by half.
_LEAST_CHANGE, _BLOCK_ODDS, _SPREAD_OF_ONE = 0.1, 3, 1.0
_SPREAD_OF_SEVERAL = 0.25  # of each factor's logarithm
_SHARES = {NOTHING: 0.2, SEVERAL: 0.2}  # before the data; single channels share the rest
_FREEDOM = 6  # of Student's distribution, since a few cells give only a rough covariance


def causes(baseline: Outcome, problem: Problem) -> dict[str, Cause]:
    """Return each explanation, the likeliest first. None, if no feature was measured both times."""
    channels = [name for name in problem.cell.family.channels if name not in problem.fixed]
    measured, noise, columns = _measured_changes(baseline, problem)
    if not (channels and measured.size):
        return {}
    effects = {name: x[..., columns] / noise for name, x in _effects(baseline).items()}
    shift, unit = measured / noise, np.eye(measured.size)

    density = np.exp(-((_GRID / _SPREAD_OF_ONE) ** 2) / 2) * np.where(_GRID < 0, _BLOCK_ODDS, 1)
    density[np.abs(_GRID) < _LEAST_CHANGE] = 0
    density *= (1 - sum(_SHARES.values())) / len(channels) / density.sum()
    weights = {
        name: density * [_likelihood(shift, draws) for draws in effects[name]] for name in channels
    }
    near = np.searchsorted(_GRID, [-_SPREAD_OF_SEVERAL, _SPREAD_OF_SEVERAL])
    steps = np.nan_to_num([effects[name][near] for name in channels]).reshape(-1, measured.size)
    together = steps.T @ steps / (2 * _CELLS)
    masses = {
        **{name: float(x.sum()) for name, x in weights.items()},
        NOTHING: _SHARES[NOTHING] * _student(shift, unit),
        SEVERAL: _SHARES[SEVERAL] * _student(shift, unit + together),
    }
    found = {
        name: Cause(mass / sum(masses.values()), *_quantiles(weights.get(name)))
        for name, mass in masses.items()
    }
    return dict(sorted(found.items(), key=lambda item: -item[1].probability))


def _measured_changes(baseline: Outcome, problem: Problem) -> tuple[Array, Array, list[int]]:
    """Return the change in each feature that both have, its noise, and its column of `_effects`."""
    known = [(i, name) for i, (o, beat) in enumerate(baseline.pairs) for name in o.followed(beat)]
    changes, noise, columns = [], [], []
    for after, (column, (i, name)) in itertools.product(problem.observations, enumerate(known)):
        if i == counterpart(baseline, after) and name in after.measured:
            before = baseline.problem.observations[i]
            changes.append(after.measured[name] - before.measured[name])
            noise.append(math.hypot(sigma_of(before, name), sigma_of(after, name)))
            columns.append(column)
    return np.array(changes), np.array(noise), columns


def _effects(baseline: Outcome) -> dict[str, Array]:
    """Return how each channel changes the features, indexed by factor, cell and feature."""
    if baseline.simulated:
        return baseline.simulated
    cells = _matching_cells(baseline)

    def features(channel: str, logs: Array) -> Array:
        scaled = [cells.scaled({channel: math.exp(x)}) for x in logs]
        values = np.vstack([each.values for each in scaled])
        sets = ParameterSets(cells.cell, scaled[0].names, values, cells.tolerance)
        found = np.hstack([o.predict(sets, o.followed(beat)) for o, beat in baseline.pairs])
        return found.reshape(len(logs), _CELLS, -1)

    channels, is_changed = cells.cell.family.channels, _SIMULATED != 0
    unchanged, effects = features(channels[0], np.zeros(1)), {}
    for channel in channels:
        changes = np.zeros((len(_SIMULATED), *unchanged.shape[1:]))
        changes[is_changed] = features(channel, _SIMULATED[is_changed]) - unchanged
        effects[channel] = _on_grid(changes)
    baseline.simulated.update(effects)
    return effects


def _matching_cells(baseline: Outcome) -> ParameterSets:
    """Return a rough sample of the baseline's posterior: fits to noisy data and priors."""
    problem, starts = baseline.problem, np.tile(baseline.point, (_CELLS, 1))
    shape = _CELLS, problem.residuals(starts[:1]).size
    noise = np.random.default_rng(0).standard_normal(shape)
    points = descend(problem.residuals, problem.space, starts, _STEPS, noise)[0]
    return problem.sets(problem.space.values(points))


def _on_grid(changes: Array) -> Array:
    """Interpolate each cell between the factors at which it has a beat. Beyond them it is NaN."""
    from scipy.interpolate import PchipInterpolator

    found = np.full((len(_GRID), *changes.shape[1:]), np.nan)
    for cell, beats in enumerate(np.isfinite(cost(changes)).T):
        if beats.sum() > 1:
            curve = PchipInterpolator(_SIMULATED[beats], changes[beats, cell], extrapolate=False)
            found[:, cell] = curve(_GRID)
    return found


def _likelihood(shift: Array, draws: Array) -> float:
    """The new data have a beat, which counts against a change that few cells would survive."""
    known = draws[np.isfinite(cost(draws))]
    if len(known) < 3:
        return 0.0
    covariance = np.eye(shift.size) + np.cov(known.T)
    return len(known) / len(draws) * _student(shift - known.mean(axis=0), covariance)


def _student(gap: Array, covariance: Array) -> float:
    """Return the density, but for a constant."""
    distance = gap @ np.linalg.solve(covariance, gap)
    log = (_FREEDOM + gap.size) * np.log1p(distance / _FREEDOM) + np.linalg.slogdet(covariance)[1]
    return math.exp(-log / 2)


def _quantiles(weights: Array | None) -> list[float]:
    """Return the median of a channel's factor, and the ends of its 95 % interval."""
    if weights is None or not weights.any():
        return [1.0, 1.0, 1.0]
    places = np.searchsorted(weights.cumsum() / weights.sum(), [0.5, 0.025, 0.975])
    return list(np.exp(_GRID[places]).tolist())


def named_channel(found: Mapping[str, Cause]) -> str | None:
    """Return the one channel that the data single out, if they do."""
    return next((n for n, x in found.items() if x.is_named and n not in _SHARES), None)
