"""The posterior of a detailed model, from a surrogate that is built where that posterior lies.

Chains run on polynomials that stand in for the residuals. Their draws are simulated, the
polynomials are fitted again, and so both close in on the plausible region. The last draws are
weighted by their true density, so a poor surrogate costs time, but does not bias the result.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._features import Array
from ..._reporting import progress
from ..least_squares import central_jacobian, cost
from ..outcome import Outcome
from ..problem import Problem
from .chains import Chains, diagnostics
from .importance import WeightedSample
from .transport import QuadraticMap

_CHAINS = 512  # each gives one cell to simulate in a round
_STEPS = 24  # between two of a chain's cells, which are then nearly independent
_LEAST_TRAINING, _GOOD_EFFICIENCY = 4, 0.25  # rounds, and the share of draws that then count
_ROUNDS = 6, 24  # limits on the weighted ones; training takes up to a third as many
_MOST_BEATS = 1_200_000  # for the weighted rounds together: under a minute on two cores
_TARGET_SIZE, _DRAWS = 250, 2048  # effective draws, and those that are kept
_GROUPS = 8  # of chains, which R-hat compares
_TOLERANCE = 3e-4  # the kernel's: its errors are then about a tenth of the default sigmas
_POINTS_PER_TERM = 3  # with fewer for a cubic, the polynomials are quadratic
_RIDGE = 0.03
_REWEIGHTINGS = 3
# The chains see the surrogate's own error, times this, as further noise with heavy tails. They
# then also visit the cells that fit better than the surrogate says.
_CAUTION, _FREEDOM = 1.25, 6


@dataclass(frozen=True)
class _Polynomials:
    """`whitening` scales residuals by the noise of the data and the surrogate's error together."""

    design: Callable[[Array], Array]
    weights: Array
    whitening: Array

    @classmethod
    def fitted(cls, points: Array, misfits: Array, lowest: float) -> "_Polynomials":
        """Fit cells by how plausible they are, and give those beyond a jump in a feature no say."""
        known = np.isfinite(cost(misfits))
        points, misfits = points[known], misfits[known]
        is_enough = len(points) >= _POINTS_PER_TERM * math.comb(points.shape[1] + 3, 3)
        terms = _monomials(points, degree=3 if is_enough else 2)
        design = terms(points)
        excess = np.maximum(cost(misfits) - lowest, 0)
        relevance = trust = 1 / (1 + excess / (1 + np.quantile(excess[-_CHAINS:], 0.75)))
        for _ in range(_REWEIGHTINGS):
            weighted = design.T * trust
            gram = weighted @ design + _RIDGE * trust.mean() * np.eye(design.shape[1])
            weights = np.linalg.solve(gram, weighted @ misfits)
            errors = design @ weights - misfits
            trust = relevance / (1 + cost(errors) / np.median(cost(errors)))
        spread = (errors.T * trust) @ errors / trust.sum() / (1 - design.shape[1] / len(points))
        noise = np.eye(len(spread)) + _CAUTION**2 * spread
        return cls(terms, weights, np.linalg.inv(np.linalg.cholesky(noise)).T)

    def cost(self, points: Array) -> Array:
        return cost(self.design(points) @ (self.weights @ self.whitening))


def _monomials(about: Array, degree: int) -> Callable[[Array], Array]:
    """Return what gives points their terms. A `Basis` suits high degrees, but is far slower."""
    center, reach = about.mean(axis=0), 2 * about.std(axis=0)
    choices = itertools.combinations_with_replacement(range(center.size + 1), degree)
    first, *others = np.transpose(list(choices))

    def design(points: Array) -> Array:
        factors = np.vstack([np.ones(len(points)), ((points - center) / reach).T])
        terms = factors[first]
        for rows in others:
            terms *= factors[rows]
        return terms.T

    return design


def sample_on_surrogate(
    outcome: Outcome, random: np.random.Generator
) -> tuple[Array, float, float]:
    """Return points, the R-hat of the chains, and the effective size of the sample."""
    problem, fitted = replace(outcome.problem, tolerance=_TOLERANCE), outcome.point

    def misfits_at(points: Array) -> Array:
        return np.hstack(problem.misfits(points))

    def data_energy(points: Array) -> Array:
        # What no cell can explain, as of a waveform, must not count toward the tails.
        excess, size = surrogate.cost(points) - floor, _FREEDOM + informed
        return np.where(excess > 0, size * np.log1p(np.abs(excess) / size), excess) / 2

    def energy(points: Array) -> Array:
        found = np.full(len(points), np.inf)
        inside = points[within := problem.space.contains(points)]
        found[within] = data_energy(inside) + cost(problem.prior_residuals(inside)) / 2
        return found

    slopes, whitening = central_jacobian(misfits_at, problem.space, fitted), problem.prior.whitening
    covariance = np.linalg.inv(slopes @ slopes.T + whitening @ whitening.T)
    informed = float(np.trace(covariance @ slopes @ slopes.T))
    points = problem.space.folded(random.multivariate_normal(fitted, covariance, _CHAINS))
    misfits, lowest = misfits_at(points), float(cost(misfits_at(fitted[None]))[0])
    most = int(np.clip(_MOST_BEATS // (_CHAINS * _beats(problem)), *_ROUNDS))
    efficiency = 0.0
    for n in itertools.count(1):
        surrogate = _Polynomials.fitted(points, misfits, lowest)
        floor = float(surrogate.cost(fitted[None])[0]) + informed
        chains = Chains(energy, recent := points[-_CHAINS:], random)
        for _ in range(3):
            chains.adapt(QuadraticMap(recent), recent, multimodal=False)
            recent = chains.run(_STEPS, every=_STEPS // 4, tune=True).reshape(-1, fitted.size)
            chains.restart_outliers()
        if n >= _LEAST_TRAINING and (efficiency > _GOOD_EFFICIENCY or n >= most / 3):
            break
        progress.reached(n / (n + max(_LEAST_TRAINING - n, 0) + _ROUNDS[0]))
        new = recent[-_CHAINS:]
        points, misfits = np.vstack([points, new]), np.vstack([misfits, misfits_at(new)])
        efficiency = WeightedSample(new, data_energy(new) - cost(misfits[-_CHAINS:]) / 2).efficiency

    chains.adapt(QuadraticMap(recent), recent, multimodal=True)
    visited, logs, size = list[Array](), list[Array](), 0.0
    while size < _TARGET_SIZE and len(visited) < most:
        visited.append(chains.run(_STEPS)[-1])
        logs.append(data_energy(visited[-1]) - cost(misfits_at(visited[-1])) / 2)
        # Each chain's cells stay together, so that the diagnostics see how alike they are.
        by_chain = np.stack(visited, axis=1).reshape(-1, fitted.size)
        sample = WeightedSample(by_chain, np.transpose(logs).ravel()).limited()
        draws = sample.chains(_GROUPS, _DRAWS // _GROUPS, random)
        r_hat, size = diagnostics(draws)
        needed = np.clip(len(visited) * _TARGET_SIZE / max(size, 1), len(visited), most)
        progress.reached((n + len(visited)) / (n + needed))
    return random.permutation(draws.reshape(_DRAWS, -1)), r_hat, size


def _beats(problem: Problem) -> int:
    """Return how many beats one parameter set takes."""
    periods = (observation.experiment.pacing.period for observation in problem.observations)
    return sum(problem.cell.beats_before(period) + 1 for period in periods) + problem.further_beats
