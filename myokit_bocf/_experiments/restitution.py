"""Restitution curves, and the protocols that measure a lone cell's."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._features import Array, measure_beat
from .._simulation.pacing import SHORTEST_CYCLE
from .._simulation.rhythm import CAPTURED, REPOLARIZED, Rhythm
from .paced import TO_FIRE, PacedModel, State, Train, amplitude
from .steady_state import SteadyBeat

SLOPE_SPAN = 5.0  # ms of diastolic interval, at least, over which a slope is taken


class RestitutionCurve(dict[str, NDArray[Any]]):
    """Beats against the interval before them, in order of that interval.

    It is a dictionary of the arrays that were measured, and has each as an attribute too. A lone
    cell's curve has `apd90` and `regular`, and a cable's has `velocity`.

    Attributes
    ----------
    interval
        From the last pulse to this one, in ms: the cycle length, or S1-S2.
    diastolic_interval
        From the end of the last APD90 to this beat, in ms. In a cable, that is in its middle.
    apd90, velocity
        In ms and m/s. They are NaN if they were not measured.
    regular
        False for the two beats of a cycle length with alternans.
    s1 : float or None
        The cycle length before each premature beat. None for ever faster pacing.
    """

    s1: float | None = None

    @property
    def interval(self) -> Array:
        return self["interval"]

    @property
    def diastolic_interval(self) -> Array:
        return self["diastolic_interval"]

    @property
    def apd90(self) -> Array:
        return self.get("apd90", np.full(self.interval.size, np.nan))

    @property
    def velocity(self) -> Array:
        return self.get("velocity", np.full(self.interval.size, np.nan))

    @property
    def regular(self) -> NDArray[np.bool_]:
        return self.get("regular", np.full(self.interval.size, True)).astype(bool)

    @property
    def max_slope(self) -> float:
        """The steepest rise of APD90 with the diastolic interval, among regular beats."""
        order = np.argsort(self.diastolic_interval[self.regular], kind="stable")
        rests, durations = (x[self.regular][order] for x in (self.diastolic_interval, self.apd90))
        return float(steepest_slope(rests, durations))


def steepest_slope(intervals: ArrayLike, durations: ArrayLike) -> Array:
    """Return the steepest rise along the last axis of `durations`, at rising `intervals`."""
    x, y = np.asarray(intervals, dtype=float), np.asarray(durations, dtype=float)
    ends = np.searchsorted(x, x + SLOPE_SPAN - 1e-6)
    starts, ends = np.flatnonzero(ends < x.size), ends[ends < x.size]
    slopes = (y[..., ends] - y[..., starts]) / (x[ends] - x[starts])
    return np.asarray(np.fmax.reduce(slopes, axis=-1, initial=math.nan))


def curve_of(
    points: Iterable[tuple[float, ...]], *measures: str, s1: float | None = None
) -> RestitutionCurve:
    """Return the curve through `points`: the two intervals, then `measures`."""
    names = ("interval", "diastolic_interval", *measures)
    rows = np.array(sorted(points), dtype=float).reshape(-1, len(names))
    curve = RestitutionCurve(zip(names, rows.T, strict=True))
    curve.s1 = s1
    if "regular" in curve:
        curve["regular"] = curve.regular
    return curve


def refractory_period(
    responds: Callable[[float], bool], guess: float, shortest: float, longest: float
) -> float:
    """Return the shortest S1-S2 interval, in whole ms, that `responds`; NaN if none does.

    Only intervals above `shortest` and up to `longest` are tried. A pulse that fails is cheap to
    simulate, so the search keeps close to the `guess`, and bisects only a short stretch.
    """
    refractory, longest = math.ceil(shortest), math.ceil(longest)
    excitable = min(max(round(guess), refractory + 1), longest)
    stride = max(4, round(0.1 * excitable))
    while not responds(excitable):
        if excitable == longest:
            return math.nan
        refractory, excitable, stride = excitable, min(excitable + stride, longest), 2 * stride
    while excitable - refractory > 1:
        middle = max(excitable - stride, (refractory + excitable) // 2)
        refractory, excitable = (refractory, middle) if responds(middle) else (middle, excitable)
    return float(excitable)


# fmt: off
CYCLE_LENGTHS = (
    1000, 800, 650, 550, 475, 400, 350, 300, 275, 250, 225, 200, 180, 160, 140, 120, 100, 80, 60,
)
# fmt: on
BEATS_PER_STEP = 20
_MOST_REPEATS = 6  # of a step, since alternans that a change of rate starts may die out
# The S2 pulse comes this long after the shortest interval that captures the cell, in ms.
_DELAYS = (*range(0, 60, 5), *range(60, 160, 10), 170, 200, 250, 320, 400, 500, 650)
FULL_BEAT = 0.8  # the fraction of the S1 amplitude at which the refractory period ends


@dataclass(frozen=True)
class Restitution:
    """A model's rate dependence. Times are in ms, and NaN if the event was not found.

    Attributes
    ----------
    dynamic, s1s2
        A `RestitutionCurve` of APD90 for ever faster pacing, and one for premature beats.
    refractory_period
        The shortest S1-S2 interval that gives a beat of 80 % of the S1 amplitude.
    alternans_onset
        The longest cycle length with lasting alternans.
    shortest_cycle
        The shortest cycle length down to which every beat is alike, and at least 60 % of the
        full amplitude.
    """

    dynamic: RestitutionCurve
    s1s2: RestitutionCurve
    refractory_period: float
    alternans_onset: float
    shortest_cycle: float


def measure_restitution(model: PacedModel, beat: SteadyBeat) -> Restitution:
    """Run both protocols, each from the state at which the regular `beat` starts."""
    model, beat = _well_stimulated(model, beat)
    trains = pace_down(model, beat)
    points = []
    for length, train in trains.items():
        before, last = train.durations[-2:]
        if train.rhythm in (Rhythm.REGULAR, Rhythm.ALTERNANS):
            points.append((length, length - before, last, train.rhythm == Rhythm.REGULAR))
        if train.rhythm == Rhythm.ALTERNANS:
            points.append((length, length - last, before, False))
    lengths = sorted(trains, reverse=True)
    regular = itertools.takewhile(lambda x: trains[x].rhythm == Rhythm.REGULAR, lengths)
    alternating = [length for length in lengths if trains[length].rhythm == Rhythm.ALTERNANS]
    return Restitution(
        _curve(points),
        s1s2_curve(model, beat),
        refractory_period=_shortest_interval(model, beat, FULL_BEAT),
        alternans_onset=max(alternating, default=math.nan),
        shortest_cycle=min(regular, default=math.nan),
    )


def premature_beat(
    model: PacedModel, beat: SteadyBeat, interval: float, names: Sequence[str]
) -> dict[str, float]:
    """Return the features of an S2 beat, from its own take-off and peak."""
    state = model.advance(beat.state, interval)
    response = model.cycle(state, 2 * beat.features["APD90"] + 200)  # long enough to repolarize
    return measure_beat(response.time, response.voltage, names)


def has_no_refractoriness(beat: SteadyBeat, refractory_period: float) -> bool:
    """Tell whether the stimulus gives a full beat as soon as the cell has repolarized at all."""
    return refractory_period > 0 and not _has_repolarized(beat, refractory_period - 1)


def pace_down(model: PacedModel, beat: SteadyBeat) -> dict[float, Train]:
    """Pace ever faster until capture is lost, and find to 1 ms where regular beats end."""

    def step(state: State, length: float) -> Train:
        for _ in range(_MOST_REPEATS):
            state = model.advance(state, length, BEATS_PER_STEP)
            train = model.record(state, length, beat.features["APA"])
            state = train.cycles[-1].state
            if train.rhythm not in (Rhythm.ALTERNANS, Rhythm.IRREGULAR):
                break
        return train

    trains: dict[float, Train] = {}
    state: State = beat.state
    for length in sorted(
        {max(model.pacing.period, CYCLE_LENGTHS[0]), *CYCLE_LENGTHS}, reverse=True
    ):
        if length < 2 * model.pacing.duration:
            break
        trains[float(length)] = train = step(state, length)
        state = train.cycles[-1].state
        if train.rhythm in (Rhythm.BLOCK, Rhythm.NO_REPOLARIZATION):
            break

    for slow, fast in itertools.pairwise(list(trains)):
        if trains[slow].rhythm == Rhythm.REGULAR and trains[fast].rhythm != Rhythm.REGULAR:
            return trains | _end_of_regular_beats(step, trains, slow, fast)
    return trains


def _end_of_regular_beats(
    step: Callable[[State, float], Train], trains: dict[float, Train], slow: float, fast: float
) -> dict[float, Train]:
    """Return the trains on either side of the end of regular beats, and any with alternans."""
    tried = dict(trains)
    while slow - fast > 1:
        middle = float(round((slow + fast) / 2))
        tried[middle] = step(tried[slow].cycles[-1].state, middle)
        slow, fast = (middle, fast) if tried[middle].rhythm == Rhythm.REGULAR else (slow, middle)
    # The other regular trains differ more by how long they were paced than by their rates.
    return {x: train for x, train in tried.items() if x == slow or train.rhythm != Rhythm.REGULAR}


def _has_repolarized(beat: SteadyBeat, time: float) -> bool:
    height = np.interp(time, beat.time, beat.voltage) - beat.features["RMP"]
    return bool(height <= REPOLARIZED * beat.features["APA"])


def _shortest_interval(model: PacedModel, beat: SteadyBeat, fraction: float) -> float:
    """Return the shortest S1-S2 interval, to 1 ms, that gives this fraction of the S1 amplitude."""
    shortest = 2 * model.pacing.duration

    def responds(interval: float) -> bool:
        if not _has_repolarized(beat, interval):
            return False
        response = model.cycle(model.advance(beat.state, interval), max(TO_FIRE, shortest))
        return amplitude(response) >= fraction * beat.features["APA"]

    guess = beat.features["APD90"]
    return refractory_period(responds, guess, max(SHORTEST_CYCLE, shortest), model.pacing.period)


def s1s2_curve(model: PacedModel, beat: SteadyBeat) -> RestitutionCurve:
    model, beat = _well_stimulated(model, beat)
    s1, last = beat.features["APD90"], max(model.pacing.period, CYCLE_LENGTHS[0])
    first = float(np.fmax(_shortest_interval(model, beat, CAPTURED), math.floor(s1) + 1))
    intervals = {min(first + delay, last) for delay in _DELAYS} | {last}
    durations = {x: premature_beat(model, beat, x, ["APD90"])["APD90"] for x in intervals}
    return _curve([(x, x - s1, y, True) for x, y in durations.items()], model.pacing.period)


def _well_stimulated(model: PacedModel, beat: SteadyBeat) -> tuple[PacedModel, SteadyBeat]:
    """Raise a barely sufficient pulse, which would fail long after the refractory period."""
    raised, period = model.well_stimulated, model.pacing.period
    return raised, beat if raised is model else raised.beat_after(0, period, start=beat.state)


def _curve(
    points: list[tuple[float, float, float, bool]], s1: float | None = None
) -> RestitutionCurve:
    """Return the curve without the beats that did not repolarize, or followed one that did not."""
    whole = (p for p in points if p[1] > 0 and math.isfinite(p[2]))
    return curve_of(whole, "apd90", "regular", s1=s1)
