"""From a block's header rows to a name and a meaning for each column."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .blocks import TableBlock, original_of, without_placeholders
from .headings import ID, Glossary, Meaning, as_label, checked, id_rank, overruled, parse
from .labels import is_condition, is_derived
from .lines import Line
from .values import is_blank, is_number
from .vocabulary import ANY_DURATION, AXES, LENGTH_UNITS, RATES, squeezed, unit_factor


@dataclass(frozen=True)
class TableColumn:
    """`captions` stand above the heading, and may or may not name a condition."""

    index: int
    name: str
    meaning: Meaning
    captions: tuple[str, ...] = ()
    id_rank: int | None = None
    is_headed: bool = True
    is_replicate: bool = False

    @property
    def is_usable(self) -> bool:
        return bool(self.meaning.quantity) and not self.meaning.doubt

    @property
    def why_not(self) -> str:
        """Why a column is stopped, and how to have it read or ignored without further notice."""
        ignore = f'--column "{self.name}=ignore" (in Python, columns=).'
        reason = f"not used, because {self.meaning.doubt}."
        if not self.meaning.quantity:
            return f"{reason} To do without it, give {ignore}"
        example = "APD90" if self.meaning.quantity == ANY_DURATION else self.meaning.quantity
        read = f'--column "{self.name}={example}"'
        return f"{reason} If that is wrong, give {read}, or to do without it, {ignore}"

    def meaning_with(self, **changes: Any) -> "TableColumn":
        return replace(self, meaning=replace(self.meaning, **changes))


def grouped(
    columns: Iterable[TableColumn], key: Callable[[Meaning], object]
) -> dict[Any, list[TableColumn]]:
    groups = defaultdict(list)
    for column in sorted(columns, key=lambda column: column.index):
        groups[key(column.meaning)].append(column)
    return groups


def read_header(block: TableBlock, width: int, glossary: Glossary) -> list[TableColumn]:
    own = [_own_cells(line, width, is_main=line is block.headings) for line in block.header]
    own[block.main] = _without_copy_numbers(own, block.main)
    rows = _spanned(own, block, glossary)
    columns = []
    for index in range(width):
        written = [row[index] for row in own if row[index]]
        parts = list(dict.fromkeys(row[index] for row in rows if row[index]))
        meaning, captions = Meaning(), list[str]()
        if written or glossary.given(f"column {index + 1}"):
            meaning, captions = _meaning(index, parts, glossary)
        name = block.headings[index] or " ".join(written) or f"column {index + 1}"
        if written and meaning.quantity not in ("", *AXES):
            first, *others = [part for part in parts if part not in captions] or parts
            name = " ".join([first, *(x if x[0] in "([" else f"({x})" for x in others)])
        rank = _id_rank(meaning, written)
        columns.append(TableColumn(index, name, meaning, tuple(captions), rank, bool(written)))
    return columns


def _id_rank(meaning: Meaning, written: Sequence[str]) -> int | None:
    if meaning.given or meaning.quantity:
        return -1 if meaning.role == ID else None
    return min((rank for part in written if (rank := id_rank(part)) is not None), default=None)


def _without_copy_numbers(rows: Sequence[list[str]], main: int) -> list[str]:
    """Return the main row with "APD90" for "APD90.1", where other rows tell the two apart."""
    headings, written = list(rows[main]), set(rows[main]) - {""}
    for index, heading in enumerate(headings):
        others = (parse(row[index]) for row in rows if row is not rows[main])
        if original_of(heading) in written and any(m.label or m.cycle_length for m in others):
            headings[index] = original_of(heading)
    return headings


def _own_cells(line: Line, width: int, *, is_main: bool) -> list[str]:
    """Return a header row's cells. After a first cell such as "BCL (ms)", numbers are rates."""
    line = without_placeholders(line)
    cells = [line[index] for index in range(width)]
    if is_main:
        return cells
    cells = ["" if is_blank(cell) or cell == "(-)" else cell for cell in cells]
    labels = [as_label(cells[0], cell) for cell in cells[1:]]
    names_rates = parse(cells[0]).quantity in RATES and any(parse(c).cycle_length for c in cells)
    if any(labels) or names_rates:
        return ["", *(label or cell for label, cell in zip(labels, cells[1:], strict=True))]
    return cells


