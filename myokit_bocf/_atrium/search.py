"""The velocities and sources that best explain activation maps, by the eikonal equation.

The log of the velocity is a Gaussian process on the wall, written in the modes of its Laplacian
(Solin and Sarkka 2020, Stat Comput 30:419). Errors follow Student's t, so that wrong points lose
their pull. The evidence, in Laplace's approximation, chooses the process's length and amplitude,
and the number of sources.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh

from .._features import Array
from .eikonal import Graph, Steps, spread
from .wall import Flags, Indices

SLOWEST, FASTEST = 0.15, 2.5  # m/s, for the geometric mean of those along and across the fibers
# Along over across, and the SD of its log. That is narrower than atria vary, since the graph's
# errors grow with the ratio, and so pull it down. A map still moves it: one with 2.8 gave 2.6.
USUAL_RATIO, _RATIO_SD = 2.0, 0.1

_MIDDLE, _HALF_RANGE = math.sqrt(SLOWEST * FASTEST), math.log(FASTEST / SLOWEST) / 2
_MOST_MODES = 300  # on an atrium the finest then has a wavelength of about 12 mm
_FINEST = 6.0  # mm: the shortest wavelength on a small wall, which spans four of the graph's nodes
LENGTHS = (6.0, 9.0, 13.0, 20.0, 30.0, 45.0)  # mm, of the Matern 5/2 covariance
_AMPLITUDES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)  # SD of the log velocity
_USUAL_LENGTH, _USUAL_AMPLITUDE = 20.0, 0.3
_DETAIL = 10.0  # mm: the length at which the maps' share in the velocity is judged
_MEAN_SD = 0.5  # of the log velocity's mean
# Degrees of freedom of Student's t. Heavy tails ignore wrong points, but also the late ones in a
# slow patch. So they are made light once the wrong points are left out.
_HEAVY_TAILS, LIGHT_TAILS = 4, 15
_LEAST_NOISE = 1.0  # ms: maps are annotated to the ms, and the graph is no better

# The log of the odds against a further source: it could be at any of some 500 places, and at any
# of some 40 times, that a map can tell apart.
_SOURCE_COST = math.log(500 * 40)
_MOST_SOURCES = 8  # in one map
_CANDIDATES = 3  # places tried for each further source
_CANDIDATE_GAP = 12.0  # mm between them
_TRIAL_STEPS = 8
_DAMPING = 0.8  # the share of its first step that a descent takes; later ones get less
_STRIDE = 3.0  # mm, or ms: a step that moves a source by this much is held back

# The points of a dense map share their errors, which mapping systems also interpolate. So those
# within this many mm count as no more than this many.
_SHARED_WITHIN, _MOST_INDEPENDENT = 6.0, 6
_NEIGHBORS = 5  # a median over this many points ignores two wrong ones


@dataclass(frozen=True)
class Points:
    """A map as the search sees it: times at nodes of the wall, and the distances between those."""

    nodes: Indices
    times: Array
    distances: Array
    steps: Steps

    @classmethod
    def of(cls, graph: Graph, nodes: Indices, times: Array) -> "Points":
        return cls(nodes, times, graph.distances(nodes, nodes), graph.steps(nodes))

    def only(self, kept: Flags) -> "Points":
        steps = Steps(*(rows[kept] for rows in vars(self.steps).values()))
        return Points(self.nodes[kept], self.times[kept], self.distances[np.ix_(kept, kept)], steps)

    @functools.cached_property
    def weights(self) -> Array:
        """What each point counts for."""
        return np.minimum(1, _MOST_INDEPENDENT / np.sum(self.distances < _SHARED_WITHIN, axis=1))

    def smoothed(self, values: Array) -> Array:
        """Return the median of `values` over each point and its nearest neighbors."""
        return np.nanmedian(np.append(values, np.nan)[self._around], axis=1)

    @functools.cached_property
    def _around(self) -> Indices:
        nearest = np.argsort(self.distances, axis=1)[:, :_NEIGHBORS]
        return np.where(np.isfinite(np.take_along_axis(self.distances, nearest, 1)), nearest, -1)


@dataclass(frozen=True)
class Sources:
    """Where on the wall a map's waves start and when, and the scale of that map's errors in ms."""

    nodes: Indices
    onsets: Array
    noise: float


@dataclass(frozen=True)
class WaveFit:
    """A point of the search. `shape` has a coefficient for each mode, and then the log ratio."""

    shape: Array
    sources: tuple[Sources, ...]
    length: float = _USUAL_LENGTH
    amplitude: float = _USUAL_AMPLITUDE
    evidence: float = -math.inf

    @property
    def ratio(self) -> float:
        return math.exp(self.shape[-1])

    @property
    def source_count(self) -> int:
        return sum(len(own.nodes) for own in self.sources)

    @property
    def source_cost(self) -> float:
        """What its sources take from the log `evidence`."""
        return _SOURCE_COST * self.source_count

    def with_sources(self, index: int, nodes: Indices, onsets: Array) -> "WaveFit":
        sources = list(self.sources)
        sources[index] = replace(sources[index], nodes=nodes, onsets=onsets)
        return replace(self, sources=tuple(sources))


class VelocityPrior:
    """What velocities are plausible on a wall. `ratio` fixes the anisotropy."""

    def __init__(self, graph: Graph, ratio: float | None) -> None:
        self.graph = graph
        matrix = sparse.csc_array(laplacian(graph.adjacent))
        by_weyls_law = math.ceil(math.pi * graph.wall.area / _FINEST**2) + 1
        count = min(by_weyls_law, _MOST_MODES)
        if graph.size < 3 * _MOST_MODES:
            values, modes = linalg.eigh(matrix.toarray())
        else:
            start = np.random.default_rng(0).random(graph.size)
            values, modes = eigsh(matrix, count, sigma=-0.01, v0=start)
        i, j = graph.adjacent.nonzero()
        moment = np.sum((graph.points[i] - graph.points[j]) ** 2) / graph.size / 4
        kept = np.argsort(values)[:count]
        self._waves = values[kept] / moment  # squared wave numbers, in 1/mm2
        self.modes = np.column_stack([np.ones(graph.size), modes[:, kept] * math.sqrt(graph.size)])
        self.mean = np.append(np.zeros(self.modes.shape[1]), math.log(ratio or USUAL_RATIO))
        self._ratio_sd = _RATIO_SD if ratio is None else 1e-9

    def sd(self, length: float, amplitude: float) -> Array:
        """Return the SD of each entry of an estimate's `shape`."""
        power = (5 / length**2 + self._waves) ** -3.5
        return np.r_[_MEAN_SD, amplitude * np.sqrt(power / power.sum()), self._ratio_sd]

    def slowness(self, shape: Array) -> tuple[Array, Array]:
        """Return the mean slowness at the graph's nodes, and the slope of its log with the process.

        A tanh keeps it within its bounds.
        """
        bounded = np.tanh(self.modes @ shape[:-1] / _HALF_RANGE)
        return np.exp(_HALF_RANGE * bounded) / _MIDDLE, 1 - bounded**2

    def times(self, estimate: WaveFit, index: int, points: Points) -> Array:
        """Return when the wave from the sources of one map reaches any points."""
        slowness, own = self.slowness(estimate.shape)[0], estimate.sources[index]
        return self.graph.arrivals(slowness, estimate.ratio, own.nodes, own.onsets, points.steps)[0]

    @functools.cached_property
    def everywhere(self) -> Points:
        """Points that cover the wall evenly, about twice as many as there are modes."""
        wall = self.graph.wall
        nodes = spread(wall.points, math.sqrt(wall.area / len(self._waves) / 3))
        return Points.of(self.graph, nodes, np.zeros(len(nodes)))

    def velocity(self, estimate: WaveFit) -> Array:
        """Return the velocity along the fibers at each node of the wall, in m/s."""
        log_slowness = self.graph.on_wall(np.log(self.slowness(estimate.shape)[0]))
        return math.sqrt(estimate.ratio) * np.exp(-log_slowness)


