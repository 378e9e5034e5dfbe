"""`calibrate` with a surrogate: fit on the polynomials, then on the simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError
from ..._experiments.steady_pacing import signed
from ..._features import Array
from ..._priors.space import Bounds
from ..._reporting.text import listed
from ..._simulation.pacing import Pacing
from ..fit import fit
from ..least_squares import Residuals
from ..observations.waveform import of_one_beat
from ..options import Options
from ..outcome import Outcome, verify
from ..packing import readable
from ..problem import Data, build_problem
from .surrogate import Surrogate

_SCREENED = 2048  # candidates for the starts of a fit
_STARTS = 6
# A penalty for leaving the model's own values, in sigmas per width of the bounds, that breaks ties
_RIDGE = 1e-2


def fit_with_surrogate(
    surrogate: Surrogate,
    protocol: myokit.Protocol | Sequence[myokit.Protocol],
    data: Data | Sequence[Data],
    options: Options,
    sigma: Any,
    *,
    refine: bool,
    seed: int,
) -> Outcome:
    protocols = protocol if isinstance(protocol, list | tuple) else [protocol]
    if len(protocols) != 1:
        raise InputError("A surrogate holds one protocol. Fit several rates without one.")
    options = surrogate_options(surrogate, options, Pacing.of(protocols[0]))
    problem = build_problem(protocol, of_one_beat(data), options, sigma)
    (observation,) = problem.observations
    if observation.recording:
        raise InputError("A surrogate predicts features, not waveforms. Pass measure(trace).")
    if lacking := [name for name in observation.targets if name not in surrogate.features]:
        raise InputError(
            f"The surrogate does not predict {listed(lacking)}. Build one whose features= has "
            "every target."
        )
    values = fit_on_surrogate(surrogate, observation.targets, observation.sigmas, options.bounds)
    if refine:
        return fit(problem, seed, start=values)
    values = {name: readable(value) for name, value in values.items()}
    return verify(problem, values, "fitted to a surrogate, and not refined")


def surrogate_options(surrogate: Surrogate, options: Options, pacing: Pacing) -> Options:
    """Return the options as the surrogate sets them, refusing any that it cannot follow."""
    if not isinstance(surrogate, Surrogate):
        raise InputError(
            "surrogate must come from build_surrogate or Surrogate.load, "
            f"but is a {type(surrogate).__name__}."
        )
    names = tuple(surrogate.bounds)
    if set(options.free or names) != set(names) or options.fixed.keys() & set(names):
        raise InputError(f"This surrogate frees {listed(names)}. Leave out `free` and `fixed`.")
    if options.chose_prior:
        raise InputError("A fit on a surrogate is held by its bounds alone. Leave out `prior`.")
    if difference := surrogate._setup.difference(options.cell, pacing):
        raise InputError(f"The surrogate {difference}")
    amplitude = signed(options.cell, surrogate.amplitude)
    if options.amplitude not in (None, amplitude):
        raise InputError(
            f"This surrogate was built with an amplitude of {surrogate.amplitude:g} A/F. "
            "Leave out `amplitude`."
        )
    bounds = {**surrogate.bounds, **options.bounds}
    return replace(options, free=names, bounds=bounds, amplitude=amplitude)


def fit_on_surrogate(
    surrogate: Surrogate,
    targets: Mapping[str, float],
    sigmas: Mapping[str, float],
    bounds: Bounds,
) -> dict[str, float]:
    """Return the parameters whose predicted features are nearest to `targets`.

    They stay within both `bounds` and the surrogate's own, and where the model has a 1:1 beat.
    """
    from scipy.stats import qmc

    setup = surrogate._setup
    low, high = setup.narrowed(bounds).box
    columns = [setup.column(name) for name in targets]
    wanted, scales = np.array([(targets[name], sigmas[name]) for name in targets]).T
    center = (setup.reference - low) / (high - low)

    # The search is on the unit cube, with a row for each candidate.
    def misfits(cube: Array) -> Array:
        predicted = surrogate._evaluate(low + cube * (high - low))[:, columns]
        return np.hstack([(predicted - wanted) / scales, _RIDGE * (cube - center)])

    def best_first(cube: Array) -> Array:
        cube = cube[surrogate._covered(low + cube * (high - low))]
        return cube[np.argsort(np.sum(misfits(cube) ** 2, axis=1))]

    starts = best_first(qmc.Halton(len(low), scramble=False).random(_SCREENED + 1)[1:])[:_STARTS]
    if not starts.size:
        raise InputError("The model has no 1:1 beat within these bounds. Widen them.")
    ends = [local_minimum(misfits, start, [(0, 1)] * len(start)) for start in starts]
    best = best_first(np.vstack([starts, *ends]))[0]
    values = np.clip(low + best * (high - low), low, high)
    return dict(zip(setup.bounds, values.tolist(), strict=True))


def local_minimum(
    residuals: Residuals, start: Array, bounds: Sequence[tuple[float, float]] = ()
) -> Array:
    """Return lmfit's minimum near `start`, by Levenberg-Marquardt unless there are `bounds`."""
    import lmfit

    def point_of(params: lmfit.Parameters) -> Array:
        return np.array([parameter.value for parameter in params.values()])

    params = lmfit.Parameters()
    for i, value in enumerate(start):
        params.add(f"x{i}", value, True, *(bounds[i] if bounds else ()))
    method = "least_squares" if bounds else "leastsq"  # the second sticks at bounds
    found = lmfit.minimize(lambda p: residuals(point_of(p)[None])[0], params, method)
    return point_of(found.params)
