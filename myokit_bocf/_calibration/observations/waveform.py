"""A recorded beat, fitted whole: its samples, their weight, and the stimulus that they show."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, as_dict
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_pacing import USUAL_STRENGTH, SteadyPacing
from ..._experiments.steady_state import SteadyBeat
from ..._features import Array, check_features, default_sigma
from ..._recordings.measuring import upstroke
from ..._recordings.sources import is_signal
from .features import (
    FeatureObservation,
    caveats,
    default_sigmas,
    remarks_on_features,
    steady_pacing,
)
from .observation import Conditions, Match, Observation, Remarks
from .samples import WAVEFORM, BeatSamples, Recording

if TYPE_CHECKING:
    from ..._recordings.measuring.typical import TypicalBeat

FITTED_LENGTH = 1.25  # APD90s

# These are targets beside the waveform, since they hardly count in its RMS deviation.
_ALSO_FITTED = ("RMP", "APA", "APD90")
_DEFAULT_SIGMA = 3.0  # mV or percent RMS, besides the recording's noise
_NOTABLE_SIGMAS = 2  # by which dVdtmax, which is no target, may differ without a note
_HIDES_A_SPIKE = 1.5  # ms of blur

# Stimuli, as multiples of the threshold. A weaker one than the least would not fire a cell that has
# changed a little, and a stronger one than the usual would raise the peak.
_LEAST_STRENGTH, _MODERATE_STRENGTH = 1.2, 1.5
_LATENCY = 2.0  # ms; a beat that comes later after its pulse was started by the slow current


@dataclass(frozen=True)
class WaveformObservation(FeatureObservation):
    """A few features, and the samples from the foot of the upstroke to 1.25 APD90."""

    kind = "waveform"
    example = "a Trace"

    recording: Recording

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, beat: Any, conditions: Conditions
    ) -> Observation | None:
        if as_dict(beat) is not None:
            return None
        from ..._recordings.measuring.typical import TypicalBeat  # slow to import

        if not isinstance(beat, TypicalBeat):
            return None
        measured = beat.measurement
        if not beat.in_millivolts and not {"APD50", "APD90"} <= measured.keys():
            durations = FeatureObservation.read(protocol, measured, conditions)
            note = (
                "The signal is not in mV and lacks its peak or end, so only durations are fitted."
            )
            return durations and replace(durations, caveats=(*durations.caveats, note))
        if "APD90" not in measured:
            raise InputError(
                "The recording ends before the beat has repolarized by 90 %. Give a longer one, or "
                "fit the features that it has with calibrate(protocol, measure(trace))."
            )
        experiment = pacing_for(beat, protocol, measured, conditions)
        chosen = {name: measured[name] for name in _ALSO_FITTED if name in measured}
        targets = check_features(chosen, experiment.pacing.period)
        samples = samples_of(beat, FITTED_LENGTH * measured["APD90"])
        return cls(
            experiment,
            targets,
            {**default_sigmas(targets, measured), WAVEFORM: allowed_deviation(beat)},
            dict(measured),
            recording=Recording.of(samples, conditions.count),
            caveats=(*caveats(measured), *caveats_on(samples)),
        )

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        recording = Recording.restore(stored["waveform"])
        return cls(**{**vars(FeatureObservation.restore(stored)), "recording": recording})

    def residuals(self, sets: ParameterSets) -> Array:
        bins = self.recording.samples.binned
        beats = self.experiment.batch(sets, self._simulated, bins.view.probes)
        rest = beats.features[:, self._simulated.index("RMP")]
        errors = bins.view.of(beats.voltage, rest) - bins.values
        weights = self.recording.bin_weights(self.sigmas[WAVEFORM])
        return np.hstack([self._feature_residuals(beats), errors * weights])

    def matches(self, beat: SteadyBeat) -> dict[str, Match]:
        samples, count = self.recording.samples, self.recording.independent_samples
        rms = math.nan if beat.rhythm else samples.rms(beat.time, beat.voltage)
        unit, sigma = f"{samples.unit} RMS", self.sigmas[WAVEFORM]
        miss = f"the waveform{{where}} is off by {rms:.1f} {unit}"
        return super().matches(beat) | {
            WAVEFORM: Match(WAVEFORM, unit, rms, None, sigma, count, miss)
        }

    def remarks(self, beat: SteadyBeat) -> Remarks:
        return remarks_on_waveform(self, self.recording, beat)


def remarks_on_waveform(
    observation: Observation, recording: Recording, beat: SteadyBeat
) -> Remarks:
    found, samples = remarks_on_features(observation, beat), recording.samples
    fitted, measured = beat.features["dVdtmax"], observation.measured.get("dVdtmax", math.nan)
    if fitted > 2 * measured:
        found.notes.append(
            "The model's upstroke is far steeper than the recording's. A longer pulse, which can "
            "be weaker, would follow it better."
        )
    elif abs(fitted - measured) > _NOTABLE_SIGMAS * default_sigma("dVdtmax", measured):
        found.notes.append(
            f"At {observation.label}, the model's dVdtmax is {fitted:.0f} V/s and the recording's "
            f"{measured:.0f}. The upstroke is too brief to count for much in a waveform. To match "
            "it, fit the recording's features instead."
        )
    if observation.deviations(beat)[WAVEFORM] > 1:
        found.advice.append("Look at the plot for artifacts, or for a shape that the model lacks.")
    sigma = observation.sigmas[WAVEFORM]
    found.method += [
        "A waveform's sigma is the largest RMS deviation that counts as a match. Its weight in the "
        "fit and the intervals comes from a second figure, the error of each measurement. That is "
        "the fit's typical deviation from the recording, but at least a sixth of the sigma.",
        f"The waveform at {observation.label} counts as {recording.independent_samples:.0f} "
        f"measurements, each with an error of {recording.noise(sigma):.2f} {samples.unit}.",
    ]
    if samples.blur is not None:
        found.method[-1] += (
            " It is compared in percent of the amplitude, with the model's beat smoothed by a "
            f"Gaussian of {samples.blur:.2g} ms, to rise as slowly as the recording."
        )
    # A waveform shows every feature but its scale, or a steepness that its samples miss.
    found.unmeasured = [n for n in ("RMP", "APA", "dVdtmax") if n not in observation.measured]
    return found


def samples_of(beat: TypicalBeat, end: float, blur: float | None = None) -> BeatSamples:
    """Return the samples up to `end` ms after activation. A `blur` replaces the beat's own."""
    foot = upstroke.foot_end(beat.time, beat.height)
    if beat.in_millivolts:
        return BeatSamples.until(end, beat.time, beat.voltage, None, foot)
    blur = blur or upstroke.blur(beat.time, beat.height)
    return BeatSamples.until(end, beat.time, 100 * beat.height, blur, foot)


