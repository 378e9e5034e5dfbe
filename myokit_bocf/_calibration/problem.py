"""A model, a prior and observations: what the fit minimizes and the sampler explores."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import myokit
import numpy as np

from .._errors import InputError
from .._experiments.cable.pacing import in_cable
from .._experiments.experiment import ParameterSets, Strategy
from .._experiments.restitution import RestitutionCurve
from .._experiments.steady_pacing import USUAL_STRENGTH, unsettled
from .._features import TISSUE, Array, Levels, kind_of
from .._models import DIFFUSION, RECOVERY, Cell
from .._priors.bocf import LEAST_CONDUCTING_UPSTROKE
from .._priors.prior import FitPrior
from .._priors.space import Space
from .._recordings.sources import Signal
from .._simulation.kernel.batch import TOLERANCE
from .detailed import prepared
from .observations.observation import Conditions, Observation
from .observations.reading import read_observations
from .observations.samples import WAVEFORM
from .options import Options
from .s1s2 import S1S2

Data: TypeAlias = Mapping[str, float] | Signal | S1S2 | RestitutionCurve
Sigmas = Mapping[str, float]

_WEAK_PULSE = 1.25  # times the threshold, for a pulse that would mask the upstroke
_SAME_NOISE = 0.03  # a smaller change in the weight of a recording is not worth a new fit
_SETTLED = np.array([0.2, 1.0])  # mV: the sigmas of alternans in the take-off and the amplitude
_TOLERANCE = 1e-5  # the kernel's; with a coarser one, its noise stops descents early
_DETAILED_STEP = 0.02  # spreads: a detailed model's coarser steps are rough below about 1 %


@dataclass(frozen=True)
class Problem:
    """Half the sum of the squared `residuals` is minus the logarithm of the posterior density.

    Attributes
    ----------
    fixed
        The constants that the user held. The cell has these values already.
    notes
        What the user should know about the data and the options.
    steered
        The observations, by index, at whose rate a cell was found to stick in 2:1 block when it
        comes from the first rate. Further residuals steer a fit toward cells that follow. They are
        no part of the posterior.
    """

    cell: Cell
    prior: FitPrior
    observations: tuple[Observation, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    tolerance: float = _TOLERANCE
    steered: tuple[int, ...] = ()

    @cached_property
    def space(self) -> Space:
        least_step = max(observation.experiment.least_step for observation in self.observations)
        least_step = _DETAILED_STEP if self.cell.family.is_detailed else least_step
        return replace(self.prior.space, least_step=least_step) if least_step else self.prior.space

    @property
    def strategy(self) -> Strategy:
        if self.cell.family.is_detailed:
            return Strategy.DETAILED
        return max(observation.experiment.strategy for observation in self.observations)

    @property
    def tells_recovery(self) -> bool:
        """Whether the data bear on the recovery between beats, as one steady beat does not."""
        return RECOVERY in told_by(self.observations)

    @property
    def further_beats(self) -> int:
        return sum(observation.experiment.further_beats for observation in self.observations)

    def sets(self, values: Array) -> ParameterSets:
        least = TOLERANCE if self.cell.family.is_detailed else 0
        return ParameterSets(self.cell, self.space.names, values, max(self.tolerance, least))

    def misfits(self, points: Array) -> list[Array]:
        """Return each observation's residuals, with a row for each point."""
        sets = self.sets(self.space.values(points))
        found = [observation.residuals(sets) for observation in self.observations]
        for i in self.steered:
            left = unsettled(sets, self.observations[0].experiment, self.observations[i].experiment)
            found[i] = np.hstack([found[i], left / _SETTLED])
        return found

    def prior_residuals(self, points: Array) -> Array:
        return self.prior.residuals(points, self.cell.constants)

    def residuals(self, points: Array) -> Array:
        """Return the data's residuals, then the prior's. Without a regular beat, some are NaN."""
        return np.hstack([*self.misfits(points), self.prior_residuals(points)])

    def widened(self, widening: float) -> "Problem":
        return replace(self, prior=replace(self.prior, widening=widening))

    def adapted_to(self, point: Array) -> "Problem":
        """Return it with stimuli and weights that suit the cell at a point: itself, if its do."""
        problem = self
        with contextlib.suppress(InputError):  # a cell without a threshold, as its report will show
            problem = self.stimulated_for(point)
        return problem.weighted_for(point).steered_for(point)

    def stimulated_for(self, point: Array) -> "Problem":
        """Return it with stimuli that suit the cell at a point: itself, if its own do."""
        values = self.space.named(point)
        problem = self._with([stimulated(o, self.cell, values) for o in self.observations])
        return problem._with(_with_one_stimulus(problem.observations))

    def steered_for(self, point: Array) -> "Problem":
        """Return it `steered` also at the rates that the cell at a point is slow to follow."""
        if self.cell.family.is_detailed:  # its batches come from the first rate in any case
            return self
        first, *others = (observation.experiment for observation in self.observations)
        fitted = self.sets(self.space.values(point[None]))
        stuck = [
            index
            for index, other in enumerate(others, 1)
            if index not in self.steered and other.is_entrained
            if np.abs(unsettled(fitted, first, other) / _SETTLED).max() > 1
        ]
        return replace(self, steered=(*self.steered, *stuck)) if stuck else self

    def weighted_for(self, point: Array) -> "Problem":
        """Return it with the prior's width and the data's errors that a fit at `point` shows."""
        fitted = self.sets(self.space.values(point[None]))
        prior = self.prior.widened_for(point, sum(o.data_count for o in self.observations))
        errors = [
            o.recording.error_in(o.residuals(fitted)[0], o.sigmas[WAVEFORM])
            for o in self.observations
            if o.recording
        ]
        # With an error of its own, the worst beat would count ever less, and be given up.
        shared = sum(errors) / max(len(errors), 1)
        problem = self._with([_reweighted(o, fitted, shared) for o in self.observations])
        return problem if prior == self.prior else replace(problem, prior=prior)

    def _with(self, observations: Sequence[Observation]) -> "Problem":
        if all(new is old for new, old in zip(observations, self.observations, strict=True)):
            return self
        return replace(self, observations=tuple(observations))


