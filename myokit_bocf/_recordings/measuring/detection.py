"""Finding where the beats are, a block at a time, so that memory does not grow with length."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._features import Array
from ..trace import MIN_SAMPLES, Trace
from .filters import OUTLINE_WIDTH, outline, without_hum, without_pulses

_BLOCK_SAMPLES = 200_000
_BLOCK_LENGTH = 60_000.0  # ms
_LONGEST_BEAT = 5000.0  # ms
_LEAST_HEIGHT = 0.4  # of the typical rise; afterdepolarizations and failed stimuli are lower
_RECOVERED = 0.35  # of the height; a notch does not go this far down
_LEAD = 150.0  # ms of baseline that a beat's window holds

Turn = tuple[float, float]  # the time and level of a trough or a peak in the outline


@dataclass(frozen=True)
class BeatWindow:
    """Where one beat lies in a trace, judged from the outline."""

    samples: slice
    upstroke: float  # ms, to within a few
    base: float
    height: float  # without the spike
    stretch: int  # beats with the same number have no gap in the recording between them
    last: bool  # the recording stops or pauses after this beat
    drift: float = 0.0  # of the baseline, per ms


def find_sites(trace: Trace) -> list[BeatWindow]:
    """Return every rise that is about as tall as the typical one, and starts from rest."""
    parts = list(stretches(trace))
    turns = [_turns(trace.time[part], trace.voltage[part]) for part in parts]
    rises = np.sort([b[1] - a[1] for t in turns for a, b in itertools.pairwise(t) if b[1] > a[1]])
    if not rises.size:
        return []
    # Weighted by their squares, a few beats outvote many ripples, and many beats a few jolts.
    weights = np.cumsum((rises / rises[-1]) ** 2)
    typical = rises[np.searchsorted(weights, weights[-1] / 2)]
    sites: list[BeatWindow] = []
    for number, (part, its_turns) in enumerate(zip(parts, turns, strict=True)):
        humps = list(_humps(its_turns, _LEAST_HEIGHT * typical))
        sites += _with_drift(list(_sites(trace, part, number, humps)))
    return sites


def stretches(trace: Trace) -> Iterator[slice]:
    """Split a trace between sweeps, and where the recording pauses."""
    time = trace.time
    cuts = {0, time.size, *np.searchsorted(time, trace._sweep_starts).tolist()}
    for first in range(0, time.size, _BLOCK_SAMPLES):
        steps = np.diff(time[first : first + _BLOCK_SAMPLES + 3])
        # An adaptive solver takes long steps too, but it works up to them.
        sudden = (steps[1:-1] > 100) & (steps[1:-1] > 20 * np.maximum(steps[:-2], steps[2:]))
        cuts.update((first + 2 + np.flatnonzero(sudden)).tolist())
        cuts.update((first + 1 + np.flatnonzero(steps > 2 * _LONGEST_BEAT)).tolist())
    for start, stop in itertools.pairwise(sorted(cuts)):
        count, span = stop - start, time[stop - 1] - time[start]
        if count >= MIN_SAMPLES and OUTLINE_WIDTH < span < 150 * count:
            yield slice(start, stop)


def outlines(time: Array, voltage: Array) -> Iterator[tuple[Array, Array]]:
    """Yield a grid of 1 ms and the signal's outline on it, a block at a time."""
    start = 0
    while start < time.size:
        stop = min(start + _BLOCK_SAMPLES, int(np.searchsorted(time, time[start] + _BLOCK_LENGTH)))
        until = time[stop] if stop < time.size else np.inf
        first, last = np.searchsorted(time, [time[start] - _LEAD, until + _LEAD])
        grid, values = without_hum(time[first : last + 1], voltage[first : last + 1])
        values = without_pulses(outline(values))
        own = (grid >= time[start]) & (grid < until)
        if start == 0:  # averaging would lift the foot of an upstroke at the very start
            values[0] = min(values[0], voltage[0])
        if own.any():
            yield grid[own], values[own]
        start = stop


