"""A surface of triangles, and how its triangles meet."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True, eq=False)
class Surface:
    """Points in mm, the three points of each triangle, and perhaps a fiber for each triangle."""

    points: np.ndarray
    triangles: np.ndarray
    fibers: np.ndarray | None = None


def part(surface: Surface, keep: np.ndarray) -> Surface:
    """Return some of the triangles. The points keep their numbers."""
    fibers = None if surface.fibers is None else surface.fibers[keep]
    return Surface(surface.points, surface.triangles[keep], fibers)


def centers(surface: Surface) -> np.ndarray:
    """Return the center of each triangle."""
    return surface.points[surface.triangles].mean(axis=1)


def area_vectors(surface: Surface) -> np.ndarray:
    """Return each triangle's normal, with its area as length."""
    a, b, c = surface.points[surface.triangles.T]
    return np.cross(b - a, c - a) / 2


def areas(surface: Surface) -> np.ndarray:
    """Return each triangle's area, in mm²."""
    return np.linalg.norm(area_vectors(surface), axis=1)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to length 1. A row of zeros stays."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def edges(surface: Surface) -> np.ndarray:
    """Return the two points of each edge, once."""
    sides = Sides(surface)
    return np.sort(sides.ends[np.unique(sides.edge, return_index=True)[1]], axis=1)


class Sides:
    """The sides of all triangles. Side 3 t + k leads from corner k of triangle t to the next."""

    def __init__(self, surface: Surface) -> None:
        triangles = surface.triangles.astype(np.int64)
        self.ends = np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])
        keys = self.ends.min(axis=1) * len(surface.points) + self.ends.max(axis=1)
        _, self.edge, counts = np.unique(keys, return_inverse=True, return_counts=True)
        self.sharing = counts[self.edge]  # 1 on a rim, 2 within the wall, more where walls branch

    def pairs(self, *, branching: bool) -> np.ndarray:
        """Return pairs of sides on one edge, with or without the edges where walls branch."""
        order = np.argsort(self.edge, kind="stable")
        pairs = np.column_stack([order[:-1], order[1:]])
        pairs = pairs[self.edge[pairs[:, 0]] == self.edge[pairs[:, 1]]]
        return pairs if branching else pairs[self.sharing[pairs[:, 0]] == 2]

    def opposed(self, pairs: np.ndarray) -> np.ndarray:
        """Tell which pairs run opposite ways, as they do if both triangles face the same way."""
        return self.ends[pairs[:, 0], 0] != self.ends[pairs[:, 1], 0]


def groups(count: int, links: np.ndarray) -> np.ndarray:
    """Label `count` things so that each linked pair shares a label."""
    graph = coo_array((np.ones(len(links), bool), tuple(links.T.astype(np.int32))), (count, count))
    return connected_components(graph, directed=False)[1]


def pieces(surface: Surface, *, branching: bool = True) -> np.ndarray:
    """Label each triangle with its piece, in which triangles are joined by whole edges."""
    return groups(len(surface.triangles), Sides(surface).pairs(branching=branching) // 3)


def per_triangle(fibers: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Average the fibers at each triangle's corners. A fiber and its opposite are the same."""
    corners = unit(np.nan_to_num(fibers))[triangles]
    strengths, directions = np.linalg.eigh(corners.transpose(0, 2, 1) @ corners)
    return directions[:, :, -1] * (strengths[:, -1:] > 0)
