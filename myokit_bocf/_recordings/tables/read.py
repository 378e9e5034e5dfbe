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
from .blocks import Block, NoHeaderError, best_merit, holds_numbers, split_blocks
from .columns import is_usable
from .conditions import with_conditions
from .files import file_sheets, records_sheet
from .header import TableColumn
from .headings import CONDITION, Glossary, Meaning
from .layout import (
    TableLayout,
    describe,
    few,
    lay_out,
    quoted,
    reading_of,
    with_ids,
    with_row_names,
)
from .line_reader import LineReader
from .lines import HEADER_WITHIN, MOST_COLUMNS, MOST_ROWS, CellSheet, Line, too_large
from .row import Row
from .sections import Section, under_titles, with_sections
from .sideways import side_column, turned_blocks
from .summary_rows import without_summaries
from .values import decimal_mark

TableLike = PathLike | Iterable[Mapping[str, Any]]
ColumnMeanings = Mapping[str, str | None]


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
        return [note for note in self.notes if not note.startswith(("Read ", "Not used,", "'"))]


@dataclass(frozen=True)
class _Part:
    """A block's recordings. Without a `layout`, its header gave the `problem`."""

    lines: list[tuple[Line, Section]]
    layout: TableLayout | None
    problem: str = ""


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
            chosen = _best_sheet(file_sheets(Path(source), sheet, glossary), glossary)
        else:
            chosen = _best_sheet([records_sheet(source)], glossary)
        parts, notes = _parts(chosen, glossary, positions=positions)
        return _table(parts, notes, cycle_length, ragged=chosen.ragged)
    except InputError as error:
        name = f" {source}" if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"Cannot use the table{name}. {error}") from error


def _best_sheet(sheets: Iterable[CellSheet], glossary: Glossary) -> CellSheet:
    """Return the sheet with the best header, with a note on the other sheets that have one."""
    found, errors = [], []
    for sheet in sheets:
        top = list(itertools.islice(sheet.lines, HEADER_WITHIN))
        try:
            merit = best_merit(top, glossary)
            found.append((merit, replace(sheet, lines=itertools.chain(top, sheet.lines))))
        except NoHeaderError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else InputError("It has no visible sheet.")
    _, best = max(found, key=lambda pair: pair[0])
    if others := [other.name for _, other in found if other is not best]:
        note = (
            f"Only the sheet {best.name!r} was read, not {quoted(others)}. Choose another with "
            "--sheet (in Python, sheet=)."
        )
        return replace(best, notes=(*best.notes, note))
    return best


def _blocks(sheet: CellSheet, glossary: Glossary) -> Iterator[Block]:
    """Yield the sheet's blocks. Files that were joined end to end, header and all, make one."""
    lines = list(sheet.lines)
    side = side_column(lines[:HEADER_WITHIN], glossary)
    if side is not None:
        yield from turned_blocks(lines, side, sheet.hidden_columns, glossary)
        return
    blocks = split_blocks(lines, sheet.hidden_columns, glossary)
    for _, group in itertools.groupby(blocks, lambda block: [row.cells for row in block.header]):
        first, *others = group
        body = [*first.body, *(line for other in others for line in (*other.titles, *other.body))]
        yield with_row_names(replace(first, body=body), sheet, glossary)


def _parts(
    sheet: CellSheet, glossary: Glossary, *, positions: bool
) -> tuple[list[_Part], list[str]]:
    """Return each block's recordings, and notes on how it was read and what was left out."""
    parts: list[_Part] = []
    left_out: list[Line] = []
    notes, hidden, headings = list(sheet.notes), [], []
    section = replace(Section().under(sheet.name), label="")
    for block in _blocks(sheet, glossary):
        hidden += [line for line in block.body if line.hidden]
        block = replace(block, body=[line for line in block.body if not line.hidden])
        headings += [cell for line in block.header for cell in line.filled]
        left_out += filter(holds_numbers, block.titles)
        section = under_titles(block.titles, section)
        if not block.body:
            left_out += block.header
            continue
        try:
            layout = lay_out(block, glossary, ragged=sheet.ragged, positions=positions)
        except InputError as error:
            if not parts:
                raise
            problem = f"Its header, in row {block.headings.number}, cannot be used. {error}"
            parts.append(_Part([(line, section) for line in block.body], None, problem))
            continue
        lines, others = _recordings(block, layout, section)
        left_out += others
        if lines:
            section = lines[-1][1]
            layout = with_ids(layout, [line for line, _ in lines])
            parts.append(_Part(lines, layout))
            notes += describe(layout, block.hidden_columns)
    glossary.check_used(headings)
    if not any(part.layout for part in parts):
        raise InputError(f"It has a header but no {'visible ' if hidden else ''}rows.")
    for lines_, why in ((left_out, "as a summary, a title or a remark"), (hidden, "as hidden")):
        if lines_:
            names = [f"{line.filled[0][:40]!r} (row {line.number})" for line in lines_]
            notes.append(f"Left out {why}: {few(names)}.")
    return parts, list(dict.fromkeys(notes))


