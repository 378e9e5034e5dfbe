"""Set the stimulus as an experimenter would: at about twice the cell's threshold."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._models import Cell
from .._simulation.kernel.batch import simulate
from .._simulation.pacing import Pacing
from .._simulation.rhythm import Rhythm
from .problem import Problem, Target

_SAFETY_FACTOR = 2.0
# A recorded upstroke has a slow foot, which the ramp of a weaker pulse follows better.
_SAFETY_FACTOR_FOR_WAVEFORMS = 1.5
_CLOSE_ENOUGH = 0.1  # a change in amplitude smaller than this fraction is not worth a new fit


def signed(cell: Cell, magnitude: float) -> float:
    """Return an amplitude with the sign that depolarizes this model."""
    return math.copysign(magnitude, cell.constants[cell.amplitude] or -1)


def suitable_amplitude(cell: Cell, values: Mapping[str, float], target: Target) -> float:
    """Return the amplitude for a cell with `values` in place of its constants."""
    factor = _SAFETY_FACTOR_FOR_WAVEFORMS if target.waveform else _SAFETY_FACTOR
    return signed(cell, float(f"{factor * threshold(cell, values, target.pacing):.3g}"))


def threshold(cell: Cell, values: Mapping[str, float], pacing: Pacing) -> float:
    """Return the size of the weakest pulse that fires the resting cell, to 0.6 %."""
    # From a pulse that would move 1 uF/cm2 by 0.01 mV, to one that would move it by 1e6 mV.
    low, high = np.array([1e-2, 1e6]) / (pacing.duration * pacing.level)
    rested = simulate(cell, pacing, [cell.amplitude], [[0]], (), fixed=values).states[0].tolist()
    for _ in range(3):
        tried = np.geomspace(low, high, 16)
        rhythms = simulate(
            cell,
            pacing,
            [cell.amplitude],
            signed(cell, 1) * tried[:, None],
            (),
            fixed=values,
            initial=rested,
            tolerance=1e-3,
            most_beats=1,
        ).rhythms
        first = int(np.argmax(rhythms != Rhythm.BLOCK))
        if first == 0:
            raise InputError(
                "The model has no threshold: it fires without a stimulus, or with none. Check "
                "that `stimulus.amplitude` depolarizes it, or give `amplitude`."
            )
        low, high = tried[first - 1 : first + 1]
    return float(high)


def restimulated(problem: Problem, values: Mapping[str, float]) -> Problem:
    """Return the problem with amplitudes that suit `values`: itself, if its own still do."""
    if not problem.own_amplitude:
        return problem
    try:
        pairs = [(t, suitable_amplitude(problem.cell, values, t)) for t in problem.targets]
    except InputError:  # the search ended in a cell that has no threshold, as its report will show
        return problem
    if all(abs(target.amplitude / new - 1) < _CLOSE_ENOUGH for target, new in pairs):
        return problem
    return replace(problem, targets=tuple(replace(t, amplitude=new) for t, new in pairs))
