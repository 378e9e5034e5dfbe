"""The posterior distribution of the free parameters, sampled on the batch kernel."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError, whole
from ..._experiments.experiment import Strategy
from ..._features import Array
from ..._reporting import progress
from ..emulation import learned, tangent
from ..least_squares import cost, descend, jacobians
from ..outcome import Outcome
from ..problem import Problem
from .chains import Chains, Energy, diagnostics, r_hat
from .importance import Proposal, WeightedSample, resampled
from .surrogate_sampling import sample_on_surrogate

LARGEST_R_HAT, _LEAST_EFFECTIVE_SIZE = 1.1, 100

_CHAINS = 64
_COARSER_TOLERANCES = (3e-4, 1e-4, 3e-5)  # of the kernel
_HARMLESS_ERROR = 0.2  # in the log density
_DRAWS = 4096  # kept from all chains together
_ADAPTED_TO = 8192  # the most points to which the chains' proposal is fitted
_THINNING = 4  # steps, and of those again for adaptation: closer ones are too alike to add much
_GROWTH, _LONGEST_ROUND = 1.3, 4  # factors on the length of the last round, and of the first
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 90  # the hardest of the real recordings needs about 50
_SEVERAL_RATES_MOST_ROUNDS = 20  # each costs about six times as much
_ROUNDS_TIMES_BEATS, _FEW_ROUNDS = 180, 5  # for trains of pulses, which keeps them to minutes

_PILOTS = (256, 512)  # sizes of the pilot samples, to which the proposal is adapted
_LEAST_EFFICIENCY = 0.08  # below this, Metropolis chains are quicker
_INDEPENDENT_CHAINS = 8
_TARGET_SIZE = 600  # effective draws, about as many as Metropolis chains have at convergence
_LEAST_YIELD = 0.02  # effective draws for each proposal, below which more will not help
_FEWEST_PROPOSALS, _MOST_PROPOSALS = 512, 10_000

# A fit in tissue has to do with a few thousand cables.
_TRAINING_ROUNDS, _CABLES_PER_ROUND = 2, 320
_REWEIGHTED = 1024

_Sample = tuple[Array, float, float]  # points, R-hat and effective size


@dataclass(frozen=True)
class Posterior:
    """Draws of the parameter values, a row each, in random order.

    `r_hat` and `effective_size` are those of the worst parameter.
    """

    draws: Array
    seed: int
    r_hat: float
    effective_size: float

    @property
    def converged(self) -> bool:
        return self.r_hat < LARGEST_R_HAT and self.effective_size >= _LEAST_EFFECTIVE_SIZE


def sample_posterior(outcome: Outcome, seed: int) -> Posterior:
    seed = whole("The seed", seed)
    problem, space, fitted = outcome.problem, outcome.problem.space, outcome.point
    if not outcome.regular or np.isinf(cost(problem.residuals(fitted[None]))[0]):
        raise InputError(
            "The fitted model has no steady beat with every target, so there are no intervals to "
            "give. Its report says what to try."
        )

    random = np.random.default_rng(seed)
    with progress.counting("Sampling"):
        points, *convergence = {
            Strategy.DIRECT: _by_importance,
            Strategy.EMULATED: _by_emulation,
            Strategy.DETAILED: sample_on_surrogate,
        }[problem.strategy](problem, fitted, random)
    return Posterior(space.values(points), seed, *convergence)


def _by_importance(problem: Problem, fitted: Array, random: np.random.Generator) -> _Sample:
    """Sample by importance, or by Metropolis chains if the proposal proves too poor for that."""
    proposal = Proposal.about(problem, fitted, fitted[None])
    for count in _PILOTS:
        pilot = proposal.draw(count, random)
        if pilot.efficiency < _LEAST_EFFICIENCY * count / _PILOTS[-1]:
            return _by_metropolis(problem, fitted, random)
        proposal = proposal.adapted_to(pilot, random)
    typical = random.choice(pilot.points, _CHAINS, p=pilot.truncated)
    proposal = replace(proposal, problem=_coarsest(problem, typical))

    proposed = proposal.draw(round(_TARGET_SIZE / pilot.efficiency), random)
    while True:
        visited = proposed.chains(_INDEPENDENT_CHAINS, _DRAWS // _INDEPENDENT_CHAINS, random)
        worst_r_hat, effective_size = diagnostics(visited)
        if worst_r_hat < LARGEST_R_HAT and effective_size >= _TARGET_SIZE:
            return random.permutation(visited.reshape(_DRAWS, -1)), worst_r_hat, effective_size
        count = len(proposed.log_weights)
        # A few heavy weights show a corner that proposals seldom reach. Metropolis chains do.
        if count > _MOST_PROPOSALS or effective_size < _LEAST_YIELD * count:
            return _by_metropolis(problem, fitted, random, proposed)
        lacking = min(_TARGET_SIZE / effective_size - 1, 1) * count
        proposed = proposed.joined(proposal.draw(round(lacking) + _FEWEST_PROPOSALS, random))


def _by_metropolis(
    problem: Problem,
    fitted: Array,
    random: np.random.Generator,
    weighted: WeightedSample | None = None,
) -> _Sample:
    """Run Metropolis chains. Half of them start from a `weighted` sample, if there is one."""
    # One beat says little about recovery, and parameters that only the prior constrains mix fast.
    informed = fitted.size
    if not problem.tells_recovery:
        informed = max(len(problem.space.without(problem.cell.family.recovery).names), 1)
    starts = _rough_sample(problem, _CHAINS + 2 * informed**2, fitted, random)
    if weighted:  # either kind of start alone can leave out a part of the posterior
        starts[::2] = random.choice(weighted.points, len(starts[::2]), p=weighted.truncated)
    energy = functools.partial(energies, _coarsest(problem, starts[:_CHAINS]))
    rounds = _MOST_ROUNDS if len(problem.observations) == 1 else _SEVERAL_RATES_MOST_ROUNDS
    if problem.further_beats:
        rounds = min(rounds, max(_ROUNDS_TIMES_BEATS // problem.further_beats, _FEW_ROUNDS))
    visited = _run_chains(energy, starts, informed, rounds, random)
    return random.permutation(_thinned(visited, _DRAWS)), *diagnostics(visited)


def _by_emulation(problem: Problem, fitted: Array, random: np.random.Generator) -> _Sample:
    """Run chains on an emulation of a cable, and reweight their draws to the cable's posterior."""
    emulation, training, misfits = tangent(problem, fitted), [], []
    for _ in range(_TRAINING_ROUNDS):  # each round's points are spread as by the last emulation
        training.append(_rough_sample(emulation, _CABLES_PER_ROUND, fitted, random))
        misfits.append(np.hstack(problem.misfits(training[-1])))
        emulation = learned(problem, np.vstack(training), np.vstack(misfits))
    starts = np.vstack(training[::-1])
    starts = starts[np.isfinite(cost(emulation.residuals(starts)))]
    energy = functools.partial(energies, emulation)
    visited = _run_chains(energy, starts, fitted.size, _SEVERAL_RATES_MOST_ROUNDS, random)

    points = random.permutation(_thinned(visited, _DRAWS))[:_REWEIGHTED]
    excess = (cost(problem.residuals(points)) - cost(emulation.residuals(points))) / 2
    weights = WeightedSample(points, -excess).limited().weights
    points = random.permutation(points[resampled(weights, len(points), random)])
    worst_r_hat, size = diagnostics(visited)
    return points, worst_r_hat, 1 / (1 / size + float(np.sum(weights**2))) if size else 0


