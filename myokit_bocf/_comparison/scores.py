"""Repeat the targets' experiments on one model, with its own stimulus, and note its errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from .._calibration.observations.observation import Match, Observation
from .._errors import InputError
from .._experiments.cable import protocols
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.protocols import CableBeat, Conduction
from .._experiments.paced import PacedModel
from .._experiments.premature import Request
from .._experiments.restitution import premature_beat
from .._experiments.steady_state import SteadyBeat
from .._features import REFRACTORY, STANDARD, TISSUE, VELOCITY, measure_beat
from .._models import Cell
from .._simulation.engines import SimulationFailedError
from .._simulation.rhythm import CAPTURED, REPOLARIZED, Rhythm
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
    rest, amplitude, apd90 = (beat.features[name] for name in ("RMP", "APA", "APD90"))

    def premature(interval: float, names: Sequence[str]) -> dict[str, float]:
        found = premature_beat(model.well_stimulated, beat, interval, [*names, "RMP", "APA"])
        has_repolarized = found["RMP"] - rest <= REPOLARIZED * amplitude
        return found if has_repolarized and found["APA"] >= CAPTURED * amplitude else {}

    def measure(observation: Observation) -> SteadyBeat:
        request, levels = _request(observation), observation.experiment.levels
        steady = measure_beat(beat.time, beat.voltage, request.steady, levels=levels)
        early = [premature(float(x.interval(apd90)), request.premature) for x in request.pulses]
        return replace(beat, features=request.one_answer(steady, early))

    return measure


def _in_cable(cell: Cell, period: float) -> _Measure:
    """Pace a cable as `cable` does, with the model's own diffusion coefficient."""
    cable = protocols.conduct(Membrane(cell, period), cell.diffusion)
    if cable.conduction is not Conduction.STEADY:
        raise _NoBeatError(f"{cable.conduction.value} (at {period:g} ms)")
    strand, paced = cable.strand, cable.beat
    time, voltage = protocols.in_the_middle(strand, paced)

    def features(beat: CableBeat, names: Sequence[str]) -> dict[str, float]:
        if math.isnan(beat.velocity):
            return {}
        of_a_cell = [name for name in names if name not in TISSUE]
        found = measure_beat(*protocols.in_the_middle(strand, beat), of_a_cell)
        return found | {VELOCITY: beat.velocity}

    def measure(observation: Observation) -> SteadyBeat:
        request = _request(observation)
        steady = features(paced, request.steady)
        if REFRACTORY in request.steady:
            steady[REFRACTORY] = protocols.refractoriness(strand, paced)
        intervals = [float(pulse.interval(steady["APD90"])) for pulse in request.pulses]
        waves = [protocols.premature_beat(strand, paced, interval) for interval in intervals]
        found = request.one_answer(steady, [features(x, request.premature) for x in waves])
        return SteadyBeat(Rhythm.REGULAR, found, time - time[0], voltage, strand.membrane.state)

    return measure
