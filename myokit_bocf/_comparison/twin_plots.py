"""The figure of a twin. The original is a wide gray line in every panel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._reporting.figures import BLUE, GRAY, literal, new_figure, style
from .findings import BeatPair
from .responses import Excitability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": GRAY, "linewidth": 3},
    {"color": BLUE, "linewidth": 1.2},
)


def draw(
    label: str, pairs: Sequence[BeatPair], both: Sequence[Excitability], *, pyplot: bool = False
) -> Figure:
    """Draw the beats at each rate, and below them restitution and conduction."""
    columns = min(len(pairs), 5)
    rows = math.ceil(len(pairs) / columns)
    figure = new_figure(max(2.1 * columns, 7), 2.6 * rows + 3, pyplot=pyplot)
    halves = figure.add_gridspec(2, height_ratios=[2.6 * rows, 3])
    places = halves[0].subgridspec(rows, columns)
    end = 1.35 * max(pair.original.features["APD90"] for pair in pairs)
    for i, pair in enumerate(pairs):
        ax = figure.add_subplot(places[i], sharey=figure.axes[0] if i else None)
        time = np.arange(-0.06 * end, min(end, pair.cycle_length), 0.1, dtype=float)
        for beat, look in zip((pair.original, pair.twin), _LOOKS, strict=True):
            ax.plot(time, beat.at(time), **look)
        title = f"{pair.cycle_length:g} ms, {'fitted' if pair.fitted else 'predicted'}"
        ax.set_title(title, fontsize="medium")
        style(ax, "Time (ms)", "" if i % columns else "V (mV)")
    sides = halves[1].subgridspec(1, 2)
    durations, velocities = figure.add_subplot(sides[0]), figure.add_subplot(sides[1])
    _draw_durations(durations, both)
    _draw_velocities(velocities, both)
    durations.legend(durations.lines, [literal(label), "twin"], frameon=False, loc="lower right")
    return figure


def _draw_durations(ax: Axes, both: Sequence[Excitability]) -> None:
    for model, look in zip(both, _LOOKS, strict=True):
        ax.plot(model.curve.interval, model.curve.apd90, **look)
    ax.set_title(f"Premature beats after S1 {both[0].s1:g} ms", fontsize="medium")
    style(ax, "S1-S2 interval (ms)", "APD90 (ms)")


def _draw_velocities(ax: Axes, both: Sequence[Excitability]) -> None:
    for model, look in zip(both, _LOOKS, strict=True):
        cable = model.in_cable
        # No wave arrives below the refractory period, so the line drops to zero there.
        intervals = [cable.refractory_period, *cable.curve.interval]
        ax.plot(intervals, [0, *cable.curve.velocity], marker=".", **look)
    ax.set_ylim(bottom=0)
    ax.set_title("Their waves in a cable, down to the ERP", fontsize="medium")
    style(ax, "S1-S2 interval (ms)", "Velocity (m/s)")
