"""Which pulse of a protocol gave which beat of a recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError
from ..._features import Array
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import CAPTURED
from ..sources import Signal
from ..trace import MIN_SAMPLES
from . import caveats
from .beat import RecordedBeat, measure_site
from .detection import find_sites
from .measure import Measurement, measure

# By so many ms, besides its pulse's duration, a beat may be later or sooner than the others.
_JITTER = 10.0
_LATENCIES = (-2.0, 60.0)  # ms; beyond these, the recording has another clock than the protocol
_RESPONSE = 30.0  # ms after a pulse that must be recorded, to tell that it gave no beat
_RECOVERED = 200.0  # ms after APD90; no cell is refractory for so long
_FULL = 0.9  # the quantile of the amplitudes that is a full beat's
_MISMATCH = "The protocol does not match the recording"


@dataclass(frozen=True)
class RecordedTrain:
    """Beats by the index of their pulse, and the pulses that gave none.

    A beat ends at the next pulse. Pulses that are in neither have no whole response on record.
    """

    measurement: Measurement
    beats: dict[int, RecordedBeat]
    silent: list[int]
    caveats: tuple[str, ...]

    def duration(self, index: int) -> float:
        return self.beats[index].features["APD90"]

    @property
    def heights(self) -> dict[int, float]:
        """Each response as a part of the largest, which is 0 for a pulse that gave no beat."""
        full = max(beat.features["APA"] for beat in self.beats.values())
        heights = {index: beat.features["APA"] / full for index, beat in self.beats.items()}
        return heights | dict.fromkeys(self.silent, 0.0)


@dataclass(frozen=True)
class _Match:
    """An activation comes `lag` ms after the time of its pulse. `late` is by how much more."""

    lag: float
    indices: list[int]
    late: Array
    stray: list[int]  # beats without a pulse
    outside: list[int]  # pulses that should be on record, and are not
    same_clock: bool


def recorded_train(signal: Signal, pulses: Sequence[Pacing], last_listed: float) -> RecordedTrain:
    """Match beats to pulses, or say why not. Those after `last_listed` ms need not be on record."""
    measurement = measure(signal, features=["APD80"])
    trace = measurement._trace
    full = np.quantile([beat.features["APA"] for beat in measurement._beats], _FULL)
    beats = [beat for beat in measurement._beats if beat.features["APA"] >= CAPTURED * full]
    match = _best_match(beats, pulses, trace.time, last_listed)
    _check_match(match, beats, pulses, trace.time)

    # On the recording's clock, a moment just before each pulse.
    onsets = [pulse.offset + match.lag - pulse.duration - 1 for pulse in pulses] + [math.inf]
    whole = {}
    for index, beat in zip(match.indices, beats, strict=True):
        samples = beat.site.samples
        stop = min(samples.stop, int(np.searchsorted(trace.time, onsets[index + 1])))
        # Rest rises with the rate, which would pass for a drift of the baseline.
        site = replace(beat.site, samples=slice(samples.start, stop), drift=0.0)
        enough = stop - np.searchsorted(trace.time, beat.activation) >= MIN_SAMPLES
        if again := enough and measure_site(trace, site, list(beat.features)):
            whole[index] = again
    if not whole:
        raise InputError("No beat of the recording has enough samples before the next pulse.")

    measured = {beat.site.upstroke for beat in measurement._beats}
    partial = np.array([s.upstroke for s in find_sites(trace) if s.upstroke not in measured])
    silent = []
    for index in sorted(set(range(len(pulses))) - set(match.indices)):
        start, end = onsets[index], onsets[index] + 2 * pulses[index].duration + _RESPONSE
        first, last = np.searchsorted(trace.time, [start, end])
        if 0 < first < last < len(trace) and not np.any((partial > start) & (partial < end)):
            silent.append(index)
    _check_silent(silent, dict(zip(match.indices, beats, strict=True)), pulses)

    notes = [trace._time_doubt, trace._baseline_doubt, *caveats.peak_doubts(beats, measurement)]
    known = {*whole, *silent}
    if lacking := len(set(range(min(known), max(known))) - known):
        notes.append(f"Pulses whose response is not wholly on record were not fitted: {lacking}.")
    if not match.same_clock:
        notes.append(
            f"The recording's clock is not the protocol's: its beat at {beats[0].activation:.0f} "
            f"ms was taken to follow the pulse at {pulses[match.indices[0]].offset:g} ms."
        )
    return RecordedTrain(measurement, whole, silent, tuple(filter(None, notes)))


def _best_match(
    beats: Sequence[RecordedBeat], pulses: Sequence[Pacing], time: Array, last_listed: float
) -> _Match:
    """Try the first beat as the response to each pulse."""
    activations = np.array([beat.activation for beat in beats])
    starts, durations = np.transpose([(pulse.offset, pulse.duration) for pulse in pulses])
    midpoints = (starts[1:] + starts[:-1]) / 2

    def match(lag: float) -> _Match:
        indices = np.searchsorted(midpoints, activations - lag)
        late = activations - lag - starts[indices]
        near = np.abs(late) <= 2 * (_JITTER + durations[indices])
        lag, late = lag + np.median(late[near]), late - np.median(late[near])
        stray = (np.abs(late) > _JITTER + durations[indices]) | (np.diff(indices, prepend=-1) == 0)
        same_clock = _LATENCIES[0] <= lag <= _LATENCIES[1] + durations.max()
        # On one clock, pulses before the recording are pre-pacing. Otherwise, that is a guess.
        before = (starts + lag < time[0] - _JITTER) & (not same_clock)
        after = (starts + lag > time[-1] + _JITTER) & (starts <= last_listed)
        stray, outside = (np.flatnonzero(x).tolist() for x in (stray, before | after))
        return _Match(float(lag), indices.tolist(), late, stray, outside, bool(same_clock))

    matches = map(match, activations[0] - starts)
    return min(matches, key=lambda m: (len(m.stray), len(m.outside), not m.same_clock))


def _check_match(
    match: _Match, beats: Sequence[RecordedBeat], pulses: Sequence[Pacing], time: Array
) -> None:
    if match.stray:
        first = match.stray[0]
        side = "after" if match.late[first] > 0 else "before"
        raise InputError(
            f"{_MISMATCH}: {len(match.stray)} of its {len(beats)} beats follow no pulse. The one "
            f"at {beats[first].activation:.0f} ms comes {abs(match.late[first]):.0f} ms {side} the "
            f"pulse at {pulses[match.indices[first]].offset:g} ms would give one. Give a pulse for "
            "every beat, in ms. If beats are conducted with a varying delay, put each pulse at its "
            "beat's activation."
        )
    if match.outside:
        raise InputError(
            f"{_MISMATCH}, which has {len(beats)} beats from {time[0]:.0f} to {time[-1]:.0f} ms: "
            f"{len(match.outside)} of the pulses, from the one at "
            f"{pulses[match.outside[0]].offset:g} ms, fall outside it. Leave those out. To count "
            "earlier ones as pre-pacing, give the recording the protocol's clock."
        )


def _check_silent(
    silent: Sequence[int], beats: dict[int, RecordedBeat], pulses: Sequence[Pacing]
) -> None:
    """Refuse a pulse without a beat, if neither refractoriness nor its weakness explains that."""
    weakest = min(pulses[index].duration * pulses[index].level for index in beats)
    longest = np.nanmax([0, *(beat.features["APD90"] for beat in beats.values())])
    for index in silent:
        pulse, earlier = pulses[index], [pulses[i].offset for i in beats if i < index]
        # Before the first whole beat there may be a part of one, from an earlier pulse.
        last = max(earlier, default=pulses[index - 1].offset if index else -math.inf)
        if pulse.offset - last > longest + _RECOVERED and pulse.duration * pulse.level >= weakest:
            raise InputError(
                f"{_MISMATCH}: the pulse at {pulse.offset:g} ms gives no beat, although the cell "
                "has long recovered. If it was not given, or failed, leave it out of the protocol."
            )
