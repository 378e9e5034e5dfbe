"""A cell's text and its number, as people type them: ``-76,5``, ``216 ms``, ``216 ± 12 (8)``."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from .._datafiles.text import decimal_mark, is_missing, parse_number, plain
from .._errors import InputError
from .._features import REFRACTORY
from .headings import Meaning
from .vocabulary import AXES, FEATURE_UNITS, is_duration, own_unit, squeezed, unit_factor

_COLOR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u200b\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufeff]")

_DIGITS = r"[\d.,](?:[\d.,]|[ '](?=\d{3}))*"
_NUMBER = rf"{_DIGITS}(?:[eE][+-]?0?\d\d?)?"
_UNIT = r"[^\W\d_][\w/]*"
_MARKS = r"(?: ?[*#\u2020\u2021\u00a7]+)?"  # of significance
_COUNT = r"[\da-z =,;/]+"  # of cells, or of cells and patients
_CELL = re.compile(
    rf"(?P<value>[+-]? ?{_NUMBER}) ?(?P<unit>{_UNIT})?"
    rf"(?: ?(?:±|\+ ?/? ?-) ?(?P<spread>{_NUMBER}) ?(?P<spread_unit>{_UNIT})?{_MARKS}"
    rf"(?:[,;]? ?(?i:[(\[]{_COUNT}[)\]]|n ?= ?\d+){_MARKS})?"
    rf"| ?[(\[](?P<aside>(?i:n ?= ?)?[-\d.,;/± to]+)[)\]]{_MARKS})?"
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,9}(?:\.[0-9]{1,2})?")  # most are, and need no closer look
_SUPERSCRIPT = re.compile("[\u00b9\u00b2\u00b3\u2070-\u2079\u1d43-\u1d5b]+")
_ACCOUNTING_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # a spreadsheet's (76) or 76-
# Numbers such as 1,216, whose mark may be of thousands. No feature is over 99,999 or under -999.
_EITHER_WAY = re.compile(r"[1-9]\d?([.,])\d{3}")
_POSITION_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# A sign or a phrase by which a number is only a limit
LIMIT = re.compile(
    r"(?i)[<>\u2264\u2265\u2a7d\u2a7e]=?|^(?:less|greater|below|above|under|over)$"
    r"|\b(?:[lg][te]|(?:less|greater|shorter) than|or less|at least|at most|limit|censored)\b"
    r"|(?:below|above) (?=\d|the [sml])|or (?:below|above)|\b(?:min\S*|shortest) (?:s2|ci|coupling)"
    r"|not reached|before (?:the )?a?erp|still captur\w+|captur\w+ (?:down to|at)"
)
_MISSING_CODE = re.compile(r"(?:-99+|999+)(?:[.,](?:0+|9+))?")  # a plain 99 is a usual value
_LONGEST_NUMBER = 80
_LIKE_SIZE = 2.5  # cells differ by a smaller factor, and a deviation or a change by a larger one


def tidy(text: str) -> str:
    """Return text on one line, without the invisible characters that make equal ids differ."""
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    text = _UNPRINTABLE.sub(" ", _COLOR_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", text).split())


def is_blank(text: str) -> bool:
    if text[-1:].isdigit():
        return False
    return is_missing(text) and "inf" not in text.lower()  # that was measured, and went wrong


def may_mean_missing(text: str) -> bool:
    """Tell the numbers that statistics programs put for a value that was not measured."""
    return "99" in text and bool(_MISSING_CODE.fullmatch(plain(text)))


def rough_number(text: str) -> float | None:
    """Return a cell's number, well enough to tell what kind of cell it is. "2 Hz" is none."""
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    parts = _parts(text)
    if not parts or squeezed(parts["unit"] or "ms") not in FEATURE_UNITS:
        return None
    return parse_number(parts["value"].replace(" ", ""))


def is_number(text: str) -> bool:
    return rough_number(text) is not None


