"""What a few successive beats show.

Detailed models drift for minutes, so there is no steady state to wait for. Whether their beats
repeat is told from the durations of these instead.
"""

from dataclasses import dataclass

import numpy as np

from .._features import measure_beat
from .._simulation.engines import Cycle
from .._simulation.rhythm import Rhythm, duration_pattern, rhythm_of


@dataclass(frozen=True)
class Train:
    """Successive beats at one cycle length. `durations` are their APD90s."""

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
