"""The columns that hold no feature. Some name a condition, most are harmless, and some are unknown.

The reader asks about an unknown one if it tells the rows of one model apart, or could be their
rate, their interval or their id. Its numbers are only ever a reason to ask, and never decide.
"""

import enum
import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from .._features import REFRACTORY
from . import vocabulary as known
from .cells import is_blank, is_number, rough_number
from .columns import TableColumn
from .headings import CONDITION, ID, ID_ENDING, IGNORE, as_label, id_kind, parse
from .questions import Question
from .rows import Entry
from .sheets import filled_down, looks_merged, quoted
from .vocabulary import COUPLING, CYCLE_LENGTH, FREQUENCY, is_condition, is_condition_word, words


class Kind(enum.Enum):
    """What a heading says of its column. The value is the words by which it is known."""

    REMARK = "notes? comments? remarks? annotation bemerkung kommentar observations? quality status"
    FILE = "file filename path sweeps? traces? recording"
    UNIT = "^units?$ ^einheit$"
    ID = "^no$ ^nr$ dog pig rabbit mouse rat trabecula myocyte preparation cell"
    TREATMENT = (
        "condition treatment drugs? compound agent substance substanz dose dosis conc "
        "concentration intervention bedingung medication"
    )
    # These differ between any two beats, and so say nothing of a condition.
    MEASURED = (
        r"^column\s1$ ^unnamed\s0$ ^index$ ^row$ ^order$ ^n$ count beats aps force tension "
        "capacitance ^cm rs rin rm ra resistance seal leak current stv triangulation alternans "
        "dispersion ratio latency at lat (activation|conduction|rise).time to.peak wavelength "
        "threshold output voltage bipolar unipolar impedance slope qtc? qrs pr rr ah hv pwd "
        "p.wave snrt wenckebach wbcl frp heart.rate hr sinus.c.* afcl df bp pressure p.?value "
        "capture[d]? qualifier censor.* induc.* excluded? qc filter"
    )
    SETTING = (
        "state site region location chamber wall layer group rhythm phase stage event visit "
        "timepoint temperature temp hold.* solution genotype map direction depth dist.* pos.* "
        "^[xyz]$ electrode"
    )
    # These describe a patient or a day, and are often written in the first row alone.
    DESCRIPTIVE = (
        "age alter sex gender geschlecht weight height bmi bsa date datum year time diagnosis "
        "disease history type nyha ehra asa cha2ds2.* chads.* score class grade l?v?ef lad lavi? "
        "diameter size volume area length width diabetes dm hypertension htn cad smok.* surgery "
        ".*bnp creatinine e?gfr crp hb platelets cholesterol glucose na k ca mg cl ph operator "
        "experimenter cent(er|re) hospital lab batch plate well dish passage line clone days? "
        "months? years? weeks? species strain catheter follow.?up recurrence complete"
    )
    UNKNOWN = "(?!)"


_HEADINGS = {
    kind: re.compile(rf"(?<![^\W_])(?:{'|'.join(kind.value.split())})(?![^\W_])") for kind in Kind
}
_OF_PROTOCOL = re.compile(
    r"(?i)\b(?:s1\W?s[12]|s[12]|steady(?:.state)?|a?erp|restitution|extra.?stim\w*|premature|drive)\b"
)
_CYCLE_LENGTHS = (100, 10_000)  # ms, at which anyone paces; a coupling interval is no shorter
_FEWEST_BEATS = 4  # of a curve whose sorted first column may be its intervals
_FEWEST_POINTS, _MOST_MAPS = 10, 6  # of one map, and in one table

Group = list[tuple[Entry, str]]  # entries, each with its cell of one column


@functools.lru_cache(maxsize=1024)
def kind_of(heading: str) -> Kind:
    name = " ".join(words(re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)))
    kind = next((kind for kind, names in _HEADINGS.items() if names.search(name)), Kind.UNKNOWN)
    if kind in (Kind.REMARK, Kind.FILE, Kind.UNIT):
        return kind
    if id_kind(heading) is not None or heading == "#":
        return Kind.ID
    is_dose = as_label(heading, "1") and not parse(heading).quantity
    if is_dose or any(
        word in known.TREATMENTS or known.DRUG_NAME.match(word) for word in words(heading)
    ):
        return Kind.TREATMENT
    if parse(heading).spread or parse(heading).label.lower() == "n":
        return Kind.MEASURED
    return (
        Kind.ID if kind is Kind.UNKNOWN and ID_ENDING.fullmatch(name.rpartition(" ")[2]) else kind
    )


