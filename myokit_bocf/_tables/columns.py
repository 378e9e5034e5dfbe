"""From a block's header rows to a meaning for each column, or to why it is stopped."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._errors import InputError
from .._features import REFRACTORY, TISSUE
from . import vocabulary as known
from .blocks import TableBlock, original_of, without_placeholders
from .cells import are_alike, is_blank, is_number, rough_number
from .headings import CONDITION, Glossary, Meaning, as_label, checked, id_kind, overruled, parse
from .sheets import Line
from .vocabulary import (
    ANY_DURATION,
    AXES,
    CIRCUMSTANCES,
    RATES,
    is_condition,
    is_derived,
    is_feature,
    squeezed,
    unit_factor,
)

_SAMPLE = 200  # rows that show what kind of cells a column has
_CHLORIDE = (60, 180)  # mM, in blood and baths
_SHORTEST_COUPLING = 100  # ms; below it, "CI" is a confidence interval
_FEWEST_REPLICATES = 3  # two values side by side are as likely to be before and after
_ROUNDING = 0.15  # of a coefficient of variation that was computed from rounded numbers
_REPLICATE = re.compile(r"(?i)(?:rep(?:licate)?|repeat|trial|run|beat|sweep|y) ?#?\d\d?")
_OTHER_IONS = re.compile(r"(?i)\[?(?:na|k|ca|mg|hco3)(?![a-z])")
_NOT_MUSCLE = re.compile(r"(?i)\b(?:avn?|va|nod(?:e|al)|ap|accessory|pathway|retrograde|his)\b")
BARE_DRIVE = re.compile(r"(?<![\w.,])(?:\d\d?[05]0|333)(?![\w.,])")  # as in "AERP600"


@dataclass(frozen=True)
class TableColumn:
    """`captions` stand above the heading. `key` selects the column in the user's `columns`."""

    index: int
    name: str
    key: str
    meaning: Meaning
    captions: tuple[str, ...] = ()
    id_kind: str | None = None
    is_headed: bool = True
    is_replicate: bool = False
    unknown: str = ""  # the words of its heading that were not understood
    is_copy: bool = False  # another column has the same heading, or nearly

    @property
    def is_usable(self) -> bool:
        return bool(self.meaning.quantity) and not self.meaning.doubt

    def meaning_with(self, **changes: Any) -> "TableColumn":
        return replace(self, meaning=replace(self.meaning, **changes))


def grouped(
    columns: Iterable[TableColumn], key: Callable[[Meaning], object]
) -> dict[Any, list[TableColumn]]:
    groups = defaultdict(list)
    for column in sorted(columns, key=lambda column: column.index):
        groups[key(column.meaning)].append(column)
    return groups


def read_columns(
    block: TableBlock, width: int, glossary: Glossary, axes: Sequence[str]
) -> list[TableColumn]:
    """Return the columns, each with the meaning that it has among the others."""
    _check_captions(block, glossary)
    sample = block.body[:_SAMPLE]
    columns = _read_header(block, width, glossary)
    columns = [replace(c, meaning=_by_its_cells(c, block, axes)) for c in columns]
    columns = _with_deviations(_without_coefficients(_without_lookalikes(columns), sample))
    return _with_replicates(_with_conditions(columns, glossary), sample)


def _read_header(block: TableBlock, width: int, glossary: Glossary) -> list[TableColumn]:
    own = [_own_cells(line, width, is_main=line is block.headings) for line in block.header]
    for index, heading in enumerate(own[block.main]):  # other rows may tell "APD90.1" from APD90
        others = (parse(row[index]) for row in own if row is not own[block.main])
        is_copy = original_of(heading) in block.headings.filled
        if is_copy and any(m.label or m.cycle_length for m in others):
            own[block.main][index] = original_of(heading)
    rows, columns = _spanned(own, block, glossary), []
    for index in range(width):
        written, place = [row[index] for row in own if row[index]], f"column {index + 1}"
        parts = list(dict.fromkeys(row[index] for row in rows if row[index]))
        meaning, captions = Meaning(), list[str]()
        if written or glossary.given(place):
            meaning, captions = _meaning(place, parts, glossary)
        name = block.headings[index] or " ".join(written) or place
        if written and meaning.quantity not in ("", *AXES):
            first, *others = [part for part in parts if part not in captions] or parts
            name = " ".join([first, *(x if x[0] in "([" else f"({x})" for x in others)])
        kinds = [kind for kind in map(id_kind, written) if kind is not None]
        kind = kinds[0] if kinds and not (meaning.given or meaning.quantity) else None
        columns.append(
            TableColumn(index, name, name, meaning, tuple(captions), kind, bool(written))
        )
    # A name selects its column only if no other has it, and if a shell leaves it alone.
    names = [column.name for column in columns]
    return [
        replace(c, key=f"column {c.index + 1}")
        if c.captions or names.count(c.name) > 1 or re.search(r'["$`\\!]', c.name)
        else c
        for c in columns
    ]


