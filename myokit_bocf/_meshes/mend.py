"""Mend what is safe in a user's surface, and refuse what is not one wall."""

import numpy as np
from scipy.spatial import KDTree

from .._errors import InputError
from .surface import Sides, Surface, area_vectors, areas, centers, groups, part, pieces, unit

SAME_POINT = 1e-3  # mm; files round their coordinates to about this
_ISLAND = 0.05  # of the largest piece's area; a second chamber is far larger
_MAIN_PIECE = 0.1  # of the whole area; a chamber among its loose veins has far more
_FLAP = 0.002  # of the same; a bridge between chambers is larger
_PINHOLE = 10.0  # mm round; the narrowest vein has twice that
_THICKEST_WALL = 5.0  # mm
_THIN_SHELL = 0.04  # thickness / sqrt(area): 0.19 for a ball, and 0.02 for both faces of a wall
_SLIVER = 0.05  # height / longest side
_STEEP_FIBER = 0.5  # the sine of 30 degrees

ONE_LAYER = "Give one surface of triangles, such as the endocardium."


def mend(surface: Surface) -> tuple[Surface, list[str]]:
    """Return a sound surface on the same points, and a sentence for each thing that was found."""
    notes: list[str] = []
    for step in (_merge, _drop_islands, _orient, _fill_pinholes, _complete_fibers):
        surface = step(surface, notes)
    _refuse_two_layers(surface)
    sides = Sides(surface)
    if branching := len(np.unique(sides.edge[sides.sharing > 2])):
        notes.append(f"Edges where three or more triangles meet conduct to all ({branching}).")
    lengths = np.linalg.norm(np.subtract(*surface.points[sides.ends.T]), axis=1).reshape(-1, 3)
    if slivers := np.sum(2 * areas(surface) < _SLIVER * lengths.max(axis=1) ** 2):
        notes.append(f"Slivers do no harm, since the simulation has its own mesh ({slivers}).")
    return surface, notes


def _merge(surface: Surface, notes: list[str]) -> Surface:
    """Join points that coincide, and drop the triangles that then are empty or repeated."""
    used = np.unique(surface.triangles)
    close = KDTree(surface.points[used]).query_pairs(SAME_POINT, output_type="ndarray")
    labels = groups(len(surface.points), used[close])
    first = np.unique(labels, return_index=True)[1][labels]
    if merged := np.sum(first != np.arange(len(first))):
        notes.append(f"Joined duplicate points, so that the wave crosses seams ({merged}).")
    triangles = first[surface.triangles]
    corners = np.sort(triangles, axis=1)
    once = np.sort(np.unique(corners, axis=0, return_index=True)[1])
    keep = once[np.diff(corners[once], axis=1).all(axis=1)]
    if merged and len(once) <= len(triangles) / 2:
        raise InputError(f"The mesh is a bilayer: two layers lie in the same place. {ONE_LAYER}")
    if dropped := len(triangles) - len(keep):
        notes.append(f"Left out triangles that are repeated or have a corner twice ({dropped}).")
    surface = part(Surface(surface.points, triangles, surface.fibers), keep)
    if not areas(surface).any():
        raise InputError("The mesh's triangles have no area.")
    return surface


def _drop_islands(surface: Surface, notes: list[str]) -> Surface:
    """Drop small loose pieces, and then the flaps that hang from an edge of the wall."""
    for branching, least, what in ((True, _ISLAND, "loose islands"), (False, _FLAP, "flaps")):
        labels = pieces(surface, branching=branching)
        sizes = np.bincount(labels, areas(surface))
        if branching and sizes.max() < _MAIN_PIECE * sizes.sum():
            raise InputError(
                f"The mesh falls into {len(sizes):,} pieces, of which none is most of a wall. "
                f"Neighboring triangles must share their corners, to within {SAME_POINT} mm."
            )
        small = sizes < least * sizes.max()
        if small.any():
            notes.append(f"Left out {what} ({small.sum()}, of {sizes[small].sum():.3g} mm²).")
            surface = part(surface, ~small[labels])
        if branching and np.sum(~small) > 1:
            notes.append(f"The mesh has {np.sum(~small)} large pieces, and no wave crosses over.")
    return surface


def _orient(surface: Surface, notes: list[str]) -> Surface:
    """Turn triangles to face the same way as most in their piece."""
    sides, count = Sides(surface), len(surface.triangles)
    pairs = sides.pairs(branching=False)
    # Each triangle has a front (t) and a back (t + count). Link the faces that adjoin.
    fronts = pairs // 3 + np.outer(~sides.opposed(pairs), [0, count])
    labels = groups(2 * count, np.vstack([fronts, (fronts + count) % (2 * count)]))
    front, back = labels[:count], labels[count:]
    votes = np.bincount(front, minlength=labels.max() + 1)
    turn = (votes[back] > votes[front]) | ((votes[back] == votes[front]) & (back < front))
    if turn.any():
        notes.append(f"Turned triangles that faced the other way ({turn.sum()}).")
    triangles = np.where(turn[:, None], surface.triangles[:, ::-1], surface.triangles)
    return Surface(surface.points, triangles, surface.fibers)


