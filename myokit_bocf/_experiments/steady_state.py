"""The steady beat according to Myokit, from which every reported figure comes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._features import STANDARD, Array, Levels, activation_time, measure_beat
from .._models import Cell
from .._simulation.engines import Cycle, SimulationFailedError, engine_for
from .._simulation.pacing import Pacing
from .._simulation.rhythm import LEAST_AMPLITUDE, MOST_BEATS, REPOLARIZED, Rhythm

# The state has settled when a cycle changes it by less than this, on its own scale.
_SETTLED = 2e-5


@dataclass(frozen=True)
class SteadyBeat:
    """One cycle from the start of its pulse, where the state is `state`.

    Unless the rhythm is regular, every feature is NaN.
    """

    rhythm: Rhythm
    features: dict[str, float]
    time: Array
    voltage: Array
    state: list[float]

    @property
    def activation(self) -> float:
        return activation_time(self.time, self.voltage)

    def at(self, times: Array) -> Array:
        """Return the voltage at `times` after activation."""
        return np.interp(times + self.activation, self.time, self.voltage)


def steady_beat(
    cell: Cell,
    values: Mapping[str, float],
    pacing: Pacing,
    names: Sequence[str] = STANDARD,
    *,
    levels: Levels | None = None,
    state: Sequence[float] | None = None,
) -> SteadyBeat:
    """Pace a cell, with `values` in place of its constants, until it repeats, and measure it.

    A `state` near the steady one saves beats.
    """
    constants = {**cell.constants, **values}
    start = cell.resting_state(constants) if state is None else list(state)
    missing = dict.fromkeys(names, math.nan)
    try:
        start, period = _settle(cell, constants, start, pacing)
        cycles = [engine_for(cell).cycle(constants, start, pacing)]
        if period == 2:
            cycles.append(engine_for(cell).cycle(constants, cycles[0].state, pacing))
    except SimulationFailedError:
        return SteadyBeat(Rhythm.FAILED, missing, np.zeros(1), np.full(1, np.nan), start)

    rest = cell.resting_state(constants)[cell.voltage.index()]
    settled = {1: Rhythm.REGULAR, 2: Rhythm.ALTERNANS}.get(period, Rhythm.IRREGULAR)
    rhythm = max(_fault(cycle, rest) for cycle in cycles) or settled
    time, voltage = cycles[0].time, cycles[0].voltage
    features = missing if rhythm else measure_beat(time, voltage, names, levels=levels)
    return SteadyBeat(rhythm, features, time, voltage, start)


def _settle(
    cell: Cell, constants: Mapping[str, float], state: list[float], pacing: Pacing
) -> tuple[list[float], int]:
    """Return the state at a pulse, and after how many cycles it repeats: 1, 2, or 0 for never."""
    engine, scales = engine_for(cell), np.array(cell.state_scales)
    earlier = np.full(len(state), np.inf)
    for _ in range(MOST_BEATS):
        last = np.array(state)
        state = engine.advance(constants, state, pacing, pacing.period)
        over_one, over_two = (np.max(np.abs(state - x) / scales) for x in (last, earlier))
        if over_one < _SETTLED:
            return state, 1
        if over_two < _SETTLED and over_one > 100 * _SETTLED:
            return state, 2
        earlier = last
    return state, 0


def _fault(cycle: Cycle, rest: float) -> Rhythm:
    peak, rest = cycle.voltage.max(), min(rest, cycle.voltage.min())
    if peak - rest < LEAST_AMPLITUDE:
        return Rhythm.BLOCK
    if cycle.voltage[-1] - rest > REPOLARIZED * (peak - rest):
        return Rhythm.NO_REPOLARIZATION
    return Rhythm.REGULAR
