"""Waves along a cable, on `myokit.Simulation1d`.

Only an upstroke needs a fine grid, and it crosses the cable in a small part of a cycle. So the
state moves to a coarse grid for the plateau and the rest, which makes a beat many times cheaper.
"""

import math
from dataclasses import dataclass, replace

import myokit
import numpy as np

from ..._errors import InputError
from ..._features import Array, crossing
from ..._reporting import progress
from ..._simulation.simulators import MYOKIT_LOCK, CableSimulator, coupled, with_constants_as_states
from .grid import DivergedError, Grid, Medium, on_stable_grid
from .membrane import Membrane

# Where the potential is recorded, as fractions of the length. The first tenth is stimulated.
PROBES = np.linspace(0.2, 1, 9)
MIDDLE = 3
_ELECTRODE = 0.1
_TIMED = slice(1, 6)  # from 30 to 70 %, clear of the electrode and of the sealed end

# A wave has arrived when the potential rises through this many mV above rest.
ARRIVAL = 35.0
# Nothing needs the fine grid once no potential changes faster than this, in mV/ms.
QUIET = 3.0
_COARSE_DT = 0.04  # ms
_CHECK_EVERY = 4.0  # ms
_LONGEST_TRANSIT = 1000.0  # ms
_COARSE_DX = 0.25  # mm, at the usual diffusion coefficient
_MOST_WORK = 1e9  # cell steps in one beat: about a minute for BOCF

LENGTH = 20.0  # mm, at the usual diffusion coefficient
_CELLS_PER_FRONT = 5
_MOST_CELLS = 20_000
CONVERGED = 0.03  # doubled steps change the velocity by about three times the error that they leave


@dataclass(frozen=True)
class Wave:
    """What one stimulus did, from time 0 to `end`. States have a row for each cell."""

    start: Array
    time: Array
    voltage: Array  # a row for each probe
    end: float
    state: Array


class Strand:
    """A cable of about `length` mm with sealed ends, stimulated at one of them."""

    def __init__(self, membrane: Membrane, medium: Medium, length: float, grid: Grid) -> None:
        # Whole tens of cells put the electrode and the probes at the same places on every grid.
        cells = 10 * max(1, round(length / grid.dx / 10))
        self.membrane, self.medium, self.grid = membrane, medium, grid
        self.length = cells * grid.dx
        coarse = min(10 * max(1, round(self.length / (_COARSE_DX * medium.scale) / 10)), cells)
        coarse_dt = max(grid.dt, min(_COARSE_DT, 25 * grid.dt))
        transit = self.length / medium.speed + membrane.pacing.duration + _CHECK_EVERY
        work = cells * transit / grid.dt + coarse * membrane.pacing.period / coarse_dt
        grid.check_work(f"one beat in a cable of {self.length:.3g} mm", work, _MOST_WORK)
        self._fine = _GridSimulation(self, cells, grid.dt, sharp=True)
        self._coarse = _GridSimulation(self, coarse, coarse_dt, sharp=False)

    def launch(self, start: Array | None = None, until: float = _LONGEST_TRANSIT) -> Wave:
        """Stimulate, and follow the upstroke until it has left the cable or died."""
        start = np.array([self.membrane.state]) if start is None else start
        progress.count(1)
        pulse = self.membrane.pacing.duration
        wave = Wave(start, np.empty(0), np.empty((PROBES.size, 0)), 0.0, start)
        interval = self.medium.rise_time / 25
        wave = self._fine.extend(wave, pulse, interval, stimulate=True)
        while wave.end < until:
            stretch = max(_CHECK_EVERY, self._time_to_go(wave))
            wave = self._fine.extend(wave, min(wave.end + stretch, until), interval)
            if wave.end < until:
                before = wave
                wave = self._fine.extend(wave, min(wave.end + 0.1, until), interval)
                change = (wave.state - before.state)[:, self.membrane.cell.voltage.index()]
                if np.abs(change).max() < QUIET * (wave.end - before.end):
                    break
        return wave

    def follow(self, wave: Wave, until: float) -> Wave:
        """Continue a launched wave, with no further stimulus."""
        while until > wave.end:
            try:
                return self._coarse.extend(wave, until, 0.5)
            except DivergedError:  # some detailed models are stiff even at rest
                if self._coarse.dt <= self.grid.dt:
                    raise
                self._coarse.dt = max(self.grid.dt, self._coarse.dt / 3)
        return wave

    def state_at(self, wave: Wave, time: float) -> Array:
        """Return the state `time` ms after the stimulus that launched `wave`."""
        wave = self.launch(wave.start, time) if time < wave.end else wave
        return self.follow(wave, time).state

    def arrivals(self, wave: Wave) -> Array:
        """Return when the wave passed each probe; NaN for those that it did not reach."""
        times, after = np.full(PROBES.size, np.nan), 0
        for i, voltage in enumerate(wave.voltage):
            level = self.membrane.rest + ARRIVAL
            times[i] = crossing(wave.time, voltage, level, rising=True, start=after)
            if math.isnan(times[i]):
                break
            # An earlier wave may still be under way, further down the cable.
            after = max(0, int(np.searchsorted(wave.time, times[i])) - 1)
        return times

    def velocity(self, wave: Wave) -> float:
        """Return the velocity over the middle of the cable in m/s, or NaN if the wave died."""
        times = self.arrivals(wave)
        if math.isnan(times[-1]):
            return math.nan
        return float(self.length / np.polyfit(PROBES[_TIMED], times[_TIMED], 1)[0])

    def _time_to_go(self, wave: Wave) -> float:
        """Return how long a wave should need to the far end, or 0 if that cannot be told yet."""
        passed = self.arrivals(wave)
        passed = passed[np.isfinite(passed)]
        if passed.size < 2:
            return 0.0
        return float(passed[-1] + np.diff(passed).min() * (PROBES.size - passed.size) - wave.end)


