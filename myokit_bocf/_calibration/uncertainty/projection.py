"""Independent proposals, each moved onto the sheet of parameter sets that match the data.

A few data hold the parameters in as few directions, *across* the sheet. *Along* it they are spread
almost as in the prior. So a proposal takes a random place along the sheet, finds the sheet there by
Gauss-Newton steps, and adds noise as wide as the sheet is thick. Its density is known, so weights
make up for all that is approximate in this. Thousands are made at once, which suits the kernel.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._features import Array
from ..problem import Problem
from ..search import cost

_TOLERANCE = 3e-4  # the kernel's, for finding the sheet; the weights have the problem's own
_SLOPE_STEP = 0.05  # of the prior's standard deviation, so that a jump in a feature is not a slope
_SLOPE_POINTS = 15
_DIFFERENCE = 0.5  # of the sheet's thickness
_CLOSE = 3  # thicknesses, from where one more step is trusted without a simulation
_ITERATIONS, _STEPS_PER_SLOPE = 6, 3
_LONGEST_STEP = 1.5  # of the prior's standard deviation
_LEAST_THICKNESS = 0.4  # of the typical one: a steep feature flattens out nearby
_TRIES = 3  # across the sheet at each place: they cost one simulation, and the place a dozen
# Degrees of freedom. A proposal with thinner tails than the posterior's gets a few huge weights.
_TAIL_ALONG, _TAIL_ACROSS = 30, 5
_WARM_UP = 10  # steps
_PRIOR_POINTS = 3  # for each direction: as so many points the last shape counts in the next


@dataclass(frozen=True)
class Weighted:
    """Points, and the logarithm of each one's weight in the posterior, up to a constant."""

    points: Array
    logs: Array

    @property
    def weights(self) -> Array:
        weights = np.exp(self.logs - self.logs.max())
        return weights / weights.sum()

    @property
    def tempered(self) -> Array:
        """The weights with their largest cut down, which is steadier to learn from."""
        weights = self.weights
        weights = np.minimum(weights, np.sort(weights)[-int(np.sqrt(np.count_nonzero(weights)))])
        return weights / weights.sum()

    @property
    def efficiency(self) -> float:
        """As how many independent draws one point counts, by the tempered weights."""
        return 1 / np.sum(self.tempered**2) / len(self.logs) if np.isfinite(self.logs).any() else 0

    def chains(self, count: int, random: np.random.Generator) -> Array:
        """Return the points that Metropolis chains visit, if these are proposed to them in turn.

        The first few steps only warm them up, and are left out.
        """
        offers = np.arange(len(self.logs) // count * count).reshape(-1, count)
        bids = self.logs[offers] + random.standard_exponential(offers.shape)
        held = offers.copy()
        for step in range(1, len(offers)):
            stays = bids[step] <= self.logs[held[step - 1]]
            held[step, stays] = held[step - 1, stays]
        return self.points[held[np.isfinite(self.logs[held]).all(axis=1)][_WARM_UP:]]

    def joined(self, other: "Weighted") -> "Weighted":
        return Weighted(np.vstack([self.points, other.points]), np.append(self.logs, other.logs))


@dataclass(frozen=True)
class Projection:
    """`across` and `along` have a direction in each row, about one standard deviation long.

    `reach` is the prior's standard deviation in each direction across, in those lengths.
    """

    problem: Problem
    center: Array
    across: Array
    along: Array
    reach: Array

    @classmethod
    def about(cls, problem: Problem, center: Array, near: Array) -> "Projection":
        """Take the directions from the typical slopes at points `near` the center."""
        coloring = np.linalg.inv(problem.prior.whitening)
        moved = near[:, None, None] + _SLOPE_STEP * np.array([coloring, -coloring])
        misfits = np.hstack(problem.misfits(moved.reshape(-1, center.size)))
        higher, lower = np.moveaxis(misfits.reshape(*moved.shape[:3], -1), 1, 0)
        slopes = np.median(np.nan_to_num(higher - lower), axis=0) / (2 * _SLOPE_STEP)
        gains, axes = np.linalg.eigh(slopes @ slopes.T)
        reach, held = np.sqrt(1 + np.abs(gains)), gains > 1
        directions = axes.T @ coloring / reach[:, None]
        return cls(problem, center, directions[held], directions[~held], reach[held])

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
        middles, precisions = self._settled(self.center + places @ self.along)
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

    def _settled(self, starts: Array) -> tuple[Array, Array]:
        """Return the middle of the sheet across from each start, and the precision there."""
        residuals = replace(self.problem, tolerance=_TOLERANCE).residuals
        points, current, unit = starts.copy(), residuals(starts), np.eye(len(self.across))
        precisions = np.tile(unit, (len(points), 1, 1))
        active = np.flatnonzero(np.isfinite(cost(current)))
        for _ in range(_ITERATIONS):
            if not (active.size and unit.size):
                break
            moved = points[active, None] + _DIFFERENCE * self.across
            changed = residuals(moved.reshape(-1, points.shape[1])).reshape(*moved.shape[:2], -1)
            slopes = np.nan_to_num(changed - current[active, None]) / _DIFFERENCE
            # The prior is among the residuals, but rounding must not undo what it guarantees.
            precisions[active] = slopes @ slopes.transpose(0, 2, 1) + 1e-3 * unit / self.reach**2
            gains = -np.linalg.solve(precisions[active], slopes)
            steps = np.einsum("pkr,pr->pk", gains, current[active])
            close = cost(np.einsum("pk,pkr->pr", steps, slopes)) < _CLOSE**2
            points[active[close]] += steps[close] @ self.across

            active, gains, steps = active[~close], gains[~close], steps[~close]
            improved = np.zeros(len(active), dtype=bool)
            for _ in range(_STEPS_PER_SLOPE if active.size else 0):
                length = np.abs(steps / self.reach).max(axis=1, keepdims=True)
                steps /= np.maximum(length / _LONGEST_STEP, 1)
                tried = points[active] + steps @ self.across
                found = residuals(tried)
                better = cost(found) < cost(current[active])
                points[active[better]], current[active[better]] = tried[better], found[better]
                onward = np.einsum("pkr,pr->pk", gains, np.nan_to_num(found))
                steps, improved = np.where(better[:, None], onward, steps / 3), improved | better
            active = active[improved]
        return points, precisions


def _student(
    shape: tuple[int, ...], freedom: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return draws with a coordinate on the last axis, and their log densities up to a constant."""
    scales = np.sqrt(freedom / random.chisquare(freedom, (*shape[:-1], 1)))
    draws = scales * random.standard_normal(shape)
    return draws, -(freedom + shape[-1]) / 2 * np.log1p(cost(draws) / freedom)
