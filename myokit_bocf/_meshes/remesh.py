"""Even triangles of a given size, by MMG (Dapogny, Dobrzynski and Frey 2014)."""

import numpy as np
from scipy.spatial import KDTree

from .._errors import InputError
from .libraries import library
from .mend import with_fibers
from .mesh import MOST_NODES
from .nearest import nearest
from .surface import Sides, Surface, areas, centers, groups, unit


def remesh(surface: Surface, edge: float) -> Surface:
    """Return the surface in nearly equilateral triangles, with sides of about `edge` mm.

    MMG splits, collapses and flips edges. So pieces, openings and slits stay, and walls that lie
    close are never joined.
    """
    nodes = areas(surface).sum() / (np.sqrt(3) / 2 * edge**2)
    if nodes > MOST_NODES:
        raise InputError(
            f"Edges of {edge:g} mm would take {nodes:,.0f} nodes, and the limit is "
            f"{MOST_NODES:,}. Choose a wider spacing."
        )
    parted = _part_at_pinches(surface)
    mmg = library("mmgpy").MmgMeshS(parted.points, parted.triangles.astype(np.int32))
    sides = Sides(parted)
    mmg.set_corners(_corners(parted.points, sides.ends[sides.sharing == 1], edge).astype(np.int32))
    # MMG would refine without end where walls branch, so those edges stay as they are.
    mmg.set_required_triangles(np.unique(np.flatnonzero(sides.sharing > 2) // 3).astype(np.int32))
    try:
        # MMG would keep every crease of a clinical mesh as a ridge, with slivers along it.
        mmg.remesh(hsiz=edge, hausd=edge / 2, angle=0, verbose=-1)
    except RuntimeError as error:
        raise InputError(f"MMG cannot remesh the surface: {error}") from error
    even = Surface(np.array(mmg.get_vertices()), np.array(mmg.get_triangles(), np.int64))
    if surface.fibers is None:
        return even
    return with_fibers(even, surface.fibers[nearest(surface, centers(even)).triangles])


def _part_at_pinches(surface: Surface) -> Surface:
    """Drop unused points, and double those where triangles touch without sharing an edge.

    Such a point has no width, but would carry a wave across a lesion.
    """
    sides = Sides(surface)
    pairs = sides.pairs(branching=True)
    corners = np.stack([pairs, pairs - pairs % 3 + (pairs + 1) % 3], axis=1)  # start, then end
    opposed = sides.opposed(pairs)
    corners[opposed, :, 1] = corners[opposed, ::-1, 1]
    labels = groups(surface.triangles.size, corners.reshape(-1, 2))
    first = np.unique(labels, return_index=True)[1]
    return Surface(surface.points[surface.triangles.ravel()[first]], labels.reshape(-1, 3))


def _corners(points: np.ndarray, rim: np.ndarray, edge: float) -> np.ndarray:
    """Return the points where a rim turns by over 60 degrees, but not those of a fine zigzag."""
    starts, ends = rim.T
    along = unit(points[ends] - points[starts])
    turn = np.zeros_like(points)
    np.add.at(turn, starts, along)
    np.subtract.at(turn, ends, along)
    sharp = np.flatnonzero(np.linalg.norm(turn, axis=1) > 1)
    positions = points[sharp]
    return sharp[KDTree(positions).query(positions, k=2)[0][:, 1] > edge]
