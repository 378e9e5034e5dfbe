"""What `twin` returns, and its report."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import myokit
import numpy as np

from .._calibration.outcome import Outcome
from .._calibration.report import verdict
from .._calibration.result import Result
from .._experiments.steady_state import SteadyBeat
from .._files import PathLike, as_path, write_whole
from .._reporting.document import Block, Bullets, Picture, Table
from .._reporting.figures import BLUE, GRAY, literal, new_figure, save_figure, style
from .._reporting.reported import Reported
from .._reporting.text import fixed, number
from .findings import deviation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class BeatPair:
    """Both models' beats at one cycle length."""

    cycle_length: float
    fitted: bool
    original: SteadyBeat
    twin: SteadyBeat

    @property
    def rms(self) -> float:
        return math.nan if self.twin.rhythm else deviation(self.original, self.twin)


class Twin(Reported):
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
        outcome: Outcome,
        pairs: list[BeatPair],
        costs: tuple[float, float],
        notes: list[str],
    ) -> None:
        self._label, self._pairs, self._costs, self._notes = label, pairs, costs, notes
        self._verdict = verdict(outcome)
        self.result = result = Result(outcome)
        self.success: bool = result.success
        self.model: myokit.Model = result.model
        self.protocol: myokit.Protocol = result.protocol
        self.errors = {pair.cycle_length: pair.rms for pair in pairs}
        self.speedup = costs[0] / costs[1]

    def plot(self) -> Figure:
        """Draw both models' beats at each rate."""
        return _draw(self._label, self._pairs, pyplot=True)

    def save(self, path: PathLike) -> Path:
        """Write a file as `Result.save` does. Reports and figures compare twin and original."""
        match as_path(path).suffix.lower():
            case ".html":
                return self._save_page(path, f"A twin of {self._label}")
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
            self._verdict,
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


def _row(pair: BeatPair) -> list[str]:
    original, copy = pair.original.features, pair.twin.features
    rest, amplitude, duration = (
        fixed(copy[name] - original[name], signed=True) for name in ("RMP", "APA", "APD90")
    )
    role = "fitted" if pair.fitted else "predicted"
    if pair.twin.rhythm:
        role += f" ({pair.twin.rhythm.label})"
    numbers = fixed(pair.rms, 2), rest, amplitude, fixed(original["APD90"]), duration
    return [f"{pair.cycle_length:g}", role, *numbers]


def _draw(label: str, pairs: list[BeatPair], *, pyplot: bool = False) -> Figure:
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
