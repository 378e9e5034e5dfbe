"""Numbers, tables and paragraphs as plain text, and rows as CSV."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence

_WIDTH = 88
_NARROWEST_WORDS = 24  # characters; a narrower column would take over two lines for most rows
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def number(value: float | None, digits: int = 4) -> str:
    """Return a number to `digits` significant digits without an exponent, or a dash if missing."""
    if value is None or not math.isfinite(value):
        return "-"
    magnitude = math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{max(0, digits - 1 - magnitude)}f}"


def fixed(value: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    """Return a number with fixed decimals, or a dash if it is missing."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{round(value, decimals) + 0.0:{'+' if signed else ''}.{decimals}f}"


def numeric_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[bool]:
    """Tell for each column whether it holds only numbers, and so aligns to the right."""
    return [
        i > 0 and all(not row[i] or row[i][0] in "+-0123456789" for row in rows)
        for i in range(len(header))
    ]


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return aligned columns under a ruled header."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    right = numeric_columns(header, rows)

    def line(cells: Sequence[str]) -> str:
        padded = (
            cell.rjust(width) if to_right else cell.ljust(width)
            for cell, width, to_right in zip(cells, widths, right, strict=True)
        )
        return "  ".join(padded).rstrip()

    return "\n".join(map(line, [header, ["-" * width for width in widths], *rows]))


def wordy_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table whose last column is wrapped, or stands under each row if it has no room."""
    top, rule, *lines = table(header[:-1], [row[:-1] for row in rows]).splitlines()
    start = len(rule) + 2
    if start + _NARROWEST_WORDS > _WIDTH:
        under = (textwrap.wrap(row[-1], _WIDTH - 4) for row in rows)
        return "\n".join(
            [top, rule, *("\n    ".join([x, *y]) for x, y in zip(lines, under, strict=True))]
        )
    cells = [header[-1], "-" * len(header[-1]), *(row[-1] for row in rows)]
    wrapped = (f"\n{' ' * start}".join(textwrap.wrap(cell, _WIDTH - start)) for cell in cells)
    pairs = zip([top, rule, *lines], wrapped, strict=True)
    return "\n".join((line.ljust(start) + words).rstrip() for line, words in pairs)


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)


def bullet(text: str) -> str:
    return textwrap.fill(
        f"- {text}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def listed(items: Sequence[str], most: int | None = None) -> str:
    """Return "a, b and c", with "others" for any after the first `most`."""
    if most and len(items) > most:
        items = [*items[:most], "others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return rows as CSV. A missing number is blank, and no text can become a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else ""
    text = "" if value is None else str(value)
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not _NUMBER.fullmatch(text.strip()) else text
