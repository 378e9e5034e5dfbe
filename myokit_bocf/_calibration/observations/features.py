"""A few features of the steady beat."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError, as_dict, positive
from ..._experiments.cable.pacing import restore_pacing
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_pacing import USUAL_STRENGTH, SteadyPacing
from ..._experiments.steady_state import SteadyBeat
from ..._features import (
    REFRACTORY,
    Array,
    check_features,
    check_name,
    default_sigma,
    describe_durations,
    repolarization,
    unit,
    with_standard,
)
from ..._simulation.kernel.batch import Beats
from ..._simulation.pacing import JITTER, Pacing
from . import possible_beat
from .drawing import beat_panel
from .observation import Conditions, Observation, Panel, Remarks

_FURTHER_DURATIONS = ("APD10", "APD30", "APD70", "APD80")
_LONG_PULSE = 5.0  # ms; it lasts through the upstroke, and adds to the peak
_EARLY_RECOVERY = 0.8  # ERP over APD90; below about this, theta_v_minus reaches its bound


@dataclass(frozen=True)
class FeatureObservation(Observation):
    kind = "features"
    example = 'a dictionary of features, such as {"APD90": 216}'

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        given = as_dict(data)
        if given is None:
            return None
        experiment = steady_pacing(protocol, data, conditions)
        targets = check_features(given, experiment.pacing.period, tissue=True)
        return cls(
            experiment, targets, default_sigmas(targets, data), targets, caveats=caveats(data)
        )

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        return cls(
            restore_pacing(stored),
            {check_name(n, tissue=True): float(x) for n, x in stored["targets"].items()},
            {name: positive("A sigma", x) for name, x in stored["sigmas"].items()},
            {check_name(n, tissue=True): float(x) for n, x in stored["measured"].items()},
        )

    def residuals(self, sets: ParameterSets) -> Array:
        return self._feature_residuals(self.experiment.batch(sets, self._simulated))

    def remarks(self, beat: SteadyBeat) -> Remarks:
        return remarks_on_features(self, beat)

    def panels(self, beat: SteadyBeat) -> list[Panel]:
        return [beat_panel(self, beat)]

    @cached_property
    def _simulated(self) -> list[str]:
        return list(dict.fromkeys([*self.targets, *possible_beat.NEEDED_FEATURES]))

    def _feature_residuals(self, beats: Beats) -> Array:
        errors = beats.features[:, : len(self.targets)] - list(self.targets.values())
        features = dict(zip(self._simulated, beats.features.T, strict=True))
        sigmas = [self.sigmas[name] for name in self.targets]
        return np.hstack([errors / sigmas, possible_beat.overshoots(features, self.targets)])


def steady_pacing(
    protocol: myokit.Protocol,
    data: Any,
    conditions: Conditions,
    times_threshold: float = USUAL_STRENGTH,
) -> SteadyPacing:
    """Return the experiment. What `measure` gives knows its rate, which must be the protocol's."""
    pacing, recorded = Pacing.of(protocol), getattr(data, "cycle_length", None)
    if recorded and abs(recorded / pacing.period - 1) > JITTER:
        raise InputError(
            f"The recording has a beat every {recorded:.0f} ms, but the protocol has a pulse every "
            f"{pacing.period:.6g} ms. Give the protocol the recording's cycle length."
        )
    if conditions.amplitude is None:
        return SteadyPacing(pacing, math.inf, times_threshold, conditions.levels)
    return SteadyPacing(pacing, conditions.amplitude, None, conditions.levels)


def default_sigmas(targets: Mapping[str, float], data: Any) -> dict[str, float]:
    """Return the usual sigmas, or the spread between measured beats where that is larger."""
    spread = getattr(data, "spread", {})
    # max() keeps its first argument if the second is NaN.
    return {n: max(default_sigma(n, value), spread.get(n, 0)) for n, value in targets.items()}


def caveats(data: Any) -> tuple[str, ...]:
    """Return what was wrong with measured beats, and what the model cannot follow in them."""
    found = tuple(getattr(data, "warnings", ()))
    if getattr(data, "_depolarizes_between_beats", False):
        found += (
            "The model cannot depolarize between beats. It is matched to the beat from its "
            f"take-off, at {data['RMP']:.1f} mV, and rests there.",
        )
    return found


def remarks_on_features(observation: Observation, beat: SteadyBeat) -> Remarks:
    experiment, targets, sigmas = observation.experiment, observation.targets, observation.sigmas
    notes = [
        f"The sigma of {name} is over half its value, so a match says little: the model has "
        f"{beat.features[name]:.4g} for {value:.4g}."
        for name, value in targets.items()
        if unit(name) != "mV" and name in beat.features and sigmas[name] > max(value / 2, 1)
    ]
    duration = experiment.pacing.duration
    lift = abs(experiment.amplitude) * experiment.pacing.level * duration
    if duration > _LONG_PULSE and lift > beat.features["APA"] / 2:
        notes.append(
            f"The pulse lasts {duration:g} ms, and could lift the cell by {lift:.0f} mV "
            "unaided. So under another pulse, or in tissue, the beat may differ or fail."
        )

    advice = _contradictions(targets)
    too_steep = observation.errors(beat).get("dVdtmax", 0) > sigmas.get("dVdtmax", 0)
    if too_steep and experiment.masks(targets["dVdtmax"]):
        advice.append(
            "The stimulus gives much of this dVdtmax. Use a longer pulse, which can be weaker."
        )
    share = targets.get(REFRACTORY, math.inf) / targets.get("APD90", 1e-9)
    if share < _EARLY_RECOVERY:
        advice.append(
            f"The likely cause is that ERP is only {100 * share:.0f} % of APD90. BOCF's sodium "
            "current recovers only near rest, so it needs a long, low tail for that, which "
            "its earliest premature beats then have too. Check that both are from one site."
        )
    if beat.rhythm and experiment.times_threshold is None:
        advice.append("Raise `amplitude`, or leave it out to have it set from the threshold.")

    # At the paper's fixed voltages, no further durations are defined.
    possible = with_standard(() if experiment.levels else _FURTHER_DURATIONS)
    unmeasured = [name for name in possible if name not in observation.measured]
    return Remarks(notes, advice, [describe_durations(experiment.levels)], unmeasured)


def _contradictions(features: Mapping[str, float]) -> list[str]:
    """Find durations that put the voltage on the other side of V20, at the time of V20."""
    if not {"RMP", "APA", "APD90", "V20"} <= features.keys():
        return []
    found = []
    for name, duration in features.items():
        if fraction := repolarization(name):
            level = features["RMP"] + (1 - fraction) * features["APA"]
            if duration > 0.2 * features["APD90"] and features["V20"] < level:
                found.append(
                    f"V20 contradicts {name}, by which the beat is still above {level:.1f} mV at "
                    "that time. No model can meet both exactly: leave one out."
                )
    return found
