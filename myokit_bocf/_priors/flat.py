"""The prior of constants that the user names: little but their bounds."""

import math
from collections.abc import Mapping

from .._errors import InputError
from .atrial import ATRIAL
from .prior import FitPrior
from .space import Bounds, Parameter, Space

_USUAL_FACTOR = 10  # the bounds of an unknown constant are this far from its value, either way


class FlatPrior(FitPrior):
    """So wide that its pull towards the reference only breaks ties."""

    kind = "flat"
    description = "The prior is nearly flat between the bounds."
    advice = ("Free more parameters. With its defaults, calibrate fits the whole shape.",)

    @classmethod
    def about(cls, references: Mapping[str, float], bounds: Bounds) -> "FlatPrior":
        parameters = []
        for name, value in references.items():
            low, high = bounds.get(name) or usual_bounds(name, value)
            spread = _spread(value, low, high)
            if not low <= value <= high:  # the nearer bound would then seem to hold the fit
                value = math.sqrt(low * high) if low > 0 else (low + high) / 2
            parameters.append(Parameter(name, value, spread, low, high))
        return cls(Space(tuple(parameters)))


def usual_bounds(name: str, value: float) -> tuple[float, float]:
    """Return bounds about a constant's value: those of an atrial cell, if it is within them."""
    if name in ATRIAL and ATRIAL[name].low <= value <= ATRIAL[name].high:
        return ATRIAL[name].low, ATRIAL[name].high
    if value == 0:
        raise InputError(f"{name} is zero in the model, so it needs `bounds` to be fitted.")
    low, high = sorted([value / _USUAL_FACTOR, value * _USUAL_FACTOR])
    return low, high


def _spread(value: float, low: float, high: float) -> float:
    """Return the width of the bounds, unless they are so far out as to mean "no bounds"."""
    if low > 0:
        return min(math.log(high / low), 10)
    return min(high - low, 4 * abs(value) or math.inf)
