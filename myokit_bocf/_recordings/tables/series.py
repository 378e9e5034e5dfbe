"""Sort a block's columns into series: those measured together, at one rate in one condition."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..._errors import InputError
from .header_columns import TableColumn
from .headings import Meaning
from .vocabulary import ABBREVIATIONS, AXES, FREQUENCY, RATES, is_duration, is_feature, words


@dataclass(frozen=True)
class Series:
    """The columns of one row of results. `shared` ones, such as a lone RMP, serve several."""

    condition: str
    cycle_length: float | None
    own: tuple[TableColumn, ...]
    shared: tuple[TableColumn, ...]

    @cached_property
    def columns(self) -> list[TableColumn]:
        """A frequency comes last, since it only stands in for a blank cycle length."""
        return sorted((*self.shared, *self.own), key=lambda c: c.meaning.quantity == FREQUENCY)


def sort_into_series(columns: Sequence[TableColumn]) -> tuple[list[Series], list[TableColumn]]:
    """Return the series, and the columns again, with a doubt for each that is in none."""
    usable = [column for column in columns if column.is_usable]
    conditions, everywhere = _divided(usable, _condition)
    series = []
    for group in conditions:
        rates, at_all_rates = _divided([*group, *everywhere], _rate)
        common = {column.index for column in everywhere} if len(conditions) > 1 else set()
        for members in rates:
            shared = common.union(c.index for c in at_all_rates) if len(rates) > 1 else common
            chosen = _chosen([*members, *at_all_rates])
            if any(is_feature(column.meaning.quantity) for column in chosen):
                series.append(
                    Series(
                        group[0].meaning.label,
                        members[0].meaning.cycle_length,
                        tuple(column for column in chosen if column.index not in shared),
                        tuple(column for column in chosen if column.index in shared),
                    )
                )
    used = {c.index: c for one in series for c in (*one.own, *one.shared)}
    columns = [used.get(column.index) or _left_over(column, used) for column in columns]
    if not series:
        stopped = [c for c in columns if is_feature(c.meaning.quantity) and c.meaning.doubt]
        if not stopped:
            raise InputError("No column is headed with a feature.")
        raise InputError(
            f"No column can be fitted. {stopped[0].name!r} is not, because "
            f"{stopped[0].meaning.doubt}. {stopped[0].remedy}"
        )
    return series, columns


def _condition(meaning: Meaning) -> str:
    return "".join(ABBREVIATIONS.get(word, word) for word in words(meaning.label))


def _rate(meaning: Meaning) -> int:
    return round(meaning.cycle_length or 0)  # 3 Hz is 333 ms


def _divided(
    columns: Sequence[TableColumn], key: Callable[[Meaning], object]
) -> tuple[list[list[TableColumn]], list[TableColumn]]:
    """Return a group for each value of `key`, and the columns without one that all groups share.

    Those without one are a group themselves if they hold the same features, as a baseline does.
    """
    groups = defaultdict(list)
    for column in sorted(columns, key=lambda column: column.index):
        groups[key(column.meaning) or None].append(column)
    plain = groups.pop(None, [])
    keyed = [group for group in groups.values() if _features(group)]
    if not keyed:
        return [plain] if plain else [], []
    if _features(plain) & set().union(*map(_features, keyed)):
        # A drug's columns were paced like the baseline's, unless they have a rate of their own.
        common = [c for c in plain if c.meaning.quantity in (*RATES, *AXES)]
        for group in keyed:
            has_rate = any(c.meaning.quantity in RATES or c.meaning.cycle_length for c in group)
            group += [c for c in common if c.meaning.quantity in AXES or not has_rate]
        return [plain, *keyed], []
    if len(keyed) > 1:  # the shape of repolarization is what a rate or a drug changes
        plain = [
            c for c in plain if not (is_duration(c.meaning.quantity) or c.meaning.quantity == "V20")
        ]
    return keyed, plain


def _features(columns: Sequence[TableColumn]) -> set[str]:
    meanings = (column.meaning for column in columns)
    return {m.quantity for m in meanings if m.quantity not in (*RATES, *AXES) and not m.spread}


def _chosen(columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the best column for each quantity, and for each feature's deviation."""
    claims = defaultdict(list)
    for column in columns:
        claims[column.meaning.quantity, column.meaning.spread].append(column)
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
            f"hold {quantity}. Add to each heading its rate or its condition, as in "
            f"'{quantity} 2 Hz' or '{quantity} drug', or give "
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
