"""The posterior distribution of the free parameters, sampled on the batch kernel."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError, whole
from ..._features import Array
from ..outcome import Outcome, errors
from ..problem import Problem
from ..search import Residuals, cost, descend, jacobians
from ..space import Space
from ..waveform import WAVEFORM
from .chains import Chains, Energy, diagnose
from .transport import Transport

LARGEST_R_HAT = 1.1
# A model's deviations from a recording last about this many ms, so closer samples add nothing.
CORRELATION_TIME = 20.0

_CHAINS = 64
_LOOSE_TOLERANCE = 3e-4  # errs by under 0.2 ms and mV, which sigmas of 1 or more do not notice
_DRAWS = 4096  # kept from all chains together
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 20


@dataclass(frozen=True)
class Posterior:
    """Draws of the parameter values, a row each, in random order.

    `r_hat` and `effective_size` are those of the worst parameter. `widening` multiplies the
    prior's spreads.
    """

    draws: Array
    seed: int
    r_hat: float
    effective_size: float
    widening: float

    @property
    def converged(self) -> bool:
        return self.r_hat < LARGEST_R_HAT


def sample_posterior(outcome: Outcome, seed: int) -> Posterior:
    seed = whole("The seed", seed)
    problem, space = likelihood_problem(outcome), outcome.problem.space
    if min(min(target.sigmas.values()) for target in problem.targets) >= 1:
        problem = replace(problem, tolerance=_LOOSE_TOLERANCE)
    fitted = space.point_of(outcome.values)
    # A cell far from the reference shows that the prior is too narrow for it.
    widening = max(1.0, math.sqrt(np.mean(fitted**2)))
    residuals = functools.partial(problem.residuals, prior_weight=1 / widening)
    if not outcome.regular or np.isinf(cost(residuals(fitted[None]))[0]):
        raise InputError(
            "The fitted model has no steady beat with every target, so there are no intervals to "
            "give. Its report says what to try."
        )

    random = np.random.default_rng(seed)
    energy = functools.partial(_energy, problem, 1 / widening)
    visited = _explore(energy, _scatter(residuals, space, fitted, random), random)
    r_hat, effective_size = diagnose(visited)
    draws = space.values(random.permutation(_thinned(visited, _DRAWS)))
    return Posterior(draws, seed, r_hat, effective_size, widening)


def likelihood_problem(outcome: Outcome) -> Problem:
    """Return the problem with each waveform counted only as its independent samples."""
    targets = []
    for target, beat in outcome.pairs:
        if target.waveform:
            time = target.waveform.time
            samples = min(max(np.ptp(time) / CORRELATION_TIME, 5), time.size)
            sigma = max(target.sigmas[WAVEFORM], errors(target, beat)[WAVEFORM])
            sigmas = {**target.sigmas, WAVEFORM: sigma}
            target = replace(target, sigmas=sigmas, waveform_samples=samples)
        targets.append(target)
    return replace(outcome.problem, targets=tuple(targets))


def _energy(problem: Problem, prior_weight: float, points: Array, ceilings: Array) -> Array:
    """Add the prior and then each rate, simulating no point that is already above its ceiling."""
    space = problem.space
    inside = np.all((points >= space.lower) & (points <= space.upper), axis=1)
    energies = np.full(len(points), np.inf)
    energies[inside] = cost(problem.prior_residuals(points[inside], prior_weight)) / 2
    for target in problem.targets:
        undecided = energies < ceilings
        energies[undecided] += cost(problem.misfit(target, space.values(points[undecided]))) / 2
    return energies


def _explore(energy: Energy, scattered: Array, random: np.random.Generator) -> Array:
    """Run chains until they agree, and return the points that they visited after warming up."""
    chains = Chains(energy, scattered[:_CHAINS], random)
    steps = 100 + scattered.shape[1] ** 2
    history = scattered[None, :_CHAINS]

    def transport() -> Transport:
        # The scattered points are few but independent, and so count several times.
        return Transport(np.vstack([_thinned(history, _DRAWS), *[scattered] * 4]))

    for warm_up in (steps // 4, steps // 2, steps // 2):
        chains.replace_strays()
        history = np.concatenate([history, chains.run(transport(), warm_up, tune=True)])
    start = len(history)
    for done in range(1, _MOST_ROUNDS + 1):
        history = np.concatenate([history, chains.run(transport(), steps)])
        if done >= _LEAST_ROUNDS and diagnose(history[start:])[0] < LARGEST_R_HAT:
            break
    return history[start:]


def _scatter(
    residuals: Residuals, space: Space, fitted: Array, random: np.random.Generator
) -> Array:
    """Return points spread nearly as the posterior: fits with noise added to data and prior."""
    count, at_fit = _CHAINS + 2 * fitted.size**2, residuals(fitted[None])
    noise = random.standard_normal((count, at_fit.size))
    noise[:, -1] = 0  # the need to conduct is not in doubt
    points = descend(residuals, space, np.tile(fitted, (count, 1)), 6, noise)[0]

    # Fits pile up on a bound, or stay where they began, and the chains need some spread.
    slopes = jacobians(residuals, space, fitted[None], at_fit)[0]
    width = np.minimum(1 / np.linalg.norm(slopes, axis=1), space.upper - space.lower)
    moved = space.folded(points + 0.3 * width * random.standard_normal(points.shape))
    return np.where(np.isfinite(cost(residuals(moved)))[:, None], moved, points)


def _thinned(visited: Array, count: int) -> Array:
    """Return up to `count` points, from evenly spaced steps of every chain."""
    steps = np.linspace(0, len(visited) - 1, min(len(visited), count // _CHAINS)).astype(int)
    return visited[steps].reshape(-1, visited.shape[2])
