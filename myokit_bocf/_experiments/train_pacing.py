"""The experiment of giving a lone cell pulses at any times."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import myokit
import numpy as np
from numpy.typing import ArrayLike

from .._features import Array, measure_beat
from .._models import Cell
from .._reporting import progress
from .._simulation.engines import SimulationFailedError, engine_for
from .._simulation.kernel.batch import Beats, simulate_train
from .._simulation.pacing import Event, Pacing
from .._simulation.rhythm import Rhythm
from .experiment import ParameterSets
from .steady_pacing import SteadyPacing
from .steady_state import SteadyBeat

_AT = " at pulse "
_MEMORY = 8  # pulses; the kernel skips those that are further from any that is asked about
_KEPT_IN_FULL = 50  # pulses; Myokit's samples of a longer train are thinned


def at_pulse(name: str, index: int) -> str:
    return f"{name}{_AT}{index + 1}"


@dataclass(frozen=True)
class Responses:
    """What the kernel gave. Each array has a row for each set, and is NaN without a `start`."""

    start: Beats  # the pacing before the first pulse
    features: dict[int, dict[str, Array]]  # by the index of the pulse
    voltage: dict[int, Array]


@dataclass(frozen=True, kw_only=True)
class PulseTrain(SteadyPacing):
    """Its beat runs through all `pulses`, on the protocol's clock. States are those at the first.

    A feature is that of the response to the pulse `main`, or named as "APD90 at pulse 3".

    Attributes
    ----------
    pacing
        That from which the cell comes if it is `prepaced`. Otherwise it comes from rest.
    events
        The protocol that has these pulses.
    """

    is_periodic = False

    pulses: tuple[Pacing, ...]
    events: tuple[Event, ...] = ()
    prepaced: bool = False
    main: int = 0

    @property
    def label(self) -> str:
        if len(self.pulses) == 1:
            return "one pulse"
        shortest = min(pulse.period for pulse in self.pulses[:-1])
        return f"{len(self.pulses)} pulses down to {shortest:.4g} ms"

    @property
    def title(self) -> str:
        return self.label

    @property
    def further_beats(self) -> int:
        return len(self.pulses)

    @property
    def is_entrained(self) -> bool:
        return self.prepaced

    def protocol(self) -> myokit.Protocol:
        """A cell would leave its steady state in whole cycles of delay, so those are dropped."""
        dropped = self.pulses[0].offset - self.pacing.offset if self.prepaced else 0
        protocol = myokit.Protocol()
        for event in self.events:
            protocol.schedule(*event._replace(start=event.start - dropped))
        return protocol

    def responses(
        self, sets: ParameterSets, names: Sequence[str], times: Mapping[int, Array]
    ) -> Responses:
        """Return features, and the voltage at `times` after activation, for some of the pulses."""
        given, start = _needed(times), self._start(sets)
        samples = np.zeros((len(given), max(x.size for x in times.values())))
        for index, wanted in times.items():
            samples[given.index(index)] = np.pad(wanted, (0, samples.shape[1] - wanted.size))
        pulses = [self.pulses[index] for index in given]
        found = self._paced(sets, pulses, [p.period for p in pulses], start.states, names, samples)
        found.features[start.rhythms != Rhythm.REGULAR] = np.nan
        found.voltage[start.rhythms != Rhythm.REGULAR] = np.nan
        progress.count(len(sets.values))
        places = {index: given.index(index) for index in times}
        return Responses(
            start,
            {i: dict(zip(names, found.features[:, n].T, strict=True)) for i, n in places.items()},
            {i: found.voltage[:, n, : times[i].size] for i, n in places.items()},
        )

    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        places = [self._place(name) for name in features]
        wanted = {index: np.empty(0) for _, index in places} | {self.main: np.array(times, float)}
        found = self.responses(sets, list(dict.fromkeys(name for name, _ in places)), wanted)
        columns = [found.features[index][name] for name, index in places]
        values = np.reshape(columns, (len(places), len(sets.values))).T
        return replace(found.start, features=values, voltage=found.voltage[self.main])

    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        constants, cycles = {**cell.constants, **values, cell.amplitude: self.amplitude}, []
        missing = dict.fromkeys(features, math.nan)
        try:
            start = self._verified_start(cell, values)
            if start.rhythm:
                return replace(start, features=missing)
            state = start.state
            for pulse in self.pulses:
                cycles.append(engine_for(cell).cycle(constants, state, pulse))
                state = cycles[-1].state
        except SimulationFailedError:
            rest = cell.resting_state(constants)
            return SteadyBeat(Rhythm.FAILED, missing, np.zeros(1), np.full(1, np.nan), rest)
        found = {}
        for feature in features:
            name, index = self._place(feature)
            found[feature] = measure_beat(cycles[index].time, cycles[index].voltage, [name])[name]
        kept = slice(None, None, math.ceil(len(cycles) / _KEPT_IN_FULL))
        time = [p.offset + cycle.time[kept] for p, cycle in zip(self.pulses, cycles, strict=True)]
        voltage = np.concatenate([cycle.voltage[kept] for cycle in cycles])
        return SteadyBeat(Rhythm.REGULAR, found, np.concatenate(time), voltage, start.state)

    def cycles(self, beat: SteadyBeat) -> list[tuple[Array, Array]]:
        """Return the times and the voltages of a regular beat, from each pulse to the next."""
        cuts = np.searchsorted(beat.time, [pulse.offset for pulse in self.pulses[1:]])
        return list(zip(np.split(beat.time, cuts), np.split(beat.voltage, cuts), strict=True))

    def describe(self) -> str:
        origin = "fixed" if self.times_threshold is None else "set from the threshold"
        start = f"steady pacing with {self.pacing}" if self.prepaced else "rest"
        return (
            f"Pacing: the protocol's {self.label}, after {start}. Amplitude: "
            f"{abs(self.amplitude):g} A/F ({origin})."
        )

    def stored(self) -> dict[str, Any]:
        train = {name: getattr(self, name) for name in ("events", "prepaced", "main")}
        return {**super().stored(), "train": {**train, "pulses": [*map(astuple, self.pulses)]}}

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "PulseTrain":
        train = stored["train"]
        return cls(
            **vars(SteadyPacing.restore(stored)),
            pulses=tuple(Pacing(*map(float, pulse)) for pulse in train["pulses"]),
            events=tuple(Event(*event) for event in train["events"]),
            prepaced=bool(train["prepaced"]),
            main=int(train["main"]),
        )

    def _place(self, feature: str) -> tuple[str, int]:
        name, _, number = feature.partition(_AT)
        return name, int(number) - 1 if number else self.main

    def _start(self, sets: ParameterSets) -> Beats:
        found = self._before.batch(sets, ())
        if not self.prepaced:  # a cell at rest is one that does not fire
            found.rhythms[found.rhythms == Rhythm.BLOCK] = Rhythm.REGULAR
        return found

    def _verified_start(self, cell: Cell, values: Mapping[str, float]) -> SteadyBeat:
        found = self._before.run(cell, values, ())
        at_rest = not self.prepaced and found.rhythm == Rhythm.BLOCK
        return replace(found, rhythm=Rhythm.REGULAR) if at_rest else found

    @property
    def _before(self) -> SteadyPacing:
        if self.prepaced:
            return SteadyPacing(self.pacing, self.amplitude, start=self.start, after=self.after)
        return SteadyPacing(self.pacing, 0)

    def _paced(
        self,
        sets: ParameterSets,
        pulses: Sequence[Pacing],
        cycles: ArrayLike,
        states: ArrayLike,
        names: Sequence[str],
        samples: Array | None = None,
    ) -> Beats:
        return simulate_train(
            sets.cell,
            [(pulse.duration, pulse.level) for pulse in pulses],
            cycles,
            sets.names,
            sets.values,
            states,
            names,
            fixed={sets.cell.amplitude: self.amplitude},
            samples=samples,
            tolerance=sets.tolerance,
        )


def _needed(wanted: Collection[int]) -> list[int]:
    """Return the pulses to simulate. Those skipped come in pairs, which keeps alternans in step."""
    needed: list[int] = []
    for index in sorted(wanted):
        first = needed[-1] + 1 if needed else 0
        needed += range(first + max(index - _MEMORY - first, 0) // 2 * 2, index + 1)
    return needed
