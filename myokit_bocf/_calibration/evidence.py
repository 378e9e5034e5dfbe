"""What a figure of a fitted model rests on: a target, other data, or only the prior.

All of it is read from the model's meta fields, so a saved ``.mmt`` is enough.
"""

import enum
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from .._errors import InputError
from .._features import REFRACTORY, VELOCITY
from .._models import USUAL_DIFFUSION, Cell
from .._reporting.text import listed
from .._simulation.pacing import same_rate

PRIOR = "from the prior"
_WARNING = (
    "A figure from the prior is not calibrated: no data of the fit bear on it. Fit several rates, "
    "an S1-S2 curve, an ERP or a CV to make it the patient's."
)

STEADY, PREMATURE, IN_SERIES = "steady", "premature", "one of a series"

# A model from before release 0.3.0 has its targets only in words, as in "S1 600 ms: APD90 at S2 400
# (ms) 205 +/- 4.1, fitted 204.2". Release 0.1.0 put the unit after the sigma.
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_IN_WORDS = re.compile(
    rf"(?:(?:S1 )?(?P<s1>{_NUMBER}) ms|(?P<pulses>[^:]+)): (?P<feature>\S+)(?: at (?P<at>\w+))?"
    rf"(?:.*?(?P<value>{_NUMBER}) \+/- (?P<sigma>{_NUMBER}).*, fitted (?P<found>{_NUMBER}|nan))?"
)


class Quantity(enum.Enum):
    """By the target that would have fitted it: its feature, and of which beats."""

    DURATION = "APD90", STEADY
    DURATION_CURVE = "APD90", PREMATURE
    CONDUCTION = VELOCITY, STEADY
    CONDUCTION_CURVE = VELOCITY, PREMATURE
    REFRACTORINESS = REFRACTORY, STEADY
    # These two are never targets.
    RATE_DEPENDENCE = "slopes and alternans", STEADY
    RECOVERY = "a lone cell's refractory period, or the period of a spiral", PREMATURE


_DURATIONS = ("APD", "waveform")
_TOLD_BY = {
    Quantity.DURATION: _DURATIONS,
    Quantity.DURATION_CURVE: _DURATIONS,
    Quantity.RATE_DEPENDENCE: _DURATIONS,
    Quantity.CONDUCTION: (VELOCITY,),
    Quantity.CONDUCTION_CURVE: (VELOCITY,),
    Quantity.REFRACTORINESS: (*_DURATIONS, REFRACTORY),
    Quantity.RECOVERY: (*_DURATIONS, REFRACTORY),
}


@dataclass(frozen=True)
class Target:
    """What was fitted, without its values. Each is a line of JSON in ``bocf_evidence``.

    `pacing` is the cycle length, or words for a recording under changing intervals.
    """

    pacing: float | str
    feature: str
    beats: str
    met: bool

    def is_at(self, s1: float | str) -> bool:
        pacing = self.pacing
        return not isinstance(pacing, str) and not isinstance(s1, str) and same_rate(pacing, s1)


def bases(
    cell: Cell, s1: float, figures: Mapping[str, Sequence[Quantity]], diffusion: float | None = None
) -> dict[str, str]:
    """Return what each figure rests on, when paced at `s1`. Empty for a model that we did not fit.

    A figure that follows from several quantities is only as good as the least of them.
    `diffusion` is that of the tissue, which need not be the model's own.
    """
    targets = _targets(cell.model.meta)
    if not targets:
        return {}
    free = set(re.findall(r"\w+", cell.model.meta.get("bocf_free", "")))
    free &= {*cell.family.recovery, *cell.family.excitability, *cell.family.channels}
    is_stretched = diffusion is not None and not math.isclose(diffusion, cell.diffusion)
    found = {}
    for name, quantities in figures.items():
        _, text = min(_basis(quantity, s1, targets, free) for quantity in quantities)
        if text != PRIOR and cell.changes:
            text += ", before the model was changed"
        if text != PRIOR and is_stretched and any(q.value[0] == VELOCITY for q in quantities):
            text += ", with another diffusion coefficient"
        found[name] = text
    return found


def has_own_diffusion(cell: Cell) -> bool:
    """Tell whether its diffusion coefficient was fitted or set, and is not just the default."""
    has_velocity = any(target.feature == VELOCITY for target in _targets(cell.model.meta))
    return has_velocity or cell.diffusion != USUAL_DIFFUSION


def warnings_on(texts: Iterable[str]) -> list[str]:
    """Return the sentence that goes with figures of which any comes from the prior."""
    return [_WARNING] if any(PRIOR in text for text in texts) else []


def _basis(quantity: Quantity, s1: float, targets: list[Target], free: set[str]) -> tuple[int, str]:
    """Return a rank, which rises with the trust that is due, and the words."""
    own = [t for t in targets if t.is_at(s1) and (t.feature, t.beats) == quantity.value]
    if not all(target.met for target in own):
        return 1, f"fitted at {_rates(own[:1])}, but missed"
    if own:
        return 3, f"fitted at {_rates(own[:1])}"
    if telling := _telling(quantity, s1, targets, free):
        return 2, f"predicted from data at {_rates(telling)}"
    return 0, PRIOR


def _telling(quantity: Quantity, s1: float, targets: list[Target], free: set[str]) -> list[Target]:
    """Return the targets from which a quantity is predicted, if they suffice for that."""
    targets = [target for target in targets if target.feature.startswith(_TOLD_BY[quantity])]
    if quantity is Quantity.CONDUCTION:  # any velocity sets the scale of all others
        return targets
    after_several_rests = any(
        t.beats != STEADY or t.feature == REFRACTORY or not t.is_at(targets[0].pacing)
        for t in targets
    )
    if after_several_rests and free:
        return targets
    return [t for t in targets if t.is_at(s1) and quantity is Quantity.DURATION]


def _rates(targets: list[Target]) -> str:
    pacings = dict.fromkeys(target.pacing for target in targets)
    steady = sorted((x for x in pacings if not isinstance(x, str)), reverse=True)
    rates = [f"S1 {listed([f'{s1:g}' for s1 in steady])} ms"] if steady else []
    return listed([*rates, *(x for x in pacings if isinstance(x, str))])


def _targets(meta: Mapping[str, str]) -> list[Target]:
    try:
        if "bocf_evidence" in meta:
            return [Target(**json.loads(line)) for line in meta["bocf_evidence"].splitlines()]
        lines = (_IN_WORDS.match(line.strip()) for line in meta.get("bocf_targets", "").split("\n"))
        return [_from_words(line, meta.get("bocf_success") == "true") for line in lines if line]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The model's record of its fit is damaged: {error}. Save it again, or delete its "
            "meta fields bocf_evidence and bocf_targets."
        ) from error


def _from_words(line: re.Match[str], success: bool) -> Target:
    found, value, sigma = (float(line[key] or "nan") for key in ("found", "value", "sigma"))
    return Target(
        line["pulses"] or float(line["s1"]),
        line["feature"],
        {None: STEADY, "S2": PREMATURE, "DI": PREMATURE}.get(line["at"], IN_SERIES),
        met=success or abs(found - value) <= sigma,
    )
