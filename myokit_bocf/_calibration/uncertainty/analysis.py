"""Reading a posterior: intervals, what determines each parameter, and what to measure next."""

import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._experiments.experiment import Strategy
from ..._features import Array, default_sigma, unit
from ..least_squares import central_jacobian, descend
from ..outcome import Outcome
from ..plot import Band
from ..problem import Problem
from .posterior import Posterior

Interval = tuple[float, float]

NOTABLE_GAIN = 0.05  # the least narrowing of an interval for which a measurement is advised
_TRADE_OFF = 0.35  # the least correlation that is reported
_BAND_DRAWS = 1000
_CABLE_DRAWS = 800  # about as many as are effective
DETAILED_DRAWS = 400  # that are simulated for one interval of a detailed model
# An interval that ends at a bound takes the place of the central one if it is this much shorter.
_CLEARLY_SHORTER = 0.95
_LEAST_FREEDOM = 0.9  # degrees, for a test of the model

# The data determine a parameter if they cut its standard deviation to this part of the prior's.
# By the curvature, five features can then determine no more than five.
DETERMINED = 1 / 3
_NARROWED = 0.75
_OVERRULING = 1.25  # times the limit on a determined parameter's standard deviation
_ITERATIONS = 30
_PROFILED_TO = 2  # standard deviations, about the end of a 95 % interval


@dataclass(frozen=True)
class GoodnessOfFit:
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


def _width(interval: Interval, *, logarithmic: bool) -> float:
    low, high = interval
    return math.log(high / low) if logarithmic else high - low


class Analysis:
    def __init__(self, outcome: Outcome, posterior: Posterior, level: float) -> None:
        self.outcome, self.posterior, self.level = outcome, posterior, level
        self.space, self.title = outcome.problem.space, f"{100 * level:g} % interval"
        self.points = self.space.points(posterior.draws)

    def interval(self, draws: Array, fitted: float = math.nan) -> Interval:
        """Return an interval that has `level` of the draws with a value, and `fitted`.

        It is the central one, moved only as far as it must be to reach `fitted`.
        """
        known = draws[np.isfinite(draws)]
        if not known.size:
            return math.nan, math.nan
        below = (1 - self.level) / 2
        if math.isfinite(fitted):
            rank = float(np.mean(known < fitted))
            below = min(max(below, rank - self.level), rank)
        low, high = np.quantile(known, [below, min(below + self.level, 1)])
        return float(np.fmin(low, fitted)), float(np.fmax(high, fitted))

    def predictive_interval(self, name: str, draws: Array, fitted: float = math.nan) -> Interval:
        """Return where a new measurement of a feature should fall, with its default noise."""
        noise = np.random.default_rng(0).standard_normal(len(draws))
        sigmas = [default_sigma(name, x) for x in draws.tolist()]
        low, high = self.interval(draws + noise * sigmas, fitted)
        return (low if unit(name) == "mV" else max(low, 0.0)), high

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        found = {}
        for p, draws in zip(self.space.parameters, self.posterior.draws.T, strict=True):
            fitted = self.outcome.values[p.name]
            # A central interval would leave out the likeliest values of a parameter at a bound.
            below, above = np.quantile(draws, [1 - self.level, self.level]).tolist()
            width = functools.partial(_width, logarithmic=p.low > 0)
            central = self.interval(draws, fitted)
            at_bound = min(
                (min(p.low, fitted), max(above, fitted)),
                (min(below, fitted), max(p.high, fitted)),
                key=width,
            )
            shorter = width(at_bound) < _CLEARLY_SHORTER * width(central)
            found[p.name] = at_bound if shorter else central
        return found

    @cached_property
    def held_by(self) -> dict[str, str]:
        by_sample = held_by(self.outcome, self.covariance, profiled=False)
        # A detailed model's profiles would take minutes, and a cable's roughness would pass for
        # curvature.
        if self.outcome.problem.strategy != Strategy.DIRECT:
            return by_sample
        # The curvature needs no seed, so the sample overrules it only by a wide margin.
        doubted = held_by(self.outcome, self.covariance / _OVERRULING**2, profiled=False)
        return {
            name: by_sample[name] if holder == "data" and doubted[name] != "data" else holder
            for name, holder in held_by(self.outcome, self._linear_covariance).items()
        }

    @property
    def determined(self) -> list[str]:
        return [name for name, holder in self.held_by.items() if holder == "data"]

    @cached_property
    def covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.points.T))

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
        found = []
        for draws, (observation, beat) in zip(self._feature_draws, self.outcome.pairs, strict=True):
            found.append(
                {
                    name: self.interval(draws[name], x)
                    if name in observation.targets
                    else self.predictive_interval(name, draws[name], x)
                    for name, x in observation.fitted(beat).items()
                }
            )
        return found

    @cached_property
    def bands(self) -> list[Band | None]:
        count = DETAILED_DRAWS if self.outcome.problem.cell.family.is_detailed else _BAND_DRAWS
        sets, found = self.outcome.problem.sets(self.posterior.draws[:count]), []
        for observation, beat in self.outcome.pairs:
            band = None
            if drawn := observation.panels(beat)[0].band:
                time, voltage = drawn(sets)
                low, high = np.transpose([self.interval(column) for column in voltage.T])
                band = time, low, high
            found.append(band)
        return found

    @cached_property
    def goodness(self) -> GoodnessOfFit:
        from scipy.special import chdtrc

        problem = self.outcome.problem
        count = sum(observation.data_count for observation in problem.observations)
        whitening = problem.prior.whitening
        # A cable's roughness would pass for curvature.
        in_tissue = problem.strategy == Strategy.EMULATED
        covariance = self.covariance if in_tissue else self._linear_covariance
        unconstrained = np.trace(whitening.T @ covariance @ whitening)
        freedom = max(0.0, float(count - len(self.space.names) + unconstrained))
        chi_square = sum(x.count * x.deviation**2 for x in self.outcome.targets)
        # Where a bound or the prior stops the fit, even a model with no freedom can be refuted.
        testable = freedom >= _LEAST_FREEDOM or not self.outcome.success
        p_value = float(chdtrc(max(freedom, 1), chi_square)) if testable else None
        return GoodnessOfFit(chi_square, freedom, p_value)

    @cached_property
    def suggestion(self) -> Suggestion | None:
        """The feature at the first rate that would remove most of the parameters' variance.

        None if the data leave no feature unknown.
        """
        unmeasured, draws = self.outcome.remarks[0].unmeasured, self._feature_draws[0]
        if not unmeasured:
            return None
        explained = {name: self._explained(name, draws[name]) for name in unmeasured}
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
        covariance = np.cov(draws[known], self.points[: draws.size][known].T)
        noise = default_sigma(name, float(np.median(draws[known])))
        return covariance[0, 1:] ** 2 / (covariance[0, 0] + noise**2) / np.diag(covariance)[1:]

    @cached_property
    def _feature_draws(self) -> list[dict[str, Array]]:
        count = _CABLE_DRAWS if self.outcome.problem.strategy == Strategy.EMULATED else None
        draws, repeats = np.unique(self.posterior.draws[:count], axis=0, return_inverse=True)
        sets, found = self.outcome.problem.sets(draws), []
        for observation, beat in self.outcome.pairs:
            unmeasured = observation.remarks(beat).unmeasured
            names = list(dict.fromkeys([*beat.features, *observation.targets, *unmeasured]))
            columns = observation.predict(sets, names)[repeats.ravel()].T
            found.append(dict(zip(names, columns, strict=True)))
        return found

    @cached_property
    def _linear_covariance(self) -> Array:
        return linear_covariance(self.outcome)


