"""The user's mesh."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError, as_dict, suggestion
from .mend import ONE_LAYER, mend
from .surface import Surface, per_triangle, unit

MOST_NODES = 2_000_000
_MOST_LABELS = 30  # a field with more distinct values is a measurement
_SIZES = (1.0, 1000.0)  # mm; past these, the points are in another unit


class Mesh:
    """The wall of an atrium, as one surface of triangles. `read_mesh` reads one from a file.

    The arrays stay the user's own, in the user's order, and are read-only. Fits and simulations
    use a mended copy, and give their results for each of `points`.

    Parameters
    ----------
    points
        x, y and z of each node, in mm.
    triangles
        The three nodes of each triangle, counted from 0.
    fibers
        A direction for each triangle, or for each node.
    fields
        By name, a number for each node, or for each triangle.

    Attributes
    ----------
    points, triangles
        As given.
    fibers
        A unit vector for each triangle, or None.
    fields
        By name, a number for each node. It is NaN where it was missing, or a code such as -10000.
    notes
        A sentence for each thing that was mended, assumed or left out.
    """

    def __init__(
        self,
        points: Any,
        triangles: Any,
        fibers: Any = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        self.points = _numbers("points", points, columns=3)
        self.triangles = checked_triangles(self.points, triangles)
        size = extent(self.points, self.triangles)
        if not _SIZES[0] <= size <= _SIZES[1]:
            raise InputError(
                f"The mesh is {size:.3g} mm across, and the limits are {_SIZES[0]:g} and "
                f"{_SIZES[1]:g} mm. Are its points in another unit?"
            )
        named = {} if fields is None else as_dict(fields)
        if named is None:
            raise InputError("Give the fields as a dictionary of arrays, by name.")
        self.fibers = None if fibers is None else self._checked_fibers(fibers)
        self._mended, notes = mend(Surface(self.points, self.triangles, self.fibers))
        if self._mended.fibers is None:
            self.fibers = None
        self.fields = {
            str(name): self._checked_field(name, values, notes) for name, values in named.items()
        }
        self.notes = tuple(notes)
        for array in (self.points, self.triangles, self.fibers):
            if array is not None:
                array.flags.writeable = False  # the mended copy would not follow a change

    def __repr__(self) -> str:
        size = " x ".join(f"{side:.0f}" for side in np.ptp(self.points[self.triangles], (0, 1)))
        return (
            f"<Mesh of {len(self.points):,} nodes and {len(self.triangles):,} triangles, {size} mm,"
            f" {'without' if self.fibers is None else 'with'} fibers;"
            f" fields: {', '.join(self.fields) or 'none'}>"
        )

    def _checked_fibers(self, fibers: Any) -> np.ndarray:
        fibers = np.nan_to_num(_numbers("fibers", fibers, columns=3), posinf=0, neginf=0)
        self._check_length("fibers", fibers)
        at_nodes = len(fibers) != len(self.triangles)
        return per_triangle(fibers, self.triangles) if at_nodes else unit(fibers)

    def _checked_field(self, name: str, values: Any, notes: list[str]) -> np.ndarray:
        values = _numbers(f"field {name!r}", values)
        self._check_length(f"field {name!r}", values)
        values[np.isinf(values)] = np.nan
        for code in missing_codes(values):
            notes.append(f"In {name}, {code:g} was taken as missing ({np.sum(values == code)}).")
            values[values == code] = np.nan
        if len(values) == len(self.points):
            return values
        return at_nodes(values, self.triangles, len(self.points))

    def _check_length(self, what: str, values: np.ndarray) -> None:
        if len(values) not in (len(self.points), len(self.triangles)):
            raise InputError(
                f"The mesh has {len(self.points):,} nodes and {len(self.triangles):,} triangles, "
                f"but {len(values):,} rows in its {what}."
            )


def mended(mesh: Mesh) -> Surface:
    """Return the sound triangles of a mesh, on its own points."""
    return mesh._mended


def field(mesh: Mesh, name: str) -> np.ndarray:
    """Return a field of the mesh, or name those that it has."""
    if name not in mesh.fields:
        raise InputError(
            f"The mesh has no field {name!r}.{suggestion(name, mesh.fields)} "
            f"Its fields are: {', '.join(mesh.fields) or 'none'}."
        )
    return mesh.fields[name]


def checked_triangles(points: np.ndarray, triangles: Any) -> np.ndarray:
    """Return the triangles as integers, once each corner is known to be a finite point."""
    if len(points) > MOST_NODES:
        raise InputError(
            f"The mesh has {len(points):,} nodes, and the limit is {MOST_NODES:,}. Decimate it: "
            "the simulation has its own mesh, so edges of 1 mm lose nothing."
        )
    triangles = _numbers("triangles", triangles, columns=3)
    if not len(triangles):
        raise InputError(f"The mesh has no triangles. {ONE_LAYER}")
    wrong = ~((triangles >= 0) & (triangles < len(points)) & (triangles == np.floor(triangles)))
    if wrong.any():
        raise InputError(
            f"A triangle has the corner {triangles[wrong][0]:.10g}, but the nodes are numbered "
            f"from 0 to {len(points) - 1}."
        )
    lost = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(lost):
        raise InputError(f"Node {lost[0]} of the mesh has no position: {points[lost[0]]}.")
    return triangles.astype(np.int64)


def extent(points: np.ndarray, triangles: np.ndarray) -> float:
    """Return the longest side of the box round the triangles."""
    return float(np.ptp(points[np.unique(triangles)], axis=0).max())


def at_nodes(values: np.ndarray, triangles: np.ndarray, count: int) -> np.ndarray:
    """Give each node the mean of its triangles' values, or the largest if they are labels."""
    known = np.isfinite(values)
    nodes, values = triangles[known].ravel(), np.repeat(values[known], 3)
    if np.all(values == np.round(values)) and len(np.unique(values)) <= _MOST_LABELS:
        largest = np.full(count, np.nan)
        np.fmax.at(largest, nodes, values)  # so that a thin line of scar stays whole
        return largest
    with np.errstate(invalid="ignore"):
        return np.bincount(nodes, values, count) / np.bincount(nodes, minlength=count)