def settle_conditions(entries: Sequence[Entry], carried: Sequence[TableColumn]) -> None:
    """Add to each entry's condition the known ones in which the entries of its id differ."""
    groups = _by(entries, lambda entry: entry.id)
    for place, column in enumerate(carried):
        for group in _cells(groups, place, column):
            is_needed = kind_of(column.name) is Kind.DESCRIPTIVE and not _are_distinct(group)
            if _differ(group) and (is_needed or _names_conditions(column, [x for _, x in group])):
                for entry, cell in group:
                    label = f"{column.name} {cell}" if is_number(cell) else cell
                    if f" {label.casefold()} " not in f" {entry.condition.casefold()} ":
                        entry.condition = f"{entry.condition} {label}".strip()


def extra_questions(
    entries: Sequence[Entry],
    carried: Sequence[TableColumn],
    default: float | None,
    *,
    has_ids: bool,
) -> Iterator[Question]:
    """Ask about each column that is not understood, if it could change what is fitted."""
    usable = [entry for entry in entries if entry.values and not entry.problem]
    models = _by(usable, lambda entry: (entry.id, entry.condition.casefold()))
    for place, column in enumerate(carried):
        meaning = column.meaning
        if meaning.given or column.is_copy or (meaning.quantity and not _is_doubted_rate(column)):
            continue
        cells = [(entry, entry.carried[place]) for entry in usable]
        is_unknown = kind_of(column.name) is Kind.UNKNOWN or bool(meaning.quantity)
        timings = _timings(column, cells, default, has_ids=has_ids) if is_unknown else []
        telling = next((x for x in _cells(models, place, column) if _tells_apart(x, column)), None)
        start = f"The column {column.name!r} is not understood, and"
        if telling:
            shown = quoted([*dict.fromkeys(cell for _, cell in telling)], 3)
            text = f"{start} tells the rows of {telling[0][0].id!r} apart ({shown})."
            # Without it, rows of one rate and beat would be fitted as if they were copies.
            is_spare = _are_distinct(telling) or not timings
            meanings = [*timings, *[ID] * (not has_ids), CONDITION, *[IGNORE] * is_spare]
            yield Question.about(text, column.key, meanings)
        elif timings:
            text = f"{start} its numbers could say how the rows were paced."
            yield Question.about(text, column.key, [*timings, IGNORE])
        elif is_unknown and not has_ids and _may_be_ids(cells):
            yield Question.about(f"{start} could name the patients.", column.key, [ID, IGNORE])


def map_questions(entries: Sequence[Entry], carried: Sequence[TableColumn]) -> Iterator[Question]:
    """Ask about a column that divides the points of one map into a few long runs."""
    for place, column in enumerate(carried):
        if column.meaning.given or column.meaning.quantity:
            continue
        for points in _by(entries, lambda entry: (entry.condition, entry.timing)):
            cells = [entry.carried[place] for entry in points]
            runs = [len([*run]) for _, run in itertools.groupby(cells)]
            places = {entry.position for entry in points}
            is_divided = len(runs) <= _MOST_MAPS and min(runs) >= _FEWEST_POINTS
            if 1 < len(set(cells)) <= _MOST_MAPS and (is_divided or 2 * len(places) <= len(points)):
                text = f"The column {column.name!r} is not understood, and may divide several maps."
                readings = [
                    ("it names the maps", {column.key: CONDITION}),
                    ("all points are of one map", {column.key: IGNORE}),
                ]
                yield Question(text, readings)
                break


def _by(entries: Sequence[Entry], key: Callable[[Entry], object]) -> list[list[Entry]]:
    """Return the groups that have usable entries from several lines."""
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return [group for group in groups.values() if group[0].line != group[-1].line]


