"""What a fit of a detailed model checks before it starts, and what it says of the drift after."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from .._errors import InputError
from .._experiments.paced import PacedModel
from .._experiments.steady_state import SteadyBeat, drifting_beat
from .._features import TISSUE, kind_of, measure_beat, unit
from .._models import Cell
from .._models.channels import is_bath
from .._reporting.text import fixed, listed
from .._simulation.engines import engine_for
from .._simulation.kernel.batch import fallback_notes, first_beat, simulate_train
from .._simulation.pacing import Pacing, same_rate
from .._simulation.rhythm import LEAST_AMPLITUDE
from .observations.alternans import AlternansObservation
from .observations.observation import Observation

_MINUTE = 60_000.0
_UNPACED, _EXCITED = (
    10_000.0,
    -40.0,
)  # ms in which a pacemaker fires, and mV that only a beat passes


def refuse_tissue(cell: Cell, features: Iterable[str]) -> None:
    if cell.family.is_detailed and (names := sorted({*map(kind_of, features)} & {*TISSUE})):
        raise InputError(
            f"A detailed model is fitted and predicted as a lone cell, which has no {names[0]}. "
            "Leave that out. For tissue, make a BOCF model of the result with twin(result, "
            'tissue=True), which `calibrate` can take to a CV and an ERP with prior="model".'
        )


def prepared(
    cell: Cell, observations: Sequence[Observation]
) -> tuple[list[Observation], list[str]]:
    """Return the observations in their order of pacing, and notes. Refuse what cannot be fitted."""
    refuse_tissue(cell, [name for observation in observations for name in observation.targets])
    if any(isinstance(o, AlternansObservation) for o in observations):
        raise InputError(
            "The recording alternates, and a detailed model is fitted only to beats that are "
            "alike. Leave that rate out, or fit the BOCF model."
        )
    first_beat(cell)
    notes = fallback_notes(cell)
    _refuse_pacemaker(cell, observations[0].experiment.pacing)
    if bath := [f"{n} = {cell.constants[n]:g}" for n, x in cell.variables.items() if is_bath(x)]:
        notes.append(f"The bath has {listed(bath)}. To match the experiment's, use `fixed`.")
    return in_sequence(cell, observations), notes


def in_sequence(cell: Cell, observations: Sequence[Observation]) -> list[Observation]:
    """Have other rates follow the first, on whose beat the model is saved, as a user's would."""
    first = observations[0].experiment.pacing.period
    return [
        replace(o, experiment=replace(o.experiment, after=first))
        if cell.family.is_detailed and not same_rate(o.experiment.pacing.period, first)
        else o
        for o in observations
    ]


def drift_note(
    cell: Cell, values: Mapping[str, float], observation: Observation, beat: SteadyBeat
) -> str:
    """Say by how much the features change if the saved model is paced for another minute."""
    pacing = observation.experiment.pacing
    values = {**values, cell.amplitude: observation.experiment.amplitude}
    names = [name for name in observation.reported if name in (*observation.targets, "APD90")]
    first = engine_for(cell).cycle(cell.constants | values, beat.state, pacing)
    before = measure_beat(first.time, first.voltage, names)
    later = drifting_beat(
        cell, values, pacing, names, state=beat.state, beats=round(_MINUTE / pacing.period)
    )
    start = "The saved model starts on the fitted beat. In another minute of pacing, it"
    if later.rhythm:
        return f"{start} loses that beat, and {later.rhythm.description}."
    drifts = {name: later.features[name] - before[name] for name in names}
    words = [f"{n} by {fixed(x, 1, signed=True)} {unit(n)}" for n, x in drifts.items()]
    beyond = [n for n, x in drifts.items() if abs(x) > observation.sigmas.get(n, math.inf)]
    warning = f" That is more than the sigma of {listed(beyond)}. A longer pacing time lessens it."
    return f"{start} drifts: {listed(words)}.{warning if beyond else ''}"


def _refuse_pacemaker(cell: Cell, pacing: Pacing) -> None:
    unpaced = [(1, 1)] * 2, [_UNPACED] * 2, [cell.amplitude], [[0]], cell.initial_state
    start, rise = simulate_train(cell, *unpaced, ["RMP", "APA"]).features[0, 1]
    may_fire = not (rise < LEAST_AMPLITUDE and start < _EXCITED)  # Myokit takes longer to tell
    if may_fire and (period := PacedModel(Cell(cell.model, pacing.protocol())).own_period):
        raise InputError(
            f"The model beats by itself, every {period:.0f} ms, and only a paced cell can be "
            "fitted. Give one that rests, for example by raising g_K1 with `fixed`."
        )
