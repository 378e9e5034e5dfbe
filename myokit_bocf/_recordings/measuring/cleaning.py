"""The samples of one beat, freed of drift, hum, noise and artifacts."""

import math
from dataclasses import dataclass

import numpy as np

from ..._features import Array
from ..trace import Trace
from . import filters
from .artifacts import Mask, find_artifacts, find_dips
from .detection import BeatWindow

HIGHEST_PEAK = 70.0  # mV; no cell gets past the reversal potential of sodium


@dataclass(frozen=True)
class CleanSamples:
    """The samples around one beat, without hum and drift."""

    time: Array
    voltage: Array
    smooth: Array
    artifact: Mask
    covered: Mask  # by an artifact, such that the cell could have fired unseen
    noise: float
    hum: int  # Hz, or 0


def clean(trace: Trace, site: BeatWindow) -> CleanSamples:
    time = trace.time[site.samples]
    voltage = trace.voltage[site.samples] - site.drift * (time - site.upstroke)
    frequency, hum = filters.mains_hum(time, voltage)
    voltage -= hum
    resolution = filters.resolution(trace.voltage[site.samples])
    smooth, noise = filters.denoise(time, voltage, resolution)
    ceiling = math.inf if trace.durations_only else HIGHEST_PEAK
    artifact = find_artifacts(time, voltage, site.upstroke, site.height, noise, ceiling)
    covered = artifact.copy()
    if artifact.any():
        bridged = np.interp(time, time[~artifact], voltage[~artifact])
        for dip in find_dips(voltage, artifact, site.height):
            if time[dip.start] < site.upstroke:
                bridged[dip], covered[dip] = voltage[dip.start - 1], False
        smooth, _ = filters.denoise(time, bridged, resolution)
    return CleanSamples(time, voltage, smooth, artifact, covered, noise, frequency)
