"""What `Result.confidence` returns."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from ..._errors import InputError, finite, whole
from ..._features import REFRACTORY, Array, check_name, with_standard
from ..._files import PathLike, as_path, write_whole
from ..._reporting.document import Block, Reported, as_fragment
from ..._simulation.pacing import Pacing, same_rate
from .. import storage
from ..changes.estimate import Change
from ..detailed import refuse_tissue
from ..model_file import paced_model
from ..outcome import Outcome
from ..plot import Band
from ..report import page
from .analysis import Analysis, Interval
from .currents import Current, currents
from .posterior import Posterior
from .prediction import Prediction, predict, why_too_narrow
from .report import banded_beats, confidence_report, findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Confidence(Reported):
    """What the data determine, from a sample of the posterior.

    With several pacing rates, `predictions`, `band` and `models` are those of the first.

    Attributes
    ----------
    level : float
        The probability that each interval holds.
    intervals : dict
        ``(low, high)`` for each free parameter. It always holds the fitted value.
    determined : list of str
        The parameters that the data pin down, and not the prior or a bound.
    held_by : dict
        For each parameter: ``"data"``, ``"data and prior"``, ``"prior"`` or ``"bound"``.
    tradeoffs : dict
        The correlation of each pair of parameters that can stand in for each other.
    predictions : dict
        ``(low, high)`` for every feature. For one that was not fitted, it is where a measurement
        should fall, the noise of its default sigma included.
    band : tuple of arrays
        Times from activation, and the low and high ends of the voltage's interval at each.
    ensemble : dict
        An array for each parameter. Each position is an equally plausible parameter set.
    currents : dict
        A `Current` for the peak of the ``"fast inward"`` current, and for two features of the beat:
        its plateau time under ``"slow inward"``, and its late net flow under ``"slow outward"``.
    p_value : float or None
        The chance of a fit this poor if the model and the sigmas are right. None if the model is
        too flexible for the data to test it.
    next_measurement : str
        The feature whose measurement would narrow the parameters most, or ``"another rate"`` if
        the beat has no more to give.
    converged : bool
        Whether the sampler's chains agree. If not, the intervals may be too narrow.
    """

    def __init__(
        self,
        outcome: Outcome,
        posterior: Posterior,
        level: float,
        name: str | None = None,
        changes: Mapping[str, Change] | None = None,
    ) -> None:
        self._name, self._changes = name, changes or {}
        self._analysis = Analysis(outcome, posterior, level)

    @property
    def level(self) -> float:
        return self._analysis.level

    @property
    def intervals(self) -> dict[str, Interval]:
        return dict(self._analysis.intervals)

    @property
    def determined(self) -> list[str]:
        return self._analysis.determined

    @property
    def held_by(self) -> dict[str, str]:
        return dict(self._analysis.held_by)

    @property
    def tradeoffs(self) -> dict[tuple[str, str], float]:
        return dict(self._analysis.tradeoffs)

    @property
    def predictions(self) -> dict[str, Interval]:
        return dict(self._analysis.predictions[0])

    @property
    def band(self) -> Band:
        time, low, high = self._analysis.bands[0] or np.empty((3, 0))
        return time.copy(), low.copy(), high.copy()

    @property
    def ensemble(self) -> dict[str, Array]:
        columns = self._analysis.posterior.draws.T.copy()
        return dict(zip(self._analysis.space.names, columns, strict=True))

    @cached_property
    def currents(self) -> dict[str, Current]:
        return currents(self._analysis)

    @property
    def p_value(self) -> float | None:
        return self._analysis.goodness.p_value

    @property
    def next_measurement(self) -> str:
        suggestion = self._analysis.suggestion
        return suggestion.feature if suggestion else "another rate"

    @property
    def converged(self) -> bool:
        return self._analysis.posterior.converged

    def predict(
        self,
        protocol: myokit.Protocol,
        features: Iterable[str] | None = None,
        *,
        scale: Mapping[str, float] | None = None,
    ) -> Prediction:
        """Return an interval for each feature at steady state under another protocol, or a drug.

        Parameters
        ----------
        protocol
            A periodic pulse. Its amplitude is set as in the fit.
        features
            Any that `calibrate` takes. By default the standard ones, the fitted ones and ERP.
            ERP and CV are those of a cable, as are all features after a fit in tissue. A
            detailed model has neither.
        scale
            Factors on currents or constants, as by a drug: ``{"g_Kr": 0.5}``. The prediction's
            ``effects`` then have the change in each feature.
        """
        outcome, pacing = self._analysis.outcome, Pacing.of(protocol)
        cell, targets = outcome.problem.cell, outcome.problem.observations[0].targets
        factors = cell.factors(scale)
        if features is None:
            features = with_standard(targets if cell.family.is_detailed else [*targets, REFRACTORY])
        elif isinstance(features, str) or not isinstance(features, Iterable):
            features = [features]
        names = list(dict.fromkeys(check_name(name, tissue=True) for name in features))
        if not names:
            raise InputError("`features` is empty. Name at least one, or leave it out.")
        refuse_tissue(cell, names)
        periods = [o.experiment.pacing.period for o in outcome.problem.observations]
        is_fitted_rate = any(same_rate(pacing.period, period) for period in periods)
        if not is_fitted_rate and (reason := why_too_narrow(outcome)):
            warnings.warn(reason, stacklevel=2)
        return predict(self._analysis, pacing, names, factors)

    def models(self, count: int = 10) -> list[myokit.Model]:
        """Return the first `count` members of the ensemble as models, paced to steady state."""
        problem, draws = self._analysis.outcome.problem, self._analysis.posterior.draws
        if whole("count", count, 1) > len(draws):
            raise InputError(f"The ensemble has {len(draws)} members, so ask for no more.")
        cell, experiment, found = problem.cell, problem.observations[0].experiment, []
        for i, state in enumerate(experiment.batch(problem.sets(draws[:count]), ()).states):
            values = dict(zip(problem.space.names, draws[i].tolist(), strict=True))
            model = paced_model(cell, values, state.tolist(), experiment)
            model.meta["name"] = model.meta["display_name"] = f"{cell.model.name()}-draw-{i}"
            model.meta["desc"] = "One of several parameter sets that fit the same data."
            found.append(model)
        return found

    def plot(self) -> Figure:
        """Draw the fitted beat with its targets and its band."""
        return banded_beats(self._analysis, pyplot=True)

    def save(self, path: PathLike, *, name: str | None = None, note: str | None = None) -> Path:
        """Write the report (``.html``, ``.txt``), the figure or the whole result (``.json``).

        `name` and `note` go at the top of a page. A file that is there is replaced.
        """
        name, analysis = name or self._name, self._analysis
        match as_path(path).suffix.lower():
            case ".html":
                return write_whole(path, page(analysis.outcome, self._blocks(), name, note))
            case ".json":
                return storage.write(path, analysis.outcome, analysis.posterior, name, note)
        others = ".json for the result"
        return self._save_text_or_figure(path, lambda: banded_beats(analysis), others)

    def __repr__(self) -> str:
        return f"<Confidence at {self.level:g}: determined {', '.join(self.determined) or 'none'}>"

    def _repr_html_(self) -> str:
        """A notebook has just shown the result, so this leaves it out."""
        return as_fragment(findings(self._analysis, self.currents))

    def _blocks(self) -> list[Block]:
        return confidence_report(self._analysis, self.currents, self._changes)


def checked_level(level: Any) -> float:
    number = finite("The level", level)
    if not 0 < number < 1:
        raise InputError(f"The level is {number:g}, but must be between 0 and 1, such as 0.95.")
    return number