def missing_codes(values: np.ndarray) -> list[float]:
    """Find codes such as -10000 or 9999, which lie far from all the measured values."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = {*distinct[:3], *distinct[-3:]}
    codes = [
        value
        for value in sorted(ends)
        if abs(value) > 1e9 or re.fullmatch(r"(9{3,}|10{3,}|3276[78]|65535)\.0", str(abs(value)))
    ]
    rest = np.setdiff1d(distinct, codes)
    if len(rest) < 3:
        return []
    codes = [code for code in codes if abs(code - np.median(rest)) > 2 * np.ptp(rest)]
    if len(rest) > _MOST_LABELS and rest[0] == -1 and rest[1] >= 0 and np.any(rest % 1):
        codes.append(-1.0)  # simulators write it where no wave arrived
    return codes


def _numbers(what: str, values: Any, columns: int | None = None) -> np.ndarray:
    """Return a copy as floats: one column, or a table of `columns`."""
    try:
        array: np.ndarray = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The mesh's {what} must be an array of numbers: {error}.") from error
    array = np.asarray(array[:, 0] if array.shape[1:] == (1,) and not columns else array)
    if what == "triangles" and array.shape[1:] == (4,):
        raise InputError(f"Cells of four nodes are a volume mesh, or quadrilaterals. {ONE_LAYER}")
    if array.ndim == 0 or array.shape[1:] != ((columns,) if columns else ()):
        raise InputError(
            f"The mesh's {what} must have {columns or 'one'} in each row, not the shape "
            f"{array.shape}."
        )
    return array
