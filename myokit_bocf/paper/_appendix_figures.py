"""Figures 6 to 8: the currents, the gates and the reduced model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from .._features import Array, crossing
from .._reporting.figures import BLACK, BLUE, GRAY, ORANGE, RED, new_figure, style
from .._simulation.engines import Cycle
from ._figures import letter
from ._reduced import VARIABLES, region_floors
from ._reproduction import CURRENTS, Reproduction
from ._setup import AMPLITUDE, PACING, bocf

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def currents_in_time(found: Reproduction) -> Figure:
    beat = found.full
    figure = new_figure(9, 8)
    panels = figure.subplot_mosaic(
        "ab\ncc\ndd\nee", width_ratios=(2, 1), height_ratios=(3, 2, 2, 2)
    )
    whole, close, *others = axes = list(panels.values())
    stimulus = (beat.time < PACING.duration) * AMPLITUDE / bocf().constants["V_scale"]
    for ax in (whole, close):
        ax.plot(beat.time, beat.recorded[VARIABLES["u"]], color=BLACK, label="$u$")
        ax.plot(beat.time, stimulus, color=RED, label=_current_label("stim"))
        style(ax, ylabel="$u$")
    close.set_xlim(0, PACING.duration + 0.5)
    close.legend(frameon=False, loc="lower center", borderaxespad=0.1)
    for ax, (name, variable) in zip(others, CURRENTS.items(), strict=True):
        ax.plot(beat.time, beat.recorded[variable], color=BLUE)
        style(ax, ylabel=_current_label(name))
    _mark_regions(beat, whole, others, end=200)
    for i, ax in enumerate(axes):
        letter(ax, i)
    return figure


def currents_in_state(found: Reproduction) -> Figure:
    path = {name: found.full.recorded[x] for name, x in (VARIABLES | CURRENTS).items()}
    u, gate = np.linspace(0, path["u"].max(), 400), np.linspace(0, 1, 20)
    figure = new_figure(12, 4.2)
    layout = figure.add_gridspec(1, 3, wspace=0.12, width_ratios=(1, 1, 0.8))
    fast, slow = (figure.add_subplot(layout[i], projection="3d") for i in (0, 1))
    _surface(fast, "fi", path, {"u": np.linspace(0, u[-1], 50), "v": gate})
    _surface(slow, "si", path, {"w": gate, "s": gate}, u=1.0)
    outward = figure.add_subplot(layout[2])
    outward.plot(u, _current("so", u=u), color=BLUE)
    style(outward, "$u$", _current_label("so"))
    titles = (_current_label("fi"), rf"{_current_label('si')}, for $u > \theta_w$", "")
    for i, (ax, title) in enumerate(zip((fast, slow, outward), titles, strict=True)):
        letter(ax, i, title)
    return figure


def gates(found: Reproduction) -> Figure:
    beat = found.full
    figure = new_figure(8, 9)
    axes = figure.subplots(4, sharex=True, height_ratios=(2, 1, 1, 1))
    for i, (ax, (name, variable)) in enumerate(zip(axes, VARIABLES.items(), strict=True)):
        ax.plot(beat.time, beat.recorded[variable], color=BLACK, label="Full model")
        ax.plot(found.reduced.time(), found.reduced[variable], "--", color=ORANGE, label="Reduced")
        style(ax, ylabel=f"${name}$")
        ax.label_outer()
        letter(ax, i, f"largest difference {np.abs(found.reduced_error(name)).max():.3f}")
    axes[0].legend(frameon=False, loc="center right")
    _mark_regions(beat, axes[0], axes[1:], end=PACING.period)
    return figure


def _current_label(name: str) -> str:
    return rf"$J_\mathrm{{{name}}}$ (1/ms)"


def _current(name: str, **variables: Array | float) -> Array:
    """Evaluate one of the model file's currents at given values of u and the gates."""
    model = bocf().model
    inputs = [model.get(VARIABLES[variable]) for variable in variables]
    expression = model.get(CURRENTS[name]).rhs().clone(expand=True, retain=inputs)
    given = dict(zip(map(myokit.Name, inputs), variables.values(), strict=True))
    evaluate = np.vectorize(lambda *point: expression.eval(dict(zip(given, point, strict=True))))
    return np.asarray(evaluate(*given.values()), dtype=float)


def _surface(
    ax: Any, current: str, path: dict[str, Array], ranges: dict[str, Array], **held: float
) -> None:
    """Draw a current over two variables, and on it the path that the beat takes."""
    x, y = ranges
    mesh = dict(zip(ranges, np.meshgrid(*ranges.values()), strict=True))
    ax.computed_zorder = False  # or the surface would hide the path
    ax.plot_surface(*mesh.values(), _current(current, **mesh, **held), cmap="viridis", alpha=0.6)
    shown = path["u"] >= (bocf().constants["theta_w"] if held else 0)
    points = (path[name][shown][::3] for name in (x, y, current))
    ax.plot(*points, "o", color=RED, markersize=3, markerfacecolor="none")
    ax.set(xlabel=f"${x}$", ylabel=f"${y}$")
    ax.set_box_aspect(None, zoom=0.9)
    ax.locator_params(nbins=4)


def _mark_regions(beat: Cycle, top: Axes, others: Iterable[Axes], end: float) -> None:
    """Mark the thresholds of u in `top`, and in all panels the times when u falls through them."""
    floors = region_floors(bocf().constants)
    u = beat.recorded[VARIABLES["u"]]
    thresholds = [floor for floor in floors.values() if floor]
    times = [crossing(beat.time, u, threshold, rising=False) for threshold in thresholds]
    for threshold in thresholds:
        top.axhline(threshold, color=GRAY, linestyle=":", linewidth=0.8)
    for region, start, stop in zip(floors, [0, *times], [*times, end], strict=True):
        where = top.get_xaxis_transform()
        top.text((start + stop) / 2, 0.92, region, transform=where, ha="center", fontsize="small")
    for ax in (top, *others):
        ax.set_xlim(-5, end)
        for time in times:
            ax.axvline(time, color=GRAY, linestyle="--", linewidth=0.8)
