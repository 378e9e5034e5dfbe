"""What is known of a group of patients, and the file that holds it."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from .._errors import InputError, finite, positive, suggestion, whole
from .._features import Array, check_name, default_sigma, with_standard
from .._files import PathLike, as_path, read_json, restoring, write_json
from .._models import Cell, load_cell
from .._simulation.pacing import Pacing
from .prior import Correlations, LearnedPrior
from .space import Parameter, Space

LEAST_PATIENTS = 10

_PERCENTILES = (2.5, *range(5, 100, 5), 97.5)
_MARGIN = 0.05  # of a feature's range: how far a cell may lie beyond all the patients
_RIDGE = 3e-3  # keeps the weights finite where no cells are quite like the patients
_NEWTON_STEPS = 12

DEFAULT_PRIOR = "atrial"
CRN_PRIOR = "crn"
SHIPPED = (DEFAULT_PRIOR, "atrial-sr", "atrial-af", CRN_PRIOR)
FOLDER = Path(__file__).parent / "shipped"

_KIND, _VERSION = "prior", 1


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


@dataclass(frozen=True)
class Population:
    """A distribution of parameters, and whose it is.

    Attributes
    ----------
    pacing, features
        How most of the patients were paced, and the summary of their features there.
    model
        The text of the model whose parameters these are. None for the default one.
    """

    name: str
    patients: int
    credit: str
    notes: tuple[str, ...]
    pacing: Pacing
    features: FeatureSummary
    prior: LearnedPrior
    model: str | None

    @cached_property
    def cell(self) -> Cell:
        return load_cell(self.model and myokit.parse_model(self.model.splitlines()))

    @property
    def origin(self) -> str:
        return f'"{self.name}", learned from {self.patients} patients'

    def stored(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "patients": self.patients,
            "credit": self.credit,
            "notes": list(self.notes),
            "pacing": asdict(self.pacing),
            "must_conduct": self.prior.must_conduct,
            "parameters": [asdict(p) for p in self.prior.space.parameters],
            "correlations": self.prior.correlations.stored(),
            "features": self.features.stored(),
            "model": self.model,
        }

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "Population":
        prior = LearnedPrior(
            Space(tuple(map(_parameter, stored["parameters"]))),
            must_conduct=bool(stored["must_conduct"]),
            correlations=Correlations.restore(stored["correlations"]),
        )
        population = cls(
            str(stored["name"]),
            whole("The number of patients", stored["patients"], 1),
            str(stored["credit"]),
            tuple(map(str, stored["notes"])),
            Pacing(**{key: float(x) for key, x in stored["pacing"].items()}),
            FeatureSummary.restore(stored["features"]),
            prior,
            stored["model"],
        )
        names = [population.cell.parameter(name) for name in prior.space.names]
        if not names or names != list(prior.correlations.names):
            raise ValueError("its parameters are not those of its correlations")
        return population

    def write(self, path: PathLike) -> Path:
        return write_json(path, _KIND, _VERSION, self.stored())

    @cached_property
    def text(self) -> str:
        """The same for equal populations, and enough to rebuild one."""
        return json.dumps(self.stored())


def read_population(source: PathLike) -> Population:
    """Return a shipped population by its name, or a saved one."""
    if isinstance(source, str) and source in SHIPPED:
        return _shipped(source)
    path = as_path(source)
    if not path.suffix and not path.exists():
        raise InputError(
            f"There is no prior {str(source)!r}.{suggestion(source, SHIPPED)} Choose from "
            f"{', '.join(SHIPPED)}, or give the path of a saved one."
        )
    document = read_json(path, _KIND, _VERSION)
    with restoring(path):
        return Population.restore(document)


@cache
def _shipped(name: str) -> Population:
    return read_population(FOLDER / f"{name}.json")


def _parameter(entry: Mapping[str, Any]) -> Parameter:
    low, high = (finite("A bound", entry[side]) for side in ("low", "high"))
    positive("A parameter's range", high - low)
    reference = (positive if low > 0 else finite)("A reference", entry["reference"])
    return Parameter(entry["name"], reference, positive("A spread", entry["spread"]), low, high)
