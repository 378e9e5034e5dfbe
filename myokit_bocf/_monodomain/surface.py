"""The tissue on a curved surface of triangles."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import eigsh

from .._errors import InputError
from .._experiments.cable.grid import Medium, two_digits
from .._features import Array
from .._meshes.surface import Surface
from .cells import Cells
from .tissue import Indices, Tissue, edge_matrix, node_sums
from .velocity import coupling_factors, longest_step, plane_velocity

_FLIP_ROUNDS = 12
_STIFFEST = 0.995  # the share of nodes that the time step suits as they are
_STABLE_SHARE = 0.9  # of the longest stable step, so that a sawtooth soon dies away

# These gave the least error in plane waves on coarse meshes. A wave meets most edges at an angle,
# so to leading order a mesh slows it as a chain would whose squared delay is 3/4 of the edges'.
_DELAY_MET = 0.712**0.5
# Where a chain needs far more coupling than a cable, a mesh needs less: it offers several paths.
_RELIEF = 0.016
# The weight of a square's diagonals, if its sides have 1. Under half of it is not worth a link.
_DIAGONAL = 0.23


def surface_tissue(
    surface: Surface,
    cells: Cells,
    along: ArrayLike,
    across: ArrayLike | None = None,
    scale: Mapping[str, float] | None = None,
) -> Tissue:
    """Return the tissue whose first wave has these velocities in m/s, by node or for all.

    The triangles should be about equal and equilateral. A point in none does not conduct.
    `scale` has factors on the cells' constants. They leave the diffusion as it is, so they change
    the velocities as they would in a converged cable.
    """
    count = len(surface.points)
    along = np.broadcast_to(np.asarray(along, dtype=float), count)
    across = along if across is None else np.broadcast_to(np.asarray(across, float), count)
    if surface.fibers is None and not np.allclose(along, across, equal_nan=True):
        raise InputError("A velocity across the fibers needs a surface that has fibers.")
    if not np.all(np.minimum(along, across)[surface.triangles] > 0):
        raise InputError("Tissue that conducts needs a velocity above zero.")
    edges, weights, delays, areas = _elements(surface, along, across)

    scaled = cells.scaled(scale)
    slowing = _unit_velocities(scaled, edges) / _unit_velocities(cells, edges)
    if np.isfinite(slowing).all():  # or else the old couplings show where it blocks
        cells, weights, delays = scaled, weights * slowing**2, delays / slowing

    membranes = [*cells.membranes, *scaled.membranes]
    factors = functools.partial(_factors, cells, edges, _DELAY_MET * delays)
    dt = min(map(longest_step, membranes))
    couplings = weights * factors(dt)
    reaction = 1 / Medium(0, min(m.rise_time for m in membranes)).longest_step(1)
    limit = 1 / dt - reaction
    usual = np.quantile(node_sums(edges, couplings, count)[edges] / areas[edges], _STIFFEST)
    if usual > limit:
        limit = float(usual)
        decay = _fastest_decay(edges, *_limited(edges, couplings, areas, limit))
        dt = min(dt, two_digits(1 / (min(limit, decay / 2 / _STABLE_SHARE) + reaction)))
        couplings = weights * factors(dt)
    return Tissue(scaled, edges, *_limited(edges, couplings, areas, limit), delays, dt)


def _limited(edges: Indices, couplings: Array, areas: Array, limit: float) -> tuple[Array, Array]:
    """Give the few nodes that drain faster than `limit` a ms weaker links, and then more area."""
    couplings = np.minimum(couplings, limit * areas[edges].max(axis=1) / 2)
    return couplings, np.maximum(areas, node_sums(edges, couplings, len(areas)) / limit)


def _fastest_decay(edges: Indices, couplings: Array, areas: Array) -> float:
    """Return the diffusion's largest eigenvalue. Euler's steps must be under 2 over it."""
    count = len(areas)
    links = edge_matrix(edges, couplings / np.sqrt(areas[edges].prod(axis=1)), count)
    drains = sparse.diags(node_sums(edges, couplings, count) / areas)
    start = np.random.default_rng(0).normal(size=count)
    return float(eigsh(drains - links, 1, v0=start, tol=0.01, return_eigenvectors=False)[0])


def _unit_velocities(cells: Cells, edges: Indices) -> Array:
    """Return each edge's velocity in a converged cable whose diffusion coefficient is 1."""
    logs = cells.by_node(np.log([plane_velocity(membrane, 1) for membrane in cells.membranes]))
    return np.exp(logs[edges].mean(axis=1) if cells.blend else logs)