def _recordings(
    block: Block, layout: TableLayout, section: Section
) -> tuple[list[tuple[Line, Section]], list[Line]]:
    """Return a block's recordings with their sections, and its other lines."""
    kept, others = [], []
    marked = with_sections(block.body, section, layout.ids[0] if layout.ids else 0)
    for own, group in itertools.groupby(marked, lambda pair: pair[1]):
        lines = [line for line, _ in group]
        if own is None:
            others += lines
            continue
        kept += [(line, own) for line in lines]
    sections = {line.number: own for line, own in kept}
    lines, summaries = without_summaries([line for line, _ in kept], layout.ids, layout.numeric)
    others = sorted([*others, *summaries], key=lambda line: line.number)
    return [(line, sections[line.number]) for line in lines], others


def _table(
    parts: Sequence[_Part], notes: list[str], default: float | None, *, ragged: bool
) -> FeatureTable:
    layouts = [part.layout for part in parts if part.layout]
    carried = {key: column for layout in layouts for key, column in _keyed(layout.unused).items()}
    if len(carried) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} columns")
    if names := [column.name for column in carried.values() if not is_usable(column)]:
        notes.append(f"Not used, and carried into the results: {quoted(names, 40)}.")
    if any(_lacks_ids(part) for part in parts):
        notes.append(
            "Some rows have no id, and do not get that of the row above. If they are further rates "
            "of that patient, repeat the id in each."
        )
    rows: list[Row] = []
    titles = []
    for row, title in _rows(parts, list(carried), default, ragged=ragged):
        if len(rows) == MOST_ROWS:
            raise too_large(f"has more than {MOST_ROWS:,} rows, counting each rate and condition")
        rows.append(row)
        titles.append(title)
    columns = list(carried.values())
    rows = with_conditions(_with_titles(rows, titles), columns)
    if any(row.id != row.subject for row in rows) or (
        len(set(titles)) > 1 and any(r.condition for r in rows)
    ):
        columns.append(TableColumn(len(columns), CONDITION, Meaning()))
        rows = [replace(row, carried=(*row.carried, row.condition)) for row in rows]
    if any(not series.condition for layout in layouts for series in layout.series):
        rows.sort(key=lambda row: row.id != row.subject)  # the baselines keep the table's order
    readings = {
        (c.name, reading_of(c, layout)): None
        for layout in layouts
        for c in layout.columns
        if c.is_headed or c.meaning.quantity or c in layout.unused or c.index in layout.ids
    }
    return FeatureTable(rows, tuple(c.name for c in columns), tuple(notes), tuple(readings))


def _keyed(columns: Sequence[TableColumn]) -> dict[tuple[str, int], TableColumn]:
    """Key columns by their name and its count so far, which matches those of different blocks."""
    counts = defaultdict[str, Iterator[int]](itertools.count)
    return {(column.name, next(counts[column.name])): column for column in columns}


def _lacks_ids(part: _Part) -> bool:
    ids = part.layout.ids if part.layout else ()
    return bool(ids) and not all(line[ids[0]] for line, _ in part.lines)


def _rows(
    parts: Sequence[_Part],
    carried: Sequence[tuple[str, int]],
    default: float | None,
    *,
    ragged: bool,
) -> Iterator[tuple[Row, str]]:
    """Yield each row, and the title of its section."""
    decimal = decimal_mark(
        (line[column.index], column.meaning.quantity)
        for part in parts
        for column in (part.layout.used if part.layout else ())
        for line, _ in part.lines
    )
    positions = itertools.count(1)
    for part in parts:
        layout = part.layout
        if layout is None:
            for line, _ in part.lines:
                name = line[0] or f"row{next(positions)}"
                yield (
                    Row(
                        line.number, name, ("",) * len(carried), problem=part.problem, subject=name
                    ),
                    "",
                )
            continue
        lines = [line for line, _ in part.lines]
        reader = LineReader(layout, lines, decimal=decimal, default=default, ragged=ragged)
        own = _keyed(layout.unused)
        for (line, section), position in zip(part.lines, positions, strict=False):
            name = "-".join(filter(None, (line[index] for index in layout.ids))) or f"row{position}"
            cells = tuple(line[own[key].index] if key in own else "" for key in carried)
            for row in reader.rows(line, section, Row(line.number, name, cells, subject=name)):
                yield row, " ".join(filter(None, [section.label, reader.condition]))


def _with_titles(rows: list[Row], titles: Sequence[str]) -> list[Row]:
    """Make the titles of sections the rows' conditions, if there are several."""
    if len(set(titles)) == 1:
        return rows
    return [
        replace(row, condition=" ".join(filter(None, [title, row.condition])))
        for row, title in zip(rows, titles, strict=True)
    ]
