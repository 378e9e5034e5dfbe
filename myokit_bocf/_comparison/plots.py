"""The figures of a comparison. A model keeps its color and line in all of them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._calibration.evidence import PRIOR
from .._calibration.observations.drawing import draw_data
from .._calibration.observations.observation import Observation
from .._experiments.steady_state import SteadyBeat
from .._features import activation_time, unit
from .._reporting.figures import BLACK, GRAY, PALETTE, literal, new_figure, style
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLORS = [color for color in PALETTE if color not in (BLACK, GRAY)]  # those are the patient's
_LINES = ("-", "--", ":", "-.")


def beats(findings: Findings, *, pyplot: bool = False) -> Figure:
    """Draw the whole beats, and beside them their first milliseconds."""
    figure = new_figure(10, 4.6, pyplot=pyplot)
    whole, spike = figure.subplots(1, 2, sharey=True, width_ratios=[3.5, 1])
    measured = findings.target.measured if findings.target else {}
    durations = [beat.features["APD90"] for beat in findings.beats.values()]
    durations += [value for name, value in measured.items() if unit(name) == "ms"]
    end = min(1.35 * max(durations, default=math.inf), findings.cycle_length)

    lines, labels = [], []
    for label, entry in findings.models.items():
        if not entry.time.size:
            continue
        time = entry.time - np.nan_to_num(activation_time(entry.time, entry.voltage))
        samples = np.append(-0.06 * end, time), np.append(entry.voltage[0], entry.voltage)
        spike.plot(*samples, **_line_style(findings, label))
        lines += whole.plot(*samples, **_line_style(findings, label))
        remark = "nominal mV" if entry._is_scaled and entry.status == "ok" else entry.status
        labels.append(label if remark == "ok" else f"{label} ({remark})")
    ranked = [findings.beats[label] for label in findings.ranking if label in findings.beats]
    if findings.target and ranked:
        _draw_target([whole, spike], findings.target, ranked[0])
    patient = [handle for handle in whole.get_legend_handles_labels()[0] if handle not in lines]
    _legend(figure, lines + patient, labels + [str(handle.get_label()) for handle in patient])
    whole.set_xlim(-0.06 * end, end)
    whole.set_title(f"Cycle length {findings.cycle_length:g} ms", fontsize="medium")
    style(whole, "Time from activation (ms)")
    spike.set_xlim(-2, 8)
    spike.set_title("Upstroke", fontsize="medium")
    style(spike, "Time (ms)", "")
    return figure


def features(findings: Findings) -> Figure:
    """Draw a panel for each feature, with a row for each model and a band for the target."""
    labels, rows = list(findings.beats), math.ceil(len(findings.names) / 4)
    figure = new_figure(10, rows * (1.0 + 0.2 * len(labels)))
    axes = figure.subplots(rows, 4, sharey=True, squeeze=False).ravel()
    colors = [_line_style(findings, label)["color"] for label in labels]
    for ax, name in zip(axes, findings.names, strict=False):
        values = [findings.models[label].features[name] for label in labels]
        ax.scatter(values, range(len(labels)), color=colors or None, zorder=3, label=name)
        if findings.target and name in findings.target.targets:
            value, sigma = findings.target.targets[name], findings.target.sigmas[name]
            low, high = value - sigma, value + sigma
            ax.axvspan(low, high, color=GRAY, alpha=0.3, linewidth=0, label="within one sigma")
            ax.axvline(value, color=BLACK, linewidth=1, label="target")
        ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
        ax.set_ylim(len(labels) - 0.4, -0.6)
        ax.use_sticky_edges = False
        ax.margins(x=0.1)
        ax.grid(axis="y", alpha=0.3)
        style(ax, f"{name} ({unit(name)})", "")
    for ax in axes[len(findings.names) :]:
        ax.set_visible(False)
    return figure


def restitution(findings: Findings) -> Figure:
    figure = new_figure(10, 4.4)
    dynamic, premature = figure.subplots(1, 2, sharey=True)
    lines = []
    for label, found in findings.restitutions.items():
        look, curve = _line_style(findings, label), found.dynamic
        regular = np.where(curve.regular, curve.apd90, np.nan)  # NaN breaks the line
        lines += dynamic.plot(curve.interval, regular, marker=".", **look)
        alternans = curve.interval[~curve.regular], curve.apd90[~curve.regular]
        color, name = look["color"], f"{label}, alternans"
        dynamic.plot(*alternans, "o", color=color, markersize=4, fillstyle="none", label=name)
        premature.plot(found.s1s2.diastolic_interval, found.s1s2.apd90, marker=".", **look)
    dynamic.set_title("Dynamic", fontsize="medium")
    style(dynamic, "Cycle length (ms)", "APD90 (ms)")
    premature.set_title(f"S1-S2, with S1 every {findings.cycle_length:g} ms", fontsize="medium")
    style(premature, "Diastolic interval (ms)", "")
    uncalibrated = [
        x for x, basis in findings.bases.items() if basis.get("max_slope_s1s2") == PRIOR
    ]
    labels = [f"{x} ({PRIOR})" if x in uncalibrated else x for x in findings.restitutions]
    _legend(figure, lines, labels)
    return figure


def _draw_target(axes: list[Axes], target: Observation, nearest: SteadyBeat) -> None:
    # A duration is drawn at a voltage. The nearest model supplies any that the targets lack.
    patient = replace(nearest, features={**nearest.features, **target.targets})
    for ax in axes:
        draw_data(ax, target, patient)


def _line_style(findings: Findings, label: str) -> dict[str, Any]:
    lap, color = divmod(list(findings.models).index(label), len(_COLORS))
    return {"color": _COLORS[color], "linestyle": _LINES[lap % len(_LINES)], "label": label}


def _legend(figure: Figure, lines: list[Any], labels: list[str]) -> None:
    # Matplotlib before 3.10 leaves out a label that starts with an underscore.
    texts = [literal(f" {label}" if label.startswith("_") else label) for label in labels]
    figure.legend(lines, texts, loc="outside right upper", frameon=False, fontsize="small")
