"""What a heading means: ``apd 90 (ms)``, ``MP``, ``APD90_Drug_SD``, ``MAPD90 at S2 400``.

A heading is taken apart into a quantity, a unit, a rate, a beat and a word for a deviation.
Whatever remains is its label, which is never dropped: it names a condition, or stops the column.
"""

import difflib
import functools
import re
import unicodedata
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

from .._features import REFRACTORY, STANDARD, VELOCITY, repolarization
from . import vocabulary as known
from .vocabulary import ACTIVATION, ANY_DURATION, COUPLING, CYCLE_LENGTH, squeezed, trimmed

# What a user may call a column, besides a quantity. The last two are of the long form.
ID, CONDITION, IGNORE, VALUE, LEVEL = ROLES = "id", "condition", "ignore", "value", "level"

_LONGEST_HEADING = 120
_NEARLY = 0.78  # of difflib's ratio: "V200" is nearly V20, but "RAP" is not RMP
_CUT = "\0"  # stands where a part of a heading was taken out

_DURATION = re.compile(
    r"(?:(?:(?<![a-z])m)?(?:a\.?p\.?d|(?:ap|action[\W_]*potential)[\W_]*duration)"
    r"|(?<![a-z])map(?=[ _]?[2-9][05]))(?P<unit> ?[(\[]m?s[)\]])?"
    r"(?P<gap>[\s_.:,(\[@-]*(?:at[\s_]*)?)"
    r"(?P<level>\d\d?(?:\.\d+(?![._p]\d+[ _.]?hz))?)(?!\d|[ _.]?hz|,\d+ ?%)"
    r"(?P<percent>%|(?: %|[ _]?percent)(?= ?(?:of )?repol|.*\bms\b))?",
    re.IGNORECASE,
)
_LIKE_A_DURATION = re.compile(
    r"apd|adp.?\d\d|(?:ap|potential).?dur|(?:dur[a-z]*|dauer|dpa|rep(?:ol)?)[\W_]*(?:at )?"
    r"\d[05](?!\d)|repolari[sz]ation|\d[05] ?%? ?repol|half.?width|^ari(?![a-z])"
    r"|^(?:[a-z]{1,3}[ _]?[89]0 ?%?|duration|dauer)(?: ?\(m?s\))?$",
    re.IGNORECASE,
)
_LOOKALIKES = {
    "RMP": r"([ve]_?[mr]|rest(ing)?( ?(em|v|voltage|level))?|take.?off.*|ruhe.*)( ?\(mv\))?",
    "V20": "plateau.*",
    VELOCITY: r"(velocity|speed)( ?\(.*/.*\))?",
    REFRACTORY: r"[a-z]{1,4}erp(?![a-z]).*|.*refra[ck]t.*",
    CYCLE_LENGTH: r"(isi|((inter.?)?stim\w*.?)?interval|cycle|zyklus\w*|bpm|stimulation"
    r"|fr.quen[zc]e?)( ?\(m?s\))?",
}
# A heading of nothing but these words times a pulse, as "Basic CL" and "S2 (extra)" do.
_OF_TIMING = re.compile(
    r"s[1-5]|a[1-4]a[1-5]|x\d|basic|drive|train|pacing|paced|cycle(?:length)?|[bpd]?cl|coupling|ci"
    r"|extra(?:stim(?:ulus)?)?|stim(?:ulus|ulation)?|premature|prev(?:ious)?|preceding"
    r"|(?:diastolic)?int(?:erval)?|di(?:90)?"
)
# Which pulse it times. The first that fits holds, so "S1-S2" is an S2.
_PULSES = {
    known.LATER_PULSE: known.word_set("s3 s4 s5 a2a3 a3a4"),
    known.DIASTOLIC: known.word_set("di di90 diastolicint diastolicinterval"),
    COUPLING: known.word_set("s2 a1a2 ci coupling premature extrastim extrastimulus"),
    CYCLE_LENGTH: known.word_set("s1 a1a1 drive cl bcl pcl dcl cyclelength"),
}
_BEAT = re.compile(r"(?i)(?:(?:s1\W?)?(s[1-5])|(premature|extrastim\w*))(?: beat)?")
_AXIS = re.compile(
    r"(?:pos(?:ition)?|coord(?:inate)?|loc(?:ation)?|p(?:oint|t)?|electrode)?([xyz])"
    r"(?:pos(?:ition)?|coord(?:inate)?)?"
)
_CHLORIDE = re.compile(
    r"(?i)\[cl\W?\]|(?<![a-z])cl ?- ?(?:$|[(\[]|conc)|\bcl_?(?:[oie]|out|ext|int)\b"
    r"|(?<![a-z])cl(?![a-z]).*(?:mm|meq)|(?:serum|plasma|bath|pipette).?cl"
)
_DEVIATION = r"s\.?d\.?|s\.?e\.?(?:m\.?)?|std?\.? ?(?:dev|err)|std|sigma|err(?:or)?"
_SPREAD = re.compile(
    rf"(?<![a-z])(?:standard.?(?:deviation|error)|{_DEVIATION})(?![a-z])|(?:±|\+/?-)(?=[\s\0]*$)",
    re.IGNORECASE,
)
# "APD90 ± SD" heads cells such as "216 ± 12", and "mean (SD)" heads "216 (12)".
_BOTH = re.compile(
    rf"(?:(?:±|\+/?-) ?|(?<=mean) ?\()(?:{_DEVIATION})(?![a-z])(?:[ ,]*\(?n\))?", re.IGNORECASE
)
_FILLER = re.compile(rf"(?<![a-z])(?:{'|'.join(known.FILLERS)})(?![a-z])", re.IGNORECASE)
_FOOTNOTE_MARK = re.compile("(?<![Dd\u2079])[\u00b9\u00b2\u00b3\u1d43-\u1d5b]+|[†‡§]")
_TIME_UNIT = re.compile(r"(?i)(?:[\W_]+in)?[\W_]+(m?s|m?sec)[\W_]*$")
ID_ENDING = re.compile(r"(?:id|no|nr|number|code|(?<=.)(?:name|identifier))$")
# Where a name may begin or end: at punctuation, a digit, or a change of case as in "RMPdrug".
_BOUNDARY = re.compile(
    r"(?<![^\W_])|(?![^\W_])|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[a-z])(?=[A-Z])"
    r"|(?<=[A-Z]{3})(?=[a-z]{2}|[A-Z][a-z])"
)
_RATE_NAMES = {name for rate in known.RATES for name in known.SPELLINGS[rate]}
_MAP_NAMES = set(known.SPELLINGS[ACTIVATION])
_NAMES = {name for names in known.SPELLINGS.values() for name in names} - _RATE_NAMES - _MAP_NAMES
_GLUED_UNIT = re.compile(  # as in "rmpmv"
    rf"(?i)^({'|'.join(sorted(_NAMES | _RATE_NAMES))}|lat)(?:in)?({'|'.join(sorted(known.UNITS))})$"
)


