"""Activation times as the quickest paths through a graph on the wall, with their slopes.

This only proposes velocities and sources. Every reported time comes from the full simulation.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._features import Array
from .._meshes.surface import Surface, area_vectors, centers, unit
from .wall import Indices, Wall

_LEAST_GAP = 1.6  # mm between the graph's nodes, which gives an atrium about 3000
_MOST_NODES = 5000  # a larger wall gets a wider gap
_RINGS = 3  # with links to three rings of neighbors, a path is about 1 % longer than a straight one
_SAMPLES = 8  # places on a link at which its fibers are read, and scar is looked for


def spread(points: Array, gap: float) -> Indices:
    """Choose points that are `gap` apart, such that each of the others is within that of one."""
    tree, free, chosen = KDTree(points), np.ones(len(points), bool), []
    for i in np.random.default_rng(0).permutation(len(points)):
        if free[i]:
            chosen.append(i)
            free[tree.query_ball_point(points[i], gap)] = False
    return np.array(chosen)


def stretch(along: Array, ratio: float) -> tuple[Array, Array]:
    """Return by how much fibers lengthen a step's time, and the slope of its log with log `ratio`.

    `along` is the squared cosine of the angle to the fibers. The factor is relative to the
    geometric mean of the velocities along and across them, whose ratio is `ratio`.
    """
    square = along / ratio + (1 - along) * ratio
    return np.sqrt(square), ((1 - along) * ratio - along / ratio) / (2 * square)


@dataclass(frozen=True)
class Steps:
    """Straight steps between nodes of the wall and the graph's `nodes`, a row for each."""

    nodes: Indices
    lengths: Array
    along: Array


@dataclass(frozen=True)
class Slopes:
    """How each point's time changes with the log slowness at each node, and with the log ratio.

    `source` is the one that reaches it first, and `moving` the slope with that one's x, y and z.
    """

    slowness: sparse.csr_array
    ratio: Array
    source: Indices
    moving: Array


