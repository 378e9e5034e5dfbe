"""A fit that the data press to the brink of alternans or block."""

from collections.abc import Sequence

import numpy as np

from .._experiments.steady_state import SteadyBeat
from .._features import Array
from .._priors.space import Space
from .problem import Problem

_NUDGE = 1e-3  # of a coordinate's extent: under 1 % of most parameters
_LEAST_BUSY = 0.5  # APD90 over the cycle length; with more rest, a cell is far from the brink


def nudged(space: Space, point: Array) -> Array:
    """Return a point, and then that point with each coordinate changed slightly either way."""
    steps = np.diag(space.steps(_NUDGE))
    return np.clip(np.vstack([point, point + steps, point - steps]), space.lower, space.upper)


def brink_notes(problem: Problem, point: Array, beats: Sequence[SteadyBeat]) -> list[str]:
    """Name each experiment in which a lone cell loses its beat, if it is nudged."""
    busy = [
        observation
        for observation, beat in zip(problem.observations, beats, strict=True)
        if beat.features.get("APD90", 0) > _LEAST_BUSY * observation.experiment.pacing.period
    ]
    if problem.is_costly or not busy:
        return []
    sets = problem.sets(problem.space.values(nudged(problem.space, point)))
    return [
        f"At {observation.label}, the model is on the brink of alternans or block: a change of 1 % "
        "in one parameter can end its regular beat."
        for observation in busy
        if np.isnan(observation.residuals(sets)).any()
    ]
