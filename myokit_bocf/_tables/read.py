"""Read a table of measurements, as laboratories save it.

What a number means is its patient, feature, unit, rate, beat and condition. If anything that was
not understood could change one of these, the reader stops and asks. A fault of one row is kept with
that row, so that it never stops the others.
"""

import itertools
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._features import TISSUE
from .._files import PathLike
from . import vocabulary as known
from .blocks import split_blocks
from .body import NO_IDS, Section, TableBody, line_text, read_body
from .cells import filled_down, looks_merged, table_decimal_mark, tidy
from .columns import TableColumn, grouped
from .extras import extra_questions, map_questions, settle_conditions
from .files import best_sheet
from .glossary import Glossary
from .headings import CONDITION, id_kind
from .layout import lay_out
from .lines import LineReader
from .questions import Question, heading_questions
from .remarks import LeftOutError
from .rows import Row, gathered, joined
from .sheets import MOST_COLUMNS, MOST_ROWS, CellSheet, Line, few, quoted, too_large
from .sideways import turned_blocks

ColumnMeanings = Mapping[str, str | None]

CARRIED = "Not fitted, but kept with each row"  # starts the note on the other columns

_MOST_QUESTIONS = 6
_STEADY_WITHIN = 0.1  # an interval may be counted from another level than the longest duration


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


@dataclass
class TidyTable:
    """A table as far as it was understood. It can be fitted if it has no `questions`."""

    rows: list[Row] = field(default_factory=list)
    carried: list[TableColumn] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    readings: list[tuple[str, str]] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    is_titled: bool = False  # some conditions come from headings or titles


# The command reads ahead, and passes a FeatureTable.
TableLike = PathLike | Iterable[Mapping[str, Any]] | Mapping[str, Any] | FeatureTable


def read_table(
    source: TableLike,
    *,
    sheet: str | None = None,
    columns: ColumnMeanings | None = None,
    cycle_length: float | None = None,
    axes: str = "",
    of_map: bool = False,
) -> FeatureTable:
    """Read a CSV, TSV or xlsx file, a data frame, or a mapping for each row.

    `columns` says what headings mean. `cycle_length` is what rows without one will get, against
    which the table's words are checked. Positions are read along the `axes`, such as "xy".
    """
    if isinstance(source, FeatureTable):
        return source
    table = read_tidy(source, sheet, Glossary(columns, of_map=of_map), cycle_length, axes)
    if asked := [*dict.fromkeys(map(str, table.questions))][:_MOST_QUESTIONS]:
        if _path(source):
            asked.append("Or write it out with myokit-bocf table FILE, correct that, and use it.")
        raise _unusable(source, "\n".join(asked))
    names = [column.name for column in table.carried]
    if table.is_titled:  # a condition from a heading or a title has no column yet, and gets one
        names.append(CONDITION)
        for row in table.rows:
            row.carried += (row.condition,)
    rows = [gathered(row, may_be_empty=of_map) for row in table.rows]
    return FeatureTable(rows, tuple(names), tuple(table.notes), tuple(table.readings))


