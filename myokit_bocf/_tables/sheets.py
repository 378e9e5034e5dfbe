"""From a text file or a data frame to lines of text cells, within stated limits."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._datafiles.not_data import refuse_model
from .._datafiles.text import LEGACY, decode, encoding_of, find_delimiter, split
from .._errors import InputError
from .._reporting.text import listed
from .cells import is_number, tidy
from .glossary import Glossary
from .vocabulary import BARE_DRIVE, squeezed

MOST_ROWS = 100_000
MOST_COLUMNS = 1_000
MOST_CELLS = 10_000_000
MOST_LINES = 2**20  # empty ones included; a worksheet has no more
HEADER_WITHIN = 100  # rows from the top

_JUDGED = 20_000  # characters of each line at the top, to find the delimiter
_DELIMITER_HINT = re.compile(r'"?sep=([,;\t|])"?\n')  # Excel's
_AS_TEXT = re.compile(r"^'(?=[-+=@])")  # keeps a spreadsheet from seeing a formula
_GUESSED_ENCODING = (
    f"The file is not UTF-8, so its letters were read as Western European ({LEGACY}). If a name "
    "looks wrong, save the file as 'CSV UTF-8'."
)


@dataclass(frozen=True, slots=True)
class Line:
    """A row of a file. The cells in `merged` are blank, being part of the cell to their left."""

    number: int
    cells: list[str]
    merged: frozenset[int] = frozenset()
    hidden: bool = False
    after_gap: bool = False

    def __getitem__(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.filled))

    def shown(self, index: int) -> str:
        """Return a cell's text, or that of the merged cell which covers it."""
        while index in self.merged:
            index -= 1
        return self[index]

    def with_cell(self, index: int, text: str) -> "Line":
        before = [self[i] for i in range(index)]
        return replace(self, cells=[*before, text, *self.cells[index + 1 :]])

    def part(self, start: int, stop: int | None) -> "Line":
        merged = frozenset(index - start for index in self.merged if index > start)
        return replace(self, cells=self.cells[start:stop], merged=merged)


@dataclass(frozen=True)
class CellSheet:
    """If `ragged`, each line ends at its last value. If `quoted`, lines begin with a quote."""

    lines: Iterator[Line]
    ragged: bool
    name: str = ""
    notes: tuple[str, ...] = ()
    hidden_columns: frozenset[int] = frozenset()
    quoted: bool = False


def text_sheet(content: bytes, glossary: Glossary) -> CellSheet:
    """Text that is not UTF-8, UTF-16 or UTF-32 is read as Windows-1252, with a note."""
    text = decode(content).replace("\0", "")
    if text.count("\n") > MOST_LINES:
        raise too_large(f"has more than {MOST_ROWS:,} rows")
    lines, hint = io.StringIO(text, newline="").readlines(), _DELIMITER_HINT.match(text)
    delimiter = hint[1] if hint else _delimiter(lines[:HEADER_WITHIN], glossary)
    return CellSheet(
        tidy_lines(itertools.islice(_split_lines(lines, delimiter), bool(hint), None)),
        ragged=False,
        notes=(_GUESSED_ENCODING,) if encoding_of(content) == LEGACY else (),
        quoted=text.rstrip().rpartition("\n")[2].startswith('"'),
    )


def _delimiter(top: Sequence[str], glossary: Glossary) -> str | None:
    """Return the delimiter that leaves the most text in cells that are numbers or headings."""

    def is_understood(cell: str) -> bool:
        if is_number(cell) or re.search(r"[^\d][,;|]\S|\t", cell):  # the second is several cells
            return is_number(cell) and cell[-1] not in ",;"
        meaning = glossary.meaning(cell)
        is_whole = meaning.quantity and not BARE_DRIVE.sub("", meaning.label)
        return glossary.is_id(cell) or meaning.is_plain_feature or bool(is_whole)

    def merit(cells: list[str]) -> int:
        return sum(len(squeezed(cell)) for cell in cells[:MOST_COLUMNS] if is_understood(cell))

    # Where a mark divides all lines evenly, the numbers in long remarks must not favor spaces.
    lines = [line[:_JUDGED] for line in top]
    widths = ({len(split(line, mark)) for line in lines if line.strip()} for mark in ",;")
    is_even = any(len(own) == 1 and min(own) > 2 for own in widths)
    return find_delimiter(lines, merit, spaces=0 if is_even else 0.5)


