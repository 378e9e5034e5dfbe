"""A set of parameter values, as Myokit judges it against the targets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version as installed_version

import myokit
import numpy as np

from .. import __version__
from .._experiments.steady_state import SteadyBeat, steady_beat
from .._features import with_standard
from .._simulation.engines import engine_for
from .._simulation.rhythm import Rhythm
from .problem import Problem, Target
from .waveform import WAVEFORM


@dataclass(frozen=True, eq=False)
class Rate:
    """The fit at one pacing rate.

    Attributes
    ----------
    protocol
        The pacing.
    targets, sigmas
        The features that were fitted, and their standard deviations. For a recording, `sigmas`
        also holds the RMS deviation allowed for the ``"waveform"``.
    features
        Every feature of the fitted model, as simulated by Myokit.
    rms
        The RMS deviation from the recording in mV, from 1 ms before activation to 1.25 APD90.
        None if only features were fitted.
    missed
        The names in `sigmas` that are further from their targets than that.
    """

    _target: Target
    _beat: SteadyBeat

    @property
    def protocol(self) -> myokit.Protocol:
        return self._target.pacing.protocol()

    @property
    def targets(self) -> dict[str, float]:
        return dict(self._target.features)

    @property
    def sigmas(self) -> dict[str, float]:
        return dict(self._target.sigmas)

    @property
    def features(self) -> dict[str, float]:
        return dict(self._beat.features)

    @property
    def rms(self) -> float | None:
        return errors(self._target, self._beat).get(WAVEFORM)

    @property
    def missed(self) -> list[str]:
        return [name for name, x in deviations(self._target, self._beat).items() if x > 1]

    def __repr__(self) -> str:
        verdict = f"missed {', '.join(self.missed)}" if self.missed else "matched"
        return f"<Rate of {self._target.pacing.period:.6g} ms: {verdict}>"


@dataclass(frozen=True)
class Outcome:
    """Everything that a result knows. There is a beat for each target of the problem.

    `method` ends a sentence that starts "The parameters were ...". `seed` is None if they were not
    searched for on the simulation.
    """

    problem: Problem
    values: Mapping[str, float]
    beats: tuple[SteadyBeat, ...]
    method: str
    seed: int | None
    notes: tuple[str, ...]
    versions: Mapping[str, str]

    @property
    def pairs(self) -> list[tuple[Target, SteadyBeat]]:
        return list(zip(self.problem.targets, self.beats, strict=True))

    @property
    def regular(self) -> bool:
        return all(beat.rhythm == Rhythm.REGULAR for beat in self.beats)

    @property
    def deviations(self) -> list[float]:
        return [x for pair in self.pairs for x in deviations(*pair).values()]

    @property
    def success(self) -> bool:
        return max(self.deviations) <= 1

    @property
    def chi_square(self) -> float:
        return sum(x * x for x in self.deviations)

    def constants(self, target: Target) -> dict[str, float]:
        """Return every constant of the fitted model, as stimulated for a target."""
        cell = self.problem.cell
        return {**cell.constants, **self.values, cell.amplitude: target.amplitude}


def errors(target: Target, beat: SteadyBeat) -> dict[str, float]:
    """Return fitted less target for each feature, and the waveform's RMS deviation."""
    found = {name: beat.features[name] - value for name, value in target.features.items()}
    if target.waveform:
        found[WAVEFORM] = math.nan if beat.rhythm else target.waveform.rms(beat.at)
    return found


def deviations(target: Target, beat: SteadyBeat) -> dict[str, float]:
    """Return the size of each error in sigmas: infinite, if the beat lacks the feature."""
    return {
        name: abs(error) / target.sigmas[name] if math.isfinite(error) else math.inf
        for name, error in errors(target, beat).items()
    }


def judge(
    problem: Problem,
    values: Mapping[str, float],
    *,
    method: str,
    seed: int | None = None,
    notes: Sequence[str] = (),
) -> Outcome:
    """Simulate the free parameters' `values` with Myokit, at every rate."""
    values = {name: float(values[name]) for name in problem.space.names}
    row = np.array([list(values.values())])
    beats = []
    for target in problem.targets:
        guess = problem.beats(target, row, ())  # its steady state saves Myokit most of the pacing
        beats.append(
            steady_beat(
                problem.cell,
                {**values, problem.cell.amplitude: target.amplitude},
                target.pacing,
                with_standard(target.measured),
                levels=problem.levels,
                state=None if guess.rhythms[0] else guess.states[0].tolist(),
            )
        )
    versions = {**_library_versions(), "simulator": engine_for(problem.cell).name}
    return Outcome(problem, values, tuple(beats), method, seed, (*problem.notes, *notes), versions)


@cache
def _library_versions() -> dict[str, str]:
    others = {name: installed_version(name) for name in ("lmfit", "numpy", "scipy")}
    return {"myokit_bocf": __version__, "myokit": myokit.__version__, **others}
