"""The figures of the confidence report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._reporting.figures import BLACK, BLUE, GRAY, GREEN, RED, new_figure
from ..report import draw
from .analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = {"data": GREEN, "data and prior": BLUE, "prior": GRAY, "bound": RED}


def banded_beats(analysis: Analysis, *, pyplot: bool = False) -> Figure:
    label = f"{100 * analysis.level:g} % band"
    return draw(analysis.outcome, analysis.bands, label, analysis.predictions, pyplot=pyplot)


def parameters(analysis: Analysis) -> Figure:
    """Draw each interval on a line that runs between the parameter's bounds."""
    space = analysis.space
    ends = space.points(np.transpose(list(analysis.intervals.values())))
    points = np.vstack([ends, space.point_of(analysis.outcome.values)])
    low, high, fitted = (points - space.lower) / (space.upper - space.lower)
    rows, holders = np.arange(len(space.names)), np.array(list(analysis.held_by.values()))

    figure = new_figure(7, 0.9 + 0.27 * len(rows))
    ax = figure.add_subplot()
    ax.hlines(rows, 0, 1, color="0.85", linewidth=1)
    for holder, color in _COLORS.items():
        if (chosen := holders == holder).any():
            label = f"held by {holder}"
            ax.hlines(rows[chosen], low[chosen], high[chosen], color, linewidth=7, label=label)
    ax.plot(fitted, rows, "o", markersize=3, color=BLACK, label="fitted")
    for row, p in enumerate(space.parameters):
        ax.text(-0.015, row, f"{p.low:.4g}", ha="right", va="center", size="small", color=GRAY)
        ax.text(1.015, row, f"{p.high:.4g}", ha="left", va="center", size="small", color=GRAY)
    ax.set(xlim=(-0.1, 1.1), ylim=(len(rows) - 0.5, -0.5), xticks=[])
    ax.set_yticks(rows, space.names)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize="small")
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
