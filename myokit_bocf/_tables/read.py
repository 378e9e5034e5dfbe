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

from .._errors import InputError
from .._features import STANDARD
from .._files import PathLike
from .blocks import split_blocks
from .body import Section, TableBody, read_body
from .columns import TableColumn
from .conditions import joined_across_blocks, with_conditions
from .files import file_sheets, records_sheet
from .headings import CONDITION, Glossary
from .layout import NO_IDS, UNUSABLE, lay_out, patient_names
from .lines import HEADER_WITHIN, MOST_COLUMNS, MOST_ROWS, CellSheet, Line, few, quoted, too_large
from .rows import LineReader, Row
from .sideways import side_column, turned_blocks
from .studies import as_studies
from .values import decimal_mark, tidy

ColumnMeanings = Mapping[str, str | None]

_ColumnKey = tuple[str, int]

CARRIED = "Not fitted, but kept with each row"  # starts the note on the other columns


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
        return [note for note in self.notes if not note.startswith(("Read ", CARRIED))]


TableLike = PathLike | Iterable[Mapping[str, Any]] | FeatureTable  # the command reads ahead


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
    if isinstance(source, FeatureTable):
        return source
    glossary = Glossary(columns)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    try:
        sheets = file_sheets(path, sheet, glossary) if path else [records_sheet(source)]
        parts, notes = _parts(_best_sheet(sheets, glossary), glossary, positions=positions)
        name = None if positions else tidy(path.stem if path else "") or "patient"
        table = _table(parts, notes, cycle_length, name)
        if positions and any(row.interval is not None for row in table.rows):
            raise InputError("Sites take no premature beats. Keep the rows of steady pacing.")
        return table
    except InputError as error:
        name = f" {source}" if path else ""
        raise InputError(f"Cannot use the table{name}. {error}") from error


def _best_sheet(sheets: Iterable[CellSheet], glossary: Glossary) -> CellSheet:
    """Return the sheet with the best header, with a note on the other sheets that have one."""
    found, seen = [], list[Line]()
    for sheet in sheets:
        top = list(itertools.islice(sheet.lines, HEADER_WITHIN))
        seen = seen or top
        if merit := max((glossary.merit(line.cells) for line in top), default=0):
            found.append((merit, replace(sheet, lines=itertools.chain(top, sheet.lines))))
    if not seen:
        raise InputError("It is empty, or has no visible sheet.")
    if not found:
        widest = max(seen, key=lambda line: len(line.filled))
        raise InputError(
            f"No column is headed with a feature; its widest row reads {quoted(widest.cells, 12)}. "
            f"Head the columns with names such as id, {', '.join(STANDARD)} and cycle length, or "
            'say what they hold with --column "HEADING=APD90" (in Python, columns=).'
        )
    _, best = max(found, key=lambda pair: pair[0])
    if others := [other.name for _, other in found if other is not best]:
        note = (
            f"Only the sheet {best.name!r} was read, not {quoted(others)}. Choose another with "
            "--sheet (in Python, sheet=)."
        )
        return replace(best, notes=(*best.notes, note))
    return best


def _parts(
    sheet: CellSheet, glossary: Glossary, *, positions: bool
) -> tuple[list[TableBody], list[str]]:
    """Return the parts, and notes on how they were read and on what was left out."""
    everything = list(sheet.lines)
    side = side_column(everything[:HEADER_WITHIN], glossary)
    if side is None:
        blocks = split_blocks(everything, sheet, glossary)
    else:
        blocks = turned_blocks(everything, side, sheet, glossary)
    parts, notes, headings, errors = list[TableBody](), list(sheet.notes), list[str](), []
    remarks, hidden, excluded = list[Line](), list[Line](), list[Line]()
    section = replace(Section().under(sheet.name), label="")
    for block in blocks:
        hidden += [line for line in block.body if line.hidden]
        block = replace(block, body=[line for line in block.body if not line.hidden])
        headings += [cell for line in block.header for cell in line.filled]
        section = section.under_all(block.titles)
        remarks += block.titles if block.body else block.titles + block.header
        if not block.body:
            continue
        try:
            layout = lay_out(block, glossary, ragged=sheet.ragged, positions=positions)
        except InputError as error:
            errors.append(error)
            refused = Section(problem=f"The header above it cannot be used. {error}")
            parts.append(TableBody(UNUSABLE, block.body, [refused] * len(block.body)))
            continue
        body = read_body(block.body, layout, section)
        remarks += body.remarks
        excluded += body.excluded
        if body.lines:
            section = body.sections[-1]
            parts.append(body)
            notes += [*body.layout.describe(block.hidden_columns), *body.notes]
    notes += _left_out("as a title, a summary or a remark", remarks)
    unwanted = _left_out("as hidden", hidden)
    unwanted += _left_out('as marked for exclusion (undo with --column "NAME=ignore")', excluded)
    if not parts:
        visible = "visible " if hidden else ""
        raise InputError(" ".join([f"It has a header but no {visible}rows.", *unwanted]))
    glossary.check_used(headings)
    if len(errors) == len(parts):
        raise errors[0]
    return parts, list(dict.fromkeys(notes + unwanted))


