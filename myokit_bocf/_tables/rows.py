"""From a line of a block to its rows: one for each rate and condition that it holds."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from .._errors import InputError, positive
from .._features import STANDARD
from .._reporting.text import listed
from . import vocabulary as known
from .body import Section, StatedRate
from .headings import IGNORE, parse
from .labels import FASTEST, is_derived, pacing_in, says_no_more
from .layout import Series, TableLayout
from .lines import Line, looks_merged, quoted
from .values import is_blank, is_number, may_mean_missing, read_cell
from .vocabulary import (
    AXES,
    COUPLING,
    CYCLE_LENGTH,
    DIASTOLIC,
    FREQUENCY,
    INTERVALS,
    PEAK,
    RATES,
    is_duration,
    is_feature,
    words,
)

_SAME_RATE = 0.02  # 333 ms is 3 Hz, and so is 330
_OF_NOTES = re.compile(r"(?i)note|comment|remark")  # whose "lost at 3 Hz" is not the pacing
_OF_PROTOCOL = re.compile(r"(?i)protocol|pacing|condition|stim|beat")
# What a study writes for the S2 of a steady row, and for the beat that an S2 did not give
_STEADY = re.compile(r"(?i)steady.*|s1|none")
_NO_BEAT = re.compile(
    r"(?i)block(?:ed)?|no[ _-]?capture|n\.?c\.?|loc|refractory|erp|no (?:beat|ap)"
)


@dataclass(frozen=True, slots=True)
class Row:
    """One recording, in ms, mV, V/s and mm. A row with a `problem` cannot be used.

    Rows of one `subject` are of one cell or patient, and their `condition` is all but the rate
    that tells them apart. `id` is the subject, with the condition if one line holds several.
    `patient` is the subject too, unless the table names both patients and their cells.
    A premature beat has an `interval`: from the last S1 pulse, or if `diastolic`, from its APD90.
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
    patient: str = ""
    interval: float | None = None
    diastolic: bool = False

    def noting(self, *notes: str) -> "Row":
        return replace(self, notes=(*self.notes, *notes))


