"""How a single cell answers faster and premature pulses."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._experiments.beats import CAPTURED, Train, amplitude, apd90
from .._experiments.paced import PacedModel, State
from .._experiments.steady_state import SteadyBeat
from .._features import Array
from .._simulation.rhythm import REPOLARIZED, Rhythm

# fmt: off
CYCLE_LENGTHS = (
    1000, 800, 650, 550, 475, 400, 350, 300, 275, 250, 225, 200, 180, 160, 140, 120, 100, 80, 60,
)
# fmt: on
BEATS_PER_STEP = 20
# Alternans that a step in rate sets off may die out. It gets this many more steps' worth to do so.
_PATIENCE = 5
# The S2 pulse comes this long after the shortest interval that captures the cell, in ms.
_DELAYS = (*range(0, 60, 5), *range(60, 160, 10), 170, 200, 250, 320, 400, 500, 650)
FULL_BEAT = 0.8  # the fraction of the S1 amplitude at which the refractory period ends
SLOPE_SPAN = 5.0  # ms of diastolic interval, at least, over which a slope is taken


@dataclass(frozen=True)
class Curve:
    """APD90 against the pacing interval and the diastolic interval before it, all in ms.

    A cycle length with alternans has two points, which are not `regular`.
    """

    interval: Array
    diastolic_interval: Array
    apd90: Array
    regular: NDArray[np.bool_]

    @classmethod
    def _of(cls, points: list[tuple[float, float, float, bool]]) -> "Curve":
        measured = sorted(point for point in points if point[1] > 0 and math.isfinite(point[2]))
        interval, diastolic, duration, regular = np.array(measured).reshape(-1, 4).T
        return cls(interval, diastolic, duration, regular.astype(bool))

    @property
    def max_slope(self) -> float:
        """The steepest rise of APD90 with the diastolic interval, among regular beats."""
        points = sorted(zip(self.diastolic_interval, self.apd90, self.regular, strict=True))
        slopes: dict[float, float] = {}
        for (x0, y0, _), (x1, y1, _) in itertools.combinations([p for p in points if p[2]], 2):
            if x1 - x0 > SLOPE_SPAN - 1e-6:
                slopes.setdefault(x0, (y1 - y0) / (x1 - x0))
        return float(max(slopes.values(), default=math.nan))


@dataclass(frozen=True)
class Restitution:
    """A model's rate dependence. Times are in ms, and NaN if the event was not found.

    Attributes
    ----------
    dynamic, s1s2
        The curves, each with the arrays `interval`, `diastolic_interval`, `apd90` and `regular`,
        and its `max_slope`.
    refractory_period
        The shortest S1-S2 interval that gives a beat of 80 % of the S1 amplitude.
    alternans_onset
        The longest cycle length with lasting alternans.
    shortest_cycle
        The shortest cycle length down to which every beat is alike, and at least 60 % of the
        full amplitude.
    """

    dynamic: Curve
    s1s2: Curve
    refractory_period: float
    alternans_onset: float
    shortest_cycle: float


def measure_restitution(model: PacedModel, beat: SteadyBeat, cycle_length: float) -> Restitution:
    """Run both protocols, each from the state at which the regular `beat` starts."""
    trains = _step_down(model, beat, cycle_length)
    points = []
    for length, train in trains.items():
        before, last = train.durations[-2:]
        if train.rhythm == Rhythm.REGULAR:
            points.append((length, length - before, last, True))
        elif train.rhythm == Rhythm.ALTERNANS:
            points += [
                (length, length - before, last, False),
                (length, length - last, before, False),
            ]
    lengths = sorted(trains, reverse=True)
    regular = itertools.takewhile(lambda x: trains[x].rhythm == Rhythm.REGULAR, lengths)
    alternating = [length for length in lengths if trains[length].rhythm == Rhythm.ALTERNANS]
    return Restitution(
        Curve._of(points),
        _premature_beats(model, beat, cycle_length),
        refractory_period=_earliest(model, beat, cycle_length, FULL_BEAT),
        alternans_onset=max(alternating, default=math.nan),
        shortest_cycle=min(regular, default=math.nan),
    )


def is_forced(beat: SteadyBeat, refractory_period: float) -> bool:
    """Tell whether the stimulus gives a full beat as soon as the cell has repolarized at all."""
    return not _has_repolarized(beat, refractory_period - 1)


def _step_down(model: PacedModel, beat: SteadyBeat, cycle_length: float) -> dict[float, Train]:
    """Pace ever faster until capture is lost, and find to 1 ms where regular beats end."""

    def settle(state: State, length: float) -> Train:
        for _ in range(1 + _PATIENCE):
            state = model.advance(state, length, BEATS_PER_STEP)
            train = model.watch(state, length, beat.features["APA"])
            state = train.cycles[-1].state
            if train.rhythm not in (Rhythm.ALTERNANS, Rhythm.IRREGULAR):
                break
        return train

    trains: dict[float, Train] = {}
    state: State = beat.state
    for length in sorted({max(cycle_length, CYCLE_LENGTHS[0]), *CYCLE_LENGTHS}, reverse=True):
        if length < 2 * model.pacing.duration:
            break
        trains[float(length)] = train = settle(state, length)
        state = train.cycles[-1].state
        if train.rhythm in (Rhythm.BLOCK, Rhythm.NO_REPOLARIZATION):
            break

    for slow, fast in itertools.pairwise(list(trains)):
        if trains[slow].rhythm == Rhythm.REGULAR and trains[fast].rhythm != Rhythm.REGULAR:
            return trains | _boundary(settle, trains, slow, fast)
    return trains


def _boundary(
    settle: Callable[[State, float], Train], trains: dict[float, Train], slow: float, fast: float
) -> dict[float, Train]:
    """Return the trains on either side of the end of regular beats, and any with alternans."""
    tried = dict(trains)
    while slow - fast > 1:
        middle = float(round((slow + fast) / 2))
        tried[middle] = settle(tried[slow].cycles[-1].state, middle)
        slow, fast = (middle, fast) if tried[middle].rhythm == Rhythm.REGULAR else (slow, middle)
    # The other regular trains differ more by how long they were paced than by their rates.
    return {x: train for x, train in tried.items() if x == slow or train.rhythm != Rhythm.REGULAR}


def _has_repolarized(beat: SteadyBeat, time: float) -> bool:
    height = np.interp(time, beat.time, beat.voltage) - beat.features["RMP"]
    return bool(height <= REPOLARIZED * beat.features["APA"])


def _earliest(model: PacedModel, beat: SteadyBeat, cycle_length: float, fraction: float) -> float:
    """Return the shortest S1-S2 interval, to 1 ms, that gives this fraction of the S1 amplitude."""
    window = max(30.0, 2 * model.pacing.duration)  # long enough for an upstroke

    def responds(interval: float) -> bool:
        if not _has_repolarized(beat, interval):
            return False
        response = model.cycle(model.advance(beat.state, interval), window)
        return amplitude(response) >= fraction * beat.features["APA"]

    early, late = max(19, math.ceil(2 * model.pacing.duration)), math.ceil(cycle_length)
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (early, middle) if responds(middle) else (middle, late)
    return float(late)


def _premature_beats(model: PacedModel, beat: SteadyBeat, cycle_length: float) -> Curve:
    s1 = beat.features["APD90"]
    first = max(_earliest(model, beat, cycle_length, CAPTURED), math.floor(s1) + 1)
    last = max(cycle_length, CYCLE_LENGTHS[0])
    points = []
    for interval in {min(first + delay, last) for delay in _DELAYS} | {last}:
        response = model.cycle(model.advance(beat.state, interval), 2 * s1 + 200)
        points.append((interval, interval - s1, apd90(response), True))
    return Curve._of(points)
