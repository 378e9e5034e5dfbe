"""The part of a report that says what changed from the baseline."""

from collections.abc import Mapping

from ..._features import decimals
from ..._reporting.document import Block, Bullets, Heading, Table
from ..._reporting.text import fixed, listed
from ..outcome import NAMED, NOTHING, SEVERAL, Cause, Outcome
from ..uncertainty.currents import FAST, LIMITS, QUANTITIES
from .channels import named_channel
from .estimate import LEVEL, Change

_LEAST_LISTED = 0.01  # the probability of a cause
_NOTABLE = 0.05  # the least relative change in a parameter that is listed


def change_report(outcome: Outcome, found: Mapping[str, Change]) -> tuple[list[Block], list[Block]]:
    """Return what a report's answer says of the changes from a baseline, and their sections."""
    if outcome.baseline is None or not found:
        return [], []
    found = {name: change for name, change in found.items() if name not in outcome.causes}
    header = ["Quantity", "Before", "After", "Change", f"{100 * LEVEL:g} % interval", ""]
    return [f"{_summary(found)} {_cause(outcome, found)}".strip()], [
        Heading("What changed"),
        Table(header, [_row(name, change) for name, change in found.items()]),
        Bullets(_remarks(outcome.baseline, outcome, found)),
        *_explanations(outcome),
    ]


def _summary(found: Mapping[str, Change]) -> str:
    """Say what was measured to change, and what was only inferred to."""
    if not any(change.changed for change in found.values()):
        return "Nothing changed by more than the noise of the two measurements."
    features = {key: change for key, change in found.items() if key != FAST and change.changed}
    measured = [_in_words(key, x) for key, x in features.items() if x.measured]
    inferred = [_in_words(key, x) for key, x in features.items() if not x.measured]
    if inferred and not any(change.measured for change in found.values()):
        return (
            f"Compared with what the baseline's model predicts, {listed(inferred)}. That rests on "
            "the model, since no feature was measured in the same way both times."
        )
    sentences = []
    if measured:
        sentences.append(f"Beyond the noise of the two measurements, {listed(measured)}.")
    if inferred:
        sentences.append(f"In the models, though not measured both times, {listed(inferred)}.")
    if not measured:
        sentences.append("No feature that was measured both times changed beyond their noise.")
    return " ".join(sentences)


def _in_words(name: str, change: Change) -> str:
    size = abs(change.after - change.before)
    by = f"{fixed(size, decimals(name))} {change.unit}"
    if name in QUANTITIES:
        by = f"{fixed(100 * size / change.before, 0)} %"
    return f"{change.quantity} {_direction(change)} by {by}"


def _cause(outcome: Outcome, found: Mapping[str, Change]) -> str:
    """Say which current changed, if the data tell."""
    if outcome.success and (channel := named_channel(outcome.causes)):
        cause = outcome.causes[channel]
        return f"The data single out {channel}, which changed by a factor of {_factor(cause)}."
    if not any(change.changed for change in found.values()):
        return ""
    # In BOCF, only the upstroke is the work of one current, and the models must reproduce it.
    matched = outcome.success and outcome.baseline and outcome.baseline.success
    fast = _direction(found.get(FAST))
    if matched and fast and found[FAST].measured and fast == _direction(found.get("dVdtmax")):
        return f"The upstroke shows that the fast inward current {fast}."
    return "These data do not single out a current as the cause."


def _explanations(outcome: Outcome) -> list[Block]:
    rows = [
        [
            name,
            fixed(100 * cause.probability, 0),
            "" if name in (NOTHING, SEVERAL) else _factor(cause),
        ]
        for name, cause in outcome.causes.items()
        if cause.probability >= _LEAST_LISTED
    ]
    if not rows:
        return []
    return [
        Heading("Which channel changed?"),
        Table(["Change in", "Probability (%)", "By a factor of (95 % interval)"], rows),
        "Each explanation is weighed over cells that all match the baseline. A channel is named "
        f"from {100 * NAMED:.0f} %. A change in a channel's kinetics is not among them.",
    ]


def _factor(cause: Cause) -> str:
    return f"{cause.factor:.2f} ({cause.low:.2f} to {cause.high:.2f})"


def _direction(change: Change | None) -> str:
    if change is None or not change.changed:
        return ""
    return "rose" if change.interval[0] > 0 else "fell"


def _row(name: str, change: Change) -> list[str]:
    places = decimals(name)
    differences = [change.after - change.before, *change.interval]
    value, low, high = (fixed(x, places, signed=True) for x in differences)
    if name in QUANTITIES:
        places = 3 if change.before < 1 else 1
        value, low, high = (fixed(100 * x / change.before, 0, signed=True) for x in differences)
        value, high = f"{value} %", f"{high} %"
    marks = filter(
        None, ["CHANGED" if change.changed else "", "" if change.measured else "inferred"]
    )
    both = [fixed(x, places) for x in (change.before, change.after)]
    return [
        f"{change.quantity} ({change.unit})",
        *both,
        value,
        f"{low} to {high}",
        ", ".join(marks),
    ]


def _remarks(before: Outcome, after: Outcome, found: Mapping[str, Change]) -> list[str]:
    remarks = [
        "Before and after are the two models. The intervals allow for the noise of both "
        "measurements and hold all together, so noise alone marks a change in one pair in twenty."
    ]
    if not all(change.measured for change in found.values()):
        remarks.append(
            "What is inferred was not measured both times, or is not followed by both models. It "
            "rests on the other features and the prior."
        )
    if fast := found.get(FAST):
        if not fast.measured:
            remarks.append(
                "The fit puts a change in the beat's peak down to the fast inward current, "
                "whatever its cause. To single out that current, both fits need dVdtmax as a "
                "target."
            )
        remarks.append(LIMITS)
    old, new = ({**x.problem.cell.constants, **x.values} for x in (before, after))
    moved = [
        f"{name} {100 * (new[name] / value - 1):+.0f} %"
        for name, value in old.items()
        if abs(new[name] - value) > _NOTABLE * abs(value) > 0
    ]
    if moved and not named_channel(after.causes):
        remarks.append(
            f"The fit moved {listed(moved)}. Other parameters could give the same beat, so these "
            "do not say which current changed."
        )
    return remarks