@dataclass(frozen=True)
class Meaning:
    """What a heading says. With a `doubt`, the column only resembles its `quantity`."""

    quantity: str = ""
    spelling: str = ""
    unit: str = ""
    spread: bool = False  # the column holds deviations
    with_spread: bool = False  # each cell holds a value and its deviation
    cycle_length: float | None = None
    bare_time: bool = False  # the cycle length is only a time, such as "400 ms"
    beat: str = ""  # S1, S2, DI or S3, if the heading says which
    interval: float | None = None  # of that beat
    label: str = ""
    doubt: str = ""
    is_other: bool = False  # the doubt is certain, as for a change or a ratio
    role: str = ""
    given: bool = False  # by the user, and so beyond doubt

    @property
    def rank(self) -> int:
        """The place of its spelling among those of its quantity."""
        names = known.SPELLINGS.get(self.quantity, [])
        return -1 if self.given else [*names, self.spelling].index(self.spelling)

    @property
    def is_plain_feature(self) -> bool:
        """Whether it is surely a feature's value, whatever else the table holds."""
        sure = not self.label or self.given or known.is_condition(self.label)
        return known.is_feature(self.quantity) and sure and not (self.doubt or self.spread)


@functools.lru_cache(maxsize=4096)
def parse(heading: str, of_map: bool = False) -> Meaning:
    """Return what a heading says. Without a quantity, it may still give a unit, rate or label."""
    if len(heading) > _LONGEST_HEADING or not any(map(str.isalpha, heading.replace("±", "x"))):
        spread = bool(_SPREAD.fullmatch(heading))
        return Meaning(spread=spread, label="" if spread else trimmed(heading[:_LONGEST_HEADING]))
    text = _normalized(heading)
    is_chloride = _CHLORIDE.search(text) and not _LIKE_A_DURATION.search(text)
    if is_chloride or re.match(r"(?i)(?:s2|ci) ?- ?a?erp", text):  # an S2 counted from the ERP
        return Meaning(label=trimmed(text))
    if found := _pulse(text) or _position(text):
        return found
    duration, text = ("", text) if of_map else _take_duration(text)
    beat, interval, text = known.split_pulse(text)
    bare_time = not known.split_rate(text)[0]
    period, text = known.split_rate(text, bare_times=True)
    text, both = _BOTH.subn(_CUT, text)
    text, spreads = _SPREAD.subn(_CUT, text)
    name, text = ("", text) if duration else _take(text, _MAP_NAMES if of_map else _NAMES)
    if not (duration or name or period):
        name, text = _take(text, _RATE_NAMES - {"hz"})
    units, text = _take_units(text, known.UNITS)
    if not (duration or name or period) and "hz" in map(squeezed, units):
        name = "hz"
    label = trimmed(_FILLER.sub(" ", text))
    meaning = Meaning(
        unit="".join(units[:1]),
        spread=spreads > 0 or (both > 0 and heading.startswith(("±", "+"))),
        with_spread=both > 0,
        cycle_length=period,
        bare_time=bare_time and period is not None,
        beat=beat,
        interval=interval,
        label="" if spreads and label in ("±", "+") else label,
    )
    if duration:
        return checked(_of_a_beat(replace(meaning, quantity=duration)), units)
    if name and (found := _named(meaning, squeezed(name), units)):
        return found
    meaning = replace(meaning, label=trimmed(f"{name} {meaning.label}"))
    return meaning if of_map else _lookalike(heading, meaning)


