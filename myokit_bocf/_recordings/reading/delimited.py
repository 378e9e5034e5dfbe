"""Reading samples from delimited text, a block at a time.

Cells may be separated by tabs, semicolons, commas, bars or spaces, and have decimal points or
commas. The text may be UTF-8, UTF-16, UTF-32 or Windows-1252, with any lines of titles on top.
"""

import itertools
import math
import warnings
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from ..._datafiles.text import encoding_of, is_binary, is_missing, plain, split
from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import check_size
from .contents import SampleColumn, SampleTable
from .text_header import header_fields, titled_columns, with_axon_sweeps
from .text_layout import SPOILED, TextLayout, cell_number, find_layout, without_comment
from .text_rows import read_along_lines, runs_along_lines

_BLOCK = 1 << 20  # characters; the header must fit in one
_LONGEST_LINE = 50_000_000  # characters
_HEAD_LINES = 3000
_LINES_AT_ONCE = 2000  # a line that NumPy cannot read slows down only this many


def read_delimited(path: Path) -> list[SampleTable]:
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(_BLOCK))
    with path.open(encoding=encoding, errors="replace") as file:
        return [read_lines(_blocks_of_lines(file), _estimated_lines(path))]


def read_lines(blocks: Iterator[list[str]], estimated_lines: float = 0) -> SampleTable:
    first = next(blocks, [])
    if runs_along_lines(first[:_HEAD_LINES], max(estimated_lines, len(first))):
        return read_along_lines(itertools.chain([first], blocks))
    layout = find_layout(first[:_HEAD_LINES])
    header, first = first[: layout.first_row], first[layout.first_row :]
    # This refuses at once what is clearly too much. The exact count follows while reading.
    check_size(0.97 * estimated_lines * max(1, len(layout.numeric) - 1))
    body = _Body(layout, header)
    for lines in itertools.chain([first], blocks):
        for start in range(0, len(lines), _LINES_AT_ONCE):
            body.add(lines[start : start + _LINES_AT_ONCE])
    columns = titled_columns(header, layout, [np.frombuffer(c) for c in body.columns])
    body.check_later_titles(columns)
    return SampleTable(with_axon_sweeps(columns, header), body.breaks, body.notes())


def _estimated_lines(path: Path) -> float:
    size, probe, counts = path.stat().st_size, 1 << 16, []
    with path.open("rb") as binary:
        for i in range(9):
            binary.seek(size * i // 9)
            some = binary.read(probe)
            counts.append(max(some.count(b"\n"), some.count(b"\r")))
    return float(np.mean(counts)) * size / probe


def _blocks_of_lines(file: TextIO) -> Iterator[list[str]]:
    while text := file.read(_BLOCK):
        rest = file.readline(_LONGEST_LINE)
        if is_binary(text):
            raise InputError(
                "It is not text, nor in a binary format that is known here. Export the recording "
                "as text, or in Python read it with Neo and pass the AnalogSignal."
            )
        if len(rest) == _LONGEST_LINE:
            raise InputError("It has a line of over 50 million characters. Give each sample a row.")
        yield plain(text + rest).rstrip("\0\x1a").removesuffix("\n").split("\n")


class _Body:
    """The rows of samples read so far, and what was odd about them."""

    def __init__(self, layout: TextLayout, header: Sequence[str]) -> None:
        self.layout, self.fields = layout, header_fields(header)
        self.columns = [array("d") for _ in layout.numeric]
        self.breaks: list[int] = []  # the rows that follow a line without samples
        self.later_titles: dict[tuple[str, ...], int] = {}  # with the number of their line
        self.lines, self.rows = len(header), 0
        self.unreadable, self.headings, self.example = 0, 0, ""

    def add(self, lines: list[str]) -> None:
        table = self._all_numbers(lines)
        if table is None:
            table = np.array(list(self._one_by_one(lines))).reshape(-1, len(self.columns))
        for column, values in zip(self.columns, table.T, strict=True):
            column.frombytes(values.tobytes())
        self.lines += len(lines)
        self.rows = len(self.columns[0])
        check_size(self.rows * max(1, len(self.columns) - 1))

    def notes(self) -> list[str]:
        if (
            self.unreadable - self.headings > 10 + self.rows / 100
            or self.headings > 10 + self.rows / 10
        ):
            raise InputError(
                f"{self.unreadable} lines hold something other than numbers, such as "
                f"{self.example}. Correct or remove them."
            )
        note = f"Lines with text in place of numbers: {self.unreadable}, such as {self.example}."
        return [note] if self.unreadable else []

    def check_later_titles(self, columns: Sequence[SampleColumn]) -> None:
        """Refuse a block whose own header gives a column another unit."""
        for titles, line in self.later_titles.items():
            for column, title in zip(columns, titles, strict=False):
                unit = units.split_title(title)[1]
                if unit and column.unit and unit != column.unit:
                    raise InputError(
                        f"Column {column} becomes {title[:40]!r} on line {line}. Export the blocks "
                        "to separate files."
                    )

    def _all_numbers(self, lines: list[str]) -> Array | None:
        """Read lines quickly, if they hold nothing unusual."""
        if self.layout.decimal == ",":
            text = "\n".join(lines)
            if self.layout.delimiter == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that blank lines hold no data
                table = np.loadtxt(
                    lines, delimiter=self.layout.delimiter, comments=None, quotechar='"', ndmin=2
                )
        except ValueError:
            return None
        if table.shape != (len(lines), self.layout.width):  # a blank line may begin a sweep
            return None
        return table[:, self.layout.numeric]

    def _one_by_one(self, lines: list[str]) -> Iterator[list[float]]:
        layout, rows = self.layout, self.rows
        for number, line in enumerate(lines, self.lines + 1):
            if "=" in line and (fields := header_fields([line])):
                self._check_setting(fields, number)
                self._break_at(rows)
                continue
            row = split(without_comment(line), layout.delimiter)
            if not any(row):
                self._break_at(rows)
                continue
            cells = [row[i] if i < len(row) else "" for i in layout.numeric]
            values = [cell_number(cell, layout.decimal) for cell in cells]
            words = [
                c for c, v in zip(cells, values, strict=True) if v is None and not is_missing(c)
            ]
            # With cells to spare, or too few between spaces, none is surely in its own column.
            shifted = any(
                cell_number(cell, layout.decimal) is not None for cell in row[layout.width :]
            ) or (layout.delimiter is None and len(row) < layout.width)
            if words and values.count(None) == len(cells) and not SPOILED.search(words[0]):
                self.later_titles.setdefault(tuple(cells), number)
                self._break_at(rows)
                self.headings += 1
            if words or shifted:
                self.unreadable += 1
                self.example = self.example or f"line {number}, {line.strip()[:40]!r}"
            if not shifted and (not words or values.count(None) < len(values)):
                rows += 1
                yield [math.nan if value is None else value for value in values]

    def _break_at(self, row: int) -> None:
        if row > max(self.breaks[-1:], default=0):
            self.breaks.append(row)

    def _check_setting(self, fields: dict[str, str], line: int) -> None:
        [(name, value)] = fields.items()
        settings = ("Interval", "ChannelTitle", "UnitName")
        if name in settings and value.split() != self.fields.get(name, value).split():
            raise InputError(
                f"Its {name} changes on line {line}. Export the blocks to separate files."
            )
