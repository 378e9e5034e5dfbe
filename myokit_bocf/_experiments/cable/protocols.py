"""Experiments on a cable: steady pacing, and premature stimuli."""

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._features import STANDARD, Array, measure_beat
from ..._simulation.rhythm import Rhythm, state_pattern
from ..paced import TIMES_THRESHOLD
from ..restitution import RestitutionCurve, curve_of, refractory_period
from .membrane import Membrane
from .strand import MIDDLE, Strand, Wave, converged_strand

MOST_BEATS = 12
STEADY = 0.003  # the relative change still to come, in velocity and in APD90
_REST = 1500.0  # ms
_LONGEST_INTERVAL = 5000.0  # ms
_LONGEST_BEAT = 2.0  # times the S1 beat's APD90, for which an S2 is followed
_DELAYS = (8, 20, 40, 80, 160)  # ms after the refractory period, at which S2 comes too


class Conduction(enum.Enum):
    """The end of a sentence that starts "The model ..."."""

    STEADY = "conducts every beat"
    ALTERNANS = "conducts every beat, but alternates between long and short ones"
    UNSETTLED = f"conducts every beat, but the beats still differ after {MOST_BEATS}"
    INTERMITTENT = "is blocked at this cycle length: it conducts after a rest, but not every beat"
    BLOCKED = "is blocked: the wave dies before it reaches the end of the cable"


# In times the threshold. A block that is only at this rate is defined at the usual strength.
_RETRIED_AT = {Conduction.INTERMITTENT: TIMES_THRESHOLD, Conduction.BLOCKED: 2 * TIMES_THRESHOLD}


@dataclass(frozen=True)
class CableBeat:
    """A wave, its `record` until the cable's middle has had a whole cycle, and its measures.

    `premature` keeps what `premature_wave` has found after it, by interval.
    """

    wave: Wave
    record: Wave
    velocity: float
    features: Mapping[str, float]
    premature: dict[float, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class PacedCable:
    """`step_sensitivity` is the fraction by which doubled steps change the velocity."""

    strand: Strand
    conduction: Conduction
    beat: CableBeat
    step_sensitivity: float

    @classmethod
    def of(cls, membrane: Membrane, diffusion: float, *layout: float | None) -> "PacedCable":
        """Pace a cable with the membrane's pulse. `layout` is its length, dx and dt, if given."""
        strand, first, change = converged_strand(membrane, diffusion, *layout)
        return cls(strand, *pace(strand, first), change)


def conduct(membrane: Membrane, diffusion: float, *layout: float | None) -> PacedCable:
    """Pace a cable, and believe a block only if a stronger pulse does not undo it.

    Neighbors draw current from the electrode, so it needs more than a lone cell does.
    """
    cable = PacedCable.of(membrane, diffusion, *layout)
    if strength := _RETRIED_AT.get(cable.conduction):
        raised = membrane.raised_to(strength)
        retried = cable if raised is membrane else PacedCable.of(raised, diffusion, *layout)
        return cable if retried.conduction is cable.conduction else retried
    return cable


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
    while len(history) < MOST_BEATS:
        beat, state = _complete(strand, strand.launch(state))
        if math.isnan(beat.velocity):
            return Conduction.INTERMITTENT, beat
        history.append((beat.velocity, min(period, beat.features["APD90"])))
        pattern = state_pattern(history, history[-1], within=STEADY)
        # A detailed model drifts for minutes, so beats that are alike will have to do.
        alike = np.allclose(history[-1], history[-2], rtol=STEADY)
        if pattern == Rhythm.REGULAR or (alike and not strand.membrane.cell.family.is_nonstiff):
            return Conduction.STEADY, beat
        if pattern == Rhythm.ALTERNANS:
            return Conduction.ALTERNANS, beat
    return Conduction.UNSETTLED, beat


def _complete(strand: Strand, wave: Wave) -> tuple[CableBeat, Array]:
    """Return a wave's beat, and the state at the next stimulus."""
    period = strand.membrane.pacing.period
    cycle = strand.follow(wave, period)
    state = cycle.state if wave.end <= period else strand.state_at(wave, period)
    return _measured(strand, wave, cycle, period + wave.end), state


def _measured(strand: Strand, wave: Wave, record: Wave, until: float) -> CableBeat:
    beat = CableBeat(wave, record, strand.velocity(wave), dict.fromkeys(STANDARD, math.nan))
    if math.isnan(beat.velocity):
        return beat
    beat = replace(beat, record=strand.follow(record, until))
    return replace(beat, features=measure_beat(*in_the_middle(strand, beat)))


def in_the_middle(strand: Strand, beat: CableBeat) -> tuple[Array, Array]:
    """Return the time and the voltage in mid-cable, from the beat's take-off."""
    time, voltage = beat.record.time, beat.record.voltage[MIDDLE]
    # The middle may still be repolarizing at the stimulus: its beat starts where it is lowest.
    arrived = np.searchsorted(time, np.nan_to_num(strand.arrivals(beat.wave)[MIDDLE]))
    foot = int(np.argmin(voltage[: max(arrived, 1)]))
    return time[foot:], voltage[foot:]


def premature_beat(strand: Strand, beat: CableBeat, interval: float) -> CableBeat:
    """Return the beat of an S2 after `beat`."""
    wave = strand.launch(strand.state_at(beat.wave, max(interval, 0)))
    return _measured(strand, wave, wave, wave.end + _LONGEST_BEAT * beat.features["APD90"])


def premature_wave(strand: Strand, beat: CableBeat, interval: float) -> tuple[float, float]:
    """Return the diastolic interval in mid-cable, and the velocity, of an S2 after `beat`."""
    if interval not in beat.premature:
        wave = strand.launch(strand.state_at(beat.wave, interval))
        recovery = strand.arrivals(beat.wave)[MIDDLE] + beat.features["APD90"]
        # An early wave lingers at the electrode, so the middle rests longer than S1-S2 says.
        rest = interval + strand.arrivals(wave)[MIDDLE] - recovery
        beat.premature[interval] = rest, strand.velocity(wave)
    return beat.premature[interval]


def refractoriness(strand: Strand, beat: CableBeat, expected: float = math.nan) -> float:
    """Return the refractory period after `beat`. Two pulses do, if it is as `expected`."""

    def conducts(interval: float) -> bool:
        return not math.isnan(premature_wave(strand, beat, interval)[1])

    if math.isfinite(expected):
        longer = round(expected) + (0 if conducts(round(expected)) else 1)
        if conducts(longer) and not conducts(longer - 1):
            return float(longer)
    guess = min(strand.membrane.pacing.period, beat.features["APD90"])
    return refractory_period(conducts, guess, 0, _LONGEST_INTERVAL)


def restitution(
    strand: Strand, beat: CableBeat, delays: Sequence[float] = _DELAYS
) -> tuple[float, RestitutionCurve]:
    """Return the refractory period after `beat`, and the velocity of premature waves."""
    period, refractory = strand.membrane.pacing.period, refractoriness(strand, beat)
    if not math.isnan(refractory):
        for interval in (*(refractory + delay for delay in delays), period):
            premature_wave(strand, beat, interval)
    waves = [(x, *wave) for x, wave in beat.premature.items() if x >= refractory]
    conducted = [point for point in waves if not math.isnan(point[2])]
    return refractory, curve_of(conducted, "velocity", s1=period)
