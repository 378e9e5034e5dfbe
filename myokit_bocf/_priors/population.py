"""What is known of a group of patients, and the file that holds it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import myokit

from .._errors import InputError, finite, positive, suggestion, whole
from .._files import PathLike, as_path, read_json, write_json
from .._models import Cell, load_cell
from .._simulation.pacing import Pacing
from .learned import Correlations, LearnedPrior
from .space import Parameter, Space
from .summary import FeatureSummary

DEFAULT_PRIOR = "atrial"
SHIPPED = (DEFAULT_PRIOR, "atrial-sr", "atrial-af")
FOLDER = Path(__file__).parent / "shipped"

_KIND, _VERSION = "prior", 1
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, myokit.MyokitError)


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
    try:
        return Population.restore(document)
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged: {type(error).__name__} {error}.") from error


@cache
def _shipped(name: str) -> Population:
    return read_population(FOLDER / f"{name}.json")


def _parameter(entry: Mapping[str, Any]) -> Parameter:
    low, high = (finite("A bound", entry[side]) for side in ("low", "high"))
    positive("A parameter's range", high - low)
    reference = (positive if low > 0 else finite)("A reference", entry["reference"])
    return Parameter(entry["name"], reference, positive("A spread", entry["spread"]), low, high)
