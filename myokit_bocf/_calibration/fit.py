"""The fit: the most probable cell among those that match.

Bold steps or a batched search find the start, lmfit converges, and Myokit verifies the result.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError, whole
from .._features import Array
from .._reporting.progress import counting
from .._reporting.text import listed
from .brink import brink_notes
from .emulation import rough
from .least_squares import Tangent, cost, descend, gauss_newton
from .minimizer import converge, reassess
from .outcome import Outcome, verify
from .problem import Problem

_METHOD = "fitted to the simulation"


@dataclass(frozen=True)
class _Effort:
    """Screen `draws` points up to `reach` spreads away, and descend from the best `starts`.

    The prior is `widening` times as wide meanwhile, so that it does not hide a distant match.
    Then come `restarts` more descents from about the lowest minima, under the final weights.
    """

    draws: int
    reach: float
    starts: int
    iterations: int
    widening: float
    restarts: int
    known: int = 0


_EFFORTS = (
    _Effort(draws=96, reach=1.5, starts=2, iterations=3, widening=3, restarts=0),
    _Effort(draws=512, reach=2.5, starts=12, iterations=50, widening=7, restarts=12),
    _Effort(draws=2048, reach=4.0, starts=24, iterations=60, widening=25, restarts=24),
)
# A few features leave many parameters one valley of exact matches, which needs no search unless
# the fit misses. Richer data have separate minima.
_FIRST_EFFORT_FOR_RICH_DATA = _Effort(
    draws=512, reach=2.5, starts=32, iterations=80, widening=2, restarts=24
)
_FEW_DATA = 8
# In tissue, a lone cell is searched first. The cable descends from the `known` best of its minima.
_EFFORTS_IN_TISSUE = (
    _Effort(draws=0, reach=0, starts=0, iterations=10, widening=1, restarts=0, known=2),
    _Effort(draws=128, reach=2.5, starts=2, iterations=20, widening=3, restarts=0, known=3),
)
_EFFORT_ON_A_LONE_CELL = _Effort(
    draws=512, reach=2.5, starts=12, iterations=30, widening=1, restarts=0
)

_RESTARTED, _JOLT = 4, 0.3  # how many minima, and by how many spreads they are left
_MOST_ROUNDS = 6  # of fitting, and suiting the problem to the fit
_CLEARLY_BETTER = 0.8  # the factor on chi-square by which a less probable cell earns its place
# To turn a miss into a match, errors beyond this many sigmas are given this much more weight.
_INSISTED, _INSISTENCE = 0.9, 30
_INSISTING_ROUNDS, _INSISTING_ITERATIONS = 3, 40  # each round knows the kernel's error better
_HOPELESS_IN_TISSUE = 2.5  # sigmas; insisting on a wider miss would only take a minute
_NUDGE = 1e-4  # of the extent: it moves a plateau by about 0.01 mV, as much as simulators differ
_IMPROBABLE = 0.05  # a match outside the region that has the rest of the posterior is not taken


def fit(
    problem: Problem,
    seed: int = 0,
    start: Mapping[str, float] | None = None,
    *,
    afield: bool = True,
) -> Outcome:
    """Fit a problem. With a `start`, search further `afield` only if the fit from there misses."""
    with counting("Fitting"):
        found = _fit(problem, whole("The seed", seed), start, afield)
        point = found.problem.space.point_of(found.values)
        return found.noting(*brink_notes(found.problem, point, found.beats))


def _fit(problem: Problem, seed: int, start: Mapping[str, float] | None, afield: bool) -> Outcome:
    space, is_rich = problem.space, _has_rich_data(problem)
    known = np.empty((0, len(space.names)))
    if len(space.names) > _FEW_DATA and not (start or is_rich or problem.is_costly):
        near = gauss_newton(problem.residuals, space, space.point_of({}))
        if near and (outcome := _most_probable(problem, near, seed)).success:
            return outcome
        known = near.point[None] if near else known

    # Where the data leave a valley, chance would move the fit along it, and with that what is
    # called determined. So the first search is always the same, and the seed steers the others.
    random = np.random.default_rng(0)
    efforts = list(_EFFORTS)
    if problem.is_costly:
        efforts = list(_EFFORTS_IN_TISSUE)
    elif is_rich:
        efforts[0] = _FIRST_EFFORT_FOR_RICH_DATA
    if start:
        efforts.insert(0, replace(efforts[0], draws=0, iterations=0, restarts=0, known=0))
        known = space.point_of(start)[None]

    best = None
    for effort in efforts if afield else efforts[:1]:
        found = _search(problem.widened(effort.widening), effort, known, random)
        suited = _suited(problem, found[0])
        outcome = _most_probable(suited, _restart(suited, found, effort, random), seed)
        if not outcome.success:
            outcome = _insist(outcome, found[0]) or outcome
        if outcome.success:
            return outcome
        if best is None or outcome.chi_square < _CLEARLY_BETTER * best.chi_square:
            best = outcome
        known, random = found[:1], np.random.default_rng([seed, effort.draws])
    assert best is not None
    return best


def _has_rich_data(problem: Problem) -> bool:
    return len(problem.observations) > 1 or problem.observations[0].data_count > _FEW_DATA


def _search(problem: Problem, effort: _Effort, known: Array, random: np.random.Generator) -> Array:
    """Return the minima that descents reach, the lowest first."""
    starts = known
    if effort.known:
        minima = _search(rough(problem), _EFFORT_ON_A_LONE_CELL, known[:0], random)
        best = np.argsort(cost(problem.residuals(minima)))[: effort.known]
        starts = np.vstack([starts, minima[best]])
    if effort.draws:
        drawn = problem.prior.draw(np.linspace(0, effort.reach, effort.draws), random)
        best = np.argsort(cost(problem.residuals(drawn)))[: effort.starts]
        starts = np.vstack([starts, drawn[best]])
    points, costs = descend(problem.residuals, problem.space, starts, effort.iterations)
    return points[np.argsort(costs)]


def _restart(
    problem: Problem, minima: Array, effort: _Effort, random: np.random.Generator
) -> Array:
    """Return the lowest point near the minima. The valley's floor is rough, so descents stick."""
    if not effort.restarts:
        return minima[0]
    starts = np.resize(minima[:_RESTARTED], (effort.restarts, minima.shape[1]))
    starts[_RESTARTED:] += _JOLT * random.standard_normal(starts[_RESTARTED:].shape)
    space = problem.space
    points, costs = descend(problem.residuals, space, space.folded(starts), effort.iterations)
    return points[np.argmin(costs)]


