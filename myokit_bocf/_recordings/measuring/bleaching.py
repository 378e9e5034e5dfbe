"""Turning an optical signal so that its beats point up from a level baseline."""

import copy
import itertools

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from ..._features import Array
from ..trace import Trace
from .artifacts import Mask
from .detection import outlines, stretches
from .filters import OUTLINE_WIDTH

_EDGE = 15  # ms in which most of an optical upstroke passes
_SHORTEST_CYCLE = 60  # ms
_BASELINE = (45, 25)  # ms before the middle of an upstroke
_PREMATURE = 0.9  # of the usual interval
_SHARPER = 1.5  # how much sharper than its rises a signal must fall to be taken as inverted
_WORTH_REMOVING = 0.05  # of the upstroke's height
_SHORTEST_SIDE = 30  # ms of baseline that show its slope
_CLOSE_FIT = 0.01  # of the height; a baseline that is off by this moves APD90 by a few ms
_DECAY_RATES = np.geomspace(0.01, 12, 120)  # over the length of the recording
_UNSURE = (
    "The signal ends at another level than it starts from, and a single beat does not show how "
    "the baseline runs under it. The durations are uncertain: record more baseline, or more beats."
)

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
        baseline, sure = _baseline(grid, sign * values)
        if not sure:
            turned._baseline_doubt = _UNSURE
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


def _baseline(grid: Array, values: Array) -> tuple[Array | None, bool]:
    """Return a smooth curve under the beats, unless it is nearly flat, and whether it is sure."""
    edges = _edges(values)
    height = np.max(edges, initial=0)
    upstrokes = _upstrokes(edges, height)
    if not upstrokes:
        return None, True
    if len(upstrokes) == 1:
        baseline, sure = _lone_baseline(values, upstrokes[0] - _BASELINE[1], height)
    else:
        baseline, sure = _curve_through_feet(grid, values, upstrokes), True
    return baseline if np.ptp(baseline) > _WORTH_REMOVING * height else None, sure


def _curve_through_feet(grid: Array, values: Array, upstrokes: list[int]) -> Array:
    usual = np.median(np.diff(upstrokes))
    ends_at_rest = grid.size - upstrokes[-1] > 0.7 * usual
    # The foot of a premature beat lies on the tail of the last one.
    pairs = itertools.pairwise(upstrokes)
    upstrokes = [upstrokes[0], *(i for last, i in pairs if i - last > _PREMATURE * usual)]
    if ends_at_rest:
        upstrokes = [*upstrokes, grid.size + _BASELINE[1]]  # the end comes as late in its cycle
    windows = [slice(max(i - _BASELINE[0], 0), i - _BASELINE[1]) for i in upstrokes]
    times, levels = ([float(np.median(x[window])) for window in windows] for x in (grid, values))
    # So few terms follow neither alternans nor noise. What they miss is left to each beat.
    curve = Polynomial.fit(times, levels, min(3, (len(windows) + 1) // 2))
    inside = grid.clip(times[0], times[-1])
    return np.asarray(curve(inside) + curve.deriv()(inside) * (grid - inside))


def _upstrokes(edges: Array, height: float) -> list[int]:
    """Return the middle of each steep rise that has a baseline before it."""
    steepest = edges == ndimage.maximum_filter1d(edges, 2 * _SHORTEST_CYCLE)
    found = (_EDGE // 2 + np.flatnonzero(steepest & (edges > 0.5 * height))).tolist()
    pairs = itertools.pairwise([-_SHORTEST_CYCLE, *found])
    return [i for last, i in pairs if i - last > _SHORTEST_CYCLE and i > _BASELINE[1]]


def _lone_baseline(values: Array, foot: int, height: float) -> tuple[Array, bool]:
    """Return the baseline under a single beat, and whether the samples beside it bear that out.

    Bleaching is a decay, so one is fitted to what comes before the beat and well after it.
    """
    index = np.arange(values.size)
    inside = (index >= OUTLINE_WIDTH) & (
        index < values.size - OUTLINE_WIDTH
    )  # as the ends are flat
    before, last = inside & (index < foot), index >= values.size - max(values.size // 10, 2)
    level, end = np.median(values[max(foot - _SHORTEST_SIDE, 0) : foot]), values[last].mean()
    if before.sum() >= _SHORTEST_SIDE:
        curve, _ = _decay(values, before | (inside & last))
        back = foot + np.flatnonzero(values[foot:] - curve[foot:] > 0.1 * height).max(initial=0)
        after = inside & (index > back + (back - foot) / 2)  # the last tenth takes its time
        if after.sum() >= _SHORTEST_SIDE:
            curve, misfit = _decay(values, before | after)
            if misfit < _CLOSE_FIT * height:
                return curve, True
    # A slope across the beat is not just unfinished repolarization if a side slopes alike.
    across = (end - level) / (index[last].mean() - foot)
    sides = [side for side in (values[:foot], values[-values.size // 4 :]) if side.size > 50]
    slopes = [np.polyfit(index[: side.size], side, 1)[0] for side in sides]
    borne_out = any(abs(slope - across) < 0.5 * abs(across) for slope in slopes)
    return index * (across if borne_out else 0.0), abs(end - level) < _WORTH_REMOVING * height


def _decay(values: Array, fitted: Mask) -> tuple[Array, float]:
    """Return the exponential, or all but a line, that fits the marked values best, and its SD."""
    time = np.linspace(0, 1, values.size)

    def fit(rate: float) -> tuple[Array, float]:
        shape = np.exp(-rate * time)
        size, level = np.polyfit(shape[fitted], values[fitted], 1)
        curve = level + size * shape
        return curve, float(np.std((values - curve)[fitted]))

    return min(map(fit, _DECAY_RATES), key=lambda pair: pair[1])
