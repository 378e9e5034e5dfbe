"""The cell that a tissue is made of, and how it beats on its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import myokit
import numpy as np

from ..._calibration.result import Result
from ..._errors import InputError, positive
from ..._features import measure_beat
from ..._models import Cell, ModelLike, model_names, model_path
from ..._simulation.engines import engine_for
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import LEAST_AMPLITUDE

Source: TypeAlias = Result | ModelLike

_PREPACED_BEATS = 30
# A pulse that lifts a resting cell by this many mV is about twice an atrial cell's threshold.
_STIMULUS_LIFT = 55.0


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
        """Pace a result, model, file or shipped name, by default as its own protocol does."""
        if isinstance(source, Result):
            cell, protocol = Cell.of(source.model), source.protocol
        else:
            cell, protocol = Cell.of(source), _stored_protocol(source)
        pacing = _pacing(cell, protocol)
        if cycle_length is not None:
            pacing = replace(pacing, period=positive("The cycle length", cycle_length))

        engine, constants = engine_for(cell), cell.constants
        first = engine.cycle(constants, cell.initial_state, pacing)
        if first.voltage.max() - first.voltage[0] < LEAST_AMPLITUDE:
            raise InputError(
                f"The model does not fire on its own, given {pacing} with stimulus.amplitude "
                f"at {constants[cell.amplitude]:g}. Give it a stronger stimulus."
            )
        state = engine.advance(constants, first.state, pacing, _PREPACED_BEATS * pacing.period)
        last = engine.cycle(constants, state, pacing)
        beats = [measure_beat(cycle.time, cycle.voltage) for cycle in (first, last)]
        firing = [beat for beat in beats if beat["APA"] >= LEAST_AMPLITUDE]
        rise_time = min(beat["APA"] / beat["dVdtmax"] for beat in firing)
        return cls(cell, pacing, state, beats[-1], rise_time)

    @property
    def minimal(self) -> bool:
        """Whether the equations are the shipped BOCF ones, which need no Rush-Larsen steps."""
        return self.cell.equations_key == Cell.of(None).equations_key

    @property
    def rest(self) -> float:
        """The lowest potential at a pulse, in mV."""
        index = self.cell.voltage.index()
        return float(min(self.state[index], self.cell.initial_state[index]))


def _stored_protocol(source: ModelLike) -> myokit.Protocol | None:
    if isinstance(source, myokit.Model):
        return None
    if source is None or source in model_names():
        source = model_path() if source is None else model_path(str(source))
    try:
        return myokit.load(Path(source))[1]
    except myokit.MyokitError as error:
        raise InputError(f"The protocol in {source} is not valid: {error}") from error


def _pacing(cell: Cell, protocol: myokit.Protocol | None) -> Pacing:
    if protocol is not None and protocol.events():
        return replace(Pacing.of(protocol), offset=0)
    # A model's amplitude is tuned to a pulse, so it tells roughly how long that pulse was.
    amplitude = max(abs(cell.constants[cell.amplitude]), 1e-9)
    return Pacing(1000, float(np.clip(round(_STIMULUS_LIFT / amplitude, 1), 0.5, 5)))
