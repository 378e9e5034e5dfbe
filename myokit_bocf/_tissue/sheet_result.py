"""What a sheet showed, and its report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._calibration.evidence import PRIOR, warnings_on
from .._calibration.result import Result
from .._features import Array, describe_durations
from .._files import PathLike, claim_folder, write_whole
from .._models import DIFFUSION
from .._monodomain.reentry import described, why_no_frequency
from .._reporting.document import Block, Bullets, Heading, Picture, Reported, Table, Verdict
from .._reporting.text import csv_text, listed
from .._tables.places import Site
from . import sheet_figures, site_table
from .sheet_figures import SheetMaps
from .site_fits import common_basis, describe_recovery
from .site_table import SiteInSheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUTS = (
    "maps.csv",
    "sites.csv",
    "basis.csv",
    "maps.png",
    "frames.png",
    "animation.gif",
    "report.html",
)

_APD_MET = 5.0  # percent
_FIGURES = {
    "activation": "Activation times",
    "APD90": "APD90",
    "reentry": "The response to S2, and any re-entry",
    "wavelength": "Wavelength",
}


@dataclass(frozen=True, repr=False, eq=False)
class Sheet(SheetMaps, Reported):
    """A beat across a sheet. Maps are indexed by y, then x, and hold a sample of its cells.

    Attributes
    ----------
    x, y
        Where the maps' columns and rows lie, in mm.
    activation, apd90
        Maps of the first beat, undisturbed by any S2, in ms. They are NaN where it did not arrive.
    time, voltage
        A map of the potential in mV for every 2 ms, S2 included.
    sites
        Each site's calibration, by its id. It is empty for a uniform sheet.
    parameters
        A map of each constant that differs between the sites, and of ``"diffusion"`` if that does.
    s2
        When the second stimulus came, in ms, or None.
    s2_conducts
        Whether it launched a wave, which left its electrode behind.
    reentry
        A `Reentry` with the measures and maps of what followed S2, or None without one.
        Its maps are indexed like the others.
    diffusion
        In mm2/ms. If the sites have their own, it is their geometric mean.
    cycle_length, dx, dt
        As simulated, in mm and ms.
    """

    sites: Mapping[str, Result]
    parameters: Mapping[str, Array]
    s2_conducts: bool
    diffusion: float
    cycle_length: float
    dx: float
    dt: float
    _label: str
    _sites: Sequence[Site]
    _assumed: Sequence[str]
    _bases: Sequence[Mapping[str, str]]  # for each site, or for the one model
    _is_scaled: bool
    _recovery: Mapping[str, str]
    _compensation: float  # the factor on the coupling that makes up for the grid
    _velocities: tuple[float, float]  # of a plane wave: on this grid, and on a converged one
    _width: float  # the shorter side, in mm
    _wavelength: float  # measured only to size the sheet, or if no re-entry lasted

    @property
    def conducts(self) -> bool:
        """Whether the first wave reached the whole sheet."""
        return bool(np.isfinite(self.activation).all())

    @property
    def reentry_period(self) -> float:
        """The period in ms of a wave that still circles at the end; NaN if none does."""
        return self.reentry.cycle_length if self.reentry and self.reentry.sustained else math.nan

    @property
    def basis(self) -> dict[str, str]:
        """Whether each finding was fitted, is predicted from other data, or comes from the prior.

        Its keys are ``"activation"`` and ``"APD90"``, and after an S2 also ``"reentry"`` and
        ``"wavelength"``. It is empty for a model that was not calibrated.
        """
        found = {name: common_basis([x[name] for x in self._bases]) for name in self._bases[0]}
        changed = ", before the model was changed" * self._is_scaled
        return {name: text if text == PRIOR else text + changed for name, text in found.items()}

    @property
    def notes(self) -> list[str]:
        """Sentences on anything that needs care."""
        notes = [
            f"The fit of the site {name!r} missed {listed(result.missed)}."
            for name, result in self.sites.items()
            if not result.success
        ]
        pulled = [s.site.name for s in self._placed if abs(s.change) > _APD_MET]
        if pulled and not self._is_scaled:
            notes.append(
                f"In the sheet, APD90 is more than {_APD_MET:g} % from the site's own at "
                f"{listed([repr(name) for name in pulled])}. Coupled cells pull each other's "
                "durations together over several millimeters."
            )
        here, converged = self._velocities
        if math.isfinite(converged) and not here > 0.8 * converged:
            notes.append("The grid is too coarse for this upstroke. Give a smaller dx.")
        return [*notes, *self._assumed]

    def plot(self) -> Figure:
        """Draw the activation and APD90 maps, and those of any re-entry."""
        return sheet_figures.maps(self, self._sites, pyplot=True)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the maps and sites as CSV, the figures, ``animation.gif`` and ``report.html``."""
        folder = claim_folder(folder, OUTPUTS, overwrite=overwrite)
        maps = {"activation": self.activation, "APD90": self.apd90}
        if self.reentry:
            maps |= {x: getattr(self.reentry, x) for x in ("dominant_frequency", "singularities")}
        columns = (*np.meshgrid(self.x, self.y), *maps.values())
        pixels = zip(*(column.ravel() for column in columns), strict=True)
        write_whole(folder / "maps.csv", csv_text([("x", "y", *maps), *pixels]))
        write_whole(folder / "sites.csv", csv_text(site_table.csv_rows(self._placed)))
        if self.basis:
            write_whole(folder / "basis.csv", csv_text(self._basis_rows()))
        else:  # an earlier run's would pass for this one's
            (folder / "basis.csv").unlink(missing_ok=True)
        write_whole(folder / "maps.png", self._maps.png)
        write_whole(folder / "frames.png", self._frames.png)
        write_whole(folder / "animation.gif", sheet_figures.animation(self))
        self._save_page(folder / "report.html", f"Conduction in a sheet of {self._label}")
        return folder

    def __repr__(self) -> str:
        content = f"{len(self.sites)} sites" if self.sites else "uniform"
        return f"<Sheet: {content}; {'conducts' if self.conducts else 'blocked'}>"

    @property
    def _placed(self) -> list[SiteInSheet]:
        placed = []
        for site in self._sites:
            at = np.abs(self.y - site.y).argmin(), np.abs(self.x - site.x).argmin()
            parameters = {name: float(values[at]) for name, values in self.parameters.items()}
            activation, apd90 = float(self.activation[at]), float(self.apd90[at])
            placed.append(SiteInSheet(site, self.sites[site.name], activation, apd90, parameters))
        return placed

    def _basis_rows(self) -> Iterator[list[object]]:
        yield ["id", *self.basis]
        for name, basis in zip(self.sites or ["model"], self._bases, strict=True):
            yield [name, *basis.values()]

    @cached_property
    def _maps(self) -> Picture:
        also = ", and of the re-entry" * bool(self.reentry and self.reentry.started)
        caption = f"Maps of the first beat{also}."
        if self.reentry and also:
            caption = f"{caption} {why_no_frequency(self.reentry)}".strip()
        return Picture(partial(sheet_figures.maps, self, self._sites), caption)

    @cached_property
    def _frames(self) -> Picture:
        return Picture(partial(sheet_figures.frames, self), "The potential at eight moments.")

    def _blocks(self) -> list[Block]:
        fitted = all(result.success for result in self.sites.values())
        blocks: list[Block] = [
            Verdict(self._verdict(), self.conducts and fitted),
            Bullets(self.notes),
            *self._basis_table(),
            self._maps,
            Heading("The wave over time"),
            self._frames,
        ]
        if self._sites:
            blocks += [Heading("Sites"), site_table.table(self._placed), describe_durations(None)]
        return [*blocks, Heading("Method"), self._method()]

    def _basis_table(self) -> list[Block]:
        shown = self.basis
        if math.isnan(self._wavelength):
            shown.pop("wavelength", None)
        rows = [[_FIGURES[name], text] for name, text in shown.items()]
        return [Table(["Finding", "Basis"], rows), *warnings_on(shown.values())] if rows else []

    def _verdict(self) -> str:
        durations = self.apd90[np.isfinite(self.apd90)]
        if not self.conducts:
            reached = math.floor(100 * np.isfinite(self.activation).mean())
            text = f"The wave is blocked: it reaches only {reached} % of the sheet."
        else:
            text = f"The wave covers the sheet in {self.activation.max():.1f} ms."
            if durations.size:
                text += f" APD90 runs from {durations.min():.0f} to {durations.max():.0f} ms."
        return " ".join([text, *self._reentry()]) if self.reentry else text

    def _reentry(self) -> Iterator[str]:
        """Yield what is known of re-entry. An S2 that had no chance says nothing of the tissue."""
        start = "Without an S2" if self.s2 is None else f"After S2 at {self.s2:g} ms"
        end = f"{self.time[-1]:.0f} ms"
        if self.reentry and self.reentry.started:
            fate = f"ends {self.reentry.lasted:.0f} ms later"
            if self.reentry.sustained:
                fate = f"still circles at {end}"
            yield f"{start}, a wave re-enters, and {fate}. It is {described(self.reentry, 2)}."
        elif self.s2_conducts:
            yield f"{start}, a second wave spreads, but none is seen to re-enter by {end}."
        elif self.s2 is not None:
            yield f"S2 at {self.s2:g} ms launched no wave, so re-entry was not tested."
            if self.conducts:
                yield "Give a later S2, when the tissue around its electrode has recovered."
        if math.isfinite(self._wavelength):
            share = self._width / self._wavelength
            whose = " of the site with the shortest beat" if self.sites else ""
            yield (
                f"The sheet is {self._width:.3g} mm across, which is {share:.2g} times the "
                f"wavelength{whose} ({self._wavelength:.0f} mm)."
            )
            if share < 1:
                yield "A spiral needs about one wavelength: give a larger size."
        yield describe_recovery(self._recovery)

    def _method(self) -> str:
        field = self.parameters.get(DIFFUSION, np.array(self.diffusion))
        diffusion = " to ".join(dict.fromkeys(f"{x:.4g}" for x in (field.min(), field.max())))
        text = (
            f"Simulated with D = {diffusion} mm2/ms, "
            f"dx = {self.dx:.3g} mm and dt = {self.dt:.3g} ms, from each cell's steady state at a "
            f"cycle length of {self.cycle_length:.4g} ms."
        )
        if self._compensation != 1:
            text += (
                " These steps slow a wave, so to keep its velocity the coupling was raised "
                f"by {100 * (self._compensation - 1):.0f} %."
            )
        here, converged = self._velocities
        if math.isfinite(here * converged):
            where = " of the site with the steepest upstroke" if self.sites else ""
            text += (
                f" With these steps a plane wave{where} travels at {here:.3f} m/s, and with "
                f"converged ones at {converged:.3f} m/s."
            )
        return text
