"""Where a sheet and its electrodes lie."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, finite
from .._experiments.cable.grid import check_length
from .._features import Array
from .._monodomain.tissue import Indices
from .._tables.places import Site

_SIZE = 20.0  # mm, for a sheet of one model
_MARGIN = 5.0  # mm, around sites


@dataclass(frozen=True)
class Rectangle:
    """In mm."""

    left: float
    right: float
    bottom: float
    top: float

    def centers(self, dx: float) -> tuple[Array, Array]:
        """Return the x and the y of the cells that cover it."""

        def axis(low: float, high: float) -> Array:
            count = round((high - low) / dx)
            return (low + high) / 2 + dx * (np.arange(count) - (count - 1) / 2)

        return axis(self.left, self.right), axis(self.bottom, self.top)

    @property
    def size(self) -> tuple[float, float]:
        return self.right - self.left, self.top - self.bottom

    def holds(self, x: Any, y: Any) -> Any:
        """Tell whether a point lies in it, or which of arrays of points do."""
        return (self.left <= x) & (x <= self.right) & (self.bottom <= y) & (y <= self.top)

    def nodes(self, points: Array) -> Indices:
        """Return which of the points lie in it."""
        return np.flatnonzero(self.holds(*points.T))

    def grown(self, by: float) -> "Rectangle":
        return Rectangle(self.left - by, self.right + by, self.bottom - by, self.top + by)

    def __str__(self) -> str:
        return f"x {self.left:g} to {self.right:g} mm, y {self.bottom:g} to {self.top:g} mm"


def extent_around(sites: Sequence[Site], size: Any) -> Rectangle:
    """Return the sheet, centered on the sites if there are any."""
    if size is not None:
        size = np.array(
            _pair("The size", (size, size) if np.isscalar(size) else size, check_length)
        )
    if not sites:
        width, height = (_SIZE, _SIZE) if size is None else size
        return Rectangle(0, width, 0, height)
    positions = np.array([(site.x, site.y) for site in sites])
    span = np.ptp(positions, axis=0)
    size = span + 2 * _MARGIN if size is None else size
    if np.any(size < span):
        raise InputError(
            f"The sites span {span[0]:g} by {span[1]:g} mm, more than the sheet's {size[0]:g} by "
            f"{size[1]:g} mm. Give a larger size, or leave it out."
        )
    left, bottom = positions.min(axis=0) - (size - span) / 2
    return Rectangle(left, left + size[0], bottom, bottom + size[1])


def check_origin(origin: Any, extent: Rectangle) -> tuple[float, float]:
    x, y = _pair("The origin", origin, finite)
    if not extent.holds(x, y):
        raise InputError(f"The origin ({x:g}, {y:g}) lies outside the sheet, which has {extent}.")
    return x, y


def distances(sites: Sequence[Site], points: Array) -> Iterator[Array]:
    return (np.hypot(*(points - (site.x, site.y)).T) for site in sites)


def flattening(sites: Sequence[Site]) -> list[str]:
    """Return a note if the sites differ in z, with the two that a sheet brings closest."""
    if len({site.z for site in sites}) < 2:
        return []
    flat, true, one, other = min(
        (
            (math.hypot(a.x - b.x, a.y - b.y), math.dist(a.position, b.position), a.name, b.name)
            for a, b in itertools.combinations(sites, 2)
        ),
        key=lambda pair: pair[0] / pair[1],
    )
    return [
        f"A sheet is flat, so the sites' z was not used: {one!r} and {other!r} are {true:.3g} mm "
        f"apart, but {flat:.3g} mm in the sheet. For a curved surface, use calibrate_atrium."
    ]


def first_electrode(
    extent: Rectangle, origin: tuple[float, float] | None, reach: float
) -> Rectangle:
    """`reach` is the depth of the left edge, or half the side of a square."""
    if origin is None:
        return Rectangle(extent.left, extent.left + reach, extent.bottom, extent.top)
    x, y = origin
    return Rectangle(x, x, y, y).grown(reach)


def second_electrode(extent: Rectangle) -> Rectangle:
    """Return the lower left. It is tall, as a spiral's tip first runs down along its side."""
    x, y = (extent.left + extent.right) / 2, (extent.bottom + 3 * extent.top) / 4
    return Rectangle(extent.left, x, extent.bottom, y)


def _pair(what: str, values: Any, check: Callable[[str, Any], float]) -> tuple[float, float]:
    try:
        first, second = values
    except (TypeError, ValueError):
        raise InputError(f"{what} must be two numbers in mm, not {values!r}.") from None
    return check(what, first), check(what, second)
