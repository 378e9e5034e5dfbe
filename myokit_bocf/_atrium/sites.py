"""The cells of an atrium: fitted to its sites, blended, and trimmed in the tissue itself."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._calibration.result import Result
from .._errors import InputError
from .._experiments.cable.membrane import Membrane
from .._features import REFRACTORY, VELOCITY, Array, default_sigma
from .._models import ModelLike
from .._monodomain import Blend, Cells, Simulation, plane_velocity
from .._monodomain.stimulation import Catheter, Pulses
from .._reporting.progress import counting
from .._simulation.pacing import Pacing
from .._tables.places import Site
from .._tissue.site_fits import calibrate_sites
from .substrate import LONGEST_BEAT, Substrate
from .wall import Indices, Wall

DURATION = "APD90"
_DURATION_TOLERANCE, _REFRACTORY_TOLERANCE, _VELOCITY_TOLERANCE = 0.03, 10.0, 0.1

_TRIMMED = {DURATION: "tau_so1", REFRACTORY: "theta_v_minus"}  # the constant that sets each
_MOST_TRIM = 0.8  # in its logarithm
_PROBE = 0.15  # the trim with which its effect is measured
_TRIM_ROUNDS = 8
_CLOSE = 0.25  # of its tolerance, at which a feature needs no more trimming


@dataclass(frozen=True, eq=False)
class FittedSite:
    """A recording site: its `position` in mm, and its features by name.

    `simulated` has APD90 and ERP from the atrium's simulation, the fitted velocity as CV, and any
    other feature from the site's own cell. Each should be within its `tolerance` of `measured`.
    """

    name: str
    position: tuple[float, float, float]
    measured: Mapping[str, float]
    simulated: Mapping[str, float]
    tolerance: Mapping[str, float]

    @property
    def missed(self) -> list[str]:
        return [
            name
            for name, value in self.measured.items()
            if not abs(self.simulated[name] - value) <= self.tolerance[name]
        ]


class Sites:
    """The sites on a wall, and the `cells` between them. Without sites, those are `model`."""

    def __init__(
        self, wall: Wall, sites: Sequence[Site], model: ModelLike, base: Membrane, progress: bool
    ) -> None:
        self.wall, self.sites = wall, sites
        self.nodes = wall.nodes_at(np.array([site.position for site in sites]))
        self.distances = wall.distances(self.nodes)
        # The tissue is given its velocities, so a CV is no matter for the cell.
        of_cells = {
            i: replace(site, features=features)
            for i, site in enumerate(sites)
            if (features := {k: x for k, x in site.features.items() if k != VELOCITY})
        }
        self.results: dict[str, Result] = {}
        self.cells = Cells.uniform(base)
        if of_cells:
            pacing = Pacing(base.pacing.period)
            with counting("Sites", show=False):  # which silences the count of each fit
                self.results = calibrate_sites(list(of_cells.values()), pacing, progress, model)
            membranes = [Membrane(result) for result in self.results.values()]
            blend = Blend.of(self.distances[list(of_cells)])
            self.cells = Cells.blended(membranes, wall.points, blend)

    def measured(self, name: str) -> Array:
        """Return a feature for each site, or NaN where it was not measured."""
        return np.array([site.features.get(name, math.nan) for site in self.sites])

    def tolerances(self, name: str) -> Array:
        """A user's own sigma widens the usual tolerance."""
        values = self.measured(name)
        usual = {
            DURATION: _DURATION_TOLERANCE * values,
            REFRACTORY: np.full(len(values), _REFRACTORY_TOLERANCE),
            VELOCITY: _VELOCITY_TOLERANCE * values,
        }.get(name, np.array([default_sigma(name, value) for value in values]))
        return np.fmax(usual, [site.sigmas.get(name, 0) for site in self.sites])

    def own_velocity(self, base: Membrane) -> Array:
        """Return the blend of the sites' CVs, or else what the model's own diffusion gives."""
        measured = self.measured(VELOCITY)
        if (known := np.isfinite(measured)).any():
            return np.exp(Blend.of(self.distances[known]).linear(np.log(measured[known])))
        own = [plane_velocity(each, base.cell.diffusion) for each in self.cells.membranes]
        if np.isnan(own).any():
            raise InputError("The cells do not conduct in a cable, so they cannot make an atrium.")
        return np.broadcast_to(self.cells.by_node(own), len(self.wall.points)).copy()

    def trimmed(self, substrate: Substrate, nodes: Indices, times: Array) -> Substrate:
        """Adjust the cells until each site has its APD90 in the beat from `nodes`, and its ERP.

        Neighbors pull a site's APD90 toward theirs, and the mesh and the electrode move its ERP.
        The ERP follows APD90 but not the reverse, so it comes second.
        """
        for name in _TRIMMED:
            is_known = _TRIMMED[name] in self.cells.membranes[0].cell.variables
            if is_known and np.isfinite(self.measured(name)).any():
                substrate = self._trim(substrate, name, nodes, times)
        return substrate

    def _trim(self, substrate: Substrate, name: str, nodes: Indices, times: Array) -> Substrate:
        known, constant, cells = np.isfinite(self.measured(name)), _TRIMMED[name], substrate.cells
        aims, tolerances = self.measured(name)[known], self.tolerances(name)[known]
        blend, at = Blend.of(self.distances[known]), self.nodes[known]
        start = cells.fields.get(constant, cells.membranes[0].cell.constants[constant])

        def with_trims(trims: Array) -> Substrate:
            fields = {**cells.fields, constant: start * np.exp(blend.linear(trims))}
            return replace(substrate, cells=replace(cells, fields=fields))

        def errors(trims: Array) -> Array:
            trial = with_trims(trims)
            if name == DURATION:
                return trial.beat(*self._reaching_all(nodes, times)).apd90[0, at] - aims
            return np.array([_refractory_period(trial, node) for node in at]) - aims

        return with_trims(_solve(errors, _CLOSE * tolerances))

    def _reaching_all(self, nodes: Indices, times: Array) -> tuple[Indices, Array]:
        """Add a stimulus for each piece that has sites and no source, as an isolated vein may."""
        piece = self.wall.piece
        more = [self.wall.far_end(p) for p in np.setdiff1d(piece[self.nodes], piece[nodes])]
        return np.append(nodes, np.array(more, np.intp)), np.append(times, [times[0]] * len(more))

    def verified(
        self, substrate: Substrate, nodes: Indices, times: Array, apd90: Array
    ) -> tuple[FittedSite, ...]:
        """Return each site beside what the tissue gives. `apd90` is of the beat from `nodes`."""
        if len((stimuli := self._reaching_all(nodes, times))[0]) > len(nodes):
            apd90 = substrate.beat(*stimuli).apd90[0]
        fitted = []
        for i, (site, node) in enumerate(zip(self.sites, self.nodes, strict=True)):
            found = dict(self.results[site.name].features) if site.name in self.results else {}
            found |= {DURATION: apd90[node], VELOCITY: substrate.velocity[node]}
            if REFRACTORY in site.features:
                found[REFRACTORY] = _refractory_period(substrate, node)
            simulated = {name: float(found[name]) for name in site.features}
            tolerance = {name: float(self.tolerances(name)[i]) for name in site.features}
            fitted.append(FittedSite(site.name, site.position, site.features, simulated, tolerance))
        return tuple(fitted)


