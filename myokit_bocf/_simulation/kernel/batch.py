"""Call the kernel on many parameter sets, from several threads."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._features import STANDARD, Array, Levels, repolarization
from ..._models import Cell
from ..pacing import Pacing
from ..rhythm import MOST_BEATS, SETTLED
from .generator import library_for
from .threads import run_chunks

# The error allowed in one step, on each state's own scale.
TOLERANCE = 1e-4

ALWAYS_MEASURED = ("RMP", "APA", "V20", "dVdtmax")  # in the order that beat.h writes them
# The fewest and the most sets that a thread takes at once. Fewer are not worth waking it for, and
# more than about 0.1 s of work would delay Ctrl-C.
_CHUNK_SIZES = 16, 8192


class _Task(ctypes.Structure):
    """See task.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("constants", "varied", "values", "initial")),
        *((name, ctypes.c_void_p) for name in ("fractions", "levels", "samples")),
        *((name, ctypes.c_void_p) for name in ("measured", "states", "rhythms", "steps")),
        *((name, ctypes.c_double) for name in ("period", "duration", "level")),
        *((name, ctypes.c_double) for name in ("tolerance", "settled")),
        *((name, ctypes.c_int32) for name in ("n_varied", "n_durations", "n_samples")),
        ("most_beats", ctypes.c_int32),
        *((name, ctypes.c_void_p) for name in ("cycles", "pulses", "sizes")),
    )


@dataclass(frozen=True)
class Beats:
    """Steady beats, a row for each parameter set. Measurements are NaN unless it is regular."""

    features: Array  # a column for each name asked for
    voltage: Array  # a column for each sample time
    states: Array  # at the pulse
    rhythms: NDArray[np.int32]
    steps: NDArray[np.int32]
    # For each variable asked for, a column of its largest magnitude and one of its integral
    sizes: Mapping[str, Array] = field(default_factory=dict)


def simulate(
    cell: Cell,
    pacing: Pacing,
    varied: Sequence[str],
    values: ArrayLike,
    names: Sequence[str] = STANDARD,
    *,
    fixed: Mapping[str, float] | None = None,
    initial: Sequence[float] | None = None,
    levels: Levels | None = None,
    samples: ArrayLike = (),
    tolerance: float = TOLERANCE,
    most_beats: int = MOST_BEATS,
    progress: Callable[[int], object] | None = None,
) -> Beats:
    """Pace each row of `values`, whose columns are the parameters `varied`, and measure `names`.

    `fixed` replaces other constants of the cell, and `initial` its state. `samples` are rising
    times after activation at which to give the voltage, and `progress` is told each number of sets
    finished. A set's result depends neither on the other sets nor on the number of threads.
    """
    inputs = {"initial": initial or cell.initial_state, "samples": samples}
    settings = {
        "period": pacing.period,
        "duration": pacing.duration,
        "level": pacing.level,
        "tolerance": tolerance,
        "settled": SETTLED * tolerance / TOLERANCE,  # coarser steps repeat less exactly
        "most_beats": most_beats,
    }
    return _call(cell, varied, values, names, fixed, levels, inputs, settings, progress)


def simulate_train(
    cell: Cell,
    pulses: ArrayLike,
    cycles: ArrayLike,
    varied: Sequence[str],
    values: ArrayLike,
    states: ArrayLike,
    names: Sequence[str] = STANDARD,
    *,
    fixed: Mapping[str, float] | None = None,
    levels: Levels | None = None,
    samples: ArrayLike | None = None,
    sizes: Sequence[str] = (),
    tolerance: float = TOLERANCE,
) -> Beats:
    """Give each row of `values` a train of pulses, from its row of `states`.

    `pulses` has the duration and the level of each, and `samples` a row of times for each. `cycles`
    are the ms from each pulse to the next, or to the end: one row, or one for each set. Every
    response is measured, however small, so the measurements are indexed by set, pulse and column.
    A set's rhythm is regular unless it failed, and its state is the one at the end. `sizes` are
    full names of variables whose magnitude to follow through the whole train.
    """
    pulses = np.asarray(pulses, dtype=float).reshape(-1, 2)
    count = len(np.asarray(values))
    inputs = {
        "initial": np.broadcast_to(states, (count, len(cell.initial_state))),
        "samples": np.empty((len(pulses), 0)) if samples is None else samples,
        "cycles": np.broadcast_to(cycles, (count, len(pulses))),
        "pulses": pulses,
    }
    if len(np.asarray(inputs["samples"])) != len(pulses) or np.ndim(inputs["samples"]) != 2:
        raise ValueError("Expected a row of samples for each pulse.")
    if not (pulses.size and pulses.all() and np.all(inputs["cycles"] > pulses[:, 0])):
        raise ValueError("Expected pulses that have a level, and end before the next.")
    settings = {"tolerance": tolerance, "most_beats": len(pulses)}
    if sizes:
        inputs["sizes"] = every = np.zeros((count, len(cell.varying), 3))  # as Size in stepper.c
    beats = _call(cell, varied, values, names, fixed, levels, inputs, settings)
    if not sizes:
        return beats
    every[beats.rhythms != 0] = np.nan
    return replace(beats, sizes={name: every[:, cell.varying.index(name), :2] for name in sizes})


def _call(
    cell: Cell,
    varied: Sequence[str],
    values: ArrayLike,
    names: Sequence[str],
    fixed: Mapping[str, float] | None,
    levels: Levels | None,
    inputs: Mapping[str, ArrayLike],
    settings: Mapping[str, float],
    progress: Callable[[int], object] | None = None,
) -> Beats:
    """Run a task, of which `inputs` and `settings` are the fields that say how to pace."""
    rows = np.ascontiguousarray(values, dtype=float)
    if rows.shape != (len(rows), len(varied)):
        raise ValueError(f"Expected a column for each of {varied}, but got shape {rows.shape}.")
    given = {name: np.ascontiguousarray(x, dtype=float) for name, x in inputs.items()}
    *per_pulse, n_samples = given["samples"].shape
    durations = [name for name in names if name not in ALWAYS_MEASURED]
    columns = [*ALWAYS_MEASURED, *durations]
    order = {name: i for i, name in enumerate(cell.constants)}
    arrays: dict[str, NDArray] = {
        **given,
        "constants": np.array(list({**cell.constants, **(fixed or {})}.values()), dtype=float),
        "varied": np.array([order[name] for name in varied], dtype=np.int32),
        "values": rows,
        "fractions": np.array([repolarization(name) for name in durations], dtype=float),
        "levels": np.array([(levels or {}).get(name, np.nan) for name in durations], dtype=float),
        "measured": np.full((len(rows), *per_pulse, len(columns) + n_samples), np.nan),
        "states": np.empty((len(rows), len(cell.initial_state))),
        "rhythms": np.empty(len(rows), dtype=np.int32),
        "steps": np.empty(len(rows), dtype=np.int32),
    }
    task = _Task(
        **{name: array.ctypes.data for name, array in arrays.items()},
        **settings,
        n_varied=len(varied),
        n_durations=len(durations),
        n_samples=n_samples,
    )
    task.arrays = arrays  # keeps them alive for a thread that outlasts an interrupted call
    run_chunks(library_for(cell), task, len(rows), _CHUNK_SIZES, progress)
    measured = arrays["measured"]
    return Beats(
        features=measured[..., [columns.index(name) for name in names]],
        voltage=measured[..., len(columns) :],
        states=arrays["states"],
        rhythms=arrays["rhythms"],
        steps=arrays["steps"],
    )
