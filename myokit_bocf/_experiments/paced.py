"""A model under its own stimulus, paced for a stated time."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError, finite
from .._features import STANDARD, measure_beat
from .._models import Cell
from .._models.changes import has_effect
from .._reporting.text import listed
from .._simulation.engines import Cycle, engine_for
from .._simulation.pacing import Pacing
from .._simulation.rhythm import LEAST_AMPLITUDE, Rhythm, duration_pattern, rhythm_of
from .steady_state import SteadyBeat

State = Sequence[float]

_CYCLE_LENGTH = 1000.0  # ms, for a model that states none
DEFAULT_PACING_TIME = 50_000.0

_MOST_PACING = 2e7  # ms: some minutes of CVODES for a detailed model
_WATCHED_BEATS = 4
_TRIED_PULSES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)  # ms
_TIMED_SECONDS = 0.1


@dataclass(frozen=True)
class Train:
    """Successive beats at one cycle length. `durations` are their APD90s.

    Detailed models drift for minutes, so there is no steady state to wait for. The durations tell
    instead whether the beats repeat.
    """

    rhythm: Rhythm
    cycles: list[Cycle]
    durations: list[float]

    @classmethod
    def of(cls, cycles: list[Cycle], full_amplitude: float = 0.0, rest: float = np.inf) -> "Train":
        """`full_amplitude` and `rest` are those of the rested cell, where known."""
        durations = [apd90(cycle) for cycle in cycles]
        # The next pulse may cut a long beat short of 90 %: it lasted the whole cycle, then.
        pattern = duration_pattern(np.nan_to_num(durations, nan=cycles[0].time[-1]))
        if pattern == Rhythm.REGULAR and np.isnan(durations).any():
            pattern = Rhythm.NO_REPOLARIZATION
        voltages = [cycle.voltage for cycle in cycles]
        rhythm = rhythm_of(voltages, pattern, rest=rest, full_amplitude=full_amplitude)
        return cls(rhythm, cycles, durations)


def amplitude(cycle: Cycle) -> float:
    return float(cycle.voltage.max() - cycle.voltage[0])


def apd90(cycle: Cycle) -> float:
    return measure_beat(cycle.time, cycle.voltage, ["APD90"])["APD90"]


class PacedModel:
    """Runs a cell on Myokit's simulator. Every state is taken at the start of a pulse.

    `pacing` is its own pulse, repeated every `cycle_length` ms or else at its own rate.
    """

    def __init__(self, cell: Cell, cycle_length: float | None = None) -> None:
        self.cell, self.engine = cell, engine_for(cell)
        self.notes = [f"Changed: {listed(cell.changes)}."] if cell.changes else []
        if cell.protocol:
            pulse = cell.protocol.head()
            period, duration, level = pulse.period(), pulse.duration(), pulse.level()
        else:
            period, duration, level = 0, self._find_duration(), 1
            self.notes.append(
                f"It came without a protocol, so it got a pulse of {duration:g} ms, twice the "
                "shortest tried that made it fire."
            )
        if cycle_length is None:
            cycle_length = period or _CYCLE_LENGTH
        self.pacing = Pacing(cycle_length, duration, level)
        if has_effect(self.cell.model.time()):
            self.notes.append(
                "Its equations depend on the time, which starts from 0 again at every pulse here."
            )

    def every(self, cycle_length: float) -> Pacing:
        return replace(self.pacing, period=cycle_length)

    def advance(self, state: State, cycle_length: float, beats: int = 1) -> State:
        pacing = self.every(cycle_length)
        for _ in range(beats):
            state = self.engine.advance(self.cell.constants, state, pacing, cycle_length)
        return state

    def cycle(self, state: State, cycle_length: float) -> Cycle:
        return self.engine.cycle(self.cell.constants, state, self.every(cycle_length))

    def watch(self, state: State, cycle_length: float, full_amplitude: float = 0.0) -> Train:
        """Record a few beats. `full_amplitude` is that of a rested beat, if it is known."""
        cycles = []
        for _ in range(_WATCHED_BEATS):
            cycles.append(self.cycle(state, cycle_length))
            state = cycles[-1].state
        return Train.of(cycles, full_amplitude)

    def beat_after(
        self, pacing_time: float, cycle_length: float, names: Sequence[str] = STANDARD
    ) -> SteadyBeat:
        """Return the beat that follows `pacing_time` ms of pacing from the initial state."""
        beats = round(pacing_time / cycle_length)
        state = self.advance(self.cell.initial_state, cycle_length, beats)
        train = self.watch(state, cycle_length)
        time, voltage = train.cycles[0].time, train.cycles[0].voltage
        missing = dict.fromkeys(names, math.nan)
        features = missing if train.rhythm else measure_beat(time, voltage, names)
        return SteadyBeat(train.rhythm, features, time, voltage, list(state))

    def cost(self, state: State, cycle_length: float) -> float:
        """Return the processor time of one beat in ms, without logging."""
        self.advance(state, cycle_length)  # loads the constants
        start, beats = time.thread_time(), 0
        while time.thread_time() - start < _TIMED_SECONDS:
            state = self.advance(state, cycle_length)
            beats += 1
        return 1000 * (time.thread_time() - start) / beats

    def _find_duration(self) -> float:
        """Return at least twice the threshold duration, for a model without a pulse."""
        for duration in _TRIED_PULSES:
            pacing = Pacing(50, duration)
            cycle = self.engine.cycle(self.cell.constants, self.cell.initial_state, pacing)
            if amplitude(cycle) > 1.5 * LEAST_AMPLITUDE:
                return 2 * duration
        raise InputError(
            f"The model has no protocol, and no pulse of up to {_TRIED_PULSES[-1]:g} ms makes it "
            "fire. Give it a protocol."
        )


def check_pacing_time(pacing_time: float, cycle_length: float, rates: int = 1) -> float:
    """Return the ms for which one model is to be paced, at each of so many `rates`."""
    pacing_time = finite("The pacing time", pacing_time)
    total = rates * max(pacing_time, _WATCHED_BEATS * cycle_length)
    if total > _MOST_PACING:
        at_rates = f" over {rates} rates" if rates > 1 else ""
        raise InputError(
            f"The pacing time comes to {total:.3g} ms{at_rates}, above the limit of "
            f"{_MOST_PACING:.0e} ms for one model. Give it in ms: 50000 for 50 s."
        )
    if pacing_time != 0 and pacing_time < cycle_length:
        raise InputError(
            f"The pacing time is {pacing_time:g} ms, which is less than one cycle. Give it in ms: "
            "50000 for 50 s, or 0 for the first beat."
        )
    return pacing_time