def _split_lines(lines: list[str], delimiter: str | None) -> Iterator[Line]:
    if any(line.count(delimiter or " ") > 50 * MOST_COLUMNS for line in lines):
        raise too_large(f"has more than {MOST_COLUMNS:,} columns")
    if delimiter and _quotes_balance(lines, delimiter):  # then a cell may have several lines
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return (Line(reader.line_num, cells) for cells in reader)
    return (Line(number, split(line, delimiter)) for number, line in enumerate(lines, 1))


def _quotes_balance(lines: list[str], delimiter: str) -> bool:
    """Tell whether each quote is closed, and not by a stray one in a later row."""
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        return not any(cell.startswith(delimiter) and "\n" in cell for row in rows for cell in row)
    except csv.Error:
        return False


def python_sheet(source: Any) -> CellSheet:
    """Return a data frame, a dictionary of columns, or a dictionary for each row as a sheet."""
    refuse_model(source)
    if hasattr(source, "itertuples"):  # a data frame, whose index may hold the ids
        labeled = any(source.index.names) or source.index.inferred_type in ("string", "mixed")
        frame = source.reset_index() if labeled else source
        keys, rows = list(frame.columns), frame.itertuples(index=False, name=None)
    elif isinstance(source, Mapping) and all(map(_is_column, source.values())):
        if len(set(map(len, source.values()))) > 1:
            raise InputError("Its columns differ in length.")
        keys, rows = list(source), zip(*source.values(), strict=True)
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
    lines = (
        Line(number, ["" if x is None or str(x) == "<NA>" else str(x) for x in cells])
        for number, cells in enumerate(itertools.chain(header, rows), 1 - len(header))
    )
    return CellSheet(tidy_lines(lines), ragged=True)


def _is_column(values: object) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str | Mapping)


def tidy_lines(lines: Iterable[Line]) -> Iterator[Line]:
    """Yield the lines that hold anything but a rule or a code fence, and enforce the limits."""
    rows = widest = previous = 0
    for line in lines:
        cells = [_AS_TEXT.sub("", tidy(cell)) if cell else "" for cell in line.cells[:MOST_COLUMNS]]
        if any(line.cells[MOST_COLUMNS:]):
            raise too_large(f"has more than {MOST_COLUMNS:,} columns")
        if not any(cell.strip("-=:") for cell in cells) or cells[0].startswith("```"):
            continue
        rows, widest = rows + 1, max(widest, len(cells))
        if rows > MOST_ROWS + HEADER_WITHIN:
            raise too_large(f"has more than {MOST_ROWS:,} rows")
        if rows * widest > MOST_CELLS:
            raise too_large(f"has more than {MOST_CELLS:,} cells")
        after_gap, previous = rows > 1 and line.number > previous + 1, line.number
        yield Line(line.number, _with_whole_cells(cells), line.merged, line.hidden, after_gap)


def _with_whole_cells(cells: list[str]) -> list[str]:
    """Join the three cells in which some write "216", "±" and "8", to align them."""
    for index in range(1, len(cells) - 1) if "±" in cells else ():
        if cells[index] == "±" and cells[index - 1][-1:].isdigit() and cells[index + 1]:
            cells[index - 1 : index + 2] = " ".join(cells[index - 1 : index + 2]), "", ""
    return cells


def too_large(how: str) -> InputError:
    return InputError(f"It {how}, which is the limit for a table. Split it into several tables.")


def few(items: Sequence[str], most: int = 8) -> str:
    """Return "a, b and 3 more"."""
    return listed([*items[:most], f"{len(items) - most} more"] if len(items) > most else items)


def quoted(names: Sequence[str], most: int = 8) -> str:
    return few([repr(name[:40]) for name in names], most)
