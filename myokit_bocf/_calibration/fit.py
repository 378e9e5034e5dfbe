"""The fit: the most probable cell among those that match.

A batched search finds the start, lmfit converges from it, and Myokit verifies the result.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError, whole
from .._features import Array
from .minimizer import converge
from .outcome import Outcome, verify
from .problem import Problem
from .search import Residuals, cost, descend

_METHOD = "fitted to the simulation"


@dataclass(frozen=True)
class _Effort:
    """Screen `draws` points up to `reach` spreads away, and descend from the best `starts`.

    The prior is `widening` times as wide meanwhile, so that it does not hide a distant match.
    """

    draws: int
    reach: float
    starts: int
    iterations: int
    widening: float


_EFFORTS = (
    _Effort(draws=96, reach=1.5, starts=2, iterations=20, widening=3),
    _Effort(draws=512, reach=2.5, starts=12, iterations=50, widening=7),
    _Effort(draws=2048, reach=4.0, starts=24, iterations=60, widening=25),
)
# A few features leave a valley of exact matches, but richer data have separate minima.
_FIRST_EFFORT_FOR_RICH_DATA = _Effort(draws=512, reach=2.5, starts=32, iterations=80, widening=2)
_FEW_DATA = 8

_MOST_ROUNDS = 6  # of fitting, and suiting the problem to the fit
_CLEARLY_BETTER = 0.8  # the factor on chi-square by which a less probable cell earns its place
# To turn a miss into a match, errors beyond this many sigmas are given this much more weight.
_INSISTED, _INSISTENCE = 0.9, 30
_HOPELESS = 3  # the mean squared error, in sigmas, from which insisting is not worth its time


def fit(problem: Problem, seed: int = 0, start: Mapping[str, float] | None = None) -> Outcome:
    """Fit a problem. With a `start`, search further afield only if the fit from there misses."""
    seed = whole("The seed", seed)
    random = np.random.default_rng(seed)
    efforts = list(_EFFORTS)
    if len(problem.observations) > 1 or problem.observations[0].data_count > _FEW_DATA:
        efforts[0] = _FIRST_EFFORT_FOR_RICH_DATA
    known = np.empty((0, len(problem.space.names)))
    if start:
        efforts.insert(0, replace(efforts[0], draws=0, iterations=60))
        known = problem.space.point_of(start)[None]

    best = None
    for effort in efforts:
        found = _search(problem.widened(effort.widening), effort, known, random)
        outcome = _most_probable(problem, found, seed)
        if not outcome.success:
            outcome = _insist(outcome, found[0]) or outcome
        if outcome.success:
            return outcome
        if best is None or outcome.chi_square < _CLEARLY_BETTER * best.chi_square:
            best = outcome
        known = found[:1]
    assert best is not None
    return best


def _search(problem: Problem, effort: _Effort, known: Array, random: np.random.Generator) -> Array:
    """Return the minima that descents reach, the lowest first."""
    starts = known
    if effort.draws:
        drawn = problem.prior.draw(np.linspace(0, effort.reach, effort.draws), random)
        best = np.argsort(cost(problem.residuals(drawn)))[: effort.starts]
        starts = np.vstack([known, drawn[best]])
    points, costs = descend(problem.residuals, problem.space, starts, effort.iterations)
    return points[np.argsort(costs)]


def _most_probable(problem: Problem, minima: Array, seed: int) -> Outcome:
    """Converge on the posterior's peak. Its stimulus and weights depend on where that is."""
    problem, point = _suited(problem, minima[0]), minima[0]
    for _ in range(_MOST_ROUNDS):
        fitted = problem
        found = converge(fitted, point, fitted.residuals)
        point = fitted.space.point_of(found.params.valuesdict())
        problem = _suited(fitted, point)
        if problem is fitted:
            break
    return verify(fitted, found.params.valuesdict(), _METHOD, seed, found)


def _suited(problem: Problem, point: Array) -> Problem:
    with contextlib.suppress(InputError):  # a cell without a threshold, as its report will show
        problem = problem.stimulated_for(point)
    return problem.weighted_for(point)


def _insist(outcome: Outcome, searched: Array) -> Outcome | None:
    """Look for a match near a miss, from there and from the point that the search found.

    The most probable cell may miss one target, to meet the others or the prior more closely.
    """
    problem, space = outcome.problem, outcome.problem.space
    starts = np.array([space.point_of(outcome.values), searched])
    for _ in range(2):  # the kernel's difference from Myokit is better known near the match
        residuals = _insistent_residuals(outcome)
        points, costs = descend(residuals, space, starts, 40)
        if costs.min() > 1e9:
            return None
        found = converge(problem, points[np.argmin(costs)], residuals)
        outcome = verify(problem, found.params.valuesdict(), _METHOD, outcome.seed, found)
        if outcome.success:
            return outcome
        if max(outcome.deviations) > _HOPELESS:
            return None
        starts = space.point_of(outcome.values)[None]
    return None


def _insistent_residuals(outcome: Outcome) -> Residuals:
    """Return the problem's residuals, and then how far each target is from being met in Myokit."""
    problem = outcome.problem

    def of_targets(misfits: list[Array]) -> Array:
        pairs = zip(problem.observations, misfits, strict=True)
        return np.hstack([misfit[:, : len(o.targets)] for o, misfit in pairs])

    in_myokit = [o.errors(beat)[n] / o.sigmas[n] for o, beat in outcome.pairs for n in o.targets]
    in_kernel = of_targets(problem.misfits(problem.space.point_of(outcome.values)[None]))
    correction = np.nan_to_num(in_myokit - in_kernel)

    def residuals(points: Array) -> Array:
        misfits = problem.misfits(points)
        excess = np.maximum(np.abs(of_targets(misfits) + correction) - _INSISTED, 0)
        return np.hstack([*misfits, problem.prior_residuals(points), _INSISTENCE * excess])

    return residuals
