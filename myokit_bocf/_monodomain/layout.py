"""Where the kernel keeps each node, and how a block of nodes finds its neighbors."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .tissue import Indices, Tissue, edge_matrix

LANES, SHARE = 16, 256  # as in tissue.c
_CACHE_LINE = 64  # bytes
_GRID_NEIGHBORS = 8


class Layout(NamedTuple):
    order: Indices  # the node in each of the kernel's slots
    slots: Indices  # the slot of each node
    lag: int  # the most shares between two neighbors
    arrays: dict[str, NDArray]  # the links, as the kernel's task has them


_LAYOUTS: WeakKeyDictionary[Tissue, Layout] = WeakKeyDictionary()


def layout_of(tissue: Tissue, real: np.dtype, window: int) -> Layout:
    """Keep it for the tissue's next run, since it costs a quarter as much as a beat."""
    if tissue not in _LAYOUTS:
        _LAYOUTS[tissue] = _lay_out(tissue, real, window)
    return _LAYOUTS[tissue]


def _lay_out(tissue: Tissue, real: np.dtype, window: int) -> Layout:
    """Put the nodes in blocks, and link those.

    A link joins each node of a block to one neighbor. On a grid those neighbors lie in a run,
    which loads at once. Other nodes are put in an order that keeps neighbors close in memory,
    and a link's neighbors lie within `window` slots, unless that is 0.
    """
    count = len(tissue.areas)
    matrix = edge_matrix(tissue.edges, tissue.couplings, count)
    degrees, order = np.diff(matrix.indptr), np.arange(count)
    strides = (
        np.flatnonzero(np.bincount(matrix.indices - np.repeat(order, degrees) + count)) - count
    )
    if not (is_grid := len(strides) <= _GRID_NEIGHBORS):
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        if not window:  # a block has as many links as its busiest node, so like ones share a block
            order = order[np.lexsort((degrees[order], np.arange(count) // SHARE))]
        matrix = matrix[order][:, order].sorted_indices()
    slots, slot = np.argsort(order), np.repeat(np.arange(count), degrees[order])
    order = np.pad(order, (0, -count % max(window, LANES)), mode="edge")  # with idle copies
    block, lane = np.divmod(slot, LANES)

    widths = np.zeros(len(order) // LANES, int)
    if is_grid:
        ranks = np.searchsorted(strides, matrix.indices - slot)
    else:
        ranks = _ranks(matrix, len(order), window or count)
    np.maximum.at(widths, block, ranks + 1)
    links = np.r_[0, np.cumsum(widths)].astype(np.int32)
    link = links[block] + ranks
    weights = np.zeros((links[-1], LANES), real)
    weights[link, lane] = matrix.data / tissue.areas[order[slot]]

    # A lane without a neighbor has no weight. It completes the run, or else repeats the lowest.
    starts = np.repeat(np.arange(len(widths)) * LANES, widths)
    if is_grid:
        firsts = starts + strides[np.arange(len(starts)) - np.repeat(links[:-1], widths)]
        neighbors = np.clip(firsts[:, None] + np.arange(LANES), 0, len(order) - 1)
    else:
        firsts = np.full(len(starts), count)
        np.minimum.at(firsts, link, matrix.indices.astype(int))
        neighbors = np.repeat(firsts[:, None], LANES, axis=1)
        neighbors[link, lane] = matrix.indices
    lowest, highest = neighbors.min(axis=1), neighbors.max(axis=1)
    lag = np.abs(np.array([lowest, highest]) // SHARE - starts // SHARE).max(initial=0)
    firsts = np.minimum(lowest, len(order) - window)
    is_run = np.all(neighbors[:, 1:] == neighbors[:, :-1] + 1, axis=1)
    arrays = {
        "links": links,
        "firsts": np.where(is_run, ~lowest, firsts).astype(np.int32),
        "offsets": aligned((neighbors - firsts[:, None]).astype("u1" if window else "u4")),
        "weights": aligned(weights),
    }
    return Layout(order, slots, int(lag), arrays)


def _ranks(matrix: sparse.csr_array, slots: int, window: int) -> Indices:
    """Return which of its block's links each entry is in. Each takes the lowest ones left."""
    bounds = np.pad(matrix.indptr, (0, slots + 1 - len(matrix.indptr)), mode="edge")
    entries, ends = bounds[:-1].reshape(-1, LANES), bounds[1:].reshape(-1, LANES)
    ranks, rank = np.empty(matrix.nnz, np.intp), 0
    while (is_left := entries < ends).any():
        neighbors = np.where(is_left, matrix.indices.take(entries, mode="clip"), slots)
        taken = is_left & (neighbors < neighbors.min(axis=1, keepdims=True) + window)
        ranks[entries[taken]] = rank
        busy = is_left.any(axis=1)
        entries, ends, rank = (entries + taken)[busy], ends[busy], rank + 1
    return ranks


def aligned(array: NDArray) -> NDArray:
    """Return a copy that starts at a cache line, so that no block straddles two."""
    memory = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    copy = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
