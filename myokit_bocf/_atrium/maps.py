"""Activation maps as the user gives them, and the checks on anything that has a position."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._features import Array
from .._meshes.mesh import Mesh, field, mended, missing_codes
from .._meshes.nearest import is_on, nearest
from .._reporting.text import fixed
from .._tables.places import ActivationMap, read_maps
from .._tables.read import ColumnMeanings
from .wall import NO_TISSUE, Flags, Wall

_FEWEST_POINTS = 10
_FARTHEST = 8.0  # mm from the wall: a catheter that far away was not in contact
_MOST_STRAY = 0.25  # of a map's points
_MOST_ZEROS = 0.1  # of them, before it seems that 0 stands for a missing time
_APPARENT = (0.03, 10.0)  # m/s, a map's size over its duration; past these, a unit is wrong
_UNITS = {"m": 1e-3, "cm": 0.1, "µm": 1e3}  # to a mm


def read_mask(mesh: Mesh, mask: Any) -> Flags:
    """Return whether each node is marked as not conducting. A missing value is not."""
    if mask is None:
        return np.zeros(len(mesh.points), bool)
    if isinstance(mask, str):
        values = field(mesh, mask)
    else:
        values = _for_each_node(mesh, _numbers(mask, "mask"), "mask", "a field's name")
    if not np.isin(values[np.isfinite(values)], (0, 1)).all():
        raise InputError(
            "A mask is 1 or True where nothing conducts, and 0 elsewhere, but this one runs from "
            f"{np.nanmin(values):g} to {np.nanmax(values):g}. Make one by a comparison, such as "
            'mesh.fields["Bipolar"] < 0.05.'
        )
    if np.all(values == 1):
        raise InputError(NO_TISSUE)
    return values == 1


def read_activation(
    mesh: Mesh, activation: Any, columns: ColumnMeanings | None, mask: Flags
) -> list[ActivationMap]:
    """Return the maps with their usable points. Their notes say which others were left out."""
    if activation is None:
        return []
    sources = activation if _is_list_of_maps(activation) else [activation]
    if not sources:
        raise InputError("The list of maps is empty. To fit no map, leave out `activation`.")
    maps = [each for source in sources for each in _read(mesh, source, columns)]
    names = [each.name for each in maps]
    named = [
        each if each.name and names.count(each.name) == 1 else replace(each, name=f"map {number}")
        for number, each in enumerate(maps, 1)
    ]
    return [_usable(mesh, each, mask) for each in named]


def check_places(mesh: Mesh, places: Array, labels: Sequence[str], mask: Flags) -> None:
    """Refuse sites or electrodes that are off the wall, or where it does not conduct."""
    found = nearest(mended(mesh), places)
    for label, distance, node in zip(labels, found.distances, found.nodes, strict=True):
        if distance > _FARTHEST:
            raise InputError(
                f"{label} is {distance:.0f} mm from the surface, and the limit is "
                f"{_FARTHEST:g} mm. {_cause_of_distance(mesh, places)}"
            )
        if mask[node]:
            raise InputError(f"{label} lies in the mask, where nothing conducts.")
    if unit := _other_unit(mesh, places):
        raise InputError(f"The positions seem to be in {unit}. Give them in mm.")


def pacing_places(wall: Wall, at: Any) -> Array:
    """Return a row for each place in `at`, once all are known to be on tissue that conducts."""
    try:
        places = np.array(at, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (3,) or not places.size or not np.isfinite(places).all():
        raise InputError(f"`at` must be x, y and z in mm, or a list of those, not {at!r}.")
    check_places(wall.mesh, places, [f"The pacing site {place(x)}" for x in places], wall.mask)
    return places


def place(point: Array) -> str:
    return f"({', '.join(fixed(x) for x in point)})"


def _is_list_of_maps(activation: Any) -> bool:
    """Tell a list of maps from one map that is a list of rows or of times."""
    if not isinstance(activation, list | tuple):
        return False
    first = activation[0] if activation else ""
    if isinstance(first, Mapping):
        return all(np.ndim(column) for column in first.values())
    if isinstance(first, list | tuple | np.ndarray):
        return not (len(first) == 4 and np.isscalar(first[0]))
    return not isinstance(first, int | float | np.number)


def _read(mesh: Mesh, source: Any, columns: ColumnMeanings | None) -> list[ActivationMap]:
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, str) and (source in mesh.fields or not _is_file_name(source)):
        return [_from_nodes(mesh, source, field(mesh, source))]
    is_rows = isinstance(source, list | tuple) and source and isinstance(source[0], Mapping)
    if is_path or is_rows or hasattr(source, "columns") or isinstance(source, Mapping):
        stem = Path(source).stem if is_path else ""
        return [replace(each, name=each.name or stem) for each in read_maps(source, columns)]
    array = _numbers(source, "map")
    if array.shape[1:] == (4,):
        return read_maps([dict(zip(("x", "y", "z", "LAT"), row, strict=True)) for row in array])
    times = _for_each_node(mesh, array, "map", "rows of x, y, z and LAT")
    return [_from_nodes(mesh, "", np.where(np.isin(times, missing_codes(times)), np.nan, times))]


def _is_file_name(name: str) -> bool:
    return bool(Path(name).suffix) or os.sep in name or Path(name).is_file()


def _numbers(values: Any, what: str) -> Array:
    try:
        return np.ma.filled(np.ma.array(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be a field's name or numbers: {error}.") from error


def _for_each_node(mesh: Mesh, array: Array, what: str, or_else: str) -> Array:
    if array.shape != (len(mesh.points),):
        raise InputError(
            f"The {what} has the shape {array.shape}. Give a value for each of the mesh's "
            f"{len(mesh.points):,} nodes, or {or_else}."
        )
    return array


def _from_nodes(mesh: Mesh, name: str, times: Array) -> ActivationMap:
    known = np.isfinite(times) & is_on(mended(mesh))
    note = f"{np.sum(~known)} nodes have no time, or are off the wall."
    return ActivationMap(
        name, mesh.points[known], times[known], None, () if known.all() else (note,)
    )


def _usable(mesh: Mesh, given: ActivationMap, mask: Flags) -> ActivationMap:
    label = f"The map {given.name!r}"
    _check_count(label, given)
    found = nearest(mended(mesh), given.points)
    stray, masked = found.distances > _FARTHEST, mask[found.nodes]
    if stray.sum() > _MOST_STRAY * len(stray):
        raise InputError(
            f"{label} has {stray.sum()} of {len(stray)} points over {_FARTHEST:g} mm from the "
            f"surface. {_cause_of_distance(mesh, given.points)}"
        )
    if unit := _other_unit(mesh, given.points):
        raise InputError(f"{label} seems to have its positions in {unit}. Give them in mm.")
    left_out = {
        f"are over {_FARTHEST:g} mm from the surface": stray,
        "lie in the mask": masked & ~stray,
    }
    notes = [
        f"{x.sum()} points {why}, and were left out." for why, x in left_out.items() if x.any()
    ]
    if (zeros := np.sum(given.times == 0)) > _MOST_ZEROS * len(stray):
        notes.append(f"{zeros} points have the time 0. If that means none, leave them blank.")
    kept = ~stray & ~masked
    usable = replace(
        given, points=given.points[kept], times=given.times[kept], notes=(*given.notes, *notes)
    )
    _check_count(label, usable)
    _check_clock(label, usable.points, usable.times)
    return usable


def _check_count(label: str, given: ActivationMap) -> None:
    if (count := len(np.unique(given.points, axis=0))) < _FEWEST_POINTS:
        problem = f"{label} has too few points: {count} can be used, and a fit needs"
        raise InputError(" ".join([problem, f"{_FEWEST_POINTS}.", *given.notes]))


def _check_clock(label: str, points: Array, times: Array) -> None:
    """Judge by the middle of the times, so that a few wrong ones do not matter."""
    span = np.ptp(np.percentile(times, [15, 85]))
    size = np.linalg.norm(np.ptp(np.percentile(points, [15, 85], axis=0), axis=0))
    if span == 0:
        raise InputError(f"{label} has the time {np.median(times):g} at nearly every point.")
    if not _APPARENT[0] < size / span < _APPARENT[1]:
        unit = "seconds" if size / span > 1 else "µs or samples, or as codes for missing values"
        raise InputError(
            f"{label} takes {span:.3g} ms for {size:.3g} mm, which is {size / span:.2g} m/s. Are "
            f"its times in {unit}? Give them in ms."
        )


def _other_unit(mesh: Mesh, places: Array) -> str | None:
    """Return the unit, if there is one, in which positions lie far closer to the wall."""
    sample = places[:: max(1, len(places) // 100)]

    def distance(factor: float) -> float:
        return float(np.median(nearest(mended(mesh), sample / factor).distances))

    # Shrunk positions all land on one spot, which may be on the wall by chance.
    size = np.ptp(mesh.points, axis=0).max()
    as_given = distance(1)
    for unit, factor in _UNITS.items():
        is_spread = np.ptp(sample, axis=0).max() / factor > size / 10
        if is_spread and as_given > 1 and distance(factor) < min(as_given / 3, _FARTHEST / 2):
            return unit
    return None


def _cause_of_distance(mesh: Mesh, places: Array) -> str:
    if unit := _other_unit(mesh, places):
        return f"The positions seem to be in {unit}. Give them in mm."
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    box = ", ".join(
        f"{a} from {x:.0f} to {y:.0f}" for a, x, y in zip("xyz", low, high, strict=True)
    )
    return f"Give positions in mm, and in the frame of the mesh, which has {box}."
