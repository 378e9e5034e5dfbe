"""One row of a table: from its cells to features, sigmas and a cycle length."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..._errors import InputError, positive
from ..._features import STANDARD
from ..._reporting.text import listed
from .columns import CYCLE_LENGTH, FREQUENCY, PEAK, Layout, is_feature
from .files import cell_at
from .values import is_blank, read_cell

_FASTEST = 20  # Hz


@dataclass(frozen=True, slots=True)
class Row:
    """One recording, in ms, mV and V/s. A row with a `problem` cannot be used."""

    line: int
    id: str
    carried: tuple[str, ...]
    features: dict[str, float] = field(default_factory=dict)
    sigmas: dict[str, float] = field(default_factory=dict)
    cycle_length: float | None = None
    notes: tuple[str, ...] = ()
    problem: str = ""


def check_length(cells: Sequence[str], headings: Sequence[str], layout: Layout) -> None:
    """Refuse a row whose values may have slipped into other columns."""
    named = max(index for index, heading in enumerate(headings) if heading) + 1
    counts = (
        f"The row has {len(cells)} cell{'s' * (len(cells) > 1)}, and the header {len(headings)}."
    )
    if len(cells) > len(headings) and any(cells[named:]):
        raise InputError(f"{counts} Put quotes around a value that contains the separator.")
    if len(cells) <= max(column.index for column in layout.columns):
        raise InputError(f"{counts} Keep the separator of each blank, and close any quote.")


def with_values(row: Row, cells: Sequence[str], layout: Layout, decimal: str | None) -> Row:
    values, spreads, notes = {}, {}, []
    for column in layout.columns:
        text = cell_at(cells, column.index)
        if is_blank(text):
            if text and not column.spread:
                notes.append(f"{column.heading} is {text!r}, so it counts as not measured.")
            continue
        value, spread = read_cell(text, column, decimal)
        if column.spread:
            spread = value
        else:
            values[column.quantity] = value
        if spread is not None and spread < 0:
            raise InputError(f"{column.heading} is {text}, but a deviation cannot be negative.")
        if spread is not None:
            spreads[column.quantity] = spread
    if PEAK in values and "APA" not in values:
        if "RMP" in values:
            values["APA"] = round(values[PEAK] - values["RMP"], 10)
        else:
            notes.append("The peak is not used, because without RMP it gives no APA.")
    if FREQUENCY in values:
        values[CYCLE_LENGTH] = _period(values[FREQUENCY])
    features = {name: value for name, value in values.items() if is_feature(name)}
    if not features:
        raise InputError(f"The row has no features. Give at least one of {', '.join(STANDARD)}.")
    if zero := [name for name in features if spreads.get(name) == 0]:
        notes.append(f"The deviation of {listed(zero)} is zero, so the default sigma is used.")
    return replace(
        row,
        features=features,
        sigmas={name: spreads[name] for name in features if spreads.get(name)},
        cycle_length=values.get(CYCLE_LENGTH),
        notes=tuple(notes),
    )


def _period(hertz: float) -> float:
    if hertz > _FASTEST:
        raise InputError(
            f"The pacing frequency is {hertz:g} Hz, which no heart follows. If that is in beats a "
            "minute, head the column 'Rate (bpm)'."
        )
    return 1000 / positive("The pacing frequency", hertz)
