"""The posterior distribution of the free parameters, sampled on the batch kernel."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import __version__
from ..._errors import InputError, whole
from ..._experiments.experiment import Strategy
from ..._features import Array
from ..._reporting import progress
from ..._simulation.kernel.threads import serial_blas
from ..emulation import learned, tangent
from ..least_squares import cost
from ..outcome import Outcome
from ..problem import Problem
from .availability import AvailabilityShear
from .chains import diagnostics
from .metropolis import Sampler, starts, thinned
from .surrogate_sampling import sample_on_surrogate

LARGEST_R_HAT, _LEAST_EFFECTIVE_SIZE = 1.1, 100

_COARSER_TOLERANCES = (3e-4, 1e-4, 3e-5)  # of the kernel
_HARMLESS_ERROR = 0.2  # in the log density
# Each chain may take so many steps at one rate, which is a minute or two on two cores.
_MOST_STEPS, _FEWEST_STEPS = 6000, 300
_BEATS_TO_SETTLE = 4  # about as many as a steady beat takes
_WARM_UP_SHARE, _TRAINING_SHARE = 0.15, 0.45  # of the time, for the display of progress

# A fit in tissue has to do with a few thousand cables. So that those reach beyond the intervals'
# ends, the chains that choose them have the sigmas and the prior widened by these factors.
_DOUBTS, _PRIOR_DOUBT = (5, 3, 1.5), 1.15
_CABLES_PER_ROUND = 512
_MOST_EMULATED_STEPS = (
    600  # nearly three times as many hardly improved a catheter study's intervals
)
_LARGEST_EMULATION_ERROR = 0.4  # sigmas RMS, in the median new cable; 0.2 is usual

_Sample = tuple[Array, float, float]  # points, R-hat and effective size


@dataclass(frozen=True)
class Posterior:
    """Draws of the parameter values, a row each, in random order.

    `r_hat` and `effective_size` are those of the worst parameter. `release` is the one that drew
    them, or None for any before 0.5.0.
    """

    draws: Array
    seed: int
    r_hat: float
    effective_size: float
    release: str | None = __version__

    @property
    def converged(self) -> bool:
        return self.r_hat < LARGEST_R_HAT and self.effective_size >= _LEAST_EFFECTIVE_SIZE


def sample_posterior(outcome: Outcome, seed: int) -> Posterior:
    seed, problem = whole("The seed", seed), outcome.problem
    if not outcome.regular or np.isinf(cost(problem.residuals(outcome.point[None]))[0]):
        raise InputError(
            "The fitted model has no steady beat with every target, so there are no intervals to "
            "give. Its report says what to try."
        )

    sample = {
        Strategy.DIRECT: _directly,
        Strategy.EMULATED: _by_emulation,
        Strategy.DETAILED: sample_on_surrogate,
    }[problem.strategy]
    with progress.counting("Sampling"), serial_blas():
        progress.tell("warming up")
        points, r_hat, size = sample(outcome, np.random.default_rng(seed))
    return Posterior(problem.space.values(points), seed, r_hat, size)


def _directly(outcome: Outcome, random: np.random.Generator) -> _Sample:
    problem, shear = outcome.problem, AvailabilityShear(outcome)
    first = starts(partial(shear.residuals, problem), shear.space, shear.fitted, random)
    residuals = partial(shear.residuals, _coarsest(problem, shear.points(first)))
    sampler = Sampler(residuals, shear.space, first, random)
    sampler.warm_up()
    reached = partial(_progress_after, _WARM_UP_SHARE)
    visited = sampler.run_until_agreed(LARGEST_R_HAT, _most_steps(problem), reached, shear.points)
    return random.permutation(thinned(visited)), *diagnostics(visited)


def _by_emulation(outcome: Outcome, random: np.random.Generator) -> _Sample:
    """Run chains on an emulation of a cable, which is learned from cables where they have been.

    Its errors of a few tenths of a sigma lie across the ridge, so they hardly move an interval.
    Importance weights would remove them, but leave only a fifth of the draws.
    """
    problem, space = outcome.problem, outcome.problem.space
    linear = tangent(problem, outcome.point).residuals
    first = starts(linear, space, outcome.point, random)
    sampler, points = Sampler(linear, space, first, random), np.unique(first, axis=0)
    misfits = np.hstack(problem.misfits(points))
    emulation = learned(problem, points, misfits)
    for n, doubt in enumerate(_DOUBTS, 1):
        progress.reached(_TRAINING_SHARE * n / (len(_DOUBTS) + 1))
        sampler.change_to(partial(_tempered, emulation, doubt))
        added = thinned(sampler.warm_up(), _CABLES_PER_ROUND)
        found = np.hstack(problem.misfits(added))
        error = np.sqrt(np.median(cost(found - emulation.misfits(added)[0])) / found.shape[1])
        points, misfits = np.vstack([points, added]), np.vstack([misfits, found])
        emulation = learned(problem, points, misfits)
    sampler.change_to(emulation.residuals)
    reached = partial(_progress_after, _TRAINING_SHARE)
    visited = sampler.run_until_agreed(LARGEST_R_HAT, _MOST_EMULATED_STEPS, reached)
    r_hat, size = diagnostics(visited)
    return (
        random.permutation(thinned(visited)),
        r_hat,
        size if error < _LARGEST_EMULATION_ERROR else 0.0,
    )


def _tempered(emulation: Problem, doubt: float, points: Array) -> Array:
    misfits, of_prior = np.hstack(emulation.misfits(points)), emulation.prior_residuals(points)
    return np.hstack([misfits / doubt, of_prior / _PRIOR_DOUBT])


def _progress_after(earlier: float, share_of_rest: float) -> None:
    progress.reached(earlier + (1 - earlier) * share_of_rest)


def _most_steps(problem: Problem) -> int:
    beats = len(problem.observations) + problem.further_beats / _BEATS_TO_SETTLE
    return max(round(_MOST_STEPS / beats), _FEWEST_STEPS)


def _coarsest(problem: Problem, points: Array) -> Problem:
    """Return the problem with the longest steps that hardly change the density at `points`."""
    exact = cost(problem.residuals(points)) / 2
    for tolerance in _COARSER_TOLERANCES:
        coarse = replace(problem, tolerance=tolerance)
        with np.errstate(invalid="ignore"):
            errors = np.abs(cost(coarse.residuals(points)) / 2 - exact)
        if np.quantile(np.nan_to_num(errors), 0.75) < _HARMLESS_ERROR:
            return coarse
    return problem
