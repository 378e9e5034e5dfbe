"""Find a table's header among titles and notes."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._errors import InputError
from ..._features import STANDARD
from .columns import is_spread, is_unit, recognize
from .files import (
    HEADER_WITHIN,
    Line,
    header_merit,
)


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
