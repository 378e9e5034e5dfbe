"""lmfit's part: it descends on the parameters by their own names, and gives their errors."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._experiments.experiment import Strategy
from .._features import Array
from .least_squares import jacobians, linearized
from .packing import readable
from .problem import Problem

if TYPE_CHECKING:
    import lmfit
    from lmfit.minimizer import MinimizerResult

NO_BEAT = 1e3  # the residual of a feature that a parameter set lacks, since lmfit refuses NaN

_STEP = 1e-3  # of a coordinate's extent, for derivatives: long enough to hide the kernel's noise
_LEAST_STEP = 1e-5  # relative; a shorter one ends the descent
_STATISTICS = ("nfev", "ndata", "nvarys", "nfree", "chisqr", "redchi", "aic", "bic")


class _MethodWithPrior(str):
    """Equals the method's name, as lmfit expects, but tells the reader of `fit_report` more."""

    def __format__(self, _specification: str) -> str:
        return f"{self!s} (the data points, errors and correlations include the prior)"


class _MethodInTissue(str):
    def __format__(self, _specification: str) -> str:
        return f"{self!s} (a cable is too rough for standard errors, so use confidence() instead)"


def _explained(method: str, problem: Problem) -> str:
    return (_MethodInTissue if problem.strategy == Strategy.EMULATED else _MethodWithPrior)(method)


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


def minimize(problem: Problem, start: Array, tolerance: float) -> MinimizerResult:
    """Descend from a point, until a step gains less than `tolerance` of the chi-square.

    With an infinite tolerance, lmfit stays at the start and gives its statistics and errors there.
    """
    import lmfit

    space, together = problem.space, problem.cell.family.is_detailed

    # The derivatives need them too, and lmfit asks again at the end.
    @functools.lru_cache(maxsize=2)
    def residuals(values: tuple[float, ...]) -> Array:
        return problem.residuals(space.points(np.array([values])))

    # A detailed model's few factors fit in the lanes that one set would leave idle.
    @functools.lru_cache(maxsize=2)
    def both(values: tuple[float, ...]) -> tuple[Array, Array]:
        return linearized(problem.residuals, space, space.points(np.array(values)), _STEP)

    def values_of(parameters: lmfit.Parameters) -> tuple[float, ...]:
        return tuple(parameters[name].value for name in space.names)

    def objective(parameters: lmfit.Parameters) -> Array:
        found = (both if together else residuals)(values_of(parameters))[0]
        return np.nan_to_num(found, nan=NO_BEAT)

    def jacobian(parameters: lmfit.Parameters) -> Array:
        """lmfit's own steps would be below the kernel's noise, and be taken one at a time."""
        values = values_of(parameters)
        if together:
            slopes = both(values)[1]
        else:
            points = space.points(np.array([values]))
            slopes = jacobians(problem.residuals, space, points, residuals(values), _STEP)[0]
        return slopes.T / space.scales(np.array(values))

    parameters = lmfit_parameters(problem, space.named(start))
    # The sigmas are known, so the errors must not be rescaled to suit the residuals.
    minimizer = lmfit.Minimizer(objective, parameters, scale_covar=False)
    # "dogbox" takes a third fewer steps, but stops when a bound cuts one short.
    may_meet_bound = start.any() or space.at_bounds(space.named(start))
    stop = {"ftol": tolerance, "xtol": _LEAST_STEP} if tolerance < np.inf else {"gtol": np.inf}
    with np.errstate(all="ignore"):
        found = minimizer.least_squares(
            method="trf" if may_meet_bound else "dogbox",
            jac=jacobian,
            x_scale=space.scales(space.values(start)),
            **stop,
        )
    for name in space.names:  # before Myokit's verdict, which is then on the saved values
        found.params[name].value = readable(found.params[name].value)
    found.method = _explained(found.method, problem)
    if problem.strategy == Strategy.EMULATED:  # its roughness would pass for curvature
        found.covar, found.uvars, found.errorbars = None, None, False
        for parameter in found.params.values():
            parameter.stderr = parameter.correl = None
    del found.call_kws["jac"]  # a closure, which would keep the result from being pickled
    return found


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


def restore(
    stored: Mapping[str, Any], problem: Problem, values: Mapping[str, float]
) -> MinimizerResult:
    """Rebuild lmfit's result from numbers. Its own ``loads`` could run code from the file."""
    from lmfit.minimizer import MinimizerResult

    parameters = lmfit_parameters(problem, values)
    start = {name: float(value) for name, value in stored["start"].items()}
    for name, value in start.items():
        if name not in parameters:  # one of the user's own, which an expression used
            parameters.add(name, float(stored["end"][name]))
        parameters[name].init_value = value
    for name, parameter in parameters.items():
        parameter.vary = name in start  # a fit from a baseline leaves some as they were
    found = MinimizerResult(
        params=parameters,
        method=_explained(stored["method"], problem),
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
        found.errorbars, found.uvars = True, parameters.create_uvars(found.covar)
        errors = np.sqrt(np.diag(found.covar))
        for parameter in parameters.values():
            parameter.stderr = 0
        for name, error, row in zip(start, errors, found.covar / errors, strict=True):
            parameters[name].stderr = float(error)
            correlations = zip(start, (row / error).tolist(), strict=True)
            parameters[name].correl = {other: x for other, x in correlations if other != name}
    return found
