"""Cheap imitations of a problem in tissue, built on the lone cell that stands in for its cable.

Most of what is nonlinear in a cable's results is in the lone cell's too. What is left between the
two is small and smooth, so a few cables are enough to learn it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._experiments.experiment import Strategy
from .._features import TISSUE, Array, kind_of
from .least_squares import central_jacobian, cost
from .problem import Problem

_DOUBT = 3  # the factor on the sigmas of what a lone cell can only guess
_COMPONENTS = 8  # of the lone cell's residuals, that have quadratic terms beside the parameters
_RIDGE = 3.0  # on those terms; results vary little between 1 and 30
_LEAST_RIDGE = 1e-3
_TOLERANCE = 1e-4  # the kernel's; the learned part is less exact than this


@dataclass(frozen=True)
class Emulation(Problem):
    """Its observations are on the lone cell. `corrected` takes points and their misfits there."""

    corrected: Callable[[Array, Array], Array] = lambda _, misfits: misfits

    def misfits(self, points: Array) -> list[Array]:
        return [self.corrected(points, np.hstack(super().misfits(points)))]

    def parts(self) -> Sequence[Problem]:
        return [self]


def stand_in(problem: Problem) -> Emulation:
    """Return the problem on a lone cell, uncorrected."""
    observations = tuple(
        replace(o, experiment=o.experiment.stand_in()) for o in problem.observations
    )
    return Emulation(
        problem.cell, problem.prior, observations, problem.fixed, steered=problem.steered
    )


def rough(problem: Problem) -> Problem:
    """Return the problem on a lone cell, for finding where to start in the cable."""
    lone = stand_in(problem)
    observations = [
        replace(
            o, sigmas={n: _DOUBT * x if kind_of(n) in TISSUE else x for n, x in o.sigmas.items()}
        )
        for o in lone.observations
    ]
    return replace(lone, observations=tuple(observations))


def tangent(problem: Problem, point: Array) -> Problem:
    """Return a cheap problem that has this one's own residuals and derivatives at a point."""
    if problem.strategy == Strategy.DIRECT:
        return problem
    lone = stand_in(problem)

    def gaps(points: Array) -> Array:
        return np.hstack(problem.misfits(points)) - np.hstack(lone.misfits(points))

    gap, slopes = gaps(point[None]), central_jacobian(gaps, problem.space, point)
    return replace(lone, corrected=lambda points, x: x + gap + (points - point) @ slopes)


def learned(problem: Problem, points: Array, misfits: Array) -> Emulation:
    """Return an emulation by regression on the problem's `misfits`, a row for each point."""
    lone = replace(stand_in(problem), tolerance=_TOLERANCE)
    guesses = np.hstack(lone.misfits(points))
    known = np.isfinite(cost(misfits) + cost(guesses))
    points, guesses, misfits = points[known], guesses[known], misfits[known]
    # A point that fits poorly is far from where the emulation is needed.
    weights = 1 / np.sqrt(np.maximum(cost(misfits) / np.median(cost(misfits)), 1))[:, None]
    center, usual = np.median(points, axis=0), np.median(guesses, axis=0)
    _, sizes, axes = np.linalg.svd(weights * (guesses - usual), full_matrices=False)
    main = axes[:_COMPONENTS].T / np.maximum(sizes[:_COMPONENTS] / np.sqrt(len(points)), 1)
    rows, columns = np.triu_indices(points.shape[1] + main.shape[1])

    def terms(points: Array, guesses: Array) -> Array:
        z = np.hstack([points - center, (guesses - usual) @ main])
        return np.hstack(
            [np.ones((len(z), 1)), points - center, guesses, z[:, rows] * z[:, columns]]
        )

    design = weights * terms(points, guesses)
    ridge = np.full(design.shape[1], _LEAST_RIDGE)
    ridge[-rows.size :] = _RIDGE
    gaps = weights * (misfits - guesses)
    factors = np.linalg.solve(design.T @ design + np.diag(ridge), design.T @ gaps)
    return replace(lone, corrected=lambda points, x: x + terms(points, x) @ factors)
