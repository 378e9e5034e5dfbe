"""Measuring every beat of a trace, and summing them up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._features import check_name, describe_durations, repolarization, unit, with_standard
from ..._reporting import text
from ..._reporting.document import Block, Bullets, Picture, Reported, Table
from ..._reporting.figures import new_figure
from ..sources import Signal, as_trace
from ..trace import Trace
from . import caveats, plots
from .beat import RecordedBeat
from .bleaching import upright
from .filters import robust_sd
from .find import find_beats
from .regularity import Regularity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Measurement(Mapping[str, float], Reported):
    """The features of a trace by name, as medians over its beats. `measure` returns it.

    A feature that the signal does not have, or that its samples do not show, is absent, and a
    warning says why. So ask with ``in`` or ``get`` where a recording may be poor. `calibrate`
    takes a Measurement as it takes a dictionary of features.

    Attributes
    ----------
    beats : int
        The number of whole beats.
    cycle_length : float or None
        The usual time between activations in ms, or None if the trace does not show it.
    max_diastolic_potential : float or None
        The lowest potential between beats in mV, or None if the signal gives durations only. It
        lies below RMP, which is taken just before the upstroke, in a cell that depolarizes between
        beats.
    spread : dict
        Each feature's standard deviation between beats, from the median absolute deviation. It is
        empty for a single beat.
    warnings : tuple of str
        What makes the medians less than the whole story, such as alternans or missed beats.
    notes : tuple of str
        What was assumed or removed in reading and measuring.
    """

    def __init__(
        self, trace: Trace, beats: Sequence[RecordedBeat], rhythm: Regularity, names: Sequence[str]
    ) -> None:
        self._trace, self._beats, self._rhythm = trace, beats, rhythm
        self._medians: dict[str, float] = {}
        self.spread: dict[str, float] = {}
        left_out = caveats.unmeasurable(rhythm.steady, names)
        for name in names:
            if name not in left_out:
                values = caveats.counted(rhythm.steady, name)
                self._medians[name] = float(np.median(values))
                if values.size > 1:
                    self.spread[name] = robust_sd(values - self._medians[name])
        self.beats = len(beats)
        self.cycle_length = rhythm.cycle_length
        self.max_diastolic_potential: float | None = None
        if not trace.durations_only:
            self.max_diastolic_potential = float(np.median([b.lowest for b in rhythm.steady]))
        depolarization = caveats.depolarization(self.max_diastolic_potential, self._medians)
        self._depolarizes_between_beats = bool(depolarization)
        doubts = tuple(filter(None, [trace._time_doubt, trace._baseline_doubt]))
        self.warnings = (
            *doubts,
            *rhythm.warnings,
            *dict.fromkeys(left_out.values()),
            *caveats.doubts(beats, self._medians),
            *depolarization,
        )
        notes = [note for note in trace.notes if note not in doubts]
        self.notes = (*notes, *caveats.treatment(beats, self._medians))

    def __getitem__(self, name: str) -> float:
        return self._medians[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._medians)

    def __len__(self) -> int:
        return len(self._medians)

    def __repr__(self) -> str:
        features = ", ".join(f"{name}={value:.4g}" for name, value in self.items())
        return f"<Measurement of {self._counted()}: {features}>"

    def plot(self) -> Figure:
        """Draw the recording with its beats marked, and one beat with what was measured on it."""
        return self._figure(pyplot=True)

    def _counted(self) -> str:
        return "1 beat" if self.beats == 1 else f"{self.beats} beats"

    def _headline(self) -> str:
        if self.cycle_length is None:
            return f"{self._counted()}; the cycle length is unknown"
        return f"{self._counted()} at a cycle length of {self.cycle_length:.1f} ms"

    def _blocks(self) -> list[Block]:
        rows = [
            (name, text.fixed(value), text.fixed(self.spread.get(name)), unit(name))
            for name, value in self.items()
        ]
        if self._depolarizes_between_beats:
            rows.insert(
                1, ("MDP", text.fixed(self.max_diastolic_potential), text.fixed(None), "mV")
            )
        return [
            f"{self._headline()}.",
            Table(("Feature", "Median", "SD", "Unit"), rows),
            describe_durations(None),
            Bullets([*(f"Warning: {warning}" for warning in self.warnings), *self.notes]),
            Picture(self._figure, "The recording, and the beat nearest to the medians."),
        ]

    def _figure(self, *, pyplot: bool = False) -> Figure:
        figure = new_figure(*plots.SIZE, pyplot=pyplot)
        axes = figure.subplot_mosaic("RRR;BBU", height_ratios=(1, 2))
        central = self._central_beat()
        plots.draw_recording(axes["R"], self._trace, self._beats, self._rhythm.steady, central)
        axes["R"].set_title(self._headline(), loc="left", fontsize="medium")
        marked = [*self, "MDP"] if self._depolarizes_between_beats else [*self]
        plots.draw_beat(axes["B"], axes["U"], self._trace, central, marked)
        return figure

    def _whole_beats(self) -> Sequence[RecordedBeat]:
        """Return the steady beats whose peak was recorded, or all steady ones if APA is absent."""
        whole = [beat for beat in self._rhythm.steady if not beat.peak.is_hidden]
        return whole if "APA" in self else self._rhythm.steady

    def _central_beat(self) -> RecordedBeat:
        """Return the beat whose features lie nearest to the medians."""

        def distance(beat: RecordedBeat) -> float:
            errors = (abs(beat.features[n] - self[n]) / sd for n, sd in self.spread.items() if sd)
            return sum(math.inf if math.isnan(error) else error for error in errors)

        return min(self._whole_beats(), key=distance)


def measure(trace: Signal, *, features: Iterable[str] | None = None) -> Measurement:
    """Find the beats in a trace and measure them.

    Noise, mains hum, drift, stimulus artifacts and partial beats are dealt with. A clean
    simulated beat is measured as it is.

    Parameters
    ----------
    trace
        A `Trace`, or a `myokit.DataLog` or `neo.AnalogSignal` that holds the membrane potential.
    features
        Durations to measure besides the standard features, such as ``["APD30", "APD75"]``.

    Returns
    -------
    Measurement
        Each feature's median over the beats, with the rhythm, the warnings and a report.

    Raises
    ------
    InputError
        If the trace holds no whole action potential. The message says what it holds instead.
    """
    extra = [features] if isinstance(features, str) else features or ()
    names = with_standard(map(check_name, extra))
    trace = upright(as_trace(trace))
    beats, rhythm = find_beats(trace, names)
    if trace.durations_only:
        names = tuple(filter(repolarization, names))
    return Measurement(trace, beats, rhythm, names)
