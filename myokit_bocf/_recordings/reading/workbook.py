"""Excel workbooks, whose sheets are read as if each were saved as text."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..._datafiles.workbooks import open_workbook, text_rows
from ..._errors import InputError
from ..trace import MIN_SAMPLES
from .contents import SampleTable
from .delimited import read_lines
from .text_layout import NoSamplesError

_ROWS_AT_ONCE = 3000


def read_workbook(path: Path) -> list[SampleTable]:
    """Return a table for each sheet of samples, with the columns numbered on across sheets."""
    tables = {}
    with path.open("rb") as file:  # by its name, openpyxl would insist on the suffix
        for sheet in open_workbook(file).worksheets:
            try:
                table = read_lines(_blocks_of_lines(text_rows(sheet)))
            except NoSamplesError:
                continue  # notes on the experiment
            if table.columns and table.columns[0].values.size >= MIN_SAMPLES:
                tables[sheet.title] = table
    if not tables:
        raise InputError(f"None of its sheets has a column of {MIN_SAMPLES} or more numbers.")
    if len(tables) == 1:
        return list(tables.values())
    numbered, before = [], 0
    for title, table in tables.items():
        columns = [
            replace(c, number=before + c.number, name=f"{title}/{c.name}" if c.name else "")
            for c in table.columns
        ]
        numbered.append(replace(table, columns=columns))
        before = columns[-1].number
    return numbered


def _blocks_of_lines(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    width = 2
    while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        width = max(width, *map(len, block))
        yield ["\t".join([*row, *[""] * (width - len(row))]) for row in block]
