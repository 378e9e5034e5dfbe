"""Divide a sheet into blocks, each with its own titles, header rows and body."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..._errors import InputError
from ..._features import STANDARD
from .headings import Glossary, id_rank, is_qualifier, parse
from .lines import HEADER_WITHIN, Line
from .values import is_blank, is_number
from .vocabulary import ANY_DURATION, AXES, RATES, is_feature

_MOST_HEADER_ROWS = 4  # above the main one, and again below it


class NoHeaderError(InputError):
    """A sheet holds no table of features."""


@dataclass(frozen=True)
class Block:
    """`header[main]` names the most features; the other rows say more of them."""

    titles: list[Line]
    header: list[Line]
    main: int
    body: list[Line]
    hidden_columns: frozenset[int] = frozenset()

    @property
    def headings(self) -> Line:
        return self.header[self.main]


def best_merit(top: Sequence[Line], glossary: Glossary) -> int:
    """Return how many columns the best header among these lines would name."""
    merit = max((glossary.merit(line.cells) for line in top), default=0)
    if merit:
        return merit
    if not top:
        raise NoHeaderError("It is empty.")
    widest = max(top, key=lambda line: len(line.filled))
    seen = ", ".join(repr(cell[:30]) for cell in widest.cells[:12])
    raise NoHeaderError(
        f"No column is headed with a feature; its widest row reads {seen}. Head the columns with "
        f"names such as id, {', '.join(STANDARD)} and cycle length, or say what they hold with "
        '--column "HEADING=APD90" (in Python, columns=).'
    )


def split_blocks(lines: list[Line], hidden: frozenset[int], glossary: Glossary) -> Iterator[Block]:
    """Yield the blocks. The last has no body if the sheet ends in a header or a legend."""
    floor, at = 0, _first_header(lines[:HEADER_WITHIN], glossary)
    start = _header_start(lines, at, floor, glossary)
    while at < len(lines):
        end = _header_end(lines, start, at, glossary)
        block = Block(lines[floor:start], lines[start:end], at - start, [], hidden)
        numeric = _feature_columns(block.header, glossary)
        following = (
            i for i in range(end, len(lines)) if _is_header(lines, i, block, numeric, glossary)
        )
        at = next(following, len(lines))
        floor = start = len(lines)
        if at < len(lines):
            at = _main_row(lines, at, glossary)
            floor = start = _header_start(lines, at, end, glossary)
            while floor > end and _is_title(lines[floor - 1], lines[floor - 2]):
                floor -= 1
        for part in _at_new_qualifiers(replace(block, body=lines[end:floor]), numeric):
            yield from _side_by_side(part, glossary)


def holds_numbers(line: Line) -> bool:
    return any(is_number(cell) for cell in line.cells if cell)


def _first_header(top: Sequence[Line], glossary: Glossary) -> int:
    merits = [glossary.merit(line.cells) for line in top]
    sure = (
        i
        for i, line in enumerate(top)
        if merits[i] > 1
        and not holds_numbers(line)
        and any(glossary.meaning(cell).is_plain_feature for cell in line.cells)
    )
    best = merits.index(max(merits))
    return _main_row(
        top, min(next(sure, best), best) if max(merits) > 1 else _last_title(top, merits), glossary
    )


def _last_title(top: Sequence[Line], merits: Sequence[int]) -> int:
    """Of lines that each name one feature, return the last before the numbers begin."""
    at = merits.index(1)
    for i in range(at + 1, len(top)):
        if holds_numbers(top[i]):
            break
        if merits[i]:
            at = i
    return at


def _main_row(lines: Sequence[Line], at: int, glossary: Glossary) -> int:
    """Return the best of the rows of text from `at` on: a title may name features too."""
    best, merit = at, glossary.merit(lines[at].cells)
    for i in range(at + 1, min(at + 1 + _MOST_HEADER_ROWS, len(lines))):
        if holds_numbers(lines[i]):
            break
        own = glossary.merit(lines[i].cells)
        if own and (own >= merit or (own > 1 and _follows_gap(lines, i))):
            best, merit = i, own
    return best


def _follows_gap(lines: Sequence[Line], i: int) -> bool:
    return lines[i].number - lines[i - 1].number > 1


def _left_edge(line: Line) -> int:
    return next(index for index, cell in enumerate(line.cells) if cell)


def _is_title(line: Line, above: Line) -> bool:
    """Tell a title before a later header from a last row that lacks its values."""
    if len(line.filled) > 1 or holds_numbers(line):
        return False
    text = line.filled[0]
    return line.number - above.number > 1 or not is_like(text, above[_left_edge(line)])


def is_like(one: str, other: str) -> bool:
    """Tell whether two ids differ only in their numbers, as "c7" and "c12" do."""
    return re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)


def _header_start(lines: Sequence[Line], at: int, floor: int, glossary: Glossary) -> int:
    """Return the first of the rows above `at` that head groups of its columns."""
    start, edge = at, _left_edge(lines[at])
    while start > max(floor, at - _MOST_HEADER_ROWS):
        line = lines[start - 1]
        over = [cell for cell in line.cells[edge + 1 :] if not is_blank(cell)]
        telling = any(is_qualifier(cell) or glossary.meaning(cell).quantity for cell in over)
        if len(over) == 1 and line[edge] and line[edge + 1]:
            fits = False  # a name and its value, such as "Filter, 10 Hz"
        elif holds_numbers(line):  # rates without a unit are in the header, but data are not
            fits = bool(over) and (not line[edge] or parse(line[edge]).quantity in RATES)
            fits = fits and len(over) > 1 and (start - 1 == floor or _follows_gap(lines, start - 1))
        elif _follows_gap(lines, start):
            fits = telling and not line[edge]
        else:
            fits = bool(over) and (floor == 0 or telling or _follows_gap(lines, start - 1))
        if not fits or line.cells[0].startswith("#"):
            break
        start -= 1
    return start


def _header_end(lines: Sequence[Line], start: int, at: int, glossary: Glossary) -> int:
    end = at + 1
    while end < min(at + 1 + _MOST_HEADER_ROWS, len(lines)):
        below = lines[end + 1] if end + 1 < len(lines) else None
        if not _continues(lines[start:end], at - start, lines[end], below, glossary):
            break
        end += 1
    return end


def _continues(
    header: Sequence[Line], main: int, line: Line, below: Line | None, glossary: Glossary
) -> bool:
    """Tell whether a line says more of the headings above it, rather than hold a recording."""
    headings = header[main]
    numeric = _feature_columns(header, glossary, len(line.cells))
    under = [line[index] for index in numeric if not is_blank(line[index])]
    corner = line[0]
    unnamed = corner in ("", header[-1][0]) or glossary.is_id(corner) or corner in under[:1]
    if not any(map(is_number, under)):
        positions = [
            i for i, cell in enumerate(headings.cells) if parse(cell).quantity in (*AXES, *RATES)
        ]
        units = [line[index] for index in positions if is_qualifier(line[index])]
        if holds_numbers(line):
            return False
        if glossary.is_id(corner) and len(line.filled) == 1 and not headings[0]:
            return True  # as pandas names the ids
        if unnamed and not corner and units and not any(re.search(r"\d", u) for u in units):
            return True
        return bool(under) and (
            (unnamed and 0 not in numeric)
            or any(map(is_qualifier, under))
            or glossary.is_id(corner)
        )
    # Numbers head columns only where the headings above do not yet tell them apart.
    if parse(corner).quantity in RATES and not parse(corner).label:
        return True
    names = [headings[index] for index in numeric if line[index]]
    open_ended = (
        "" in names
        or len(set(names)) < len(names)
        or any(parse(name).quantity == ANY_DURATION for name in names)
    )
    if glossary.is_id(corner) and corner != headings[0]:
        return open_ended
    named_below = below is not None and below[0] != corner and not is_blank(below[0])
    return open_ended and unnamed and 0 not in numeric and named_below


def _feature_columns(header: Sequence[Line], glossary: Glossary, width: int = 0) -> list[int]:
    """Return the columns under a feature's heading, or under the blanks to its right."""
    found = set()
    for line in header:
        inside = False
        for index in range(max(width, *(len(other.cells) for other in header))):
            if line[index]:
                inside = is_feature(glossary.meaning(line[index]).quantity)
            elif any(other[index] and not is_qualifier(other[index]) for other in header):
                continue
            if inside:
                found.add(index)
    return sorted(found)


