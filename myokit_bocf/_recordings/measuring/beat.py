"""Measuring one recorded beat."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._features import Array, activation_time, crossing, measure_beat, repolarization
from ..trace import DIGITIZED, Trace
from . import filters
from .cleaning import CleanSamples, clean
from .detection import BeatWindow
from .peak import SIMULATED_NOISE, Peak, judge_peak
from .rest import ARTIFACT_REACH, lowest_level, take_off

_CAUGHT_LATE = 0.47  # of the amplitude; a recording that starts higher has missed activation
_COARSE_STEP = 1 / 3  # of the amplitude; an upstroke that leaps this in a sample is unresolved


@dataclass(frozen=True)
class RecordedBeat:
    """What was measured on one beat. It holds no samples, so a long recording's beats fit."""

    site: BeatWindow
    features: dict[str, float]  # NaN where the beat lacks one
    activation: float
    foot: float  # the time at which RMP was taken
    lowest: float  # the maximum diastolic potential
    noise: float
    hum: int
    stimuli: tuple[float, ...]  # when artifacts began
    notched: tuple[str, ...]  # durations whose level the dome crosses again
    rest_from_tail: bool
    clipped: bool
    upstroke_hidden: bool  # by an artifact
    peak: Peak
    hidden_until: float  # when the gap that hides the peak ends, or -inf
    upstroke_resolved: bool
    rise_to_fall: float  # the time from 35 to 80 % of the amplitude, over the time back
    stepped: bool  # it comes down in jumps, as a command potential does


def most(verdicts: Iterable[bool]) -> bool:
    votes = list(verdicts)
    return sum(votes) > len(votes) / 2


def median_of(beats: Sequence[RecordedBeat], name: str) -> float:
    values = [beat.features[name] for beat in beats if math.isfinite(beat.features[name])]
    return float(np.median(values)) if values else math.nan


def measure_site(trace: Trace, site: BeatWindow, names: Sequence[str]) -> RecordedBeat | None:
    """Measure the beat at a site, or return None if its upstroke was not recorded."""
    wave = clean(trace, site)
    start = take_off(wave, site)
    foot, rest = start.foot, start.level
    time, voltage = wave.time[foot:], wave.smooth[foot:]
    top = int(voltage.argmax())
    amplitude = voltage[top] - rest
    if amplitude <= 0 or voltage[0] - rest > _CAUGHT_LATE * amplitude:
        return None
    activation = activation_time(time, voltage, rest)
    if math.isnan(activation) or _in_gap(wave.time, activation, 4):
        return None
    features = measure_beat(time, voltage, names, rest=rest)
    for name in filter(repolarization, names):
        if _in_gap(time, activation + features[name], 15):
            features[name] = math.nan
    half = int(np.searchsorted(time, activation))
    share = (voltage - rest) / amplitude
    own = ~wave.covered[foot:]
    rising = np.flatnonzero(own[: top + 1])
    leaps = np.diff(share[rising]) >= _COARSE_STEP
    hidden = not own[half - 1 : half + 1].all() or bool(np.any(np.diff(rising)[leaps] > 1))
    features["dVdtmax"] = amplitude * _steepest(time[rising], share[rising], wave.noise / amplitude)
    onsets = wave.time[1:][wave.artifact[1:] & ~wave.artifact[:-1]]
    peak, hidden_until = judge_peak(wave, activation, foot + top, rest)
    return RecordedBeat(
        site,
        features,
        activation,
        foot=float(time[0]),
        lowest=min(rest, lowest_level(time, voltage, top, site)),
        noise=wave.noise,
        hum=wave.hum,
        stimuli=tuple(onsets[np.diff(onsets, prepend=-np.inf) > ARTIFACT_REACH][:8].tolist()),
        notched=tuple(name for name in names if _crossed_again(name, share[top:], time[top:])),
        rest_from_tail=start.from_tail,
        clipped=_is_clipped(trace, wave, site),
        upstroke_hidden=hidden,
        peak=peak,
        hidden_until=hidden_until,
        upstroke_resolved=not leaps.any(),
        rise_to_fall=_rise_to_fall(time, share, top),
        stepped=_falls_in_steps(time[top:], share[top:]),
    )


def _in_gap(time: Array, moment: float, least: float) -> bool:
    """Tell whether samples are missing around a moment: `least` of them, and `least` ms."""
    i = int(np.searchsorted(time, moment))
    if time.size < DIGITIZED or not 2 <= i < time.size - 1:
        return False
    before, gap, after = np.diff(time[i - 2 : i + 2])
    return bool(gap > least * max(1, before, after))


def _is_clipped(trace: Trace, wave: CleanSamples, site: BeatWindow) -> bool:
    """Tell whether a noisy signal stays at exactly its highest value for 3 ms."""
    raw = trace.voltage[site.samples][~wave.artifact]
    flat = np.count_nonzero(raw == raw.max())
    noisy = wave.noise > max(SIMULATED_NOISE * site.height, 0.5 * filters.resolution(raw))
    return bool(noisy and flat > max(4, 3 / filters.usual_step(wave.time)))


def _steepest(time: Array, share: Array, noise: float) -> float:
    """Return the steepest slope, over the fewest samples whose rise outweighs the noise."""
    lag, slope = 1, math.nan
    while lag < time.size:
        rises = share[lag:] - share[:-lag]
        # The first part of a rise is the stimulus.
        slopes = np.where(share[lag:] > 0.3, rises / (time[lag:] - time[:-lag]), 0)
        slope = float(slopes.max())
        if rises[slopes.argmax()] >= min(20 * noise, 0.2):
            break
        lag += 1 + lag // 3
    return slope


def _crossed_again(name: str, share: Array, time: Array) -> bool:
    fraction = repolarization(name)
    if not fraction or fraction > 0.7:
        return False
    below = np.flatnonzero(share < 1 - fraction)
    if not below.size:
        return False
    soon = slice(below[0], np.searchsorted(time, time[below[0]] + 150))
    return bool(share[soon].max() > 1.03 - fraction)


def _rise_to_fall(time: Array, share: Array, top: int) -> float:
    rise = crossing(time, share, 0.8, rising=True) - crossing(time, share, 0.35, rising=True)
    high, low = (crossing(time, share, level, rising=False, start=top) for level in (0.8, 0.35))
    return rise / (low - high) if low > high else math.nan


def _falls_in_steps(time: Array, share: Array) -> bool:
    """Tell whether nearly all of the way down is covered in jumps between flat levels."""
    if time[-1] - time[0] < 4:
        return False
    _, values = filters.each_millisecond(time, share)
    drops = -np.diff(np.minimum.accumulate(np.clip(values, 0.1, 0.9)))
    return bool(drops[ndimage.binary_dilation(drops > 0.1)].sum() > 0.75)
