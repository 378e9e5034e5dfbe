"""The table of a sheet's recording sites."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, finite
from .._features import check_features
from .._recordings.decoding import parse_number
from .._recordings.tables.read import Table, TableLike, read_table
from .._recordings.tables.row import Row
from .._reporting.text import listed
from .._simulation.pacing import Pacing

_MM_PER_UNIT = {"": 1.0, "mm": 1.0, "cm": 10.0, "um": 0.001, "m": 1000.0}
_COORDINATE = re.compile(r"(?:pos(?:ition)?[ _]?)?([xy])(?:[ _(\[/]+(mm|cm|um|m)[)\]]?)?")


@dataclass(frozen=True)
class Site:
    """Where features were recorded, in mm."""

    name: str
    x: float
    y: float
    features: Mapping[str, float]
    sigmas: Mapping[str, float]


def read_sites(
    source: TableLike, cycle_length: float | None
) -> tuple[list[Site], Pacing, list[str]]:
    """Return the sites, their pacing, and notes on how the table was read.

    One bad row refuses the table, since a map would hide the gap.
    """
    table = read_table(source)
    columns = [_coordinate_column(table, axis) for axis in "xy"]
    pacing = _common_pacing(table.rows, cycle_length)
    sites: list[Site] = []
    for row in table.rows:
        try:
            sites.append(_site(row, columns, pacing, sites))
        except InputError as error:
            raise InputError(f"Cannot use the site {row.id!r}. {error}") from error
    return sites, pacing, _notes(table, [table.carried[index] for index, _ in columns])


def _notes(table: Table, coordinates: Sequence[str]) -> list[str]:
    """Return the reader's notes, but for its belief that the coordinates go unused."""
    notes = [note for note in table.notes if not any(repr(name) in note for name in coordinates)]
    unused = [repr(name) for name in table.carried if name not in coordinates]
    return [*notes, f"Not used: {listed(unused)}."] if unused else notes


def _coordinate_column(table: Table, axis: str) -> tuple[int, float]:
    """Return the column's place among those carried, and the mm in its unit."""
    matches = [_COORDINATE.fullmatch(heading.strip().lower()) for heading in table.carried]
    found = [(i, _MM_PER_UNIT[m[2] or ""]) for i, m in enumerate(matches) if m and m[1] == axis]
    if len(found) != 1:
        raise InputError(
            f"The table of sites needs one column headed {axis!r}, with each site's position in "
            f"mm, but has {len(found) or 'none'}."
        )
    return found[0]


def _common_pacing(rows: Sequence[Row], cycle_length: float | None) -> Pacing:
    stated = [row.cycle_length for row in rows if row.cycle_length]
    periods = [Pacing(period).period for period in (cycle_length, *stated) if period is not None]
    if not periods:
        raise InputError(
            "The table does not say how the sites were paced. Give the cycle length in ms, with "
            "--cycle-length (in Python, cycle_length=) or in a column."
        )
    if max(periods) > 1.01 * min(periods):
        raise InputError(
            f"A sheet has one cycle length, but {min(periods):g} and {max(periods):g} ms are "
            "given. Use the recordings from one rate."
        )
    return Pacing(periods[0])


def _site(
    row: Row, columns: Sequence[tuple[int, float]], pacing: Pacing, earlier: Sequence[Site]
) -> Site:
    if row.problem:
        raise InputError(row.problem)
    x, y = (
        factor * finite(f"Its {axis}", _number_or_text(row.carried[index]))
        for axis, (index, factor) in zip("xy", columns, strict=True)
    )
    for other in earlier:
        if other.name == row.id:
            raise InputError("Another site has that id. Give each its own.")
        if np.hypot(x - other.x, y - other.y) < 1e-6:
            raise InputError(f"It lies on the site {other.name!r}. Keep one, or average them.")
    return Site(row.id, x, y, check_features(row.features, pacing.period), row.sigmas)


def _number_or_text(cell: str) -> float | str:
    number = parse_number(cell)
    return cell if number is None else number