def of_one_beat(data: Any) -> Any:
    """Reduce a recording to one beat in mV, or to its durations. Other data stay as they are."""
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


def caveats_on(samples: BeatSamples) -> tuple[str, ...]:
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


def pacing_for(
    beat: TypicalBeat,
    protocol: myokit.Protocol,
    measured: Any,
    conditions: Conditions,
    *,
    weak: bool = False,
) -> SteadyPacing:
    """Return pacing with a pulse whose ramp is like the foot of the recorded upstroke.

    The stimulus makes the foot, so no parameter of the cell can follow it. A pulse of k times the
    threshold takes 1 / k of its duration to get there. A `weak` one does not lift a refractory
    cell as far as a beat would.
    """
    experiment = steady_pacing(protocol, measured, conditions)
    if experiment.times_threshold is None:
        return experiment
    strength, duration = _MODERATE_STRENGTH, experiment.pacing.duration
    if "dVdtmax" in beat.measurement:  # or else the upstroke is blurred, hidden or coarse
        foot = upstroke.foot_duration(beat.time, beat.height, max(duration, 1))
        strength = max(duration / max(foot, duration / USUAL_STRENGTH), _LEAST_STRENGTH)
    if weak:
        strength = min(strength, _MODERATE_STRENGTH)
    return replace(experiment, times_threshold=round(strength, 2), latency=_LATENCY)
