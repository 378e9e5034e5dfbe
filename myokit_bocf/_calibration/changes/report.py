"""The part of a report that says what changed from the baseline."""

from collections.abc import Mapping

from ..._features import decimals
from ..._reporting.document import Block, Bullets, Heading, Picture, Table
from ..._reporting.text import fixed, listed
from ..outcome import Outcome
from ..uncertainty.currents import FAST, LIMITS, QUANTITIES
from .estimate import LEVEL, Change, changes

_NOTABLE = 0.05  # the least relative change in a parameter that is listed


def with_changes(blocks: list[Block], outcome: Outcome) -> list[Block]:
    """Return a fit's report, with any changes from a baseline after the figure of both beats."""
    if outcome.baseline is None or not (found := changes(outcome)):
        return blocks
    at = 1 + next(i for i, block in enumerate(blocks) if isinstance(block, Picture))
    header = ["Quantity", "Before", "After", "Change", f"{100 * LEVEL:g} % interval", ""]
    section: list[Block] = [
        Heading("What changed"),
        _summary(found, matched=outcome.success and outcome.baseline.success),
        Table(header, [_row(name, change) for name, change in found.items()]),
        Bullets(_remarks(outcome.baseline, outcome, found)),
    ]
    return [*blocks[:at], *section, *blocks[at:]]


def _summary(found: Mapping[str, Change], *, matched: bool) -> str:
    """Say what was measured to change, what was only inferred to, and which current did."""
    if not any(change.changed for change in found.values()):
        return "Nothing changed by more than the noise of the two measurements."
    features = [change for key, change in found.items() if key != FAST and change.changed]
    measured = [f"{x.quantity} {_direction(x)}" for x in features if x.measured]
    inferred = [f"{x.quantity} {_direction(x)}" for x in features if not x.measured]
    sentences = [
        f"Beyond the noise of the two measurements, {listed(measured)}."
        if measured
        else "No measured feature changed by more than the noise of the two measurements."
    ]
    if inferred:
        sentences.append(f"In the models, though not measured both times, {listed(inferred)}.")
    # Only the upstroke is the work of one current, and the models must reproduce it.
    fast = _direction(found.get(FAST))
    if matched and fast and found[FAST].measured and fast == _direction(found.get("dVdtmax")):
        sentences.append(f"The upstroke shows that the fast inward current {fast}.")
    else:
        sentences.append("These data do not single out a current as the cause.")
    return " ".join(sentences)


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
    if moved:
        remarks.append(
            f"The fit moved {listed(moved)}. Other parameters could give the same beat, so these "
            "do not say which current changed."
        )
    return remarks
