"""`calibrate` with a surrogate: fit on the polynomials, then on the simulation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError
from ..._features import Array
from ..._models import Cell, ModelLike, load_cell
from ..._reporting.text import listed
from ..._simulation.pacing import Pacing
from ..fit import assess, fit
from ..pose import Data, pose
from ..result import Result
from ..space import Bounds
from .surrogate import Surrogate

_SCREENED = 2048  # candidates for the starts of a fit
_STARTS = 6
# Toward the model's own values, in sigmas per width of the bounds. It only breaks ties.
_PULL = 1e-2


def fit_with_surrogate(
    surrogate: Surrogate,
    protocol: myokit.Protocol | Sequence[myokit.Protocol],
    features: Data | Sequence[Data],
    *,
    refine: bool,
    seed: int,
    model: ModelLike,
    free: Iterable[str] | None,
    bounds: Bounds | None,
    sigma: Any,
    amplitude: float | None,
) -> Result:
    if isinstance(protocol, list | tuple) and len(protocol) != 1:
        raise InputError("A surrogate holds one protocol. Fit several rates without one.")
    cell = load_cell(model)
    pacing = Pacing.of(protocol[0] if isinstance(protocol, list | tuple) else protocol)
    _check(surrogate, cell, pacing, ())
    names = list(surrogate.bounds)
    given = pose(
        protocol,
        features,
        free=names if free is None else free,
        bounds=bounds,
        model=model,
        amplitude=surrogate.amplitude if amplitude is None else amplitude,
    )
    if set(given.space.names) != set(names):
        raise InputError(f"This surrogate frees {listed(names)}. Leave out `free`.")
    if abs(given.targets[0].amplitude) != surrogate.amplitude:
        raise InputError(
            f"This surrogate was built with an amplitude of {surrogate.amplitude:g} A/F. "
            "Leave out `amplitude`."
        )
    if given.targets[0].waveform:
        raise InputError("A surrogate predicts features, not waveforms. Pass measure(trace).")

    chosen = {cell.parameter(name): pair for name, pair in (bounds or {}).items()}
    limits = {**surrogate.bounds, **chosen}
    problem = pose(
        protocol,
        features,
        free=names,
        bounds=limits,
        sigma=sigma,
        model=model,
        amplitude=surrogate.amplitude,
    )
    target = problem.targets[0]
    _check(surrogate, cell, pacing, target.features)
    values = fit_on_surrogate(surrogate, target.features, target.sigmas, limits)
    if refine:
        return fit(problem, seed, start=values)
    return assess(problem, values, method="fitted to a surrogate, and not refined")


def _check(surrogate: Surrogate, cell: Cell, pacing: Pacing, names: Iterable[str]) -> None:
    """Refuse a surrogate of another model, protocol or definition, or one that lacks a feature."""
    if not isinstance(surrogate, Surrogate):
        raise InputError(
            "surrogate must come from build_surrogate or Surrogate.load, "
            f"but is a {type(surrogate).__name__}."
        )
    if difference := surrogate._experiment.difference(cell, pacing, names):
        raise InputError(f"The surrogate {difference}")


def fit_on_surrogate(
    surrogate: Surrogate,
    targets: Mapping[str, float],
    sigmas: Mapping[str, float],
    bounds: Bounds,
) -> dict[str, float]:
    """Return the parameters whose predicted features are nearest to `targets`.

    They stay within both `bounds` and the surrogate's own, and where the model has a 1:1 beat.
    """
    import lmfit
    from scipy.stats import qmc

    experiment = surrogate._experiment
    low, high = experiment.narrowed(bounds).box
    columns = [surrogate._column(name) for name in targets]
    wanted, scales = np.array([(targets[name], sigmas[name]) for name in targets]).T
    center = (experiment.reference - low) / (high - low)

    # The search is on the unit cube, with a row for each candidate.
    def misfits(cube: Array) -> Array:
        predicted = surrogate._evaluate(low + cube * (high - low))[:, columns]
        return np.hstack([(predicted - wanted) / scales, _PULL * (cube - center)])

    def best_first(cube: Array) -> Array:
        cube = cube[surrogate._covered(low + cube * (high - low))]
        return cube[np.argsort(np.sum(misfits(cube) ** 2, axis=1))]

    def descend(start: Array) -> Array:
        def row(params: lmfit.Parameters) -> Array:
            return np.array([[parameter.value for parameter in params.values()]])

        params = lmfit.Parameters()
        params.add_many(*((f"x{i}", x, True, 0, 1) for i, x in enumerate(start)))
        return row(lmfit.minimize(lambda p: misfits(row(p))[0], params, "least_squares").params)

    starts = best_first(qmc.Halton(len(low), scramble=False).random(_SCREENED + 1)[1:])[:_STARTS]
    if not starts.size:
        raise InputError("The model has no 1:1 beat within these bounds. Widen them.")
    best = best_first(np.vstack([starts, *map(descend, starts)]))[0]
    values = np.clip(low + best * (high - low), low, high)
    return dict(zip(surrogate.bounds, values.tolist(), strict=True))
