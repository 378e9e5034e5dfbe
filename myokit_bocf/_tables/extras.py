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
from .cells import filled_down, is_blank, is_number, looks_merged, rough_number
from .columns import TableColumn, grouped
from .headings import CONDITION, ID, ID_ENDING, IGNORE, as_label, id_kind, parse
from .questions import Question
from .rows import Row
from .sheets import quoted
from .vocabulary import CYCLE_LENGTH, FREQUENCY, is_condition, is_condition_word, is_round, words


class Kind(enum.Enum):
    """What a heading says of its column. The value is the words by which it is known."""

    REMARK = (
        "notes? comments? remarks? annotation bemerkung kommentar observations? quality ^status$"
    )
    FILE = "file filename path sweeps? traces? recording"
    UNIT = "^units?$ ^einheit$ ^avalu$"
    ID = "^no$ ^nr$ dog pig rabbit mouse rat trabecula myocyte preparation cell"
    TREATMENT = (
        "condition treatment drugs? compound agent substance substanz dose dosis conc "
        "concentration intervention bedingung medication"
    )
    # These differ between any two beats, and so say nothing of a condition.
    MEASURED = (
        r"^column\s1$ ^unnamed\s0$ ^index$ ^row$ ^order$ ^n$ count instance beats aps force "
        "tension capacitance ^cm rs rin rm ra resistance seal leak current stv triangulation "
        "dispersion ratio latency ^at lat (activation|conduction|rise|decay).time to.peak ttp "
        r"(rt|ca?t?d)\d\d notch dome wavelength threshold output voltage bipolar unipolar "
        "impedance slope qtc? qrs pr ah hv pwd p.wave c?snrt sact wenckebach wbcl [av]?frp "
        "delta diff afcl df bp pressure p.?value captured? qualifier modifier "
        "alternans censor.* reached induc.* filter amplitude"
    )
    SETTING = (
        "state site region location chamber wall layer group rhythm phase stage event visit "
        "timepoint temperature temp hold.* solution genotype map direction depth dist.* pos.* "
        "^[xyz]$ electrode"
    )
    # These describe a patient or a day, and are often written in the first row alone.
    DESCRIPTIVE = (
        "age alter sex gender geschlecht weight height bmi bsa date datum year ^time diagnosis "
        "disease history type nyha ehra asa cha2ds2.* chads.* score class grade l?v?ef lad lavi? "
        "diameter size volume area length width diabetes dm hypertension htn cad smok.* surgery "
        ".*bnp creatinine e?gfr crp hb platelets cholesterol glucose na k ca mg cl ph operator "
        "experimenter cent(er|re) hospital lab batch plate well dish passage line clone days? "
        "ward room rig setup surgeon months? years? weeks? species strain catheter follow.?up "
        "recurrence indication complete prior previous redo ^no.of mr tr procedure fluoro.*"
    )
    UNKNOWN = "(?!)"


_HEADINGS = {kind: re.compile(rf"\b(?:{'|'.join(kind.value.split())})\b") for kind in Kind}
_BEAT = re.compile(
    r"(?i)\b(?:s1\W?s[12]|s[12]|steady(?:.state)?|a?erp|restitution|extra.?stim\w*|premature|drive"
    r"|\d{3,4} ?[/-] ?\d{3})\b"
)
_OTHER_UNIT = re.compile(
    r"[(\[](?:[pnu\u00b5\u03bcmckMG]?(?:[AFNVgMmlLSW\u03a9\u2126]|[Oo]hms?|Pa|mol)|%|\u00b0|mmHg|min|h"
    r"|y|yrs?|years?|months?|weeks?|days?|a\.?u)(?![a-zA-Z])"
)
# What a number would be in ms, if it were this rate in this unit
_PERIODS: dict[tuple[str, str], Callable[[float], float]] = {
    (CYCLE_LENGTH, "ms"): lambda x: x,
    (FREQUENCY, "Hz"): lambda x: 1000 / x,
    (FREQUENCY, "bpm"): lambda x: 60_000 / x,
    (CYCLE_LENGTH, "s"): lambda x: 1000 * x if x <= 2 else math.inf,
}
_SHORTEST, _LONGEST = 100, 4000  # ms, at which anyone paces; a coupling interval is no shorter
_OF_MAPS = re.compile(r"(?i)^map(.?(name|id|no))?$|(pac|stim).*(site|from)|condition|drug|rhythm")
_FEWEST_POINTS, _MOST_MAPS = 10, 6  # of one map, and in one table

Cells = list[tuple[Row, str]]  # rows, each with what its cell of one column says