def are_alike(pairs: Iterable[tuple[str, str]]) -> bool | None:
    """Tell whether most pairs of cells are of like size, or return None if none are numbers."""
    numbers = ((rough_number(one), rough_number(other)) for one, other in pairs)
    alike = [1 / _LIKE_SIZE < a / b < _LIKE_SIZE for a, b in numbers if a is not None and b]
    return sum(alike) > len(alike) / 2 if alike else None


def looks_merged(cells: Sequence[str]) -> bool:
    """Tell whether a column has blanks below each value, as merged cells leave in a CSV file."""
    followed = not any(one and other for one, other in itertools.pairwise([*cells, "end"]))
    return followed and any(cells[:1])


def filled_down(cells: Iterable[str]) -> list[str]:
    above = ""
    return [above := cell or above for cell in cells]


def table_decimal_mark(cells: Iterable[tuple[str, str]]) -> str | None:
    """Return the decimal mark of most (cell, quantity) that can be read in only one way, if any."""
    marked = ((_parts(cell), quantity) for cell, quantity in cells if not cell.isdigit())
    return decimal_mark(
        parts["value"]
        for parts, quantity in marked
        if parts and not _either(parts["value"], quantity)
    )


def read_cell(text: str, meaning: Meaning, decimal: str | None) -> tuple[float, float | None, str]:
    """Return a cell's value and deviation in the package's unit, and any part that is not used."""
    if meaning.spread and (rough_number(text) or 0) < 0:
        raise InputError(f"{text}, but a deviation cannot be negative.")
    if not meaning.unit and _PLAIN_NUMBER.fullmatch(text):
        return float(text), None, ""
    shown, parts = repr(text[:_LONGEST_NUMBER]), _parts(text)
    if LIMIT.search(text):
        raise InputError(f"{shown}, a limit, which cannot be fitted. To fit the rest, blank it.")
    if text[0] == "+" and (is_duration(meaning.quantity) or meaning.quantity == REFRACTORY):
        raise InputError(f"{shown}, whose sign makes it a change. Give the value itself.")
    unit = meaning.unit if unit_factor(meaning.quantity, meaning.unit) else ""
    refusal = InputError(
        f"{shown}{'' if unit == meaning.unit else f' in {meaning.unit}'}, which is not a number of "
        f"{unit or own_unit(meaning.quantity)}. Correct it, or leave it blank."
    )
    if not parts:
        raise refusal

    def converted(number: str, unit: str) -> float:
        factor, number = unit_factor(meaning.quantity, unit), re.sub("^([+-]) ", r"\1", number)
        either = _either(number, meaning.quantity)
        # 12.000 um is as likely to be twelve thousand as twelve.
        is_small_length = meaning.quantity in AXES and (factor or 1) < 1
        if either and decimal is None and (either[1] == "," or is_small_length):
            raise InputError(
                f"{number!r}, which may mean {number.replace(either[1], '')} or "
                f"{number.replace(either[1], '.')}. Write it as one of those."
            )
        value = parse_number(number, decimal if either else None)
        if value is None or factor is None:
            raise refusal
        # Rounding gives 0.216 s the very same float as 216 ms, and so the same fit.
        return float(f"{value * factor:.12g}")

    spread, aside = parts["spread"], parts["aside"] or ""
    if re.fullmatch(f"(?:± ?){'?' * meaning.with_spread}{_NUMBER}", aside):
        spread, aside = aside.lstrip("± "), ""
    unit = parts["unit"] or parts["spread_unit"] or meaning.unit
    sigma = converted(spread, parts["spread_unit"] or unit) if spread else None
    return converted(parts["value"], unit), sigma, "" if "=" in aside else aside


def _either(number: str, quantity: str) -> re.Match[str] | None:
    return (_POSITION_EITHER_WAY if quantity in AXES else _EITHER_WAY).fullmatch(number)


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_NUMBER:
        return None
    if not text.isascii():  # a footnote's raised 2 must not become a digit
        text = unicodedata.normalize("NFKC", plain(_SUPERSCRIPT.sub("*", text)))
    return _CELL.fullmatch(_ACCOUNTING_MINUS.sub(r"-\1\2", text.removeprefix("'")))
