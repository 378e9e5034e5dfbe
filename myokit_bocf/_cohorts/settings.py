"""What all fits of a run share, in a form that can be sent to another machine and compared."""

import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import myokit

from .. import __version__
from .._calibration.calibrate import calibrate
from .._calibration.observations.reading import check_sigmas
from .._calibration.options import Options, is_lmfit_parameters
from .._calibration.result import Result
from .._calibration.surrogates.fit import surrogate_options
from .._calibration.surrogates.surrogate import Surrogate
from .._errors import InputError, positive, whole
from .._models import DEFAULT_MODEL, ModelLike, load_cell
from .._models.loader import load_to_fit
from .._priors.choice import OWN_MODEL, PriorLike, chosen_population
from .._priors.population import DEFAULT_PRIOR, SHIPPED, Population, read_population
from .._priors.public import Prior
from .._simulation.engines import engine_for
from .._simulation.kernel.batch import why_not_followed
from .._simulation.kernel.generator import library_for
from .._simulation.pacing import Pacing
from .predictions import has_predictions

_USUAL_PACING = Pacing(1000)

# The usual pulse alone raises the potential faster than a slow upstroke does. Such a cell gets a
# weaker pulse, which lasts as long as its upstroke would take to rise by _RISE.
SLOW_UPSTROKE = 50  # V/s
_RISE = 150  # mV
_LONGEST_PULSE = 50  # ms
_MOST_LENGTHENING = 1.5  # of a baseline's pulse, beyond which a treated cell gets its own


