"""Conduction across a sheet: of one model, or blended between calibrated sites."""

import contextlib
import math
from typing import Any, Literal, TypeGuard

import numpy as np

from .._calibration.evidence import Quantity, bases
from .._errors import InputError, finite
from .._experiments.cable import protocols
from .._experiments.cable.grid import (
    Grid,
    Medium,
    check_diffusion,
    check_steps,
    on_stable_grid,
)
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.strand import converged_strand, usual_strand
from .._features import Array
from .._models import DIFFUSION, ModelLike
from .._models.loader import is_model
from .._models.shipped import DEFAULT_MODEL
from .._reporting.progress import progress_bar
from .._tables.places import read_sites
from .._tables.read import ColumnMeanings, TableLike
from .blend import Blend, parameter_maps
from .coupling import MOST_COMPENSATION, Coupling, refuse_two_diffusions
from .geometry import check_origin, extent_around, first_electrode, second_electrode
from .maps import SheetMaps, reached_by_s2, reentry_period
from .plane import Plane, require_opencl
from .recorder import Recorder
from .sheet_grid import SHORTEST_BEAT, check_least_work, check_size, sheet_grid
from .sheet_result import Sheet
from .site_fits import calibrate_sites

# At the usual diffusion coefficient, a pulse that starts no wave is felt no further away than this.
_PASSIVE = 1.5  # mm
_SETTLING = 60.0  # ms
_LONGEST_DURATION = 20_000.0  # ms

_FIRST_BEAT = {"activation": [Quantity.CONDUCTION], "APD90": [Quantity.DURATION]}
_REENTRY = {
    "reentry": [Quantity.RECOVERY],
    "wavelength": [Quantity.CONDUCTION, Quantity.REFRACTORINESS],
}


