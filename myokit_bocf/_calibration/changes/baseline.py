"""Whether a fit can serve as a baseline, and how new data compare with its own."""

import math

import myokit

from ..._errors import InputError
from ..._features import VELOCITY, default_sigma, kind_of
from ..._models import DIFFUSION, ModelLike, load_cell
from ..._models.cell import PACING_TIME_FIELD
from ..._models.loader import load_to_fit
from ..._priors.change import THRESHOLD
from ..._reporting.text import listed
from ..._simulation.pacing import same_rate
from ..observations.observation import Observation
from ..outcome import POSSIBLE_BEAT, Outcome
from ..problem import Problem

_FAR_MISS = 3  # sigmas: a baseline that missed by less can serve, with a note
_NEGLIGIBLE, _BEYOND_NOISE = 0.1, 2.5  # sigmas; noise exceeds the latter once in eighty times


class UnfitBaselineError(InputError):
    """The new data could be fitted, but not from this baseline."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


def baseline_model(baseline: Outcome, model: ModelLike, pacing_time: float | None) -> myokit.Model:
    """Return the baseline's fitted model, once sure that it can serve, and that `model` is its."""
    if POSSIBLE_BEAT in baseline.missed or max(baseline.deviations) > _FAR_MISS:
        raise UnfitBaselineError(
            f"The baseline missed {listed(baseline.missed)} by far, and its error would be taken "
            "for a change.",
            "Fit it again as its report advises, or fit the two apart.",
        )
    cell = baseline.problem.cell
    if model is not None:
        given = (load_to_fit if cell.family.channels else load_cell)(model)
        own = {*baseline.values, *baseline.problem.fixed, cell.amplitude, THRESHOLD, DIFFUSION}
        causes = [] if given.equations_key == cell.equations_key else ["equations"]
        causes += [n for n, x in cell.constants.items() if given.constants.get(n) != x]
        if cause := next((name for name in causes if name not in own), None):
            raise InputError(
                f"The baseline is from another model: its {cell.model.name()} and the "
                f"{given.model.name()} given here differ in their {cause}. Leave out `model`, to "
                "go on with the baseline's."
            )
        if pacing_time is None and PACING_TIME_FIELD in given.model.meta:
            pacing_time = given.pacing_time
    if cell.paced_for(pacing_time).pacing_time != cell.pacing_time:
        raise InputError(
            f"The baseline was paced for {cell.pacing_time:g} ms, and with another pacing time its "
            "drift would be taken for a change. Leave that out."
        )
    return cell.build(baseline.values)


def caveats(baseline: Outcome, problem: Problem) -> list[str]:
    """Return what may be mistaken for a change, and refuse what cannot be told from one."""
    if has_velocity(problem) and baseline.diffusion is None:
        raise UnfitBaselineError(
            "The baseline has no CV, so a change in that cannot be told from the diffusion "
            "coefficient.",
            "Give the baseline a CV, leave it out here, or fit the two apart.",
        )
    found = []
    if not baseline.success:
        found.append(
            f"The baseline missed {listed(baseline.missed)} by up to {_FAR_MISS} sigmas, so part "
            "of the difference between the two models is its error."
        )
    unlike = [o.label for o in problem.observations if counterpart(baseline, o) is None]
    is_one_beat = len(problem.observations) == 1
    if unlike and is_one_beat and compared_with(baseline, problem, 0) is not None:
        found.append(
            f"The baseline has a cycle length of {baseline.problem.observations[0].label} and not "
            f"{unlike[0]}, so the changes include the effect of the rate."
        )
    elif unlike:
        found.append(
            f"The baseline has no such data at {listed(unlike)}, so changes count from what its "
            "model predicts there. An error in that prediction passes for a change."
        )
    return found


def has_velocity(problem: Problem) -> bool:
    return any(kind_of(name) == VELOCITY for o in problem.observations for name in o.targets)


def counterpart(baseline: Outcome, observation: Observation) -> int | None:
    """Return the index of the baseline's data from the same experiment, if it has any."""
    now, earlier = observation.experiment, baseline.problem.observations
    alike = [
        index
        for index, other in enumerate(earlier)
        if type(other.experiment) is type(now)
        and same_rate(other.experiment.pacing.period, now.pacing.period)
    ]
    return max(
        alike, key=lambda i: len(earlier[i].measured.keys() & observation.measured), default=None
    )


def compared_with(baseline: Outcome, problem: Problem, index: int) -> int | None:
    """As `counterpart`, but one beat is compared with one at any rate: a drug may change that."""
    observations = (*baseline.problem.observations, *problem.observations)
    if len(observations) == 2 and len({type(o.experiment) for o in observations}) == 1:
        return 0
    return counterpart(baseline, problem.observations[index])


def sigma_of(observation: Observation, name: str) -> float:
    """Return the noise of a measured value, fitted or not. It is zero for a derived one."""
    return observation.sigmas.get(name) or default_sigma(name, observation.measured[name])


def is_repeated(baseline: Outcome, problem: Problem) -> bool:
    """Tell data that are the baseline's again."""
    for after in problem.observations:
        if (index := counterpart(baseline, after)) is None:
            return False
        before = baseline.problem.observations[index]
        names = [name for name in after.measured if sigma_of(after, name)]
        if not all(abs(_shift(before, after, name)) < _NEGLIGIBLE for name in names):
            return False
    return True


def upstroke_changed(baseline: Outcome, problem: Problem) -> bool:
    """Tell whether the peak or dVdtmax moved beyond noise: either one, or the two together."""
    for after in problem.observations:
        before = baseline.problem.observations[counterpart(baseline, after) or 0]
        # Where the rest moves and the peak stays, the amplitude says nothing of sodium.
        peak = ["APA", "RMP"] if "RMP" in before.measured.keys() & after.measured else ["APA"]
        shifts = [_shift(before, after, *names) for names in (peak, ["dVdtmax"])]
        if known := list(filter(math.isfinite, shifts)):
            together = sum(known) / math.sqrt(len(known))
            if max(map(abs, [*known, together])) > _BEYOND_NOISE:
                return True
    return False


def _shift(before: Observation, after: Observation, *names: str) -> float:
    """Return the change in a sum of features, in sigmas of that change. NaN if one is lacking."""
    if not (before.measured.keys() & after.measured).issuperset(names):
        return math.nan
    change = sum(after.measured[name] - before.measured[name] for name in names)
    return change / math.hypot(*(sigma_of(o, name) for o in (before, after) for name in names))
