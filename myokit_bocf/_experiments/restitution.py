"""What a lone cell and a cable share: the restitution curve, and the search for refractoriness."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._features import Array

SLOPE_SPAN = 5.0  # ms of diastolic interval, at least, over which a slope is taken


class RestitutionCurve(dict[str, NDArray[Any]]):
    """Beats against the interval before them, in order of that interval.

    It is a dictionary of the arrays that were measured, and has each as an attribute too. A lone
    cell's curve has `apd90` and `regular`, and a cable's has `velocity`.

    Attributes
    ----------
    interval
        From the last pulse to this one, in ms: the cycle length, or S1-S2.
    diastolic_interval
        From the end of the last APD90 to this beat, in ms. In a cable, that is in its middle.
    apd90, velocity
        In ms and m/s. They are NaN if they were not measured.
    regular
        False for the two beats of a cycle length with alternans.
    s1 : float or None
        The cycle length before each premature beat. None for ever faster pacing.
    """

    s1: float | None = None

    @property
    def interval(self) -> Array:
        return self["interval"]

    @property
    def diastolic_interval(self) -> Array:
        return self["diastolic_interval"]

    @property
    def apd90(self) -> Array:
        return self.get("apd90", np.full(self.interval.size, np.nan))

    @property
    def velocity(self) -> Array:
        return self.get("velocity", np.full(self.interval.size, np.nan))

    @property
    def regular(self) -> NDArray[np.bool_]:
        return self.get("regular", np.full(self.interval.size, True)).astype(bool)

    @property
    def max_slope(self) -> float:
        """The steepest rise of APD90 with the diastolic interval, among regular beats."""
        order = np.argsort(self.diastolic_interval[self.regular], kind="stable")
        rests, durations = (x[self.regular][order] for x in (self.diastolic_interval, self.apd90))
        return float(steepest_slope(rests, durations))


def steepest_slope(intervals: ArrayLike, durations: ArrayLike) -> Array:
    """Return the steepest rise along the last axis of `durations`, at rising `intervals`."""
    x, y = np.asarray(intervals, dtype=float), np.asarray(durations, dtype=float)
    ends = np.searchsorted(x, x + SLOPE_SPAN - 1e-6)
    starts, ends = np.flatnonzero(ends < x.size), ends[ends < x.size]
    slopes = (y[..., ends] - y[..., starts]) / (x[ends] - x[starts])
    return np.asarray(np.fmax.reduce(slopes, axis=-1, initial=math.nan))


def curve_of(
    points: Iterable[tuple[float, ...]], *measures: str, s1: float | None = None
) -> RestitutionCurve:
    """Return the curve through `points`: the two intervals, then `measures`."""
    names = ("interval", "diastolic_interval", *measures)
    rows = np.array(sorted(points), dtype=float).reshape(-1, len(names))
    curve = RestitutionCurve(zip(names, rows.T, strict=True))
    curve.s1 = s1
    if "regular" in curve:
        curve["regular"] = curve.regular
    return curve


def refractory_period(
    responds: Callable[[float], bool], guess: float, shortest: float, longest: float
) -> float:
    """Return the shortest S1-S2 interval, in whole ms, that `responds`; NaN if none does.

    Only intervals above `shortest` and up to `longest` are tried. A pulse that fails is cheap to
    simulate, so the search keeps close to the `guess`, and bisects only a short stretch.
    """
    refractory, longest = math.ceil(shortest), math.ceil(longest)
    excitable = min(max(round(guess), refractory + 1), longest)
    stride = max(4, round(0.1 * excitable))
    while not responds(excitable):
        if excitable == longest:
            return math.nan
        refractory, excitable, stride = excitable, min(excitable + stride, longest), 2 * stride
    while excitable - refractory > 1:
        middle = max(excitable - stride, (refractory + excitable) // 2)
        refractory, excitable = (refractory, middle) if responds(middle) else (middle, excitable)
    return float(excitable)
