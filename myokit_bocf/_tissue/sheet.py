"""Conduction across a sheet: of one model, or blended between calibrated sites."""

import contextlib
import functools
import math
import sys
from collections.abc import Mapping
from typing import Any, Literal, TypeGuard

import numpy as np

from .._calibration.evidence import Quantity, bases
from .._errors import InputError, finite
from .._experiments.cable import protocols
from .._experiments.cable.grid import Grid, Medium, check_diffusion, check_steps, on_stable_grid
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.strand import converged_strand
from .._features import Array
from .._meshes.surface import Surface
from .._models import DIFFUSION, ModelLike
from .._models.changes import factors_in_words
from .._models.loader import is_model
from .._models.shipped import DEFAULT_MODEL
from .._monodomain import Blend, Cells, Simulation, Stimulus, Tissue, plane_velocity
from .._monodomain.reentry import Detector, remapped
from .._monodomain.simulation import announce_long_work
from .._monodomain.tissue import Indices, electrode_radius, grid_tissue
from .._monodomain.velocity import coupling_factors, longest_step, velocity_on_grid
from .._reporting.text import listed
from .._tables.places import read_sites
from .._tables.read import ColumnMeanings, TableLike
from . import geometry
from .coupling import Coupling, refuse_two_diffusions
from .sheet_grid import check_delay, check_least_work, check_size, sheet_grid
from .sheet_result import Sheet
from .site_fits import calibrate_sites, recovery_basis

