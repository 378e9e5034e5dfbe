"""Independent proposals, each moved onto the sheet of parameter sets that match the data.

A few data hold the parameters in as few directions, *across* the sheet. *Along* it they are spread
almost as in the prior. So a proposal takes a random place along the sheet, finds the sheet there by
Gauss-Newton steps, and adds noise as wide as the sheet is thick. Its density is known, so weights
make up for all that is approximate in this. Thousands are made at once, which suits the kernel.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._features import Array
from ..least_squares import Residuals, cost
from ..problem import Problem
from .landing import Landing
from .weighted import Weighted

_TOLERANCE = 3e-4  # the kernel's, for finding the sheet; the weights have the problem's own
_SLOPE_STEP = 0.05  # of the prior's standard deviation, so that a jump in a feature is not a slope
_SLOPE_POINTS = 15
# Data that narrow a direction less than this often hold it on one side only. It counts as along.
_LEAST_NARROWING = 2.2
_LEAST_THICKNESS = 0.4  # of the typical one: a steep feature flattens out nearby
_TRIES = 5  # across the sheet at each place: they cost one simulation, and the place about ten
# Degrees of freedom. A proposal with thinner tails than the posterior's gets a few huge weights.
_TAIL_ALONG, _TAIL_ACROSS = 30, 5
_PRIOR_POINTS = 3  # for each direction: as so many points the last shape counts in the next


@dataclass(frozen=True)
class Projection:
    """`across` and `along` have a direction in each row, about one standard deviation long.

    `reach` is the prior's standard deviation in each direction across, in those lengths, and
    `slopes` has the typical derivatives of the residuals in each.
    """

    problem: Problem
    center: Array
    across: Array
    along: Array
    reach: Array
    slopes: Array

    @classmethod
    def about(cls, problem: Problem, center: Array, near: Array) -> "Projection":
        """Take the directions from the typical slopes at points `near` the center."""
        coloring = np.linalg.inv(problem.prior.whitening)
        moved = near[:, None, None] + _SLOPE_STEP * np.array([coloring, -coloring])

        def slopes_of(residuals: Residuals) -> Array:
            found = residuals(moved.reshape(-1, center.size)).reshape(*moved.shape[:3], -1)
            return np.median(np.nan_to_num(found[:, 0] - found[:, 1]), axis=0) / (2 * _SLOPE_STEP)

        of_data = slopes_of(lambda points: np.hstack(problem.misfits(points)))
        gains, axes = np.linalg.eigh(of_data @ of_data.T)
        reach = np.sqrt(1 + np.abs(gains))
        axes, held = axes.T / reach[:, None], reach > _LEAST_NARROWING
        slopes = axes[held] @ np.hstack([of_data, slopes_of(problem.prior_residuals)])
        across, along = axes[held] @ coloring, axes[~held] @ coloring
        return cls(problem, center, across, along, reach[held], slopes)

    def learned_from(self, sample: Weighted, random: np.random.Generator) -> "Projection":
        """Return the projection whose proposals have the sample's center and spread."""
        weights = sample.tempered
        near = random.choice(sample.points, _SLOPE_POINTS, p=weights)
        new = Projection.about(self.problem, weights @ sample.points, near)
        count, size = len(new.across), len(new.along)
        places = (sample.points - new.center) @ np.linalg.inv(np.vstack([new.across, new.along]))
        places = places[:, count:]
        trust = 1 / (1 + _PRIOR_POINTS * size * np.sum(weights**2))
        covariance = trust * (places.T * weights) @ places + (1 - trust) * np.eye(size)
        return replace(new, along=np.linalg.cholesky(covariance).T @ new.along)

    def propose(self, count: int, random: np.random.Generator) -> Weighted:
        places, log_along = _student((count, len(self.along)), _TAIL_ALONG, random)
        rough = replace(self.problem, tolerance=_TOLERANCE).residuals
        starts = self.center + places @ self.along
        middles, precisions = Landing(rough, starts, self.across, self.reach, self.slopes).run()
        thickness = np.linalg.inv(precisions) + _LEAST_THICKNESS**2 * np.eye(len(self.across))
        roots = np.linalg.cholesky(thickness)
        noise, log_across = _student((count, _TRIES, len(self.across)), _TAIL_ACROSS, random)
        points = middles[:, None] + noise @ roots.transpose(0, 2, 1) @ self.across
        log_thickness = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)

        space, energies = self.problem.space, np.full(points.shape[:2], np.inf)
        inside = np.all((points >= space.lower) & (points <= space.upper), axis=2)
        energies[inside] = cost(self.problem.residuals(points[inside])) / 2
        logs = -energies - log_across - (log_along - log_thickness)[:, None]
        # One try, chosen by its weight, stands for all at its place.
        chosen = np.argmax(logs + random.gumbel(size=logs.shape), axis=1)
        return Weighted(points[np.arange(count), chosen], np.logaddexp.reduce(logs, axis=1))


def _student(
    shape: tuple[int, ...], freedom: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return draws with a coordinate on the last axis, and their log densities up to a constant."""
    scales = np.sqrt(freedom / random.chisquare(freedom, (*shape[:-1], 1)))
    draws = scales * random.standard_normal(shape)
    return draws, -(freedom + shape[-1]) / 2 * np.log1p(cost(draws) / freedom)
