"""Which of a block's columns were measured together, and what has to be asked about them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .._features import REFRACTORY, STANDARD, TISSUE
from . import vocabulary as known
from .blocks import TableBlock
from .cells import is_blank, is_number
from .columns import BARE_DRIVE, TableColumn, grouped, read_columns
from .headings import CONDITION, ID, IGNORE, Glossary, Meaning
from .questions import Question, Reading
from .sheets import Line, few, quoted
from .vocabulary import (
    ANY_DURATION,
    AXES,
    CIRCUMSTANCES,
    COUPLING,
    CYCLE_LENGTH,
    FREQUENCY,
    INTERVALS,
    RATES,
    is_derived,
    is_duration,
    is_feature,
    words,
)

_MOST_COLUMNS_NAMED = 24
_NOT_MM = re.compile(r"(?<!\d )(?<![^\W_])(?:[cuµ\u03bc]m|microns?|(?:centi|micro)met[er]+s?)\b")


@dataclass(frozen=True)
class Series:
    """The columns of one condition at one rate."""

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
        """The columns that look like a feature, and are not used."""
        doubted = [c for c in self.unused if c.meaning.doubt and not c.meaning.spread]
        return [column for column in doubted if column.meaning.quantity not in CIRCUMSTANCES]

    @cached_property
    def shared(self) -> set[int]:
        """The columns that serve several series, as a lone RMP does."""
        counts = Counter(column.index for one in self.series for column in one.columns)
        return {index for index, count in counts.items() if count > 1}

    @cached_property
    def numeric(self) -> list[int]:
        found = [c.index for c in self.used if c.meaning.quantity not in CIRCUMSTANCES]
        return found or [column.index for column in self.stopped]

    def has(self, *quantities: str) -> bool:
        return any(column.meaning.quantity in quantities for column in self.used)

    def reading_of(self, column: TableColumn) -> str:
        """Return what a column is taken for, such as "APD90 in s for 'drug'"."""
        meaning, name = column.meaning, column.meaning.quantity
        if column.index in self.ids:
            return "the id"
        if not column.is_usable:
            return "not used"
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
        readings = [
            f"{column.name!r} as {self.reading_of(column)}"
            for column in [*(self.columns[index] for index in self.ids), *self.used]
            if column.name not in ("id", column.meaning.quantity) or column.is_replicate
        ]
        if readings:
            yield f"Read {few(list(dict.fromkeys(readings)), _MOST_COLUMNS_NAMED)}."
        if self.has(known.PEAK):
            yield "Where a row has a peak and only one of RMP and APA, the other follows from them."
        if names := [self.columns[index].name for index in self.numeric if index in self.shared]:
            yield f"Without a rate or a condition, and so used for each: {quoted(names)}."
        if captions := list({text: None for column in self.used for text in column.captions}):
            yield f"Taken for captions, which change nothing: {quoted(captions)}."
        if unseen := [column.name for column in self.used if column.index in hidden]:
            yield f"Hidden, but used: {quoted(unseen)}."
        doubted = [c for c in self.unused if c.meaning.doubt and not c.meaning.spread]
        for column in doubted[:_MOST_COLUMNS_NAMED]:
            yield f"{column.name!r} is not used, because {column.meaning.doubt}."


def lay_out(
    block: TableBlock, glossary: Glossary, axes: Sequence[str], *, ragged: bool
) -> TableLayout:
    ends = [max([len(line.cells), *(index + 1 for index in line.merged)]) for line in block.header]
    width = max(ends + [len(line.cells) for line in block.body if ragged])
    columns = _with_times_as_intervals(read_columns(block, width, glossary, axes), block)
    series, columns = _sorted_into_series(columns)
    ids = _id_columns(columns, block.body)
    if not any(is_feature(column.meaning.quantity) for column in columns):
        columns = [  # any column of numbers may be the missing feature
            c.meaning_with(quantity=ANY_DURATION, doubt="its name is not known")
            if not (c.meaning.quantity or c.meaning.given or c.index in ids)
            and any(is_number(line[c.index]) for line in block.body)
            else c
            for c in columns
        ]
    used = {column.index for column in columns if column.is_usable}
    if any(c.meaning.quantity == CYCLE_LENGTH for c in columns if c.index in used):
        used -= {c.index for c in columns if c.meaning.quantity == FREQUENCY}  # it only fills gaps
    used -= {c.index for c in columns if c.meaning.quantity in INTERVALS}  # results show them
    if series and not series[0].condition:  # beside a plain baseline, the others are carried too
        used -= {column.index for column in columns if column.meaning.label}
    unused = [
        column
        for column in columns
        if column.index not in used
        and (column.is_headed or any(line[column.index] for line in block.body))
    ]
    return TableLayout(columns, ids, series or [Series("", None, [])], unused, ragged)


def _id_columns(columns: Sequence[TableColumn], lines: Sequence[Line]) -> tuple[int, ...]:
    """Return the best column of ids, and after a patient's column also that of their cells."""
    if given := [column.index for column in columns if column.meaning.role == ID]:
        return tuple(given)
    ranked = sorted(
        (known.ID_KINDS.index(c.id_kind), c.index, c.id_kind)
        for c in columns
        if c.id_kind is not None
    )
    if not ranked:
        return ()
    _, index, kind = ranked[0]
    for _, other, other_kind in ranked:  # "Pt" comes before "File" if it joins several rows
        repeats = len({line[other] for line in lines}) < len(lines)
        if kind in known.FILES and other_kind in known.OTHER_IDS and repeats:
            return (other,)
    cells = [other for _, other, other_kind in ranked if other_kind in known.CELLS]
    return (index, *cells[:1]) if kind in known.PATIENTS else (index,)


