"""How a block is read: which columns hold its ids, and which were measured together."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .._errors import InputError
from . import vocabulary as known
from .blocks import TableBlock
from .column_checks import settled
from .columns import TableColumn, grouped, read_header
from .headings import Glossary, Meaning, id_rank
from .lines import Line, few, filled_down, looks_merged, quoted
from .vocabulary import (
    AXES,
    CIRCUMSTANCES,
    CYCLE_LENGTH,
    FREQUENCY,
    INTERVALS,
    RATES,
    is_duration,
    is_feature,
    words,
)

NO_IDS = "No column is headed 'id' or 'patient', so rows are named by their position."

_MOST_COLUMNS_NAMED = 24
_NOT_MM = re.compile(
    r"(?<!\d )(?<![^\W_])(?:[cu\u00b5\u03bc]m|microns?|(?:centi|micro)met[er]+s?)\b"
)


@dataclass(frozen=True)
class Series:
    """The columns of one row of results."""

    condition: str
    cycle_length: float | None
    columns: list[TableColumn]


@dataclass(frozen=True)
class TableLayout:
    """`unused` columns are carried into the results. If `ragged`, lines end at their last value."""

    columns: list[TableColumn]
    ids: tuple[int, ...]
    series: list[Series]
    unused: list[TableColumn]
    ragged: bool

    @cached_property
    def used(self) -> list[TableColumn]:
        return [column for column in self.columns if column.is_usable]

    @cached_property
    def filled(self) -> list[TableColumn]:
        """All columns but those with neither a heading nor a value."""
        indexes = {*self.ids, *(column.index for column in (*self.used, *self.unused))}
        return [column for column in self.columns if column.index in indexes]

    @cached_property
    def stopped(self) -> list[TableColumn]:
        """The columns that look like a feature or the pacing, and are not used."""
        doubted = [c for c in self.unused if c.meaning.doubt and not c.meaning.spread]
        foreign = known.OTHER_RATES - known.OWN_RATES
        return [
            c for c in doubted if c.meaning.quantity not in RATES or not foreign & {*words(c.name)}
        ]

    @cached_property
    def shared(self) -> set[int]:
        """The columns that serve several series, as a lone RMP does."""
        counts = Counter(column.index for one in self.series for column in one.columns)
        return {index for index, count in counts.items() if count > 1}

    @cached_property
    def numeric(self) -> list[int]:
        return [c.index for c in self.used if c.meaning.quantity not in CIRCUMSTANCES]

    def reading_of(self, column: TableColumn) -> str:
        """Return what a column is taken for, such as "APD90 in s for 'drug'"."""
        meaning = column.meaning
        if column.index in self.ids:
            return "the id"
        if not column.is_usable:
            return "not used"
        name = meaning.quantity
        if meaning.spread or column.is_replicate:
            name = f"{'the sigma' if meaning.spread else 'a replicate'} of {name}"
        unit = meaning.unit if meaning.factor != 1 else known.own_unit(meaning.quantity)
        rate = f" at a cycle length of {meaning.cycle_length:g} ms" if meaning.cycle_length else ""
        return f"{name} in {unit}{rate}" + (f" for {meaning.label!r}" if meaning.label else "")

    def describe(self, hidden: frozenset[int]) -> Iterator[str]:
        """Yield what a user may not expect of how the columns were read."""
        readings = [
            f"{column.name!r} as {self.reading_of(column)}"
            for column in [*(self.columns[index] for index in self.ids), *self.used]
            if column.name not in ("id", column.meaning.quantity) or column.is_replicate
        ]
        if readings:
            yield f"Read {few(list(dict.fromkeys(readings)), _MOST_COLUMNS_NAMED)}."
        if any(column.meaning.quantity == known.PEAK for column in self.used):
            yield "Where a row has no APA, that is its peak less its RMP."
        if names := [self.columns[index].name for index in self.numeric if index in self.shared]:
            yield f"Without a rate or a condition, and so used for each: {quoted(names)}."
        if captions := list({text: None for column in self.used for text in column.captions}):
            yield f"Taken for captions, which change nothing: {quoted(captions)}."
        if unseen := [column.name for column in self.used if column.index in hidden]:
            yield f"Hidden, but used: {quoted(unseen)}."
        for column in self.stopped[:_MOST_COLUMNS_NAMED]:
            yield f"{column.name!r} is {column.why_not}"


# For the lines under a header that cannot be used: each gives one row, named by its first cell.
UNUSABLE = TableLayout([], (0,), [Series("", None, [])], [], ragged=True)


def lay_out(block: TableBlock, glossary: Glossary, *, ragged: bool, positions: bool) -> TableLayout:
    ends = [max([len(line.cells), *(index + 1 for index in line.merged)]) for line in block.header]
    width = max(ends + [len(line.cells) for line in block.body if ragged])
    columns = read_header(block, width, glossary)
    series, columns = _sorted_into_series(settled(columns, block, positions=positions))
    used = {column.index for column in columns if column.is_usable}
    if any(c.meaning.quantity == CYCLE_LENGTH for c in columns if c.index in used):
        used -= {c.index for c in columns if c.meaning.quantity == FREQUENCY}  # it only fills gaps
    used -= {c.index for c in columns if c.meaning.quantity in INTERVALS}  # results show them
    if not series[0].condition:  # beside a plain baseline, the others' cells are carried as well
        used -= {column.index for column in columns if column.meaning.label}
    unused = [
        column
        for column in columns
        if column.index not in used
        and (column.is_headed or any(line[column.index] for line in block.body))
    ]
    if positions:
        _check_axes(columns, block)
    return TableLayout(columns, _id_columns(columns), series, unused, ragged)


def with_ids(layout: TableLayout, lines: list[Line]) -> tuple[TableLayout, list[Line], list[str]]:
    """Settle on the columns that name these lines. Return the layout, the lines and any note."""
    ids, notes = layout.ids, []
    first = layout.columns[ids[0] if ids else 0]
    names = [line[first.index] for line in lines]
    are_unique = len(set(names)) == len(names)
    if not ids:
        are_words = all(any(map(str.isalpha, name)) for name in names)
        if are_unique and are_words and not (first.is_usable or first.meaning.given):
            ids = (0,)
        else:
            notes = [NO_IDS]
    elif len(names) > 2 and looks_merged(names):
        notes = ["A blank id is taken for the one above it, as in merged cells."]
        names = filled_down(names)
        lines = [x.with_cell(first.index, name) for x, name in zip(lines, names, strict=True)]
    elif not all(names):
        notes = [
            "Some rows have no id, and do not get that of the row above. If they are further "
            "rates of that patient, repeat the id in each."
        ]
    if are_unique and all(names) and not first.meaning.given:
        ids = ids[:1]  # a patient's id needs no cell's
    unused = [column for column in layout.unused if column.index not in ids]
    return replace(layout, ids=ids, unused=unused), lines, notes


def patient_names(layout: TableLayout, lines: Sequence[Line]) -> list[str]:
    """Return each line's cell under a heading such as "Patient", be that its id or not."""
    for column in layout.columns:
        rank = id_rank(column.name)
        if rank is not None and known.ID_KINDS[rank] in known.PATIENTS:
            names = [line[column.index] for line in lines]
            return filled_down(names) if looks_merged(names) else names
    return [""] * len(lines)


