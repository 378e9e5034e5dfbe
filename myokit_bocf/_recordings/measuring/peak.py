"""Whether the highest sample of a beat is the cell's own peak."""

import enum
import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..._features import Array
from ..trace import DIGITIZED
from .artifacts import Mask
from .cleaning import CleanSamples
from .filters import median, robust_sd, usual_step

_SPIKE = 3.0  # ms after activation in which a spike can come and mostly go
_PROMPT = 1.0  # ms after activation in which a sodium-driven upstroke is nearly complete
_LEAD = 10.0  # ms before the upstroke in which an artifact can begin, and still reach the peak
_FOOT = 0.4  # ms, about the length of a fast upstroke's foot
_HARMLESS_GAP = 0.6  # ms; a spike falls by only a few mV in this time
_LONG_ARTIFACT = 4.0  # ms; after a shorter one, the top of the spike is often still there
_MATTERS = 0.03  # of the amplitude, which is about 3 mV
_JUMP = 0.12  # of the amplitude; more than a cell moves between two samples, but for its upstroke
_LEAP = 0.07  # of the amplitude; the same, for a cell that has not yet fired
_EASED = 0.05  # of the steepest slope, below which a rise has not begun
_STILL_ON = 0.8  # of an artifact's extreme, above which it has not been switched off
_FLAT, _DECAYING = 1.15, 0.95  # a level over the one just before it, with room for the foot
_EDGE = 0.015  # of the amplitude; a cell's own bends around the peak are slighter
_EDGE_WIDTHS = (0.1, 0.25, 0.5, 1.0)  # ms, as an edge may be abrupt or blurred
_EDGE_REACH = 4.5  # ms after the peak
_NOISE_SAMPLE = 60.0  # ms after the peak, in which most bends are noise
_FINEST = 0.02  # ms; closer samples show an edge no better
_FASTEST_DECAY = 1.5  # ms, the time constant of a cell's fall from its spike
_EVEN = 1.3  # the longest over the shortest interval of even samples whose times are rounded
_STRAIGHT_RUN = 7  # samples; noise does not leave so many in a line
SIMULATED_NOISE = 5e-4  # of the height; any amplifier adds more
_COARSE = 0.3  # ms between samples, from which an artifact's edges look like a spike's


class Peak(enum.Enum):
    SEEN = enum.auto()
    MISSING = enum.auto()  # it lies where samples are missing
    BURIED = enum.auto()  # it lies within an artifact
    ON_ARTIFACT = enum.auto()  # what is left of an artifact adds to it
    NARROW = enum.auto()  # so few samples show it that they may be an artifact's

    @property
    def is_hidden(self) -> bool:
        return self in (Peak.MISSING, Peak.BURIED)


def judge_peak(wave: CleanSamples, activation: float, top: int, rest: float) -> tuple[Peak, float]:
    """Judge the peak, which is sample `top` of the smoothed beat.

    Also return when the gap that hides it ends, which is -inf if there is none.
    """
    if wave.time.size < DIGITIZED:
        return Peak.SEEN, -math.inf
    amplitude = wave.smooth[top] - rest
    for verdict, lost, least in (
        (Peak.MISSING, _filled_in(wave, amplitude), _HARMLESS_GAP),
        (Peak.BURIED, wave.covered, _LONG_ARTIFACT),
    ):
        share = (wave.smooth[~lost] - rest) / amplitude
        if ends := list(_gaps_at_peak(wave.time[~lost], share, activation, least)):
            return verdict, ends[-1]
    return _judge_shown_peak(wave, activation, top, rest), -math.inf


