"""Other atria that would explain the same data: plausible cells, and plausible velocities."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._calibration.calibrate import calibrate
from .._calibration.result import Result, load_result
from .._errors import InputError
from .._experiments.cable.membrane import Membrane
from .._features import REFRACTORY, TISSUE, VELOCITY, Array, default_sigma
from .._files import as_path
from .._models import ModelLike
from .._tables.places import ActivationMap, Site
from .activation import Placed
from .eikonal import Graph
from .findings import AtriumFindings
from .search import LIGHT_TAILS, Search, Sources, Velocities, VelocityPrior, WaveFit
from .sites import DURATION, FittedSite, Sites
from .substrate import Substrate

_BEAT = ("RMP", "APA", "APD50", "APD90", "dVdtmax")  # what is kept of a cell that has no data
_STORED = "result.json"


def stored_fit(model: ModelLike) -> bytes | None:
    """Return the file of a model that is a whole result, with its data. Others have none."""
    if model is None:
        return None
    if isinstance(model, Result):
        with tempfile.TemporaryDirectory() as folder:
            return model.save(Path(folder, _STORED)).read_bytes()
    if not isinstance(model, str | os.PathLike):
        return b""
    path = as_path(model) / _STORED if as_path(model).is_dir() else as_path(model)
    return path.read_bytes() if path.suffix.lower() == ".json" and path.is_file() else b""


def origin_of_cells(atrium: AtriumFindings) -> str:
    """Return a sentence on what the drawn cells have in common."""
    refitted = " Each is then fitted to the sites, whose APD90 and ERP vary within their tolerance."
    if atrium._model_fit:
        return "The cells are drawn from the posterior of the model's fit." + refitted * bool(
            atrium._cell_sites
        )
    if atrium._cell_sites:
        return f"The cells are drawn from the prior, given the beat of one site.{refitted}"
    return (
        "The drawn cells keep only the model's steady beat. If it was fitted to more, fit the "
        "atrium with that result, and not with its .mmt file."
    )


class Draws:
    """The draws of one seed. Each depends on its number alone, so any worker can make it."""

    def __init__(self, atrium: AtriumFindings, seed: int) -> None:
        self._atrium, self._seed = atrium, seed
        self._fit = _fit_of_cell(atrium)
        self._confidence = self._fit.confidence(seed=seed)
        self._velocities = _velocities(atrium)

    def substrate(self, number: int) -> Substrate:
        """Return a draw, counted from 1. One that misses a site which the fit met is an error."""
        atrium, random = self._atrium, np.random.default_rng([self._seed, number])
        fitted, beat = atrium._substrate, (atrium._sources, atrium._onsets)
        factors, ratio = self._velocities(random)
        model = self._confidence.models(number)[-1], self._fit.protocol
        table = [_remeasured(site, random) for site in atrium._cell_sites]
        sites = Sites(fitted.wall, table, model, Membrane(model, atrium.cycle_length), False)
        drawn = Substrate(fitted.wall, sites.cells, fitted.velocity * factors, fitted.ratio * ratio)
        if not table:
            return drawn
        drawn = sites.trimmed(drawn, *beat)
        found = sites.verified(drawn, *beat, drawn.beat(*beat).apd90[0])
        for old, new in zip(atrium._cell_sites, found, strict=True):
            if missed := sorted({DURATION, REFRACTORY} & {*new.missed} - {*old.missed}):
                raise InputError(f"Its cells miss {missed[0]} at {new.name!r}.")
        return drawn


def _remeasured(site: FittedSite, random: np.random.Generator) -> Site:
    """A tolerance counts as two standard deviations."""
    features = {name: x for name, x in site.measured.items() if name != VELOCITY}
    for name in (DURATION, REFRACTORY):
        if name in features:
            features[name] += random.normal(0, site.tolerance[name] / 2)
    x, y, z = site.position
    return Site(site.name, x, y, features, {name: site.tolerance[name] for name in features}, z)


def _fit_of_cell(atrium: AtriumFindings) -> Result:
    """Return one fit for the whole wall. Unrelated cells at the sites would feign heterogeneity."""
    if atrium._model_fit:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _STORED).write_bytes(atrium._model_fit)
            return load_result(folder)
    membrane, sites = atrium._substrate.cells.membranes[0], atrium._cell_sites
    cell, protocol = membrane.cell, membrane.pacing.protocol()
    if sites:
        measured = {name: x for name, x in sites[0].measured.items() if name not in TISSUE}
        features = measured or {DURATION: membrane.features[DURATION]}
        prior = None if atrium._model_fit is None else "model"  # as the sites had
        return calibrate(protocol, features, model=cell.model, prior=prior)
    features = {name: membrane.features[name] for name in _BEAT if cell.has_feature(name)}
    return calibrate(protocol, features, model=cell.model, prior="model")


def _velocities(atrium: AtriumFindings) -> Callable[[np.random.Generator], tuple[Array, float]]:
    """Return what draws a factor on each node's velocity, and one on the anisotropy.

    The eikonal search is run again from the fit's sources, for Laplace's approximation.
    """
    wall, maps, sources = atrium._substrate.wall, [], []
    prior = VelocityPrior(Graph(wall), None if atrium._is_ratio_fitted else atrium.anisotropy)
    for each in atrium.maps:
        if each.reentry is None:
            given = ActivationMap(
                "", each.points[~each.wrong], each.measured[~each.wrong], None, ()
            )
            maps.append(Placed(prior.graph, given).points)
            sources.append(Sources(wall.nodes_at(each.sources), each.onsets, each.error + 1))
    rows = [
        (*site.position, site.measured[VELOCITY], site.tolerance[VELOCITY] / 2)
        for site in atrium.sites
        if VELOCITY in site.measured
    ]
    places, values, sds = np.hsplit(np.reshape(rows, (-1, 5)), [3, 4])
    measured = Velocities(wall.nodes_at(places), values.ravel(), (sds / values).ravel())
    search = Search(prior, maps, measured, LIGHT_TAILS)
    fit = search.from_sources(tuple(sources)) if maps else WaveFit(prior.mean, ())
    root = search.spread(fit)
    if not maps and not rows:  # the prior's mean is far too vague, so it stays near the model's
        root[0] *= default_sigma(VELOCITY, 1) / np.linalg.norm(root[0])

    def draw(random: np.random.Generator) -> tuple[Array, float]:
        drawn = replace(fit, shape=fit.shape + root @ random.normal(size=root.shape[1]))
        return prior.velocity(drawn) / prior.velocity(fit), drawn.ratio / fit.ratio

    return draw
