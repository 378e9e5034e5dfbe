"""What a fit needs of anything that is done to a model."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import myokit
import numpy as np
from numpy.typing import ArrayLike

from .._features import Array, Levels
from .._models import Cell
from .._simulation.engines import SimulationFailedError, engine_for
from .._simulation.kernel.batch import TOLERANCE, Beats
from .._simulation.pacing import Pacing
from .steady_state import SteadyBeat

_MOST_FROM_PULSE = 0.5  # of dVdtmax


@dataclass(frozen=True)
class ParameterSets:
    """Variants of a cell: a row of `values` each, with a column for each of `names`.

    `tolerance` is the kernel's, for one step. In `simulated`, experiments keep what they share.
    """

    cell: Cell
    names: Sequence[str]
    values: Array
    tolerance: float = TOLERANCE
    simulated: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def one(
        cls, cell: Cell, values: Mapping[str, float], tolerance: float = TOLERANCE
    ) -> "ParameterSets":
        return cls(cell, list(values), np.array([[*values.values()]]), tolerance)

    def scaled(self, factors: Mapping[str, float]) -> "ParameterSets":
        """Return the sets with `factors` on some constants, varied or not."""
        if not factors:
            return self
        names = list(dict.fromkeys([*self.names, *factors]))
        values = np.column_stack([self.constant(name) * factors.get(name, 1) for name in names])
        return ParameterSets(self.cell, names, values, self.tolerance)

    def constants(self, fixed: Mapping[str, float]) -> Array:
        """Return a row of all the cell's constants for each set, with `fixed` in place of some."""
        constants = {**self.cell.constants, **fixed}
        rows = np.tile(list(constants.values()), (len(self.values), 1))
        rows[:, [list(constants).index(name) for name in self.names]] = self.values
        return rows

    def constant(self, name: str) -> Array:
        """Return each set's value of one constant, varied or not."""
        if name in self.names:
            return self.values[:, list(self.names).index(name)]
        return np.full(len(self.values), self.cell.constants[name])


@dataclass(frozen=True, order=True)
class S2:
    """A pulse that comes `time` ms after the last S1 pulse, or if `diastolic`, after its APD90."""

    time: float
    diastolic: bool = False

    def name(self, feature: str) -> str:
        return f"{feature} at {'DI' if self.diastolic else 'S2'} {self.time:.6g}"

    def interval(self, apd90: Any) -> Any:
        return self.time + apd90 if self.diastolic else self.time + np.zeros_like(apd90)


Premature = Mapping[str, tuple[str, S2]]  # the feature and the pulse that each name stands for


class Strategy(enum.IntEnum):
    """How a fit searches and samples. With several experiments, the last of these decides."""

    DIRECT = 0  # on the experiment's own batch, which takes microseconds a set
    EMULATED = 1  # on its `stand_in` wherever that will do, since its own takes milliseconds
    DETAILED = 2  # sparingly, since any experiment on a detailed model takes milliseconds


@dataclass(frozen=True)
class Experiment(ABC):
    """Runs many parameter sets on the kernel, which proposes, and one on Myokit, which decides.

    Attributes
    ----------
    pacing, amplitude
        The stimulus with which a fitted model is saved. The amplitude has the model's own sign.
    times_threshold
        The multiple of the cell's threshold that the amplitude follows. None if it was given.
    levels
        The fixed voltages at which durations are taken, if they are.
    latency
        The ms after a pulse within which the cell must fire, for that to count as its threshold.
    start
        The state from which Myokit paces, at the protocol's time 0. By default, it is at rest.
    premature
        What it can measure on premature beats.
    after
        For a detailed model: the cycle length at which it is paced first, for its pacing time too.
    least_step
        For a batch whose results are rough: the shortest change in a parameter, in spreads of its
        prior, whose effect stands out.
    """

    strategy: ClassVar[Strategy] = Strategy.DIRECT
    is_periodic: ClassVar[bool] = True
    least_step: ClassVar[float] = 0.0
    further_features: ClassVar[tuple[str, ...]] = ()  # those that a lone cell does not have

    pacing: Pacing
    amplitude: float = math.inf
    times_threshold: float | None = None
    levels: Levels | None = None
    latency: float = math.inf
    start: tuple[float, ...] | None = None
    premature: Premature = field(default_factory=dict, hash=False)
    after: float | None = field(default=None, kw_only=True)

    @property
    def pulse(self) -> tuple[float, float]:
        return self.pacing.duration, self.pacing.level

    @property
    def is_entrained(self) -> bool:
        """Whether it starts from a beat that repeats after every pulse."""
        return True

    @property
    def label(self) -> str:
        """What tells it from the other experiments of a fit."""
        return f"{self.pacing.period:.6g} ms"

    @property
    def title(self) -> str:
        return f"Cycle length {self.label}"

    @property
    def further_beats(self) -> int:
        """About how many a lone cell's batch takes, besides the few that lead to a steady state."""
        return 0

    def masks(self, upstroke: float) -> bool:
        """Tell whether the pulse gives so much of a dVdtmax that it leaves sodium too little."""
        return abs(self.amplitude) * self.pacing.level > _MOST_FROM_PULSE * upstroke

    def protocol(self) -> myokit.Protocol:
        """Return the protocol with which a fitted model is saved."""
        return self.pacing.protocol()

    def initial_state(
        self, cell: Cell, values: Mapping[str, float], at_pulse: Sequence[float]
    ) -> list[float]:
        """Return the state at time 0 of the protocol, if it is `at_pulse` at every pulse."""
        constants = {**cell.constants, **values, cell.amplitude: self.amplitude}
        since_pulse = -self.pacing.offset % self.pacing.period
        try:
            return engine_for(cell).advance(constants, at_pulse, self.pacing, since_pulse)
        except SimulationFailedError:  # the result says so already
            return list(at_pulse)

    @abstractmethod
    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        """Return each set's `features`, and its voltage at `times` after activation."""

    @abstractmethod
    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        """Return Myokit's beat for a cell with `values` in place of its constants."""

    @abstractmethod
    def suited_to(self, cell: Cell, values: Mapping[str, float]) -> "Experiment":
        """Return the experiment with a stimulus that suits a cell: itself, if its own does."""

    @abstractmethod
    def at(self, pacing: Pacing) -> "Experiment":
        """Return steady pacing of the same preparation, with other timing."""

    def refined_for(self, fitted: ParameterSets, features: Sequence[str]) -> "Experiment":
        """Return it with a batch that is accurate near one fitted set: itself, if its own is."""
        return self

    def stand_in(self) -> "Experiment":
        """Return one whose batch is cheap, and roughly alike: itself, if its own is cheap."""
        return self

    @abstractmethod
    def describe(self) -> str:
        """Return sentences from which it can be repeated."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Return it as JSON data."""
