"""A recorded beat, fitted whole."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, as_dict, positive
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._features import Array, check_features
from ..._recordings.sources import is_signal
from ..._reporting.figures import BLUE, GRAY, style
from ..._reporting.text import fixed, number
from . import recorded
from .features import FeatureObservation, caveats, default_sigmas, steady_pacing
from .observation import Conditions, Observation
from .samples import SPARSE, BeatSamples

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WAVEFORM = "waveform"  # its name among the sigmas

# These are targets beside the waveform, since they hardly count in its RMS deviation.
_ALSO_FITTED = ("RMP", "APA", "APD90")
# The deviations are taken to be at least this part of the sigma, however close the fit comes.
_LEAST_NOISE = 1 / 6
_WITHIN_ONE_SIGMA = 0.68  # the share of normal errors


@dataclass(frozen=True)
class WaveformObservation(FeatureObservation):
    """The samples from the foot of the upstroke to 1.25 APD90.

    Attributes
    ----------
    independent_samples
        As how many measurements they count, whatever the sampling rate.
    typical_error
        The fit's deviation over most of the beat, which is that of each measurement.
    """

    kind = "waveform"
    example = "a Trace"

    samples: BeatSamples
    independent_samples: float
    typical_error: float = 0.0

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        if as_dict(data) is not None and not is_signal(data):
            return None
        # Slow to import, and features don't need it.
        from ..._recordings.measuring.typical import TypicalBeat, typical_beat

        beat = typical_beat(data) if is_signal(data) else data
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
        experiment = steady_pacing(protocol, measured, conditions, recorded.USUAL_STRENGTH)
        chosen = {name: measured[name] for name in _ALSO_FITTED if name in measured}
        targets = check_features(chosen, experiment.pacing.period)
        samples = recorded.samples_of(beat, recorded.FITTED_LENGTH * measured["APD90"])
        return cls(
            recorded.drawing_the_foot(experiment, beat),
            targets,
            {**default_sigmas(targets, measured), WAVEFORM: recorded.allowed_deviation(beat)},
            dict(measured),
            samples,
            recorded.independent_samples(samples, conditions),
            caveats=(*caveats(measured), *recorded.caveats(samples)),
        )

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        return cls(**vars(FeatureObservation.restore(stored)), **cls._restored(stored["waveform"]))

    def stored(self) -> dict[str, Any]:
        weights = {name: getattr(self, name) for name in ("independent_samples", "typical_error")}
        return {**super().stored(), "waveform": {**self.samples.stored(), **weights}}

    @property
    def data_count(self) -> float:
        return len(self.targets) + self.independent_samples

    @property
    def is_one_beat_in_mv(self) -> bool:
        return self.samples.blur is None

    @property
    def noise(self) -> float:
        """The standard deviation of each independent sample."""
        return max(self.typical_error, _LEAST_NOISE * self.sigmas[WAVEFORM])

    def among(self, observations: Sequence[Observation]) -> Observation:
        """The fitted model has one amplitude, so recordings with the same pulse share theirs."""
        alike = [o.experiment for o in observations if isinstance(o, WaveformObservation)]
        return replace(self, experiment=recorded.with_shared_strength(self.experiment, alike))

    def residuals(self, sets: ParameterSets) -> Array:
        of_features, errors = self._compared(sets)
        weights = np.sqrt(self._bin_shares * self.independent_samples) / self.noise
        return np.hstack([of_features, errors * weights])

    def model_error(self, fitted: ParameterSets) -> float:
        errors = np.abs(self._compared(fitted)[1][0])
        # The RMS would be that of the upstroke, where a fraction of a ms makes many mV.
        order = np.argsort(errors)
        typical = np.interp(_WITHIN_ONE_SIGMA, self._bin_shares[order].cumsum(), errors[order])
        return float(np.nan_to_num(typical))

    def allowing_for(self, model_error: float) -> Observation:
        weighted = replace(self, typical_error=model_error)
        return self if math.isclose(weighted.noise, self.noise, rel_tol=0.03) else weighted

    def chi_square(self, beat: SteadyBeat) -> float:
        further_samples = self.independent_samples - 1
        deviation = self.errors(beat)[WAVEFORM] / self.sigmas[WAVEFORM]
        return super().chi_square(beat) + further_samples * np.nan_to_num(deviation) ** 2

    def errors(self, beat: SteadyBeat) -> dict[str, float]:
        return {**super().errors(beat), WAVEFORM: math.nan if beat.rhythm else self._rms(beat)}

    def describe_miss(self, name: str, where: str, beat: SteadyBeat) -> str:
        if name != WAVEFORM:
            return super().describe_miss(name, where, beat)
        return f"the waveform{where} is off by {self._rms(beat):.1f} {self.samples.unit} RMS"

    def rows(self, beat: SteadyBeat) -> dict[str, list[str]]:
        sigma, rms = number(self.sigmas[WAVEFORM], 2), fixed(self.errors(beat)[WAVEFORM], 2)
        row = [f"waveform ({self.samples.unit} RMS)", "", sigma, "", rms]
        return {**super().rows(beat), WAVEFORM: row}

    def notes(self, beat: SteadyBeat) -> list[str]:
        if not beat.features["dVdtmax"] > 2 * self.measured.get("dVdtmax", math.inf):
            return super().notes(beat)
        return [
            *super().notes(beat),
            "The model's upstroke is far steeper than the recording's. A longer pulse, which can "
            "be weaker, would follow it better.",
        ]

    def advice(self, beat: SteadyBeat) -> list[str]:
        found = super().advice(beat)
        if self.deviations(beat)[WAVEFORM] > 1:
            found.append("Look at the plot for artifacts, or for a shape that the model lacks.")
        return found

    def method(self) -> list[str]:
        weight = (
            f"The waveform at {self.experiment.label} counts as {self.independent_samples:.0f} "
            f"measurements, each with an error of {self.noise:.2f} {self.samples.unit}."
        )
        if self.samples.blur is not None:
            weight += (
                " It is compared in percent of the amplitude, with the model's beat smoothed by a "
                f"Gaussian of {self.samples.blur:.2g} ms, to rise as slowly as the recording."
            )
        return [*super().method(), weight]

    def unmeasured(self) -> list[str]:
        """A waveform shows every feature but its scale, or a steepness that its samples miss."""
        return [name for name in ("RMP", "APA", "dVdtmax") if name not in self.measured]

    def band(self, sets: ParameterSets, beat: SteadyBeat) -> tuple[Array, Array]:
        view = self.samples.view(self.band_times(beat))
        beats = self.experiment.batch(sets, ["RMP"], view.probes)
        return view.times, view.of(beats.voltage, beats.features[:, 0])

    def band_times(self, beat: SteadyBeat) -> Array:
        times = super().band_times(beat)
        return times if self.samples.blur is None else np.union1d(self._foot_times, times)

    def draw(self, ax: Axes, beat: SteadyBeat) -> None:
        if self.samples.blur is None or beat.rhythm:
            super().draw(ax, beat)
            return
        start = min(self._shown_start(beat), 2 * self.samples.time[0])
        times = np.union1d(np.linspace(start, 0, 60), self.band_times(beat))
        ax.plot(times, self.samples.shown(beat.time, beat.voltage, times), BLUE, label="model")
        self.draw_data(ax, beat)
        ax.set_xlim(start, times[-1])
        ax.set_title(f"Cycle length {self.experiment.label}", fontsize="medium")
        style(ax, "Time from activation (ms)", self._ordinate)

    def draw_data(self, ax: Axes, beat: SteadyBeat) -> None:
        self._draw_samples(ax, self.samples, 0, "recording")
        super().draw_data(ax, beat)

    def _draw_samples(self, ax: Axes, samples: BeatSamples, at: float, label: str | None) -> None:
        line = "." if samples.time.size < SPARSE and samples.time[-1] > SPARSE else "-"
        time, values = np.hstack([samples.lead, [samples.time, samples.values]])
        ax.plot(at + time, values, line, color=GRAY, lw=3, zorder=1.5, label=label)

    def error_curves(self, beat: SteadyBeat) -> list[tuple[Array, Array]]:
        if beat.rhythm:
            return []
        return [(self.samples.time, self.samples.errors(beat.time, beat.voltage))]

    def _shown_start(self, beat: SteadyBeat) -> float:
        return min([super()._shown_start(beat), *self.samples.lead[0, :1]])

    def _places(self, beat: SteadyBeat) -> dict[str, tuple[float, float]]:
        if self.samples.blur is None:
            return super()._places(beat)
        return {"APD90": (self.targets["APD90"], 10.0)}

    @property
    def _ordinate(self) -> str:
        return "V (mV)" if self.samples.blur is None else "Percent of the amplitude"

    @property
    def _foot_times(self) -> Array:
        return np.linspace(self.samples.time[0], 0, 10)

    @property
    def _bin_shares(self) -> Array:
        return self.samples.binned.shares

    def _compared(self, sets: ParameterSets) -> tuple[Array, Array]:
        """Return the residuals of the features, and the error in each bin of the samples."""
        bins = self.samples.binned
        beats = self.experiment.batch(sets, self._simulated, bins.view.probes)
        rest = beats.features[:, self._simulated.index("RMP")]
        return self._feature_residuals(beats), bins.view.of(beats.voltage, rest) - bins.values

    def _rms(self, beat: SteadyBeat) -> float:
        return self.samples.rms(beat.time, beat.voltage)

    @staticmethod
    def _restored(stored: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "samples": BeatSamples.restore(stored),
            "independent_samples": positive("A count", stored["independent_samples"]),
            "typical_error": float(stored["typical_error"]),
        }