class LineReader:
    """`default` is the cycle length for rows that have none. `lines` must be read in order."""

    def __init__(
        self, layout: TableLayout, lines: Sequence[Line], decimal: str | None, default: float | None
    ) -> None:
        self._layout, self._decimal, self._default = layout, decimal, default
        self._has_conditions = len({series.condition for series in layout.series}) > 1
        self._last_used = max((column.index for column in layout.used), default=0)
        self._last_headed = max([self._last_used, *(c.index for c in layout.filled if c.is_headed)])
        others = [c for c in layout.filled if not c.meaning.quantity and c.meaning.role != IGNORE]
        self._texts = [
            c for c in others if c.index in layout.ids or not known.OTHER_RATES & {*words(c.name)}
        ]
        self._protocols = {c.index for c in others if _OF_PROTOCOL.search(c.name)}
        self._has_intervals = any(column.meaning.quantity in INTERVALS for column in layout.used)
        rates = [column for column in layout.used if column.meaning.quantity in RATES]
        self._merged = [
            c.index for c in rates + others if looks_merged([x[c.index] for x in lines])
        ]
        self._rates_look_merged = any(column.index in self._merged for column in rates)
        self._above: tuple[float, bool] | None = None  # a cycle length, and if it looks merged

    def rows(self, line: Line, section: Section, blank: Row) -> Iterator[Row]:
        """Yield a row for each series that has values, and a refused one if none has."""
        first, *others = self._layout.series
        filled = [series for series in others if self._has_values(line, series)]
        # A plain baseline has a row on every line, as it would without the other conditions.
        is_baseline = not first.condition and all(series.condition for series in filled)
        if not filled or is_baseline or self._has_values(line, first):
            filled.insert(0, first)
        for series in filled:
            row = blank
            if series.condition:
                name = f"{row.id}-{series.condition}" if self._has_conditions else row.id
                row = replace(row, id=name, condition=f"{row.condition} {series.condition}".strip())
            try:
                self._check(line, section, row.subject)
                row = _with_values(row, line, series, self._decimal)
                row = self._with_rate(self._with_stopped_columns(row, line), line, section)
            except InputError as error:
                yield replace(row, problem=str(error))
                continue
            yield row

    def _has_values(self, line: Line, series: Series) -> bool:
        own = {c.index for c in series.columns if c.meaning.quantity not in (*RATES, *INTERVALS)}
        return any(i in line.merged or not is_blank(line[i]) for i in own - self._layout.shared)

    def _check(self, line: Line, section: Section, name: str) -> None:
        if section.problem:
            raise InputError(section.problem)
        if not self._layout.ragged:
            self._check_length(line)
        if name[:3].upper() in ("APD", "RMP", "APA") and parse(name).is_plain_feature:
            raise InputError(
                f"The row is named {name!r}, as if its features ran down the side, but those "
                "above it run along the top. Put the two tables in separate files."
            )
        for index in self._protocols:
            if known.PREMATURE.search(line[index]) and not self._has_intervals:
                raise InputError(
                    f"Its protocol is {line[index]!r}, and a premature beat needs its interval. "
                    "Give that in a column headed 'S2' or 'DI'."
                )

    def _check_length(self, line: Line) -> None:
        """Refuse a line of a text file whose values may have slipped into other columns."""
        count, width = len(line.cells), len(self._layout.columns)
        if count > width and any(line.cells[self._last_headed + 1 :]):
            remedy = "Put quotes around a value that contains the separator."
        elif count <= self._last_used:
            remedy = "Keep the separator of each blank, and close any quote."
        else:
            return
        cells = "1 cell" if count == 1 else f"{count} cells"
        raise InputError(f"The row has {cells}, and the header {width}. {remedy}")

    def _with_stopped_columns(self, row: Row, line: Line) -> Row:
        """Note what looks like a feature and is not fitted. Without it, the row may be useless."""
        names = []
        for column in self._layout.stopped:
            quantity, label = column.meaning.quantity, column.meaning.label
            if is_blank(line[column.index]) or (quantity in RATES and row.cycle_length is not None):
                continue
            names.append(column.name)
            if quantity in RATES:
                is_statistic = is_derived(label) and label != "min"
                lost = "" if is_statistic or known.OWN_RATES & {*words(label)} else CYCLE_LENGTH
            elif quantity in INTERVALS:
                lost = "interval" if row.interval is None else ""
            elif is_duration(quantity) and not any(map(is_duration, row.features)):
                lost = "duration"
            else:
                lost = "" if row.features else "features"
            if lost:
                raise InputError(
                    f"The row has no {lost} without the column {column.name!r}, which is "
                    f"{column.why_not}"
                )
        if not row.features and row.interval is None:
            raise InputError(
                f"The row has no features. Give at least one of {', '.join(STANDARD)}."
            )
        return row.noting(f"Not fitted: {quoted(names)}.") if names else row

    def _with_rate(self, row: Row, line: Line, section: Section) -> Row:
        """Give a row without a cycle length the one that a title or another of its cells states."""
        if row.cycle_length is not None:
            self._above = row.cycle_length, self._rates_look_merged
            return row
        rates = [*self._rates_in_cells(line), *filter(None, [section.rate])]
        if not rates and self._has_intervals and self._above and self._above[1]:
            return replace(row, cycle_length=self._above[0])  # an S1 is often written once
        if not rates:
            return self._with_default(row)
        rate = max(rates, key=lambda rate: rate.plain)
        if self._default is not None and _is_same_rate(rate.period, self._default):
            return row
        if self._default is not None and not rate.plain:
            raise InputError(
                f"The cycle length given is {self._default:g} ms, but {rate.source} speaks of "
                f"{rate.period:g} ms. Say which holds, in a column headed 'cycle length (ms)'."
            )
        row = row.noting(f"The cycle length of {rate.period:g} ms is from {rate.source}.")
        return replace(row, cycle_length=rate.period)

    def _with_default(self, row: Row) -> Row:
        """A blank below a cycle length may also mean that one again."""
        period, is_merged = self._above or (0, False)
        if not period or self._default is None or _is_same_rate(period, self._default):
            return row
        is_set = round(period, 2) % 1 == 0 or round(1000 / period, 6) % 0.25 == 0  # not measured
        if is_set and is_merged:
            raise InputError(
                f"The row's cycle length is blank, and may mean the {period:g} ms above it, as in "
                f"merged cells, or the {self._default:g} ms that was given. Fill it in."
            )
        return row.noting(f"The row has no cycle length, so it gets {self._default:g} ms.")

    def _rates_in_cells(self, line: Line) -> Iterator[StatedRate]:
        for column in self._texts:
            text = line[column.index]
            period, rest = pacing_in(text, bare_times=column.index in self._protocols)
            if period and (says_no_more(rest) or not _OF_NOTES.search(column.name)):
                self._above = period, column.index in self._merged
                yield StatedRate(period, says_no_more(rest), f"the cell {text[:40]!r}")


