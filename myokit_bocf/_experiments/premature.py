"""Premature beats as features, such as "APD90 at S2 400" and "CV at DI 50"."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._features import REFRACTORY, SLOPE, VELOCITY, WAVELENGTH, Array
from .restitution import steepest_slope

# How much too early an S2 is for a beat, in standard deviations. Only a batch has this feature: it
# leads the search out of parameter sets in which the S2 is blocked.
TOO_EARLY = "earliness"

_NAME = re.compile(r"(\S+) at (S2|DI) (\S+)( \(\d+\))?")  # a repeated pulse has its count


@dataclass(frozen=True, order=True)
class S2:
    """A pulse that comes `time` ms after the last S1 pulse, or if `diastolic`, after its APD90."""

    time: float
    diastolic: bool = False

    def name(self, feature: str) -> str:
        return f"{feature} at {'DI' if self.diastolic else 'S2'} {self.time:.6g}"

    def interval(self, apd90: Any) -> Any:
        return self.time + apd90 if self.diastolic else self.time + np.zeros_like(apd90)


def parsed(names: Iterable[str]) -> dict[str, tuple[str, S2]]:
    """Return the feature and the pulse of each name that is of a premature beat."""
    matches = filter(None, map(_NAME.fullmatch, names))
    return {m[0]: (m[1], S2(float(m[3]), m[2] == "DI")) for m in matches}


@dataclass(frozen=True)
class Request:
    """What has to be simulated for some `names`.

    Attributes
    ----------
    steady
        The features of the S1 beat.
    pulses, premature
        The S2s in order, and the features of their beats.
    """

    names: Sequence[str]
    steady: list[str]
    pulses: list[S2]
    premature: list[str]

    @classmethod
    def of(cls, names: Sequence[str]) -> "Request":
        points = parsed(names)
        steady = [name for name in names if name not in (*points, SLOPE, WAVELENGTH)]
        steady += ["APD90"] if points else []
        steady += [VELOCITY, REFRACTORY] if WAVELENGTH in names else []
        premature = [feature for feature, _ in points.values() if feature != TOO_EARLY]
        pulses = sorted({pulse for _, pulse in points.values()})
        return cls(names, list(dict.fromkeys(steady)), pulses, list(dict.fromkeys(premature)))

    def intervals(self, apd90: Array) -> Array:
        """Return a row of S1-S2 intervals for each S1 beat."""
        return np.column_stack([pulse.interval(apd90) for pulse in self.pulses])

    def answer(self, steady: Mapping[str, Any], premature: Mapping[str, Array]) -> dict[str, Any]:
        """Return a value for each name. `premature` has the pulses on its last axis."""
        found = dict(steady)
        for name, (feature, pulse) in parsed(self.names).items():
            found[name] = premature[feature][..., self.pulses.index(pulse)]
        if WAVELENGTH in self.names:
            found[WAVELENGTH] = found[VELOCITY] * found[REFRACTORY]
        if SLOPE in self.names:
            times = [pulse.time for pulse in self.pulses]
            found[SLOPE] = steepest_slope(times, premature["APD90"])
        return {name: found[name] for name in self.names}

    def one_answer(
        self, steady: Mapping[str, float], beats: Sequence[Mapping[str, float]] = ()
    ) -> dict[str, float]:
        """Return `answer` for one model, from the features of each S2's beat, if it has any."""
        beats = beats or [{}] * len(self.pulses)
        premature = {n: np.array([beat.get(n, math.nan) for beat in beats]) for n in self.premature}
        return {name: float(x) for name, x in self.answer(steady, premature).items()}


def as_columns(features: Mapping[str, Array], count: int) -> Array:
    return np.array(list(features.values())).reshape(len(features), count).T
