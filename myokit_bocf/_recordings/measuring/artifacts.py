"""Telling stimulus artifacts and glitches from the cell's own signal."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._features import Array
from ..trace import DIGITIZED
from .filters import OUTLINE_WIDTH, each_millisecond, usual_step, without_pulses

Mask = NDArray[np.bool_]

_NEAR = 10.0  # ms on each side of the upstroke, where a narrow peak may be the cell's spike
_LONGEST_PULSE = 6.0  # ms
_DEEPEST_DIP = 0.5  # of the height; an upstroke within a shallower one would lift it above rest
_FLANK = 0.1  # of the height; a dip is marked with its flanks, which may hold the foot


def find_artifacts(
    time: Array, voltage: Array, upstroke: float, height: float, noise: float, ceiling: float
) -> Mask:
    """Mark the samples around a beat that are not the cell's, which stays below `ceiling`."""
    if time.size < DIGITIZED:
        return np.zeros(time.size, dtype=bool)
    start, stop = np.searchsorted(time, [upstroke - _NEAR, upstroke + _NEAR])
    spike = slice(min(np.searchsorted(time, upstroke - _NEAR / 2), time.size - 1), stop)
    pulses = _lone_pulses(time, voltage, spike, height, noise)
    if stop - start >= 4:
        start = np.searchsorted(time, upstroke - _NEAR - _LONGEST_PULSE)
        near = slice(start, stop)
        glitches, repaired = _glitches(time[near] - upstroke, voltage[near], height)
        pulses[near] |= glitches | _touching_upstroke(time[near], repaired, height, noise, ceiling)
    if pulses[: spike.start].all():  # rest must come from somewhere
        pulses[0] = False
    return pulses


def find_dips(voltage: Array, artifact: Mask, height: float) -> Iterator[slice]:
    """Yield the artifacts that go down, but not so far that an upstroke could lie within them."""
    for (run,) in ndimage.find_objects(ndimage.label(artifact)[0]):
        depths = (voltage[max(run.start - 1, 0)] - voltage[run]) / height
        if run.start and depths.min() > -_FLANK and 0 < depths.max() < _DEEPEST_DIP:
            yield run


def _lone_pulses(time: Array, voltage: Array, spike: slice, height: float, noise: float) -> Mask:
    """Mark what departs far from the outline, with its flanks, except around the spike."""
    grid, values = each_millisecond(time, voltage)
    values = ndimage.median_filter(values, OUTLINE_WIDTH, mode="mirror")  # so the ends count once
    spike_tail = (grid > time[spike.start]) & (grid < time[spike.start] + 3 * _NEAR)
    values = np.where(spike_tail, values, without_pulses(values))
    departure = np.abs(voltage - np.interp(time, grid, values))
    departure[spike] = 0
    far = departure > max(0.1 * height, 6 * noise)
    if not far.any():
        return far
    runs, _ = ndimage.label(departure > max(0.015 * height, 2 * noise))
    return ndimage.binary_dilation(np.isin(runs, runs[far]))


def _glitches(time: Array, voltage: Array, height: float) -> tuple[Mask, Array]:
    """Mark stray single samples, if too brief or too long after the upstroke to be the spike."""
    median = ndimage.median_filter(voltage, 3, mode="nearest")
    median[-1] = np.median(voltage[-3:])
    stray = (np.abs(voltage - median) > 0.3 * height) & ((time > 3.5) | (usual_step(time) < 0.3))
    return stray, np.where(stray, median, voltage)


def _touching_upstroke(
    time: Array, voltage: Array, height: float, noise: float, ceiling: float
) -> Mask:
    """Mark an artifact that runs into the upstroke.

    Height seldom tells it from the spike, but its fall does. A cell does not fall and then rise
    steeply again, nor does it ever repolarize as abruptly as a stimulus switches off.
    """

    def change(lag: float) -> Array:
        return np.interp(time + lag, time, voltage) - voltage

    lag = max(1.0, usual_step(time))
    small = max(0.05 * height, 6 * noise)
    ahead = change(lag)
    steep_rises = np.flatnonzero(ahead > 0.1 * height + 5 * noise)
    last_rise = steep_rises[-1] if steep_rises.size else 0
    dips = np.flatnonzero(ahead[:last_rise] < -small)
    reached = np.maximum(height, voltage - voltage[0])
    abrupt = (voltage > ceiling) & (ahead < -0.25 * reached)  # coarse samples blur the switch
    for span in (0.1, 0.3, 1.0):
        abrupt |= change(span) < -(0.1 + 0.35 * span) * reached - 5 * noise
    drops = np.flatnonzero(abrupt)
    mask = np.zeros(time.size, dtype=bool)
    if not dips.size and not drops.size:
        return mask

    first = min([*dips[:1], *drops[:1]])
    before = np.searchsorted(time, time[first] - _LONGEST_PULSE)
    base = np.median(voltage[np.searchsorted(time, time[before] - 2) : before + 1])
    start = before + np.argmax(np.abs(voltage[before:] - base) > small)
    if drops.size and drops[-1] >= last_rise:  # no upstroke follows: it ends as its decay eases
        end = drops[-1] + 1 + np.argmax((change(0.1) > -0.03 * reached)[drops[-1] + 1 :])
    else:
        end = dips[-1] if dips.size else drops[-1]
        end += np.argmin(voltage[end : last_rise + 1])
    if end < time.size and voltage[end] < base - small:  # a recovery slows, an upstroke quickens
        end += np.argmax(voltage[end:] > base - small / 2)
        quickens = np.append(np.diff(change(0.2)[end:]) >= 0, True)
        if voltage[end] < base + 2 * small:  # or else coarse samples have leapt into the upstroke
            end += np.argmax(quickens)
    mask[np.searchsorted(time, time[start] - 0.2) : end] = True
    return mask
