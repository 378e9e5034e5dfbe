"""How a block is read: which columns hold its ids, its series and everything else."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..._errors import InputError
from .blocks import TableBlock
from .column_checks import settled
from .header_columns import TableColumn, read_header
from .headings import Glossary
from .lines import Line
from .series import Series, sort_into_series
from .values import is_number, rough_number
from .vocabulary import (
    AXES,
    CELLS,
    CYCLE_LENGTH,
    FREQUENCY,
    ID_KINDS,
    OF_TISSUE,
    OTHER_RATES,
    OWN_RATES,
    PATIENTS,
    PREMATURE,
    RATES,
    is_duration,
    is_feature,
    words,
)

_SHORTEST_COUPLING = 100  # ms
_STEADY_WITHIN = 0.1  # the interval may be counted from another level than the longest duration


@dataclass(frozen=True)
class TableLayout:
    """`unused` columns are carried into the results. If `ragged`, lines end at their last value."""

    columns: list[TableColumn]
    ids: tuple[int, ...]
    series: list[Series]
    unused: list[TableColumn]
    ragged: bool

    @cached_property
    def used(self) -> list[TableColumn]:
        return [column for column in self.columns if column.is_usable]

    @cached_property
    def filled(self) -> list[TableColumn]:
        """All columns but those with neither a heading nor a value."""
        indexes = {*self.ids, *(column.index for column in (*self.used, *self.unused))}
        return [self.columns[index] for index in sorted(indexes)]

    @cached_property
    def stopped(self) -> list[TableColumn]:
        """The columns that look like a feature or a rate, and are not used."""
        doubted = [c for c in self.unused if c.meaning.doubt and not c.meaning.spread]
        return [c for c in doubted if is_feature(c.meaning.quantity) or not _is_other_rate(c)]

    @cached_property
    def of_tissue(self) -> list[TableColumn]:
        return [c for c in self.unused if not c.meaning.given and OF_TISSUE.fullmatch(c.name)]

    @cached_property
    def numeric(self) -> list[int]:
        return [c.index for c in self.used if c.meaning.quantity not in (*RATES, *AXES)]

    @cached_property
    def last_columns(self) -> tuple[int, int]:
        """The last column that is used, and the last that has a heading."""
        headed = (column.index for column in self.columns if column.is_headed or column.is_usable)
        return self.used[-1].index, max(headed)


def lay_out(block: TableBlock, glossary: Glossary, *, ragged: bool, positions: bool) -> TableLayout:
    lines = [*block.header, *(block.body if ragged else ())]
    width = max(max([len(line.cells), *(i + 1 for i in line.merged)]) for line in block.header)
    width = max(width, *(len(line.cells) for line in lines))
    columns = read_header(block, width, glossary)
    _refuse_premature_beats(columns, block.body)
    series, columns = sort_into_series(settled(columns, block, positions=positions))
    if positions:
        _check_axes(columns)
    used = {column.index for column in columns if column.is_usable}
    if any(c.meaning.quantity == CYCLE_LENGTH for c in columns if c.index in used):
        used -= {c.index for c in columns if c.meaning.quantity == FREQUENCY}  # it only fills gaps
    if not series[0].condition:  # beside a plain baseline, the others' cells are carried as well
        used -= {column.index for column in columns if column.meaning.label}
    unused = [
        column
        for column in columns
        if column.index not in used
        and (column.is_headed or any(line[column.index] for line in block.body))
    ]
    return TableLayout(columns, _id_columns(columns), series, unused, ragged)


def with_ids(layout: TableLayout, lines: Sequence[Line]) -> TableLayout:
    """Join a patient's id to a cell's only if need be; without either, try the first column."""
    index = layout.ids[0] if layout.ids else 0
    values = {line[index] for line in lines}
    ids = layout.ids
    if ids and len(values) == len(lines) and not layout.columns[index].meaning.given:
        ids = ids[:1]
    elif not ids and len(values) == len(lines) and all(any(map(str.isalpha, v)) for v in values):
        first = layout.columns[0]
        ids = () if first.is_usable or first.meaning.given else (0,)
    return replace(layout, ids=ids, unused=[c for c in layout.unused if c.index not in ids])


def _id_columns(columns: Sequence[TableColumn]) -> tuple[int, ...]:
    """Return the best column of ids, and after a patient's column also that of their cells."""
    ranked = sorted((c.id_rank, c.index) for c in columns if c.id_rank is not None)
    if given := [index for _, index in ranked if columns[index].meaning.given]:
        return tuple(given)
    if not ranked:
        return ()
    cells = [index for rank, index in ranked if ID_KINDS[rank] in CELLS]
    rank, index = ranked[0]
    return (index, *cells[:1]) if ID_KINDS[rank] in PATIENTS else (index,)


def _check_axes(columns: Sequence[TableColumn]) -> None:
    for axis in AXES:
        found = [column for column in columns if column.meaning.quantity == axis]
        if found and not any(column.is_usable for column in found):
            name, doubt = found[0].name, found[0].meaning.doubt
            raise InputError(f"{name!r} cannot be used, because {doubt}. {found[0].remedy}")
        if not found:
            raise InputError(
                f"The table of sites needs a column headed {axis!r}, with each site's position "
                "in mm."
            )


def _is_other_rate(column: TableColumn) -> bool:
    return not (OTHER_RATES - OWN_RATES).isdisjoint(words(column.name))


def _refuse_premature_beats(columns: Sequence[TableColumn], body: Sequence[Line]) -> None:
    """Refuse a restitution curve, whose beats would else be fitted as if each were steady."""
    for column in columns:
        if not _is_interval(column, body):
            continue
        # Beside a cycle length, a diastolic interval may be just what the beat leaves of it.
        lines = (line for line in body if is_number(line[column.index]))
        if not all(_is_steady(line, column, columns) for line in lines):
            raise InputError(
                f"The column {column.name!r} makes it a restitution curve of premature beats, "
                "which cannot be fitted: only steady pacing can. Keep the rows of steady pacing, "
                "with their cycle length, and remove that column."
            )


def _is_interval(column: TableColumn, body: Sequence[Line]) -> bool:
    if column.meaning.given or is_feature(column.meaning.quantity):
        return False
    if re.fullmatch(r"CI ?(\(ms\))?", column.name):  # a coupling, or else a confidence, interval
        return all(
            (rough_number(line[column.index]) or math.inf) > _SHORTEST_COUPLING for line in body
        )
    return bool(PREMATURE.search(column.name))


def _is_steady(line: Line, interval: TableColumn, columns: Sequence[TableColumn]) -> bool:
    """Tell whether the diastolic interval and the longest duration add up to the cycle length."""
    values = [
        (c.meaning.quantity, number * c.meaning.factor)
        for c in columns
        if c.is_usable and not c.meaning.spread and (number := rough_number(line[c.index]))
    ]
    periods = [1000 / x if name == FREQUENCY else x for name, x in values if name in RATES]
    duration = max((x for name, x in values if is_duration(name)), default=0)
    cycle = duration + (rough_number(line[interval.index]) or 0)
    return "s2" not in interval.name.lower() and any(
        abs(cycle / period - 1) < _STEADY_WITHIN for period in periods
    )
