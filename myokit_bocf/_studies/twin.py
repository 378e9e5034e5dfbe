"""A four-variable stand-in for a detailed model, fitted to its beats at several rates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from .._calibration import report as fit_report
from .._calibration.calibrate import calibrate
from .._calibration.result import Result
from .._errors import InputError, whole
from .._files import PathLike, write_whole
from .._recordings.trace import Trace
from .._reporting.document import Block, Bullets, Picture, Table, as_fragment, as_page, as_text
from .._reporting.figures import BLUE, GRAY, literal, new_figure, save_figure, style
from .._reporting.text import fixed, number
from .._simulation.judge import SteadyBeat
from .._simulation.pacing import Pacing
from .compare.entry import deviation
from .compare.paced import DEFAULT_PACING_TIME, PacedModel, check_pacing_time
from .compare.subjects import default_label, prepare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CYCLE_LENGTHS = (1000.0, 600.0, 400.0)
_BASELINE = 20.0  # ms of rest before the pulse, as a recording would have


@dataclass(frozen=True)
class _Pair:
    """Both models' beats at one cycle length."""

    cycle_length: float
    fitted: bool
    original: SteadyBeat
    twin: SteadyBeat

    @property
    def rms(self) -> float:
        return math.nan if self.twin.rhythm else deviation(self.original, self.twin)


def twin(
    model: Any,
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
    pacing_time = check_pacing_time(pacing_time, max(lengths))
    seed = whole("The seed", seed)
    original = PacedModel(prepare(model, constants, scale))

    beats = {length: original.beat_after(pacing_time, length) for length in lengths}
    fitted = [length for length in lengths if not beats[length].rhythm]
    if not fitted or (fitted != lengths and cycle_lengths is not None):
        raise InputError(f"The model {_faults(beats)[0]}. Choose other `cycle_lengths`.")
    result = calibrate(
        [Pacing(length, original.pulse.duration).protocol() for length in fitted],
        [_as_trace(beats[length], length) for length in fitted],
        seed=seed,
    )

    for faster, slower in itertools.pairwise(sorted(fitted)):
        halfway = (faster + slower) / 2
        beats[halfway] = original.beat_after(pacing_time, halfway)
    copy = PacedModel(prepare(result, None, None))
    pairs = {
        length: _Pair(length, length in fitted, beat, copy.steady_beat(length))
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
    return Twin(default_label(model), result, list(pairs.values()), costs, notes)


class Twin:
    """A BOCF model that imitates a detailed one.

    Attributes
    ----------
    success : bool
        Whether every fitted beat is matched within the sigmas of `calibrate`.
    model : myokit.Model
        The twin, paced to steady state at the first cycle length.
    protocol : myokit.Protocol
        That pacing.
    result : Result
        The calibration, with the parameters and the features at each fitted rate.
    errors : dict
        By cycle length, fitted or halfway between: the RMS deviation from the original in mV.
    speedup : float
        How many times less processor time a beat of the twin takes, on the same simulator.
    """

    def __init__(
        self,
        label: str,
        result: Result,
        pairs: list[_Pair],
        costs: tuple[float, float],
        notes: list[str],
    ) -> None:
        self._label, self._pairs, self._costs, self._notes = label, pairs, costs, notes
        self.result = result
        self.success: bool = result.success
        self.model: myokit.Model = result.model
        self.protocol: myokit.Protocol = result.protocol
        self.errors = {pair.cycle_length: pair.rms for pair in pairs}
        self.speedup = costs[0] / costs[1]

    def report(self) -> str:
        """Return the verdict, the error at each rate and the speed-up as text."""
        return as_text(self._blocks())

    def plot(self) -> Figure:
        """Draw both models' beats at each rate."""
        return _draw(self._label, self._pairs, pyplot=True)

    def save(self, path: PathLike) -> Path:
        """Write a file as `Result.save` does. Reports and figures compare twin and original."""
        match Path(path).suffix.lower():
            case ".html":
                return write_whole(path, as_page(f"A twin of {self._label}", self._blocks()))
            case ".txt":
                return write_whole(path, self.report() + "\n")
            case ".png" | ".svg" | ".pdf":
                return save_figure(_draw(self._label, self._pairs), path)
        note = " ".join([f"Fitted to beats of {self._label}.", *self._notes])
        return self.result.save(path, name=f"{self._label}-twin", note=note)

    def _blocks(self) -> list[Block]:
        header = ["Cycle (ms)", "Twin is", "RMS (mV)", "RMP error", "APA error", "APD90", "Error"]
        original, copy = (number(cost, 2) for cost in self._costs)
        return [
            fit_report.verdict(self.result._outcome),
            Picture(lambda: _draw(self._label, self._pairs), "The original and its twin."),
            Table(header, [_row(pair) for pair in self._pairs]),
            "Errors are twin less original, in mV and ms. APD90 is the original's.",
            f"A beat takes {copy} ms of processor time, against {original} ms for {self._label}: a "
            f"speed-up of {self.speedup:.1f}.",
            Bullets(self._notes),
        ]

    def __repr__(self) -> str:
        worst = np.max(list(self.errors.values()))
        return f"<Twin of {self._label}: up to {worst:.1f} mV RMS, speed-up {self.speedup:.1f}>"

    def _repr_html_(self) -> str:
        return as_fragment(self._blocks())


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


def _row(pair: _Pair) -> list[str]:
    original, copy = pair.original.features, pair.twin.features
    rest, amplitude, duration = (
        fixed(copy[name] - original[name], signed=True) for name in ("RMP", "APA", "APD90")
    )
    role = "fitted" if pair.fitted else "predicted"
    if pair.twin.rhythm:
        role += f" ({pair.twin.rhythm.label})"
    numbers = fixed(pair.rms, 2), rest, amplitude, fixed(original["APD90"]), duration
    return [f"{pair.cycle_length:g}", role, *numbers]


def _draw(label: str, pairs: list[_Pair], *, pyplot: bool = False) -> Figure:
    columns = min(len(pairs), 3)
    rows = math.ceil(len(pairs) / columns)
    figure = new_figure(max(3.3 * columns, 6), 3.0 * rows, pyplot=pyplot)
    end = 1.35 * max(pair.original.features["APD90"] for pair in pairs)
    for i, pair in enumerate(pairs):
        ax = figure.add_subplot(rows, columns, i + 1)
        time = np.arange(-0.06 * end, min(end, pair.cycle_length), 0.1, dtype=float)
        lines = ax.plot(time, pair.original.at(time), color=GRAY, linewidth=3)
        lines += ax.plot(time, pair.twin.at(time), color=BLUE, linewidth=1.2)
        title = f"{pair.cycle_length:g} ms, {'fitted' if pair.fitted else 'predicted'}"
        ax.set_title(title, fontsize="medium")
        style(ax, "Time from activation (ms)")
        if i == 0:
            ax.legend(lines, [literal(label), "twin"], frameon=False)
    return figure
