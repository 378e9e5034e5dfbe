"""Lines below a table's header that are no recordings: comments, footnotes and summaries."""

import itertools
import re

from ..._reporting.text import listed
from .columns import Layout
from .files import Line, cell_at

_COMMENT = re.compile(r"#(?! ?\d)")  # but "#12" is an id
_FOOTNOTE = re.compile(r"[*\u2020\u2021]|(notes?|source)\b.*:|(.*?\b[^\W\d]+ ){3}", re.IGNORECASE)
_CENTERS = {"total", "sum", "mean", "average", "avg", "median"}
_SPREADS = {"sd", "std", "stdev", "standard", "dev", "deviation", "error", "se", "sem", "iqr"}
_STATISTICS = _CENTERS | _SPREADS | {"min", "max", "n", "count"}


def without_remarks(lines: list[Line], layout: Layout) -> tuple[list[Line], list[str]]:
    """Return the lines that are recordings, and notes on the others."""

    def is_remark(line: Line, beginning: re.Pattern[str]) -> bool:
        first, *others = filter(None, line[1])
        return bool(beginning.match(first[:200])) and not any(
            re.match(r"[-+\u2212.]?\d", cell) for cell in others
        )

    def is_summary(line: Line) -> bool:
        return set() < _label(line, layout) <= _STATISTICS

    kept = [line for line in lines if not is_remark(line, _COMMENT)]
    bottom = list(
        itertools.takewhile(
            lambda line: is_summary(line) or is_remark(line, _FOOTNOTE), reversed(kept[1:])
        )
    )
    if not any(_label(line, layout) & _CENTERS for line in filter(is_summary, bottom)):
        bottom = [line for line in bottom if not is_summary(line)]  # Max may be a patient
    footer = {number for number, _ in bottom}
    kept = [line for line in kept if line[0] not in footer]
    numbers = {number for number, _ in kept}
    left_out = [repr(_first(cells)[:40]) for number, cells in lines if number not in numbers]
    if len(left_out) > 8:
        left_out[8:] = [f"{len(left_out) - 8} more"]
    return kept, [f"Left out as a summary or a remark: {listed(left_out)}."] if left_out else []


def _first(cells: list[str]) -> str:
    return next(filter(None, cells))


def _label(line: Line, layout: Layout) -> set[str]:
    """Return the words of a line's id, or else of its first cell."""
    cell = cell_at(line[1], layout.ids[0]) if layout.ids else ""
    return set(re.findall(r"\w+", (cell or _first(line[1])).lower()))
