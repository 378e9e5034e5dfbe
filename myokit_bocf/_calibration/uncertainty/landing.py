"""Move many points onto the sheet of matching parameter sets, which `projection` describes."""

import numpy as np
from numpy.typing import NDArray

from ..._features import Array
from ..least_squares import Residuals, cost

_Rows = NDArray[np.intp]

_ROUNDS, _STEPS_PER_ROUND = 5, 2
_DIFFERENCE = 0.5  # of the sheet's thickness
_CLOSE = 3  # thicknesses, from where one more step is trusted without a simulation
_LONGEST_STEP = 1.5  # of the prior's standard deviation
_RETREAT = 3  # a step that failed is tried again this many times shorter


class Landing:
    """Gauss-Newton steps from each row of `starts`, in the directions that are rows of `across`.

    A direction is about as long as the sheet is thick, and `reach` of those are the prior's
    standard deviation. `slopes` are the residuals' typical derivatives in each.
    """

    def __init__(
        self, residuals: Residuals, starts: Array, across: Array, reach: Array, slopes: Array
    ) -> None:
        self._residuals, self._across, self._reach = residuals, across, reach
        self._points, self._current = starts.copy(), residuals(starts)
        self._slopes = np.tile(slopes, (len(starts), 1, 1))

    def run(self) -> tuple[Array, Array]:
        """Return the points reached, and the precision across the sheet at each."""
        rows = np.flatnonzero(np.isfinite(cost(self._current)))
        self._approach(rows)
        for _ in range(_ROUNDS):
            if not (rows.size and self._across.size):
                break
            self._measure_slopes(rows)
            steps, gains = self._steps(rows)
            close = gains < _CLOSE**2
            self._points[rows[close]] += steps[close] @ self._across
            rows = self._approach(rows[~close])
        return self._points, self._precisions(self._slopes)

    def _approach(self, rows: _Rows) -> _Rows:
        """Take a few steps that cost one simulation each, and return the rows that gained."""
        improved, shares = np.zeros(len(self._points), bool), np.ones((len(self._points), 1))
        for _ in range(_STEPS_PER_ROUND):
            steps, gains = self._steps(rows)
            rows, steps = rows[gains > 1], (shares[rows] * steps)[gains > 1]
            if not rows.size:
                break
            length = np.abs(steps / self._reach).max(axis=1, keepdims=True)
            steps /= np.maximum(length / _LONGEST_STEP, 1)
            found = self._residuals(self._points[rows] + steps @ self._across)
            better = cost(found) < cost(self._current[rows])
            self._take(rows[better], steps[better], found[better])
            improved[rows[better]] = True
            shares[rows[~better]] /= _RETREAT
        return np.flatnonzero(improved)

    def _take(self, rows: _Rows, steps: Array, found: Array) -> None:
        """Move, and correct the slopes by what the step showed (Broyden 1965)."""
        expected = self._current[rows] + np.einsum("pk,pkr->pr", steps, self._slopes[rows])
        per_step = steps / cost(steps)[:, None]
        self._slopes[rows] += per_step[:, :, None] * (found - expected)[:, None]
        self._points[rows] += steps @ self._across
        self._current[rows] = found

    def _measure_slopes(self, rows: _Rows) -> None:
        moved = self._points[rows, None] + _DIFFERENCE * self._across
        found = self._residuals(moved.reshape(-1, moved.shape[2])).reshape(*moved.shape[:2], -1)
        self._slopes[rows] = np.nan_to_num(found - self._current[rows, None]) / _DIFFERENCE

    def _steps(self, rows: _Rows) -> tuple[Array, Array]:
        """Return the step to where the slopes put the lowest cost, and what it would gain."""
        slopes = self._slopes[rows]
        uphill = slopes @ self._current[rows, :, None]
        steps = -np.linalg.solve(self._precisions(slopes), uphill).astype(float)
        return steps[..., 0], -np.sum(steps * uphill, axis=(1, 2))

    def _precisions(self, slopes: Array) -> Array:
        # The prior is among the residuals, but rounding must not undo what it guarantees.
        return slopes @ slopes.transpose(0, 2, 1) + 1e-3 * np.diag(1 / self._reach**2)
