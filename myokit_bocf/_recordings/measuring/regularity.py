"""The rhythm of recorded beats: their cycle length, and what departs from it.

A simulation knows its pulses and its state, and has no noise, so `_simulation/rhythm.py` can ask
whether it repeats exactly. Here the pulses are inferred, and alternans must stand out from chance.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._features import Array, unit
from ..._simulation.rhythm import swings
from .beat import RecordedBeat
from .filters import robust_sd

# As fractions of the cycle length: how far an interval may be from it, or from a multiple of it...
_ON_TIME, _ON_A_MULTIPLE = 0.15, 0.1
_MIDWAY = 0.02  # ...and a stimulator's pulse from the middle of the cycle
_IRREGULAR, _GROSSLY_IRREGULAR = 0.05, 0.25  # SD of the intervals, over the cycle length
# With more beats off time than both this number and this share, none is typical.
_FEW_OFF_TIME, _SHARE_OFF_TIME = 2, 0.4

# The least alternans, as a fraction of APD90 or APA. Three beats alternate by chance too easily.
_LEAST_SWING, _LEAST_SWING_OF_THREE = 0.03, 0.08
_EPISODE = 16  # beats: enough to judge a run by its statistics
_MOSTLY = 0.9  # the share of an episode's swings that must go the same way


@dataclass(frozen=True)
class Regularity:
    cycle_length: float | None
    steady: tuple[RecordedBeat, ...]  # the beats that stand for the cell at that cycle length
    warnings: tuple[str, ...]
    obstacle: str | None  # why no one beat is typical
    alternates: bool = False  # throughout, at a steady rate, so that two beats are typical


def judge_rhythm(
    beats: Sequence[RecordedBeat], upstrokes: Sequence[tuple[int, float]], *, pauses_known: bool
) -> Regularity:
    """Judge whole `beats`, given the stretch and the time of every upstroke, whole beat or not."""
    intervals = _intervals(upstrokes, pauses_known)
    cycle, warnings, obstacle, steady = None, [], None, list(beats)
    if intervals:
        lengths = np.array(list(intervals.values()))
        cycle, missed = _cycle_length(lengths)
        scatter = robust_sd(lengths / cycle - 1 - missed)
        off = {time for time, length in intervals.items() if abs(length / cycle - 1) > _ON_TIME}
        if missed.any():
            warnings.append(
                f"Missed beats: {missed.sum():.0f}, at a cycle length of {cycle:.0f} ms."
            )
        elif off or scatter > _IRREGULAR:
            warnings.append(
                f"Irregular rhythm: the intervals run from {lengths.min():.0f} to "
                f"{lengths.max():.0f} ms around a median of {cycle:.0f} ms."
            )
        if scatter > _GROSSLY_IRREGULAR or (
            len(off) > max(_FEW_OFF_TIME, _SHARE_OFF_TIME * len(intervals)) and not missed.any()
        ):
            obstacle = warnings[-1]
        elif scatter <= _IRREGULAR:
            steady = [beat for beat in beats if beat.activation not in off] or steady
        if len(steady) < len(beats):
            warnings[-1] += (
                " The beats that came early or after a pause are left out of the medians: "
                f"{len(beats) - len(steady)} of {len(beats)}."
            )
        if _every_other_stimulus_fails(beats, cycle):
            warnings.append(
                f"Missed beats: stimulus artifacts come every {cycle / 2:.0f} ms, but only every "
                "other one is followed by a beat (2:1 block)."
            )
    unbroken = not warnings and len({beat.site.stretch for beat in steady}) == 1
    if alternans := _alternans(steady):
        warnings.append(alternans)
    throughout = unbroken and bool(_alternans(steady, episodes=False))
    return Regularity(cycle, tuple(steady), tuple(warnings), alternans or obstacle, throughout)


def _intervals(upstrokes: Sequence[tuple[int, float]], pauses_known: bool) -> dict[float, float]:
    """Return the time since the last upstroke, for each. Beats may hide in a pause."""
    pairs = list(itertools.pairwise(upstrokes))
    unbroken = [(a, b) for a, b in pairs if a[0] == b[0]]
    usable = unbroken or (pairs if pauses_known else [])
    return {b[1]: b[1] - a[1] for a, b in usable if b[1] > a[1]}


def _cycle_length(intervals: Array) -> tuple[float, Array]:
    """Return the cycle length, and the number of beats missed in each interval."""
    short = float(np.sort(intervals)[intervals.size // 4])
    cycles = np.maximum(np.round(intervals / short), 1)
    if np.all(np.abs(intervals / short - cycles) < _ON_A_MULTIPLE):
        return float(np.median(intervals[cycles == 1])), cycles - 1
    return float(np.median(intervals)), np.zeros(intervals.size)


def _every_other_stimulus_fails(beats: Sequence[RecordedBeat], cycle: float) -> bool:
    def has_spare(beat: RecordedBeat) -> bool:
        own = [time for time in beat.stimuli if time < beat.activation]
        return bool(own) and any(abs((t - own[-1]) / cycle - 0.5) < _MIDWAY for t in beat.stimuli)

    return sum(map(has_spare, beats)) > len(beats) / 2


def _alternans(beats: Sequence[RecordedBeat], *, episodes: bool = True) -> str | None:
    """Describe the first feature that alternates by more than chance would."""
    # Where samples miss the tip of the spike, APA and APD50 follow the phase of the sampling.
    resolved = sum(beat.upstroke_resolved for beat in beats) > len(beats) / 2
    for name in ("APD90", "APD50", "APA") if resolved else ("APD90",):
        values = np.array([beat.features[name] for beat in beats])
        # Noise moves a triangular beat's brief APD50 by much of itself, but not of the beat.
        scale = np.median([beat.features["APA" if name == "APA" else "APD90"] for beat in beats])
        # The whole recording first; then episodes, which need a longer run to rule out chance.
        starts = range(0, values.size - _EPISODE + 1, _EPISODE // 4) if episodes else ()
        runs = [values, *(values[i : i + _EPISODE] for i in starts)]
        for run in runs:
            if run.size >= 3 and _alternates(run, float(np.fmax(scale, np.median(run)))):
                even, odd = np.median(run[::2]), np.median(run[1::2])
                if name == "APA":
                    return f"Alternans: the amplitude alternates by {abs(even / odd - 1):.0%}."
                return (
                    f"Alternans: {name} alternates between {even:.0f} and {odd:.0f} {unit(name)}."
                )
    return None


def _alternates(values: Array, scale: float) -> bool:
    sizes = swings(values)
    size = float(np.median(sizes))
    if not abs(size) > (_LEAST_SWING if values.size > 3 else _LEAST_SWING_OF_THREE) * scale:
        return False
    if values.size < _EPISODE:  # few beats alternate by chance, but not by equal amounts
        return bool(np.all(np.abs(sizes - size) < abs(size) * values.size / _EPISODE))
    return bool(np.mean(sizes * size > 0) > _MOSTLY and abs(size) > 2 * robust_sd(sizes - size))
