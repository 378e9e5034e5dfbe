"""A model, a prior and observations: what the fit minimizes and the sampler explores."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import myokit
import numpy as np

from .._errors import InputError, as_dict, positive
from .._experiments.experiment import ParameterSets
from .._experiments.premature import parsed
from .._experiments.restitution import RestitutionCurve
from .._features import Array, Levels, check_name
from .._models import DIFFUSION, RECOVERY, Cell
from .._priors.conduction import LEAST_CONDUCTING_UPSTROKE
from .._priors.prior import FitPrior
from .._priors.space import Space
from .._recordings.sources import Signal
from .._simulation.pacing import Pacing
from .observations.observation import Conditions, Observation, read_observation
from .options import Options
from .s1s2 import S1S2

Data: TypeAlias = Mapping[str, float] | Signal | S1S2 | RestitutionCurve
Sigmas = Mapping[str, float]

_LEAST_SIGMA = 1e-6
_TOLERANCE = 1e-5  # the kernel's; with a coarser one, its noise stops descents early


@dataclass(frozen=True)
class Problem:
    """Half the sum of the squared `residuals` is minus the logarithm of the posterior density.

    Attributes
    ----------
    fixed
        The constants that the user held. The cell has these values already.
    notes
        What the user should know about the data and the options.
    """

    cell: Cell
    prior: FitPrior
    observations: tuple[Observation, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    tolerance: float = _TOLERANCE

    @cached_property
    def space(self) -> Space:
        least_step = max(observation.experiment.least_step for observation in self.observations)
        return replace(self.prior.space, least_step=least_step) if least_step else self.prior.space

    @property
    def is_costly(self) -> bool:
        """Whether a parameter set takes milliseconds, as in a cable, and not microseconds."""
        return self.space.least_step > 0

    @property
    def tells_recovery(self) -> bool:
        """Whether the data bear on the recovery between beats, as one steady beat does not."""
        return RECOVERY in told_by(self.observations)

    @property
    def further_beats(self) -> int:
        return sum(observation.experiment.further_beats for observation in self.observations)

    def sets(self, values: Array) -> ParameterSets:
        return ParameterSets(self.cell, self.space.names, values, self.tolerance)

    def misfits(self, points: Array) -> list[Array]:
        """Return each observation's residuals, with a row for each point."""
        sets = self.sets(self.space.values(points))
        return [observation.residuals(sets) for observation in self.observations]

    def parts(self) -> Sequence["Problem"]:
        """Return problems whose misfits are this one's, and can be simulated one at a time."""
        return [replace(self, observations=(observation,)) for observation in self.observations]

    def prior_residuals(self, points: Array) -> Array:
        return self.prior.residuals(points, self.cell.constants)

    def residuals(self, points: Array) -> Array:
        """Return the data's residuals, then the prior's. Without a regular beat, some are NaN."""
        return np.hstack([*self.misfits(points), self.prior_residuals(points)])

    def widened(self, widening: float) -> "Problem":
        return replace(self, prior=replace(self.prior, widening=widening))

    def stimulated_for(self, point: Array) -> "Problem":
        """Return the problem with stimuli that suit the cell at a point: itself, if its own do."""
        values = self.space.named(point)
        return self._with([o.stimulated_for(self.cell, values) for o in self.observations])

    def weighted_for(self, point: Array) -> "Problem":
        """Return it with the prior's width and the data's errors that a fit at `point` shows."""
        fitted = self.sets(self.space.values(point[None]))
        prior = self.prior.suited_to(point, sum(o.data_count for o in self.observations))
        errors = [x for o in self.observations if (x := o.model_error(fitted)) is not None]
        # With an error of its own, the worst beat would count ever less, and be given up.
        shared = sum(errors) / max(len(errors), 1)
        problem = self._with(
            [o.allowing_for(shared).refined_for(fitted) for o in self.observations]
        )
        return problem if prior == self.prior else replace(problem, prior=prior)

    def _with(self, observations: list[Observation]) -> "Problem":
        if all(new is old for new, old in zip(observations, self.observations, strict=True)):
            return self
        return replace(self, observations=tuple(observations))


