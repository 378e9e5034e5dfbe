"""Lay a cable out, on steps that resolve its wave."""

import math
from dataclasses import replace

from ..._errors import InputError
from .grid import DivergedError, Grid, Medium, on_stable_grid
from .membrane import Membrane
from .strand import Strand, Wave

# Doubling the steps changes the velocity by about three times the error that they leave.
CONVERGED = 0.03

LENGTH = 20.0  # mm, at the usual diffusion coefficient
_CELLS_PER_FRONT = 5
_MOST_CELLS = 20_000


def usual_strand(membrane: Membrane, diffusion: float, grid: Grid | None = None) -> Strand:
    """Return the cable of the default length, with the default steps or those of `grid`."""
    medium = Medium(diffusion, membrane.rise_time)
    length, usual = _layout(medium, None, None, None)
    return Strand(membrane, medium, length, grid or usual)


def converged_strand(
    membrane: Membrane,
    diffusion: float,
    length: float | None = None,
    dx: float | None = None,
    dt: float | None = None,
) -> tuple[Strand, Wave, float]:
    """Return a cable, its first wave, and how much doubled steps change that wave's velocity.

    Steps that are given are kept. Others are shortened if they prove too long.
    """
    medium = Medium(diffusion, membrane.rise_time)
    length, grid = _layout(medium, length, dx, dt)

    def launch(grid: Grid) -> tuple[Strand, Wave]:
        strand = Strand(membrane, medium, length, grid)
        return strand, strand.launch()

    strand, wave = on_stable_grid(launch, grid, keep_dt=dt is not None)
    grid, velocity = strand.grid, strand.velocity(wave)
    doubled = Grid(2 * grid.dx, min(2 * grid.dt, medium.longest_step(2 * grid.dx)))
    try:
        coarser = Strand(membrane, medium, strand.length, doubled).first_velocity()
    except DivergedError:  # a stiff model may bear no longer time step
        doubled = replace(doubled, dt=grid.dt)
        coarser = Strand(membrane, medium, strand.length, doubled).first_velocity()
    # A coarse grid can block a wave that the equations conduct, so a block is checked too.
    if dx is None and dt is None and not abs(coarser / velocity - 1) < CONVERGED:
        strand, wave = on_stable_grid(launch, medium.grid(grid.dx / 2), keep_dt=False)
        coarser, velocity = velocity, strand.velocity(wave)
    return strand, wave, abs(coarser / velocity - 1)


def _layout(
    medium: Medium, length: float | None, dx: float | None, dt: float | None
) -> tuple[float, Grid]:
    """Return the cable's length and steps: those given, once checked, or the defaults."""
    usual = LENGTH * medium.scale
    length = usual if length is None else length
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
            f"A cable of {length:.3g} mm with dx = {grid.dx:.3g} mm has {length / grid.dx:,.0f} "
            f"cells, outside 20 to {_MOST_CELLS:,}. Give both in mm, or leave them out."
        )
    return length, grid
