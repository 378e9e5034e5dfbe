"""How each site fared in a sheet, as a report's table and as CSV."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from .._calibration.result import Result
from .._features import TISSUE, decimals, unit
from .._reporting.document import Table
from .._reporting.text import fixed
from .._tables.places import Site


@dataclass(frozen=True)
class SiteInSheet:
    """A site, its fit, and the values of the sheet's maps there."""

    site: Site
    result: Result
    activation: float
    apd90: float
    parameters: Mapping[str, float]

    @property
    def own_apd90(self) -> float:
        return self.site.features.get("APD90", self.result.features["APD90"])

    @property
    def change(self) -> float:
        """From its own APD90 to that in the sheet, in percent."""
        return 100 * (self.apd90 / self.own_apd90 - 1)

    @property
    def measures(self) -> tuple[float, ...]:
        return self.site.x, self.site.y, self.activation, self.own_apd90, self.apd90

    def fitted(self, name: str) -> float:
        return self.result.features[name] if name in self.site.features else math.nan


def csv_rows(sites: Sequence[SiteInSheet]) -> Iterator[list[object]]:
    header = ["id", "status", "x", "y", "activation", "APD90_site", "APD90_sheet"]
    of_tissue = _of_tissue(sites)
    yield [*header, *(sites[0].parameters if sites else ()), *of_tissue]
    for s in sites:
        status = "ok" if s.result.success else "missed"
        yield [s.site.name, status, *s.measures, *s.parameters.values(), *map(s.fitted, of_tissue)]


def table(sites: Sequence[SiteInSheet]) -> Table:
    of_tissue = _of_tissue(sites)
    header = ["Site", "x (mm)", "y (mm)", "Activation (ms)"]
    header += ["Own APD90 (ms)", "In the sheet", "Change (%)"]
    header += [f"Fitted {name} ({unit(name)})" for name in of_tissue]
    rows = [
        [
            s.site.name,
            *map(fixed, s.measures),
            fixed(s.change, signed=True),
            *(fixed(s.fitted(name), decimals(name)) for name in of_tissue),
        ]
        for s in sites
    ]
    return Table(header, rows)


def _of_tissue(sites: Sequence[SiteInSheet]) -> list[str]:
    return [name for name in TISSUE if any(name in s.site.features for s in sites)]