def _id_columns(columns: Sequence[TableColumn]) -> tuple[int, ...]:
    """Return the best column of ids, and after a patient's column also that of their cells."""
    ranked = sorted((c.id_rank, c.index) for c in columns if c.id_rank is not None)
    if given := [index for _, index in ranked if columns[index].meaning.given]:
        return tuple(given)
    if not ranked:
        return ()
    cells = [index for rank, index in ranked if known.ID_KINDS[rank] in known.CELLS]
    rank, index = ranked[0]
    return (index, *cells[:1]) if known.ID_KINDS[rank] in known.PATIENTS else (index,)


def _check_axes(columns: Sequence[TableColumn], block: TableBlock) -> None:
    """Refuse positions that are missing, or that would be read as mm while the table says "cm"."""
    for axis in AXES:
        found = [column for column in columns if column.meaning.quantity == axis]
        if not found:
            raise InputError(
                f"The table of sites needs a column headed {axis!r}, with each site's position "
                "in mm."
            )
        if not any(column.is_usable for column in found):
            raise InputError(f"{found[0].name!r} is {found[0].why_not}")
    axes = [column for column in columns if column.is_usable and column.meaning.quantity in AXES]
    texts = [c.name for c in axes] + [x for line in block.titles + block.body for x in line.cells]
    other = next(filter(None, map(_NOT_MM.search, texts)), None)
    for column in axes:
        if other and not (column.meaning.unit or column.meaning.given):
            raise InputError(
                f"{column.name!r} has no unit, but the table says {other.string[:60]!r}. "
                f"Say which holds, as in '{column.name} ({other[0]})' or '{column.name} (mm)'."
            )