def _is_header(
    lines: Sequence[Line], i: int, block: Block, numeric: Sequence[int], glossary: Glossary
) -> bool:
    """Tell whether a line in a body begins a new header, be it one without a known feature."""
    line = lines[i]
    if line.cells == block.headings.cells:
        return True
    under = [line[index] for index in numeric if line[index]]
    if any(map(is_number, under)) or (line.cells[0].startswith("#") and len(line.filled) == 1):
        return False
    merit = glossary.merit(line.cells)
    if holds_numbers(line):
        return merit > 1
    if merit > 1 or any(glossary.meaning(cell).is_plain_feature for cell in [line[0], *under]):
        return True
    texts = [cell for cell in under if not is_blank(cell) and not is_qualifier(cell)]
    first = block.headings[0]
    if texts and line[0] == first and id_rank(first) is not None:
        return True
    return _follows_gap(lines, i) and bool(texts) and (merit > 0 or len(texts) == len(numeric) > 1)


def _at_new_qualifiers(block: Block, numeric: Sequence[int]) -> Iterator[Block]:
    """Begin a new block at each row in the body that gives the columns new units or rates."""

    def is_new(line: Line) -> bool:
        under = [line[index] for index in numeric if line[index]]
        if not under or any(map(is_number, under)) or (0 in numeric and len(line.filled) == 1):
            return False
        named = line[0] and 0 not in numeric and all(line[0] != row[0] for row in block.header)
        qualifiers = [cell for cell in under if not is_blank(cell) and is_qualifier(cell)]
        return len(qualifiers) == len(under) and (not named or len(under) == len(numeric) > 1)

    titles, header = block.titles, block.header
    for new, group in itertools.groupby(block.body or [block.headings], is_new):
        lines = list(group) if block.body else []
        if new and lines:
            header = [*header[: max(block.main + 1, len(header) - len(lines))], *lines]
        else:
            yield replace(block, titles=titles, header=header, body=lines)
            titles = []