@dataclass(frozen=True)
class Velocities:
    """Velocities along the fibers that were measured at nodes of the wall, and their logs' SDs."""

    nodes: Indices
    values: Array
    sds: Array


@dataclass(frozen=True)
class Search:
    """Fits maps, and any velocities that were measured at sites."""

    prior: VelocityPrior
    maps: Sequence[Points]
    measured: Velocities
    freedom: int = _HEAVY_TAILS

    @property
    def graph(self) -> Graph:
        return self.prior.graph

    def best(self) -> WaveFit:
        """Search from few sources and from many, since either start can end in a false optimum.

        A missing source is soon made up for by a fast path, and then no longer seems needed.
        """
        start = self._start()
        few = self.refine(start, _TRIAL_STEPS)
        many = self.refine(replace(start, amplitude=_AMPLITUDES[0]), _TRIAL_STEPS)
        for index in range(len(self.maps)):
            own = many.sources[index]
            more = list(self._proposed(many, index))
            nodes, onsets = (np.array([each[i] for each in more]) for i in (0, 1))
            many = many.with_sources(
                index, np.r_[own.nodes, nodes].astype(np.intp), np.r_[own.onsets, onsets]
            )
        starts = self.settle(few), self.pruned(self.settle(self.refine(many, _TRIAL_STEPS)))
        estimate, growing = max(starts, key=_evidence), set(range(len(self.maps)))
        while growing:
            for index in sorted(growing):
                trial = self._with_another(estimate, index)
                if trial.evidence > estimate.evidence:
                    estimate = trial
                else:
                    growing.remove(index)
        return self.pruned(estimate)

    def from_sources(self, sources: tuple[Sources, ...]) -> WaveFit:
        """Fit from an even velocity and these sources, which may move or go. It is far quicker."""
        unsure = tuple(replace(own, noise=2 * own.noise) for own in sources)
        start = self.refine(WaveFit(self.prior.mean, unsure), _TRIAL_STEPS)
        return self.pruned(self.settle(start))

    def _start(self) -> WaveFit:
        sources = []
        for points in self.maps:
            # Each piece of the wall that has points needs a source of its own.
            smooth = points.smoothed(points.times) + 1e-3 * points.times
            pieces = self.graph.wall.piece[points.nodes]
            first = [np.argmin(np.where(pieces == p, smooth, np.inf)) for p in np.unique(pieces)]
            noise = max(float(np.std(smooth)) / 3, _LEAST_NOISE)
            sources.append(Sources(points.nodes[first], smooth[first], noise))
        return WaveFit(self.prior.mean, tuple(sources))

    def _with_another(self, estimate: WaveFit, index: int) -> WaveFit:
        """Return the best fit that gives a map one more source."""
        own, trials = estimate.sources[index], []
        if len(own.nodes) >= _MOST_SOURCES:
            return estimate
        for node, onset in self._proposed(estimate, index):
            more = np.append(own.nodes, node), np.append(own.onsets, onset)
            trials.append(self.refine(estimate.with_sources(index, *more), _TRIAL_STEPS))
        return self.settle(max(trials, key=_evidence)) if trials else estimate

    def _proposed(self, estimate: WaveFit, index: int) -> Iterator[tuple[int, float]]:
        """Propose a further source where the map is early, and where the fit comes too late."""
        points, own = self.maps[index], estimate.sources[index]
        smooth = points.smoothed(points.times)
        late = points.smoothed(self.residuals(estimate)[index])
        near = points.distances < _CANDIDATE_GAP
        dip = np.average(np.broadcast_to(smooth, near.shape), axis=1, weights=near) - smooth
        is_minimum = np.where(near, smooth, np.inf).min(axis=1) == smooth
        apart = self.graph.distances(own.nodes, points.nodes).min(axis=0) > _CANDIDATE_GAP / 2
        for score in (np.where(is_minimum, dip, 0), late):
            score = score * apart
            for _ in range(_CANDIDATES):
                i = np.argmax(score)
                if score[i] <= 0:
                    break
                score[near[i]], apart[near[i]] = 0, False
                yield points.nodes[i], min(smooth[i], smooth[i] + late[i]) - own.noise

    def pruned(self, estimate: WaveFit) -> WaveFit:
        """Drop each source that the others make needless."""
        start = estimate
        for index, points in enumerate(self.maps):
            for k in reversed(range(len(estimate.sources[index].nodes))):
                own = estimate.sources[index]
                nodes, onsets = np.delete(own.nodes, k), np.delete(own.onsets, k)
                if np.isin(self.graph.wall.piece[points.nodes], self.graph.wall.piece[nodes]).all():
                    trial = self.refine(estimate.with_sources(index, nodes, onsets), _TRIAL_STEPS)
                    estimate = max(estimate, trial, key=_evidence)
        return start if estimate is start else self.settle(estimate)

    def settle(self, estimate: WaveFit) -> WaveFit:
        """Descend, choosing the smoothness on the way."""
        for _ in range(3):
            estimate = self.refine(self._smoothness(estimate), 5)
        return estimate

    def residuals(self, estimate: WaveFit) -> list[Array]:
        """Return the fitted times less the measured ones, for each map."""
        return self._linearize(estimate)[0][:-1]

    def refine(self, estimate: WaveFit, steps: int) -> WaveFit:
        """Take Gauss-Newton steps on reweighted squares, and estimate the noise and evidence."""
        sd = self.prior.sd(estimate.length, estimate.amplitude)
        residuals, slopes = self._linearize(estimate)
        for count in range(steps):
            curvature, gradient = self._normal_equations(estimate, residuals, slopes)
            scale, offset = self._scaled(estimate, sd)
            factor = linalg.cho_factor(with_prior(curvature, scale))
            step = -scale * linalg.cho_solve(factor, gradient * scale + offset)
            # Paths jump as the velocities change, and a line search would stop at each such kink.
            estimate = self._moved(estimate, step * _DAMPING / (1 + count / 4))
            residuals, slopes = self._linearize(estimate)
            # Fitted values use up some of the data's freedom, which their residuals do not show.
            inverse = linalg.lapack.dtrtri(np.triu(factor[0]))[0]
            estimate = self._noise(estimate, residuals, len(scale) - np.sum(inverse**2))
        volume = np.log(np.diag(factor[0])[: len(sd)]).sum()
        cost = self._cost(estimate, residuals, sd) + volume + estimate.source_cost
        return replace(estimate, evidence=-cost)

    def informed(self, estimate: WaveFit) -> Array:
        """Return the share of the prior's variance that the data remove, at each node of the wall.

        The prior is a fixed one, since that of the fit is itself chosen by the data. Its variance
        is that about the mean velocity, which any map tells.
        """
        curvature, _ = self._normal_equations(estimate, *self._linearize(estimate))
        sd = self.prior.sd(_DETAIL, _USUAL_AMPLITUDE)
        scale, _ = self._scaled(estimate, sd)
        scale[len(sd) :] *= 10  # the sources are free
        left = linalg.inv(with_prior(curvature, scale))
        count = len(sd) - 1
        modes = self.prior.modes * sd[:count]
        after = np.sum(modes @ left[:count, :count] * modes, axis=1)
        return self.graph.on_wall(np.maximum(1 - after / np.sum(modes[:, 1:] ** 2, axis=1), 0))

    def spread(self, estimate: WaveFit) -> Array:
        """Return the matrix that makes normal numbers a plausible change of the `shape`."""
        curvature, _ = self._normal_equations(estimate, *self._linearize(estimate))
        scale, _ = self._scaled(estimate, self.prior.sd(estimate.length, estimate.amplitude))
        root = linalg.cholesky(with_prior(curvature, scale))
        return (scale[:, None] * linalg.inv(root))[: len(estimate.shape)]

    def surprise(self, residuals: Array, noise: float) -> Array:
        """Return minus the log density of Student's t, but for a constant."""
        squares = (residuals / noise) ** 2
        return (self.freedom + 1) / 2 * np.log1p(squares / self.freedom) + math.log(noise)

    def precision(self, residuals: Array, noise: float) -> Array:
        """Return the weights with which least squares descend as Student's t does."""
        return (self.freedom + 1) / (self.freedom * noise**2 + residuals**2)

    def _smoothness(self, estimate: WaveFit) -> WaveFit:
        """Choose the length and amplitude that have the most evidence, if times were linear."""
        curvature, gradient = self._normal_equations(estimate, *self._linearize(estimate))
        away = estimate.shape - self.prior.mean
        pull = curvature[:, : len(away)] @ away - gradient

        def evidence(choice: tuple[float, ...]) -> float:
            scale, _ = self._scaled(estimate, self.prior.sd(*choice))
            return linear_evidence(curvature, pull, scale)

        length, amplitude = max(itertools.product(LENGTHS, _AMPLITUDES), key=evidence)
        return replace(estimate, length=length, amplitude=amplitude)

    def _linearize(self, estimate: WaveFit) -> tuple[list[Array], list[Array]]:
        """Return residuals and their slopes: for each map, and then for the measured velocities.

        The columns are those of `shape`, and then the onset, x, y and z of each source.
        """
        modes, ratio = self.prior.modes, estimate.ratio
        slowness, slope = self.prior.slowness(estimate.shape)
        column = len(estimate.shape)
        width = column + 4 * estimate.source_count
        residuals, slopes = [], []
        for points, own in zip(self.maps, estimate.sources, strict=True):
            times, by = self.graph.arrivals(slowness, ratio, own.nodes, own.onsets, points.steps)
            rows = np.zeros((len(times), width))
            rows[:, : modes.shape[1]] = by.slowness.multiply(slope).tocsr() @ modes
            rows[:, modes.shape[1]] = by.ratio
            columns = column + 4 * by.source[:, None] + np.arange(4)
            np.put_along_axis(rows, columns, np.c_[np.ones(len(times)), by.moving], axis=1)
            column += 4 * len(own.nodes)
            residuals.append(times - points.times)
            slopes.append(rows)

        at, sds = self.graph.region[self.measured.nodes], self.measured.sds
        rows = np.zeros((len(at), width))
        rows[:, : modes.shape[1] + 1] = np.c_[-slope[at, None] * modes[at], np.full(len(at), 0.5)]
        off = np.log(math.sqrt(ratio) / slowness[at] / self.measured.values)
        return [*residuals, off / sds], [*slopes, rows / sds[:, None]]

    def _errors(self, estimate: WaveFit) -> Iterator[tuple[Array, float]]:
        """Yield the weights and the noise of each list of residuals."""
        for points, own in zip(self.maps, estimate.sources, strict=True):
            yield points.weights, own.noise
        yield np.ones(len(self.measured.nodes)), 1.0

    def _cost(self, estimate: WaveFit, residuals: list[Array], sd: Array) -> float:
        """Return minus the log of the posterior's density."""
        cost = np.sum(((estimate.shape - self.prior.mean) / sd) ** 2) / 2
        for r, (weights, noise) in zip(residuals, self._errors(estimate), strict=True):
            cost += weights @ self.surprise(r, noise)
        return float(cost)

    def _normal_equations(
        self, estimate: WaveFit, residuals: list[Array], slopes: list[Array]
    ) -> tuple[Array, Array]:
        pairs = zip(residuals, self._errors(estimate), strict=True)
        root = np.sqrt(np.concatenate([w * self.precision(r, sd) for r, (w, sd) in pairs]))
        weighted = np.vstack(slopes) * root[:, None]
        return weighted.T @ weighted, weighted.T @ (root * np.concatenate(residuals))

    def _scaled(self, estimate: WaveFit, sd: Array) -> tuple[Array, Array]:
        """Return the scale of each unknown, and how many of those it is from the prior's mean."""
        extra = 4 * estimate.source_count
        offset = (estimate.shape - self.prior.mean) / sd
        return np.r_[sd, np.full(extra, _STRIDE)], np.r_[offset, np.zeros(extra)]

    def _moved(self, estimate: WaveFit, step: Array) -> WaveFit:
        wall, size = self.graph.wall, len(estimate.shape)
        moved, rest = replace(estimate, shape=estimate.shape + step[:size]), step[size:]
        for index, own in enumerate(estimate.sources):
            change, rest = np.split(rest, [4 * len(own.nodes)])
            change = change.reshape(-1, 4)
            nodes = wall.tree.query(wall.points[own.nodes] + change[:, 1:])[1]
            nodes = np.where(wall.piece[nodes] == wall.piece[own.nodes], nodes, own.nodes)
            moved = moved.with_sources(index, nodes, own.onsets + change[:, 0])
        return moved

    def _noise(self, estimate: WaveFit, residuals: list[Array], used: float) -> WaveFit:
        left = max(1 - used / sum(points.weights.sum() for points in self.maps), 0.2)
        sources = []
        for points, own, r in zip(self.maps, estimate.sources, residuals, strict=False):
            noise = own.noise
            for _ in range(5):
                shrunk = np.average(self.precision(r, noise) * r**2, weights=points.weights)
                noise = max(noise * math.sqrt(shrunk), _LEAST_NOISE * math.sqrt(left))
            sources.append(replace(own, noise=noise / math.sqrt(left)))
        return replace(estimate, sources=tuple(sources))


def _evidence(estimate: WaveFit) -> float:
    return estimate.evidence


def with_prior(curvature: Array, scale: Array) -> Array:
    """Return the curvature of data and prior together, in units of the prior's SDs `scale`."""
    return curvature * np.outer(scale, scale) + np.eye(len(scale))


def linear_evidence(curvature: Array, pull: Array, scale: Array) -> float:
    """Return the log evidence of a linear fit whose unknowns have the prior SDs `scale`."""
    root = linalg.cholesky(with_prior(curvature, scale))
    explained = linalg.solve_triangular(root, pull * scale, trans="T")
    return float(explained @ explained / 2 - np.log(np.diag(root)).sum())
