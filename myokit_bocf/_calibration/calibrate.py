"""The package's main entry point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import myokit

from .._models import ModelLike
from .fit import fit
from .pose import Data, Sigmas, pose
from .result import Result

if TYPE_CHECKING:
    from .surrogates.surrogate import Surrogate


def calibrate(
    protocol: myokit.Protocol | Sequence[myokit.Protocol],
    features: Data | Sequence[Data],
    *,
    free: Iterable[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    sigma: Sigmas | Sequence[Sigmas | None] | None = None,
    model: ModelLike = None,
    amplitude: float | None = None,
    surrogate: Surrogate | None = None,
    refine: bool = True,
    seed: int = 0,
) -> Result:
    """Fit the model to an action potential.

    A fit that misses raises no error: check ``success`` on the result.

    Parameters
    ----------
    protocol
        The periodic pulse with which the cell was paced, or a list of them for several rates.
    features
        Any of RMP, APA, APDn, V20 and dVdtmax, in mV, ms and V/s; or a `Trace` or
        `myokit.DataLog`, whose whole waveform is fitted; or a list of those, one for each protocol.
    free
        The constants to fit. By default, those that shape the beat are fitted, and pulled gently
        towards an atrial cell that conducts in tissue. Constants named here are held by their
        bounds alone.
    bounds
        ``(low, high)`` for any free parameter, in place of the default.
    sigma
        The standard deviation of any feature, in place of the default. ``"waveform"`` sets the RMS
        deviation allowed from a recording. A list gives a dictionary for each protocol.
    model
        A `myokit.Model` or ``.mmt`` file to fit. The default is ``bocf-atrial``.
    amplitude
        The size of the stimulus, in A/F. The default is about twice the cell's threshold.
    surrogate
        A `Surrogate` on which to fit. It sets the free parameters and the amplitude.
    refine
        Whether a fit on a surrogate then goes on, on the simulation.
    seed
        For the search. The same seed gives the same result.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    options: dict[str, Any] = {
        "free": free,
        "bounds": bounds,
        "sigma": sigma,
        "model": model,
        "amplitude": amplitude,
    }
    if surrogate is None:
        return fit(pose(protocol, features, **options), seed)
    from .surrogates.fit import fit_with_surrogate

    return fit_with_surrogate(surrogate, protocol, features, refine=refine, seed=seed, **options)
