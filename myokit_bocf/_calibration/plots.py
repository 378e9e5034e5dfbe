"""The figure of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._experiments.steady_state import SteadyBeat
from .._features import Array, Levels, crossing, repolarization
from .._reporting.figures import BLACK, BLUE, GRAY, RED, new_figure, style
from .outcome import Outcome, deviations
from .problem import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Band = tuple[Array, Array, Array]  # time from activation, lowest and highest voltage


def beats(
    outcome: Outcome, bands: Sequence[Band] = (), band_label: str = "", *, pyplot: bool = False
) -> Figure:
    """Draw each rate's beat with its targets, and its band if there are `bands`."""
    count = len(outcome.beats)
    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    size = (7.0, 4.2) if count == 1 else (3.6 * columns, 3.2 * rows)
    figure = new_figure(*size, pyplot=pyplot)
    for i, (target, beat) in enumerate(outcome.pairs):
        ax = figure.add_subplot(rows, columns, i + 1)
        if bands:
            ax.fill_between(*bands[i], color=BLUE, alpha=0.2, linewidth=0, label=band_label)
        _draw_beat(ax, target, beat, outcome.problem.levels)
        if i == 0:
            ax.legend(frameon=False, loc="upper right")
    return figure


def shown_duration(target: Target, beat: SteadyBeat) -> float:
    """Return for how many ms after activation a beat is worth showing."""
    durations = [beat.features["APD90"], *(v for n, v in target.measured.items() if "APD" in n)]
    return float(min(1.35 * np.nanmax([*durations, 20]), target.pacing.period))


def _draw_beat(ax: Axes, target: Target, beat: SteadyBeat, levels: Levels | None) -> None:
    title = f"Cycle length {target.pacing.period:.6g} ms"
    if target.waveform:
        dots = "." if target.waveform.time.size < 100 else "-"
        ax.plot(target.waveform.time, target.waveform.voltage, dots, color=GRAY, label="recording")
    if beat.rhythm:
        ax.plot(beat.time, beat.voltage, color=RED, label="model")
        ax.set_title(f"{title}: {beat.rhythm.label}", fontsize="medium")
        style(ax, "Time from the pulse (ms)")
        return
    end = shown_duration(target, beat)
    time = np.concatenate([[-0.06 * end], beat.time - beat.activation])
    ax.plot(time, np.concatenate([beat.voltage[:1], beat.voltage]), color=BLUE, label="model")
    mark_targets(ax, target, beat, levels or {}, -0.03 * end)
    ax.set_xlim(-0.06 * end, end)
    ax.set_title(title, fontsize="medium")
    style(ax, "Time from activation (ms)")


def mark_targets(ax: Axes, target: Target, beat: SteadyBeat, levels: Levels, before: float) -> None:
    wanted = {**beat.features, **target.features}
    rest, peak = wanted["RMP"], wanted["RMP"] + wanted["APA"]
    sigmas_off = deviations(target, beat)
    labeled = set()
    for name, value in target.features.items():
        if name in levels:
            rise = crossing(beat.time, beat.voltage, levels[name], rising=True)
            x, y = rise - beat.activation + value, levels[name]
        elif fraction := repolarization(name):
            x, y = value, peak - fraction * (peak - rest)
        elif name == "dVdtmax":
            continue
        else:
            top = beat.time[np.argmax(beat.voltage)] - beat.activation
            x = {"RMP": before, "APA": top, "V20": 0.2 * wanted["APD90"]}[name]
            y = peak if name == "APA" else value
        kind, color = ("missed target", RED) if sigmas_off[name] > 1 else ("target", BLACK)
        sigma = target.sigmas[name]
        xerr, yerr = (sigma, None) if repolarization(name) else (None, sigma)
        label = None if kind in labeled else kind
        labeled.add(kind)
        ax.errorbar(x, y, yerr, xerr, fmt="o", markersize=4, color=color, label=label)
        offset = {"RMP": (14, -3), "V20": (-10, -15)}.get(name, (5, 4))
        ax.annotate(name, (x, y), offset, textcoords="offset points", color=color, fontsize="small")
