"""The cell that a tissue is made of, and how it beats on its own."""

from ..._errors import InputError
from ..._features import measure_beat
from ..._models import Cell, ModelLike, load_cell
from ..._simulation.rhythm import LEAST_AMPLITUDE, Rhythm
from ..paced import TIMES_THRESHOLD, PacedModel, amplitude

_PREPACED_BEATS = 30  # at most


class Membrane(PacedModel):
    """A pre-paced cell. `state` is that at a pulse, and `features` are those of the beat it starts.

    `rise_time` is the amplitude over the steepest slope, in ms: the time that a grid must resolve.
    `rest` is the lowest potential at a pulse, in mV. A weak pulse is raised to `times_threshold`.
    By default that is the usual strength, unless a fit or the user chose the pulse.
    """

    def __init__(
        self,
        source: ModelLike | Cell,
        cycle_length: float | None = None,
        times_threshold: float | None = None,
    ) -> None:
        cell = source if isinstance(source, Cell) else load_cell(source, may_be_scaled=True)
        if set(cell.voltage.refs_by(state_refs=True)) <= {cell.voltage}:
            raise InputError(
                "The model computes its potential from other states, so a neighbor's current "
                "cannot act on it. Make the potential, in mV, the state."
            )
        usual = 0 if cell.keeps_pulse else TIMES_THRESHOLD
        super().__init__(cell, cycle_length, times_threshold or usual)
        first = self.cycle(cell.initial_state, self.pacing.period)
        if not self.is_stimulated:
            raise InputError(f"The model {self.fault(Rhythm.IRREGULAR, self.pacing.period)}.")
        if amplitude(first) < LEAST_AMPLITUDE:
            raise InputError(
                f"The model does not fire as a lone cell, given {self.pacing}. Give it a stronger "
                "stimulus."
            )
        self.state = self.prepace(first.state, self.pacing.period, _PREPACED_BEATS)
        last = self.cycle(self.state, self.pacing.period)
        rested, self.features = (measure_beat(c.time, c.voltage) for c in (first, last))
        firing = [beat for beat in (rested, self.features) if beat["APA"] >= LEAST_AMPLITUDE]
        self.rise_time = min(beat["APA"] / beat["dVdtmax"] for beat in firing)
        self.rest = min(rested["RMP"], self.features["RMP"])

    @property
    def name(self) -> str:
        return self.cell.model.name() or "an unnamed model"

    def state_before(self, time: float) -> list[float]:
        """Return the state `time` ms before a pulse."""
        since_pulse = self.pacing.period - time
        return self.engine.advance(self.cell.constants, self.state, self.pacing, since_pulse)