def _own_cells(line: Line, width: int, *, is_main: bool) -> list[str]:
    """Return a header row's cells. After a first cell such as "BCL (ms)", numbers are rates."""
    line = without_placeholders(line)
    cells = [line[index] for index in range(width)]
    if is_main:
        return cells
    cells = ["" if is_blank(cell) or cell == "(-)" else cell for cell in cells]
    labels = [as_label(cells[0], cell.removesuffix(" ms")) for cell in cells[1:]]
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
            elif glossary.meaning(row[origin]).quantity not in ("", *CIRCUMSTANCES):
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
    if any(m.spread or m.cycle_length or m.interval for m in meanings):
        return True
    # After "ms" under APD90, "Dose" is a heading of its own. After "Control", it is not.
    first = [parse(cell) for cell in first_cells if cell]
    return any(m.quantity or m.label or m.cycle_length or not m.unit for m in first) or not any(
        meaning.label for meaning in meanings
    )


def _meaning(place: str, parts: list[str], glossary: Glossary) -> tuple[Meaning, list[str]]:
    """Return a column's meaning, and the captions above it that are not understood."""

    def said_from(start: int) -> Meaning:
        return parse(" ".join(parts[start:]), glossary.of_map)

    if given := glossary.given(place) or glossary.given(" ".join(parts)):
        return overruled(said_from(0), given), []
    # Of a feature's column, a word that the user calls a condition is only a part.
    explained = [x for x in parts if (given := glossary.given(x)) and given.role != CONDITION]
    if explained or (glossary.given(parts[-1]) and not said_from(0).quantity):
        name = (explained or parts)[-1]
        meaning, others = glossary.meaning(name), [part for part in parts if part != name]
    elif id_kind(parts[-1]) is not None:
        return Meaning(), []
    else:
        starts = [i for i in reversed(range(len(parts))) if squeezed(parts[i]) not in known.UNITS]
        named = [i for i in starts if said_from(i).quantity]
        sure = [i for i in named if not said_from(i).doubt]
        spreads = [i for i in starts if parse(parts[i]).spread]
        whole = said_from(0)
        is_whole = whole.quantity and not (whole.label or whole.doubt)
        at = 0 if is_whole else (sure or named or spreads or [0])[0]
        meaning, others = said_from(at), parts[:at]
    captions = []
    for part in others:
        meaning, caption = _under(meaning, part)
        captions += [caption] if caption else []
    return meaning, captions


def _under(meaning: Meaning, caption: str) -> tuple[Meaning, str]:
    """Add what a caption says of the columns under it, and return its words that are not known."""
    said = parse(caption)
    if meaning.quantity in AXES:
        units = [x for x in re.findall(r"\w+", caption) if squeezed(x) in known.LENGTH_UNITS]
        return replace(meaning, unit=meaning.unit or "".join(units[:1])), ""
    if not meaning.quantity and not meaning.spread:
        return meaning, ""
    if not meaning.unit and meaning.quantity and unit_factor(meaning.quantity, said.unit):
        meaning = replace(meaning, unit=said.unit)
    if said.cycle_length and meaning.cycle_length not in (None, said.cycle_length):
        return replace(meaning, doubt="its header rows give two rates"), ""
    timed = meaning if meaning.beat else parse(f"{meaning.quantity} {caption}")
    meaning = replace(
        meaning,
        cycle_length=meaning.cycle_length or said.cycle_length,
        bare_time=meaning.bare_time or said.bare_time,
        beat=timed.beat,
        interval=timed.interval,
        spread=meaning.spread or (said.spread and not said.label),
        with_spread=meaning.with_spread or said.with_spread,
    )
    unreadable_rate = is_number(said.label) or re.search(r"(?i)\d ?hz", said.label)
    if is_derived(said.label) or is_condition(said.label) or unreadable_rate:
        meaning = replace(meaning, label=f"{said.label} {meaning.label}".strip(), given=False)
        return (meaning if meaning.doubt or not meaning.quantity else checked(meaning)), ""
    return meaning, said.label


def _check_captions(block: TableBlock, glossary: Glossary) -> None:
    """Refuse captions that stand over the middle of their groups, whose edges are then unknown."""
    headings = block.headings.cells
    features = [i for i, cell in enumerate(headings) if is_feature(glossary.meaning(cell).quantity)]
    for line in block.header[: block.main]:
        starts = [index for index in features if line[index]]
        if not starts or line.merged or any(line.cells[: starts[0]]):
            continue
        before = {headings[index] for index in features if index < starts[0]}
        after = {headings[index] for index in features if index > starts[0]}
        if before & after and headings[starts[0]] not in before:
            raise InputError(
                f"It is not clear which columns {line[starts[0]]!r} in row {line.number} heads. "
                "Write it above the first column of its group, or above each."
            )


