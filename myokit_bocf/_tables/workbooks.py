"""An Excel workbook's sheets as they look on the screen, merged and hidden cells included."""

import io
import operator
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from .._datafiles.workbooks import open_workbook, reading_workbook
from .._errors import unknown
from .sheets import MOST_CELLS, MOST_COLUMNS, MOST_LINES, CellSheet, Line, tidy_lines, too_large

MOST_UNPACKED_BYTES = 500_000_000
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass
class _Appearance:
    """Rows count from 1, and columns from 0. `merges` has (left, right, bottom) by top row."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    merges: dict[int, list[tuple[int, int, int]]] = field(default_factory=lambda: defaultdict(list))


def worksheets(content: bytes, sheet: str | None, *, as_shown: bool = True) -> Iterator[CellSheet]:
    """Yield the visible sheets, or the one that is named.

    To know which cells are merged or hidden takes a pass over the sheet, which `as_shown` asks for.
    """
    values, formulas = (_opened(content, computed=computed) for computed in (True, False))
    names = [tab.title for tab in values.worksheets if tab.sheet_state == "visible"]
    if sheet is not None and sheet not in names:
        raise unknown("sheet", sheet, names)
    for name in names if sheet is None else [sheet]:
        with reading_workbook():
            appearance = _appearance(values[name]) if as_shown else _Appearance()
        lines = _with_merged_cells(_lines(values[name], formulas[name]), appearance)
        hidden = frozenset(appearance.hidden_columns)
        yield CellSheet(tidy_lines(lines), ragged=True, name=name, hidden_columns=hidden)


def _opened(content: bytes, *, computed: bool) -> Any:
    with reading_workbook():
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if sum(part.file_size for part in parts) > MOST_UNPACKED_BYTES:
        raise too_large(f"unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB")
    return open_workbook(io.BytesIO(content), computed=computed)


def _appearance(tab: Any) -> _Appearance:
    """Scan a sheet's XML, since openpyxl tells these only after loading every cell into memory."""
    from openpyxl.utils import range_boundaries

    found, row = _Appearance(), 0

    def is_hidden(attributes: dict[str, str], size: str) -> bool:
        return attributes.get("hidden") in ("1", "true") or float(attributes.get(size, 1)) == 0

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row
        tag = tag.rpartition(":")[2]
        if tag == "row":
            row = int(attributes.get("r", row + 1))
            if is_hidden(attributes, "ht"):
                found.hidden_rows.add(row)
        elif tag == "col" and "min" in attributes and is_hidden(attributes, "width"):
            last = min(int(attributes["max"]), MOST_COLUMNS)
            found.hidden_columns.update(range(int(attributes["min"]) - 1, last))
        elif tag == "mergeCell":
            left, top, right, bottom = range_boundaries(attributes["ref"])
            if left <= MOST_COLUMNS:
                found.merges[top].append((left - 1, min(right, MOST_COLUMNS) - 1, int(bottom)))

    parser = expat.ParserCreate()
    parser.StartElementHandler = visit
    with tab._get_source() as source:
        parser.ParseFile(source)
    return found


def _lines(values: Any, formulas: Any) -> Iterator[Line]:
    rows = zip(values.rows, formulas.values, strict=False)
    for number in range(1, MOST_LINES + 1):
        with reading_workbook():
            row = next(rows, None)
            if row is None:
                return
            cells = [_cell_text(cell, formula) for cell, formula in zip(*row, strict=False)]
        while cells and not cells[-1]:
            cells.pop()
        yield Line(number, cells)


def _with_merged_cells(lines: Iterator[Line], appearance: _Appearance) -> Iterator[Line]:
    """Repeat a merged cell's text in each of its rows, and mark the columns that it covers."""
    active: list[tuple[int, int, int, str]] = []
    work = 0
    for line in lines:
        cells, covered = line.cells, set[int]()
        active = [merge for merge in active if merge[2] >= line.number]
        active += [(*merge, line[merge[0]]) for merge in appearance.merges.get(line.number, ())]
        work += sum(right - left + 1 for left, right, _, _ in active)
        if work > MOST_CELLS:
            raise too_large(f"has more than {MOST_CELLS:,} cells")
        for left, right, _, text in active if cells else ():
            cells += [""] * (left + 1 - len(cells))
            # Some programs keep what the covered cells held, though nobody can see it.
            cells[left : right + 1] = [text] + [""] * (min(right, len(cells) - 1) - left)
            covered.update(range(left + 1, right + 1) if text else ())
        yield Line(line.number, cells, frozenset(covered), line.number in appearance.hidden_rows)


def _cell_text(cell: Any, formula: object) -> str:
    if cell.value is None:
        # A formula that no spreadsheet has computed yet must not pass for a blank.
        return str(formula) if formula is not None and cell.data_type == "n" else ""
    if cell.data_type != "n" or not cell.has_style:
        return str(cell.value)
    return (
        f"{cell.value} struck out" if cell.font.strike else _shown(cell.value, cell.number_format)
    )


def _shown(value: float, number_format: str) -> str:
    """Return a number with the words and signs that its format adds, as "<"0 and 0" s" do."""
    sections = number_format.split(";")
    section = sections[0]
    if condition := re.search(r"\[([<>]?=?)(-?[\d.]+)\]", section):
        holds = _COMPARISONS.get(condition[1], operator.eq)(value, float(condition[2]))
        section = section if holds else sections[-1]
    section = re.sub(r"\[.*?\]|[_*].", "", section)  # colors, conditions and padding
    if "%" in re.sub(r'".*?"', "", section):
        return f"{100 * value:g}%"
    parts = re.fullmatch(r'((?:".*?"|[^"])*?)(?:General|[#0?][#0?.,]*(?:E[+-]0+)?)(.*)', section)
    before, after = (re.sub(r'["\\]', "", part) for part in parts.groups()) if parts else ("", "")
    return f"{before}{value}{after}"