class Graph:
    """A few thousand of a wall's nodes, with straight links that cross no scar or opening.

    Attributes
    ----------
    region
        For each node of the wall, the nearest node of the graph.
    adjacent
        One for each two nodes of the graph whose regions touch.
    """

    def __init__(self, wall: Wall) -> None:
        self.wall = wall
        gap = max(_LEAST_GAP, math.sqrt(0.7 * wall.area / _MOST_NODES))
        one_per_piece = np.unique(wall.piece, return_index=True)[1]
        chosen = np.union1d(spread(wall.points, gap), one_per_piece)
        self.points, self.size = wall.points[chosen], len(chosen)
        closest = dijkstra(wall.neighbors, True, chosen, True, min_only=True)[2]
        self.region = np.searchsorted(chosen, closest)
        count = len(self.region)
        self._members = sparse.csr_array((np.ones(count), (np.arange(count), self.region)))
        self.adjacent = (self._members.T @ wall.neighbors @ self._members > 0).astype(float)
        self._link()

        normals = area_vectors(Surface(wall.points, wall.triangles))
        self._normals = np.empty_like(wall.points)
        self._normals[wall.triangles] = unit(normals)[:, None]
        self._fibers = np.zeros((self.size, 3, 3))  # the mean of f f', since f has no sign
        if wall.fibers is not None:
            first = self.region[wall.triangles[:, 0]]
            np.add.at(self._fibers, first, wall.fibers[:, :, None] * wall.fibers[:, None])
            self._fibers /= np.maximum(np.bincount(first, minlength=self.size), 1)[:, None, None]

    def _link(self) -> None:
        wall, even = self.wall, self.wall.even
        reach = self.adjacent
        for _ in range(_RINGS - 1):
            reach = reach + reach @ self.adjacent
        i, j = sparse.triu(reach, 1).nonzero()
        step = self.points[j] - self.points[i]
        direction, tree = unit(step), KDTree(centers(even))
        clear, along = np.ones(len(i), bool), np.zeros(len(i))
        for share in (np.arange(_SAMPLES) + 0.5) / _SAMPLES:
            off, triangle = tree.query(self.points[i] + share * step)
            clear &= wall.conducts[triangle] & (off < wall.spacing)
            if even.fibers is not None:
                along += np.sum(even.fibers[triangle] * direction, axis=1) ** 2 / _SAMPLES
        clear |= self.adjacent[i, j] > 0  # so that a narrow gap in a lesion stays open
        starts, ends = np.r_[i[clear], j[clear]], np.r_[j[clear], i[clear]]
        order = np.lexsort((ends, starts))
        self._starts, self._ends = starts[order], ends[order]
        self._lengths = np.tile(np.linalg.norm(step[clear], axis=1), 2)[order]
        self._along = np.tile(along[clear], 2)[order]
        self._keys = self._starts.astype(np.int64) * self.size + self._ends
        self._first = np.searchsorted(self._starts, np.arange(self.size + 1))
        # A row for each node: its linked nodes, filled up with itself.
        widest = np.diff(self._first).max() + 1
        self._linked = np.repeat(np.arange(self.size)[:, None], widest, axis=1)
        self._linked[self._starts, np.arange(len(order)) - self._first[self._starts]] = self._ends

    def on_wall(self, values: Array) -> Array:
        """Interpolate smoothly from the graph's nodes to the wall's."""
        touching = (self.wall.neighbors > 0).astype(float)
        result = values[self.region]
        for _ in range(math.ceil(len(result) / self.size / 2)):  # about a region's width
            result = (result + touching @ result) / (1 + touching.sum(axis=1))
        return result

    def distances(self, starts: Indices, ends: Indices) -> Array:
        """Return rough distances along the wall between its nodes, with a row for each start."""
        i, j = self.adjacent.nonzero()
        lengths = np.linalg.norm(self.points[i] - self.points[j], axis=1)
        matrix = sparse.csr_array((lengths, (i, j)), shape=self.adjacent.shape)
        return dijkstra(matrix, indices=self.region[starts])[:, self.region[ends]]

    def steps(self, places: Indices) -> Steps:
        """Return the steps from nodes of the wall to the graph's nodes around them."""
        nodes = self._linked[self.region[places]]
        step = self.points[nodes] - self.wall.points[places, None]
        fibers, direction = self._fibers[self.region[places]], unit(step)
        along = np.sum((direction @ fibers) * direction, axis=2)
        return Steps(nodes, np.linalg.norm(step, axis=2), along)

    def arrivals(
        self, slowness: Array, ratio: float, sources: Indices, onsets: Array, points: Steps
    ) -> tuple[Array, Slopes]:
        """Return when a wave reaches the points, given the slowness at each node in ms/mm."""
        size, rows = self.size, np.arange(len(points.nodes))
        factor, _ = stretch(self._along, ratio) if ratio != 1 else (1.0, None)
        crossing = self._lengths * factor * (slowness[self._starts] + slowness[self._ends]) / 2

        # Each source is a further node of the graph, and a last one starts them at their onsets.
        out = self.steps(sources)
        out_factor, out_slope = stretch(out.along, ratio)
        leaving = out.lengths * out_factor * slowness[out.nodes]
        root, count = size + len(sources), np.full(len(sources), out.nodes.shape[1])
        links = sparse.csr_array(
            (
                np.r_[crossing, leaving.ravel(), onsets - onsets.min()],
                np.r_[self._ends, out.nodes.ravel(), size:root].astype(np.int32),
                np.r_[self._first, len(crossing) + np.cumsum([*count, len(sources)])].astype(
                    np.int32
                ),
            ),
            shape=(root + 1, root + 1),
        )
        reached, before = dijkstra(links, indices=root, return_predecessors=True)

        factor, slope = stretch(points.along, ratio)
        last = points.lengths * factor * slowness[points.nodes]
        best = rows, np.argmin(reached[points.nodes] + last, axis=1)
        node = points.nodes[best]
        times = onsets.min() + reached[node] + last[best]

        # The time of a path is a sum over its steps, so walk back along all paths at once.
        by_ratio, parts = last[best] * slope[best], [(last[best], rows, node.copy())]
        while len(on := np.flatnonzero((before[node] >= 0) & (before[node] < size))):
            here, there = node[on], before[node[on]].astype(np.intp)
            link = np.searchsorted(self._keys, there * size + here)
            share = slowness[here] / (slowness[here] + slowness[there])
            parts += [(crossing[link] * share, on, here), (crossing[link] * (1 - share), on, there)]
            by_ratio[on] += crossing[link] * stretch(self._along[link], ratio)[1]
            node[on] = there
        source = np.maximum(before[node] - size, 0)
        first = source, np.argmax(out.nodes[source] == node[:, None], axis=1)
        parts.append((leaving[first], rows, node))
        by_ratio += leaving[first] * out_slope[first]

        heading = unit(self.points[node] - self.wall.points[sources[source]])
        pull = heading * ratio + (self._fibers[node] @ heading[..., None])[..., 0] * (
            1 / ratio - ratio
        )
        normal = self._normals[sources[source]]
        pull -= normal * np.sum(pull * normal, axis=1, keepdims=True)
        moving = -pull * (slowness[node] / out_factor[first])[:, None]

        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        by_slowness = sparse.csr_array((values, (i, j)), shape=(len(rows), size))
        return times, Slopes(by_slowness, by_ratio, source, moving)
