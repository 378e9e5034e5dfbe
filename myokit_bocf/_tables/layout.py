"""Which of a block's columns were measured together, and which name the rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from .._features import REFRACTORY, STANDARD, TISSUE
from . import vocabulary as known
from .blocks import TableBlock
from .columns import TableColumn, grouped, read_columns
from .glossary import Glossary
from .headings import ID
from .sheets import few, quoted
from .vocabulary import CIRCUMSTANCES, CYCLE_LENGTH, FREQUENCY, INTERVALS, RATES, is_feature

_MOST_COLUMNS_NAMED = 24

Columns = list[TableColumn]


@dataclass(frozen=True)
class Series:
    """The columns of one condition at one rate: its `values`, and how they were paced."""

    condition: str
    cycle_length: float | None
    values: Columns
    circumstances: Columns


@dataclass
class TableLayout:
    """`carried` columns go into the results. If `ragged`, lines end at their last value."""

    columns: Columns
    ids: Columns
    series: list[Series]
    carried: Columns
    ragged: bool

    @cached_property
    def used(self) -> Columns:
        return [column for column in self.columns if column.is_usable]

    @cached_property
    def filled(self) -> Columns:
        """All columns but those with neither a heading nor a value."""
        return [column for column in self.columns if column.is_headed or any(column.cells)]

    @cached_property
    def stopped(self) -> Columns:
        """The columns that look like a feature, and are not used."""
        doubted = [c for c in self.filled if c.meaning.doubt and not c.meaning.spread]
        return [column for column in doubted if column.quantity not in CIRCUMSTANCES]

    @cached_property
    def shared(self) -> Columns:
        """The columns that serve several series, as a lone RMP does."""
        counts = Counter(column for one in self.series for column in one.values)
        return [column for column, count in counts.items() if count > 1]

    @cached_property
    def numeric(self) -> list[int]:
        found = [column for column in self.used if column.quantity not in CIRCUMSTANCES]
        return [column.index for column in found or self.stopped]

    def has(self, *quantities: str) -> bool:
        return any(column.quantity in quantities for column in self.used)

    def reading_of(self, column: TableColumn) -> str:
        """Return what a column is taken for, such as "APD90 in s for 'drug'"."""
        meaning, name = column.meaning, column.quantity
        is_idle = name == known.PEAK and not self.has("RMP", "APA")
        is_idle |= name == known.DIASTOLIC and self.has(known.COUPLING)
        if column in self.ids:
            return "the id"
        if is_idle or not column.is_usable:
            return "the condition" if column.names_conditions else "not used"
        if name == known.PEAK:
            return f"peak in {meaning.unit or 'mV'}, for any row that has only one of RMP and APA"
        if name == known.LATER_PULSE:
            return "a second premature pulse, whose rows are left out"
        is_converted = known.unit_factor(name, meaning.unit) not in (1, None)
        unit = meaning.unit if is_converted else known.own_unit(name)
        if meaning.spread or column.is_replicate:
            name = f"{'the sigma' if meaning.spread else 'a replicate'} of {name}"
        rate = f" at a cycle length of {meaning.cycle_length:g} ms" if meaning.cycle_length else ""
        beat = f" at {meaning.beat} {meaning.interval or 0:g}".removesuffix(" 0")
        label = f" for {meaning.label!r}" if meaning.label else ""
        return f"{name} in {unit}{rate}{beat if meaning.beat else ''}{label}"

    def describe(self, hidden: frozenset[int]) -> Iterator[str]:
        """Yield what a user may not expect of how the columns were read."""
        renamed = [
            c for c in self.ids + self.used if c.name not in (ID, c.quantity) or c.is_replicate
        ]
        if readings := [*{f"{c.name!r} as {self.reading_of(c)}": None for c in renamed}]:
            yield f"Read {few(readings, _MOST_COLUMNS_NAMED)}."
        if names := [column.name for column in self.shared]:
            yield f"Without a rate or a condition, and so used for each: {quoted(names)}."
        if captions := [*{text: None for column in self.used for text in column.captions}]:
            yield f"Taken for captions, which change nothing: {quoted(captions)}."
        if unseen := [column.name for column in self.used if column.index in hidden]:
            yield f"Hidden, but used: {quoted(unseen)}."
        doubted = [c for c in self.filled if c.meaning.doubt and not c.meaning.spread]
        for column in doubted[:_MOST_COLUMNS_NAMED]:
            yield f"{column.name!r} is not used, because {column.meaning.doubt}."


def lay_out(block: TableBlock, glossary: Glossary, axes: str, *, ragged: bool) -> TableLayout:
    ends = [max([len(line.cells), *(index + 1 for index in line.merged)]) for line in block.header]
    width = max(ends + [len(line.cells) for line in block.body if ragged])
    columns = read_columns(block, width, glossary, axes)
    _find_premature_beats(columns, block)
    series = _series(columns) or [Series("", None, [], [])]
    layout = TableLayout(columns, _id_columns(columns), series, [], ragged)
    # The results show intervals, a frequency that only fills gaps, and a plain baseline's others.
    shown = (*INTERVALS, FREQUENCY) if layout.has(CYCLE_LENGTH) else INTERVALS
    layout.carried = [
        c
        for c in layout.filled
        if not c.is_usable or c.quantity in shown or (c.meaning.label and not series[0].condition)
    ]
    return layout


def _id_columns(columns: Columns) -> Columns:
    """Return the best column of ids, and after a patient's column also that of their cells.

    Where a patient has several rows, the id then joins the two, as in "p7-2".
    """
    ranked = [c for kind in known.ID_KINDS for c in columns if c.id_kind == kind]
    if (given := [column for column in columns if column.meaning.role == ID]) or not ranked:
        return given
    if ranked[0].id_kind in known.FILES:  # "Pt" comes before "File" if it joins several rows
        others = [
            c for c in ranked if c.id_kind in known.OTHER_IDS and len({*c.cells}) < len(c.cells)
        ]
        return [*others, *ranked][:1]
    cells = [c for c in ranked if c.id_kind in known.CELLS and ranked[0].id_kind in known.PATIENTS]
    return ranked[:1] + cells[:1]


def _find_premature_beats(columns: Columns, block: TableBlock) -> None:
    """Under a title such as "S1-S2 restitution", "APD90 400 ms" is of a premature beat."""
    texts = [cell for line in [*block.titles, *block.header[: block.main]] for cell in line.filled]
    quantities = {column.quantity for column in columns}
    # Without an S1, the times may be that.
    has_drive = quantities & {*RATES} or any(known.pacing_in(text)[0] for text in texts)
    if has_drive and any(map(known.PREMATURE.search, texts)) and not quantities & {*INTERVALS}:
        for column in filter(may_time_a_pulse, columns):
            time = column.meaning.cycle_length
            column.amend(beat=known.COUPLING, interval=time, cycle_length=None)


def may_time_a_pulse(column: TableColumn) -> bool:
    meaning = column.meaning
    is_bare = meaning.bare_time and meaning.cycle_length and meaning.beat != known.DRIVE
    return bool(column.is_usable and is_bare and meaning.quantity != REFRACTORY)


def _series(columns: Columns) -> list[Series]:
    """Return the series, and stop each column that is in none."""
    usable = [column for column in columns if column.is_usable]
    named = {_condition(column) for column in usable if is_feature(column.quantity)}
    for column in usable:  # "Atrial pacing", once explained, is the rate of every condition
        if column.meaning.given and _condition(column) not in named:
            column.amend(label="")
    conditions, everywhere = _divided(usable, _condition)
    series = []
    for group in conditions:
        rates, always = _divided(group + everywhere, lambda c: round(c.meaning.cycle_length or 0))
        for members in rates:
            chosen = _chosen(members + always)
            if any(is_feature(column.quantity) for column in chosen):
                values = [column for column in chosen if column.quantity not in CIRCUMSTANCES]
                # A frequency comes last, since it only stands in for a blank cycle length.
                others = sorted(
                    {*chosen} - {*values}, key=lambda c: (c.quantity == FREQUENCY, c.index)
                )
                label, period = group[0].meaning.label, members[0].meaning.cycle_length
                series.append(Series(label, period, values, others))
    used = {column: None for one in series for column in one.values + one.circumstances}
    for column in usable:
        if column not in used and (series or column.meaning.spread):
            _stop(column, [other for other in used if other.quantity == column.quantity])
    return series


def _condition(column: TableColumn) -> str:
    return "".join(known.ABBREVIATIONS.get(x, x) for x in known.words(column.meaning.label))


def _divided(
    columns: Columns, key: Callable[[TableColumn], object]
) -> tuple[list[Columns], Columns]:
    """Return a group for each value of `key`, and the columns without one that all groups share.

    Those without one are a group themselves if they hold the same features, as a baseline does.
    """

    def features(group: Columns) -> set[str]:
        return {c.quantity for c in group if not c.meaning.spread} - {*CIRCUMSTANCES}

    groups = grouped(sorted(columns, key=lambda c: c.index), lambda column: key(column) or None)
    plain = groups.pop(None, [])
    keyed = [group for group in groups.values() if features(group)]
    if not keyed:
        return [plain] if plain else [], []
    if features(plain) & set().union(*map(features, keyed)):
        # A drug's columns were paced like the baseline's, unless they have a rate of their own.
        common = [c for c in plain if c.quantity in CIRCUMSTANCES]
        for group in keyed:
            has_rate = any(c.quantity in RATES or c.meaning.cycle_length for c in group)
            group += [c for c in common if c.quantity not in RATES or not has_rate]
        return [plain, *keyed], []
    if len(keyed) > 1:  # repolarization and conduction are what a rate or a drug changes
        varying = {name for name in features(plain) if known.is_duration(name)} | {"V20", *TISSUE}
        plain = [column for column in plain if column.quantity not in varying]
    return keyed, plain


def _chosen(columns: Columns) -> Columns:
    """Return the best column for each quantity of each beat, and for each feature's deviation."""
    claims = grouped(
        sorted(columns, key=lambda column: column.index),
        lambda c: (c.quantity, c.meaning.beat, c.meaning.interval, c.meaning.spread),
    )
    chosen = []
    for (quantity, *beat, spread), rivals in claims.items():
        rivals = [column for column in rivals if any(column.cells)] or rivals
        best, values = min(rivals, key=_order), claims.get((quantity, *beat, False))
        if not spread:
            others = [c for c in rivals if c.is_replicate and best.is_replicate]
            chosen += rivals if quantity == known.LATER_PULSE else others or [best]
        elif is_feature(quantity) and values:  # an SD and an SEM may stand side by side
            best.amend(unit=best.meaning.unit or min(values, key=_order).meaning.unit)
            chosen.append(best)
    return chosen


def _order(column: TableColumn) -> tuple[bool, bool, int]:
    return not column.meaning.label, not column.meaning.cycle_length, column.meaning.rank


def _stop(column: TableColumn, used: Sequence[TableColumn]) -> None:
    """Say why a column is in no series, given the `used` columns of its quantity."""
    meaning, name = column.meaning, column.quantity
    same = (
        c for c in used if _condition(c) == _condition(column) and _order(c)[1] == _order(column)[1]
    )
    if meaning.spread and is_feature(name) and not used:
        column.amend(spread=False, doubt="it holds deviations, of no values", is_other=True)
    elif meaning.spread:
        column.amend(quantity="")
    elif other := next(same, None):
        # "MDP" gives way to "RMP", but two spellings of a rate or an ERP may be two things.
        is_ranked = other.meaning.given or name in (*STANDARD, known.PEAK)
        column.is_copy = not (is_ranked and other.meaning.rank < meaning.rank)
        doubt = f"{other.name!r} (column {other.index + 1}) holds {name} too"
        column.amend(doubt=doubt, is_other=not column.is_copy)
    else:
        column.amend(doubt="its rate or condition is not that of any of the features")
