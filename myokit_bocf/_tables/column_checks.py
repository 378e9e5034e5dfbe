"""Decide what each column of a block is for. One that is not understood is stopped, with why."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from .._errors import InputError
from .._features import TISSUE, VELOCITY
from . import vocabulary as known
from .blocks import TableBlock, original_of
from .columns import TableColumn, grouped
from .headings import Meaning, as_interval, checked, parse
from .labels import is_baseline, is_condition
from .lines import Line
from .values import are_alike, is_number, rough_number
from .vocabulary import ANY_DURATION, AXES, CIRCUMSTANCES, RATES, is_feature, squeezed

_SAMPLE = 200  # rows that show what kind of values a column has
_CHLORIDE_RANGE = (60, 180)  # mM, in blood and baths
_FEWEST_REPLICATES = 3  # two values side by side are as likely to be before and after
_REPLICATE = re.compile(r"(?i)(?:rep(?:licate)?|repeat|trial|run|beat|sweep|y) ?#?\d\d?")
_S1 = re.compile(r"(?i)s1(?:[ _]interval)?[ _(\[]*(m?s)?[)\]]?")
_MAY_BE_A_DURATION = re.compile(r"(?i)(?:[a-z]{0,3}[ _]?[89]0 ?%?|duration|dauer)(?: ?\(m?s\))?")
_TWO_NUMBERS = re.compile(r"\d ?[(±] ?\d")
_DRIVE = re.compile(r"(?i)(?:s1 ?)?(\d\d?[05]0|333)")  # as in "AERP600"
_SHORTEST_COUPLING = 100  # ms; below it, "CI" is a confidence interval
_ROUNDING = 0.15


def settled(columns: list[TableColumn], block: TableBlock, *, positions: bool) -> list[TableColumn]:
    """Return the columns, each with the meaning that it has among the others."""
    sample = block.body[:_SAMPLE]
    columns = [replace(c, meaning=_with_values_too(c, sample)) for c in columns]
    columns = [replace(c, meaning=_by_its_cells(c, block, positions=positions)) for c in columns]
    columns = _with_deviations(_without_lookalikes(_without_coefficients(columns, sample)))
    _check_captions(columns, block)
    return _with_replicates(_with_conditions(columns, sample), sample)


def _with_values_too(column: TableColumn, sample: Sequence[Line]) -> Meaning:
    """Under "APD90 (SD)" or "APD90 (n)", cells such as "216 (8)" hold the value as well."""
    meaning = column.meaning
    is_count = meaning.label.lower() == "n"
    if not is_feature(meaning.quantity) or not (meaning.spread or is_count):
        return meaning
    if not any(_TWO_NUMBERS.search(line[column.index]) for line in sample):
        return Meaning() if is_count else meaning
    label = "" if is_count else meaning.label
    both = replace(meaning, spread=False, with_spread=meaning.spread, label=label)
    return checked(both, [meaning.unit] if meaning.unit else [])


def _by_its_cells(column: TableColumn, block: TableBlock, *, positions: bool) -> Meaning:
    """Settle what a heading alone cannot: anywhere else, "S1" and "T90" may well be ids."""
    meaning, name = column.meaning, column.name
    cells = [line[column.index] for line in block.body if line[column.index]]
    if meaning.quantity in AXES and not positions:
        return Meaning()
    if meaning.given:
        return meaning
    if (s1 := _S1.fullmatch(name)) and any(map(is_number, cells)):
        return parse(f"S1 cycle length {s1[1] or ''}")
    if _MAY_BE_A_DURATION.fullmatch(name) and not meaning.quantity:
        meaning = Meaning(ANY_DURATION, doubt="its name is not known")
    if interval := _interval(name, cells):
        return interval
    if meaning.quantity in TISSUE and (drive := _DRIVE.fullmatch(meaning.label)):
        meaning = replace(meaning, label="", cycle_length=float(drive[1]))
    if meaning.cycle_length and not (meaning.quantity or meaning.label or meaning.spread):
        return Meaning(ANY_DURATION, doubt="its heading gives a rate, but no feature")
    if meaning.quantity and (meaning.label or meaning.doubt):
        has_number = is_number if meaning.quantity in RATES else re.compile(r"\d").search
        if cells and not any(map(has_number, cells)):
            return Meaning()  # words, as under "APD90 quality"
    heading = block.headings[column.index]
    if heading.lower() == "cl" and not meaning.unit and _may_be_chloride(cells):
        if heading == "Cl" or any(map(known.OTHER_IONS.match, block.headings.cells)):
            return Meaning()
        if heading == "cl":
            return replace(meaning, doubt="it may be chloride")
    needed = meaning.quantity in CIRCUMSTANCES  # the other columns depend on it
    if column.index in block.hidden_columns and column.is_usable and not needed:
        return replace(meaning, doubt="it is hidden")
    return meaning


def _interval(heading: str, cells: Sequence[str]) -> Meaning | None:
    """Return the meaning of a column that times premature beats, or only seems to."""
    numbers = [x for cell in cells if (x := rough_number(cell)) is not None]
    if cells and not numbers:
        return None
    if heading[:2].upper() == "CI" and max(numbers, default=0) <= _SHORTEST_COUPLING:
        return None
    if found := as_interval(heading):
        return found
    if known.PREMATURE.search(heading) and not is_feature(parse(heading).quantity):
        return Meaning(
            known.COUPLING, doubt="it may time a premature beat, but its name is unknown"
        )
    return None


def _without_coefficients(columns: list[TableColumn], sample: Sequence[Line]) -> list[TableColumn]:
    """Stop a "CV" that is the deviation before it over the value before that."""
    found = list(columns)
    for value, spread, column in zip(columns, columns[1:], columns[2:], strict=False):
        meaning = column.meaning
        if (
            meaning.quantity != VELOCITY
            or meaning.unit
            or meaning.given
            or not spread.meaning.spread
        ):
            continue
        numbers = ([rough_number(x[c.index]) for c in (value, spread, column)] for x in sample)
        ratios = [abs(cv * mean / sd) for mean, sd, cv in numbers if mean and sd and cv]
        if ratios and any(
            all(abs(x / scale - 1) < _ROUNDING for x in ratios) for scale in (1, 100)
        ):
            found[column.index] = column.meaning_with(doubt="it is a coefficient of variation")
    return found


def _may_be_chloride(cells: Sequence[str]) -> bool:
    low, high = _CHLORIDE_RANGE
    values = [x for cell in cells if (x := rough_number(cell))]
    return bool(values) and low <= min(values) and max(values) <= high


def _without_lookalikes(columns: list[TableColumn]) -> list[TableColumn]:
    """Stop the numbered copies of a heading, and the "Amplitude" of something else."""
    names = {column.name for column in columns}
    sure = [c for c in columns if is_feature(c.meaning.quantity) and not c.meaning.everyday]
    of_the_beat = {caption for column in sure for caption in column.captions}

    def judged(column: TableColumn) -> TableColumn:
        meaning, original = column.meaning, original_of(column.name)
        if meaning.given or not meaning.quantity:
            return column
        if original in names or (meaning.quantity == "APD5" and "APD4" in names):
            quantity = parse(original).quantity or ANY_DURATION
            doubt = "it repeats a heading, and a program has added a number to it"
            return column.meaning_with(quantity=quantity, doubt=doubt)
        if meaning.everyday and sure and (foreign := set(column.captions) - of_the_beat):
            return column.meaning_with(doubt=f"it stands under {min(foreign)!r}")
        return column

    return list(map(judged, columns))


def _with_deviations(columns: list[TableColumn]) -> list[TableColumn]:
    """Give a column headed only "SD" the meaning of the feature before it."""
    found = list(columns)
    meanings = (column.meaning for column in columns if column.is_usable and not column.captions)
    plain = {m.quantity for m in meanings if not (m.spread or m.label or m.cycle_length)}
    for before, column in itertools.pairwise(columns):
        own, left = column.meaning, before.meaning
        if not own.spread or own.doubt or left.spread or not left.quantity:
            continue
        bare = not own.quantity and own.label in ("", left.label)
        same = own.quantity == left.quantity and not (own.label or own.cycle_length)
        if bare or (same and not left.doubt and own.quantity not in plain):
            meaning = replace(left, spread=True, unit=own.unit or left.unit, given=left.given)
            meaning = replace(meaning, rank=column.index if bare else own.rank)
            found[column.index] = replace(column, meaning=meaning, captions=before.captions)
    return found


def _check_captions(columns: Sequence[TableColumn], block: TableBlock) -> None:
    """Refuse captions that stand over the middle of their groups, whose edges are then unknown."""
    features = [column.index for column in columns if is_feature(column.meaning.quantity)]
    for line in block.header[: block.main]:
        starts = [index for index in features if line[index]]
        if not starts or line.merged or any(line.cells[: starts[0]]):
            continue
        before = {block.headings[index] for index in features if index < starts[0]}
        after = {block.headings[index] for index in features if index > starts[0]}
        if before & after and block.headings[starts[0]] not in before:
            raise InputError(
                f"It is not clear which columns {line[starts[0]]!r} in row {line.number} heads. "
                "Write it above the first column of its group, or above each."
            )


def _with_conditions(columns: list[TableColumn], sample: Sequence[Line]) -> list[TableColumn]:
    """Take an unknown word for a condition only on evidence, and else stop its column."""
    values = [c for c in columns if c.is_usable and not c.meaning.spread]
    telling, unlike = set(), set()  # captions that tell two columns apart; those over unlike values
    for first, *twins in grouped(values, lambda m: (m.quantity, m.cycle_length)).values():
        for twin in twins:
            telling |= set(first.captions) ^ set(twin.captions)
            if is_feature(twin.meaning.quantity) and not _are_alike(first, twin, sample):
                unlike |= set(twin.captions) - set(first.captions)
    vouched = _vouched_labels(values, sample)

    def judged(column: TableColumn) -> TableColumn:
        label = column.meaning.label
        strange = [caption for caption in column.captions if caption in unlike]
        is_known = is_condition(label) or squeezed(label) in vouched or _REPLICATE.fullmatch(label)
        if label and not (column.meaning.given or is_known):
            strange.append(label)
        if strange:
            return column.meaning_with(
                doubt=f"{strange[0]!r} is not a known unit, rate or condition"
            )
        label = " ".join([*(c for c in column.captions if c in telling), label]).strip()
        idle = tuple(caption for caption in column.captions if caption not in telling)
        return replace(column.meaning_with(label=label), captions=idle)

    return [judged(column) if column.is_usable else column for column in columns]


def _vouched_labels(columns: Sequence[TableColumn], sample: Sequence[Line]) -> set[str]:
    """Return the labels of columns that are like a baseline beside them, or like another RMP."""
    labels = set()
    for group in grouped(columns, lambda meaning: meaning.quantity).values():
        references = [column for column in group if is_baseline(column.meaning.label)][:1]
        if not references and group[0].meaning.quantity == "RMP":
            references = group[:2]
        for column, other in itertools.product(group, references):
            if column is not other and _are_alike(column, other, sample):
                labels.add(squeezed(column.meaning.label))
    # A letter or a number is no name, as in "dAPD90" and "APD90 500".
    return {label for label in labels if re.search(r"[^\W\d]{3}", label) and "hz" not in label}


def _are_alike(one: TableColumn, other: TableColumn, sample: Sequence[Line]) -> bool:
    return bool(are_alike((line[one.index], line[other.index]) for line in sample))


def _with_replicates(columns: list[TableColumn], sample: Sequence[Line]) -> list[TableColumn]:
    """Mark replicates: "APD90 rep 2", or as Prism saves them, with one heading for several."""
    found = list(columns)
    runs: dict[int, list[int]] = {}
    first = None  # the column whose heading holds for those that follow
    for column in columns:
        meaning = column.meaning
        if first and not (column.is_headed or meaning.given):
            if _are_alike(column, first, sample):
                runs[first.index].append(column.index)
        elif not column.is_usable or meaning.spread or meaning.quantity in CIRCUMSTANCES:
            first = None
        elif not meaning.given and _REPLICATE.fullmatch(meaning.label):
            found[column.index] = replace(column.meaning_with(label=""), is_replicate=True)
            first = None
        else:
            first, runs[column.index] = column, []
    for start, run in runs.items():
        # A first row of other sizes than the second may be a header, of doses for instance.
        pairs = [(line[index], line[start]) for line in sample for index in run]
        pairs += [(one[start], other[start]) for one, other in itertools.pairwise(sample[:2])]
        uneven = any(are_alike([pair]) is False for pair in pairs)
        if run and (uneven or min(map(len, runs.values())) + 1 < _FEWEST_REPLICATES):
            raise InputError(
                f"Column {run[0] + 1} has no heading, but its values are like those of "
                f"{columns[start].name!r} before it. If they are replicates, head them "
                f"'{columns[start].meaning.quantity} rep 1', 'rep 2' and so on, in full. Else head "
                f'the column, or give --column "column {run[0] + 1}=ignore".'
            )
        for index in [start, *run] if run else ():
            found[index] = replace(columns[start], index=index, is_replicate=True)
    return found
