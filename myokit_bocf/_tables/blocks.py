"""Divide a sheet into blocks, each with its own titles, header rows and body.

A header has a main row, which names the most features. Rows above it may head groups of its
columns, and rows below it may give their units, rates or conditions.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from .cells import is_blank, is_number
from .glossary import Glossary
from .headings import as_label, is_qualifier, parse
from .sheets import HEADER_WITHIN, CellSheet, Line
from .vocabulary import ANY_DURATION, AXES, CIRCUMSTANCES, is_feature

_MOST_HEADER_ROWS = 4  # above the main one, and again below it
_PLACEHOLDER = re.compile(r"Unnamed: \d+(_level_\d)?|\.\.\.\d+")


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
    i = _first_header(lines, glossary)
    while i < len(lines):
        if block and not _is_header(lines, i, block.headings, numeric, glossary):
            i += 1
            continue
        main = _main_row(lines, i, glossary)
        start = _header_start(lines, main, end, glossary)
        top = 0
        if block:
            top = start
            while top > end and _is_title(lines, top - 1):
                top -= 1
            yield replace(block, body=lines[end:top])
        i = end = _header_end(lines, start, main, glossary)
        block = TableBlock(lines[top:start], lines[start:end], main - start, [], hidden)
        numeric = _feature_columns(block.header, glossary)
    if block:
        yield replace(block, body=lines[end:])


def without_placeholders(line: Line) -> Line:
    """Return a header row with blanks again, where pandas or R has made up a heading."""
    return replace(line, cells=["" if _PLACEHOLDER.fullmatch(x) else x for x in line.cells])


def _first_header(lines: Sequence[Line], glossary: Glossary) -> int:
    """Return the first line that is plainly a header, unless a better one comes before it."""
    top = lines[:HEADER_WITHIN]
    merits = [glossary.merit(line.cells) for line in top]
    if not any(merits):  # no feature is known, so the user will be asked about the headings
        widths = [0 if line.has_numbers else len(line.filled) for line in top]
        return widths.index(max(widths))
    best = merits.index(max(merits))
    for i, line in enumerate(top[:best]):
        plain = any(glossary.meaning(cell).is_plain_feature for cell in line.cells)
        if merits[i] > 1 and plain and not line.has_numbers:
            return i
    return best


def _is_header(
    lines: Sequence[Line], i: int, headings: Line, numeric: Sequence[int], glossary: Glossary
) -> bool:
    """Tell whether a line under `headings` begins a new header, even one that is not understood."""
    line = lines[i]
    same_corner = line[0] == headings[0] and glossary.is_id(line[0])
    if line.cells == headings.cells or (same_corner and len(line.filled) > 1):
        return True
    under = [line[index] for index in numeric if not is_blank(line[index])]
    if any(map(is_number, under)) or (line[0].startswith("#") and len(line.filled) == 1):
        return False
    merit = glossary.merit(line.cells)
    if merit > 1 or line.has_numbers:
        return merit > 1
    if any(glossary.meaning(cell).is_plain_feature for cell in [line[0], *under]):
        return True
    # Words in place of every number are a row's "too noisy", unless a gap sets them apart.
    words = [cell for cell in under if not is_qualifier(cell)]
    return lines[i].after_gap and len(words) == len(numeric) > 0


def _main_row(lines: Sequence[Line], at: int, glossary: Glossary) -> int:
    """Return the best of the lines of text from `at` on, since a title may name features too."""
    best, merit = at, glossary.merit(lines[at].cells)
    for i in range(at + 1, min(at + 1 + _MOST_HEADER_ROWS, len(lines))):
        if lines[i].has_numbers:
            break
        own = glossary.merit(lines[i].cells)
        if own >= max(merit, 1) or (own > 1 and lines[i].after_gap):
            best, merit = i, own
    return best


def _header_start(lines: Sequence[Line], main: int, floor: int, glossary: Glossary) -> int:
    """Return the first row of a header, which is not before `floor`."""
    start = main
    edge = next(index for index, cell in enumerate(lines[main].cells) if cell)
    while start > max(floor, main - _MOST_HEADER_ROWS) and _heads_groups(
        lines, start - 1, edge, floor, glossary
    ):
        start -= 1
    return start


def _heads_groups(lines: Sequence[Line], i: int, edge: int, floor: int, glossary: Glossary) -> bool:
    """Tell a row above the main one from a title, and from the last row of an earlier block."""
    line = lines[i]
    corner, over = line[edge], [cell for cell in line.cells[edge + 1 :] if not is_blank(cell)]
    if not over or line[0].startswith("#") or (corner and over == [line[edge + 1]]):
        return False  # the last is a name and its value, such as "Filter, 10 Hz"
    set_apart = floor == 0 or lines[i].after_gap
    if line.has_numbers:
        return set_apart and len(over) > 1 and (not corner or bool(as_label(corner, over[0])))
    understood = any(is_qualifier(cell) or glossary.meaning(cell).quantity for cell in over)
    if lines[i + 1].after_gap:
        return understood and not corner
    return understood or set_apart


def _header_end(lines: Sequence[Line], start: int, main: int, glossary: Glossary) -> int:
    """Return the first line below a header."""
    end = main + 1
    while end < min(main + 1 + _MOST_HEADER_ROWS, len(lines)):
        header = [without_placeholders(line) for line in lines[start:end]]
        if not _continues(header, header[main - start], lines[end : end + 2], glossary):
            break
        end += 1
    return end


def _continues(
    header: Sequence[Line], headings: Line, following: Sequence[Line], glossary: Glossary
) -> bool:
    """Tell whether the first `following` line says more of the headings, or holds a recording."""
    line, corner = following[0], following[0][0]
    numeric = _feature_columns(header, glossary, len(line.cells))
    under = {index: line[index] for index in numeric if not is_blank(line[index])}
    names_ids = glossary.is_id(corner) and corner != headings[0]
    nameless = names_ids or (corner in ("", header[-1][0]) and 0 not in numeric)
    # The header so far leaves columns alike, as in "APD90,,", or leaves out their levels.
    names = [tuple(row[index] for row in header) for index in numeric]
    unfinished = len(set(names)) < len(names) or not all(map(any, names))
    unfinished |= any(parse(headings[index]).quantity == ANY_DURATION for index in under)

    if any(map(is_number, under.values())):  # rates, doses or levels; or else replicates
        others_have_names = following[-1][0] not in ("", corner)
        has_unit = any(as_label(corner, cell) for cell in under.values())
        return unfinished and (names_ids or has_unit or (nameless and others_have_names))
    if line.has_numbers:
        return False
    if under:
        return nameless or unfinished or any(map(is_qualifier, under.values()))
    others = (i for i, cell in enumerate(headings.cells) if parse(cell).quantity in CIRCUMSTANCES)
    has_units = any(line[i].strip("()[]").isalpha() and is_qualifier(line[i]) for i in others)
    names_axes = nameless and any(parse(cell).quantity in AXES for cell in line.filled)
    is_of_pandas = names_ids and not headings[0]  # it names the ids in a row of their own
    return has_units or names_axes or is_of_pandas


def _feature_columns(header: Sequence[Line], glossary: Glossary, width: int = 0) -> list[int]:
    """Return the columns under a feature's heading, or under the blanks to its right."""
    found = set()
    width = max(width, *(len(line.cells) for line in header))
    for line in header:
        inside = False
        for index in range(width):
            if line[index]:
                inside = is_feature(glossary.meaning(line[index]).quantity)
            elif any(row[index] and not is_qualifier(row[index]) for row in header):
                continue  # it has a heading of its own
            if inside:
                found.add(index)
    return sorted(found)


def _is_title(lines: Sequence[Line], i: int) -> bool:
    """Tell a title before a later header from a last row that lacks its values."""
    text, *others = lines[i].filled
    if others or lines[i].has_numbers:
        return False
    return lines[i].after_gap or not differ_only_in_numbers(text, lines[i - 1].filled[0])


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
    numeric = _feature_columns(block.header, glossary)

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
        for start, stop in zip(cuts, [*cuts[1:], None], strict=True):
            yield _columns(block, start, stop)


def _columns(block: TableBlock, start: int, stop: int | None) -> TableBlock:
    """Return some of a block's columns. A row above them with one cell is their title."""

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
