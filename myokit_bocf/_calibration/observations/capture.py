"""Whether a model fires at the pulses at which the cell did, and at no others.

`heights` are the recorded responses as parts of the largest, with 0 for no beat, and `rises` the
model's in mV. Both are by the index of the pulse.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._features import Array
from ..._reporting.text import listed
from ..._simulation.rhythm import CAPTURED

CAPTURE = "capture"  # among the sigmas: the number of pulses that the model answers wrongly
CAPTURE_SIGMA = 0.5

# The search pushes a response back, a sigma for each step, once it is this near to the wrong size.
_MARGIN, _STEP = 0.05, 0.02  # of the full amplitude
_MOST_NAMED = 5  # pulses


def pushes(heights: Mapping[int, float], rises: Mapping[int, Array]) -> list[Array]:
    """Return a residual for each pulse, which is zero for a response that is clearly right."""
    return [np.maximum(x + _MARGIN, 0) / _STEP for x in _excesses(heights, rises).values()]


def wrongly_answered(heights: Mapping[int, float], rises: Mapping[int, float]) -> list[int]:
    return sorted(index for index, excess in _excesses(heights, rises).items() if excess > 0)


def describe(heights: Mapping[int, float], wrong: Sequence[int]) -> str:
    """Return words such as "fires at pulse 5"."""
    found = []
    for verb, gave_beat in (("fires", False), ("fails", True)):
        if numbers := [str(index + 1) for index in wrong if bool(heights[index]) == gave_beat]:
            more = ["more"] if numbers[_MOST_NAMED:] else []
            found.append(f"{verb} at pulse {listed(numbers[:_MOST_NAMED] + more)}")
    return " and ".join(found)


def _excesses(heights: Mapping[int, float], rises: Mapping[int, Any]) -> dict[int, Any]:
    """Return by what part of a full beat each response is too large, or too small."""
    full = np.max([rise for index, rise in rises.items() if heights[index]], axis=0)
    shares = {index: rise / np.maximum(full, 1) for index, rise in rises.items()}
    return {
        index: CAPTURED * heights[index] - share if heights[index] else share - CAPTURED
        for index, share in shares.items()
    }
