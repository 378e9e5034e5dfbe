"""Steady pacing of a lone cell, and premature pulses after it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._models import Cell
from .._simulation.kernel.batch import Beats
from .._simulation.rhythm import CAPTURED, REPOLARIZED
from .experiment import ParameterSets
from .paced import PacedModel
from .premature import TOO_EARLY, Request, as_columns
from .pulse_trains import premature_beats
from .rate_dependence import premature_beat
from .steady_pacing import SteadyPacing
from .steady_state import SteadyBeat

# A fit is pushed back once an S2 is this near to giving no beat, as a part of the S1 amplitude.
_MARGIN = 0.03
_STEEPNESS = 3  # at the limit, the push is that of an error of this many sigmas
_SIZE = ("RMP", "APA")


@dataclass(frozen=True)
class CellS1S2(SteadyPacing):
    """An S2 gives a beat if the cell has repolarized and is captured, as in `compare`."""

    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        request = Request.of(features)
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
        request = Request.of(features)
        beat = super().run(cell, values, [*request.steady, *_SIZE])
        responses = []
        if not beat.rhythm:
            changed = cell.build({**values, cell.amplitude: self.amplitude})
            model = PacedModel(Cell(changed, self.pacing.protocol()))
            rest, amplitude = (beat.features[name] for name in _SIZE)
            for pulse in request.pulses:
                interval = float(pulse.interval(beat.features["APD90"]))
                found = premature_beat(model, beat, interval, [*request.premature, *_SIZE])
                is_beat = _lack(found["RMP"] - rest, found["APA"], amplitude) <= 0
                responses.append(found if is_beat else {})
        return replace(beat, features=request.one_answer(beat.features, responses))


def _lack(take_off: ArrayLike, response: ArrayLike, amplitude: ArrayLike) -> np.ndarray:
    """Return by what part of the S1 amplitude a response is too small or starts too high."""
    return np.maximum(
        CAPTURED - np.divide(response, amplitude), np.divide(take_off, amplitude) - REPOLARIZED
    )
