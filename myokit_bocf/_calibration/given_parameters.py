"""Read the `lmfit.Parameters` that a user gives as `free`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import myokit

from .._errors import InputError, finite
from .._models import Cell
from .._priors.prior import usual_bounds
from .._priors.space import Bounds


@dataclass(frozen=True)
class GivenParameters:
    """Those that vary have a `start` and `bounds`."""

    fixed: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)


def is_lmfit_parameters(given: Any) -> bool:
    """Tell an `lmfit.Parameters` without importing lmfit, which is slow."""
    return isinstance(given, Mapping) and any(hasattr(x, "vary") for x in given.values())


def read_parameters(cell: Cell, parameters: Mapping[str, Any], usual: Bounds) -> GivenParameters:
    """`usual` has bounds for open sides, in place of those that any constant would get."""
    given = GivenParameters()
    for name, parameter in parameters.items():
        if parameter.expr:
            raise InputError(
                f"{name} has the expression {parameter.expr!r}, which a fit cannot follow. Write "
                "that into the model's equations, or minimize `objective` with lmfit yourself."
            )
        value, low, high = parameter.value, parameter.min, parameter.max
        if low == 0 and cell.unit(name) == myokit.units.ms:
            low, value = -math.inf, value or -math.inf  # "positive": a time scale cannot reach zero
        if math.isinf(value):  # lmfit's way to say that none was given
            value = min(max(cell.constants[name], low), high)
        cell.check_value(name, finite(f"The value of {name}", value))
        if not parameter.vary:
            given.fixed[name] = value
            continue
        if math.isinf(low) or math.isinf(high):
            default = usual.get(name) or usual_bounds(name, value or cell.constants[name])
            low, high = _closed(low, high, min(default[0], value), max(default[1], value))
        given.start[name], given.bounds[name] = value, (low, high)
    return given


def _closed(low: float, high: float, usual_low: float, usual_high: float) -> tuple[float, float]:
    """Return bounds with the usual one on each open side, unless that would leave no room."""
    if math.isinf(low):
        low = usual_low if usual_low < high else high - abs(high) / 2
    if math.isinf(high):
        high = usual_high if usual_high > low else low + abs(low)
    return low, high
