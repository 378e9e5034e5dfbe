"""A recording of alternans under a periodic protocol, fitted as its two beats."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import myokit
import numpy as np

from ..._errors import as_dict
from ..._experiments.alternating import LONG, SHORT, SWING, AlternatingPacing
from ..._experiments.steady_state import SteadyBeat
from ..._experiments.train_pacing import Responses
from ..._features import STANDARD, Array, default_sigma
from .features import caveats
from .observation import Conditions, Observation, Remarks
from .samples import CAPTURE, CAPTURE_SIGMA, WAVEFORM, Recording
from .train import TrainObservation
from .waveform import (
    FITTED_LENGTH,
    allowed_deviation,
    caveats_on,
    levels_in,
    pacing_for,
    samples_of,
)

_SWING_SIGMA, _LEAST_SIGMA = 0.25, 1.0  # as a part of the swing, and in ms
# Without alternans there is no swing to make larger. But the nearer a cell is to it, the more is
# left of a nudge after a few beats, so that counts by this part.
_EARLY_SWING = 0.1
# In sigmas, for each factor of e by which the swing is under half the recorded one
_GROWTH_PENALTY = 3.0
# A swing is one sigma from lasting if it changes by this part of its own sigma in four beats.
_LASTING = 0.05
# In four beats, a swing that is too large shrinks to this part, and one too small grows by as much.
# Or else other sizes would last too, and the one that a cell ends up with would be chance.
_SHRINKING = 0.96
_ONE_RATE = (
    "The model was fitted to two beats at one rate, so its rate dependence is not calibrated "
    "beyond their diastolic intervals."
)


@dataclass(frozen=True, kw_only=True)
class AlternansObservation(TrainObservation):
    kind = "alternans"

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, beats: Any, conditions: Conditions
    ) -> Observation | None:
        if as_dict(beats) is not None:
            return None
        from ..._recordings.measuring.typical import AlternatingBeats  # slow to import

        if not isinstance(beats, AlternatingBeats):
            return None
        long, short, measurement = beats.long, beats.short, beats.long.measurement
        steady = pacing_for(long, protocol, measurement, conditions)
        measured = {name: long.features[name] for name in STANDARD if name in measurement}
        targets = levels_in(measured)
        targets |= {LONG: long.features["APD90"], SHORT: short.features["APD90"]}
        sigmas = {name: default_sigma(name, value) for name, value in targets.items()}
        targets[SWING] = targets[LONG] - targets[SHORT]
        sigmas[SWING] = max(_SWING_SIGMA * targets[SWING], _LEAST_SIGMA)
        first = samples_of(long, FITTED_LENGTH * targets[LONG])
        both = {0: first, 1: samples_of(short, FITTED_LENGTH * targets[SHORT])}
        recording = Recording.of(first, conditions.count)
        full = max(long.amplitude, short.amplitude)
        alone = [_ONE_RATE] if conditions.count == 1 else []
        return cls(
            experiment=AlternatingPacing.of(steady, targets[SWING]),
            targets=targets,
            sigmas=sigmas | {WAVEFORM: allowed_deviation(long), CAPTURE: CAPTURE_SIGMA},
            measured={**measured, **targets},
            recording=replace(recording, beats=both, weights={0: 0.5, 1: 0.5}),
            heights={0: long.amplitude / full, 1: short.amplitude / full},
            caveats=(*caveats(measurement), *caveats_on(first), *alone),
        )

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        return cls._restored(AlternatingPacing.restore(stored), stored)

    def remarks(self, beat: SteadyBeat) -> Remarks:
        found = super().remarks(beat)
        if self.deviations(beat)[SWING] > 1:
            found.advice.append(
                "BOCF alternates only by way of a steep restitution, and this cell may have done "
                'so by way of its calcium. To let the swing go, give sigma={"alternans": 100}, '
                "or --sigma alternans=100."
            )
        return found

    def _known(self, found: Responses) -> dict[str, Array]:
        known = super()._known(found)
        return {**known, SWING: known[LONG] - known[SHORT]}

    def _penalties(self, found: Responses) -> list[Array]:
        too_large, shrunk, too_small, grown, nudged, last = found.start.features.T
        step = _LASTING * self.sigmas[SWING]
        if self.targets[SWING] <= self.sigmas[SWING]:
            return [(last - nudged) / step]
        size = last + _EARLY_SWING * too_large + np.finfo(np.float32).eps
        return [
            (last - nudged) / step,
            np.maximum(shrunk - _SHRINKING * too_large, 0) / step,
            np.maximum(too_small - _SHRINKING * grown, 0) / step,
            _GROWTH_PENALTY * np.maximum(np.log(self.targets[SWING] / 2 / size), 0),
        ]
