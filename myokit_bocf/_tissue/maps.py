"""What the frames of a sheet show: when each pixel fired, for how long, and whether again."""

import math

import numpy as np

from .._experiments.cable.strand import ARRIVAL
from .._features import Array, activation_time, measure_beat
from .plane import Frames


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


def reentry_period(time: Array, voltage: Frames, after: float) -> float:
    """Return the median period of a wave that circles until the end, or NaN if there is none.

    A stimulus fires a pixel once, so a second upstroke `after` the last one is re-entry.
    """
    above = voltage >= voltage[0] + ARRIVAL
    upstrokes = (above[1:] & ~above[:-1])[time[1:] > after]
    time = time[1:][time[1:] > after]
    again = upstrokes.sum(axis=0) >= 2
    if not again.any() or not upstrokes[time > time[-1] - 10].any():
        return math.nan
    return float(np.median([np.diff(time[pixel])[-1] for pixel in upstrokes[:, again].T]))
