"""A set of parameter values, and how Myokit finds that they match."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version as installed_version
from typing import TYPE_CHECKING

import myokit
import numpy as np

from .. import __version__
from .._experiments.steady_state import SteadyBeat
from .._features import Array
from .._models import DIFFUSION
from .._simulation.engines import engine_for
from .detailed import drift_note
from .least_squares import cost
from .observations.observation import Match, Observation, Remarks
from .observations.possible_beat import impossibilities
from .packing import coarsened
from .problem import Problem

if TYPE_CHECKING:
    from lmfit.minimizer import MinimizerResult

POSSIBLE_BEAT = "possible beat"  # what an impossible one has missed
_VOLTAGE_STEP = 1e-4  # mV; a beat is kept no finer, which keeps saved results small


NOTHING, SEVERAL = "nothing", "several channels"  # the causes of a change, besides one channel
NAMED = 0.9  # the probability from which a cause is named


@dataclass(frozen=True)
class Cause:
    """An explanation of a change. For one channel, it has a `factor` and its interval."""

    probability: float
    factor: float
    low: float
    high: float

    @property
    def is_named(self) -> bool:
        return self.probability >= NAMED


@dataclass(frozen=True)
class Outcome:
    """Everything that a result knows. There is a beat for each observation of the problem.

    `method` ends a sentence that starts "The parameters were ...". `seed` is None if they were not
    searched for on the simulation. `baseline` is the same cell before a change, as by a drug,
    and `causes` are what may explain that change in a detailed model.
    """

    problem: Problem
    values: Mapping[str, float]
    beats: tuple[SteadyBeat, ...]
    method: str
    seed: int | None
    versions: Mapping[str, str]
    minimizer_result: MinimizerResult | None = None
    baseline: Outcome | None = None
    causes: Mapping[str, Cause] = field(default_factory=dict)
    # What fits that take it as their baseline share
    simulated: dict[str, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def pairs(self) -> list[tuple[Observation, SteadyBeat]]:
        return list(zip(self.problem.observations, self.beats, strict=True))

    @property
    def regular(self) -> bool:
        return not any(beat.rhythm for beat in self.beats)

    @cached_property
    def point(self) -> Array:
        """The fit's coordinates, nudged if the kernel has no beat there but has one nearby.

        Data may press a fit to the brink of alternans, where Myokit alone waits for it to settle.
        """
        space, residuals = self.problem.space, self.problem.residuals
        point = space.point_of(self.values)
        if np.isfinite(cost(residuals(point[None]))[0]):
            return point
        tried = space.neighbors(point)
        return tried[np.argmin(cost(residuals(tried)))]

    @cached_property
    def targets(self) -> list[Match]:
        """How the model meets each sigma of each observation."""
        return [x for o, beat in self.pairs for x in o.matches(beat).values() if x.sigma]

    @property
    def deviations(self) -> list[float]:
        return [match.deviation for match in self.targets]

    @cached_property
    def missed(self) -> list[str]:
        return list(dict.fromkeys(name for pair in self.pairs for name in missed(*pair)))

    @cached_property
    def remarks(self) -> list[Remarks]:
        return [observation.remarks(beat) for observation, beat in self.pairs]

    @property
    def success(self) -> bool:
        return not self.missed

    @property
    def implausibilities(self) -> list[str]:
        """What the prior has against the cell, such as that it may not conduct."""
        return self.problem.prior.notes({**self.problem.cell.constants, **self.values})

    @property
    def diffusion(self) -> float | None:
        """None unless it was fitted or fixed."""
        known = {**self.problem.fixed, **self.values}
        return None if DIFFUSION in self.problem.cell.variables else known.get(DIFFUSION)

    @property
    def chi_square(self) -> float:
        return sum(x * x for x in self.deviations)

    def noting(self, *notes: str) -> Outcome:
        return replace(self, problem=replace(self.problem, notes=(*self.problem.notes, *notes)))

    def with_drift(self) -> Outcome:
        """Return it with a note on how far the saved model drifts, if it is a detailed one."""
        if not self.problem.cell.family.is_detailed or self.beats[0].rhythm:
            return self
        return self.noting(drift_note(self.problem.cell, self.values, *self.pairs[0]))

    def constants(self, observation: Observation) -> dict[str, float]:
        """Return every constant of the fitted model, as stimulated for an observation."""
        cell = self.problem.cell
        return {**cell.constants, **self.values, cell.amplitude: observation.experiment.amplitude}


def missed(observation: Observation, beat: SteadyBeat) -> list[str]:
    names = [name for name, sigmas in observation.deviations(beat).items() if sigmas > 1]
    return [*names, POSSIBLE_BEAT] if impossibilities(beat.features, observation.targets) else names


def verify(
    problem: Problem,
    values: Mapping[str, float],
    method: str,
    seed: int | None = None,
    minimizer_result: MinimizerResult | None = None,
) -> Outcome:
    """Run every experiment on Myokit, with the free parameters at `values`.

    The model is saved on the beat of the first. The others start from there, as a user's would.
    """
    values = {name: float(values[name]) for name in problem.space.names}
    cell, (first, *others) = problem.cell, problem.observations
    simulated = [first.simulate(cell, values)]
    if others and not simulated[0].rhythm:
        saved = tuple(first.experiment.initial_state(cell, values, simulated[0].state))
        others = [replace(o, experiment=replace(o.experiment, start=saved)) for o in others]
    simulated += [observation.simulate(cell, values) for observation in others]
    beats = tuple(replace(x, voltage=coarsened(x.voltage, _VOLTAGE_STEP)) for x in simulated)
    versions = {**_library_versions(), "simulator": engine_for(problem.cell).name}
    return Outcome(problem, values, beats, method, seed, versions, minimizer_result)


@cache
def _library_versions() -> dict[str, str]:
    others = {name: installed_version(name) for name in ("lmfit", "numpy", "scipy")}
    return {"myokit_bocf": __version__, "myokit": myokit.__version__, **others}
