"""Several recorded beats of one experiment, each fitted whole and compared with its own pulse's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError, positive
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._experiments.train_pacing import PulseTrain, Responses, at_pulse
from ..._features import Array, activation_time, kind_of, with_standard
from ..._models import EXCITABILITY, RECOVERY
from ..._reporting.figures import BLACK, BLUE, RED, style
from ..._reporting.text import fixed
from . import capture, possible_beat
from .capture import CAPTURE
from .observation import Observation
from .samples import BeatSamples
from .waveform import WAVEFORM, WaveformObservation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_TIMES = 4000  # for all beats together
_HEADROOM = 1.25  # for the legend


@dataclass(frozen=True, kw_only=True)
class BeatSeries(WaveformObservation):
    """`samples` are those of the main beat. Each mapping is by the index of the pulse.

    Attributes
    ----------
    heights
        Each recorded response, as a part of the largest. A pulse that gave no beat has 0.
    weights
        The share in the search of each beat that stands for others. Myokit judges them all.
    """

    experiment: PulseTrain
    beats: Mapping[int, BeatSamples]
    heights: Mapping[int, float]
    weights: Mapping[int, float]

    @classmethod
    def restored_with(cls, experiment: PulseTrain, stored: Mapping[str, Any]) -> Observation:
        def by_pulse(key: str) -> dict[int, Any]:
            return {range(len(experiment.pulses))[int(i)]: x for i, x in stored[key].items()}

        return cls(
            experiment=experiment,
            targets={name: float(x) for name, x in stored["targets"].items()},
            sigmas={name: positive("A sigma", x) for name, x in stored["sigmas"].items()},
            measured={name: float(x) for name, x in stored["measured"].items()},
            **cls._restored(stored["waveform"]),
            beats={i: BeatSamples.restore(x) for i, x in by_pulse("beats").items()},
            heights={i: float(x) for i, x in by_pulse("heights").items()},
            weights={i: positive("A weight", x) for i, x in by_pulse("weights").items()},
        )

    def stored(self) -> dict[str, Any]:
        beats = {index: samples.stored() for index, samples in self.beats.items()}
        own = {"beats": beats, "heights": dict(self.heights), "weights": dict(self.weights)}
        return {**super().stored(), **own}

    @property
    def tells(self) -> tuple[str, ...]:
        return (RECOVERY, EXCITABILITY) if len(self.experiment.pulses) > 1 else ()

    @property
    def reported(self) -> list[str]:
        standard = with_standard(())
        return [*standard, *(name for name in self.measured if name not in standard)]

    @property
    def is_one_beat_in_mv(self) -> bool:
        return False

    def in_tissue(self) -> Observation:
        raise InputError(
            f"The recording at {self.label} is fitted beat by beat, which is done for a lone cell "
            "only, but a CV or an ERP makes this a fit in tissue. Give its durations as an S1S2 "
            "curve, or fit it apart from those."
        )

    def with_sigmas(self, given: Mapping[str, float]) -> Observation:
        usual = {name: given[kind_of(name)] for name in self.sigmas if kind_of(name) in given}
        return super().with_sigmas({**usual, **given})

    def errors(self, beat: SteadyBeat) -> dict[str, float]:
        wrong = math.nan if beat.rhythm else len(self._wrongly_answered(beat))
        return {**super().errors(beat), CAPTURE: wrong}

    def deviations(self, beat: SteadyBeat) -> dict[str, float]:
        """Many good beats must not hide a bad one, so the waveform is judged by its worst."""
        found = super().deviations(beat)
        if math.isfinite(found[WAVEFORM]):
            found[WAVEFORM] = max(self._each_rms(beat).values()) / self.sigmas[WAVEFORM]
        return found

    def describe_miss(self, name: str, where: str, beat: SteadyBeat) -> str:
        if name == WAVEFORM:
            each = self._each_rms(beat)
            worst = max(each, key=each.__getitem__)
            size = f"{each[worst]:.1f} {self.samples.unit} RMS"
            return f"{at_pulse('the waveform', worst)}{where} is off by {size}"
        if name != CAPTURE:
            return super().describe_miss(name, where, beat)
        wrong = capture.describe(self.heights, self._wrongly_answered(beat))
        return f"the model{where} {wrong}, unlike the cell"

    def rows(self, beat: SteadyBeat) -> dict[str, list[str]]:
        rows, errors = super().rows(beat), self.errors(beat)
        label, _, sigma, _, rms = rows[WAVEFORM]
        worst = self.deviations(beat)[WAVEFORM] * self.sigmas[WAVEFORM]
        rows[WAVEFORM] = [f"{label}, all and worst", "", sigma, rms, fixed(worst, 2)]
        rows[CAPTURE] = ["pulses answered wrongly", "0", "", fixed(errors[CAPTURE], 0), ""]
        return rows

    def method(self) -> list[str]:
        main = f"Features without a pulse's number are those at pulse {self.experiment.main + 1}."
        return [*super().method(), main]

    def band(self, sets: ParameterSets, beat: SteadyBeat) -> tuple[Array, Array]:
        views = {i: self.beats[i].view(times, times.size) for i, times in self._drawn.items()}
        found = self.experiment.responses(sets, ["RMP"], {i: v.probes for i, v in views.items()})
        activations, times, voltages = self._activations(beat), [], []
        for i, view in views.items():  # a NaN after each beat keeps the bands apart
            voltage = view.of(found.voltage[i], found.features[i]["RMP"])
            times.append(np.append(activations[i] + view.times, np.nan))
            voltages.append(np.pad(voltage, [(0, 0), (0, 1)], constant_values=np.nan))
        return np.concatenate(times), np.hstack(voltages)

    def draw(self, ax: Axes, beat: SteadyBeat) -> None:
        if beat.rhythm:
            super().draw(ax, beat)
            return
        cycles, activations = self.experiment.cycles(beat), self._activations(beat)
        if self.samples.blur is None:
            ax.plot(beat.time, beat.voltage, color=BLUE, lw=1, label="model")
        for number, (i, times) in enumerate(self._drawn.items()):
            samples, at = self.beats[i], activations[i]
            if samples.blur is not None:
                shown = samples.shown(*cycles[i], times)
                ax.plot(at + times, shown, color=BLUE, lw=1, label=None if number else "model")
            self._draw_samples(ax, samples, at, None if number else "recording")
        wrong, low = self._wrongly_answered(beat), ax.get_ylim()[0]
        silent = [i for i, height in self.heights.items() if not height and i not in wrong]
        for marked, color, label in ((silent, BLACK, "no beat"), (wrong, RED, "answered wrongly")):
            if starts := [self.experiment.pulses[i].offset for i in marked]:
                ax.plot(starts, [low] * len(starts), "^", color=color, label=label)
        start = self.experiment.pulses[min(self.heights)].offset
        end = activations[max(self.beats)] + self.beats[max(self.beats)].time[-1]
        end = max(end, self.experiment.pulses[max(self.heights)].offset)
        ax.set_xlim(start - 0.03 * (end - start), end + 0.05 * (end - start))
        ax.set_ylim(top=low + _HEADROOM * (ax.get_ylim()[1] - low))
        ax.set_title(self._title, fontsize="medium")
        style(ax, "Time (ms)", self._ordinate)

    def error_curves(self, beat: SteadyBeat) -> list[tuple[Array, Array]]:
        if beat.rhythm:
            return []
        cycles, activations = self.experiment.cycles(beat), self._activations(beat)
        return [(activations[i] + x.time, x.errors(*cycles[i])) for i, x in self.beats.items()]

    @property
    def _title(self) -> str:
        return self.label

    @cached_property
    def _drawn(self) -> dict[int, Array]:
        """The times from activation at which each beat is drawn."""
        count = int(np.clip(_BAND_TIMES / len(self.beats), 8, 120))
        return {
            i: np.append(
                np.linspace(samples.time[0], 0, count // 6 + 1, endpoint=False),
                samples.time[-1] * np.linspace(0, 1, count) ** 2,
            )
            for i, samples in self.beats.items()
        }

    @cached_property
    def _bin_shares(self) -> Array:
        return np.concatenate([x * self.beats[i].binned.shares for i, x in self.weights.items()])

    def _compared(self, sets: ParameterSets) -> tuple[Array, Array]:
        bins = {i: self.beats[i].binned for i in self.weights}
        times = {i: np.empty(0) for i, height in self.heights.items() if not height}
        times |= {i: binned.view.probes for i, binned in bins.items()}
        found = self.experiment.responses(sets, possible_beat.NEEDED_FEATURES, times)
        errors = []
        for i, binned in bins.items():
            # Where a pulse raises the cell no further, it has no activation to take times from.
            rest = found.features[i]["RMP"]
            voltage = np.where(np.isnan(found.voltage[i]), rest[:, None], found.voltage[i])
            shown = binned.view.of(voltage, rest)
            errors.append(np.where(np.isnan(shown), 0 * rest[:, None], shown) - binned.values)
        known = self._known(found)
        residuals = [(known[name] - x) / self.sigmas[name] for name, x in self.targets.items()]
        rises = {i: features["APA"] for i, features in found.features.items()}
        residuals += capture.pushes(self.heights, rises)
        overshoots = possible_beat.overshoots(known, self.targets)
        return np.column_stack([*residuals, overshoots, *self._pushes(found)]), np.hstack(errors)

    def _known(self, found: Responses) -> dict[str, Array]:
        """Return every target's values. A beat that the next pulse cuts short lasts until then."""
        known = dict(found.features[self.experiment.main])
        for i, features in found.features.items():
            whole_cycle = self.experiment.pulses[i].period + 0 * features["RMP"]
            known[at_pulse("APD90", i)] = np.fmin(features["APD90"], whole_cycle)
        return known

    def _pushes(self, found: Responses) -> list[Array]:
        """Return any further residuals that steer the search."""
        return []

    def _wrongly_answered(self, beat: SteadyBeat) -> list[int]:
        cycles = self.experiment.cycles(beat)
        rises = {i: cycles[i][1].max() - cycles[i][1][0] for i in self.heights}
        return capture.wrongly_answered(self.heights, rises)

    def _activations(self, beat: SteadyBeat) -> list[float]:
        cycles = self.experiment.cycles(beat)
        return [float(np.fmax(activation_time(*cycle), cycle[0][0])) for cycle in cycles]

    def _each_rms(self, beat: SteadyBeat) -> dict[int, float]:
        cycles = self.experiment.cycles(beat)
        found = {i: samples.rms(*cycles[i]) for i, samples in self.beats.items()}
        return {i: math.inf if math.isnan(rms) else rms for i, rms in found.items()}

    def _rms(self, beat: SteadyBeat) -> float:
        return math.sqrt(np.mean(np.square(list(self._each_rms(beat).values()))))
