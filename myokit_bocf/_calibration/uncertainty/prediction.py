"""The ensemble under protocols that it was not fitted to, and the report's part on other rates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._experiments.cable.pacing import in_cable
from ..._experiments.experiment import Experiment, ParameterSets, Strategy
from ..._features import TISSUE, Array, decimals, default_sigma
from ..._reporting.document import Block, Heading, Picture, Table
from ..._reporting.figures import BLACK, BLUE, RED, new_figure, style
from ..._reporting.progress import counting
from ..._reporting.text import fixed, listed
from ..._simulation.pacing import Pacing, same_rate
from ..._simulation.rhythm import Rhythm
from ..outcome import Outcome
from .analysis import DETAILED_DRAWS, NOTABLE_GAIN, Analysis, Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How many members of the ensemble are simulated: for one prediction, and for each of many
_MEMBERS = {Strategy.DIRECT: None, Strategy.EMULATED: 300, Strategy.DETAILED: DETAILED_DRAWS}
_QUICK_MEMBERS = {Strategy.DIRECT: 1000, Strategy.EMULATED: 100, Strategy.DETAILED: 100}
_MOST_LOST_TO_PREDICT = 0.9  # the few members that still follow a rate are not typical

_CYCLE_LENGTHS: tuple[float, ...] = (250, 333, 400, 500, 750, 1000, 2000)
_MOST_LOST_TO_ADVISE = 0.25  # a measurement at a rate that this share of the ensemble cannot follow


class Prediction(Mapping[str, Interval]):
    """``(low, high)`` for each feature: where a measurement should fall, its noise included.

    An interval is of those members of the ensemble that follow every pulse, and NaN if
    fewer than one in ten do.

    Attributes
    ----------
    lost_rhythm : float
        The share of the ensemble, from 0 to 1, that does not give the same beat after every pulse.
    medians : dict
        The median of each feature.
    effects, median_effects : dict
        With a `scale`, ``(low, high)`` and the median of the change that it makes in each feature.
        Each member is compared with itself, and no noise is added.
    """

    def __init__(
        self,
        intervals: dict[str, Interval],
        medians: dict[str, float],
        lost_rhythm: float,
        effects: dict[str, Interval] | None = None,
        median_effects: dict[str, float] | None = None,
    ) -> None:
        self._intervals, self.medians, self.lost_rhythm = intervals, medians, lost_rhythm
        self.effects, self.median_effects = effects or {}, median_effects or {}

    def __getitem__(self, name: str) -> Interval:
        return self._intervals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._intervals)

    def __len__(self) -> int:
        return len(self._intervals)

    def __repr__(self) -> str:
        def span(name: str, ends: Interval, signed: bool = False) -> str:
            return " to ".join(fixed(end, decimals(name), signed=signed) for end in ends)

        effects = {name: f" ({span(name, x, signed=True)})" for name, x in self.effects.items()}
        spans = (f"{name} {span(name, x)}{effects.get(name, '')}" for name, x in self.items())
        return f"<Prediction: {', '.join(spans)}; {100 * self.lost_rhythm:.0f} % lose 1:1>"


def predict(
    analysis: Analysis, pacing: Pacing, names: Sequence[str], factors: Mapping[str, float]
) -> Prediction:
    """`factors` are those of a drug, on the cell's parameters."""
    outcome = analysis.outcome
    experiment = _paced_like(outcome, pacing)
    of_cable = [n for n in names if n in TISSUE and n not in experiment.further_features]

    def simulated(factors: Mapping[str, float]) -> tuple[dict[str, Array], float]:
        fitted = outcome.problem.sets(np.array([list(outcome.values.values())])).scaled(factors)
        of_cell = [name for name in names if name not in of_cable]
        own = experiment.refined_for(fitted, of_cell) if factors else experiment
        draws, lost = _simulated(analysis, own, of_cell, factors)
        if of_cable:
            cable = in_cable(replace(experiment, levels=None)).refined_for(fitted, of_cable)
            draws |= _simulated(analysis, cable, of_cable, factors)[0]
        return draws, lost

    with counting("Predicting"):
        draws, lost = simulated(factors)
        before = simulated({})[0] if factors else {}
    effects = {name: draws[name] - before[name] for name in names if name in before}
    intervals = {name: analysis.predictive_interval(name, draws[name]) for name in names}
    return Prediction(
        intervals,
        {name: _median(draws[name]) for name in names},
        lost,
        {name: analysis.interval(x) for name, x in effects.items()},
        {name: _median(x) for name, x in effects.items()},
    )


