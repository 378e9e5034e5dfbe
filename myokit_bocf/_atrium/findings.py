"""What the fit of an atrium found: all that is reported and stored."""

import functools
from dataclasses import dataclass

from .._features import VELOCITY, Array
from .._meshes.mesh import Mesh
from .._tissue.site_fits import recovery_basis
from .activation import FittedMap
from .sites import FittedSite
from .substrate import Substrate
from .wall import Indices


@dataclass(frozen=True, eq=False, repr=False)
class AtriumFindings:
    """`Atrium` describes these. Its beat starts at the wall's nodes `_sources`, at `_onsets`.

    `_is_ratio_fitted` serves draws. `_model_fit` is the file of the result that was given as the
    model. It is empty for any other model, and None if none was given.
    """

    mesh: Mesh
    maps: tuple[FittedMap, ...]
    sites: tuple[FittedSite, ...]
    informed: Array
    activation: Array
    apd90: Array
    notes: tuple[str, ...]
    _substrate: Substrate
    _sources: Indices
    _onsets: Array
    _is_ratio_fitted: bool
    _model_fit: bytes | None

    @functools.cached_property
    def velocity(self) -> Array:
        """That of a plane wave in m/s, along the fibers if there are any."""
        return self._substrate.wall.on_mesh(self._substrate.velocity)

    @property
    def anisotropy(self) -> float:
        """The velocity along the fibers over that across them."""
        return self._substrate.ratio

    @property
    def cycle_length(self) -> float:
        """In ms. Every simulation starts from the cells' steady state at this pacing."""
        return self._substrate.cells.membranes[0].pacing.period

    @property
    def _cell_sites(self) -> list[FittedSite]:
        """The sites that have a cell of their own."""
        return [site for site in self.sites if site.measured.keys() - {VELOCITY}]

    @property
    def _recovery(self) -> dict[str, str]:
        """What refractoriness and restitution rest on."""
        from_model = self._model_fit is not None and bool(self._cell_sites)
        return recovery_basis(self._substrate.cells.membranes, from_model=from_model)
