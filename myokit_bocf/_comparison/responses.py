"""How an original or its twin answers premature pulses, and conducts. Measured on demand."""

import math
from dataclasses import dataclass
from functools import cached_property

from .._errors import InputError
from .._experiments.cable import protocols
from .._experiments.cable.convergence import converged_strand
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.protocols import Conduction
from .._experiments.paced import PacedModel
from .._experiments.rate_dependence import s1s2_curve
from .._experiments.restitution import RestitutionCurve, curve_of
from .._experiments.steady_state import SteadyBeat
from .._models import Cell
from .._reporting.progress import counting
from .._simulation.engines import SimulationFailedError

# A wave costs a detailed model seconds, so there are fewer than `cable` sends.
_DELAYS = (20, 80)  # ms after the refractory period


@dataclass(frozen=True)
class InCable:
    """What `cable` would find. `fault` ends a sentence about the model, if it has one."""

    velocity: float
    refractory_period: float
    curve: RestitutionCurve
    fault: str = ""


@dataclass(frozen=True)
class Excitability:
    """Of a cell whose steady `beat` comes every `s1` ms. `name` is for the user."""

    name: str
    cell: Cell
    s1: float
    beat: SteadyBeat
    progress: bool

    @cached_property
    def curve(self) -> RestitutionCurve:
        """The S1-S2 curve that `compare` gives; empty, if there is none."""
        try:
            if not self.beat.rhythm:
                return s1s2_curve(PacedModel(self.cell, self.s1), self.beat)
        except SimulationFailedError:
            pass
        return curve_of([], "apd90", s1=self.s1)

    @cached_property
    def in_cable(self) -> InCable:
        try:
            with counting(f"Cable of the {self.name}", show=self.progress):
                return self._conduct()
        except (InputError, SimulationFailedError) as error:
            fault = f"cannot be simulated in a cable. {str(error).removesuffix('.')}"
            return InCable(math.nan, math.nan, curve_of([], "velocity"), fault)

    def _conduct(self) -> InCable:
        membrane = Membrane((self.cell.model, self.cell.protocol), self.s1)
        strand, first, _ = converged_strand(membrane, self.cell.diffusion)
        conduction, beat = protocols.pace(strand, first)
        fault = "" if conduction is Conduction.STEADY else conduction.value
        if math.isnan(beat.velocity):
            return InCable(math.nan, math.nan, curve_of([], "velocity"), fault)
        return InCable(beat.velocity, *protocols.restitution(strand, beat, _DELAYS), fault)
