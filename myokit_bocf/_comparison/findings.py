"""What a comparison found out about each model."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._calibration.observations.observation import Observation
from .._calibration.result import Result
from .._experiments.restitution import Restitution
from .._experiments.steady_state import SteadyBeat
from .._features import Array
from .scores import Score
from .targets import Targets


@dataclass(frozen=True)
class ComparedModel:
    """One model of a comparison. A number that it lacks is NaN.

    Attributes
    ----------
    status
        ``"ok"``; ``"failed"`` if it could not be read or simulated; or the rhythm that left it
        without features: ``"block"``, ``"alternans"``, ``"no repolarization"`` or ``"irregular"``.
    features
        Those of the beat that follows the pacing time.
    time, voltage
        That beat, in ms from its pulse and in mV.
    restitution
        Its `Restitution`, or None if that was not measured.
    cost
        The processor time of one beat, in ms.
    distance
        The root mean square of its differences from the targets, in sigmas. A target for which
        it has no value is left out of that, and named in the report.
    notes
        What was changed or assumed, and why it failed.
    basis
        For a calibrated model, whether ``"APD90"`` and each measure of its restitution was fitted,
        is predicted from other data, or comes from the prior. Empty for any other model.
    result
        With ``fit=True``, the `Result` of fitting it to the targets. Otherwise None.
    """

    status: str
    features: dict[str, float]
    restitution: Restitution | None = field(default=None, repr=False)
    cost: float = math.nan
    distance: float = math.nan
    notes: tuple[str, ...] = ()
    basis: dict[str, str] = field(default_factory=dict, repr=False)
    result: Result | None = field(default=None, repr=False, kw_only=True)
    _beat: SteadyBeat | None = field(default=None, repr=False)
    _score: Score = field(default_factory=Score, repr=False, kw_only=True)
    _is_scaled: bool = field(default=False, repr=False)
    _states: int | None = field(default=None, repr=False)
    _pulse: float = field(default=math.nan, repr=False)
    _simulator: str = field(default="", repr=False)

    @property
    def time(self) -> Array:
        return self._beat.time if self._beat else np.empty(0)

    @property
    def voltage(self) -> Array:
        return self._beat.voltage if self._beat else np.empty(0)


@dataclass(frozen=True)
class Findings:
    """Everything that a comparison knows. `names` are the features, in order."""

    models: Mapping[str, ComparedModel]
    cycle_length: float
    pacing_time: float
    names: tuple[str, ...]
    targets: Targets

    @property
    def target(self) -> Observation | None:
        """The targets that can be shown with the beats."""
        return self.targets.of_a_cell_at(self.cycle_length)

    @property
    def beats(self) -> dict[str, SteadyBeat]:
        """The regular beats."""
        models = self.models.items()
        return {label: e._beat for label, e in models if e._beat and not e._beat.rhythm}

    @property
    def restitutions(self) -> dict[str, Restitution]:
        return {label: e.restitution for label, e in self.models.items() if e.restitution}

    @property
    def bases(self) -> dict[str, dict[str, str]]:
        """Those of the calibrated models."""
        return {label: entry.basis for label, entry in self.models.items() if entry.basis}

    @property
    def ranking(self) -> list[str]:
        ranked = [label for label, e in self.models.items() if math.isfinite(e.distance)]
        missed = [label for label, result in self.fits.items() if not result.success]

        def place(label: str) -> tuple[bool, int, float]:
            entry = self.models[label]
            return label in missed, len(entry._score.lacking), entry.distance

        return sorted(ranked, key=place)

    @property
    def fits(self) -> dict[str, Result]:
        return {label: entry.result for label, entry in self.models.items() if entry.result}

    @functools.cached_property
    def deviations(self) -> dict[str, dict[str, float]]:
        """Those of the regular beats that are truly in mV."""
        beats = {x: beat for x, beat in self.beats.items() if not self.models[x]._is_scaled}
        return {a: {b: deviation(beats[a], beats[b]) for b in beats} for a in beats}


def deviation(first: SteadyBeat, second: SteadyBeat) -> float:
    """Return the RMS difference in mV, from 1 ms before activation to 1.25 of the longer APD90."""
    duration = max(first.features["APD90"], second.features["APD90"])
    time = np.arange(-1, 1.25 * duration, 0.05, dtype=float)
    return float(np.sqrt(np.mean((first.at(time) - second.at(time)) ** 2)))
