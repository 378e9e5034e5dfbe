"""Read a table of measured features, a row for each recording, as laboratories save it.

A fault of the whole table raises an error. A fault of one row is kept with that row, so that it
never stops the others.
"""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._files import PathLike
from ..._reporting.text import listed
from .columns import PEAK, Layout, lay_out, own_unit
from .files import MOST_ROWS, Grid, Line, cell_at, read_grids, tidy_rows
from .header import Header, NoHeaderError, find_header
from .remarks import without_remarks
from .row import Row, check_length, with_values
from .values import decimal_mark

TableLike = PathLike | Iterable[Mapping[str, Any]]


@dataclass(frozen=True)
class Table:
    """`carried` names the unused columns, whose cells each row keeps. `notes` are sentences."""

    rows: list[Row]
    carried: tuple[str, ...]
    notes: tuple[str, ...]


def read_table(source: TableLike, *, sheet: str | None = None) -> Table:
    """Read a CSV, TSV or xlsx file, a data frame, or a mapping for each row."""
    try:
        if isinstance(source, str | os.PathLike):
            return _best_table(read_grids(Path(source), sheet))
        return _best_table([Grid(tidy_rows(_records(source)), ragged=True)])
    except InputError as error:
        name = f" {source}" if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"Cannot use the table{name}. {error}") from error


def _records(source: Any) -> Iterator[tuple[int, list[str]]]:
    if hasattr(source, "itertuples"):  # a data frame, whose index may hold the ids
        labeled = any(source.index.names) or source.index.inferred_type == "string"
        source = (source.reset_index() if labeled else source).to_dict("records")
    rows: list[Any] = (
        list(itertools.islice(source, MOST_ROWS + 1)) if isinstance(source, Iterable) else [None]
    )
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            "It must be a file, a data frame, or a list with a dictionary for each row."
        )
    keys = list(dict.fromkeys(key for row in rows for key in row))
    yield 0, [str(key) for key in keys]
    for number, row in enumerate(rows, 1):
        yield number, ["" if row.get(key) is None else str(row[key]) for key in keys]


def _best_table(grids: Iterable[Grid]) -> Table:
    """Read the sheet with the best header, and name the other sheets that have one."""
    found: list[tuple[Grid, Header]] = []
    errors = []
    for grid in grids:
        try:
            found.append((grid, find_header(grid.lines)))
        except NoHeaderError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else InputError("It has no visible sheet.")
    grid, header = max(found, key=lambda pair: pair[1].merit)
    table, notes = _read_rows(header, ragged=grid.ragged), [*grid.notes]
    if others := [repr(other.name) for other, _ in found if other is not grid]:
        notes.append(
            f"Only the sheet {grid.name!r} was read, not {listed(others)}. Choose another with "
            "--sheet (in Python, sheet=)."
        )
    return replace(table, notes=(*notes, *table.notes))


def _read_rows(header: Header, *, ragged: bool) -> Table:
    layout = lay_out(header.headings)
    lines, remarks = without_remarks(list(header.body), layout)
    if not lines:
        raise InputError("It has a header but no rows.")
    if len(lines) > MOST_ROWS:
        raise InputError(f"It has more than {MOST_ROWS:,} rows, which is the limit. Split it.")
    width = max(len(header.headings), *(len(cells) for _, cells in lines if ragged), 0)
    headings = header.headings + [""] * (width - len(header.headings))
    layout = replace(layout, ids=_usable_ids(layout, lines))
    used = {*layout.ids, *(column.index for column in layout.columns)}
    unused = [
        index
        for index, heading in enumerate(headings)
        if index not in used and (heading or any(cell_at(cells, index) for _, cells in lines))
    ]
    decimal = decimal_mark(cell_at(cells, c.index) for _, cells in lines for c in layout.columns)
    rows = []
    for position, (number, cells) in enumerate(lines, 1):
        name = "-".join(filter(None, (cell_at(cells, index) for index in layout.ids)))
        row = Row(number, name or f"row{position}", tuple(cell_at(cells, i) for i in unused))
        try:
            if not ragged:
                check_length(cells, headings, layout)
            rows.append(with_values(row, cells, layout, decimal))
        except InputError as error:
            rows.append(replace(row, problem=str(error)))
    names = [heading or f"column {index + 1}" for index, heading in enumerate(headings)]
    carried = tuple(names[index] for index in unused)
    if layout.ids and not all(cell_at(cells, layout.ids[0]) for _, cells in lines):
        remarks.append(
            "Some rows have no id, and do not get that of the row above. If they are further rates "
            "of that patient, as in merged cells, repeat the id in each."
        )
    return Table(rows, carried, (*_describe(layout, names, carried), *remarks))


def _usable_ids(layout: Layout, lines: list[Line]) -> tuple[int, ...]:
    """Join a patient's id to a cell's only if need be; without either, try the first column."""
    index = layout.ids[0] if layout.ids else 0
    values = {cell_at(cells, index) for _, cells in lines}
    if layout.ids:
        return layout.ids[:1] if len(values) == len(lines) else layout.ids
    taken = any(column.index == index for column in layout.columns)
    named = all(any(map(str.isalpha, value)) for value in values)
    return (index,) if len(values) == len(lines) and named and not taken else ()


def _describe(layout: Layout, names: Sequence[str], carried: Sequence[str]) -> Iterator[str]:
    readings = [f"{names[index]!r} as the id" for index in layout.ids if names[index] != "id"]
    for column in layout.columns:
        meaning = f"the sigma of {column.quantity}" if column.spread else column.quantity
        if column.heading != meaning:
            unit = column.unit if column.factor != 1 else own_unit(column.quantity)
            readings.append(f"{column.heading!r} as {meaning} in {unit}")
    if readings:
        yield f"Read {listed(readings)}."
    if any(column.quantity == PEAK for column in layout.columns):
        yield "Where a row has no APA, that is its peak less its RMP."
    if not layout.ids:
        yield "No column is headed 'id' or 'patient', so the rows are named by their position."
    if carried:
        yield f"Not used, and carried into the results: {listed([repr(n) for n in carried])}."
    yield from layout.notes
