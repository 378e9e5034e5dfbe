"""A fitted model's beats in Myokit's cable, exactly as `cable` would find them."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import myokit

from ..._errors import InputError
from ..._features import REFRACTORY, VELOCITY, measure_beat
from ..._models import DIFFUSION, USUAL_DIFFUSION, Cell
from ..._reporting import progress
from ..._simulation.engines import SimulationFailedError
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm
from ..._simulation.simulators import MYOKIT_LOCK
from ..premature import Request
from ..steady_state import SteadyBeat
from . import protocols
from .convergence import converged_strand
from .membrane import Membrane
from .protocols import CableBeat, Conduction
from .strand import Strand

_RHYTHMS = {
    Conduction.STEADY: Rhythm.REGULAR,
    Conduction.ALTERNANS: Rhythm.ALTERNANS,
    Conduction.UNSETTLED: Rhythm.IRREGULAR,
    Conduction.INTERMITTENT: Rhythm.BLOCK,
    Conduction.BLOCKED: Rhythm.BLOCK,
}


def cable_beat(
    cell: Cell, values: Mapping[str, float], pacing: Pacing, lone: SteadyBeat, request: Request
) -> SteadyBeat:
    """Return the beat in mid-cable, with the state of the `lone` cell.

    If that has a refractory period among its features, the search starts there.
    """
    missing = replace(lone, features=dict.fromkeys(request.names, math.nan))
    if lone.rhythm:
        return missing
    model = cell.build({**values, DIFFUSION: USUAL_DIFFUSION}, lone.state)
    stretch = math.sqrt(values.get(DIFFUSION, cell.diffusion) / USUAL_DIFFUSION)
    with MYOKIT_LOCK:  # a strand that is kept may be another thread's too
        try:
            return _measured(*_paced(model.code(), pacing), request, stretch, lone)
        except (InputError, SimulationFailedError):  # it diverges, or would take hours
            return replace(missing, rhythm=Rhythm.FAILED)


@functools.lru_cache(maxsize=2)  # the features and the curve at one S1 come one after the other
def _paced(code: str, pacing: Pacing) -> tuple[Strand, Conduction, CableBeat]:
    membrane = Membrane((myokit.parse_model(code.splitlines()), pacing.protocol()))
    strand, first, _ = converged_strand(membrane, USUAL_DIFFUSION)
    return strand, *protocols.pace(strand, first)


def _measured(
    strand: Strand,
    conduction: Conduction,
    beat: CableBeat,
    request: Request,
    stretch: float,
    lone: SteadyBeat,
) -> SteadyBeat:
    time, voltage = protocols.in_the_middle(strand, beat)
    missing = dict.fromkeys(request.names, math.nan)
    found = SteadyBeat(_RHYTHMS[conduction], missing, time - time[0], voltage, lone.state)
    if found.rhythm:
        return found

    def features(beat: CableBeat, names: list[str]) -> dict[str, float]:
        progress.count(1)
        if math.isnan(beat.velocity):
            return {}
        of_a_cell = [name for name in names if name not in (VELOCITY, REFRACTORY)]
        measured = measure_beat(*protocols.in_the_middle(strand, beat), of_a_cell)
        return {**measured, VELOCITY: stretch * beat.velocity}

    steady = features(beat, request.steady)
    if REFRACTORY in request.steady:
        expected = lone.features.get(REFRACTORY, math.nan)
        steady[REFRACTORY] = protocols.refractoriness(strand, beat, expected)
    intervals = [float(pulse.interval(steady["APD90"])) for pulse in request.pulses]
    beats = [
        features(protocols.premature_beat(strand, beat, x), request.premature) for x in intervals
    ]
    return replace(found, features=request.one_answer(steady, beats))
