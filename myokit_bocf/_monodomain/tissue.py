"""The one description of tissue that is simulated: nodes with areas, joined by couplings."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._errors import InputError
from .._features import Array
from .cells import Cells

Indices = NDArray[np.intp]

# Under a small electrode the cells fire, but cannot charge their surroundings. The least radius
# that launches a wave is up to five times D / v, which is large for cells that barely conduct.
_LEAST_RADIUS = 3.0  # ms of the wave's travel: 1.5 mm at 0.5 m/s
_CRITICAL_RADII = 5

# The weight of a grid's diagonals. With 1/6 a smooth wave spreads in circles, but an upstroke that
# the grid barely resolves then runs up to 7 % too fast along them.
_DIAGONAL = 1 / 4


@dataclass(frozen=True, eq=False, repr=False)
class Tissue:
    """Node i gains couplings[k] (V[j] - V[i]) / areas[i] in mV/ms from each edge k = (i, j).

    Attributes
    ----------
    edges
        Pairs of nodes, each once. A node that is in none does not conduct.
    couplings, areas
        In mm2/ms, and never negative; in mm2.
    delays
        The ms that a wave needs along each edge.
    dt
        The time step that the couplings were chosen for.
    """

    cells: Cells
    edges: Indices
    couplings: Array
    areas: Array
    delays: Array
    dt: float

    @property
    def conducting(self) -> NDArray[np.bool_]:
        return np.bincount(self.edges.ravel(), minlength=len(self.areas)) > 0

    def electrode(self, nodes: ArrayLike) -> Indices:
        """Return `nodes` with enough of their surroundings to launch a wave."""
        nodes = np.unique(nodes)
        nodes = nodes[self.conducting[nodes]]
        if not nodes.size:
            raise InputError("The stimulus lies in tissue that does not conduct.")
        spread = node_sums(self.edges, self.couplings * self.delays**2, len(self.areas))
        radius = electrode_radius(spread[nodes].sum() / (4 * self.areas[nodes].sum()))
        graph = edge_matrix(self.edges, self.delays, len(self.areas))
        return np.flatnonzero(dijkstra(graph, indices=nodes, min_only=True, limit=radius) < np.inf)


def electrode_radius(factor: float) -> float:
    """Return a radius in ms of the wave's travel, where D / v^2 is `factor` ms."""
    return max(_LEAST_RADIUS, _CRITICAL_RADII * factor)


def grid_tissue(cells: Cells, diffusion: Array, velocity: Array, dx: float, dt: float) -> Tissue:
    """Return a flat sheet with sealed edges, from maps of its square cells.

    Each cell has eight neighbors, in the proportions that make waves spread in circles. Along an
    axis, a plane wave is exactly that of a cable.
    """
    nodes = np.arange(diffusion.size, dtype=np.int32).reshape(diffusion.shape)
    # A diagonal that would cross the rim is mirrored, and adds its weight to an edge along it.
    rims = [np.bincount([0, size - 1]) * _DIAGONAL for size in diffusion.shape]
    kinds: list[tuple[NDArray, NDArray, Array | float, float]] = [
        (nodes[:, :-1], nodes[:, 1:], 1 - 2 * _DIAGONAL + rims[0][:, None], dx),
        (nodes[:-1], nodes[1:], 1 - 2 * _DIAGONAL + rims[1], dx),
        (nodes[:-1, :-1], nodes[1:, 1:], _DIAGONAL, dx * np.sqrt(2)),
        (nodes[:-1, 1:], nodes[1:, :-1], _DIAGONAL, dx * np.sqrt(2)),
    ]
    first, second, weights, lengths = (
        np.concatenate([array.ravel() for array in column])
        for column in zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)
    )
    diffusion, velocity = (np.sqrt(x.flat[first] * x.flat[second]) for x in (diffusion, velocity))
    edges, areas = np.column_stack([first, second]), np.full(nodes.size, dx**2)
    return Tissue(cells, edges, weights * diffusion, areas, lengths / velocity, dt)


def edge_matrix(edges: Indices, values: Array, nodes: int) -> sparse.csr_array:
    """Return the symmetric matrix that has a value for each edge."""
    one_way = sparse.csr_array((values, edges.T.astype(np.int32)), shape=(nodes, nodes))
    return one_way + one_way.T


def node_sums(edges: Indices, values: Array, nodes: int) -> Array:
    """Return the sum over each node's edges."""
    return np.bincount(edges.ravel(), np.repeat(values, 2), nodes).astype(float, copy=False)