def _by_its_cells(column: TableColumn, block: TableBlock, axes: Sequence[str]) -> Meaning:
    """Settle what a heading alone cannot: above words, "S1" and "APD90 quality" hold no values."""
    meaning, heading = column.meaning, block.headings[column.index]
    cells = [cell for line in block.body if (cell := line[column.index])]
    numbers = [x for cell in cells[:_SAMPLE] if (x := rough_number(cell)) is not None]
    if meaning.quantity in AXES and meaning.quantity not in axes:
        return Meaning()
    # Under "APD90 (SD)" or "APD90 (n)", cells such as "216 (8)" hold the value as well.
    is_count = meaning.label.lower() == "n"
    if is_feature(meaning.quantity) and (meaning.spread or is_count):
        if any(re.search(r"\d ?[(±] ?\d", cell) for cell in cells[:_SAMPLE]):
            label = "" if is_count else meaning.label
            both = replace(meaning, spread=False, with_spread=meaning.spread, label=label)
            meaning = checked(both, [meaning.unit] if meaning.unit else [])
        elif is_count:
            return Meaning()
    if meaning.given:
        return meaning
    if not (meaning.quantity or meaning.label or meaning.spread):
        if meaning.cycle_length or meaning.interval:
            return replace(meaning, quantity=ANY_DURATION, doubt="its heading names no feature")
        return meaning
    is_pulse = meaning.spelling.startswith("s1") or meaning.quantity in CIRCUMSTANCES[2:5]
    if cells and (meaning.label or meaning.doubt or is_pulse):
        is_value = is_number if meaning.quantity in RATES and not is_pulse else _has_digits
        if meaning.quantity and not any(map(is_value, cells)):
            return Meaning()
    if meaning.spelling == "ci" and max(numbers, default=0) <= _SHORTEST_COUPLING:
        return Meaning()
    if (
        heading.lower() == "cl"
        and numbers
        and _CHLORIDE[0] <= min(numbers) <= max(numbers) <= _CHLORIDE[1]
    ):
        if heading == "Cl" or any(map(_OTHER_IONS.match, block.headings.cells)):
            return Meaning()
        if heading == "cl":
            return replace(meaning, doubt="it may be chloride")
    needed = meaning.quantity in CIRCUMSTANCES  # the other columns depend on it
    if column.index in block.hidden_columns and column.is_usable and not needed:
        return replace(meaning, doubt="it is hidden")
    return meaning


def _has_digits(cell: str) -> bool:
    return bool(re.search(r"(?<![Ss])\d", cell))


def _without_lookalikes(columns: list[TableColumn]) -> list[TableColumn]:
    """Stop numbered copies of a heading, the "Amplitude" of something else, and other ERPs."""
    names = {column.name for column in columns}
    features = [column for column in columns if is_feature(column.meaning.quantity)]
    sure = [c for c in features if c.meaning.spelling not in known.EVERYDAY_SPELLINGS]
    of_the_beat = {caption for column in sure for caption in column.captions}
    refractory = [c.meaning for c in features if c.meaning.quantity == REFRACTORY]

    def judged(column: TableColumn) -> TableColumn:
        meaning, original = column.meaning, original_of(column.name)
        if meaning.given or not meaning.quantity:
            return column
        if original in names or (meaning.quantity == "APD5" and "APD4" in names):
            quantity = parse(original).quantity or ANY_DURATION
            doubt = "it repeats a heading, and a program has added a number to it"
            return replace(column.meaning_with(quantity=quantity, doubt=doubt), is_copy=True)
        is_everyday = meaning.spelling in known.EVERYDAY_SPELLINGS
        if is_everyday and sure and (foreign := set(column.captions) - of_the_beat):
            return column.meaning_with(doubt=f"it stands under {min(foreign)!r}")
        if meaning.spelling == "verp" and any(x.spelling != "verp" for x in refractory):
            return column.meaning_with(doubt="it is the ventricle's")
        if meaning.quantity == REFRACTORY and _NOT_MUSCLE.search(meaning.label):
            return column.meaning_with(doubt="it is not of the working muscle")
        return column

    return list(map(judged, columns))


def _without_coefficients(columns: list[TableColumn], sample: Sequence[Line]) -> list[TableColumn]:
    """Stop a "CV" that is the deviation before it over the value before that."""
    found = list(columns)
    for value, spread, column in zip(columns, columns[1:], columns[2:], strict=False):
        meaning = column.meaning
        if meaning.spelling != "cv" or meaning.unit or meaning.given or not spread.meaning.spread:
            continue
        numbers = ([rough_number(x[c.index]) for c in (value, spread, column)] for x in sample)
        ratios = [abs(cv * mean / sd) for mean, sd, cv in numbers if mean and sd and cv]
        if ratios and any(all(abs(x / k - 1) < _ROUNDING for x in ratios) for k in (1, 100)):
            found[column.index] = column.meaning_with(doubt="it is a coefficient of variation")
    return found


