"""The table of a sheet's recording sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._errors import InputError
from .._features import check_features
from .._simulation.pacing import Pacing
from .read import CARRIED, ColumnMeanings, TableLike, read_table
from .rows import Row

_SAME_PLACE = 6  # decimals of a mm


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


def read_sites(
    source: TableLike, cycle_length: float | None, columns: ColumnMeanings | None = None
) -> tuple[list[Site], Pacing, list[str]]:
    """Return the sites, their pacing, and notes on how the table was read.

    One bad row refuses the table, since a map would hide the gap.
    """
    table = read_table(source, columns=columns, cycle_length=cycle_length, positions=True)
    for row in table.rows:
        if row.problem:
            raise InputError(f"Cannot use the site {row.id!r}. {row.problem}")
    pacing = _common_pacing(table.rows, cycle_length)
    sites: dict[tuple[float, float], Site] = {}
    conditions: dict[str, str] = {}
    for row in table.rows:
        try:
            site = _site(row, pacing)
            place = round(site.x, _SAME_PLACE), round(site.y, _SAME_PLACE)
            if row.subject in conditions:
                raise _repeated(row, conditions[row.subject])
            if place in sites:
                raise InputError(
                    f"It lies on the site {sites[place].name!r}. Keep one, or average them."
                )
        except InputError as error:
            raise InputError(f"Cannot use the site {row.id!r}. {error}") from error
        sites[place], conditions[row.subject] = site, row.condition
    notes = [note.replace(CARRIED, "Not used") for note in table.notes]
    notes += dict.fromkeys(note for row in table.rows for note in row.notes)
    return list(sites.values()), pacing, notes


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


def _site(row: Row, pacing: Pacing) -> Site:
    x, y = row.position or (None, None)
    if x is None or y is None:
        raise InputError(f"Its {'x' if x is None else 'y'} must be a finite number, but is blank.")
    features = check_features(row.features, pacing.period, tissue=True)
    return Site(row.id, x, y, features, row.sigmas)


def _repeated(row: Row, earlier: str) -> InputError:
    remedy = "Give each its own."
    if row.condition != earlier:
        remedy = (
            f"Give each its own, or keep one of the conditions {earlier!r} and {row.condition!r}."
        )
    return InputError(f"Another site has that id. {remedy}")
