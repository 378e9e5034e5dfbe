"""The saved form of an atrium: NumPy arrays and one JSON text, in a zip file.

docs/formats.md describes it. Nothing is pickled, so reading runs no code.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import myokit
import numpy as np
from scipy import sparse

from .._errors import InputError
from .._experiments.cable.membrane import Membrane
from .._files import PathLike, as_path, write_whole
from .._meshes.mesh import Mesh
from .._meshes.surface import Surface
from .._models.loader import MALFORMED
from .._monodomain import Blend, Cells
from .._simulation.pacing import Pacing
from .activation import FittedMap
from .findings import AtriumFindings
from .sites import FittedSite
from .substrate import Substrate
from .wall import Wall

_FORMAT, _VERSION = "myokit_bocf atrium", 2
_SURFACE = ("points", "triangles", "fibers")
_BEAT = ("informed", "activation", "apd90")
_MAP = ("points", "measured", "simulated", "wrong", "sources", "onsets", "activation", "reentry")


def write(atrium: AtriumFindings, path: PathLike) -> Path:
    return write_whole(path, content(atrium))


def content(atrium: AtriumFindings) -> bytes:
    substrate, mesh, fit = atrium._substrate, atrium.mesh, atrium._model_fit
    wall, cells = substrate.wall, substrate.cells
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "notes": atrium.notes,
        "mesh_notes": mesh.notes,
        "fields": list(mesh.fields),
        "anisotropy": substrate.ratio,
        "anisotropy_fitted": atrium._is_ratio_fitted,
        "cells": [
            {"model": m.cell.model.code(), "pacing": vars(m.pacing)} for m in cells.membranes
        ],
        "constants": list(cells.fields),
        "maps": [{"name": m.name, "cross_validated": m.cross_validated} for m in atrium.maps],
        "sites": [vars(site) for site in atrium.sites],
    }
    arrays = {
        "header": np.frombuffer(json.dumps(_without_nan(header)).encode(), np.uint8),
        **{f"mesh/{name}": getattr(mesh, name) for name in _SURFACE},
        **{f"mesh/{name}": getattr(atrium, name) for name in _BEAT},
        "mesh/mask": wall.mask,
        "mesh/fields": np.array(list(mesh.fields.values())),
        **{f"even/{name}": getattr(wall.even, name) for name in _SURFACE},
        "even/conducts": wall.conducts,
        "wall/velocity": substrate.velocity,
        "wall/constants": np.array(list(cells.fields.values())),
        "wall/blend": cells.blend and cells.blend.weights.toarray(),
        "wall/sources": atrium._sources,
        "wall/onsets": atrium._onsets,
        "model/result": None if fit is None else np.frombuffer(fit, np.uint8),
        **{f"map{i}/{name}": getattr(m, name) for i, m in enumerate(atrium.maps) for name in _MAP},
    }
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **{name: x for name, x in arrays.items() if x is not None})
    return buffer.getvalue()


def read(path: PathLike) -> AtriumFindings:
    path = as_path(path)
    try:
        return restore(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def restore(saved: bytes, path: PathLike) -> AtriumFindings:
    """Undo `content`. The `path` is for messages."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(saved), allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(arrays["header"].tobytes())
        is_ours = header["format"] == _FORMAT
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError):
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} is not an atrium saved by myokit_bocf, or is damaged.")
    if header.get("version") not in range(1, _VERSION + 1):
        raise InputError(
            f"{path} has format version {header.get('version')!r}, and this release reads versions "
            f"up to {_VERSION}. Upgrade myokit_bocf."
        )
    try:
        return _rebuilt(header, arrays)
    except (*MALFORMED, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {type(error).__name__} {error}.") from error


def _rebuilt(header: dict[str, Any], arrays: dict[str, Any]) -> AtriumFindings:
    def surface(group: str) -> tuple[Any, Any, Any]:
        return (
            arrays[f"{group}/points"],
            arrays[f"{group}/triangles"],
            arrays.get(f"{group}/fibers"),
        )

    mesh = Mesh(*surface("mesh"), dict(zip(header["fields"], arrays["mesh/fields"], strict=True)))
    mesh.notes = tuple(header["mesh_notes"])
    wall = Wall(mesh, Surface(*surface("even")), arrays["mesh/mask"], arrays["even/conducts"])
    membranes = [
        Membrane((myokit.parse_model(cell["model"]), Pacing(**cell["pacing"]).protocol()))
        for cell in header["cells"]
    ]
    blend = Blend(sparse.csr_array(arrays["wall/blend"])) if "wall/blend" in arrays else None
    constants = dict(zip(header["constants"], arrays["wall/constants"], strict=True))
    velocity = arrays["wall/velocity"]
    if any(x.shape != (len(wall.points),) for x in (velocity, *constants.values())):
        raise ValueError("its arrays do not fit its mesh")
    maps = [
        FittedMap(
            **_with_nan(each),
            **{name: arrays[f"map{i}/{name}"] for name in _MAP if name != "reentry"},
            reentry=arrays.get(f"map{i}/reentry"),
        )
        for i, each in enumerate(header["maps"])
    ]
    sites = [{**site, "position": tuple(site["position"])} for site in header["sites"]]
    return AtriumFindings(
        mesh=mesh,
        maps=tuple(maps),
        sites=tuple(FittedSite(**_with_nan(site)) for site in sites),
        **{name: arrays[f"mesh/{name}"] for name in _BEAT},
        notes=tuple(header["notes"]),
        _substrate=Substrate(
            wall, Cells(membranes, blend, constants), velocity, float(header["anisotropy"])
        ),
        _sources=arrays["wall/sources"],
        _onsets=arrays["wall/onsets"],
        _is_ratio_fitted=bool(header.get("anisotropy_fitted", mesh.fibers is not None)),
        _model_fit=arrays["model/result"].tobytes() if "model/result" in arrays else None,
    )


def _without_nan(value: Any) -> Any:
    """JSON has no NaN, so a missing number is stored as null."""
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def _with_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _with_nan(each) for name, each in value.items()}
    return np.nan if value is None else value
