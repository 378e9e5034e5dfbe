"""The figure of a fit: each observation's panels, and the durations against the cycle length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._features import Array, repolarization
from .._reporting.figures import BLACK, BLUE, GRAY, ORANGE, RED, new_figure, style
from .changes.baseline import counterpart
from .observations.observation import Intervals, Observation
from .outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

Band = tuple[Array, Array, Array]  # time from activation, lowest and highest voltage
_Curves = Sequence[tuple[Array, Array]]

_UPSTROKE = 5.0  # ms of each beat's errors, which would dwarf the rest, that do not set the scale
_LEAST_ERROR_SHOWN = 2.0
_STRIP = 0.25  # the height of the errors' axes, as a part of the beat's


def draw(
    outcome: Outcome,
    bands: Sequence[Band | None] = (),
    band_label: str = "",
    intervals: Sequence[Intervals] = (),
    *,
    pyplot: bool = False,
) -> Figure:
    """Draw each observation with its band and its features' intervals, if it has them."""
    panels = [observation.panels(beat) for observation, beat in outcome.pairs]
    durations = _durations_by_rate(outcome)
    count = sum(map(len, panels)) + (1 if durations else 0)
    columns = min(count, 2 if count <= 4 else 3)  # a page shows it beside the words
    rows = math.ceil(count / columns)
    width, height = (7.0, 4.2) if count == 1 else (3.6 * columns, 3.2 * rows)
    has_strips = any(own[0].errors for own in panels)
    figure = new_figure(width, height * (1 + _STRIP if has_strips else 1), pyplot=pyplot)
    grid = figure.add_gridspec(rows, columns)
    places = (grid[divmod(i, columns)] for i in range(count))

    for i, (observation, (first, *further)) in enumerate(
        zip(outcome.problem.observations, panels, strict=True)
    ):
        ax, strip = _axes(figure, next(places), with_strip=bool(first.errors))
        if bands and (band := bands[i]):
            ax.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label=band_label)
        first.draw(ax, intervals[i] if intervals else {})
        for panel in further:
            panel.draw(figure.add_subplot(next(places)), intervals[i] if intervals else {})
        if outcome.baseline and first.is_beat:
            _draw_baseline(ax, outcome.baseline, observation)
        if strip:
            _draw_errors(strip, first.errors, above=ax)
        if i == 0:
            ax.legend(frameon=False, loc="best")
    if durations:
        _draw_durations(figure.add_subplot(next(places)), durations)
    return figure


def _axes(figure: Figure, place: SubplotSpec, *, with_strip: bool) -> tuple[Axes, Axes | None]:
    if not with_strip:
        return figure.add_subplot(place), None
    halves = place.subgridspec(2, 1, height_ratios=[1, _STRIP], hspace=0)
    upper = figure.add_subplot(halves[0])
    return upper, figure.add_subplot(halves[1], sharex=upper)


def _draw_baseline(ax: Axes, baseline: Outcome, observation: Observation) -> None:
    index = counterpart(baseline, observation)
    own, beat = baseline.pairs[index or 0]
    if own.panels(beat)[0].is_beat:
        start, end = ax.get_xlim()
        label = "baseline" if index is not None else f"baseline at {own.label}"
        time, voltage = [start, *(beat.time - beat.activation)], [beat.voltage[0], *beat.voltage]
        ax.plot(time, voltage, "--", color=ORANGE, label=label, zorder=1.8)
        ax.set_xlim(start, max(end, 1.35 * beat.features["APD90"]))


def _draw_errors(ax: Axes, curves: _Curves, above: Axes) -> None:
    ax.axhline(0, color=GRAY, lw=0.6)
    for time, errors in curves:
        ax.plot(time, errors, color=BLACK, lw=0.8)
    later = np.abs(np.hstack([errors[time > time[0] + _UPSTROKE] for time, errors in curves]))
    limit = 1.2 * np.nanmax(later, initial=_LEAST_ERROR_SHOWN)
    ax.set_ylim(-limit, limit)
    largest = np.nanmax(np.abs(np.hstack([errors for _, errors in curves])), initial=0)
    if largest > limit:
        text = f"up to {largest:.0f} in the upstroke"
        ax.text(1, 1, text, transform=ax.transAxes, ha="right", color=GRAY, size="small")
    style(ax, above.get_xlabel(), "Model\n- data")
    above.set_xlabel("")
    above.tick_params(labelbottom=False)


def _durations_by_rate(outcome: Outcome) -> dict[str, Array]:
    """Return cycle lengths, targets, sigmas and fitted values of durations at several rates."""
    found: dict[str, dict[float, tuple[float, ...]]] = {}
    for observation, beat in outcome.pairs:
        period = observation.experiment.pacing.period
        for name, value in observation.targets.items():
            if repolarization(name) and name in beat.features:
                row = period, value, observation.sigmas[name], beat.features[name]
                found.setdefault(name, {})[period] = row
    return {name: np.transpose(sorted(x.values())) for name, x in found.items() if len(x) > 1}


def _draw_durations(ax: Axes, durations: dict[str, Array]) -> None:
    for name, (periods, targets, sigmas, fitted) in durations.items():
        ax.plot(periods, fitted, ".-", color=BLUE, label=f"{name} of the model")
        met = np.abs(fitted - targets) <= sigmas
        for chosen, color in ((met, BLACK), (~met, RED)):
            points = periods[chosen], targets[chosen], sigmas[chosen]
            ax.errorbar(*points, fmt="o", color=color, markersize=4, zorder=1, label=name)
        ax.annotate(name, (periods[-1], targets[-1]), (5, -3), textcoords="offset points", size=8)
    ax.margins(x=0.2)
    ax.set_title("Rate dependence", fontsize="medium")
    style(ax, "Cycle length (ms)", "Duration (ms)")
