"""Fit a twin, and check it between the fitted rates."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._calibration.fit import fit
from .._calibration.options import Options
from .._calibration.problem import build_problem
from .._calibration.result import Result
from .._errors import InputError, whole
from .._experiments.paced import DEFAULT_PACING_TIME, PacedModel, check_pacing_time
from .._experiments.steady_state import SteadyBeat, steady_beat
from .._models import ModelLike, load_cell
from .._models.sources import default_label
from .._recordings.trace import Trace
from .._simulation.pacing import Pacing
from .twin_result import BeatPair, Twin

_CYCLE_LENGTHS = (1000.0, 600.0, 400.0)
_BASELINE = 20.0  # ms of rest before the pulse, as a recording would have


def twin(
    model: ModelLike,
    *,
    cycle_lengths: Iterable[float] | None = None,
    pacing_time: float = DEFAULT_PACING_TIME,
    constants: Mapping[str, float] | None = None,
    scale: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Twin:
    """Fit the BOCF model to another model's beats at several rates.

    The twin is then checked halfway between those rates, where it was not fitted. A fit that
    misses raises no error: check ``success``.

    Parameters
    ----------
    model
        Anything that `compare` takes as one model.
    cycle_lengths
        In ms. The twin is paced at the first. By default 1000, 600 and 400, less any at which
        the model has no regular beat.
    pacing_time
        For how many ms the model is paced at each rate, from its initial state.
    constants, scale
        New values, and factors, for the model's variables: ``{"af": 0}``, ``{"gKr": 0.5}``.
    seed
        For the search. The same seed gives the same twin.

    Raises
    ------
    InputError
        If the model cannot be read, or has no regular beat at a cycle length that was asked for.
    """
    lengths = _checked(cycle_lengths)
    pacing_time = check_pacing_time(pacing_time, max(lengths), rates=2 * len(lengths) - 1)
    seed = whole("The seed", seed)
    original = PacedModel(load_cell(model, constants, scale), lengths[0])

    beats = {length: original.beat_after(pacing_time, length) for length in lengths}
    fitted = [length for length in lengths if not beats[length].rhythm]
    if not fitted or (fitted != lengths and cycle_lengths is not None):
        raise InputError(f"The model {_faults(beats)[0]}. Choose other `cycle_lengths`.")
    problem = build_problem(
        [Pacing(length, original.pacing.duration).protocol() for length in fitted],
        [_as_trace(beats[length], length) for length in fitted],
        Options.of(),
    )
    outcome = fit(problem, seed)

    for faster, slower in itertools.pairwise(sorted(fitted)):
        halfway = (faster + slower) / 2
        beats[halfway] = original.beat_after(pacing_time, halfway)
    copy = PacedModel(load_cell(Result(outcome)))
    pairs = {
        length: BeatPair(
            length, length in fitted, beat, steady_beat(copy.cell, {}, copy.every(length))
        )
        for length, beat in sorted(beats.items(), reverse=True)
        if not beat.rhythm
    }
    first = pairs[fitted[0]]
    costs = (
        original.cost(first.original.state, first.cycle_length),
        copy.cost(first.twin.state, first.cycle_length),
    )
    notes = [
        *original.notes,
        *(f"The original {fault}, so that rate was left out." for fault in _faults(beats)),
        f"The original was paced for {pacing_time / 1000:g} s at each rate. Simulated by "
        f"{original.engine.name}.",
    ]
    return Twin(default_label(model), outcome, list(pairs.values()), costs, notes)


def _checked(cycle_lengths: Any) -> list[float]:
    given = _CYCLE_LENGTHS if cycle_lengths is None else cycle_lengths
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not given:
        raise InputError("`cycle_lengths` must be a list of times in ms, such as [1000, 500].")
    return list(dict.fromkeys(float(Pacing(length).period) for length in given))


def _faults(beats: Mapping[float, SteadyBeat]) -> list[str]:
    return [f"{b.rhythm.description} at {length:g} ms" for length, b in beats.items() if b.rhythm]


def _as_trace(beat: SteadyBeat, cycle_length: float) -> Trace:
    before = beat.time > cycle_length - _BASELINE
    time = np.append(beat.time[before] - cycle_length, beat.time)
    return Trace(time, np.append(beat.voltage[before], beat.voltage))