@functools.lru_cache(maxsize=1024)
def kind_of(heading: str) -> Kind:
    name = " ".join(words(re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)))
    kind = next((kind for kind, names in _HEADINGS.items() if names.search(name)), Kind.UNKNOWN)
    said = parse(heading)
    if kind in (Kind.REMARK, Kind.FILE, Kind.UNIT):
        return kind
    if id_kind(heading) is not None or heading == "#":
        return Kind.ID
    is_treatment = any(map(known.is_treatment, name.split())) and not name.endswith(" time")
    if (as_label(heading, "1") and not said.quantity) or is_treatment:
        return Kind.TREATMENT
    if said.spread or said.label.lower() == "n":
        return Kind.MEASURED
    # One harmless word does not vouch for a heading such as "Stage (ms)" or "Train length".
    has_unit = said.unit.lower() in ("ms", "msec", "hz", "bpm")
    is_of_pacing = re.search(r"\bpac|stim|cycle|\btrain|drive|^beat ", name)
    if has_unit and (is_of_pacing or kind is not Kind.MEASURED):
        return Kind.UNKNOWN
    if is_of_pacing and (kind is Kind.DESCRIPTIVE or re.search("interval|rate|freq", name)):
        return Kind.UNKNOWN
    ends_as_id = ID_ENDING.fullmatch(name.rpartition(" ")[2])
    return Kind.ID if kind is Kind.UNKNOWN and ends_as_id else kind


def settle_conditions(rows: Sequence[Row], carried: Sequence[TableColumn], *, of_map: bool) -> None:
    """Add to each row's condition the known ones in which the rows of its id differ."""
    for place, column in enumerate(carried):
        # The points of one map lie in many regions, and have tags of all kinds.
        if of_map and not (column.meaning.role == CONDITION or _OF_MAPS.search(column.name)):
            continue
        groups = _differing(rows, place, column, lambda row: row.id)
        for row, cell in (pair for own in groups if _names_conditions(column, own) for pair in own):
            column.names_conditions = True
            label = f"{column.name} {cell}" if is_number(cell) else cell
            if f" {label.casefold()} " not in f" {row.condition.casefold()} ":
                row.condition = f"{row.condition} {label}".strip()


def extra_questions(
    rows: Sequence[Row], carried: Sequence[TableColumn], default: float | None, *, has_ids: bool
) -> Iterator[Question]:
    """Ask about each column that is not understood, if it could change what is fitted."""
    rows = [row for row in rows if row.values]
    for place, column in enumerate(carried):
        if column.meaning.given or column.is_copy or not column.is_extra:
            continue
        cells, timings = [(row, row.carried[place]) for row in rows], []
        if is_unknown := kind_of(column.name) is Kind.UNKNOWN or bool(column.quantity):
            timings = _timings(column, cells, default, has_ids=has_ids)
        models = _differing(rows, place, column, lambda row: (row.id, row.condition.casefold()))
        start = f"The column {column.name!r} is not understood, and"
        may_name = is_unknown and not has_ids and _may_be_ids(cells, carried)
        if qualifiers := _qualifiers(column, cells):
            text = (
                f"{start} may qualify the numbers beside it ({quoted(qualifiers, 3)}). Leave blank "
                "each number that is only a limit or a guess."
            )
            yield Question.about(text, column.key, [IGNORE])
        elif telling := next((own for own in models if _tells_apart(own, column)), None):
            shown = quoted([*dict.fromkeys(cell for _, cell in telling)], 3)
            text = f"{start} tells the rows of {telling[0][0].id!r} apart ({shown})."
            is_likely = {
                ID: not (has_ids or column.meaning.unit),
                CONDITION: not (timings and column.meaning.unit),
                IGNORE: _are_distinct(telling) or not timings,  # or beats would pass for copies
            }
            yield Question.about(text, column.key, [*timings, *filter(is_likely.get, is_likely)])
        elif may_name:
            text = f"{start} could name the patients."
            yield Question.about(text, column.key, [ID, *timings, IGNORE])
        elif timings:
            text = f"{start} its numbers could say how the rows were paced."
            yield Question.about(text, column.key, [*timings, IGNORE])


def map_questions(rows: Sequence[Row], carried: Sequence[TableColumn]) -> Iterator[Question]:
    """Ask about a column that divides the points of one map into a few long runs."""
    maps = grouped(rows, lambda row: (row.condition, row.timing)).values()
    for (place, column), points in itertools.product(enumerate(carried), maps):
        cells = [row.carried[place] for row in points]
        runs = [len([*run]) for _, run in itertools.groupby(cells)]
        is_divided = len(runs) <= _MOST_MAPS and min(runs) >= _FEWEST_POINTS
        is_divided |= 2 * len({row.position for row in points}) <= len(points)
        if is_divided and 1 < len({*cells}) <= _MOST_MAPS and not column.meaning.given:
            text = f"The column {column.name!r} is not understood, and may divide several maps."
            yield Question.about(text, column.key, [CONDITION, IGNORE])


