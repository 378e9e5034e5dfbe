"""Fit the velocities and sources so that the full simulation gives the maps, and judge the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from .._features import Array
from .._meshes.nearest import interpolate
from .._monodomain import Cells
from .._reporting.progress import progress_bar
from .._tables.places import ActivationMap
from .eikonal import Graph, spread
from .interpolation import averaged
from .search import LIGHT_TAILS, SLOWEST, Points, Search, Velocities, VelocityPrior, WaveFit
from .substrate import Substrate
from .wall import Flags, Indices, Wall

MOST_ERROR = 10.0  # ms RMS. Published fits of whole clinical maps have 5 to 13.

_FEWEST_IN_A_PIECE = 5  # points, for a piece that the mask cuts off to get a source of its own
_MOST_POINTS = 1000  # of one map in the search. The errors are those of all.
_CORRECTIONS, _SMALL_STEPS = 2, 3  # after the first, and the steps in each
_STEPS_TO_MEAN = 8

# A wrong point is this many ms off, and this many times the noise, unlike its nearest neighbors.
_WRONG_MS, _WRONG_NOISES, _WITNESSES = 10.0, 4.0, 7
_SCREENINGS = 3  # wrong points inflate the noise, so the worst hide the others at first

# Of a map's time. In sparse samples of a clinical reentry, 0.9 passes where early meets late. Wrong
# points in a paced map feign up to 0.6.
_NEARLY_ALL = 0.8

_PATCH_GAP = 25.0  # mm between the centers of patches, which then have a radius of about 15 mm
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class FittedMap:
    """An activation map beside its simulation. Times are in ms, on the map's own clock.

    Attributes
    ----------
    points, measured, simulated
        The position of each point that was used, in mm, and its two times.
    wrong
        True for a point that is at odds with both its neighbors and the fit. It was left out.
    sources, onsets
        Where the simulation is stimulated, and when.
    activation
        The simulated time at each node of the mesh.
    cross_validated
        The RMS error in patches that were left out of the fit.
    reentry
        Where the map's earliest times meet its latest, or None. Such a map is not fitted.
    """

    name: str
    points: Array
    measured: Array
    simulated: Array
    wrong: Flags
    sources: Array
    onsets: Array
    activation: Array
    cross_validated: float
    reentry: Array | None

    @property
    def error(self) -> float:
        """The RMS of simulated less measured, without the wrong points."""
        return _rms((self.simulated - self.measured)[~self.wrong])


class Placed:
    """A map on the wall. `searched` are the indices of the `points` that the search sees."""

    def __init__(self, graph: Graph, given: ActivationMap) -> None:
        self.given, self.weights = given, graph.wall.weights(given.points)
        nodes = graph.wall.nodes_at(given.points)
        order = np.random.default_rng(0).permutation(len(nodes))[:_MOST_POINTS]
        pieces = graph.wall.piece[nodes[order]]
        counts = np.bincount(pieces)
        self.searched = order[counts[pieces] >= min(_FEWEST_IN_A_PIECE, counts.max())]
        self.points = Points.of(graph, nodes[self.searched], given.times[self.searched])
        self.wrong = np.zeros(len(nodes), bool)
        self.reentry = _early_meets_late(self.points, graph.wall)

    def errors(self, activation: Array) -> Array:
        """Return simulated less measured at every point, from the times at the wall's nodes."""
        return interpolate(self.weights, activation) - self.given.times

    def find_wrong(self, indices: Indices, errors: Array, noise: float) -> None:
        """Judge some points. Where neighbors share a large error, the fit is at fault."""
        errors, places = np.nan_to_num(errors - np.nanmedian(errors)), self.given.points[indices]
        trusted = ~self.wrong[indices]
        ranks = range(1, min(_WITNESSES, trusted.sum()) + 1)
        around = KDTree(places[trusted]).query(places, ranks)[1]
        alone = errors - np.median(errors[trusted][around], axis=1)
        limit = max(_WRONG_MS, _WRONG_NOISES * noise)
        self.wrong[indices] = (np.abs(errors) > limit) & (np.abs(alone) > limit)


