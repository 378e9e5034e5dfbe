"""Repeat the targets' experiments on one model, with its own stimulus, and note its errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from .._calibration.observations.observation import Match, Observation
from .._errors import InputError
from .._experiments.cable import protocols
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.pacing import measured_in
from .._experiments.cable.protocols import Conduction
from .._experiments.paced import PacedModel
from .._experiments.premature import Request, responses
from .._experiments.steady_state import SteadyBeat
from .._features import STANDARD, measure_beat
from .._models import Cell
from .._simulation.engines import SimulationFailedError
from .targets import Targets

_Measure = Callable[[Observation], SteadyBeat]  # on a model that was paced at its cycle length


class _NoBeatError(Exception):
    """Its text ends a sentence that starts "It ..."."""


@dataclass(frozen=True)
class Score:
    """A match for each target, with its observation, and why any has no value."""

    matches: Sequence[tuple[Observation, Match]] = ()
    faults: Sequence[str] = ()

    @classmethod
    def of(cls, pairs: Sequence[tuple[Observation, SteadyBeat]]) -> "Score":
        found = [(o, o.matches(beat)) for o, beat in pairs]
        return cls([(o, matches[name]) for o, matches in found for name in o.sigmas])

    @property
    def known(self) -> list[tuple[Observation, Match]]:
        return [(o, match) for o, match in self.matches if math.isfinite(match.deviation)]

    @property
    def lacking(self) -> list[tuple[Observation, Match]]:
        return [(o, match) for o, match in self.matches if not math.isfinite(match.deviation)]

    @property
    def distance(self) -> float:
        squares = [match.deviation**2 for _, match in self.known]
        return math.sqrt(sum(squares) / len(squares)) if squares else math.nan


def score(
    model: PacedModel, targets: Targets, pacing_time: float, beats: Mapping[float, SteadyBeat]
) -> Score:
    """`beats` are those of the lone cell that are known already, by cycle length."""
    if not all(map(model.cell.has_feature, targets.kinds)):
        return _without_values(targets.observations, "has no potential in mV")
    matches: list[tuple[Observation, Match]] = []
    faults: list[str] = []
    for period in targets.periods:
        own = [o for o in targets.observations if o.experiment.pacing.period == period]
        try:
            if targets.in_cable:
                measure = _in_cable(model.cell, period)
            else:
                beat = beats.get(period) or model.beat_after(pacing_time, period)
                measure = _as_cell(model, beat, period)
            found = Score.of([(o, measure(o)) for o in own])
        except _NoBeatError as error:
            found = _without_values(own, str(error))
        except (InputError, SimulationFailedError) as error:
            found = _without_values(own, f"cannot be simulated at {period:g} ms. {error}")
        matches += found.matches
        faults += found.faults
    return Score(matches, faults)


def _without_values(observations: Sequence[Observation], fault: str) -> Score:
    matches = []
    for o in observations:
        for name, sigma in o.sigmas.items():
            unit = o.unit(name) if name in o.targets else ""  # a waveform has only a sigma
            matches.append((o, Match(name, unit, math.nan, o.targets.get(name), sigma)))
    return Score(matches, [f"It {fault.removesuffix('.')}."])


def _request(observation: Observation) -> Request:
    return Request.of([*observation.targets, *STANDARD], observation.experiment.premature)


def _as_cell(model: PacedModel, beat: SteadyBeat, period: float) -> _Measure:
    if beat.rhythm:
        raise _NoBeatError(model.fault(beat.rhythm, period))

    def measure(observation: Observation) -> SteadyBeat:
        request, levels = _request(observation), observation.experiment.levels
        steady = measure_beat(beat.time, beat.voltage, request.steady, levels=levels)
        early = responses(model.well_stimulated, beat, request)
        return replace(beat, features=request.one_answer(steady, early))

    return measure


def _in_cable(cell: Cell, period: float) -> _Measure:
    """Pace a cable as `cable` does, with the model's own diffusion coefficient."""
    cable = protocols.conduct(Membrane(cell, period), cell.diffusion)
    if cable.conduction is not Conduction.STEADY:
        raise _NoBeatError(f"{cable.conduction.value} (at {period:g} ms)")
    return lambda observation: measured_in(cable, _request(observation))
