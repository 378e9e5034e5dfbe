"""The JSON form of a surrogate."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError, finite, positive, whole
from ..._features import Array, check_name
from ..._files import PathLike, read_json, write_json
from ..._models import Cell
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm
from .samples import Experiment, Samples

_KIND, _VERSION = "surrogate", 1


def write_surrogate(
    path: PathLike,
    experiment: Experiment,
    degree: int,
    fitted: Samples,
    held_out: Samples,
    weights: Array,
) -> Path:
    content = {
        "protocol": asdict(experiment.pacing),
        "amplitude": experiment.amplitude,
        # Lists, since the order matters and other tools may sort an object's keys.
        "bounds": [[name, *pair] for name, pair in experiment.bounds.items()],
        "features": experiment.features,
        "levels": experiment.levels and dict(experiment.levels),
        "degree": degree,
        "model": experiment.cell.model.code(),
        "chebyshev_weights": weights.T.tolist(),
        "fitted": _stored(fitted),
        "held_out": _stored(held_out),
    }
    return write_json(path, _KIND, _VERSION, content)


def read_surrogate(path: PathLike) -> tuple[Experiment, int, Samples, Samples, Array]:
    """Return what `write_surrogate` was given."""
    document = read_json(path, _KIND, _VERSION)
    try:
        experiment = _experiment(document)
        degree = whole("The degree", document["degree"], 1)
        weights = np.array(document["chebyshev_weights"], dtype=float).T.copy()
        terms = math.comb(len(experiment.bounds) + degree, degree)
        if weights.shape != (terms, len(experiment.features)) or not np.isfinite(weights).all():
            raise ValueError("the weights do not suit the degree and the features")
        fitted, held_out = (_samples(document[key], experiment) for key in ("fitted", "held_out"))
    except (KeyError, TypeError, ValueError, AttributeError, myokit.MyokitError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. Build the surrogate again.") from error
    return experiment, degree, fitted, held_out, weights


def _stored(samples: Samples) -> dict[str, Any]:
    return {
        "parameters": samples.points.T.tolist(),
        "features": [[None if math.isnan(x) else x for x in c] for c in samples.values.T.tolist()],
        "rhythms": samples.rhythms.tolist(),
    }


def _experiment(document: dict[str, Any]) -> Experiment:
    cell = Cell(myokit.parse_model(document["model"].splitlines()))
    bounds = {
        cell.parameter(name): (finite("A bound", low), finite("A bound", high))
        for name, low, high in document["bounds"]
    }
    if any(low >= high for low, high in bounds.values()):
        raise ValueError("a lower bound is not below its upper bound")
    levels = document["levels"] or {}
    return Experiment(
        cell,
        Pacing(**document["protocol"]),
        positive("The amplitude", document["amplitude"]),
        bounds,
        tuple(map(check_name, document["features"])),
        {check_name(name): finite("A level", x) for name, x in levels.items()} or None,
    )


def _samples(stored: dict[str, Any], experiment: Experiment) -> Samples:
    rhythms = np.array([Rhythm(x) for x in stored["rhythms"]], dtype=np.int32)
    points, values = (np.array(stored[key], dtype=float).T for key in ("parameters", "features"))
    shapes = [(rhythms.size, len(names)) for names in (experiment.bounds, experiment.features)]
    if [points.shape, values.shape] != shapes or not np.isfinite(points).all():
        raise ValueError("the simulated points are incomplete")
    return Samples(points, values, rhythms)
