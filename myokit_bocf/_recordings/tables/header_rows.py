"""Which lines of a sheet are header rows.

A header has a main row, which names the most features. Rows above it may head groups of its
columns, and rows below it may give their units, rates or conditions.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from .headings import Glossary, as_label, is_qualifier, parse
from .lines import HEADER_WITHIN, Line
from .values import is_blank, is_number
from .vocabulary import ANY_DURATION, AXES, RATES, is_feature

_MOST_ROWS = 4  # above the main one, and again below it
_PLACEHOLDER = re.compile(r"Unnamed: \d+(_level_\d)?|\.\.\.\d+")


def without_placeholders(line: Line) -> Line:
    """Return a header row with blanks again, where pandas or R has made up a heading."""
    return replace(line, cells=["" if _PLACEHOLDER.fullmatch(x) else x for x in line.cells])


def original_of(heading: str) -> str:
    """Return "APD90" for "APD90.1", which is what pandas calls a second one, and else ""."""
    copy = re.fullmatch(r"(.+?)(?:\.|\.\.\.)\d+", heading)
    return copy[1] if copy else ""


def holds_numbers(line: Line) -> bool:
    return any(is_number(cell) for cell in line.cells if cell)


def follows_gap(lines: Sequence[Line], i: int) -> bool:
    return i > 0 and lines[i].number - lines[i - 1].number > 1


def first_header(lines: Sequence[Line], glossary: Glossary) -> int:
    """Return the first line that is plainly a header, unless a better one comes before it."""
    top = lines[:HEADER_WITHIN]
    merits = [glossary.merit(line.cells) for line in top]
    best = merits.index(max(merits))
    for i, line in enumerate(top[:best]):
        plain = any(glossary.meaning(cell).is_plain_feature for cell in line.cells)
        if merits[i] > 1 and plain and not holds_numbers(line):
            return i
    return best


def is_header(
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
    if merit > 1 or holds_numbers(line):
        return merit > 1
    if any(glossary.meaning(cell).is_plain_feature for cell in [line[0], *under]):
        return True
    # Words in place of every number are a row's "too noisy", unless a gap sets them apart.
    words = [cell for cell in under if not is_qualifier(cell)]
    return follows_gap(lines, i) and len(words) == len(numeric) > 0


def main_row(lines: Sequence[Line], at: int, glossary: Glossary) -> int:
    """Return the best of the lines of text from `at` on, since a title may name features too."""
    best, merit = at, glossary.merit(lines[at].cells)
    for i in range(at + 1, min(at + 1 + _MOST_ROWS, len(lines))):
        if holds_numbers(lines[i]):
            break
        own = glossary.merit(lines[i].cells)
        if own >= max(merit, 1) or (own > 1 and follows_gap(lines, i)):
            best, merit = i, own
    return best


def header_start(lines: Sequence[Line], main: int, floor: int, glossary: Glossary) -> int:
    """Return the first row of a header, which is not before `floor`."""
    start = main
    edge = next(index for index, cell in enumerate(lines[main].cells) if cell)
    while start > max(floor, main - _MOST_ROWS) and _heads_groups(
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
    set_apart = floor == 0 or follows_gap(lines, i)
    if holds_numbers(line):
        return set_apart and len(over) > 1 and (not corner or bool(as_label(corner, over[0])))
    understood = any(is_qualifier(cell) or glossary.meaning(cell).quantity for cell in over)
    if follows_gap(lines, i + 1):
        return understood and not corner
    return understood or set_apart


def header_end(lines: Sequence[Line], start: int, main: int, glossary: Glossary) -> int:
    """Return the first line below a header."""
    end = main + 1
    while end < min(main + 1 + _MOST_ROWS, len(lines)):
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
    numeric = feature_columns(header, glossary, len(line.cells))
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
    if holds_numbers(line):
        return False
    if under:
        return nameless or unfinished or any(map(is_qualifier, under.values()))
    others = (i for i, cell in enumerate(headings.cells) if parse(cell).quantity in (*AXES, *RATES))
    has_units = any(line[i].strip("()[]").isalpha() and is_qualifier(line[i]) for i in others)
    names_axes = nameless and any(parse(cell).quantity in AXES for cell in line.filled)
    is_of_pandas = names_ids and not headings[0]  # it names the ids in a row of their own
    return has_units or names_axes or is_of_pandas


def feature_columns(header: Sequence[Line], glossary: Glossary, width: int = 0) -> list[int]:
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
