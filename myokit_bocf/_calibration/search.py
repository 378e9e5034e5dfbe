"""Where lmfit starts. An experiment names its strategy, whose searches are tried in turn.

Without any one of them, ``benchmarks/hard_fits.py`` or ``benchmarks/restitution.py`` loses a match.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._experiments.experiment import Strategy
from .._features import Array
from .emulation import rough
from .least_squares import cost, descend
from .problem import Problem

Search = Callable[[Problem, np.random.Generator], Array]  # returns the best point that it finds

# A few features leave one valley of matches. More data than this can have separate minima.
_FEW_DATA = 8


@dataclass(frozen=True)
class Plan:
    """How hard a fit tries.

    Attributes
    ----------
    searches
        Ever wider and costlier ones. The first that leads to a match ends the fit.
    tolerance
        The relative gain in chi-square at which lmfit stops.
    penalized_steps
        The steps with which to look for a match near a miss.
    """

    searches: Sequence[Search]
    tolerance: float = 1e-3
    penalized_steps: int = 40


def plan_for(problem: Problem) -> Plan:
    plans = {Strategy.DIRECT: _direct, Strategy.EMULATED: _emulated, Strategy.DETAILED: _detailed}
    return plans[problem.strategy](problem)


def _direct(problem: Problem) -> Plan:
    """Simulations are cheap, so thousands of cells can be screened."""
    near = partial(_multistart, draws=512, reach=2.5, starts=32, steps=80, widening=2)
    wider = partial(_multistart, draws=512, reach=2.5, starts=12, steps=50, widening=7)
    widest = partial(_multistart, draws=2048, reach=4.0, starts=24, steps=60, widening=25)
    first, *others = problem.observations
    return Plan([near if others or first.data_count > _FEW_DATA else _center, wider, widest])


def _emulated(problem: Problem) -> Plan:
    """A simulation takes milliseconds and is rough, so a lone cell is searched in its place."""
    near = partial(_from_stand_in, starts=2, steps=10, widening=1)
    wider = partial(_from_stand_in, starts=5, steps=20, widening=3)
    return Plan([near, wider], tolerance=1e-2, penalized_steps=10)


def _detailed(problem: Problem) -> Plan:
    """A simulation takes milliseconds, so only a miss has a few hundred cells screened."""
    wider = partial(_multistart, draws=256, reach=2.0, starts=3, steps=12, widening=3)
    return Plan([_center, wider], tolerance=1e-2, penalized_steps=10)


def _center(problem: Problem, _: np.random.Generator) -> Array:
    return problem.space.point_of({})


def _multistart(
    problem: Problem,
    random: np.random.Generator,
    *,
    draws: int,
    reach: float,
    starts: int,
    steps: int,
    widening: float,
) -> Array:
    """Descend from the best `starts` of `draws` cells, which lie up to `reach` spreads out.

    The prior is `widening` times as wide meanwhile, so that it does not hide a distant match.
    """
    problem, drawn = problem.widened(widening), problem.prior.draw(draws, random, reach)
    return _minima(problem, _best(problem, drawn, starts), steps)[0]


def _from_stand_in(
    problem: Problem, random: np.random.Generator, *, starts: int, steps: int, widening: float
) -> Array:
    """Descend from the best `starts` of the minima that a lone cell has."""
    problem, drawn = problem.widened(widening), problem.prior.draw(512, random, reach=2.5)
    lone = rough(problem)
    minima = _minima(lone, _best(lone, drawn, count=12), steps=30)
    return _minima(problem, _best(problem, minima, starts), steps)[0]


def _best(problem: Problem, points: Array, count: int) -> Array:
    return points[np.argsort(cost(problem.residuals(points)))[:count]]


def _minima(problem: Problem, starts: Array, steps: int) -> Array:
    """Return where descents from the starts end, the lowest first."""
    points, costs = descend(problem.residuals, problem.space, starts, steps)
    return points[np.argsort(costs)]
