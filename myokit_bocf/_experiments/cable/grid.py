"""Steps in space and time: which resolve a wave, and which are stable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from ..._errors import InputError, positive
from ..._models import USUAL_DIFFUSION

# How fast the upstroke's currents pull the potential back, in units of 1 / rise time.
_STIFFNESS = 3.0
_RETRIES = 3
_SHORTEST, _LONGEST = 1e-6, 1e6  # mm

T = TypeVar("T")


class DivergedError(InputError):
    """A step that suits the upstroke and the diffusion was too long for another part of a model."""

    def __init__(self, dt: float) -> None:
        super().__init__(
            f"The simulation diverged: a time step of {dt:.2g} ms is unstable for this model. "
            "Give a smaller dt."
        )


@dataclass(frozen=True)
class Medium:
    """What sets the steps: the diffusion coefficient in mm2/ms and the cell's rise time in ms."""

    diffusion: float
    rise_time: float
    dimensions: int = 1

    @property
    def front_width(self) -> float:
        """How far charge spreads during an upstroke, in mm."""
        return math.sqrt(self.diffusion * self.rise_time)

    @property
    def speed(self) -> float:
        """Roughly how fast a wave travels, in mm/ms: a front's width in each rise time."""
        return self.front_width / self.rise_time

    @property
    def scale(self) -> float:
        """The factor on every length, and on the velocity, relative to the usual diffusion."""
        return math.sqrt(self.diffusion / USUAL_DIFFUSION)

    def longest_step(self, dx: float) -> float:
        """Return the time step above which forward Euler amplifies a sawtooth."""
        return 1 / (2 * self.dimensions * self.diffusion / dx**2 + _STIFFNESS / self.rise_time)

    def grid(self, dx: float, dt: float | None = None) -> "Grid":
        """Return a grid with a fitting time step, or with `dt` unless that is unstable."""
        limit = self.longest_step(dx)
        if dt is None:
            accurate = 0.05 * self.rise_time * dx / self.front_width  # errs less than dx does
            return Grid(dx, two_digits(min(accurate, 0.8 * limit)))
        if dt > limit:
            raise InputError(
                f"A time step of {dt:g} ms is unstable with dx = {dx:g} mm, a diffusion "
                f"coefficient of {self.diffusion:g} mm2/ms and this model's upstroke. Use a dt of "
                f"{two_digits(limit):g} ms or less, or leave it out."
            )
        return Grid(dx, dt)


@dataclass(frozen=True)
class Grid:
    """Steps in mm and ms."""

    dx: float
    dt: float

    def check_work(self, what: str, cell_steps: float, limit: float) -> None:
        """Refuse a simulation that would run for hours, as after a slip of the decimal point."""
        if cell_steps > limit:
            raise InputError(
                f"With dx = {self.dx:.3g} mm and dt = {self.dt:.3g} ms, {what} takes about "
                f"{cell_steps:.1e} cell steps (cells times time steps), above the limit of "
                f"{limit:.0e}. Give longer steps or leave them out, or simulate less."
            )


def on_stable_grid(run: Callable[[Grid], T], grid: Grid, *, keep_dt: bool) -> T:
    """Return `run(grid)`. Unless `keep_dt`, shorten the time step for a model that diverges."""
    for _ in range(0 if keep_dt else _RETRIES):
        try:
            return run(grid)
        except DivergedError:
            grid = replace(grid, dt=two_digits(grid.dt / 3))
    return run(grid)


def check_diffusion(diffusion: float | None) -> float:
    """Return a diffusion coefficient in mm2/ms, by default the usual one."""
    value = (
        USUAL_DIFFUSION if diffusion is None else positive("The diffusion coefficient", diffusion)
    )
    if not 1e-4 <= value <= 100:
        raise InputError(
            f"The diffusion coefficient is {value:g} mm2/ms, outside 0.0001 to 100. "
            f"The usual value is {USUAL_DIFFUSION} mm2/ms, which is 1.171 cm2/s."
        )
    return value


def check_steps(dx: float | None, dt: float | None) -> tuple[float | None, float | None]:
    """Return those of the steps that were given as floats."""
    dx = None if dx is None else check_length("dx", dx)
    return dx, None if dt is None else positive("dt", dt)


def check_length(what: str, length: float) -> float:
    """Return a length in mm, refusing one that is too far out even to compute with."""
    value = positive(what, length)
    if not _SHORTEST <= value <= _LONGEST:
        raise InputError(f"{what} is {value:g} mm, outside {_SHORTEST:g} to {_LONGEST:g} mm.")
    return value


def two_digits(value: float) -> float:
    """Round down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")
