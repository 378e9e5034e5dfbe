"""What a lone cell and a cable share: the restitution curve, and the search for refractoriness."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    """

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
        points = zip(self.diastolic_interval[self.regular], self.apd90[self.regular], strict=True)
        slopes: dict[float, float] = {}
        for (x0, y0), (x1, y1) in itertools.combinations(sorted(points), 2):
            if x1 - x0 > SLOPE_SPAN - 1e-6:
                slopes.setdefault(x0, (y1 - y0) / (x1 - x0))
        return float(max(slopes.values(), default=math.nan))


def curve_of(points: Iterable[tuple[float, ...]], *measures: str) -> RestitutionCurve:
    """Return the curve through `points`: the two intervals, then `measures`."""
    names = ("interval", "diastolic_interval", *measures)
    rows = np.array(sorted(points), dtype=float).reshape(-1, len(names))
    curve = RestitutionCurve(zip(names, rows.T, strict=True))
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