def _most_probable(problem: Problem, start: Array | Tangent, seed: int) -> Outcome:
    """Converge on the posterior's peak. Its stimulus and weights depend on where that is."""
    for _ in range(_MOST_ROUNDS):
        fitted = problem
        found = converge(fitted, start, fitted.residuals)
        start = fitted.space.point_of(found.params.valuesdict())
        problem = _suited(fitted, start)
        if problem is fitted:
            break
    return verify(fitted, found.params.valuesdict(), _METHOD, seed, found)


def _suited(problem: Problem, point: Array) -> Problem:
    with contextlib.suppress(InputError):  # a cell without a threshold, as its report will show
        problem = problem.stimulated_for(point)
    return problem.weighted_for(point)


def _insist(missed: Outcome, searched: Array) -> Outcome | None:
    """Look for a match near a miss, from there and from the point that the search found.

    The most probable cell may miss one target, to meet the others or the prior more closely.
    """
    from scipy.special import chdtri

    problem, space, outcome = missed.problem, missed.problem.space, missed
    starts = np.array([space.point_of(missed.values), searched])
    iterations = _INSISTING_ITERATIONS
    if problem.is_costly:
        if not max(missed.deviations) < _HOPELESS_IN_TISSUE:
            return None
        starts, iterations = starts[:1], _EFFORTS_IN_TISSUE[0].iterations
    allowed = cost(_as_in_myokit(missed, starts[:1])[0])[0] + chdtri(len(space.names), _IMPROBABLE)
    for _ in range(_INSISTING_ROUNDS):

        def penalized(points: Array, near: Outcome = outcome) -> Array:
            residuals, of_targets = _as_in_myokit(near, points)
            excess = np.maximum(np.abs(of_targets) - _INSISTED, 0)
            return np.hstack([residuals, _INSISTENCE * excess])

        points, costs = descend(penalized, space, starts, iterations)
        best = points[np.argmin(costs)]
        if not cost(_as_in_myokit(outcome, best[None])[0])[0] < allowed:
            return None
        found = converge(problem, best, penalized)
        outcome = verify(problem, found.params.valuesdict(), _METHOD, missed.seed, found)
        if outcome.implausibilities and not missed.implausibilities:
            return None
        if outcome.success and _is_firm(outcome):
            reassess(found, problem)
            note = (
                f"The most probable cell narrowly misses {listed(missed.missed)}, so this is the "
                "nearest one that matches. It may lie at the edge of its intervals."
            )
            return outcome.noting(note)
        starts = space.point_of(outcome.values)[None]
    return None


def _is_firm(matched: Outcome) -> bool:
    """Tell whether a match survives a nudge. A duration that ends on a flat plateau may not."""
    point = matched.problem.space.point_of(matched.values)
    steps = np.diag(_NUDGE * matched.problem.space.extent)
    nudges = np.vstack([steps, -steps])
    return bool(np.all(np.abs(_as_in_myokit(matched, point + nudges)[1]) <= 1))


def _as_in_myokit(near: Outcome, points: Array) -> tuple[Array, Array]:
    """Return all residuals, and those of the targets, less the kernel's error at a nearby fit."""
    problem = near.problem
    misfits, of_targets = (
        problem.misfits(np.vstack([problem.space.point_of(near.values), points])),
        [],
    )
    for (observation, beat), misfit in zip(near.pairs, misfits, strict=True):
        errors = observation.errors(beat)
        exact = [errors[name] / observation.sigmas[name] for name in observation.targets]
        misfit[:, : len(exact)] += np.nan_to_num(exact - misfit[0, : len(exact)])
        of_targets.append(misfit[1:, : len(exact)])
    residuals = [*(misfit[1:] for misfit in misfits), problem.prior_residuals(points)]
    return np.hstack(residuals), np.hstack(of_targets)