def energies(problem: Problem, points: Array, thresholds: Array) -> Array:
    """Add the prior and then each observation, simulating no point that is above its threshold."""
    inside, found = problem.space.contains(points), np.full(len(points), np.inf)
    found[inside] = cost(problem.prior_residuals(points[inside])) / 2
    for part in problem.parts():
        undecided = found < thresholds
        found[undecided] += cost(np.hstack(part.misfits(points[undecided]))) / 2
    return found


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


def _run_chains(
    energy: Energy, starts: Array, informed: int, most_rounds: int, random: np.random.Generator
) -> Array:
    """Run chains until they agree, and return the points that they visited after warm-up.

    Chains that start too close together take long to spread. So the first half of the rounds is
    discarded as warm-up, and the proposal is adapted to the rest. A round's length grows with the
    number of parameters that the data have `informed`.
    """
    chains = Chains(energy, starts[:_CHAINS], random)
    steps = 100 + informed**2
    recent = starts[None, :_CHAINS]
    for warm_up in (steps // 4, steps // 2, steps // 2):
        chains.restart_outliers()
        # The starting points are few but independent, and so count several times.
        chains.adapt(np.vstack([_thinned(recent, _DRAWS), *[starts] * 4]), multimodal=False)
        recent = np.concatenate([recent, chains.run(warm_up, tune=True)])
    rounds = [chains.run(steps, every=_THINNING)]
    while len(rounds) < most_rounds:
        recent = np.concatenate(rounds[len(rounds) // 2 - 1 :])[::_THINNING]
        chains.adapt(np.vstack([_thinned(recent, _ADAPTED_TO), starts]), multimodal=True)
        chains.run(steps // 10, tune=True)
        length = round(steps * min(_GROWTH ** (len(rounds) - 1), _LONGEST_ROUND))
        rounds.append(chains.run(length, every=_THINNING))
        kept = np.concatenate(rounds[len(rounds) // 2 - 1 :])
        if len(rounds) >= _LEAST_ROUNDS and r_hat(kept) < LARGEST_R_HAT:
            break
    return kept


def _rough_sample(
    problem: Problem, count: int, fitted: Array, random: np.random.Generator
) -> Array:
    """Return an approximate sample by randomize-then-optimize: fits to noisy data and priors."""
    residuals, space = problem.residuals, problem.space
    at_fit = residuals(fitted[None])
    noise = random.standard_normal((count, at_fit.size))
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
