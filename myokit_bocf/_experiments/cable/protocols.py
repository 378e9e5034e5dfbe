"""Experiments on a cable: steady pacing, and premature stimuli."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._features import STANDARD, Array, measure_beat
from ..._simulation.rhythm import Rhythm, state_pattern
from ..restitution import RestitutionCurve, curve_of, refractory_period
from .strand import MIDDLE, Strand, Wave

_MOST_BEATS = 12
_STEADY = 0.003  # the relative change still to come, in velocity and in APD90
_REST = 1500.0  # ms
_LONGEST_INTERVAL = 5000.0  # ms
_DELAYS = (8, 20, 40, 80, 160)  # ms after the refractory period, at which S2 comes too


class Conduction(enum.Enum):
    """The end of a sentence that starts "The model ..."."""

    STEADY = "conducts every beat"
    ALTERNANS = "conducts every beat, but alternates between long and short ones"
    UNSETTLED = f"conducts every beat, but the beats still differ after {_MOST_BEATS}"
    INTERMITTENT = "is blocked at this cycle length: it conducts after a rest, but not every beat"
    BLOCKED = "is blocked: the wave dies before it reaches the end of the cable"


@dataclass(frozen=True)
class CableBeat:
    """A wave, its `record` until the cable's middle has had a whole cycle, and its measures."""

    wave: Wave
    record: Wave
    velocity: float
    features: Mapping[str, float]


def pace(strand: Strand, first: Wave) -> tuple[Conduction, CableBeat]:
    """Continue from the wave `first` until beats repeat or one dies, and return the last."""
    period = strand.membrane.pacing.period
    beat, state = _complete(strand, first)
    if math.isnan(beat.velocity):
        # The cells began as rapid pacing leaves a lone one, so they may only need a rest.
        rested = strand.launch(strand.state_at(first, _REST))
        blocked = math.isnan(strand.velocity(rested))
        return Conduction.BLOCKED if blocked else Conduction.INTERMITTENT, beat
    history = [(beat.velocity, min(period, beat.features["APD90"]))]
    while len(history) < _MOST_BEATS:
        beat, state = _complete(strand, strand.launch(state))
        if math.isnan(beat.velocity):
            return Conduction.INTERMITTENT, beat
        history.append((beat.velocity, min(period, beat.features["APD90"])))
        pattern = state_pattern(history, history[-1], within=_STEADY)
        # A detailed model drifts for minutes, so beats that are alike will have to do.
        alike = np.allclose(history[-1], history[-2], rtol=_STEADY)
        if pattern == Rhythm.REGULAR or (alike and not strand.membrane.cell.is_bocf):
            return Conduction.STEADY, beat
        if pattern == Rhythm.ALTERNANS:
            return Conduction.ALTERNANS, beat
    return Conduction.UNSETTLED, beat


def _complete(strand: Strand, wave: Wave) -> tuple[CableBeat, Array]:
    """Return a wave's beat, and the state at the next stimulus."""
    period = strand.membrane.pacing.period
    cycle = strand.follow(wave, period)
    state = cycle.state if wave.end <= period else strand.state_at(wave, period)
    velocity = strand.velocity(wave)
    if math.isnan(velocity):
        return CableBeat(wave, cycle, velocity, dict.fromkeys(STANDARD, math.nan)), state
    record = strand.follow(cycle, period + wave.end)
    # The middle may still be repolarizing at the stimulus: its beat starts where it is lowest.
    arrived = np.searchsorted(record.time, strand.arrivals(wave)[MIDDLE])
    foot = int(np.argmin(record.voltage[MIDDLE, :arrived]))
    features = measure_beat(record.time[foot:], record.voltage[MIDDLE, foot:])
    return CableBeat(wave, record, velocity, features), state


def premature_wave(strand: Strand, beat: CableBeat, interval: float) -> tuple[float, float]:
    """Return the diastolic interval in mid-cable, and the velocity, of an S2 after `beat`."""
    wave = strand.launch(strand.state_at(beat.wave, interval))
    recovery = strand.arrivals(beat.wave)[MIDDLE] + beat.features["APD90"]
    # An early wave lingers at the electrode, so the middle rests longer than S1-S2 says.
    return interval + strand.arrivals(wave)[MIDDLE] - recovery, strand.velocity(wave)


def restitution(strand: Strand, beat: CableBeat) -> tuple[float, RestitutionCurve]:
    """Return the refractory period after `beat`, and the velocity of premature waves."""
    period, waves = strand.membrane.pacing.period, {}

    def conducts(interval: float) -> bool:
        if interval not in waves:
            waves[interval] = premature_wave(strand, beat, interval)
        return not math.isnan(waves[interval][1])

    guess = min(period, beat.features["APD90"])
    refractory = refractory_period(conducts, guess, 0, _LONGEST_INTERVAL)
    if not math.isnan(refractory):
        for interval in (*(refractory + delay for delay in _DELAYS), period):
            conducts(interval)
    points = [(x, *wave) for x, wave in waves.items() if x >= refractory and conducts(x)]
    return refractory, curve_of(points, "velocity")