class Fit:
    """The fit of some maps. A map that no focus explains has no say in it.

    `_wave` is the fit to the maps' points. `_estimate` is the final one, which if `_is_averaged`
    follows the mean of that wave and an interpolation.

    Attributes
    ----------
    substrate
        With the fitted velocities.
    informed
        For each node of the wall, the share of the velocity's prior variance that the maps remove.
    """

    def __init__(
        self, start: Substrate, maps: Sequence[ActivationMap], measured: Velocities, free: bool
    ) -> None:
        """`start` has the velocities for want of a map. Its ratio is fitted too if `free`."""
        self.substrate, self.informed = start, np.zeros(len(start.velocity))
        graph = Graph(start.wall) if maps else None
        self.maps = [Placed(graph, each) for each in maps] if graph else []
        if graph and self._focal:
            self._find(VelocityPrior(graph, None if free else start.ratio), measured)
        if self._focal:
            self._drop_wrong()
            self._correct()
            self.substrate = self._with(start.cells, self._estimate)
            self.informed = self._search.informed(self._wave)

    @property
    def _focal(self) -> list[Placed]:
        return [each for each in self.maps if each.reentry is None]

    def _find(self, prior: VelocityPrior, measured: Velocities) -> None:
        """Search, and start again without any map that turns out to be a reentry."""
        while focal := self._focal:
            self._search = Search(prior, [each.points for each in focal], measured)
            self._wave = self._search.best()
            needs_block = self._with(self.substrate.cells, self._wave).block is not None
            for each, residuals in zip(focal, self._search.residuals(self._wave), strict=True):
                if needs_block or _rms(each.points.smoothed(residuals)) > MOST_ERROR / 2:
                    each.reentry = _early_meets_late(each.points, prior.graph.wall, is_missed=True)
            if focal == self._focal:
                return

    def _drop_wrong(self) -> None:
        """Find the wrong points, and then search anew, since their noise can hide a source."""
        whole, wave = self._search, self._wave
        for _ in range(_SCREENINGS):
            trusted = []
            for each, own, off in zip(
                self._focal, wave.sources, whole.residuals(wave), strict=True
            ):
                each.find_wrong(each.searched, off, own.noise)
                trusted.append(each.points.only(~each.wrong[each.searched]))
            wave = replace(whole, maps=trusted).settle(wave)
        self._search = replace(whole, maps=trusted, freedom=LIGHT_TAILS)
        fits = self._search.settle(wave), self._search.best()
        self._wave = max(fits, key=lambda fit: fit.evidence)

    def _with(self, cells: Cells, estimate: WaveFit) -> Substrate:
        velocity = self._search.prior.velocity(estimate)
        return Substrate(self.substrate.wall, cells, velocity, estimate.ratio)

    def _simulated(self, cells: Cells, estimate: WaveFit) -> list[Array]:
        """Return each map's simulated times at the wall's nodes."""
        substrate = self._with(cells, estimate)
        beats = (substrate.beat(own.nodes, own.onsets, whole=False) for own in estimate.sources)
        return [beat.activation[0] for beat in beats]

    def _correct(self) -> None:
        """Fit again to targets that allow for the simulation, until the two agree.

        The first time, a source that only made up for the graph's errors can go. Later the sources
        and the smoothness stay, since another choice would need another correction.
        """
        mean, self._is_averaged = averaged(self._search, self._wave)
        self._compare(self._search, self._wave)
        search = self._shifted(self._search)
        self._wave = estimate = search.pruned(search.settle(self._wave))
        aim = mean if self._is_averaged else self._search
        if self._is_averaged:
            estimate = aim.refine(estimate, _STEPS_TO_MEAN)
        for _ in range(_CORRECTIONS):
            self._compare(aim, estimate)
            estimate = self._shifted(aim).refine(estimate, _SMALL_STEPS)

        simulated = self._simulated(self.substrate.cells, estimate)
        for index, each in enumerate(self._focal):
            errors, own = each.errors(simulated[index]), estimate.sources[index]
            each.find_wrong(np.arange(len(errors)), errors, self._wave.sources[index].noise)
            onsets = own.onsets - _mean(errors[~each.wrong])
            estimate = estimate.with_sources(index, own.nodes, onsets)
        self._estimate = estimate

    def _compare(self, search: Search, estimate: WaveFit) -> None:
        """Keep what the simulation adds to the search's times, at the nodes of its maps.

        That is the head start of an electrode, the delay of curved fronts, and whatever the graph
        and the mesh get wrong.
        """
        simulated = self._simulated(self.substrate.cells, estimate)
        self._added = np.zeros_like(simulated)
        for index, points in enumerate(search.maps):
            added = simulated[index][points.nodes] - search.prior.times(estimate, index, points)
            self._added[index, points.nodes] = np.nan_to_num(added)

    def _shifted(self, search: Search) -> Search:
        pairs = zip(search.maps, self._added, strict=True)
        return replace(search, maps=[replace(p, times=p.times - x[p.nodes]) for p, x in pairs])

    def stimuli(self, placed: Placed) -> tuple[Indices, Array]:
        """Return the nodes and times that start a map's beat, from the first to the last."""
        if placed.reentry is not None:
            smooth = placed.points.smoothed(placed.points.times)
            return placed.points.nodes[[smooth.argmin()]], smooth.min(keepdims=True)
        own = self._estimate.sources[self._focal.index(placed)]
        order = np.argsort(own.onsets)
        return own.nodes[order], own.onsets[order]

    def verified(self, substrate: Substrate, progress: bool) -> tuple[FittedMap, ...]:
        """Return each map beside its simulation on the finished `substrate`."""
        left_out = self._cross_validate(substrate.cells, progress) if self._focal else {}
        wall, fitted = substrate.wall, []
        for each in self.maps:
            nodes, times = self.stimuli(each)
            activation, given = substrate.beat(nodes, times, whole=False).activation[0], each.given
            simulated = interpolate(each.weights, activation)
            fitted.append(
                FittedMap(
                    *(given.name, given.points, given.times, simulated, each.wrong),
                    *(wall.points[nodes], times, wall.on_mesh(activation)),
                    *(left_out.get(each, math.nan), each.reentry),
                )
            )
        return tuple(fitted)

    def _cross_validate(self, cells: Cells, progress: bool) -> dict[Placed, float]:
        """Leave out a fifth of the patches at a time, from all maps, and simulate that fit."""
        search, places = self._search, self.substrate.wall.points
        centers = _patch_centers(np.vstack([places[points.nodes] for points in search.maps]))

        def fold_of(points: Array) -> Indices:
            return centers.query(points)[1] % _FOLDS

        errors = [np.full(len(each.wrong), np.nan) for each in self._focal]
        with progress_bar(_FOLDS, "Cross-validation", show=progress) as bar:
            for fold in range(_FOLDS):
                kept = [fold_of(places[points.nodes]) != fold for points in search.maps]
                # A map that lies within this fold's patches cannot do without them.
                maps = [p.only(k) if k.any() else p for p, k in zip(search.maps, kept, strict=True)]
                simulated = self._simulated(cells, self._refitted(replace(search, maps=maps)))
                for i, each in enumerate(self._focal):
                    found = each.errors(simulated[i])
                    tested = (fold_of(each.given.points) == fold) & ~each.wrong & kept[i].any()
                    errors[i][tested] = found[tested] - _mean(found[~tested & ~each.wrong])
                bar.update()
        return dict(zip(self._focal, map(_rms, errors), strict=True))

    def _refitted(self, search: Search) -> WaveFit:
        """Fit fewer points quickly, with the whole fit's sources and correction."""
        if not self._is_averaged:
            return self._shifted(search).from_sources(self._wave.sources)
        wave = search.from_sources(self._wave.sources)
        return self._shifted(averaged(search, wave)[0]).refine(wave, _STEPS_TO_MEAN)