def _fill_pinholes(surface: Surface, notes: list[str]) -> Surface:
    """Close holes too small to be a vein. The others stay open."""
    points, sides = surface.points, Sides(surface)
    rim = sides.ends[sides.sharing == 1]
    holes = groups(len(points), rim)[rim[:, 0]]
    lengths = np.bincount(holes, np.linalg.norm(np.subtract(*points[rim.T]), axis=1))
    longest = min(_PINHOLE, 0.1 * np.sqrt(areas(surface).sum()))
    patches, filled = [], 0
    for hole in np.flatnonzero((lengths > 0) & (lengths < longest)):
        ends = rim[holes == hole]
        before = dict(ends[:, ::-1].tolist())
        if len(before) < len(ends) or set(before) != set(before.values()):
            continue  # the rim touches itself, or ends at a branch
        loop = [ends[0, 0]]
        while len(loop) < len(ends):
            loop.append(before[loop[-1]])
        while len(loop) > 2:  # cut off the corner with the shortest diagonal
            diagonals = points[np.roll(loop, 1)] - points[np.roll(loop, -1)]
            k = int(np.linalg.norm(diagonals, axis=1).argmin())
            patches.append([loop[k - 1], loop[k], loop[(k + 1) % len(loop)]])
            del loop[k]
        filled += 1
    if not filled:
        return surface
    notes.append(f"Closed holes under {longest:.2g} mm round ({filled}). Larger ones stay open.")
    fibers = surface.fibers
    if fibers is not None:
        fibers = np.vstack([fibers, np.zeros((len(patches), 3))])
    return Surface(points, np.vstack([surface.triangles, patches]), fibers)


def _complete_fibers(surface: Surface, notes: list[str]) -> Surface:
    """Lay the fibers in their triangles, and give a triangle without one its neighbor's."""
    if surface.fibers is None:
        return surface
    fibers, normals = surface.fibers.copy(), unit(area_vectors(surface))
    rise = np.abs(np.sum(fibers * normals, axis=1))
    known = fibers.any(axis=1) & (rise < 0.99)
    steep = np.mean(rise > _STEEP_FIBER)
    if known.mean() < 0.5 or (steep > 0.25 and len(np.unique(fibers[known], axis=0)) == 1):
        notes.append("Left out the fibers, which are placeholders: empty, or one for all the wall.")
        return Surface(surface.points, surface.triangles)
    if steep > 0.25:
        notes.append(f"{steep:.0%} of the fibers point out of the wall. Are they this mesh's?")
    if not known.all():
        notes.append(f"Triangles without a fiber took their neighbor's ({np.sum(~known)}).")
        middles = centers(surface)
        fibers[~known] = fibers[known][KDTree(middles[known]).query(middles[~known])[1]]
    return with_fibers(surface, fibers)


def with_fibers(surface: Surface, fibers: np.ndarray) -> Surface:
    """Return the surface with these fibers, each laid in its triangle's plane."""
    normals = unit(area_vectors(surface))
    flat = fibers - normals * np.sum(fibers * normals, axis=1, keepdims=True)
    flat = np.where(np.linalg.norm(flat, axis=1, keepdims=True) > 1e-6, flat, fibers)
    return Surface(surface.points, surface.triangles, unit(flat))


def _refuse_two_layers(surface: Surface) -> None:
    """A wall that merely folds back on itself is one open piece, and passes."""
    labels, middles, sizes = pieces(surface), centers(surface), areas(surface)
    largest = labels == np.bincount(labels, sizes).argmax()
    if not largest.all():
        others = middles[~largest][:: 1 + np.sum(~largest) // 1000]
        gap = np.median(KDTree(middles[largest]).query(others)[0])
        if gap < min(_THICKEST_WALL, 0.1 * np.sqrt(sizes[largest].sum())):
            raise InputError(f"The mesh is a bilayer, with a gap of {gap:.2g} mm. {ONE_LAYER}")
    if Sides(surface).sharing.min() > 1:
        volume = abs(np.sum((middles * area_vectors(surface))[largest])) / 3
        area = sizes[largest].sum()
        if 2 * volume / area < _THIN_SHELL * np.sqrt(area):
            raise InputError(
                f"The mesh is a bilayer: both faces of a wall {2 * volume / area:.2g} mm thick. "
                + ONE_LAYER
            )
