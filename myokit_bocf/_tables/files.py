"""From a text file, a workbook or a data frame to sheets of text cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .._datafiles.not_data import refuse_model, refuse_model_file
from .._datafiles.text import LEGACY, decode, encoding_of
from .._errors import InputError
from .headings import Glossary
from .lines import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    MOST_LINES,
    MOST_ROWS,
    CellSheet,
    Line,
    tidy_lines,
    too_large,
)
from .values import is_number
from .vocabulary import squeezed
from .workbooks import worksheets

MOST_BYTES = 100_000_000
OTHER_SPREADSHEET_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
WORKBOOK_MARK = b"PK\x03\x04"

_SEPARATORS = ",;\t| "
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\n')  # Excel's
_GUESSED_ENCODING = (
    f"The file is not UTF-8, so its letters were read as Western European ({LEGACY}). If a name "
    "looks wrong, save the file as 'CSV UTF-8'."
)


def file_sheets(path: Path, sheet: str | None, glossary: Glossary) -> Iterator[CellSheet]:
    """Yield each sheet of a workbook, or the one of a text file."""
    content = read_bytes(path, MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise too_large(f"is larger than {MOST_BYTES // 10**6} MB")
    refuse_model_file(content[:4096])
    if path.suffix.lower() in OTHER_SPREADSHEET_SUFFIXES and b"\0" * 4 in content:
        raise InputError(f"{path.suffix} files cannot be read. Save it as .xlsx or CSV.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It has a password or Excel's old format. Save it as plain .xlsx or CSV.")
    if content.startswith(WORKBOOK_MARK):
        yield from worksheets(content, sheet)
    elif sheet is not None:
        raise InputError(f"It is not a workbook, so it has no sheet {sheet!r}.")
    else:
        text = decode(content)
        yield CellSheet(
            tidy_lines(split_text(text, glossary)),
            ragged=False,
            notes=(_GUESSED_ENCODING,) if encoding_of(content) == LEGACY else (),
            quoted=text.rstrip().rpartition("\n")[2].startswith('"'),
        )


def records_sheet(source: Any) -> CellSheet:
    refuse_model(source)
    """Return a data frame, or a mapping for each row, as a sheet."""
    return CellSheet(tidy_lines(_record_lines(source)), ragged=True)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(min(most, path.stat().st_size or most))  # a pipe states no size
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error


def split_text(text: str, glossary: Glossary) -> Iterator[Line]:
    """Return the rows of delimited text, split at the separator that gives the best header."""
    text = text.replace("\0", "")
    if text.count("\n") > MOST_LINES:
        raise too_large(f"has more than {MOST_ROWS:,} rows")
    lines = io.StringIO(text, newline="").readlines()
    hint = _SEPARATOR_HINT.match(text)
    if hint and hint[1] in _SEPARATORS:
        return itertools.islice(_lines(lines, hint[1]), 1, None)
    return _lines(lines, _separator([line[:20_000] for line in lines[:HEADER_WITHIN]], glossary))


def _separator(top: list[str], glossary: Glossary) -> str:
    """Return the separator that leaves the most text in cells that are numbers or headings."""

    def is_understood(cell: str) -> bool:
        if is_number(cell):
            return cell[-1] not in ",;"
        return glossary.is_id(cell) or glossary.meaning(cell).is_plain_feature

    def merit(separator: str) -> tuple[bool, float]:
        cells = [cell.strip() for line in top for cell in _split(line, separator)[:MOST_COLUMNS]]
        understood = [cell for cell in cells if cell and is_understood(cell)]
        weight = 0.5 if separator == " " else 1  # spaces stand within cells too
        has_header = any(glossary.meaning(cell).quantity for cell in cells)
        return has_header, weight * sum(len(squeezed(cell)) for cell in understood)

    marks = [mark for mark in _SEPARATORS if mark == "," or any(mark in line for line in top)]
    return max(marks, key=merit)


def _lines(lines: list[str], separator: str) -> Iterator[Line]:
    if any(line.count(separator) > 50 * MOST_COLUMNS for line in lines):
        raise too_large(f"has more than {MOST_COLUMNS:,} columns")
    if separator != " " and _quotes_balance(lines, separator):
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return (Line(reader.line_num, cells) for cells in reader)
    # Read line by line, a stray quote spoils its own row and does not swallow those below it.
    return (Line(number, _split(line, separator)) for number, line in enumerate(lines, 1))


def _quotes_balance(lines: list[str], separator: str) -> bool:
    try:
        for _ in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            pass
    except csv.Error:
        return False
    return True


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line.rstrip("\r\n")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"A cell is longer than {csv.field_size_limit():,} characters.") from error


def _record_lines(source: Any) -> Iterator[Line]:
    if hasattr(source, "itertuples"):  # a data frame, whose index may hold the ids
        labeled = any(source.index.names) or source.index.inferred_type in ("string", "mixed")
        frame = source.reset_index() if labeled else source
        keys, rows = list(frame.columns), frame.itertuples(index=False, name=None)
    else:
        mappings: list[Any] = [None]
        if isinstance(source, Iterable):
            mappings = list(itertools.islice(source, MOST_ROWS + 1))
        if not all(isinstance(row, Mapping) for row in mappings):
            raise InputError(
                "It must be a file, a data frame, or a list with a dictionary for each row."
            )
        keys = list(dict.fromkeys(key for row in mappings for key in row))
        rows = ([row.get(key) for key in keys] for row in mappings)
    # A frame's columns may have several levels, such as ("APD90", "2 Hz").
    levels = [key if isinstance(key, tuple) else (key,) for key in keys]
    header = list(itertools.zip_longest(*levels, fillvalue=""))
    for number, cells in enumerate(itertools.chain(header, rows), 1 - len(header)):
        yield Line(number, [_text(cell) for cell in cells])


def _text(cell: object) -> str:
    return "" if cell is None or str(cell) == "<NA>" else str(cell)