def suitable_pulse(cycle_length: float, features: Mapping[str, float]) -> float:
    """Return the duration of the pulse for a patient who is given none."""
    upstroke = features.get("dVdtmax", 0)
    if not 0 < upstroke < SLOW_UPSTROKE:
        return _USUAL_PACING.duration
    return round(min(_RISE / upstroke, _LONGEST_PULSE, max(1, cycle_length / 5)))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords for `calibrate`, and the pacing of rows that state none.

    `model` and `surrogate` hold the text of their files, so workers need no shared disk. So does
    `prior`, unless it has a name.
    """

    cycle_length: float | None
    pulse_duration: float | None
    pulse_level: float
    amplitude: float | None
    free: Iterable[str] | None
    fixed: Mapping[str, float] | None
    bounds: Mapping[str, tuple[float, float]] | None
    sigma: Mapping[str, float]
    model: str | None
    surrogate: str | None
    prior: str | None
    seed: int
    intervals: bool
    baseline: str | None = None  # the name of a condition
    version: str = __version__

    @classmethod
    def of(
        cls,
        *,
        cycle_length: float | None,
        pulse_duration: float | None,
        free: Iterable[str] | None,
        sigma: Mapping[str, float] | None,
        model: ModelLike,
        surrogate: Surrogate | None,
        prior: PriorLike,
        seed: int,
        pacing_time: float | None = None,
        **others: Any,
    ) -> "Settings":
        if not isinstance(surrogate, Surrogate | None):
            raise InputError("`surrogate` must come from build_surrogate or Surrogate.load.")
        if not isinstance(sigma, Mapping | None):
            raise InputError('`sigma` must be a dictionary, such as {"APD90": 5}.')
        usual = Pacing.of(surrogate.protocol) if surrogate else _USUAL_PACING
        if surrogate:
            cycle_length = usual.period if cycle_length is None else cycle_length
            pulse_duration = usual.duration if pulse_duration is None else pulse_duration
        if isinstance(free, Iterable) and not is_lmfit_parameters(free):
            free = (free,) if isinstance(free, str) else tuple(free)
        if cycle_length is not None:
            cycle_length = positive("The cycle length", cycle_length)
        if pulse_duration is not None:
            pulse_duration = positive("The pulse", pulse_duration)
        cell = (
            load_cell(model) if pacing_time is None else load_to_fit(model).paced_for(pacing_time)
        )
        return cls(
            cycle_length=cycle_length,
            pulse_duration=pulse_duration,
            pulse_level=usual.level,
            free=free,
            sigma=dict(sigma or {}),
            model=None if model is None else cell.model.code(),
            surrogate=None if surrogate is None else surrogate._text(),
            prior=_prior_text(prior, model, is_default=free is None and surrogate is None),
            seed=whole("The seed", seed),
            **others,
        )

    def stored(self) -> dict[str, Any]:
        """Return what must stay the same for a run to go on, leaving out what is None or empty.

        Journals hold these names and a digest of each value, so both must stay as they are. A new
        setting must be None at its default, so that the folders of earlier releases still resume.
        """
        chosen = self._options() if is_lmfit_parameters(self.free) else self
        found = {
            "pulse duration": self.pulse_duration,
            "pulse level": self.pulse_level,
            "amplitude": self.amplitude,
            "free": chosen.free,
            "bounds": chosen.bounds or None,
            "sigma": self.sigma or None,
            "model": self.model,
            "surrogate": self.surrogate,
            "seed": self.seed,
            "intervals": bool(self.intervals),
            "fixed": chosen.fixed or None,
            "start": chosen.start if isinstance(chosen, Options) else None,
            "prior": self.prior,
            "baseline": self.baseline,
        }
        return {name: value for name, value in found.items() if value is not None}

    @property
    def model_name(self) -> str:
        return DEFAULT_MODEL if self.model is None else _model(self.model).name() or "unnamed"

    def prepare_predictions(self) -> bool:
        """Compile the cable once for all the workers, and tell whether this model has one."""
        cell = self._options().cell
        if predicts := has_predictions(cell):
            library_for(cell, "cable.c")
        return predicts

    def pacing(
        self,
        cycle_length: float,
        features: Mapping[str, float] | None = None,
        *,
        baseline: Result | None = None,
    ) -> Pacing:
        """A cell keeps its baseline's pulse, unless its upstroke has become far slower."""
        duration = suitable_pulse(cycle_length, features or {})
        if baseline:
            earlier = baseline._outcome.problem.observations[0].experiment.pacing.duration
            if duration <= _MOST_LENGTHENING * earlier <= cycle_length / 2:
                duration = earlier
        return Pacing(cycle_length, self.pulse_duration or duration, self.pulse_level)

    def fit(
        self,
        pacings: Sequence[Pacing | myokit.Protocol],
        data: Sequence[Any],
        sigmas: Sequence[Mapping[str, float]] | None = None,
        baseline: Result | None = None,
    ) -> Result:
        """Fit one model. A sigma of the settings takes the place of one in `sigmas`."""
        protocols = [x.protocol() if isinstance(x, Pacing) else x for x in pacings]
        sigma = [{**own, **self.sigma} for own in sigmas or [{}] * len(data)]
        keywords = self._keywords()
        keywords.update(surrogate=_surrogate(self.surrogate), seed=self.seed, baseline=baseline)
        return calibrate(protocols, data, sigma=sigma, **keywords)

    def check(self, further: Sequence[str]) -> tuple[list[str], str]:
        """Refuse settings that would fail for every row, and compile once for all the workers.

        Returns the names of the free parameters, and of the simulator that will verify the fits.
        `further` are the parameters that some patient's data tell, besides the usual ones.
        """
        pacing, options = self.pacing(self.cycle_length or _USUAL_PACING.period), self._options()
        check_sigmas(self.sigma, known=list(self.sigma))  # only the data tell which names apply
        if surrogate := _surrogate(self.surrogate):
            options = surrogate_options(surrogate, options, pacing)
        names = options.prior(further).space.names
        if not why_not_followed(options.cell):
            library_for(options.cell)
        return names, engine_for(options.cell).name

    def _options(self) -> Options:
        surrogate = _surrogate(self.surrogate)
        return Options.of(**self._keywords(), open_bounds=surrogate.bounds if surrogate else None)

    def _keywords(self) -> dict[str, Any]:
        return {
            "free": self.free,
            "fixed": self.fixed,
            "bounds": self.bounds,
            "amplitude": self.amplitude,
            "model": None if self.model is None else _model(self.model),
            "prior": _prior(self.prior),
        }


@functools.lru_cache(maxsize=1)
def _model(text: str) -> myokit.Model:
    return myokit.parse_model(text.splitlines())


@functools.lru_cache(maxsize=1)
def _surrogate(text: str | None) -> Surrogate | None:
    return None if text is None else Surrogate._restore(json.loads(text))


def _prior_text(prior: PriorLike, model: ModelLike, *, is_default: bool) -> str | None:
    """Return one spelling for each prior. `is_default` says if "atrial" is the same as none."""
    population = None if prior is None else chosen_population(prior, load_cell(model))
    if population is None:
        return None if prior is None else OWN_MODEL
    if population.name not in SHIPPED or population.text != read_population(population.name).text:
        return population.text
    return None if is_default and population.name == DEFAULT_PRIOR else population.name


@functools.lru_cache(maxsize=1)
def _prior(text: str | None) -> PriorLike:
    if text is None or text in (*SHIPPED, OWN_MODEL):
        return text
    return Prior(Population.restore(json.loads(text)))
