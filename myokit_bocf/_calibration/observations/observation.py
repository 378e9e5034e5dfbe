"""What the search, the sampler, the report and the stored result ask of any kind of data."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import myokit
import numpy as np

from ..._experiments.experiment import Experiment, ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._features import (
    REFRACTORY,
    VELOCITY,
    Array,
    default_sigma,
    is_feature,
    kind_of,
    unit,
    with_standard,
)
from ..._models import DIFFUSION, EXCITABILITY, RECOVERY, Cell
from .samples import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Intervals = Mapping[str, tuple[float, float]]

_FOLLOWED = 3  # sigmas: a model that is further from a recording's feature does not follow it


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
class Match:
    """The model's value of one quantity, against the data's.

    Attributes
    ----------
    measured
        None if the data lack it, or if `fitted` is itself a deviation from them.
    sigma
        How far off the model may be. None unless it is a target.
    count
        As how many measurements it counts in chi-square.
    miss
        Words for a miss, with ``{where}`` for the rate, if "too high" or "too low" will not do.
    """

    label: str
    unit: str
    fitted: float
    measured: float | None = None
    sigma: float | None = None
    count: float = 1.0
    miss: str = ""

    @property
    def error(self) -> float:
        return self.fitted - (self.measured or 0)

    @property
    def deviation(self) -> float:
        """The size of a target's error in sigmas: infinite, if the beat lacks the quantity."""
        return (
            abs(self.error) / self.sigma if self.sigma and math.isfinite(self.error) else math.inf
        )


@dataclass
class Remarks:
    """Sentences on a fit: what to know, what to try after a miss, and how data were weighed.

    `unmeasured` are the features that the same experiment could still add.
    """

    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    unmeasured: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Panel:
    """A part of a fit's figure.

    Attributes
    ----------
    draw
        Draws the data and the model, given the features' intervals if those are known.
    band
        Returns times on the panel and each parameter set's value there, for an interval.
    errors
        Times on the panel and the model's error at each, where the data are dense.
    is_beat
        Whether it shows one beat in mV from its activation, so that others can be drawn there.
    """

    draw: Callable[[Axes, Intervals], object]
    band: Callable[[ParameterSets], tuple[Array, Array]] | None = None
    errors: Sequence[tuple[Array, Array]] = ()
    is_beat: bool = False


@dataclass(frozen=True)
class Observation(ABC):
    """The data from one experiment.

    A kind has to `read`, `restore` and give `residuals`. One whose targets are not features of a
    beat also gives their `errors` and `unit`. All else follows, and `remarks` and `panels` can add
    words and a figure of its own.

    Attributes
    ----------
    targets, sigmas
        The values to match, and how far off each may be. A kind may add sigmas for measures of its
        own, such as an RMS deviation. Those that are `stated` came with the data.
    measured
        Every value known from the data, fitted or not.
    recording
        The samples, if a recording is fitted whole. Their residuals come last.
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
    stated: frozenset[str] = field(default=frozenset(), kw_only=True)
    recording: Recording | None = field(default=None, kw_only=True)
    caveats: tuple[str, ...] = field(default=(), kw_only=True)

    def __init_subclass__(cls) -> None:
        Observation.KINDS[cls.kind] = cls

    @classmethod
    @abstractmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        """Return the observation with its default sigmas, or None for data of another kind."""

    @classmethod
    @abstractmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        """Return the observation that `stored` gave."""

    @abstractmethod
    def residuals(self, sets: ParameterSets) -> Array:
        """Return a row for each set, in standard deviations, that starts with the `targets`.

        A set that lacks what was measured has NaN.
        """

    def errors(self, beat: SteadyBeat) -> dict[str, float]:
        """Return how far Myokit's beat is from each target."""
        return {name: beat.features[name] - value for name, value in self.targets.items()}

    def unit(self, name: str) -> str:
        return unit(name)

    def remarks(self, beat: SteadyBeat) -> Remarks:
        return Remarks()

    def panels(self, beat: SteadyBeat) -> list[Panel]:
        return [Panel(lambda ax, _: ax.plot(beat.time, beat.voltage, label="model"))]

    def thinned(self) -> Observation:
        """Return it with fewer targets, if those say as much and are quicker to simulate."""
        return self

    def stored(self) -> dict[str, Any]:
        """Return it as JSON data."""
        values = {name: dict(getattr(self, name)) for name in ("targets", "sigmas", "measured")}
        samples = {"waveform": self.recording.stored()} if self.recording else {}
        return {"kind": self.kind, **self.experiment.stored(), **values, **samples}

    @property
    def label(self) -> str:
        """What tells it from the other observations of a fit."""
        return self.experiment.label

    @property
    def reported(self) -> list[str]:
        """The features that Myokit measures, and reports show."""
        known = [name for name in self.measured if is_feature(name)]
        return list(with_standard([*known, *self.experiment.further_features]))

    @property
    def tells(self) -> set[str]:
        """Which of `RECOVERY`, `EXCITABILITY` and `DIFFUSION` the data bear on."""
        kinds = set(map(kind_of, self.targets))
        told = {RECOVERY, EXCITABILITY} if REFRACTORY in kinds else set()
        return told | {DIFFUSION} if VELOCITY in kinds else told

    @property
    def data_count(self) -> float:
        """As how many independent measurements the data count."""
        return len(self.targets) + (self.recording.independent_samples if self.recording else 0)

    def simulate(self, cell: Cell, values: Mapping[str, float]) -> SteadyBeat:
        """Return Myokit's answer to the experiment."""
        return self.experiment.run(cell, values, self.reported)

    def predict(self, sets: ParameterSets, names: Sequence[str]) -> Array:
        """Return a column for each name, by the kernel. Any target will do, and any feature."""
        own = [name for name in names if name in self.targets and name not in self.reported]
        features = [name for name in names if name not in own]
        found = dict(zip(features, self.experiment.batch(sets, features).features.T, strict=True))
        if own:
            residuals = dict(zip(self.targets, self.residuals(sets).T, strict=False))
            found |= {n: self.targets[n] + self.sigmas[n] * residuals[n] for n in own}
        return np.reshape([found[name] for name in names], (len(names), len(sets.values))).T

    def fitted(self, beat: SteadyBeat) -> dict[str, float]:
        """Return the beat's features, and its value for any target that is not among them."""
        errors = {n: x for n, x in self.errors(beat).items() if n not in beat.features}
        return beat.features | {name: self.targets[name] + x for name, x in errors.items()}

    def followed(self, beat: SteadyBeat) -> list[str]:
        """Return the targets, and those other features of a recording that the model follows."""

        def is_followed(name: str) -> bool:
            value = self.measured.get(name, np.nan)
            return abs(beat.features[name] - value) < _FOLLOWED * default_sigma(name, value)

        names = {**beat.features, **self.targets}
        return [name for name in names if name in self.targets or is_followed(name)]

    def matches(self, beat: SteadyBeat) -> dict[str, Match]:
        """Compare every feature of the beat, and every target, with the data."""
        return {
            name: Match(name, self.unit(name), x, self.measured.get(name), self.sigmas.get(name))
            for name, x in self.fitted(beat).items()
        }

    def deviations(self, beat: SteadyBeat) -> dict[str, float]:
        """Return the size of the error in each of `sigmas`, in those."""
        matches = self.matches(beat)
        return {name: matches[name].deviation for name in self.sigmas}
