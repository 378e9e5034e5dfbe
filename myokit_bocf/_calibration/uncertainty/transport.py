"""Maps that make a posterior nearly standard normal, so that chains can take long steps in it.

The posterior is a thin, curved ridge. A quadratic map takes out most of its bends. For a waveform,
what it leaves across the thinnest direction is still ten times the ridge's width, or more. So a
second map finds the ridge in that direction by simulation. Either is one-to-one and has a known
Jacobian, so a poor map costs time, but does not bias the sample.
"""

from typing import Protocol

import numpy as np

from ..._features import Array
from ..._priors.space import Space
from ..least_squares import Residuals, cost, differences

_FOLDS, _PENALTIES = 4, (1e-3, 0.01, 0.1, 0.5, 3, 30)  # for the quadratics' coefficients
_LEAST_ERROR = 0.01  # of a quadratic, in standard deviations
# Dividing each coordinate by its whole spread would suit the ridge best, but would leave the axes
# of uncorrelated ones to chance. So it is divided by this power of it.
_EQUALIZING = 0.5
_REACH = 10.0  # standard deviations; beyond these the quadratics level off, or they would overflow
_SOFTNESS = 0.5  # standard deviations of the sample, over which a bound is rounded off
_SLOPE_POINTS, _SLOPE_STEP = 48, 0.01  # for the direction across the ridge
_LEAST_NARROWING = 3.0  # a ridge that is not this much thinner than the map is not worth finding
_SECANT_STEPS = 2
_LONGEST_STEP = 4.0  # of the quadratic map's standard deviations
_LEAST_WIDTH, _MOST_WIDTH = 0.3, 5.0  # of the ridge, as multiples of its typical width


class Map(Protocol):
    """Points and normal coordinates have a row each."""

    def to_normal(self, points: Array) -> Array: ...

    def from_normal(self, normal: Array) -> tuple[Array, Array]:
        """Return the points, and the log of the Jacobian determinant, up to a constant."""


class QuadraticMap:
    """A triangular map that makes `points` nearly standard normal, and keeps volume.

    Each principal coordinate, from widest to thinnest, is replaced by its residual from a quadratic
    in the wider ones.
    """

    def __init__(self, points: Array) -> None:
        self._mean, spreads = points.mean(axis=0), (points.std(axis=0) + 1e-12) ** _EQUALIZING
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points / spreads).T)))
        axes, widths = axes[:, ::-1], np.sqrt(np.maximum(variances[::-1], 1e-12))
        self._whiten, self._color = axes / widths / spreads[:, None], (axes * widths).T * spreads
        white = ((points - self._mean) @ self._whiten).T
        terms = _Terms(*white.shape)
        for coordinate in white:
            terms.add(coordinate)
        self._curves, self._scales = _regressions(terms.rows, white)

    def to_normal(self, points: Array) -> Array:
        white = ((points - self._mean) @ self._whiten).T
        normal, terms = np.empty_like(white), _Terms(*white.shape)
        for i, (curve, scale) in enumerate(zip(self._curves, self._scales, strict=True)):
            normal[i] = (white[i] - curve @ terms.rows) / scale
            terms.add(white[i])
        return normal.T

    def from_normal(self, normal: Array) -> tuple[Array, Array]:
        white, terms = np.multiply(normal, self._scales).T.copy(), _Terms(*normal.T.shape)
        for coordinate, curve in zip(white, self._curves, strict=True):
            coordinate += curve @ terms.rows
            terms.add(coordinate)
        return white.T @ self._color + self._mean, np.zeros(len(normal))


def _regressions(terms: Array, white: Array) -> tuple[list[Array], Array]:
    """Return each coordinate's factors on the terms of those before it, and the errors left.

    A chain's points are alike, so there are far fewer than it seems. Fitting their noise would draw
    the chains together. So cross-validation chooses each penalty, and gives the errors.
    """
    from scipy.linalg import solve_triangular

    size, count = white.shape
    lengths = (np.arange(size) + 1) * (np.arange(size) + 2) // 2
    is_used = np.arange(len(terms))[:, None] < lengths

    def factors(gram: Array, moments: Array, penalty: float) -> Array:
        # Each coordinate's terms come first among the next one's, so one factorization serves all.
        root = np.linalg.cholesky(gram + penalty * count * np.eye(len(gram)))
        return solve_triangular(root.T, is_used * solve_triangular(root, moments, lower=True))

    folds = zip(*(np.array_split(x, _FOLDS, axis=1) for x in (terms, white)), strict=True)
    sums = [(x @ x.T, x @ y.T) for x, y in folds]
    gram, moments = (np.sum(x, axis=0) for x in zip(*sums, strict=True))
    errors = np.tile(np.sum(white**2, axis=1), (len(_PENALTIES), 1))
    for row, penalty in zip(errors, _PENALTIES, strict=True):
        for own_gram, own_moments in sums:
            found = factors(gram - own_gram, moments - own_moments, penalty)
            row += np.sum(found * (own_gram @ found - 2 * own_moments), axis=0)
    fits = [factors(gram, moments, penalty) for penalty in _PENALTIES]
    curves = [fits[best][: lengths[i], i] for i, best in enumerate(errors.argmin(axis=0))]
    return curves, np.sqrt(np.maximum(errors.min(axis=0) / count, _LEAST_ERROR**2))