def _with_deviations(columns: list[TableColumn]) -> list[TableColumn]:
    """Give a column headed only "SD" the meaning of the feature before it."""
    found = list(columns)
    meanings = (column.meaning for column in columns if column.is_usable and not column.captions)
    plain = {m.quantity for m in meanings if not (m.spread or m.label or m.cycle_length or m.beat)}
    for before, column in itertools.pairwise(columns):
        own, left = column.meaning, before.meaning
        if not own.spread or own.doubt or left.spread or not left.quantity:
            continue
        bare = not own.quantity and own.label in ("", left.label)
        same = own.quantity == left.quantity and not (own.label or own.cycle_length or own.beat)
        if bare or (same and not left.doubt and own.quantity not in plain):
            meaning = replace(left, spread=True, unit=own.unit or left.unit)
            found[column.index] = replace(column, meaning=meaning, captions=before.captions)
    return found


def _with_conditions(columns: list[TableColumn], glossary: Glossary) -> list[TableColumn]:
    """Stop each column whose label, or whose caption if that tells it from another, is unknown."""
    values = [c for c in columns if c.is_usable and not c.meaning.spread]
    telling = set[str]()
    for first, *twins in grouped(values, lambda m: (m.quantity, m.cycle_length, m.label)).values():
        telling.update(*(set(first.captions) ^ set(twin.captions) for twin in twins))
    # The number in "AERP600" is its S1, and so is the same number beside another feature.
    drives = {
        x
        for c in values
        if c.meaning.quantity in TISSUE
        for x in BARE_DRIVE.findall(c.meaning.label)
    }

    def is_known(label: str) -> bool:
        given = glossary.given(label)
        is_numbered_map = glossary.of_map and re.fullmatch(r"\w|\d+|first|second", label)
        is_named = is_condition(label) or (given and given.role == CONDITION)
        return bool(not label or is_named or is_numbered_map or _REPLICATE.fullmatch(label))

    def judged(column: TableColumn) -> TableColumn:
        meaning, drive = column.meaning, BARE_DRIVE.search(column.meaning.label)
        if drive and drive[0] in drives and not meaning.cycle_length:
            label = known.trimmed(meaning.label.replace(drive[0], ""))
            meaning = replace(meaning, label=label, cycle_length=float(drive[0]))
        labels = [*(caption for caption in column.captions if caption in telling), meaning.label]
        if strange := [x for x in labels[: -1 if meaning.given else None] if not is_known(x)]:
            doubt = f"{strange[0]!r} is not a known unit, rate or condition"
            return replace(column, meaning=replace(meaning, doubt=doubt), unknown=strange[0])
        idle = tuple(caption for caption in column.captions if caption not in telling)
        meaning = replace(meaning, label=" ".join(labels).strip())
        return replace(column, meaning=meaning, captions=idle)

    return [judged(column) if column.is_usable else column for column in columns]


def _with_replicates(columns: list[TableColumn], sample: Sequence[Line]) -> list[TableColumn]:
    """Mark replicates: "APD90 rep 2", or as Prism saves them, with one heading for several."""
    found = list(columns)
    runs: dict[int, list[int]] = {}
    first = None  # the column whose heading holds for those that follow
    for column in columns:
        meaning = column.meaning
        if first and not (column.is_headed or meaning.given):
            if are_alike((line[column.index], line[first.index]) for line in sample):
                runs[first.index].append(column.index)
        elif not column.is_usable or meaning.spread or meaning.quantity in CIRCUMSTANCES:
            first = None
        elif _REPLICATE.fullmatch(meaning.label):
            found[column.index] = replace(column.meaning_with(label=""), is_replicate=True)
            first = None
        else:
            first, runs[column.index] = column, []
    for start, run in runs.items():
        # A first row of other sizes than the second may be a header, of doses for instance.
        pairs = [(line[index], line[start]) for line in sample for index in run]
        pairs += [(one[start], other[start]) for one, other in itertools.pairwise(sample[:2])]
        uneven = any(are_alike([pair]) is False for pair in pairs)
        if uneven or min(map(len, runs.values())) + 1 < _FEWEST_REPLICATES:
            doubt = f"it has no heading, and its values are like those of {columns[start].name!r}"
            meaning = replace(columns[start].meaning, doubt=doubt)
            for index in run:
                found[index] = replace(columns[index], meaning=meaning, is_copy=True)
        else:
            for index in [start, *run] if run else ():
                found[index] = replace(columns[start], index=index, is_replicate=True)
    return found