def _left_out(why: str, lines: Sequence[Line]) -> list[str]:
    firsts = dict(sorted((line.number, line.filled[0][:40]) for line in lines if line.filled))
    names = [f"{first!r} (row {number})" for number, first in firsts.items()]
    return [f"Left out {why}: {few(names)}."] if names else []


def _table(
    parts: Sequence[TableBody], notes: list[str], default: float | None, name: str | None
) -> FeatureTable:
    """`name` is for a table that proves to be the study of one patient."""
    carried = {key: column for part in parts for key, column in _keyed(part.layout.unused).items()}
    if len(carried) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} columns")
    rows = list(itertools.islice(_rows(parts, list(carried), default), MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        raise too_large(f"has more than {MOST_ROWS:,} rows, counting each rate and condition")
    has_ids = any(part.layout.ids for part in parts)
    rows, of_studies = as_studies(rows, default, None if has_ids else name)
    if not rows:
        raise InputError("None of its premature pulses has a beat.")
    if rows[0].subject == name:
        notes = [note for note in notes if note != NO_IDS]
    notes += of_studies

    # Conditions from headings or titles have no column yet, and get one.
    names = [column.name for column in carried.values()]
    stated = len({row.condition for row in rows}) > 1 or any(r.id != r.subject for r in rows)
    if not stated:
        rows = [replace(row, condition="") if row.condition else row for row in rows]
    rows = with_conditions(rows, list(carried.values()))
    if len(parts) > 1:
        rows = joined_across_blocks(rows, [part.lines[0].number for part in parts])
    if stated:
        names.append(CONDITION)
        rows = [replace(row, carried=(*row.carried, row.condition)) for row in rows]
        rows.sort(key=lambda row: row.id != row.subject)  # plain baselines keep their places

    if unused := [column.name for column in carried.values() if not column.is_usable]:
        notes.append(f"{CARRIED}: {quoted(unused, 40)}.")
    readings = [(c.name, part.layout.reading_of(c)) for part in parts for c in part.layout.filled]
    return FeatureTable(rows, tuple(names), tuple(notes), tuple(dict.fromkeys(readings)))


def _keyed(columns: Sequence[TableColumn]) -> dict[_ColumnKey, TableColumn]:
    """Key columns by their name and its count so far, which matches those of different blocks."""
    counts = defaultdict[str, Iterator[int]](itertools.count)
    return {(column.name, next(counts[column.name])): column for column in columns}


def _rows(
    parts: Sequence[TableBody], carried: Sequence[_ColumnKey], default: float | None
) -> Iterator[Row]:
    decimal = decimal_mark(
        (line[column.index], column.meaning.quantity)
        for part in parts
        for column in part.layout.used
        for line in part.lines
    )
    positions = itertools.count(1)
    for part in parts:
        reader = LineReader(part.layout, part.lines, decimal, default)
        own = _keyed(part.layout.unused)
        patients = patient_names(part.layout, part.lines)
        for line, section, patient, position in zip(
            part.lines, part.sections, patients, positions, strict=False
        ):
            name = "-".join(filter(None, (line[i] for i in part.layout.ids))) or f"row{position}"
            cells = tuple(line[own[key].index] if key in own else "" for key in carried)
            row = Row(
                line.number,
                name,
                cells,
                subject=name,
                condition=section.label,
                patient=patient or name,
            )
            yield from reader.rows(line, section, row)
