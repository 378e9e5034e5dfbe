"""The fit: search on the kernel, have Myokit judge, and try harder if that misses."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import whole
from .._features import Array
from .outcome import Outcome, deviations, judge
from .problem import Problem
from .result import Result
from .search import cost, descend, draw_starts, polish
from .stimulus import restimulated

_METHOD = "fitted to the simulation"


@dataclass(frozen=True)
class _Effort:
    """Screen `draws` points up to `reach` spreads away, and descend from the best `starts`."""

    draws: int
    reach: float
    starts: int
    iterations: int
    prior_weight: float


# Even the first weight is below 1: the prior should choose among the sets that match the data,
# and not pull the fit off them.
_EFFORTS = (
    _Effort(draws=96, reach=1.5, starts=2, iterations=20, prior_weight=0.3),
    _Effort(draws=512, reach=2.5, starts=12, iterations=50, prior_weight=0.15),
    _Effort(draws=2048, reach=4.0, starts=24, iterations=60, prior_weight=0.04),
)
# A few features leave a valley of exact matches, but richer data have separate minima.
_FIRST_EFFORT_FOR_RICH_DATA = _Effort(
    draws=512, reach=2.5, starts=32, iterations=80, prior_weight=0.2
)


def fit(problem: Problem, seed: int = 0, start: Mapping[str, float] | None = None) -> Result:
    """Fit a problem. With a `start`, search further afield only if the fit from there misses."""
    seed = whole("The seed", seed)
    random = np.random.default_rng(seed)
    efforts = list(_EFFORTS)
    if len(problem.targets) > 1 or problem.targets[0].waveform:
        efforts[0] = _FIRST_EFFORT_FOR_RICH_DATA
    known = np.empty((0, len(problem.space.names)))
    if start is not None:
        efforts.insert(0, replace(efforts[0], draws=0, iterations=60))
        known = problem.space.point_of(start)[None]

    best = None
    for effort in efforts:
        problem, point = _search(problem, effort, known, random)
        outcome = judge(problem, problem.space.named(point), method=_METHOD, seed=seed)
        if not outcome.success:
            outcome = _share_errors(outcome, effort) or outcome
        if outcome.success:
            return Result(outcome)
        # A less plausible cell has to earn its place.
        if best is None or outcome.chi_square < 0.8 * best.chi_square:
            best = outcome
        known = point[None]
    assert best is not None
    return Result(best)


def assess(
    problem: Problem, values: Mapping[str, float], *, method: str, notes: Sequence[str] = ()
) -> Result:
    """Return the result for values found elsewhere. `method` ends "The parameters were ..."."""
    return Result(judge(problem, values, method=method, notes=notes))


def _search(
    problem: Problem, effort: _Effort, known: Array, random: np.random.Generator
) -> tuple[Problem, Array]:
    """Return the best point found, and the problem with the stimulus that suits that point."""
    residuals = functools.partial(problem.residuals, prior_weight=effort.prior_weight)
    starts = known
    if effort.draws:
        drawn = draw_starts(problem.space, effort.draws, effort.reach, random)
        starts = np.vstack([known, drawn[np.argsort(cost(residuals(drawn)))[: effort.starts]]])
    points, costs = descend(residuals, problem.space, starts, effort.iterations)
    point = points[np.argmin(costs)]
    if np.isinf(costs.min()):
        return problem, point
    for _ in range(3):
        suited = restimulated(problem, problem.space.named(point))
        if suited is problem:
            break
        problem = suited
        residuals = functools.partial(problem.residuals, prior_weight=effort.prior_weight)
        point = descend(residuals, problem.space, point[None], effort.iterations)[0][0]
    return problem, polish(residuals, problem.space, point)


def _share_errors(outcome: Outcome, effort: _Effort) -> Outcome | None:
    """Look for a match near a narrow miss, and return it if there is one.

    Least squares may miss one feature to meet the others more closely than they ask. So each round
    gives more weight to those that missed, and corrects for the kernel's difference from Myokit.
    """
    problem = weighted = outcome.problem
    if outcome.chi_square > 2 * len(outcome.deviations):
        return None
    for _ in range(6):
        point = problem.space.point_of(outcome.values)[None]
        targets = []
        for (target, beat), last in zip(outcome.pairs, weighted.targets, strict=True):
            names = list(target.features)
            kernel = problem.beats(target, problem.space.values(point), names).features[0]
            aims = {
                name: target.features[name] + np.nan_to_num(x - beat.features[name])
                for name, x in zip(names, kernel, strict=True)
            }
            sigmas = {
                name: last.sigmas[name] / np.clip(x / 0.8, 0.8, 2)
                for name, x in deviations(target, beat).items()
            }
            targets.append(replace(target, features=aims, sigmas=sigmas))
        weighted = replace(problem, targets=tuple(targets))
        residuals = functools.partial(weighted.residuals, prior_weight=effort.prior_weight)
        values = problem.space.named(descend(residuals, problem.space, point, 20)[0][0])
        outcome = judge(problem, values, method=outcome.method, seed=outcome.seed)
        if outcome.success:
            return outcome
    return None
