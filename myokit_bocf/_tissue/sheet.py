"""Conduction across a sheet: of one model, or blended between calibrated sites."""

import math
from typing import Any, Literal, TypeGuard

import numpy as np

from .._errors import InputError, finite, positive
from .._experiments.cable.grid import Grid, Medium, check_diffusion, on_stable_grid, two_digits
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.strand import Strand
from .._features import Array
from .._models import ModelLike
from .._models.sources import is_model
from .._recordings.tables.read import ColumnMeanings, TableLike
from .blend import Blend, parameter_maps
from .cable import converged_strand
from .geometry import Rectangle, check_origin, extent_around, first_electrode, second_electrode
from .maps import reentry_period
from .plane import Plane, Stimulus, require_opencl
from .recorder import Recording
from .sheet_result import Sheet
from .site_fits import calibrate_sites
from .sites import read_sites

_MOST_CELLS = 4_000_000
_SETTLING = 60.0  # ms
_LONGEST_DURATION = 20_000.0  # ms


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
    progress: bool = False,
) -> Sheet:
    """Send a beat across a sheet, and map its activation and duration. This needs OpenCL.

    Parameters
    ----------
    source
        A table of sites: a file, a data frame or a list of dictionaries, with features and the
        columns ``x`` and ``y`` in mm. Each site is calibrated, and the parameters are interpolated
        between them. Or, for a uniform sheet, any model that `cable` takes.
    cycle_length
        In ms: that at which the sites were recorded, unless the table has it. Every cell starts
        in its steady state for this pacing.
    columns
        What the table's headings mean, as for `calibrate_cohort`. ``"x"`` and ``"y"`` count too.
    diffusion
        The diffusion coefficient in mm2/ms, by default 0.1171.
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
        its waves are 10 to 15 % too slow: the result says by how much.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Sheet

    Raises
    ------
    InputError
        If a site cannot be used, or `dt` is unstable.
    SetupError
        If OpenCL is missing.
    """
    diffusion = check_diffusion(diffusion)
    dx, dt = (None if v is None else positive(name, v) for name, v in (("dx", dx), ("dt", dt)))
    _check_s2(s2, duration)
    if columns and not _is_table(source):
        raise InputError("--column (in Python, columns=) applies only to a table of sites.")
    sites, pacing, notes = (
        read_sites(source, cycle_length, columns) if _is_table(source) else ([], None, [])
    )
    extent = extent_around(sites, size)
    origin = None if origin is None else check_origin(origin, extent)
    require_opencl()

    results = calibrate_sites(sites, pacing, progress) if pacing else {}
    membranes = [Membrane.of(r) for r in results.values()] or [Membrane.of(source, cycle_length)]
    steepest = min(membranes, key=lambda membrane: membrane.rise_time)
    medium = Medium(diffusion, steepest.rise_time, dimensions=2)
    grid = _grid(medium, extent, dx, dt)
    x, y = extent.centers(grid.dx)
    blend = Blend([(site.x, site.y) for site in sites] or [(0, 0)], x, y)
    fields = parameter_maps(blend, membranes)

    longest = max(np.nan_to_num(m.features["APD90"], nan=m.pacing.period) for m in membranes)
    # Unlike cells spend the end of their diastole coupled, to even out their resting potentials.
    settling = min(_SETTLING, max(steepest.pacing.period - 1.3 * longest, 0)) if fields else 0
    state = blend.linear([m.state_before(settling) if settling else m.state for m in membranes])
    first = Stimulus(0, first_electrode(extent, origin, medium))

    def run(grid: Grid) -> Sheet:
        velocity, converged = _plane_velocities(steepest, diffusion, grid)
        transit = np.nan_to_num(np.hypot(np.ptp(x), 0 if origin is None else np.ptp(y)) / velocity)
        plane = Plane(membranes[0], fields, diffusion, grid, x, y)
        across, down = plane.pixels
        with Recording(plane, state, first, progress=progress) as recording:
            if settling:
                recording.settle(settling)
            activation, apd90 = recording.first_beat(expected=transit + longest)
            at = None if s2 is None else _time_s2(s2, activation + apd90)
            if at is not None:
                second = Stimulus(at, second_electrode(extent))
                recording.branch(second, at + float(duration or 3 * longest))

        time, voltage = recording.frames()
        return Sheet(
            x=x[across],
            y=y[down],
            activation=activation,
            apd90=apd90,
            time=time,
            voltage=voltage,
            sites=results,
            parameters={name: field[np.ix_(down, across)] for name, field in fields.items()},
            s2=at,
            reentry_period=reentry_period(time, voltage, (at or 0) + steepest.pacing.duration),
            diffusion=diffusion,
            cycle_length=steepest.pacing.period,
            dx=grid.dx,
            dt=grid.dt,
            _sites=sites,
            _assumed=(*notes, *steepest.notes),
            _velocities=(velocity, converged),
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


def _grid(medium: Medium, extent: Rectangle, dx: float | None, dt: float | None) -> Grid:
    dx = two_digits(min(medium.front_width, 0.25 * medium.scale)) if dx is None else dx
    # The space step causes most of the error, so a time step well below the limit gains little.
    grid = medium.grid(dx, dt or two_digits(0.8 * medium.longest_step(dx)))
    nx, ny = (extent.right - extent.left) / grid.dx, (extent.top - extent.bottom) / grid.dx
    if min(nx, ny) < 3 or nx * ny > _MOST_CELLS:
        raise InputError(
            f"With dx = {grid.dx:g} mm, the sheet ({extent}) has {nx:.0f} by {ny:.0f} cells. It "
            f"needs 3 a side, and at most {_MOST_CELLS:,} in all. Are all lengths in mm?"
        )
    return grid


def _plane_velocities(membrane: Membrane, diffusion: float, grid: Grid) -> tuple[float, float]:
    """Return the velocity of a plane wave on this grid, and on a converged one."""
    medium = Medium(diffusion, membrane.rise_time)
    fine = converged_strand(membrane, medium)
    return Strand(membrane, medium, fine.length, grid).first_velocity(), fine.first_velocity()


def _time_s2(s2: float | str, recovery: Array) -> float:
    time = recovery[recovery.shape[0] // 2, recovery.shape[1] // 2] if s2 == "auto" else float(s2)
    if math.isnan(time):
        raise InputError(
            "The first wave did not pass the center of the sheet, so S2 cannot be timed by it. "
            "Check that the model conducts in a cable."
        )
    return round(float(time), 1)
