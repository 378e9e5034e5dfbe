"""The published converter, from an amplitude and durations to three time scales."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._calibration.fit import fit
from .._calibration.options import Options
from .._calibration.outcome import Outcome, verify
from .._calibration.problem import Data, Problem, build_problem
from .._calibration.result import Result
from .._calibration.surrogates.build import TIME_SCALES
from .._calibration.surrogates.fit import local_minimum
from .._errors import InputError, as_dict
from .._features import Array, check_features, measure_beat
from .._recordings.measuring.measure import Measurement
from .._recordings.measuring.typical import typical_beat
from .._recordings.sources import Signal, is_signal
from .._reporting.text import listed
from .._simulation.pacing import JITTER
from ._setup import (
    AMPLITUDE,
    DURATIONS,
    FEATURES,
    LEVELS,
    PACING,
    SLOW_SCALES,
    cubics,
    grid_points,
    quadratic,
)

# A fit on the simulation need not stay where the polynomials hold.
_REFINED_BOUNDS = {"tau_fi": (0.002, 0.6), "tau_si": (2.0, 100.0), "tau_so1": (10.0, 500.0)}
_WIDER_APD20_SIGMA = 0.06  # as a fraction of APD20
_APA_SIGMA = 0.5  # mV; the paper sets tau_fi by APA alone, so APA is not traded for the durations
_METHOD = "given by the polynomials of Richter, Lind and Maass"


def convert(features: Data, *, refine: bool = False) -> Result:
    """Return the model that the paper's method gives for an action potential at 3 Hz.

    ``tau_fi`` comes from a quadratic in APA. Then ``tau_si`` and ``tau_so1`` minimize the squared
    errors of cubics for the durations. A patient outside their range gets a warning.

    Parameters
    ----------
    features
        ``APA`` in mV, and two or more of ``APD90``, ``APD50``, ``APD40`` and ``APD20`` in ms.
        These are times above the fixed voltages in `LEVELS`, not at percentages of the amplitude.
        A `Trace`, a ``myokit.DataLog`` or the result of `measure` is measured at those voltages.
    refine
        Whether to go on and fit the same three time scales on the simulation.

    Returns
    -------
    Result
        As from `calibrate`. The cubics are about 4 ms off the model, so without `refine` its
        ``success`` is usually false.
    """
    given, outside = _read(features)
    targets, notes = _select(given)
    values, extrapolated = time_scales(targets)
    if outside := outside + extrapolated:
        remedy = "calibrate" if refine else "refine=True, or calibrate"
        notes.append(
            f"The patient is outside the range of the paper's polynomials: {'; '.join(outside)}. "
            f"If the fit misses, use {remedy}."
        )
        warnings.warn(notes[-1], stacklevel=2)
    if not refine:
        error = max(cubics().rms_error.values())
        notes.append(
            f"The paper's cubics are about {error:.0f} ms off the model. To fit the same three "
            "time scales on the simulation, pass refine=True."
        )
    bounds = _REFINED_BOUNDS if refine else TIME_SCALES
    options = Options.of(free=TIME_SCALES, bounds=bounds, amplitude=AMPLITUDE)
    problem = build_problem(PACING.protocol(), targets, options, levels=LEVELS)
    problem = replace(problem, notes=(*problem.notes, *notes))
    return Result(_refine(problem, values) if refine else verify(problem, values, _METHOD))


def _refine(problem: Problem, start: Mapping[str, float]) -> Outcome:
    """Fit on the simulation. If three time scales miss a target, widen APD20's sigma.

    It is the least robust of the durations, and meeting it to 1 ms pulls APD90 further off.
    """
    (observation,) = problem.observations

    def fit_with(start: Mapping[str, float], **sigmas: float) -> Outcome:
        weighted = replace(observation, sigmas={**observation.sigmas, "APA": _APA_SIGMA, **sigmas})
        found = fit(replace(problem, observations=(weighted,)), start=start)
        return replace(found, problem=problem)  # it is judged by the usual sigmas

    outcome = fit_with(start)
    if outcome.success or "APD20" not in observation.targets:
        return outcome
    wider = max(observation.sigmas["APD20"], _WIDER_APD20_SIGMA * observation.targets["APD20"])
    return fit_with(outcome.values, APD20=wider)


def time_scales(targets: Mapping[str, float]) -> tuple[dict[str, float], list[str]]:
    """Return the polynomials' three time scales, and how the targets lie outside their range."""
    outside = []
    least, most = quadratic().covered
    if not least <= targets["APA"] <= most:
        outside.append(f"APA is {targets['APA']:g} mV, not {least:.1f} to {most:.1f} mV")
    # The paper extrapolates to larger amplitudes. At smaller ones, the quadratic turns negative.
    tau_fi = quadratic()(np.array([max(targets["APA"], least)]))[0]
    tau_fi = np.clip(tau_fi, *_REFINED_BOUNDS["tau_fi"])

    # F has further minima beyond the grid, so the search starts from the grid's best point.
    plane = grid_points(*SLOW_SCALES)
    start = plane[np.argmin(np.sum(residuals(targets, plane) ** 2, axis=1))]
    point = minimize(targets, start)
    if not is_in_range(point):
        point = minimize(targets, start, bounded=True)
        outside.append("the durations need tau_si or tau_so1 beyond the grid")
    gap = np.abs(residuals(targets, point[None])).max()
    if gap > max(cubics().rms_error.values()):
        outside.append(f"the nearest durations that the cubics give are up to {gap:.0f} ms off")
    return dict(zip(TIME_SCALES, map(float, [tau_fi, *point]), strict=True)), outside


