"""Short numbers: rounded where they are made, so that storing them loses nothing."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._features import Array

_DIGITS = 6  # far finer than any simulation, and short enough to read
_STEPS_PER_SPREAD = 128  # of a sample, whose own error is about a tenth of its spread


def readable(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def coarsened(values: Array, step: Array | float) -> Array:
    """Round to a power of two no larger than `step`. That leaves zero bytes, which compress."""
    power = np.ldexp(0.5, np.frexp(step)[1])
    return np.round(values / power) * power


def coarsened_sample(draws: Array, low: Array, high: Array) -> Array:
    """Round each column finely for its spread, and for its smallest value if all are positive."""
    scale = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0) / 2
    scale = np.where(low > 0, np.minimum(scale, draws.min(axis=0)), scale)
    rounded = np.clip(coarsened(draws, scale / _STEPS_PER_SPREAD), low, high)
    return np.where(scale > 0, rounded, draws)


def packed(array: Array) -> dict[str, Any]:
    """Return an array as JSON data, exactly. docs/formats.md describes the form."""
    bits = np.ascontiguousarray(array.T, dtype="<f8").view("<u8").ravel()
    if array.ndim == 1:  # a curve, whose neighbors are alike
        bits = np.diff(bits, prepend=np.uint64(0)).astype("<u8")
    planes = bits.view(np.uint8).reshape(-1, 8).T.tobytes()
    return {"shape": list(array.shape), "packed": base64.b64encode(zlib.compress(planes)).decode()}


def unpacked(stored: Mapping[str, Any]) -> Array:
    shape = [int(length) for length in stored["shape"]]
    try:
        size = 8 * max(math.prod(shape), 1)
        planes = zlib.decompressobj().decompress(base64.b64decode(stored["packed"]), size + 1)
    except zlib.error as error:
        raise ValueError(f"in a packed array: {error}") from error
    bits = np.frombuffer(planes, np.uint8).reshape(8, -1).T.copy().view("<u8").ravel()
    if len(shape) == 1:
        bits = bits.cumsum().astype("<u8")
    return np.ascontiguousarray(bits.view("<f8").reshape(shape[::-1]).T, dtype=float)
