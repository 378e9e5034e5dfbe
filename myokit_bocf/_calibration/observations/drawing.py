"""The panel of one steady beat, with its targets and any recorded samples."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._features import TISSUE, Array, crossing, decimals, repolarization, unit
from ..._reporting.figures import BLACK, BLUE, GRAY, RED, style
from ..._reporting.text import fixed
from .observation import Observation, Panel
from .samples import SPARSE, BeatSamples

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = ("dVdtmax", *TISSUE)  # these have no place on the beat
_TITLE_PAD, _LINE_SPACING = 6, 11  # points
_PROMPT = 5.0  # ms from the pulse; an upstroke this early would cross the label of RMP


def beat_panel(observation: Observation, beat: SteadyBeat) -> Panel:
    if beat.rhythm:
        return Panel(lambda ax, _: _draw_irregular(ax, observation, beat))
    samples = observation.recording and observation.recording.samples
    return Panel(
        lambda ax, _: _draw(ax, observation, beat),
        partial(_band, observation, beat),
        [(samples.time, samples.errors(beat.time, beat.voltage))] if samples else [],
        is_beat=not _normalized(observation),
    )


def draw_data(ax: Axes, observation: Observation, beat: SteadyBeat) -> None:
    """Mark the targets. `beat` supplies what they lack, such as the voltage of a duration."""
    if observation.recording:
        draw_samples(ax, observation.recording.samples, 0, "recording")
    deviations, labeled = observation.deviations(beat), set()
    for name, (x, y) in _places(observation, beat).items():
        kind, color = ("missed target", RED) if deviations[name] > 1 else ("target", BLACK)
        sigma = observation.sigmas[name]
        xerr, yerr = (sigma, None) if repolarization(name) else (None, sigma)
        label = None if kind in labeled else kind
        labeled.add(kind)
        ax.errorbar(x, y, yerr, xerr, fmt="o", markersize=4, color=color, label=label, gid=name)
        offset = {"RMP": (-14, 7), "V20": (-10, -15)}.get(name, (5, 4))
        if name == "RMP" and beat.activation < _PROMPT:
            x, offset = 0, (6, -3)
        ax.annotate(name, (x, y), offset, textcoords="offset points", color=color, size="small")


def draw_samples(ax: Axes, samples: BeatSamples, at: float, label: str | None) -> None:
    line = "." if samples.time.size < SPARSE and samples.time[-1] > SPARSE else "-"
    time, values = np.hstack([samples.lead, [samples.time, samples.values]])
    ax.plot(at + time, values, line, color=GRAY, lw=3, zorder=1.5, label=label)


def _draw_irregular(ax: Axes, observation: Observation, beat: SteadyBeat) -> None:
    ax.plot(beat.time, beat.voltage, color=RED, label="model")
    ax.set_title(f"{observation.experiment.title}: {beat.rhythm.label}", fontsize="medium")
    style(ax, "Time from the pulse (ms)")


def _draw(ax: Axes, observation: Observation, beat: SteadyBeat) -> None:
    start, end = _limits(observation, beat)
    if samples := _normalized(observation):
        start = min(start, 2 * samples.time[0])
        time = np.union1d(np.linspace(start, 0, 60), _band_times(observation, beat))
        shown = samples.shown(beat.time, beat.voltage, time)
    else:
        time = np.concatenate([[start], beat.time - beat.activation])
        shown = np.concatenate([beat.voltage[:1], beat.voltage])
    ax.plot(time, shown, color=BLUE, label="model")
    draw_data(ax, observation, beat)
    ax.set_xlim(start, end)
    style(ax, "Time from activation (ms)", samples.ordinate if samples else "V (mV)")

    matches = observation.matches(beat)
    names = [name for name in _LISTED if name in observation.targets]
    pad = _TITLE_PAD + _LINE_SPACING * len(names)
    ax.set_title(observation.experiment.title, fontsize="medium", pad=pad)
    for row, name in enumerate(reversed(names)):
        fitted, target = (
            fixed(x[name], decimals(name)) for x in (beat.features, observation.targets)
        )
        ax.annotate(
            f"{name} {fitted} {unit(name)}, target {target}",
            (0.5, 1),
            (0, _TITLE_PAD + _LINE_SPACING * row),
            "axes fraction",
            "offset points",
            color=RED if matches[name].deviation > 1 else BLACK,
            ha="center",
            size="small",
        )


def _band(observation: Observation, beat: SteadyBeat, sets: ParameterSets) -> tuple[Array, Array]:
    times, experiment = _band_times(observation, beat), observation.experiment
    if samples := _normalized(observation):
        view = samples.view(times)
        beats = experiment.batch(sets, ["RMP"], view.probes)
        return times, view.of(beats.voltage, beats.features[:, 0])
    return times, experiment.batch(sets, (), times).voltage


def _band_times(observation: Observation, beat: SteadyBeat) -> Array:
    after = np.linspace(0, 1, 240) ** 2 * _limits(observation, beat)[1]
    times = np.concatenate([np.linspace(-1, 0, 10, endpoint=False), after])
    samples = _normalized(observation)
    return np.union1d(np.linspace(samples.time[0], 0, 10), times) if samples else times


def _places(observation: Observation, beat: SteadyBeat) -> dict[str, tuple[float, float]]:
    """Return the time from activation and the voltage of each target that has them."""
    if _normalized(observation):
        return {"APD90": (observation.targets["APD90"], 10.0)}
    wanted, levels = {**beat.features, **observation.targets}, observation.experiment.levels or {}
    rest, peak = wanted["RMP"], wanted["RMP"] + wanted["APA"]
    places = {
        "RMP": ((_limits(observation, beat)[0] - beat.activation) / 2, rest),
        "APA": (beat.time[np.argmax(beat.voltage)] - beat.activation, peak),
        "V20": (0.2 * wanted["APD90"], wanted["V20"]),
    }
    for name, value in observation.targets.items():
        if name in levels:
            rise = crossing(beat.time, beat.voltage, levels[name], rising=True)
            places[name] = rise - beat.activation + value, levels[name]
        elif fraction := repolarization(name):
            places[name] = value, peak - fraction * (peak - rest)
    return {name: places[name] for name in observation.targets if name in places}


def _limits(observation: Observation, beat: SteadyBeat) -> tuple[float, float]:
    """Return the times from activation that are worth showing, with some rest before the pulse."""
    durations = [value for name, value in observation.measured.items() if repolarization(name)]
    longest = np.nanmax([beat.features["APD90"], *durations, 20])
    end = float(min(1.35 * longest, observation.experiment.pacing.period))
    recorded = observation.recording.samples.lead[0, :1] if observation.recording else np.empty(0)
    return recorded.min(initial=-beat.activation - 0.06 * end), end


def _normalized(observation: Observation) -> BeatSamples | None:
    """Return the samples, if they are in percent of the amplitude."""
    recording = observation.recording
    return recording.samples if recording and recording.samples.blur is not None else None
