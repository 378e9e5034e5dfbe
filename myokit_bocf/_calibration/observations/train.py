"""A recording under any protocol: premature beats, a pace-down, irregular pulses.

Each beat is fitted whole. The model has to fire at the pulses at which the cell did, and no others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, as_dict, positive
from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._experiments.train_pacing import PulseTrain, Responses, at_pulse
from ..._features import STANDARD, Array, activation_time
from ..._models import EXCITABILITY, RECOVERY
from ..._recordings.sources import is_signal
from ..._reporting.figures import BLACK, BLUE, RED, style
from ..._reporting.text import listed
from ..._simulation.pacing import events_of, is_train
from ..._simulation.rhythm import CAPTURED
from . import possible_beat
from .drawing import beat_panel, draw_samples
from .observation import Conditions, Match, Observation, Panel, Remarks
from .samples import ALL_BEATS, CAPTURE, WAVEFORM, BeatSamples, Recording
from .train_reading import read_train
from .waveform import remarks_on_waveform

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A response is penalized, a sigma for each step, once it is this near to the wrong size.
_CAPTURE_MARGIN, _CAPTURE_STEP = 0.05, 0.02  # of the full amplitude
_MOST_NAMED = 5  # pulses
_BAND_TIMES = 4000  # for all beats together
_HEADROOM = 1.25  # for the legend


@dataclass(frozen=True, kw_only=True)
class TrainObservation(Observation):
    """`heights` are the recorded responses by pulse, as parts of the largest, and 0 for no beat."""

    kind = "train"
    example = "a Trace"

    experiment: PulseTrain
    recording: Recording
    heights: Mapping[int, float]

    @classmethod
    def read(
        cls, protocol: myokit.Protocol, data: Any, conditions: Conditions
    ) -> Observation | None:
        if not is_train(protocol):
            return None
        if is_signal(data):
            return cls(**read_train(events_of(protocol), data, conditions))
        if as_dict(data) is not None:
            raise InputError(
                "The protocol is not periodic, and features describe one steady beat. Give those "
                "with a repeating pulse, and the durations of premature beats as an S1S2 curve. "
                "To fit a recording under this protocol, pass its Trace, not its measurement."
            )
        return None

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Observation:
        return cls._restored(PulseTrain.restore(stored), stored)

    @classmethod
    def _restored(cls, experiment: PulseTrain, stored: Mapping[str, Any]) -> Observation:
        def by_pulse(key: str) -> dict[int, Any]:
            return {range(len(experiment.pulses))[int(i)]: x for i, x in stored[key].items()}

        return cls(
            experiment=experiment,
            targets={name: float(x) for name, x in stored["targets"].items()},
            sigmas={name: positive("A sigma", x) for name, x in stored["sigmas"].items()},
            measured={name: float(x) for name, x in stored["measured"].items()},
            recording=replace(
                Recording.restore(stored["waveform"]),
                beats={i: BeatSamples.restore(x) for i, x in by_pulse("beats").items()},
                weights={i: positive("A weight", x) for i, x in by_pulse("weights").items()},
            ),
            heights={i: float(x) for i, x in by_pulse("heights").items()},
        )

    def stored(self) -> dict[str, Any]:
        beats = {index: samples.stored() for index, samples in self.recording.beats.items()}
        own = {"heights": dict(self.heights), "weights": dict(self.recording.weights)}
        return {**super().stored(), "beats": beats, **own}

    @property
    def tells(self) -> set[str]:
        return {RECOVERY, EXCITABILITY} if len(self.experiment.pulses) > 1 else set()

    @property
    def reported(self) -> list[str]:
        return list(dict.fromkeys([*STANDARD, *self.measured]))

    def residuals(self, sets: ParameterSets) -> Array:
        bins = {i: self.recording.beats[i].binned for i in self.recording.weights}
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
        rises = {i: features["APA"] for i, features in found.features.items()}
        excesses = self._capture_errors(rises).values()
        return np.column_stack(
            [
                *((known[name] - x) / self.sigmas[name] for name, x in self.targets.items()),
                *(np.maximum(x + _CAPTURE_MARGIN, 0) / _CAPTURE_STEP for x in excesses),
                possible_beat.overshoots(known, self.targets),
                *self._penalties(found),
                np.hstack(errors) * self.recording.bin_weights(self.sigmas[WAVEFORM]),
            ]
        )

    def matches(self, beat: SteadyBeat) -> dict[str, Match]:
        """Many good beats must not hide a bad one, so the waveform is judged by its worst."""
        each, wrong = {0: math.nan}, []
        if not beat.rhythm:
            cycles, wrong = self.experiment.cycles(beat), self._wrongly_answered(beat)
            each = {i: samples.rms(*cycles[i]) for i, samples in self.recording.beats.items()}
            each = {i: math.inf if math.isnan(rms) else rms for i, rms in each.items()}
        index, worst = max(each.items(), key=lambda item: item[1])
        overall = math.sqrt(np.mean(np.square(list(each.values()))))
        count = 1 + (self.recording.independent_samples - 1) * np.nan_to_num(overall / worst) ** 2
        unit, sigmas = f"{self.recording.samples.unit} RMS", self.sigmas
        off = f"{at_pulse('the waveform', index)}{{where}} is off by {worst:.1f} {unit}"
        unlike = f"the model{{where}} {self._describe(wrong)}, unlike the cell"
        number = math.nan if beat.rhythm else len(wrong)
        return super().matches(beat) | {
            ALL_BEATS: Match(ALL_BEATS, unit, overall),
            WAVEFORM: Match(
                "waveform, worst beat", unit, worst, None, sigmas[WAVEFORM], count, off
            ),
            CAPTURE: Match(
                "wrongly answered", "pulses", number, None, sigmas[CAPTURE], miss=unlike
            ),
        }

    def remarks(self, beat: SteadyBeat) -> Remarks:
        found, main = remarks_on_waveform(self, self.recording, beat), self.experiment.main + 1
        found.method.append(f"Features without a pulse's number are those at pulse {main}.")
        return found

    def panels(self, beat: SteadyBeat) -> list[Panel]:
        if beat.rhythm:
            return [beat_panel(self, beat)]
        cycles, activations = self.experiment.cycles(beat), self._activations(beat)
        beats = self.recording.beats.items()
        errors = [(activations[i] + x.time, x.errors(*cycles[i])) for i, x in beats]
        return [Panel(lambda ax, _: self._draw(ax, beat), partial(self._band, beat), errors)]

    def _known(self, found: Responses) -> dict[str, Array]:
        """Return every target's values. A beat that the next pulse cuts short lasts until then."""
        known = dict(found.features[self.experiment.main])
        for i, features in found.features.items():
            whole_cycle = self.experiment.pulses[i].period + 0 * features["RMP"]
            known[at_pulse("APD90", i)] = np.fmin(features["APD90"], whole_cycle)
        return known

    def _penalties(self, found: Responses) -> list[Array]:
        """Return any further residuals that steer the search."""
        return []

    def _capture_errors(self, rises: Mapping[int, Any]) -> dict[int, Any]:
        """Return by what part of a full beat each response, in mV, is too large or too small."""
        full = np.max([rise for i, rise in rises.items() if self.heights[i]], axis=0)
        shares = {i: rise / np.maximum(full, 1) for i, rise in rises.items()}
        return {
            i: CAPTURED * self.heights[i] - share if self.heights[i] else share - CAPTURED
            for i, share in shares.items()
        }

    def _wrongly_answered(self, beat: SteadyBeat) -> list[int]:
        cycles = self.experiment.cycles(beat)
        rises = {i: cycles[i][1].max() - cycles[i][1][0] for i in self.heights}
        return sorted(i for i, error in self._capture_errors(rises).items() if error > 0)

    def _describe(self, wrong: list[int]) -> str:
        """Return words such as "fires at pulse 5"."""
        found = []
        for verb, gave_beat in (("fires", False), ("fails", True)):
            if numbers := [str(i + 1) for i in wrong if bool(self.heights[i]) == gave_beat]:
                more = ["more"] if numbers[_MOST_NAMED:] else []
                found.append(f"{verb} at pulse {listed(numbers[:_MOST_NAMED] + more)}")
        return " and ".join(found)

    def _activations(self, beat: SteadyBeat) -> list[float]:
        cycles = self.experiment.cycles(beat)
        return [float(np.fmax(activation_time(*cycle), cycle[0][0])) for cycle in cycles]

    @cached_property
    def _drawn(self) -> dict[int, Array]:
        """The times from activation at which each beat is drawn."""
        count = int(np.clip(_BAND_TIMES / len(self.recording.beats), 8, 120))
        return {
            i: np.append(
                np.linspace(samples.time[0], 0, count // 6 + 1, endpoint=False),
                samples.time[-1] * np.linspace(0, 1, count) ** 2,
            )
            for i, samples in self.recording.beats.items()
        }

    def _band(self, beat: SteadyBeat, sets: ParameterSets) -> tuple[Array, Array]:
        views = {i: self.recording.beats[i].view(t, t.size) for i, t in self._drawn.items()}
        found = self.experiment.responses(sets, ["RMP"], {i: v.probes for i, v in views.items()})
        activations, times, voltages = self._activations(beat), [], []
        for i, view in views.items():  # a NaN after each beat keeps the bands apart
            voltage = view.of(found.voltage[i], found.features[i]["RMP"])
            times.append(np.append(activations[i] + view.times, np.nan))
            voltages.append(np.pad(voltage, [(0, 0), (0, 1)], constant_values=np.nan))
        return np.concatenate(times), np.hstack(voltages)

    def _draw(self, ax: Axes, beat: SteadyBeat) -> None:
        cycles, activations = self.experiment.cycles(beat), self._activations(beat)
        beats, pulses = self.recording.beats, self.experiment.pulses
        if self.recording.samples.blur is None:
            ax.plot(beat.time, beat.voltage, color=BLUE, lw=1, label="model")
        for number, (i, times) in enumerate(self._drawn.items()):
            samples, at = beats[i], activations[i]
            if samples.blur is not None:
                shown = samples.shown(*cycles[i], times)
                ax.plot(at + times, shown, color=BLUE, lw=1, label=None if number else "model")
            draw_samples(ax, samples, at, None if number else "recording")
        wrong, low = self._wrongly_answered(beat), ax.get_ylim()[0]
        silent = [i for i, height in self.heights.items() if not height and i not in wrong]
        for marked, color, label in ((silent, BLACK, "no beat"), (wrong, RED, "answered wrongly")):
            if starts := [pulses[i].offset for i in marked]:
                ax.plot(starts, [low] * len(starts), "^", color=color, label=label)
        start, last = pulses[min(self.heights)].offset, max(beats)
        end = max(activations[last] + beats[last].time[-1], pulses[max(self.heights)].offset)
        ax.set_xlim(start - 0.03 * (end - start), end + 0.05 * (end - start))
        ax.set_ylim(top=low + _HEADROOM * (ax.get_ylim()[1] - low))
        ax.set_title(self.experiment.title, fontsize="medium")
        style(ax, "Time (ms)", self.recording.samples.ordinate)
