"""What a few successive beats show.

Detailed models drift for minutes, so there is no steady state for the judge to wait for. Their
rhythm is told from these beats instead.
"""

from dataclasses import dataclass

import numpy as np

from .._features import measure_beat
from .._simulation.engines import Cycle
from .._simulation.rhythm import LEAST_AMPLITUDE, REPOLARIZED, Rhythm

ALTERNANS = 2.0  # ms by which APD90 must change from beat to beat
# A response below this fraction of a full beat is no more than the stimulus charging the membrane.
CAPTURED = 0.6


@dataclass(frozen=True)
class Train:
    """Successive beats at one cycle length. `durations` are their APD90s."""

    rhythm: Rhythm
    cycles: list[Cycle]
    durations: list[float]

    @classmethod
    def of(cls, cycles: list[Cycle], full_amplitude: float = 0.0) -> "Train":
        """`full_amplitude` is that of a rested beat, if it is known."""
        durations = [apd90(cycle) for cycle in cycles]
        return cls(_rhythm(cycles, durations, full_amplitude), cycles, durations)


def amplitude(cycle: Cycle) -> float:
    return float(cycle.voltage.max() - cycle.voltage[0])


def apd90(cycle: Cycle) -> float:
    return measure_beat(cycle.time, cycle.voltage, ["APD90"])["APD90"]


def _rhythm(cycles: list[Cycle], durations: list[float], full_amplitude: float) -> Rhythm:
    if any(map(_fires_twice, cycles)):
        return Rhythm.IRREGULAR
    amplitudes = [amplitude(cycle) for cycle in cycles]
    if min(amplitudes) < max(LEAST_AMPLITUDE, CAPTURED * max(full_amplitude, *amplitudes)):
        return Rhythm.BLOCK
    if any(c.voltage[-1] - c.voltage[0] > REPOLARIZED * amplitude(c) for c in cycles):
        return Rhythm.NO_REPOLARIZATION
    # The next pulse may cut a long beat short of 90 %: it lasted the whole cycle, then.
    changes = np.diff(np.nan_to_num(durations, nan=cycles[0].time[-1]))
    reversals = changes[1:] * changes[:-1] < 0
    if np.abs(changes[1:]).max() > ALTERNANS and reversals.any():
        return Rhythm.ALTERNANS if reversals.all() else Rhythm.IRREGULAR
    return Rhythm.NO_REPOLARIZATION if np.isnan(durations).any() else Rhythm.REGULAR


def _fires_twice(cycle: Cycle) -> bool:
    """Tell whether the cell, having repolarized, fires by itself before the next pulse."""
    span = max(float(np.ptp(cycle.voltage)), LEAST_AMPLITUDE)
    height = (cycle.voltage - cycle.voltage.min()) / span
    excited = height[(height < REPOLARIZED) | (height > CAPTURED)] > CAPTURED
    return bool(np.sum(excited[1:] & ~excited[:-1]) > 1)
