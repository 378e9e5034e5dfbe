"""Find the normal distribution of parameters under which a cohort's features are likeliest.

This is Monte Carlo expectation-maximization. Each round simulates many cells of the distribution
so far, weighs each cell by its responsibility for the patients, and takes the weighted moments.
Averaging fits would not do: matching cells lie on a curved surface, and a normal distribution
about it holds mostly beats that no patient has.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._experiments.experiment import ParameterSets
from .._experiments.steady_pacing import SteadyPacing
from .._features import Array, repolarization
from .._models import Cell
from .._models.family import BOCF
from .bocf import ATRIAL
from .prior import Correlations, LearnedPrior
from .space import Space

ROUNDS = 24

_CELLS = 24_000  # a round; fewer would let chance move the parameters that no feature tells
_DETAILED_CELLS = 3000  # each of these costs hundreds of times as much
_TOLERANCE, _DETAILED_TOLERANCE = 1e-3, 3e-4  # the kernel's
# Hardly any cell matches a patient within the sigmas, so both are smoothed with a kernel of this
# part of the cohort's spread. Since both get the same one, the distribution is not narrowed.
_BANDWIDTH = 0.33
_DRAWN_PATIENTS = 1000  # a round, with repeats in a small cohort
# The start keeps what the data do not tell as wide as it was. It counts as so many patients, but
# for no more than this share: so wide a distribution leaves the surface of matching cells.
_WEIGHT_OF_START, _MOST_FROM_START = 3, 0.03
# With a detailed model's fewer cells, chance would carry currents that cancel far out together.
_DETAILED_FROM_START = 0.15

Measure = tuple[SteadyPacing, str]  # an experiment, and a feature of its beat


@dataclass(frozen=True)
class TrainingData:
    """A row for each patient, and a column for each of `measures`. What one lacks is NaN.

    `fits` has the parameter values of cells that match some of the patients.
    """

    cell: Cell
    measures: Sequence[Measure]
    values: Array
    sigmas: Array
    fits: Array

    def simulated(self, names: Sequence[str], values: Array) -> Array:
        tolerance = _DETAILED_TOLERANCE if self.cell.family.is_detailed else _TOLERANCE
        sets = ParameterSets(self.cell, names, values, tolerance)
        found = np.empty((len(values), len(self.measures)))
        for experiment in dict.fromkeys(experiment for experiment, _ in self.measures):
            columns = [i for i, measure in enumerate(self.measures) if measure[0] == experiment]
            features = [self.measures[i][1] for i in columns]
            found[:, columns] = experiment.batch(sets, features).features
        return self.scaled(found)

    def scaled(self, features: Array) -> Array:
        """Return durations and slopes as logarithms, since those are skewed."""
        skewed = [name == "dVdtmax" or bool(repolarization(name)) for _, name in self.measures]
        return np.log(features, out=features.copy(), where=np.array(skewed))


def broad_prior(recovery: LearnedPrior | None) -> LearnedPrior:
    """Return where learning starts: wide ranges, with the recovery of another prior, if given."""
    shape = [ATRIAL[name] for name in BOCF.shape]
    if recovery is None:
        return LearnedPrior(Space((*shape, *(ATRIAL[name] for name in BOCF.recovery))))
    known = [p for p in recovery.space.parameters if p.name in BOCF.recovery]
    correlations = Correlations(BOCF.recovery, recovery.correlations.among(BOCF.recovery))
    return LearnedPrior(Space((*shape, *known)), correlations=correlations)


def estimate(
    start: LearnedPrior,
    data: TrainingData,
    kept: Collection[str],
    random: np.random.Generator,
    progress: Callable[[], object],
) -> LearnedPrior:
    """Return the learned prior. The parameters in `kept` stay distributed as in `start`."""
    space, count = start.space, len(data.values)
    likelihood = _Likelihood(data, data.simulated(space.names, data.fits))
    fits, broad = space.points(data.fits), start.correlations.among(space.names)
    share = max(count / (count + _WEIGHT_OF_START), 1 - _MOST_FROM_START)
    cells = _CELLS
    if data.cell.family.is_detailed:
        cells, share = _DETAILED_CELLS, 1 - _DETAILED_FROM_START
    held = np.isin(space.names, list(kept))
    mean, covariance = _with_held(fits.mean(axis=0), broad + np.cov(fits.T), held, broad)
    for _ in range(ROUNDS):
        noise = random.standard_normal((cells // 2, mean.size))
        points = mean + np.vstack([noise, -noise]) @ np.linalg.cholesky(covariance).T
        points = points[start.allows(points, data.cell.constants)]
        features = data.simulated(space.names, space.values(points))
        weights = likelihood.shares(features, random)
        narrowed = _narrowed(broad, points, features, weights)
        mean = share * np.average(points, 0, weights) + (1 - share) * fits.mean(axis=0)
        covariance = share * np.cov(points.T, aweights=weights) + (1 - share) * narrowed
        mean, covariance = _with_held(mean, covariance, held, broad)
        progress()
    return start.with_moments(mean, covariance)


def _narrowed(start: Array, points: Array, features: Array, weights: Array) -> Array:
    """Return the start's covariance, narrowed so that its beats vary no more than the cohort's.

    Even a small share of the start as it is would swamp the correlations between the features.
    """
    rows, size = np.isfinite(features).all(axis=1) & (weights > 0), points.shape[1]
    if rows.sum() <= size:
        return start
    both = np.cov(np.hstack([points, features])[rows].T, aweights=weights[rows])
    slopes = np.linalg.lstsq(both[:size, :size], both[:size, size:], rcond=None)[0]
    shared = start @ slopes
    return start - shared @ np.linalg.pinv(slopes.T @ shared + both[size:, size:]) @ shared.T


def _with_held(
    mean: Array, covariance: Array, held: NDArray[np.bool_], start: Array
) -> tuple[Array, Array]:
    """Give the `held` coordinates their distribution at the start, and let the others follow."""
    block = np.ix_(held, held)
    slopes = np.linalg.solve(covariance[block], covariance[held])
    change = slopes.T @ (start[block] - covariance[block]) @ slopes
    return mean - mean[held] @ slopes, covariance + change


class _Likelihood:
    """Compares cells with patients, on the scale of the features of the `fitted` cells."""

    def __init__(self, data: TrainingData, fitted: Array) -> None:
        self._values = data.scaled(data.values)
        self._errors = data.scaled(data.values + data.sigmas) - self._values
        self._center = np.nanmean(self._values, axis=0)
        gaps = np.nan_to_num(fitted - self._center)
        gaps -= gaps.mean(axis=0)
        self._smoothing = _BANDWIDTH**2 * gaps.T @ gaps / len(gaps)

    def shares(self, cells: Array, random: np.random.Generator) -> Array:
        """Return each cell's weight: its responsibility for the patients."""
        order = np.resize(random.permutation(len(self._values)), _DRAWN_PATIENTS)
        values, errors = self._values[order] - self._center, self._errors[order]
        values += random.multivariate_normal(0 * self._center, self._smoothing, len(values))
        patterns, kinds = np.unique(np.isfinite(values), axis=0, return_inverse=True)
        found = np.zeros(len(cells))
        for kind, known in enumerate(patterns):  # patients who had the same things measured
            group = np.ix_(kinds.ravel() == kind, known)
            spread = self._smoothing[np.ix_(known, known)] + np.diag(
                np.median(errors[group], 0) ** 2
            )
            whitening = np.linalg.inv(np.linalg.cholesky(spread)).T
            beating = np.isfinite(cells[:, known]).all(axis=1)
            if beating.any():
                gaps = (cells - self._center)[np.ix_(beating, known)]
                found[beating] += _responsibilities(values[group] @ whitening, gaps @ whitening)
        return found / found.sum()


def _responsibilities(patients: Array, cells: Array) -> Array:
    """Return each cell's summed responsibility, by a standard normal density of the distances."""
    near, far = patients.astype(np.float32), cells.astype(np.float32)  # twice as fast
    weights = near @ far.T
    weights -= np.sum(far**2, axis=1) / 2
    weights -= weights.max(axis=1, keepdims=True)
    np.exp(weights, out=weights)
    return np.asarray((1 / weights.sum(axis=1)) @ weights, dtype=float)
