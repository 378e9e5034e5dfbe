"""Tables of places in tissue: recording sites, and activation maps."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._features import Array, check_features
from .._meshes.carto import is_carto_points, read_carto_points
from .._simulation.pacing import Pacing
from .read import CARRIED, ColumnMeanings, FeatureTable, TableLike, read_table
from .rows import Row
from .vocabulary import ACTIVATION, AXES

_SAME_PLACE = 6  # decimals of a mm
_SAME_RATE = 0.01
# Mapping systems write such times, of either sign, for a point that has none.
_MISSING_CODE, _LEAST_LARGE_CODE = 999, 9999
_MOST_CODES = 4  # more such values are times, on a clock that has run for long


@dataclass(frozen=True)
class Site:
    """Where features were recorded, in mm."""

    name: str
    x: float
    y: float
    features: Mapping[str, float]
    sigmas: Mapping[str, float]
    z: float = 0.0

    @property
    def position(self) -> tuple[float, float, float]:
        return self.x, self.y, self.z


@dataclass(frozen=True)
class ActivationMap:
    """The `times` in ms at which a wave reached the `points`, in mm. A lone map has no name."""

    name: str
    points: Array
    times: Array
    cycle_length: float | None
    notes: tuple[str, ...]


def read_sites(
    source: TableLike,
    cycle_length: float | None,
    columns: ColumnMeanings | None = None,
    *,
    axes: str = "xy",
) -> tuple[list[Site], Pacing, list[str]]:
    """Return the sites, their pacing, and notes on how the table was read.

    One bad row refuses the table, since a map would hide the gap.
    """
    table = read_table(source, columns=columns, cycle_length=cycle_length, axes=axes)
    _check_axes(table, axes, "table of sites")
    for row in table.rows:
        if row.problem:
            raise InputError(f"Cannot use the site {row.id!r}. {row.problem}")
    if any(row.interval is not None for row in table.rows):
        raise InputError("Sites take no premature beats. Keep the rows of steady pacing.")
    pacing = _common_pacing(table.rows, cycle_length)
    sites: dict[tuple[float, ...], Site] = {}
    conditions: dict[str, str] = {}
    for row in table.rows:
        try:
            x, y, z = _position(row, axes)
            features = check_features(row.features, pacing.period, tissue=True)
            place = tuple(round(value, _SAME_PLACE) for value in (x, y, z)[: len(axes)])
            if (earlier := conditions.get(row.subject)) is not None:
                choice = f", or keep one of the conditions {earlier!r} and {row.condition!r}"
                remedy = f"Give each its own{choice if row.condition != earlier else ''}."
                raise InputError(f"Another site has that id. {remedy}")
            if place in sites:
                other = sites[place].name
                raise InputError(f"It lies on the site {other!r}. Keep one, or average them.")
        except InputError as error:
            raise InputError(f"Cannot use the site {row.id!r}. {error}") from error
        sites[place] = Site(row.id, x, y, features, row.sigmas, z)
        conditions[row.subject] = row.condition
    notes = [note.replace(CARRIED, "Not used") for note in table.notes]
    notes += dict.fromkeys(note for row in table.rows for note in row.notes)
    return list(sites.values()), pacing, notes


def read_maps(source: TableLike, columns: ColumnMeanings | None = None) -> list[ActivationMap]:
    """Return a map for each condition, rate and beat of a table of x, y, z and LAT.

    Points without a time are left out, with a note. Any other bad row refuses the table.
    """
    if isinstance(source, str | os.PathLike) and is_carto_points(source):
        source = read_carto_points(source)
    table = read_table(source, columns=columns, axes="xyz", of_map=True)
    _check_axes(table, "xyz", "map")
    maps = defaultdict(list)
    for row in table.rows:
        if row.problem:
            raise InputError(f"Cannot use the map's row {row.line}. {row.problem}")
        maps[row.condition.casefold(), row.cycle_length, row.interval].append(row)
    notes = [note.replace(CARRIED, "Not used") for note in table.notes]
    has_rates = len({key[1:] for key in maps}) > 1
    return [_map(rows, notes, has_rates=has_rates) for rows in maps.values()]


def _map(rows: Sequence[Row], notes: Sequence[str], *, has_rates: bool) -> ActivationMap:
    first = rows[0]
    timing = zip(("S1", "S2"), (first.cycle_length, first.interval), strict=True)
    name = " ".join(
        [first.condition, *(f"{a} {b:g}" for a, b in timing if b and has_rates)]
    ).strip()
    times = np.array([row.features.get(ACTIVATION, np.nan) for row in rows])
    is_code = (np.abs(times) >= _LEAST_LARGE_CODE) | (np.abs(times) == _MISSING_CODE)
    is_late_clock = len(np.unique(times[is_code])) > _MOST_CODES
    is_timed = np.isfinite(times) & (is_late_clock | ~is_code)
    if not is_timed.any():
        raise InputError(f"No point of the map {name!r} has a time.".replace(" ''", ""))
    if missing := np.count_nonzero(~is_timed):
        note = (
            f"{missing} of {len(rows)} points have a blank or a code for a time, and are left out."
        )
        notes = [*notes, note]
    points = []
    for row in (row for row, kept in zip(rows, is_timed, strict=True) if kept):
        try:
            points.append(_position(row, "xyz"))
        except InputError as error:
            raise InputError(f"Cannot use the map's row {row.line}. {error}") from error
    return ActivationMap(name, np.array(points), times[is_timed], first.cycle_length, tuple(notes))


def _check_axes(table: FeatureTable, axes: str, kind: str) -> None:
    for axis in axes:
        if not any(reading.startswith(f"{axis} in ") for _, reading in table.readings):
            why = " ".join(note for note in table.notes if "is not used, because" in note)
            raise InputError(
                f"The {kind} needs a column headed {axis!r}, with each position in mm, or give "
                f'--column "HEADING={axis} (mm)" (in Python, columns=). {why}'.strip()
            )


def _position(row: Row, axes: str) -> list[float]:
    position = dict(zip(AXES, row.position, strict=False))
    for axis in axes:
        if position.get(axis) is None:
            raise InputError(f"Its {axis} must be a finite number, but is blank.")
    return [position.get(axis) or 0.0 for axis in AXES]


def _common_pacing(rows: Sequence[Row], cycle_length: float | None) -> Pacing:
    stated = [row.cycle_length for row in rows if row.cycle_length]
    periods = [Pacing(period).period for period in (cycle_length, *stated) if period is not None]
    if not periods:
        raise InputError(
            "The table does not say how the sites were paced. Give the cycle length in ms, with "
            "--cycle-length (in Python, cycle_length=) or in a column."
        )
    if max(periods) > (1 + _SAME_RATE) * min(periods):
        raise InputError(
            f"Sites need one cycle length, but {min(periods):g} and {max(periods):g} ms are "
            "given. Use the recordings from one rate."
        )
    return Pacing(periods[0])