def build_problem(
    protocols: myokit.Protocol | Sequence[myokit.Protocol],
    data: Any,
    options: Options,
    sigma: Sigmas | Sequence[Sigmas | None] | None = None,
    levels: Levels | None = None,
    *,
    all_in_tissue: bool = True,
) -> Problem:
    """Check everything that the user gave, before any long work.

    With a CV or an ERP among them, all data are taken to be from tissue, or else only those.
    """
    observations = read_observations(protocols, data, sigma, Conditions(options.amplitude, levels))
    in_tissue = all_in_tissue and any(o.needs_tissue for o in observations)
    observations = [o.in_tissue() if in_tissue or o.needs_tissue else o for o in observations]
    told = told_by(observations)
    if DIFFUSION in told and DIFFUSION in options.cell.variables:
        raise InputError(f"The model has a constant named {DIFFUSION}. Rename it to fit a CV.")
    upstroke = min(o.measured.get("dVdtmax", math.inf) for o in observations)
    prior = options.prior(told, must_conduct=upstroke >= LEAST_CONDUCTING_UPSTROKE)
    if any(o.experiment.least_step and parsed(o.targets) for o in observations):
        prior = prior.for_premature_waves()
    notes = [note for observation in observations for note in observation.caveats]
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


def read_observations(
    protocols: Any, data: Any, sigma: Any, conditions: Conditions
) -> list[Observation]:
    """Take one protocol with its data, or a list of each."""
    protocols, data = (list(x) if isinstance(x, list | tuple) else [x] for x in (protocols, data))
    if not protocols or len(protocols) != len(data):
        raise InputError(
            f"There are {len(protocols)} protocols and {len(data)} sets of data. Give one protocol "
            "with a dictionary of features or a Trace, or two lists of the same length."
        )
    sigmas = sigma if isinstance(sigma, list | tuple) else [sigma] * len(data)
    if len(sigmas) != len(data):
        raise InputError("A list for `sigma` must have a dictionary for each protocol.")
    conditions = replace(conditions, count=len(data))
    read = [
        (observation, given)
        for protocol, item, given in zip(protocols, data, sigmas, strict=True)
        for observation in _read(protocol, item, conditions)
    ]
    # One dictionary may serve patients with different features, so spare entries are no error.
    known = [name for observation, _ in read for name in observation.sigmas]
    observations = [o.with_sigmas(check_sigmas(given, known)) for o, given in read]
    for observation, other in itertools.permutations(observations, 2):
        observation.check_against(other)
    return [observation.among(observations) for observation in observations]


def _read(protocol: myokit.Protocol, data: Any, conditions: Conditions) -> list[Observation]:
    """The curve of ever faster pacing that `compare` gives is a steady beat at each rate."""
    if not isinstance(data, RestitutionCurve) or data.s1 is not None:
        return [read_observation(protocol, data, conditions)]
    if not data.regular.any():
        raise InputError("The curve of ever faster pacing has no regular beat.")
    caveats = () if data.regular.all() else ("The curve's beats in alternans were left out.",)
    pacing, found = Pacing.of(protocol), []
    for period, apd90 in np.column_stack([data.interval, data.apd90])[data.regular][::-1].tolist():
        steady = replace(pacing, period=period).protocol()
        found.append(
            replace(read_observation(steady, {"APD90": apd90}, conditions), caveats=caveats)
        )
    return found


def check_sigmas(sigma: Any, known: Sequence[str] = ()) -> dict[str, float]:
    """Return sigmas by name. Each is for a feature, the waveform, or one of `known`."""
    given = {} if sigma is None else as_dict(sigma)
    if given is None:
        raise InputError('`sigma` must be a dictionary, such as {"APD90": 5}.')
    for name, value in given.items():
        if name not in (*known, "waveform"):
            check_name(name, tissue=True)
        given[name] = positive(f"The sigma of {name}", value)
        if given[name] < _LEAST_SIGMA:
            raise InputError(
                f"The sigma of {name} is {given[name]:g}, which is finer than the simulation. "
                f"Give {_LEAST_SIGMA} or more."
            )
    return given
