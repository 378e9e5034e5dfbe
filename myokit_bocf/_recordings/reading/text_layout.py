"""How a text file of samples is laid out, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..._datafiles.text import decimal_mark, find_delimiter, is_missing, parse_number, split
from ..._errors import InputError
from ..trace import MIN_SAMPLES

MAX_COLUMNS = 5000
_JUDGED = 2000  # characters of each line
SPOILED = re.compile(r"^#|\d\.\d")  # a sample with a typing error, or a spreadsheet's "#DIV/0!"
_DECORATED = re.compile(r"\([\d.,]+\)|[\d.,]+-|[-+]?\d[\d.,e+-]{0,30} ?[mu\u00b5]?[sV]")
_CLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d[ T])?(?:(\d{1,4}):)?(\d\d?):(\d\d(?:[.,]\d+)?)")


class NoSamplesError(InputError):
    """The text holds no rows of numbers."""


@dataclass(frozen=True)
class TextLayout:
    delimiter: str | None
    decimal: str
    numeric: tuple[int, ...]  # the columns that hold numbers
    width: int
    first_row: int  # the number of lines above the samples
    row_names: bool  # the first column numbers the rows, and may lack a title


def without_comment(line: str) -> str:
    """Return a row of samples without a trailing comment, such as LabChart's "#* drug added"."""
    return re.split(r"(?:^|(?<=\s))#(?![A-Z])", line, maxsplit=1)[0] if "#" in line else line


def find_layout(lines: Sequence[str]) -> TextLayout:
    lines = [without_comment(line) for line in lines]
    sample = [line for line in lines if re.search(r"\d", line)][-100:]
    sample = sample[len(sample) // 3 :]  # a short file's header must not outvote its samples
    delimiter = delimiter_of_samples(sample)
    rows = [split(line, delimiter) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if delimiter and rows:
        width = max(width, _width_at_top(lines, delimiter))
    if width > MAX_COLUMNS:
        raise InputError(f"It has {width} columns, and the limit is {MAX_COLUMNS}.")
    numbers, words = Counter[int](), Counter[int]()
    for row in rows:
        numbers.update(i for i, cell in enumerate(row) if cell_number(cell) is not None)
        words.update(i for i, cell in enumerate(row) if _is_word(cell))
    # A column that is blank so far may have numbers further down.
    numeric = tuple(i for i in range(width) if numbers[i] >= words[i])
    for i in set(range(width)) - set(numeric):
        _refuse_decorated([row[i] for row in rows if i < len(row)], i)
    first_row = _first_row(lines, delimiter, [i for i in numeric if numbers[i]])
    cells = [cell for line in lines[first_row:][:200] for cell in split(line, delimiter)[:20]]
    decimal = decimal_mark(cells) or "."
    row_names = all(row[0].isdigit() and row[-1] for row in rows if row)
    return TextLayout(delimiter, decimal, numeric, width, first_row, row_names)


def _width_at_top(lines: Sequence[str], delimiter: str) -> int:
    """Return the width of the first samples, as rows lose cells when a signal ends early."""
    rows = (split(line, delimiter) for line in lines[:200])
    widths = Counter(len(row) for row in rows if cell_number(row[-1]) is not None)
    return max((width for width, count in widths.items() if count >= MIN_SAMPLES), default=0)


def cell_number(cell: str, decimal: str | None = None) -> float | None:
    """Return the number in a cell, or the seconds of a time of day."""
    if (number := parse_number(cell, decimal)) is not None:
        return number
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    return None


def _is_word(cell: str) -> bool:
    return cell_number(cell) is None and not is_missing(cell)


def _refuse_decorated(cells: Sequence[str], column: int) -> None:
    """Refuse numbers with units or accountants' signs, which would pass for a column of labels."""
    decorated = {cell for cell in cells if _DECORATED.fullmatch(cell)}
    if len(decorated) > 3:
        raise InputError(
            f"Column {column + 1} has cells such as {min(decorated)!r}. Write plain numbers, with "
            "any minus sign in front and the unit in the column's title."
        )


def delimiter_of_samples(sample: Sequence[str]) -> str | None:
    """Return the delimiter that leaves the most digits in cells that are numbers."""

    def digits(cells: list[str]) -> int:
        return sum(sum(map(str.isdigit, cell)) for cell in cells if cell_number(cell) is not None)

    best = find_delimiter([line[:_JUDGED] for line in sample], digits)
    if best == "," and all(
        line.count(",") < 2 and parse_number(line) is not None for line in sample
    ):
        # "12,5" is one number, unless the part before the comma counts up as time does.
        firsts = [parse_number(line.partition(",")[0]) or 0 for line in sample]
        return "," if firsts == sorted(set(firsts)) else None
    return best


def _first_row(lines: Sequence[str], delimiter: str | None, numeric: Sequence[int]) -> int:
    """Return where the first run of sample rows begins. A header may hold a few numbers too."""
    first, run = 0, 0
    for index, line in enumerate(lines):
        row = split(line, delimiter)
        cells = [row[i] for i in numeric if i < len(row)]
        if not any(row):
            continue
        column_numbers = index == 0 and len(row) > 1 and _counts_columns(row)
        too_short = not run and len(cells) < min(2, len(numeric))
        if column_numbers or too_short or not cells or any(map(_is_word, cells)):
            run = 0
        elif (run := run + 1) == 1:
            first = index
        elif run == 5:
            break
    if not run:
        raise NoSamplesError(
            "It holds no columns of numbers. Export the samples as text with one row each: the "
            "time, then the voltage."
        )
    while first and _is_spoiled_sample(split(lines[first - 1], delimiter), numeric):
        first -= 1
    return first


def _is_spoiled_sample(row: Sequence[str], numeric: Sequence[int]) -> bool:
    """Tell a row with a spoiled sample from a line of the header."""
    cells = [row[i] for i in numeric if i < len(row)]
    words = list(filter(_is_word, cells))
    mangled = all(map(SPOILED.search, words))
    return len(numeric) == len(cells) > len(words) > 0 and mangled


def _counts_columns(row: Sequence[str]) -> bool:
    """Tell whether a row is "0,1,2", the header of a data frame without names."""
    cells = [cell for cell in row if cell]
    return cells == [str(i) for i in range(len(cells))]
