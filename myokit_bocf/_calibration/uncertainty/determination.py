"""What holds each parameter. No random numbers are used, so the answer has no seed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._features import Array
from ..outcome import Outcome
from ..problem import Problem
from ..search import central_jacobian, descend

# The data determine a parameter if they cut its standard deviation to this part of the prior's.
# By the curvature, five features can then determine no more than five.
_DETERMINED = 1 / 3
_NARROWED = 0.75
_PULLED_TO = 2  # standard deviations, about the end of a 95 % interval


def held_by(outcome: Outcome, covariance: Array) -> dict[str, str]:
    """Return "data", "data and prior", "prior" or "bound" for each parameter."""
    problem, space = outcome.problem, outcome.problem.space
    deviations = np.sqrt(np.diag(covariance))
    narrowed = deviations < _NARROWED * problem.prior.deviations()
    limits = _DETERMINED * replace(problem.prior, widening=1).deviations()
    candidates = np.flatnonzero(deviations <= limits)
    firm = candidates[_resists(problem, space.point_of(outcome.values), candidates, limits)]
    at_bounds = space.at_bounds(outcome.values)

    def holder(index: int, name: str) -> str:
        if name in at_bounds:
            return "bound"
        if index in firm:
            return "data"
        return "data and prior" if narrowed[index] else "prior"

    return {name: holder(index, name) for index, name in enumerate(space.names)}


def linear_covariance(outcome: Outcome) -> Array:
    """Return the covariance of the coordinates by the curvature at the fit, which has no bounds."""
    problem = outcome.problem
    point = problem.space.point_of(outcome.values)
    slopes = central_jacobian(lambda x: np.hstack(problem.misfits(x)), problem.space, point)
    precision = slopes @ slopes.T + np.eye(len(slopes)) / problem.prior.widening**2
    return np.asarray(np.linalg.inv(precision), dtype=float)


def _resists(
    problem: Problem, fitted: Array, indices: NDArray[np.intp], limits: Array
) -> NDArray[np.bool_]:
    """Pull each parameter either way, refit all the others, and tell whether it stayed near.

    The curvature misses a valley that bends, along which the others can make up for a parameter.
    A constant force f moves one with the standard deviation s by f s^2, and shifting the center of
    its prior gives that force.
    """
    if not indices.size:
        return np.zeros(0, dtype=bool)
    pulled, signs = np.repeat(indices, 2), np.tile([1, -1], indices.size)
    rows, starts = np.arange(pulled.size), np.tile(fitted, (pulled.size, 1))
    offsets = np.zeros_like(problem.residuals(starts))
    first_of_prior = offsets.shape[1] - problem.prior_residuals(starts).shape[1]
    forces = signs * _PULLED_TO / limits[pulled]
    offsets[rows, first_of_prior + pulled] = forces * problem.prior.widening
    moved = descend(problem.residuals, problem.space, starts, 30, offsets)[0] - starts
    return np.all(
        (np.abs(moved[rows, pulled]) <= _PULLED_TO * limits[pulled]).reshape(-1, 2), axis=1
    )
