"""A cell's text and its number, as people type them: ``-76,5``, ``216 ms``, ``216 ± 12``."""

import re
import unicodedata
from collections.abc import Iterable

from ..._errors import InputError
from ..decoding import is_missing, plain
from .columns import Column, own_unit, unit_factor

_COLOR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u200b\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufeff]")

_DIGITS = r"[\d.,](?:[\d.,]|[ '](?=\d{3}))*"
_NUMBER = rf"{_DIGITS}(?:[eE][+-]?0?\d\d?)?"
_CELL = re.compile(rf"([+-]? ?{_NUMBER}) ?(?:(?:±|\+/?-) ?({_NUMBER}))? ?([^\W\d_][\w/]*)?")
_ACCOUNTING_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # a spreadsheet's (76) or 76-
_GROUPED = re.compile(r"[+-]?[1-9]\d?([., '])\d{3}(?:(?!\1)[.,]\d*)?")
_EITHER_WAY = re.compile(r"[1-9]\d?([.,])\d{3}")  # no value is over 99,999 or under -999
_LONGEST_NUMBER = 80


def tidy(text: str) -> str:
    """Return text on one line, without the invisible characters that make equal ids differ."""
    text = _UNPRINTABLE.sub(" ", _COLOR_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", text).split())


def is_blank(text: str) -> bool:
    return is_missing(text) and "inf" not in text.lower()  # that was measured, and went wrong


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of most cells that can be read in only one way, if there are any."""
    marks = {".": 0, ",": 0}
    for cell in cells:
        if (parts := _parts(cell)) and not _EITHER_WAY.fullmatch(parts[1]):
            for mark in re.findall("[.,]", parts[1])[-1:]:
                marks[mark] += 1
    return max(marks, key=marks.__getitem__) if any(marks.values()) else None


def read_cell(text: str, column: Column, decimal: str | None) -> tuple[float, float | None]:
    """Return a cell's value in the package's unit, and the deviation that follows any ``±``."""
    parts = _parts(text)
    factor = unit_factor(column.quantity, parts[3] or column.unit) if parts else None
    try:
        if parts and factor is not None:
            # Rounding gives 0.216 s the very same float as 216 ms, and so the same fit.
            value = float(f"{_number(parts[1], decimal) * factor:.12g}")
            spread = float(f"{_number(parts[2], decimal) * factor:.12g}") if parts[2] else None
            return value, spread
    except InputError as error:
        raise InputError(f"{column.heading} is {error}") from None
    except ValueError:
        pass
    raise InputError(
        f"{column.heading} is {text[:_LONGEST_NUMBER]!r}, which is not a number of "
        f"{column.unit or own_unit(column.quantity)}. Correct it, or leave it blank."
    )


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_NUMBER:
        return None
    text = unicodedata.normalize("NFKC", plain(text)).removeprefix("'")
    return _CELL.fullmatch(_ACCOUNTING_MINUS.sub(r"-\1\2", text))


def _number(text: str, decimal: str | None) -> float:
    text = re.sub("^([+-]) ", r"\1", text)
    if either := _EITHER_WAY.fullmatch(text):
        if decimal is None and either[1] == ",":
            raise InputError(
                f"{text!r}, which may mean {text.replace(',', '')} or {text.replace(',', '.')}. "
                "Write it as one of those."
            )
        if either[1] != (decimal or "."):
            text = text.replace(either[1], "")
    elif (grouped := _GROUPED.fullmatch(text)) and not re.fullmatch(r"[+-]\d+[.,]\d+", text):
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))