def _factors(cells: Cells, edges: Indices, delays: Array, dt: float) -> Array:
    """Return each edge's diffusion coefficient over its velocity squared."""
    in_chains = coupling_factors(cells, dt, delays, edges)
    raised = np.nan_to_num(np.log(in_chains * _unit_velocities(cells, edges) ** 2))
    return in_chains * np.exp(-_RELIEF * raised**2)


def _fibers_at_nodes(surface: Surface) -> Array | None:
    """Nodes keep theirs when an edge flips. A fiber has no sign, so its square is averaged."""
    if surface.fibers is None:
        return None
    squares = np.zeros((len(surface.points), 3, 3))
    for corners in surface.triangles.T:
        np.add.at(squares, corners, surface.fibers[:, :, None] * surface.fibers[:, None])
    return np.linalg.eigh(squares)[1][..., -1]


def _elements(surface: Surface, along: Array, across: Array) -> tuple[Indices, Array, Array, Array]:
    """Return the edges with their weights and delays, and the areas of the nodes.

    The weights are those of linear finite elements, for a diffusion of the velocity squared.
    One is negative if its edge is long, measured in travel time. Flipping such edges gives the
    Delaunay triangulation in that measure, whose weights never are.
    """
    triangles, count = surface.triangles.astype(np.intp), len(surface.points)
    sides = functools.partial(_sides, surface.points, _fibers_at_nodes(surface), along, across)
    weights, delays = sides(triangles)
    for remaining in reversed(range(_FLIP_ROUNDS)):
        # The edge opposite each corner
        edges, index = _distinct(np.roll(triangles, 1, axis=1), np.roll(triangles, -1, axis=1))
        summed = _edge_sums(index, weights)
        is_negative = summed < -1e-3 * np.median(np.abs(summed))  # by more than a trace
        if not remaining or not len(changed := _flip(triangles, index, summed, is_negative)):
            break
        weights[changed], delays[changed] = sides(triangles[changed])
    # An edge on the rim cannot flip. It is dropped, and its triangle keeps its area.
    rows = is_negative[index].any(axis=1)
    positive, squares = np.maximum(weights[rows], 0), delays[rows] ** 2
    share = np.sum(weights[rows] * squares, axis=1) / np.sum(positive * squares, axis=1)
    weights[rows] = positive * share[:, None]

    mean = _edge_means(index, delays)
    areas = node_sums(edges, _edge_sums(index, weights) * mean**2 / 4, count)  # of Voronoi cells
    edges, summed, mean = _with_diagonals(triangles, index, weights, edges, mean)
    kept = summed > 0
    return edges[kept], summed[kept], mean[kept], np.where(areas > 0, areas, 1)


def _with_diagonals(
    triangles: Indices, index: Indices, weights: Array, edges: Indices, delays: Array
) -> tuple[Indices, Array, Array]:
    """Return edges, weights and delays, with both diagonals where two triangles make a rectangle.

    Fibers stretch the triangles, measured in travel time, until many do. A steep wave then runs
    faster across a rectangle's corners than along its sides. Moving weight from the sides to the
    diagonals evens that out. It is moved in the pattern of a hinge's bending (Bergou et al. 2006),
    which leaves the diffusion of a smooth potential as it is.
    """
    summed = np.maximum(_edge_sums(index, weights), 0)
    rows, apexes = _quadrilaterals(triangles, index, summed, np.arange(len(triangles)))
    # In both triangles, the corners at the two ends of the shared edge.
    ends = np.stack([apexes + 1, apexes + 2], axis=2) % 3
    is_opposed = triangles[rows[:, 0], ends[:, 0, 0]] != triangles[rows[:, 1], ends[:, 1, 0]]
    ends[is_opposed, 1] = ends[is_opposed, 1, ::-1]
    sides, cotangents = index[rows[..., None], ends], weights[rows[..., None], ends]
    shared = index[rows[:, 0], apexes[:, 0]]
    of_apexes, of_ends = cotangents.sum(axis=2), cotangents.sum(axis=1)
    losses = of_apexes[:, :, None] * of_ends[:, None]
    on_shared, on_new = of_ends.prod(axis=1), of_apexes.prod(axis=1)
    # The new diagonal's squared delay times `on_new`, with which the total diffusion stays.
    squares = np.sum(losses * delays[sides] ** 2, axis=(1, 2)) - on_shared * delays[shared] ** 2
    usual = summed[sides].prod(axis=(1, 2)) ** 0.25
    gain = _DIAGONAL * (usual - summed[shared])

    # Where the fibers or the velocity change sharply, the two triangles make no flat shape.
    longest = on_new * delays[sides].max(axis=(1, 2)) ** 2
    is_flat = (squares > longest / 4) & (squares < 4 * longest)
    chosen = is_flat & (losses > 0).all(axis=(1, 2)) & (gain > _DIAGONAL / 2 * usual)
    sides, shared, losses, on_shared, on_new, squares, gain = (
        x[chosen] for x in (sides, shared, losses, on_shared, on_new, squares, gain)
    )
    # A side lies in two quadrilaterals at most, so its weight does not fall below zero.
    most = np.min(summed[sides] / losses, axis=(1, 2)) / 2
    amount = np.minimum(gain / np.sqrt(on_shared * on_new), most)
    np.subtract.at(summed, sides, amount[:, None, None] * losses)
    summed[shared] += amount * on_shared
    # Around a sharp tip, a new diagonal may be an edge already.
    edges, index = _distinct(*np.vstack([edges, triangles[rows, apexes][chosen]]).T)
    delays = _edge_means(index, np.r_[delays, np.sqrt(squares / on_new)])
    return edges, _edge_sums(index, np.r_[summed, amount * on_new]), delays