def _judge_shown_peak(wave: CleanSamples, activation: float, top: int, rest: float) -> Peak:
    time, amplitude = wave.time, wave.smooth[top] - rest
    raw, noise = (wave.voltage - rest) / amplitude, wave.noise / amplitude
    if (
        _stands_on_artifact(time, raw, wave.artifact, top, noise)
        or _climbs_out_of_artifact(time, raw, activation, noise)
        or _has_edge(time, raw.clip(min=0), activation, top, noise)
    ):
        return Peak.ON_ARTIFACT
    step = usual_step(time)
    if step < _COARSE:
        begins = _begins_in_upstroke(time[: top + 1], raw[: top + 1], activation, noise)
        return Peak.ON_ARTIFACT if begins else Peak.SEEN
    if np.any(wave.covered & (np.abs(time - activation) < _PROMPT + step)):
        return Peak.ON_ARTIFACT  # too few samples lie between them to show that it has ended
    after = wave.smooth[top : np.searchsorted(time, time[top] + _SPIKE) + 1] / amplitude
    return Peak.NARROW if np.any(np.diff(after) < -_JUMP - 3 * noise) else Peak.SEEN


def lacks_samples(time: Array, before: int, least: float) -> bool:
    """Tell whether even samples stop for `least` ms after this one, as a solver's steps do not."""
    around = np.diff(time[max(before - 10, 0) : before + 12])
    usual, gap = np.median(around), time[before + 1] - time[before]
    even = np.mean(np.abs(around - usual) < 0.25 * usual) >= 0.5
    return bool(even and gap > max(least, 1.5 * usual))


def _filled_in(wave: CleanSamples, amplitude: float) -> Mask:
    """Mark where a noisy signal is held or runs dead straight, as blanking leaves it."""
    if wave.noise < SIMULATED_NOISE * amplitude:
        return np.zeros(wave.time.size, dtype=bool)
    bends = np.abs(np.diff(wave.voltage, 2, prepend=np.inf, append=np.inf))
    # At the top, a flat signal is clipped instead.
    straight = (bends < 0.1 * median(bends)) & (wave.voltage < wave.voltage.max() - wave.noise)
    middles = np.convolve(straight, np.ones(_STRAIGHT_RUN), "same") == _STRAIGHT_RUN
    return np.convolve(middles, np.ones(_STRAIGHT_RUN + 2), "same") > 0  # with the corners


def _gaps_at_peak(time: Array, share: Array, activation: float, least: float) -> Iterator[float]:
    """Yield the end of each gap beside the highest sample, or where a spike would be."""
    highest = int(share.argmax())
    first = max(int(np.searchsorted(time, activation)) - 1, 0)
    for before in first + np.flatnonzero(np.diff(time[first : highest + 2]) > least):
        if time[before] < activation + _SPIKE or before >= highest - 1:
            soon = share[before + 1 : np.searchsorted(time, time[before + 1] + _SPIKE) + 1]
            rises_on = soon.max() > soon[0] + _JUMP
            if not rises_on and lacks_samples(time, int(before), least):
                yield float(time[before + 1])


def _stands_on_artifact(time: Array, share: Array, marked: Mask, top: int, noise: float) -> bool:
    """Tell whether the upstroke sets out from a level that an artifact left, up or down.

    A stimulus that depolarizes the cell leaves a level too, but one that no longer falls.
    """
    start = _start_of_rise(time[: top + 1], share[: top + 1])
    lead = slice(np.searchsorted(time, time[start] - _LEAD), start + 1)
    jumped = np.abs(np.diff(share[lead])).max(initial=0) > _LEAP + 6 * noise
    if not (marked[lead].any() or jumped):
        return False
    if share[start] > 0:  # the foot of the upstroke has begun to lift it
        foot = int(np.searchsorted(time, time[start] - _FOOT))
        start = foot + int(share[foot : start + 1].argmin()) if share[foot] > _MATTERS else start
    lag = max(_FOOT, time[start] - time[start - 1])
    earlier, level = float(np.interp(time[start] - lag, time, share)), float(share[start])
    left = level / earlier if earlier else 0  # of the artifact, after each lag
    still_on = level > _STILL_ON * share[lead].max() or level < _STILL_ON * share[lead].min()
    if not 0 < left < (_FLAT if still_on else _DECAYING):
        return False
    at_peak = abs(level) * min(left, 1) ** ((time[top] - time[start]) / lag)
    return bool(at_peak > _MATTERS + 2 * noise)


