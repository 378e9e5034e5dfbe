"""What the frames of a sheet show: when each pixel fired, for how long, and whether again."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._experiments.cable.strand import ARRIVAL
from .._features import Array, activation_time, measure_beat
from .plane import Frames

# Two upstrokes of a pixel that are this many ms apart, or less, are the same one in other frames.
_SAME_UPSTROKE = 6.0


@dataclass(frozen=True, repr=False, eq=False)
class SheetMaps:
    """The arrays of a `Sheet`, which describes them."""

    x: Array
    y: Array
    activation: Array
    apd90: Array
    time: Array
    voltage: Frames
    s2: float | None


def beat_maps(time: Array, voltage: Frames) -> tuple[Array, Array]:
    """Return each pixel's activation time and APD90; NaN where the wave did not arrive."""
    activation, duration = np.full((2, *voltage.shape[1:]), np.nan)
    for j, i in np.argwhere(voltage.max(axis=0) - voltage[0] >= ARRIVAL):
        trace = voltage[:, j, i].astype(float)
        activation[j, i] = activation_time(time, trace)
        duration[j, i] = measure_beat(time, trace, ["APD90"])["APD90"]
    return activation, duration


def has_repolarized(rest: Frames, peak: Frames, now: Frames) -> bool:
    """Tell whether every pixel that fired is past its APD90."""
    fired = peak - rest >= ARRIVAL
    return bool(np.all((now - rest < 0.1 * (peak - rest))[fired]))


def reached_by_s2(maps: SheetMaps) -> NDArray[np.bool_]:
    """Tell for each pixel whether it fired after S2, other than when the first wave was due."""
    reached, was_above = np.zeros((2, *maps.activation.shape), dtype=bool)
    # A pixel that is still repolarizing must rise as far as a rested one, not just pass a level.
    lowest = maps.voltage[0]
    for moment, frame in zip(maps.time, maps.voltage, strict=True):
        lowest = np.minimum(lowest, frame) if moment > (maps.s2 or 0) else frame
        above = frame >= lowest + ARRIVAL
        reached |= above & ~was_above & ~(np.abs(moment - maps.activation) <= _SAME_UPSTROKE)
        was_above = above
    return reached


def reentry_period(maps: SheetMaps, pulse_duration: float) -> float:
    """Return the median period of a wave that circles until the end, or NaN if there is none.

    A stimulus fires a pixel once, so a second upstroke after the last one is re-entry.
    """
    above = maps.voltage >= maps.voltage[0] + ARRIVAL
    later = maps.time[1:] > (maps.s2 or 0) + pulse_duration
    time, upstrokes = maps.time[1:][later], (above[1:] & ~above[:-1])[later]
    again = upstrokes.sum(axis=0) >= 2
    if not again.any() or not upstrokes[time > time[-1] - 10].any():
        return math.nan
    return float(np.median([np.diff(time[pixel])[-1] for pixel in upstrokes[:, again].T]))