def sheet(
    source: TableLike | ModelLike = None,
    *,
    cycle_length: float | None = None,
    columns: ColumnMeanings | None = None,
    diffusion: float | None = None,
    size: float | tuple[float, float] | None = None,
    origin: tuple[float, float] | None = None,
    s2: float | Literal["auto"] | None = None,
    duration: float | None = None,
    dx: float | None = None,
    dt: float | None = None,
    progress: bool = True,
) -> Sheet:
    """Send a beat across a sheet, and map its activation and duration. This needs OpenCL.

    Parameters
    ----------
    source
        A table of sites: a file, a data frame or a list of dictionaries, with features and the
        columns ``x`` and ``y`` in mm. Each site is calibrated, and the parameters are interpolated
        between them. A site may have an ERP and a CV.
        Or, for a uniform sheet, any model that `cable` takes.
    cycle_length
        In ms: that at which the sites were recorded, unless the table has it. Every cell starts
        in its steady state for this pacing.
    columns
        What the table's headings mean, as for `calibrate_cohort`. ``"x"`` and ``"y"`` count too.
    diffusion
        The diffusion coefficient in mm2/ms. By default the one that was fitted to the model's
        or each site's CV, and else 0.1171.
    size
        The side, or the width and height, in mm. The sheet is centered on the sites and by default
        reaches 5 mm beyond them. A uniform one starts at (0, 0), and is 20 mm wide by default.
    origin
        The x and y of a small electrode. By default the whole left edge is stimulated.
    s2
        When to stimulate the lower left of the sheet as well, in ms after the first stimulus.
        ``"auto"`` is when the center has just repolarized, which can start a spiral wave.
    duration
        For how many ms to go on after S2. By default, three times the longest APD90. The
        simulation ends sooner if the sheet comes to rest.
    dx, dt
        The steps in mm and ms. The default grid is the coarsest that resolves the upstroke, and
        its waves are 10 to 15 % too slow: the result says by how much. With a fitted CV, the
        coupling is raised to make up for that, unless you give a step.
    progress
        Whether work that takes over two seconds shows on standard error.

    Returns
    -------
    Sheet

    Raises
    ------
    InputError
        If a site cannot be used, `dt` is unstable, or the work is above the limit.
    SetupError
        If OpenCL is missing.
    """
    diffusion = None if diffusion is None else check_diffusion(diffusion)
    dx, dt = check_steps(dx, dt)
    _check_s2(s2, duration)
    if columns and not _is_table(source):
        raise InputError("--column (in Python, columns=) applies only to a table of sites.")
    sites, pacing, notes = (
        read_sites(source, cycle_length, columns) if _is_table(source) else ([], None, [])
    )
    refuse_two_diffusions(sites, diffusion)
    extent = extent_around(sites, size)
    origin = None if origin is None else check_origin(origin, extent)
    require_opencl()
    check_least_work(extent, check_diffusion(diffusion), dx, dt, float(duration or 0))

    results = calibrate_sites(sites, pacing, progress) if pacing else {}
    membranes = [Membrane(r) for r in results.values()] or [Membrane(source, cycle_length)]
    steepest = min(membranes, key=lambda membrane: membrane.rise_time)
    coupling = Coupling.of(membranes, diffusion)
    compensates = coupling.is_fitted and dx is None and dt is None
    weakest, strongest = coupling.range
    medium = Medium(coupling.mean, steepest.rise_time, dimensions=2)
    grid = sheet_grid(
        medium, weakest, strongest * (MOST_COMPENSATION if compensates else 1), dx, dt
    )
    check_size(grid, extent, SHORTEST_BEAT)
    x, y = extent.centers(grid.dx)
    blend = Blend([(site.x, site.y) for site in sites] or [(0, 0)], x, y)
    fields = parameter_maps(blend, membranes)
    varying = {**fields, DIFFUSION: coupling.field(blend)} if weakest < strongest else fields

    longest = max(np.nan_to_num(m.features["APD90"], nan=m.pacing.period) for m in membranes)
    # Unlike cells spend the end of their diastole coupled, to even out their resting potentials.
    settling = min(_SETTLING, max(steepest.pacing.period - 1.3 * longest, 0)) if fields else 0
    state = blend.linear([m.state_before(settling) if settling else m.state for m in membranes])
    first, second = first_electrode(extent, origin, medium), second_electrode(extent)
    after = 0.0 if s2 is None else float(duration or 3 * longest)
    crossed = extent.size[0] if origin is None else math.hypot(*extent.size)
    simulated = max(crossed / medium.speed + longest, 0 if s2 == "auto" else s2 or 0) + after

    def run(grid: Grid) -> Sheet:
        check_size(grid, extent, simulated)
        on_grid = coupling.compensated(grid) if compensates else coupling
        velocity = usual_strand(steepest, on_grid.at(steepest), grid).first_velocity()
        converged = usual_strand(steepest, coupling.at(steepest)).first_velocity()
        plane = Plane(membranes[0], fields, on_grid.field(blend), grid, x, y)
        with progress_bar(0, "Simulated ms", show=progress) as bar:
            recorder = Recorder(plane, state, first, settling, bar)
            slowest = velocity * math.sqrt(weakest / coupling.at(steepest))
            activation, apd90 = recorder.first_beat(np.nan_to_num(crossed / slowest) + longest)
            at = None if s2 is None else _time_s2(s2, activation + apd90)
            if at is not None:
                recorder.branch(second, at, at + after)
            across, down = plane.pixels
            maps = SheetMaps(x[across], y[down], activation, apd90, *recorder.frames(), at)

        period = reentry_period(maps, steepest.pacing.duration)
        near = second.grown(_PASSIVE * medium.scale).holds(maps.x, maps.y[:, None])
        failed = s2 is not None and math.isnan(period)
        figures = _FIRST_BEAT | (_REENTRY if s2 is not None else {})
        return Sheet(
            **vars(maps),
            sites=results,
            parameters={name: field[np.ix_(down, across)] for name, field in varying.items()},
            s2_conducts=s2 is not None and bool(reached_by_s2(maps)[~near].any()),
            reentry_period=period,
            diffusion=coupling.mean,
            cycle_length=steepest.pacing.period,
            dx=grid.dx,
            dt=grid.dt,
            _label=f"{DEFAULT_MODEL}, fitted to each site" if sites else steepest.name,
            _sites=sites,
            _assumed=(*coupling.notes(sites), *notes, *steepest.notes),
            _bases=[bases(m.cell, m.pacing.period, figures, diffusion) for m in membranes],
            _compensation=on_grid.mean / coupling.mean,
            _velocities=(velocity, converged),
            _width=min(extent.size),
            _wavelength=_shortest_wavelength(coupling) if failed else math.nan,
        )

    return on_stable_grid(run, grid, keep_dt=dt is not None)


def _is_table(source: Any) -> TypeGuard[TableLike]:
    return not is_model(source)


def _check_s2(s2: Any, duration: float | None) -> None:
    if s2 is None and duration is not None:
        raise InputError("The duration is the time after S2, so give s2 too, or leave it out.")
    if isinstance(s2, str) and s2 != "auto":
        raise InputError(f"s2 must be a time in ms or 'auto', not {s2!r}.")
    for what, time in (("S2", None if isinstance(s2, str) else s2), ("The duration", duration)):
        if time is not None and not 10 <= finite(what, time) <= _LONGEST_DURATION:
            raise InputError(f"{what} is {time} ms, outside 10 to {_LONGEST_DURATION:,.0f} ms.")


def _shortest_wavelength(coupling: Coupling) -> float:
    """Return the wavelength that `cable` gives for the site with the shortest beat."""
    briefest = min(coupling.membranes, key=lambda membrane: membrane.features["APD90"])
    with contextlib.suppress(InputError):  # a cable that fails must not cost the finished sheet
        strand, first, _ = converged_strand(briefest, coupling.at(briefest))
        _, beat = protocols.pace(strand, first)
        if not math.isnan(beat.velocity):
            return beat.velocity * protocols.restitution(strand, beat)[0]
    return math.nan


def _time_s2(s2: float | str, recovery: Array) -> float:
    time = recovery[recovery.shape[0] // 2, recovery.shape[1] // 2] if s2 == "auto" else float(s2)
    if math.isnan(time):
        raise InputError(
            "The first wave did not pass the center of the sheet, so S2 cannot be timed by it. "
            "Check that the model conducts in a cable."
        )
    return round(float(time), 1)
