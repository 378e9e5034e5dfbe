"""A sheet's steps, and the limits on its size."""

import math
from dataclasses import replace

from .._errors import InputError
from .._experiments.cable.grid import Grid, Medium, two_digits
from .._monodomain import LONGEST_DELAY
from .geometry import Rectangle

SHORTEST_BEAT = 50.0  # ms
_MOST_CELLS = 4_000_000
_MOST_WORK = 1e11  # cell steps: a few hours on one core
_COARSEST = 0.25  # mm, at the usual diffusion coefficient


def sheet_grid(
    medium: Medium, weakest: float, strongest: float, dx: float | None, dt: float | None
) -> Grid:
    """Return steps that resolve the weakest diffusion, and are stable with the strongest."""
    narrow, stiff = (replace(medium, diffusion=value) for value in (weakest, strongest))
    dx = dx or two_digits(min(narrow.front_width, _COARSEST * narrow.scale))
    # The space step causes most of the error, so a time step well below the limit gains little.
    return stiff.grid(dx, dt or two_digits(0.8 * stiff.longest_step(dx)))


def check_least_work(
    extent: Rectangle, diffusion: float, dx: float | None, dt: float | None, duration: float
) -> None:
    """Refuse, before any site is fitted, what even the slowest upstroke could not do."""
    slowest = Medium(diffusion, rise_time=math.inf, dimensions=2)
    coarsest = dx or _COARSEST * slowest.scale
    cheapest = Grid(coarsest, dt or slowest.longest_step(coarsest))
    check_size(cheapest, extent, SHORTEST_BEAT + duration, least_side=0)


def check_size(grid: Grid, extent: Rectangle, time: float, least_side: int = 3) -> None:
    """Refuse a sheet with too few or too many cells, or on which `time` ms is too much work."""
    nx, ny = (side / grid.dx for side in extent.size)
    if min(nx, ny) < least_side or nx * ny > _MOST_CELLS:
        raise InputError(
            f"With dx = {grid.dx:g} mm, the sheet ({extent}) has {nx:.4g} by {ny:.4g} cells. It "
            f"needs 3 a side, and at most {_MOST_CELLS:,} in all. Are all lengths in mm?"
        )
    grid.check_work(f"{time:.0f} ms of the sheet ({extent})", nx * ny * time / grid.dt, _MOST_WORK)


def check_delay(dx: float, slowest: float) -> None:
    """Refuse a grid on which no coupling gives the fitted velocity in every direction."""
    if dx > LONGEST_DELAY * slowest:
        raise InputError(
            f"A grid with dx = {dx:g} mm is too coarse for the fitted velocity of {slowest:.2g} "
            f"m/s. Use a dx of {two_digits(LONGEST_DELAY * slowest):g} mm or less, or leave it out."
        )
