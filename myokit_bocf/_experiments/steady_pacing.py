"""Pace a cell until its beat repeats, with a stimulus set as an experimenter would set it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError, finite
from .._features import Array, check_name, repolarization
from .._models import Cell
from .._reporting import progress
from .._simulation.engines import engine_for
from .._simulation.kernel.batch import ALWAYS_MEASURED, Beats, simulate, simulate_train
from .._simulation.pacing import Pacing, same_rate
from .._simulation.rhythm import LEAST_AMPLITUDE
from .experiment import Experiment, ParameterSets
from .steady_state import FINE, SteadyBeat, drifting_beat, paced_state, steady_beat

USUAL_STRENGTH = 2.0  # times the threshold, as an experimenter would set a stimulus

# A cell that takes longer than this to settle is close to alternans, and slow to simulate.
_MOST_BEATS = 80
_BEATS_TO_ADAPT = 20  # a cell that is slower to follow a new rate is close to never doing so
_WITH_TAIL = 1.4  # times the longest duration: as much of a beat as is fitted or drawn
_CLOSE_ENOUGH = 0.1  # a change in amplitude smaller than this fraction is not worth a new fit
# A detailed model's peak follows the stimulus, so its factors mean what the prior's do only under
# the prior's stimulus. That one stays while it is between these multiples of the threshold.
_SUITS_DETAILED = np.array([5, 1.2])
_PROMPT = 2  # ms of latency, and as many more for each ms of the pulse
_LADDER = np.linspace(0, 1, 16)  # a pulse for each of the kernel's lanes

_Firing = Callable[[Array], NDArray[np.bool_]]


@dataclass(frozen=True)
class SteadyPacing(Experiment):
    """One pulse a cycle."""

    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        if np.size(times) or self.levels:
            return self._simulated(sets, features, times)
        # A curve of premature beats needs the steady beat that its S1's features do.
        names = sorted({*ALWAYS_MEASURED, *features})
        key = (self.pacing, self.amplitude, self.after, *names)
        if key not in sets.simulated:
            sets.simulated[key] = self._simulated(sets, names, ())
        found: Beats = sets.simulated[key]
        return replace(found, features=found.features[:, list(map(names.index, features))])

    def _simulated(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike) -> Beats:
        progress.count(len(sets.values))
        initial, beats = self._history(sets)
        found = simulate(
            sets.cell,
            self.pacing,
            sets.names,
            sets.values,
            features,
            fixed={sets.cell.amplitude: self.amplitude},
            initial=initial,
            levels=self.levels,
            samples=times,
            tolerance=sets.tolerance,
            most_beats=beats,
        )
        if initial is None:
            sets.simulated[self.pacing.period, self.pulse, self.amplitude] = found.states
        return found

    def _history(self, sets: ParameterSets) -> tuple[ArrayLike | None, int | None]:
        """Return the states from which to pace, if not the model's own, and for how many beats."""
        if not sets.cell.family.is_detailed:
            return None, _MOST_BEATS
        if not self.after:
            return None, None
        if (key := (self.after, self.pulse, self.amplitude)) not in sets.simulated:
            SteadyPacing(replace(self.pacing, period=self.after), self.amplitude).batch(sets, ())
        return sets.simulated[key], None

    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        changed = {**values, cell.amplitude: self.amplitude}
        if cell.family.is_detailed:
            return self._run_detailed(cell, changed, features)
        beat = partial(steady_beat, cell, changed, self.pacing, features, levels=self.levels)
        if self.start:  # a fast rate can have two rhythms, and the start decides between them
            unpaced = {**cell.constants, **values, cell.amplitude: 0.0}
            waited = engine_for(cell).advance(unpaced, self.start, self.pacing, self.pacing.offset)
            return beat(state=waited)
        # The kernel's steady state saves Myokit most of the pacing.
        one = ParameterSets.one(cell, values, FINE)
        guess = self.batch(one, ["APD90", *filter(repolarization, features)])
        if guess.rhythms[0]:
            return beat()
        longest = np.nan_to_num(guess.features.max(), nan=self.pacing.period)
        rests_from = math.ceil(self.pacing.duration + _WITH_TAIL * longest)
        return beat(state=guess.states[0].tolist(), rests_from=rests_from)

    def _run_detailed(
        self, cell: Cell, values: Mapping[str, float], features: Sequence[str]
    ) -> SteadyBeat:
        state = self.start if self.after and self.start else cell.initial_state
        if self.after and not self.start:
            first = replace(self.pacing, period=self.after)
            state = paced_state(cell, values, first, state, cell.beats_before(self.after))
        beats = cell.beats_before(self.pacing.period)
        return drifting_beat(
            cell, values, self.pacing, features, state=state, beats=beats, levels=self.levels
        )

    def suited_to(self, cell: Cell, values: Mapping[str, float]) -> "SteadyPacing":
        if self.times_threshold is None:
            return self
        if math.isfinite(self.amplitude):
            fires = _firing(cell, values, self.pacing, self.latency)
            strengths = self.times_threshold * np.array([1 + _CLOSE_ENOUGH, 1 - _CLOSE_ENOUGH])
            if cell.family.is_detailed and self.times_threshold == USUAL_STRENGTH:
                strengths = _SUITS_DETAILED
            weaker, stronger = fires(abs(self.amplitude) / strengths)
            if stronger and not weaker:
                return self
        weakest = threshold(cell, values, self.pacing, self.latency)
        size = float(f"{self.times_threshold * weakest:.3g}")
        return self if size == abs(self.amplitude) else replace(self, amplitude=signed(cell, size))

    def at(self, pacing: Pacing) -> "SteadyPacing":
        first = self.after or self.pacing.period
        after = None if same_rate(pacing.period, first) else first
        return SteadyPacing(pacing, self.amplitude, self.times_threshold, self.levels, after=after)

    def describe(self) -> str:
        origin = "fixed" if self.times_threshold is None else "set from the threshold"
        return (
            f"Pacing: {self.pacing} from {self.pacing.offset:g} ms, at level "
            f"{self.pacing.level:g}. Amplitude: {abs(self.amplitude):g} A/F ({origin})."
        )

    def stored(self) -> dict[str, Any]:
        return {
            "pacing": asdict(self.pacing),
            "amplitude": self.amplitude,
            "times_threshold": self.times_threshold,
            "levels": self.levels and dict(self.levels),
        }

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "SteadyPacing":
        factor, levels = stored["times_threshold"], stored["levels"] or {}
        return cls(
            Pacing(**{key: float(x) for key, x in stored["pacing"].items()}),
            finite("The amplitude", stored["amplitude"]),
            None if factor is None else float(factor),
            {check_name(name): float(x) for name, x in levels.items()} or None,
        )


