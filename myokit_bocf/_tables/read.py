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
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._datafiles.not_data import refuse_model_file
from .._datafiles.workbooks import WORKBOOK_MARK
from .._errors import InputError
from .._features import TISSUE
from .._files import PathLike
from . import vocabulary as known
from .blocks import split_blocks
from .body import NO_IDS, Section, TableBody, read_body
from .cells import is_number, table_decimal_mark, tidy
from .columns import TableColumn
from .entries import LeftOutError, LineReader
from .extras import extra_questions, map_questions, settle_conditions
from .headings import CONDITION, Glossary, id_kind, parse
from .layout import lay_out, layout_questions
from .questions import Question
from .rows import Entry, Row, joined, row_of
from .sheets import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    MOST_ROWS,
    CellSheet,
    Line,
    few,
    filled_down,
    looks_merged,
    python_sheet,
    quoted,
    text_sheet,
    too_large,
)
from .sideways import side_column, turned_blocks, with_levels_as_features
from .workbooks import worksheets

ColumnMeanings = Mapping[str, str | None]

MOST_BYTES = 100_000_000
CARRIED = "Not fitted, but kept with each row"  # starts the note on the other columns

_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_MOST_QUESTIONS = 6
_STEADY_WITHIN = 0.1  # an interval may be counted from another level than the longest duration
_FEWEST_SAMPLES = 50  # a sheet with fewer rows of numbers holds no recording
_OF_TIME = re.compile(r"(?i)(t|time)(\b|_)")
# A recording may have a column of such a name too.
_OF_SIGNALS = re.compile(
    r"(?i)(?<![a-z])(?:mp|(?<!resting.)membrane.?potential|amp|dvm?.?dt|sample|file|name|record)"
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
        return [note for note in self.notes if not note.startswith(("Read ", CARRIED))]


@dataclass(frozen=True)
class TidyTable:
    """A table as far as it was understood. It can be fitted if it has no `questions`."""

    entries: list[Entry]
    carried: list[TableColumn]
    notes: list[str]
    readings: list[tuple[str, str]]
    questions: list[Question]
    is_titled: bool  # some conditions come from headings or titles


TableLike = PathLike | Iterable[Mapping[str, Any]] | FeatureTable  # the command reads ahead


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
    table = read_tidy(source, sheet, columns, cycle_length, axes=axes, of_map=of_map)
    if table.questions:
        asked = list(dict.fromkeys(map(str, table.questions)))[:_MOST_QUESTIONS]
        if _path(source):
            asked.append("Or write it out with myokit-bocf table FILE, correct that, and use it.")
        raise _unusable(source, "\n".join(asked))
    names, entries = [column.name for column in table.carried], table.entries
    if table.is_titled:
        # A condition from a heading or a title has no column yet, and gets one.
        names.append(CONDITION)
        entries = [replace(entry, carried=(*entry.carried, entry.condition)) for entry in entries]
    rows = [row_of(entry, may_be_empty=of_map) for entry in entries]
    return FeatureTable(rows, tuple(names), tuple(table.notes), tuple(table.readings))


def read_tidy(
    source: TableLike,
    sheet: str | None,
    columns: ColumnMeanings | None,
    default: float | None,
    *,
    axes: str | None,
    of_map: bool | None,
) -> TidyTable:
    """Read as much of a table as can be understood, and list the questions about the rest.

    Where `axes` or `of_map` is None, the table's headings decide.
    """
    path, glossary = _path(source), Glossary(columns, of_map=bool(of_map))
    try:
        sheets = _file_sheets(path, sheet, glossary) if path else [python_sheet(source)]
        merit, best = _best_sheet(sheets, glossary)
        if of_map is None and path and not merit:
            other = Glossary(columns, of_map=True)
            merit, found = _best_sheet(_file_sheets(path, sheet, other), other)
            best, glossary = (found, other) if merit else (best, glossary)
        bodies, notes, questions = _bodies(best, glossary, "" if axes == "" else "xyz")
        carried = {key: c for body in bodies for key, c in _keyed(body.layout.unused).items()}
        if len(carried) > MOST_COLUMNS:
            raise too_large(f"has more than {MOST_COLUMNS:,} columns")
        entries = _entries(bodies, list(carried), default, notes)
    except InputError as error:
        raise _unusable(source, str(error)) from error
    others = list(carried.values())
    has_ids = any(body.layout.ids for body in bodies)
    if _is_one_study(entries, default) and not (
        has_ids or any(entry.position for entry in entries)
    ):
        name = tidy(path.stem if path else "") or "patient"
        notes = [note for note in notes if note != NO_IDS]
        notes.append(f"No column names patients, so the table is the study of one: {name!r}.")
        for entry in entries:
            entry.subject = entry.patient = name
    _unify_spellings(entries, notes)
    is_titled = len({entry.condition for entry in entries}) > 1 or any(e.suffix for e in entries)
    for entry in entries:
        entry.condition = entry.condition if is_titled else ""
        entry.subject = "" if glossary.of_map else entry.subject
    settle_conditions(entries, others)
    if glossary.of_map:
        notes = [note for note in notes if note != NO_IDS]
        questions += map_questions(entries, others)
    else:
        questions += extra_questions(entries, others, default, has_ids=has_ids)
        entries = joined(entries)
    entries.sort(key=lambda entry: bool(entry.suffix))  # plain baselines keep their places
    if unused := [column.name for column in others if not column.is_usable]:
        notes.append(f"{CARRIED}: {quoted(unused, 40)}.")
    readings = [(c.name, body.layout.reading_of(c)) for body in bodies for c in body.layout.filled]
    return TidyTable(entries, others, notes, list(dict.fromkeys(readings)), questions, is_titled)


def is_table(path: PathLike) -> bool:
    """Tell from its beginning whether a file is a table of features, and not a recording."""
    path, glossary = Path(path), Glossary()
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        return True  # neither reader takes these, and that of tables says what to do
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    try:
        if is_workbook:
            sheets = worksheets(_read_bytes(path, MOST_BYTES), None, as_shown=False)
        else:
            refuse_model_file(beginning := _read_bytes(path, 2**16))
            sheets = iter([text_sheet(beginning, glossary)])
        tops = [list(itertools.islice(sheet.lines, HEADER_WITHIN)) for sheet in sheets]
    except InputError:
        return is_workbook
    if is_workbook and not any(map(_may_hold_samples, tops)):
        return True
    return any(_heads_a_table(top, glossary) for top in tops)


def _may_hold_samples(top: Sequence[Line]) -> bool:
    counts = [sum(map(is_number, line.cells)) for line in top]
    has_time = any(_OF_TIME.match(cell) for line in top for cell in line.cells)
    return has_time or max(sum(map(bool, counts)), *counts, 0) >= _FEWEST_SAMPLES


def _heads_a_table(top: Sequence[Line], glossary: Glossary) -> bool:
    def is_of_tables(cell: str) -> bool:
        said = parse(cell)
        is_named = said.is_plain_feature or (len(cell) < 40 and re.search("APD|ERP", cell))
        return known.is_feature(said.quantity) and bool(is_named) and not _OF_SIGNALS.search(cell)

    headers = [line for line in top if any(map(is_of_tables, line.filled))]
    if any(glossary.merit(line.cells) > 1 for line in headers):
        return True
    if len(headers) > 1 and len(top) < _FEWEST_SAMPLES:  # its features run down the side
        return True
    if any(_OF_TIME.match(cell) for line in top for cell in line.cells):
        return False
    # With ids but no known feature it is still a table, whose reader will say what is missing.
    cells = [x for line in top if line is top[0] or glossary.merit(line.cells) for x in line.cells]
    cells += [line[0] for line in top[1:3] if len(line.cells) > 2]  # under a title
    has_ids = any(id_kind(cell) is not None and not _OF_SIGNALS.match(cell) for cell in cells)
    return bool(headers) or (has_ids and max(len(line.cells) for line in top) > 1)


def _path(source: object) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def _unusable(source: object, reason: str) -> InputError:
    return InputError(f"Cannot use the table{f' {source}' if _path(source) else ''}. {reason}")


def _read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(min(most, path.stat().st_size or most))  # a pipe states no size
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error


def _file_sheets(path: Path, sheet: str | None, glossary: Glossary) -> Iterable[CellSheet]:
    content = _read_bytes(path, MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise too_large(f"is larger than {MOST_BYTES // 10**6} MB")
    refuse_model_file(content[:4096])
    if path.suffix.lower() in _OTHER_SPREADSHEETS and b"\0" * 4 in content:
        raise InputError(f"{path.suffix} files cannot be read. Save it as .xlsx or CSV.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It has a password or Excel's old format. Save it as plain .xlsx or CSV.")
    if content.startswith(WORKBOOK_MARK):
        return worksheets(content, sheet)
    if sheet is not None:
        raise InputError(f"It is not a workbook, so it has no sheet {sheet!r}.")
    return [text_sheet(content, glossary)]


def _best_sheet(sheets: Iterable[CellSheet], glossary: Glossary) -> tuple[int, CellSheet]:
    """Return the best header's merit, and its sheet with a note on the others that have one."""
    found = []
    for sheet in sheets:
        if top := list(itertools.islice(sheet.lines, HEADER_WITHIN)):
            merit = max(glossary.merit(line.cells) for line in top)
            found.append((merit, replace(sheet, lines=itertools.chain(top, sheet.lines))))
    if not found:
        raise InputError("It is empty, or has no visible sheet.")
    most, best = max(found, key=lambda pair: pair[0])
    if others := [other.name for merit, other in found if merit and other is not best]:
        note = (
            f"Only the sheet {best.name!r} was read, not {quoted(others)}. Choose another with "
            "--sheet (in Python, sheet=)."
        )
        best = replace(best, notes=(*best.notes, note))
    return most, best


def _bodies(
    sheet: CellSheet, glossary: Glossary, axes: str
) -> tuple[list[TableBody], list[str], list[Question]]:
    """Return the bodies of a sheet's blocks, notes on how they were read, and the questions."""
    lines = with_levels_as_features(list(sheet.lines), glossary)
    side = side_column(lines[:HEADER_WITHIN], glossary)
    if side is None:
        blocks = split_blocks(lines, sheet, glossary)
    else:
        blocks = turned_blocks(lines, side, sheet, glossary)
    bodies, notes, headings = list[TableBody](), list(sheet.notes), list[str]()
    remarks, hidden, excluded = list[Line](), list[Line](), list[Line]()
    questions: list[list[Question]] = []
    section = replace(Section().under(sheet.name), label="")
    for block in blocks:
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
            section = body.sections[-1]
            bodies.append(body)
            notes += [*body.layout.describe(block.hidden_columns), *body.notes]
            questions.append(list(layout_questions(body.layout, block, body.lines, glossary)))
    notes += _left_out("as a title, a summary or a remark", remarks)
    unwanted = _left_out("as hidden", hidden)
    unwanted += _left_out('as marked for exclusion (undo with --column "NAME=ignore")', excluded)
    if not bodies:
        visible = "visible " if hidden else ""
        raise InputError(" ".join([f"It has a header but no {visible}rows.", *unwanted]))
    glossary.check_used(headings)
    # Beside blocks that can be fitted, one without any feature only has its rows refused.
    for i, body in enumerate(bodies) if any(x.layout.series[0].columns for x in bodies) else ():
        if not body.layout.series[0].columns and questions[i]:
            refused = Section(problem=f"The header above it cannot be used. {questions[i][0].text}")
            bodies[i], questions[i] = replace(body, sections=[refused] * len(body.lines)), []
    return bodies, list(dict.fromkeys(notes + unwanted)), [x for own in questions for x in own]


def _left_out(why: str, lines: Sequence[Line]) -> list[str]:
    firsts = dict(sorted((line.number, line.filled[0][:40]) for line in lines if line.filled))
    names = [f"{first!r} (row {number})" for number, first in firsts.items()]
    return [f"Left out {why}: {few(names)}."] if names else []


def _keyed(columns: Sequence[TableColumn]) -> dict[tuple[str, int], TableColumn]:
    """Key columns by their name and its count so far, which matches those of different blocks."""
    counts = defaultdict[str, Iterator[int]](itertools.count)
    return {(column.name, next(counts[column.name])): column for column in columns}


def _entries(
    bodies: Sequence[TableBody],
    carried: Sequence[tuple[str, int]],
    default: float | None,
    notes: list[str],
) -> list[Entry]:
    """Return the entries of all lines, and add notes on the lines that are left out."""
    decimal = table_decimal_mark(
        (line[column.index], column.meaning.quantity)
        for body in bodies
        for column in body.layout.used
        for line in body.lines
    )
    entries, positions, left_out = list[Entry](), itertools.count(1), defaultdict(list)
    for block, body in enumerate(bodies):
        reader, own = LineReader(body, decimal, default), _keyed(body.layout.unused)
        for line, section, patient in zip(body.lines, body.sections, _patients(body), strict=True):
            position = f"row{next(positions)}"
            name = "-".join(filter(None, (line[i] for i in body.layout.ids))) or position
            cells = tuple(line[own[key].index] if key in own else "" for key in carried)
            blank = Entry(line.number, block, name, patient or name, cells, section.label)
            try:
                found = list(reader.entries(line, section, blank))
            except LeftOutError as reason:
                left_out[str(reason)].append(line)
                continue
            entries += found
            if not found:
                left_out["as premature pulses without a beat"].append(line)
            if len(entries) > MOST_ROWS:
                raise too_large(
                    f"has more than {MOST_ROWS:,} rows, counting each rate and condition"
                )
    reasons = [note for why, lines in left_out.items() for note in _left_out(why, lines)]
    if not entries:
        raise InputError(" ".join(["None of its rows can be fitted.", *reasons]))
    notes += reasons
    return entries


def _patients(body: TableBody) -> list[str]:
    """Return each line's cell under a heading such as "Patient", be that its id or not."""
    for column in body.layout.columns:
        if id_kind(column.name) in (*known.PATIENTS, "pt"):
            names = [line[column.index] for line in body.lines]
            return filled_down(names) if looks_merged(names) else names
    return [""] * len(body.lines)


def _is_one_study(entries: Sequence[Entry], default: float | None) -> bool:
    """Tell whether rows without ids are of one patient. Steady beats lose their DI on the way."""
    is_timed = any(entry.interval is not None for entry in entries)
    diastolic = [entry for entry in entries if entry.diastolic and not entry.problem]
    if all(_fills_its_cycle(entry, default) for entry in diastolic):
        for entry in diastolic:
            entry.interval, entry.diastolic = None, False
    periods = {entry.line: entry.cycle_length for entry in entries}.values()
    of_tissue = any(m.feature in TISSUE for entry in entries for m in entry.measurements)
    is_series = (is_timed or of_tissue) and 1 < len(periods) == len(set(periods))
    return is_series or any(entry.interval is not None for entry in entries)


def _fills_its_cycle(entry: Entry, default: float | None) -> bool:
    """Tell a diastolic interval that is just what a steady beat leaves of its cycle."""
    durations = [max(x) for name, x in entry.values.items() if known.is_duration(name)]
    cycle = (entry.interval or 0) + max(durations, default=0)
    return math.isclose(cycle, entry.cycle_length or default or 0, rel_tol=_STEADY_WITHIN)


def _unify_spellings(entries: Sequence[Entry], notes: list[str]) -> None:
    """Take ids that differ only in case and spacing for one, unless they hold the same beats."""
    groups = defaultdict(list)
    for entry in entries:
        groups[tuple(re.findall(r"\d+|[^\d\s_-]+", entry.subject.casefold()))].append(entry)
    for group in groups.values():
        names = list(dict.fromkeys(entry.subject for entry in group))
        if names[1:] and len({(e.timing, e.condition, e.carried) for e in group}) == len(group):
            notes.append(f"The ids {quoted(names)} are taken for one.")
            for entry in group:
                entry.subject, entry.patient = names[0], group[0].patient
