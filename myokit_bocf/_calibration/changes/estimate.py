"""What changed from the baseline, with intervals that allow for the noise of both measurements.

The baseline's parameters and their changes are estimated together, with the two models linearized
about their fits. A waveform counts only by its features, since its many samples say nothing of how
a cell varies from one minute to the next.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._experiments.experiment import ParameterSets
from ..._experiments.steady_state import SteadyBeat
from ..._features import Array
from ..._priors.change import log_peak
from ..._priors.prior import FitPrior
from ..._priors.space import Space
from ..observations.observation import Observation
from ..outcome import Outcome
from ..problem import Problem
from ..uncertainty.currents import VARIABLES, fitted_quantities
from .baseline import compared_with, sigma_of
from .change import CURRENTS, LEVEL, Change
from .fit import change_prior

_OF_CURRENTS = ("APA", "APD20", "APD50", "APD90")
_LOG_PEAK = "log peak"  # of the fast current
_LEAST_RATIO = 0.05  # as a logarithm
_STEP, _CABLE_STEP = 0.05, 0.3  # spreads: far above the kernel's noise


def changes(outcome: Outcome) -> dict[str, Change]:
    """Return the change in each measured feature, and then in each current. None without a beat."""
    from scipy.special import ndtri

    if outcome.baseline is None or not outcome.regular:
        return {}
    joint = _Joint(outcome.baseline, outcome)
    quantities = [q for i in range(len(outcome.beats)) for q in joint.features(i)]
    quantities = [q for q in [*quantities, *joint.currents()] if q.is_known]
    reach = float(ndtri((1 + LEVEL ** (1 / max(len(quantities), 1))) / 2))  # by Sidak's inequality
    return {quantity.name: joint.change(quantity, reach) for quantity in quantities}


def change_name(outcome: Outcome, index: int, feature: str) -> str:
    """Return a feature's key among the changes. Beyond the first rate, it says which."""
    return f"{feature} at {outcome.problem.observations[index].label}" if index else feature


def _paced_alike(baseline: Outcome, later: Problem, place: int) -> Outcome:
    """Return the baseline's own beat that goes with a new one, or else a prediction of that."""
    cell, values = baseline.problem.cell, baseline.values
    observation, index = later.observations[place], compared_with(baseline, later, place)
    if index is not None and baseline.beats[index].features.keys() >= {*observation.measured}:
        return at_rate(baseline, index)
    observation = observation.stimulated_for(cell, values)
    problem = replace(baseline.problem, observations=(observation,))
    return replace(baseline, problem=problem, beats=(observation.simulate(cell, values),))


def at_rate(outcome: Outcome, index: int) -> Outcome:
    """Return an outcome with only one of its observations."""
    problem = replace(outcome.problem, observations=(outcome.problem.observations[index],))
    return replace(outcome, problem=problem, beats=(outcome.beats[index],))


@dataclass(frozen=True)
class _Quantity:
    """`slopes` are those of its change, which for a `relative` one is the logarithm of a ratio.

    A change under `least` is never one, though so few parameters be free that it has no error.
    """

    name: str
    unit: str
    before: float
    after: float
    slopes: Array
    measured: bool
    least: float = _LEAST_RATIO
    relative: bool = False

    @property
    def is_known(self) -> bool:
        if self.relative and not (self.before > 0 and self.after > 0):
            return False
        return math.isfinite(self.before + self.after)