def _start_of_rise(time: Array, share: Array) -> int:
    """Go back down the last rise to the peak, to where it is flat or joins an earlier one."""
    slopes = np.diff(share) / np.diff(time)
    low = np.flatnonzero(share[:-1] < 0.75 * share[-1])
    start = int(low[-1]) if low.size else 0
    steepest = slopes[start] if low.size else 0
    while start and slopes[start - 1] > _EASED * steepest:
        if share[start] < _JUMP and slopes[start - 1] > slopes[start]:
            break
        steepest = max(steepest, slopes[start - 1])
        start -= 1
    return start


def _climbs_out_of_artifact(time: Array, share: Array, activation: float, noise: float) -> bool:
    """Tell whether the rise comes from below rest, with a downward artifact not yet over."""
    before = min(time[np.searchsorted(time, activation) - 1], activation - 0.75 * _FOOT)
    if np.interp(before, time, share) < -_JUMP - 6 * noise:
        return True
    clear = time[max(int(np.searchsorted(time, activation - 2 * _FOOT)) - 1, 0)]  # of the foot
    earlier, level = np.interp([clear - _FOOT, clear], time, share)
    if 0.9 * earlier < level - 2 * noise and level < 0:  # it is below rest, and recovering
        left = level * (level / earlier) ** ((activation + _FOOT - clear) / _FOOT)
        if left < -_MATTERS - 2 * noise:
            return True
    # A recovery that carries the upstroke up with it is slower than an upstroke.
    first, middle, last = np.searchsorted(time, activation + np.array([-_SPIKE, 0, _PROMPT]))
    prompt = share[middle : last + 1].max() > 0.9
    return bool(share[first:middle].min(initial=0) < -2 * _JUMP - 6 * noise and not prompt)


def _has_edge(time: Array, share: Array, activation: float, top: int, noise: float) -> bool:
    """Tell whether an artifact switches on or off between activation and just after the peak.

    From its steepest point on, a cell's beat bends over once, and its fall then eases slowly. An
    edge bends it down a second time, or sharply up.
    """
    step = max(usual_step(time), _FINEST)
    start = time[max(int(np.searchsorted(time, activation - _PROMPT)) - 1, 0)]
    grid = np.arange(start, time[top] + _NOISE_SAMPLE + 3 * step, step)
    even = np.interp(grid, time, share)
    risen, end = np.searchsorted(grid, [activation + _PROMPT, time[top] + _EDGE_REACH])
    for lag in {max(1, round(width / step)) for width in _EDGE_WIDTHS}:
        means = np.convolve(even, np.ones(lag) / lag, "valid")
        rises = means[lag:] - means[:-lag]
        bends = rises[lag:] - rises[:-lag]
        least = _EDGE + 4 * max(robust_sd(bends), noise)  # filtered noise hardly averages out
        near = slice(rises[:risen].argmax(), end + 2 - 3 * lag)
        before, bends, after = rises[near], bends[near], rises[lag:][near]
        easing = np.minimum(before, 0) * np.expm1(-lag * step / _FASTEST_DECAY)
        if np.any(bends > least + easing):
            return True
        straightened = np.maximum.accumulate(bends > np.minimum.accumulate(bends) + least)
        bends, after = bends[straightened], after[straightened]
        again = bends < np.minimum(np.maximum.accumulate(bends), 0) - least
        if np.any(again & (after < -least)):
            return True
    return False


def _begins_in_upstroke(time: Array, share: Array, activation: float, noise: float) -> bool:
    """Tell whether the first step that is unlike both its neighbors comes with the upstroke."""
    first = max(int(np.searchsorted(time, activation - _LEAD)) - 1, 0)
    steps, intervals = np.diff(share[first:]), np.diff(time[first:])
    if intervals.max() > _EVEN * intervals.min():
        return False
    odd = np.abs(steps - ndimage.median_filter(steps, 3, mode="nearest")) > _MATTERS + 6 * noise
    # A cell's own steepest step stands out too.
    odd &= (steps < steps.max()) | (np.abs(time[first + 1 :] - activation) > _FOOT)
    return bool(odd.any() and time[first + odd.argmax() + 1] > activation - _PROMPT - _FOOT)
