"""`read_mesh`: from a file of any known format to a `Mesh` in mm."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._errors import Error, InputError, unknown
from .._files import PathLike, as_path
from . import opencarp
from .carto import is_carto_points, read_carto_mesh
from .contents import Contents
from .graphics import read_obj, read_ply, read_vtk
from .mend import ONE_LAYER
from .mesh import Mesh, checked_triangles, extent

_READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys((".vtk", ".vtp", ".vtu", ".stl"), read_vtk),
    ".ply": read_ply,
    ".obj": read_obj,
    **dict.fromkeys(opencarp.SUFFIXES, opencarp.read_opencarp),
    ".mesh": read_carto_mesh,
}
MM_PER_UNIT = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}
_CHAMBER = (16.0, 400.0)  # mm across; a human atrium has 50 to 120
_FIBERS = re.compile(r"fib(er|re)|^(f0|lon)$", re.IGNORECASE)
_FOR_DISPLAY = re.compile(r"n[xyz]|normals|rgba?|vtk.*", re.IGNORECASE)


def read_mesh(path: PathLike, *, unit: str | None = None) -> Mesh:
    """Read the surface of an atrium, with its fibers and fields.

    Parameters
    ----------
    path
        A file of VTK (.vtk, .vtp, .vtu), PLY, STL, OBJ or CARTO (.mesh), or any of openCARP's
        .pts, .elem and .lon, or their common name.
    unit
        The file's unit of length: "um", "mm", "cm" or "m". By default it is the one in which the
        mesh has the size of an atrium, and the mesh's `notes` say so unless that is mm.
    """
    path = as_path(path)
    if unit is not None:
        unit = re.sub("[µμ]", "u", str(unit))
        if unit not in MM_PER_UNIT:
            raise unknown("unit", unit, MM_PER_UNIT)
    if path.suffix.lower() not in _READERS and Path(f"{path}.pts").is_file():
        path = Path(f"{path}.pts")
    try:
        return _as_mesh(_contents(path), unit)
    except InputError as error:
        raise InputError(f"Cannot use {path}. {error}") from error


def as_mesh(mesh: Mesh | PathLike) -> Mesh:
    """Return a mesh, reading it if it is a file."""
    return mesh if isinstance(mesh, Mesh) else read_mesh(mesh)


def _contents(path: Path) -> Contents:
    if not path.is_file():
        raise InputError("It is a folder." if path.is_dir() else "There is no such file.")
    if not path.stat().st_size:
        raise InputError("It is empty.")
    if is_carto_points(path):
        raise InputError("It is CARTO's list of points: give it as the map, with the .mesh file.")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"A mesh's name ends in one of {', '.join(_READERS)}.")
    try:
        return _READERS[path.suffix.lower()](path)
    except Error:
        raise
    except Exception as error:  # the libraries raise whatever their parsing runs into
        raise InputError(f"It cannot be read as a {path.suffix} file: {error!r}.") from error


def _as_mesh(contents: Contents, unit: str | None) -> Mesh:
    points, notes = contents.points, contents.notes
    triangles = checked_triangles(points, contents.triangles)
    if contents.lines > len(points) / 5:  # a bilayer has a line for every two nodes
        raise InputError(f"It is a bilayer, joined by {contents.lines:,} lines. {ONE_LAYER}")
    if contents.lines:
        notes.append(f"Left out line elements, so they do not conduct ({contents.lines}).")
    if unit is None:
        unit = _unit(points, triangles, contents.unit)
        if unit != "mm":
            size = extent(points, triangles) * MM_PER_UNIT[unit]
            notes.append(f"Took the lengths as {unit}, which makes the mesh {size:.0f} mm across.")

    arrays = {**contents.on_triangles, **contents.on_points}
    arrays = {name: arrays[name] for name in arrays if not _FOR_DISPLAY.fullmatch(name)}
    for name in list(arrays):  # PLY has a property for each component
        components = [name[:-1] + axis for axis in "xyz"]
        if _FIBERS.search(name) and all(component in arrays for component in components):
            arrays[name[:-1].rstrip("_")] = np.column_stack([arrays.pop(c) for c in components])
    fields = {
        name: values
        for name, values in arrays.items()
        if values.dtype.kind in "biuf" and values.shape[1:] in ((), (1,))
    }
    fibers = [name for name in arrays if _FIBERS.search(name) and arrays[name].shape[1:] == (3,)]
    if len(fibers) > 1:
        notes.append(f"Took the fibers from {fibers[0]}.")
    if unread := [name for name in arrays if name not in (*fields, *fibers[:1])]:
        notes.append(f"Left out arrays that are not one number a node: {', '.join(unread)}.")

    mesh = Mesh(
        points * MM_PER_UNIT[unit], triangles, arrays[fibers[0]] if fibers else None, fields
    )
    mesh.notes = (*notes, *mesh.notes)
    return mesh


def _unit(points: np.ndarray, triangles: np.ndarray, prescribed: str | None) -> str:
    """Return the format's own unit if it is plausible, or else the one that makes an atrium."""
    size = extent(points, triangles)
    if prescribed and size * MM_PER_UNIT[prescribed] >= 1:
        return prescribed
    # A flat piece of wall may have any size. Only a chamber is known to be centimeters across.
    spreads = np.linalg.eigvalsh(np.cov(points[np.unique(triangles)].T))
    smallest = _CHAMBER[0] if spreads[0] > 0.05 * spreads[-1] else 1.0
    for unit in ("mm", "um", "m", "cm"):
        if smallest <= size * MM_PER_UNIT[unit] <= _CHAMBER[1]:
            return unit
    raise InputError(
        f"It is {size:.3g} across, which is no atrium's size in um, mm, cm or m. Name its unit."
    )
