"""Premature beats as the features of a fit, and the S1-S2 experiment on a lone cell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._features import REFRACTORY, SLOPE, VELOCITY, WAVELENGTH, Array
from .._models import Cell
from .._simulation.kernel.batch import Beats, simulate_train
from .._simulation.rhythm import CAPTURED, REPOLARIZED, Rhythm
from .experiment import S2, ParameterSets, Premature
from .paced import PacedModel
from .restitution import premature_beat, steepest_slope
from .steady_pacing import SteadyPacing
from .steady_state import SteadyBeat

# How much too early an S2 is for a beat, in standard deviations. Only a batch has this feature: it
# leads the search out of parameter sets in which the S2 is blocked.
TOO_EARLY = "earliness"


@dataclass(frozen=True)
class Request:
    """What has to be simulated for some `names`.

    Attributes
    ----------
    steady
        The features of the S1 beat.
    points, pulses, premature
        The names that are of premature beats, their S2s in order, and their features.
    """

    names: Sequence[str]
    steady: list[str]
    points: Premature
    pulses: list[S2]
    premature: list[str]

    @classmethod
    def of(cls, names: Sequence[str], known: Premature) -> "Request":
        points = {name: known[name] for name in names if name in known}
        steady = [name for name in names if name not in (*points, SLOPE, WAVELENGTH)]
        steady += ["APD90"] if points else []
        steady += [VELOCITY, REFRACTORY] if WAVELENGTH in names else []
        premature = [feature for feature, _ in points.values() if feature != TOO_EARLY]
        pulses = sorted({pulse for _, pulse in points.values()})
        steady, premature = (list(dict.fromkeys(x)) for x in (steady, premature))
        return cls(names, steady, points, pulses, premature)

    def intervals(self, apd90: Array) -> Array:
        """Return a row of S1-S2 intervals for each S1 beat."""
        return np.column_stack([pulse.interval(apd90) for pulse in self.pulses])

    def answer(self, steady: Mapping[str, Any], premature: Mapping[str, Array]) -> dict[str, Any]:
        """Return a value for each name. `premature` has the pulses on its last axis."""
        found = dict(steady)
        for name, (feature, pulse) in self.points.items():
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


# A fit is pushed back once an S2 is this near to giving no beat, as a part of the S1 amplitude.
_MARGIN = 0.03
_STEEPNESS = 3  # at the limit, the push is that of an error of this many sigmas
_SIZE = ("RMP", "APA")


@dataclass(frozen=True)
class CellS1S2(SteadyPacing):
    """An S2 gives a beat if the cell has repolarized and is captured, as in `compare`."""

    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        request = Request.of(features, self.premature)
        if not request.pulses:
            return super().batch(sets, features, times)
        names = [*request.steady, *_SIZE]
        beats = super().batch(sets, names, times)
        steady = dict(zip(names, beats.features.T, strict=True))
        names = [*request.premature, *_SIZE]
        measured = premature_beats(sets, self, beats, request.intervals(steady["APD90"]), names)
        premature = dict(zip(names, np.moveaxis(measured, 2, 0), strict=True))
        rest, amplitude = (steady[name][:, None] for name in _SIZE)
        lack = _lack(premature["RMP"] - rest, premature["APA"], amplitude)
        premature[TOO_EARLY] = _STEEPNESS * np.maximum(lack / _MARGIN + 1, 0)
        columns = as_columns(request.answer(steady, premature), len(sets.values))
        return replace(beats, features=columns)

    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        request = Request.of(features, self.premature)
        beat = super().run(cell, values, [*request.steady, *_SIZE])
        early = []
        if not beat.rhythm:
            changed = cell.build({**values, cell.amplitude: self.amplitude})
            early = responses(PacedModel(Cell(changed, self.pacing.protocol())), beat, request)
        return replace(beat, features=request.one_answer(beat.features, early))


def responses(model: PacedModel, beat: SteadyBeat, request: Request) -> list[dict[str, float]]:
    """Return the features after each premature pulse, or none where it gives no whole beat."""
    rest, amplitude = (beat.features[name] for name in _SIZE)
    answers = []
    for pulse in request.pulses:
        interval = float(pulse.interval(beat.features["APD90"]))
        found = premature_beat(model, beat, interval, [*request.premature, *_SIZE])
        is_beat = _lack(found["RMP"] - rest, found["APA"], amplitude) <= 0
        answers.append(found if is_beat else {})
    return answers


def _lack(take_off: ArrayLike, response: ArrayLike, amplitude: ArrayLike) -> np.ndarray:
    """Return by what part of the S1 amplitude a response is too small or starts too high."""
    return np.maximum(
        CAPTURED - np.divide(response, amplitude), np.divide(take_off, amplitude) - REPOLARIZED
    )


def premature_beats(
    sets: ParameterSets, pacing: SteadyPacing, steady: Beats, intervals: Array, names: Sequence[str]
) -> Array:
    """Return the features of S2 beats, indexed by set, S2 and name.

    `steady` is what `pacing` gave for the sets, and `intervals` has a row for each, in ms from the
    last S1 pulse. A response is measured from its own take-off and peak, however small it is. NaN
    stands for a set without a steady beat, and for an interval that is NaN or within the S1 pulse.
    """
    pulse, intervals = pacing.pacing, np.asarray(intervals, dtype=float)
    possible = np.isfinite(intervals) & (intervals > pulse.duration)
    rows, columns = np.nonzero(possible & (steady.rhythms == Rhythm.REGULAR)[:, None])
    to_repolarize = np.full(rows.size, 2 * pulse.period + 200)  # APD90 is below the period
    found = np.full((*intervals.shape, len(names)), np.nan)
    found[rows, columns] = simulate_train(
        sets.cell,
        [(pulse.duration, pulse.level)] * 2,
        np.column_stack([intervals[rows, columns], to_repolarize]),
        sets.names,
        sets.values[rows],
        steady.states[rows],
        names,
        fixed={sets.cell.amplitude: pacing.amplitude},
        levels=pacing.levels,
        tolerance=sets.tolerance,
    ).features[:, 1]
    return found
