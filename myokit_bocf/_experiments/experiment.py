"""What a fit needs of anything that is done to a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import myokit
import numpy as np
from numpy.typing import ArrayLike

from .._features import Array
from .._models import Cell
from .._simulation.kernel.batch import TOLERANCE, Beats
from .._simulation.pacing import Pacing
from .steady_state import SteadyBeat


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

    def constants(self, fixed: Mapping[str, float]) -> Array:
        """Return a row of all the cell's constants for each set, with `fixed` in place of some."""
        constants = {**self.cell.constants, **fixed}
        rows = np.tile(list(constants.values()), (len(self.values), 1))
        rows[:, [list(constants).index(name) for name in self.names]] = self.values
        return rows

    def constant(self, name: str) -> Array:
        """Return each set's value of one constant, varied or not."""
        return self.constants({})[:, list(self.cell.constants).index(name)]


class Experiment(ABC):
    """Runs many parameter sets on the kernel, which proposes, and one on Myokit, which decides.

    Attributes
    ----------
    pacing, amplitude
        The stimulus with which a fitted model is saved. The amplitude has the model's own sign.
    least_step
        Above zero for a costly batch, whose results are rough: the shortest change in a parameter,
        in spreads of its prior, whose effect stands out.
    """

    least_step: ClassVar[float] = 0.0

    pacing: Pacing
    amplitude: float

    @property
    def label(self) -> str:
        """What tells it from the other experiments of a fit."""
        return f"{self.pacing.period:.6g} ms"

    @property
    def further_beats(self) -> int:
        """About how many a lone cell's batch takes, besides the few that lead to a steady state."""
        return 0

    def protocol(self) -> myokit.Protocol:
        """Return the protocol with which a fitted model is saved."""
        return self.pacing.protocol()

    @abstractmethod
    def batch(self, sets: ParameterSets, features: Sequence[str], times: ArrayLike = ()) -> Beats:
        """Return each set's `features`, and its voltage at `times` after activation."""

    @abstractmethod
    def run(self, cell: Cell, values: Mapping[str, float], features: Sequence[str]) -> SteadyBeat:
        """Return Myokit's beat for a cell with `values` in place of its constants."""

    @abstractmethod
    def suited_to(self, cell: Cell, values: Mapping[str, float]) -> "Experiment":
        """Return the experiment with a stimulus that suits a cell: itself, if its own does."""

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
