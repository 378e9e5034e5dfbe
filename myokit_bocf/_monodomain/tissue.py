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

# The radius of an electrode, as the time that a wave needs for it: 1.5 mm at 0.5 m/s. Under a much
# smaller one, the cells fire but cannot charge their surroundings.
ELECTRODE = 3.0  # ms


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
        nodes = np.atleast_1d(nodes)
        nodes = nodes[self.conducting[nodes]]
        if not nodes.size:
            raise InputError("The stimulus lies in tissue that does not conduct.")
        own = self.delays[np.isin(self.edges, nodes).any(axis=1)]
        radius = ELECTRODE + 1.5 * float(np.median(own))  # a coarse mesh has a wider front
        graph = edge_matrix(self.edges, self.delays, len(self.areas))
        return np.flatnonzero(dijkstra(graph, indices=nodes, min_only=True, limit=radius) < np.inf)


def edge_matrix(edges: Indices, values: Array, nodes: int) -> sparse.csr_array:
    """Return the symmetric matrix that has a value for each edge."""
    one_way = sparse.csr_array((values, edges.T.astype(np.int32)), shape=(nodes, nodes))
    return one_way + one_way.T


def node_sums(edges: Indices, values: Array, nodes: int) -> Array:
    """Return the sum over each node's edges."""
    return np.bincount(edges.ravel(), np.repeat(values, 2), nodes)