def _sorted_into_series(columns: Sequence[TableColumn]) -> tuple[list[Series], list[TableColumn]]:
    """Return the series, and the columns again, with a doubt for each that is in none."""
    usable = [column for column in columns if column.is_usable]
    conditions, everywhere = _divided(usable, _condition)
    series = []
    for group in conditions:
        rates, at_all_rates = _divided([*group, *everywhere], _rate)
        for members in rates:
            chosen = _chosen([*members, *at_all_rates])
            # A frequency comes last, since it only stands in for a blank cycle length.
            chosen.sort(key=lambda column: column.meaning.quantity == FREQUENCY)
            if any(is_feature(column.meaning.quantity) for column in chosen):
                series.append(
                    Series(group[0].meaning.label, members[0].meaning.cycle_length, chosen)
                )
    used = {column.index: column for one in series for column in one.columns}
    columns = [used.get(column.index) or _left_over(column, used) for column in columns]
    if not series:
        stopped = [c for c in columns if is_feature(c.meaning.quantity) and c.meaning.doubt]
        if not stopped:
            raise InputError("No column is headed with a feature.")
        raise InputError(f"No column can be fitted. {stopped[0].name!r} is {stopped[0].why_not}")
    return series, columns


def _condition(meaning: Meaning) -> str:
    return "".join(known.ABBREVIATIONS.get(word, word) for word in words(meaning.label))


def _rate(meaning: Meaning) -> int:
    return round(meaning.cycle_length or 0)  # 3 Hz is 333 ms


def _divided(
    columns: Sequence[TableColumn], key: Callable[[Meaning], object]
) -> tuple[list[list[TableColumn]], list[TableColumn]]:
    """Return a group for each value of `key`, and the columns without one that all groups share.

    Those without one are a group themselves if they hold the same features, as a baseline does.
    """
    groups = grouped(columns, lambda meaning: key(meaning) or None)
    plain = groups.pop(None, [])
    keyed = [group for group in groups.values() if _features(group)]
    if not keyed:
        return [plain] if plain else [], []
    if _features(plain) & set().union(*map(_features, keyed)):
        # A drug's columns were paced like the baseline's, unless they have a rate of their own.
        common = [c for c in plain if c.meaning.quantity in CIRCUMSTANCES]
        for group in keyed:
            has_rate = any(c.meaning.quantity in RATES or c.meaning.cycle_length for c in group)
            group += [c for c in common if c.meaning.quantity not in RATES or not has_rate]
        return [plain, *keyed], []
    if len(keyed) > 1:  # the shape of repolarization is what a rate or a drug changes
        plain = [
            c for c in plain if not (is_duration(c.meaning.quantity) or c.meaning.quantity == "V20")
        ]
    return keyed, plain


def _features(columns: Sequence[TableColumn]) -> set[str]:
    meanings = (column.meaning for column in columns)
    return {m.quantity for m in meanings if m.quantity not in CIRCUMSTANCES and not m.spread}


def _chosen(columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the best column for each quantity, and for each feature's deviation."""
    claims = grouped(columns, lambda meaning: (meaning.quantity, meaning.spread))
    chosen = []
    for (quantity, spread), rivals in claims.items():
        if not spread:
            chosen += _best(rivals)
        elif is_feature(quantity) and (quantity, False) in claims:
            # A standard deviation and a standard error may stand side by side.
            best = min(rivals, key=_order)
            unit = best.meaning.unit or min(claims[quantity, False], key=_order).meaning.unit
            chosen.append(best.meaning_with(unit=unit))
    return chosen


def _order(column: TableColumn) -> tuple[bool, bool, int]:
    meaning = column.meaning
    return not meaning.label, not meaning.cycle_length, meaning.rank


def _best(rivals: Sequence[TableColumn]) -> list[TableColumn]:
    first = min(map(_order, rivals))
    best = [column for column in rivals if _order(column) == first]
    if len(best) > 1 and not all(column.is_replicate for column in best):
        one, other, quantity = best[0], best[1], best[0].meaning.quantity
        raise InputError(
            f"Columns {one.index + 1} ({one.name!r}) and {other.index + 1} ({other.name!r}) both "
            f"hold {quantity}. Add to each heading its rate, condition or replicate, as in "
            f"'{quantity} 2 Hz', '{quantity} drug' or '{quantity} rep 1', or give "
            f'--column "column {other.index + 1}=ignore".'
        )
    return best


def _left_over(column: TableColumn, used: dict[int, TableColumn]) -> TableColumn:
    meaning = column.meaning
    if not column.is_usable:
        return column
    same = [c for c in used.values() if c.meaning.quantity == meaning.quantity]
    if meaning.spread and is_feature(meaning.quantity) and not same:
        return column.meaning_with(
            spread=False, doubt="it holds deviations, of no column of values"
        )
    if meaning.spread:
        return column.meaning_with(quantity="")
    if same and same[0].meaning.rank < meaning.rank:
        return column.meaning_with(doubt=f"{same[0].name!r} gives {meaning.quantity}")
    if meaning.quantity in RATES or meaning.label or meaning.cycle_length:
        return column.meaning_with(doubt="no feature's heading has its condition or rate")
    return column.meaning_with(
        doubt="it does not say to which of the rates or conditions it belongs"
    )
