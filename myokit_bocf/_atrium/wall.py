"""The wall that is simulated: the user's mesh with even triangles, less what does not conduct."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._errors import InputError
from .._features import Array
from .._meshes.mesh import Mesh, mended
from .._meshes.nearest import Nearest, interpolate, nearest, transfer
from .._meshes.surface import Surface, areas, edges

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

NO_TISSUE = "The mask leaves no tissue. It is true where nothing conducts."

_TIP = 1.25  # mm: the radius of a 7.5 French catheter
_APART = 1000.0  # mm, added to the straight distance between pieces that are not joined


class Wall:
    """The conducting nodes and triangles of `even`, which is the user's `mesh` remeshed.

    `mask` is true at the user's nodes that do not conduct. It may cut the surface into pieces.
    `conducts` says the same of each triangle of `even`, and follows from the mask unless given.
    `kept` has the number in `even` of each of the wall's nodes.
    """

    def __init__(
        self, mesh: Mesh, even: Surface, mask: Flags, conducts: Flags | None = None
    ) -> None:
        self.mesh, self.even, self.mask = mesh, even, mask
        sides = np.diff(even.points[edges(even)], axis=1)
        self.spacing = float(np.linalg.norm(sides, axis=2).mean())
        if conducts is None:
            conducts = ~self._masked_nodes()[even.triangles].any(axis=1)
        self.conducts = conducts
        if not self.conducts.any():
            raise InputError(NO_TISSUE)
        self.kept, corners = np.unique(even.triangles[self.conducts], return_inverse=True)
        self.points, self.triangles = even.points[self.kept], corners.reshape(-1, 3)
        self.fibers = None if even.fibers is None else even.fibers[self.conducts]
        self.area = float(areas(even)[self.conducts].sum())
        self.tree = KDTree(self.points)
        _, self.piece = connected_components(self.neighbors)

    def _masked_nodes(self) -> Flags:
        """Carry the mask over, such that a line of masked nodes stays closed however thin it is."""
        mesh, even = mended(self.mesh), self.even
        if not self.mask.any():
            return np.zeros(len(even.points), bool)
        masked = transfer(mesh, even).interpolate(self.mask.astype(float)) > 0.5
        pairs = edges(mesh)
        start, end = mesh.points[pairs[self.mask[pairs].all(axis=1)].T]
        steps = math.ceil(3 * np.linalg.norm(end - start, axis=1).max(initial=0) / self.spacing)
        tree = KDTree(even.points)
        for share in np.linspace(0, 1, steps + 1):
            masked[tree.query(start + share * (end - start))[1]] = True
        return masked

    @functools.cached_property
    def neighbors(self) -> sparse.csr_array:
        """The length of the edge between each two nodes that share one."""
        i, j = edges(Surface(self.points, self.triangles)).T
        lengths = np.linalg.norm(self.points[i] - self.points[j], axis=1)
        half = sparse.csr_array((lengths, (i, j)), shape=(len(self.points),) * 2)
        return half + half.T

    def distances(self, nodes: Indices) -> Array:
        """Return a row for each of `nodes`, with the distance along the edges to every node."""
        along = dijkstra(self.neighbors, indices=nodes)
        return np.where(np.isinf(along), _APART + cdist(self.points[nodes], self.points), along)

    def under_tip(self, node: int) -> Indices:
        """Return the nodes that a catheter at `node` touches."""
        return np.flatnonzero(dijkstra(self.neighbors, indices=node, limit=_TIP) < np.inf)

    def far_end(self, piece: int | None = None) -> int:
        """Return the node of a piece, by default the largest, that is furthest from its center."""
        chosen = np.bincount(self.piece).argmax() if piece is None else piece
        nodes = np.flatnonzero(self.piece == chosen)
        points = self.points[nodes]
        return int(nodes[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()])

    def nodes_at(self, places: Array) -> Indices:
        """Return the conducting node that is nearest to each place."""
        return self.tree.query(places.reshape(-1, 3))[1]

    def weights(self, places: Array) -> sparse.csr_array:
        """Return the matrix that interpolates at `places`."""
        return self._conducting_weights(nearest(self.even, places))

    @functools.cached_property
    def _mesh_weights(self) -> sparse.csr_array:
        weights = self._conducting_weights(transfer(self.even, mended(self.mesh)))
        return sparse.csr_array(weights.multiply(~self.mask[:, None]))

    def _conducting_weights(self, found: Nearest) -> sparse.csr_array:
        """The mask grows a little on the even mesh, and that margin takes its nearest node."""
        weights = found.matrix[:, self.kept]
        lost = np.flatnonzero((weights.sum(axis=1) == 0) & (found.matrix.sum(axis=1) > 0))
        distances, nodes = self.tree.query(found.points[lost])
        is_near = (distances < 2 * self.spacing).astype(float)
        return weights + sparse.csr_array((is_near, (lost, nodes)), shape=weights.shape)

    def on_mesh(self, values: Array) -> Array:
        """Carry values to the user's nodes. Those that do not conduct get NaN."""
        return interpolate(self._mesh_weights, values)