def _side_by_side(block: Block, glossary: Glossary) -> Iterator[Block]:
    """Divide a block wherever a further column of ids is followed by the same features again."""
    cells = block.headings.cells
    features = [glossary.meaning(cell).is_plain_feature for cell in cells]
    cuts, seen, has_id = [0], set(), False
    for index, cell in enumerate(cells):
        if features[index]:
            seen.add(cell)
        elif glossary.is_id(cell) or (index and cell and cell == cells[0]):
            after = next((c for c, f in zip(cells[index:], features[index:], strict=True) if f), "")
            if has_id and seen and (after in seen or cell in cells[cuts[-1] : index]) and after:
                cuts.append(index)
                seen = set()
            has_id = True
        elif index == 0:
            has_id = True
    if len(cuts) == 1:
        yield block
        return
    for start, stop in zip(cuts, [*cuts[1:], None], strict=True):

        def parts(lines: Sequence[Line], start: int = start, stop: int | None = stop) -> list[Line]:
            return [part for line in lines if (part := line.part(start, stop)).filled]

        above = parts(block.header[: block.main])
        titles = [line for line in above if len(line.filled) == 1]
        above = [line for line in above if len(line.filled) > 1]
        yield Block(
            [*(block.titles if start == 0 or not titles else []), *titles],
            [*above, *parts(block.header[block.main :])],
            len(above),
            parts(block.body),
            frozenset(index - start for index in block.hidden_columns),
        )
