"""Limits that the beat of any heart cell stays within. A fit beyond them is no match."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._features import Array
from ..._simulation.rhythm import LEAST_AMPLITUDE

NEEDED_FEATURES = ("RMP", "APA", "dVdtmax", "APD90", "V20")


@dataclass(frozen=True)
class _Limit:
    """A fit is penalized once it is within `margin` of `low` or `high`.

    At a limit, the penalty is that of an error of `sigmas`.
    """

    words: str
    unit: str
    low: float
    high: float
    margin: float
    sigmas: float = 5


_LIMITS = {
    # No current can drive a cell above the reversal potential of sodium, or below potassium's.
    "peak": _Limit("a peak", "mV", -20, 70, margin=5),
    "RMP": _Limit("a resting potential", "mV", -110, -30, margin=2),
    # A pulse of twice the threshold lifts a cell by up to 55 mV with no sodium current at all. The
    # wide margin keeps a fit at a fast rate from passing that off as a beat.
    "APA": _Limit("an amplitude", "mV", LEAST_AMPLITUDE, math.inf, margin=28, sigmas=17),
    # Calcium current cannot hold a plateau near its own reversal potential.
    "V20": _Limit("a plateau", "mV", -math.inf, 50, margin=5),
    # Purkinje fibers reach 800 V/s, and a mouse's atrium repolarizes in 20 ms.
    "dVdtmax": _Limit("an upstroke", "V/s", -math.inf, 1000, margin=100),
    "APD90": _Limit("an APD90", "ms", 10, math.inf, margin=2),
}
# A penalty would only fight the data. Below -40 mV, no inward current is fully active.
_MEASURED_PEAK = replace(_LIMITS["peak"], low=-40, margin=0)
_NEAR = 1.2  # margins


def overshoots(features: Mapping[str, Array], measured: Mapping[str, float]) -> Array:
    """Return a residual for each beat, as a column, that is zero well within the limits."""
    size = np.zeros(len(features["RMP"]))
    for x, limit in _limited(features, measured):
        if limit.margin:
            beyond = np.fmax(limit.low - x, x - limit.high) / limit.margin + 1
            size = np.hypot(size, limit.sigmas * np.fmax(beyond, 0))
    return size[:, None]


def impossibilities(
    features: Mapping[str, float], measured: Mapping[str, float], *, near: bool = False
) -> list[str]:
    """Describe each value that is beyond its limit, or else `near` enough to be penalized."""
    found = []
    for x, limit in _limited(features, measured):
        slack = _NEAR * limit.margin if near else 0
        if x < limit.low + slack or x > limit.high - slack:
            side = f"below {limit.low:g}" if x < limit.low + slack else f"above {limit.high:g}"
            found.append(f"{limit.words} of {x:.0f} {limit.unit} (no cell is {side})")
    return found


def _limited(
    features: Mapping[str, Any], measured: Mapping[str, float]
) -> list[tuple[Any, _Limit]]:
    """Return each value with its limit. What was measured is believed, but for an absurd peak."""
    features = {"RMP": math.nan, "APA": math.nan, **features}
    peak = _MEASURED_PEAK if "RMP" in measured and "APA" in measured else _LIMITS["peak"]
    others = [name for name in _LIMITS if name in features and name not in measured]
    return [(features["RMP"] + features["APA"], peak), *((features[n], _LIMITS[n]) for n in others)]
