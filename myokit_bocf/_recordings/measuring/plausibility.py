"""Whether what was found are action potentials, and if not, what they are."""

import math
from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ..trace import Trace
from ..units import low_level
from .beat import RecordedBeat, median_of, most
from .filters import usual_step
from .peak import lacks_samples

LONGEST_APD90 = 1500.0  # ms; even stem-cell-derived myocytes under a blocker seldom last longer
_SHORTEST = 10.0  # ms of APD90; anything briefer is an artifact, or a nerve's spike
_SHORTEST_GAP = 3.0  # ms; a shorter one costs a beat its peak at most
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


def check_tops_recorded(trace: Trace) -> None:
    """Blame a lack of beats on the gaps in a trace, if it mostly resumes from them high up."""
    gaps = np.flatnonzero(np.diff(trace.time) > max(_SHORTEST_GAP, 3 * usual_step(trace.time)))
    resumes = [trace.voltage[i + 1] for i in gaps[:100] if lacks_samples(trace.time, int(i), 0)]
    halfway = (low_level(trace.voltage) + trace.voltage.max()) / 2
    if most(level > halfway for level in resumes):
        raise InputError(
            "Samples are missing over the upstrokes or the tops of the beats, so too little is "
            "left to measure. Export the recording without blanking or clipping."
        )


def is_pulse(beat: RecordedBeat) -> bool:
    """Tell whether this is too brief, too faint or too rectangular to be a beat."""
    return beat.features["APD90"] < _SHORTEST or beat.stepped or beat.site.height < 3 * beat.noise


def whole_action_potentials(trace: Trace, found: Sequence[RecordedBeat]) -> list[RecordedBeat]:
    """Return the beats that were recorded to their end, or refuse the trace with the reason."""
    if most(beat.stepped and beat.features["APD90"] >= _SHORTEST for beat in found):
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
    if most(beat.rise_to_fall > 0.9 for beat in beats):
        raise InputError(
            f"{_NONE}: the signal's waves rise no faster than they fall, like hum, a passive "
            "response or a voltage-clamp ramp. Check the channel. For an optical signal that "
            "points down, give --units au (for a Trace, durations_only=True)."
        )
    if trace._time_doubt and (length := median_of(beats, "APD90")) > LONGEST_APD90:
        raise InputError(f"Its beats would last {length:.0f} ms. {trace._time_doubt}")
    amplitude = median_of(beats, "APA")
    if not trace.durations_only and not 20 <= amplitude <= 250:
        raise InputError(
            f"{_NONE}: the deflections are {amplitude:.3g} mV tall, not 20 to 250 mV. Check the "
            "channel and its units. For an optical or monophasic signal, give --units au (for a "
            "Trace, durations_only=True)."
        )
    if not trace.durations_only and (peak := median_of(beats, "RMP") + amplitude) < -40:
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
