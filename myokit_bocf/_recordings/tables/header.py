"""Find a table's header among titles and notes, and tell a table from a recording."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._errors import InputError
from ..._features import STANDARD
from ..._files import PathLike
from ..decoding import decode
from .columns import id_rank, is_feature, is_spread, is_unit, recognize
from .files import (
    HEADER_WITHIN,
    OTHER_SPREADSHEET_SUFFIXES,
    WORKBOOK_SUFFIXES,
    Line,
    header_merit,
    read_bytes,
    split_text,
)

# A recording may have such a column, so these headings do not prove that a file is a table.
_OF_A_SIGNAL = re.compile(r"(?i)(mp|membrane.?potential|amp|dvm?.?dt|sample|file|name|recording)")
_OF_TIME = re.compile(r"(t|time)(\b|_)", re.IGNORECASE)


class NoHeaderError(InputError):
    """A sheet holds no table of features."""


@dataclass(frozen=True)
class Header:
    headings: list[str]
    merit: int
    body: Iterator[Line]


def find_header(lines: Iterator[Line]) -> Header:
    """Return the row near the top that names the most columns."""
    top = list(itertools.islice(lines, HEADER_WITHIN))
    merits = [header_merit(cells) for _, cells in top]
    if not any(merits):
        raise _no_header([cells for _, cells in top])
    at = merits.index(max(merits))
    written = top[at][1]
    rivals = len({tuple(top[i][1]) for i, merit in enumerate(merits) if merit == max(merits)})
    if (max(merits) == 1 and rivals > 2) or (_holds_numbers(written) and rivals > 1):
        raise NoHeaderError(
            "Its features run down a column. Transpose it, so that each has a column of its own."
        )
    headings, below = written, top[at + 1 :]
    while below and _continues_header(below[0][1]):
        pairs = itertools.zip_longest(headings, below.pop(0)[1], fillvalue="")
        headings = [_joined(heading, lower) for heading, lower in pairs]
    # Files that were joined end to end repeat their header.
    body = (line for line in itertools.chain(below, lines) if line[1] != written)
    return Header(headings, max(merits), body)


def _no_header(rows: Sequence[Sequence[str]]) -> NoHeaderError:
    if not rows:
        return NoHeaderError("It is empty.")
    widest = max(rows, key=lambda cells: sum(map(bool, cells)))
    seen = ", ".join(repr(cell[:30]) for cell in widest[:12])
    return NoHeaderError(
        f"No column is headed with a feature; its widest row reads {seen}. Head the columns "
        f"with names such as id, {', '.join(STANDARD)} and cycle length, without other words."
    )


def is_table(path: PathLike) -> bool:
    """Tell from its beginning whether a file is a table of features, and not a recording."""
    path = Path(path)
    if path.suffix.lower() in (*WORKBOOK_SUFFIXES, *OTHER_SPREADSHEET_SUFFIXES):
        return True
    try:
        lines = split_text(decode(read_bytes(path, 2**16)))
        rows = [cells for _, cells in itertools.islice(lines, HEADER_WITHIN)]
    except InputError:
        return False
    headers = [cells for cells in rows if header_merit(cells)]
    if any(header_merit(cells) > 1 and any(map(_only_in_tables, cells)) for cells in headers):
        return True
    if any(_OF_TIME.match(cell) for cells in rows for cell in cells):
        return False
    # With ids but no known feature it is still a table, whose reader will say what is missing.
    named = [cells for cells in [*rows[:1], *headers] if len(cells) > 1]
    return any(_only_in_tables(cell) for cells in headers for cell in cells) or any(
        id_rank(cell) is not None
        for cells in named
        for cell in cells
        if not _OF_A_SIGNAL.match(cell)
    )


def _only_in_tables(heading: str) -> bool:
    column = recognize(heading)
    return bool(column and is_feature(column.quantity) and not _OF_A_SIGNAL.match(heading))


def _holds_numbers(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+\d.,eE]*\d", cell[:80]) for cell in cells)


def _continues_header(cells: Sequence[str]) -> bool:
    """Tell whether a row holds units, or divides each feature into its mean and its SD."""
    return not _holds_numbers(cells) and any(
        is_unit(cell) or is_spread(cell) for cell in cells[1:] or cells
    )


def _joined(heading: str, lower: str) -> str:
    column, lower = recognize(heading), lower.strip("()[]-")
    if lower and (is_spread(heading) or (column and (not column.unit or is_spread(lower)))):
        return f"{heading} ({lower})"
    return heading or lower