def _cells(groups: Sequence[list[Entry]], place: int, column: TableColumn) -> Iterator[Group]:
    """Yield each group with what its cells in one column say, apart from their rate and beat."""
    kind = kind_of(column.name)
    if column.meaning.role != CONDITION:
        is_feature = column.meaning.quantity and not _is_doubted_rate(column)
        if column.meaning.role or is_feature or kind in (Kind.MEASURED, Kind.UNIT):
            return
    whole = [
        entry.carried[place] for group in groups for entry in sorted(group, key=lambda e: e.line)
    ]
    in_order = [cell for _, cell in sorted({(e.line, e.carried[place]) for g in groups for e in g})]
    # A blank is no drug, unless the table names its baseline and writes each condition once.
    is_merged = bool(whole) and looks_merged(in_order) and any(map(known.is_baseline, in_order))
    above = dict(
        zip(sorted({e.line for g in groups for e in g}), filled_down(in_order), strict=False)
    )
    for group in groups:
        cells = [above[e.line] if is_merged else e.carried[place] for e in group]
        if kind in (Kind.SETTING, Kind.DESCRIPTIVE, Kind.ID) or (
            kind is Kind.TREATMENT and _are_curves(group, cells)
        ):
            cells = filled_down(cells)
        yield [(entry, _said(cell, kind, entry)) for entry, cell in zip(group, cells, strict=True)]


def _are_curves(group: Sequence[Entry], cells: Sequence[str]) -> bool:
    """Tell whether each value stands in the first row of a series, which the blanks go on with."""
    return looks_merged(cells) and (len({*cells} - {""}) > 1 or any(e.interval for e in group))


def _said(cell: str, kind: Kind, entry: Entry) -> str:
    if is_blank(cell) or is_number(cell):
        return "" if is_blank(cell) or kind is Kind.FILE else cell
    if kind is Kind.FILE:  # "ctrl" in "c1_ctrl_0003.abf", since any word may be a drug
        stem = known.pacing_in(re.sub(r"\.[a-zA-Z]\w+$", "", cell), bare_times=True)[1]
        found = re.findall(r"[^\W_]*[^\W\d_][^\W_]+", stem)
        return " ".join(word for word in found if word.isalpha() or is_condition(word))
    rest = known.pacing_in(known.split_pulse(cell)[2], bare_times=True)[1]
    if kind not in (Kind.ID, Kind.SETTING) and _OF_PROTOCOL.search(rest):
        rest = known.trimmed(_OF_PROTOCOL.sub(" ", rest))
    if kind is Kind.REMARK and not (
        known.AMOUNT.search(rest) or any(map(_is_treatment, words(rest)))
    ):
        return rest if is_condition(rest) else ""
    return rest


def _is_treatment(word: str) -> bool:
    return is_condition_word(word) and word not in (*known.GROUPS, "after", "before")


def _differ(group: Group) -> bool:
    return len({cell.casefold() for entry, cell in group if not entry.problem}) > 1


def _names_conditions(column: TableColumn, cells: Sequence[str]) -> bool:
    kind = kind_of(column.name)
    if column.meaning.role == CONDITION:
        return True
    if kind is Kind.REMARK:  # "stable for 5 min" is no condition
        return all(
            all(map(is_condition_word, words(x)))
            or (x.lower().startswith("in ") and is_condition(x))
            for x in cells
        )
    if kind is Kind.ID:
        return id_kind(column.name) is not None or not ID_ENDING.search(known.squeezed(column.name))
    return kind in (Kind.TREATMENT, Kind.SETTING) or any(map(is_condition, cells))


def _are_distinct(group: Group) -> bool:
    return len({entry.timing for entry, _ in group}) == len(group)


def _tells_apart(group: Group, column: TableColumn) -> bool:
    """Tell whether cells differ, and not as a count of the rows or a further measurement does."""
    if not _differ(group):
        return False
    if kind_of(column.name) is Kind.ID:  # a running number
        return False
    numbers = [rough_number(cell) for _, cell in group if cell]
    if None in numbers or not _are_distinct(group):
        return True
    is_precise = not all(_is_round(x) for x in numbers if x)
    return not (is_precise and (len(set(numbers)) > 2 or "(" in column.name or "." in group[0][1]))


def _is_round(number: float) -> bool:
    """Tell whether a number looks chosen, as 250, 333, 0.5 and 3 do, rather than measured."""
    size = abs(number)
    return (
        size % 5 == 0
        or round(size) in (167, 333, 667)
        or float(f"{size:.1g}") == size
        or (size < 10 and size % 0.25 == 0)
    )