def _solve(errors: Callable[[Array], Array], close: Array) -> Array:
    """Return a trim for each site that brings its error within `close`, or the best that was tried.

    The slope is that of trimming all sites at once. Trimming one alone does less, since its
    neighbors hold it back, so the steps fall short and never overshoot.
    """
    trims = np.zeros(len(close))
    tried = [(trims, off := errors(trims))]
    if not np.any(np.abs(off) > close):
        return trims
    changes = errors(trims + _PROBE) - off
    slope = np.median(changes[np.isfinite(changes)]) / _PROBE if np.isfinite(changes).any() else 0
    while slope and np.any(np.abs(off) > close) and len(tried) < _TRIM_ROUNDS:
        trims = np.clip(trims - np.nan_to_num(off) / slope, -_MOST_TRIM, _MOST_TRIM)
        tried.append((trims, off := errors(trims)))
    return min(tried, key=lambda x: (np.isnan(x[1]).sum(), np.nansum((x[1] / close) ** 2)))[0]


def _refractory_period(substrate: Substrate, node: int) -> float:
    """Return the shortest S1-S2 interval at a node whose S2 sends a wave away from it."""
    tissue = substrate.untreated
    catheter = Catheter.at(tissue, substrate.wall.under_tip(node))
    inside = catheter.near  # the rest of the atrium has no say in it
    number, kept = np.cumsum(inside) - 1, inside[tissue.edges].all(axis=1)
    patch = replace(
        tissue,
        cells=tissue.cells.at(np.flatnonzero(inside)),
        edges=number[tissue.edges[kept]],
        couplings=tissue.couplings[kept],
        areas=tissue.areas[inside],
        delays=tissue.delays[kept],
    )
    catheter = Catheter(number[catheter.electrode], inside[inside], catheter.far[inside])
    return Pulses(catheter, Simulation(patch)).refractory_period(1, LONGEST_BEAT)
