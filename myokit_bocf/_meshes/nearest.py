"""The nearest point of a surface, and values carried from one surface to another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .libraries import library
from .mend import SAME_POINT
from .surface import Surface, areas


@dataclass(frozen=True, eq=False)
class Nearest:
    """For each of some positions, the nearest point of a surface."""

    points: np.ndarray
    distances: np.ndarray
    triangles: np.ndarray  # in which each lies
    nodes: np.ndarray  # the corner of that triangle with the most weight
    matrix: csr_array  # the weights of the surface's nodes, a row for each position

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Return the nodes' values, a row for each, at the positions."""
        return interpolate(self.matrix, values)


def interpolate(weights: csr_array, values: np.ndarray) -> np.ndarray:
    """Return weighted means of the known values, and NaN where most of the weight is on NaN."""
    known = np.isfinite(values)
    weight = weights @ known.astype(float)
    enough = np.greater(weight.T, weights.sum(axis=1) / 2).T
    return weights @ np.where(known, values, 0) / np.where(enough, weight, np.nan)


def nearest(surface: Surface, positions: np.ndarray) -> Nearest:
    """Find the point of the surface that is nearest to each row of x, y and z."""
    positions = np.asarray(positions, float).reshape(-1, 3)
    triangles, points = _locate(surface, positions)
    corners = surface.triangles[triangles]
    # A corner's weight is the area of the triangle that the point makes with the other two.
    spokes = surface.points[corners] - points[:, None]
    weights = np.linalg.norm(np.cross(np.roll(spokes, 1, 1), np.roll(spokes, 2, 1)), axis=2)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.arange(len(positions))
    matrix = csr_array(
        (weights.ravel(), (np.repeat(rows, 3), corners.ravel())), (len(rows), len(surface.points))
    )
    distances = np.linalg.norm(points - positions, axis=1)
    return Nearest(points, distances, triangles, corners[rows, weights.argmax(axis=1)], matrix)


def transfer(source: Surface, target: Surface) -> Nearest:
    """Find the target's points on the source. Those in no triangle get NaN, unless duplicates."""
    found = nearest(source, target.points)
    return replace(found, matrix=csr_array(found.matrix.multiply(is_on(target)[:, None])))


def is_on(surface: Surface) -> np.ndarray:
    """Tell which of a surface's points are corners of its triangles, or duplicates of those."""
    used = KDTree(surface.points[np.unique(surface.triangles)])
    return np.isfinite(used.query(surface.points, distance_upper_bound=2 * SAME_POINT)[0])


def _locate(surface: Surface, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest triangle to each position, and the nearest point in it."""
    if not len(positions):
        return np.zeros(0, int), positions
    proper = np.flatnonzero(areas(surface) > SAME_POINT**3)
    data = library("pyvista").PolyData.from_regular_faces(
        np.array(surface.points, float), surface.triangles[proper]
    )
    cells, points = data.find_closest_cell(positions, return_closest_point=True)
    return proper[np.atleast_1d(cells)], np.reshape(points, (-1, 3))
