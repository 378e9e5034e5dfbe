"""From what a user gives as `prior` to the prior of one fit."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from .._errors import InputError
from .._files import PathLike
from .._models import Cell, load_cell
from .._models.channels import is_bath
from .._reporting.text import listed
from .bocf import ATRIAL
from .population import CRN_PRIOR, SHIPPED, Population, read_population
from .prior import FitPrior, about_own_value
from .public import Prior
from .space import Bounds, Space

OWN_MODEL = "model"
PriorLike: TypeAlias = Prior | PathLike | None

_MOST_NAMED = 4


def chosen_population(prior: Any, cell: Cell) -> Population | None:
    """Return the population that suits a model, or None for a prior about its own values."""
    if not isinstance(prior, Prior | str | os.PathLike | None):
        raise InputError(
            f"`prior` must be one of {', '.join(SHIPPED)} and {OWN_MODEL}, a Prior, or the path of "
            f"a saved one, not {type(prior).__name__}."
        )
    if prior is None and cell.family.is_detailed:
        crn = read_population(CRN_PRIOR)
        is_crn = cell.equations_key == crn.cell.equations_key and not _other_constants(crn, cell)
        return crn if is_crn else None
    prior = cell.family.prior if prior is None else prior
    if prior in (OWN_MODEL, None):
        return None
    population = prior._population if isinstance(prior, Prior) else read_population(prior)
    # An edited copy of BOCF takes the default prior, so it may take any other shipped one too.
    is_edited_copy = population.name in SHIPPED and not population.model and cell.family.prior
    if cell.equations_key != population.cell.equations_key and not is_edited_copy:
        raise InputError(
            f'The prior "{population.name}" is for the equations of {population.cell.model.name()}'
            ', and this model has others. Use prior="model", or learn one with this `model`.'
        )
    if other := _other_constants(population, cell):
        raise InputError(
            f'The prior "{population.name}" is for factors on the currents of a model with other '
            f'values of {listed(other, _MOST_NAMED)}. Use prior="model", or learn one with this '
            "`model`."
        )
    return population


def _other_constants(population: Population, cell: Cell) -> list[str]:
    """Return what makes a factor mean another current. The bath and the stimulus do not."""
    if not cell.family.channels:
        return []
    exempt = (*population.prior.space.names, *cell.family.channels, cell.amplitude)
    return [
        name
        for name, variable in cell.variables.items()
        if name not in exempt and not is_bath(variable)
        if not math.isclose(cell.constants[name], population.cell.constants[name])
    ]


def prior_from(
    population: Population,
    cell: Cell,
    names: Sequence[str],
    fixed: Mapping[str, float],
    bounds: Bounds,
    center: Mapping[str, float],
    *,
    must_conduct: bool,
) -> FitPrior:
    """Return the prior of `names`, given the `fixed` values. `center` replaces its references."""
    learned = replace(
        population.prior,
        origin=population.origin,
        must_conduct=must_conduct and population.prior.must_conduct,
    ).given(fixed)
    known = {**ATRIAL, **{p.name: p for p in learned.space.parameters}}
    parameters = []
    for name in names:
        p = known.get(name) or about_own_value(cell, name, bounds)
        p = replace(p, reference=center.get(name, p.reference))
        parameters.append(p.within(*bounds[name]) if name in bounds else p)
    return replace(learned, space=Space(tuple(parameters)))


def overwriting_notes(population: Population, cell: Cell, names: Sequence[str]) -> list[str]:
    """Say so, if a fit under a population's prior sets aside what the user put in the model."""
    shipped, theirs = load_cell(None).constants, population.cell.constants
    own = [n for n in names if cell.constants[n] not in (shipped.get(n), theirs.get(n))]
    remedy = 'To fit about the model\'s own values, give prior="model" (--prior model).'
    if own:
        return [
            f"The model's own values of {listed(own, _MOST_NAMED)} played no part: the fit "
            f'replaced them, under the prior "{population.name}". {remedy}'
        ]
    if cell.equations_key != population.cell.equations_key:
        return [f'The prior "{population.name}" was learned for the unedited equations. {remedy}']
    return []
