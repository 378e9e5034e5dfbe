"""Recorded samples, their weight, and a model's beat as the same instrument would show it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import positive
from ..._features import Array, activation_time

# Among the sigmas: the RMS deviation, and the number of pulses that the model answers wrongly
WAVEFORM, CAPTURE = "waveform", "capture"
CAPTURE_SIGMA = 0.5
ALL_BEATS = "waveform, all beats"

SPARSE = 100  # with fewer samples than this, each is a measurement of its own
USUAL_BINS = 95

_MOST_SAMPLES, _MOST_IN_LEAD = 4000, 80
_UPSTROKE = (-1.0, 1.5)  # ms from activation; it gets a quarter of the bins
_CROWDING = 2.5  # the power by which times crowd toward the upstroke
# The foot is drawn by the stimulus. At full weight, the fast current would be bent to follow it.
_FOOT_WEIGHT = 0.5
_BLUR_REACH = 3  # standard deviations
_DENSE = 400  # times at which a blurred beat is taken for a report

# A model's deviations from a recording last about this many ms, so closer samples add nothing.
_CORRELATION_TIME = 10.0
_LEAST_SAMPLES = 20
# A model errs alike at every rate, so n beats of one cell each count 1 / n to this power. At 1,
# their shape would still outweigh the change in duration, for which several rates are fitted.
_SHARING = 1.5
# The deviations are taken to be at least this part of the sigma, however close the fit comes.
_LEAST_NOISE = 1 / 6
_WITHIN_ONE_SIGMA = 0.68  # the share of normal errors


@dataclass(frozen=True)
class Recording:
    """The beats that a fit compares with the model's, and how much they count.

    Attributes
    ----------
    samples, beats
        The main beat; and every beat, by the index of its pulse.
    weights
        The share in the search of each beat that stands for others. Myokit judges them all.
    independent_samples
        As how many measurements they count together, whatever the sampling rate.
    typical_error
        The fit's deviation over most of the beat, which is that of each measurement.
    """

    samples: BeatSamples
    beats: Mapping[int, BeatSamples]
    weights: Mapping[int, float]
    independent_samples: float
    typical_error: float = 0.0

    @classmethod
    def of(cls, samples: BeatSamples, recordings: int) -> Recording:
        """Return one beat, as one of so many `recordings` of the same cell."""
        count = min(
            max(np.ptp(samples.time) / _CORRELATION_TIME, _LEAST_SAMPLES), samples.time.size
        )
        return cls(samples, {0: samples}, {0: 1.0}, float(count / recordings**_SHARING))

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Recording:
        samples = BeatSamples.restore(stored)
        count = positive("A count", stored["independent_samples"])
        return cls(samples, {0: samples}, {0: 1.0}, count, float(stored["typical_error"]))

    def stored(self) -> dict[str, Any]:
        weights = {name: getattr(self, name) for name in ("independent_samples", "typical_error")}
        return {**self.samples.stored(), **weights}

    def noise(self, sigma: float) -> float:
        """Return the standard deviation of each independent sample, given the waveform's sigma."""
        return max(self.typical_error, _LEAST_NOISE * sigma)

    def bin_weights(self, sigma: float) -> Array:
        """Return the factors that turn the error in each bin into its residual."""
        return np.sqrt(self._shares * self.independent_samples) / self.noise(sigma)

    def error_in(self, residuals: Array, sigma: float) -> float:
        """Return the typical error of a fit, whose `residuals` end with those of the bins."""
        errors = np.abs(residuals[-self._shares.size :] / self.bin_weights(sigma))
        # The RMS would be that of the upstroke, where a fraction of a ms makes many mV.
        order = np.argsort(errors)
        typical = np.interp(_WITHIN_ONE_SIGMA, self._shares[order].cumsum(), errors[order])
        return float(np.nan_to_num(typical))

    @cached_property
    def _shares(self) -> Array:
        return np.concatenate([x * self.beats[i].binned.shares for i, x in self.weights.items()])


