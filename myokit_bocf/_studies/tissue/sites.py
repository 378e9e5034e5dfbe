"""Recording sites: read their table, fit them alike, and blend their models across a sheet."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._calibration.fit import fit
from ..._calibration.pose import pose
from ..._calibration.result import Result
from ..._errors import InputError, finite
from ..._features import Array, check_features
from ..._recordings.decoding import parse_number
from ..._recordings.table import Row, Table, TableLike, read_table
from ..._reporting.text import listed, progress_bar
from ..._simulation.pacing import Pacing

_MM_PER_UNIT = {"": 1.0, "mm": 1.0, "cm": 10.0, "um": 0.001, "m": 1000.0}
_COORDINATE = re.compile(r"(?:pos(?:ition)?[ _]?)?([xy])(?:[ _(\[/]+(mm|cm|um|m)[)\]]?)?")

# A site has a say up to this many times the distance to the nearest one. On a square lattice that
# leaves the line between two neighbors to those two alone.
_REACH = 2.25


@dataclass(frozen=True)
class Site:
    """Where features were recorded, in mm."""

    name: str
    x: float
    y: float
    features: Mapping[str, float]
    sigmas: Mapping[str, float]


def read_sites(source: TableLike, cycle_length: float | None) -> tuple[list[Site], Pacing]:
    """Read a table of sites. One bad row refuses it, since a map would hide the gap."""
    table = read_table(source)
    columns = [_coordinate_column(table, axis) for axis in "xy"]
    pacing = _common_pacing(table.rows, cycle_length)
    sites: list[Site] = []
    for row in table.rows:
        try:
            sites.append(_site(row, columns, pacing, sites))
        except InputError as error:
            raise InputError(f"Cannot use the site {row.id!r}. {error}") from error
    return sites, pacing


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


def calibrate_sites(sites: Sequence[Site], pacing: Pacing, progress: bool) -> dict[str, Result]:
    """Fit each site, starting from and pulled towards the fit of the sites' mean features.

    Many parameter sets match a few features, and the mean of two unrelated ones matches neither.
    These differ only as far as the sites' data do, so the sets between them make sense too.
    """
    protocol = pacing.protocol()
    shared = [name for name in sites[0].features if all(name in s.features for s in sites)]
    if not shared:
        raise InputError("The sites have no feature in common. Give one, such as APD90, for all.")
    mean = {name: float(np.mean([site.features[name] for site in sites])) for name in shared}
    common = fit(pose(protocol, mean)).params.valuesdict()
    results = {}
    with progress_bar(len(sites), "Sites", show=progress) as bar:
        for site in sites:
            problem = pose(protocol, site.features, sigma=site.sigmas, reference=common)
            results[site.name] = fit(problem, start=common)
            bar.update()
    if silent := [repr(name) for name, r in results.items() if np.isnan(r.features["APD90"])]:
        raise InputError(
            f"No model with a regular beat was found for {listed(silent)}. Check those features "
            "and the cycle length."
        )
    return results


@dataclass(frozen=True)
class Blend:
    """Interpolation from the sites at `positions` to the grid with the axes `x` and `y`.

    The weights are Franke and Little's, with a radius that follows the nearest site. They are never
    negative, so nothing overshoots, and a site has its surroundings to itself.
    """

    positions: Sequence[tuple[float, float]]
    x: Array
    y: Array

    def linear(self, rows: Sequence[Sequence[float]] | Array) -> Array:
        """Return a row of values for each y and x, from a row for each site."""
        radius = _REACH * functools.reduce(np.minimum, self._distances())
        total, weights = np.zeros((*radius.shape, len(rows[0]))), np.zeros(radius.shape)
        for distance, row in zip(self._distances(), rows, strict=True):
            weight = np.maximum(radius / distance - 1, 0) ** 2
            total += weight[..., None] * row
            weights += weight
        return total / weights[..., None]

    def parameters(self, sets: Sequence[Mapping[str, float]]) -> dict[str, Array]:
        """Return a map of each parameter that varies. Positive ones blend by their logarithms."""
        names = [name for name in sets[0] if len({values[name] for values in sets}) > 1]
        rows = np.array([[values[name] for name in names] for values in sets], dtype=float)
        logarithmic = np.all(rows > 0, axis=0)
        blended = self.linear(np.log(rows, out=rows, where=logarithmic))
        np.exp(blended, out=blended, where=logarithmic)
        return {name: blended[..., i] for i, name in enumerate(names)}

    def _distances(self) -> Iterator[Array]:
        return (np.hypot(self.x - x, self.y[:, None] - y) + 1e-9 for x, y in self.positions)
