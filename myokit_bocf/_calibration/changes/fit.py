"""Fit a cell again from its baseline, changing as little as explains the new data.

The prior on changes is sparse in the fast current: that stays as it is, and with it the conduction
velocity, unless the upstroke has changed by more than the noise of the two measurements.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import myokit

from ..._errors import whole
from ..._models import DIFFUSION, Cell
from ..._priors.change import THRESHOLD, ChangePrior, threshold_parameter
from ..._priors.prior import FlatPrior
from ..._priors.space import Space
from ..._reporting.progress import counting
from ..fit import fit
from ..observations.observation import Observation
from ..options import Options
from ..outcome import Outcome, verify
from ..problem import Problem, build_problem
from .baseline import caveats, has_velocity, is_repeated, upstroke_changed
from .channels import causes, named_channel

_METHOD = "changed from those of a baseline, as little as explains the data"


def fit_from_baseline(
    baseline: Outcome,
    protocol: myokit.Protocol | Sequence[myokit.Protocol],
    data: Any,
    options: Options,
    sigma: Any,
    seed: int,
) -> Outcome:
    """`options` must have the model that `baseline_model` gives."""
    options = replace(options, keeps_model=True)
    problem = _like_baseline(build_problem(protocol, data, options, sigma), baseline, options)
    constants, earlier = problem.cell.constants, replace(baseline, baseline=None)
    with counting("Weighing each channel"):
        explained = causes(baseline, problem) if problem.cell.family.channels else {}
    if is_repeated(baseline, problem):  # a fit would only chase what the baseline left unmet
        same = verify(problem, constants, _METHOD, whole("The seed", seed))
        if same.success:
            by_lmfit = baseline.minimizer_result if same.values == baseline.values else None
            return replace(same, minimizer_result=by_lmfit, baseline=earlier, causes=explained)

    start, channel = dict(constants), named_channel(explained)
    if channel:
        start[channel] *= explained[channel].factor

    def fitted(*, fast: bool) -> Outcome:
        prior = change_prior(problem, start, fast=fast, is_explained=bool(channel))
        return fit(replace(problem, prior=prior), seed, start)

    fast = bool(explained) or has_velocity(problem) or upstroke_changed(baseline, problem)
    found = fitted(fast=fast)
    if not (found.success or fast):
        found = min(found, fitted(fast=True), key=lambda x: (not x.success, x.chi_square))
    return replace(_as_ordinary(found, problem), method=_METHOD, baseline=earlier, causes=explained)


def change_prior(
    problem: Problem, constants: Mapping[str, float], *, fast: bool, is_explained: bool = False
) -> ChangePrior:
    """Return the prior about a baseline's `constants`.

    The coupling between cells stays, and so does recovery unless the data tell it.
    """
    untold = () if problem.tells_recovery else problem.cell.family.recovery
    kept = {DIFFUSION} if isinstance(problem.prior, FlatPrior) else {DIFFUSION, *untold}
    parameters = problem.space.without(kept).parameters
    is_held = THRESHOLD in problem.fixed or isinstance(problem.prior, FlatPrior)
    if THRESHOLD in constants.keys() - problem.space.names and not is_held:
        parameters += (threshold_parameter(constants),)
    return ChangePrior.about(
        Space(parameters), constants, fast_changes=fast, is_explained=is_explained
    )


def _as_ordinary(found: Outcome, problem: Problem) -> Outcome:
    """Give a fit its ordinary prior, under which the baseline's guesses don't pass for data."""
    known = {**problem.cell.constants, **found.values}
    values = {name: known[name] for name in problem.space.names}
    moved = {name: value for name, value in found.values.items() if name not in values}
    problem = replace(
        found.problem,
        cell=Cell(problem.cell.build(moved)) if moved else problem.cell,
        prior=problem.prior.widened_for(problem.space.point_of(values)),
    )
    if found.minimizer_result:
        for name in values.keys() - found.values.keys():
            found.minimizer_result.params.add(name, values[name], vary=False)
    return replace(found, problem=problem, values=values)


def _like_baseline(problem: Problem, baseline: Outcome, options: Options) -> Problem:
    """Give the problem the baseline's parameters and stimulus, unless the options say otherwise."""
    earlier = baseline.problem
    problem = replace(problem, notes=(*problem.notes, *caveats(baseline, problem)))
    tells_more = not {*earlier.space.names, *earlier.fixed}.issuperset(problem.space.names)
    has_options = options.free or options.fixed or options.bounds or options.chose_prior
    if not has_options and (isinstance(earlier.prior, FlatPrior) or not tells_more):
        problem = replace(problem, prior=earlier.prior, fixed=earlier.fixed)
    if options.amplitude is not None:
        return problem
    observations = tuple(_stimulated_as_before(o, earlier) for o in problem.observations)
    point = problem.space.point_of(problem.cell.constants)
    return replace(problem, observations=observations).stimulated_for(point)


def _stimulated_as_before(observation: Observation, earlier: Problem) -> Observation:
    now = observation.experiment
    for before in (o.experiment for o in earlier.observations):
        if before.pulse == now.pulse:
            same = replace(now, amplitude=before.amplitude, times_threshold=before.times_threshold)
            return replace(observation, experiment=same)
    return observation
