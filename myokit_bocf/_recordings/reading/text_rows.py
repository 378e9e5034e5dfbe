"""Text in which each line is a sweep or a signal, and the samples run along it."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..._datafiles.text import is_missing, split
from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import MIN_SAMPLES, check_size
from .clocks import increases
from .contents import SampleColumn, SampleTable
from .text_header import stated_interval
from .text_layout import cell_number, delimiter_of_samples

_FEWEST = 50  # numbers in a line that could be a sweep
_LONGEST_HEADER = 100  # lines
_JUDGED = 100_000  # characters of each line, to judge the layout
_NUMBER_CELL = re.compile(r"(?:^|[\s,;|])-?\d")
_NUMBERING = re.compile(r"\W*\d*|[a-z]{1,5}_?\d+", re.IGNORECASE)


def runs_along_lines(head: Sequence[str], lines: float) -> bool:
    """Tell from its first lines, and how many it has, whether a file's samples run along them."""
    long = [line[:_JUDGED] for line in head[-_LONGEST_HEADER:] if len(line) >= 2 * _FEWEST]
    if not long:
        return False
    delimiter = delimiter_of_samples(long[-3:])
    rows = [row for line in long[-20:] if (row := _parse(line, delimiter)[1]).size >= _FEWEST]
    if not rows or max(map(len, rows)) < min(lines, _JUDGED / 20):
        return False
    if lines < 2 * _FEWEST:
        return not _begin_with_time(rows)
    # A beat shows along a line, as a range wider than that between one line and the next.
    table = np.array([row[: min(map(len, rows))] for row in rows])[:, 1:]
    along, across = (np.nanmedian(np.ptp(table, axis=axis)) for axis in (1, 0))
    return bool(along > 3 * across and not _begin_with_time(rows))


def _begin_with_time(rows: Sequence[Array]) -> bool:
    """Tell whether the first numbers rise from line to line, and not as sweeps are numbered."""
    steps = np.diff([row[0] for row in rows])
    return steps.size >= MIN_SAMPLES and bool(np.all(steps > 0) and np.any(steps != 1))


def read_along_lines(blocks: Iterable[list[str]]) -> SampleTable:
    """Return each line as a column. Lines without a title of their own are sweeps."""
    header: list[str] = []
    titles: list[str] = []
    rows: list[Array] = []
    delimiter, samples = None, 0
    for number, line in enumerate(itertools.chain.from_iterable(blocks), 1):
        delimiter = delimiter if rows else delimiter_of_samples([line])
        title, values = _parse(line, delimiter)
        if values.size >= _FEWEST:
            titles.append(title)
            rows.append(values)
            check_size(samples := samples + values.size)
        elif not rows and len(_NUMBER_CELL.findall(line[:_JUDGED])) < _FEWEST:
            header.append(line)
        elif re.search(r"\d", line):
            raise InputError(
                f"Its samples run along the lines, but line {number} has too few numbers to be a "
                f"sweep, or text among them: {line.strip()[:40]!r}. Correct or remove it."
            )
    return _table(titles, _without_numbering(rows), stated_interval(header))


def _parse(line: str, delimiter: str | None) -> tuple[str, Array]:
    """Return the words that a line begins with, and the numbers after them, if that is all."""
    cells = split(line.rstrip(delimiter), delimiter)
    words = [i for i, cell in enumerate(cells[:10]) if cell_number(cell) is None and cell]
    first = max([i + 1 for i in words if not is_missing(cells[i])], default=0)
    if delimiter is None and first and cells[first:] and cells[first].isdigit():  # "Sweep 1"
        first += 1
    while first < len(cells) and not cells[first]:
        first += 1
    try:
        values = np.array(cells[first:], dtype=float)
    except ValueError:
        numbers = [math.nan if is_missing(cell) else cell_number(cell) for cell in cells[first:]]
        values = np.array([] if None in numbers else numbers, dtype=float)
    return " ".join(cells[:first]), values


def _without_numbering(rows: list[Array]) -> list[Array]:
    """Leave out the number that begins each sweep. The line of times above them may lack one."""
    sweeps = [row for row in rows if np.any(row[2:] < row[1:-1])]
    firsts = [row[0] for row in sweeps]
    if not (len(firsts) > 1 and firsts[0] in (0, 1) and np.all(np.diff(firsts) == 1)):
        return rows
    longest = max(map(len, sweeps))
    numbered = set(map(id, sweeps))
    return [row[1:] if id(row) in numbered or row.size == longest else row for row in rows]


def _holds_a_cell(values: Array) -> bool:
    return units.rests_like_a_cell(values) or units.rests_like_a_cell(1000 * values)


def _table(titles: list[str], rows: list[Array], interval: float | None) -> SampleTable:
    longest = max(map(len, rows))
    columns = [
        SampleColumn(
            number,
            *units.split_title(title),
            np.pad(row, (0, longest - row.size), constant_values=np.nan),
            interval,
        )
        for number, (title, row) in enumerate(zip(titles, rows, strict=True), 1)
    ]
    untitled = [c for c in columns if _NUMBERING.fullmatch(c.name) and not increases(c)]
    # Beside a line that holds a cell, one that does not is the current or the stimulus.
    for sweep in [c for c in untitled if _holds_a_cell(c.values)] or untitled:
        columns[sweep.number - 1] = replace(sweep, name=f"sweep {sweep.number}")
    return SampleTable(columns, notes=["Each line was read as one sweep or signal."])
