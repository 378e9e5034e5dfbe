"""Programmed stimulation at one site: premature beats down to the refractory period, or a burst."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from .._errors import InputError
from .._experiments.restitution import refractory_period
from .._features import Array
from .reentry import BLOCK_DELAY, Detector, Reentry
from .simulation import Simulation, Stimulus
from .tissue import Indices, Tissue, edge_matrix

PREMATURE, BURST = PROTOCOLS = "premature", "burst"
STEP = 5.0  # ms between the intervals that are tried
MOST_PREMATURE, BURST_PULSES = 3, 8  # as in a clinical study

_BURST_LEAD = 20.0  # ms above the refractory period, at which the first burst is paced
# A beat has captured once it is between these many ms of travel from the electrode.
_CAPTURE, _NEAR = 12.0, 20.0


@dataclass(frozen=True, eq=False)
class Catheter:
    """An electrode, the nodes `near` it, and those of them that are `far` enough for a capture."""

    electrode: Indices
    near: NDArray[np.bool_]
    far: NDArray[np.bool_]

    @classmethod
    def at(cls, tissue: Tissue, nodes: Indices) -> "Catheter":
        electrode = tissue.electrode(nodes)
        graph = edge_matrix(tissue.edges, tissue.delays, len(tissue.areas))
        travel = dijkstra(graph, indices=electrode, limit=_NEAR, min_only=True)
        near = np.isfinite(travel)
        return cls(electrode, near, near & (travel >= _CAPTURE / _NEAR * travel[near].max()))


class Pulses:
    """Pulses at `times`, from the state `start`. Later ones go on from the states in between."""

    def __init__(
        self, catheter: Catheter, start: Simulation, times: tuple[float, ...] = (0.0,)
    ) -> None:
        self.catheter, self.times, self._states = catheter, times, [start]
        self.stimuli = [Stimulus(catheter.electrode, time) for time in times]

    def state_at(self, time: float) -> Simulation:
        earlier = (x for x in self._states if x.time < time + x.tissue.dt)
        state = max(earlier, key=lambda x: x.time).copy()
        state.run(time, self.stimuli)
        self._states.append(state.copy())
        return state

    def then(self, *intervals: float) -> "Pulses":
        """Return these pulses, followed by more."""
        more = (self.times[-1] + np.cumsum(intervals)).tolist()
        return Pulses(self.catheter, self.state_at(more[0]), (*self.times, *more))

    def refractory_period(self, beats: Array | int, longest: float) -> float:
        """Return the shortest interval at which one more pulse captures, or NaN if none does.

        `beats` is how often each node fires without it.
        """

        def captures(interval: float) -> bool:
            pulses = self.then(interval)
            trial = pulses.state_at(pulses.times[-1])

            def has_arrived() -> bool:
                return bool(np.any(self.catheter.far & (trial.upstrokes > beats)))

            trial.run(trial.time + 3 * _NEAR, pulses.stimuli, stop=has_arrived)
            return has_arrived()

        cells = self._states[0].tissue.cells
        durations = [np.nan_to_num(m.features["APD90"]) for m in cells.membranes]
        guess = np.mean(cells.at(np.flatnonzero(self.catheter.near)).by_node(durations))
        return refractory_period(captures, float(guess), _NEAR, longest)


@dataclass(frozen=True, eq=False)
class Provoked:
    """What a protocol did at one site. `Induction` describes the attributes."""

    reentry: Reentry
    stimuli: Array
    window: Array
    refractory_period: float = math.nan
    reached: float = 1.0  # the share of the nodes that a steady beat excites
    near_miss: bool = False  # whether a premature beat went round a block, but did not reenter
    delay: float = 0.0  # the ms that a wave needs along the mesh's slower edges


def provoke(
    tissue: Tissue, detector: Detector, nodes: Indices, protocol: str, duration: float
) -> Provoked:
    """Pace at `nodes` ever more tightly, until a reentry lasts for `duration` ms."""
    catheter, cycle_length = Catheter.at(tissue, nodes), tissue.cells.membranes[0].pacing.period
    if catheter.far[catheter.electrode].any():
        raise InputError("It lies on an island of tissue that is no larger than the electrode.")
    study, first = _Study(detector, duration), Pulses(catheter, Simulation(tissue))
    beat, reentry = study.follow(first)
    if not beat.upstrokes[catheter.far].any():
        raise InputError(
            "No beat is captured: the cells under the electrode fire, but no wave leaves."
        )
    shortest = math.nan
    if not reentry.sustained:
        if math.isnan(shortest := first.refractory_period(beat.upstrokes, cycle_length)):
            raise InputError(
                "No second beat is captured: the tissue is refractory for longer than its cycle "
                f"length of {cycle_length:g} ms."
            )
        if protocol == PREMATURE:
            study.premature(first, beat, shortest, cycle_length)
        else:
            study.burst(first, beat, min(shortest + _BURST_LEAD, cycle_length))
    return replace(
        study.best,
        refractory_period=shortest,
        reached=float(np.mean(beat.upstrokes > 0)),
        near_miss=study.near_miss,
        delay=float(np.percentile(tissue.delays, 75)),
    )


class _Study:
    """The trials at one site. `best` is the one whose activity lasted longest."""

    best: Provoked

    def __init__(self, detector: Detector, duration: float) -> None:
        self._detector, self._duration, self.near_miss = detector, duration, False

    def follow(self, pulses: Pulses) -> tuple[Simulation, Reentry]:
        """Watch what the pulses start. Once one reentry has lasted, only the window is wanted."""
        best = self.best.reentry if len(pulses.times) > 1 else None
        only_start, simulation = bool(best and best.sustained), pulses.state_at(pulses.times[-1])
        found = self._detector.watch(
            simulation, pulses.stimuli, self._duration, only_start=only_start
        )
        if not (simulation.is_quiet or found.sustained or only_start):
            raise InputError(
                f"The tissue still fires {self._duration:g} ms after the last pulse, but no wave "
                "has come round twice. Give a longer duration, unless the cells fire by themselves."
            )
        if not best or rank(found) > rank(best):
            self.best = Provoked(found, np.array(pulses.times), np.full(2, np.nan))
        return simulation, found

    def premature(self, pulses: Pulses, beat: Simulation, shortest: float, longest: float) -> None:
        """Lengthen each premature beat's interval from its refractory period until none blocks.

        The next beat follows the tightest one that crossed the tissue and started no reentry.
        """
        edges = beat.tissue.edges[_delays(beat, beat.tissue.edges) < BLOCK_DELAY]
        half, beats = np.sum(beat.upstrokes > 0) / 2, beat.upstrokes
        for count in range(MOST_PREMATURE):
            if count and math.isnan(shortest := pulses.refractory_period(beats, longest)):
                return
            window, tightest = [], None
            for interval in np.arange(shortest, longest + 1, STEP).tolist():
                simulation, reentry = self.follow(trial := pulses.then(interval))
                if reentry.started:
                    window.append(interval)
                    continue
                # A wave that goes round a block reenters if that takes it about one interval.
                passed = edges[(simulation.upstrokes > beats)[edges].all(axis=1)]
                self.near_miss |= bool(np.any(_delays(simulation, passed) > interval / 2))
                if not tightest and np.sum(simulation.upstrokes > beats) > half:
                    tightest = trial, simulation.upstrokes
                if tightest and np.all(_delays(simulation, edges) < BLOCK_DELAY):
                    break
            if window and len(self.best.stimuli) > len(pulses.times):
                self.best = replace(self.best, window=np.array([window[0], window[-1]]))
            if self.best.reentry.sustained or not tightest:
                return
            pulses, beats = tightest

    def burst(self, pulses: Pulses, beat: Simulation, longest: float) -> None:
        """Pace ever faster until half the pulses fail, each time from the last quiet burst."""
        window, beats, far = [], beat.upstrokes, pulses.catheter.far
        for interval in np.arange(longest, _NEAR, -STEP).tolist():
            trial = pulses.then(*[interval] * BURST_PULSES)
            simulation, reentry = self.follow(trial)
            paced = trial.state_at(trial.times[-1] + _NEAR).upstrokes
            captured = np.median((paced - beats)[far])
            if reentry.started:
                window.append(interval)
            else:
                pulses, beats = trial, simulation.upstrokes
            if captured <= BURST_PULSES / 2:
                break
        if window:
            self.best = replace(self.best, window=np.array([window[-1], window[0]]))


def rank(reentry: Reentry) -> tuple[bool, bool, float]:
    """Return what sorts reentries from none to the most lasting."""
    return reentry.sustained, reentry.started, reentry.lasted


def _delays(simulation: Simulation, edges: Indices) -> Array:
    """Return the ms between the last upstrokes at the two ends of each edge."""
    return np.abs(np.diff(simulation.last_activation[edges]))[:, 0]
