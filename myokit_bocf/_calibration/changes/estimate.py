"""What changed from the baseline, with intervals that allow for the noise of both measurements.

The baseline's parameters and their changes are estimated together, with the two models linearized
about their fits. A waveform counts only by its features, since its many samples say nothing of how
a cell varies from one minute to the next.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._experiments.experiment import ParameterSets
from ..._features import Array
from ..._priors.change import log_peak
from ..._priors.prior import FitPrior
from ..least_squares import Residuals, differences
from ..outcome import Outcome
from ..problem import Problem, stimulated
from ..uncertainty.currents import (
    DERIVED_FROM,
    QUANTITIES,
    derived,
    fitted_quantities,
    has_currents,
)
from .baseline import compared_with, sigma_of
from .channels import named_channel
from .fit import change_prior

LEVEL = 0.95
_LEAST_RATIO = 0.05  # as a logarithm
# For derivatives, far above the noise: in prior standard deviations, and in a cable's least steps
_STEP, _LEAST_STEPS = 0.05, 5


@dataclass(frozen=True)
class Change:
    """How a quantity differs between a baseline's model and the new one.

    Attributes
    ----------
    before, after, unit
        Its value in each model.
    interval
        Of `after` less `before`, given the noise of both measurements. All the intervals of one
        result hold together with a probability of at least 95 %.
    changed
        Whether the interval leaves out zero.
    measured
        Whether both sets of data have what determines it. If not, the change is inferred from the
        other features and the prior.
    quantity
        Its name. Under ``"slow inward"`` and ``"slow outward"`` in `Result.changes` are the plateau
        time and the late net flow, which are features of the beat, and not those currents.

    A detailed model has one for the factor on each current, such as ``"g_Kr"``. It counts as
    `changed` and `measured` only if the data single that channel out.
    """

    before: float
    after: float
    unit: str
    interval: tuple[float, float]
    measured: bool
    quantity: str = ""

    @property
    def changed(self) -> bool:
        return self.interval[0] > 0 or self.interval[1] < 0


def changes(outcome: Outcome) -> dict[str, Change]:
    """Return the change in each measured feature, then in `QUANTITIES` or the channels."""
    from scipy.special import ndtri

    if outcome.baseline is None or not outcome.regular:
        return {}
    joint = _Joint(outcome.baseline, outcome)
    quantities = [q for i in range(len(outcome.beats)) for q in joint.features(i)]
    quantities = [q for q in [*quantities, *joint.currents()] if q.is_known]
    z = float(ndtri((1 + LEVEL ** (1 / max(len(quantities), 1))) / 2))  # with Sidak's correction
    found = {quantity.name: joint.change(quantity, z) for quantity in quantities}
    return found | _channel_changes(outcome.baseline, outcome)


def _channel_changes(before: Outcome, after: Outcome) -> dict[str, Change]:
    """A channel's interval is that of its change alone, and has zero unless it is singled out."""
    old, new = ({**x.problem.cell.constants, **x.values} for x in (before, after))
    named, found = named_channel(after.causes) if after.success else None, {}
    for name in (name for name in after.problem.cell.family.channels if name in after.causes):
        cause, fitted = after.causes[name], new[name] - old[name]
        ends = [old[name] * (cause.low - 1), old[name] * (cause.high - 1)]
        ends += [] if name == named else [0, fitted]
        found[name] = Change(old[name], new[name], "", (min(ends), max(ends)), name == named, name)
    return found


def change_name(outcome: Outcome, index: int, feature: str) -> str:
    """Return a feature's key among the changes. Beyond the first rate, it says which."""
    return f"{feature} at {outcome.problem.observations[index].label}" if index else feature


def _paced_alike(baseline: Outcome, later: Problem, place: int) -> Outcome:
    """Return the baseline's own beat that goes with a new one, or else a prediction of that."""
    cell, values = baseline.problem.cell, baseline.values
    observation, index = later.observations[place], compared_with(baseline, later, place)
    if index is not None:
        own, beat = baseline.pairs[index]
        if own.fitted(beat).keys() >= observation.measured.keys():
            return at_rate(baseline, index)
    observation = stimulated(observation, cell, values)
    problem = replace(baseline.problem, observations=(observation,))
    return replace(baseline, problem=problem, beats=(observation.simulate(cell, values),))


def at_rate(outcome: Outcome, index: int) -> Outcome:
    """Return an outcome with only one of its observations."""
    problem = replace(outcome.problem, observations=(outcome.problem.observations[index],))
    return replace(outcome, problem=problem, beats=(outcome.beats[index],))


