"""Conduction along a cable of one model."""

import math
from dataclasses import replace

from .._errors import InputError, positive
from .._experiments.cable import protocols
from .._experiments.cable.grid import DivergedError, Grid, Medium, check_diffusion, on_stable_grid
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.protocols import Beat, Conduction
from .._experiments.cable.strand import Strand, Wave
from .._models import ModelLike
from .cable_result import Cable

_LENGTH = 20.0  # mm, at the usual diffusion coefficient
_CELLS_PER_FRONT = 5
_MOST_CELLS = 20_000
# Doubling the steps changes the velocity by about three times the error that they leave.
_CONVERGED = 0.03
_VELOCITY_MET = 0.002


def cable(
    model: ModelLike = None,
    *,
    cycle_length: float | None = None,
    diffusion: float | None = None,
    velocity: float | None = None,
    restitution: bool = True,
    length: float | None = None,
    dx: float | None = None,
    dt: float | None = None,
) -> Cable:
    """Pace a cable from one end, and measure how it conducts.

    Parameters
    ----------
    model
        A calibration's result, a twin, a ``myokit.Model``, a shipped name, or a ``.mmt``, CellML
        or result file. The stimulus is the model's own.
    cycle_length
        In ms. By default that of the result or file, and 1000 if it states none.
    diffusion
        The diffusion coefficient in mm2/ms, by default 0.1171.
    velocity
        A measured conduction velocity in m/s, for which to find the diffusion coefficient.
    restitution
        Whether to give premature stimuli. They take most of the time, and yield the refractory
        period, the wavelength and the restitution of the velocity.
    length
        In mm, rounded to whole tens of cells. By default 20, times the square root of the
        diffusion coefficient over 0.1171.
    dx, dt
        The steps in mm and ms that resolve the upstroke. By default they follow from the model.

    Returns
    -------
    Cable
        A model that blocks raises no error: ``conducts`` is false, and its measures are NaN.

    Raises
    ------
    InputError
        If `dt` is unstable, or the model does not fire on its own.
    """
    if diffusion is not None and velocity is not None:
        raise InputError("Give a diffusion coefficient or a velocity to find it from, not both.")
    diffusion = check_diffusion(diffusion)
    target = None if velocity is None else _check_velocity(velocity)
    membrane = Membrane.of(model, cycle_length)
    medium = Medium(diffusion, membrane.rise_time)

    if target is not None:
        medium = _scale_to(target, membrane, medium)
    for _ in range(6):  # more than once only where given steps shift the velocity from its target
        strand, first, change = _resolve(membrane, medium, length, dx, dt)
        conduction, beat = protocols.pace(strand, first)
        if target is None or not abs(beat.velocity / target - 1) > _VELOCITY_MET:
            break
        medium = _rescaled(medium, target / beat.velocity)

    refractory, curve = math.nan, protocols.no_restitution()
    if restitution and not math.isnan(beat.velocity):
        refractory, curve = protocols.restitution(strand, beat)
    return Cable(
        conducts=not math.isnan(beat.velocity),
        velocity=beat.velocity,
        refractory_period=refractory,
        restitution=curve,
        features=beat.features,
        cell_features=membrane.features,
        diffusion=strand.medium.diffusion,
        cycle_length=membrane.pacing.period,
        length=strand.length,
        dx=strand.grid.dx,
        dt=strand.grid.dt,
        step_sensitivity=change,
        notes=[*_notes(conduction, beat, change, target), *membrane.notes],
        _conduction=conduction,
        _record=beat.record,
    )


def converged_strand(membrane: Membrane, medium: Medium) -> Strand:
    """Return the cable with the default length and steps."""
    return Strand(membrane, medium, *_layout(medium, None, None, None))


def _check_velocity(velocity: float) -> float:
    value = positive("The conduction velocity", velocity)
    if not 0.05 <= value <= 5:
        hint = "That looks like cm/s: divide by 100." if 5 < value <= 300 else "Check its unit."
        raise InputError(f"The conduction velocity is {value:g} m/s, outside 0.05 to 5. {hint}")
    return value


