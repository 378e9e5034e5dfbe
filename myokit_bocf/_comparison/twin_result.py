"""What `twin` returns: both models' restitution and conduction, a report and a figure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from .._calibration.evidence import Quantity, bases
from .._calibration.outcome import Outcome
from .._calibration.report import verdict
from .._calibration.result import Result
from .._errors import InputError
from .._experiments.cable import protocols
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.protocols import Conduction
from .._experiments.paced import PacedModel
from .._experiments.restitution import RestitutionCurve, curve_of, s1s2_curve
from .._experiments.steady_state import SteadyBeat
from .._files import PathLike, as_path, write_whole
from .._models import Cell
from .._reporting.document import Block, Bullets, Heading, Picture, Reported, Table
from .._reporting.figures import BLUE, GRAY, literal, new_figure, style
from .._reporting.progress import counting
from .._reporting.text import fixed, number
from .._simulation.engines import SimulationFailedError
from .findings import deviation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A wave costs a detailed model seconds, so there are fewer than `cable` sends.
_DELAYS = (20, 80)  # ms after the refractory period

_QUANTITIES = {
    "velocity": [Quantity.CONDUCTION],
    "refractory_period": [Quantity.REFRACTORINESS],
    "curve": [Quantity.DURATION_CURVE],
}
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": GRAY, "linewidth": 3, "label": "original"},
    {"color": BLUE, "linewidth": 1.2, "label": "twin"},
)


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


@dataclass(frozen=True)
class InCable:
    """What `cable` would find. `fault` ends a sentence about the model, if it has one."""

    velocity: float
    refractory_period: float
    curve: RestitutionCurve
    fault: str = ""


@dataclass(frozen=True)
class PrematureResponse:
    """The original or its twin under premature stimuli, after a steady `beat` every `s1` ms."""

    name: str
    cell: Cell
    s1: float
    beat: SteadyBeat
    progress: bool

    @cached_property
    def curve(self) -> RestitutionCurve:
        """The S1-S2 curve that `compare` gives; empty, if there is none."""
        try:
            if not self.beat.rhythm:
                return s1s2_curve(PacedModel(self.cell, self.s1), self.beat)
        except SimulationFailedError:
            pass
        return curve_of([], "apd90", s1=self.s1)

    @cached_property
    def in_cable(self) -> InCable:
        try:
            with counting(f"Cable of the {self.name}", show=self.progress):
                return self._conduct()
        except (InputError, SimulationFailedError) as error:
            fault = f"cannot be simulated in a cable. {str(error).removesuffix('.')}"
            return InCable(math.nan, math.nan, curve_of([], "velocity"), fault)

    def _conduct(self) -> InCable:
        cable = protocols.conduct(Membrane(self.cell, self.s1), self.cell.diffusion)
        strand, conduction, beat = cable.strand, cable.conduction, cable.beat
        fault = "" if conduction is Conduction.STEADY else conduction.value
        if math.isnan(beat.velocity):
            return InCable(math.nan, math.nan, curve_of([], "velocity"), fault)
        return InCable(beat.velocity, *protocols.restitution(strand, beat, _DELAYS), fault)


class Twin(Reported):
    """A BOCF model that imitates a detailed one.

    Attributes
    ----------
    success : bool
        Whether all that was fitted is matched within its sigma.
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
    s1s2_error, slope_error : float
        The RMS deviation in ms from the original's S1-S2 curve, as `compare` measures it at the
        first cycle length; and the twin's steepest slope less the original's.
    velocity_error, refractory_error : float
        The twin's conduction velocity over the original's, less 1; and its refractory period less
        the original's, in ms. Both are as `cable` measures them, and NaN if either model blocks.

    Unless the twin was fitted for tissue, the original's cable is simulated when these last two, a
    report or a figure first need it. That takes from ten seconds to some minutes.
    """

    def __init__(
        self,
        label: str,
        outcome: Outcome,
        pairs: list[BeatPair],
        both: tuple[PrematureResponse, PrematureResponse],
        costs: tuple[float, float],
        warnings: list[str],
        method: str,
    ) -> None:
        self._label, self._pairs, self._costs, self._both = label, pairs, costs, both
        self._warnings, self._method = warnings, method
        self.result = result = Result(outcome)
        self.success: bool = result.success
        self.model: myokit.Model = result.model
        self.protocol: myokit.Protocol = result.protocol
        self.errors = {pair.cycle_length: pair.rms for pair in pairs}
        self.speedup = costs[0] / costs[1]

    @property
    def s1s2_error(self) -> float:
        original, copy = (model.curve for model in self._both)
        if not (original.interval.size and copy.interval.size):
            return math.nan
        # Where the twin is still refractory, its earliest beat stands in.
        errors = np.interp(original.interval, copy.interval, copy.apd90) - original.apd90
        return float(np.sqrt(np.mean(errors**2)))

    @property
    def slope_error(self) -> float:
        original, copy = self._both
        return copy.curve.max_slope - original.curve.max_slope

    @property
    def velocity_error(self) -> float:
        original, copy = self._both
        return copy.in_cable.velocity / original.in_cable.velocity - 1

    @property
    def refractory_error(self) -> float:
        original, copy = self._both
        return copy.in_cable.refractory_period - original.in_cable.refractory_period

    def plot(self) -> Figure:
        """Draw both models' beats at each rate, their restitution and their conduction."""
        return self._draw(pyplot=True)

    def save(self, path: PathLike) -> Path:
        """Write a file as `Result.save` does. Reports and figures compare twin and original."""
        match as_path(path).suffix.lower():
            case ".html":
                return self._save_page(path, f"A twin of {self._label}")
            case ".png":
                return write_whole(path, self._picture.png)
            case ".mmt" | ".json":
                note = " ".join(
                    [f"Fitted to beats of {self._label}.", *self._warnings, self._method]
                )
                return self.result.save(path, name=f"{self._label}-twin", note=note)
        others = ".mmt for the model, .json for the result"
        return self._save_text_or_figure(path, self._draw, others)

    @cached_property
    def _picture(self) -> Picture:
        return Picture(self._draw, "The original and its twin.")

    def _blocks(self) -> list[Block]:
        header = ["Cycle (ms)", "Twin is", "RMS (mV)", "RMP error", "APA error", "APD90", "Error"]
        original, copy = (number(cost, 2) for cost in self._costs)
        return [
            verdict(self.result._outcome),
            self._picture,
            Table(header, [_row(pair) for pair in self._pairs]),
            "Errors are twin less original, in mV and ms. APD90 is the original's. A beat of the "
            f"twin is {self.speedup:.1f} times as fast to simulate.",
            *self._premature_blocks(),
            Heading("Cost and method"),
            f"A beat takes {copy} ms of processor time, against {original} ms for {self._label}: a "
            f"speed-up of {self.speedup:.1f}.",
            self._method,
        ]

    def _premature_blocks(self) -> list[Block]:
        copy = self._both[1]
        basis = bases(copy.cell, copy.s1, _QUANTITIES)
        cables = [model.in_cable for model in self._both]
        rows = [
            [
                "CV (m/s)",
                *(fixed(cable.velocity, 3) for cable in cables),
                f"{fixed(100 * self.velocity_error, signed=True)} %",
                basis["velocity"],
            ],
            [
                "ERP (ms)",
                *(fixed(cable.refractory_period, 0) for cable in cables),
                fixed(self.refractory_error, 0, signed=True),
                basis["refractory_period"],
            ],
            ["S1-S2 curve (ms RMS)", "", "", fixed(self.s1s2_error), basis["curve"]],
            [
                "Its steepest slope",
                *(fixed(model.curve.max_slope, 2) for model in self._both),
                fixed(self.slope_error, 2, signed=True),
                "follows from the curve",
            ],
        ]
        notes = [f"The {x.name} {x.in_cable.fault}." for x in self._both if x.in_cable.fault]
        if self.result.diffusion is None:
            notes.append("To match these too, give --tissue (in Python, tissue=True).")
        header = [f"After S1 {copy.s1:g} ms", "Original", "Twin", "Error", "Basis"]
        return [Table(header, rows, wordy=True), Bullets([*notes, *self._warnings])]

    def _draw(self, *, pyplot: bool = False) -> Figure:
        """Draw the beats at each rate, and below them restitution and conduction."""
        pairs, both = self._pairs, self._both
        columns = min(len(pairs), 5)
        rows = math.ceil(len(pairs) / columns)
        figure = new_figure(max(2.1 * columns, 7), 2.6 * rows + 3, pyplot=pyplot)
        halves = figure.add_gridspec(2, height_ratios=[2.6 * rows, 3])
        places = halves[0].subgridspec(rows, columns)
        end = 1.35 * max(pair.original.features["APD90"] for pair in pairs)
        for i, pair in enumerate(pairs):
            ax = figure.add_subplot(places[i], sharey=figure.axes[0] if i else None)
            time = np.arange(-0.06 * end, min(end, pair.cycle_length), 0.1, dtype=float)
            for beat, look in zip((pair.original, pair.twin), _STYLES, strict=True):
                ax.plot(time, beat.at(time), **look)
            title = f"{pair.cycle_length:g} ms, {'fitted' if pair.fitted else 'predicted'}"
            ax.set_title(title, fontsize="medium")
            style(ax, "Time (ms)", "" if i % columns else "V (mV)")
        sides = halves[1].subgridspec(1, 2)
        durations, velocities = figure.add_subplot(sides[0]), figure.add_subplot(sides[1])
        _draw_durations(durations, both)
        _draw_velocities(velocities, both)
        labels = [literal(self._label), "twin"]
        durations.legend(durations.lines, labels, frameon=False, loc="lower right")
        return figure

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


def _draw_durations(ax: Axes, both: Sequence[PrematureResponse]) -> None:
    for model, look in zip(both, _STYLES, strict=True):
        ax.plot(model.curve.interval, model.curve.apd90, **look)
    ax.set_title(f"Premature beats after S1 {both[0].s1:g} ms", fontsize="medium")
    style(ax, "S1-S2 interval (ms)", "APD90 (ms)")


def _draw_velocities(ax: Axes, both: Sequence[PrematureResponse]) -> None:
    for model, look in zip(both, _STYLES, strict=True):
        cable = model.in_cable
        # No wave arrives below the refractory period, so the line drops to zero there.
        intervals = [cable.refractory_period, *cable.curve.interval]
        ax.plot(intervals, [0, *cable.curve.velocity], marker=".", **look)
    ax.set_ylim(bottom=0)
    ax.set_title("Their waves in a cable, down to the ERP", fontsize="medium")
    style(ax, "S1-S2 interval (ms)", "Velocity (m/s)")
