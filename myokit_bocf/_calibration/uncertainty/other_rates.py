"""The report's part on rate dependence: a band of APD90, and what would narrow it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._features import Array, default_sigma
from ..._reporting.document import Block, Heading, Picture, Table
from ..._reporting.figures import BLACK, BLUE, RED, new_figure, style
from ..._reporting.text import fixed
from ..._simulation.pacing import same_rate
from .analysis import NOTABLE_GAIN, Analysis, Interval
from .prediction import median, overconfidence, paced_like, simulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CYCLE_LENGTHS: tuple[float, ...] = (250, 333, 400, 500, 750, 1000, 2000)
_MOST_LOST = 0.25  # no measurement is advised at a rate that more of the ensemble cannot follow


@dataclass(frozen=True)
class _AtRate:
    period: float
    draws: Array
    interval: Interval
    lost: float
    measured: float | None


def other_rates(analysis: Analysis) -> list[Block]:
    if reason := overconfidence(analysis.outcome):
        return [Heading("Other rates"), f"None are predicted. {reason}"]
    rates, title = _band(analysis), analysis.title
    rows = [
        [
            f"{rate.period:.6g}",
            "" if rate.measured is None else fixed(rate.measured, 0),
            fixed(median(rate.draws), 0),
            " to ".join(fixed(end, 0) for end in rate.interval if math.isfinite(end)),
            f"{100 * rate.lost:.0f}",
        ]
        for rate in rates
    ]
    return [
        Heading("Other rates"),
        Picture(lambda: _figure(rates, title), "APD90 under steady pacing."),
        Table(["Cycle (ms)", "APD90 (ms)", "Median", title, "Lose 1:1 (%)"], rows),
        f"Away from the data, this rests on how the prior's cells recover. {_advice(rates)}",
    ]


def _band(analysis: Analysis) -> list[_AtRate]:
    observations = analysis.outcome.problem.observations
    own = observations[0].experiment.pacing
    measured = {
        o.experiment.pacing.period: o.measured["APD90"]
        for o in observations
        if "APD90" in o.measured
    }
    periods = {own.period, *measured}
    for period in _CYCLE_LENGTHS:
        if not any(same_rate(period, other) for other in periods):
            periods.add(period)
    rates = []
    for period in sorted(x for x in periods if x >= 2 * own.duration):
        experiment = paced_like(analysis.outcome, replace(own, period=period))
        features, lost = simulated(analysis, experiment, ["APD90"], quick=True)
        interval = analysis.measurable("APD90", features["APD90"])
        rates.append(_AtRate(period, features["APD90"], interval, lost, measured.get(period)))
    return rates


def _advice(rates: list[_AtRate]) -> str:
    """Say which APD90 would help most. Other features of a fitted beat hardly tell recovery."""
    followed = [rate for rate in rates if rate.lost <= _MOST_LOST]
    gains = {rate.period: _gain(rate, followed) for rate in followed if rate.measured is None}
    best = max(gains, key=lambda period: gains[period], default=None)
    if best is None or gains[best] < NOTABLE_GAIN:
        return "APD90 at one more of these rates would hardly narrow the band."
    return (
        f"Measuring APD90 at a cycle length of {best:.6g} ms would narrow the band most, by about "
        f"{100 * gains[best]:.0f} %."
    )


def _gain(measured: _AtRate, rates: list[_AtRate]) -> float:
    """Return by what part a measurement would narrow the band, by linear regression."""
    before = after = 0.0
    for rate in rates:
        both = np.isfinite(measured.draws + rate.draws)
        covariance = np.cov(measured.draws[both], rate.draws[both])
        noise = [default_sigma("APD90", median(x.draws)) ** 2 for x in (measured, rate)]
        variances = np.diag(covariance) + noise
        before += math.sqrt(variances[1])
        after += math.sqrt(variances[1] - covariance[0, 1] ** 2 / variances[0])
    return 1 - after / before


def _figure(rates: list[_AtRate], title: str) -> Figure:
    figure = new_figure(7, 3.8)
    ax, periods = figure.add_subplot(), [rate.period for rate in rates]
    low, high = np.transpose([rate.interval for rate in rates])
    ax.fill_between(periods, low, high, color=BLUE, alpha=0.2, linewidth=0, label=title)
    ax.plot(periods, [median(rate.draws) for rate in rates], color=BLUE, label="median")
    if known := [(rate.period, rate.measured) for rate in rates if rate.measured]:
        ax.plot(*zip(*known, strict=True), "o", color=BLACK, label="measured")
    for rate, top in zip(rates, high, strict=True):
        if percent := round(100 * rate.lost):
            label, y = f"{percent} %\nlose 1:1\n", top if math.isfinite(top) else ax.get_ylim()[0]
            ax.text(rate.period, y, label, ha="center", va="bottom", color=RED, size="small")
    ax.set_xscale("log")
    ax.set_xticks(_CYCLE_LENGTHS, map(str, _CYCLE_LENGTHS))
    ax.minorticks_off()
    ax.set_xlim(0.88 * periods[0], 1.13 * periods[-1])  # also the rates without a prediction
    ax.margins(y=0.15)
    style(ax, "Cycle length (ms)", "APD90 (ms)")
    ax.legend(frameon=False, loc="lower right")
    return figure