def held_by(outcome: Outcome, covariance: Array, *, profiled: bool = True) -> dict[str, str]:
    """Return "data", "data and prior", "prior" or "bound" for each parameter."""
    problem, space = outcome.problem, outcome.problem.space
    deviations = np.sqrt(np.diag(covariance))
    narrowed = constrained(outcome, covariance)
    limits = DETERMINED * problem.widened(1).prior.deviations()
    candidates = np.flatnonzero(deviations <= limits).tolist()
    narrow, fitted = candidates, outcome.point
    if profiled and candidates:
        narrow = [
            i for i in narrow if _profile_is_narrow(problem, fitted, covariance, i, limits[i])
        ]
    at_bounds = space.at_bounds(outcome.values)

    def holder(index: int, name: str) -> str:
        if name in at_bounds:
            return "bound"
        if index in narrow:
            return "data"
        return "data and prior" if name in narrowed else "prior"

    return {name: holder(index, name) for index, name in enumerate(space.names)}


def constrained(outcome: Outcome, covariance: Array) -> list[str]:
    """Return the parameters that the data narrow notably, alone or together with the prior."""
    problem = outcome.problem
    narrowed = np.sqrt(np.diag(covariance)) < _NARROWED * problem.prior.deviations()
    return list(itertools.compress(problem.space.names, narrowed))


def linear_covariance(outcome: Outcome) -> Array:
    """Return the covariance of the coordinates by the curvature at the fit, which has no bounds."""
    problem, point = outcome.problem, outcome.point
    slopes = central_jacobian(lambda x: np.hstack(problem.misfits(x)), problem.space, point)
    precision = slopes @ slopes.T + problem.prior.whitening @ problem.prior.whitening.T
    return np.asarray(np.linalg.inv(precision), dtype=float)


def _profile_is_narrow(
    problem: Problem, fitted: Array, covariance: Array, index: int, limit: float
) -> bool:
    """Tell whether a parameter's profile likelihood is as narrow as its curvature says.

    The curvature misses a valley that bends or flattens, in which a far value does nearly as well.
    So tilt the log posterior along the parameter, either way, and refit. A slope f moves the mode
    of a parameter with the standard deviation s by f s^2, and shifting the center of its prior
    gives that slope. Each refit starts both from the fit and from far out.
    """
    space, reach = problem.space, _PROFILED_TO * limit
    signs, far = np.array([1, 1, -1, -1]), np.array([0, reach, 0, -reach])
    starts = fitted + far[:, None] * covariance[index] / covariance[index, index]
    starts = np.clip(starts, space.lower, space.upper)
    offsets = np.zeros_like(problem.residuals(starts))
    first_of_prior = offsets.shape[1] - problem.prior_residuals(starts).shape[1]
    shift = problem.prior.widening * problem.prior.coloring[:, index] * _PROFILED_TO / limit
    offsets[:, first_of_prior : first_of_prior + shift.size] = np.outer(signs, shift)
    points, costs = descend(problem.residuals, space, starts, _ITERATIONS, offsets)
    lowest = costs.reshape(2, 2).argmin(axis=1) + np.array([0, 2])
    return bool(np.all(np.abs(points[lowest, index] - fitted[index]) <= reach))
