"""A batch's work on Myokit's simulator, for a detailed model that the kernel cannot follow."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._features import Array, Levels, activation_time, measure_beat
from ..._models import Cell
from ..._models.conventions import SHORTEST_CYCLE
from ..engines import Cycle, SimulationFailedError, engine_for
from ..pacing import Pacing
from ..rhythm import JUDGED_BEATS, Rhythm, rhythm_of_drift

_Measure = Callable[[Cycle, Array], list[float]]


def run_on_myokit(
    cell: Cell,
    arrays: Mapping[str, np.ndarray],
    settings: Mapping[str, float],
    names: Sequence[str],
    levels: Levels | None,
    progress: Callable[[int], object] | None,
) -> None:
    """Fill in the outputs among a task's `arrays`, as ``stepper.c`` does. See ``task.h``."""

    def measure(cycle: Cycle, samples: Array) -> list[float]:
        time, voltage = cycle.time, cycle.voltage
        sampled = np.interp(samples + activation_time(time, voltage), time, voltage)
        return [*measure_beat(time, voltage, names, levels=levels).values(), *sampled]

    arrays["steps"][:], arrays["states"][:] = 0, arrays["initial"]
    for n, values in enumerate(arrays["values"]):
        row = arrays["constants"].copy()
        row[arrays["varied"]] = values
        constants = dict(zip(cell.constants, row.tolist(), strict=True))
        try:
            if "cycles" in arrays:
                _train(cell, constants, arrays, n, measure)
            else:
                _steady(cell, constants, arrays, n, measure, settings)
        except SimulationFailedError:
            arrays["rhythms"][n] = Rhythm.FAILED
        if progress:
            progress(1)


def _steady(
    cell: Cell,
    constants: Mapping[str, float],
    arrays: Mapping[str, np.ndarray],
    n: int,
    measure: _Measure,
    settings: Mapping[str, float],
) -> None:
    pacing = Pacing(settings["period"], settings["duration"], settings["level"])
    engine, beats, cycles = engine_for(cell), int(settings["most_beats"]), []
    judged = JUDGED_BEATS if beats >= JUDGED_BEATS else 1
    state = engine.advance(constants, arrays["states"][n], pacing, (beats - judged) * pacing.period)
    for _ in range(judged):
        arrays["states"][n] = state
        cycles.append(engine.cycle(constants, state, pacing))
        state = cycles[-1].state
    arrays["rhythms"][n] = rhythm_of_drift([(cycle.time, cycle.voltage) for cycle in cycles])
    if not arrays["rhythms"][n]:
        arrays["measured"][n] = measure(cycles[-1], arrays["samples"])


def _train(
    cell: Cell,
    constants: Mapping[str, float],
    arrays: Mapping[str, np.ndarray],
    n: int,
    measure: _Measure,
) -> None:
    for i, (length, pulse) in enumerate(zip(arrays["cycles"][n], arrays["pulses"], strict=True)):
        pacing = Pacing(max(length, 2 * pulse[0], SHORTEST_CYCLE), *pulse)
        cycle = engine_for(cell).cycle(constants, arrays["states"][n], pacing, length=length)
        arrays["measured"][n, i] = measure(cycle, arrays["samples"][i])
        arrays["states"][n] = cycle.state
    arrays["rhythms"][n] = Rhythm.REGULAR
