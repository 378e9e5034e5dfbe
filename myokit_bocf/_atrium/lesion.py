"""An ablation, given as lines of points or as a mask, and the tissue that it leaves."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from .._errors import InputError
from .._features import Array
from .maps import check_places, read_mask
from .substrate import Substrate
from .wall import Flags, Wall

_WIDTH = 2.0  # mm, of a line
# Paths along edges that are about equally short can lie far apart. So an edge counts double if it
# is off the straight line between two points by their distance over this.
_STRAIGHTNESS = 5


def spared(wall: Wall, lesion: Any) -> Flags:
    """Return whether each triangle of ``wall.even`` still conducts."""
    if (lines := _lines(lesion)) is None:
        left = Wall(wall.mesh, wall.even, read_mask(wall.mesh, lesion)).conducts
    else:
        # A line runs through scar as through any other tissue.
        whole = Wall(wall.mesh, wall.even, np.zeros_like(wall.mask))
        path = [node for line in lines for node in _path(whole, line)]
        away = dijkstra(whole.neighbors, indices=path, min_only=True)[whole.triangles]
        left = (away.min(axis=1) > 0) & (away.mean(axis=1) > _WIDTH / 2)
    if left[wall.conducts].all():
        raise InputError("The lesion covers no tissue that conducts.")
    if not left[wall.conducts].any():
        raise InputError("The lesion leaves no tissue. A mask is true where it ablates.")
    return left & wall.conducts


def ablated(substrate: Substrate, conducts: Flags) -> Substrate:
    old = substrate.wall
    wall = Wall(old.mesh, old.even, old.mask, conducts)
    kept = np.searchsorted(old.kept, wall.kept)
    return replace(
        substrate, wall=wall, cells=substrate.cells.at(kept), velocity=substrate.velocity[kept]
    )


def _lines(lesion: Any) -> list[Array] | None:
    """Return the lines, or None for what can only be a mask."""
    try:
        if isinstance(lesion, str) or (depth := np.ndim(next(iter(lesion)))) == 0:
            if isinstance(lesion, str) or len(lesion) != 3:
                return None
            depth = 1  # a lone point
        lines = [np.array(line, float) for line in ([lesion] if depth == 1 else lesion)]
    except (TypeError, ValueError, StopIteration):
        lines = []
    if not lines or not all(
        x.shape[1:] == (3,) and x[1:].size and np.isfinite(x).all() for x in lines
    ):
        raise InputError(
            "A lesion is a line of two or more points, each x, y and z in mm; a list of such "
            "lines; or a mask, which is a field's name or True for each node that is ablated."
        )
    return lines


def _path(wall: Wall, line: Array) -> Iterator[int]:
    """Yield the nodes that join a line's points along the wall."""
    labels = [f"Point {number} of the lesion" for number in range(1, len(line) + 1)]
    check_places(wall.mesh, line, labels, wall.mask)
    for start, end in itertools.pairwise(wall.nodes_at(line)):
        if wall.piece[start] != wall.piece[end]:
            raise InputError("The lesion's points lie on pieces of the mesh that are not joined.")
        chord, offsets = wall.points[end] - wall.points[start], wall.points - wall.points[start]
        off = np.linalg.norm(np.cross(offsets, chord), axis=1) / max(chord @ chord, 1e-9)
        costs = wall.neighbors.multiply(1 + _STRAIGHTNESS * off).tocsr()
        previous, node = dijkstra(costs, indices=start, return_predecessors=True)[1], end
        while node >= 0:
            yield node
            node = previous[node]