def read_tidy(
    source: TableLike, sheet: str | None, glossary: Glossary, default: float | None, axes: str
) -> TidyTable:
    """Read as much of a table as can be understood, and list the questions about the rest."""
    path, table = _path(source), TidyTable()
    try:
        found = best_sheet(path or source, sheet, glossary)
        bodies = _bodies(found, glossary, axes, table)
        _read_rows(bodies, default, table)
    except InputError as error:
        raise _unusable(source, str(error)) from error
    rows, has_ids = table.rows, any(body.layout.ids for body in bodies)
    is_study = not has_ids and _is_one_study(rows)
    _find_steady_beats(rows, default)
    if glossary.of_map or is_study:
        name = "" if glossary.of_map else tidy(path.stem if path else "") or "patient"
        table.notes = [note for note in table.notes if note != NO_IDS]
        if name:
            table.notes.append(
                f"No column names patients, so the table is the study of one: {name!r}."
            )
        for row in rows:
            row.rename(name, name)
    _unify_spellings(rows, table.notes)
    table.is_titled = any(x.condition != rows[0].condition or x.id != x.subject for x in rows)
    for row in rows:
        row.condition = row.condition if table.is_titled else ""
    settle_conditions(rows, table.carried, of_map=glossary.of_map)
    if glossary.of_map:
        table.questions += map_questions(rows, table.carried)
    else:
        table.questions += extra_questions(rows, table.carried, default, has_ids=has_ids)
        table.rows = joined(rows)
    table.rows.sort(key=lambda row: row.id != row.subject)  # plain baselines keep their places
    if unused := [column.name for column in table.carried if not column.is_usable]:
        table.notes.append(f"{CARRIED}: {quoted(unused, 40)}.")
    layouts = [body.layout for body in bodies]
    table.readings = [*{(c.name, x.reading_of(c)): None for x in layouts for c in x.filled}]
    return table


def _path(source: object) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def _unusable(source: object, reason: str) -> InputError:
    return InputError(f"Cannot use the table{f' {source}' if _path(source) else ''}. {reason}")


def _bodies(sheet: CellSheet, glossary: Glossary, axes: str, table: TidyTable) -> list[TableBody]:
    """Return the bodies of a sheet's blocks, and add the notes and questions on their headers."""
    lines = list(sheet.lines)
    bodies, asked, notes, headings = list[TableBody](), [], [*sheet.notes], list[str]()
    remarks, hidden, excluded = list[Line](), list[Line](), list[Line]()
    section = replace(Section().under(sheet.name), label="")
    for block in turned_blocks(lines, sheet, glossary) or split_blocks(lines, sheet, glossary):
        hidden += [line for line in block.body if line.hidden]
        block = replace(block, body=[line for line in block.body if not line.hidden])
        headings += [cell for line in block.header for cell in line.filled]
        section = section.under_all(block.titles)
        remarks += block.titles if block.body else block.titles + block.header
        if not block.body:
            continue
        body = read_body(block.body, lay_out(block, glossary, axes, ragged=sheet.ragged), section)
        remarks += body.remarks
        excluded += body.excluded
        if body.lines:
            section, titles = body.sections[-1], [*map(line_text, block.titles), *body.footnotes]
            bodies.append(body)
            notes += [*body.layout.describe(block.hidden_columns), *body.notes]
            asked.append(list(heading_questions(body.layout, titles, of_map=glossary.of_map)))
    unwanted = _left_out("as hidden", hidden)
    unwanted += _left_out('as marked for exclusion (undo with --column "NAME=ignore")', excluded)
    if not bodies:
        visible = "visible " if hidden else ""
        raise InputError(" ".join([f"It has a header but no {visible}rows.", *unwanted]))
    glossary.check_used(headings)
    can_be_fitted = any(body.layout.series[0].values for body in bodies)
    for body, questions in zip(bodies, asked, strict=True):
        if can_be_fitted and not body.layout.series[0].values:  # only its own rows are refused
            refused = Section(problem=f"The header above it cannot be used. {questions[0].text}")
            body.sections[:] = [refused] * len(body.lines)
        else:
            table.questions += questions
    notes += _left_out("as a title, a summary or a remark", remarks) + unwanted
    table.notes = list(dict.fromkeys(notes))
    return bodies


def _left_out(why: str, lines: Sequence[Line]) -> list[str]:
    firsts = dict(sorted((line.number, line.filled[0][:40]) for line in lines if line.filled))
    names = [f"{first!r} (row {number})" for number, first in firsts.items()]
    return [f"Left out {why}: {few(names)}."] if names else []


def _keyed(columns: Sequence[TableColumn]) -> dict[tuple[str, int], TableColumn]:
    """Key columns by their name and its count so far, which matches those of different blocks."""
    counts = defaultdict[str, Iterator[int]](itertools.count)
    return {(column.name, next(counts[column.name])): column for column in columns}


