"""From bytes to text, cells and numbers, as laboratories' computers save them."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with the mark of UTF-16, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
LEGACY = "cp1252"  # a file does not say which code page it uses; this is the commonest

_MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d"
_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_PLAIN = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys(_MINUS_SIGNS, "-")
    | dict.fromkeys(_SPACES, " ")
    | dict.fromkeys("\u200b\ufeff")
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {  # numbers with thousands marks, by their decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' \u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' \u2019]\d{3})+(,\d*)?"),
}
_DELIMITERS = ("\t", ";", ",", "|", None)  # None is any run of white space
_MISSING = re.compile(
    r"|-+|[.?\u2014]|[+-]?(nan|inf(inity)?)|n\.?[ad]\.?|#?n/a|null|none|missing", re.IGNORECASE
)


def encoding_of(start: bytes) -> str:
    """Return the encoding of a file that begins with these bytes, or consists of them."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero byte in each Latin character.
    even, odd = start[0:4096:2], start[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def decode(content: bytes) -> str:
    """Return any bytes as text, with no byte-order mark and with line feeds for line endings."""
    text = content.decode(encoding_of(content), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")


def is_binary(text: str) -> bool:
    """Tell whether decoded bytes are something other than text."""
    start = text[:4096].rstrip("\0")
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 100


def plain(text: str) -> str:
    """Return text with ASCII in place of typographic minus signs, spaces and digits."""
    return text if text.isascii() else text.translate(_PLAIN)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is blank, or holds a usual word for no value, such as NaN or n/a."""
    return bool(_MISSING.fullmatch(plain(cell).strip()))


def parse_number(cell: str, decimal: str | None = None) -> float | None:
    """Return the number in a cell, or None.

    "1,500" is 1500 if the `decimal` mark is known to be a point, and 1.5 otherwise.
    """
    text = plain(cell).strip().removeprefix("'")  # a spreadsheet's mark for "keep as text"
    is_plain = _NUMBER.fullmatch(text)
    for mark in filter(None, [decimal] if is_plain else _GROUPED):
        if _GROUPED[mark].fullmatch(text):
            return float(re.sub(rf"[^\d{mark}-]", "", text).replace(",", "."))
    return float(text.replace(",", ".")) if is_plain else None


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """Return the mark that most of the numbers have last, if any has one."""
    last = (re.fullmatch(r"[-+\d., ']*([.,])\d+(?:[eE].*)?", text[:50]) for text in numbers)
    marks = Counter(match[1] for match in last if match)
    return max(".,", key=marks.__getitem__) if marks else None


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of one line. A stray quote spoils only this line."""
    if '"' in line:
        try:
            quoted = line if delimiter else " ".join(line.split())
            cells = next(csv.reader([quoted], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def find_delimiter(
    lines: Sequence[str], merit: Callable[[list[str]], float], *, spaces: float = 1
) -> str | None:
    """Return the delimiter whose cells have the most `merit`, or None for white space.

    The merit of white space is multiplied by `spaces`, since it may stand within cells too.
    """

    def score(delimiter: str | None) -> tuple[float, bool]:
        is_usual = not delimiter or sum(delimiter in line for line in lines) > len(lines) / 2
        total = sum(merit(split(line, delimiter)) for line in lines)
        return total if delimiter else spaces * total, is_usual

    return max(_DELIMITERS, key=score)
