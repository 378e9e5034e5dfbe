"""Beats in closed form, and the nuisances that real recordings add to them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit

from myokit_bocf._features import measure_beat


@dataclass(frozen=True)
class Shape:
    """A spike on a plateau. The upstroke is at time 0."""

    rest: float = -80
    spike: float = 45
    spike_decay: float = 6
    plateau: float = 65
    duration: float = 170
    fall: float = 30
    notch: float = 0
    rise: float = 0.15

    def height(self, t):
        after = np.maximum(t, 0)
        plateau = self.plateau * expit((self.duration - t) / self.fall)
        notch = self.notch * np.exp(-after / 20)
        return expit(t / self.rise) * (
            self.spike * np.exp(-after / self.spike_decay) + plateau - notch
        )


ATRIAL = Shape()
SHAPES = {
    "atrial": ATRIAL,
    "triangular": Shape(rest=-75, spike=60, spike_decay=10, plateau=55, duration=70, fall=30),
    "notched": Shape(-85, spike=120, spike_decay=2, plateau=105, duration=260, fall=15, notch=75),
    "slow": Shape(rest=-58, spike=0, plateau=85, duration=130, fall=20, rise=3),
    "mouse": Shape(rest=-78, spike=85, spike_decay=4, plateau=35, duration=35, fall=8),
}


@cache
def truth(shape=ATRIAL):
    """Return the features by their definitions, from a beat with very fine sampling."""
    time = np.arange(-60, 800, 0.005)
    return measure_beat(time, shape.rest + shape.height(time))


def train(shape=ATRIAL, *, beats=6, cycle=600, step=0.1, lead=100.03):
    """Return times, voltages and the times of the upstrokes."""
    time = np.arange(0, beats * cycle + 50, step)
    upstrokes = lead + cycle * np.arange(beats)
    return time, signal(time, upstrokes, [shape] * beats), upstrokes


def signal(time, upstrokes, shapes):
    return shapes[0].rest + sum(s.height(time - t) for t, s in zip(upstrokes, shapes, strict=True))


def noise(time, size, seed=0):
    return np.random.default_rng(seed).normal(0, size, time.size)


def pulses(time, starts, height, width, decay=0.05):
    """Return stimulus artifacts: flat pulses that decay after the stimulus ends."""
    total = np.zeros(time.size)
    for start in starts:
        total += (time >= start) * height * np.exp(-np.maximum(time - start - width, 0) / decay)
    return total


def misses(measured, shape=ATRIAL, *, mv=1.0, ms=1.5, names=("RMP", "APA", "APD50", "APD90")):
    """Return the features that are further from the truth than `mv`, or than `ms` and 1.5 %."""
    true = truth(shape)
    limits = {n: max(ms, 0.015 * true[n]) if n.startswith("APD") else mv for n in names}
    return {
        name: (round(measured[name], 2), round(true[name], 2))
        for name in names
        if not abs(measured[name] - true[name]) <= limits[name]
    }
