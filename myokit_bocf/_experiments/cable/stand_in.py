"""A lone cell that answers for a cable: roughly, but a hundred times sooner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._features import REFRACTORY, VELOCITY, kind_of
from ..._models import DIFFUSION
from ..._simulation.kernel.batch import Beats
from ..experiment import ParameterSets
from ..premature import TOO_EARLY, CellS1S2

# A wave's speed is about this many widths of its front in each rise time.
_SPEED = 1.5
_LEAST_OWN_SHARE = 0.01  # of the steepest slope; the rest may be the stimulus's


def on_a_cell(feature: str) -> str:
    """The velocity follows from the upstroke, and the refractory period is taken to be APD90."""
    return {VELOCITY: "dVdtmax", REFRACTORY: "APD90"}.get(feature, feature)


@dataclass(frozen=True)
class CableStandIn(CellS1S2):
    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        own = list(map(on_a_cell, features))
        names = list(dict.fromkeys([*own, "APA"]))
        beats = super().batch(sets, names, times)
        columns = beats.features[:, list(map(names.index, own))]
        kinds = np.array([kind_of(name) for name in features], dtype=str)
        slopes, stimulus = columns[:, kinds == VELOCITY], abs(self.amplitude) * self.pacing.level
        slopes = np.maximum(slopes - stimulus, _LEAST_OWN_SHARE * slopes)
        per_slope = sets.constant(DIFFUSION) / beats.features[:, names.index("APA")]
        columns[:, kinds == VELOCITY] = _SPEED * np.sqrt(np.abs(slopes) * per_slope[:, None])
        columns[:, kinds == TOO_EARLY] = 0  # a cable may conduct what a cell would not call a beat
        return replace(beats, features=columns)
