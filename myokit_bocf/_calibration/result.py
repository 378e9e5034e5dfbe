"""What `calibrate` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import myokit

from .._experiments.steady_state import SteadyBeat
from .._files import PathLike, as_path, write_whole
from .._models.cell import with_diffusion
from .._reporting.document import Block, Reported
from .._simulation.pacing import events_of
from . import model_file, report, storage
from .changes.estimate import Change, changes
from .minimizer import lmfit_parameters
from .observations.observation import Observation
from .observations.samples import ALL_BEATS, WAVEFORM
from .outcome import Outcome, missed
from .packing import coarsened_sample
from .plot import draw
from .uncertainty.confidence import Confidence, checked_level
from .uncertainty.posterior import Posterior, sample_posterior

if TYPE_CHECKING:
    import lmfit
    from lmfit.minimizer import MinimizerResult
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Rate:
    """The fit at one pacing rate.

    Attributes
    ----------
    protocol
        The pacing. Where its pulse is unlike the first rate's, its level makes up for the
        amplitude that the model has, so it always gives the fitted beat.
    targets, sigmas
        The features that were fitted, and their standard deviations. For a recording, `sigmas`
        also holds the RMS deviation allowed for the ``"waveform"``.
    features
        Every feature of the fitted model, as simulated by Myokit.
    rms
        The RMS deviation from the recording in mV, from 1 ms before activation to 1.25 APD90,
        over all its beats. In percent of the amplitude if the recording is not in mV, and None if
        only features were fitted.
    missed
        The names in `sigmas` that are further from their targets than that, and
        ``"possible beat"`` if no cell could have this one.
    """

    _observation: Observation
    _beat: SteadyBeat
    _amplitude: float  # that of the model

    @property
    def protocol(self) -> myokit.Protocol:
        experiment, scaled = self._observation.experiment, myokit.Protocol()
        for event in events_of(experiment.protocol()):
            level = event.level * (experiment.amplitude / self._amplitude)
            scaled.schedule(*event._replace(level=level))
        return scaled

    @property
    def targets(self) -> dict[str, float]:
        return dict(self._observation.targets)

    @property
    def sigmas(self) -> dict[str, float]:
        return dict(self._observation.sigmas)

    @property
    def features(self) -> dict[str, float]:
        return dict(self._beat.features)

    @property
    def rms(self) -> float | None:
        matches = self._observation.matches(self._beat)
        found = matches.get(ALL_BEATS) or matches.get(WAVEFORM)
        return found.fitted if found else None

    @property
    def missed(self) -> list[str]:
        return missed(self._observation, self._beat)

    def __repr__(self) -> str:
        verdict = f"missed {', '.join(self.missed)}" if self.missed else "matched"
        return f"<Rate of {self._observation.label}: {verdict}>"


class Result(Reported):
    """A calibrated model, and how well it matches.

    With several pacing rates, `success` and `missed` cover them all, `rates` has each, and the
    other attributes describe the first.

    Attributes
    ----------
    success : bool
        Whether every target is met within its sigma, by a beat that a cell could have, as
        simulated by Myokit.
    missed : list of str
        The targets that are not met, and ``"possible beat"`` if no cell could have this one.
    model : myokit.Model
        The model, with the fitted constants and the stimulus amplitude, paced to steady state.
    protocol : myokit.Protocol
        The pacing.
    params : lmfit.Parameters
        The free parameters with their bounds and lmfit's `stderr`, and any fixed ones. A fit in
        tissue has no `stderr`, since a cable is too rough to give one. Use `confidence`.
    minimizer_result : lmfit.minimizer.MinimizerResult or None
        lmfit's own result, for `lmfit.fit_report`. Its errors and correlations include the prior,
        and come from the curvature at the fit; `confidence` has the full intervals. None if lmfit
        did not fit the simulation, as with ``refine=False``.
    features : dict
        Every feature of `model`. They are NaN if it has no regular beat.
    targets, sigmas : dict
        The features that were fitted, and their standard deviations.
    rates : list of Rate
        The fit at each protocol.
    diffusion : float or None
        The diffusion coefficient in mm2/ms, which `cable` and `sheet` then use. None without a
        CV target.
    baseline : Result or None
        The same cell before a change, if the fit was given one.
    changes : dict
        With a baseline, a `Change` for each measured feature and each key of `Confidence.currents`.
    notes : list of str
        What to know before using the model.
    """

    def __init__(
        self, outcome: Outcome, posterior: Posterior | None = None, name: str | None = None
    ) -> None:
        self._outcome = outcome
        self._posterior = posterior
        self._name = name

    @property
    def success(self) -> bool:
        return self._outcome.success

    @property
    def missed(self) -> list[str]:
        return list(self._outcome.missed)

    @cached_property
    def model(self) -> myokit.Model:
        return with_diffusion(model_file.fitted_model(self._outcome, self._name))

    @property
    def protocol(self) -> myokit.Protocol:
        return self.rates[0].protocol

    @cached_property
    def params(self) -> lmfit.Parameters:
        params = lmfit_parameters(self._outcome.problem, self._outcome.values)
        if found := self.minimizer_result:
            for name in self._outcome.values.keys() & found.var_names:
                params[name].stderr = found.params[name].stderr
        return params

    @property
    def minimizer_result(self) -> MinimizerResult | None:
        return self._outcome.minimizer_result

    @property
    def features(self) -> dict[str, float]:
        return self.rates[0].features

    @property
    def targets(self) -> dict[str, float]:
        return self.rates[0].targets

    @property
    def sigmas(self) -> dict[str, float]:
        return self.rates[0].sigmas

    @property
    def rates(self) -> list[Rate]:
        amplitude = self._outcome.problem.observations[0].experiment.amplitude
        return [Rate(*pair, amplitude) for pair in self._outcome.pairs]

    @property
    def diffusion(self) -> float | None:
        return self._outcome.diffusion

    @property
    def baseline(self) -> Result | None:
        return Result(self._outcome.baseline) if self._outcome.baseline else None

    @cached_property
    def changes(self) -> dict[str, Change]:
        return changes(self._outcome)

    @property
    def notes(self) -> list[str]:
        return report.notes(self._outcome)

    def plot(self) -> Figure:
        """Draw the fitted beat with its targets."""
        return draw(self._outcome, pyplot=True)

    def confidence(self, level: float = 0.95, *, seed: int | None = None) -> Confidence:
        """Return what the data determine, given their sigmas.

        The first call samples the posterior, which takes seconds. Other levels then reuse the
        sample. `seed` defaults to that of the fit.
        """
        level = checked_level(level)
        seed = (self._outcome.seed or 0) if seed is None else seed
        if self._posterior is None or seed != self._posterior.seed:
            sample = sample_posterior(self._outcome, seed)
            draws = coarsened_sample(sample.draws, *self._outcome.problem.space.bounds)
            self._posterior = replace(sample, draws=draws)
        return Confidence(self._outcome, self._posterior, level, self._name, self.changes)

    def save(self, path: PathLike, *, name: str | None = None, note: str | None = None) -> Path:
        """Write the file that the suffix of `path` asks for, replacing any that is there.

        ================  ====================================================================
        ``.mmt``          The model, its protocol and a plotting script. It needs only Myokit.
        ``.json``         The whole result, for `load_result`.
        ``.html``         The full report, confidence included, as one page.
        ``.txt``          The text of `report`.
        ``.png``          The figure of `plot`; also ``.svg`` and ``.pdf``.
        ================  ====================================================================

        `name` and `note` go into the meta fields of a model, and at the top of a page. A result
        that was saved with a name keeps it.
        """
        name = name or self._name
        match as_path(path).suffix.lower():
            case ".mmt":
                return write_whole(path, model_file.mmt_text(self._outcome, name, note))
            case ".json":
                return storage.write(path, self._outcome, self._posterior, name, note)
            case ".html" if self._outcome.regular:
                return self.confidence().save(path, name=name, note=note)
            case ".html":
                return write_whole(path, report.page(self._outcome, self._blocks(), name, note))
        others = ".mmt for the model, .json for the result"
        return self._save_text_or_figure(path, lambda: draw(self._outcome), others)

    def __repr__(self) -> str:
        verdict = "matched" if self.success else f"missed {', '.join(self.missed)}"
        return f"<Result: {verdict}; {len(self._outcome.values)} free parameters>"

    def _blocks(self) -> list[Block]:
        return report.fit_report(self._outcome, self.changes)


def load_result(path: PathLike) -> Result:
    """Return a result saved as ``.json``, or that in an output folder. Nothing in it is run."""
    in_folder = as_path(path).is_dir()
    return Result(*storage.read(as_path(path) / "result.json" if in_folder else path))
