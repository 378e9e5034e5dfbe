"""Turning an optical signal so that its beats point up from a level baseline."""

import copy
import itertools

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from ..._features import Array
from ..trace import Trace
from .detection import outlines, stretches

_EDGE = 15  # ms in which most of an optical upstroke passes
_SHORTEST_CYCLE = 60  # ms
_BASELINE = (45, 25)  # ms before the middle of an upstroke
_SHARPER = 1.5  # how much sharper than its rises a signal must fall to be taken as inverted
_WORTH_REMOVING = 0.05  # of the upstroke's height

Outline = tuple[Array, Array]  # times 1 ms apart, and the levels at them


def upright(trace: Trace) -> Trace:
    """Return a signal in arbitrary units with its beats pointing up, and without bleaching."""
    if not trace.durations_only:
        return trace
    parts = [(part, _outline(trace, part)) for part in stretches(trace)]
    edges = [_edges(values) for _, (_, values) in parts]
    rise, fall = (sum(np.max(sign * e, initial=0) for e in edges) for sign in (1, -1))
    sign = -1 if fall > _SHARPER * rise else 1
    turned = copy.copy(trace)
    turned.voltage = sign * trace.voltage
    bleached = False
    for part, (grid, values) in parts:
        baseline = _baseline(grid, sign * values)
        if baseline is not None:
            turned.voltage[part] -= np.interp(trace.time[part], grid, baseline - baseline[0])
            bleached = True
    if bleached:
        turned.notes += ("A slow change of the baseline, such as bleaching, was subtracted.",)
    if sign < 0:
        turned.notes += ("The beats point downward, so the signal was inverted.",)
    return turned


def _outline(trace: Trace, part: slice) -> Outline:
    grids, values = zip(*outlines(trace.time[part], trace.voltage[part]), strict=True)
    return np.concatenate(grids), np.concatenate(values)


def _edges(values: Array) -> Array:
    """Return the change over the length of an upstroke, which bleaching hardly affects."""
    return values[_EDGE:] - values[:-_EDGE]


def _baseline(grid: Array, values: Array) -> Array | None:
    """Return a smooth curve through the levels before the upstrokes, unless it is nearly flat."""
    edges = _edges(values)
    height = np.max(edges, initial=0)
    upstrokes = _upstrokes(edges, height)
    if not upstrokes:
        return None
    if len(upstrokes) > 1 and grid.size - upstrokes[-1] > 0.7 * np.median(np.diff(upstrokes)):
        upstrokes.append(grid.size + _BASELINE[1])  # the end comes as late in its cycle
    windows = [slice(max(i - _BASELINE[0], 0), i - _BASELINE[1]) for i in upstrokes]
    times, levels = ([float(np.median(x[window])) for window in windows] for x in (grid, values))
    if len(windows) > 1:
        # So few terms follow neither alternans nor noise. What they miss is left to each beat.
        curve = Polynomial.fit(times, levels, min(3, (len(windows) + 1) // 2))
        inside = grid.clip(times[0], times[-1])
        baseline = curve(inside) + curve.deriv()(inside) * (grid - inside)
    else:
        baseline = grid * _lone_slope(grid, values, windows[0].stop, levels[0], times[0])
    return baseline if np.ptp(baseline) > _WORTH_REMOVING * height else None


def _upstrokes(edges: Array, height: float) -> list[int]:
    """Return the middle of each steep rise that has a baseline before it."""
    steepest = edges == ndimage.maximum_filter1d(edges, 2 * _SHORTEST_CYCLE)
    found = (_EDGE // 2 + np.flatnonzero(steepest & (edges > 0.5 * height))).tolist()
    pairs = itertools.pairwise([-_SHORTEST_CYCLE, *found])
    return [i for last, i in pairs if i - last > _SHORTEST_CYCLE and i > _BASELINE[1]]


def _lone_slope(grid: Array, values: Array, foot: int, level: float, time: float) -> float:
    """Return the slope across a single beat, if the baseline before or after it slopes alike."""
    end = slice(-max(grid.size // 10, 2), None)
    across = float((values[end].mean() - level) / (grid[end].mean() - time))
    sides = [side for side in (slice(foot), slice(-grid.size // 4, None)) if grid[side].size > 50]
    slopes = [np.polyfit(grid[side], values[side], 1)[0] for side in sides]
    return across if any(abs(slope - across) < 0.5 * abs(across) for slope in slopes) else 0.0
