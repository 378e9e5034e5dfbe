"""From a line of a block to its rows: one for each rate and condition that it holds."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._errors import InputError
from ..._features import STANDARD
from .header_columns import TableColumn
from .headings import IGNORE, parse
from .labels import is_condition, is_derived, pacing_in, split_rate
from .layout import TableLayout
from .lines import Line, looks_merged
from .notes import quoted
from .row import Row, check_length, is_same_rate, with_values
from .sections import Section, StatedRate
from .series import Series
from .values import is_blank
from .vocabulary import OTHER_RATES, PREMATURE, RATES, is_duration, words

_OF_NOTES = re.compile(r"(?i)note|comment|remark")
_OF_PROTOCOL = re.compile(r"(?i)protocol|pacing|condition|stim|beat")


class LineReader:
    """`default` is the cycle length for rows that have none. `lines` must be read in order."""

    def __init__(
        self,
        layout: TableLayout,
        lines: Sequence[Line],
        *,
        decimal: str | None,
        default: float | None,
    ) -> None:
        self._layout, self._decimal, self._default = layout, decimal, default
        self._looks_merged = functools.cache(lambda i: looks_merged([line[i] for line in lines]))
        self._has_conditions = len({series.condition for series in layout.series}) > 1
        self._rate_columns = [c.index for c in layout.used if c.meaning.quantity in RATES]
        self._texts = [
            column
            for column in layout.filled
            if not column.meaning.quantity
            and column.meaning.role != IGNORE
            and (column.index in layout.ids or OTHER_RATES.isdisjoint(words(column.name)))
        ]
        self._above: tuple[float, Sequence[int]] | None = None  # a cycle length, and its columns

    def rows(self, line: Line, section: Section, blank: Row) -> Iterator[Row]:
        """Yield a row for each series that has values, and a refused one if none has."""
        first, *others = self._layout.series
        filled = [series for series in others if _has_values(line, series)]
        # A plain baseline has a row on every line, as it would without the other conditions.
        is_baseline = not first.condition and all(series.condition for series in filled)
        if not filled or is_baseline or _has_values(line, first):
            filled.insert(0, first)
        for series in filled:
            row = blank
            if series.condition:
                name = f"{row.id}-{series.condition}" if self._has_conditions else row.id
                row = replace(row, id=name, condition=f"{row.condition} {series.condition}".strip())
            try:
                self._check(line, section, row.subject)
                row = with_values(row, line, series, self._decimal)
                row = self._with_unused_columns(row, line)
                yield self._with_rate(row, line, section)
            except InputError as error:
                yield replace(row, problem=str(error))

    def _check(self, line: Line, section: Section, name: str) -> None:
        if section.problem:
            raise InputError(section.problem)
        if not self._layout.ragged:
            check_length(line, len(self._layout.columns), *self._layout.last_columns)
        if name[:3].upper() in ("APD", "RMP", "APA") and parse(name).is_plain_feature:
            raise InputError(
                f"The row is named {name!r}, as if its features ran down the side, but those "
                "above it run along the top. Put the two tables in separate files."
            )
        for column in self._layout.unused:
            if column.name in self._protocols and PREMATURE.search(line[column.index]):
                raise InputError(
                    f"Its {column.name} is {line[column.index]!r}, and only steady pacing can be "
                    "fitted, not a premature beat."
                )

    @functools.cached_property
    def _protocols(self) -> set[str]:
        unused = (c for c in self._layout.unused if c.meaning.role != IGNORE)
        return {column.name for column in unused if _OF_PROTOCOL.search(column.name)}

    def _with_unused_columns(self, row: Row, line: Line) -> Row:
        """Note what looks like a feature and is not fitted. Without it, the row may be useless."""
        stopped = _written(line, self._layout.stopped)
        if row.cycle_length is not None:
            stopped = [column for column in stopped if column.meaning.quantity not in RATES]
        for column in stopped:
            if lacking := _lost_with(column, row):
                raise InputError(
                    f"The row has no {lacking} without the column {column.name!r}, which is not "
                    f"used, because {column.meaning.doubt}. {column.remedy}"
                )
        if not row.features:
            raise InputError(
                f"The row has no features. Give at least one of {', '.join(STANDARD)}."
            )
        if stopped:
            row = row.noting(f"Not fitted: {quoted([column.name for column in stopped])}.")
        if tissue := _written(line, self._layout.of_tissue):
            row = row.noting(
                f"Not fitted: {quoted([column.name for column in tissue])}. The fit is of a lone "
                "cell, which has no conduction velocity or refractory period."
            )
        return row

    def _with_rate(self, row: Row, line: Line, section: Section) -> Row:
        """Give a row without a cycle length the one that a title or another of its cells states."""
        if row.cycle_length is not None:
            self._above = row.cycle_length, self._rate_columns
            return row
        rates = [*self._rates_in_cells(line), *filter(None, [section.rate])]
        if not rates:
            return self._with_default(row)
        rate = max(rates, key=lambda rate: rate.plain)
        if self._default is not None and is_same_rate(rate.period, self._default):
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
        period, columns = self._above or (0, ())
        if not columns or self._default is None or is_same_rate(period, self._default):
            return row
        is_set = round(period, 2) % 1 == 0 or round(1000 / period, 6) % 0.25 == 0  # not measured
        if is_set and any(map(self._looks_merged, columns)):
            raise InputError(
                f"The row's cycle length is blank, and may mean the {period:g} ms above it, as in "
                f"merged cells, or the {self._default:g} ms that was given. Fill it in."
            )
        return row.noting(f"The row has no cycle length, so it gets {self._default:g} ms.")

    def _rates_in_cells(self, line: Line) -> Iterator[StatedRate]:
        for column in self._texts:
            text = line[column.index]
            period, rest = pacing_in(text)
            if period is None and text.endswith("ms") and column.name in self._protocols:
                period, rest = split_rate(text[:80], bare_times=True)
            plain = period is not None and (not rest.strip() or is_condition(rest))
            if period and (plain or not _OF_NOTES.search(column.name)):  # not "lost at 3 Hz"
                self._above = period, [column.index]
                yield StatedRate(period, plain, f"the cell {text[:40]!r}")


def _written(line: Line, columns: Sequence[TableColumn]) -> list[TableColumn]:
    return [column for column in columns if not is_blank(line[column.index])]


def _has_values(line: Line, series: Series) -> bool:
    own = (column for column in series.own if column.meaning.quantity not in RATES)
    return any(not is_blank(line[column.index]) or column.index in line.merged for column in own)


def _lost_with(stopped: TableColumn, row: Row) -> str:
    """Return what a row cannot do without, and has lost with a stopped column."""
    meaning = stopped.meaning
    if meaning.quantity in RATES:
        is_statistic = is_derived(meaning.label) and meaning.label != "min"
        return "" if is_statistic or OTHER_RATES & {*words(stopped.name)} else "cycle length"
    if not row.features:
        return "features"
    lost = is_duration(meaning.quantity) and not any(map(is_duration, row.features))
    return "duration" if lost else ""