def checked(meaning: Meaning, units: Sequence[str] = ()) -> Meaning:
    """Return the meaning, with a doubt if its parts do not go together."""
    quantity, doubt = meaning.quantity, ""
    factors = {known.unit_factor(quantity, unit) for unit in units}
    if known.is_derived(meaning.label) or re.search(r"APD ?\d\d|^(ERP|[2-9]0)$", meaning.label):
        doubt = f"{meaning.label!r} makes it a change, a ratio or a statistic"
    elif meaning.beat == known.LATER_PULSE:
        doubt = "only the first premature beat can be fitted"
    elif None in factors:
        doubt = f"{' and '.join(units)} is not a unit for {quantity} ({known.own_unit(quantity)})"
    if doubt:
        return replace(meaning, doubt=doubt, is_other=True)
    if quantity == ANY_DURATION:
        doubt = "its number counts columns, and is no level of repolarization"
    elif len(factors) > 1:
        doubt = f"it has two units, {' and '.join(units)}"
    return replace(meaning, doubt=doubt, is_other=False)


def id_kind(heading: str) -> str | None:
    """Return what a heading of ids names, such as "patient", or None if it announces no ids."""
    name = squeezed(unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]))
    kind = ID_ENDING.sub("", name)
    return kind if kind in known.ID_KINDS and (kind or name == ID) else None


def is_qualifier(cell: str) -> bool:
    """Tell whether a cell only says more of a heading above it, as "ms", "SD" and "2 Hz" do."""
    meaning = parse(cell)
    if re.fullmatch(r"[-+]?[\d.,]+ ?%|[<>≤≥].*", cell):  # a value, though none that can be fitted
        return False
    if label := meaning.label:
        return (
            known.is_condition(label)
            or known.is_derived(label)
            or squeezed(cell) in known.LENGTH_UNITS
        )
    return bool(squeezed(cell)) or meaning.spread


