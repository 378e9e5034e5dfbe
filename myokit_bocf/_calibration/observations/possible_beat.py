"""Limits that the beat of any heart cell stays within. A fit beyond them is no match."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._features import Array

NEEDED_FEATURES = ("RMP", "APA", "dVdtmax", "APD90")


@dataclass(frozen=True)
class _Limit:
    """A fit is pushed back once it is within `margin` of `low` or `high`."""

    words: str
    unit: str
    low: float
    high: float
    margin: float


_LIMITS = {
    # No current can drive a cell above the reversal potential of sodium, or below potassium's.
    "peak": _Limit("a peak", "mV", -20, 70, margin=5),
    "RMP": _Limit("a resting potential", "mV", -110, -30, margin=2),
    # Purkinje fibers reach 800 V/s, and a mouse's atrium repolarizes in 20 ms.
    "dVdtmax": _Limit("an upstroke", "V/s", -math.inf, 1000, margin=100),
    "APD90": _Limit("an APD90", "ms", 10, math.inf, margin=2),
}
_NEAR = 1.2  # margins
_STEEPNESS = 5  # at a limit, the push is that of an error of this many sigmas


def overshoots(features: Mapping[str, Array], measured: Mapping[str, float]) -> Array:
    """Return residuals, a row for each beat, that are zero well within the limits."""
    columns = [
        np.fmax(np.fmax(low + limit.margin - x, x - high + limit.margin), 0) / limit.margin
        for x, limit, low, high in _limited(features, measured)
    ]
    return _STEEPNESS * np.column_stack(columns)


def impossibilities(
    features: Mapping[str, float], measured: Mapping[str, float], *, near: bool = False
) -> list[str]:
    """Describe each value that is beyond its limit, or else `near` enough to be pushed back."""
    found = []
    for x, limit, low, high in _limited(features, measured):
        slack = _NEAR * limit.margin if near else 0
        if x < low + slack or x > high - slack:
            side = f"below {low:g}" if x < low + slack else f"above {high:g}"
            found.append(f"{limit.words} of {x:.0f} {limit.unit} (no cell is {side})")
    return found


def _limited(features: Mapping, measured: Mapping[str, float]) -> list[tuple]:
    """Return each value with its limits. What was measured is believed, but for too high a peak."""
    found = [
        (features[name], limit, limit.low, limit.high)
        for name, limit in _LIMITS.items()
        if name in features and name not in measured
    ]
    peak = _LIMITS["peak"]
    lowest = -math.inf if {"RMP", "APA"} <= measured.keys() else peak.low
    return [(features["RMP"] + features["APA"], peak, lowest, peak.high), *found]
