"""Reading a posterior: intervals, what holds each parameter, and what to measure next."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._features import Array, default_sigma, unit, with_standard
from ..outcome import Outcome
from ..plots import Band, shown_duration
from ..problem import Problem
from ..search import jacobians
from .posterior import Posterior, likelihood_problem

Interval = tuple[float, float]

# A parameter is determined if the data cut its standard deviation to this part of the prior's.
# By the linear test in `held_by`, five features can then determine no more than five.
_DETERMINED = 1 / 3
_NARROWED = 0.75
_TRADE_OFF = 0.35  # the least correlation that is reported
_BAND_DRAWS = 1000
_FURTHER_DURATIONS = ("APD10", "APD30", "APD70", "APD80")


@dataclass(frozen=True)
class Goodness:
    """`freedom` counts the data less the parameters that they constrain, and need not be whole."""

    chi_square: float
    freedom: float
    p_value: float | None  # None if too little freedom is left to test the model


@dataclass(frozen=True)
class Suggestion:
    """Measuring `feature` would narrow the interval of `parameter` most, by the fraction `gain`."""

    feature: str
    parameter: str
    gain: float


class Analysis:
    def __init__(self, outcome: Outcome, posterior: Posterior, level: float) -> None:
        self.outcome, self.posterior, self.level = outcome, posterior, level
        self.space = outcome.problem.space
        self.points = self.space.points(posterior.draws)

    def interval(self, draws: Array) -> Interval:
        """Return the central interval of the draws that have a value."""
        known = draws[np.isfinite(draws)]
        if not known.size:
            return math.nan, math.nan
        low, high = np.quantile(known, [(1 - self.level) / 2, (1 + self.level) / 2])
        return float(low), float(high)

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        return self._parameter_intervals(self.level)

    def _parameter_intervals(self, level: float) -> dict[str, Interval]:
        found, shares = {}, [(1 - level) / 2, (1 + level) / 2, 1 - level, level]
        for p, draws in zip(self.space.parameters, self.posterior.draws.T, strict=True):
            # A central interval would leave out the likeliest values of a parameter at a bound.
            low, high, below, above = np.quantile(draws, shares).tolist()
            options = [(low, high), (p.low, above), (below, p.high)]
            widths = np.diff(np.log(options) if p.low > 0 else options).ravel()
            found[p.name] = options[int(np.argmin(widths * [0.95, 1, 1]))]
        return found

    @cached_property
    def held_by(self) -> dict[str, str]:
        """For each parameter: "data", "data and prior", "prior" or "bound"."""
        sampled = self.points.std(axis=0) / self._prior_deviations
        # A bound on one parameter can hold another too. The curvature knows nothing of bounds.
        linear = np.sqrt(np.diag(self._linear_covariance)) / self._prior_deviations
        intervals = self._parameter_intervals(0.95)  # the verdict must not depend on the level
        ended_at_bound = self.space.at_bounds(self.outcome.values)
        found = {}
        for p, by_draws, by_curvature in zip(self.space.parameters, sampled, linear, strict=True):
            reaches_bound = bool({p.low, p.high} & set(intervals[p.name]))
            if (reaches_bound or p.name in ended_at_bound) and by_draws < _NARROWED:
                found[p.name] = "bound"
            elif max(by_draws, by_curvature) * self.posterior.widening <= _DETERMINED:
                found[p.name] = "data"
            elif by_draws < _NARROWED:
                found[p.name] = "data and prior"
            else:
                found[p.name] = "prior"
        return found

    @cached_property
    def correlations(self) -> Array:
        return np.atleast_2d(np.corrcoef(self.points.T))

    @cached_property
    def tradeoffs(self) -> dict[tuple[str, str], float]:
        pairs = {
            (a, b): float(self.correlations[i, j])
            for (i, a), (j, b) in itertools.combinations(enumerate(self.space.names), 2)
            if abs(self.correlations[i, j]) >= _TRADE_OFF
        }
        return dict(sorted(pairs.items(), key=lambda item: -abs(item[1])))

    @cached_property
    def predictions(self) -> list[dict[str, Interval]]:
        """For each rate, the interval of every feature that the result reports.

        One that was not fitted will be compared with a new measurement, so it includes the noise
        of one.
        """
        noise = np.random.default_rng(0).standard_normal(len(self.points))

        def predict(name: str, draws: Array, fitted: bool) -> Interval:
            if not fitted:
                draws = draws + noise * [default_sigma(name, x) for x in draws.tolist()]
            low, high = self.interval(draws)
            return (low if unit(name) == "mV" else max(low, 0.0)), high

        return [
            {name: predict(name, draws[name], name in target.features) for name in beat.features}
            for draws, (target, beat) in zip(self._feature_draws, self.outcome.pairs, strict=True)
        ]

    @cached_property
    def bands(self) -> list[Band]:
        problem, found = self.outcome.problem, []
        for target, beat in self.outcome.pairs:
            time = np.linspace(0, 1, 240) ** 2 * shown_duration(target, beat)
            time = np.concatenate([np.linspace(-1, 0, 10, endpoint=False), time])
            voltage = problem.beats(target, self.posterior.draws[:_BAND_DRAWS], (), time).voltage
            low, high = np.transpose([self.interval(column) for column in voltage.T])
            found.append((time, low, high))
        return found

    @cached_property
    def goodness(self) -> Goodness:
        from scipy.special import chdtrc

        problem, residuals, _ = self._linearization
        count = sum(
            len(t.features) + (t.waveform_samples if t.waveform else 0) for t in problem.targets
        )
        unconstrained = np.trace(self._linear_covariance) / self.posterior.widening**2
        freedom = max(0.0, float(count - len(self.space.names) + unconstrained))
        chi_square = float(residuals @ residuals)
        # Where a bound or the prior stops the fit, even a model with no freedom can be refuted.
        testable = freedom >= 0.9 or not self.outcome.success
        p_value = float(chdtrc(max(freedom, 1), chi_square)) if testable else None
        return Goodness(chi_square, freedom, p_value)

    @cached_property
    def suggestion(self) -> Suggestion | None:
        """The feature at the first rate that would remove most of the parameters' variance.

        None if the data leave no feature unknown.
        """
        target, draws = self.outcome.problem.targets[0], self._feature_draws[0]
        # A waveform shows every feature but, if it is coarse, the steepness of the upstroke.
        spare = [n for n in (["dVdtmax"] if target.waveform else draws) if n not in target.measured]
        if not spare:
            return None
        explained = {name: self._explained(name, draws[name]) for name in spare}
        feature = max(explained, key=lambda name: explained[name].sum())
        best = int(np.argmax(explained[feature]))
        return Suggestion(
            feature, self.space.names[best], 1 - math.sqrt(1 - explained[feature][best])
        )

    def _explained(self, name: str, draws: Array) -> Array:
        """Return the part of each parameter's variance that a noisy measurement would explain."""
        known = np.isfinite(draws)
        if known.sum() < draws.size / 2:
            return np.zeros(len(self.space.names))
        covariance = np.cov(draws[known], self.points[known].T)
        noise = default_sigma(name, float(np.median(draws[known])))
        return covariance[0, 1:] ** 2 / (covariance[0, 0] + noise**2) / np.diag(covariance)[1:]

    @cached_property
    def _feature_draws(self) -> Sequence[dict[str, Array]]:
        problem, found = self.outcome.problem, []
        for target in problem.targets:
            # At the paper's fixed voltages, no further durations are defined.
            names = with_standard(
                [*target.measured, *(() if problem.levels else _FURTHER_DURATIONS)]
            )
            columns = problem.beats(target, self.posterior.draws, names).features.T
            found.append(dict(zip(names, columns, strict=True)))
        return found

    @cached_property
    def _prior_deviations(self) -> Array:
        """The standard deviation of each coordinate before any data, within its bounds."""
        reach = 5 * self.posterior.widening
        grid = np.linspace(
            np.maximum(self.space.lower, -reach), np.minimum(self.space.upper, reach)
        )
        weights = np.exp(-((grid / self.posterior.widening) ** 2) / 2)
        mean = np.average(grid, axis=0, weights=weights)
        return np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))

    @cached_property
    def _linearization(self) -> tuple[Problem, Array, Array]:
        """The likelihood's problem, and its residuals and their slopes at the fit."""
        problem = likelihood_problem(self.outcome)
        point = self.space.point_of(self.outcome.values)[None]
        residuals = problem.residuals(point)
        slopes = jacobians(problem.residuals, self.space, point, residuals)[0]
        return problem, problem.data_residuals(residuals[0]), problem.data_residuals(slopes)

    @cached_property
    def _linear_covariance(self) -> Array:
        slopes = self._linearization[2]
        prior = np.eye(len(slopes)) / self.posterior.widening**2
        return np.asarray(np.linalg.inv(slopes @ slopes.T + prior), dtype=float)
