"""How a cell answers periodic pacing, and when it has settled.

Every simulated beat is judged by these rules. ``kernel/rhythm.h`` has them in C, with the numbers
given here, and a test holds the two together.
"""

import enum
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._features import Array, measure_beat

# A response of less than this many mV is no action potential.
LEAST_AMPLITUDE = 40.0
# A response below this fraction of a full beat is no more than the stimulus charging the membrane.
CAPTURED = 0.6
# A cell has repolarized once it is within this fraction of its amplitude from rest.
REPOLARIZED = 0.2

# A state has settled when the change still to come is below this, on its own scale: 0.03 mV.
SETTLED = 3e-4
# A cell that has not settled after this many beats is irregular.
MOST_BEATS = 300
# Each change is taken to be at most this fraction of the last: nearer to 1, noise hides the ratio.
SLOWEST_DECAY = 0.97
# Alternans lasts if two beats change the state by less than this fraction of what one does.
LASTING = 0.01
# A state's scale is at least this fraction of its size, and of the range that it has covered.
LEAST_SCALE = 1e-3

# Where there is no steady state to wait for, APD90 must alternate by this many ms.
LEAST_SWING = 2.0
JUDGED_BEATS = 4  # how many of them tell that


class Rhythm(enum.IntEnum):
    REGULAR = 0
    BLOCK = 1
    ALTERNANS = 2
    NO_REPOLARIZATION = 3
    IRREGULAR = 4
    FAILED = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def description(self) -> str:
        """The end of a sentence that starts "The model ..."."""
        return {
            Rhythm.REGULAR: "gives the same beat after every pulse",
            Rhythm.BLOCK: "does not fire after every pulse",
            Rhythm.ALTERNANS: "alternates between long and short beats",
            Rhythm.NO_REPOLARIZATION: "does not repolarize before the next pulse",
            Rhythm.IRREGULAR: f"fires by itself, or does not settle within {MOST_BEATS} beats",
            Rhythm.FAILED: "could not be simulated",
        }[self]


def rhythm_of(
    voltages: Sequence[Array], pattern: Rhythm, *, rest: float = np.inf, full_amplitude: float = 0.0
) -> Rhythm:
    """Return the rhythm of successive cycles, each of which starts at its pulse.

    That is their `pattern`, from `state_pattern` or `duration_pattern`, if each holds one whole
    action potential. `rest` and `full_amplitude` are those of the rested cell, where known.
    """
    rest = min(rest, *(voltage.min() for voltage in voltages))
    height = max(voltage.max() for voltage in voltages) - rest
    if height < LEAST_AMPLITUDE:
        return Rhythm.BLOCK
    repolarized, excited = rest + REPOLARIZED * height, rest + CAPTURED * height
    if any(_upstrokes(voltage, repolarized, excited) > 1 for voltage in voltages):
        return Rhythm.IRREGULAR
    if any(voltage[-1] > repolarized for voltage in voltages):
        return Rhythm.NO_REPOLARIZATION
    amplitudes = [voltage.max() - voltage[0] for voltage in voltages]
    if min(amplitudes) < max(LEAST_AMPLITUDE, CAPTURED * max(full_amplitude, *amplitudes)):
        return Rhythm.BLOCK
    return pattern


def state_pattern(
    history: Sequence[ArrayLike], scales: ArrayLike, within: float = SETTLED
) -> Rhythm:
    """Tell whether values taken once a beat have settled, alternate, or as yet do neither.

    `history` holds the values at two or more successive beats, and `within` is on their `scales`.
    """
    changes = np.diff(np.array(history[-3:], dtype=float), axis=0) / scales
    last = changes[-1]
    # A slow drift has far to go, though each beat changes little: sum its geometric series.
    decay = np.full(last.shape, SLOWEST_DECAY)
    if len(changes) == 2:
        np.divide(last, changes[0], out=decay, where=changes[0] != 0)
    if np.max(np.abs(last) / (1 - np.clip(decay, 0, SLOWEST_DECAY))) < within:
        return Rhythm.REGULAR
    if np.max(np.abs(changes.sum(axis=0))) < min(within, LASTING * np.max(np.abs(last))):
        return Rhythm.ALTERNANS
    return Rhythm.IRREGULAR


def state_scale(size: ArrayLike, covered: ArrayLike) -> Array:
    """Return what counts as a large change in states, whatever their units.

    `size` is the largest magnitude in the last beat, and `covered` the range since pacing began.
    The first overrates a state that moves little around a large value, and the second one that
    started far from where it works, so the smaller counts.
    """
    least = np.maximum(LEAST_SCALE * np.maximum(size, covered), np.finfo(float).tiny)
    return np.maximum(np.minimum(size, covered), least)


def rhythm_of_drift(
    cycles: Sequence[tuple[Array, Array]], *, rest: float = np.inf, full_amplitude: float = 0.0
) -> Rhythm:
    """Return `rhythm_of` the times and voltages of a few cycles, by the pattern of APD90."""
    durations = [measure_beat(*cycle, ["APD90"])["APD90"] for cycle in cycles]
    pattern = Rhythm.REGULAR
    if len(cycles) > 2:  # a beat that the next pulse interrupts counts as lasting the whole cycle
        pattern = duration_pattern(np.nan_to_num(durations, nan=cycles[0][0][-1]))
    if pattern == Rhythm.REGULAR and np.isnan(durations).any():
        pattern = Rhythm.NO_REPOLARIZATION
    voltages = [voltage for _, voltage in cycles]
    return rhythm_of(voltages, pattern, rest=rest, full_amplitude=full_amplitude)


def duration_pattern(durations: ArrayLike) -> Rhythm:
    """Tell the pattern of a few APD90s, for a model that drifts too long to wait for its state.

    A drift in one direction is regular.
    """
    sizes = swings(durations)
    reversals = sizes[1:] * sizes[:-1] > 0
    if np.abs(sizes[1:]).max() > LEAST_SWING and reversals.any():
        return Rhythm.ALTERNANS if reversals.all() else Rhythm.IRREGULAR
    return Rhythm.REGULAR


def swings(values: ArrayLike) -> Array:
    """Return the changes from beat to beat, every other one negated: in alternans all are alike."""
    changes = np.diff(np.asarray(values, dtype=float))
    changes[1::2] *= -1
    return changes


def _upstrokes(voltage: Array, repolarized: float, excited: float) -> int:
    is_excited = voltage[(voltage < repolarized) | (voltage > excited)] > excited
    return int(np.sum(is_excited[1:] & ~is_excited[:-1]))