def _with_times_as_intervals(columns: list[TableColumn], block: TableBlock) -> list[TableColumn]:
    """Under a title such as "S1-S2 restitution", "APD90 400 ms" is of a premature beat."""
    above = [*block.titles, *block.header[: block.main]]
    is_study = any(known.PREMATURE.search(cell) for line in above for cell in line.filled)
    if not is_study or any(c.meaning.quantity in INTERVALS for c in columns):
        return columns
    if not any(c.meaning.quantity in RATES for c in columns) and not any(
        known.pacing_in(cell)[0] for line in above for cell in line.filled
    ):
        return columns  # without an S1, the times may be that
    return [
        c.meaning_with(beat=COUPLING, interval=c.meaning.cycle_length, cycle_length=None)
        if _may_time_a_pulse(c)
        else c
        for c in columns
    ]


def _may_time_a_pulse(column: TableColumn) -> bool:
    meaning = column.meaning
    is_bare = meaning.bare_time and meaning.cycle_length and meaning.beat != known.DRIVE
    return bool(column.is_usable and is_bare and meaning.quantity != REFRACTORY)


def _sorted_into_series(columns: Sequence[TableColumn]) -> tuple[list[Series], list[TableColumn]]:
    """Return the series, and the columns again, with a doubt for each that is in none."""
    conditions, everywhere = _divided([c for c in columns if c.is_usable], _condition)
    series = []
    for group in conditions:
        rates, at_all_rates = _divided([*group, *everywhere], lambda m: round(m.cycle_length or 0))
        for members in rates:
            chosen = _chosen([*members, *at_all_rates])
            # A frequency comes last, since it only stands in for a blank cycle length.
            chosen.sort(key=lambda column: column.meaning.quantity == FREQUENCY)
            if any(is_feature(column.meaning.quantity) for column in chosen):
                label, period = group[0].meaning.label, members[0].meaning.cycle_length
                series.append(Series(label, period, chosen))
    used = {column.index: column for one in series for column in one.columns}
    if not series:
        return [], list(columns)
    return series, [used.get(column.index) or _left_over(column, used) for column in columns]


def _condition(meaning: Meaning) -> str:
    return "".join(known.ABBREVIATIONS.get(word, word) for word in words(meaning.label))


def _divided(
    columns: Sequence[TableColumn], key: Callable[[Meaning], object]
) -> tuple[list[list[TableColumn]], list[TableColumn]]:
    """Return a group for each value of `key`, and the columns without one that all groups share.

    Those without one are a group themselves if they hold the same features, as a baseline does.
    """

    def features(group: Sequence[TableColumn]) -> set[str]:
        return {c.meaning.quantity for c in group if not c.meaning.spread} - {*CIRCUMSTANCES}

    groups = grouped(columns, lambda meaning: key(meaning) or None)
    plain = groups.pop(None, [])
    keyed = [group for group in groups.values() if features(group)]
    if not keyed:
        return [plain] if plain else [], []
    if features(plain) & set().union(*map(features, keyed)):
        # A drug's columns were paced like the baseline's, unless they have a rate of their own.
        common = [c for c in plain if c.meaning.quantity in CIRCUMSTANCES]
        for group in keyed:
            has_rate = any(c.meaning.quantity in RATES or c.meaning.cycle_length for c in group)
            group += [c for c in common if c.meaning.quantity not in RATES or not has_rate]
        return [plain, *keyed], []
    if len(keyed) > 1:  # repolarization and conduction are what a rate or a drug changes
        varying = {name for name in features(plain) if is_duration(name)} | {"V20", *TISSUE}
        plain = [column for column in plain if column.meaning.quantity not in varying]
    return keyed, plain


