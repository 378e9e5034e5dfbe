"""Measuring every beat of a trace, and summing them up."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import myokit
import numpy as np

from ..._features import check_name, repolarization, with_standard
from ..._reporting import document
from ..._reporting.figures import new_figure
from ..trace import Trace, as_trace
from . import caveats, plausibility, report
from .beat import Beat, measure_site
from .detection import find_sites, points_down
from .filters import robust_sd
from .regularity import Regularity, judge_rhythm

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Measurement(Mapping[str, float]):
    """The features of a trace by name, as medians over its beats. `measure` returns it.

    A feature that the signal does not have, or that its sampling cannot resolve, is absent.

    Attributes
    ----------
    beats : int
        The number of whole beats.
    cycle_length : float or None
        The usual time between activations in ms, or None if the trace does not show it.
    spread : dict
        Each feature's standard deviation between beats, from the median absolute deviation. It is
        empty for a single beat.
    warnings : tuple of str
        What makes the medians less than the whole story, such as alternans or missed beats.
    notes : tuple of str
        What was assumed or removed in reading and measuring.
    """

    def __init__(
        self, trace: Trace, beats: Sequence[Beat], rhythm: Regularity, names: Sequence[str]
    ) -> None:
        self._trace, self._beats, self._rhythm = trace, beats, rhythm
        self._medians: dict[str, float] = {}
        self.spread: dict[str, float] = {}
        left_out = caveats.unmeasurable(rhythm.steady, names)
        for name in names:
            if name not in left_out:
                values = np.array([beat.features[name] for beat in rhythm.steady])
                values = values[np.isfinite(values)]
                self._medians[name] = float(np.median(values))
                if values.size > 1:
                    self.spread[name] = robust_sd(values - self._medians[name])
        self.beats = len(beats)
        self.cycle_length = rhythm.cycle_length
        self.warnings = (
            *rhythm.warnings,
            *dict.fromkeys(left_out.values()),
            *caveats.doubts(beats, self._medians),
        )
        self.notes = (*trace.notes, *caveats.treatment(beats, self._medians))

    def __getitem__(self, name: str) -> float:
        return self._medians[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._medians)

    def __len__(self) -> int:
        return len(self._medians)

    def __repr__(self) -> str:
        features = ", ".join(f"{name}={value:.4g}" for name, value in self.items())
        return f"<Measurement of {self.beats} beat{'s' * (self.beats != 1)}: {features}>"

    def report(self) -> str:
        """Return the features, their spread, the warnings and the assumptions as text."""
        return document.as_text(report.blocks(self))

    def plot(self) -> Figure:
        """Draw the recording with its beats marked, and one beat with what was measured on it."""
        return report.draw(self, new_figure(*report.SIZE, pyplot=True))

    def _repr_html_(self) -> str:
        return document.as_fragment(report.blocks(self))

    def _central_beat(self) -> Beat:
        """Return the beat whose features lie nearest to the medians."""

        def distance(beat: Beat) -> float:
            errors = (abs(beat.features[n] - self[n]) / sd for n, sd in self.spread.items() if sd)
            return sum(math.inf if math.isnan(error) else error for error in errors)

        return min(self._rhythm.steady, key=distance)


def measure(trace: Trace | myokit.DataLog, *, features: Iterable[str] | None = None) -> Measurement:
    """Find the beats in a trace and measure them.

    Noise, mains hum, drift, stimulus artifacts and partial beats are dealt with. A clean
    simulated beat is measured as it is.

    Parameters
    ----------
    trace
        A `Trace`, or a `myokit.DataLog` that holds the membrane potential.
    features
        Durations to measure besides the standard features, such as ``["APD30", "APD75"]``.

    Returns
    -------
    Mapping
        Each feature's median over the beats, with the attributes ``beats``, ``cycle_length``,
        ``spread``, ``warnings`` and ``notes``, and the methods ``report()`` and ``plot()``.

    Raises
    ------
    InputError
        If the trace holds no whole action potential. The message says what it holds instead.
    """
    extra = [features] if isinstance(features, str) else features or ()
    names = with_standard(map(check_name, extra))
    trace = _upright(as_trace(trace))
    plausibility.check_time_base(trace)
    sites = find_sites(trace)
    found = [measure_site(trace, site, names) for site in sites]
    risen = [beat for beat in found if beat]
    beats = plausibility.whole_action_potentials(trace, risen)
    upstrokes = [
        (site.stretch, beat.activation if beat else site.upstroke)
        for site, beat in zip(sites, found, strict=True)
        if not beat or not plausibility.is_pulse(beat)
    ]
    rhythm = judge_rhythm(beats, upstrokes, pauses_known=trace._pauses_known)
    if trace.durations_only:
        names = tuple(filter(repolarization, names))
    return Measurement(trace, beats, rhythm, names)


def _upright(trace: Trace) -> Trace:
    if not (trace.durations_only and points_down(trace)):
        return trace
    flipped = copy.copy(trace)
    flipped.voltage = -trace.voltage
    flipped.notes += ("The beats point downward, so the signal was inverted.",)
    return flipped