def _spanned(own: list[list[str]], block: TableBlock, glossary: Glossary) -> list[list[str]]:
    """Extend each heading over the blanks to its right, as a merged cell is saved in CSV."""
    rows = [list(row) for row in own]
    for level, (row, line) in enumerate(zip(rows, block.header, strict=True)):
        origin = 0
        for index in range(1, len(row)):
            above = [other[index] for other in own[:level] if other[index]]
            below = [other[index] for other in own[level + 1 :] if other[index]]
            if row[index]:
                origin = index
                continue
            if index in line.merged:
                spans = True
            elif index - 1 in line.merged or not row[index - 1]:
                spans = False  # a merged cell says where it ends
            elif glossary.meaning(row[origin]).quantity:
                under_origin = [other[origin] for other in own if other is not own[level]]
                spans = _divides_feature([*above, *below], under_origin) or not (above or below)
            else:
                spans = level < len(rows) - 1 and not above
            if spans:
                row[index] = row[origin]
    return rows


def _divides_feature(cells: Sequence[str], first_cells: Sequence[str]) -> bool:
    """Tell whether the cells under a blank heading go on from those under the feature before it."""
    meanings = [parse(cell) for cell in cells]
    if any(m.quantity and m.quantity not in RATES for m in meanings):
        return False
    if any(meaning.spread or meaning.cycle_length for meaning in meanings):
        return True
    # After "ms" under APD90, "Dose" is a heading of its own. After "Control", it is not.
    first = [parse(cell) for cell in first_cells if cell]
    return any(m.quantity or m.label or m.cycle_length or not m.unit for m in first) or not any(
        meaning.label for meaning in meanings
    )


def _meaning(index: int, parts: list[str], glossary: Glossary) -> tuple[Meaning, list[str]]:
    """Return a column's meaning, and the captions above it that are not understood."""
    whole = " ".join(parts)
    if given := glossary.given(f"column {index + 1}") or glossary.given(whole):
        return overruled(parse(whole), given), []
    if explained := [part for part in parts if glossary.given(part)]:
        meaning = glossary.meaning(explained[-1])
        others = [part for part in parts if part != explained[-1]]
    elif id_rank(parts[-1]) is not None:
        return Meaning(), []
    else:
        at = _where_name_begins(parts)
        meaning, others = parse(" ".join(parts[at:])), parts[:at]
    captions = []
    for part in others:
        meaning, caption = _under(meaning, part)
        captions += [caption] if caption else []
    return meaning, captions


def _where_name_begins(parts: Sequence[str]) -> int:
    whole = parse(" ".join(parts))
    if whole.quantity and not (whole.label or whole.doubt):
        return 0
    starts = [i for i in reversed(range(len(parts))) if not _is_unit(parts[i])] or [0]
    named = [i for i in starts if parse(" ".join(parts[i:])).quantity]
    sure = [i for i in named if not parse(" ".join(parts[i:])).doubt]
    spreads = [i for i in starts if parse(parts[i]).spread]
    return (sure or named or spreads or [0])[0]


def _is_unit(cell: str) -> bool:
    meaning = parse(cell)
    return bool(meaning.unit) and squeezed(meaning.unit) == squeezed(cell)


def _under(meaning: Meaning, caption: str) -> tuple[Meaning, str]:
    """Add what a caption says of the columns under it, and return its words that are not known."""
    said = parse(caption)
    if meaning.quantity in AXES:
        units = [word for word in re.findall(r"\w+", caption) if squeezed(word) in LENGTH_UNITS]
        return replace(meaning, unit=meaning.unit or "".join(units[:1])), ""
    if not meaning.quantity and not meaning.spread:
        return meaning, ""
    if not meaning.unit and meaning.quantity and unit_factor(meaning.quantity, said.unit):
        meaning = replace(meaning, unit=said.unit)
    if said.cycle_length and meaning.cycle_length not in (None, said.cycle_length):
        return replace(meaning, doubt="its header rows give two rates"), ""
    meaning = replace(
        meaning,
        cycle_length=meaning.cycle_length or said.cycle_length,
        spread=meaning.spread or (said.spread and not said.label),
        with_spread=meaning.with_spread or said.with_spread,
    )
    unreadable_rate = is_number(said.label) or re.search(r"(?i)\d ?hz", said.label)
    if is_derived(said.label) or is_condition(said.label) or unreadable_rate:
        meaning = replace(meaning, label=f"{said.label} {meaning.label}".strip(), given=False)
        return (meaning if meaning.doubt or not meaning.quantity else checked(meaning, [])), ""
    return meaning, said.label
