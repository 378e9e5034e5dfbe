"""Units of time and voltage: as files state them, and as the values betray them."""

import re

import numpy as np
from numpy.typing import NDArray

from .._datafiles import units as known
from .._features import Array

MILLISECONDS, MILLIVOLTS = known.FACTORS["ms"], known.FACTORS["mV"]
ARBITRARY = "au"
LARGEST = 1e15  # beyond this a value is an overflow mark, and its square could overflow too

_ARBITRARY = re.compile(r"a\.? ?u\.?|arb.*|rfu|counts?|%|[d\u03b4]?f/f[0o]?")
_CURRENT = re.compile(r"[fpnum]?a(/(pf|uf|f|cm\^?[2\u00b2]))?|amps?|amperes?")
_BRACKETED = re.compile(r"(.*)[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIXED = re.compile(r"(.*[^\s_/,.-])(?:\s+in\s+|[\s_/,.-]+)([^\s_/,.-]+)")


def canonical(unit: str) -> str:
    """Return this module's spelling of a unit, or an unknown unit as it is."""
    lower = known.folded(unit)
    if _ARBITRARY.fullmatch(lower):
        return ARBITRARY
    symbol = known.SYMBOLS.get(lower, "")
    return symbol if symbol in MILLISECONDS or symbol in MILLIVOLTS else unit.strip()


def stated(field: object) -> str:
    """Return the unit in a file's own field for it, which may be padded or a placeholder."""
    unit = str(field).partition("\0")[0].strip()
    return canonical(unit) if re.search(r"[^\W\d_]|%", unit) else ""


def is_current(unit: str) -> bool:
    return bool(_CURRENT.fullmatch(known.folded(unit)))


def is_known(unit: str) -> bool:
    return canonical(unit) in (*MILLISECONDS, *MILLIVOLTS, ARBITRARY) or is_current(unit)


def split_title(title: str) -> tuple[str, str]:
    """Return the name and the unit, if any, in a title such as "Vm (mV)" or "time_s"."""
    title = " ".join(title[:200].split())
    if (match := _BRACKETED.fullmatch(title)) and is_known(match[2]):
        return match[1].strip(), canonical(match[2])
    # Myokit's "membrane.V" and a plain "V" name the variable, and "Cell A" is no current.
    match = _SUFFIXED.fullmatch(title)
    if match and is_known(match[2]) and match[2].lower() not in ("v", "a"):
        return match[1].removesuffix(" in"), canonical(match[2])
    return title, canonical(title) if len(title) > 1 and is_known(title) else ""


def in_range(values: Array) -> NDArray[np.bool_]:
    """Mark the values that are neither NaN nor huge, without making a copy of them."""
    return (values > -LARGEST) & (values < LARGEST)


def thinned(values: Array) -> Array:
    """Return enough of the finite values to judge their level and range."""
    some = values[:: values.size // 200_000 + 1].astype(float)
    some = some[in_range(some)]
    return some if some.size else np.zeros(1)


def low_level(signal: Array) -> float:
    """Return roughly the level at which a signal rests."""
    return float(np.percentile(thinned(signal), 10))


def rests_like_a_cell(millivolts: Array) -> bool:
    return -150 < low_level(millivolts) < -20


def looks_like_volts(signal: Array) -> bool:
    some = thinned(signal)
    return rests_like_a_cell(1000 * some) and bool(
        np.ptp(some) > 0.02 and np.percentile(some, 97) < 0.1
    )


def guess_time_unit(time: Array, signal: Array) -> str:
    """Return the unit in which a beat would have a believable length and sampling."""
    span, step = time[-1] - time[0], np.median(np.diff(time[:5000])) if time.size > 1 else 0
    if span < 20:
        return "s"
    if step >= 20 and span > 20_000:
        return "us"
    if step > 0.0201:
        return "ms"
    # This is a long recording in s, or a fine simulation in ms. No beat lasts 5 s.
    rest, peak = np.percentile(thinned(signal), [2, 99.5])
    high = signal > rest + (peak - rest) / 3
    edges = np.flatnonzero(np.diff(high, prepend=False, append=False))
    lengths = np.sort(time[edges[1::2] - 1] - time[edges[::2]])
    return "s" if lengths[lengths < 5].sum() >= 0.1 * lengths.sum() else "ms"
