"""`calibrate` with a surrogate: fit on the polynomials, then on the simulation."""

from collections.abc import Iterable, Sequence
from typing import Any

import myokit

from ..._errors import InputError
from ..._models import Cell, ModelLike
from ..._reporting.text import listed
from ..._simulation.pacing import Pacing
from ..fit import assess, fit
from ..pose import Data, pose
from ..result import Result
from ..space import Bounds
from .surrogate import Surrogate, check_surrogate, fit_on_surrogate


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
    cell = Cell.of(model)
    pacing = Pacing.of(protocol[0] if isinstance(protocol, list | tuple) else protocol)
    check_surrogate(surrogate, cell, pacing, None, ())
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
    check_surrogate(surrogate, cell, pacing, None, target.features)
    values = fit_on_surrogate(surrogate, target.features, target.sigmas, limits)
    if refine:
        return fit(problem, seed, start=values)
    return assess(problem, values, method="fitted to a surrogate, and not refined")
