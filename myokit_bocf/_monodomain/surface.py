"""A curved surface of triangles, and the tissue on it."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._errors import InputError
from .._experiments.cable.grid import Medium, two_digits
from .._features import Array
from .cells import Cells
from .tissue import Indices, Tissue, edge_matrix, node_sums
from .velocity import coupling_factors, longest_step, plane_velocity

_FLIP_ROUNDS = 12
_STIFFEST = 0.995  # the share of nodes that the time step suits as they are


class Surface:
    """Points in mm and their triangles, which should be about equal and equilateral.

    Parameters
    ----------
    fibers
        A direction for each triangle, or for each point.
    conducting
        A flag for each point. A triangle conducts if its three corners do.
    """

    def __init__(
        self,
        points: ArrayLike,
        triangles: ArrayLike,
        fibers: ArrayLike | None = None,
        conducting: ArrayLike | None = None,
    ) -> None:
        self.points: Array = np.asarray(points, dtype=float)
        self.triangles: Indices = np.asarray(triangles, dtype=np.intp)
        self._fibers = None if fibers is None else self._at_points(np.asarray(fibers, dtype=float))
        flags = np.ones(len(self.points), bool) if conducting is None else np.asarray(conducting)
        self._conducting = self.triangles[flags[self.triangles].all(axis=1)]
        if not len(self._conducting):
            raise InputError("No part of the surface conducts.")

    @property
    def spacing(self) -> float:
        """The median length of an edge."""
        return float(np.median(self._graph.data))

    def nearest(self, xyz: ArrayLike) -> Indices:
        """Return the node that is nearest to a point, or to each of several."""
        return self._tree.query(xyz)[1]

    def distances(self, nodes: ArrayLike) -> Array:
        """Return the mm along the edges to the nearest of `nodes`, through any tissue.

        On another piece of the surface, it is the distance through space.
        """
        nodes = np.atleast_1d(nodes)
        found = dijkstra(self._graph, indices=nodes, min_only=True)
        if (apart := np.isinf(found)).any():
            found[apart] = KDTree(self.points[nodes]).query(self.points[apart])[0]
        return found

    def tissue(
        self,
        cells: Cells,
        along: ArrayLike,
        across: ArrayLike | None = None,
        scale: Mapping[str, float] | None = None,
    ) -> Tissue:
        """Return the tissue whose first wave has these velocities in m/s, by node or for all.

        `scale` has factors on the cells' constants. They leave the diffusion as it is, so they
        change the velocities as they would in a converged cable.
        """
        count = len(self.points)
        along = np.broadcast_to(np.asarray(along, dtype=float), count)
        across = along if across is None else np.broadcast_to(np.asarray(across, float), count)
        if self._fibers is None and not np.allclose(along, across, equal_nan=True):
            raise InputError("A velocity across the fibers needs a surface that has fibers.")
        if not np.all(np.minimum(along, across)[self._conducting] > 0):
            raise InputError("Tissue that conducts needs a velocity above zero.")
        edges, weights, delays, areas = self._elements(along, across)

        scaled = cells.scaled(scale)
        if scaled is not cells:
            pairs = zip(scaled.membranes, cells.membranes, strict=True)
            change = [plane_velocity(new, 1) / plane_velocity(old, 1) for new, old in pairs]
            if np.isfinite(change).all():  # or else the old couplings show where it blocks
                slowing = np.broadcast_to(cells.by_node(change), count)[edges].mean(axis=1)
                cells, weights, delays = scaled, weights * slowing**2, delays / slowing

        # A wave that crosses an edge at an angle meets a shorter delay. A mesh slows it by the sum
        # of weight x (delay cos(angle))^4, and cos^4 = cos^2 - 1/8 + cos(4 angle) / 8. Taking a
        # quarter of the typical square from each edge's own makes up for all but the last term.
        squares = weights * delays**2
        typical = node_sums(edges, squares * delays**2, count)[edges].sum(axis=1)
        typical /= node_sums(edges, squares, count)[edges].sum(axis=1)
        met = np.sqrt(np.maximum(delays**2 - typical / 4, delays**2 / 4))

        membranes = [*cells.membranes, *scaled.membranes]
        dt = min(map(longest_step, membranes))
        couplings = weights * coupling_factors(cells, dt, met, edges)
        rate = np.quantile(node_sums(edges, couplings, count)[edges] / areas[edges], _STIFFEST)
        reaction = 1 / Medium(0, min(m.rise_time for m in membranes)).longest_step(1)
        if (stable := two_digits(1 / (rate + reaction))) < dt:
            dt, couplings = stable, weights * coupling_factors(cells, stable, met, edges)

        # The few nodes that are stiffer than the step bears get weaker links, and then more area.
        limit = 1 / dt - reaction
        couplings = np.minimum(couplings, limit * areas[edges].max(axis=1) / 2)
        areas = np.maximum(areas, node_sums(edges, couplings, count) / limit)
        return Tissue(scaled, edges, couplings, areas, delays, dt)

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    @functools.cached_property
    def _graph(self) -> Array:
        edges, _ = _edges_of(self.triangles)
        lengths = np.linalg.norm(self.points[edges[:, 0]] - self.points[edges[:, 1]], axis=1)
        return edge_matrix(edges, lengths + 1e-12, len(self.points))

    def _at_points(self, fibers: Array) -> Array:
        """Return a direction for each point. A fiber has no sign, so its square is averaged."""
        if len(fibers) == len(self.points):
            return fibers
        squares = np.zeros((len(self.points), 3, 3))
        for corners in self.triangles.T:
            np.add.at(squares, corners, fibers[:, :, None] * fibers[:, None])
        return np.linalg.eigh(squares)[1][..., -1]

    def _elements(self, along: Array, across: Array) -> tuple[Indices, Array, Array, Array]:
        """Return the edges with their weights and delays, and the areas of the nodes.

        The weights are those of linear finite elements, for a diffusion of the velocity squared.
        One is negative if its edge is long, measured in travel time. Flipping such edges gives the
        Delaunay triangulation in that measure, whose weights never are.
        """
        triangles, count = self._conducting.copy(), len(self.points)
        weights, delays = self._sides(triangles, along, across)
        for remaining in reversed(range(_FLIP_ROUNDS)):
            edges, index = _edges_of(triangles)
            summed = np.bincount(index.ravel(), weights.ravel())
            changed = _flip(triangles, index, summed) if remaining else []
            if not len(changed):
                break
            weights[changed], delays[changed] = self._sides(triangles[changed], along, across)
        # An edge on the rim cannot flip. It is dropped, and its triangle keeps its area.
        rows = (summed[index] < 0).any(axis=1)
        positive, squares = np.maximum(weights[rows], 0), delays[rows] ** 2
        share = np.sum(weights[rows] * squares, axis=1) / np.sum(positive * squares, axis=1)
        weights[rows] = positive * share[:, None]
        summed = np.bincount(index.ravel(), weights.ravel())

        mean = np.bincount(index.ravel(), delays.ravel()) / np.bincount(index.ravel())
        kept = summed > 0
        edges, summed, mean = edges[kept], summed[kept], mean[kept]
        areas = node_sums(edges, summed * mean**2 / 4, count)  # of the Voronoi cells
        return edges, summed, mean, np.where(areas > 0, areas, 1)

    def _sides(self, triangles: Indices, along: Array, across: Array) -> tuple[Array, Array]:
        """Return the weight and the delay of the side opposite each corner."""
        corners = self.points[triangles]
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        squares = np.einsum("tsx,tsx->ts", sides, sides) + 1e-18
        normals = np.cross(sides[:, 0], sides[:, 1])
        areas = np.maximum(np.linalg.norm(normals, axis=1) / 2, 1e-6 * squares.max(axis=1))
        fast, slow = (np.exp(np.log(v[triangles]).mean(axis=1))[:, None] for v in (along, across))
        delays = squares / slow**2
        if self._fibers is not None:
            fibers = self._fibers[triangles]
            signs = np.where(np.einsum("tcx,tx->tc", fibers, fibers[:, 0]) < 0, -1.0, 1.0)
            fiber = np.einsum("tc,tcx->tx", signs, fibers)
            normals /= 2 * areas[:, None]
            fiber -= normals * np.einsum("tx,tx->t", fiber, normals)[:, None]
            fiber /= np.linalg.norm(fiber, axis=1, keepdims=True) + 1e-12
            delays += np.einsum("tsx,tx->ts", sides, fiber) ** 2 * (fast**-2 - slow**-2)
        cosines = delays.sum(axis=1, keepdims=True) - 2 * delays
        return cosines * (fast * slow) ** 2 / (8 * areas[:, None]), np.sqrt(delays)


def _edges_of(triangles: Indices) -> tuple[Indices, Indices]:
    """Return the edges, and the index of that opposite each corner."""
    first, second = np.roll(triangles, 1, axis=1), np.roll(triangles, -1, axis=1)
    base = triangles.max() + 1
    keys = np.minimum(first, second) * base + np.maximum(first, second)
    keys, index = np.unique(keys.ravel(), return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), index.reshape(-1, 3)


def _flip(triangles: Indices, index: Indices, weights: Array) -> Indices:
    """Flip inner edges of negative weight, at most one of each triangle. Return those triangles."""
    inner = np.bincount(index.ravel()) == 2
    negative = inner & (weights < -1e-3 * np.median(np.abs(weights)))
    rows = np.flatnonzero(negative[index].any(axis=1))
    corners = np.where(negative[index[rows]], weights[index[rows]], 0).argmin(axis=1)
    order = np.argsort(index[rows, corners])
    rows, corners = rows[order], corners[order]
    pairs = np.flatnonzero(np.diff(index[rows, corners]) == 0)  # both triangles chose that edge
    pairs = pairs[triangles[rows, corners][pairs] != triangles[rows, corners][pairs + 1]]
    one, other = rows[pairs], rows[pairs + 1]
    apex, left, right = (triangles[one, (corners[pairs] + k) % 3] for k in range(3))
    opposite = triangles[other, corners[pairs + 1]]
    triangles[one] = np.column_stack([apex, left, opposite])
    triangles[other] = np.column_stack([apex, opposite, right])
    return np.concatenate([one, other])
