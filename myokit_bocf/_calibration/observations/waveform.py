"""A recorded beat, fitted whole."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, as_dict, positive
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._features import Array, check_features
from ..._recordings.sources import is_signal
from ..._reporting.figures import GRAY
from ..._reporting.text import fixed, number
from .features import FeatureObservation, caveats, default_sigmas, steady_pacing
from .observation import Conditions, Observation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WAVEFORM = "waveform"  # its name among the sigmas

_DEFAULT_SIGMA = 3.0  # mV RMS, besides the recording's noise
# A recorded upstroke has a slow foot, which the ramp of a weaker pulse follows better.
_TIMES_THRESHOLD = 1.5
# These are targets beside the waveform, since they hardly count in its RMS deviation.
_ALSO_FITTED = ("RMP", "APA", "APD90")
# A model's deviations from a recording last about this many ms, so closer samples add nothing.
_CORRELATION_TIME = 10.0
_LEAST_SAMPLES = 20
# The deviations are taken to be at least this part of the sigma, however close the fit comes.
_LEAST_NOISE = 1 / 6
_WITHIN_ONE_SIGMA = 0.68  # the share of normal errors
# A model errs alike at every rate, so n beats of one cell each count 1 / n to this power. At 1,
# their shape would still outweigh the change in duration, for which several rates are fitted.
_SHARING = 1.5
_MOST_SAMPLES = 4000
_SPARSE = 100  # with fewer samples than this, each is a measurement of its own


@dataclass(frozen=True)
class WaveformObservation(FeatureObservation):
    """The samples from 1 ms before activation to 1.25 APD90.

    Attributes
    ----------
    time, voltage
        The samples, in ms from activation.
    independent_samples
        As how many measurements they count, whatever the sampling rate.
    typical_error
        The fit's deviation in mV over most of the beat, which is that of each measurement.
    """

    kind = "waveform"
    example = "a Trace"

    time: Array
    voltage: Array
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
        if "RMP" not in measured:
            durations = FeatureObservation.read(protocol, measured, conditions)
            note = "The signal is not in mV, so only its durations were fitted."
            return durations and replace(durations, caveats=(*durations.caveats, note))
        if "APD90" not in measured:
            raise InputError(
                "The recording ends before the beat has repolarized by 90 %. Give a longer one, or "
                "fit the features that it has with calibrate(protocol, measure(trace))."
            )
        experiment = steady_pacing(protocol, measured, conditions, _TIMES_THRESHOLD)
        chosen = {name: measured[name] for name in _ALSO_FITTED if name in measured}
        targets = check_features(chosen, experiment.pacing.period)
        sigmas = default_sigmas(targets, measured)
        sigmas[WAVEFORM] = math.hypot(_DEFAULT_SIGMA, beat.noise)
        inside = np.flatnonzero((beat.time >= -1) & (beat.time <= 1.25 * measured["APD90"]))
        inside = inside[:: 1 + inside.size // _MOST_SAMPLES]
        time, voltage = beat.time[inside], beat.voltage[inside]
        count = min(max(np.ptp(time) / _CORRELATION_TIME, _LEAST_SAMPLES), time.size)
        count /= conditions.count**_SHARING
        known, notes = dict(measured), caveats(measured)
        return cls(experiment, targets, sigmas, known, time, voltage, float(count), caveats=notes)

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        features, own = FeatureObservation.restore(stored), stored["waveform"]
        time, voltage = np.array([own["time"], own["voltage"]], dtype=float).reshape(2, -1)
        return cls(
            **vars(features),
            time=time,
            voltage=voltage,
            independent_samples=positive("A count", own["independent_samples"]),
            typical_error=float(own["typical_error"]),
        )

    def stored(self) -> dict[str, Any]:
        names = ("time", "voltage", "independent_samples", "typical_error")
        return {**super().stored(), "waveform": {name: getattr(self, name) for name in names}}

    @property
    def data_count(self) -> float:
        return len(self.targets) + self.independent_samples

    @property
    def noise(self) -> float:
        """The standard deviation of each independent sample, in mV."""
        return max(self.typical_error, _LEAST_NOISE * self.sigmas[WAVEFORM])

    def residuals(self, sets: ParameterSets) -> Array:
        time, voltage, shares = self._binned
        beats = self.experiment.batch(sets, self._simulated, time)
        weights = np.sqrt(shares * self.independent_samples) / self.noise
        return np.hstack([self._feature_residuals(beats), (beats.voltage - voltage) * weights])

    def model_error(self, fitted: ParameterSets) -> float:
        time, voltage, shares = self._binned
        errors = np.abs(self.experiment.batch(fitted, (), time).voltage[0] - voltage)
        # The RMS would be that of the upstroke, where a fraction of a ms makes many mV.
        order = np.argsort(errors)
        typical = np.interp(_WITHIN_ONE_SIGMA, shares[order].cumsum(), errors[order])
        return float(np.nan_to_num(typical))

    def allowing_for(self, model_error: float) -> Observation:
        weighted = replace(self, typical_error=model_error)
        return self if math.isclose(weighted.noise, self.noise, rel_tol=0.03) else weighted

    def chi_square(self, beat: SteadyBeat) -> float:
        further_samples = self.independent_samples - 1
        return super().chi_square(beat) + further_samples * self.deviations(beat)[WAVEFORM] ** 2

    def errors(self, beat: SteadyBeat) -> dict[str, float]:
        rms = math.nan
        if not beat.rhythm:
            rms = math.sqrt(self._shares @ (beat.at(self.time) - self.voltage) ** 2)
        return {**super().errors(beat), WAVEFORM: rms}

    def describe_miss(self, name: str, where: str, beat: SteadyBeat) -> str:
        if name != WAVEFORM:
            return super().describe_miss(name, where, beat)
        return f"the waveform{where} is off by {self.errors(beat)[WAVEFORM]:.1f} mV RMS"

    def rows(self, beat: SteadyBeat) -> dict[str, list[str]]:
        sigma, rms = number(self.sigmas[WAVEFORM], 2), fixed(self.errors(beat)[WAVEFORM], 2)
        return {**super().rows(beat), WAVEFORM: ["waveform (mV RMS)", "", sigma, "", rms]}

    def notes(self, beat: SteadyBeat) -> list[str]:
        if not beat.features["dVdtmax"] > 2 * self.measured.get("dVdtmax", math.inf):
            return []
        return [
            "The model's upstroke is far steeper than the recording's. A longer pulse, which can "
            "be weaker, would follow it better."
        ]

    def advice(self, beat: SteadyBeat) -> list[str]:
        found = super().advice(beat)
        if self.deviations(beat)[WAVEFORM] > 1:
            found.append("Look at the plot for artifacts, or for a shape that the model lacks.")
        return found

    def method(self) -> list[str]:
        return [
            *super().method(),
            f"The waveform at {self.experiment.label} counts as {self.independent_samples:.0f} "
            f"measurements, each with an error of {self.noise:.2f} mV.",
        ]

    def unmeasured(self) -> list[str]:
        """A waveform shows every feature but, if it is coarse, the steepness of the upstroke."""
        return [name for name in ("APA", "dVdtmax") if name not in self.measured]

    def draw_data(self, ax: Axes, beat: SteadyBeat) -> None:
        line = "." if self.time.size < _SPARSE else "-"
        ax.plot(self.time, self.voltage, line, color=GRAY, lw=3, zorder=1.5, label="recording")
        super().draw_data(ax, beat)

    @cached_property
    def _shares(self) -> Array:
        """Each sample's part in a mean, which is over time unless the samples are sparse."""
        spans = np.gradient(self.time) if self.time.size >= _SPARSE else np.ones(self.time.size)
        return spans / spans.sum()

    @cached_property
    def _binned(self) -> tuple[Array, Array, Array]:
        """Mean time, mean voltage and share of about a hundred bins, finest at the upstroke."""
        end = max(self.time[-1], 4.0)
        edges = np.concatenate(
            [np.arange(-1, 1.5, 0.1), np.linspace(1.5**0.4, end**0.4, 70) ** 2.5]
        )
        bins = np.unique(np.searchsorted(edges, self.time), return_inverse=True)[1]
        shares = np.bincount(bins, self._shares).astype(float)
        time, voltage = (np.bincount(bins, self._shares * x) for x in (self.time, self.voltage))
        return time / shares, voltage / shares, shares