@dataclass(frozen=True)
class BeatSamples:
    """Samples at times from activation.

    `blur` is None if the `values` are in mV. Otherwise they are in percent of the amplitude, and
    were smoothed by a Gaussian with this standard deviation in ms, as the signals of cells that
    fire one after another add up. `foot` is when the foot of the upstroke ends. `lead` has the
    times and values from the baseline up to the first sample, which are drawn but not fitted.
    """

    time: Array
    values: Array
    blur: float | None = None
    foot: float = _UPSTROKE[0]
    bins: int = USUAL_BINS
    lead: Array = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def until(
        cls, end: float, time: Array, values: Array, blur: float | None, foot: float
    ) -> BeatSamples:
        """Return the samples from the foot of the upstroke to `end`."""
        start = min(_UPSTROKE[0], -2 * (blur or 0))
        inside = np.flatnonzero((time >= start) & (time <= end))
        inside = inside[:: 1 + inside.size // _MOST_SAMPLES]
        before = np.flatnonzero(time < start)
        before = before[:: 1 + before.size // _MOST_IN_LEAD]
        lead = np.array([time[before], values[before]]).round(3)
        return cls(time[inside], values[inside], blur, foot, lead=lead)

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> BeatSamples:
        time, values = np.array([stored["time"], stored["voltage"]], dtype=float).reshape(2, -1)
        blur = None if stored.get("blur") is None else float(stored["blur"])
        foot, bins = float(stored.get("foot", cls.foot)), int(stored.get("bins", cls.bins))
        lead = np.array(stored.get("lead", []), dtype=float).reshape(2, -1)
        return cls(time, values, blur, foot, bins, lead)

    def stored(self) -> dict[str, Any]:
        others = {name: getattr(self, name) for name in ("blur", "foot", "bins", "lead")}
        return {"time": self.time, "voltage": self.values, **others}

    @property
    def unit(self) -> str:
        return "mV" if self.blur is None else "%"

    @property
    def ordinate(self) -> str:
        return "V (mV)" if self.blur is None else "Percent of the amplitude"

    @cached_property
    def shares(self) -> Array:
        """Each sample's part in a mean, which is over time unless the samples are sparse."""
        spans = np.gradient(self.time) if self.time.size >= SPARSE else np.ones(self.time.size)
        return spans / spans.sum()

    @cached_property
    def binned(self) -> BeatBins:
        """The means of a few bins, finest at the upstroke, which is what the search compares."""
        first, last = _UPSTROKE
        fine = round(self.bins * 25 / USUAL_BINS)
        ends = np.array([last, max(self.time[-1], 4.0)]) ** (1 / _CROWDING)
        edges = [
            np.linspace(self.time[0], first, fine if self.blur else 0, endpoint=False),
            np.linspace(first, last, fine, endpoint=False),
            np.linspace(ends[0], ends[1], self.bins - fine) ** _CROWDING,
        ]
        found = np.searchsorted(np.sort(np.concatenate(edges)), self.time)
        bins = np.unique(found, return_inverse=True)[1]
        shares = np.bincount(bins, self.shares).astype(float)
        time, values = (np.bincount(bins, self.shares * x) for x in (self.time, self.values))
        time, values = time / shares, values / shares
        shares[time < self.foot] *= _FOOT_WEIGHT**2
        return BeatBins(self.view(time, self.bins), values, shares)

    def view(self, times: Array, detail: int = USUAL_BINS) -> View:
        """Return how to show a model at `times`. If blurred, it is taken at `detail` others."""
        if self.blur is None:
            return View(times, times)
        reach = _BLUR_REACH * self.blur
        before = (min(times[0], _UPSTROKE[0]) - reach) * np.linspace(1, 0, 3 + detail // 6) ** 2
        after = (times[-1] + reach) * np.linspace(0, 1, 3 + detail)[1:] ** _CROWDING
        probes = np.concatenate([before, after])
        return View(times, probes, _smoothing(probes, self.blur))

    def shown(self, time: Array, voltage: Array, times: Array) -> Array:
        """Return a cycle that starts at its pulse as it would be recorded, at `times`."""
        view = self.view(times, _DENSE)
        probed = np.interp(view.probes + activation_time(time, voltage), time, voltage)
        return view.of(probed[None], voltage[:1])[0]

    def errors(self, time: Array, voltage: Array) -> Array:
        """Return by how much such a cycle lies above each sample."""
        return self.shown(time, voltage, self.time) - self.values

    def rms(self, time: Array, voltage: Array) -> float:
        return math.sqrt(self.shares @ self.errors(time, voltage) ** 2)


@dataclass(frozen=True)
class View:
    """Turns a model's voltages at `probes` into what would be recorded at `times`."""

    times: Array
    probes: Array
    smoothing: Array | None = None

    def of(self, voltage: Array, rest: Array) -> Array:
        """`voltage` has a row for each beat, and `rest` a take-off potential."""
        if self.smoothing is None:
            return voltage
        heights = (voltage - rest[:, None]) @ self.smoothing
        rows = np.arange(len(heights))
        with np.errstate(invalid="ignore", divide="ignore"):
            percent = 100 * heights / heights.max(axis=1, keepdims=True)
            # A spike that is smoothed away moves the time at which half the height is crossed.
            above = np.maximum(np.argmax(percent >= 50, axis=1), 1)
            low, high = percent[rows, above - 1], percent[rows, above]
            part = np.nan_to_num((50 - low) / (high - low)).clip(0, 1)
        delay = self.probes[above - 1] + part * np.diff(self.probes)[above - 1]
        places = np.interp(self.times + delay[:, None], self.probes, np.arange(self.probes.size))
        left = np.minimum(places.astype(int), self.probes.size - 2)
        earlier, later = (np.take_along_axis(percent, left + i, axis=1) for i in (0, 1))
        return earlier + (places - left) * (later - earlier)


@dataclass(frozen=True)
class BeatBins:
    view: View
    values: Array
    shares: Array


def _smoothing(times: Array, blur: float) -> Array:
    """Return the matrix that smooths rows of values at `times`, taken as joined by lines.

    Such a curve is a constant and a sum of ramps, and a smoothed ramp has a closed form.
    """
    from scipy.special import ndtr

    z = (times - times[:, None]) / blur
    ramps = blur * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    slopes = np.diff(np.eye(times.size), axis=1) / np.diff(times)
    matrix = slopes @ (ramps[:-1] - ramps[1:])
    matrix[0] += 1
    return matrix
