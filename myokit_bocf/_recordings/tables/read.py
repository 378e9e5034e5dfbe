"""Read a table of measured features, a row for each recording, as laboratories save it.

A fault of the whole table raises an error. A fault of one row is kept with that row, so that it
never stops the others.
"""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, positive
from ..._features import STANDARD
from ..._files import PathLike
from ..._reporting.text import listed
from .columns import CYCLE_LENGTH, FREQUENCY, PEAK, Layout, is_feature, lay_out, own_unit
from .files import MOST_ROWS, Grid, Line, read_grids, tidy_rows
from .header import Header, NoHeaderError, find_header
from .values import decimal_mark, is_blank, read_cell

TableLike = PathLike | Iterable[Mapping[str, Any]]

_SUMMARIES = {"total", "sum", "mean", "average", "avg", "median"}
_SPREADS = {"sd", "std", "stdev", "se", "sem", "min", "max", "n", "count"}


@dataclass(frozen=True, slots=True)
class Row:
    """One recording, in ms, mV and V/s. A row with a `problem` cannot be used."""

    line: int
    id: str
    carried: tuple[str, ...]
    features: dict[str, float] = field(default_factory=dict)
    sigmas: dict[str, float] = field(default_factory=dict)
    cycle_length: float | None = None
    notes: tuple[str, ...] = ()
    problem: str = ""


@dataclass(frozen=True)
class Table:
    """`carried` names the unused columns, whose cells each row keeps. `notes` are sentences."""

    rows: list[Row]
    carried: tuple[str, ...]
    notes: tuple[str, ...]


def read_table(source: TableLike, *, sheet: str | None = None) -> Table:
    """Read a CSV, TSV or xlsx file, a data frame, or a mapping for each row."""
    if not isinstance(source, str | os.PathLike):
        return _best_table([Grid(tidy_rows(_records(source)), ragged=True)])
    try:
        return _best_table(read_grids(Path(source), sheet))
    except InputError as error:
        raise InputError(f"Cannot use the table {source}. {error}") from error


def _records(source: Any) -> Iterator[tuple[int, list[str]]]:
    if hasattr(source, "to_dict"):  # pandas, where a named index holds the ids
        source = (source.reset_index() if source.index.name else source).to_dict("records")
    rows: list[Any] = (
        list(itertools.islice(source, MOST_ROWS + 1)) if isinstance(source, Iterable) else [None]
    )
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            "The table must be a file, a data frame, or a list with a dictionary for each row."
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
    lines, summaries = _without_summaries(list(header.body), layout)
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
        if index not in used and (heading or any(_cell(cells, index) for _, cells in lines))
    ]
    decimal = decimal_mark(_cell(cells, c.index) for _, cells in lines for c in layout.columns)
    rows = []
    for position, (number, cells) in enumerate(lines, 1):
        name = "-".join(filter(None, (_cell(cells, index) for index in layout.ids)))
        row = Row(number, name or f"row{position}", tuple(_cell(cells, i) for i in unused))
        try:
            if not ragged:
                _check_length(cells, headings, layout)
            rows.append(_with_values(row, cells, layout, decimal))
        except InputError as error:
            rows.append(replace(row, problem=str(error)))
    names = [heading or f"column {index + 1}" for index, heading in enumerate(headings)]
    carried = tuple(names[index] for index in unused)
    return Table(rows, carried, (*_describe(layout, names, carried), *summaries))


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _without_summaries(lines: list[Line], layout: Layout) -> tuple[list[Line], list[str]]:
    """Leave out the rows of means and deviations with which a sheet often ends."""

    def label(line: Line) -> str:
        cell = _cell(line[1], layout.ids[0]) if layout.ids else ""
        return (cell or next(filter(None, line[1]))).lower().strip(":. ")

    labels = map(label, reversed(lines[1:]))
    last = list(itertools.takewhile((_SUMMARIES | _SPREADS).__contains__, labels))
    if _SUMMARIES.isdisjoint(last):
        return lines, []
    note = f"The summary at the bottom ({', '.join(dict.fromkeys(reversed(last)))}) is left out."
    return lines[: -len(last)], [note]


def _usable_ids(layout: Layout, lines: list[Line]) -> tuple[int, ...]:
    """Join a patient's id to a cell's only if need be; without either, try the first column."""
    index = layout.ids[0] if layout.ids else 0
    values = {_cell(cells, index) for _, cells in lines}
    if layout.ids:
        return layout.ids[:1] if len(values) == len(lines) else layout.ids
    taken = any(column.index == index for column in layout.columns)
    named = all(any(map(str.isalpha, value)) for value in values)
    return (index,) if len(values) == len(lines) and named and not taken else ()


def _check_length(cells: Sequence[str], headings: Sequence[str], layout: Layout) -> None:
    """Refuse a row whose values may have slipped into other columns."""
    named = max(index for index, heading in enumerate(headings) if heading) + 1
    counts = f"The row has {len(cells)} cells, and the header {len(headings)}."
    if len(cells) > len(headings) and any(cells[named:]):
        raise InputError(f"{counts} Put quotes around a value that contains the separator.")
    if len(cells) <= max(column.index for column in layout.columns):
        raise InputError(f"{counts} Keep the separator of each blank, and close any quote.")


def _with_values(row: Row, cells: Sequence[str], layout: Layout, decimal: str | None) -> Row:
    values, spreads, notes = {}, {}, []
    for column in layout.columns:
        text = _cell(cells, column.index)
        if is_blank(text):
            if text and not column.spread:
                notes.append(f"{column.heading} is {text!r}, so it counts as not measured.")
            continue
        value, spread = read_cell(text, column, decimal)
        if column.spread:
            spread = value
        else:
            values[column.quantity] = value
        if spread is not None and spread < 0:
            raise InputError(f"{column.heading} is {text}, but a deviation cannot be negative.")
        if spread is not None:
            spreads[column.quantity] = spread
    if PEAK in values and "APA" not in values:
        if "RMP" in values:
            values["APA"] = round(values[PEAK] - values["RMP"], 10)
        else:
            notes.append("The peak is not used, because without RMP it gives no APA.")
    if FREQUENCY in values:
        values[CYCLE_LENGTH] = 1000 / positive("The pacing frequency", values[FREQUENCY])
    features = {name: value for name, value in values.items() if is_feature(name)}
    if not features:
        raise InputError(f"The row has no features. Give at least one of {', '.join(STANDARD)}.")
    if zero := [name for name in features if spreads.get(name) == 0]:
        notes.append(f"The deviation of {listed(zero)} is zero, so the default sigma is used.")
    return replace(
        row,
        features=features,
        sigmas={name: spreads[name] for name in features if spreads.get(name)},
        cycle_length=values.get(CYCLE_LENGTH),
        notes=tuple(notes),
    )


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