def _differing(
    rows: Sequence[Row], place: int, column: TableColumn, key: Callable[[Row], object]
) -> Iterator[Cells]:
    """Yield each group of rows whose cells in one column differ in more than rate and beat."""
    kind, role = kind_of(column.name), column.meaning.role
    if role != CONDITION and (role or kind in (Kind.MEASURED, Kind.UNIT) or not column.is_extra):
        return
    # A blank is no drug, unless the column looks as if it names each condition once.
    cells = [row.carried[place] for row in rows]
    if looks_merged(column.cells) and kind is not Kind.REMARK:
        has_series = len({*cells}) > 2 and len({row.timing for row in rows}) > 1
        if has_series or any(row.interval for row in rows) or any(map(known.is_baseline, cells)):
            cells = filled_down(cells)
    for group in grouped(range(len(rows)), lambda i: key(rows[i])).values():
        own = [cells[i] for i in group]
        own = filled_down(own) if kind in (Kind.SETTING, Kind.DESCRIPTIVE, Kind.ID) else own
        said = [(rows[i], _said(cell, column.name)) for i, cell in zip(group, own, strict=True)]
        if len({cell.casefold() for row, cell in said if not row.problem}) > 1:
            yield said


@functools.lru_cache(maxsize=4096)
def _said(cell: str, heading: str) -> str:
    """Return what a cell says of a condition."""
    kind = kind_of(heading)
    if is_number(cell):
        return "" if kind in (Kind.FILE, Kind.REMARK) else cell
    if kind is Kind.TREATMENT and cell.lower() in known.YES | known.NO:
        return heading if cell.lower() in known.YES else ""
    if is_blank(cell) or re.fullmatch(r"\d\d?(:\d\d)+", cell):  # the time of day
        return ""
    if kind is Kind.FILE:  # "ctrl" in "c1_ctrl_0003.abf", since any word may be a drug
        stem = known.pacing_in(re.sub(r"\.[a-zA-Z]\w+$", "", cell), bare_times=True)[1]
        found = re.findall(r"[^\W_]*[^\W\d_][^\W_]+", stem)
        return " ".join(word for word in found if word.isalpha() or is_condition(word))
    rest = known.pacing_in(known.split_pulse(cell)[2], bare_times=True)[1].rstrip(".")
    if kind not in (Kind.ID, Kind.SETTING) and _BEAT.search(rest):
        rest = known.trimmed(_BEAT.sub(" ", rest))
    telling = {*words(rest)} - known.GROUPS - {"after", "before"}
    is_telling = is_condition(rest) or any(is_condition_word(x) or x == "added" for x in telling)
    return rest if kind is not Kind.REMARK or is_telling else ""


def _names_conditions(column: TableColumn, cells: Cells) -> bool:
    kind, texts = kind_of(column.name), [cell for _, cell in cells]
    if column.meaning.role == CONDITION or kind in (Kind.TREATMENT, Kind.SETTING):
        return True
    if kind is Kind.ID:
        return id_kind(column.name) is not None or not ID_ENDING.search(known.squeezed(column.name))
    is_one_beat = len({row.timing for row, _ in cells}) == 1
    if is_one_beat and kind is not Kind.UNKNOWN and not any(map(is_number, texts)):
        return True  # each row is a model in any case, and the words only name it
    if kind is Kind.REMARK:  # "stable for 5 min" is no condition
        texts = [x for x in texts if not (x.lower().startswith("in ") and is_condition(x))]
        return all(is_condition_word(word) for text in texts for word in words(text))
    return any(map(is_condition, texts)) or (kind is Kind.DESCRIPTIVE and not _are_distinct(cells))


def _qualifiers(column: TableColumn, cells: Cells) -> list[str]:
    """Return the marks under a heading such as "ERP flag", unless they call the value exact."""
    if kind_of(column.name) not in (Kind.UNKNOWN, Kind.MEASURED):
        return []
    if marks := _marks_of_the_shortest_erp(column, cells):
        return marks
    feature = REFRACTORY if column.name.lower() == "flag" else parse(column.name).quantity
    found = {cell: None for row, cell in cells if feature in row.values and not row.problem}
    if column.has_answers:  # either answer may be the one that qualifies
        return list(found) if kind_of(column.name) is Kind.UNKNOWN and len(found) > 1 else []
    return [x for x in found if not (is_blank(x) or is_number(x) or x.lower() in known.EXACT)]


