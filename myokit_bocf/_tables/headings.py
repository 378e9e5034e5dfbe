"""What a heading means: ``apd 90 (ms)``, ``MP``, ``APD90_Drug_SD``, ``APD50 at 2 Hz``.

A heading is taken apart into a quantity, a unit, a rate and a word for a deviation. Whatever
remains is its label, which is never dropped: it names a condition, or it stops the column.
"""

import difflib
import functools
import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

from .._errors import InputError, suggestion
from .._features import STANDARD, TISSUE, VELOCITY, repolarization
from . import vocabulary as known
from .labels import is_condition, is_derived, split_rate, trimmed, without_count
from .vocabulary import ANY_DURATION, is_feature, own_unit, squeezed, unit_factor, words

ID, CONDITION, IGNORE = "id", "condition", "ignore"  # what a user may call a column, too

_LONGEST_HEADING = 120
_NEARLY = 0.78  # of difflib's ratio: "V200" is nearly V20, but "RAP" is not RMP
_CUT = "\0"  # stands where a part of a heading was taken out

_DURATION = re.compile(
    r"(?:a\.?p\.?d|(?:ap|action[\W_]*potential)[\W_]*duration)(?P<unit> ?[(\[]m?s[)\]])?"
    r"(?P<gap>[\s_.:,(\[@-]*(?:at[\s_]*)?)"
    r"(?P<level>\d\d?(?:\.\d+(?![._p]\d+[ _.]?hz))?)(?!\d|[ _.]?hz|,\d+ ?%)"
    r"(?P<percent>%|(?: %|[ _]?percent)(?= ?(?:of )?repol|.*\bms\b))?",
    re.IGNORECASE,
)
_LIKE_A_DURATION = re.compile(
    r"apd|adp.?\d\d|(?:ap|potential).?dur|(?:dur[a-z]*|dauer|dpa|map|rep(?:ol)?)[\W_]*(?:at )?"
    r"\d[05](?!\d)|repolari[sz]ation|\d[05] ?%? ?repol|half.?width",
    re.IGNORECASE,
)
_LOOKALIKES = {
    "RMP": r"([ve]_?[mr]|rest(ing)?( ?(em|v|voltage|level))?|take.?off.*|ruhe.*)( ?\(mv\))?",
    "V20": "plateau.*",
    VELOCITY: r"(velocity|speed)( ?\(.*/.*\))?",
    known.CYCLE_LENGTH: r"(isi|((inter.?)?stim\w*.?)?interval|cycle|zyklus\w*|bpm|stimulation"
    r"|fr.quen[zc]e?)( ?\(m?s\))?",
}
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
_FOOTNOTE_MARK = re.compile(
    "(?<![Dd\u2079])[\u00b9\u00b2\u00b3\u1d43-\u1d5b]+|[\u2020\u2021\u00a7]"
)
_TIMED = re.compile(r"(?i)(?P<name>.*?)(?:(?:[\W_]+in)?[\W_]+(?P<unit>m?s|m?sec)[\W_]*)?")
_ID_ENDING = re.compile(r"(?:id|no|nr|number|code|(?<=.)name)$")
# Where a name may begin or end: at punctuation, a digit, or a change of case as in "RMPdrug".
_BOUNDARY = re.compile(
    r"(?<![^\W_])|(?![^\W_])|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[a-z])(?=[A-Z])"
    r"|(?<=[A-Z]{3})(?=[a-z]{2}|[A-Z][a-z])"
)
_NAMES = {name for names in known.SPELLINGS.values() for name in names}
_RATE_NAMES = {name for rate in known.RATES for name in known.SPELLINGS[rate]}
_GLUED_UNIT = re.compile(
    rf"(?i)^({'|'.join(sorted(_NAMES))})(?:in)?({'|'.join(sorted(known.UNITS))})$"  # as in "rmpmv"
)


