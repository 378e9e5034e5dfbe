"""From a block's header rows to a meaning for each column, or to why it is stopped."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from .._errors import InputError
from .._features import REFRACTORY, TISSUE
from . import vocabulary as known
from .blocks import TableBlock, without_placeholders
from .cells import are_alike, is_blank, is_number, rough_number
from .glossary import Glossary, overruled
from .headings import CONDITION, Meaning, as_label, checked, id_kind, parse
from .vocabulary import AXES, BARE_DRIVE, CIRCUMSTANCES, RATES, is_condition, is_feature, squeezed

_SAMPLE = 200  # rows that show what kind of cells a column has
_MOST_CHLORIDE = 180  # mM, in blood and baths
_SHORTEST_COUPLING = 100  # ms; below it, "CI" is a confidence interval
_FEWEST_REPLICATES = 3  # two values side by side are as likely to be before and after
_ROUNDING = 0.15  # of a coefficient of variation that was computed from rounded numbers
_REPLICATE = re.compile(r"(?i)(?:rep(?:licate)?|repeat|trial|run|beat|sweep|y) ?#?\d\d?")
_OTHER_IONS = re.compile(r"(?i)\[?(?:na|k|ca|mg|hco3)(?![a-z])")
_COPY_NUMBER = re.compile(r"\.+\d+$")  # pandas calls a second APD90 "APD90.1", and R "APD90...3"

_T = TypeVar("_T")


@dataclass(eq=False)
class TableColumn:
    """`captions` stand above the heading. `key` selects the column in the user's `columns`."""

    index: int
    name: str
    meaning: Meaning
    key: str = ""
    cells: Sequence[str] = ()
    captions: list[str] = field(default_factory=list)
    id_kind: str | None = None
    is_headed: bool = True
    is_replicate: bool = False
    names_conditions: bool = False
    unknown: str = ""  # the words of its heading that were not understood
    is_copy: bool = False  # another column has the same heading, or nearly
    follows: str = ""  # the quantity in the column to its left

    @property
    def quantity(self) -> str:
        return self.meaning.quantity

    @property
    def is_usable(self) -> bool:
        return bool(self.quantity) and not self.meaning.doubt

    @property
    def is_extra(self) -> bool:
        """Whether it holds no quantity, or only may hold the pacing."""
        may_pace = self.quantity in RATES and not (self.is_usable or self.meaning.spread)
        is_statistic = self.meaning.label != "min" and known.is_derived(self.meaning.label)
        is_other = is_statistic or known.OTHER_RATES & {*known.words(self.name)}
        return not self.quantity or (may_pace and not is_other)

    @cached_property
    def has_answers(self) -> bool:
        """Whether its cells say yes or no."""
        answers = {cell.lower() for cell in self.cells} - {""}
        return answers <= known.YES | known.NO and answers != {"1"}

    def amend(self, **changes: Any) -> None:
        self.meaning = replace(self.meaning, **changes)


