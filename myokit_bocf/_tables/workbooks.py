"""An Excel workbook's sheets as they look on the screen, merged and hidden cells included."""

import contextlib
import io
import itertools
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from .._errors import InputError, unknown
from .lines import MOST_CELLS, MOST_COLUMNS, MOST_LINES, CellSheet, Line, tidy_lines, too_large

MOST_UNPACKED_BYTES = 500_000_000


@dataclass
class _Appearance:
    """Rows count from 1, and columns from 0. `merges` has (left, right, bottom) by top row."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    merges: dict[int, list[tuple[int, int, int]]] = field(default_factory=lambda: defaultdict(list))


def worksheets(content: bytes, sheet: str | None) -> Iterator[CellSheet]:
    """Yield the visible sheets, or the one that is named."""
    values, formulas = (_opened(content, computed=computed) for computed in (True, False))
    names = [tab.title for tab in values.worksheets if tab.sheet_state == "visible"]
    if sheet is not None and sheet not in names:
        raise unknown("sheet", sheet, names)
    for name in names if sheet is None else [sheet]:
        with _reading_workbook():
            appearance = _appearance(values[name])
        lines = _with_merged_cells(_lines(values[name], formulas[name]), appearance)
        hidden = frozenset(appearance.hidden_columns)
        yield CellSheet(tidy_lines(lines), ragged=True, name=name, hidden_columns=hidden)


def first_rows(content: bytes, count: int) -> list[list[list[str]]]:
    """Return the top of each visible sheet, without reading the rest."""
    with _reading_workbook():
        tabs = _opened(content, computed=True).worksheets
        for tab in tabs:
            tab.reset_dimensions()
        return [
            [
                ["" if value is None else str(value) for value in row]
                for row in itertools.islice(tab.values, count)
            ]
            for tab in tabs
            if tab.sheet_state == "visible"
        ]


def _opened(content: bytes, *, computed: bool) -> Any:
    import openpyxl

    with _reading_workbook():
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(part.file_size for part in parts) > MOST_UNPACKED_BYTES:
            raise too_large(f"unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB")
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)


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
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    rows = zip(values.rows, formulas.values, strict=False)
    for number in range(1, MOST_LINES + 1):
        with _reading_workbook():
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
    if cell.data_type == "n" and cell.has_style and cell.font.strike:
        return f"{cell.value} struck out"
    if cell.data_type == "n" and cell.has_style and cell.number_format.endswith("0%"):
        return f"{100 * cell.value:g}%"
    return str(cell.value)


@contextlib.contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles, which do not matter here
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(
            f"It is not a workbook that can be read ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error