def _paced_like(outcome: Outcome, pacing: Pacing) -> Experiment:
    """Return the fit's first experiment with other pacing, and a stimulus that suits its pulse."""
    own = outcome.problem.observations[0].experiment
    experiment = own.at(pacing)
    if experiment.pulse == own.pulse:
        return experiment
    return experiment.suited_to(outcome.problem.cell, outcome.values)


def _simulated(
    analysis: Analysis,
    experiment: Experiment,
    names: Sequence[str],
    factors: Mapping[str, float],
    *,
    quick: bool = False,
) -> tuple[dict[str, Array], float]:
    """Return the features of the ensemble's members, and the share that loses its rhythm."""
    strategy = max(experiment.strategy, analysis.outcome.problem.strategy)
    count = (_QUICK_MEMBERS if quick else _MEMBERS)[strategy]
    beats = experiment.batch(_members(analysis, count).scaled(factors), names)
    lost = float(np.mean(beats.rhythms != Rhythm.REGULAR))
    values = np.where(lost <= _MOST_LOST_TO_PREDICT, beats.features, np.nan)
    return dict(zip(names, values.T, strict=True)), lost


def _members(analysis: Analysis, count: int | None) -> ParameterSets:
    """Add excitability from its prior: no steady beat tells it, but it moves the ERP."""
    problem, draws = analysis.outcome.problem, analysis.posterior.draws[:count]
    unfitted = problem.cell.constants.keys() - {*problem.space.names, *problem.fixed}
    names = [name for name in problem.cell.family.excitability if name in unfitted]
    if (prior := problem.prior.of_unfitted(names)) is None:
        return problem.sets(draws)
    points = prior.draw(len(draws), np.random.default_rng(analysis.posterior.seed))
    values = np.hstack([draws, prior.space.values(points)])
    return ParameterSets(problem.cell, [*problem.space.names, *names], values, problem.tolerance)


def why_too_narrow(outcome: Outcome) -> str:
    """Return why intervals at other rates would be too narrow, or nothing if they would not."""
    problem = outcome.problem
    known = {*problem.space.names, *problem.fixed}
    recovery = [name for name in problem.cell.family.recovery if name in problem.cell.constants]
    if held := [name for name in recovery if name not in known]:
        return (
            f"This fit took {listed(held)} as known, so intervals at other rates are too narrow. "
            "Fit again with those free, as they are by default."
        )
    return ""


def _median(draws: Array) -> float:
    known = draws[np.isfinite(draws)]
    return float(np.median(known)) if known.size else math.nan


@dataclass(frozen=True)
class _AtRate:
    period: float
    draws: Array
    interval: Interval
    lost: float
    measured: float | None


def other_rates(analysis: Analysis) -> list[Block]:
    if reason := why_too_narrow(analysis.outcome):
        return [Heading("Other rates"), f"None are predicted. {reason}"]
    rates, title = _band(analysis), analysis.title
    rows = [
        [
            f"{rate.period:.6g}",
            "" if rate.measured is None else fixed(rate.measured, 0),
            fixed(_median(rate.draws), 0),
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
        experiment = _paced_like(analysis.outcome, replace(own, period=period))
        features, lost = _simulated(analysis, experiment, ["APD90"], {}, quick=True)
        interval = analysis.predictive_interval("APD90", features["APD90"])
        rates.append(_AtRate(period, features["APD90"], interval, lost, measured.get(period)))
    return rates


def _advice(rates: list[_AtRate]) -> str:
    """Say which APD90 would help most. Other features of a fitted beat hardly tell recovery."""
    followed = [rate for rate in rates if rate.lost <= _MOST_LOST_TO_ADVISE]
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
        noise = [default_sigma("APD90", _median(x.draws)) ** 2 for x in (measured, rate)]
        variances = np.diag(covariance) + noise
        before += math.sqrt(variances[1])
        after += math.sqrt(variances[1] - covariance[0, 1] ** 2 / variances[0])
    return 1 - after / before


def _figure(rates: list[_AtRate], title: str) -> Figure:
    figure = new_figure(7, 3.8)
    ax, periods = figure.add_subplot(), [rate.period for rate in rates]
    low, high = np.transpose([rate.interval for rate in rates])
    ax.fill_between(periods, low, high, color=BLUE, alpha=0.2, linewidth=0, label=title)
    ax.plot(periods, [_median(rate.draws) for rate in rates], color=BLUE, label="median")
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
