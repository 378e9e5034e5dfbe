"""One row of results: from a line's cells to features, sigmas and a cycle length."""

import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, field, replace

from ..._errors import InputError, positive
from ..._reporting.text import listed
from .header_columns import TableColumn
from .labels import FASTEST, split_rate
from .lines import Line
from .series import Series
from .values import is_blank, is_number, read_cell
from .vocabulary import AXES, CYCLE_LENGTH, FREQUENCY, PEAK, RATES, is_feature

SAME_RATE = 0.02  # 333 ms is 3 Hz, and so is 330


@dataclass(frozen=True, slots=True)
class Row:
    """One recording, in ms, mV, V/s and mm. A row with a `problem` cannot be used.

    Rows of one `subject` are of one cell or patient, and their `condition` is all but the rate
    that tells them apart. `id` is the subject, with the condition if one line holds several.
    """

    line: int
    id: str
    carried: tuple[str, ...]
    features: dict[str, float] = field(default_factory=dict)
    sigmas: dict[str, float] = field(default_factory=dict)
    cycle_length: float | None = None
    notes: tuple[str, ...] = ()
    problem: str = ""
    subject: str = ""
    condition: str = ""
    position: tuple[float | None, ...] = ()

    def noting(self, *notes: str) -> "Row":
        return replace(self, notes=(*self.notes, *notes))


def is_same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=SAME_RATE)


def check_length(line: Line, width: int, last_used: int, last_headed: int) -> None:
    """Refuse a line of a text file whose values may have slipped into other columns."""
    count = len(line.cells)
    if count > width and any(line.cells[last_headed + 1 :]):
        remedy = "Put quotes around a value that contains the separator."
    elif count <= last_used:
        remedy = "Keep the separator of each blank, and close any quote."
    else:
        return
    cells = "1 cell" if count == 1 else f"{count} cells"
    raise InputError(f"The row has {cells}, and the header {width}. {remedy}")


def with_values(row: Row, line: Line, series: Series, decimal: str | None) -> Row:
    readings, spreads, notes = _read_cells(line, series, decimal)
    values = {quantity: statistics.fmean(found) for quantity, found in readings.items()}
    if repeated := [name for name in readings if len(readings[name]) > 1 and is_feature(name)]:
        spreads = {name: statistics.stdev(readings[name]) for name in repeated} | spreads
        notes.append(
            f"For {listed(repeated)}, the replicates' mean is fitted, and their SD is sigma."
        )
    if PEAK in values and "APA" not in values:
        if "RMP" in values:
            values["APA"] = round(values[PEAK] - values["RMP"], 10)
        else:
            notes.append("The peak is not used, because without RMP it gives no APA.")
    features = {name: value for name, value in values.items() if is_feature(name)}
    if not features:
        return row
    if zero := [name for name in features if spreads.get(name) == 0]:
        notes.append(f"The deviation of {listed(zero)} is zero, so the default sigma is used.")
    period, hertz = values.get(CYCLE_LENGTH), values.get(FREQUENCY)
    if period and hertz and not is_same_rate(period, 1000 / hertz):
        notes.append(f"The cycle length of {period:g} ms is used, not the rate of {hertz:.3g} Hz.")
    return replace(
        row,
        features=features,
        sigmas={name: spreads[name] for name in features if spreads.get(name)},
        cycle_length=_cycle_length(values, series),
        position=tuple(map(values.get, AXES)) if values.keys() & AXES else (),
        notes=tuple(notes),
    )


def _read_cells(
    line: Line, series: Series, decimal: str | None
) -> tuple[dict[str, list[float]], dict[str, float], list[str]]:
    """Return each quantity's values and its deviation, and notes on the cells."""
    values: dict[str, list[float]] = defaultdict(list)
    spreads, notes = {}, []
    for column in series.columns:
        text, meaning = line[column.index], column.meaning
        _check_not_covered(line, column)
        if is_blank(text):
            if text and not meaning.spread:
                notes.append(f"{column.name} is {text!r}, so it counts as not measured.")
            continue
        if meaning.quantity == FREQUENCY and CYCLE_LENGTH in values and not is_number(text):
            continue
        if meaning.quantity in RATES and (period := _whole_rate(text)):
            values[CYCLE_LENGTH].append(period)
            continue
        try:
            value, spread, aside = read_cell(text, meaning, decimal)
        except InputError as error:
            raise InputError(f"{column.name} is {error}") from None
        if aside:
            notes.append(
                f"The brackets in {column.name} are not used: they may hold n or a spread."
            )
        if meaning.spread:
            spread = value
        else:
            values[meaning.quantity].append(value)
        if spread is not None and spread < 0:
            raise InputError(f"{column.name} is {text}, but a deviation cannot be negative.")
        if spread is not None:
            spreads[meaning.quantity] = spread
    return values, spreads, notes


def _check_not_covered(line: Line, column: TableColumn) -> None:
    if column.index in line.merged:
        text = line.shown(column.index)
        if not is_blank(text):
            raise InputError(
                f"{column.name} is merged with the cell to its left, {text[:40]!r}. Unmerge them, "
                "and give it a value of its own or leave it blank."
            )


def _whole_rate(text: str) -> float | None:
    """Return the cycle length of a cell such as "2 Hz" or "BCL 500", whatever its heading."""
    if not any(map(str.isalpha, text)):
        return None
    period, rest = split_rate(text[:80], bare_times=True)
    return None if rest.strip() else period


def _cycle_length(values: dict[str, float], series: Series) -> float | None:
    period = values.get(CYCLE_LENGTH)
    if period is None and FREQUENCY in values:
        period = _period(values[FREQUENCY])
    if period and series.cycle_length and not is_same_rate(period, series.cycle_length):
        raise InputError(
            f"The row gives a cycle length of {period:g} ms, and the heading of its features "
            f"{series.cycle_length:g} ms. Correct one of them."
        )
    return series.cycle_length if period is None else period


def _period(hertz: float) -> float:
    if hertz > FASTEST:
        raise InputError(
            f"The pacing frequency is {hertz:g} Hz, which no heart follows. If that is in beats a "
            "minute, head the column 'Rate (bpm)'."
        )
    return 1000 / positive("The pacing frequency", hertz)