def residuals(targets: Mapping[str, float], points: Array) -> Array:
    """Return the cubics less the target durations, a row for each (tau_si, tau_so1).

    Their sum of squares is the paper's F.
    """
    given = [i for i, name in enumerate(DURATIONS) if name in targets]
    return cubics()._evaluate(points)[:, given] - [targets[DURATIONS[i]] for i in given]


def minimize(targets: Mapping[str, float], start: Array, *, bounded: bool = False) -> Array:
    """Return the minimum of F near `start`."""
    bounds = [TIME_SCALES[name] for name in SLOW_SCALES if bounded]
    return local_minimum(lambda points: residuals(targets, points), start, bounds)


def is_in_range(point: Array) -> bool:
    return bool(cubics().covers(dict(zip(SLOW_SCALES, point, strict=True))))


def _read(data: Data) -> tuple[dict[str, float], list[str]]:
    """Return the features, and how a recording differs from what the paper assumes."""
    if isinstance(data, Measurement):  # its durations are in percent of the amplitude
        data = data._trace
    if is_signal(data):
        return _read_trace(data)
    given = as_dict(data)
    if given is None:
        raise InputError(
            f"convert takes a dictionary of {listed(FEATURES)}, or a Trace, not "
            f"{type(data).__name__}. To convert a file, pass read_trace(path)."
        )
    return given, []


def _read_trace(trace: Signal) -> tuple[dict[str, float], list[str]]:
    beat = typical_beat(trace)
    measured = beat.measurement
    if "APA" not in measured:
        cause = "its peak is hidden" if "RMP" in measured else "it is not in mV"
        raise InputError(f"The paper needs this recording's APA, but {cause}. Use calibrate.")
    durations = measure_beat(beat.time, beat.voltage, DURATIONS, levels=LEVELS)
    features = {name: x for name, x in durations.items() if math.isfinite(x)}
    outside = [f"the beat does not cross {LEVELS[n]:g} mV" for n in DURATIONS if n not in features]
    if not math.isclose(measured.cycle_length or PACING.period, PACING.period, rel_tol=JITTER):
        outside.append(f"the cycle length is {measured.cycle_length:.0f} ms, not that of 3 Hz")
    return features | {"APA": measured["APA"]}, outside


def _select(features: Mapping[str, float]) -> tuple[dict[str, float], list[str]]:
    """Return the features that the method uses, and a note on any others."""
    checked = check_features(features, PACING.period)
    targets = {name: value for name, value in checked.items() if name in FEATURES}
    if "APA" not in targets or len(targets) < 3:
        raise InputError(
            f"The paper's method needs APA and at least two of {listed(DURATIONS)}, but was given "
            f"{listed(list(checked))}. For other features, use calibrate."
        )
    unused = [name for name in checked if name not in targets]
    return targets, [f"The paper's method does not use {listed(unused)}."] if unused else []
