"""The figure that marks what was measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._features import Array, repolarization, unit
from ..._reporting import figures
from ..trace import Trace
from .beat import RecordedBeat
from .cleaning import CleanSamples, clean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 6.5)


def draw_beat(
    whole: Axes, upstroke: Axes, trace: Trace, beat: RecordedBeat, names: Sequence[str]
) -> None:
    """Draw a beat with the named features marked, and beside it the samples of its upstroke."""
    wave = clean(trace, beat.site)
    lead = beat.activation - beat.foot
    duration = np.nanmax([beat.features["APD50"], beat.features["APD90"], 10])
    end = 3 * duration if "MDP" in names else 1.5 * duration
    _draw_samples(whole, wave, beat, -lead - 0.15 * duration, end)
    _mark_features(whole, names, beat)
    whole.legend(frameon=False, fontsize="small", loc="upper right")
    whole.set_title("The beat nearest to the medians", loc="left", fontsize="medium")
    _draw_samples(upstroke, wave, beat, -lead - 3, max(8, lead), marker=".")
    slope = f": {beat.features['dVdtmax']:.0f} V/s" if "dVdtmax" in names else ""
    upstroke.set_title(f"Its upstroke{slope}", loc="left", fontsize="medium")
    figures.style(whole, "Time since activation (ms)", _label(trace))
    figures.style(upstroke, "Time since activation (ms)", "")


def draw_recording(
    ax: Axes,
    trace: Trace,
    beats: Sequence[RecordedBeat],
    steady: Sequence[RecordedBeat],
    central: RecordedBeat,
) -> None:
    """Draw the whole trace, and mark which beats count toward the medians."""
    time, voltage = _envelope(trace.time, trace.voltage)
    breaks = np.searchsorted(time, trace._sweep_starts)
    seconds = (np.insert(time, breaks, np.nan) - trace.time[0]) / 1000
    ax.plot(seconds, np.insert(voltage, breaks, np.nan), color=figures.GRAY, linewidth=0.6)
    counted = {beat.activation for beat in steady}
    for marked, marker, color in (
        (steady, ".", figures.BLUE),
        ([beat for beat in beats if beat.activation not in counted], "x", figures.RED),
        ([central], "o", figures.ORANGE),
    ):
        times = [(beat.activation - trace.time[0]) / 1000 for beat in marked]
        peaks = [beat.features["RMP"] + beat.features["APA"] for beat in marked]
        ax.plot(times, peaks, marker, color=color)
    figures.style(ax, "Time since the start (s)", _label(trace))


def _label(trace: Trace) -> str:
    return "Signal" if trace.durations_only else "V (mV)"


def _envelope(time: Array, voltage: Array, columns: int = 4000) -> tuple[Array, Array]:
    """Return few enough points to draw quickly, keeping every peak and trough."""
    if time.size <= 2 * columns:
        return time, voltage
    starts = np.arange(0, time.size, time.size // columns)
    extremes = [reduce.reduceat(voltage, starts) for reduce in (np.minimum, np.maximum)]
    return np.repeat(time[starts], 2), np.column_stack(extremes).ravel()


def _draw_samples(
    ax: Axes, wave: CleanSamples, beat: RecordedBeat, begin: float, end: float, marker: str = ""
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
    ax.set_ylim(beat.lowest - 0.25 * amplitude, rest + 1.2 * amplitude)


def _mark_features(ax: Axes, names: Sequence[str], beat: RecordedBeat) -> None:
    features = {**beat.features, "MDP": beat.lowest}

    def label(name: str, x: float, y: float, offset: tuple[int, int] = (7, 2)) -> None:
        words = f"{name} {features[name]:.1f} {'mV' if name == 'MDP' else unit(name)}"
        ax.annotate(words, (x, y), offset, textcoords="offset points", fontsize="small")

    rest, amplitude = beat.features["RMP"], beat.features["APA"]
    for name in names:
        value = features[name]
        if (fraction := repolarization(name)) and math.isfinite(value):
            level = rest + (1 - fraction) * amplitude
            ax.plot([0, value], [level, level], "|-", color=figures.BLACK, linewidth=0.8)
            label(name, value, level)
    for name, level, offset in (
        ("RMP", rest, (7, -12)),
        ("APA", rest + amplitude, (7, 4)),
        ("MDP", beat.lowest, (90, -12)),
    ):
        if name in names:
            ax.axhline(level, color=figures.GREEN, linestyle=":", linewidth=0.8)
            label(name, 0, level, offset)
    if "V20" in names:
        words = f"V20 {beat.features['V20']:.1f} mV"
        point = (0.2 * beat.features["APD90"], beat.features["V20"])
        ax.plot(*point, "D", color=figures.PURPLE, label=words)
