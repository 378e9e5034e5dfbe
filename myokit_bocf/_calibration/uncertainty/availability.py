"""Coordinates in which BOCF's recovery hardly moves the beat.

The gates v and w enter a beat only as the factors v / tau_fi and w / tau_si. So a cell whose gate
has recovered by half at the pulse gives the same beat with half that time constant. This trade-off
bends the posterior more than any other, and chains mix about ten times as fast without it. They
therefore run on each time constant over its gate's availability. That is a shear, which keeps
volume, so it needs to be only roughly right.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._features import Array
from ..._priors.space import Space
from ..outcome import Outcome
from ..problem import Problem

_GATED = ("tau_fi", "tau_si")
_NEEDED = {
    *("V_scale", "theta_w", "theta_o", "theta_v_minus", "tau_o1", "tau_o2", "tau_v1_minus"),
    *("tau_w_plus", "tau_w1_minus", "tau_w2_minus", "k_w_minus", "u_w_minus"),
    *("w_inf_star", "tau_w_inf", *_GATED),
}
_LEAST_AVAILABLE = 0.01
_NODES = (np.arange(5)[:, None] + 0.5) / 5  # of the midpoint rule, in the tail and again at rest


class AvailabilityShear:
    """Maps sheared points, which lie in `space`, to the points of a fit. Other models have none."""

    def __init__(self, outcome: Outcome) -> None:
        problem = outcome.problem
        self._own, self._constants = problem.space, problem.cell.constants
        beats = {
            o.experiment.pacing.period: (beat.features["APD90"], beat.features["APA"])
            for o, beat in outcome.pairs
        }
        self._beats = {period: x for period, x in beats.items() if math.isfinite(sum(x))}
        is_bocf = self._beats and _NEEDED.issubset(self._constants)
        gated = [p for p in self._own.parameters if is_bocf and p.name in _GATED and p.low > 0]
        self._gated = {self._own.names.index(p.name): p for p in gated}
        wider = (
            replace(p, high=p.high / _LEAST_AVAILABLE) if p in gated else p
            for p in self._own.parameters
        )
        self.space: Space = replace(self._own, parameters=tuple(wider))
        self.fitted = self.sheared(outcome.point[None])[0]

    def sheared(self, points: Array) -> Array:
        return points - self._shifts(points)

    def points(self, sheared: Array) -> Array:
        return sheared + self._shifts(sheared)

    def residuals(self, problem: Problem, sheared: Array) -> Array:
        """Return the problem's, or NaN outside its bounds."""
        points = self.points(sheared)
        inside = self._own.contains(points)
        found = problem.residuals(np.where(inside[:, None], points, 0))
        found[~inside] = np.nan
        return found

    def _shifts(self, points: Array) -> Array:
        shifts = np.zeros_like(points)
        if not self._gated:
            return shifts
        constants = {**self._constants, **self._own.named_columns(points)}
        for period, beat in self._beats.items():
            with np.errstate(all="ignore"):  # constants that no cell has get no shift
                gates = dict(zip(_GATED, availability(constants, period, *beat), strict=True))
            for i, p in self._gated.items():
                available = np.fmax(np.fmin(gates[p.name], 1), _LEAST_AVAILABLE)
                shifts[:, i] += np.log(available) / p.spread / len(self._beats)
        return shifts


def availability(
    c: Mapping[str, Any], period: float, apd90: float, amplitude: float
) -> tuple[Array, Array]:
    """Return v and w at the pulse in cells with the constants `c`, if all have this steady beat.

    Below theta_w the potential falls exponentially, and each gate's equation is then linear.
    """
    at_apd90 = 0.1 * amplitude / c["V_scale"]

    def time_at(u: Any) -> Array:
        return np.minimum(apd90 + c["tau_o2"] * np.log(at_apd90 / u), period)

    v = -np.expm1((time_at(c["theta_v_minus"]) - period) / c["tau_v1_minus"])

    def recovery_rate(u: Array) -> Array:
        share = 1 / (1 + np.exp(-2 * c["k_w_minus"] * (u - c["u_w_minus"])))
        return 1 / (c["tau_w1_minus"] + (c["tau_w2_minus"] - c["tau_w1_minus"]) * share)

    plateau_ends, tail_ends = time_at(c["theta_w"]), time_at(c["theta_o"])
    tail, rest = tail_ends - plateau_ends, period - tail_ends
    in_tail = c["theta_w"] * np.exp(-_NODES * tail / c["tau_o2"])
    # Each phase takes w toward a target, and keeps a share of the distance.
    kept = np.exp(-tail * recovery_rate(in_tail).mean(axis=0))
    w, memory = c["w_inf_star"] * (1 - kept), kept * np.exp(-plateau_ends / c["tau_w_plus"])
    at_rest = c["theta_o"] * np.exp(-_NODES * rest / c["tau_o1"])
    for u, kept in zip(at_rest, np.exp(-rest / len(_NODES) * recovery_rate(at_rest)), strict=True):
        w, memory = kept * w + (1 - kept) * (1 - u / c["tau_w_inf"]), kept * memory
    return v, w / (1 - memory)
