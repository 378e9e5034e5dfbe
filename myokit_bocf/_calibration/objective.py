"""A fit's residuals, for an optimizer or a sampler of the user's own."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from .._errors import InputError, finite, whole
from .._features import Array
from .._models import Cell, ModelLike
from .._priors.choice import PriorLike
from .._priors.space import Space
from .minimizer import NO_BEAT, lmfit_parameters
from .options import Options, is_lmfit_parameters
from .outcome import verify
from .problem import Data, Problem, Sigmas, build_problem
from .result import Result

if TYPE_CHECKING:
    import lmfit

_OFF_CENTER = 0.08  # of the range between the bounds
_GRID_STEP = 5e-4  # as a part of a coordinate's extent


class Objective:
    """The residuals that `calibrate` minimizes, as a function of the parameters.

    Call it with an `lmfit.Parameters`, a dictionary, or the free parameters' values in the order
    of `params`. A two-dimensional array gives a row of residuals for each of its rows, far sooner
    than a loop would.

    The residuals are in standard deviations: the data's first, and then the prior's. Half their
    sum of squares is minus the log posterior density, with respect to the logarithm of each
    parameter whose bounds are positive. A set without a steady beat, or outside the bounds, gets
    very large ones.

    Attributes
    ----------
    params : lmfit.Parameters
        The free parameters with their starting values and bounds, and any fixed ones.
    """

    def __init__(self, problem: Problem, start: Mapping[str, float], seed: int) -> None:
        self._problem, self._seed = problem, seed
        space, values = problem.space, _off_center(problem.space)
        for p in space.parameters:
            values[p.name] = min(max(start.get(p.name, values[p.name]), p.low), p.high)
        self.params: lmfit.Parameters = lmfit_parameters(problem, values)

    def __call__(self, params: Any) -> Array:
        space, values = self._problem.space, self._values(params)
        rows = np.atleast_2d(values)
        inside = np.clip(rows, *space.bounds)
        points = space.points(inside)
        found = self._problem.residuals(points) if values.ndim == 2 else self._smoothed(points[0])
        found = np.where(np.isclose(rows, inside).all(axis=1, keepdims=True), found, np.nan)
        return np.nan_to_num(found if values.ndim == 2 else found[0], nan=NO_BEAT)

    def result(self, params: Any) -> Result:
        """Return an ordinary result for one parameter set, as simulated by Myokit.

        Given lmfit's whole result, it keeps that as its `minimizer_result`. A parameter that does
        not vary, or has an expression, counts as fixed at its value.
        """
        found = params if hasattr(params, "nfev") else None
        params = params if found is None else found.params
        problem, values = self._problem, self._values(params)
        if values.ndim != 1:
            raise InputError("A result is for one parameter set. Give a single row of values.")
        named = dict(zip(problem.space.names, values.tolist(), strict=True))
        for p in problem.space.parameters:
            if not p.low <= named[p.name] <= p.high:
                raise InputError(
                    f"{p.name} is {named[p.name]:g}, outside its bounds of {p.low:g} to "
                    f"{p.high:g}. Give other `bounds` to the objective."
                )
        if is_lmfit_parameters(params):
            problem = _as_constrained(problem, params)
        problem = problem.weighted_for(problem.space.point_of(named))
        outcome = verify(problem, named, "fitted by the user's own method", self._seed, found)
        return Result(outcome.with_drift())

    def __repr__(self) -> str:
        return f"<Objective in {', '.join(self._problem.space.names)}>"

    def _values(self, params: Any) -> Array:
        names = self._problem.space.names
        if isinstance(params, Mapping):
            self._check(params)
            params = [getattr(params[name], "value", params[name]) for name in names]
        try:
            values = np.asarray(params, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim not in (1, 2) or values.shape[-1] != len(names):
            raise InputError(f"Give a number for each of {', '.join(names)}, in that order.")
        return values

    def _check(self, params: Mapping[str, Any]) -> None:
        """Refuse what would go unused, and bounds beyond which an optimizer would be lost."""
        cell, free = self._problem.cell, {p.name: p for p in self._problem.space.parameters}
        if lacking := [name for name in free if name not in params]:
            raise InputError(
                f"{lacking[0]} is free, but has no value. Start from objective.params."
            )
        for name, given in params.items():
            varies = getattr(given, "vary", False)
            if name in free:
                if varies and not free[name].low <= given.min <= given.max <= free[name].high:
                    raise InputError(
                        f"{name} may leave the objective's bounds of {free[name].low:g} to "
                        f"{free[name].high:g}. Make another, with wider `bounds`."
                    )
            elif name in cell.constants or not _in_an_expression(name, params):
                held = cell.constants[cell.parameter(name)]
                if varies or finite(name, getattr(given, "value", given)) != held:
                    raise InputError(
                        f"{name} is not free in this objective, so it cannot change. Make another, "
                        "with it in `free` or `fixed`."
                    )

    def _smoothed(self, point: Array) -> Array:
        """Interpolate between the corners of the simplex of a fine grid that holds the point.

        Most optimizers take differences over steps so small that they would see only the kernel's
        rounding. The corners run side by side in its vector lanes, so they cost little more.
        """
        space = self._problem.space
        counts = np.ceil((space.upper - space.lower) / space.steps(_GRID_STEP))
        spacing = (space.upper - space.lower) / counts
        place = (point - space.lower) / spacing
        corner = np.clip(np.floor(place), 0, counts - 1)
        order = np.argsort(corner - place)
        steps = np.vstack([np.zeros(len(point)), np.eye(len(point))[order].cumsum(axis=0)])
        weights = -np.diff([1, *(place - corner)[order], 0])
        corners = space.lower + spacing * (corner + steps)
        return (weights @ self._problem.residuals(corners))[None]


def objective(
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
    seed: int = 0,
    pacing_time: float | None = None,
) -> Objective:
    """Return the residuals of a calibration, for any method of lmfit, PINTS or SciPy.

    The arguments are those of `calibrate`, without `surrogate`, `refine` and `baseline`. `seed` is
    for the confidence of its results.

    Examples
    --------
    >>> residuals = objective(protocol, features)
    >>> found = lmfit.minimize(residuals, residuals.params, method="nelder")
    >>> result = residuals.result(found.params)
    """
    options = Options.of(
        free=free,
        fixed=fixed,
        bounds=bounds,
        model=model,
        prior=prior,
        amplitude=amplitude,
        pacing_time=pacing_time,
    )
    problem = build_problem(protocol, features, options, sigma)
    return Objective(problem, options.start, whole("The seed", seed))


def _in_an_expression(name: str, params: Mapping[str, Any]) -> bool:
    """Tell a parameter of the user's own: lmfit's ``__lnsigma``, or one that others follow."""
    expressions = " ".join(getattr(given, "expr", None) or "" for given in params.values())
    is_derived = bool(getattr(params[name], "expr", None))
    return is_derived or name.startswith("__") or name in re.findall(r"\w+", expressions)


def _off_center(space: Space) -> dict[str, float]:
    """Return the reference, with any value in the middle of its bounds moved aside.

    lmfit maps that middle to zero, and Nelder-Mead's first steps are a part of the mapped value.
    """
    values, (low, high) = space.values(space.point_of({})), space.bounds
    middle, aside = (low + high) / 2, _OFF_CENTER * (high - low)
    values = np.where(np.abs(values - middle) < aside / 2, middle - aside, values)
    return dict(zip(space.names, values.tolist(), strict=True))


def _as_constrained(problem: Problem, params: lmfit.Parameters) -> Problem:
    """Return the problem with any narrower bounds, and with what does not vary as fixed."""
    held = {name: params[name].value for name in problem.space.names if not params[name].vary}
    notes = [
        f"{name} followed {params[name].expr!r}. Intervals take it as fixed."
        for name in held
        if params[name].expr
    ]
    if len(held) == len(problem.space.names):
        raise InputError("No parameter varies, so there is no fit to give a result of.")
    prior, free = problem.prior.given(held), []
    for p in prior.space.parameters:
        low, high = params[p.name].min, params[p.name].max
        # A lower bound that turned positive would put the prior on another scale.
        free.append(replace(p, low=low if (low > 0) == (p.low > 0) else p.low, high=high))
    return replace(
        problem,
        cell=Cell(problem.cell.build(held)) if held else problem.cell,
        prior=replace(prior, space=Space(tuple(free))),
        fixed={**problem.fixed, **held},
        notes=(*problem.notes, *notes),
    )
