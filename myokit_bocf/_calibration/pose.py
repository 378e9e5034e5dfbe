"""Turn what the user gave into a problem, making every check before any long work."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import myokit

from .._errors import InputError, as_dict, finite, positive
from .._features import Levels, check_features, check_name, default_sigma
from .._models import ModelLike, load_cell
from .._recordings.sources import as_trace, is_signal
from .._recordings.trace import Trace
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from .atrial_prior import RECOVERY, SHAPE
from .problem import Problem, Target
from .space import Bounds, choose_space
from .stimulus import signed, suitable_amplitude
from .waveform import DEFAULT_SIGMA, WAVEFORM, Waveform

Data: TypeAlias = Mapping[str, float] | Trace | myokit.DataLog
Sigmas = Mapping[str, float]

# These are targets beside a waveform, since they hardly count in its RMS deviation.
_FITTED_WITH_WAVEFORM = ("RMP", "APA", "APD90")
# In the search, a waveform counts as this many samples, whatever its sampling rate. At several
# rates each counts for much less, so that the shape does not outweigh the change in duration.
_WAVEFORM_SAMPLES = 400
_LEAST_SIGMA = 1e-6


def pose(
    protocols: myokit.Protocol | Sequence[myokit.Protocol],
    data: Data | Sequence[Data],
    *,
    free: Iterable[str] | None = None,
    bounds: Bounds | None = None,
    sigma: Sigmas | Sequence[Sigmas | None] | None = None,
    model: ModelLike = None,
    amplitude: float | None = None,
    levels: Levels | None = None,
    reference: Mapping[str, float] | None = None,
) -> Problem:
    """Take the arguments of `calibrate`. `reference` moves the center of the prior."""
    pacings, datasets = _paired(protocols, data)
    cell = load_cell(model)
    read = [_read(pacing, dataset) for pacing, dataset in zip(pacings, datasets, strict=True)]
    targets = _with_sigmas([target for target, _ in read], sigma)
    several_rates = len({pacing.period for pacing in pacings}) > 1
    usual = SHAPE + RECOVERY * several_rates
    space = choose_space(cell, usual, free, bounds, reference)
    notes = [note for _, remarks in read for note in remarks]
    if space.atrial and (absent := [name for name in usual if name not in space.names]):
        notes.append(
            f"Not fitted, since the model has no single plain constant so named: {listed(absent)}."
        )
    if amplitude is None:
        typical = {parameter.name: parameter.reference for parameter in space.parameters}
        amplitudes = [suitable_amplitude(cell, typical, target) for target in targets]
    else:
        magnitude = positive("The amplitude", abs(finite("The amplitude", amplitude)))
        amplitudes = [signed(cell, magnitude)] * len(pacings)
    return Problem(
        cell,
        space,
        tuple(
            replace(target, amplitude=a, waveform_samples=_WAVEFORM_SAMPLES / len(targets) ** 2)
            for target, a in zip(targets, amplitudes, strict=True)
        ),
        levels,
        own_amplitude=amplitude is None,
        notes=tuple(dict.fromkeys(notes)),
    )


def _paired(protocols: Any, data: Any) -> tuple[list[Pacing], list[Any]]:
    protocols, data = ([*x] if isinstance(x, list | tuple) else [x] for x in (protocols, data))
    pacings = [Pacing.of(protocol) for protocol in protocols]
    if not pacings or len(pacings) != len(data):
        raise InputError(
            f"There are {len(pacings)} protocols and {len(data)} sets of data. Give one protocol "
            "with a dictionary of features or a Trace, or two lists of the same length."
        )
    return pacings, data


def _read(pacing: Pacing, data: Any) -> tuple[Target, list[str]]:
    """Return the target with its default sigmas, and what the user should know about it."""
    if is_signal(data):
        return _read_trace(pacing, as_trace(data))
    given = as_dict(data)
    if given is None:
        raise InputError(
            'The data must be a dictionary of features, such as {"APD90": 216}, or a Trace, not '
            f"{type(data).__name__}. To fit a file, pass read_trace(path)."
        )
    features = check_features(given, pacing.period)
    # What `measure` returns also knows its rate, how its beats vary, and what was wrong with them.
    _check_rate(getattr(data, "cycle_length", None), pacing)
    sigmas = _default_sigmas(features, getattr(data, "spread", {}))
    return Target(pacing, 0, features, sigmas, features), [*getattr(data, "warnings", ())]


def _read_trace(pacing: Pacing, trace: Trace) -> tuple[Target, list[str]]:
    # Slow to import, and features don't need it.
    from .._recordings.measuring.typical import typical_beat

    beat = typical_beat(trace)
    _check_rate(beat.measurement.cycle_length, pacing)
    measured = dict(beat.measurement)
    notes = [*beat.measurement.warnings]
    if trace.durations_only:
        features, waveform = check_features(measured, pacing.period), None
        notes.append("The signal is not in mV, so only its durations were fitted.")
    elif "APD90" not in measured:
        raise InputError(
            "The recording ends before the beat has repolarized by 90 %. Give a longer one, or fit "
            "the features that it has with calibrate(protocol, measure(trace))."
        )
    else:
        features = check_features({n: measured[n] for n in _FITTED_WITH_WAVEFORM}, pacing.period)
        waveform = Waveform.cut(beat.time, beat.voltage, measured["APD90"])
    sigmas = _default_sigmas(features, beat.measurement.spread)
    if waveform:
        sigmas[WAVEFORM] = math.hypot(DEFAULT_SIGMA, beat.noise)
    return Target(pacing, 0, features, sigmas, measured, waveform), notes


def _check_rate(recorded: float | None, pacing: Pacing) -> None:
    if recorded and abs(recorded / pacing.period - 1) > 0.1:
        raise InputError(
            f"The recording has a beat every {recorded:.0f} ms, but the protocol has a pulse every "
            f"{pacing.period:.6g} ms. Give the protocol the recording's cycle length."
        )


def _default_sigmas(features: Mapping[str, float], spread: Mapping[str, float]) -> dict[str, float]:
    # max() keeps its first argument if the second is NaN.
    return {n: max(default_sigma(n, value), spread.get(n, 0)) for n, value in features.items()}


def _checked_sigma(name: str, value: Any) -> float:
    sigma = positive(f"The sigma of {name}", value)
    if sigma < _LEAST_SIGMA:
        raise InputError(
            f"The sigma of {name} is {sigma:g}, which is finer than the simulation. "
            f"Give {_LEAST_SIGMA} or more."
        )
    return sigma


def _with_sigmas(targets: list[Target], sigma: Any) -> list[Target]:
    sigmas = sigma if isinstance(sigma, list | tuple) else [sigma] * len(targets)
    sigmas = [{} if given is None else as_dict(given) for given in sigmas]
    if len(sigmas) != len(targets) or None in sigmas:
        raise InputError(
            '`sigma` must be a dictionary, such as {"APD90": 5}, or a list with one for each '
            "protocol."
        )
    replaced = []
    for target, given in zip(targets, sigmas, strict=True):
        checked = {
            name if name == WAVEFORM else check_name(name): _checked_sigma(name, value)
            for name, value in (given or {}).items()
        }
        # One dictionary may serve patients with different features, so spare entries are no error.
        merged = {name: checked.get(name, value) for name, value in target.sigmas.items()}
        replaced.append(replace(target, sigmas=merged))
    return replaced
