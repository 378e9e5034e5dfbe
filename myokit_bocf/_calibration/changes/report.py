"""The part of a report that says what changed from the baseline."""

from collections.abc import Mapping

from ..._features import decimals
from ..._reporting.document import Block, Bullets, Heading, Picture, Table
from ..._reporting.text import fixed, listed
from ..outcome import Outcome
from .change import CURRENTS, LEVEL, Change
from .estimate import changes

LIMITS = (
    "A beat shows only the balance of the slow currents, so it cannot tell more calcium current "
    "from less IKur or IKr. Less calcium current shortens the plateau time, less IKur or IKr "
    "lengthens it, and less IK1 lowers the late net flow and raises the rest."
)
_NOTABLE = 0.05  # the least relative change in a parameter that is listed


def with_changes(blocks: list[Block], outcome: Outcome) -> list[Block]:
    """Return a fit's report, with any changes from a baseline after the figure of both beats."""
    if outcome.baseline is None or not (found := changes(outcome)):
        return blocks
    at = 1 + next(i for i, block in enumerate(blocks) if isinstance(block, Picture))
    header = ["Quantity", "Before", "After", "Change", f"{100 * LEVEL:g} % interval", ""]
    section: list[Block] = [
        Heading("What changed"),
        summary(found),
        Table(header, [_row(name, change) for name, change in found.items()]),
        Bullets(_remarks(outcome.baseline, outcome, found)),
    ]
    return [*blocks[:at], *section, *blocks[at:]]


def summary(found: Mapping[str, Change]) -> str:
    def word(change: Change) -> str:
        return "rose" if change.interval[0] > 0 else "fell"

    changed = {name: change for name, change in found.items() if change.changed}
    features = [f"{name} {word(x)}" for name, x in changed.items() if name not in CURRENTS]
    currents = [
        f"the {CURRENTS[name].name} {word(x)} ({name} current)"
        for name, x in changed.items()
        if name in CURRENTS
    ]
    if not changed:
        return "Nothing changed by more than the noise of the two measurements."
    parts = "; ".join(listed(part) for part in (features, currents) if part)
    return f"Beyond the noise of the two measurements, {parts}."


def _row(name: str, change: Change) -> list[str]:
    label, places = name, decimals(name)
    differences = [change.after - change.before, *change.interval]
    value, low, high = (fixed(x, places, signed=True) for x in differences)
    if name in CURRENTS:
        label, places = CURRENTS[name].name, 3 if change.before < 1 else 1
        value, low, high = (fixed(100 * x / change.before, 0, signed=True) for x in differences)
        value, high = f"{value} %", f"{high} %"
    marks = filter(
        None, ["CHANGED" if change.changed else "", "" if change.measured else "inferred"]
    )
    both = [fixed(x, places) for x in (change.before, change.after)]
    return [f"{label} ({change.unit})", *both, value, f"{low} to {high}", ", ".join(marks)]


def _remarks(before: Outcome, after: Outcome, found: Mapping[str, Change]) -> list[str]:
    remarks = [
        "Before and after are the two models. The intervals allow for the noise of both "
        "measurements and hold all together, so noise alone marks a change in one pair in twenty."
    ]
    if not all(change.measured for change in found.values()):
        remarks.append(
            "What is inferred was not measured both times, and rests on the other features and "
            "the prior."
        )
    if fast := found.get("fast inward"):
        if not fast.measured:
            remarks.append(
                "Without dVdtmax, sodium block shows only as a lower peak. Measure it both times."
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
            f"The fit moved {listed(moved)}. Other parameters could give the same beat, so read "
            "the change from the table."
        )
    return remarks
