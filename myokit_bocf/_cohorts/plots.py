"""The figures of a cohort's summary."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._features import unit
from .._reporting.figures import BLUE, GRAY, PALETTE, RED, literal, new_figure, style
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 2000
_MOST_PANELS = 12


def draw_beats(summary: Summary, *, pyplot: bool = False) -> Figure:
    figure = new_figure(7.5, 3.8, pyplot=pyplot)
    ax = figure.add_subplot()
    groups = sorted({summary.group(summary.records[position]) for position in summary.sketches})
    alpha = min(0.9, max(0.3, 4 / math.sqrt(len(summary.sketches) or 1)))
    for position, (time, voltage) in sorted(summary.sketches.items()):
        color = PALETTE[groups.index(summary.group(summary.records[position]))]
        ax.plot(time, voltage, color=color, alpha=alpha, linewidth=0.8)
    if summary.grouping and groups:
        keys = [ax.plot([], [], color=color)[0] for color in PALETTE[: len(groups)]]
        title = literal(summary.grouping[:30])
        ax.legend(keys, map(literal, groups), title=title, frameon=False, loc="upper right")
    style(ax, "Time from activation (ms)")
    return figure


def draw_errors(summary: Summary) -> Figure:
    comparisons = list(summary.comparisons.items())[:_MOST_PANELS]
    across = min(4, len(comparisons))
    down = math.ceil(len(comparisons) / across)
    figure = new_figure(max(2.1 * across, 3), 2.0 * down)
    for panel, (name, values) in enumerate(comparisons, 1):
        ax = figure.add_subplot(down, across, panel)
        target, fitted, sigma = values[:, :: 1 + values.shape[1] // _MOST_POINTS]
        errors = (fitted - target) / sigma
        ax.axhspan(-1, 1, color=GRAY, alpha=0.15, linewidth=0)
        ax.scatter(target, errors, s=9, c=np.where(abs(errors) > 1, RED, BLUE), linewidths=0)
        reach = 1.15 * max(1.3, abs(errors).max())
        ax.set_ylim(-reach, reach)
        style(ax, f"{name} ({unit(name)})", "Error (sigmas)" * ((panel - 1) % across == 0))
    return figure
