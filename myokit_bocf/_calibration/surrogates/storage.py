"""The JSON form of a surrogate."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError, finite, positive, whole
from ..._features import check_name
from ..._files import PathLike, read_json, write_json
from ..._models import Cell
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm
from .polynomials import Polynomials
from .samples import Samples, SurrogateSetup

_KIND, _VERSION = "surrogate", 1


def write_surrogate(path: PathLike, polynomials: Polynomials) -> Path:
    setup = polynomials.setup
    content = {
        "protocol": asdict(setup.pacing),
        "amplitude": setup.amplitude,
        # Lists, since the order matters and other tools may sort an object's keys.
        "bounds": [[name, *pair] for name, pair in setup.bounds.items()],
        "features": setup.features,
        "levels": setup.levels and dict(setup.levels),
        "degree": polynomials.degree,
        "model": setup.cell.model.code(),
        "chebyshev_weights": polynomials.weights.T.tolist(),
        "fitted": _stored(polynomials.fitted),
        "held_out": _stored(polynomials.held_out),
    }
    return write_json(path, _KIND, _VERSION, content)


def read_surrogate(path: PathLike) -> Polynomials:
    document = read_json(path, _KIND, _VERSION)
    try:
        setup = _setup(document)
        degree = whole("The degree", document["degree"], 1)
        weights = np.array(document["chebyshev_weights"], dtype=float).T.copy()
        terms = math.comb(len(setup.bounds) + degree, degree)
        if weights.shape != (terms, len(setup.features)) or not np.isfinite(weights).all():
            raise ValueError("the weights do not suit the degree and the features")
        fitted, held_out = (_samples(document[key], setup) for key in ("fitted", "held_out"))
    except (KeyError, TypeError, ValueError, AttributeError, myokit.MyokitError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. Build the surrogate again.") from error
    return Polynomials(setup, degree, fitted, held_out, weights)


def _stored(samples: Samples) -> dict[str, Any]:
    return {
        "parameters": samples.points.T.tolist(),
        "features": [[None if math.isnan(x) else x for x in c] for c in samples.values.T.tolist()],
        "rhythms": samples.rhythms.tolist(),
    }


def _setup(document: dict[str, Any]) -> SurrogateSetup:
    cell = Cell(myokit.parse_model(document["model"].splitlines()))
    bounds = {
        cell.parameter(name): (finite("A bound", low), finite("A bound", high))
        for name, low, high in document["bounds"]
    }
    if any(low >= high for low, high in bounds.values()):
        raise ValueError("a lower bound is not below its upper bound")
    levels = document["levels"] or {}
    return SurrogateSetup(
        cell,
        Pacing(**document["protocol"]),
        positive("The amplitude", document["amplitude"]),
        bounds,
        tuple(map(check_name, document["features"])),
        {check_name(name): finite("A level", x) for name, x in levels.items()} or None,
    )


def _samples(stored: dict[str, Any], setup: SurrogateSetup) -> Samples:
    rhythms = np.array([Rhythm(x) for x in stored["rhythms"]], dtype=np.int32)
    points, values = (np.array(stored[key], dtype=float).T for key in ("parameters", "features"))
    shapes = [(rhythms.size, len(names)) for names in (setup.bounds, setup.features)]
    if [points.shape, values.shape] != shapes or not np.isfinite(points).all():
        raise ValueError("the simulated points are incomplete")
    return Samples(points, values, rhythms)
