"""The JSON file that holds a whole result. docs/formats.md describes it."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from .._errors import InputError, positive
from .._experiments.steady_state import SteadyBeat
from .._features import Array, check_name
from .._files import PathLike, read_json, write_json
from .._models import Cell
from .._reporting.document import as_text
from .._simulation.pacing import Pacing
from .._simulation.rhythm import Rhythm
from .outcome import Outcome
from .problem import Problem, Target
from .report import fit_report
from .space import Parameter, Space
from .uncertainty.posterior import Posterior
from .waveform import Waveform

_KIND, _VERSION = "result", 1
_RHYTHMS = {rhythm.label: rhythm for rhythm in Rhythm}

Document = dict[str, Any]


def write(path: PathLike, outcome: Outcome, posterior: Posterior | None) -> Path:
    problem = outcome.problem
    content = {
        "success": outcome.success,
        "method": outcome.method,
        "seed": outcome.seed,
        "versions": dict(outcome.versions),
        "notes": list(outcome.notes),
        "parameters": [
            {**asdict(p), "value": outcome.values[p.name]} for p in problem.space.parameters
        ],
        "atrial_prior": problem.space.atrial,
        "amplitude_from_threshold": problem.own_amplitude,
        "levels": problem.levels and dict(problem.levels),
        "base_model": problem.cell.model.code(),
        "rates": [_rate_document(target, beat) for target, beat in outcome.pairs],
        "posterior": posterior and asdict(posterior),
    }
    return write_json(path, _KIND, _VERSION, _jsonable(content))


def read(path: PathLike) -> tuple[Outcome, Posterior | None]:
    document = read_json(path, _KIND, _VERSION)
    try:
        outcome = _outcome(document)
        as_text(fit_report(outcome))  # reads every part, so that damage shows now
        return outcome, _posterior(document["posterior"], len(outcome.values))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path} is damaged: {type(error).__name__} {error}.") from error
    except myokit.MyokitError as error:
        raise InputError(f"{path} is damaged: its model is not valid. {error}") from error


def _rate_document(target: Target, beat: SteadyBeat) -> Document:
    return {
        "pacing": asdict(target.pacing),
        "amplitude": target.amplitude,
        "targets": dict(target.features),
        "sigmas": dict(target.sigmas),
        "measured": dict(target.measured),
        "waveform": target.waveform and asdict(target.waveform),
        "rhythm": beat.rhythm.label,
        "features": beat.features,
        "state": beat.state,
        "time": beat.time,
        "voltage": beat.voltage,
    }


def _jsonable(value: Any) -> Any:
    """Return nested data with lists for arrays, and None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _outcome(document: Document) -> Outcome:
    cell = Cell(myokit.parse_model(document["base_model"].splitlines()))
    parameters, values = [], {}
    for entry in document["parameters"]:
        numbers = (float(entry[key]) for key in ("reference", "spread", "low", "high"))
        parameters.append(Parameter(cell.parameter(entry["name"]), *numbers))
        values[parameters[-1].name] = float(entry["value"])
        positive("A parameter's range", parameters[-1].high - parameters[-1].low)
        positive("A parameter's spread", parameters[-1].spread)
    problem = Problem(
        cell,
        Space(tuple(parameters), bool(document["atrial_prior"])),
        tuple(map(_target, document["rates"])),
        document["levels"] and _features(document["levels"]),
        bool(document["amplitude_from_threshold"]),
    )
    return Outcome(
        problem,
        values,
        tuple(_beat(rate, len(cell.initial_state)) for rate in document["rates"]),
        str(document["method"]),
        None if document["seed"] is None else int(document["seed"]),
        tuple(map(str, document["notes"])),
        {"simulator": "", **{str(key): str(x) for key, x in document["versions"].items()}},
    )


def _target(rate: Document) -> Target:
    return Target(
        Pacing(**{key: float(x) for key, x in rate["pacing"].items()}),
        float(rate["amplitude"]),
        _features(rate["targets"]),
        {name: positive("A sigma", sigma) for name, sigma in rate["sigmas"].items()},
        _features(rate["measured"]),
        rate["waveform"] and Waveform(*_curve(rate["waveform"])),
    )


def _beat(rate: Document, states: int) -> SteadyBeat:
    state = np.array(rate["state"], dtype=float).reshape(states).tolist()
    return SteadyBeat(_RHYTHMS[rate["rhythm"]], _features(rate["features"]), *_curve(rate), state)


def _curve(entry: Document) -> tuple[Array, Array]:
    time, voltage = np.array([entry["time"], entry["voltage"]], dtype=float).reshape(2, -1)
    return time, voltage


def _features(entry: Document) -> dict[str, float]:
    return {check_name(name): math.nan if x is None else float(x) for name, x in entry.items()}


def _posterior(entry: Document | None, parameters: int) -> Posterior | None:
    if entry is None:
        return None
    return Posterior(
        draws=np.array(entry["draws"], dtype=float).reshape(len(entry["draws"]), parameters),
        seed=int(entry["seed"]),
        r_hat=math.inf if entry["r_hat"] is None else float(entry["r_hat"]),
        effective_size=float(entry["effective_size"]),
        widening=float(entry["widening"]),
    )
