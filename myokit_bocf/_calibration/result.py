"""What `calibrate` returns."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import myokit

from .._errors import InputError
from .._files import PathLike, as_path, write_whole
from .._reporting.document import as_fragment, as_text
from .._reporting.figures import save_figure
from . import model_file, plots, report, storage
from .outcome import Outcome, Rate

if TYPE_CHECKING:
    import lmfit
    from matplotlib.figure import Figure

    from .uncertainty.confidence import Confidence
    from .uncertainty.posterior import Posterior


class Result:
    """A calibrated model, and how well it matches.

    With several pacing rates, `success` and `missed` cover them all, `rates` has each, and the
    other attributes describe the first.

    Attributes
    ----------
    success : bool
        Whether every target is met within its sigma, as simulated by Myokit.
    missed : list of str
        The targets that are not.
    model : myokit.Model
        The model, with the fitted constants and the stimulus amplitude, paced to steady state.
    protocol : myokit.Protocol
        The pacing.
    params : lmfit.Parameters
        The free parameters and their bounds. For their uncertainty, see `confidence`.
    features : dict
        Every feature of `model`. They are NaN if it has no regular beat.
    targets, sigmas : dict
        The features that were fitted, and their standard deviations.
    rates : list
        For each protocol: its `protocol`, `targets`, `sigmas`, `features` and `missed`, and `rms`,
        the deviation in mV from a fitted waveform.
    notes : list of str
        What to know before using the model.
    """

    def __init__(self, outcome: Outcome, posterior: Posterior | None = None) -> None:
        self._outcome = outcome
        self._posterior = posterior

    @property
    def success(self) -> bool:
        return self._outcome.success

    @property
    def missed(self) -> list[str]:
        return list(dict.fromkeys(name for rate in self.rates for name in rate.missed))

    @cached_property
    def model(self) -> myokit.Model:
        return model_file.fitted_model(self._outcome)

    @property
    def protocol(self) -> myokit.Protocol:
        return self.rates[0].protocol

    @cached_property
    def params(self) -> lmfit.Parameters:
        import lmfit

        params = lmfit.Parameters()
        for p in self._outcome.problem.space.parameters:
            value = self._outcome.values[p.name]
            # lmfit would clip a value from outside the bounds, as the paper's converter can give.
            params[p.name] = lmfit.Parameter(p.name, value, True, *_holding(value, p.low, p.high))
        return params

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
        return [Rate(target, beat) for target, beat in self._outcome.pairs]

    @property
    def notes(self) -> list[str]:
        return report.notes(self._outcome)

    def report(self) -> str:
        """Return the verdict, the features and the parameters as text."""
        return as_text(report.fit_report(self._outcome))

    def plot(self) -> Figure:
        """Draw the fitted beat with its targets."""
        return plots.beats(self._outcome, pyplot=True)

    def confidence(self, level: float = 0.95, *, seed: int | None = None) -> Confidence:
        """Return what the data determine, given their sigmas.

        The first call samples the posterior, which takes seconds. Other levels then reuse the
        sample. `seed` defaults to that of the fit.
        """
        from .uncertainty.confidence import Confidence, checked_level
        from .uncertainty.posterior import sample_posterior

        level = checked_level(level)
        seed = (self._outcome.seed or 0) if seed is None else seed
        if self._posterior is None or seed != self._posterior.seed:
            self._posterior = sample_posterior(self._outcome, seed)
        return Confidence(self._outcome, self._posterior, level)

    def save(self, path: PathLike, *, name: str | None = None, note: str | None = None) -> Path:
        """Write the file that the suffix of `path` asks for, replacing any that is there.

        ================  ====================================================================
        ``.mmt``          The model, its protocol and a plotting script. It needs only Myokit.
        ``.json``         The whole result, for `load_result`.
        ``.html``         The full report, confidence included, as one page.
        ``.txt``          The text of `report`.
        ``.png``          The figure of `plot`; also ``.svg`` and ``.pdf``.
        ================  ====================================================================

        `name` and `note` go into the meta fields of a model, and at the top of a page.
        """
        match as_path(path).suffix.lower():
            case ".mmt":
                return write_whole(path, model_file.mmt_text(self._outcome, name, note))
            case ".json":
                return storage.write(path, self._outcome, self._posterior)
            case ".html" if self._outcome.regular:
                return self.confidence().save(path, name=name, note=note)
            case ".html":
                return write_whole(path, report.page(report.fit_report(self._outcome), name, note))
            case ".txt":
                return write_whole(path, self.report() + "\n")
            case ".png" | ".svg" | ".pdf":
                return save_figure(plots.beats(self._outcome), path)
        raise InputError(
            f"Cannot tell what to save as {path}. End the name in .mmt for the model, .json for "
            "the result, .html or .txt for the report, or .png, .svg or .pdf for the figure."
        )

    def __repr__(self) -> str:
        verdict = "matched" if self.success else f"missed {', '.join(self.missed)}"
        return f"<Result: {verdict}; {len(self._outcome.values)} free parameters>"

    def _repr_html_(self) -> str:
        return as_fragment(report.fit_report(self._outcome))


def load_result(path: PathLike) -> Result:
    """Return a result that was saved as ``.json``. Nothing in the file is run."""
    return Result(*storage.read(path))


def _holding(value: float, low: float, high: float) -> tuple[float, float]:
    return min(low, value), max(high, value)
