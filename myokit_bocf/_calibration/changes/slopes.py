"""How a model's features follow a baseline's parameters, and the changes from those."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._experiments.experiment import ParameterSets
from ..._features import Array
from ..._priors.change import log_peak
from ..._priors.space import Space
from ..least_squares import differences
from ..outcome import Outcome

LOG_PEAK = "log peak"  # of the fast current

_STEP, _CABLE_STEP = 0.05, 0.3  # spreads: far above the kernel's noise


def feature_slopes(
    outcome: Outcome, features: Sequence[str], spaces: Sequence[Space], *, changed: bool
) -> dict[str, Array]:
    """Return derivatives by the coordinates of both spaces, for a model and its one experiment.

    The second space is that of the change, on which a model that has not `changed` does not depend.
    """
    problem = outcome.problem
    constants = {**problem.cell.constants, **outcome.values}
    names = list(dict.fromkeys(name for space in spaces for name in space.names))
    values = np.array([constants[name] for name in names])
    moves = np.vstack([_moves(space, constants, names) for space in spaces])
    sizes = np.where(moves > 0, moves, np.inf).min(axis=0)

    def simulated(points: Array) -> Array:
        sets = ParameterSets(problem.cell, names, values + points * sizes, problem.tolerance)
        found = problem.observations[0].experiment.batch(sets, features).features
        peaks = log_peak({**constants, **dict(zip(names, sets.values.T, strict=True))})
        return np.column_stack([found, np.broadcast_to(peaks, len(points))])

    step = _CABLE_STEP if problem.is_costly else _STEP
    slopes = moves / sizes @ derivatives(simulated, len(names), step)
    if not changed:
        slopes[len(spaces[0].names) :] = 0
    return dict(zip([*features, LOG_PEAK], slopes.T, strict=True))


def _moves(space: Space, constants: Mapping[str, float], names: list[str]) -> Array:
    """Return by how much each of `names` changes with each coordinate of a space."""
    scales = space.scales(np.array([constants[name] for name in space.names]))
    return scales[:, None] * np.equal.outer(space.names, names)


def derivatives(function: Callable[[Array], Array], count: int, step: float = _STEP) -> Array:
    """Return a row for each of `count` arguments, at zero."""
    return differences(function, np.zeros((1, count)), step * np.eye(count))[0] / step
