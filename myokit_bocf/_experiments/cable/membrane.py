"""The cell that a tissue is made of, and how it beats on its own."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..._errors import InputError
from ..._features import measure_beat
from ..._models import Cell, ModelLike, load_cell
from ..._simulation.engines import engine_for
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import LEAST_AMPLITUDE
from ..beats import amplitude
from ..paced import PacedModel

_PREPACED_BEATS = 30


@dataclass(frozen=True)
class Membrane:
    """A paced cell. `state` is that at a pulse, and `features` are those of the beat it starts.

    `rise_time` is the amplitude over the steepest slope, in ms: the time that a grid must resolve.
    `notes` say what had to be assumed about the model.
    """

    cell: Cell
    pacing: Pacing
    state: list[float]
    features: Mapping[str, float]
    rise_time: float
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: ModelLike, cycle_length: float | None = None) -> "Membrane":
        """Pace a model with its own stimulus, and by default at its own cycle length."""
        cell = load_cell(source)
        if set(cell.voltage.refs_by(state_refs=True)) <= {cell.voltage}:
            raise InputError(
                "The model computes its potential from other states, so a neighbor's current "
                "cannot act on it. Make the potential, in mV, the state."
            )
        paced = PacedModel(cell, cycle_length)
        pacing = paced.pacing

        first = paced.cycle(cell.initial_state, pacing.period)
        if amplitude(first) < LEAST_AMPLITUDE:
            raise InputError(
                f"The model does not fire as a lone cell, given {pacing}. Give it a stronger "
                "stimulus."
            )
        state = paced.advance(first.state, pacing.period, _PREPACED_BEATS)
        last = paced.cycle(state, pacing.period)
        beats = [measure_beat(cycle.time, cycle.voltage) for cycle in (first, last)]
        firing = [beat for beat in beats if beat["APA"] >= LEAST_AMPLITUDE]
        rise_time = min(beat["APA"] / beat["dVdtmax"] for beat in firing)
        return cls(cell, pacing, list(state), beats[-1], rise_time, tuple(paced.notes))

    def state_before(self, time: float) -> list[float]:
        """Return the state `time` ms before a pulse."""
        engine, pacing = engine_for(self.cell), self.pacing
        return engine.advance(self.cell.constants, self.state, pacing, pacing.period - time)

    @property
    def minimal(self) -> bool:
        """Whether the equations are the shipped BOCF ones, which need no Rush-Larsen steps."""
        return self.cell.equations_key == load_cell(None).equations_key

    @property
    def rest(self) -> float:
        """The lowest potential at a pulse, in mV."""
        index = self.cell.voltage.index()
        return float(min(self.state[index], self.cell.initial_state[index]))
