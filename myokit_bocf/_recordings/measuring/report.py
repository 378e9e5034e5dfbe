"""A measurement as a report, and as a figure that marks what was measured."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._features import Array, describe_durations, repolarization, unit
from ..._reporting import figures, text
from ..._reporting.document import Block, Bullets, Heading, Picture, Table
from .beat import Beat
from .cleaning import Waveform, clean

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .measure import Measurement

SIZE = (9.0, 6.5)


def blocks(measurement: Measurement) -> list[Block]:
    rows = [
        (name, text.fixed(value), text.fixed(measurement.spread.get(name)), unit(name))
        for name, value in measurement.items()
    ]
    report: list[Block] = [
        _summary(measurement),
        Table(("Feature", "Median", "SD", "Unit"), rows),
        describe_durations(None),
        Picture(
            lambda: draw(measurement, figures.new_figure(*SIZE)),
            "The recording, and the beat nearest to the medians.",
        ),
    ]
    for title, items in (("Warnings", measurement.warnings), ("Notes", measurement.notes)):
        if items:
            report += [Heading(title), Bullets(items)]
    return report


def draw(measurement: Measurement, figure: Figure) -> Figure:
    axes = figure.subplot_mosaic("RRR;BBU", height_ratios=(1, 2))
    beat = measurement._central_beat()
    wave = clean(measurement._trace, beat.site)
    label = "Signal" if measurement._trace.durations_only else "V (mV)"
    _draw_recording(axes["R"], measurement, beat)
    figures.style(axes["R"], "Time since the start (s)", label)
    lead = beat.activation - beat.foot
    duration = np.nanmax([beat.features["APD50"], beat.features["APD90"], 10])
    _draw_samples(axes["B"], wave, beat, -lead - 0.15 * duration, 1.5 * duration)
    _mark_features(axes["B"], measurement, beat)
    axes["B"].legend(frameon=False, fontsize="small", loc="upper right")
    axes["B"].set_title("The beat nearest to the medians", loc="left", fontsize="medium")
    _draw_samples(axes["U"], wave, beat, -lead - 3, max(8, lead), marker=".")
    slope = f": {beat.features['dVdtmax']:.0f} V/s" if "dVdtmax" in measurement else ""
    axes["U"].set_title(f"Its upstroke{slope}", loc="left", fontsize="medium")
    figures.style(axes["B"], "Time since activation (ms)", label)
    figures.style(axes["U"], "Time since activation (ms)", "")
    return figure


def _summary(measurement: Measurement) -> str:
    count, cycle = measurement.beats, measurement.cycle_length
    rate = f" at a cycle length of {cycle:.1f} ms" if cycle else "; the cycle length is unknown"
    return f"{count} beat{'s' * (count != 1)}{rate}."


def _draw_recording(ax: Axes, measurement: Measurement, central: Beat) -> None:
    trace = measurement._trace
    time, voltage = _envelope(trace.time, trace.voltage)
    breaks = np.searchsorted(time, trace._sweep_starts)
    seconds = (np.insert(time, breaks, np.nan) - trace.time[0]) / 1000
    ax.plot(seconds, np.insert(voltage, breaks, np.nan), color=figures.GRAY, linewidth=0.6)
    steady = {beat.activation for beat in measurement._rhythm.steady}
    for beats, marker, color in (
        ([b for b in measurement._beats if b.activation in steady], ".", figures.BLUE),
        ([b for b in measurement._beats if b.activation not in steady], "x", figures.RED),
        ([central], "o", figures.ORANGE),
    ):
        times = [(beat.activation - trace.time[0]) / 1000 for beat in beats]
        peaks = [beat.features["RMP"] + beat.features["APA"] for beat in beats]
        ax.plot(times, peaks, marker, color=color)
    ax.set_title(_summary(measurement)[:-1], loc="left", fontsize="medium")


def _envelope(time: Array, voltage: Array, columns: int = 4000) -> tuple[Array, Array]:
    """Return few enough points to draw quickly, keeping every peak and trough."""
    if time.size <= 2 * columns:
        return time, voltage
    starts = np.arange(0, time.size, time.size // columns)
    extremes = [reduce.reduceat(voltage, starts) for reduce in (np.minimum, np.maximum)]
    return np.repeat(time[starts], 2), np.column_stack(extremes).ravel()


def _draw_samples(
    ax: Axes, wave: Waveform, beat: Beat, begin: float, end: float, marker: str = ""
) -> None:
    time = wave.time - beat.activation
    start, stop = np.searchsorted(time, [begin, end])
    shown = slice(max(start - 1, 0), stop + 1)
    time, voltage, artifact = time[shown], wave.voltage[shown], wave.artifact[shown]
    ax.plot(time, voltage, marker=marker, color=figures.GRAY, linewidth=0.6, label="samples")
    smooth = np.where(artifact, np.nan, wave.smooth[shown])
    ax.plot(time, smooth, color=figures.BLUE, label="as measured")
    if artifact.any():
        ax.plot(time[artifact], voltage[artifact], "x", color=figures.RED, label="artifact")
    rest, amplitude = beat.features["RMP"], beat.features["APA"]
    ax.plot(0, rest + amplitude / 2, "o", color=figures.ORANGE, label="activation")
    ax.plot(beat.foot - beat.activation, rest, "s", color=figures.GREEN, label="rest")
    ax.set_ylim(rest - 0.25 * amplitude, rest + 1.2 * amplitude)


def _mark_features(ax: Axes, measurement: Measurement, beat: Beat) -> None:
    def label(name: str, x: float, y: float, offset: tuple[int, int] = (7, 2)) -> None:
        words = f"{name} {beat.features[name]:.1f} {unit(name)}"
        ax.annotate(words, (x, y), offset, textcoords="offset points", fontsize="small")

    rest, amplitude = beat.features["RMP"], beat.features["APA"]
    for name in measurement:
        value = beat.features[name]
        if (fraction := repolarization(name)) and math.isfinite(value):
            level = rest + (1 - fraction) * amplitude
            ax.plot([0, value], [level, level], "|-", color=figures.BLACK, linewidth=0.8)
            label(name, value, level)
    if "RMP" in measurement:
        for name, level, offset in (("RMP", rest, (7, -12)), ("APA", rest + amplitude, (7, 4))):
            ax.axhline(level, color=figures.GREEN, linestyle=":", linewidth=0.8)
            label(name, 0, level, offset)
    if "V20" in measurement:
        words = f"V20 {beat.features['V20']:.1f} mV"
        point = (0.2 * beat.features["APD90"], beat.features["V20"])
        ax.plot(*point, "D", color=figures.PURPLE, label=words)
