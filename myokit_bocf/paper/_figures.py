"""The paper's figures 2 to 8."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from .._features import Array, crossing
from .._reporting.figures import (
    BLACK,
    BLUE,
    GRAY,
    ORANGE,
    PALETTE,
    RED,
    draw_surface,
    new_figure,
    style,
)
from .._simulation.engines import Cycle
from ._reduced import VARIABLES, region_floors
from ._reproduction import CURRENTS, Reproduction, aligned_time, beat_of
from ._setup import (
    AMPLITUDE,
    DURATIONS,
    FEATURES,
    GRID,
    LEVELS,
    PACING,
    SLOW_SCALES,
    bocf,
    cubics,
    measure,
    quadratic,
    sweep_grid,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _symbol(time_scale: str) -> str:
    return rf"$\tau_\mathrm{{{time_scale.removeprefix('tau_')}}}$"


def _letter(ax: Axes, index: int, title: str = "") -> None:
    ax.set_title(f"({'abcdefghi'[index]}) {title}", loc="left", fontsize="medium")


def labeled_beat(found: Reproduction) -> Figure:
    time, voltage = found.full.time, found.full.voltage
    features = measure(time, voltage)
    figure = new_figure()
    ax = figure.subplots()
    ax.plot([-25, *time], [voltage[0], *voltage], color=BLACK)

    def arrow(start: tuple[float, float], end: tuple[float, float], color: str) -> None:
        look = {"arrowstyle": "<->", "color": color, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", start, end, arrowprops=look)

    for name, level in LEVELS.items():
        rise = crossing(time, voltage, level, rising=True)
        fall = rise + features[name]
        arrow((rise, level), (fall, level), BLUE)
        text = f"{name} = {features[name]:.1f} ms, at {level:g} mV"
        ax.text(fall + 3, level, text, color=BLUE, va="bottom")
    arrow((-10, voltage[0]), (-10, voltage.max()), RED)
    ax.hlines(voltage.max(), -10, time[voltage.argmax()], GRAY, ":")
    middle = voltage[0] + features["APA"] / 2
    text = f"APA = {features['APA']:.1f} mV"
    ax.text(-12, middle, text, color=RED, rotation=90, ha="right", va="center")
    ax.set_xlim(-25, 220)
    style(ax)
    return figure


def amplitude_dependence(found: Reproduction) -> Figure:
    amplitude = found.grid[..., FEATURES.index("APA")]
    tau_fi, tau_si, tau_so1 = GRID.values()
    figure = new_figure(11, 4.2)
    left, middle, right = axes = figure.subplots(1, 3)
    usual_si = np.abs(tau_si - bocf().constants["tau_si"]).argmin()
    for color, i, k in zip(PALETTE, (9, 39, 69, 99), (10, 34, 50, 60), strict=False):
        fast = f"{_symbol('tau_fi')} = {tau_fi[i]:.3f}"
        both = f"{fast}, {_symbol('tau_so1')} = {tau_so1[k]:g}"
        left.plot(tau_si, amplitude[i, :, k], color=color, label=both)
        middle.plot(tau_so1, amplitude[i, usual_si], color=color, label=fast)
    for ax, name in zip((left, middle), SLOW_SCALES, strict=True):
        style(ax, f"{_symbol(name)} (ms)", "APA (mV)")
        ax.set_ylim(80, 115)
        ax.legend(loc="lower right", fontsize="small", frameon=False, labelspacing=0.2)
    simulated = quadratic().amplitudes
    right.plot(simulated, tau_fi, ".", color=BLACK, markersize=4, label="Simulated")
    right.plot(simulated, quadratic()(simulated), color=RED, linewidth=1, label="Quadratic")
    right.legend(frameon=False)
    style(right, "APA (mV)", f"{_symbol('tau_fi')} (ms)")
    titles = ("", f"{_symbol('tau_si')} = {tau_si[usual_si]:g} ms", "")
    for i, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        _letter(ax, i, title)
    return figure


def duration_dependence(_found: Reproduction) -> Figure:
    figure = new_figure(11, 7)
    layout = figure.add_gridspec(2, 3, width_ratios=(0.8, 1, 1))
    line = figure.add_subplot(layout[:, 0])
    for name, values, color in zip(DURATIONS, sweep_grid("tau_fi").T, PALETTE, strict=False):
        line.plot(GRID["tau_fi"], values, color=color)
        line.text(GRID["tau_fi"][-1], values[-1] + 1.5, name, color=color, ha="right")
    line.set_ylim(0, 140)
    style(line, f"{_symbol('tau_fi')} (ms)", "Duration (ms)")
    _letter(line, 0)
    surfaces = [figure.add_subplot(layout[i, 1 + j], projection="3d") for i, j in np.ndindex(2, 2)]
    cubics()._draw_panels(surfaces, SLOW_SCALES, DURATIONS)
    for i, (ax, name) in enumerate(zip(surfaces, DURATIONS, strict=True), start=1):
        ax.set(title="", xlabel=f"{_symbol('tau_si')} (ms)", ylabel=f"{_symbol('tau_so1')} (ms)")
        _letter(ax, i, f"{name} (ms)")
    return figure


def overlays(found: Reproduction) -> Figure:
    figure = new_figure(10, 8)
    axes = figure.subplots(3, 3, sharex=True, sharey=True).ravel()
    for i, (ax, case) in enumerate(zip(axes, found.cases, strict=True)):
        for beat, label, color, dashes in (
            (case.crn, "CRN", BLACK, "-"),
            (beat_of(case.converted), "BOCF, converted", ORANGE, "--"),
            (beat_of(case.refined), "BOCF, refined", BLUE, ":"),
        ):
            time, voltage = [-10, *aligned_time(beat)], [beat.voltage[0], *beat.voltage]
            ax.plot(time, voltage, dashes, color=color, label=label)
        printed = case.printed
        _letter(
            ax, i, rf"{printed.calcium:g} $g_\mathrm{{Ca}}$, {printed.sodium:g} $g_\mathrm{{Na}}$"
        )
        ax.set_xlim(-10, 170)
        style(ax)
        ax.label_outer()
    axes[0].legend(frameon=False)
    return figure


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
        _letter(ax, i)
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
        _letter(ax, i, title)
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
        _letter(ax, i, f"largest difference {np.abs(found.reduced_error(name)).max():.3f}")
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
    heights = _current(current, **mesh, **held)
    draw_surface(ax, mesh[x], mesh[y], heights, cmap="viridis", alpha=0.6)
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


# What draws each figure, and its caption
FIGURES = {
    2: (labeled_beat, "The reference beat and its five features."),
    3: (amplitude_dependence, "APA hardly depends on tau_si or tau_so1, and so gives tau_fi."),
    4: (duration_dependence, "The durations against tau_fi, and the cubics over simulated points."),
    5: (overlays, "Nine remodeled CRN cells, and the BOCF models fitted to them."),
    6: (currents_in_time, "The reference beat, its stimulus and its three currents."),
    7: (currents_in_state, "The currents against the state. Circles follow the reference beat."),
    8: (gates, "The four variables in the full and the reduced model, in regions I to V."),
}
