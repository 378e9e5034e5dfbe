"""Whether what was found are action potentials, and what to say about how they were measured."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..._errors import InputError
from ..._reporting.text import listed
from ..trace import Trace
from .beat import HIGHEST_PEAK, Beat
from .filters import usual_step

_SHORTEST = 10.0  # ms of APD90; anything briefer is an artifact, or a nerve's spike
_NONE = "No action potential was found"
_TIME_REMEDY = (
    "Check the unit of time: a Trace takes ms, and files take --time-units or --interval."
)


def check_time_base(trace: Trace) -> None:
    span, step = trace.time[-1] - trace.time[0], usual_step(trace.time)
    if span < 2 * _SHORTEST or step < 1e-4 > span / len(trace):
        raise InputError(
            f"The trace has {len(trace)} samples in only {span:g} ms, which looks like seconds. "
            + _TIME_REMEDY
        )
    if step > 100:
        raise InputError(f"Samples {step:g} ms apart cannot show a beat. {_TIME_REMEDY}")


def is_pulse(beat: Beat) -> bool:
    """Tell whether this is too brief or too faint to be a beat."""
    return beat.features["APD90"] < _SHORTEST or beat.site.height < 3 * beat.noise


def whole_action_potentials(trace: Trace, found: Sequence[Beat]) -> list[Beat]:
    """Return the beats that were recorded to their end, or refuse the trace with the reason."""
    if _most(beat.stepped and beat.features["APD90"] >= _SHORTEST for beat in found):
        raise InputError(
            f"{_NONE}: the signal moves in rectangular steps, like the command potential of a "
            "voltage clamp. Use a current-clamp or microelectrode recording."
        )
    beats = [beat for beat in found if not is_pulse(beat)]
    if not beats:
        raise InputError(
            f"{_NONE}: the signal, from {trace.voltage.min():.4g} to {trace.voltage.max():.4g}, "
            f"has no upstroke from rest that stands out from the noise and lasts {_SHORTEST:g} ms. "
            "Check the channel, the unit of time, and that the recording starts before an upstroke."
        )
    if _most(beat.rise_to_fall > 0.9 for beat in beats):
        raise InputError(
            f"{_NONE}: the signal's waves rise no faster than they fall, like hum, a passive "
            "response or a voltage-clamp ramp. Check the channel. For an optical signal that "
            "points down, give --units au (for a Trace, durations_only=True)."
        )
    amplitude = _median(beats, "APA")
    if not trace.durations_only and not 20 <= amplitude <= 250:
        raise InputError(
            f"{_NONE}: the deflections are {amplitude:.3g} mV tall, not 20 to 250 mV. Check the "
            "channel and its units. For an optical or monophasic signal, give --units au (for a "
            "Trace, durations_only=True)."
        )
    if not trace.durations_only and (peak := _median(beats, "RMP") + amplitude) < -40:
        raise InputError(
            f"{_NONE}: the responses reach only {peak:.0f} mV, as if the stimulus were below "
            "threshold. If the level is off, correct it with --offset."
        )
    for name in ("APD90", "APD50"):  # a lone beat that is cut short is still worth its APD50
        if any(math.isfinite(beat.features[name]) for beat in beats):
            return [b for b in beats if math.isfinite(b.features[name]) or not b.site.last]
    raise InputError(
        "No whole action potential was found: the signal rises, but is not halfway back when the "
        "recording ends. Use a longer stretch."
    )


def unmeasurable(beats: Sequence[Beat], names: Sequence[str]) -> dict[str, str]:
    """Return the features that most beats lack, each with the reason."""
    absent = [n for n in names if _most(math.isnan(beat.features[n]) for beat in beats)]
    reason = f"Not measured, as repolarization is cut short or lacks samples: {listed(absent)}."
    reasons = dict.fromkeys(absent, reason)
    if "dVdtmax" not in names:
        return reasons
    if _most(beat.upstroke_hidden for beat in beats):
        reasons["dVdtmax"] = (
            "A stimulus artifact covers the upstroke, so dVdtmax is left out and APA may be low."
        )
    elif _most(not beat.upstroke_resolved for beat in beats):
        reasons["dVdtmax"] = (
            "The sampling is too coarse for the upstroke, so dVdtmax is left out (it is at least "
            f"{_median(beats, 'dVdtmax'):.0f} V/s) and APA may be low."
        )
    return reasons


def doubts(beats: Sequence[Beat], medians: Mapping[str, float]) -> Iterator[str]:
    """Yield warnings about a clipped or too high peak, or a cell that changes as it is recorded."""
    if _most(beat.clipped for beat in beats):
        yield "The peaks are clipped, which makes APA too low and the durations too long."
    if (peak := medians.get("RMP", math.nan) + medians.get("APA", math.nan)) > HIGHEST_PEAK:
        yield (
            f"The peak is at {peak:+.0f} mV, higher than a cell's. Check the gain and the offset, "
            "and look in the plot for an artifact that passed for the spike."
        )
    third = len(beats) // 3
    for name, unit, limit in (("RMP", "mV", 5.0), ("APD90", "ms", 0.1 * medians.get("APD90", 0))):
        if third > 1 and name in medians:
            early, late = _median(beats[:third], name), _median(beats[-third:], name)
            if abs(late - early) > limit:
                yield (
                    f"{name} drifts from {early:.0f} {unit} in the first third of the beats to "
                    f"{late:.0f} {unit} in the last."
                )


def treatment(beats: Sequence[Beat], medians: Mapping[str, float]) -> Iterator[str]:
    """Yield what was done to the beats, as far as it bears on the numbers."""
    for frequency in (50, 60):
        if _most(beat.hum == frequency for beat in beats):
            yield f"Mains hum at {frequency} Hz was subtracted."
    if _most(bool(beat.stimuli) for beat in beats):
        yield "Stimulus artifacts were left out."
    if _most(beat.rest_from_tail for beat in beats):
        yield "There is no baseline before the upstroke, so rest was taken from the beat's end."
    if notched := [name for name in medians if _most(name in beat.notched for beat in beats)]:
        yield (
            f"The first fall, in the notch, ends {listed(notched)}, although the dome rises above "
            "that level again."
        )


def _most(verdicts: Iterable[bool]) -> bool:
    votes = list(verdicts)
    return sum(votes) > len(votes) / 2


def _median(beats: Sequence[Beat], name: str) -> float:
    values = [beat.features[name] for beat in beats if math.isfinite(beat.features[name])]
    return float(np.median(values)) if values else math.nan
