"""The levels around a beat: where it takes off, and how low it gets afterward."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._features import Array
from ..trace import DIGITIZED
from .cleaning import CleanSamples
from .detection import BeatWindow
from .filters import each_millisecond, median, outline

ARTIFACT_REACH = 25.0  # ms before the upstroke in which a stimulus disturbs the baseline
_FOOT_SLOPE = 1e-3  # of the height per ms, beyond the slope of the diastole
_STEEPENING = 1.5  # a diastole may get this much steeper without passing for the foot
_SHORTEST_DIASTOLE = 20  # ms; less than this says nothing about its slope
_TROUGH = 7  # ms; a wider median would fill in a pointed trough
_DIP_WIDTHS = (3.0, 6.0, 12.0, 24.0, 48.0, 70.0)  # ms; a beat's window holds twice the last
_SHALLOWEST_DIP = 0.01  # of the height
_WIDE_DIP = 30.0  # ms, over which a baseline wanders too, and the last beat may be in view
_WIDE_DEPTHS = (0.03, 0.2)  # of the height: more than wander, and less than a plateau


@dataclass(frozen=True)
class TakeOff:
    foot: int  # the last sample before the stimulus, any dip, or the foot of the upstroke
    level: float
    from_tail: bool = False  # there is no baseline, so the level is that of the beat's end


def take_off(wave: CleanSamples, site: BeatWindow) -> TakeOff:
    """Return the baseline from which a beat rises."""
    time, foot = wave.time, _foot(wave, site)
    if before_dip := _before_dip(wave, site, foot):
        return before_dip
    span = min(20.0, 2000 * wave.noise / site.height)  # the noisier, the more is averaged
    if time[foot] - time[0] < 0.5:
        tail = float(np.median(wave.smooth[np.searchsorted(time, time[-1] - 10 - span) :]))
        simulated = wave.noise < 1e-3 * site.height
        if wave.voltage[0] - tail > (0.1 * site.height if simulated else 0):
            return TakeOff(foot, tail, from_tail=True)
    before = slice(np.searchsorted(time, time[foot] - span), foot + 1)
    samples = np.where(wave.artifact, wave.smooth, wave.voltage)[before]
    return TakeOff(foot, median(samples))


def lowest_level(time: Array, voltage: Array, top: int, site: BeatWindow) -> float:
    """Return the lowest level after a peak, short of the next beat's stimulus or dip.

    The samples begin at this beat's foot, and the next is taken to come as early.
    """
    lead = 0 if site.last else max(ARTIFACT_REACH, site.upstroke - time[0])
    stop = max(top, int(np.searchsorted(time, time[-1] - lead))) + 1
    _, values = each_millisecond(time[top:stop], voltage[top:stop])
    return float(ndimage.median_filter(values, _TROUGH, mode="mirror").min())


def _foot(wave: CleanSamples, site: BeatWindow) -> int:
    """Return the last sample before the stimulus, or before the rise outpaces the diastole's."""
    stop = int(np.searchsorted(wave.time, site.upstroke, side="right"))
    reach = int(np.searchsorted(wave.time, site.upstroke - ARTIFACT_REACH))
    if wave.artifact[reach:stop].any():
        stop = reach + int(wave.artifact[reach:stop].argmax())
    if not stop:
        return 0
    slope = _FOOT_SLOPE * site.height + _STEEPENING * _diastolic_slope(
        wave.time[:reach], wave.smooth[:reach]
    )
    tilted = wave.smooth[:stop] - slope * (wave.time[:stop] - site.upstroke)
    return int(np.where(wave.artifact[:stop], np.inf, tilted).argmin())


def _diastolic_slope(time: Array, voltage: Array) -> float:
    """Return how fast a baseline usually rises after its lowest point, or 0 if it does not."""
    if not time.size:
        return 0.0
    _, values = each_millisecond(time, voltage)
    rising = values[outline(values).argmin() :]
    if rising.size < _SHORTEST_DIASTOLE:
        return 0.0
    lag = rising.size // 3
    return max(0.0, median(rising[lag:] - rising[:-lag]) / lag)


def _before_dip(wave: CleanSamples, site: BeatWindow, foot: int) -> TakeOff | None:
    """Return the baseline before a dip, if the foot lies in one.

    A cell that is still repolarizing is lowest at the foot too, but it levels off toward it, and
    so stays above the line along which it came. A dip falls below that line.
    """
    time, voltage = wave.time[: foot + 1], wave.smooth[: foot + 1]
    if wave.time.size < DIGITIZED:
        return None
    deepest, found = max(_SHALLOWEST_DIP * site.height, 1.5 * wave.noise), None
    for width in _DIP_WIDTHS:
        far, near, end = np.searchsorted(time, time[-1] - width * np.array([2, 1.5, 1]))
        if not far < near < end:
            continue
        earlier, later = median(voltage[far:near]), median(voltage[near:end])
        if abs(earlier - later) > 2 * _FOOT_SLOPE * site.height * width:  # so it is no baseline
            continue
        baseline = later + 2.5 * min(later - earlier, 0)  # the line, carried on to the foot
        depth, tilt = baseline - voltage[-1], abs(earlier - later)
        if width > _WIDE_DIP and not (
            _WIDE_DEPTHS[0] < depth / site.height < _WIDE_DEPTHS[1] and tilt < 0.1 * depth
        ):
            continue
        if depth > 1.2 * deepest:  # a wider view must be clearly better
            deepest = depth
            start = np.flatnonzero(voltage > baseline - 0.2 * deepest)[-1]
            found = TakeOff(int(start), float(baseline))
    return found