@dataclass(frozen=True)
class Meaning:
    """What a heading says. With a `doubt`, the column only resembles its `quantity`."""

    quantity: str = ""
    rank: int = 0  # of its spelling
    unit: str = ""
    spread: bool = False  # the column holds deviations
    with_spread: bool = False  # each cell holds a value and its deviation
    cycle_length: float | None = None
    label: str = ""
    doubt: str = ""
    everyday: bool = False  # its name, such as "Amplitude", suits other things too
    role: str = ""  # ID, CONDITION or IGNORE, if the user said so
    given: bool = False  # by the user, and so beyond doubt

    @property
    def factor(self) -> float:
        return unit_factor(self.quantity, self.unit) or 1.0

    @property
    def is_plain_feature(self) -> bool:
        """Whether it is surely a feature's value, whatever else the table holds."""
        sure = not self.label or self.given or is_condition(self.label)
        return is_feature(self.quantity) and sure and not (self.doubt or self.spread)


class Glossary:
    """Reads headings, with those that the user has explained, as in ``{"Dauer": "APD90"}``."""

    def __init__(self, columns: Mapping[str, str | None] | None = None) -> None:
        if not isinstance(columns, Mapping | None):
            raise InputError('`columns` must be a dictionary, such as {"Duration": "APD90"}.')
        self._given = {
            _key(str(heading)): (str(heading), _given_meaning(str(heading), meaning))
            for heading, meaning in (columns or {}).items()
        }
        self._used: set[str] = set()

    def given(self, heading: str) -> Meaning | None:
        """Return what the user said of a heading, if anything."""
        if not self._given or (key := _key(heading)) not in self._given:
            return None
        self._used.add(key)
        return self._given[key][1]

    def meaning(self, heading: str) -> Meaning:
        given = self.given(heading)
        return overruled(parse(heading), given) if given else parse(heading)

    def check_used(self, headings: Sequence[str]) -> None:
        for key, (heading, _) in self._given.items():
            if key not in self._used:
                raise InputError(
                    f"No column is headed {heading!r}.{suggestion(heading, headings)} A column "
                    "can also be named by its place, as in 'column 3'."
                )

    def merit(self, cells: Sequence[str]) -> int:
        """Count the headings that a row would give as the header, if one of them is a feature."""
        found = [meaning for cell in cells if cell and (meaning := self.meaning(cell)).quantity]
        if not any(is_feature(meaning.quantity) for meaning in found):
            return 0
        ids = [cell for cell in cells if self.is_id(cell)]
        return len(found) + len(ids[:1])

    def is_id(self, heading: str) -> bool:
        return id_rank(heading) is not None or self.meaning(heading).role == ID


@functools.lru_cache(maxsize=4096)
def parse(heading: str) -> Meaning:
    """Return what a heading says. Without a quantity, it may still give a unit, rate or label."""
    if len(heading) > _LONGEST_HEADING or not any(map(str.isalpha, heading.replace("±", "x"))):
        spread = bool(_SPREAD.fullmatch(heading))
        return Meaning(spread=spread, label="" if spread else trimmed(heading[:_LONGEST_HEADING]))
    text = _normalized(heading)
    if known.CHLORIDE.search(text) and not _LIKE_A_DURATION.search(text):
        return Meaning(label=trimmed(text))
    duration, text = _take_duration(text)
    period, text = split_rate(text, bare_times=True)
    text, both = _BOTH.subn(_CUT, text)
    text, spreads = _SPREAD.subn(_CUT, text)
    name = ""
    if not duration:
        name, text = _take(text, _NAMES - _RATE_NAMES)
    if not (duration or name or period):
        name, text = _take(text, _RATE_NAMES - {"hz"})
    units, text = _take_units(text, known.UNITS)
    if not (duration or name or period) and "hz" in map(squeezed, units):
        name = "hz"
    label = trimmed(_FILLER.sub(" ", text))
    if spreads and label in ("±", "+"):
        label = ""
    spread = spreads > 0 or (both > 0 and heading.startswith(("±", "+")))
    meaning = Meaning("", 0, "".join(units[:1]), spread, both > 0, period, label)
    if duration:
        return checked(replace(meaning, quantity=duration), units)
    if name and (meaning_of_name := _named(meaning, name, units)):
        return meaning_of_name
    return (
        _position(heading)
        or _lookalike(heading, meaning)
        or replace(meaning, label=trimmed(f"{name} {label}"))
    )


