"""What changed from the baseline, with intervals that allow for the noise of both measurements.

The baseline's parameters and their changes are estimated together, with the two models linearized
about their fits. A waveform counts only by its features, since its many samples say nothing of how
a cell varies from one minute to the next.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._experiments.steady_state import SteadyBeat
from ..._features import Array
from ..._priors.change import log_peak
from ..._priors.prior import FitPrior
from ..observations.observation import Observation
from ..outcome import Outcome
from ..problem import Problem
from ..uncertainty.currents import fitted_quantities, has_currents
from .baseline import compared_with, sigma_of
from .change import CURRENTS, LEVEL, Change
from .fit import change_prior
from .slopes import LOG_PEAK, derivatives, feature_slopes

_OF_CURRENTS = ("APA", "APD20", "APD50", "APD90")
_FOLLOWED = 3  # sigmas
_LEAST_RATIO = 0.05  # as a logarithm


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
    `noise` is that of measuring the change directly. The other features may seem to tell it better,
    but only through the prior, and noise would then be called a change twice too often.
    """

    name: str
    unit: str
    before: float
    after: float
    slopes: Array
    measured: bool
    noise: float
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
                self._noise(index, name),
                sigma_of(observation, name),
            )
            for name in names
        ]

    def currents(self) -> list[_Quantity]:
        """Return the three currents' quantities, at the first rate."""
        earlier, later = self._alike[0], at_rate(self._after, 0)
        comparable = has_currents(later.problem.cell) and earlier.regular
        if not (comparable and np.isfinite(log_peak(self._constants))):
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
                self._noise(0, "dVdtmax", relative=True) if "dVdtmax" in told_by else 0,
                relative=True,
            )
            for name, (_, unit, told_by) in CURRENTS.items()
        ]

    def change(self, quantity: _Quantity, reach: float) -> Change:
        covariance, offset = self._posterior
        before, after, slopes = quantity.before, quantity.after, quantity.slopes
        fitted = math.log(after / before) if quantity.relative else after - before
        center, margin = fitted + slopes @ offset, reach * math.sqrt(slopes @ covariance @ slopes)
        margin = max(margin, reach * quantity.noise, quantity.least)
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
        slopes = derivatives(lambda x: prior.residuals(x, self._constants)[:, :count], count)
        return slopes @ slopes.T

    def _measured_twice(self, index: int) -> set[str]:
        if (earlier := compared_with(self._before, self._after.problem, index)) is None:
            return set()
        return {*_known(*self._before.pairs[earlier])} & {*_known(*self._after.pairs[index])}

    def _noise(self, index: int, name: str, *, relative: bool = False) -> float:
        if name not in self._measured_twice(index):
            return 0
        earlier = compared_with(self._before, self._after.problem, index) or 0
        pair = self._before.problem.observations[earlier], self._after.problem.observations[index]
        return math.hypot(
            *(sigma_of(o, name) / (o.measured[name] if relative else 1) for o in pair)
        )

    def _currents(
        self, outcome: Outcome, *, changed: bool
    ) -> tuple[Mapping[str, float], dict[str, Array]]:
        """Return the quantities, and the slopes of their logarithms."""
        values, beat = fitted_quantities(outcome), outcome.beats[0].features
        of = self._slopes(outcome, _OF_CURRENTS, changed=changed)
        late = (of["APD90"] - of["APD50"]) / (beat["APD90"] - beat["APD50"])
        return values, {
            "fast inward": of[LOG_PEAK],
            "slow inward": (of["APD50"] - of["APD20"]) / values["slow inward"],
            "slow outward": of["APA"] / beat["APA"] - late,
        }

    def _slopes(
        self, outcome: Outcome, features: Sequence[str], *, changed: bool
    ) -> dict[str, Array]:
        spaces = [prior.space for prior in self._priors]
        return feature_slopes(outcome, features, spaces, changed=changed)


def _known(observation: Observation, beat: SteadyBeat) -> list[str]:
    """Return the targets, and those other features of a recording that the model follows."""
    errors = {
        n: abs(x - observation.measured[n])
        for n, x in beat.features.items()
        if n in observation.measured
    }
    return [
        name
        for name, error in errors.items()
        if name in observation.targets or error < _FOLLOWED * sigma_of(observation, name)
    ]
