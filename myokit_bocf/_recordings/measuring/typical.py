"""The one beat that stands for a recording, to which waveforms are fitted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._features import Array
from ..sources import Signal
from ..trace import MIN_SAMPLES, Trace
from .beat import RecordedBeat, median_of
from .cleaning import clean
from .measure import Measurement, measure

_MOST_BEATS = 50  # more would barely lower the noise
_BASELINE = 10.0  # ms kept before the foot of the upstroke
_SETTLING = 5.0  # ms in which an artifact, or an amplifier that was blanked, dies away
_REMEDY = (
    "No one beat is typical of this recording. Choose a steady stretch or a single beat with "
    "--start and --end (in Python, read_trace's start and end), or give a protocol that has each "
    "of its pulses (--protocol)."
)


@dataclass(frozen=True)
class TypicalBeat:
    time: Array  # ms since activation, at the samples of the most central beat
    voltage: Array  # the median of the aligned beats, unsmoothed, without untrusted samples
    noise: float  # SD of the noise left in `voltage`; 0 if the samples are too sparse to tell
    measurement: Measurement
    features: dict[str, float]  # of the beats that it stands for, in the signal's own unit

    @property
    def amplitude(self) -> float:
        return self.features["APA"]

    @property
    def in_millivolts(self) -> bool:
        return not self.measurement._trace.durations_only

    @property
    def height(self) -> Array:
        """The voltage above rest, as a part of the amplitude."""
        return (self.voltage - self.features["RMP"]) / self.amplitude


@dataclass(frozen=True)
class AlternatingBeats:
    long: TypicalBeat
    short: TypicalBeat


def steady_beats(source: Signal | Measurement) -> TypicalBeat | AlternatingBeats:
    """Return the typical beat, or the two of a recording that alternates throughout."""
    measurement = source if isinstance(source, Measurement) else measure(source)
    if not measurement._rhythm.alternates or "APD90" not in measurement:
        return typical_beat(measurement)
    beats = measurement._rhythm.steady
    halves = sorted((beats[::2], beats[1::2]), key=lambda half: -median_of(half, "APD90"))
    return AlternatingBeats(*(_median_of_alike(measurement, half) for half in halves))


def single_beat(measurement: Measurement, beat: RecordedBeat) -> TypicalBeat:
    """Return one beat by itself, with all the samples of its window."""
    time = measurement._trace.time[beat.site.samples]
    return _median(measurement, [beat], time[time >= beat.foot - _BASELINE] - beat.activation)


def typical_beat(
    source: Signal | Measurement, *, features: Iterable[str] | None = None
) -> TypicalBeat:
    """Return the median beat, refusing a rhythm in which no one beat is typical.

    A Measurement is not measured again, so it keeps the features that it has.
    """
    measurement = source if isinstance(source, Measurement) else measure(source, features=features)
    rhythm = measurement._rhythm
    if rhythm.obstacle:
        raise InputError(f"{rhythm.obstacle} {_REMEDY}")
    central = measurement._central_beat()
    others = [beat for beat in measurement._whole_beats() if beat is not central]
    beats = [central, *others[:: len(others) // _MOST_BEATS + 1]]
    return _median(measurement, beats, _own_times(measurement, central))


def _median_of_alike(measurement: Measurement, beats: Sequence[RecordedBeat]) -> TypicalBeat:
    time = _own_times(measurement, beats[(len(beats) - 1) // 2])
    return _median(measurement, beats[:: len(beats) // _MOST_BEATS + 1], time)


def _median(measurement: Measurement, beats: Sequence[RecordedBeat], time: Array) -> TypicalBeat:
    features = {name: median_of(beats, name) for name in beats[0].features}
    rest = features["RMP"]
    stack = np.array([_aligned(measurement._trace, beat, time, rest) for beat in beats])
    kept = np.isfinite(stack).sum(axis=0) > len(beats) / 2
    if kept.sum() < MIN_SAMPLES:
        raise InputError(f"The beats have too few samples in common. {_REMEDY}")
    noise = float(np.median([beat.noise for beat in beats]))
    noise *= min(1.0, 1.25 / len(beats) ** 0.5)  # the standard error of a median
    voltage = np.nanmedian(stack[:, kept], axis=0)
    return TypicalBeat(time[kept], voltage, noise, measurement, features)


def _own_times(measurement: Measurement, beat: RecordedBeat) -> Array:
    """Return a beat's sample times since activation, up to the foot of the next beat."""
    time = measurement._trace.time[beat.site.samples]
    end = np.inf
    if measurement.cycle_length:
        end = beat.foot + measurement.cycle_length
    end = min([end, *(other.foot for other in measurement._beats if other.foot > beat.activation)])
    return time[(time >= beat.foot - _BASELINE) & (time <= end)] - beat.activation


def _aligned(trace: Trace, beat: RecordedBeat, time: Array, rest: float) -> Array:
    """Return a beat at these times since activation, moved to `rest`; NaN where it has no value."""
    wave = clean(trace, beat.site)
    # Without its peak, a beat's activation is a guess, so its upstroke would be out of place.
    unsure = (wave.time > beat.foot) & (wave.time < beat.hidden_until + _SETTLING)
    voltage = np.where(wave.artifact | unsure, np.nan, wave.voltage + (rest - beat.features["RMP"]))
    return np.interp(time, wave.time - beat.activation, voltage, left=np.nan, right=np.nan)