def _marks_of_the_shortest_erp(column: TableColumn, cells: Cells) -> list[str]:
    """Return an unknown mark that only the shortest ERPs have: the protocol may end there."""
    if column.follows != REFRACTORY or kind_of(column.name) is not Kind.UNKNOWN:
        return []
    erps = defaultdict(set)
    for row, cell in cells:
        if REFRACTORY in row.values and not row.problem:
            erps[cell].update(row.values[REFRACTORY])
    if len(erps) != 2 or not (column.has_answers or "" in erps):
        return []
    shortest = {min(map(min, erps.values()))}
    marks = [cell for cell, own in erps.items() if own == shortest]
    is_mark = len(marks) == 1 and (column.has_answers or not is_number(marks[0]))
    return list(filter(None, marks)) if is_mark else []


def _are_distinct(cells: Cells) -> bool:
    return len({row.timing for row, _ in cells}) == len(cells)


def _tells_apart(cells: Cells, column: TableColumn) -> bool:
    """Tell cells that differ as settings do, and not as a count or a further measurement does."""
    numbers = [rough_number(cell) for _, cell in cells if cell]
    is_precise = not all(is_round(x) for x in numbers if x) and None not in numbers
    is_varied = len({*numbers}) > 2 or "(" in column.name or "." in cells[0][1]
    is_measured = is_precise and is_varied and _are_distinct(cells)
    return kind_of(column.name) is not Kind.ID and not is_measured


def _timings(
    column: TableColumn, cells: Cells, default: float | None, *, has_ids: bool
) -> list[str]:
    """Return the rates and intervals that a column's numbers could be."""
    numbers = [(row, x) for row, cell in cells if (x := rough_number(cell)) is not None]
    unit = "" if re.search(r"\d$", column.name) else parse(column.name).unit  # "V2V3" has none
    scale = known.unit_factor(CYCLE_LENGTH, unit)
    is_foreign = _OTHER_UNIT.search(column.name) or not (
        scale or known.unit_factor(FREQUENCY, unit)
    )
    if not numbers or (is_foreign and not column.quantity):
        return []
    # A heart's own rate only describes the patient, unless its numbers look chosen.
    is_hearts = known.HEART_RATES & {*words(column.name)} and not column.name.endswith(" pulse")
    unpaced = [(row, x) for row, x in numbers if row.cycle_length is None]
    found = []
    for (name, own), period_of in _PERIODS.items():
        suits = known.unit_factor(name, unit) == known.unit_factor(name, own) or not unit
        if not (suits and unpaced and all(x > 0 for _, x in numbers)):
            continue
        if default and all(abs(period_of(x) - default) < 1 for _, x in unpaced):
            return []  # it agrees with what the user gave
        is_likely = (own == "ms" or column.quantity) and not is_hearts
        periods = [period_of(x) for row, x in unpaced if _holds_its_beat(period_of(x), row)]
        chosen = [x for x in periods if is_likely or is_round(round(x))]
        if 2 * len(chosen) > len(unpaced):
            found.append(name if own == known.own_unit(name) else f"{name} ({own})")
    if column.quantity and unpaced and not (found or is_hearts):
        return [column.quantity]
    if is_hearts or not scale:
        return found
    times = [(row, x * scale) for row, x in numbers if row.values.keys() != {REFRACTORY}]
    ratios = [x / (row.cycle_length or default or math.inf) for row, x in times]
    if not times or max(ratios) > 1 or min(ratios) == 1:  # no beat comes early
        return found
    values = {x for _, x in times}
    is_set = all(map(is_round, values))
    if any(row.interval is not None for row, _ in cells):
        return [*found, known.LATER_PULSE] if is_set and min(values) >= _SHORTEST else found
    if max(values) >= _SHORTEST and (is_set or not has_ids or known.PREMATURE.search(column.name)):
        found += known.INTERVALS if min(values) >= _SHORTEST else [known.DIASTOLIC]
    return found


def _holds_its_beat(period: float, row: Row) -> bool:
    times = [max(x) for name, x in row.values.items() if known.own_unit(name) == "ms"]
    return max([_SHORTEST, *times]) <= period <= _LONGEST


def _may_be_ids(cells: Cells, carried: Sequence[TableColumn]) -> bool:
    """Tell whether the rows that share a cell are each of another rate or condition."""
    places = [i for i, c in enumerate(carried) if kind_of(c.name) in (Kind.TREATMENT, Kind.SETTING)]
    named = list(zip((row for row, _ in cells), filled_down(x for _, x in cells), strict=True))
    beats = {(x, row.timing, row.condition, *(row.carried[i] for i in places)) for row, x in named}
    is_shared = len({name for _, name in named}) < len({row.subject for row, _ in named})
    return is_shared and len(beats) == len(named) and len({name for _, name in named}) > 1
