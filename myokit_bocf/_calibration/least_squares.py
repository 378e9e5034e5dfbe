"""Least squares on batches: derivatives, and descents from many starts at once."""

from collections.abc import Callable

import numpy as np

from .._features import Array
from .._priors.space import Space

Residuals = Callable[[Array], Array]  # a row of residuals for each row of points

# As parts of a coordinate's extent. Shorter ones would see the kernel's noise, and longer ones
# the sides of the valley.
_FORWARD_STEP = 1e-4
_CENTRAL_STEP = 5e-4

_DAMPINGS = np.array([0.03, 0.3, 3, 30])  # tried together, as multiples of the last good one
_LONGEST_STEP = 2.0  # spreads
_LEAST_DAMPING, _AFTER_FAILURE = 1e-3, 300  # the latter goes beyond all that were tried
_ROUNDING = 1e-12  # of the curvature; with very small sigmas, less damping would be lost
_SMALL_GAIN, _STALLS = 0.002, 2  # a descent ends after so many steps that gain this part or less


def cost(residuals: Array) -> Array:
    """Return the sum of squares of each row, which is infinite if the row has a NaN."""
    total = np.einsum("...i,...i", residuals, residuals)
    return np.where(np.isnan(total), np.inf, total)


def differences(
    function: Residuals, points: Array, moves: Array, at_points: Array | None = None
) -> Array:
    """Return how much a function changes with each move, indexed by point, move and output.

    `moves` has a row for each, and may have a set of rows for each point. The differences are
    forward from the values `at_points` if those are given, and otherwise central. Where only one
    side has a value, as at the edge of alternans, that side serves. Without any, they are zero.
    """
    sides = moves if at_points is not None else np.concatenate([moves, -moves], axis=-2)
    ends = points[:, None] + sides
    found = function(ends.reshape(-1, points.shape[1])).reshape(*ends.shape[:2], -1)
    if at_points is not None:
        return np.nan_to_num(found - at_points[:, None])
    ahead, behind = np.split(found, 2, axis=1)
    changes = (ahead - behind) / 2
    if np.isnan(changes).any():
        here = function(points)[:, None]
        one_sided = np.where(np.isnan(ahead), here - behind, ahead - here)
        changes = np.where(np.isnan(changes), one_sided, changes)
    return np.nan_to_num(changes)


def jacobians(
    residuals: Residuals, space: Space, points: Array, at_points: Array, step: float = _FORWARD_STEP
) -> Array:
    """Return forward derivatives at each point, indexed by point, parameter and residual."""
    steps = _inward_steps(space, points, step)[:, :, None]
    return differences(residuals, points, steps * np.eye(points.shape[1]), at_points) / steps


def linearized(
    residuals: Residuals, space: Space, point: Array, step: float
) -> tuple[Array, Array]:
    """Return the residuals at a point and their forward derivatives, from one batch."""
    steps = _inward_steps(space, point, step)
    found = residuals(np.vstack([point, point + np.diag(steps)]))
    return found[0], np.nan_to_num(found[1:] - found[0]) / steps[:, None]


def _inward_steps(space: Space, points: Array, step: float) -> Array:
    return np.where(space.upper - points > points - space.lower, 1, -1) * space.steps(step)


def central_jacobian(residuals: Residuals, space: Space, point: Array) -> Array:
    """Return the derivatives by parameter and residual, with less of the kernel's noise."""

    def within_bounds(points: Array) -> Array:
        outside = (points < space.lower) | (points > space.upper)
        return np.where(outside.any(axis=1, keepdims=True), np.nan, residuals(points))

    steps, point = space.steps(_CENTRAL_STEP), np.clip(point, space.lower, space.upper)
    return differences(within_bounds, point[None], np.diag(steps))[0] / steps[:, None]


def descend(
    residuals: Residuals,
    space: Space,
    points: Array,
    iterations: int,
    offsets: Array | None = None,
) -> tuple[Array, Array]:
    """Take bounded Levenberg-Marquardt steps from each point, until they gain little.

    Each point minimizes its residuals less its row of `offsets`. Returns the points reached, and
    their costs.
    """
    points, current = points.copy(), residuals(points)
    offsets = np.zeros_like(current) if offsets is None else offsets
    costs = cost(current - offsets)
    damping = np.ones(len(points))
    stalls = np.where(np.isfinite(costs), 0, _STALLS)
    for _ in range(iterations):
        active = np.flatnonzero(stalls < _STALLS)
        if not active.size:
            break
        slopes = jacobians(residuals, space, points[active], current[active])
        dampings = damping[active, None] * _DAMPINGS
        trials, at_trials = _trials(
            residuals, space, points[active], slopes, current[active], offsets[active], dampings
        )
        trial_costs = cost(at_trials - offsets[active, None])
        best = np.arange(active.size), trial_costs.argmin(axis=1)

        gain = costs[active] - trial_costs[best]
        small = gain < _SMALL_GAIN * (costs[active] + 1)
        stalls[active] = np.where(small, stalls[active] + 1, 0)
        better = gain > 0
        chosen = np.maximum(dampings[best[0], best[1] % _DAMPINGS.size], _LEAST_DAMPING)
        damping[active] = np.where(better, chosen, _AFTER_FAILURE * damping[active])
        moved = active[better]
        points[moved], current[moved] = trials[best][better], at_trials[best][better]
        costs[moved] = trial_costs[best][better]
    return points, costs


def _trials(
    residuals: Residuals,
    space: Space,
    points: Array,
    slopes: Array,
    at_points: Array,
    offsets: Array,
    dampings: Array,
) -> tuple[Array, Array]:
    """Return the ends of two steps for each point and damping, and their residuals.

    The first is straight. Matching cells lie in a narrow, curved valley, which such a step soon
    leaves, so the second corrects for the curvature that the first found, as geodesic
    acceleration does.
    """
    downhill = -np.einsum("pnr,pr->pn", slopes, at_points - offsets)
    held = np.where(downhill < 0, points <= space.lower, points >= space.upper)
    slopes = np.where(held[:, :, None], 0, slopes)
    curvature = slopes @ slopes.transpose(0, 2, 1)
    dampings = dampings + _ROUNDING * curvature.max(axis=(1, 2))[:, None]
    damped = curvature[:, None] + dampings[:, :, None, None] * np.eye(points.shape[1])

    def step_against(errors: Array, starts: Array) -> tuple[Array, Array]:
        steps = -np.linalg.solve(damped, slopes[:, None] @ errors[..., None])[..., 0]
        steps /= np.maximum(np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP, 1)
        ends = np.clip(starts + steps, space.lower, space.upper)
        return ends, residuals(ends.reshape(-1, points.shape[1])).reshape(*dampings.shape, -1)

    straight, at_straight = step_against((at_points - offsets)[:, None], points[:, None])
    expected = at_points[:, None] + (straight - points[:, None]) @ slopes
    bent, at_bent = step_against(np.nan_to_num(at_straight - expected), straight)
    return np.hstack([straight, bent]), np.hstack([at_straight, at_bent])
