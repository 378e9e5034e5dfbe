"""What a fit takes from a recorded beat: its samples, their weight, and the stimulus."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..._experiments.steady_pacing import SteadyPacing
from ..._features import check_features
from ..._recordings.measuring import upstroke
from ..._recordings.sources import is_signal
from .observation import Conditions
from .samples import BeatSamples

if TYPE_CHECKING:
    from ..._recordings.measuring.typical import TypicalBeat

Paced = TypeVar("Paced", bound=SteadyPacing)

FITTED_LENGTH = 1.25  # APD90s

# Stimuli, as multiples of the threshold. A weaker one than the least would not fire a cell that has
# changed a little, and a stronger one than the most would raise the peak.
USUAL_STRENGTH = 1.5
_LEAST_STRENGTH, _MOST_STRENGTH = 1.2, 2.0
_LATENCY = 2.0  # ms; a beat that comes later after its pulse was started by the slow current

_HIDES_A_SPIKE = 1.5  # ms of blur
_DEFAULT_SIGMA = 3.0  # mV or percent RMS, besides the recording's noise
# A model's deviations from a recording last about this many ms, so closer samples add nothing.
_CORRELATION_TIME = 10.0
_LEAST_SAMPLES = 20
# A model errs alike at every rate, so n beats of one cell each count 1 / n to this power. At 1,
# their shape would still outweigh the change in duration, for which several rates are fitted.
_SHARING = 1.5


def samples_of(beat: TypicalBeat, end: float, blur: float | None = None) -> BeatSamples:
    """Return the samples up to `end` ms after activation. A `blur` replaces the beat's own."""
    foot = upstroke.foot_end(beat.time, beat.height)
    if beat.in_millivolts:
        return BeatSamples.until(end, beat.time, beat.voltage, None, foot)
    blur = blur or upstroke.blur(beat.time, beat.height)
    return BeatSamples.until(end, beat.time, 100 * beat.height, blur, foot)


def of_one_beat(data: Any) -> Any:
    """Return data as what cannot take alternans or a normalized waveform needs them.

    A recording becomes its typical beat, or its durations if it is not in mV.
    """
    if not is_signal(data):
        return data
    from ..._recordings.measuring.typical import typical_beat  # slow to import

    beat = typical_beat(data)
    return beat if beat.in_millivolts else beat.measurement


def levels_in(measured: Mapping[str, float]) -> dict[str, float]:
    """Return RMP and APA, if they were measured, refusing what no cell has."""
    levels = {name: x for name, x in measured.items() if name in ("RMP", "APA")}
    return check_features(levels, math.inf) if levels else {}


def allowed_deviation(beat: TypicalBeat) -> float:
    noise = beat.noise if beat.in_millivolts else 100 * beat.noise / beat.amplitude
    return math.hypot(_DEFAULT_SIGMA, noise)


def independent_samples(samples: BeatSamples, conditions: Conditions) -> float:
    count = min(max(np.ptp(samples.time) / _CORRELATION_TIME, _LEAST_SAMPLES), samples.time.size)
    return float(count / conditions.count**_SHARING)


def caveats(samples: BeatSamples) -> tuple[str, ...]:
    if samples.blur is None:
        return ()
    found = [
        "A signal that is not in mV gives only the shape of the beat. The model's resting "
        "potential, amplitude and upstroke come from the prior, unless other data have them.",
    ]
    if samples.blur > _HIDES_A_SPIKE:
        found.append(
            "The recording's upstroke is so slow that it would hide a spike. Durations count from "
            "the height that it shows, so a cell with a spike has shorter ones than the model."
        )
    return tuple(found)


def drawing_the_foot(experiment: Paced, beat: TypicalBeat, *, weak: bool = False) -> Paced:
    """Return the experiment with a pulse whose ramp is like the foot of the recorded upstroke.

    The foot is the stimulus's doing, so no parameter of the cell can follow it. A pulse of k times
    the threshold takes 1 / k of its duration to get there. One that has to be `weak` does not lift
    a refractory cell as far as a beat would.
    """
    if experiment.times_threshold is None:
        return experiment
    strength, duration = USUAL_STRENGTH, experiment.pacing.duration
    if "dVdtmax" in beat.measurement:  # or else the upstroke is blurred, hidden or coarse
        foot = upstroke.foot_duration(beat.time, beat.height, max(duration, 1))
        strength = max(duration / max(foot, duration / _MOST_STRENGTH), _LEAST_STRENGTH)
    if weak:
        strength = min(strength, USUAL_STRENGTH)
    return replace(experiment, times_threshold=round(strength, 2), latency=_LATENCY)


def with_shared_strength(experiment: Paced, experiments: Sequence[SteadyPacing]) -> Paced:
    """Return an experiment with the median strength of those that have its pulse."""
    strengths = [
        other.times_threshold
        for other in experiments
        if other.times_threshold and other.pacing.duration == experiment.pacing.duration
    ]
    if not strengths:
        return experiment
    return replace(experiment, times_threshold=statistics.median_low(strengths))
