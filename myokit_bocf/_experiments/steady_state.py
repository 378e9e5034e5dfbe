"""The steady beat according to Myokit, from which every reported figure comes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._features import STANDARD, Array, Levels, activation_time, measure_beat
from .._models import Cell
from .._simulation.engines import Cycle, SimulationFailedError, engine_for
from .._simulation.kernel.batch import simulate
from .._simulation.pacing import Pacing
from .._simulation.rhythm import (
    JUDGED_BEATS,
    MOST_BEATS,
    Rhythm,
    rhythm_of,
    rhythm_of_drift,
    state_pattern,
    state_scale,
)

FINE = 3e-6  # with this tolerance, the kernel's steady state passes Myokit's test in one beat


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
    rests_from: float = math.inf,
) -> SteadyBeat:
    """Pace a cell, with `values` in place of its constants, until it repeats, and measure it.

    A `state` near the steady one saves beats. If it repeats at once, its beat is logged sparsely
    from the time that it `rests_from`.
    """
    constants = {**cell.constants, **values}
    start = cell.resting_state(constants) if state is None else list(state)
    missing = dict.fromkeys(names, math.nan)
    cycles, pattern = list[Cycle](), Rhythm.IRREGULAR
    try:
        if state is not None and all(cell.known_scales):
            cycles = [engine_for(cell).cycle(constants, start, pacing, rests_from=rests_from)]
            pattern = state_pattern([start, cycles[0].state], cell.known_scales)
        if pattern != Rhythm.REGULAR:
            start = cycles[0].state if cycles else start
            start, pattern = settle(cell, constants, start, pacing)
            cycles = [engine_for(cell).cycle(constants, start, pacing)]
        if pattern != Rhythm.REGULAR:
            cycles.append(engine_for(cell).cycle(constants, cycles[0].state, pacing))
    except SimulationFailedError:
        return SteadyBeat(Rhythm.FAILED, missing, np.zeros(1), np.full(1, np.nan), start)

    rest = cell.resting_state(constants)[cell.voltage.index()]
    rhythm = rhythm_of([cycle.voltage for cycle in cycles], pattern, rest=rest)
    time, voltage = cycles[0].time, cycles[0].voltage
    features = missing if rhythm else measure_beat(time, voltage, names, levels=levels)
    return SteadyBeat(rhythm, features, time, voltage, start)


def drifting_beat(
    cell: Cell,
    values: Mapping[str, float],
    pacing: Pacing,
    names: Sequence[str],
    *,
    state: Sequence[float],
    beats: int,
    levels: Levels | None = None,
) -> SteadyBeat:
    """Measure a detailed model's beat after so many `beats` from `state`.

    The kernel gives those, in steps so fine that it agrees with CVODES to about 0.01 ms. Myokit
    gives the beat, and the next few, which tell whether it is regular.
    """
    constants, start = {**cell.constants, **values}, paced_state(cell, values, pacing, state, beats)
    missing, cycles = dict.fromkeys(names, math.nan), list[Cycle]()
    try:
        for _ in range(JUDGED_BEATS):
            at_pulse = cycles[-1].state if cycles else start
            cycles.append(engine_for(cell).cycle(constants, at_pulse, pacing))
    except SimulationFailedError:
        start = start if np.isfinite(start).all() else cell.initial_state
        return SteadyBeat(Rhythm.FAILED, missing, np.zeros(1), np.full(1, np.nan), start)
    curves = [(cycle.time, cycle.voltage) for cycle in cycles]
    rhythm = rhythm_of_drift(curves)
    features = missing if rhythm else measure_beat(*curves[0], names, levels=levels)
    return SteadyBeat(rhythm, features, *curves[0], start)


def paced_state(
    cell: Cell, values: Mapping[str, float], pacing: Pacing, state: Sequence[float], beats: int
) -> list[float]:
    """Return a detailed model's state after so many beats."""
    paced = simulate(
        cell,
        pacing,
        [],
        [[]],
        (),
        fixed=values,
        initial=state,
        tolerance=FINE,
        most_beats=beats + 1,
    )
    return list(paced.states[0].tolist())


def settle(
    cell: Cell,
    constants: Mapping[str, float],
    state: Sequence[float],
    pacing: Pacing,
    most_beats: int = MOST_BEATS,
) -> tuple[list[float], Rhythm]:
    """Pace until the state at the pulse repeats, or for `most_beats`. Return it and its pattern.

    The pattern is regular, alternans, or irregular for a state that is still changing. A detailed
    model drifts for minutes, so it gets all of `most_beats`, and `paced.Train` tells its rhythm.
    """
    engine, known = engine_for(cell), np.array(cell.known_scales)
    names = [variable.qname() for variable in cell.model.states()]
    history, pattern = [list(state)], Rhythm.IRREGULAR
    low = high = size = np.array(state)
    for beat in range(1, most_beats + 1):
        # Logging every state is slow, and their sizes change ever less: beats 1, 2, 4, 8... do.
        if not known.all() and beat.bit_count() == 1:
            cycle = engine.cycle(constants, history[-1], pacing, names)
            path = np.array([cycle.recorded[name] for name in names])
            low, high = np.minimum(low, path.min(axis=1)), np.maximum(high, path.max(axis=1))
            size, state = np.abs(path).max(axis=1), cycle.state
        else:
            state = engine.advance(constants, history[-1], pacing, pacing.period)
        history.append(state)
        low, high = np.minimum(low, state), np.maximum(high, state)
        found = state_scale(np.maximum(size, np.abs(state)), high - low)
        pattern = state_pattern(history, np.where(known > 0, known, found))
        if pattern != Rhythm.IRREGULAR:
            break
    return history[-1], pattern
