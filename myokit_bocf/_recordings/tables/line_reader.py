"""From a line of a block to its rows: one for each rate and condition that it holds."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._errors import InputError
from ..._features import STANDARD
from .columns import remedy
from .header import TableColumn
from .headings import parse
from .labels import is_condition, is_derived, pacing_in, split_rate
from .layout import TableLayout, quoted
from .lines import Line
from .row import Row, check_length, is_same_rate, read_values
from .sections import Section
from .series import Series
from .values import is_blank
from .vocabulary import OTHER_RATES, RATES, is_duration, words

_OF_NOTES = re.compile(r"(?i)note|comment|remark")
_OF_PROTOCOL = re.compile(r"(?i)protocol|pacing|condition")


def looks_merged(cells: Sequence[str]) -> bool:
    """Tell whether a column has blanks below each value, as merged cells leave in a CSV file."""
    followed = not any(one and other for one, other in itertools.pairwise([*cells, "end"]))
    return followed and bool(cells[0]) and len(set(cells) - {""}) > 1


class LineReader:
    """`default` is the cycle length for rows that have none. `lines` must be read in order."""

    def __init__(
        self,
        layout: TableLayout,
        lines: Sequence[Line],
        *,
        decimal: str | None,
        default: float | None,
        ragged: bool,
    ) -> None:
        self._layout, self._decimal, self._default, self._ragged = layout, decimal, default, ragged
        self._stopped = layout.stopped
        self._headings = [column.name if column.is_headed else "" for column in layout.columns]
        self._last_used = max(column.index for column in layout.used)
        self._texts = [
            column
            for column in [*(layout.columns[index] for index in layout.ids), *layout.unused]
            if not column.meaning.quantity
            and (column.index in layout.ids or column.meaning.role != "ignore")
            and not OTHER_RATES.intersection(words(column.name)) - {"sample"}
        ]
        rates = [column.index for column in layout.used if column.meaning.quantity in RATES]
        self._rates_look_merged = any(looks_merged([line[i] for line in lines]) for i in rates)
        self._period_above: float | None = None
        self._has_conditions = len({series.condition for series in layout.series}) > 1
        # A condition that all columns have is the block's own, like a title.
        self.condition = "" if self._has_conditions else layout.series[0].condition

    def rows(self, line: Line, section: Section, blank: Row) -> Iterator[Row]:
        """Yield a row for each series that has values, and a refused one if none has."""
        series = self._layout.series
        filled = [one for one in series if _has_values(line, one)] if series[1:] else series
        if (
            not series[0].condition
            and self._has_conditions
            and not any(not s.condition for s in filled)
        ):
            filled.insert(0, series[0])  # every line has its baseline, even a blank one
        for one in filled or series[:1]:
            row = blank
            if self._has_conditions and one.condition:
                row = replace(row, id=f"{row.id}-{one.condition}", condition=one.condition)
            try:
                row = self._filled(row, line, one, section)
                row = self._with_unused_columns(row, line)
                yield self._with_rate(row, line, section)
            except InputError as error:
                yield replace(row, problem=str(error))

    def _filled(self, row: Row, line: Line, series: Series, section: Section) -> Row:
        if section.problem:
            raise InputError(section.problem)
        if not self._ragged:
            check_length(line, self._headings, self._last_used)
        if row.subject[:3].upper() in ("APD", "RMP", "APA") and _names_a_feature(row.subject):
            raise InputError(
                f"The row is named {row.subject!r}, as if its features ran down the side, but "
                "those above it run along the top. Put the two tables in separate files."
            )
        values = read_values(line, series, self._decimal)
        if not values.features and not self._written(line, self._stopped):
            raise InputError(
                f"The row has no features. Give at least one of {', '.join(STANDARD)}."
            )
        return replace(
            row,
            features=values.features,
            sigmas=values.sigmas,
            cycle_length=values.cycle_length,
            notes=tuple(values.notes),
            position=values.position,
        )

    def _with_unused_columns(self, row: Row, line: Line) -> Row:
        """Note what looks like a feature and is not fitted. Without it, the row may be useless."""
        stopped = self._written(line, self._stopped)
        lost = [column for column in stopped if is_duration(column.meaning.quantity)]
        if any(map(is_duration, row.features)):
            lost = []
        if not row.features:
            lost = stopped
        if row.cycle_length is None:
            lost += [column for column in stopped if _may_be_the_pacing(column)]
        if lost:
            what = "cycle length" if lost[0].meaning.quantity in RATES else "duration"
            raise InputError(
                f"The row has no {what if row.features else 'features'} without the column "
                f"{lost[0].name!r}, which is not used, because {lost[0].meaning.doubt}. "
                f"{remedy(lost[0])}"
            )
        notes = []
        if row.cycle_length is not None:
            stopped = [column for column in stopped if column.meaning.quantity not in RATES]
        if stopped:
            notes.append(f"Not fitted: {quoted([column.name for column in stopped])}.")
        if tissue := self._written(line, self._layout.of_tissue):
            notes.append(
                f"Not fitted: {quoted([column.name for column in tissue])}. The fit is of a lone "
                "cell, which has no conduction velocity or refractory period."
            )
        return replace(row, notes=(*row.notes, *notes)) if notes else row

    def _with_rate(self, row: Row, line: Line, section: Section) -> Row:
        """Give a row without a cycle length the one that a title or another of its cells states."""
        if row.cycle_length is not None:
            self._period_above = row.cycle_length
            return row
        claims = list(self._rates_in_cells(line))
        if section.cycle_length:
            claims.append((section.cycle_length, section.stated, f"the title {section.source}"))
        notes = [
            f"{source.capitalize()} is not taken for the pacing."
            for p, _, source in claims
            if not p
        ]
        claims = sorted((claim for claim in claims if claim[0]), key=lambda claim: not claim[1])
        if claims:
            period, stated, source = claims[0]
            agrees = self._default is not None and is_same_rate(period, self._default)
            if not (stated or agrees or self._default is None):
                raise InputError(
                    f"The cycle length given is {self._default:g} ms, but {source} speaks of "
                    f"{period:g} ms. Say which holds, in a column headed 'cycle length (ms)'."
                )
            if not agrees:
                notes.append(f"The cycle length of {period:g} ms is from {source}.")
                row = replace(row, cycle_length=period)
        elif (above := self._period_above) and self._default and len(self._layout.series) == 1:
            if self._rates_look_merged and not is_same_rate(above, self._default):
                raise InputError(
                    f"The row's cycle length is blank, and may mean the {above:g} ms above it, as "
                    f"in merged cells, or the {self._default:g} ms that was given. Fill it in."
                )
            if not is_same_rate(above, self._default):
                notes.append(f"The row has no cycle length, so it gets {self._default:g} ms.")
        return replace(row, notes=(*row.notes, *notes)) if notes else row

    def _rates_in_cells(self, line: Line) -> Iterator[tuple[float, bool, str]]:
        """Yield each rate in a cell of text, whether it is all the cell says, and its source."""
        for column in self._texts:
            text = line[column.index]
            period, rest = pacing_in(text)
            if period is None and text.endswith("ms") and _OF_PROTOCOL.search(column.name):
                period, rest = split_rate(text[:80], bare_times=True)
            if period:
                stated = not rest.strip() or is_condition(rest)
                if _OF_NOTES.search(column.name) and not stated:
                    period = 0  # as in "lost capture at 3 Hz"
                yield period, stated, f"the cell {text[:40]!r}"

    @staticmethod
    def _written(line: Line, columns: Sequence[TableColumn]) -> list[TableColumn]:
        return [column for column in columns if not is_blank(line[column.index])]


def _has_values(line: Line, series: Series) -> bool:
    own = (column for column in series.own if column.meaning.quantity not in RATES)
    return any(not is_blank(line[column.index]) or column.index in line.merged for column in own)


def _names_a_feature(text: str) -> bool:
    meaning = parse(text)
    return meaning.is_plain_feature and not meaning.label


def _may_be_the_pacing(column: TableColumn) -> bool:
    meaning = column.meaning
    other = OTHER_RATES.intersection(words(column.name)) or (
        is_derived(meaning.label) and meaning.label != "min"
    )
    return meaning.quantity in RATES and not other