def _read_rows(bodies: Sequence[TableBody], default: float | None, table: TidyTable) -> None:
    """Add the rows of all lines to the table, and notes on the lines that are left out."""
    carried = {key: c for body in bodies for key, c in _keyed(body.layout.carried).items()}
    if len(carried) > MOST_COLUMNS:
        raise too_large(f"has more than {MOST_COLUMNS:,} columns")
    cells = ((x[c.index], c.quantity) for b in bodies for c in b.layout.used for x in b.lines)
    decimal, positions, left_out = table_decimal_mark(cells), itertools.count(1), defaultdict(list)
    for block, body in enumerate(bodies):
        reader, own = LineReader(body, decimal, default), _keyed(body.layout.carried)
        for line, section, patient in zip(body.lines, body.sections, _patients(body), strict=True):
            position = f"row{next(positions)}"
            name = "-".join(filter(None, (line[c.index] for c in body.layout.ids))) or position
            others = tuple(line[own[key].index] if key in own else "" for key in carried)
            blank = Row(line.number, name, others, subject=name, patient=patient or name)
            blank.block, blank.condition = block, section.label
            try:
                table.rows += reader.rows(line, section, blank)
            except LeftOutError as reason:
                left_out[str(reason)].append(line)
            if len(table.rows) > MOST_ROWS:
                raise too_large(f"has more than {MOST_ROWS:,} rows of any rate and condition")
    reasons = [note for why, lines in left_out.items() for note in _left_out(why, lines)]
    if not table.rows:
        raise InputError(" ".join(["None of its rows can be fitted.", *reasons]))
    table.carried = list(carried.values())
    table.notes += reasons


def _patients(body: TableBody) -> list[str]:
    """Return each line's cell under a heading such as "Patient", be that its id or not."""
    for column in body.layout.columns:
        if id_kind(column.name) in (*known.PATIENTS, "pt"):
            names = [line[column.index] for line in body.lines]
            return filled_down(names) if looks_merged(names) else names
    return [""] * len(body.lines)


def _find_steady_beats(rows: Sequence[Row], default: float | None) -> None:
    """Drop the diastolic intervals, if each is just what a steady beat leaves of its cycle."""

    def fills_its_cycle(row: Row) -> bool:
        durations = [max(x) for name, x in row.values.items() if known.is_duration(name)]
        cycle = (row.interval or 0) + max(durations, default=0)
        return math.isclose(cycle, row.cycle_length or default or 0, rel_tol=_STEADY_WITHIN)

    diastolic = [row for row in rows if row.diastolic]
    if all(row.problem or fills_its_cycle(row) for row in diastolic):
        for row in diastolic:
            row.interval, row.diastolic = None, False


def _is_one_study(rows: Sequence[Row]) -> bool:
    """Tell whether rows without ids are of one patient: an S1-S2 curve, or tissue at each rate."""
    periods = {row.line: row.cycle_length for row in rows}.values()
    is_series = 1 < len(periods) == len(set(periods)) and any(
        x.values.keys() & TISSUE for x in rows
    )
    is_study = is_series or any(row.interval is not None for row in rows)
    return is_study and not any(row.position for row in rows)


def _unify_spellings(rows: Sequence[Row], notes: list[str]) -> None:
    """Take ids that differ in case, spacing or leading zeros for one, unless their beats clash."""

    def spelling(row: Row) -> tuple[str, ...]:
        parts = re.findall(r"\d+|[^\d\s_-]+", row.subject.casefold())
        return tuple(part.lstrip("0") for part in parts)

    for group in grouped(rows, spelling).values():
        names = list(dict.fromkeys(row.subject for row in group))
        if names[1:] and len({(x.timing, x.condition, x.carried) for x in group}) == len(group):
            notes.append(f"The ids {quoted(names)} are taken for one.")
            for row in group:
                row.rename(names[0], group[0].patient)
