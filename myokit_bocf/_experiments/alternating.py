"""The experiment of pacing a cell at a rate at which its beats alternate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import myokit
import numpy as np
from numpy.typing import ArrayLike

from .._features import Array
from .._models import Cell
from .._simulation.engines import engine_for
from .._simulation.kernel.batch import Beats
from .._simulation.rhythm import Rhythm
from .experiment import ParameterSets
from .paced import apd90
from .restitution import BEATS_PER_STEP
from .steady_pacing import SteadyPacing
from .steady_state import SteadyBeat, settle
from .train_pacing import PulseTrain, at_pulse

SWING = "alternans"  # the feature: APD90 of the long beat, less that of the short one
LONG, SHORT = at_pulse("APD90", 0), at_pulse("APD90", 1)

# In cycle lengths. A rested cell's first beats are too long for the rate, and would set off block.
_APPROACH = (2.0, 1.6, 1.3, 1.15, 1.05, 1.0, 1.0)
# Alternans takes hundreds of beats to grow or fade, so the kernel nudges the swing instead. Each
# run has a multiple of the expected swing to start from, and a number of beats. A swing that lasts
# shrinks in the first run, grows in the second, and stays as it is in the last.
_RUNS = ((2, 8), (0.3, 8), (1, 4), (1, 8))
# Before Myokit judges it, the kernel gives a swing this many beats in which to fade or run away.
_UNDISTURBED_BEATS = 2000
_FINE = 1e-5  # the kernel's tolerance meanwhile
_LARGEST_NUDGE = 0.25  # of the cycle length


@dataclass(frozen=True, kw_only=True)
class AlternatingPacing(PulseTrain):
    """Two cycles at steady state, the longer beat first. They are alike if the cell is regular.

    `swing` is the difference in APD90 to expect. The features of the kernel's `start` are the
    sizes of the swing early and late in the first run, in the second, and in the last.
    """

    is_periodic = True

    swing: float = 0.0

    @classmethod
    def of(cls, steady: SteadyPacing, swing: float) -> "AlternatingPacing":
        pulses = tuple(replace(steady.pacing, offset=n * steady.pacing.period) for n in (0, 1))
        return cls(**vars(steady), pulses=pulses, prepaced=True, swing=swing)

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "AlternatingPacing":
        return cls.of(SteadyPacing.restore(stored), float(stored["swing"]))

    def stored(self) -> dict[str, Any]:
        return {**SteadyPacing.stored(self), "swing": self.swing}

    @property
    def label(self) -> str:
        return f"{self.pacing.period:.6g} ms"

    @property
    def title(self) -> str:
        return f"Cycle length {self.label}"

    @property
    def further_beats(self) -> int:
        return len(_APPROACH) + sum(count for _, count in _RUNS)

    @property
    def is_entrained(self) -> bool:
        return False

    def protocol(self) -> myokit.Protocol:
        return self.pacing.protocol()

    def describe(self) -> str:
        return f"{SteadyPacing.describe(self)} Pulse 1 gives the longer of two beats."

    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        names = [LONG, SHORT, *(LONG if name == SWING else name for name in features)]
        found = super().batch(sets, names, times)
        values = found.features[:, 2:]
        values[:, [name == SWING for name in features]] -= found.features[:, 1:2]
        return replace(found, features=values)

    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        beat = super().run(cell, values, [LONG, SHORT, *(n for n in features if n != SWING)])
        found = {**beat.features, SWING: beat.features[LONG] - beat.features[SHORT]}
        return replace(beat, features={name: found[name] for name in features})

    def _start(self, sets: ParameterSets) -> Beats:
        period, paced, swings = self.pacing.period, self._approach(sets), []
        for multiple, count in _RUNS:
            # Near alternans, a longer cycle lengthens the next beat by about as much.
            nudge = (multiple * self.swing - (paced.features[:, -1] - paced.features[:, -2])) / 2
            cycles = np.full((len(nudge), count), period, dtype=float)
            cycles[:, 0] += nudge.clip(-_LARGEST_NUDGE * period, _LARGEST_NUDGE * period)
            paced = self._durations(sets, paced.states, cycles)
            swings.append(np.abs(np.diff(paced.features, axis=1)))
        ended_long = paced.features[:, -1:] > paced.features[:, -2:-1]
        later = self._durations(sets, paced.states, np.array([period])).states
        sizes = np.hstack([swings[run][:, [-5, -1]] for run in (0, 1, -1)])
        return replace(paced, features=sizes, states=np.where(ended_long, later, paced.states))

    def _approach(self, sets: ParameterSets, beats_per_step: int = 1) -> Beats:
        rest = SteadyPacing(self.pacing, 0).batch(sets, ()).states
        return self._durations(
            sets, rest, self.pacing.period * np.repeat(_APPROACH, beats_per_step)
        )

    def _durations(self, sets: ParameterSets, states: Array, cycles: Array) -> Beats:
        """Return a column of APD90 for each cycle. A beat without one lasts a whole cycle."""
        found = self._paced(sets, [self.pacing] * cycles.shape[-1], cycles, states, ["APD90"])
        durations = np.nan_to_num(found.features[:, :, 0], nan=self.pacing.period)
        return replace(found, features=durations)

    def _verified_start(self, cell: Cell, values: Mapping[str, float]) -> SteadyBeat:
        """Without a nudge: from the `start`, or else as a pace-down would get there."""
        sets = ParameterSets.one(cell, values, _FINE)
        steady = np.full(_UNDISTURBED_BEATS, self.pacing.period)
        start = np.array([self.start or self._approach(sets, BEATS_PER_STEP).states[0]])
        guess = self._durations(sets, start, steady).states
        constants = {**cell.constants, **values, cell.amplitude: self.amplitude}
        state, pattern = settle(cell, constants, guess[0].tolist(), self.pacing)
        first = engine_for(cell).cycle(constants, state, self.pacing)
        second = engine_for(cell).cycle(constants, first.state, self.pacing)
        if np.nan_to_num(apd90(second), nan=np.inf) > apd90(first):
            state = first.state
        rhythm = pattern if pattern == Rhythm.IRREGULAR else Rhythm.REGULAR
        return SteadyBeat(rhythm, {}, first.time, first.voltage, state)
