"""What the search, the sampler, the report and the stored result ask of any kind of data."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import myokit

from ..._datafiles.not_data import refuse_model
from ..._errors import InputError
from ..._experiments.cable.pacing import in_cable
from ..._experiments.experiment import Experiment, ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._features import TISSUE, VELOCITY, Array, decimals, kind_of, unit
from ..._models import DIFFUSION, Cell
from ..._reporting.text import fixed, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Intervals = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Conditions:
    """What a fit's options say about how its data were taken.

    `amplitude` is signed, and None if it is to follow the threshold. `levels` are the fixed
    voltages of the durations, if any. `count` is the number of experiments on the same cell.
    """

    amplitude: float | None = None
    levels: Mapping[str, float] | None = None
    count: int = 1


@dataclass(frozen=True)
class Observation(ABC):
    """The data from one experiment.

    Attributes
    ----------
    targets
        The values to match, by name.
    sigmas
        How far off each may be. A kind may add measures of its own, such as an RMS deviation.
    measured
        Every value known from the data, fitted or not.
    caveats
        What the user should know about the data.
    """

    KINDS: ClassVar[dict[str, type[Observation]]] = {}
    kind: ClassVar[str]  # its name in stored results
    example: ClassVar[str]  # of the data that it reads, for a user who gave something else

    experiment: Experiment
    targets: Mapping[str, float]
    sigmas: Mapping[str, float]
    measured: Mapping[str, float]
    caveats: tuple[str, ...] = field(default=(), kw_only=True)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):  # or else it only holds what several kinds share
            Observation.KINDS[cls.kind] = cls

    @classmethod
    @abstractmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        """Return the observation with its default sigmas, or None for data of another kind."""

    @abstractmethod
    def residuals(self, sets: ParameterSets) -> Array:
        """Return a row for each set, in standard deviations, that starts with the `targets`.

        A set that lacks what was measured has NaN.
        """

    @abstractmethod
    def simulate(self, cell: Cell, values: Mapping[str, float]) -> SteadyBeat:
        """Return Myokit's answer to the experiment, with every feature that reports show."""

    @abstractmethod
    def draw(self, ax: Axes, beat: SteadyBeat) -> None:
        """Draw the data, and the model's answer."""

    @classmethod
    @abstractmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        """Return the observation that `stored` gave."""

    def stored(self) -> dict[str, Any]:
        """Return it as JSON data."""
        values = {name: dict(getattr(self, name)) for name in ("targets", "sigmas", "measured")}
        return {"kind": self.kind, **self.experiment.stored(), **values}

    @property
    def data_count(self) -> float:
        """As how many independent measurements the data count."""
        return len(self.targets)

    @property
    def tells(self) -> tuple[str, ...]:
        """Which of `RECOVERY`, `EXCITABILITY` and `DIFFUSION` the data bear on."""
        return (DIFFUSION,) if VELOCITY in map(kind_of, self.targets) else ()

    @property
    def label(self) -> str:
        """What tells it from the other observations of a fit."""
        return self.experiment.label

    @property
    def reported(self) -> list[str]:
        """The features that reports show."""
        return list(self.measured)

    @property
    def needs_tissue(self) -> bool:
        return any(kind_of(name) in TISSUE for name in self.targets)

    def in_tissue(self) -> Observation:
        """Return it as taken in the middle of a cable."""
        return replace(self, experiment=in_cable(self.experiment))

    def with_sigmas(self, given: Mapping[str, float]) -> Observation:
        """Return it with the user's sigmas, of which some may be for other observations."""
        return replace(self, sigmas={name: given.get(name, x) for name, x in self.sigmas.items()})

    def among(self, observations: Sequence[Observation]) -> Observation:
        """Return it with what it must have in common with all the observations of its fit."""
        return self

    def check_against(self, other: Observation) -> None:  # noqa: B027  (few kinds have to)
        """Refuse data that another observation of the same fit rules out."""

    def refined_for(self, fitted: ParameterSets) -> Observation:
        """Return it with a batch that is accurate near one fitted set: itself, if its own is."""
        experiment = self.experiment.refined_for(fitted, self.reported)
        return self if experiment is self.experiment else replace(self, experiment=experiment)

    def stimulated_for(self, cell: Cell, values: Mapping[str, float]) -> Observation:
        """Return it with a stimulus that suits a cell: itself, if its own does."""
        experiment = self.experiment.suited_to(cell, values)
        return self if experiment is self.experiment else replace(self, experiment=experiment)

    def model_error(self, fitted: ParameterSets) -> float | None:
        """Return the one fitted set's typical deviation in mV, if the data are dense enough."""
        return None

    def allowing_for(self, model_error: float) -> Observation:
        """Return it with weights for a model that is off by so much: itself, if it has them."""
        return self

    def errors(self, beat: SteadyBeat) -> dict[str, float]:
        """Return how far the model is off, for each of `sigmas`."""
        return {name: beat.features[name] - value for name, value in self.targets.items()}

    def deviations(self, beat: SteadyBeat) -> dict[str, float]:
        """Return the size of each error in sigmas: infinite, if the beat lacks the feature."""
        return {
            name: abs(error) / self.sigmas[name] if math.isfinite(error) else math.inf
            for name, error in self.errors(beat).items()
        }

    def chi_square(self, beat: SteadyBeat) -> float:
        """Return the sum over `data_count` measurements, by the stated sigmas."""
        return sum(x * x for x in self.deviations(beat).values())

    def impossibilities(self, beat: SteadyBeat, *, near: bool = False) -> list[str]:
        """Return what no real cell has, or what is `near` that, as ends of "The model has ..."."""
        return []

    def unit(self, name: str) -> str:
        return unit(name)

    def describe_miss(self, name: str, where: str, beat: SteadyBeat) -> str:
        """Return words such as "APA at 500 ms is 3 mV too low"."""
        error = self.errors(beat)[name]
        if not math.isfinite(error):
            return f"the fitted beat has no {name}{where}"
        side = "high" if error > 0 else "low"
        return f"{name}{where} is {number(abs(error), 3)} {self.unit(name)} too {side}"

    def rows(self, beat: SteadyBeat) -> dict[str, list[str]]:
        """Return the report's label, target, sigma, fitted value and error for each name."""
        errors, rows = self.errors(beat), {}
        of_targets = {name: value + errors[name] for name, value in self.targets.items()}
        for name, fitted in {**beat.features, **of_targets}.items():
            known, digits = self.measured.get(name), decimals(name)
            rows[name] = [
                f"{name} ({self.unit(name)})",
                "" if known is None else fixed(known, digits),
                number(self.sigmas[name], 2) if name in self.sigmas else "",
                fixed(fitted, digits),
                "" if known is None else fixed(fitted - known, max(digits, 2), signed=True),
            ]
        return rows

    def notes(self, beat: SteadyBeat) -> list[str]:
        """Return what to know about this fit before using the model."""
        return []

    def advice(self, beat: SteadyBeat) -> list[str]:
        """Return what to try, now that the fit has missed."""
        return []

    def method(self) -> list[str]:
        """Return sentences on how the data were measured and weighed."""
        return []

    def unmeasured(self) -> list[str]:
        """Return the features that the same experiment could still add."""
        return []

    @property
    def panel_count(self) -> int:
        return 1

    def draw_panels(self, axes: Sequence[Axes], beat: SteadyBeat, intervals: Intervals) -> None:
        """Draw on `panel_count` axes. `intervals` are those of the features, if they are known."""
        self.draw(axes[0], beat)

    def error_curves(self, beat: SteadyBeat) -> list[tuple[Array, Array]]:
        """Return times on the first panel, and the model's error at each, if the data are dense."""
        return []

    def band(self, sets: ParameterSets, beat: SteadyBeat) -> tuple[Array, Array] | None:
        """Return times at which `draw` can show an interval, if it can, and each set's voltage."""
        return None


def read_observation(protocol: myokit.Protocol, data: Any, conditions: Conditions) -> Observation:
    refuse_model(data)
    if isinstance(data, myokit.Protocol):
        raise InputError("A protocol was given as the data. Give it first, and the data second.")
    kinds = Observation.KINDS.values()
    for kind in reversed(kinds):  # a later kind is the more specific
        if observation := kind.read(protocol, data, conditions):
            return observation
    examples = dict.fromkeys(kind.example for kind in kinds)
    raise InputError(
        f"The data must be {', or '.join(examples)}, not "
        f"{type(data).__name__}. To fit a file, pass read_trace(path)."
    )
