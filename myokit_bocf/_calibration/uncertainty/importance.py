"""Importance sampling, with proposals that follow the thin, curved ridge of the posterior.

A few data constrain the parameters in as few directions: the *informed* subspace. In its
*complement* they are spread almost as in the prior. So a proposal draws a point in the complement,
finds the conditional mode in the informed subspace by Gauss-Newton steps, and adds noise from the
Laplace approximation there. Its density is known, so the weights correct every approximation.
Thousands are made at once, which suits the kernel.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._features import Array
from ..least_squares import Residuals, cost, differences
from ..problem import Problem

_Rows = NDArray[np.intp]

_TOLERANCE = 3e-4  # the kernel's, for finding the modes; the weights have the problem's own
_SLOPE_STEP = 0.05  # of the prior's standard deviation, so that a jump in a feature is not a slope
_SLOPE_POINTS = 15
# Data that narrow a direction less than this often bound it on one side only: it is not informed.
_LEAST_NARROWING = 2.2
_LEAST_WIDTH = 0.4  # of the typical conditional one, since a steep feature flattens out nearby
_TRIES = 5  # about each mode: they cost one simulation each, and the mode about ten
# Degrees of freedom. A proposal with thinner tails than the posterior's gets a few huge weights.
_COMPLEMENT_FREEDOM, _INFORMED_FREEDOM = 30, 5
_SHRINKAGE = 3  # an adapted covariance counts the identity as so many points for each direction

# The search for the conditional modes. Lengths are in the posterior's standard deviations.
_JACOBIANS, _BROYDEN_STEPS = 5, 2
_DIFFERENCE = 0.5
_CLOSE = 3  # from here, one more step is taken without a simulation to check it
_LONGEST_STEP = 1.5  # of the prior's standard deviation
_BACKTRACKING = 3  # a step that failed is tried again this many times shorter


@dataclass(frozen=True)
class WeightedSample:
    """Points, and the logarithm of each one's importance weight, up to a constant."""

    points: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @property
    def truncated(self) -> Array:
        """The weights with the largest cut down, which gives steadier estimates to adapt to."""
        weights = self.weights
        weights = np.minimum(weights, np.sort(weights)[-int(np.sqrt(np.count_nonzero(weights)))])
        return weights / weights.sum()

    @property
    def efficiency(self) -> float:
        """The effective sample size for each point, by the truncated weights."""
        if not np.isfinite(self.log_weights).any():
            return 0
        return float(1 / np.sum(self.truncated**2) / len(self.points))

    def chains(self, count: int, steps: int, random: np.random.Generator) -> Array:
        """Return chains that visit the points in turn, and repeat each as its weight says.

        That is an importance Markov chain (Andral et al. 2024, Stoch. Proc. Appl. 171:104316). A
        Metropolis chain would repeat each a random number of times, and need twice as many points.
        """
        return self.points[resampled(self.weights, count * steps, random).reshape(count, steps).T]

    def limited(self) -> "WeightedSample":
        """Return it within Ionides's limit (2008, J Comput Graph Stat 17:295) on any one weight."""
        limit = np.logaddexp.reduce(self.log_weights) - np.log(len(self.points)) / 2
        return WeightedSample(self.points, np.minimum(self.log_weights, limit))

    def joined(self, other: "WeightedSample") -> "WeightedSample":
        points = np.vstack([self.points, other.points])
        return WeightedSample(points, np.append(self.log_weights, other.log_weights))


@dataclass(frozen=True)
class Proposal:
    """`informed` and `complement` have a direction in each row, about one standard deviation long.

    `narrowing` is the prior's standard deviation in each informed direction, in those lengths, and
    `slopes` has the typical derivatives of the residuals in each.
    """

    problem: Problem
    center: Array
    informed: Array
    complement: Array
    narrowing: Array
    slopes: Array

    @classmethod
    def about(cls, problem: Problem, center: Array, near: Array) -> "Proposal":
        """Take the directions from the typical slopes at points `near` the center."""
        coloring = np.linalg.inv(problem.prior.whitening)

        def slopes_of(residuals: Residuals) -> Array:
            changes = differences(residuals, near, _SLOPE_STEP * coloring)
            return np.median(changes, axis=0) / _SLOPE_STEP

        of_data = slopes_of(lambda points: np.hstack(problem.misfits(points)))
        information, axes = np.linalg.eigh(of_data @ of_data.T)
        narrowing = np.sqrt(1 + np.abs(information))
        axes, is_informed = axes.T / narrowing[:, None], narrowing > _LEAST_NARROWING
        slopes = axes[is_informed] @ np.hstack([of_data, slopes_of(problem.prior_residuals)])
        informed, complement = axes[is_informed] @ coloring, axes[~is_informed] @ coloring
        return cls(problem, center, informed, complement, narrowing[is_informed], slopes)

    def adapted_to(self, sample: WeightedSample, random: np.random.Generator) -> "Proposal":
        """Return the proposal that has the sample's mean and covariance in the complement."""
        weights = sample.truncated
        near = random.choice(sample.points, _SLOPE_POINTS, p=weights)
        new = Proposal.about(self.problem, weights @ sample.points, near)
        to_basis = np.linalg.inv(np.vstack([new.informed, new.complement]))
        places = ((sample.points - new.center) @ to_basis)[:, len(new.informed) :]
        size = len(new.complement)
        share = 1 / (1 + _SHRINKAGE * size * np.sum(weights**2))
        covariance = share * (places.T * weights) @ places + (1 - share) * np.eye(size)
        return replace(new, complement=np.linalg.cholesky(covariance).T @ new.complement)

    def draw(self, count: int, random: np.random.Generator) -> WeightedSample:
        size = len(self.informed)
        places, log_places = _student((count, len(self.complement)), _COMPLEMENT_FREEDOM, random)
        modes, precisions = _ModeSearch(self, self.center + places @ self.complement).run()
        roots = np.linalg.cholesky(np.linalg.inv(precisions) + _LEAST_WIDTH**2 * np.eye(size))
        noise, log_noise = _student((count, _TRIES, size), _INFORMED_FREEDOM, random)
        points = modes[:, None] + noise @ roots.transpose(0, 2, 1) @ self.informed
        log_determinants = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)

        inside, energies = self.problem.space.contains(points), np.full(points.shape[:2], np.inf)
        energies[inside] = cost(self.problem.residuals(points[inside])) / 2
        logs = -energies - log_noise - (log_places - log_determinants)[:, None]
        # One try, chosen by its weight, carries the weight of all the tries about its mode.
        chosen = np.argmax(logs + random.gumbel(size=logs.shape), axis=1)
        return WeightedSample(points[np.arange(count), chosen], np.logaddexp.reduce(logs, axis=1))


