"""A few features of the steady beat."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, as_dict, positive
from ..._experiments.cable.pacing import CablePacing, restore_pacing
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_pacing import SteadyPacing
from ..._experiments.steady_state import SteadyBeat
from ..._features import (
    REFRACTORY,
    TISSUE,
    WAVELENGTH,
    Array,
    check_features,
    check_name,
    crossing,
    decimals,
    default_sigma,
    describe_durations,
    repolarization,
    unit,
    with_standard,
)
from ..._models import EXCITABILITY, RECOVERY, Cell
from ..._reporting.figures import BLACK, BLUE, RED, style
from ..._reporting.text import fixed
from ..._simulation.kernel.batch import Beats
from ..._simulation.pacing import JITTER, Pacing
from . import possible_beat
from .observation import Conditions, Observation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FURTHER_DURATIONS = ("APD10", "APD30", "APD70", "APD80")
# A pulse that would give over this part of dVdtmax is weakened to this multiple of the threshold.
_MOST_FROM_PULSE, _WEAK_PULSE = 0.5, 1.25
_LONG_PULSE = 5.0  # ms; it lasts through the upstroke, and adds to the peak
_LISTED = ("dVdtmax", *TISSUE)
_TITLE_PAD, _LINE_SPACING = 6, 11  # points
_EARLY_RECOVERY = 0.8  # ERP over APD90; below about this, theta_v_minus reaches its bound


@dataclass(frozen=True)
class FeatureObservation(Observation):
    kind = "features"
    example = 'a dictionary of features, such as {"APD90": 216}'

    experiment: SteadyPacing

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        given = as_dict(data)
        if given is None:
            return None
        experiment = steady_pacing(protocol, data, conditions, times_threshold=2)
        targets = check_features(given, experiment.pacing.period, tissue=True)
        sigmas = default_sigmas(targets, data)
        return FeatureObservation(experiment, targets, sigmas, targets, caveats=caveats(data))

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        return FeatureObservation(
            restore_pacing(stored),
            {check_name(n, tissue=True): float(x) for n, x in stored["targets"].items()},
            {name: positive("A sigma", x) for name, x in stored["sigmas"].items()},
            {check_name(n, tissue=True): float(x) for n, x in stored["measured"].items()},
        )

    @property
    def tells(self) -> tuple[str, ...]:
        recovery = (RECOVERY, EXCITABILITY) if REFRACTORY in self.targets else ()
        return (*recovery, *super().tells)

    @property
    def reported(self) -> list[str]:
        of_tissue = (*TISSUE, WAVELENGTH) if isinstance(self.experiment, CablePacing) else ()
        return list(with_standard([*self.measured, *of_tissue]))

    @property
    def is_one_beat_in_mv(self) -> bool:
        """Whether that is what its panel shows, so that other beats can be drawn there."""
        return True

    def residuals(self, sets: ParameterSets) -> Array:
        return self._feature_residuals(self.experiment.batch(sets, self._simulated))

    def simulate(self, cell: Cell, values: Mapping[str, float]) -> SteadyBeat:
        return self.experiment.run(cell, values, self.reported)

    def stimulated_for(self, cell: Cell, values: Mapping[str, float]) -> Observation:
        suited = super().stimulated_for(cell, values)
        pulse = abs(suited.experiment.amplitude) * self.experiment.pacing.level
        masks = pulse > _MOST_FROM_PULSE * self.targets.get("dVdtmax", math.inf)
        is_lone = type(self.experiment) is SteadyPacing
        if not (masks and is_lone and (self.experiment.times_threshold or 0) > _WEAK_PULSE):
            return suited
        weaker = replace(self.experiment, times_threshold=_WEAK_PULSE)
        return replace(self, experiment=weaker.suited_to(cell, values))

    def impossibilities(self, beat: SteadyBeat, *, near: bool = False) -> list[str]:
        return possible_beat.impossibilities(beat.features, self.targets, near=near)

    def notes(self, beat: SteadyBeat) -> list[str]:
        found = [
            f"The sigma of {name} is over half its value, so a match says little: the model has "
            f"{beat.features[name]:.4g} for {value:.4g}."
            for name, value in self.targets.items()
            if unit(name) != "mV"
            and name in beat.features
            and self.sigmas[name] > max(value / 2, 1)
        ]
        pacing = self.experiment.pacing
        lift = abs(self.experiment.amplitude) * pacing.level * pacing.duration
        if pacing.duration > _LONG_PULSE and lift > _MOST_FROM_PULSE * beat.features["APA"]:
            found.append(
                f"The pulse lasts {pacing.duration:g} ms, and could lift the cell by {lift:.0f} mV "
                "unaided. So under another pulse, or in tissue, the beat may differ or fail."
            )
        return found

    def method(self) -> list[str]:
        return [describe_durations(self.experiment.levels)]

    def unmeasured(self) -> list[str]:
        # At the paper's fixed voltages, no further durations are defined.
        further = () if self.experiment.levels else _FURTHER_DURATIONS
        return [name for name in with_standard(further) if name not in self.measured]

    def advice(self, beat: SteadyBeat) -> list[str]:
        found = _contradictions(self.targets)
        stimulus = abs(self.experiment.amplitude) * self.experiment.pacing.level
        too_steep = self.errors(beat).get("dVdtmax", 0) > self.sigmas.get("dVdtmax", 0)
        if too_steep and self.targets["dVdtmax"] < 2 * stimulus:
            found.append(
                "The stimulus gives much of this dVdtmax. Use a longer pulse, which can be weaker."
            )
        share = self.targets.get(REFRACTORY, math.inf) / self.targets.get("APD90", 1e-9)
        if share < _EARLY_RECOVERY:
            found.append(
                f"The likely cause is that ERP is only {100 * share:.0f} % of APD90. BOCF's sodium "
                "current recovers only near rest, so it needs a long, low tail for that, which "
                "its earliest premature beats then have too. Check that both are from one site."
            )
        if beat.rhythm and self.experiment.times_threshold is None:
            found.append("Raise `amplitude`, or leave it out to have it set from the threshold.")
        return found

    def band(self, sets: ParameterSets, beat: SteadyBeat) -> tuple[Array, Array]:
        times = self.band_times(beat)
        return times, self.experiment.batch(sets, (), times).voltage

    def band_times(self, beat: SteadyBeat) -> Array:
        after = np.linspace(0, 1, 240) ** 2 * self._shown_duration(beat)
        return np.concatenate([np.linspace(-1, 0, 10, endpoint=False), after])

    def draw(self, ax: Axes, beat: SteadyBeat) -> None:
        place = "Mid-cable, cycle" if isinstance(self.experiment, CablePacing) else "Cycle"
        title = f"{place} length {self.experiment.label}"
        if beat.rhythm:
            ax.plot(beat.time, beat.voltage, color=RED, label="model")
            ax.set_title(f"{title}: {beat.rhythm.label}", fontsize="medium")
            style(ax, "Time from the pulse (ms)")
            return
        start, end = self._shown_start(beat), self._shown_duration(beat)
        time = np.concatenate([[start], beat.time - beat.activation])
        ax.plot(time, np.concatenate([beat.voltage[:1], beat.voltage]), color=BLUE, label="model")
        self.draw_data(ax, beat)
        ax.set_xlim(start, end)
        self._set_title(ax, title, beat)
        style(ax, "Time from activation (ms)")

    def draw_data(self, ax: Axes, beat: SteadyBeat) -> None:
        """Mark the targets. `beat` supplies what they lack, such as the voltage of a duration."""
        deviations, labeled = self.deviations(beat), set()
        for name, (x, y) in self._places(beat).items():
            kind, color = ("missed target", RED) if deviations[name] > 1 else ("target", BLACK)
            sigma = self.sigmas[name]
            xerr, yerr = (sigma, None) if repolarization(name) else (None, sigma)
            label = None if kind in labeled else kind
            labeled.add(kind)
            ax.errorbar(x, y, yerr, xerr, fmt="o", markersize=4, color=color, label=label)
            offset = {"RMP": (-14, 7), "V20": (-10, -15)}.get(name, (5, 4))
            if name == "RMP" and beat.activation < _LONG_PULSE:  # a steep upstroke would cross it
                x, offset = 0, (6, -3)
            ax.annotate(name, (x, y), offset, textcoords="offset points", color=color, size="small")

    def _set_title(self, ax: Axes, title: str, beat: SteadyBeat) -> None:
        """Below the title, list the targets that have no place on the beat."""
        deviations, names = self.deviations(beat), [n for n in _LISTED if n in self.targets]
        ax.set_title(title, fontsize="medium", pad=_TITLE_PAD + _LINE_SPACING * len(names))
        for row, name in enumerate(reversed(names)):
            fitted, target = (fixed(x[name], decimals(name)) for x in (beat.features, self.targets))
            ax.annotate(
                f"{name} {fitted} {unit(name)}, target {target}",
                (0.5, 1),
                (0, _TITLE_PAD + _LINE_SPACING * row),
                "axes fraction",
                "offset points",
                color=RED if deviations[name] > 1 else BLACK,
                ha="center",
                size="small",
            )

    def _places(self, beat: SteadyBeat) -> dict[str, tuple[float, float]]:
        """Return the time from activation and the voltage of each target that has them."""
        wanted, levels = {**beat.features, **self.targets}, self.experiment.levels or {}
        rest, peak = wanted["RMP"], wanted["RMP"] + wanted["APA"]
        places = {
            "RMP": ((self._shown_start(beat) - beat.activation) / 2, rest),
            "APA": (beat.time[np.argmax(beat.voltage)] - beat.activation, peak),
            "V20": (0.2 * wanted["APD90"], wanted["V20"]),
        }
        for name, value in self.targets.items():
            if name in levels:
                rise = crossing(beat.time, beat.voltage, levels[name], rising=True)
                places[name] = rise - beat.activation + value, levels[name]
            elif fraction := repolarization(name):
                places[name] = value, peak - fraction * (peak - rest)
        return {name: places[name] for name in self.targets if name in places}

    def _shown_start(self, beat: SteadyBeat) -> float:
        """Return a time from activation that leaves some rest in view before the pulse."""
        return -beat.activation - 0.06 * self._shown_duration(beat)

    def _shown_duration(self, beat: SteadyBeat) -> float:
        """Return for how many ms after activation a beat is worth showing."""
        durations = [value for name, value in self.measured.items() if repolarization(name)]
        longest = np.nanmax([beat.features["APD90"], *durations, 20])
        return float(min(1.35 * longest, self.experiment.pacing.period))

    @cached_property
    def _simulated(self) -> list[str]:
        return list(dict.fromkeys([*self.targets, *possible_beat.NEEDED_FEATURES]))

    def _feature_residuals(self, beats: Beats) -> Array:
        errors = beats.features[:, : len(self.targets)] - list(self.targets.values())
        features = dict(zip(self._simulated, beats.features.T, strict=True))
        sigmas = [self.sigmas[name] for name in self.targets]
        return np.hstack([errors / sigmas, possible_beat.overshoots(features, self.targets)])


def steady_pacing(
    protocol: myokit.Protocol, data: Any, conditions: Conditions, times_threshold: float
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
            "BOCF cannot depolarize between beats. It is matched to the beat from its take-off, at "
            f"{data['RMP']:.1f} mV, and rests there.",
        )
    return found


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
