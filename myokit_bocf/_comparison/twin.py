"""Fit a twin, to beats alone or to tissue as well, and check it between the fitted rates."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import myokit
import numpy as np

from .._calibration.fit import fit
from .._calibration.options import Options
from .._calibration.outcome import Outcome
from .._calibration.problem import Problem, build_problem
from .._calibration.result import Result
from .._errors import InputError, whole
from .._experiments.paced import DEFAULT_PACING_TIME, PacedModel, check_pacing_time
from .._experiments.restitution import RestitutionCurve, curve_of
from .._experiments.steady_state import SteadyBeat, steady_beat
from .._features import REFRACTORY, VELOCITY, default_sigma
from .._models import DIFFUSION, ModelLike, load_cell
from .._models.loader import default_label
from .._recordings.trace import Trace
from .._reporting.progress import count, counting
from .._simulation.pacing import Pacing
from .twin_result import BeatPair, PrematureResponse, Twin

_CYCLE_LENGTHS = (1000.0, 600.0, 400.0)
_MEMORY = (
    "BOCF lacks the original's memory of earlier beats, and the S1-S2 curve was put first. So at "
    "the other rates, the sigmas of RMP, APA and APD90 are wider by that memory's effect."
)

Beats = Mapping[float, SteadyBeat]  # by cycle length, with the twin's own first

_BASELINE = 20.0  # ms of rest before the pulse, as a recording would have
_CURVE_POINTS = 11  # neighbors on a smooth curve add cost, and nothing else
_CURVE_SIGMA = 5.0  # ms
_VELOCITY_SIGMA = 0.015  # a simulated velocity is better known than a measured one
_DRIFTING = ("RMP", "APA", "APD90")


def twin(
    model: ModelLike,
    *,
    tissue: bool = False,
    cycle_lengths: Iterable[float] | None = None,
    pacing_time: float = DEFAULT_PACING_TIME,
    constants: Mapping[str, float] | None = None,
    scale: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Twin:
    """Fit the BOCF model to another model's beats at several rates.

    The twin is then checked halfway between those rates, where it was not fitted. A fit that
    misses raises no error: check ``success``.

    Parameters
    ----------
    model
        Anything that `compare` takes as one model.
    tissue
        Whether to match its S1-S2 curve, conduction velocity and refractory period too, at the
        first cycle length. The beats at the others then have wider sigmas.
    cycle_lengths
        In ms. The twin is paced at the first. By default 1000, 600 and 400, less any at which
        the model has no regular beat.
    pacing_time
        For how many ms the model is paced at each rate, from its initial state.
    constants, scale
        New values, and factors, for the model's variables: ``{"af": 0}``, ``{"gKr": 0.5}``.
    seed
        For the search. The same seed gives the same twin.
    progress
        Whether work that takes over two seconds shows on standard error.

    Raises
    ------
    InputError
        If the model cannot be read, or has no regular beat at a cycle length that was asked for;
        or if it is to be matched in `tissue`, and does not conduct.
    """
    lengths = _checked(cycle_lengths)
    pacing_time = check_pacing_time(pacing_time, max(lengths), rates=2 * len(lengths) - 1)
    seed = whole("The seed", seed)
    original = PacedModel(load_cell(model, constants, scale, may_be_scaled=True), lengths[0])

    beats = _paced(original, lengths, pacing_time, progress)
    fitted = {length: beat for length, beat in beats.items() if not beat.rhythm}
    if not fitted or (len(fitted) < len(beats) and cycle_lengths is not None):
        advice = " Choose other `cycle_lengths`." if original.is_stimulated else ""
        raise InputError(f"The model {_faults(original, beats)[0]}.{advice}")
    halfway = [(faster + slower) / 2 for faster, slower in itertools.pairwise(sorted(fitted))]
    beats |= _paced(original, halfway, pacing_time, progress)

    s1, pulse = next(iter(fitted)), original.pacing.duration
    response = PrematureResponse("original", original.cell, s1, fitted[s1], progress)
    if tissue:
        outcome = _fit_for_tissue(fitted, pulse, response, seed)
    else:
        outcome = fit(build_problem(*_recordings(fitted, pulse), Options.of()), seed)

    copy = PacedModel(load_cell(Result(outcome)))
    pairs = {
        length: BeatPair(
            length, length in fitted, beat, steady_beat(copy.cell, {}, copy.every(length))
        )
        for length, beat in sorted(beats.items(), reverse=True)
        if not beat.rhythm
    }
    first = pairs[s1]
    both = response, PrematureResponse("twin", copy.cell, s1, first.twin, progress)
    costs = original.cost(first.original.state, s1), copy.cost(first.twin.state, s1)
    notes = [
        *original.well_stimulated.notes,
        *(f"The original {x}, so that rate was left out." for x in _faults(original, beats)),
        *([_MEMORY] if tissue and len(fitted) > 1 else []),
    ]
    method = (
        f"The original was paced for {pacing_time / 1000:g} s at each rate. Simulated by "
        f"{original.engine.name}."
    )
    return Twin(default_label(model), outcome, list(pairs.values()), both, costs, notes, method)


def _paced(
    model: PacedModel, lengths: list[float], pacing_time: float, progress: bool
) -> dict[float, SteadyBeat]:
    beats = {}
    with counting("Pacing the original", show=progress):
        for length in lengths:
            beats[length] = model.beat_after(pacing_time, length)
            count(1)
    return beats


def _checked(cycle_lengths: Any) -> list[float]:
    given = _CYCLE_LENGTHS if cycle_lengths is None else cycle_lengths
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not given:
        raise InputError("`cycle_lengths` must be a list of times in ms, such as [1000, 500].")
    return list(dict.fromkeys(float(Pacing(length).period) for length in given))


def _faults(model: PacedModel, beats: Mapping[float, SteadyBeat]) -> list[str]:
    return [model.fault(beat.rhythm, length) for length, beat in beats.items() if beat.rhythm]


def _fit_for_tissue(beats: Beats, pulse: float, original: PrematureResponse, seed: int) -> Outcome:
    """Fit all that a lone cell shows, which is cheap, and from there the cable too."""
    if not original.curve.interval.size:
        raise InputError("The model gives no premature beat, so there is no S1-S2 curve to match.")
    cable = original.in_cable
    if math.isnan(cable.velocity * cable.refractory_period):
        raise InputError(
            f"The model {cable.fault or 'conducts no premature beat'}. So there is no conduction "
            f"at {original.s1:g} ms to match. Choose another first cycle length, or no `tissue`."
        )
    protocols, traces = _recordings(beats, pulse)
    # `cable` and `compare` will use the one stimulus that is saved, so every experiment gets it.
    amplitude = build_problem(protocols, traces, Options.of()).observations[0].experiment.amplitude
    # With the original's coupling, the twin can take its place in any tissue as it is.
    options = Options.of(amplitude=amplitude, fixed={DIFFUSION: original.cell.diffusion})

    memory = [_allowing_for_memory(beat, length, original) for length, beat in beats.items()]
    steady = build_problem(protocols, traces, options, memory)
    curve = build_problem(protocols[0], _thinned(original.curve), options, {"APD90": _CURVE_SIGMA})
    targets = {VELOCITY: cable.velocity, REFRACTORY: cable.refractory_period}
    sigma = {VELOCITY: _VELOCITY_SIGMA * cable.velocity}
    in_cable = build_problem(protocols[0], targets, options, sigma)

    with counting("Fitting", show=original.progress):
        as_cell = fit(_joined(steady, curve), seed)
        # More targets cannot undo a miss, so a wide and costly search would be in vain.
        problem = _joined(as_cell.problem, in_cable)
        return fit(problem, seed, as_cell.values, only_from_start=not as_cell.success)


def _joined(first: Problem, second: Problem) -> Problem:
    """Return all their data under the second's prior, which frees all that the first does."""
    return replace(second, observations=(*first.observations, *second.observations))