def _turns(time: Array, voltage: Array) -> list[Turn]:
    """Return the outline's troughs and peaks in turn, starting with a trough, without ripples."""
    turns: list[Turn] = []
    ripple = 0.0
    for grid, values in outlines(time, voltage):
        ripple = max(ripple, 0.05 * float(np.ptp(values)))
        moves = np.flatnonzero(np.diff(values))
        rising = values[moves + 1] > values[moves]
        corners = np.concatenate([[0], moves[1:][rising[1:] != rising[:-1]], [values.size - 1]])
        for turn in zip(grid[corners].tolist(), values[corners].tolist(), strict=True):
            onward = (turn[1] - turns[-1][1]) * (-1 if len(turns) % 2 else 1) if turns else 0
            if onward > 0:
                turns[-1] = turn
            elif not turns or onward < -ripple:
                turns.append(turn)
    return turns


def _humps(turns: list[Turn], least: float) -> Iterator[tuple[Turn, Turn]]:
    """Yield the trough and the peak of each beat.

    A new beat needs the last to have come most of the way down, which a notch or an early
    afterdepolarization does not.
    """
    trough, peak = turns[0], None
    for turn in turns[1:]:
        if peak is None:
            if turn[1] <= trough[1]:
                trough = turn
            elif turn[1] - trough[1] >= least:
                peak = turn
        elif turn[1] > peak[1]:
            peak = turn
        elif turn[1] < trough[1] + _RECOVERED * (peak[1] - trough[1]) or (
            turn[0] - peak[0] > _LONGEST_BEAT / 2 and turn[1] < peak[1] - least
        ):
            yield trough, peak
            trough, peak = turn, None
    if peak is not None:
        yield trough, peak


def _sites(
    trace: Trace, part: slice, stretch: int, humps: list[tuple[Turn, Turn]]
) -> Iterator[BeatWindow]:
    time, voltage = trace.time[part], trace.voltage[part]
    rises = [_steepest(time, voltage, trough[0], peak[0]) for trough, peak in humps]
    upstrokes = [upstroke for upstroke, _ in rises]
    for i, ((lowest, base), (_, plateau)) in enumerate(humps):
        top = max(plateau, rises[i][1])
        last = i == len(humps) - 1
        begin = max(upstrokes[i] - _LEAD, min(humps[i - 1][1][0] + 20, lowest) if i else -np.inf)
        end = min(upstrokes[i] + _LONGEST_BEAT, np.inf if last else upstrokes[i + 1] - 5)
        start, stop = np.searchsorted(time, [begin, end], side="right").tolist()
        samples = slice(part.start + max(start - 1, 0), part.start + stop)
        if samples.stop - samples.start >= MIN_SAMPLES:
            yield BeatWindow(samples, upstrokes[i], base, top - base, stretch, last)


def _steepest(time: Array, voltage: Array, trough: float, peak: float) -> Turn:
    """Return when the outline rises fastest from a trough to a peak, and how high it then gets."""
    begin = max(trough, peak - _LONGEST_BEAT)
    start, stop = np.searchsorted(time, [begin - OUTLINE_WIDTH, peak + _LEAD])
    window = slice(max(start - 1, 0), stop + 1)
    grid, values = without_hum(time[window], voltage[window])
    # Peaks go first, or the median would join a wide artifact to the beat that follows it.
    padded = np.pad(outline(without_pulses(values)), 3, mode="edge")
    gain = (padded[6:] - padded[:-6]) + 0.5 * (padded[4:-2] - padded[2:-4])
    gain[(grid < begin - 1) | (grid > peak + 1)] = -np.inf
    best = int(gain.argmax())
    return float(grid[best]), float(outline(values)[best : best + OUTLINE_WIDTH].max())


def _with_drift(sites: list[BeatWindow]) -> list[BeatWindow]:
    """Give each beat the lesser of the baseline's slopes to its neighbors, if they agree."""
    if len(sites) < 3:
        return sites
    gaps = np.diff([site.upstroke for site in sites])
    slopes = np.diff([site.base for site in sites]) / np.maximum(gaps, 1)
    agreed = np.median([slopes[:-1], slopes[1:], np.zeros(slopes.size - 1)], axis=0)
    drifts = np.pad(agreed, 1, mode="edge").tolist()
    return [replace(site, drift=drift) for site, drift in zip(sites, drifts, strict=True)]
