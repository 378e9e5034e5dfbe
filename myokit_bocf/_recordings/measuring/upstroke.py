"""What a recorded upstroke says about the stimulus and the instrument.

Each function takes times from activation, and heights above the take-off as parts of the amplitude.
"""

import numpy as np

from ..._features import Array

_THRESHOLD = 0.25  # about where the fast current takes over from the stimulus
_LONGEST_FOOT = 25.0  # ms
_QUARTILES_APART = 1.349  # standard deviations of a Gaussian
_LEAST_BLUR = 0.1  # ms; a cell's own upstroke is no sharper


def foot_end(time: Array, height: Array) -> float:
    return _last_below(time, height, _THRESHOLD)


def foot_duration(time: Array, height: Array, longest: float) -> float:
    """Return the ms of the ramp up to the threshold that has the area of the recorded foot.

    Only the `longest` ms before the threshold count.
    """
    end = foot_end(time, height)
    times = np.linspace(end - min(longest, _LONGEST_FOOT), end, 200)
    return float(2 * np.interp(times, time, height).mean() * np.ptp(times) / _THRESHOLD)


def blur(time: Array, height: Array) -> float:
    """Return the standard deviation in ms of the Gaussian that smooths a step to this upstroke."""
    rising = (time > 0) & (height >= 0.75)
    top = np.flatnonzero(rising)[0] if rising.any() else time.size - 1
    late = np.interp(0.75, height[top - 1 : top + 1], time[top - 1 : top + 1])
    return max(float(late - _last_below(time, height, 0.25)) / _QUARTILES_APART, _LEAST_BLUR)


def _last_below(time: Array, height: Array, level: float) -> float:
    """Return when the rise last crosses a level before activation, or else the first time."""
    below = np.flatnonzero((time < 0) & (height < level))
    if not below.size:
        return min(float(time[0]), 0.0)
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, height[pair], time[pair]))
