"""The fit: the most probable cell among those that match.

A search proposes a start, lmfit descends from there, and Myokit verifies the result.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import whole
from .._features import Array
from .._reporting.progress import counting, tell
from .._reporting.text import listed
from .._simulation.kernel.batch import simulate
from .._simulation.kernel.threads import serial_blas
from .least_squares import cost, descend
from .minimizer import minimize
from .outcome import Outcome, verify
from .problem import Problem
from .search import Plan, Search, plan_for

_METHOD = "fitted to the simulation"

_MOST_ROUNDS = 6  # of fitting, and adapting the stimulus and the weights to the fit
_BETTER = 0.8  # the factor on chi-square by which a less probable miss earns its place
# To turn a miss into a match, errors beyond this many sigmas are given this much more weight.
_PENALTY_FROM_SIGMAS, _PENALTY_WEIGHT = 0.9, 30
_CREDIBLE = 0.95  # a match must lie in the region that has this much of the posterior
_SIMULATORS_DIFFER = 1e-4  # of a coordinate's extent: it moves a plateau by about 0.01 mV
# A cell whose beat fills more of its cycle than this may be near alternans or block.
_LEAST_DUTY_CYCLE = 0.5
_SLIGHT_CHANGE = 0.01


def fit(
    problem: Problem,
    seed: int = 0,
    start: Mapping[str, float] | None = None,
    *,
    only_from_start: bool = False,
) -> Outcome:
    """Fit a problem, from `start` if there is one, and after ever wider searches until it matches.

    The first search is always the same, since chance would move the fit along a valley of matches,
    and with that what is called determined. `seed` steers the others.
    """
    seed, plan, space = whole("The seed", seed), plan_for(problem), problem.space
    searches: list[tuple[Search, Any]] = [
        (search, [seed, n] if n else 0) for n, search in enumerate(plan.searches)
    ]
    first, best = space.point_of(start or {}), None
    if start:
        searches = [(lambda *_: first, 0), *([] if only_from_start else searches)]
    with counting("Fitting"), serial_blas():
        problem = problem.steered_for(first)
        for n, (search, entropy) in enumerate(searches, 1):
            tell(f"search {n} of at most {len(searches)}")
            point = search(problem, np.random.default_rng(entropy))
            outcome = _most_probable(problem, point, plan, seed)
            if not outcome.success:
                outcome = _nearest_match(outcome, point, plan) or outcome
            if outcome.success or not best or outcome.chi_square < _BETTER * best.chi_square:
                best = outcome
            if outcome.success:
                break
            problem = replace(problem, steered=outcome.problem.steered)
        assert best is not None
        best = replace(best, problem=replace(best.problem, steered=()))
        return best.noting(*_stability_notes(best))


def _most_probable(problem: Problem, point: Array, plan: Plan, seed: int) -> Outcome:
    """Descend to the posterior's peak. The stimulus and the weights depend on where that is."""
    adapted = problem.adapted_to(point) if point.any() else problem  # it suits the center already
    for _ in range(_MOST_ROUNDS):
        problem = adapted
        found = minimize(problem, point, plan.tolerance)
        point = problem.space.point_of(found.params.valuesdict())
        if (adapted := problem.adapted_to(point)) is problem:
            break
    tell("checking the fit with Myokit")
    return verify(problem, found.params.valuesdict(), _METHOD, seed, found)


def _nearest_match(missed: Outcome, searched: Array, plan: Plan) -> Outcome | None:
    """Look for a match near a miss, from there and from the point that the search found.

    The most probable cell may miss one target, to meet the others or the prior more closely.
    """
    from scipy.special import chdtri

    problem, space = missed.problem, missed.problem.space
    starts = np.array([space.point_of(missed.values), searched])
    is_target, offsets = _kernel_errors(missed, starts[0])

    def corrected(points: Array) -> Array:
        return problem.residuals(points) + offsets

    def penalized(points: Array) -> Array:
        residuals = corrected(points)
        excess = np.maximum(np.abs(residuals[:, is_target]) - _PENALTY_FROM_SIGMAS, 0)
        return np.hstack([residuals, _PENALTY_WEIGHT * excess])

    points, costs = descend(penalized, space, starts, plan.penalized_steps)
    best = points[np.argmin(costs)]
    at_miss, at_best = cost(corrected(np.array([starts[0], best])))
    # A duration that ends on a flat plateau can jump with the least change, as of the simulator.
    nudges = np.diag(_SIMULATORS_DIFFER * space.extent)
    nearby = corrected(best + np.vstack([nudges, -nudges]))[:, is_target]
    if not (at_best < at_miss + chdtri(best.size, 1 - _CREDIBLE) and np.all(np.abs(nearby) <= 1)):
        return None
    found = minimize(problem, best, tolerance=np.inf)
    outcome = verify(problem, found.params.valuesdict(), _METHOD, missed.seed, found)
    if not outcome.success or (outcome.implausibilities and not missed.implausibilities):
        return None
    return outcome.noting(
        f"The best compromise between the data and the prior missed {listed(missed.missed)}, so "
        "the fit moved on to nearby values that match every target. They are a little less "
        "probable, and may lie at the edge of their intervals."
    )


def _kernel_errors(outcome: Outcome, point: Array) -> tuple[NDArray[np.bool_], Array]:
    """Return which residuals are those of targets, and by how much Myokit's lie above them."""
    problem, is_target, offsets = outcome.problem, list[bool](), list[float]()
    for (observation, beat), (row,) in zip(
        outcome.pairs, problem.misfits(point[None]), strict=True
    ):
        exact = [x / observation.sigmas[name] for name, x in observation.errors(beat).items()]
        is_target += [i < len(exact) for i in range(row.size)]
        offsets += [*(exact - row[: len(exact)]), *np.zeros(row.size - len(exact))]
    of_prior = 0, problem.prior_residuals(point[None]).size
    return np.pad(is_target, of_prior), np.pad(np.nan_to_num(offsets), of_prior)


def _stability_notes(outcome: Outcome) -> list[str]:
    """Name each rate at which a lone cell loses its beat if a parameter changes slightly."""
    cell, names, notes = outcome.problem.cell, list(outcome.values), []
    if cell.family.is_detailed:  # the note on its drift says whether its beat lasts
        return []
    changes = _SLIGHT_CHANGE * np.eye(len(names))
    nearby = list(outcome.values.values()) * (1 + np.vstack([changes, -changes]))
    for observation, beat in outcome.pairs:
        pacing, pulse = observation.experiment.pacing, observation.experiment.amplitude
        duty_cycle = beat.features.get("APD90", 0) / pacing.period
        if observation.experiment.is_entrained and duty_cycle > _LEAST_DUTY_CYCLE:
            fixed = {cell.amplitude: pulse}
            if simulate(cell, pacing, names, nearby, fixed=fixed, initial=beat.state).rhythms.any():
                notes.append(
                    f"At {observation.label}, the model is on the brink of alternans or block: a "
                    "change of 1 % in one parameter can end its regular beat."
                )
    return notes