def _patch_centers(points: Array) -> KDTree:
    """A small map gets smaller patches, so that each fold has two."""
    gap = _PATCH_GAP
    while len(chosen := spread(points, gap)) < 2 * _FOLDS and gap > 1:
        gap *= 0.8
    return KDTree(points[chosen])


def _early_meets_late(points: Points, wall: Wall, *, is_missed: bool = False) -> Array | None:
    """Return where much of a map's time passes in a stretch that no wave is slow enough for.

    Wrong points could feign that, so a point is only as early or as late as its neighbors confirm.
    Before the fit it takes several on each side. A sparse map has only one pair, further apart,
    which counts once the fit `is_missed`.
    """
    smooth = points.smoothed(points.times)
    share, slowest, fewest = 0.5, SLOWEST, max(3, len(smooth) / 50)
    if is_missed:
        share, slowest, fewest = _NEARLY_ALL, 2 * SLOWEST, 1
    delay = np.minimum(points.times, smooth) - np.maximum(points.times, smooth)[:, None]
    meets = delay > share * np.ptp(np.percentile(smooth, [2, 98]))
    meets &= delay > points.distances / slowest + _WRONG_MS
    if min(meets.any(axis=0).sum(), meets.any(axis=1).sum()) < fewest:
        return None
    early, late = np.unravel_index(np.argmax(meets * delay / (points.distances + 1)), meets.shape)
    return wall.points[points.nodes[[early, late]]].mean(axis=0)


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else 0.0


def _rms(values: Array) -> float:
    return math.sqrt(_mean(values**2)) if np.isfinite(values).any() else math.nan
