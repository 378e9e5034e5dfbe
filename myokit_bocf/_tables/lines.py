"""A sheet as lines of text cells, within stated limits."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from .._errors import InputError
from .._reporting.text import listed
from .values import is_number, tidy

MOST_ROWS = 100_000
MOST_COLUMNS = 1_000
MOST_CELLS = 10_000_000
MOST_LINES = 2**20  # empty ones included; a worksheet has no more
HEADER_WITHIN = 100  # rows from the top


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


def tidy_lines(lines: Iterable[Line]) -> Iterator[Line]:
    """Yield the lines that hold anything but a rule or a code fence, and enforce the limits."""
    rows = widest = previous = 0
    for line in lines:
        cells = [tidy(cell) if cell else "" for cell in line.cells[:MOST_COLUMNS]]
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


def looks_merged(cells: Sequence[str]) -> bool:
    """Tell whether a column has blanks below each value, as merged cells leave in a CSV file."""
    followed = not any(one and other for one, other in itertools.pairwise([*cells, "end"]))
    return followed and bool(cells[0])


def filled_down(cells: Iterable[str]) -> list[str]:
    above = ""
    return [above := cell or above for cell in cells]


def few(items: Sequence[str], most: int = 8) -> str:
    """Return "a, b and 3 more"."""
    return listed([*items[:most], f"{len(items) - most} more"] if len(items) > most else items)


def quoted(names: Sequence[str], most: int = 8) -> str:
    return few([repr(name[:40]) for name in names], most)
