"""Whether the data, the prior or a bound determine each parameter. The answer has no seed."""

import itertools

import numpy as np

from ..._features import Array
from ..emulation import tangent
from ..least_squares import central_jacobian, descend
from ..outcome import Outcome
from ..problem import Problem

# The data determine a parameter if they cut its standard deviation to this part of the prior's.
# By the curvature, five features can then determine no more than five.
_DETERMINED = 1 / 3
_NARROWED = 0.75
_ITERATIONS = 30
_PROFILED_TO = 2  # standard deviations, about the end of a 95 % interval


def held_by(outcome: Outcome, covariance: Array) -> dict[str, str]:
    """Return "data", "data and prior", "prior" or "bound" for each parameter."""
    problem, space = outcome.problem, outcome.problem.space
    deviations = np.sqrt(np.diag(covariance))
    narrowed = constrained(outcome, covariance)
    limits = _DETERMINED * problem.widened(1).prior.deviations()
    candidates = np.flatnonzero(deviations <= limits).tolist()
    fitted = outcome.point
    pulled = tangent(problem, fitted) if candidates else problem
    firm = [i for i in candidates if _resists(pulled, fitted, covariance[i], i, limits[i])]
    at_bounds = space.at_bounds(outcome.values)

    def holder(index: int, name: str) -> str:
        if name in at_bounds:
            return "bound"
        if index in firm:
            return "data"
        return "data and prior" if name in narrowed else "prior"

    return {name: holder(index, name) for index, name in enumerate(space.names)}


def constrained(outcome: Outcome, covariance: Array) -> list[str]:
    """Return the parameters that the data narrow notably, alone or together with the prior."""
    problem = outcome.problem
    narrowed = np.sqrt(np.diag(covariance)) < _NARROWED * problem.prior.deviations()
    return list(itertools.compress(problem.space.names, narrowed))


def linear_covariance(outcome: Outcome) -> Array:
    """Return the covariance of the coordinates by the curvature at the fit, which has no bounds."""
    problem, point = outcome.problem, outcome.point
    slopes = central_jacobian(lambda x: np.hstack(problem.misfits(x)), problem.space, point)
    precision = slopes @ slopes.T + problem.prior.whitening @ problem.prior.whitening.T
    return np.asarray(np.linalg.inv(precision), dtype=float)


def _resists(problem: Problem, fitted: Array, covariances: Array, index: int, limit: float) -> bool:
    """Tell whether a parameter's profile likelihood is as narrow as its curvature says.

    The curvature misses a valley that bends or flattens, in which a far value does nearly as well.
    So tilt the log posterior along the parameter, either way, and refit. A slope f moves the mode
    of a parameter with the standard deviation s by f s^2, and shifting the center of its prior
    gives that slope. Each refit starts both from the fit and from far out.
    """
    space, reach = problem.space, _PROFILED_TO * limit
    signs, far = np.array([1, 1, -1, -1]), np.array([0, reach, 0, -reach])
    starts = fitted + far[:, None] * covariances / covariances[index]
    starts = np.clip(starts, space.lower, space.upper)
    offsets = np.zeros_like(problem.residuals(starts))
    first_of_prior = offsets.shape[1] - problem.prior_residuals(starts).shape[1]
    shift = problem.prior.widening * problem.prior.coloring[:, index] * _PROFILED_TO / limit
    offsets[:, first_of_prior : first_of_prior + shift.size] = np.outer(signs, shift)
    points, costs = descend(problem.residuals, space, starts, _ITERATIONS, offsets)
    lowest = costs.reshape(2, 2).argmin(axis=1) + np.array([0, 2])
    return bool(np.all(np.abs(points[lowest, index] - fitted[index]) <= reach))