def unsettled(sets: ParameterSets, before: Experiment, after: Experiment) -> Array:
    """Return by how many mV the take-off and the amplitude still alternate after a change of rate.

    The cell comes from the steady beat of `before`. A row is zero once it follows every pulse.
    """
    states = SteadyPacing(before.pacing, before.amplitude).batch(sets, ()).states
    last, previous = simulate_train(
        sets.cell,
        [after.pulse] * _BEATS_TO_ADAPT,
        [after.pacing.period] * _BEATS_TO_ADAPT,
        sets.names,
        sets.values,
        states,
        ["RMP", "APA"],
        fixed={sets.cell.amplitude: after.amplitude},
        tolerance=sets.tolerance,
    ).features.swapaxes(0, 1)[[-1, -2]]
    return np.asarray(last - previous)


def signed(cell: Cell, magnitude: float) -> float:
    """Return an amplitude with the sign that depolarizes this model."""
    return math.copysign(magnitude, cell.constants[cell.amplitude] or -1)


def threshold(
    cell: Cell, values: Mapping[str, float], pacing: Pacing, latency: float = math.inf
) -> float:
    """Return the size of the weakest pulse that fires the resting cell, to 0.6 %."""
    return _weakest(cell, tuple(values.items()), pacing, latency)


def _firing(cell: Cell, values: Mapping[str, float], pacing: Pacing, latency: float) -> _Firing:
    """Return a function that tells which sizes of pulse fire the resting cell.

    It has to fire within `latency` ms, and soon for the pulse's length. A weaker pulse may fire it
    much later by way of the slow current, and twice that one would hardly give an upstroke.
    """
    latency = min(latency, _PROMPT * (pacing.duration + 1))
    rested = simulate(cell, pacing, [cell.amplitude], [[0]], (), fixed=values).states[0]

    def fires(sizes: Array) -> NDArray[np.bool_]:
        responses = simulate_train(
            cell,
            [(pacing.duration, pacing.level)],
            [min(pacing.duration + latency, pacing.period)],
            [cell.amplitude],
            signed(cell, 1) * sizes[:, None],
            rested,
            ["APA"],
            fixed=values,
            tolerance=1e-3,
        )
        return ~(responses.features[:, 0, 0] < LEAST_AMPLITUDE)  # NaN, if the pulse was too much

    return fires


@lru_cache(maxsize=16)  # every patient's fit starts from that of the prior's center
def _weakest(
    cell: Cell, values: tuple[tuple[str, float], ...], pacing: Pacing, latency: float
) -> float:
    fires = _firing(cell, dict(values), pacing, latency)
    # From a pulse that would move 1 uF/cm2 by 0.01 mV, to one that would move it by 1e6 mV. A
    # detailed model's is known to be in A/F, and its equations would overflow.
    lifts = np.array([1e-2, 500 if cell.family.is_detailed else 1e6])
    low, high = lifts / (pacing.duration * pacing.level)
    for _ in range(3):
        tried = low * (high / low) ** _LADDER
        first = int(np.argmax(fires(tried)))
        if first == 0:
            raise InputError(
                "The model has no threshold: it fires without a stimulus, or with none. Check "
                "that `stimulus.amplitude` depolarizes it, or give `amplitude`."
            )
        low, high = tried[first - 1 : first + 1]
    return float(high)