class _Joint:
    """The unknowns are the baseline's coordinates, and then those of the change from it."""

    def __init__(self, before: Outcome, after: Outcome) -> None:
        self._before, self._after = before, after
        self._constants = {**before.problem.cell.constants, **before.values}
        self._priors = before.problem.prior, change_prior(after.problem, self._constants, fast=True)
        self._alike = [_paced_alike(before, after.problem, i) for i in range(len(after.beats))]

    def features(self, index: int) -> list[_Quantity]:
        (observation, beat), earlier = self._after.pairs[index], self._alike[index]
        names = _known(observation, beat)
        before = self._slopes(earlier, names, changed=False)
        after = self._slopes(at_rate(self._after, index), names, changed=True)
        return [
            _Quantity(
                change_name(self._after, index, name),
                observation.unit(name),
                earlier.beats[0].features[name],
                beat.features[name],
                after[name] - before[name],
                name in self._measured_twice(index),
                sigma_of(observation, name),
            )
            for name in names
        ]

    def currents(self) -> list[_Quantity]:
        """Return the three currents' quantities, at the first rate."""
        earlier, later = self._alike[0], at_rate(self._after, 0)
        has_currents = all(map(later.problem.cell.model.has_variable, VARIABLES))
        if not (has_currents and earlier.regular and np.isfinite(log_peak(self._constants))):
            return []
        before, from_before = self._currents(earlier, changed=False)
        after, from_after = self._currents(later, changed=True)
        return [
            _Quantity(
                name,
                unit,
                before[name],
                after[name],
                from_after[name] - from_before[name],
                self._measured_twice(0).issuperset(told_by),
                relative=True,
            )
            for name, (_, unit, told_by) in CURRENTS.items()
        ]

    def change(self, quantity: _Quantity, reach: float) -> Change:
        covariance, offset = self._posterior
        before, after, slopes = quantity.before, quantity.after, quantity.slopes
        fitted = math.log(after / before) if quantity.relative else after - before
        center, margin = fitted + slopes @ offset, reach * math.sqrt(slopes @ covariance @ slopes)
        margin = max(margin, quantity.least)
        ends = np.array([min(center - margin, fitted), max(center + margin, fitted)])
        low, high = (before * np.expm1(ends) if quantity.relative else ends).tolist()
        return Change(before, after, quantity.unit, (low, high), quantity.measured)

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        """The covariance of the unknowns, and the step that would meet what the fits left unmet."""
        from scipy.linalg import block_diag

        precision = block_diag(*map(self._precision, self._priors))
        pull = np.zeros(len(precision))
        for outcome in (self._before, self._after):
            for index, (observation, beat) in enumerate(outcome.pairs):
                names = _known(observation, beat)
                found = self._slopes(at_rate(outcome, index), names, changed=outcome is self._after)
                for name in names:
                    slopes = found[name]
                    weighted = slopes / sigma_of(observation, name) ** 2
                    precision += np.outer(weighted, slopes)
                    pull += weighted * np.nan_to_num(
                        observation.measured[name] - beat.features[name]
                    )
        covariance = np.linalg.inv(precision)
        return covariance, covariance @ pull

    def _precision(self, prior: FitPrior) -> Array:
        count = len(prior.space.names)  # further residuals are constraints
        slopes = _derivatives(lambda x: prior.residuals(x, self._constants)[:, :count], count)
        return slopes @ slopes.T

    def _measured_twice(self, index: int) -> set[str]:
        before, after = self._before.problem, self._after.problem
        if (earlier := compared_with(self._before, after, index)) is None:
            return set()
        return before.observations[earlier].measured.keys() & after.observations[index].measured

    def _currents(
        self, outcome: Outcome, *, changed: bool
    ) -> tuple[Mapping[str, float], dict[str, Array]]:
        """Return the quantities, and the slopes of their logarithms."""
        values, beat = fitted_quantities(outcome), outcome.beats[0].features
        of = self._slopes(outcome, _OF_CURRENTS, changed=changed)
        late = (of["APD90"] - of["APD50"]) / (beat["APD90"] - beat["APD50"])
        return values, {
            "fast inward": of[_LOG_PEAK],
            "slow inward": (of["APD50"] - of["APD20"]) / values["slow inward"],
            "slow outward": of["APA"] / beat["APA"] - late,
        }

    def _slopes(
        self, outcome: Outcome, features: Sequence[str], *, changed: bool
    ) -> dict[str, Array]:
        """Return the derivatives by the unknowns, for a model and its one experiment."""
        problem, spaces = outcome.problem, [prior.space for prior in self._priors]
        constants = {**problem.cell.constants, **outcome.values}
        names = list(dict.fromkeys(name for space in spaces for name in space.names))
        values = np.array([constants[name] for name in names])
        moves = np.vstack([_moves(space, constants, names) for space in spaces])
        sizes = np.where(moves > 0, moves, np.inf).min(axis=0)

        def simulated(points: Array) -> Array:
            sets = ParameterSets(problem.cell, names, values + points * sizes, problem.tolerance)
            found = problem.observations[0].experiment.batch(sets, features).features
            peaks = log_peak({**constants, **dict(zip(names, sets.values.T, strict=True))})
            return np.column_stack([found, np.broadcast_to(peaks, len(points))])

        step = _CABLE_STEP if problem.is_costly else _STEP
        slopes = moves / sizes @ _derivatives(simulated, len(names), step)
        if not changed:
            slopes[len(spaces[0].names) :] = 0
        return dict(zip([*features, _LOG_PEAK], slopes.T, strict=True))


def _known(observation: Observation, beat: SteadyBeat) -> list[str]:
    return [n for n in beat.features if n in observation.measured and sigma_of(observation, n)]


def _moves(space: Space, constants: Mapping[str, float], names: list[str]) -> Array:
    """Return by how much each of `names` changes with each coordinate of a space."""
    scales = space.scales(np.array([constants[name] for name in space.names]))
    return scales[:, None] * np.equal.outer(space.names, names)


def _derivatives(function: Callable[[Array], Array], count: int, step: float = _STEP) -> Array:
    """Return a row for each of `count` arguments, at zero."""
    steps = step * np.eye(count)
    higher, lower = np.split(function(np.vstack([steps, -steps])), 2)
    return np.nan_to_num((higher - lower) / (2 * step))