def as_interval(heading: str) -> Meaning | None:
    """Return what a heading such as "S1-S2 (ms)" means, if its cells are numbers."""
    parts = _TIMED.fullmatch(_normalized(heading[:_LONGEST_HEADING]))
    for quantity, pattern in known.INTERVAL_NAMES.items():
        if parts and pattern.fullmatch(squeezed(parts["name"])):
            return Meaning(quantity, unit=parts["unit"] or "")
    return None


def id_rank(heading: str) -> int | None:
    """Return how surely a heading announces ids, 0 being surest, or None if it does not."""
    name = squeezed(unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]))
    kind = _ID_ENDING.sub("", name)
    return known.ID_KINDS.index(kind) if kind in known.ID_KINDS and (kind or name == ID) else None


def is_qualifier(cell: str) -> bool:
    """Tell whether a cell only says more of a heading above it, as "ms", "SD" and "2 Hz" do."""
    meaning = parse(cell)
    if re.fullmatch(r"[-+]?[\d.,]+ ?%", cell):  # a value, though none that can be fitted
        return False
    if label := meaning.label:
        return is_condition(label) or is_derived(label) or squeezed(cell) in known.LENGTH_UNITS
    return bool(squeezed(cell)) or meaning.spread


def as_label(heading: str, number: str) -> str:
    """Return a number under a heading such as "BCL" or "Dose (nM)" in words that stand alone."""
    if not re.fullmatch(r"[\d.,]+", number):
        return ""
    said = parse(heading)
    if said.quantity in known.RATES and not said.label and not said.doubt:
        lead = "CL " if said.quantity == known.CYCLE_LENGTH else ""
        return f"{lead}{number} {said.unit or own_unit(said.quantity)}"
    name, _, unit = _normalized(heading).rstrip(")]").replace("[", "(").rpartition("(")
    return f"{name}{number} {unit}" if name and known.AMOUNT.fullmatch(f"1 {unit}") else ""


def overruled(written: Meaning, given: Meaning) -> Meaning:
    """Return the user's meaning, keeping the heading's unit, rate and condition if it has none."""
    if given.role:
        return given
    unit = written.unit if unit_factor(given.quantity, written.unit) else ""
    label = written.label
    if not is_condition(label):
        label = "" if is_derived(label) else " ".join(filter(is_condition, label.split()))
    return replace(
        given,
        unit=given.unit or unit,
        cycle_length=given.cycle_length or written.cycle_length,
        label=given.label or label,
    )


def _normalized(heading: str) -> str:
    """Return a heading in plain letters, without footnote marks, counts and "median (IQR)"."""
    text = _FOOTNOTE_MARK.sub("", heading.replace("\u207b\u00b9", "-1"))
    text = unicodedata.normalize("NFKC", text).replace("\u03bc", "u")
    text = re.sub("[\u2010-\u2014\u2212]", "-", text)
    text = re.sub(r"(?i)(?:beats|b|\b1)? ?(?:/|per )min(?:ute)?\b", " bpm", text)
    text = re.sub(r"(?i)(mean|median) ?[(\[](?:iqr|range|95 ?% ci)[)\]]", " ", text)
    text = re.sub("(?<=[a-z])(?=(?:SD|SEM?|Mean)$)", " ", text)
    text = re.sub(r"^X(?=[\d.]+(?i:hz|ms|bpm))", "", text)  # R begins no name with a digit
    return _GLUED_UNIT.sub(r"\1 \2", without_count(text))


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
    return name, f"{text[: match.start()]}{_CUT}{match['unit'] or ''}{after}"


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


