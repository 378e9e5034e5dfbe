"""Call the cable's kernel on many parameter sets, from several threads."""

import ctypes
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._features import VELOCITY, Array, repolarization
from ..._models import Cell
from ..pacing import Pacing
from .batch import ALWAYS_MEASURED
from .generator import library_for
from .threads import run_chunks

_MEASURED = (VELOCITY, *ALWAYS_MEASURED)  # in the order that cable.c writes them
_CHUNK_SIZES = 1, 2  # sets; each takes a millisecond or more, and some ten times as long as others


@dataclass(frozen=True)
class CableSettings:
    """Lengths are in mm, times in ms and potentials in mV.

    Attributes
    ----------
    fine_cells, coarse_cells
        For a wave, and for the rest of the beat. Each is a multiple of the next, and of 40.
    arrival, quiet
        The height above rest at which a wave has arrived, and the slope below which it is gone.
    steady, most_beats
        The relative change between beats at which pacing ends, and the most beats that may take.
    resolution
        Of the refractory period. With 0, that is not looked for.
    """

    length: float
    diffusion: float
    fine_cells: int
    coarse_cells: int
    tolerance: float
    arrival: float
    quiet: float
    steady: float
    most_beats: int
    resolution: float


class _Task(ctypes.Structure):
    """See cable.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("constants", "initial", "intervals")),
        *((name, ctypes.c_void_p) for name in ("fractions", "levels", "samples")),
        *((name, ctypes.c_void_p) for name in ("measured", "refractory")),
        *((name, ctypes.c_double) for name in ("period", "duration", "level", "tolerance")),
        *((name, ctypes.c_double) for name in ("length", "diffusion")),
        *((name, ctypes.c_double) for name in ("arrival", "quiet", "steady", "resolution")),
        *((name, ctypes.c_int32) for name in ("n_durations", "n_samples", "n_intervals")),
        *((name, ctypes.c_int32) for name in ("fine_cells", "coarse_cells", "most_beats")),
    )


class BatchedCable:
    """A cable for each row of `constants`, whose cells start from that row of `states`.

    What a set lacks is NaN, as is everything if its state is. A set's result depends neither on
    the other sets nor on the number of threads.
    """

    def __init__(
        self, cell: Cell, pacing: Pacing, settings: CableSettings, constants: Array, states: Array
    ) -> None:
        self._cell, self._pacing, self._settings = cell, pacing, settings
        self._constants, self._states = constants, states
        width = 1 + settings.coarse_cells * len(cell.initial_state)
        self._refractory = np.full((len(states), width), np.nan)

    @property
    def refractory_periods(self) -> Array:
        """The longest S1-S2 interval that `pace` found to start no wave."""
        return self._refractory[:, 0]

    def pace(self, names: Sequence[str], samples: ArrayLike = ()) -> tuple[Array, Array]:
        """Return `names` of the steady beat in mid-cable, and its voltage after activation."""
        durations = ["APD90", *(name for name in names if repolarization(name))]
        measured = self._run(durations, np.asarray(samples), np.empty((len(self._states), 0)))[:, 0]
        columns = [*_MEASURED, *durations]
        return measured[:, [columns.index(name) for name in names]], measured[:, len(columns) :]

    def premature(self, intervals: Array, names: Sequence[str]) -> Array:
        """Return `names` by set and S2, after `pace`. Each set has a row of rising `intervals`."""
        durations = [name for name in names if repolarization(name)]
        columns = [*_MEASURED, *durations]
        return self._run(durations, np.empty(0), intervals)[..., list(map(columns.index, names))]

    def _run(self, durations: Sequence[str], samples: Array, intervals: Array) -> Array:
        width = len(_MEASURED) + len(durations) + samples.size
        given: dict[str, ArrayLike] = {
            "constants": self._constants,
            "initial": self._states,
            "intervals": intervals,
            "fractions": [repolarization(name) or 0 for name in durations],
            "levels": np.full(len(durations), np.nan),
            "samples": samples,
            "measured": np.full((len(intervals), max(intervals.shape[1], 1), width), np.nan),
            "refractory": self._refractory,
        }
        arrays = {name: np.ascontiguousarray(x, dtype=float) for name, x in given.items()}
        task = _Task(
            **{name: array.ctypes.data for name, array in arrays.items()},
            **asdict(self._settings),
            period=self._pacing.period,
            duration=self._pacing.duration,
            level=self._pacing.level,
            n_durations=len(durations),
            n_samples=samples.size,
            n_intervals=intervals.shape[1],
        )
        task.arrays = arrays  # keeps them alive for a thread that outlasts an interrupted call
        run_chunks(library_for(self._cell, "cable.c"), task, len(intervals), _CHUNK_SIZES)
        return arrays["measured"]
