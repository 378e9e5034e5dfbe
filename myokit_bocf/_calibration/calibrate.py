"""The package's main entry point."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import myokit

from .._errors import InputError
from .._files import PathLike, as_path
from .._models import ModelLike
from .._priors.choice import PriorLike
from . import storage
from .changes.baseline import baseline_model
from .changes.fit import fit_from_baseline
from .fit import fit
from .options import Options
from .outcome import Outcome
from .problem import Data, Sigmas, build_problem
from .result import Result
from .surrogates.fit import fit_with_surrogate
from .surrogates.surrogate import Surrogate

BaselineLike: TypeAlias = Result | PathLike

_STORED = "result.json"
_FORMS = (
    "A baseline must be a result of calibrate, its saved .json file, or one patient's output "
    "folder, since those have the data and their noise as well as the model"
)


def calibrate(
    protocol: myokit.Protocol | Sequence[myokit.Protocol],
    features: Data | Sequence[Data],
    *,
    free: Iterable[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    sigma: Sigmas | Sequence[Sigmas | None] | None = None,
    model: ModelLike = None,
    prior: PriorLike = None,
    amplitude: float | None = None,
    surrogate: Surrogate | None = None,
    refine: bool = True,
    seed: int = 0,
    baseline: BaselineLike | None = None,
    pacing_time: float | None = None,
) -> Result:
    """Fit the model to an action potential.

    A fit that misses raises no error: check ``success`` on the result.

    Parameters
    ----------
    protocol
        The pulses with which the cell was paced, or a list of protocols. Features need one
        repeating pulse, and a recording may have any.
    features
        Any of RMP, APA, APDn, V20, dVdtmax, CV and ERP, in mV, ms, V/s and m/s; an `S1S2` curve;
        a `Trace` or `myokit.DataLog`, whose whole waveform is fitted; or a list of those, one for
        each protocol. With a CV or an ERP, all are taken to be from the middle of a cable.
    free
        The constants to fit. By default, those of the beat's shape and recovery are fitted, and
        pulled gently towards an atrial cell that conducts in tissue. Constants named here are held
        by their bounds alone, unless `prior` is given. In an `lmfit.Parameters`, each `value` is a
        start, `min` and `max` are bounds, and ``vary=False`` fixes a parameter. An `expr` is
        refused.
    fixed
        Values at which to hold constants. The others are fitted as usual, under their prior.
    bounds
        ``(low, high)`` for any free parameter, in place of the default.
    sigma
        The standard deviation of any feature, in place of the default. ``"waveform"`` sets the RMS
        deviation allowed from a recording. A list gives a dictionary for each protocol.
    model
        The model to fit: a shipped name, a `myokit.Model`, a ``.mmt`` or CellML file, or a result
        or its folder. The default is ``bocf-atrial``. In a detailed model, such as
        ``crn-remodeled``, a factor on each current is fitted by default: ``g_Na``, ``g_Kr``...
    prior
        ``"atrial"``, the default for the BOCF model; ``"atrial-sr"`` or ``"atrial-af"``;
        ``"crn"``, the default for ``crn-remodeled``; a `Prior` or its file; or ``"model"``, which
        is centered on the values in `model`.
    amplitude
        The size of the stimulus, in A/F. The default is about twice the cell's threshold.
    surrogate
        A `Surrogate` on which to fit. It sets the free parameters and the amplitude.
    refine
        Whether a fit on a surrogate then goes on, on the simulation.
    seed
        For the wider searches that follow a miss, and for `Result.confidence`.
    baseline
        The result for the same cell before a drug, or its ``.json`` file or output folder. The fit
        changes that model as little as explains the data, and `Result.changes` says what changed.
    pacing_time
        For how many ms a detailed model is paced at each rate before its beat is measured. The
        default is 50,000. A minimal model is paced until its beat repeats.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    before = None if baseline is None else read_baseline(baseline)
    if before:
        if surrogate is not None:
            raise InputError("Give a baseline or a surrogate, not both.")
        model = baseline_model(before, model, pacing_time)
    options = Options.of(
        free=free,
        fixed=fixed,
        bounds=bounds,
        model=model,
        prior=prior,
        amplitude=amplitude,
        pacing_time=pacing_time,
        open_bounds=getattr(surrogate, "bounds", None),
    )
    if before:
        outcome = fit_from_baseline(before, protocol, features, options, sigma, seed)
    elif surrogate is not None:
        outcome = fit_with_surrogate(
            surrogate, protocol, features, options, sigma, refine=refine, seed=seed
        )
    else:
        outcome = fit(build_problem(protocol, features, options, sigma), seed, options.start)
    return Result(outcome.with_drift())


def read_baseline(source: BaselineLike) -> Outcome:
    if isinstance(source, Result):
        return source._outcome
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{_FORMS}. This is a {type(source).__name__}.")
    path = as_path(source)
    if not path.exists():
        raise InputError(f"The baseline {path} does not exist. {_FORMS}.")
    if path.is_dir() and not (path / _STORED).is_file():
        raise InputError(
            f"The baseline {path} has no {_STORED}. {_FORMS}. For a cohort, put both conditions "
            "in one table."
        )
    if path.is_file() and path.suffix.lower() != ".json":
        raise InputError(f"{path} cannot be a baseline. {_FORMS}.")
    return storage.read(path / _STORED if path.is_dir() else path)[0]