def as_label(heading: str, number: str) -> str:
    """Return a number under a heading such as "BCL" or "Dose (nM)" in words that stand alone."""
    if not re.fullmatch(r"[\d.,]+", number):
        return ""
    said = parse(heading)
    if re.fullmatch(r"(?i)s\d", heading) and not re.fullmatch(r"\d\d+0", number):
        return ""  # the id of a sample
    if said.quantity in (*known.RATES, *known.INTERVALS) and not (said.label or said.doubt):
        lead = {CYCLE_LENGTH: "CL", known.FREQUENCY: ""}.get(said.quantity, said.quantity)
        return f"{lead} {number} {said.unit or known.own_unit(said.quantity)}".strip()
    name, _, unit = _normalized(heading).rstrip(")]").replace("[", "(").rpartition("(")
    return f"{name}{number} {unit}" if name and known.AMOUNT.fullmatch(f"1 {unit}") else ""


def _normalized(heading: str) -> str:
    """Return a heading in plain letters, without footnote marks, counts and "median (IQR)"."""
    text = _FOOTNOTE_MARK.sub("", heading.replace("\u207b\u00b9", "-1"))
    text = unicodedata.normalize("NFKC", text).replace("\u03bc", "u")
    text = re.sub("[\u2010-\u2014\u2212]", "-", text)
    text = re.sub(r"(?i)(?:beats|b|\b1)? ?(?:/|per )min(?:ute)?\b|\b[pc]pm\b", " bpm", text)
    text = re.sub(r"(?i)(mean|median) ?[(\[](?:iqr|range|95 ?% ci)[)\]]", " ", text)
    text = re.sub(r"(?i)(?:2 ?[x\u00d7]|twice) (?:diastolic )?thr\w*", " ", text)  # as is usual
    text = re.sub("(?<=[a-z])(?=(?:SD|SEM?|Mean)$)", " ", text)
    text = re.sub(r"\b1/s\b", "Hz", re.sub(r"\b(H?RA|LAA?|CS)(?=ERP)", r"\1 ", text))
    text = re.sub(r"(?<!\d)(\d\d?[05]0)/(\d\d[05])(?!\d)", r"BCL \1 S2 \2", text)
    text = re.sub(r"^X(?=[\d.]+(?i:hz|ms|bpm))", "", text)  # R begins no name with a digit
    text = re.sub(r"^(?i:d)(?=M?APD|A?ERP)", "\u0394", text)
    return _GLUED_UNIT.sub(r"\1 \2", known.without_count(text))


def _take_duration(text: str) -> tuple[str, str]:
    match = _DURATION.search(text)
    if not match:
        return "", text
    after = text[match.end() :]
    if match["gap"] and not match["percent"]:  # "APD 90 %" gives a level, but "APD90 %" a ratio
        after = after.removeprefix(" %")
    name = f"APD{float(match['level']):g}"
    # APD1 and APD2 count beats or cells, and APD90.1 is what pandas calls a second APD90.
    counts = re.fullmatch(r"APD([1-46-9]|\d[05]\.[1-46-9]|\d[05]\.\d\d+)", name)
    if not repolarization(name) or (counts and not match["percent"]):
        name = ANY_DURATION
    rest = f"{text[: match.start()]}{_CUT}{match['unit'] or ''}{after}"
    return name, re.sub(rf"(?i)(?<![a-z])(?:m?{name}(?!\d)|map(?![a-z]))", _CUT, rest)


def _take(text: str, names: Container[str]) -> tuple[str, str]:
    """Return the longest run of whole words that spells one of `names`, and the rest."""
    text_only = known.AMOUNT.sub(lambda amount: _CUT * len(amount[0]), text)
    ends = [match.start() for match in _BOUNDARY.finditer(text_only)]
    best = (0, 0, 0)
    for i, start in enumerate(ends):
        if not text_only[start : start + 1].isalnum():
            continue
        spelled = ""
        for left, right in zip(ends[i:], ends[i + 1 :], strict=False):
            piece = text_only[left:right]
            if _CUT in piece:
                break
            if piece.isalnum():
                spelled += piece.lower()
                is_pulse = spelled == "s" and text_only[right : right + 1].isdigit()  # S1 or S2
                if spelled in names and len(spelled) > best[0] and not is_pulse:
                    best = (len(spelled), start, right)
    _, start, end = best
    return (text[start:end], f"{text[:start]}{_CUT}{text[end:]}") if end else ("", text)


