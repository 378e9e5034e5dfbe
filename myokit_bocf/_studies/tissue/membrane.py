"""The cell that a tissue is made of, and how it beats on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import myokit

from ..._calibration.result import Result, load_result
from ..._errors import InputError
from ..._features import measure_beat
from ..._models import DEFAULT_MODEL, Cell, ModelLike, model_names, model_path
from ..._simulation.engines import engine_for
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import LEAST_AMPLITUDE
from ..compare.paced import PacedModel
from ..compare.subjects import prepare

Source: TypeAlias = Result | ModelLike

MODEL_SUFFIXES = ("", ".mmt", ".json", ".cellml", ".xml")

_PREPACED_BEATS = 30
_CYCLE_LENGTH = 1000.0  # ms, for a model that states none


@dataclass(frozen=True)
class Membrane:
    """A paced cell. `state` is that at a pulse, and `features` are those of the beat it starts.

    `rise_time` is the amplitude over the steepest slope, in ms: the time that a grid must resolve.
    """

    cell: Cell
    pacing: Pacing
    state: list[float]
    features: Mapping[str, float]
    rise_time: float

    @classmethod
    def of(cls, source: Source, cycle_length: float | None = None) -> "Membrane":
        """Pace a model with its own stimulus, and by default at its own cycle length."""
        source = DEFAULT_MODEL if source is None else source
        subject = prepare(source, None, None)
        cell, paced = subject.cell, PacedModel(subject)
        if not list(cell.voltage.refs_by(state_refs=True)):
            raise InputError(
                "The model computes its potential from other states, so a neighbor's current "
                "cannot act on it. Make the potential, in mV, the state."
            )
        if cycle_length is None:
            cycle_length = _own_cycle_length(source, paced.pulse.duration)
        pacing = paced.pacing(cycle_length)

        first = paced.cycle(cell.initial_state, pacing.period)
        if first.voltage.max() - first.voltage[0] < LEAST_AMPLITUDE:
            raise InputError(
                f"The model does not fire as a lone cell, given {pacing}. Give it a stronger "
                "stimulus."
            )
        state = paced.advance(first.state, pacing.period, _PREPACED_BEATS)
        last = paced.cycle(state, pacing.period)
        beats = [measure_beat(cycle.time, cycle.voltage) for cycle in (first, last)]
        firing = [beat for beat in beats if beat["APA"] >= LEAST_AMPLITUDE]
        rise_time = min(beat["APA"] / beat["dVdtmax"] for beat in firing)
        return cls(cell, pacing, list(state), beats[-1], rise_time)

    def state_before(self, time: float) -> list[float]:
        """Return the state `time` ms before a pulse."""
        engine, pacing = engine_for(self.cell), self.pacing
        return engine.advance(self.cell.constants, self.state, pacing, pacing.period - time)

    @property
    def minimal(self) -> bool:
        """Whether the equations are the shipped BOCF ones, which need no Rush-Larsen steps."""
        return self.cell.equations_key == Cell.of(None).equations_key

    @property
    def rest(self) -> float:
        """The lowest potential at a pulse, in mV."""
        index = self.cell.voltage.index()
        return float(min(self.state[index], self.cell.initial_state[index]))


def _own_cycle_length(source: Source, pulse_duration: float) -> float:
    protocol = _own_protocol(source)
    events = [event for event in (protocol.events() if protocol else ()) if event.level()]
    if not events or not events[0].period():
        return _CYCLE_LENGTH
    # The pulse is in ms, and the protocol in whatever unit the model had.
    return float(events[0].period() * pulse_duration / events[0].duration())


def _own_protocol(source: Source) -> myokit.Protocol | None:
    if isinstance(source, tuple):  # as myokit.load returns
        return source[1]
    if isinstance(source, Result):
        return source.protocol
    if source is None or isinstance(source, myokit.Model):
        return None
    path = model_path(str(source)) if source in model_names() else Path(source)
    if path.suffix.lower() == ".json":
        return load_result(path).protocol
    return myokit.load(path)[1] if path.suffix.lower() == ".mmt" else None
