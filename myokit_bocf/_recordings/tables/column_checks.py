"""Decide what each column of a block is for. One that is not understood is stopped, with why."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ..._errors import InputError
from .blocks import TableBlock
from .header_columns import TableColumn
from .header_rows import original_of
from .headings import Meaning, checked, parse
from .labels import is_baseline, is_condition
from .lines import Line
from .values import are_alike, is_number, rough_number
from .vocabulary import (
    ANY_DURATION,
    AXES,
    OTHER_IONS,
    RATES,
    is_duration,
    is_feature,
    squeezed,
)

_SAMPLE = 200  # rows that show what kind of values a column has
_CHLORIDE_RANGE = (60, 180)  # mM, in blood and baths
_FEWEST_REPLICATES = 3  # two values side by side are as likely to be before and after
_REPLICATE = re.compile(r"(?i)(?:rep(?:licate)?|repeat|trial|run|beat|sweep|y) ?#?\d\d?")
_S1 = re.compile(r"(?i)s1(?:[ _]interval)?[ _(\[]*(m?s)?[)\]]?")
_MAY_BE_A_DURATION = re.compile(r"(?i)(?:[a-z]{0,3}[ _]?[89]0 ?%?|duration|dauer)(?: ?\(m?s\))?")
_TWO_NUMBERS = re.compile(r"\d ?[(±] ?\d")
_NUMBERED_COPY = "it repeats a heading, and a program has added a number to it"


def settled(columns: list[TableColumn], block: TableBlock, *, positions: bool) -> list[TableColumn]:
    """Return the columns, each with the meaning that it has among the others."""
    sample = block.body[:_SAMPLE]
    columns = [_with_values_too(column, sample) for column in columns]
    columns = [_in_view_of_its_cells(column, block, positions=positions) for column in columns]
    columns = _without_lookalikes(_with_possible_durations(columns))
    columns = _without_chloride(columns, block.headings, sample)
    columns = _with_deviations(columns)
    _check_captions(columns, block)
    columns = _with_conditions(columns, sample)
    return _with_replicates(columns, sample)


def _with_values_too(column: TableColumn, sample: Sequence[Line]) -> TableColumn:
    """Under "APD90 (SD)" or "APD90 (n)", cells such as "216 (8)" hold the value as well."""
    meaning = column.meaning
    is_count = meaning.label.lower() == "n"
    if not is_feature(meaning.quantity) or not (meaning.spread or is_count):
        return column
    if not any(_TWO_NUMBERS.search(line[column.index]) for line in sample):
        return replace(column, meaning=Meaning()) if is_count else column
    label = "" if is_count else meaning.label
    both = replace(meaning, spread=False, with_spread=meaning.spread, label=label)
    return replace(column, meaning=checked(both, [meaning.unit] if meaning.unit else []))


def _in_view_of_its_cells(
    column: TableColumn, block: TableBlock, *, positions: bool
) -> TableColumn:
    meaning = column.meaning
    cells = (line[column.index] for line in block.body if line[column.index])
    if meaning.quantity in AXES and not positions:
        return replace(column, meaning=Meaning())
    if meaning.given:
        return column
    if (s1 := _S1.fullmatch(column.name)) and any(map(is_number, cells)):
        # Only here, since S1 is also a common name for the first subject.
        return replace(column, meaning=parse(f"S1 cycle length {s1[1] or ''}"))
    if meaning.cycle_length and not (meaning.quantity or meaning.label or meaning.spread):
        doubt = "its heading gives a rate, but no feature"
        return column.meaning_with(quantity=ANY_DURATION, doubt=doubt)
    if meaning.quantity and (meaning.label or meaning.doubt):
        has_number = is_number if meaning.quantity in RATES else re.compile(r"\d").search
        if (written := list(cells)) and not any(map(has_number, written)):
            return replace(column, meaning=Meaning())  # words, as under "APD90 quality"
    needed = meaning.quantity in (*RATES, *AXES)  # the other columns depend on it
    if column.index in block.hidden_columns and column.is_usable and not needed:
        return column.meaning_with(doubt="it is hidden")
    return column


def _with_possible_durations(columns: list[TableColumn]) -> list[TableColumn]:
    """Where no column is named as a duration, one headed "T90" probably holds it."""
    if any(is_duration(column.meaning.quantity) for column in columns):
        return columns
    return [
        column.meaning_with(quantity=ANY_DURATION, doubt="its name is not known")
        if _MAY_BE_A_DURATION.fullmatch(column.name) and not column.meaning.given
        else column
        for column in columns
    ]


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
            return column.meaning_with(quantity=quantity, doubt=_NUMBERED_COPY)
        if meaning.everyday and sure and (foreign := set(column.captions) - of_the_beat):
            return column.meaning_with(doubt=f"it stands under {min(foreign)!r}")
        return column

    return list(map(judged, columns))


def _without_chloride(
    columns: list[TableColumn], headings: Line, sample: Sequence[Line]
) -> list[TableColumn]:
    """Tell chloride from a cycle length by its values, its spelling and the other headings."""
    found = list(columns)
    low, high = _CHLORIDE_RANGE
    for column in columns:
        heading = headings[column.index]
        if heading.lower() != "cl" or column.meaning.given or column.meaning.unit:
            continue
        values = [x for line in sample if (x := rough_number(line[column.index]))]
        if not values or min(values) < low or max(values) > high:
            continue
        if heading == "Cl" or any(map(OTHER_IONS.match, headings.cells)):
            found[column.index] = replace(column, meaning=Meaning())
        elif heading == "cl":
            found[column.index] = column.meaning_with(doubt="it may be chloride")
    return found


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
    telling, unlike = _telling_captions(values, sample)
    vouched = _vouched_labels(values, sample)
    found = []
    for column in columns:
        label = column.meaning.label
        understood = not label or column.meaning.given or is_condition(label)
        understood = understood or squeezed(label) in vouched or bool(_REPLICATE.fullmatch(label))
        strange = [caption for caption in column.captions if caption in unlike]
        if column.is_usable and (strange or not understood):
            doubt = f"{[*strange, label][0]!r} is not a known unit, rate or condition"
            column = column.meaning_with(doubt=doubt)
        elif column.is_usable:
            captions = [caption for caption in column.captions if caption in telling]
            column = column.meaning_with(label=" ".join([*captions, label]).strip())
            column = replace(column, captions=tuple(c for c in column.captions if c not in telling))
        found.append(column)
    return found


def _telling_captions(
    columns: Sequence[TableColumn], sample: Sequence[Line]
) -> tuple[set[str], set[str]]:
    """Return the captions that alone tell two columns apart, and those over unlike values."""
    telling, unlike = set(), set()
    for first, *twins in _grouped(columns, lambda m: (m.quantity, m.cycle_length, m.label)):
        for twin in twins:
            telling |= set(first.captions) ^ set(twin.captions)
            if is_feature(twin.meaning.quantity) and not _are_alike(first, twin, sample):
                unlike |= set(twin.captions) - set(first.captions)
    return telling, unlike


def _vouched_labels(columns: Sequence[TableColumn], sample: Sequence[Line]) -> set[str]:
    """Return the labels of columns that are like a baseline beside them, or like another RMP."""
    labels = set()
    for group in _grouped(columns, lambda meaning: meaning.quantity):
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
    """Mark replicates: "APD90 rep 2", or columns without a heading, as Prism saves them."""
    found = list(columns)
    runs: dict[int, list[int]] = {}
    for column in columns:
        meaning = column.meaning
        if not column.is_usable or meaning.spread or meaning.quantity in (*RATES, *AXES):
            continue
        if not meaning.given and _REPLICATE.fullmatch(meaning.label):
            found[column.index] = replace(column.meaning_with(label=""), is_replicate=True)
            continue
        blanks = itertools.takewhile(
            lambda other: not other.is_headed and not other.meaning.given,
            itertools.islice(columns, column.index + 1, None),
        )
        runs[column.index] = [other.index for other in blanks if _are_alike(other, column, sample)]
    counts = {len(run) + 1 for run in runs.values()}
    for first, run in runs.items():
        # A first row of other sizes than the second may be a header, of doses for instance.
        pairs = [(line[index], line[first]) for line in sample for index in run]
        pairs += [(one[first], other[first]) for one, other in itertools.pairwise(sample[:2])]
        uneven = any(are_alike([pair]) is False for pair in pairs)
        if run and (uneven or min(counts) < _FEWEST_REPLICATES):
            raise InputError(
                f"Column {run[0] + 1} has no heading, but its values are like those of "
                f"{columns[first].name!r} before it. If they are replicates, head them "
                f"'{columns[first].meaning.quantity} rep 1', 'rep 2' and so on, in full. Else head "
                f'the column, or give --column "column {run[0] + 1}=ignore".'
            )
        for index in [first, *run] if run else ():
            found[index] = replace(columns[first], index=index, is_replicate=True)
    return found


def _grouped(
    columns: Iterable[TableColumn], key: Callable[[Meaning], object]
) -> Iterable[list[TableColumn]]:
    groups = defaultdict(list)
    for column in columns:
        groups[key(column.meaning)].append(column)
    return groups.values()
