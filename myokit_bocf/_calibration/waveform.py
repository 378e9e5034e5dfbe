"""A recorded beat as something to fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._features import Array

WAVEFORM = "waveform"  # its name among the targets
DEFAULT_SIGMA = 3.0  # mV RMS, besides the recording's noise

_MOST_SAMPLES = 4000
_SPARSE = 100  # with fewer samples than this, each is a measurement of its own


@dataclass(frozen=True)
class Waveform:
    """The samples from 1 ms before activation to 1.25 APD90. `time` counts from activation."""

    time: Array
    voltage: Array

    @classmethod
    def cut(cls, time: Array, voltage: Array, apd90: float) -> "Waveform":
        inside = np.flatnonzero((time >= -1) & (time <= 1.25 * apd90))
        inside = inside[:: 1 + inside.size // _MOST_SAMPLES]
        return cls(time[inside], voltage[inside])

    @cached_property
    def shares(self) -> Array:
        """Each sample's part in a mean, which is over time unless the samples are sparse."""
        spans = np.gradient(self.time) if self.time.size >= _SPARSE else np.ones(self.time.size)
        return spans / spans.sum()

    @cached_property
    def coarse(self) -> tuple[Array, Array, Array]:
        """Mean time, mean voltage and share of about a hundred bins, finest at the upstroke."""
        end = max(self.time[-1], 4.0)
        edges = np.concatenate(
            [np.arange(-1, 1.5, 0.1), np.linspace(1.5**0.4, end**0.4, 70) ** 2.5]
        )
        bins = np.unique(np.searchsorted(edges, self.time), return_inverse=True)[1]
        shares = np.bincount(bins, self.shares).astype(float)
        time, voltage = (np.bincount(bins, self.shares * x) for x in (self.time, self.voltage))
        return time / shares, voltage / shares, shares

    def rms(self, model: Callable[[Array], Array]) -> float:
        """Return the RMS deviation in mV of a model's voltage, given as a function of time."""
        return float(np.sqrt(self.shares @ (model(self.time) - self.voltage) ** 2))
