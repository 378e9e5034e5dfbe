"""A model under its own stimulus, paced for a stated time."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._errors import InputError, finite
from .._features import STANDARD, activation_time, measure_beat
from .._models import Cell
from .._models.cell import DEFAULT_PACING_TIME as DEFAULT_PACING_TIME
from .._models.changes import has_effect
from .._models.conventions import pulse_slope
from .._simulation.engines import Cycle, engine_for
from .._simulation.pacing import Pacing
from .._simulation.rhythm import JUDGED_BEATS, LEAST_AMPLITUDE, Rhythm, rhythm_of_drift
from .steady_state import SteadyBeat, settle

State = Sequence[float]
Model = TypeVar("Model", bound="PacedModel")

DEFAULT_CYCLE_LENGTH = 1000.0  # ms, for a model that states none

_MOST_PACING = 2e7  # ms: some minutes of CVODES for a detailed model
_TRIED_PULSES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)  # ms
_TIMED_SECONDS = 0.1
_UNPACED_SECONDS = 20

TIMES_THRESHOLD = 2.0  # the strength at which refractory periods are measured in a clinic
_NEARLY = 0.7  # a pulse with this share of a strength is as good, and is kept
_WIDEST_FACTOR = 5.0  # on a pulse, in the search for the threshold
_FULL_RESPONSE = 1.5 * LEAST_AMPLITUDE  # more than a pulse near the threshold gives by itself
TO_FIRE = 50.0  # ms after a pulse, in which any cell has fired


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
        curves = [(cycle.time, cycle.voltage) for cycle in cycles]
        rhythm = rhythm_of_drift(curves, rest=rest, full_amplitude=full_amplitude)
        return cls(rhythm, cycles, [apd90(cycle) for cycle in cycles])


def amplitude(cycle: Cycle) -> float:
    return float(cycle.voltage.max() - cycle.voltage[0])


def apd90(cycle: Cycle) -> float:
    return measure_beat(cycle.time, cycle.voltage, ["APD90"])["APD90"]


class PacedModel:
    """Runs a cell on Myokit's simulator. Every state is taken at the start of a pulse.

    `pacing` is its own pulse, repeated every `cycle_length` ms or else at its own rate. A pulse
    that is well below `times_threshold` is raised to that, and `cell` then has the new amplitude.
    """

    def __init__(
        self, cell: Cell, cycle_length: float | None = None, times_threshold: float = 0.0
    ) -> None:
        self.cell = self._given = cell
        self.engine, self.notes = engine_for(cell), cell.notes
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
            cycle_length = period or DEFAULT_CYCLE_LENGTH
        self.pacing = Pacing(cycle_length, duration, level)
        if has_effect(cell.model.time()):
            self.notes.append(
                "Its equations depend on the time, which starts from 0 again at every pulse here."
            )
        if self._is_weaker_than(times_threshold):
            size = cell.constants[cell.amplitude] * times_threshold / self.strength
            self.cell = Cell(cell.build({cell.amplitude: size}), cell.protocol, cell.changes)
            self.notes.append(
                f"Its own pulse is only {self.strength:.2f} times the threshold of a lone cell. In "
                "tissue, for premature beats and wherever it failed to capture, "
                f"{times_threshold:g} times the threshold was given instead."
            )
            self.strength = times_threshold

    def every(self, cycle_length: float) -> Pacing:
        return replace(self.pacing, period=cycle_length)

    def prepace(self, state: State, cycle_length: float, most_beats: int) -> list[float]:
        """Return the state once it repeats, or else after `most_beats`, as for a detailed model."""
        pacing = self.every(cycle_length)
        return settle(self.cell, self.cell.constants, state, pacing, most_beats)[0]

    def advance(self, state: State, cycle_length: float, beats: int = 1) -> State:
        pacing = self.every(cycle_length)
        return self.engine.advance(self.cell.constants, state, pacing, beats * cycle_length)

    def cycle(self, state: State, cycle_length: float) -> Cycle:
        return self.engine.cycle(self.cell.constants, state, self.every(cycle_length))

    def record(self, state: State, cycle_length: float, full_amplitude: float = 0.0) -> Train:
        """Return a few beats. `full_amplitude` is that of a rested beat, if it is known."""
        cycles = []
        for _ in range(JUDGED_BEATS):
            cycles.append(self.cycle(state, cycle_length))
            state = cycles[-1].state
        return Train.of(cycles, full_amplitude)

    def beat_after(
        self,
        pacing_time: float,
        cycle_length: float,
        names: Sequence[str] = STANDARD,
        start: State | None = None,
    ) -> SteadyBeat:
        """Return the beat that follows `pacing_time` ms of pacing, from the initial state.

        If a barely sufficient pulse gives no regular beat, a stronger one is given.
        """
        beats = round(pacing_time / cycle_length)
        state = self.prepace(start or self.cell.initial_state, cycle_length, beats)
        train = self.record(state, cycle_length)
        if train.rhythm and self.well_stimulated is not self:
            return self.well_stimulated.beat_after(pacing_time, cycle_length, names, start)
        rhythm, time, voltage = train.rhythm, train.cycles[0].time, train.cycles[0].voltage
        # A pacemaker's own beats may happen to fall one in each cycle.
        latency = np.max([activation_time(x.time, x.voltage) for x in train.cycles])
        if not self.is_stimulated or (latency > self.pacing.duration + TO_FIRE and self.own_period):
            rhythm = Rhythm.BLOCK
        if rhythm not in (Rhythm.REGULAR, Rhythm.ALTERNANS) and self.own_period:
            rhythm = Rhythm.IRREGULAR
        features = dict.fromkeys(names, math.nan) if rhythm else measure_beat(time, voltage, names)
        return SteadyBeat(rhythm, features, time, voltage, state)

    def fault(self, rhythm: Rhythm, cycle_length: float) -> str:
        """Return why there is no regular beat, as the end of a sentence that starts "It ..."."""
        at, period = f"at {cycle_length:g} ms", rhythm == Rhythm.IRREGULAR and self.own_period
        unpaced = f"beats by itself every {period:.0f} ms" if period else "does not fire"
        if not self.is_stimulated:
            return f"{unpaced}: its pulse has no effect, as if it were switched off"
        if period:
            return f"{unpaced}, and does not follow pacing {at}"
        if rhythm == Rhythm.BLOCK and self.well_stimulated.strength < 1:
            return f"{unpaced} {at}: its pulse is below the threshold"
        return f"{rhythm.description} {at}"

    def cost(self, state: State, cycle_length: float) -> float:
        """Return the processor time of one beat in ms, without logging."""
        self.advance(state, cycle_length)  # loads the constants
        start, beats = time.thread_time(), 0
        while time.thread_time() - start < _TIMED_SECONDS:
            state = self.advance(state, cycle_length)
            beats += 1
        return 1000 * (time.thread_time() - start) / beats

    @cached_property
    def is_stimulated(self) -> bool:
        """Whether the pulse acts on the potential at all."""
        return pulse_slope(self.cell.model, self.pacing.level) != 0

    @cached_property
    def own_period(self) -> float | None:
        """The ms between the last two beats that the cell gives with no stimulus, if it does."""
        state, voltages = self.cell.initial_state, []
        unpaced, grid = {**self.cell.constants, self.cell.amplitude: 0}, np.arange(1000)
        for _ in range(_UNPACED_SECONDS):
            cycle = self.engine.cycle(unpaced, state, self.every(grid.size))
            state = cycle.state
            voltages.append(np.interp(grid, cycle.time, cycle.voltage))
        voltage = np.concatenate(voltages[_UNPACED_SECONDS // 4 :])
        is_above = voltage > voltage.min() + max(np.ptp(voltage) / 2, LEAST_AMPLITUDE)
        upstrokes = np.flatnonzero(is_above[1:] & ~is_above[:-1])
        return float(upstrokes[-1] - upstrokes[-2]) if upstrokes.size > 1 else None

    @cached_property
    def strength(self) -> float:
        """The pulse over the weakest that fires the cell from its initial state, to 2 %.

        It is 0 for a pulse so weak that it is more likely a slip in a unit. It is NaN for a cell
        that has no threshold, and only follows the pulse.
        """
        pacing, name = self.every(TO_FIRE + 2 * self.pacing.duration), self.cell.amplitude

        def response(factor: float) -> float:
            constants = {**self.cell.constants, name: factor * self.cell.constants[name]}
            return amplitude(self.engine.cycle(constants, self.cell.initial_state, pacing))

        fails, fires = 1 / _WIDEST_FACTOR, _WIDEST_FACTOR
        while fires > 1.02 * fails:
            middle = math.sqrt(fails * fires)
            fails, fires = (
                (middle, fires) if response(middle) < LEAST_AMPLITUDE else (fails, middle)
            )
        if fires == _WIDEST_FACTOR:
            return 0.0
        return 1 / fires if response(1.25 * fires) > _FULL_RESPONSE else math.nan

    def raised_to(self: Model, times_threshold: float) -> Model:
        """Return the model with a pulse of this strength; itself, if its own is nearly that."""
        if not self._is_weaker_than(times_threshold):
            return self
        return type(self)(self._given, self.pacing.period, times_threshold)

    @cached_property
    def well_stimulated(self) -> "PacedModel":
        """The model as an experimenter would stimulate it, unless its pulse was chosen."""
        return self if self._given.keeps_pulse else self.raised_to(TIMES_THRESHOLD)

    def _is_weaker_than(self, times_threshold: float) -> bool:
        return times_threshold > 0 and 0 < self.strength < _NEARLY * times_threshold

    def _find_duration(self) -> float:
        """Return at least twice the threshold duration, for a model without a pulse."""
        for duration in _TRIED_PULSES:
            pacing = Pacing(TO_FIRE, duration)
            cycle = self.engine.cycle(self.cell.constants, self.cell.initial_state, pacing)
            if amplitude(cycle) > _FULL_RESPONSE:
                return 2 * duration
        raise InputError(
            f"The model has no protocol, and no pulse of up to {_TRIED_PULSES[-1]:g} ms makes it "
            "fire. Give it a protocol."
        )


def check_pacing_time(pacing_time: float, cycle_length: float, rates: int = 1) -> float:
    """Return the ms for which one model is to be paced, at each of so many `rates`."""
    pacing_time = finite("The pacing time", pacing_time)
    total = rates * max(pacing_time, JUDGED_BEATS * cycle_length)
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
