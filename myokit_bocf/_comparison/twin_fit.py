"""The fit of a twin: to beats alone, or to restitution and conduction as well."""

import math
from collections.abc import Mapping
from dataclasses import replace

import myokit
import numpy as np

from .._calibration.fit import fit
from .._calibration.options import Options
from .._calibration.outcome import Outcome
from .._calibration.problem import Problem, build_problem
from .._errors import InputError
from .._experiments.restitution import RestitutionCurve, curve_of
from .._experiments.steady_state import SteadyBeat
from .._features import REFRACTORY, VELOCITY, default_sigma
from .._models import DIFFUSION
from .._recordings.trace import Trace
from .._reporting.progress import counting
from .._simulation.pacing import Pacing
from .responses import Excitability

Beats = Mapping[float, SteadyBeat]  # by cycle length, with the twin's own first

_BASELINE = 20.0  # ms of rest before the pulse, as a recording would have
_CURVE_POINTS = 11  # neighbors on a smooth curve add cost, and nothing else
_CURVE_SIGMA = 5.0  # ms
_VELOCITY_SIGMA = 0.015  # a simulated velocity is better known than a measured one
_DRIFTING = ("RMP", "APA", "APD90")


def fit_beats(beats: Beats, pulse: float, seed: int) -> Outcome:
    return fit(build_problem(*_recordings(beats, pulse), Options.of()), seed)


def fit_for_tissue(beats: Beats, pulse: float, original: Excitability, seed: int) -> Outcome:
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
        return fit(_joined(as_cell.problem, in_cable), seed, as_cell.values, afield=as_cell.success)


def _joined(first: Problem, second: Problem) -> Problem:
    """Return both's data under the prior of the second, which frees all that the first does."""
    return replace(second, observations=(*first.observations, *second.observations))


def _recordings(beats: Beats, pulse: float) -> tuple[list[myokit.Protocol], list[Trace]]:
    protocols = [Pacing(length, pulse).protocol() for length in beats]
    return protocols, [_as_trace(beat, length) for length, beat in beats.items()]


def _as_trace(beat: SteadyBeat, cycle_length: float) -> Trace:
    before = beat.time > cycle_length - _BASELINE
    time = np.append(beat.time[before] - cycle_length, beat.time)
    return Trace(time, np.append(beat.voltage[before], beat.voltage))


def _allowing_for_memory(
    beat: SteadyBeat, cycle_length: float, original: Excitability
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
