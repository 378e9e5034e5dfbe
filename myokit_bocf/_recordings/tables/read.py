"""Read a table of measured features, as laboratories save it.

Every part of a heading, every header row and every merged or hidden cell is either understood, or
stops its column or the table with a message. A fault of the whole table raises an error. A fault
of one row is kept with that row, so that it never stops the others.
"""

import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._files import PathLike
from .conditions import joined_across_blocks, with_conditions
from .files import file_sheets, records_sheet
from .header_columns import TableColumn
from .headings import CONDITION, Glossary
from .line_reader import LineReader
from .lines import MOST_COLUMNS, MOST_ROWS, too_large
from .notes import quoted, reading_of
from .parts import TablePart, best_sheet, read_parts
from .row import Row
from .values import decimal_mark

TableLike = PathLike | Iterable[Mapping[str, Any]]
ColumnMeanings = Mapping[str, str | None]

_ColumnKey = tuple[str, int]
_NO_IDS = (
    "Some rows have no id, and do not get that of the row above. If they are further rates of "
    "that patient, repeat the id in each."
)


@dataclass(frozen=True)
class FeatureTable:
    """Each row keeps its cells of the `carried` columns. `notes` are sentences.

    `readings` has each heading, and what its column was taken for.
    """

    rows: list[Row]
    carried: tuple[str, ...]
    notes: tuple[str, ...]
    readings: tuple[tuple[str, str], ...]

    @property
    def remarks(self) -> list[str]:
        """The notes that `readings` do not repeat."""
        return [note for note in self.notes if not note.startswith(("Read ", "Not used,"))]


def read_table(
    source: TableLike,
    *,
    sheet: str | None = None,
    columns: ColumnMeanings | None = None,
    cycle_length: float | None = None,
    positions: bool = False,
) -> FeatureTable:
    """Read a CSV, TSV or xlsx file, a data frame, or a mapping for each row.

    `columns` says what headings mean. `cycle_length` is what rows without one will get, against
    which the table's words are checked. With `positions`, the columns x and y are read too.
    """
    glossary = Glossary(columns)
    try:
        if isinstance(source, str | os.PathLike):
            chosen = best_sheet(file_sheets(Path(source), sheet, glossary), glossary)
        else:
            chosen = best_sheet([records_sheet(source)], glossary)
        parts, notes = read_parts(chosen, glossary, positions=positions)
        return _table(parts, notes, cycle_length)
    except InputError as error:
        name = f" {source}" if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"Cannot use the table{name}. {error}") from error


def _table(parts: Sequence[TablePart], notes: list[str], default: float | None) -> FeatureTable:
    layouts = [part.layout for part in parts if part.layout]
    carried = {key: column for layout in layouts for key, column in _keyed(layout.unused).items()}
    if len(carried) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} columns")
    rows = list(itertools.islice(_rows(parts, list(carried), default), MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        raise too_large(f"has more than {MOST_ROWS:,} rows, counting each rate and condition")

    # Conditions from headings or titles have no column yet, and get one.
    names = [column.name for column in carried.values()]
    stated = len({row.condition for row in rows}) > 1 or any(r.id != r.subject for r in rows)
    if not stated:
        rows = [replace(row, condition="") if row.condition else row for row in rows]
    rows = with_conditions(rows, list(carried.values()))
    if len(parts) > 1:
        rows = joined_across_blocks(rows, [line.number for p in parts for line in p.lines[:1]])
    if stated:
        names.append(CONDITION)
        rows = [replace(row, carried=(*row.carried, row.condition)) for row in rows]
        rows.sort(key=lambda row: row.id != row.subject)  # plain baselines keep their places

    if unused := [column.name for column in carried.values() if not column.is_usable]:
        notes.append(f"Not used, and carried into the results: {quoted(unused, 40)}.")
    if any(_lacks_ids(part) for part in parts):
        notes.append(_NO_IDS)
    readings = [(c.name, reading_of(c, layout)) for layout in layouts for c in layout.filled]
    return FeatureTable(rows, tuple(names), tuple(notes), tuple(dict.fromkeys(readings)))


def _keyed(columns: Sequence[TableColumn]) -> dict[_ColumnKey, TableColumn]:
    """Key columns by their name and its count so far, which matches those of different blocks."""
    counts = defaultdict[str, Iterator[int]](itertools.count)
    return {(column.name, next(counts[column.name])): column for column in columns}


def _lacks_ids(part: TablePart) -> bool:
    ids = part.layout.ids if part.layout else ()
    return bool(ids) and not all(line[ids[0]] for line in part.lines)


def _rows(
    parts: Sequence[TablePart], carried: Sequence[_ColumnKey], default: float | None
) -> Iterator[Row]:
    decimal = decimal_mark(
        (line[column.index], column.meaning.quantity)
        for part in parts
        for column in (part.layout.used if part.layout else ())
        for line in part.lines
    )
    positions = itertools.count(1)
    for part in parts:
        layout = part.layout
        reader = layout and LineReader(layout, part.lines, decimal=decimal, default=default)
        ids, own = (layout.ids, _keyed(layout.unused)) if layout else ((0,), {})
        for line, section, position in zip(part.lines, part.sections, positions, strict=False):
            name = "-".join(filter(None, (line[index] for index in ids))) or f"row{position}"
            cells = tuple(line[own[key].index] if key in own else "" for key in carried)
            row = Row(line.number, name, cells, subject=name, condition=section.label)
            if reader:
                yield from reader.rows(line, section, row)
            else:
                yield replace(row, problem=f"The header above it cannot be used. {part.problem}")