class _Terms:
    """The terms of a quadratic in the coordinates added so far, with a column for each point."""

    def __init__(self, coordinates: int, points: int) -> None:
        self._linear = np.ones((coordinates + 1, points))
        self._all = np.empty(((coordinates + 1) * (coordinates + 2) // 2, points))
        self._all[0] = 1
        self._added, self.rows = 0, self._all[:1]

    def add(self, coordinate: Array) -> None:
        self._added += 1
        limited = self._linear[self._added]
        np.minimum(np.maximum(coordinate, -_REACH), _REACH, out=limited)
        start, end = len(self.rows), len(self.rows) + self._added + 1
        np.multiply(self._linear[: self._added + 1], limited, out=self._all[start:end])
        self.rows = self._all[:end]


class BoundedMap:
    """A quadratic map whose points are then bent away from the bounds, so that none is outside."""

    def __init__(self, space: Space, points: Array) -> None:
        self._lower, self._upper = space.lower, space.upper
        self._width = _SOFTNESS * points.std(axis=0) + 1e-12
        self._quadratic = QuadraticMap(self._unbent(points))

    def to_normal(self, points: Array) -> Array:
        return self._quadratic.to_normal(self._unbent(points))

    def from_normal(self, normal: Array) -> tuple[Array, Array]:
        free = self._quadratic.from_normal(normal)[0]
        below = _softplus((self._lower - free) / self._width)
        above = _softplus((free - self._upper) / self._width)
        return free + self._width * (below - above), -np.sum(below + above, axis=1)

    def _unbent(self, points: Array) -> Array:
        gaps = np.maximum([points - self._lower, self._upper - points], 1e-9 * self._width)
        low, high = np.log(-np.expm1(-gaps / self._width))
        return points + self._width * (low - high)


def _softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))  # np.logaddexp is far slower


class RidgeMap:
    """Another map, whose coordinate `across` the ridge counts widths of that from its crest.

    Secant steps find the crest and the width. They start from the other coordinates alone, which is
    what makes this one-to-one. `slopes` are the residuals' typical derivatives in that coordinate.
    """

    def __init__(self, inner: Map, residuals: Residuals, across: Array, slopes: Array) -> None:
        self._inner, self._residuals, self._across = inner, residuals, across
        self._slopes, self._width = slopes, float(cost(slopes) ** -0.5)

    def to_normal(self, points: Array) -> Array:
        normal = self._inner.to_normal(points)
        along, offsets = self._split(normal)
        crests, widths = self._crests(along)
        return along + np.outer((offsets - crests) / widths, self._across)

    def from_normal(self, normal: Array) -> tuple[Array, Array]:
        along, offsets = self._split(normal)
        crests, widths = self._crests(along)
        points, logs = self._at(along, crests + widths * offsets)
        return points, logs + np.log(widths)

    def _split(self, normal: Array) -> tuple[Array, Array]:
        offsets = normal @ self._across
        return normal - np.outer(offsets, self._across), offsets

    def _at(self, along: Array, offsets: Array) -> tuple[Array, Array]:
        return self._inner.from_normal(along + np.outer(offsets, self._across))

    def _crests(self, along: Array) -> tuple[Array, Array]:
        crests, slopes = np.zeros(len(along)), np.tile(self._slopes, (len(along), 1))
        before, steps = np.zeros_like(slopes), np.zeros_like(crests)
        for _ in range(_SECANT_STEPS):
            found = self._residuals(self._at(along, crests)[0])
            found[np.isinf(cost(found))] = 0  # without a beat, it stays where it is
            if steps.any():  # a step that is short for the ridge says little of the slope
                surprise = found - before - steps[:, None] * slopes
                slopes += surprise * (steps / (steps**2 + self._width**2))[:, None]
            widths = np.clip(cost(slopes) ** -0.5 / self._width, _LEAST_WIDTH, _MOST_WIDTH)
            widths *= self._width
            steps = -np.einsum("pr,pr->p", slopes, found) * widths**2
            steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
            crests, before = crests + steps, found
        return crests, widths


def fitted_map(residuals: Residuals, space: Space, points: Array) -> Map:
    """Return a map for a posterior, from `points` that are spread roughly as it is.

    Each chain's points come together, so that cross-validation leaves out whole chains.
    """
    bounded = BoundedMap(space, points)
    near = bounded.to_normal(points[:: 1 + len(points) // _SLOPE_POINTS])
    moves = _SLOPE_STEP * np.eye(points.shape[1])
    changes = differences(lambda normal: residuals(bounded.from_normal(normal)[0]), near, moves)
    typical = np.median(changes, axis=0) / _SLOPE_STEP
    directions, narrowing, _ = np.linalg.svd(typical, full_matrices=False)
    if narrowing[0] < _LEAST_NARROWING:
        return bounded
    return RidgeMap(bounded, residuals, directions[:, 0], directions[:, 0] @ typical)