def _take_units(text: str, names: Container[str]) -> tuple[list[str], str]:
    units = []
    text = re.sub(r"(?<=[)\]])(?=\S)|(?<=[)\]]) ", _CUT, text)  # "(V) (s)" is no V/s
    while (found := _take(text, names))[0]:
        unit, text = found
        units.append(unit)
    return units, text


def _named(meaning: Meaning, spelling: str, units: Sequence[str]) -> Meaning | None:
    """Return the quantity that has this spelling, unless the other words make it another."""
    quantities = [quantity for quantity, names in known.SPELLINGS.items() if spelling in names]
    quantities += [CYCLE_LENGTH] if spelling == "pacing" else []
    # A name may be given twice, as in "Pacing cycle length (PCL)" and "S1 drive train".
    again = {*known.SPELLINGS[quantities[0]], *(["s1"] if CYCLE_LENGTH in quantities else [])}
    if squeezed(meaning.label) in again - known.EVERYDAY_SPELLINGS - {"verp"}:
        meaning = replace(meaning, label="")
    readings = [replace(meaning, quantity=quantity, spelling=spelling) for quantity in quantities]
    # "Vmax (mV)" is a peak, and "Vmax (V/s)" an upstroke.
    best = min((checked(_of_a_beat(x), units) for x in readings), key=lambda x: bool(x.doubt))
    if spelling in known.EVERYDAY_SPELLINGS and not known.is_condition(best.label):
        unlike = best.doubt or (best.label and not best.unit)
        if unlike and not re.fullmatch(r"[\d%\u0394\u2206 ]+", best.label):
            return None
    return best


def _of_a_beat(meaning: Meaning) -> Meaning:
    """Take from a feature's label which beat it is of, as in "APD90 S2"."""
    found = _BEAT.search(meaning.label)
    if not found or meaning.beat or meaning.quantity in known.CIRCUMSTANCES:
        return meaning
    beat = min((found[1] or COUPLING).upper(), known.LATER_PULSE)
    if meaning.quantity == REFRACTORY and beat != known.LATER_PULSE:
        beat = ""  # an S2 is how any ERP is measured
    return replace(meaning, beat=beat, label=trimmed(_BEAT.sub(" ", meaning.label, count=1)))


def _pulse(text: str) -> Meaning | None:
    unit = _TIME_UNIT.search(text)
    name = squeezed(text[: unit.start()] if unit else text)
    found = _OF_TIMING.findall(name)
    for quantity, names in _PULSES.items():
        if "".join(found) == name and names.intersection(found):
            return Meaning(quantity, name, unit[1] if unit else "")
    return None


def _position(text: str) -> Meaning | None:
    name, bracket, aside = re.sub(r"[\[{]", "(", text).partition("(")
    units, rest = _take_units(text, known.LENGTH_UNITS)
    if axis := _AXIS.fullmatch(squeezed(_FILLER.sub("", rest))):
        return checked(Meaning(axis[1], unit="".join(units[:1])), units)
    if bracket and (axis := _AXIS.fullmatch(squeezed(name))):
        return Meaning(axis[1], doubt=f"{trimmed(aside)!r} is not a unit of length")
    return None


def _lookalike(heading: str, meaning: Meaning) -> Meaning:
    """Return what a heading without a known name seems to hold, so that it is not lost unseen."""
    if _LIKE_A_DURATION.search(heading):
        doubt = "it is not a known name for a duration at one level of repolarization"
        meaning = checked(replace(meaning, quantity=ANY_DURATION))
        return meaning if meaning.is_other else replace(meaning, doubt=doubt)
    for quantity, pattern in _LOOKALIKES.items():
        if re.fullmatch(pattern, heading, re.IGNORECASE):
            return replace(meaning, quantity=quantity, doubt=f"it may not be the {quantity}")
    features = {name.lower(): name for name in STANDARD}
    name = "".join(known.words(meaning.label)[:2])
    if 2 < len(name) < 10 and (near := difflib.get_close_matches(name, features, 1, _NEARLY)):
        return replace(meaning, quantity=features[near[0]], doubt="that name is not known")
    return meaning
