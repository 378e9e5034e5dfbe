"""Figures 2 to 5: the features, their dependence on the time scales, and the nine cases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._calibration.surrogates.report import draw_panels
from .._features import crossing
from .._reporting.figures import BLACK, BLUE, GRAY, ORANGE, PALETTE, RED, new_figure, style
from ._cases import aligned_time, beat_of
from ._polynomials import SLOW_SCALES, cubics, quadratic
from ._reproduction import Reproduction
from ._setup import DURATIONS, FEATURES, GRID, LEVELS, bocf, measure, sweep_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def symbol(time_scale: str) -> str:
    return rf"$\tau_\mathrm{{{time_scale.removeprefix('tau_')}}}$"


def letter(ax: Axes, index: int, title: str = "") -> None:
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
        fast = f"{symbol('tau_fi')} = {tau_fi[i]:.3f}"
        both = f"{fast}, {symbol('tau_so1')} = {tau_so1[k]:g}"
        left.plot(tau_si, amplitude[i, :, k], color=color, label=both)
        middle.plot(tau_so1, amplitude[i, usual_si], color=color, label=fast)
    for ax, name in zip((left, middle), SLOW_SCALES, strict=True):
        style(ax, f"{symbol(name)} (ms)", "APA (mV)")
        ax.set_ylim(80, 115)
        ax.legend(loc="lower right", fontsize="small", frameon=False, labelspacing=0.2)
    simulated = quadratic().amplitudes
    right.plot(simulated, tau_fi, ".", color=BLACK, markersize=4, label="Simulated")
    right.plot(simulated, quadratic()(simulated), color=RED, linewidth=1, label="Quadratic")
    right.legend(frameon=False)
    style(right, "APA (mV)", f"{symbol('tau_fi')} (ms)")
    titles = ("", f"{symbol('tau_si')} = {tau_si[usual_si]:g} ms", "")
    for i, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        letter(ax, i, title)
    return figure


def duration_dependence(_found: Reproduction) -> Figure:
    figure = new_figure(11, 7)
    layout = figure.add_gridspec(2, 3, width_ratios=(0.8, 1, 1))
    line = figure.add_subplot(layout[:, 0])
    for name, values, color in zip(DURATIONS, sweep_grid("tau_fi").T, PALETTE, strict=False):
        line.plot(GRID["tau_fi"], values, color=color)
        line.text(GRID["tau_fi"][-1], values[-1] + 1.5, name, color=color, ha="right")
    line.set_ylim(0, 140)
    style(line, f"{symbol('tau_fi')} (ms)", "Duration (ms)")
    letter(line, 0)
    surfaces = [figure.add_subplot(layout[i, 1 + j], projection="3d") for i, j in np.ndindex(2, 2)]
    draw_panels(surfaces, cubics()._polynomials, SLOW_SCALES, range(len(DURATIONS)))
    for i, (ax, name) in enumerate(zip(surfaces, DURATIONS, strict=True), start=1):
        ax.set(title="", xlabel=f"{symbol('tau_si')} (ms)", ylabel=f"{symbol('tau_so1')} (ms)")
        letter(ax, i, f"{name} (ms)")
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
        letter(
            ax, i, rf"{printed.calcium:g} $g_\mathrm{{Ca}}$, {printed.sodium:g} $g_\mathrm{{Na}}$"
        )
        ax.set_xlim(-10, 170)
        style(ax)
        ax.label_outer()
    axes[0].legend(frameon=False)
    return figure