class _ModeSearch:
    """Gauss-Newton steps in a proposal's informed directions, from each row of `starts`."""

    def __init__(self, proposal: Proposal, starts: Array) -> None:
        self._residuals = replace(proposal.problem, tolerance=_TOLERANCE).residuals
        self._directions, self._narrowing = proposal.informed, proposal.narrowing
        self._points, self._current = starts.copy(), self._residuals(starts)
        self._slopes = np.tile(proposal.slopes, (len(starts), 1, 1))

    def run(self) -> tuple[Array, Array]:
        """Return the conditional modes, and the precision in the informed directions at each."""
        rows = np.flatnonzero(np.isfinite(cost(self._current)))
        self._broyden_steps(rows)
        for _ in range(_JACOBIANS):
            if not (rows.size and self._directions.size):
                break
            moves = _DIFFERENCE * self._directions
            changes = differences(self._residuals, self._points[rows], moves, self._current[rows])
            self._slopes[rows] = changes / _DIFFERENCE
            steps, gains = self._steps(rows)
            close = gains < _CLOSE**2
            self._points[rows[close]] += steps[close] @ self._directions
            rows = self._broyden_steps(rows[~close])
        return self._points, self._precisions(self._slopes)

    def _broyden_steps(self, rows: _Rows) -> _Rows:
        """Take a few steps that cost one simulation each, and return the rows that improved."""
        improved, shares = np.zeros(len(self._points), bool), np.ones((len(self._points), 1))
        for _ in range(_BROYDEN_STEPS):
            steps, gains = self._steps(rows)
            rows, steps = rows[gains > 1], (shares[rows] * steps)[gains > 1]
            if not rows.size:
                break
            length = np.abs(steps / self._narrowing).max(axis=1, keepdims=True)
            steps /= np.maximum(length / _LONGEST_STEP, 1)
            found = self._residuals(self._points[rows] + steps @ self._directions)
            better = cost(found) < cost(self._current[rows])
            self._accept(rows[better], steps[better], found[better])
            improved[rows[better]] = True
            shares[rows[~better]] /= _BACKTRACKING
        return np.flatnonzero(improved)

    def _accept(self, rows: _Rows, steps: Array, found: Array) -> None:
        """Move, and give the slopes a rank-one update (Broyden 1965)."""
        expected = self._current[rows] + np.einsum("pk,pkr->pr", steps, self._slopes[rows])
        per_step = steps / cost(steps)[:, None]
        self._slopes[rows] += per_step[:, :, None] * (found - expected)[:, None]
        self._points[rows] += steps @ self._directions
        self._current[rows] = found

    def _steps(self, rows: _Rows) -> tuple[Array, Array]:
        """Return each Gauss-Newton step, and by how much it is expected to lower the cost."""
        slopes = self._slopes[rows]
        gradients = slopes @ self._current[rows, :, None]
        steps = -np.linalg.solve(self._precisions(slopes), gradients).astype(float)
        return steps[..., 0], -np.sum(steps * gradients, axis=(1, 2))

    def _precisions(self, slopes: Array) -> Array:
        # The prior's residuals make this positive definite, and the small term keeps it so despite
        # rounding.
        return slopes @ slopes.transpose(0, 2, 1) + 1e-3 * np.diag(1 / self._narrowing**2)


def resampled(weights: Array, count: int, random: np.random.Generator) -> _Rows:
    """Return `count` indices in order, by systematic resampling."""
    quantiles, cumulative = (np.arange(count) + random.random()) / count, weights.cumsum()
    return np.searchsorted(cumulative / cumulative[-1], quantiles)


def _student(
    shape: tuple[int, ...], freedom: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return draws with a coordinate on the last axis, and their log densities up to a constant."""
    scales = np.sqrt(freedom / random.chisquare(freedom, (*shape[:-1], 1)))
    draws = scales * random.standard_normal(shape)
    return draws, -(freedom + shape[-1]) / 2 * np.log1p(cost(draws) / freedom)
