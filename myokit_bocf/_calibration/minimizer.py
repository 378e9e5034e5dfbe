"""lmfit's part: it converges on the parameters by their own names, and gives their errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._features import Array
from .least_squares import NEGLIGIBLE_GAIN, Residuals, Tangent, central_jacobian, cost
from .packing import readable
from .problem import Problem

if TYPE_CHECKING:
    import lmfit
    from lmfit.minimizer import MinimizerResult

NO_BEAT = 1e3  # the residual of a feature that a parameter set lacks, since lmfit refuses NaN

_CONVERGED = 1e-4  # the relative gain, and the relative step, at which lmfit stops
_ROUGHLY_CONVERGED = 1e-2  # a cable's results are no smoother than this
_STATISTICS = ("nfev", "ndata", "nvarys", "nfree", "chisqr", "redchi", "aic", "bic")


class _MethodWithPrior(str):
    """Equals the method's name, as lmfit expects, but tells the reader of `fit_report` more."""

    def __format__(self, _specification: str) -> str:
        return f"{self!s} (the data points, errors and correlations include the prior)"


def lmfit_parameters(problem: Problem, values: Mapping[str, float]) -> lmfit.Parameters:
    """Return the free parameters with their bounds, and then the fixed ones."""
    import lmfit

    parameters = lmfit.Parameters()
    parameters.add_many(*_listed(problem, values))
    return parameters


def _listed(problem: Problem, values: Mapping[str, float]) -> list[lmfit.Parameter]:
    from lmfit import Parameter

    found = []
    for p in problem.space.parameters:
        value = values[p.name]
        # lmfit would clip a value from outside the bounds, as the paper's converter can give.
        found.append(Parameter(p.name, value, min=min(p.low, value), max=max(p.high, value)))
    return found + [Parameter(name, value, vary=False) for name, value in problem.fixed.items()]


def converge(problem: Problem, start: Array | Tangent, residuals: Residuals) -> MinimizerResult:
    """Minimize from a point. Of lmfit's methods, `least_squares` does not stick at a bound."""
    from .lean_minimizer import LeanMinimizer

    space = problem.space
    first = space.values(start.point if isinstance(start, Tangent) else start)
    # The start and the end are each asked for twice, and a search may know the start already.
    known_residuals, known_slopes = dict[bytes, Array](), dict[bytes, Array]()
    if isinstance(start, Tangent):
        known_residuals[first.tobytes()] = start.residuals
        known_slopes[first.tobytes()] = start.slopes

    def residuals_at(values: Array) -> Array:
        if values.tobytes() not in known_residuals:
            found = residuals(space.points(values)[None])[0]
            known_residuals[values.tobytes()] = np.where(np.isnan(found), NO_BEAT, found)
        return known_residuals[values.tobytes()]

    def slopes_at(values: Array) -> Array:
        found = known_slopes.get(values.tobytes())
        if found is None:  # lmfit's own steps would be below the kernel's noise
            found = central_jacobian(residuals, space, space.points(values))
        return found.T / space.scales(values)

    def values_of(parameters: lmfit.Parameters) -> Array:
        return np.array([parameters[name].value for name in space.names])

    parameters = _listed(problem, dict(zip(space.names, first.tolist(), strict=True)))
    minimizer = LeanMinimizer(lambda tried: residuals_at(values_of(tried)), parameters)
    converged = _ROUGHLY_CONVERGED if problem.is_costly else _CONVERGED
    with np.errstate(all="ignore"):
        found = minimizer.least_squares(
            jac=lambda tried: slopes_at(values_of(tried)),
            x_scale=space.scales(first),
            ftol=max(converged, NEGLIGIBLE_GAIN / max(float(cost(residuals_at(first))), 1)),
            xtol=converged / 10,
        )
    for name in space.names:  # before Myokit's verdict, which is then on the saved values
        found.params[name].value = readable(found.params[name].value)
    found.method = _MethodWithPrior(found.method)
    del found.call_kws["jac"]  # a closure, which would keep the result from being pickled
    return found


def reassess(found: MinimizerResult, problem: Problem) -> None:
    """Give a result the problem's own residuals and errors, if it minimized them with a penalty."""
    space = problem.space
    point = space.point_of(found.params.valuesdict())
    found.residual = problem.residuals(point[None])[0]
    found._calculate_statistics()
    slopes = central_jacobian(problem.residuals, space, point)
    scales = space.scales(space.values(point))
    found.covar = np.linalg.inv(slopes @ slopes.T) * np.outer(scales, scales)
    found.errorbars = None  # see lean_minimizer


def stored_form(found: MinimizerResult) -> dict[str, Any]:
    return {
        "method": str(found.method),
        "success": bool(found.success),
        "message": str(getattr(found, "message", "")),
        "start": dict(found.init_values),
        "end": {name: found.params[name].value for name in found.init_values},
        "residual": found.residual,
        "covariance": getattr(found, "covar", None),
        **{name: getattr(found, name) for name in _STATISTICS},
    }


def restore(stored: Mapping[str, Any], parameters: lmfit.Parameters) -> MinimizerResult:
    """Rebuild lmfit's result from numbers. Its own ``loads`` could run code from the file."""
    from lmfit.minimizer import MinimizerResult

    start = {name: float(value) for name, value in stored["start"].items()}
    for name, value in start.items():
        if name not in parameters:  # one of the user's own, which an expression used
            parameters.add(name, float(stored["end"][name]))
        parameters[name].init_value = value
    for name, parameter in parameters.items():
        parameter.vary = name in start  # a fit from a baseline leaves some as they were
    found = MinimizerResult(
        params=parameters,
        method=_MethodWithPrior(stored["method"]),
        success=bool(stored["success"]),
        message=str(stored["message"]),
        var_names=list(start),
        init_vals=list(start.values()),
        init_values=start,
        residual=np.array(stored["residual"], dtype=float),
        covar=None,
        errorbars=False,
        **{name: stored[name] for name in _STATISTICS},
    )
    if stored["covariance"] is not None:
        found.covar = np.array(stored["covariance"], dtype=float).reshape(len(start), -1)
        found.errorbars = None  # see lean_minimizer
    return found
