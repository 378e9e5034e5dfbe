"""Pulses at any times, for many parameter sets at once."""

from collections.abc import Sequence

import numpy as np

from .._features import Array
from .._simulation.kernel.batch import Beats, simulate_train
from .._simulation.rhythm import Rhythm
from .experiment import ParameterSets
from .steady_pacing import SteadyPacing


def premature_beats(
    sets: ParameterSets, pacing: SteadyPacing, steady: Beats, intervals: Array, names: Sequence[str]
) -> Array:
    """Return the features of S2 beats, indexed by set, S2 and name.

    `steady` is what `pacing` gave for the sets, and `intervals` has a row for each, in ms from the
    last S1 pulse. A response is measured from its own take-off and peak, however small it is. NaN
    stands for a set without a steady beat, and for an interval that is NaN or within the S1 pulse.
    """
    pulse, intervals = pacing.pacing, np.asarray(intervals, dtype=float)
    possible = np.isfinite(intervals) & (intervals > pulse.duration)
    rows, columns = np.nonzero(possible & (steady.rhythms == Rhythm.REGULAR)[:, None])
    to_repolarize = np.full(rows.size, 2 * pulse.period + 200)  # APD90 is below the period
    found = np.full((*intervals.shape, len(names)), np.nan)
    found[rows, columns] = simulate_train(
        sets.cell,
        [(pulse.duration, pulse.level)] * 2,
        np.column_stack([intervals[rows, columns], to_repolarize]),
        sets.names,
        sets.values[rows],
        steady.states[rows],
        names,
        fixed={sets.cell.amplitude: pacing.amplitude},
        levels=pacing.levels,
        tolerance=sets.tolerance,
    ).features[:, 1]
    return found
