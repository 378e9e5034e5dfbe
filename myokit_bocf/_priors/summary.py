"""A cohort's features in aggregate, and weights that give simulated cells the same distribution."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._features import Array, check_name, default_sigma, with_standard

LEAST_PATIENTS = 10

_PERCENTILES = (2.5, *range(5, 100, 5), 97.5)
_MARGIN = 0.05  # of a feature's range: how far a cell may lie beyond all the patients
_RIDGE = 3e-3  # keeps the weights finite where no cells are quite like the patients
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Marginal:
    """One feature. `shares` of the patients lie below `knots`, the outer two being its limits."""

    mean: float
    deviation: float
    knots: list[float]
    shares: list[float]

    @classmethod
    def of(cls, name: str, values: Array) -> "Marginal":
        inner = np.unique(np.percentile(values, _PERCENTILES))
        # Rounded values tie, and half of a tie was below the number before it was rounded.
        shares = [float(np.mean(values < x) + np.mean(values == x) / 2) for x in inner]
        noise = default_sigma(name, float(values.min()))
        margin = max(_MARGIN * np.ptp(values), noise)
        knots = [float(x) for x in (values.min() - margin, *inner, values.max() + margin)]
        return cls(float(values.mean()), max(float(values.std()), noise), knots, [0, *shares, 1])

    def percentile(self, percent: float) -> float:
        return float(np.interp(percent / 100, self.shares, self.knots))

    def scores(self, values: Array) -> Array:
        """Return each value, and its rank, on scales with a mean of 0 and a variance of 1."""
        ranks = np.interp(values, self.knots, self.shares)
        return np.array([(values - self.mean) / self.deviation, (ranks - 0.5) * math.sqrt(12)])


@dataclass(frozen=True)
class FeatureSummary:
    """`correlations` has those of the values and of their ranks, by "one feature, another"."""

    marginals: Mapping[str, Marginal]
    correlations: Mapping[str, list[float]]

    @classmethod
    def of(cls, patients: Sequence[Mapping[str, float]]) -> "FeatureSummary":
        """Summarize each feature, and each pair, that enough patients have."""
        names = with_standard(name for patient in patients for name in patient)
        columns = {n: np.array([patient.get(n, np.nan) for patient in patients]) for n in names}
        known = {name: values[np.isfinite(values)] for name, values in columns.items()}
        marginals = {n: Marginal.of(n, x) for n, x in known.items() if x.size >= LEAST_PATIENTS}
        correlations = {
            pair: np.nanmean(products, axis=1).tolist()
            for pair, products in _products(marginals, columns)
            if np.isfinite(products[0]).sum() >= LEAST_PATIENTS
        }
        return cls(marginals, correlations)

    def admits(self, cells: Mapping[str, Array]) -> Any:
        """Tell for each cell whether all its features are within the limits."""
        limited = ((cells[name], marginal.knots) for name, marginal in self.marginals.items())
        return np.all([(x > knots[0]) & (x < knots[-1]) for x, knots in limited], axis=0)

    def log_weights(self, cells: Mapping[str, Array]) -> Array:
        """Return the most even weights under which cells have this summary.

        This is entropy balancing (Hainmueller 2012): the logarithm of a weight is linear in the
        statistics to be matched, and Newton's method finds the coefficients.
        """
        gaps = np.array(list(self._gaps(cells)))
        ridge, coefficients = _RIDGE * np.eye(len(gaps)), np.zeros(len(gaps))

        def loss(tried: Array) -> float:
            return float(np.logaddexp.reduce(tried @ gaps) + tried @ ridge @ tried / 2)

        for _ in range(_NEWTON_STEPS):
            logs = coefficients @ gaps
            weights = np.exp(logs - np.logaddexp.reduce(logs))
            mean, rooted = gaps @ weights, gaps * np.sqrt(weights)
            curvature = rooted @ rooted.T - np.outer(mean, mean) + ridge
            step = np.linalg.solve(curvature, mean + ridge @ coefficients)
            coefficients = min((coefficients - part * step for part in (1, 0.3, 0.1)), key=loss)
        return coefficients @ gaps

    def _gaps(self, cells: Mapping[str, Array]) -> Iterator[Array]:
        """Yield quantities of each cell whose means are zero among the patients."""
        for name, marginal in self.marginals.items():
            for knot, share in zip(marginal.knots[1:-1], marginal.shares[1:-1], strict=True):
                yield (cells[name] < knot).astype(float) - share
            standard = marginal.scores(cells[name])[0]
            yield from (standard, standard**2 - 1)
        for pair, products in _products(self.marginals, cells):
            if pair in self.correlations:
                yield from products - np.array(self.correlations[pair])[:, None]

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "FeatureSummary":
        marginals = {}
        for name, entry in stored["marginals"].items():
            knots, shares = np.array([entry["knots"], entry["shares"]], dtype=float).tolist()
            mean, deviation = float(entry["mean"]), float(entry["deviation"])
            if not (deviation > 0 and len(knots) > 1 and np.all(np.diff([knots, shares]) >= 0)):
                raise ValueError(f"the distribution of {name} is not one")
            marginals[check_name(name)] = Marginal(mean, deviation, knots, shares)
        pairs = stored["correlations"].items()
        return cls(marginals, {pair: [float(a), float(b)] for pair, (a, b) in pairs})


def _products(
    marginals: Mapping[str, Marginal], columns: Mapping[str, Array]
) -> Iterator[tuple[str, Array]]:
    scores = {name: marginal.scores(columns[name]) for name, marginal in marginals.items()}
    for one, other in itertools.combinations(scores, 2):
        yield f"{one}, {other}", scores[one] * scores[other]