def _is_same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SAME_RATE)


def _with_values(row: Row, line: Line, series: Series, decimal: str | None) -> Row:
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
    if COUPLING in values:
        row = replace(row, interval=values[COUPLING])
    elif DIASTOLIC in values and all(c.meaning.quantity != COUPLING for c in series.columns):
        row = replace(row, interval=values[DIASTOLIC], diastolic=True)
    if not features:
        return row
    if zero := [name for name in features if spreads.get(name) == 0]:
        notes.append(f"The deviation of {listed(zero)} is zero, so the default sigma is used.")
    period, hertz = values.get(CYCLE_LENGTH), values.get(FREQUENCY)
    if period and hertz and not _is_same_rate(period, 1000 / hertz):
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
    is_timed = any(column.meaning.quantity in INTERVALS for column in series.columns)
    for column in series.columns:
        text, meaning = line[column.index], column.meaning
        if column.index in line.merged and not is_blank(line.shown(column.index)):
            raise InputError(
                f"{column.name} is merged with the cell to its left. Unmerge them, and give it a "
                "value of its own or leave it blank."
            )
        if meaning.quantity in INTERVALS and (is_blank(text) or _STEADY.fullmatch(text)):
            continue
        if is_blank(text) or (is_timed and _NO_BEAT.fullmatch(text)):
            if text and not meaning.spread:
                notes.append(f"{column.name} is {text!r}, so it counts as not measured.")
            continue
        if meaning.quantity == FREQUENCY and CYCLE_LENGTH in values and not is_number(text):
            continue
        period, rest = pacing_in(text, bare_times=True) if meaning.quantity in RATES else (0, "")
        if period and not rest:  # "2 Hz" or "BCL 500", whatever the heading
            values[CYCLE_LENGTH].append(period)
            continue
        try:
            value, spread, aside = read_cell(text, meaning, decimal)
        except InputError as error:
            raise InputError(f"{column.name} is {error}") from None
        if may_mean_missing(text) and is_feature(meaning.quantity):
            notes.append(
                f"{column.name} is {text}, and is used. If that means not measured, leave it blank."
            )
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


def _cycle_length(values: dict[str, float], series: Series) -> float | None:
    period, hertz = values.get(CYCLE_LENGTH), values.get(FREQUENCY)
    if period is None and hertz is not None:
        if hertz > FASTEST:
            raise InputError(
                f"The pacing frequency is {hertz:g} Hz, which no heart follows. If that is in "
                "beats a minute, head the column 'Rate (bpm)'."
            )
        period = 1000 / positive("The pacing frequency", hertz)
    if period and series.cycle_length and not _is_same_rate(period, series.cycle_length):
        raise InputError(
            f"The row gives a cycle length of {period:g} ms, and the heading of its features "
            f"{series.cycle_length:g} ms. Correct one of them."
        )
    return series.cycle_length if period is None else period
