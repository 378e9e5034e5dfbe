"""The JSON file that holds a whole result. docs/formats.md describes it."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from .._errors import positive
from .._experiments.steady_state import SteadyBeat
from .._files import PathLike, read_json, restoring, write_json
from .._models import Cell
from .._models.loader import RESULT_FORMAT
from .._priors.prior import FitPrior
from .._priors.space import Parameter, Space
from .._reporting.document import as_text
from .._simulation.rhythm import Rhythm
from . import minimizer
from .detailed import in_sequence
from .model_file import mmt_text
from .observations.observation import Observation
from .outcome import Cause, Outcome
from .packing import packed, unpacked
from .problem import Problem
from .report import fit_report
from .uncertainty.posterior import Posterior

_LONGEST_LIST = 500  # numbers; a longer array is packed
_RHYTHMS = {rhythm.label: rhythm for rhythm in Rhythm}

Document = dict[str, Any]


def write(
    path: PathLike,
    outcome: Outcome,
    posterior: Posterior | None,
    name: str | None = None,
    note: str | None = None,
) -> Path:
    content = {**_stored(outcome, name, note), "posterior": posterior and asdict(posterior)}
    return write_json(path, *RESULT_FORMAT, _jsonable(content))


def _stored(outcome: Outcome, name: str | None = None, note: str | None = None) -> Document:
    problem, found = outcome.problem, outcome.minimizer_result
    return {
        "name": str(name) if name else None,
        "success": outcome.success,
        "method": outcome.method,
        "seed": outcome.seed,
        "versions": dict(outcome.versions),
        "notes": list(problem.notes),
        "parameters": [
            {**asdict(p), "value": outcome.values[p.name]} for p in problem.space.parameters
        ],
        "fixed": dict(problem.fixed),
        "prior": problem.prior.stored(),
        "model": mmt_text(outcome, name, note),
        "base_model": problem.cell.model.code(),
        "rates": [{**o.stored(), **_stored_beat(beat)} for o, beat in outcome.pairs],
        "lmfit": found and minimizer.stored_form(found),
        "baseline": outcome.baseline and _stored(outcome.baseline),
        "causes": {name: asdict(cause) for name, cause in outcome.causes.items()},
    }


def read(path: PathLike) -> tuple[Outcome, Posterior | None, str | None]:
    """Return what was stored, and the name that it was given."""
    document = read_json(path, *RESULT_FORMAT)
    with restoring(path):
        document = _with_arrays(document)
        if document["version"] == 1:
            document = _from_version_1(document)
        outcome = _outcome(document)
        as_text(fit_report(outcome, {}))  # reads every part, so that damage shows now
        name = str(document["name"]) if document.get("name") else None
        return outcome, _posterior(document["posterior"], len(outcome.values)), name


def _stored_beat(beat: SteadyBeat) -> Document:
    return {
        "rhythm": beat.rhythm.label,
        "features": beat.features,
        "state": beat.state,
        "time": beat.time,
        "voltage": beat.voltage,
    }


def _jsonable(value: Any) -> Any:
    """Return nested data with arrays packed or as lists, and None for NaN and infinity."""
    if isinstance(value, np.ndarray) and value.dtype == float and value.size > _LONGEST_LIST:
        return packed(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {"shape", "packed"}:
            return unpacked(value)
        return {key: _with_arrays(item) for key, item in value.items()}
    return [_with_arrays(item) for item in value] if isinstance(value, list) else value


def _outcome(document: Document) -> Outcome:
    cell = Cell(myokit.parse_model(document["base_model"].splitlines()))
    parameters, values = [], {}
    for entry in document["parameters"]:
        numbers = (float(entry[key]) for key in ("reference", "spread", "low", "high"))
        parameters.append(Parameter(cell.parameter(entry["name"]), *numbers))
        values[parameters[-1].name] = float(entry["value"])
        positive("A parameter's range", parameters[-1].high - parameters[-1].low)
        positive("A parameter's spread", parameters[-1].spread)
    prior = _kind(FitPrior.KINDS, document["prior"]).restore(
        Space(tuple(parameters)), document["prior"]
    )
    positive("The prior's widening", prior.widening)
    observations = [_kind(Observation.KINDS, rate).restore(rate) for rate in document["rates"]]
    problem = Problem(
        cell,
        prior,
        tuple(in_sequence(cell, observations)),
        {cell.parameter(name): float(value) for name, value in document["fixed"].items()},
        tuple(map(str, document["notes"])),
    )
    outcome = Outcome(
        problem,
        values,
        tuple(_beat(rate, len(cell.initial_state)) for rate in document["rates"]),
        str(document["method"]),
        None if document["seed"] is None else int(document["seed"]),
        {"simulator": "", **{str(key): str(x) for key, x in document["versions"].items()}},
        causes={
            str(name): Cause(**{key: float(x) for key, x in cause.items()})
            for name, cause in document.get("causes", {}).items()  # from version 3
        },
    )
    if document.get("baseline"):
        outcome = replace(outcome, baseline=_outcome({**document["baseline"], "baseline": None}))
    if document["lmfit"] is None:
        return outcome
    return replace(outcome, minimizer_result=minimizer.restore(document["lmfit"], problem, values))


def _kind(kinds: dict[str, Any], stored: Document) -> Any:
    if stored["kind"] not in kinds:
        raise ValueError(f"{stored['kind']!r} is unknown, unless it is from a later release")
    return kinds[stored["kind"]]


def _beat(rate: Document, states: int) -> SteadyBeat:
    features = {name: math.nan if x is None else float(x) for name, x in rate["features"].items()}
    time, voltage = np.array([rate["time"], rate["voltage"]], dtype=float).reshape(2, -1)
    state = np.array(rate["state"], dtype=float).reshape(states).tolist()
    return SteadyBeat(_RHYTHMS[rate["rhythm"]], features, time, voltage, state)


def _posterior(entry: Document | None, parameters: int) -> Posterior | None:
    if entry is None:
        return None
    return Posterior(
        draws=np.array(entry["draws"], dtype=float).reshape(len(entry["draws"]), parameters),
        seed=int(entry["seed"]),
        r_hat=math.inf if entry["r_hat"] is None else float(entry["r_hat"]),
        effective_size=float(entry["effective_size"]),
        release=entry.get("release") and str(entry["release"]),  # from version 4
    )


def _from_version_1(document: Document) -> Document:
    """Write out what release 0.1.0 left implied, so that its sample is of the same posterior."""
    rates = document["rates"]
    upstrokes = [rate["measured"].get("dVdtmax", np.inf) for rate in rates]
    prior = {
        "kind": "atrial" if document["atrial_prior"] else "flat",
        "widening": (document["posterior"] or {}).get("widening")
        or _widening_in_version_1(document),
        "must_conduct": min(upstrokes) >= 30,
    }
    rates = [_rate_from_version_1(rate, document) for rate in rates]
    return {**document, "prior": prior, "rates": rates, "fixed": {}, "lmfit": None}


def _widening_in_version_1(document: Document) -> float:
    points = [
        (np.log(p["value"] / p["reference"]) if p["low"] > 0 else p["value"] - p["reference"])
        / p["spread"]
        for p in document["parameters"]
    ]
    return max(1.0, float(np.sqrt(np.mean(np.square(points)))))


def _rate_from_version_1(rate: Document, document: Document) -> Document:
    kind, times_threshold, waveform = "features", 2.0, rate["waveform"]
    if waveform:
        kind, times_threshold, time = "waveform", 1.5, waveform["time"]
        samples = min(max(np.ptp(time) / 20, 5), len(time))
        noise = rate["sigmas"]["waveform"]
        waveform = {**waveform, "independent_samples": samples, "typical_error": noise}
    return {
        **rate,
        "kind": kind,
        "times_threshold": times_threshold if document["amplitude_from_threshold"] else None,
        "levels": document["levels"],
        "waveform": waveform,
    }
