"""From a CSV, TSV or xlsx file to grids of text, within stated limits."""

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError, unknown
from ..decoding import LEGACY, decode, encoding_of
from .columns import id_rank, is_feature, recognize
from .values import tidy

MOST_ROWS = 100_000
MOST_COLUMNS = 1_000
MOST_CELLS = 10_000_000
MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 500_000_000
HEADER_WITHIN = 100  # rows from the top

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_SPREADSHEET_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")

_MOST_LINES = 2**20  # empty ones included; a worksheet has no more
_SEPARATORS = ",;\t| "
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\n')  # Excel's
_GUESSED_ENCODING = (
    f"The file is not UTF-8, so its letters were read as Western European ({LEGACY}). If a name "
    "looks wrong, save the file as 'CSV UTF-8'."
)

Line = tuple[int, list[str]]  # a row's number in the file, and its cells


@dataclass(frozen=True)
class Grid:
    """A sheet's rows. If `ragged`, each ends at its last value, whatever the header's width."""

    lines: Iterator[Line]
    ragged: bool
    name: str = ""
    notes: tuple[str, ...] = ()


def cell_at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def read_grids(path: Path, sheet: str | None) -> Iterator[Grid]:
    """Yield each sheet of a workbook, or the one of a text file."""
    content = read_bytes(path, MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise _too_large(f"is larger than {MOST_BYTES // 10**6} MB")
    if path.suffix.lower() in OTHER_SPREADSHEET_SUFFIXES and b"\0" * 4 in content:
        raise InputError(f"{path.suffix} files cannot be read. Save it as .xlsx or CSV.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It has a password or Excel's old format. Save it as plain .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        yield from _worksheets(content, sheet)
    elif sheet is not None:
        raise InputError(f"It is not a workbook, so it has no sheet {sheet!r}.")
    else:
        notes = (_GUESSED_ENCODING,) * (encoding_of(content) == LEGACY)
        yield Grid(split_text(decode(content)), ragged=False, notes=notes)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error


def split_text(text: str) -> Iterator[Line]:
    """Return the rows of delimited text, split at the separator that gives the best header."""
    text = text.replace("\0", "")
    if text.count("\n") > _MOST_LINES:
        raise _too_large(f"has more than {MOST_ROWS:,} rows")
    lines = io.StringIO(text, newline="").readlines()
    top = [line[:20_000] for line in lines[:HEADER_WITHIN]]

    def merit(separator: str) -> int:
        return max((header_merit(_split(line, separator)) for line in top), default=0)

    hint = _SEPARATOR_HINT.match(text)
    separator = hint[1] if hint and hint[1] in _SEPARATORS else max(_SEPARATORS, key=merit)
    if separator == " " and merit(" ") <= 1:  # one heading of several words is not a header
        separator = ","
    return tidy_rows(_records(lines, separator))


def header_merit(cells: Sequence[str]) -> int:
    """Count the headings that a row would give as the header, if one of them is a feature."""
    cells = cells[:MOST_COLUMNS]
    columns = [column for cell in cells if (column := recognize(cell))]
    if not any(is_feature(column.quantity) and not column.spread for column in columns):
        return 0
    return len(columns) + any(id_rank(cell) is not None for cell in cells)


def tidy_rows(records: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Line]:
    """Yield the rows that hold anything but a rule or a code fence, and enforce the limits."""
    rows = widest = 0
    for number, record in records:
        cells = [tidy(cell) if cell else "" for cell in record[:MOST_COLUMNS]]
        if any(record[MOST_COLUMNS:]):
            raise _too_large(f"has more than {MOST_COLUMNS:,} columns")
        if not any(cell.strip("-=:") for cell in cells) or cells[0].startswith("```"):
            continue
        rows, widest = rows + 1, max(widest, len(cells))
        if rows > MOST_ROWS + HEADER_WITHIN or rows * widest > MOST_CELLS:
            raise _too_large(f"has more than {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
        yield number, cells


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if any(line.count(separator) > 50 * MOST_COLUMNS for line in lines):
        raise _too_large(f"has more than {MOST_COLUMNS:,} columns")
    if separator != " " and _quotes_balance(lines, separator):
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return ((reader.line_num, cells) for cells in reader)
    # Read line by line, a stray quote spoils its own row and does not swallow those below it.
    return ((number, _split(line, separator)) for number, line in enumerate(lines, 1))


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


def _worksheets(content: bytes, sheet: str | None) -> Iterator[Grid]:
    import openpyxl

    with _reading_workbook():
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > (
            MOST_UNPACKED_BYTES
        ):
            raise _too_large(f"unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            for computed in (True, False)
        )
        names = [tab.title for tab in values.worksheets if tab.sheet_state == "visible"]
    if sheet is not None and sheet not in names:
        raise unknown("sheet", sheet, names)
    for name in names if sheet is None else [sheet]:
        lines = tidy_rows(_worksheet_records(values[name], formulas[name]))
        yield Grid(lines, ragged=True, name=name)


def _worksheet_records(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    rows = enumerate(itertools.islice(zip(values.rows, formulas.values, strict=False), _MOST_LINES))
    while True:
        with _reading_workbook():
            index, row = next(rows, (0, None))
        if row is None:
            return
        cells = [_cell_text(cell, formula) for cell, formula in zip(*row, strict=False)]
        while cells and not cells[-1]:
            cells.pop()
        yield index + 1, cells


def _cell_text(cell: Any, formula: object) -> str:
    if cell.value is not None:
        return str(cell.value)
    # A formula that no spreadsheet has computed yet must not pass for a blank.
    return str(formula) if formula is not None and cell.data_type == "n" else ""


@contextlib.contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles, which do not matter here
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(
            f"It is not a workbook that can be read ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _too_large(how: str) -> InputError:
    return InputError(f"It {how}, which is the limit. Split it into several tables.")
