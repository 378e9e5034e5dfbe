"""The posterior of a fit in tissue, for which a few thousand cables have to do.

Chains explore an emulation. Each of their draws is then weighed by how much more or less likely the
cable finds it, so the sample is of the cable's own posterior.
"""

from collections.abc import Callable

import numpy as np

from ..._features import Array
from ..emulation import learned, tangent
from ..least_squares import cost
from ..problem import Problem

_LESSONS, _CABLES_A_LESSON = 2, 320
_WEIGHED = 1024


def emulate(
    problem: Problem, fitted: Array, scatter: Callable[[Problem, int], Array]
) -> tuple[Problem, Array]:
    """Return an emulation, and the points that it learned from, each spread as by the last one."""
    emulation, points, misfits = tangent(problem, fitted), [], []
    for _ in range(_LESSONS):
        points.append(scatter(emulation, _CABLES_A_LESSON))
        misfits.append(np.hstack(problem.misfits(points[-1])))
        emulation = learned(problem, np.vstack(points), np.vstack(misfits))
    return emulation, np.vstack(points[::-1])


def reweighted(
    problem: Problem, emulation: Problem, proposals: Array, random: np.random.Generator
) -> tuple[Array, float]:
    """Return a sample of the problem's posterior from one of the emulation's, and its worth."""
    points = proposals[:_WEIGHED]
    excess = (cost(problem.residuals(points)) - cost(emulation.residuals(points))) / 2
    weights = np.exp(excess.min() - excess)
    # Ionides's limit (2008, J Comput Graph Stat 17:295) keeps one draw from taking over.
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(points)))
    weights /= weights.sum()
    evenly = (np.arange(len(points)) + random.random()) / len(points)
    chosen = np.searchsorted(weights.cumsum()[:-1], evenly, side="right")
    return random.permutation(points[chosen]), float(1 / np.sum(weights**2))