def _chosen(columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the best column for each quantity of each beat, and for each feature's deviation."""
    claims = grouped(columns, lambda m: (m.quantity, m.beat, m.interval, m.spread))
    chosen = []
    for (quantity, *beat, spread), rivals in claims.items():
        best, values = min(rivals, key=_order), claims.get((quantity, *beat, False))
        if not spread:
            chosen += [c for c in rivals if c is best or (c.is_replicate and best.is_replicate)]
        elif is_feature(quantity) and values:  # an SD and an SEM may stand side by side
            unit = best.meaning.unit or min(values, key=_order).meaning.unit
            chosen.append(best.meaning_with(unit=unit))
    return chosen


def _order(column: TableColumn) -> tuple[bool, bool, int]:
    meaning = column.meaning
    return not meaning.label, not meaning.cycle_length, meaning.rank


def _left_over(column: TableColumn, used: dict[int, TableColumn]) -> TableColumn:
    meaning = column.meaning
    if not column.is_usable:
        return column
    same = [c for c in used.values() if c.meaning.quantity == meaning.quantity]
    if meaning.spread:
        if is_feature(meaning.quantity) and not same:
            return column.meaning_with(spread=False, doubt="it holds deviations, of no values")
        return column.meaning_with(quantity="")
    for other in same:
        if (_condition(other.meaning), _order(other)[:2]) == (
            _condition(meaning),
            _order(column)[:2],
        ):
            doubt = f"{other.name!r} (column {other.index + 1}) holds {meaning.quantity} too"
            # "MDP" gives way to "RMP", but two spellings of a rate or an ERP may be two things.
            is_lesser = other.meaning.rank < meaning.rank and (
                other.meaning.given or meaning.quantity in (*STANDARD, known.PEAK)
            )
            return replace(column.meaning_with(doubt=doubt), is_copy=not is_lesser)
    if meaning.quantity in RATES or meaning.label or meaning.cycle_length:
        return column.meaning_with(doubt="no feature's heading has its condition or rate")
    return column.meaning_with(doubt="it does not say to which rate or condition it belongs")


def layout_questions(
    layout: TableLayout, block: TableBlock, lines: Sequence[Line], glossary: Glossary
) -> Iterator[Question]:
    """Ask about the columns that have values, and could change what is fitted."""
    filled = [c for c in layout.unused if not all(is_blank(line[c.index]) for line in lines)]
    stopped = [c for c in filled if c in layout.stopped or (c.is_copy and not c.meaning.spread)]
    used = [c for c in layout.used if is_feature(c.meaning.quantity)]
    if not used:
        yield from _without_features(layout, stopped, block, glossary)
        return
    has_duration = any(is_duration(column.meaning.quantity) for column in used)
    for column in stopped:
        meaning = column.meaning
        is_everyday = meaning.spelling in known.EVERYDAY_SPELLINGS
        is_rival = column.unknown and layout.has(meaning.quantity) and not is_everyday
        if column.is_copy or is_rival or (is_duration(meaning.quantity) and not has_duration):
            yield question_about(column, layout)

    above = " ".join(cell for line in block.titles for cell in line.filled)
    timed = [column for column in used if _may_time_a_pulse(column)]
    periods = {column.meaning.cycle_length for column in timed}
    has_rate = layout.has(*RATES) or known.pacing_in(above)[0] not in (None, *periods)
    is_restitution = known.PREMATURE.search(above) or "restitution" in above.lower()
    if timed and not layout.has(*INTERVALS) and (is_restitution or (has_rate and len(periods) > 1)):
        text = f"The times in {quoted([c.name for c in timed], 3)} may be rates or S2 intervals."
        yield Question(text, _rates_or_pulses(timed), [column.name for column in timed])
    for column in used:
        meaning = column.meaning
        if meaning.beat in INTERVALS and not (meaning.interval or layout.has(*INTERVALS)):
            text = (
                f"{column.name!r} is of a premature beat, but no column gives its interval. Head "
                f"that column 'S2' or 'DI', or add it to the heading, as in '{column.name} 400'."
            )
            others = [c for c in filled if not c.meaning.quantity and is_number(lines[0][c.index])]
            readings = [(f"{c.name!r} is the S2", {c.key: COUPLING}) for c in others[:3]]
            yield Question(
                text, [*readings, ("it can be left out", {column.key: IGNORE})], [column.name]
            )
        if meaning.spelling == "verp" and not meaning.given and filled:
            text = (
                f"{column.name!r} is the ventricle's ERP, and no column is known as the atrium's."
            )
            yield Question.about(text, column.key, [REFRACTORY, IGNORE], [column.name])
    yield from _about_lengths(layout, block)


def question_about(column: TableColumn, layout: TableLayout) -> Question:
    """Return the question what a stopped column holds."""
    meaning, name = column.meaning, column.meaning.quantity
    text = f"The column {column.name!r} is not understood: {meaning.doubt}."
    alike = [c for c in layout.columns if column.unknown and c.unknown == column.unknown]
    readings: list[Reading] = []
    if column.unknown and BARE_DRIVE.fullmatch(column.unknown):
        alike = [c for c in layout.stopped if BARE_DRIVE.fullmatch(c.unknown)]
        text = f"The numbers in {quoted([c.name for c in alike], 3)} may be rates or S2 intervals."
        readings = _rates_or_pulses(alike)
    elif column.unknown:
        text = f"In {quoted([c.name for c in alike], 3)}, {meaning.doubt}."
        readings.append(("it names a condition, such as a drug", {column.unknown: CONDITION}))
        if len({c.unknown for c in layout.stopped if c.meaning.quantity == name}) == 1:
            plain = {c.key: c.meaning.quantity + " SD" * c.meaning.spread for c in alike}
            readings.append((f"it is just the {name} to fit", plain))
    elif column.is_copy and name not in (ANY_DURATION, *CIRCUMSTANCES):
        twins = [c for c in layout.columns if c.meaning.quantity == name and not c.meaning.spread]
        replicates = {c.key: f"{name} rep {n}" for n, c in enumerate(twins, 1)}
        readings.append((f"it is the {name} to fit", {column.key: name}))
        readings.append(("they are replicates", replicates))
        readings.append(("it was measured under a drug", {column.key: f"{name} drug"}))
    elif name == ANY_DURATION and not is_derived(meaning.label):
        level = re.search(r"(?<!\d)[1-9][05](?!\d)", column.name)
        name += level[0] if level else "90"
        readings.append((f"every value in it is an {name}", {column.key: name}))
    elif not is_derived(meaning.label) and meaning.beat != known.LATER_PULSE:
        readings.append((f"it is the {name}", {column.key: name}))
    alike = alike or [column]
    if any(
        c.meaning.quantity not in CIRCUMSTANCES and c not in alike
        for c in layout.used + layout.stopped
    ):
        readings.append(("it is not to be fitted", {c.key: IGNORE for c in alike}))
    return Question(text, readings, [c.name for c in alike])


def _rates_or_pulses(columns: Sequence[TableColumn]) -> list[Reading]:
    def meanings(word: str) -> dict[str, str]:
        return {
            c.key: f"{c.meaning.quantity} {word} {c.unknown or format(c.meaning.cycle_length, 'g')}"
            + " SD" * c.meaning.spread
            for c in columns
        }

    return [
        ("they are cycle lengths of steady pacing", meanings("BCL")),
        ("they are coupling intervals of premature beats", meanings(COUPLING)),
    ]


def _without_features(
    layout: TableLayout, stopped: Sequence[TableColumn], block: TableBlock, glossary: Glossary
) -> Iterator[Question]:
    named = [c for c in stopped if c.meaning.doubt != "its name is not known"]
    if named and all(is_derived(column.meaning.label) for column in named):
        yield Question(
            f"It has nothing to fit: {quoted([c.name for c in named])} can only be changes, ratios "
            "or statistics. Give the values themselves, such as APD90 before and after the drug."
        )
    elif named:
        yield from (question_about(c, layout) for c in named if not is_derived(c.meaning.label))
    else:
        names = ["x", "y", "z", known.ACTIVATION] if glossary.of_map else [ID, *STANDARD]
        yield Question(
            f"No column is headed with a feature; it has {quoted(block.headings.cells, 12)}. "
            f"Head the columns with names such as {', '.join(names)} and cycle length, or say "
            f'what they hold with --column "HEADING={names[-1 if glossary.of_map else -3]}" (in '
            "Python, columns=)."
        )


def _about_lengths(layout: TableLayout, block: TableBlock) -> Iterator[Question]:
    """Ask about positions that would be read as mm while the table says "cm"."""
    axes = [column for column in layout.used if column.meaning.quantity in AXES]
    bare = [column for column in axes if not (column.meaning.unit or column.meaning.given)]
    cells = (x for line in block.titles + block.body for x in line.cells if not is_number(x))
    texts = [*(column.name for column in axes), *cells] if bare else []
    if other := next(filter(None, map(_NOT_MM.search, texts)), None):
        readings: list[Reading] = [
            (f"it is in {unit}", {c.key: f"{c.meaning.quantity} ({unit})" for c in bare})
            for unit in ("cm" if other[0].startswith("c") else "um", "mm")
        ]
        text = f"{bare[0].name!r} has no unit, but the table says {other.string[:60]!r}."
        yield Question(text, readings)
