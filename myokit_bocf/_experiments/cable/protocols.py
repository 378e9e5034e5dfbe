"""Experiments on a cable: steady pacing, and premature stimuli."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._features import STANDARD, Array, measure_beat
from .strand import MIDDLE, Strand, Wave

_MOST_BEATS = 12
_STEADY = 0.003  # the relative change from beat to beat, in velocity and in APD90
_REST = 1500.0  # ms
_LONGEST_INTERVAL = 5000.0  # ms


class Conduction(enum.Enum):
    """The end of a sentence that starts "The model ..."."""

    STEADY = "conducts every beat"
    UNSETTLED = f"conducts every beat, but the beats still differ after {_MOST_BEATS}"
    INTERMITTENT = "is blocked at this cycle length: it conducts after a rest, but not every beat"
    BLOCKED = "is blocked: the wave dies before it reaches the end of the cable"


@dataclass(frozen=True)
class Beat:
    """A wave, its `record` until the cable's middle has had a whole cycle, and its measures."""

    wave: Wave
    record: Wave
    velocity: float
    features: Mapping[str, float]


def pace(strand: Strand, first: Wave) -> tuple[Conduction, Beat]:
    """Continue from the wave `first` until beats repeat or one dies, and return the last."""
    period = strand.membrane.pacing.period
    beat, state = _complete(strand, first)
    if math.isnan(beat.velocity):
        # The cells began as rapid pacing leaves a lone one, so they may only need a rest.
        rested = strand.launch(strand.state_at(first, _REST))
        blocked = math.isnan(strand.velocity(rested))
        return Conduction.BLOCKED if blocked else Conduction.INTERMITTENT, beat
    for _ in range(_MOST_BEATS - 1):
        last = beat
        beat, state = _complete(strand, strand.launch(state))
        if math.isnan(beat.velocity):
            return Conduction.INTERMITTENT, beat
        now, before = ([b.velocity, min(period, b.features["APD90"])] for b in (beat, last))
        if np.allclose(now, before, rtol=_STEADY):
            return Conduction.STEADY, beat
    return Conduction.UNSETTLED, beat


def _complete(strand: Strand, wave: Wave) -> tuple[Beat, Array]:
    """Return a wave's beat, and the state at the next stimulus."""
    period = strand.membrane.pacing.period
    cycle = strand.follow(wave, period)
    state = cycle.state if wave.end <= period else strand.state_at(wave, period)
    velocity = strand.velocity(wave)
    if math.isnan(velocity):
        return Beat(wave, cycle, velocity, dict.fromkeys(STANDARD, math.nan)), state
    record = strand.follow(cycle, period + wave.end)
    # The middle may still be repolarizing at the stimulus: its beat starts where it is lowest.
    arrived = np.searchsorted(record.time, strand.arrivals(wave)[MIDDLE])
    foot = int(np.argmin(record.voltage[MIDDLE, :arrived]))
    features = measure_beat(record.time[foot:], record.voltage[MIDDLE, foot:])
    return Beat(wave, record, velocity, features), state


def restitution(strand: Strand, beat: Beat) -> tuple[float, dict[str, Array]]:
    """Return the refractory period after `beat`, to 1 ms, and the velocity of premature waves."""
    period, duration = strand.membrane.pacing.period, beat.features["APD90"]
    recovery = strand.arrivals(beat.wave)[MIDDLE] + duration
    velocities: dict[float, float] = {}
    diastoles: dict[float, float] = {}

    def conducts(interval: float) -> bool:
        if interval not in velocities:
            premature = strand.launch(strand.state_at(beat.wave, interval))
            velocities[interval] = strand.velocity(premature)
            # An early wave lingers at the electrode, so the middle rests longer than S1-S2 says.
            diastoles[interval] = interval + strand.arrivals(premature)[MIDDLE] - recovery
        return not math.isnan(velocities[interval])

    # Waves that die are cheap, so close in on the refractory period from below.
    refractory, excitable = 0.0, float(round(min(period, duration)))
    stride = max(4, round(0.1 * excitable))
    while not conducts(excitable):
        refractory, excitable, stride = excitable, excitable + stride, 2 * stride
        if excitable > _LONGEST_INTERVAL:
            return math.nan, no_restitution()
    while excitable - refractory > 1:
        middle = max(excitable - stride, (refractory + excitable) // 2)
        refractory, excitable = (refractory, middle) if conducts(middle) else (middle, excitable)

    for interval in (*(excitable + np.array([8, 20, 40, 80, 160])), period):
        conducts(float(interval))
    intervals = np.array(sorted(i for i in velocities if i >= excitable and conducts(i)))
    return excitable, {
        "interval": intervals,
        "diastolic_interval": np.array([diastoles[i] for i in intervals]),
        "velocity": np.array([velocities[i] for i in intervals]),
    }


def no_restitution() -> dict[str, Array]:
    return {name: np.empty(0) for name in ("interval", "diastolic_interval", "velocity")}