def _is_doubted_rate(column: TableColumn) -> bool:
    meaning = column.meaning
    is_other = known.OTHER_RATES & {*words(column.name)} or (
        known.is_derived(meaning.label) and meaning.label != "min"
    )
    return (
        meaning.quantity in known.RATES and bool(meaning.doubt) and not (is_other or meaning.spread)
    )


def _timings(
    column: TableColumn, cells: Group, default: float | None, *, has_ids: bool
) -> list[str]:
    """Return the rates and intervals that a column's numbers could be."""
    said = parse(column.name)
    pairs = [(entry, x) for entry, cell in cells if (x := rough_number(cell)) is not None]
    in_brackets = re.search(r"[(\[].*[)\]]", column.name)
    unit = known.unit_factor(CYCLE_LENGTH, said.unit) if said.unit else None
    if not pairs or ((said.unit or in_brackets) and not unit and not said.quantity):
        return []  # it has the unit of something else
    found = []
    numbers = [x for _, x in pairs]
    counts = (
        len(numbers) > 2
        and all(b - a in (0, 1) for a, b in itertools.pairwise(numbers))
        and len(set(numbers)) == len(numbers)
    )
    are_round = all(map(_is_round, numbers))
    if unpaced := [(entry, x) for entry, x in pairs if entry.cycle_length is None and x > 0]:
        periods = {CYCLE_LENGTH: [x * (unit or 1) for _, x in unpaced]}
        if not unit and (said.quantity or (are_round and not counts and min(numbers) > 0)):
            periods[FREQUENCY] = [1000 / x for _, x in unpaced]
            periods[f"{CYCLE_LENGTH} (s)"] = [1000 * x if x <= 2 else 0 for _, x in unpaced]
            periods[f"{FREQUENCY} (bpm)"] = [
                60_000 / x if x % 30 == 0 or said.quantity else 0 for _, x in unpaced
            ]
        for name, own in periods.items():
            fits = [
                max(_CYCLE_LENGTHS[0], _longest(entry)) <= x <= _CYCLE_LENGTHS[1]
                for (entry, _), x in zip(unpaced, own, strict=True)
            ]
            if 2 * sum(fits) > len(fits):
                if default and all(math.isclose(x, default, abs_tol=1) for x in own):
                    return []  # it agrees with what the user gave
                found.append(name)
        if said.quantity and not found:
            found.append(said.quantity)
    times = [(entry, x * (unit or 1)) for entry, x in pairs if set(entry.values) != {REFRACTORY}]
    within = [x <= (entry.cycle_length or default or math.inf) for entry, x in times]
    is_named = known.PREMATURE.search(column.name)
    if times and all(within) and (is_named or len(set(numbers)) > 1 or unit):
        could_be_set = are_round and min(x for _, x in times) >= _CYCLE_LENGTHS[0]
        is_sorted = numbers in (sorted(numbers), sorted(numbers)[::-1]) and not counts
        is_curve = not has_ids and is_sorted and len(set(numbers)) >= _FEWEST_BEATS
        if any(entry.interval is not None for entry, _ in cells):
            found += [known.LATER_PULSE] if could_be_set and len(pairs) < len(cells) / 1.2 else []
        elif could_be_set or is_named or is_curve:
            found += [COUPLING] * (min(x for _, x in times) >= _CYCLE_LENGTHS[0]) + [
                known.DIASTOLIC
            ]
    return found


def _longest(entry: Entry) -> float:
    """Return the longest time that a beat's own cycle has to hold."""
    values = entry.values
    return max(
        (max(values[x]) for x in values if known.is_duration(x) or x == REFRACTORY), default=0
    )


def _may_be_ids(cells: Group) -> bool:
    """Tell whether the rows that share a cell are each at another rate."""
    groups = defaultdict(list)
    for (entry, _), name in zip(cells, filled_down(cell for _, cell in cells), strict=True):
        groups[name, entry.suffix].append((entry, name))
    several = [group for group in groups.values() if group[0][0].id != group[-1][0].id]
    return len(groups) > 1 and bool(several) and all(map(_are_distinct, several))
