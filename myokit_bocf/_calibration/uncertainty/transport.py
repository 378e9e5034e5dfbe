"""A change of variables that straightens a thin, curved distribution.

The parameter sets that match a beat lie on a curved sheet, across which a random walk can take
only tiny steps. Here each principal coordinate, from widest to thinnest, is replaced by its
distance from a quadratic in the wider ones. The result is close to standard normal, and since the
map is triangular, its Jacobian is constant and drops out of the Metropolis ratio.
"""

import numpy as np

from ..._features import Array

_RIDGE = 0.05


class Transport:
    """Fitted to `points`, a row each."""

    def __init__(self, points: Array) -> None:
        self._mean = points.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        widths = np.sqrt(np.maximum(variances[::-1], 1e-12 * variances[-1] + 1e-24))
        self._whiten, self._color = axes[:, ::-1] / widths, (axes[:, ::-1] * widths).T
        white = ((points - self._mean) @ self._whiten).T
        terms = _Terms(*white.shape)
        for coordinate in white:
            terms.add(coordinate)
        gram = terms.rows @ terms.rows.T / len(points)
        self._curves, self._scales = [], []
        for i, coordinate in enumerate(white):
            n = (i + 1) * (i + 2) // 2  # the terms in the coordinates before this one
            moments, scale = terms.rows[:n] @ coordinate / len(points), 1.0
            for _ in range(3):  # the noisier the curve, the more it is shrunk
                curve = np.linalg.solve(gram[:n, :n] + _RIDGE * scale**2 * np.eye(n), moments)
                scale = max(np.std(coordinate - curve @ terms.rows[:n]), 1e-2)
            self._curves.append(curve)
            self._scales.append(scale)

    def to_normal(self, points: Array) -> Array:
        white = ((points - self._mean) @ self._whiten).T
        normal, terms = np.empty_like(white), _Terms(*white.shape)
        for i, (curve, scale) in enumerate(zip(self._curves, self._scales, strict=True)):
            normal[i] = (white[i] - curve @ terms.rows) / scale
            terms.add(white[i])
        return normal.T

    def from_normal(self, normal: Array) -> Array:
        white, terms = normal.T.copy(), _Terms(*normal.T.shape)
        for i, (curve, scale) in enumerate(zip(self._curves, self._scales, strict=True)):
            white[i] = white[i] * scale + curve @ terms.rows
            terms.add(white[i])
        return white.T @ self._color + self._mean


class _Terms:
    """The terms of a quadratic in the coordinates added so far, with a column for each point."""

    def __init__(self, coordinates: int, points: int) -> None:
        self._linear = np.ones((coordinates + 1, points))
        self._all = np.ones(((coordinates + 1) * (coordinates + 2) // 2, points))
        self._added, self.rows = 0, self._all[:1]

    def add(self, coordinate: Array) -> None:
        self._added += 1
        self._linear[self._added] = coordinate
        start, end = len(self.rows), len(self.rows) + self._added + 1
        np.multiply(self._linear[: self._added + 1], coordinate, out=self._all[start:end])
        self.rows = self._all[:end]