class _GridSimulation:
    """The cable on one grid."""

    def __init__(self, strand: Strand, cells: int, dt: float, *, sharp: bool) -> None:
        cell, pacing = strand.membrane.cell, strand.membrane.pacing
        self.cells, self.dt = cells, dt
        self._simulation, self._constants = _compile(strand.membrane, cells)
        self._simulation.set_conductance(strand.medium.diffusion * (cells / strand.length) ** 2)
        self._simulation.set_paced_cells(round(_ELECTRODE * cells))
        self._stimulus = myokit.pacing.constant(pacing.level)
        names = self._simulation.names
        self._clock, voltage = names[cell.model.time().qname()], names[cell.voltage.qname()]
        # A probe lies between two cells. Their mean would blur an upstroke, but suits the rest.
        right = np.rint(PROBES * cells).astype(int)
        sides = [right - 1] if sharp else [right - 1, np.minimum(right, cells - 1)]
        self._probes = [[f"{i}.{voltage}" for i in side] for side in sides]

    def extend(self, wave: Wave, until: float, interval: float, stimulate: bool = False) -> Wave:
        state = _resample(wave.state, self.cells)
        constants = np.broadcast_to(self._constants, (self.cells, len(self._constants)))
        simulation = self._simulation
        simulation.set_state(np.hstack([state, constants]).ravel().tolist())
        simulation.set_protocol(self._stimulus if stimulate else None)
        simulation.set_time(wave.end)
        simulation.set_step_size(self.dt)
        # Myokit takes a whole extra step if rounding leaves it a hair short of the end.
        duration = (until - wave.end) * (1 - 1e-9)
        interval = self.dt * max(1, round(interval / self.dt))
        names = {self._clock}.union(*self._probes)
        with MYOKIT_LOCK:
            log = simulation.run(duration, list(names), interval)
        state = np.reshape(simulation.state(), (self.cells, -1))[:, : state.shape[1]]
        if not np.all(np.abs(state) < 1e9):
            raise DivergedError(self.dt)
        time = np.concatenate([wave.time, log[self._clock]])
        voltage = np.mean([[log[name] for name in side] for side in self._probes], axis=0)
        return Wave(wave.start, time, np.hstack([wave.voltage, voltage]), until, state)


def _compile(membrane: Membrane, cells: int) -> tuple[CableSimulator, list[float]]:
    """Return a simulation, and the constants that it expects after each cell's state."""
    cell = membrane.cell
    if cell.family.is_nonstiff:  # compiled once for all patients
        model = with_constants_as_states(cell)
        constants = [cell.constants[name] for name in cell.variables]
    else:  # a detailed model needs Rush-Larsen steps, which Myokit takes only with true constants
        model, constants = coupled(cell.model), []
    return CableSimulator(model, ncells=cells, rl=True), constants


def _resample(state: Array, cells: int) -> Array:
    if len(state) == cells:
        return state
    old, new = ((np.arange(n) + 0.5) / n for n in (len(state), cells))
    return np.column_stack([np.interp(new, old, column) for column in state.T])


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
    extent, grid = _layout(medium, length, dx, dt)

    def launch(grid: Grid) -> tuple[Strand, Wave]:
        strand = Strand(membrane, medium, extent, grid)
        return strand, strand.launch()

    strand, wave = on_stable_grid(launch, grid, keep_dt=dt is not None)
    grid, extent, velocity = strand.grid, strand.length, strand.velocity(wave)
    doubled = Grid(2 * grid.dx, min(2 * grid.dt, medium.longest_step(2 * grid.dx)))
    try:
        coarser = Strand.velocity(*launch(doubled))
    except DivergedError:  # a stiff model may bear no longer time step
        coarser = Strand.velocity(*launch(replace(doubled, dt=grid.dt)))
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
