"""Which diffusion coefficient a tissue gets: the user's, its model's, or each site's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._calibration.evidence import has_own_diffusion
from .._errors import InputError
from .._experiments.cable.grid import check_diffusion
from .._experiments.cable.membrane import Membrane
from .._features import VELOCITY, Array
from .._models import Cell
from .._monodomain import Blend
from .._reporting.text import listed
from .._tables.places import Site
from .geometry import distances


def replaced_diffusion(cell: Cell, diffusion: float) -> list[str]:
    """Return a note if `diffusion` takes the place of one that the model came with."""
    if not has_own_diffusion(cell) or math.isclose(diffusion, cell.diffusion):
        return []
    return [
        f"The model's own diffusion coefficient, {cell.diffusion:.4g} mm2/ms, was replaced by "
        f"{diffusion:.4g}."
    ]


def refuse_two_diffusions(sites: Sequence[Site], diffusion: float | None) -> None:
    if diffusion is not None and any(VELOCITY in site.features for site in sites):
        raise InputError(
            "The sites have a CV, from which their diffusion coefficients are fitted. Leave out "
            "either that column or the diffusion coefficient."
        )


@dataclass(frozen=True)
class Coupling:
    """A sheet's diffusion coefficients, by the index of the membrane that they belong to.

    `is_fitted` if they are meant to give measured velocities. Only the membranes with such a
    velocity are listed then.
    """

    membranes: Sequence[Membrane]
    coefficients: Mapping[int, float]
    is_fitted: bool

    @classmethod
    def of(cls, membranes: Sequence[Membrane], given: float | None) -> "Coupling":
        cells = dict(enumerate(membrane.cell for membrane in membranes))
        own = {i: cell for i, cell in cells.items() if has_own_diffusion(cell)}
        values = {i: check_diffusion(given or c.diffusion) for i, c in (own or cells).items()}
        return cls(membranes, values, is_fitted=bool(own))

    @property
    def mean(self) -> float:
        """Geometric, as they are blended."""
        low, high = self.range
        return low if low == high else math.exp(np.log([*self.coefficients.values()]).mean())

    @property
    def range(self) -> tuple[float, float]:
        return min(self.coefficients.values()), max(self.coefficients.values())

    def field(self, sites: Sequence[Site], points: Array) -> Array:
        """Return the coefficient at each point."""
        if len(set(self.range)) == 1:
            return np.full(len(points), self.mean)
        known = Blend.of(distances([sites[i] for i in self.coefficients], points))
        return np.exp(known.linear(np.log([*self.coefficients.values()])))

    def at(self, membrane: Membrane) -> float:
        return self.coefficients.get(self.membranes.index(membrane), self.mean)

    def notes(self, sites: Sequence[Site]) -> list[str]:
        if not sites:
            return replaced_diffusion(self.membranes[0].cell, self.mean)
        lacking = [repr(site.name) for i, site in enumerate(sites) if i not in self.coefficients]
        if not lacking:
            return []
        return [
            f"There is no CV for {listed(lacking)}, so the diffusion coefficient there is "
            "interpolated from the sites that have one."
        ]