def _sides(
    points: Array, fibers: Array | None, along: Array, across: Array, triangles: Indices
) -> tuple[Array, Array]:
    """Return the weight and the delay of the side opposite each corner."""
    corners = points[triangles]
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    squares = np.einsum("tsx,tsx->ts", sides, sides) + 1e-18
    normals = np.cross(sides[:, 0], sides[:, 1])
    areas = np.maximum(np.linalg.norm(normals, axis=1) / 2, 1e-6 * squares.max(axis=1))
    fast, slow = (np.exp(np.log(v[triangles]).mean(axis=1))[:, None] for v in (along, across))
    delays = squares / slow**2
    if fibers is not None:
        fibers = fibers[triangles]
        signs = np.where(np.einsum("tcx,tx->tc", fibers, fibers[:, 0]) < 0, -1.0, 1.0)
        fiber = np.einsum("tc,tcx->tx", signs, fibers)
        normals /= 2 * areas[:, None]
        fiber -= normals * np.einsum("tx,tx->t", fiber, normals)[:, None]
        fiber /= np.linalg.norm(fiber, axis=1, keepdims=True) + 1e-12
        delays += np.einsum("tsx,tx->ts", sides, fiber) ** 2 * (fast**-2 - slow**-2)
    cosines = delays.sum(axis=1, keepdims=True) - 2 * delays
    return cosines * (fast * slow) ** 2 / (8 * areas[:, None]), np.sqrt(delays)


def _distinct(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Return each edge between these nodes once, and the index of each pair among the edges."""
    base = max(first.max(), second.max()) + 1
    keys = np.minimum(first, second) * base + np.maximum(first, second)
    keys, index = np.unique(keys.ravel(), return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), index.reshape(first.shape)


def _edge_sums(index: Indices, values: Array) -> Array:
    """Return the sum over the sides that lie on each edge."""
    return np.bincount(index.ravel(), values.ravel()).astype(float, copy=False)


def _edge_means(index: Indices, values: Array) -> Array:
    return _edge_sums(index, values) / np.bincount(index.ravel())


def _quadrilaterals(
    triangles: Indices, index: Indices, weights: Array, rows: Indices
) -> tuple[Indices, Indices]:
    """Return pairs of `rows` that share their weakest edge, and the corner of each opposite it."""
    is_inner = np.bincount(index.ravel()) == 2
    corners = np.where(is_inner, weights, np.inf)[index[rows]].argmin(axis=1)
    order = np.argsort(weakest := index[rows, corners])
    first = np.flatnonzero((np.diff(weakest[order]) == 0) & is_inner[weakest[order[1:]]])
    pairs = np.column_stack([order[first], order[first + 1]])
    apexes = triangles[rows[pairs], corners[pairs]]
    pairs = pairs[apexes[:, 0] != apexes[:, 1]]
    return rows[pairs], corners[pairs]


def _flip(triangles: Indices, index: Indices, weights: Array, is_negative: NDArray) -> Indices:
    """Flip inner edges of negative weight, at most one of each triangle. Return those triangles."""
    inner = np.bincount(index.ravel()) == 2
    rows = np.flatnonzero((inner & is_negative)[index].any(axis=1))
    (one, other), corners = (x.T for x in _quadrilaterals(triangles, index, weights, rows))
    apex, left, right = (triangles[one, (corners[0] + k) % 3] for k in range(3))
    opposite = triangles[other, corners[1]]
    triangles[one] = np.column_stack([apex, left, opposite])
    triangles[other] = np.column_stack([apex, opposite, right])
    return np.concatenate([one, other])
