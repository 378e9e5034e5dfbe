"""Cheap imitations of a problem in tissue, built on the lone cell that stands in for its cable.

Most of what is nonlinear in a cable's results is in the lone cell's too. What is left between the
two is small and smooth, so a few cables are enough to learn it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._features import TISSUE, Array, kind_of
from .least_squares import central_jacobian, cost
from .problem import Problem

_DOUBT = 3  # the factor on the sigmas of what a lone cell can only guess
# Of the Gaussian process. Its errors vary little from half to twice these.
_LENGTH, _NOISE = 1.5, 0.005  # in standard deviations of each input, and as a share of the variance
_LEAST_SCALE = 0.3  # sigmas; a penalty is zero for most cells
_TOLERANCE = 3e-4  # the kernel's; the learned part is less exact than this


@dataclass(frozen=True)
class Emulation(Problem):
    """Its observations are on the lone cell. `corrected` takes points and their misfits there."""

    corrected: Callable[[Array, Array], Array] = lambda _, misfits: misfits

    def misfits(self, points: Array) -> list[Array]:
        return [self.corrected(points, np.hstack(super().misfits(points)))]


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
    lone = stand_in(problem)

    def gaps(points: Array) -> Array:
        return np.hstack(problem.misfits(points)) - np.hstack(lone.misfits(points))

    gap, slopes = gaps(point[None]), central_jacobian(gaps, problem.space, point)
    return replace(lone, corrected=lambda points, x: x + gap + (points - point) @ slopes)


def learned(problem: Problem, points: Array, misfits: Array) -> Emulation:
    """Return an emulation from the problem's `misfits`, which have a row for each point.

    It is a Gaussian process on the parameters and the lone cell's misfits. Away from the points it
    falls back on its linear part, where a polynomial would make up cells that fit.
    """
    thinned = replace(problem, observations=tuple(o.thinned() for o in problem.observations))
    lone = replace(stand_in(thinned), tolerance=_TOLERANCE)
    guesses = np.hstack(lone.misfits(points))
    known = np.isfinite(cost(misfits) + cost(guesses))
    points, guesses, misfits = points[known], guesses[known], misfits[known]
    center, spread = points.mean(axis=0), points.std(axis=0) + 1e-12
    usual, scale = np.median(guesses, axis=0), np.maximum(guesses.std(axis=0), _LEAST_SCALE)

    def inputs(points: Array, guesses: Array) -> Array:
        return np.hstack([(points - center) / spread, (guesses - usual) / scale])

    trained = inputs(points, guesses)
    length = _LENGTH * np.sqrt(trained.shape[1])
    others = np.vstack([trained.T, -cost(trained) / 2, np.ones(len(trained))]) / length**2

    def likeness(x: Array, others: Array) -> Array:
        exponents = (
            np.column_stack([x, np.ones(len(x)), -cost(x) / 2]).astype(others.dtype) @ others
        )
        return np.exp(exponents, out=exponents)

    # A point that fits poorly is far from where the emulation is needed.
    noise = _NOISE * np.maximum(cost(misfits) / np.median(cost(misfits)), 1)
    mean, covariance = np.median(misfits, axis=0), likeness(trained, others) + trained @ trained.T
    factors = np.linalg.solve(covariance + np.diag(noise), misfits - mean)
    slopes = trained.T @ factors
    # The chains call this thousands of times, and single precision is twice as fast.
    others, factors = others.astype(np.float32), factors.astype(np.float32)

    def corrected(points: Array, guesses: Array) -> Array:
        x = inputs(points, guesses)
        return mean + x @ slopes + likeness(x, others) @ factors

    return replace(lone, corrected=corrected)
