"""Everything that the paper computes, computed anew."""

import math
from dataclasses import dataclass

import myokit
import numpy as np

from .._calibration.surrogates.build import TIME_SCALES, build_surrogate
from .._calibration.surrogates.surrogate import Surrogate
from .._features import Array
from .._reporting.progress import progress_bar
from .._simulation.engines import Cycle
from ._cases import Case, run_case
from ._published import CASES
from ._reduced import VARIABLES, reduced_beat
from ._setup import FEATURES, GRID, LEVELS, PACING, bocf, recorded_beat, sweep_grid
from ._uniqueness import Uniqueness, examine

CURRENTS = {"fi": "fast_inward.J_fi", "si": "slow_inward.J_si", "so": "slow_outward.J_so"}


@dataclass(frozen=True)
class Reproduction:
    """The results from which the report and the figures are made.

    Attributes
    ----------
    grid
        The `FEATURES` on the last axis, after one for each time scale. NaN without a 1:1 beat.
    surrogate
        A polynomial of higher degree in all three time scales, to compare with the cubics.
    full, reduced
        The reference beat, with its gates and currents, and the appendix's solution for it.
    """

    grid: Array
    surrogate: Surrogate
    cases: list[Case]
    uniqueness: list[Uniqueness]
    full: Cycle
    reduced: myokit.DataLog

    def reduced_error(self, variable: str) -> Array:
        """Return reduced less full for u, v, w or s, at evenly spaced times."""
        name = VARIABLES[variable]
        full = np.interp(self.reduced.time(), self.full.time, self.full.recorded[name])
        return np.asarray(self.reduced[name] - full)


def reproduce(*, progress: bool = False) -> Reproduction:
    full = reference_beat()  # first, as it soonest shows a missing compiler
    with progress_bar(math.prod(map(len, GRID.values())), "Grid", show=progress) as bar:
        grid = sweep_grid(*GRID, progress=bar.update)
    cases, uniqueness = [], []
    with progress_bar(len(CASES), "Cases", show=progress) as bar:
        for printed in CASES:
            cases.append(run_case(printed))
            uniqueness.append(examine(printed.crn))
            bar.update()
    surrogate = build_surrogate(
        PACING.protocol(), TIME_SCALES, features=FEATURES, levels=LEVELS, progress=progress
    )
    return Reproduction(grid, surrogate, cases, uniqueness, full, reduced_beat())


def reference_beat() -> Cycle:
    return recorded_beat(bocf(), {}, record=[*VARIABLES.values(), *CURRENTS.values()])
