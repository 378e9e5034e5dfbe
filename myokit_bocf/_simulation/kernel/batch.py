"""Call the kernel on many parameter sets, from several threads."""

import ctypes
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError
from ..._features import STANDARD, Array, Levels, activation_time, repolarization
from ..._models import Cell
from ..engines import Cycle, SimulationFailedError, engine_for
from ..pacing import Pacing
from ..rhythm import MOST_BEATS, SETTLED, Rhythm
from .fallback import run_on_myokit
from .generator import library_for
from .threads import run_chunks

# The error allowed in one step, on each state's own scale.
TOLERANCE = 1e-4

ALWAYS_MEASURED = ("RMP", "APA", "V20", "dVdtmax")  # in the order that beat.h writes them
# The fewest and the most sets that a thread takes at once. Fewer are not worth waking it for, and
# more than about 0.1 s of work would delay Ctrl-C.
_CHUNK_SIZES, _DETAILED_CHUNK_SIZES = (16, 8192), (5, 128)


# The kernel follows a detailed model if one beat, after this pulse, agrees with Myokit's so well.
_TRIAL, _TRIAL_AMPLITUDE, _TRIAL_TIMES = Pacing(1000), 60.0, np.geomspace(5, 900, 30)
_FOLLOWED = 1.0  # mV
_FAULTS: dict[tuple[str, str], str] = {}
_TRIAL_LOCK = threading.RLock()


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
    initial: ArrayLike | None = None,
    levels: Levels | None = None,
    samples: ArrayLike = (),
    tolerance: float = TOLERANCE,
    most_beats: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Beats:
    """Pace each row of `values`, whose columns are the parameters `varied`, and measure `names`.

    `fixed` replaces other constants of the cell, and `initial` its state. `samples` are rising
    times after activation at which to give the voltage, and `progress` is told each number of sets
    finished. A set's result depends neither on the other sets nor on the number of threads.
    A detailed model gets all of `most_beats`: by default, one more than fill its pacing time.
    """
    inputs = {"initial": cell.initial_state if initial is None else initial, "samples": samples}
    usual = cell.beats_before(pacing.period) + 1 if cell.family.is_detailed else MOST_BEATS
    settings = {
        "period": pacing.period,
        "duration": pacing.duration,
        "level": pacing.level,
        "tolerance": tolerance,
        "settled": SETTLED * tolerance / TOLERANCE,  # coarser steps repeat less exactly
        "most_beats": most_beats or usual,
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
        "initial": states,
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


def why_not_followed(cell: Cell) -> str:
    """Return why Myokit has to run the batches of a detailed model, or nothing if it need not."""
    if not cell.family.is_detailed:
        return ""
    with _TRIAL_LOCK:
        if (key := (cell.equations_key, engine_for(cell).name)) not in _FAULTS:
            _FAULTS[key] = ""  # so that the trial runs on the kernel
            try:
                _FAULTS[key] = _trial(cell)
            except BaseException:
                del _FAULTS[key]
                raise
        return _FAULTS[key]


def fallback_notes(cell: Cell) -> list[str]:
    if not (reason := why_not_followed(cell)):
        return []
    return [
        f"The batched stepper cannot follow this model, since {reason}. So Myokit ran every "
        "simulation, which takes about a hundred times as long."
    ]


def first_beat(cell: Cell) -> Cycle:
    """Return Myokit's answer to the trial pulse, refusing a model that it cannot simulate."""
    engine = engine_for(cell)
    try:
        return engine.cycle(cell.constants | _trial_pulse(cell), cell.initial_state, _TRIAL)
    except SimulationFailedError as error:
        remedy = "" if "CVODES" in engine.name else " A stiff model needs CVODES: install Sundials."
        raise InputError(f"The model fails in its first beat. {error}{remedy}") from error


def _trial_pulse(cell: Cell) -> dict[str, float]:
    return {cell.amplitude: math.copysign(_TRIAL_AMPLITUDE, cell.constants[cell.amplitude] or -1)}


def _trial(cell: Cell) -> str:
    cycle, pulse = first_beat(cell), _trial_pulse(cell)
    try:
        own = simulate(cell, _TRIAL, [], [[]], (), fixed=pulse, samples=_TRIAL_TIMES, most_beats=1)
    except InputError as error:
        return str(error)
    if own.rhythms[0] == Rhythm.FAILED:
        return "its steps became too short"
    times = _TRIAL_TIMES + activation_time(cycle.time, cycle.voltage)
    gap = np.abs(own.voltage[0] - np.interp(times, cycle.time, cycle.voltage)).max()
    return f"its beat is {gap:.1f} mV from Myokit's" if gap > _FOLLOWED else ""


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
    initial = np.broadcast_to(inputs["initial"], (len(rows), len(cell.initial_state)))
    given = {n: np.ascontiguousarray(x, float) for n, x in {**inputs, "initial": initial}.items()}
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
    if why_not_followed(cell):
        run_on_myokit(cell, arrays, settings, columns, levels, progress)
    else:
        sizes = _DETAILED_CHUNK_SIZES if cell.family.is_detailed else _CHUNK_SIZES
        run_chunks(library_for(cell), task, len(rows), sizes, progress)
    measured = arrays["measured"]
    return Beats(
        features=measured[..., [columns.index(name) for name in names]],
        voltage=measured[..., len(columns) :],
        states=arrays["states"],
        rhythms=arrays["rhythms"],
        steps=arrays["steps"],
    )
