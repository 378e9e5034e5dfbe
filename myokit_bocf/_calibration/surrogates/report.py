"""A surrogate in words and in pictures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._features import Array, default_sigma, describe_durations, unit
from ..._reporting.document import Block, Table, Verdict
from ..._reporting.figures import BLACK, BLUE, new_figure, style
from ..._reporting.text import fixed, listed
from .polynomials import Polynomials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = {1: 25, 2: 11}  # simulated points along an axis, by the number of axes
_FINER = 4  # how much more finely the polynomial is drawn


def describe(polynomials: Polynomials) -> list[Block]:
    setup = polynomials.setup
    compared = polynomials.compared(polynomials.held_out)
    r2, rms = polynomials.r2, polynomials.rms_error
    rows, coarse = [], []
    for name, (simulated, predicted) in compared.items():
        worst = np.abs(predicted - simulated).max() if simulated.size else math.nan
        rows.append([name, unit(name), fixed(r2[name], 5), fixed(rms[name], 3), fixed(worst, 2)])
        if not simulated.size or rms[name] > default_sigma(name, float(np.median(simulated))):
            coarse.append(name)
    verdict = (
        f"The RMS error of {listed(coarse)} is above the default sigma of a measurement. Raise "
        "the degree or narrow the bounds, or let calibrate refine its fits."
        if coarse
        else "Every RMS error is below the default sigma of a measurement."
    )
    return [
        f"A surrogate of degree {polynomials.degree} for the model "
        f"{setup.cell.model.name() or 'without a name'}, with {setup.pacing} at "
        f"{polynomials.setup.amplitude:g} A/F. {describe_durations(setup.levels)}",
        Table(
            ["Parameter", "From", "To"],
            [
                [name, f"{low:g}", f"{high:g}"]
                for name, (low, high) in polynomials.setup.bounds.items()
            ],
        ),
        _counts(polynomials),
        Table(["Feature", "Unit", "R2", "RMS error", "Worst error"], rows),
        Verdict(verdict, good=not coarse),
    ]


def _counts(polynomials: Polynomials) -> str:
    fitted, held_out = polynomials.fitted.measured.sum(), polynomials.held_out.measured.sum()
    lost = polynomials.left_out
    causes = ", ".join(f"{cause}: {count}" for cause, count in lost.items())
    return f"R2 is for the {fitted} points fitted, and the errors are for {held_out} others. " + (
        f"Another {sum(lost.values())} had no 1:1 beat and were left out ({causes})."
        if lost
        else "Every point had a 1:1 beat."
    )


def draw(polynomials: Polynomials, parameters: Sequence[str], columns: Sequence[int]) -> Figure:
    """Return a panel for each of the features numbered `columns`."""
    across = len(columns) if len(columns) <= 3 else min(4, math.ceil(len(columns) / 2))
    down = math.ceil(len(columns) / across)
    figure = new_figure(max(5.5, 3.5 * across), 3.1 * down + 0.6, pyplot=True)
    projection = "3d" if len(parameters) == 2 else None
    axes = [
        figure.add_subplot(down, across, i + 1, projection=projection) for i in range(len(columns))
    ]
    draw_panels(axes, polynomials, parameters, columns)
    values = zip(polynomials.setup.bounds, polynomials.setup.reference, strict=True)
    held = [f"{name} = {value:g}" for name, value in values if name not in parameters]
    figure.suptitle(
        f"Polynomials of degree {polynomials.degree} over simulated points"
        + (f"\nat {', '.join(held)}" if held else ""),
        fontsize="medium",
        wrap=True,
    )
    return figure


def draw_panels(
    axes: Sequence[Any], polynomials: Polynomials, parameters: Sequence[str], columns: Sequence[int]
) -> None:
    """Draw a feature in each of the `axes`, which are three-dimensional for two parameters."""
    count = _MARKERS[len(parameters)]
    marks, marked_points = _mesh(polynomials, parameters, count)
    simulated = polynomials.setup.run(marked_points).values
    mesh, points = _mesh(polynomials, parameters, _FINER * count)
    predicted = np.where(polynomials.covered(points)[:, None], polynomials.evaluate(points), np.nan)
    labels = [_label(polynomials, name) for name in parameters]
    for ax, column in zip(axes, columns, strict=True):
        name = polynomials.setup.features[column]
        title = f"{name} ({unit(name)})"
        curve = predicted[:, column].reshape(mesh[0].shape)
        if len(parameters) == 1:
            ax.plot(*mesh, curve, color=BLUE)
            style(ax, labels[0], title)
        else:
            ax.computed_zorder = False  # or the surface would hide the points
            ax.plot_surface(*mesh, curve, cmap="viridis", alpha=0.7, linewidth=0)
            ax.set(xlabel=labels[0], ylabel=labels[1], title=title)
            ax.view_init(22, -52)
            ax.set_box_aspect(None, zoom=0.88)  # leaves room for the labels
            ax.tick_params(labelsize="small", pad=1)
            ax.locator_params(nbins=4)
        ax.plot(*(x.ravel() for x in marks), simulated[:, column], ".", color=BLACK, markersize=3)
        ax.ticklabel_format(useOffset=False)


def _mesh(
    polynomials: Polynomials, names: Sequence[str], count: int
) -> tuple[Sequence[Array], Array]:
    """Return a grid of each of `names`, and the whole parameter sets on it."""
    grids = np.meshgrid(*(np.linspace(*polynomials.setup.bounds[name], count) for name in names))
    points = np.tile(polynomials.setup.reference, (grids[0].size, 1))
    for name, grid in zip(names, grids, strict=True):
        points[:, list(polynomials.setup.bounds).index(name)] = grid.ravel()
    return grids, points


def _label(polynomials: Polynomials, parameter: str) -> str:
    in_unit = str(polynomials.setup.cell.variables[parameter].unit() or "").strip("[]")
    return parameter if in_unit in ("", "1") else f"{parameter} ({in_unit})"
