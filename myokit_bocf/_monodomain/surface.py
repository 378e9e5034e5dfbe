"""The tissue on a curved surface of triangles."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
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

# A wave that crosses an edge at an angle meets less than its delay. To leading order, a mesh slows
# it as a chain would whose squared delay is 3/4 of the edge's own, plus 1/4 of its excess over its
# neighbors'. These values, near those, gave the least error in plane waves on coarse meshes.
_OWN, _EXCESS, _LEAST = 0.72, 0.2, 0.55
# Where a chain needs far more coupling than a cable, a mesh needs less: it offers several paths.
_RELIEF = 0.013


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
    factors = functools.partial(_factors, cells, edges, _delays_met(edges, weights, delays, count))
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


def _delays_met(edges: Indices, weights: Array, delays: Array, count: int) -> Array:
    """Return for each edge the delay of the chain that slows a wave as much as the mesh does."""
    squares = delays**2
    typical = node_sums(edges, weights * squares**2, count)[edges].sum(axis=1)
    typical /= node_sums(edges, weights * squares, count)[edges].sum(axis=1)
    return np.sqrt(np.maximum(_OWN * squares + _EXCESS * (squares - typical), _LEAST * squares))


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
        edges, index = _edges_of(triangles)
        summed = _edge_sums(index, weights)
        if not remaining or not len(changed := _flip(triangles, index, summed)):
            break
        weights[changed], delays[changed] = sides(triangles[changed])
    # An edge on the rim cannot flip. It is dropped, and its triangle keeps its area.
    rows = (summed[index] < 0).any(axis=1)
    positive, squares = np.maximum(weights[rows], 0), delays[rows] ** 2
    share = np.sum(weights[rows] * squares, axis=1) / np.sum(positive * squares, axis=1)
    weights[rows] = positive * share[:, None]
    summed = _edge_sums(index, weights)

    mean = _edge_sums(index, delays) / np.bincount(index.ravel())
    kept = summed > 0
    edges, summed, mean = edges[kept], summed[kept], mean[kept]
    areas = node_sums(edges, summed * mean**2 / 4, count)  # of the Voronoi cells
    return edges, summed, mean, np.where(areas > 0, areas, 1)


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


def _edges_of(triangles: Indices) -> tuple[Indices, Indices]:
    """Return the edges, and the index of that opposite each corner."""
    first, second = np.roll(triangles, 1, axis=1), np.roll(triangles, -1, axis=1)
    base = triangles.max() + 1
    keys = np.minimum(first, second) * base + np.maximum(first, second)
    keys, index = np.unique(keys.ravel(), return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), index.reshape(-1, 3)


def _edge_sums(index: Indices, values: Array) -> Array:
    """Return the sum over the sides that lie on each edge."""
    return np.bincount(index.ravel(), values.ravel()).astype(float, copy=False)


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
