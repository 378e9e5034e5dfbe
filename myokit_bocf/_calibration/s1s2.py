"""The public form of a restitution curve."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, as_dict, positive, suggestion
from .._features import VELOCITY, Array, check_features, repolarization
from .._simulation.pacing import SHORTEST_CYCLE

_EXAMPLE = "S1S2(interval=[400, 300, 250], APD90=[205, 190, 160])"
_MOST_PULSES = 200
_EARLIEST = -200.0  # ms of diastolic interval; a pulse may come a little before APD90


class S1S2:
    """Premature beats, each after steady pacing at S1, for `calibrate`.

    Parameters
    ----------
    interval
        The ms from the last S1 pulse to each S2 pulse, in any order.
    diastolic_interval
        Those less the S1 beat's APD90, in place of `interval`.
    sigma
        For any feature, its standard deviation: one number, or one for each S2. The default, also
        for a gap, is that of a steady beat.
    **features
        Any APDn in ms, and CV in m/s: a value for each S2, with NaN or None for a gap. A duration
        is taken from the premature beat's own take-off and peak.

    The arguments are kept as attributes, with arrays for lists, and `features` as a dictionary.

    Examples
    --------
    >>> curve = S1S2(interval=[400, 300, 250], APD90=[205, 190, 160], CV=[0.68, 0.63, None])
    """

    def __init__(
        self,
        *,
        interval: ArrayLike | None = None,
        diastolic_interval: ArrayLike | None = None,
        sigma: Mapping[str, ArrayLike] | None = None,
        **features: ArrayLike,
    ) -> None:
        _check_names(features)
        if (interval is None) == (diastolic_interval is None):
            raise InputError(f"Give either `interval` or `diastolic_interval`, as in {_EXAMPLE}.")
        axis = "interval" if diastolic_interval is None else "diastolic_interval"
        times = _numbers(axis, interval if diastolic_interval is None else diastolic_interval)
        _check_times(axis, times)
        self.interval = times if diastolic_interval is None else None
        self.diastolic_interval = times if interval is None else None
        self.features = {name: _column(name, x, axis, times) for name, x in features.items()}
        self.sigma = _sigmas(sigma, self.features, axis, times)
        if np.isnan(list(self.features.values())).all():
            raise InputError("The curve has only gaps.")
        for i, time in enumerate(times):
            known = {name: x[i] for name, x in self.features.items() if not math.isnan(x[i])}
            try:
                if known:
                    check_features(known, math.inf, tissue=True)
            except InputError as error:
                raise InputError(f"At the {axis} of {time:g} ms: {error}") from None

    def __repr__(self) -> str:
        count = len(next(iter(self.features.values())))
        return f"<S1S2 of {', '.join(self.features)} at {count} intervals>"


def _check_names(features: Mapping[str, Any]) -> None:
    if not features:
        raise InputError(f"The curve has no values. Give an APDn or CV, as in {_EXAMPLE}.")
    for name in features:
        if name != VELOCITY and not repolarization(name):
            hint = suggestion(name, ["APD90", VELOCITY, "interval", "diastolic_interval", "sigma"])
            raise InputError(
                f"A curve has APDn and CV, not {name!r}.{hint} Other features, such as ERP, go "
                "into a dictionary beside it."
            )


def _numbers(name: str, given: Any) -> Array:
    try:
        values: Array = np.ma.array(given, dtype=float, ndmin=1, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, with NaN or None for a gap: {error}.") from None
    if values.ndim != 1 or np.isinf(values).any():
        raise InputError(f"{name} must be a plain list of finite numbers.")
    return values


def _check_times(axis: str, times: Array) -> None:
    if not 1 <= times.size <= _MOST_PULSES:
        raise InputError(f"A curve has 1 to {_MOST_PULSES} intervals, not {times.size}.")
    if np.isnan(times).any():
        raise InputError(f"{axis} has a gap. Leave that S2 out.")
    if 0 < times.max() < 2:
        raise InputError(f"{axis} is at most {times.max():g} ms. That looks like seconds.")
    if times.min() < (least := SHORTEST_CYCLE if axis == "interval" else _EARLIEST):
        hint = " If it runs from the end of the beat, give it as diastolic_interval."
        raise InputError(
            f"{axis} goes down to {times.min():g} ms, below the limit of {least:g} ms."
            + (hint if axis == "interval" else "")
        )


def _column(name: str, given: Any, axis: str, times: Array) -> Array:
    values = _numbers(name, given)
    if values.size != times.size:
        raise InputError(
            f"{name} has {values.size} values, but {axis} has {times.size}. Give NaN or None for "
            "a gap."
        )
    return values


def _sigmas(sigma: Any, features: Mapping[str, Array], axis: str, times: Array) -> dict[str, Array]:
    given = {} if sigma is None else as_dict(sigma)
    if given is None:
        raise InputError('A curve\'s `sigma` must be a dictionary, such as {"APD90": 5}.')
    for name, values in given.items():
        if name not in features:
            raise InputError(f"The curve has a sigma for {name}, but no values.")
        label = f"The sigma of {name}"
        values = [values] * times.size if np.isscalar(values) else values
        given[name] = _column(label, values, axis, times)
        for value in given[name][~np.isnan(given[name])]:
            positive(label, value)
    return given