@dataclass(frozen=True)
class _Quantity:
    """`slopes` are those of its change, which for a `relative` one is the logarithm of a ratio.

    The interval's margin is at least `least`, since with few free parameters it could be zero. It
    also covers the `noise` of measuring the change directly. The other features may seem to give
    a narrower one, but only through the prior, and that would double the false alarms.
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
        names = observation.followed(beat)
        before = self._feature_slopes(earlier, names, changed=False)
        after = self._feature_slopes(at_rate(self._after, index), names, changed=True)
        old = earlier.problem.observations[0].fitted(earlier.beats[0])
        new = observation.fitted(beat)
        return [
            _Quantity(
                change_name(self._after, index, name),
                observation.unit(name),
                old[name],
                new[name],
                after[name] - before[name],
                name in self._measured_twice(index),
                self._noise(index, name),
                sigma_of(observation, name),
            )
            for name in names
        ]

    def currents(self) -> list[_Quantity]:
        """Return the three `QUANTITIES`, at the first rate."""
        earlier, later = self._alike[0], at_rate(self._after, 0)
        comparable = has_currents(later.problem.cell) and earlier.regular
        if not (comparable and np.isfinite(log_peak(self._constants))):
            return []
        before, from_before = fitted_quantities(earlier), self._log_slopes(earlier, changed=False)
        after, from_after = fitted_quantities(later), self._log_slopes(later, changed=True)
        return [
            _Quantity(
                name,
                unit,
                before[name],
                after[name],
                from_after[name] - from_before[name],
                self._measured_twice(0).issuperset(needs),
                self._noise(0, "dVdtmax", relative=True) if "dVdtmax" in needs else 0,
                relative=True,
            )
            for name, (_, unit, needs, *_) in QUANTITIES.items()
        ]

    def change(self, quantity: _Quantity, z: float) -> Change:
        covariance, offset = self._posterior
        before, after, slopes = quantity.before, quantity.after, quantity.slopes
        fitted = math.log(after / before) if quantity.relative else after - before
        center, margin = fitted + slopes @ offset, z * math.sqrt(slopes @ covariance @ slopes)
        margin = max(margin, z * quantity.noise, quantity.least)
        ends = np.array([min(center - margin, fitted), max(center + margin, fitted)])
        low, high = (before * np.expm1(ends) if quantity.relative else ends).tolist()
        name = QUANTITIES[quantity.name].name if quantity.name in QUANTITIES else quantity.name
        return Change(before, after, quantity.unit, (low, high), quantity.measured, name)

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        """The covariance of the unknowns, and the step that would meet what the fits left unmet."""
        from scipy.linalg import block_diag

        precision = block_diag(*map(self._precision, self._priors))
        unmet = np.zeros(len(precision))
        for outcome in (self._before, self._after):
            for index, (observation, beat) in enumerate(outcome.pairs):
                names, fitted = observation.followed(beat), observation.fitted(beat)
                one, changed = at_rate(outcome, index), outcome is self._after
                for name, slopes in self._feature_slopes(one, names, changed=changed).items():
                    weighted = slopes / sigma_of(observation, name) ** 2
                    precision += np.outer(weighted, slopes)
                    unmet += weighted * np.nan_to_num(observation.measured[name] - fitted[name])
        covariance = np.linalg.inv(precision)
        return covariance, covariance @ unmet

    def _precision(self, prior: FitPrior) -> Array:
        count = len(prior.space.names)  # further residuals are constraints
        slopes = _derivatives(lambda x: prior.residuals(x, self._constants)[:, :count], count)
        return slopes @ slopes.T

    def _measured_twice(self, index: int) -> set[str]:
        if (earlier := compared_with(self._before, self._after.problem, index)) is None:
            return set()
        pairs = self._before.pairs[earlier], self._after.pairs[index]
        return set.intersection(*({*observation.followed(beat)} for observation, beat in pairs))

    def _noise(self, index: int, name: str, *, relative: bool = False) -> float:
        if name not in self._measured_twice(index):
            return 0
        earlier = compared_with(self._before, self._after.problem, index) or 0
        pair = self._before.problem.observations[earlier], self._after.problem.observations[index]
        return math.hypot(
            *(sigma_of(o, name) / (o.measured[name] if relative else 1) for o in pair)
        )

    def _feature_slopes(
        self, outcome: Outcome, names: Sequence[str], *, changed: bool
    ) -> dict[str, Array]:
        def measure(sets: ParameterSets) -> Array:
            return outcome.problem.observations[0].predict(sets, names)

        return dict(zip(names, self._slopes(outcome, measure, changed=changed), strict=True))

    def _log_slopes(self, outcome: Outcome, *, changed: bool) -> dict[str, Array]:
        """Return the slopes of the logarithm of each of the `QUANTITIES`."""

        def measure(sets: ParameterSets) -> Array:
            features = outcome.problem.observations[0].experiment.batch(sets, DERIVED_FROM).features
            of_beat = derived(dict(zip(DERIVED_FROM, features.T, strict=True)))
            varied = dict(zip(sets.names, sets.values.T, strict=True))
            peak = log_peak({**sets.cell.constants, **varied})
            return np.column_stack(np.broadcast_arrays(peak, *map(np.log, of_beat.values())))

        return dict(zip(QUANTITIES, self._slopes(outcome, measure, changed=changed), strict=True))

    def _slopes(
        self, outcome: Outcome, measure: Callable[[ParameterSets], Array], *, changed: bool
    ) -> Array:
        """Return a row for each column of `measure`, with its derivatives by the unknowns.

        A model that has not `changed` does not depend on the coordinates of the change.
        """
        problem, spaces = outcome.problem, [prior.space for prior in self._priors]
        constants = {**problem.cell.constants, **outcome.values}
        names = list(dict.fromkeys(name for space in spaces for name in space.names))
        values = np.array([constants[name] for name in names])
        # A parameter may be in both spaces. It is simulated once, with the shorter of its steps.
        scales = np.hstack([x.scales(np.array([constants[n] for n in x.names])) for x in spaces])
        moves = scales[:, None] * np.equal.outer([n for x in spaces for n in x.names], names)
        sizes = np.where(moves > 0, moves, np.inf).min(axis=0)

        def simulated(points: Array) -> Array:
            moved = values + points * sizes
            return measure(ParameterSets(problem.cell, names, moved, problem.tolerance))

        step = max(_STEP, _LEAST_STEPS * problem.space.least_step)
        slopes = moves / sizes @ _derivatives(simulated, len(names), step)
        if not changed:
            slopes[len(spaces[0].names) :] = 0
        return slopes.T


def _derivatives(function: Residuals, count: int, step: float = _STEP) -> Array:
    """Return a row for each of `count` arguments, at zero."""
    return differences(function, np.zeros((1, count)), step * np.eye(count))[0] / step
