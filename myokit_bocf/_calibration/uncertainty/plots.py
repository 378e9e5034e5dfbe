"""The figures of the confidence report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._reporting.figures import BLACK, BLUE, GRAY, GREEN, RED, literal, new_figure
from ..._reporting.text import number
from ..plot import draw
from ..report import meaning
from .analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = {"data": GREEN, "data and prior": BLUE, "prior": GRAY, "bound": RED}


def banded_beats(analysis: Analysis, *, pyplot: bool = False) -> Figure:
    label = f"{100 * analysis.level:g} % band"
    return draw(analysis.outcome, analysis.bands, label, analysis.predictions, pyplot=pyplot)


def parameters(analysis: Analysis) -> Figure:
    """Draw each interval on that of its prior, which has the same length in every row."""
    space, outcome = analysis.space, analysis.outcome
    before = outcome.problem.prior.intervals(analysis.level)
    ends = space.points(np.transpose(list(analysis.intervals.values())))
    points = np.vstack([ends, space.point_of(outcome.values)])
    low, high, fitted = (points - before[0]) / (before[1] - before[0])
    rows, holders = np.arange(len(space.names)), np.array(list(analysis.held_by.values()))

    figure = new_figure(9, 0.9 + 0.27 * len(rows))
    ax = figure.add_subplot()
    ax.hlines(rows, 0, 1, color="0.88", linewidth=13, label="prior")
    for holder, color in _COLORS.items():
        if (chosen := holders == holder).any():
            label = f"held by {holder}"
            ax.hlines(rows[chosen], low[chosen], high[chosen], color, linewidth=5, label=label)
    ax.plot(fitted, rows, "o", markersize=3, color=BLACK, label="fitted")
    left, right = min(*low, 0) - 0.015, max(*high, 1) + 0.015
    for row, (least, most) in enumerate(space.values(before).T):
        span = f"{number(least, 3)} to {number(most, 3)}"
        ax.text(left, row, span, ha="right", va="center", size="small", color=GRAY)
    ax.text(left, -1, "Prior", ha="right", va="center", size="small", color=GRAY)
    room = 0.3 * (right - left)  # for those numbers
    ax.set(xlim=(left - room, right + 0.03), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xticks([])
    ax.set_yticks(rows, space.names)
    for row, name in enumerate(space.names):
        words = literal(meaning(outcome, name))
        ax.text(1, row, words, transform=ax.get_yaxis_transform(), va="center", size="small")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize="small")
    return figure


def correlations(analysis: Analysis) -> Figure:
    names = analysis.space.names
    size = 2.2 + 0.22 * len(names)
    figure = new_figure(size + 0.8, size)
    ax = figure.add_subplot()
    below = np.where(np.tri(len(names), k=-1), analysis.correlations, np.nan)[1:, :-1]
    figure.colorbar(
        ax.imshow(below, cmap="RdBu_r", vmin=-1, vmax=1), label="Correlation", shrink=0.8
    )
    ax.set_xticks(range(len(names) - 1), names[:-1], rotation=90)
    ax.set_yticks(range(len(names) - 1), names[1:])
    ax.spines[["top", "right"]].set_visible(False)
    return figure