def build_problem(
    protocols: myokit.Protocol | Sequence[myokit.Protocol],
    data: Any,
    options: Options,
    sigma: Sigmas | Sequence[Sigmas | None] | None = None,
    levels: Levels | None = None,
) -> Problem:
    """Check everything that the user gave, before any long work.

    With a CV or an ERP among them, all data are taken to be from tissue.
    """
    observations = read_observations(protocols, data, sigma, Conditions(options.amplitude, levels))
    notes = [note for observation in observations for note in observation.caveats]
    if options.cell.family.is_detailed:
        observations, on_model = prepared(options.cell, observations)
        notes += on_model
    in_tissue = any(kind_of(name) in TISSUE for o in observations for name in o.targets)
    if in_tissue:
        observations = [replace(o, experiment=in_cable(o.experiment)) for o in observations]
    observations, told = _with_one_stimulus(observations), told_by(observations)
    if DIFFUSION in told and DIFFUSION in options.cell.variables:
        raise InputError(f"The model has a constant named {DIFFUSION}. Rename it to fit a CV.")
    upstroke = min(o.measured.get("dVdtmax", math.inf) for o in observations)
    prior = options.prior(told, must_conduct=upstroke >= LEAST_CONDUCTING_UPSTROKE)
    if in_tissue and any(o.experiment.premature for o in observations):
        prior = prior.for_premature_waves()
    notes += options.notes(told)
    problem = Problem(
        options.cell, prior, tuple(observations), options.fixed, tuple(dict.fromkeys(notes))
    )
    return problem.stimulated_for(prior.space.point_of({}))


def told_by(observations: Sequence[Observation]) -> set[str]:
    """Return what the observations tell together. Several rates tell the recovery."""
    several_rates = len({o.experiment.pacing.period for o in observations}) > 1
    told = {name for observation in observations for name in observation.tells}
    return told | {RECOVERY} if several_rates else told


def _reweighted(observation: Observation, fitted: ParameterSets, error: float) -> Observation:
    """Return it with a batch that is accurate near a fit, and its samples weighed by `error`."""
    experiment = observation.experiment.refined_for(fitted, observation.reported)
    if experiment is not observation.experiment:
        observation = replace(observation, experiment=experiment)
    if old := observation.recording:
        new, sigma = replace(old, typical_error=error), observation.sigmas[WAVEFORM]
        if not math.isclose(new.noise(sigma), old.noise(sigma), rel_tol=_SAME_NOISE):
            return replace(observation, recording=new)
    return observation


def stimulated(observation: Observation, cell: Cell, values: Mapping[str, float]) -> Observation:
    """Return an observation with a stimulus that suits a cell: itself, if its own does."""
    own = observation.experiment
    suited = own.suited_to(cell, values)
    is_strong = (own.times_threshold or 0) > _WEAK_PULSE
    if is_strong and suited.masks(observation.targets.get("dVdtmax", math.inf)):
        suited = replace(own, times_threshold=_WEAK_PULSE).suited_to(cell, values)
    return observation if suited is own else replace(observation, experiment=suited)


def _with_one_stimulus(observations: Sequence[Observation]) -> list[Observation]:
    """A saved model has one amplitude, so experiments with the same pulse share their stimulus.

    That is the median of those that the data asked for, as a recorded upstroke does.
    """
    shared = []
    for observation in observations:
        own = observation.experiment
        alike = [o.experiment for o in observations if o.experiment.pulse == own.pulse]
        asked = [x for x in alike if (x.times_threshold, x.latency) != (USUAL_STRENGTH, math.inf)]
        ranked = sorted(asked or alike, key=lambda x: (x.times_threshold or 0, x.latency))
        chosen = ranked[(len(ranked) - 1) // 2]
        stimulus = {
            key: getattr(chosen, key) for key in ("amplitude", "times_threshold", "latency")
        }
        same = replace(own, **stimulus)
        shared.append(observation if same == own else replace(observation, experiment=same))
    return shared
