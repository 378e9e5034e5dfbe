"""From a recording under any protocol to the beats, targets and weights of its fit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError
from ..._experiments.train_pacing import PulseTrain, at_pulse
from ..._features import STANDARD, default_sigma
from ..._recordings.sources import as_trace
from ..._simulation.pacing import Event, Pacing, pulses_of
from .observation import Conditions
from .samples import CAPTURE, CAPTURE_SIGMA, USUAL_BINS, WAVEFORM, Recording
from .waveform import (
    FITTED_LENGTH,
    allowed_deviation,
    caveats_on,
    levels_in,
    pacing_for,
    samples_of,
)

if TYPE_CHECKING:
    from ..._recordings.measuring.beat import RecordedBeat
    from ..._recordings.measuring.train import RecordedTrain

_MOST_SEARCHED = 300  # beats, which is as many as the sampler's memory allows
_ALL_BINS, _FEWEST_BINS = 800, 12  # for the searched beats together, and for each
_SAME_BEAT = 0.005  # the part by which APD90 may change, besides its noise, in a steady cell


def read_train(events: Sequence[Event], signal: Any, conditions: Conditions) -> dict[str, Any]:
    """Return the fields of a `TrainObservation`."""
    from ..._recordings.measuring.typical import single_beat  # slow to import

    pulses, train = _recorded(events, signal)
    runs = [list(run) for _, run in itertools.groupby(train.beats, lambda i: _lead(pulses, i))]
    weights = _weights(runs, train)
    main = _main(pulses, [i for i in weights if math.isfinite(train.duration(i))])
    alike = next([train.beats[i] for i in run] for run in runs if main in run)
    measured, targets, sigmas = _targets(train, main, alike, {i: pulses[i] for i in weights})

    shape = single_beat(train.measurement, train.beats[main])
    samples = samples_of(shape, FITTED_LENGTH * train.duration(main))
    beats, bins = {}, int(np.clip(_ALL_BINS / len(weights), _FEWEST_BINS, USUAL_BINS))
    for i, beat in train.beats.items():
        end = float(np.fmin(FITTED_LENGTH * train.duration(i), np.inf))
        own = samples_of(single_beat(train.measurement, beat), end, samples.blur)
        beats[i] = replace(own, bins=bins)

    prepaced = _was_prepaced(pulses, train)
    usual = _usual(pulses, prepaced=prepaced).protocol()
    steady = pacing_for(shape, usual, None, conditions, weak=bool(train.silent))
    return {
        "experiment": PulseTrain(
            **vars(steady), pulses=pulses, events=tuple(events), prepaced=prepaced, main=main
        ),
        "targets": targets,
        "sigmas": {**sigmas, WAVEFORM: allowed_deviation(shape), CAPTURE: CAPTURE_SIGMA},
        "measured": measured,
        "recording": replace(Recording.of(samples, conditions.count), beats=beats, weights=weights),
        "heights": train.heights,
        "caveats": (*train.caveats, *caveats_on(samples)),
    }


def _recorded(events: Sequence[Event], signal: Any) -> tuple[tuple[Pacing, ...], RecordedTrain]:
    """Return the pulses, up to the last that is on record, and the beats that they gave."""
    from ..._recordings.measuring.train import recorded_train

    trace = as_trace(signal)
    listed = [e.start + e.period * max(e.multiplier - 1, 0) for e in events if not e.is_endless]
    latest = max(event.start for event in events)
    pulses = pulses_of(events, max(trace.time[-1], latest + np.ptp(trace.time), *listed))
    train = recorded_train(trace, pulses, max(listed, default=-math.inf))
    return tuple(pulses[: max([*train.beats, *train.silent]) + 1]), train


def _lead(pulses: Sequence[Pacing], index: int) -> tuple[float, float, float]:
    """Return what sets a beat apart: the ms since the last pulse, and its own pulse."""
    return round(pulses[max(index - 1, 0)].period, 1), pulses[index].duration, pulses[index].level


def _main(pulses: Sequence[Pacing], whole: Sequence[int]) -> int:
    """Return the last of the slowest beats, such as the last S1."""
    if not whole:
        raise InputError("No beat of the recording repolarizes by 90 % before the next pulse.")
    return max(whole, key=lambda index: (_lead(pulses, index)[0], index))


def _weights(runs: Sequence[Sequence[int]], train: RecordedTrain) -> dict[int, float]:
    """Give each run of like pulses the same share, borne by those of its beats that differ.

    These are among its last two, which may alternate, and its first two, which adapt to the rate.
    """
    weights: dict[int, float] = {}
    for run in runs:
        chosen: list[int] = []
        for i in sorted({*run[:2], *run[-2:]}, reverse=True):
            if not any(_are_alike(train, i, other) for other in chosen):
                chosen.insert(0, i)
        weights |= dict.fromkeys(chosen, 1 / len(chosen) / len(runs))
    if len(weights) > _MOST_SEARCHED:
        raise InputError(
            f"The recording has {len(weights)} beats that follow a change in the interval, above "
            f"the limit of {_MOST_SEARCHED}. Fit a part of it."
        )
    return weights


def _targets(
    train: RecordedTrain, main: int, alike: Sequence[RecordedBeat], searched: Mapping[int, Pacing]
) -> tuple[dict[str, float], dict[str, float], dict[str, float]]:
    """Return what was measured, the targets among it, and their sigmas."""
    own = train.beats[main].features
    measured = {n: own[n] for n in STANDARD if n in train.measurement and math.isfinite(own[n])}
    targets = levels_in(measured)
    sigmas = {name: _level_sigma(name, alike) for name in targets}
    for i, pulse in searched.items():
        duration = train.duration(i)
        sigma = math.hypot(default_sigma("APD90", duration), _noise(train.beats[i]))
        # If the next pulse cut it short, a model's beat that is within the sigma would have none.
        if pulse.duration + duration + 2 * sigma < pulse.period:
            targets[at_pulse("APD90", i)], sigmas[at_pulse("APD90", i)] = duration, sigma
    return {**measured, **targets}, targets, sigmas


def _level_sigma(name: str, beats: Sequence[RecordedBeat]) -> float:
    """Return the sigma of RMP or APA in one beat, which noise and the phase of sampling move."""
    values = [beat.features[name] for beat in beats]
    scatter = float(np.median(np.abs(np.diff(values)))) if len(values) > 2 else 0
    return math.hypot(default_sigma(name, values[0]), max(beats[0].noise, scatter))


def _noise(beat: RecordedBeat) -> float:
    """Return the ms in which the end of a beat falls by as much as its noise."""
    per_level = (beat.features["APD90"] - beat.features["APD80"]) / (0.1 * beat.features["APA"])
    return beat.noise * per_level


def _are_alike(train: RecordedTrain, first: int, second: int) -> bool:
    allowed = _SAME_BEAT * train.duration(first) + 2 * _noise(train.beats[first])
    return abs(train.duration(first) - train.duration(second)) <= allowed


def _was_prepaced(pulses: Sequence[Pacing], train: RecordedTrain) -> bool:
    """Tell whether the first beat is already like the next. If not, the cell came from rest."""
    regular = {0, 1} <= train.beats.keys() and _lead(pulses, 0) == _lead(pulses, 1)
    return regular and _are_alike(train, 0, 1)


def _usual(pulses: Sequence[Pacing], *, prepaced: bool) -> Pacing:
    """Return the steady pacing that comes before the train, or else its slowest."""
    if prepaced:
        return pulses[0]
    return replace(max(pulses[:-1] or pulses, key=lambda pulse: pulse.period), offset=0)
