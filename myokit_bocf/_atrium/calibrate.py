"""From a mesh, activation maps and a few sites to an atrium that beats."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError, finite
from .._experiments.cable.membrane import Membrane
from .._features import VELOCITY, default_sigma
from .._files import PathLike
from .._meshes.mesh import Mesh, mended
from .._meshes.read import as_mesh
from .._meshes.remesh import remesh
from .._models import ModelLike
from .._reporting.progress import stages
from .._simulation.pacing import same_rate
from .._tables.places import ActivationMap, Site, read_sites
from .._tables.read import ColumnMeanings, TableLike
from .activation import Fit
from .atrium import Atrium
from .draws import stored_fit
from .maps import check_places, read_activation, read_mask
from .search import USUAL_RATIO, Velocities
from .sites import Sites
from .substrate import Substrate
from .wall import Wall

_SPACING = 0.6  # mm, on which a wave of 0.3 m/s is within 3 % of its velocity
_SPACINGS = (0.1, 2.0)  # mm
_RATIOS = (1.0, 5.0)


def calibrate_atrium(
    mesh: Mesh | PathLike,
    activation: Any = None,
    *,
    sites: TableLike | None = None,
    model: ModelLike = None,
    cycle_length: float | None = None,
    columns: ColumnMeanings | None = None,
    mask: Any = None,
    anisotropy: float | None = None,
    spacing: float | None = None,
    progress: bool = True,
) -> Atrium:
    """Fit a patient's atrium to its activation maps and recording sites.

    A fit that misses raises no error: check ``success`` on the result. Lengths are in mm.

    Parameters
    ----------
    mesh
        A `Mesh`, or its file.
    activation
        A map, or a list of maps from different pacing sites, in ms and each on any clock. A map is
        a table of x, y, z and LAT (a file, data frame or array), CARTO's ``_car.txt``, the name of
        a field of the mesh, or a time for each node. Without one, the velocity is the sites' CV,
        or else the model's own.
    sites
        A table of x, y, z and any features, as for `sheet`. Each site gets its own cell, and the
        cells are blended along the surface.
    model
        The cell if there are no sites, and else the one that theirs start from. It is anything
        that `cable` takes.
    cycle_length
        In ms. By default that of the sites, of the first map, or of the model.
    columns
        What the headings of the maps and the sites mean, as for `calibrate_cohort`.
    mask
        True at each node that does not conduct, as in scar, a valve or a lesion. Or the name of a
        field that is 1 there, and 0 elsewhere.
    anisotropy
        The velocity along the mesh's fibers over that across them. By default it is fitted, with a
        prior of about 2.
    spacing
        The length of the simulated mesh's edges, 0.6 mm by default. Half of it takes four to eight
        times as long.
    progress
        Whether the stages of the fit show on standard error.

    Returns
    -------
    Atrium

    Raises
    ------
    InputError
        Before any long work, if points or sites are off the surface or in another unit, a map has
        too few points, a field is missing, or the mesh is past the limit.
    """
    mesh = as_mesh(mesh)
    spacing = _SPACING if spacing is None else _within("The spacing in mm", spacing, _SPACINGS)
    ratio = _ratio(mesh, anisotropy)
    masked = read_mask(mesh, mask)
    maps = read_activation(mesh, activation, columns, masked)
    notes = [*mesh.notes, *(f"In {each.name}: {note}" for each in maps for note in each.notes)]
    table: list[Site] = []
    if sites is not None:
        table, pacing, site_notes = read_sites(sites, cycle_length, columns, axes="xyz")
        places, labels = [s.position for s in table], [f"The site {s.name!r}" for s in table]
        check_places(mesh, np.array(places), labels, masked)
        cycle_length, notes = pacing.period, notes + site_notes
    if cycle_length is None and maps:
        cycle_length = maps[0].cycle_length
    base = Membrane(model, cycle_length)
    notes += [*base.notes, *_other_rates(maps, base.pacing.period)]

    go_on_to = stages(5, show=progress)
    go_on_to("Remeshing")
    wall = Wall(mesh, remesh(mended(mesh), spacing), masked)
    go_on_to("Fitting the cells")
    placed = Sites(wall, table, model, base, progress)
    go_on_to("Fitting the velocity")
    start = Substrate(wall, placed.cells, placed.own_velocity(base), ratio)
    is_ratio_fitted = mesh.fibers is not None and anisotropy is None
    fit = Fit(start, maps, _velocities(placed), is_ratio_fitted)
    nodes, times = fit.stimuli(fit.maps[0]) if maps else (np.r_[wall.far_end()], np.zeros(1))
    go_on_to("Adjusting the cells in tissue")
    substrate = placed.trimmed(fit.substrate, nodes, times)
    go_on_to("Verifying")
    beat = substrate.beat(nodes, times)
    fitted_maps = fit.verified(substrate, progress)
    fitted_sites = placed.verified(substrate, nodes, times, beat.apd90[0])
    return Atrium(
        mesh=mesh,
        maps=fitted_maps,
        sites=fitted_sites,
        informed=wall.on_mesh(fit.informed),
        activation=wall.on_mesh(beat.activation[0]),
        apd90=wall.on_mesh(beat.apd90[0]),
        notes=tuple(notes),
        _substrate=substrate,
        _sources=nodes,
        _onsets=times,
        _is_ratio_fitted=is_ratio_fitted,
        _model_fit=stored_fit(model),
    )


def _within(what: str, value: Any, limits: tuple[float, float]) -> float:
    if not limits[0] <= finite(what, value) <= limits[1]:
        raise InputError(f"{what} is {value}, outside {limits[0]:g} to {limits[1]:g}.")
    return float(value)


def _ratio(mesh: Mesh, anisotropy: float | None) -> float:
    if anisotropy is None:
        return 1.0 if mesh.fibers is None else USUAL_RATIO
    ratio = _within("The anisotropy", anisotropy, _RATIOS)
    if mesh.fibers is None and ratio != 1:
        raise InputError("An anisotropy needs fibers, and the mesh has none.")
    return ratio


def _other_rates(maps: Sequence[ActivationMap], period: float) -> list[str]:
    return [
        f"The map {each.name!r} was paced at {each.cycle_length:g} ms, but its velocities are "
        f"taken for those at {period:g} ms."
        for each in maps
        if each.cycle_length and not same_rate(each.cycle_length, period)
    ]


def _velocities(placed: Sites) -> Velocities:
    values = placed.measured(VELOCITY)
    known = np.isfinite(values)
    sigmas = np.array([site.sigmas.get(VELOCITY, np.nan) for site in placed.sites])
    relative = np.nan_to_num(sigmas / values, nan=default_sigma(VELOCITY, 1))
    return Velocities(placed.nodes[known], values[known], relative[known])
