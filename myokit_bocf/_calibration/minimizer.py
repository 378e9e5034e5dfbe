"""lmfit's part: it converges on the parameters by their own names, and gives their errors."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._features import Array
from .packing import readable
from .problem import Problem
from .search import NEGLIGIBLE_GAIN, Residuals, central_jacobian, cost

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
    for p in problem.space.parameters:
        value = values[p.name]
        # lmfit would clip a value from outside the bounds, as the paper's converter can give.
        parameters.add(p.name, value, min=min(p.low, value), max=max(p.high, value))
    for name, value in problem.fixed.items():
        parameters.add(name, value, vary=False)
    return parameters


def converge(
    problem: Problem, start: Array, residuals: Residuals, slopes: Array | None = None
) -> MinimizerResult:
    """Minimize from a point. Of lmfit's methods, `least_squares` does not stick at a bound.

    `slopes` are the derivatives at the start, if they are known.
    """
    import lmfit

    space, known = problem.space, [] if slopes is None else [slopes]

    def values_of(parameters: lmfit.Parameters) -> Array:
        return np.array([parameters[name].value for name in space.names])

    @functools.cache  # the start and the end are each asked for twice
    def residuals_at(*values: float) -> Array:
        return np.nan_to_num(residuals(space.points(np.array([values])))[0], nan=NO_BEAT)

    def objective(parameters: lmfit.Parameters) -> Array:
        return residuals_at(*values_of(parameters))

    def derivatives(parameters: lmfit.Parameters) -> Array:
        values = values_of(parameters)  # lmfit's own steps would be below the kernel's noise
        found = known.pop() if known else central_jacobian(residuals, space, space.points(values))
        return found.T / space.scales(values)

    parameters = lmfit_parameters(problem, space.named(start))
    # The sigmas are known, so the errors must not be rescaled to suit the residuals.
    minimizer = lmfit.Minimizer(objective, parameters, scale_covar=False)
    converged = _ROUGHLY_CONVERGED if problem.is_costly else _CONVERGED
    negligible = NEGLIGIBLE_GAIN / max(float(cost(objective(parameters))), 1)
    with np.errstate(all="ignore"):
        found = minimizer.least_squares(
            jac=derivatives,
            x_scale=space.scales(space.values(start)),
            ftol=max(converged, negligible),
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
    _set_errors(found, np.linalg.inv(slopes @ slopes.T) * np.outer(scales, scales))


def _set_errors(found: MinimizerResult, covariance: Array) -> None:
    found.covar, found.errorbars = covariance, True
    errors = np.sqrt(np.abs(np.diag(covariance)))
    with np.errstate(all="ignore"):
        correlations = covariance / np.outer(errors, errors)
    for name, error, row in zip(
        found.var_names, errors.tolist(), correlations.tolist(), strict=True
    ):
        others = {other: x for other, x in zip(found.var_names, row, strict=True) if other != name}
        found.params[name].stderr, found.params[name].correl = error, others
    found.uvars = found.params.create_uvars(covariance)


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
        _set_errors(found, np.array(stored["covariance"], dtype=float).reshape(len(start), -1))
    return found
