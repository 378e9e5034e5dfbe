"""Words that say how something was measured: a rate ("2 Hz") or a condition ("washout")."""

import re

from . import vocabulary as known
from .vocabulary import AMOUNT, BASELINES, DRUG_NAME, GROUPS, squeezed, words

FASTEST = 20  # Hz; no heart follows more

# Names in code write 0.5 as 0p5 or 0_5.
_NUMBER = r"(?<!\d)(?P<number>0_\d+|(?:0|[1-9]\d*)(?:[.,p]\d+)*|(?<![^\s(])\.\d+)(?!\d)"
_GAP = r"[\s_.:=,-]*"
_S1 = r"s1(?= ?[ :=] ?\d{3,4} ?(?:ms|\)|$))"  # but "S1_101" is an id
_CYCLE = rf"(?:[bp]?cl|(?:basic|pacing)?{_GAP}cycle{_GAP}length|{_S1})(?![a-z])"
_PACING = r"(?:paced|pacing|stim(?:ulation|ulated)?|freq(?:uency)?|rate)"
_LEAD = rf"(?:(?<![a-z])(?:{_PACING}|at|f){_GAP}){{0,3}}@? ?"
_RATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_LEAD}{_NUMBER}{_GAP}(?P<unit>hz|bpm)(?![a-z])(?:{_GAP}{_PACING}){{0,2}}",
        rf"{_LEAD}(?<![a-z])[(\[]?(?P<unit>hz|bpm)[)\]]?{_GAP}{_NUMBER}",
        rf"{_LEAD}(?<![a-z]){_CYCLE}{_GAP}[(\[]?(?P<unit>ms|s)[)\]]?{_GAP}{_NUMBER}",
        # In "BCL 500 s", the seconds are the feature's.
        rf"{_LEAD}(?<![a-z]){_CYCLE}{_GAP}(?:of )?{_NUMBER}"
        rf"(?:(?P<unit>{_GAP}ms|(?<!\d\d\d){_GAP}s)(?![a-z]))?",
        rf"{_LEAD}{_NUMBER}{_GAP}(?P<unit>ms|s){_GAP}{_CYCLE}",
    )
]
_BARE_TIME = re.compile(rf"{_LEAD}{_NUMBER}{_GAP}(?P<unit>ms)(?![a-z])", re.IGNORECASE)
_SEVERAL_RATES = re.compile(r"(?i)(?<![\w.])[\d.]+ ?(?:[-/&\u2013]|, |and|or|to) ?[\d.]+ ?hz")
_SHORTEST_CYCLE = 1000 / FASTEST  # ms
_COUNT = re.compile(r"[(\[]?(?<![a-z])n ?= ?\d+(?:/\d+)?[)\]]?", re.IGNORECASE)
_CONTRAST = re.compile(r"(\w+) ?[-\u2212\u2013/] ?(?=(\w+))")
_PREFIXES = {"pre", "before", "post", "after"}  # "pre-drug" is no difference
_LINKS = {"no", "with", "without", "plus", "and", "free", "out", "low", "high"}


def split_rate(text: str, *, bare_times: bool = False) -> tuple[float | None, str]:
    """Return the one cycle length that a text states, if it does, and the rest of the text.

    "500 ms" is a rate in a heading, but in a cell it may be any time: hence `bare_times`.
    """
    periods, rest = set(), text
    for pattern in [*_RATES, _BARE_TIME] if bare_times else _RATES:
        for match in pattern.finditer(rest):
            periods.add(_period(match["number"], squeezed(match["unit"] or "ms")))
        rest = pattern.sub(" ", rest)
    if len(periods) != 1 or None in periods:
        return None, text
    return periods.pop(), rest


def pacing_in(text: str, *, bare_times: bool = False) -> tuple[float | None, str]:
    """As `split_rate`, for free text, where "filtered at 10 Hz" and "QT 400 ms" are no pacing."""
    short = text[:200]
    is_named = re.search(rf"(?i)hz|bpm|cl|cycle|{_S1}", short)
    if not (is_named or (bare_times and short.endswith("ms"))) or _SEVERAL_RATES.search(short):
        return None, text
    period, rest = split_rate(short, bare_times=not is_named)
    clause = next((part for part in re.split(r"[,;] ", short) if split_rate(part)[0]), "")
    is_other = (known.OTHER_RATES - GROUPS).intersection(words(clause))
    if period is None or is_other or not (is_named or says_no_more(rest)):
        return None, text
    return period, trimmed(rest)


def says_no_more(rest: str) -> bool:
    """Tell whether what stands beside a rate is at most a known condition."""
    return not trimmed(rest) or is_condition(rest)


def _period(number: str, unit: str) -> float | None:
    if unit == "ms":
        number = re.sub(r"^([1-9]\d?)[.,](\d{3})$", r"\1\2", number)
    try:
        value = float(re.sub("[,pP_]", ".", number))
        period = {"ms": value, "s": 1000 * value, "hz": 1000 / value, "bpm": 60_000 / value}[unit]
    except (ValueError, ZeroDivisionError):
        return None
    return period if period >= _SHORTEST_CYCLE else None


def without_count(text: str) -> str:
    """Return text without its "(n = 12)"."""
    return _COUNT.sub(" ", text)


def trimmed(text: str) -> str:
    """Return what is left of a text after parts were cut out, without their punctuation."""
    return " ".join(re.sub(r"[\0_()\[\]{}*\"]", " ", text).split()).strip(" -.,:;/@=#|")


def is_derived(label: str) -> bool:
    """Tell whether a label announces a change, a ratio or a statistic."""
    label = AMOUNT.sub(" ", re.sub(r"(?i)[\d.]+ ?% ?(?=dmso)", "", without_count(label)))
    if known.DERIVED_SIGN.search(label) or known.DERIVED.intersection(words(label)):
        return True
    for pair in _CONTRAST.findall(label.lower()):
        first, second = pair
        opposed = (first in BASELINES) != (second in BASELINES) and not GROUPS.intersection(pair)
        if (
            opposed
            and all(map(is_condition_word, pair))
            and (first not in _PREFIXES or second in _PREFIXES | BASELINES)
        ):
            return True
    return False


def is_condition_word(word: str) -> bool:
    return (
        word in BASELINES
        or word in known.TREATMENTS
        or word in GROUPS
        or bool(DRUG_NAME.match(word))
    )


def is_condition(label: str) -> bool:
    """Tell whether a label is known to name a condition, such as "ctrl" or "10 uM sotalol"."""
    if is_derived(label):
        return False
    label = without_count(label)
    if AMOUNT.search(label) or re.match(r"(?i)(\+|after |with ) ?[a-z]", label):
        return True  # whatever else it says is the drug's name
    found = words(re.sub(r"(?<=[a-zA-Z]{2})(?=\d\d?\b)", " ", DRUG_NAME.sub(" drug ", label)))
    others = [word for word in found if not is_condition_word(word)]
    if len(found) > 1:
        others = [word for word in others if word not in known.NUMBERED]
    # A letter or a small number tells "drug A" from "drug B". A large number may be a rate.
    return len(others) < len(found) and all(
        word in _LINKS or word in known.FILLERS or re.fullmatch(r"[a-z]|\d\d?", word)
        for word in others
    )


def is_baseline(label: str) -> bool:
    return bool(BASELINES.intersection(words(label)))
