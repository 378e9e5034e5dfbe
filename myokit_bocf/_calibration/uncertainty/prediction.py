"""The ensemble under a protocol that it was not fitted to."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._experiments.cable.pacing import in_cable
from ..._experiments.experiment import Experiment, ParameterSets, Strategy
from ..._features import TISSUE, Array, decimals
from ..._reporting.progress import counting
from ..._reporting.text import fixed, listed
from ..._simulation.pacing import Pacing
from ..._simulation.rhythm import Rhythm
from ..outcome import Outcome
from .analysis import Analysis, Interval

# How many members of the ensemble are simulated: for one prediction, and for each of many
_MEMBERS = {Strategy.DIRECT: None, Strategy.EMULATED: 300}
_QUICK_MEMBERS = {Strategy.DIRECT: 1000, Strategy.EMULATED: 100}
_MOST_LOST = 0.9  # beyond this, the few members that follow a rate are not typical of the cell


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
    """

    def __init__(
        self, intervals: dict[str, Interval], medians: dict[str, float], lost_rhythm: float
    ) -> None:
        self._intervals, self.medians, self.lost_rhythm = intervals, medians, lost_rhythm

    def __getitem__(self, name: str) -> Interval:
        return self._intervals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._intervals)

    def __len__(self) -> int:
        return len(self._intervals)

    def __repr__(self) -> str:
        spans = (
            f"{name} {fixed(low, decimals(name))} to {fixed(high, decimals(name))}"
            for name, (low, high) in self.items()
        )
        return f"<Prediction: {', '.join(spans)}; {100 * self.lost_rhythm:.0f} % lose 1:1>"


def predict(analysis: Analysis, pacing: Pacing, names: Sequence[str]) -> Prediction:
    outcome = analysis.outcome
    experiment = paced_like(outcome, pacing)
    of_cable = [n for n in names if n in TISSUE and n not in experiment.further_features]
    with counting("Predicting"):
        draws, lost = simulated(analysis, experiment, [n for n in names if n not in of_cable])
        if of_cable:
            fitted = outcome.problem.sets(np.array([list(outcome.values.values())]))
            cable = in_cable(replace(experiment, levels=None)).refined_for(fitted, of_cable)
            draws |= simulated(analysis, cable, of_cable)[0]
    intervals = {name: analysis.measurable(name, draws[name]) for name in names}
    return Prediction(intervals, {name: median(draws[name]) for name in names}, lost)


def paced_like(outcome: Outcome, pacing: Pacing) -> Experiment:
    """Return the fit's first experiment with other pacing, and a stimulus that suits its pulse."""
    own = outcome.problem.observations[0].experiment
    experiment = own.at(pacing)
    if experiment.pulse == own.pulse:
        return experiment
    return experiment.suited_to(outcome.problem.cell, outcome.values)


def simulated(
    analysis: Analysis, experiment: Experiment, names: Sequence[str], *, quick: bool = False
) -> tuple[dict[str, Array], float]:
    """Return the features of the ensemble's members, and the share that loses its rhythm."""
    count = (_QUICK_MEMBERS if quick else _MEMBERS)[experiment.strategy]
    beats = experiment.batch(_members(analysis, count), names)
    lost = float(np.mean(beats.rhythms != Rhythm.REGULAR))
    values = beats.features if lost <= _MOST_LOST else np.full_like(beats.features, np.nan)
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


def overconfidence(outcome: Outcome) -> str:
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


def median(draws: Array) -> float:
    known = draws[np.isfinite(draws)]
    return float(np.median(known)) if known.size else math.nan