def _recordings(beats: Beats, pulse: float) -> tuple[list[myokit.Protocol], list[Trace]]:
    protocols = [Pacing(length, pulse).protocol() for length in beats]
    return protocols, [_as_trace(beat, length) for length, beat in beats.items()]


def _as_trace(beat: SteadyBeat, cycle_length: float) -> Trace:
    before = beat.time > cycle_length - _BASELINE
    time = np.append(beat.time[before] - cycle_length, beat.time)
    return Trace(time, np.append(beat.voltage[before], beat.voltage))


def _allowing_for_memory(
    beat: SteadyBeat, cycle_length: float, original: PrematureResponse
) -> dict[str, float]:
    """Return sigmas that are wider by as much as the beat differs from one without a memory.

    Minutes at another rate shift a detailed model's concentrations, which one premature beat does
    not. BOCF cannot follow both, and in tissue the premature beat matters more.
    """
    found, curve = beat.features, original.curve
    premature = np.interp(cycle_length - found["APD90"], curve.diastolic_interval, curve.apd90)
    unshifted = {**original.beat.features, "APD90": float(premature)}
    return {n: default_sigma(n, found[n]) + abs(found[n] - unshifted[n]) for n in _DRIFTING}


def _thinned(curve: RestitutionCurve) -> RestitutionCurve:
    points = list(zip(curve.interval, curve.diastolic_interval, curve.apd90, strict=True))
    kept = np.linspace(0, len(points) - 1, min(len(points), _CURVE_POINTS)).round().astype(int)
    return curve_of([points[i] for i in kept], "apd90", s1=curve.s1)