# At the usual diffusion coefficient, a pulse that starts no wave is felt no further away than this.
_PASSIVE = 1.5  # mm
_SAME_WAVE = 6.0  # ms; a pixel that S2 makes fire less early than this was the first wave's
_MOST_PIXELS = 6400  # in a map or a frame
_LONGEST_DURATION = 20_000.0  # ms
_BEATS_AFTER_S2 = 8  # times APD90: a spiral settles in three turns, and is measured in three more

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
    scale: Mapping[str, float] | None = None,
    dx: float | None = None,
    dt: float | None = None,
    progress: bool = True,
) -> Sheet:
    """Send a beat across a sheet, and map its activation and duration.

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
        With ``s2="auto"``, the default is at least a wavelength, so that a spiral has room.
    origin
        The x and y of a small electrode. By default the whole left edge is stimulated.
    s2
        When to stimulate the lower left of the sheet as well, in ms after the first stimulus.
        ``"auto"`` is when the center has just repolarized, which can start a spiral wave.
    duration
        For how many ms to go on after S2. By default, eight times the longest APD90. The
        simulation ends sooner if the sheet comes to rest.
    scale
        Factors on the cells' constants, such as ``{"g_Na": 0.7}`` for a drug. The sites are fitted
        without them, and the diffusion stays as it is.
    dx, dt
        The steps in mm and ms. Any affordable grid slows a wave, so the coupling is raised until
        it has the velocity of a converged cable. Only if you give a step, and no CV was fitted,
        is the diffusion coefficient used as it is.
    progress
        Whether work that takes over two seconds shows on standard error.

    Returns
    -------
    Sheet

    Raises
    ------
    InputError
        If a site cannot be used, `dt` is unstable, `dx` is too coarse for a fitted CV, or
        the work is above the limit.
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
    extent = geometry.extent_around(sites, size)
    sizes_itself = size is None and isinstance(s2, str)
    if origin is not None and not sizes_itself:
        geometry.check_origin(origin, extent)
    check_least_work(extent, check_diffusion(diffusion), dx, dt, float(duration or 0))

    results = calibrate_sites(sites, pacing, progress) if pacing else {}
    fitted = [Membrane(r) for r in results.values()] or [Membrane(source, cycle_length)]
    membranes = Cells(fitted).scaled(scale).membranes
    steepest = min(membranes, key=lambda membrane: membrane.rise_time)
    coupling = Coupling.of(membranes, diffusion)
    wavelength = functools.cache(lambda: _shortest_wavelength(coupling))
    if sizes_itself and math.isfinite(wavelength()):
        extent = geometry.extent_around(sites, np.maximum(extent.size, math.ceil(wavelength())))
    origin = None if origin is None else geometry.check_origin(origin, extent)
    medium = Medium(coupling.mean, steepest.rise_time, dimensions=2)
    grid = sheet_grid(medium, *coupling.range, dx, dt)
    grid = Grid(grid.dx, dt or min(grid.dt, *map(longest_step, membranes)))
    longest = Cells(membranes).longest_beat
    after = 0.0 if s2 is None else float(duration or _BEATS_AFTER_S2 * longest)
    crossed = extent.size[0] if origin is None else math.hypot(*extent.size)
    simulated = max(crossed / medium.speed + longest, 0 if s2 == "auto" else s2 or 0) + after
    check_size(grid, extent, simulated)

    x, y = extent.centers(grid.dx)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    cells = Cells(membranes)
    if sites:
        blend = Blend.of(geometry.distances(sites, points))
        cells = Cells.blended(fitted, points, blend).scaled(scale)
    field = coupling.field(sites, points)
    speeds = np.exp(cells.by_node(np.log([plane_velocity(m, 1) for m in membranes])))
    conducts = bool(np.isfinite(speeds).all())
    compensates = conducts and (coupling.is_fitted or (dx is None and dt is None))
    velocity = np.sqrt(field) * (speeds if conducts else steepest.rise_time**-0.5)
    if compensates and dx is not None:
        check_delay(dx, velocity.min())

    stride = math.ceil(math.sqrt(len(points) / _MOST_PIXELS))
    across, down = (np.arange((n - 1) % stride // 2, n, stride) for n in (x.size, y.size))
    pixels = across + x.size * down[:, None]
    varying = {**cells.fields, DIFFUSION: field} if np.ptp(field) else cells.fields

    def run(grid: Grid) -> Sheet:
        check_size(grid, extent, simulated)
        raised = _raised(cells, velocity, grid) if compensates else field
        own = coupling.at(steepest)
        converged = plane_velocity(steepest, own)
        if compensates:
            own = _raised(Cells([steepest]), np.array([converged]), grid).item()
        here = velocity_on_grid(steepest, own, grid)
        tissue = grid_tissue(cells, raised.reshape(y.size, -1), velocity, grid.dx, grid.dt)

        at = np.hypot(*(points - (origin or (extent.left, extent.bottom))).T).argmin()
        reach = max(velocity[at] * electrode_radius(raised[at] / velocity[at] ** 2), grid.dx)
        s1 = Stimulus(geometry.first_electrode(extent, origin, reach).nodes(points))
        expected = crossed / np.fmin(velocity.min(), here) + longest
        announce_long_work(tissue, expected + (0 if s2 is None else simulated))
        beat = last = _start(tissue, pixels)
        beat.run(3 * expected, [s1], stop_at_rest=True, progress=progress)
        activation, apd90 = beat.activation[0, pixels], beat.apd90[0, pixels]

        time, s2_conducts = None if s2 is None else _time_s2(s2, activation + apd90), False
        stimuli, second, reentry = [s1], geometry.second_electrode(extent), None
        if time is not None:
            stimuli.append(Stimulus(second.nodes(points), time))
        if time is not None or math.isfinite(beat.reentry_period()):
            last, detector = _start(tissue, pixels), Detector(_surface(x, y), pixels.ravel())
            reentry = detector.watch(last, stimuli, after or beat.time, progress=progress)
            reentry = remapped(reentry, lambda values: values.reshape(pixels.shape))
        if time is not None:
            last.run(time + after, stop_at_rest=True)
            sooner = last.activation[0] < beat.activation[0] - _SAME_WAVE
            reached = (last.upstrokes > beat.upstrokes) | sooner
            reached[second.grown(_PASSIVE * medium.scale).nodes(points)] = False
            s2_conducts = bool(reached.any())

        times, frames = last.frames()
        failed = reentry is not None and not reentry.sustained
        figures = _FIRST_BEAT | (_REENTRY if s2 is not None else {})
        return Sheet(
            x=x[across],
            y=y[down],
            activation=activation,
            apd90=apd90,
            time=times,
            voltage=frames.reshape(-1, *pixels.shape),
            s2=time,
            sites=results,
            parameters={name: values[pixels] for name, values in varying.items()},
            s2_conducts=s2_conducts,
            reentry=reentry,
            diffusion=coupling.mean,
            cycle_length=steepest.pacing.period,
            dx=grid.dx,
            dt=grid.dt,
            _label=f"{DEFAULT_MODEL}, fitted to each site" if sites else steepest.name,
            _sites=sites,
            _assumed=(
                *geometry.flattening(sites),
                *coupling.notes(sites),
                *notes,
                *_changes(fitted[membranes.index(steepest)], scale),
            ),
            _bases=[bases(m.cell, m.pacing.period, figures, diffusion) for m in membranes],
            _is_scaled=bool(scale),
            _recovery=recovery_basis(membranes),
            _compensation=float(np.mean(raised / field)),
            _velocities=(here, converged),
            _width=min(extent.size),
            _wavelength=wavelength() if failed or sizes_itself else math.nan,
        )

    return on_stable_grid(run, grid, keep_dt=dt is not None)


def _raised(cells: Cells, velocity: Array, grid: Grid) -> Array:
    """Return the diffusion coefficient that gives each node its velocity on this grid."""
    nodes = np.arange(len(velocity))[:, None]
    return velocity**2 * coupling_factors(cells, grid.dt, grid.dx / velocity, nodes)


def _start(tissue: Tissue, pixels: Indices) -> Simulation:
    return Simulation(tissue, frames=sys.maxsize, shown=pixels.ravel())


def _surface(x: Array, y: Array) -> Surface:
    """Return the grid as triangles, in the plane z = 0."""
    nodes = np.arange(x.size * y.size).reshape(y.size, x.size)[:-1, :-1].reshape(-1, 1, 1)
    triangles = nodes + np.array([[0, 1, x.size + 1], [0, x.size + 1, x.size]])
    return Surface(np.stack(np.meshgrid(x, y, 0), axis=-1).reshape(-1, 3), triangles.reshape(-1, 3))


def _changes(membrane: Membrane, scale: Mapping[str, float] | None) -> list[str]:
    factors = listed(factors_in_words(scale or {}))
    return [*membrane.notes, *[f"The cells have {factors}."] * bool(factors)]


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