def grouped(items: Iterable[_T], key: Callable[[_T], object]) -> dict[Any, list[_T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def read_columns(block: TableBlock, width: int, glossary: Glossary, axes: str) -> list[TableColumn]:
    """Return the columns, each with the meaning that it has among the others."""
    _check_captions(block, glossary)
    columns = _read_header(block, width, glossary)
    for column in columns:
        if not _holds_values(column, block, axes):
            column.meaning = Meaning()
    _stop_lookalikes(columns, block)
    _assign_deviations(columns)
    usable = [column for column in columns if column.is_usable]
    _read_drives(usable)
    _settle_labels(usable, glossary)
    _mark_replicates(columns)
    for left, column in itertools.pairwise(columns):
        column.follows = left.quantity
    return columns


def _read_header(block: TableBlock, width: int, glossary: Glossary) -> list[TableColumn]:
    own = _own_cells(block, width)
    rows, columns = _spanned(own, block, glossary), []
    for index in range(width):
        written, place = [row[index] for row in own if row[index]], f"column {index + 1}"
        parts = list(dict.fromkeys(row[index] for row in rows if row[index]))
        name = block.headings[index] or " ".join(written) or place
        cells = [line[index] for line in block.body]
        column = TableColumn(index, name, Meaning(), place, cells, is_headed=bool(written))
        if written or glossary.given(place):
            _read_heading(column, parts, glossary)
        if written and column.quantity not in ("", *AXES):
            first, *others = [part for part in parts if part not in column.captions] or parts
            column.name = " ".join([first, *(x if x[0] in "([" else f"({x})" for x in others)])
        elif not (column.meaning.given or column.quantity):
            column.id_kind = next((x for x in map(id_kind, written) if x is not None), None)
        columns.append(column)
    # A name selects its column only if no other has it, and if a shell leaves it alone.
    for column, *twins in grouped(columns, lambda column: column.name).values():
        if not (twins or column.captions or re.search(r'["$`\\!]', column.name)):
            column.key = column.name
    return columns


def _own_cells(block: TableBlock, width: int) -> list[list[str]]:
    """Return the header's cells. After a first cell such as "BCL (ms)", numbers are rates."""
    rows = [[line[i] for i in range(width)] for line in map(without_placeholders, block.header)]
    main, others = rows[block.main], rows[: block.main] + rows[block.main + 1 :]
    for row in others:
        row[:] = ["" if is_blank(cell) or cell == "(-)" else cell for cell in row]
        labels = [as_label(row[0], cell.removesuffix(" ms")) or cell for cell in row[1:]]
        names_rates = parse(row[0]).quantity in RATES and any(parse(x).cycle_length for x in row)
        if labels != row[1:] or names_rates:
            row[:] = ["id" if is_feature(parse(main[0]).quantity) else "", *labels]
    for index, original in enumerate(_COPY_NUMBER.sub("", heading) for heading in main):
        said = (parse(row[index]) for row in others)  # they may tell "APD90.1" from APD90
        if original in block.headings.filled and any(m.label or m.cycle_length for m in said):
            main[index] = original
    return rows


def _spanned(own: list[list[str]], block: TableBlock, glossary: Glossary) -> list[list[str]]:
    """Extend each heading over the blanks to its right, as a merged cell is saved in CSV."""
    rows = [list(row) for row in own]
    for level, (row, line) in enumerate(zip(rows, block.header, strict=True)):
        origin = 0
        for index in range(1, len(row)):
            others = [other[index] for other in own if other[index]]
            if row[index]:
                origin, spans = index, False
            elif index in line.merged or index - 1 in line.merged or not row[index - 1]:
                spans = index in line.merged  # a merged cell says where it ends
            elif glossary.meaning(row[origin]).quantity not in ("", *CIRCUMSTANCES):
                spans = _divides_feature(others, [x[origin] for x in own if x is not own[level]])
            else:
                spans = level < len(rows) - 1 and not any(x[index] for x in own[:level])
            if spans:
                row[index] = row[origin]
    return rows


def _divides_feature(cells: Sequence[str], first_cells: Sequence[str]) -> bool:
    """Tell whether the cells under a blank heading go on from those under the feature before it."""
    meanings = [parse(cell) for cell in cells]
    if any(m.quantity not in ("", *RATES) for m in meanings):
        return False
    if any(m.spread or m.cycle_length for m in meanings) or not any(m.label for m in meanings):
        return True
    # After "ms" under APD90, "Dose" is a heading of its own. After "Control", it is not.
    return any(cell and squeezed(cell) not in known.UNITS for cell in first_cells)


def _read_heading(column: TableColumn, parts: list[str], glossary: Glossary) -> None:
    """Give a column the meaning of the header cells above it, from the top down."""
    said = [parse(" ".join(parts[i:]), glossary.of_map) for i in range(len(parts) or 1)]
    # Of a feature's column, a word that the user calls a condition is only a part.
    explained = [x for x in parts if (given := glossary.given(x)) and given.role != CONDITION]
    captions = []
    if given := glossary.given(column.key) or glossary.given(" ".join(parts)):
        column.meaning = overruled(said[0], given)
    elif explained or (glossary.given(parts[-1]) and not said[0].quantity):
        name = (explained or parts)[-1]
        column.meaning, captions = glossary.meaning(name), [x for x in parts if x != name]
    elif id_kind(parts[-1]) is None:
        starts = [i for i in reversed(range(len(parts))) if squeezed(parts[i]) not in known.UNITS]
        named = sorted((i for i in starts if said[i].quantity), key=lambda i: bool(said[i].doubt))
        spreads = [i for i in starts if parse(parts[i]).spread]
        is_whole = said[0].quantity and not (said[0].label or said[0].doubt)
        at = 0 if is_whole else (named or spreads or [0])[0]
        column.meaning, captions = said[at], parts[:at]
    if column.quantity or column.meaning.spread:
        for caption in captions:
            _add_caption(column, caption)


def _add_caption(column: TableColumn, caption: str) -> None:
    """Add what a caption says of a column under it, and keep its words that are not known."""
    said, own = parse(caption), column.meaning
    units = re.findall(r"\w+", caption) if own.quantity in AXES else [said.unit]
    units = [x for x in units if own.quantity and known.unit_factor(own.quantity, x)]
    column.amend(unit=own.unit or "".join(units[:1]))
    if own.quantity in AXES:
        return
    timed = own if own.beat else parse(f"{own.quantity} {caption}")
    column.amend(
        cycle_length=own.cycle_length or said.cycle_length,
        bare_time=own.bare_time or said.bare_time,
        beat=timed.beat,
        interval=timed.interval,
        spread=own.spread or (said.spread and not said.label),
        with_spread=own.with_spread or said.with_spread,
    )
    unreadable_rate = is_number(said.label) or re.search(r"(?i)\d ?hz", said.label)
    if said.cycle_length not in (None, column.meaning.cycle_length):
        column.amend(doubt="its header rows give two rates")
    elif known.is_derived(said.label) or is_condition(said.label) or unreadable_rate:
        column.amend(label=f"{said.label} {own.label}".strip(), given=False)
        column.meaning = checked(column.meaning) if column.is_usable else column.meaning
    elif said.label:
        column.captions.append(said.label)


def _check_captions(block: TableBlock, glossary: Glossary) -> None:
    """Refuse captions that stand over the middle of their groups, whose edges are then unknown."""
    headings = block.headings.cells
    features = [i for i, cell in enumerate(headings) if is_feature(glossary.meaning(cell).quantity)]
    for line in (line for line in block.header[: block.main] if not line.merged):
        start = next(index for index, cell in enumerate([*line.cells, "end"]) if cell)
        before = {headings[index] for index in features if index < start}
        after = {headings[index] for index in features if index > start}
        if start in features and before & after and headings[start] not in before:
            raise InputError(
                f"It is not clear which columns {line[start]!r} in row {line.number} heads. "
                "Write it above the first column of its group, or above each."
            )


def _holds_values(column: TableColumn, block: TableBlock, axes: str) -> bool:
    """Settle what a heading alone cannot: above words, "S1" and "APD90 quality" hold no values."""
    meaning, cells = column.meaning, [cell for cell in column.cells if cell][:_SAMPLE]
    if meaning.quantity in AXES and meaning.quantity not in axes:
        return False
    # Under "APD90 (SD)" or "APD90 (n)", cells such as "216 (8)" hold the value as well.
    is_count = meaning.label.lower() == "n"
    if is_feature(meaning.quantity) and (meaning.spread or is_count):
        if not any(re.search(r"\d ?[(±] ?\d", cell) for cell in cells):
            return not is_count
        both = replace(meaning, spread=False, with_spread=meaning.spread)
        column.meaning = checked(replace(both, label="") if is_count else both, [meaning.unit])
        return True
    if meaning.given or not (meaning.quantity and cells):
        return True
    if is_feature(meaning.quantity) and meaning.label and column.has_answers:  # "ERP < 200"
        return False
    if meaning.spelling == "period" and any(map(known.is_baseline, cells)):  # of a trial
        return False
    largest = max(filter(None, map(rough_number, cells)), default=0)
    if meaning.spelling == "ci":
        return largest > _SHORTEST_COUPLING
    has_ions = any(map(_OTHER_IONS.match, block.headings.cells))
    if meaning.spelling == "cl" and (has_ions or block.headings[column.index] == "Cl"):
        return largest > _MOST_CHLORIDE or bool(meaning.unit)
    is_pulse = meaning.spelling.startswith("s1") or meaning.quantity in known.PULSES
    if meaning.quantity in RATES and not is_pulse:
        return any(map(is_number, cells)) or not (meaning.label or meaning.doubt)
    has_digits = any(re.search(r"(?<![Ss])\d", cell) for cell in cells)
    return has_digits or not (meaning.label or meaning.doubt or is_pulse)


def _stop_lookalikes(columns: Sequence[TableColumn], block: TableBlock) -> None:
    """Stop the columns that are hidden, or that the others show to be something else."""
    names = {column.name for column in columns}
    features = [column for column in columns if is_feature(column.quantity)]
    sure = [c for c in features if c.meaning.spelling not in known.EVERYDAY_SPELLINGS]
    of_the_beat = {caption for column in sure for caption in column.captions}
    erps = [c for c in features if c.quantity == REFRACTORY]
    atrial = [c for c in erps if not known.NOT_ATRIAL.search(" ".join([*c.captions, c.name]))]
    is_of_ventricles = not atrial and sum(is_condition(c.meaning.label) for c in erps) > 1
    for column in (column for column in columns if not column.meaning.given):
        meaning, original = column.meaning, _COPY_NUMBER.sub("", column.name)
        is_copy = original in names - {column.name} or (column.name == "APD5" and "APD4" in names)
        is_foreign = column in erps and column not in atrial
        if not meaning.quantity:
            if (meaning.cycle_length or meaning.interval) and not (meaning.label or meaning.spread):
                column.amend(quantity=known.ANY_DURATION, doubt="its heading names no feature")
        elif is_copy:
            doubt = "it repeats a heading, and a program has added a number to it"
            column.amend(quantity=parse(original).quantity or known.ANY_DURATION, doubt=doubt)
            column.is_copy = True
        elif column.index in block.hidden_columns and meaning.quantity not in CIRCUMSTANCES:
            column.amend(doubt="it is hidden")
        elif sure and column in features and (foreign := set(column.captions) - of_the_beat):
            column.amend(doubt=f"it stands under {min(foreign)!r}")
        elif is_foreign and not (is_of_ventricles and is_condition(meaning.label)):
            column.amend(doubt="it is not the atrium's", is_other=bool(atrial))
        elif column.name.lower() == "cv" and _is_coefficient(columns[: column.index + 1][-3:]):
            column.amend(doubt="it is a coefficient of variation", is_other=True)


def _is_coefficient(columns: Sequence[TableColumn]) -> bool:
    """Tell whether the last of three columns is the deviation before it over the first."""
    if len(columns) < 3 or not columns[1].meaning.spread:
        return False
    numbers = zip(*(map(rough_number, column.cells[:_SAMPLE]) for column in columns), strict=True)
    ratios = [abs(cv * mean / sd) for mean, sd, cv in numbers if mean and sd and cv]
    return bool(ratios) and any(all(abs(x / k - 1) < _ROUNDING for x in ratios) for k in (1, 100))


def _assign_deviations(columns: Sequence[TableColumn]) -> None:
    """Give a column headed only "SD" the meaning of the feature before it."""
    meanings = (column.meaning for column in columns if column.is_usable and not column.captions)
    plain = {m.quantity for m in meanings if not (m.spread or m.label or m.cycle_length or m.beat)}
    for before, column in itertools.pairwise(columns):
        own, left = column.meaning, before.meaning
        bare = not own.quantity and own.label in ("", left.label)
        same = own.quantity == left.quantity and not (own.label or own.cycle_length or own.beat)
        is_its_own = bare or (same and not left.doubt and own.quantity not in plain)
        if own.spread and left.quantity and is_its_own and not (own.doubt or left.spread):
            column.meaning = replace(left, spread=True, unit=own.unit or left.unit)
            column.captions = before.captions


def _read_drives(columns: Sequence[TableColumn]) -> None:
    """The number in "AERP600" is its S1, and so is the same number beside another feature."""
    drives = BARE_DRIVE.findall(" ".join(c.meaning.label for c in columns if c.quantity in TISSUE))
    for column in columns:
        drive = BARE_DRIVE.search(column.meaning.label)
        if drive and drive[0] in drives and not column.meaning.cycle_length:
            label = known.trimmed(column.meaning.label.replace(drive[0], ""))
            column.amend(label=label, cycle_length=float(drive[0]))


def _settle_labels(columns: Sequence[TableColumn], glossary: Glossary) -> None:
    """Stop each column whose label, or whose caption if that tells it from another, is unknown."""
    values, telling = [c for c in columns if not c.meaning.spread], set[str]()
    # A caption tells a column from another of its feature, unless its own rate or label does.
    for one, other in itertools.product([c for c in values if c.captions], values):
        own, its = one.meaning, other.meaning
        is_twin = own.cycle_length in (None, its.cycle_length) and own.label in ("", its.label)
        if is_twin and own.quantity == its.quantity:
            telling.update(set(one.captions) - set(other.captions))

    def is_known(label: str) -> bool:
        given = glossary.given(label)
        is_numbered_map = glossary.of_map and re.fullmatch(r"\w|\d+|first|second", label)
        is_named = is_condition(label) or (given and given.role == CONDITION)
        return bool(not label or is_named or is_numbered_map or _REPLICATE.fullmatch(label))

    for column in columns:
        captions = [caption for caption in column.captions if caption in telling]
        unexplained = captions if column.meaning.given else [*captions, column.meaning.label]
        if strange := [label for label in unexplained if not is_known(label)]:
            column.unknown = strange[0]
            column.amend(doubt=f"{strange[0]!r} is not a known unit, rate or condition")
        else:
            column.captions = [caption for caption in column.captions if caption not in telling]
            column.amend(label=" ".join([*captions, column.meaning.label]).strip())


def _mark_replicates(columns: Sequence[TableColumn]) -> None:
    """Mark replicates: "APD90 rep 2", or as Prism saves them, with one heading for several.

    The second form needs two or more columns without a heading after every feature.
    """
    runs: list[list[TableColumn]] = []
    run: list[TableColumn] = []  # a feature, and the columns without a heading that follow it
    for column in columns:
        if run and not (column.is_headed or column.meaning.given):
            if are_alike(zip(column.cells[:_SAMPLE], run[0].cells, strict=False)):
                run.append(column)
        elif not column.is_usable or column.meaning.spread or column.quantity in CIRCUMSTANCES:
            run = []
        elif _REPLICATE.fullmatch(column.meaning.label):
            column.amend(label="")
            run, column.is_replicate = [], True
        else:
            runs.append(run := [column])
    for first, *others in (run for run in runs if run[1:]):
        # A first row of other sizes than the second may be a header, of doses for instance.
        pairs = [x for c in others for x in zip(c.cells[:_SAMPLE], first.cells, strict=False)]
        pairs += itertools.pairwise(first.cells[:2])
        is_uneven = any(are_alike([pair]) is False for pair in pairs)
        first.is_replicate = not is_uneven and min(map(len, runs)) >= _FEWEST_REPLICATES
        for column in others:
            column.meaning, column.is_replicate = first.meaning, first.is_replicate
            if first.is_replicate:
                column.name = first.name
            else:
                column.amend(doubt=f"it has no heading, and its values are like {first.name!r}")
                column.is_copy = True