def _scale_to(target: float, membrane: Membrane, medium: Medium) -> Medium:
    strand = converged_strand(membrane, medium)
    _, beat = protocols.pace(strand, strand.launch())
    return medium if math.isnan(beat.velocity) else _rescaled(medium, target / beat.velocity)


def _rescaled(medium: Medium, factor: float) -> Medium:
    """Return the medium that conducts `factor` times as fast: velocity goes as the root of D."""
    return replace(medium, diffusion=medium.diffusion * factor**2)


def _resolve(
    membrane: Membrane, medium: Medium, length: float | None, dx: float | None, dt: float | None
) -> tuple[Strand, Wave, float]:
    """Return a cable, its first wave, and how much doubled steps change that wave's velocity."""
    length, grid = _layout(medium, length, dx, dt)

    def launch(grid: Grid) -> tuple[Strand, Wave]:
        strand = Strand(membrane, medium, length, grid)
        return strand, strand.launch()

    strand, wave = on_stable_grid(launch, grid, keep_dt=dt is not None)
    grid = strand.grid
    doubled = Grid(2 * grid.dx, min(2 * grid.dt, medium.longest_step(2 * grid.dx)))
    try:
        coarser = Strand(membrane, medium, strand.length, doubled).first_velocity()
    except DivergedError:  # a stiff model may bear no longer time step
        doubled = replace(doubled, dt=grid.dt)
        coarser = Strand(membrane, medium, strand.length, doubled).first_velocity()
    change = abs(coarser / strand.velocity(wave) - 1)
    # A coarse grid can block a wave that the equations conduct, so a block is checked too.
    if dx is None and dt is None and not change < _CONVERGED:
        velocity = strand.velocity(wave)
        strand, wave = on_stable_grid(launch, medium.grid(grid.dx / 2), keep_dt=False)
        change = abs(velocity / strand.velocity(wave) - 1)
    return strand, wave, change


def _layout(
    medium: Medium, length: float | None, dx: float | None, dt: float | None
) -> tuple[float, Grid]:
    """Return the cable's length and steps: those given, once checked, or the defaults."""
    usual = _LENGTH * medium.scale
    length = usual if length is None else positive("The length", length)
    if length < usual / 2.001:
        raise InputError(
            f"A cable of {length:g} mm is too short for a wave to leave the electrode behind. "
            f"With this diffusion coefficient, use at least {math.ceil(usual * 5) / 10:g} mm."
        )
    if dx is None:  # in twenties of cells, so that doubling the step keeps the length
        dx = length / (20 * math.ceil(_CELLS_PER_FRONT * length / medium.front_width / 20))
    grid = medium.grid(dx, dt)
    if not 20 <= length / grid.dx <= _MOST_CELLS:
        raise InputError(
            f"A cable of {length:.3g} mm with dx = {grid.dx:.3g} mm has {length / grid.dx:.0f} "
            f"cells, outside 20 to {_MOST_CELLS:,}. Give both in mm, or leave them out."
        )
    return length, grid


def _notes(conduction: Conduction, beat: Beat, change: float, target: float | None) -> list[str]:
    notes = []
    conducts = not math.isnan(beat.velocity)
    if conduction is Conduction.UNSETTLED:
        notes.append("The figures are those of the last beat. The cable may be in alternans.")
    if conduction is Conduction.INTERMITTENT:
        notes.append("The cable has not recovered by the next stimulus. Pace it more slowly.")
    if conduction is Conduction.BLOCKED:
        notes.append(
            "The cell fires under the electrode, but cannot excite its neighbors. The diffusion "
            "coefficient only scales distances, so on a fine enough grid no other value helps."
        )
    if conducts and not change < _CONVERGED:
        notes.append("The velocity has not converged. Give a smaller dx and dt.")
    if target is not None and not abs(beat.velocity / target - 1) <= _VELOCITY_MET:
        notes.append(f"No diffusion coefficient was found that gives {target:g} m/s.")
    return notes
