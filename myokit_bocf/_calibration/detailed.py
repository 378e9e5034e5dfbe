"""What a fit of a detailed model checks before it starts, and what it says of the drift after."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._errors import InputError
from .._experiments.paced import PacedModel
from .._experiments.steady_state import SteadyBeat, drifting_beat
from .._features import TISSUE, is_feature, kind_of, measure_beat, unit, with_standard
from .._models import Cell
from .._models.channels import is_bath
from .._reporting.text import fixed, listed
from .._simulation.kernel.batch import fallback_notes
from .._simulation.pacing import Pacing, same_rate
from .._simulation.engines import SimulationFailedError, engine_for
from .._simulation.rhythm import Rhythm
from .observations.alternans import AlternansObservation
from .observations.observation import Observation

_MINUTE = 60_000.0

NO_TISSUE = (
    "A detailed model is fitted and predicted as a lone cell, so it has no {}. Leave that out. For "
    "tissue, make a BOCF model of the result with twin(result, tissue=True), which `calibrate` can "
    'then take to a CV and an ERP, with prior="model".'
)


def prepared(cell: Cell, observations: Sequence[Observation]) -> tuple[list[Observation], list[str]]:
    """Return the observations in their order of pacing, and notes. Refuse what cannot be fitted."""
    if of_tissue := {kind_of(name) for o in observations for name in o.targets} & {*TISSUE}:
        raise InputError(NO_TISSUE.format(" or ".join(sorted(of_tissue))))
    if any(isinstance(o, AlternansObservation) for o in observations):
        raise InputError(
            "The recording alternates, and a detailed model is fitted only to beats that are "
            "alike. Leave that rate out, or fit the BOCF model."
        )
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
    """Say by how much the features change if Myokit paces the saved model for another minute."""
    pacing, amplitude = observation.experiment.pacing, observation.experiment.amplitude
    values, time = {**values, cell.amplitude: amplitude}, round(_MINUTE / pacing.period) * pacing.period
    names = with_standard(filter(is_feature, observation.targets))
    names = tuple(n for n in names if n in (*observation.targets, "RMP", "APD90"))
    start = "The saved model starts on the fitted beat. In another minute of pacing,"
    try:
        first = engine_for(cell).cycle(cell.constants | values, beat.state, pacing)
        state = engine_for(cell).advance(cell.constants | values, beat.state, pacing, time)
    except SimulationFailedError:
        return f"{start} it {Rhythm.FAILED.description}."
    later = drifting_beat(cell, values, pacing, state, names)
    if later.rhythm:
        return f"{start} it loses that beat, and {later.rhythm.description}."
    before = measure_beat(first.time, first.voltage, names)
    drifts = {name: later.features[name] - before[name] for name in names}
    words = [f"{n} by {fixed(x, 1, signed=True)} {unit(n)}" for n, x in drifts.items()]
    text = f"{start} it drifts: {listed(words)}."
    if beyond := [n for n, x in drifts.items() if abs(x) > observation.sigmas.get(n, math.inf)]:
        text += f" That is more than the sigma of {listed(beyond)}. A longer pacing time lessens it."
    return text


def _refuse_pacemaker(cell: Cell, pacing: Pacing) -> None:
    pulsed = cell if cell.protocol else Cell(cell.model, pacing.protocol())
    if period := PacedModel(pulsed).own_period:
        raise InputError(
            f"The model beats by itself, every {period:.0f} ms, and only a paced cell can be "
            "fitted. Give one that rests, for example by raising its IK1 with `fixed`."
        )