def _named(meaning: Meaning, name: str, units: Sequence[str]) -> Meaning | None:
    """Return the quantity that is spelled `name`, unless the other words make it another."""
    spelling = squeezed(name)
    readings = [
        checked(replace(meaning, quantity=quantity, rank=names.index(spelling)), units)
        for quantity, names in known.SPELLINGS.items()
        if spelling in names
    ]
    if spelling == "pacing" and meaning.unit and unit_factor(known.CYCLE_LENGTH, meaning.unit):
        readings.append(replace(meaning, quantity=known.CYCLE_LENGTH, rank=len(_NAMES)))
    # "Vmax (mV)" is a peak, and "Vmax (V/s)" an upstroke.
    best = min(readings, key=lambda reading: bool(reading.doubt))
    if spelling in known.EVERYDAY_SPELLINGS and not is_condition(best.label):
        unlike = best.doubt or (best.label and not best.unit)
        if unlike and not re.fullmatch(r"[\d%\u0394\u2206 ]+", best.label):
            return None
    return replace(best, everyday=spelling in known.EVERYDAY_SPELLINGS)


def checked(meaning: Meaning, units: Sequence[str]) -> Meaning:
    """Return the meaning, with a doubt if its parts do not go together."""
    quantity = meaning.quantity
    factors = {unit_factor(quantity, unit) for unit in units}
    doubt = ""
    if quantity == ANY_DURATION:
        doubt = "its number counts columns, and is no level of repolarization"
    elif is_derived(meaning.label):
        doubt = (
            f"{meaning.label!r} makes it a change, a ratio or a statistic, not {quantity} itself"
        )
    elif None in factors:
        doubt = f"{' and '.join(units)} is not a unit for {quantity} ({own_unit(quantity)})"
    elif len(factors) > 1:
        doubt = f"it has two units, {' and '.join(units)}"
    return replace(meaning, doubt=doubt)


def _position(heading: str) -> Meaning | None:
    text = _normalized(heading)
    name, bracket, aside = re.sub(r"[\[{]", "(", text).partition("(")
    units, rest = _take_units(text, known.LENGTH_UNITS)
    if axis := known.AXIS.fullmatch(squeezed(_FILLER.sub("", rest))):
        return checked(Meaning(axis[1], unit="".join(units[:1])), units)
    if bracket and (axis := known.AXIS.fullmatch(squeezed(name))):
        return Meaning(axis[1], doubt=f"{trimmed(aside)!r} is not a unit of length")
    return None


def _lookalike(heading: str, meaning: Meaning) -> Meaning | None:
    """Return what a heading without a known name seems to hold, so that it is not lost unseen."""
    if _LIKE_A_DURATION.search(heading):
        doubt = "it is not a known name for a duration at one level of repolarization"
        return replace(meaning, quantity=ANY_DURATION, doubt=doubt)
    for quantity, pattern in _LOOKALIKES.items():
        if re.fullmatch(pattern, heading, re.IGNORECASE):
            return replace(meaning, quantity=quantity, doubt=f"it may not be the {quantity}")
    features = {name.lower(): name for name in STANDARD}
    name = "".join(words(meaning.label)[:2])
    if 2 < len(name) < 10 and (near := difflib.get_close_matches(name, features, 1, _NEARLY)):
        return replace(meaning, quantity=features[near[0]], doubt="that name is not known")
    return None


def _given_meaning(heading: str, meaning: object) -> Meaning:
    text = IGNORE if meaning is None else str(meaning).strip() or IGNORE
    if text.lower() in (ID, CONDITION, IGNORE):
        return Meaning(role=text.lower(), given=True)
    found = as_interval(text) or parse(text)
    if not found.quantity or found.doubt:
        choices = [
            *STANDARD,
            *TISSUE,
            "peak",
            *known.RATES,
            *known.INTERVALS,
            ID,
            CONDITION,
            IGNORE,
        ]
        raise InputError(
            f"The column {heading!r} cannot be read as {text!r}.{suggestion(text, choices)} Choose "
            f"from {', '.join(choices)}, or write a whole heading such as 'APD80 (s) 2 Hz drug'."
        )
    return replace(found, rank=-1, given=True)


def _key(heading: str) -> str:
    return re.sub(r"[\s()\[\]]", "", unicodedata.normalize("NFKC", heading)).casefold()
