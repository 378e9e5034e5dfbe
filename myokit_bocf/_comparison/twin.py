"""Fit a twin, and check it between the fitted rates."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from .._calibration.result import Result
from .._errors import InputError, whole
from .._experiments.paced import DEFAULT_PACING_TIME, PacedModel, check_pacing_time
from .._experiments.steady_state import SteadyBeat, steady_beat
from .._models import ModelLike, load_cell
from .._models.sources import default_label
from .._reporting.progress import count, counting
from .._simulation.pacing import Pacing
from .findings import BeatPair
from .responses import Excitability
from .twin_fit import fit_beats, fit_for_tissue
from .twin_result import Twin

_CYCLE_LENGTHS = (1000.0, 600.0, 400.0)
_MEMORY = (
    "BOCF lacks the original's memory of earlier beats, and the S1-S2 curve was put first. So at "
    "the other rates, the sigmas of RMP, APA and APD90 are wider by that memory's effect."
)


def twin(
    model: ModelLike,
    *,
    tissue: bool = False,
    cycle_lengths: Iterable[float] | None = None,
    pacing_time: float = DEFAULT_PACING_TIME,
    constants: Mapping[str, float] | None = None,
    scale: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Twin:
    """Fit the BOCF model to another model's beats at several rates.

    The twin is then checked halfway between those rates, where it was not fitted. A fit that
    misses raises no error: check ``success``.

    Parameters
    ----------
    model
        Anything that `compare` takes as one model.
    tissue
        Whether to match its S1-S2 curve, conduction velocity and refractory period too, at the
        first cycle length. The beats at the others then give way where they have to.
    cycle_lengths
        In ms. The twin is paced at the first. By default 1000, 600 and 400, less any at which
        the model has no regular beat.
    pacing_time
        For how many ms the model is paced at each rate, from its initial state.
    constants, scale
        New values, and factors, for the model's variables: ``{"af": 0}``, ``{"gKr": 0.5}``.
    seed
        For the search. The same seed gives the same twin.
    progress
        Whether work that takes over two seconds shows on standard error.

    Raises
    ------
    InputError
        If the model cannot be read, or has no regular beat at a cycle length that was asked for;
        or if it is to be matched in `tissue`, and does not conduct.
    """
    lengths = _checked(cycle_lengths)
    pacing_time = check_pacing_time(pacing_time, max(lengths), rates=2 * len(lengths) - 1)
    seed = whole("The seed", seed)
    original = PacedModel(load_cell(model, constants, scale), lengths[0])

    beats = _paced(original, lengths, pacing_time, progress)
    fitted = {length: beat for length, beat in beats.items() if not beat.rhythm}
    if not fitted or (len(fitted) < len(beats) and cycle_lengths is not None):
        raise InputError(f"The model {_faults(beats)[0]}. Choose other `cycle_lengths`.")
    halfway = [(faster + slower) / 2 for faster, slower in itertools.pairwise(sorted(fitted))]
    beats |= _paced(original, halfway, pacing_time, progress)

    s1, pulse = next(iter(fitted)), original.pacing.duration
    aim = Excitability("original", original.cell, s1, fitted[s1], progress)
    outcome = fit_for_tissue(fitted, pulse, aim, seed) if tissue else fit_beats(fitted, pulse, seed)

    copy = PacedModel(load_cell(Result(outcome)))
    pairs = {
        length: BeatPair(
            length, length in fitted, beat, steady_beat(copy.cell, {}, copy.every(length))
        )
        for length, beat in sorted(beats.items(), reverse=True)
        if not beat.rhythm
    }
    first = pairs[s1]
    both = aim, Excitability("twin", copy.cell, s1, first.twin, progress)
    costs = (
        original.cost(first.original.state, first.cycle_length),
        copy.cost(first.twin.state, first.cycle_length),
    )
    notes = [
        *original.notes,
        *(f"The original {fault}, so that rate was left out." for fault in _faults(beats)),
        *([_MEMORY] if tissue and len(fitted) > 1 else []),
        f"The original was paced for {pacing_time / 1000:g} s at each rate. Simulated by "
        f"{original.engine.name}.",
    ]
    return Twin(default_label(model), outcome, list(pairs.values()), both, costs, notes)


def _paced(
    model: PacedModel, lengths: list[float], pacing_time: float, progress: bool
) -> dict[float, SteadyBeat]:
    beats = {}
    with counting("Pacing the original", show=progress):
        for length in lengths:
            beats[length] = model.beat_after(pacing_time, length)
            count(1)
    return beats


def _checked(cycle_lengths: Any) -> list[float]:
    given = _CYCLE_LENGTHS if cycle_lengths is None else cycle_lengths
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not given:
        raise InputError("`cycle_lengths` must be a list of times in ms, such as [1000, 500].")
    return list(dict.fromkeys(float(Pacing(length).period) for length in given))


def _faults(beats: Mapping[float, SteadyBeat]) -> list[str]:
    return [f"{b.rhythm.description} at {length:g} ms" for length, b in beats.items() if b.rhythm]
