"""Divide a sheet into blocks, each with its own titles, header rows and body."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from . import header_rows
from .header_rows import follows_gap, holds_numbers
from .headings import Glossary, is_qualifier
from .lines import CellSheet, Line
from .values import is_blank, is_number


@dataclass(frozen=True)
class TableBlock:
    """`header[main]` names the most features; the other rows say more of them."""

    titles: list[Line]
    header: list[Line]
    main: int
    body: list[Line]
    hidden_columns: frozenset[int] = frozenset()

    @property
    def headings(self) -> Line:
        return self.header[self.main]


def split_blocks(lines: list[Line], sheet: CellSheet, glossary: Glossary) -> Iterator[TableBlock]:
    """Yield the blocks. The last has no body if the sheet ends in a header or a legend."""
    stacked = _stacked(lines, sheet.hidden_columns, glossary)
    # Files that were joined end to end repeat their header, and are one block.
    for _, (first, *repeats) in itertools.groupby(stacked, lambda b: [x.cells for x in b.header]):
        body = [*first.body, *(line for block in repeats for line in block.titles + block.body)]
        block = _with_row_names(replace(first, body=body), sheet, glossary)
        for part in _at_new_qualifiers(block, glossary):
            yield from _side_by_side(part, glossary)


def differ_only_in_numbers(one: str, other: str) -> bool:
    """Tell whether two texts are ids of one kind, as "c7" and "c12" are."""
    return re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)


def _stacked(lines: list[Line], hidden: frozenset[int], glossary: Glossary) -> Iterator[TableBlock]:
    block, numeric, end = None, list[int](), 0
    i = header_rows.first_header(lines, glossary)
    while i < len(lines):
        if block and not header_rows.is_header(lines, i, block.headings, numeric, glossary):
            i += 1
            continue
        main = header_rows.main_row(lines, i, glossary)
        start = header_rows.header_start(lines, main, end, glossary)
        top = 0
        if block:
            top = start
            while top > end and _is_title(lines, top - 1):
                top -= 1
            yield replace(block, body=lines[end:top])
        i = end = header_rows.header_end(lines, start, main, glossary)
        block = TableBlock(lines[top:start], lines[start:end], main - start, [], hidden)
        numeric = header_rows.feature_columns(block.header, glossary)
    if block:
        yield replace(block, body=lines[end:])


def _is_title(lines: Sequence[Line], i: int) -> bool:
    """Tell a title before a later header from a last row that lacks its values."""
    text, *others = lines[i].filled
    if others or holds_numbers(lines[i]):
        return False
    return follows_gap(lines, i) or not differ_only_in_numbers(text, lines[i - 1].filled[0])


def _with_row_names(block: TableBlock, sheet: CellSheet, glossary: Glossary) -> TableBlock:
    """Add the heading that R leaves out above its row names, if the values show that it did."""
    headings, body = block.headings.cells, block.body
    names = [line[0] for line in body]
    if sheet.ragged or any(len(line.cells) != len(headings) + 1 for line in body):
        return block
    if len(set(names)) < len(names) or not any(line.cells[-1] for line in body):
        return block
    numeric = [i for i, cell in enumerate(headings) if glossary.meaning(cell).is_plain_feature]

    def count_words(shift: int) -> int:
        cells = (line[index + shift] for line in body for index in numeric)
        return sum(not (is_number(cell) or is_blank(cell)) for cell in cells)

    counted = 0 in numeric and names == [str(n + 1) for n in range(len(body))]
    numbered = counted or (sheet.quoted and all(map(str.isdigit, names)))
    if count_words(1) < count_words(0) or numbered:
        return replace(block, header=[replace(row, cells=["", *row.cells]) for row in block.header])
    return block


def _at_new_qualifiers(block: TableBlock, glossary: Glossary) -> Iterator[TableBlock]:
    """Begin a new block at each row in the body that gives the columns new units or rates."""
    numeric = header_rows.feature_columns(block.header, glossary)

    def is_new(line: Line) -> bool:
        under = [line[index] for index in numeric if not is_blank(line[index])]
        if not under or any(map(is_number, under)) or not all(map(is_qualifier, under)):
            return False
        nameless = not line[0] or any(line[0] == row[0] for row in block.header)
        return nameless or len(under) == len(numeric) > 1

    if not block.body:
        yield block
    titles, header = block.titles, block.header
    for new, (*lines,) in itertools.groupby(block.body, is_new):
        if new:  # they take the place of the header's last rows, but never of its main one
            header = [*header[: max(block.main + 1, len(header) - len(lines))], *lines[-2:]]
        else:
            yield replace(block, titles=titles, header=header, body=lines)
            titles = []


def _side_by_side(block: TableBlock, glossary: Glossary) -> Iterator[TableBlock]:
    """Divide a block wherever a further column of ids is followed by a feature that came before."""
    cuts, seen, ids = [0], set(), None
    for index, cell in enumerate(block.headings.cells):
        if glossary.meaning(cell).is_plain_feature:
            if cell in seen and ids is not None:
                cuts.append(ids)
                seen = set()
            seen.add(cell)
            ids = None
        elif seen and ids is None and cell and (glossary.is_id(cell) or cell == block.headings[0]):
            ids = index
    if len(cuts) == 1:
        yield block
    else:
        yield from (_columns(block, *span) for span in itertools.pairwise([*cuts, None]))


def _columns(block: TableBlock, start: int | None, stop: int | None) -> TableBlock:
    """Return some of a block's columns. A row above them with one cell is their title."""
    start = start or 0

    def parts(lines: Sequence[Line]) -> list[Line]:
        return [part for line in lines if (part := line.part(start, stop)).filled]

    above = parts(block.header[: block.main])
    titles = [line for line in above if len(line.filled) == 1]
    above = [line for line in above if len(line.filled) > 1]
    return TableBlock(
        [*block.titles, *titles],
        [*above, *parts(block.header[block.main :])],
        len(above),
        parts(block.body),
        frozenset(index - start for index in block.hidden_columns),
    )
