"""The paper's claim that F has a positive definite Hessian over its range, and so one minimum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d
from numpy.typing import NDArray

from .._calibration.surrogates.build import TIME_SCALES
from .._features import Array
from ._convert import is_in_range, minimize, residuals
from ._polynomials import SLOW_SCALES, cubics
from ._setup import DURATIONS, grid_points

STARTS_PER_SIDE = 7
_SAME_MINIMUM = 0.05  # ms


@dataclass(frozen=True)
class Uniqueness:
    """F depends on the patient's durations, so the answer does too."""

    convex_share: float  # of the grid, where the Hessian is positive definite
    convex_at_fit: bool
    minima_inside: int
    minima_outside: int


def examine(targets: Mapping[str, float]) -> Uniqueness:
    sides = (np.linspace(*TIME_SCALES[name], STARTS_PER_SIDE) for name in SLOW_SCALES)
    ends = np.array([minimize(targets, s) for s in np.dstack(np.meshgrid(*sides)).reshape(-1, 2)])
    ends = ends[np.argsort(np.sum(residuals(targets, ends) ** 2, axis=1))]
    minima: list[Array] = []
    for end in ends[_is_convex(targets, ends)]:
        if all(np.abs(end - known).max() > _SAME_MINIMUM for known in minima):
            minima.append(end)
    inside = sum(map(is_in_range, minima))
    return Uniqueness(
        convex_share=float(_is_convex(targets, grid_points(*SLOW_SCALES)).mean()),
        convex_at_fit=bool(_is_convex(targets, ends[:1])[0]),
        minima_inside=inside,
        minima_outside=len(minima) - inside,
    )


def hessians(targets: Mapping[str, float], points: Array) -> Array:
    """Return the exact Hessian of F at each point: 2 (g g' + r H), summed over the four cubics."""
    x, y = points.T
    total = np.zeros((2, 2, len(points)))
    for name, residual in zip(DURATIONS, residuals(targets, points).T, strict=True):
        cubic = np.zeros((4, 4))
        for powers, (value, _) in cubics().coefficients(name).items():
            cubic[powers] = value
        slopes = [polyder(cubic, axis=axis) for axis in (0, 1)]
        for i, j in np.ndindex(2, 2):
            product = polyval2d(x, y, slopes[i]) * polyval2d(x, y, slopes[j])
            total[i, j] += product + residual * polyval2d(x, y, polyder(slopes[i], axis=j))
    return 2 * np.moveaxis(total, -1, 0)


def _is_convex(targets: Mapping[str, float], points: Array) -> NDArray[np.bool_]:
    return np.linalg.eigvalsh(hessians(targets, points))[:, 0] > 0
