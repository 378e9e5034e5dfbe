"""What to say about a measurement: what it lacks, what is doubtful, and what was removed."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._features import Array, repolarization
from ..._reporting.text import listed
from .beat import RecordedBeat, median_of, most
from .cleaning import HIGHEST_PEAK
from .peak import Peak
from .plausibility import LONGEST_APD90

_LATE = 0.75  # of repolarization; from here on, an error in the peak moves a duration little
_NEARLY_ALL = 0.75
_UNLIKE = 0.85  # the shortest over the longest APD90 of sweeps that are not of one steady cell
_DIASTOLIC_RISE = 4.0  # mV; the baseline of a resting cell wanders by less within a cycle


def counted(beats: Sequence[RecordedBeat], name: str) -> Array:
    """Return a feature's values, from the beats that show it."""
    shown = [b for b in beats if not (b.peak.is_hidden and _needs_the_peak(name))]
    values = np.array([beat.features[name] for beat in shown])
    return values[np.isfinite(values)]


def _needs_the_peak(name: str) -> bool:
    fraction = repolarization(name)
    return fraction < _LATE if fraction else name in ("APA", "dVdtmax")


def unmeasurable(beats: Sequence[RecordedBeat], names: Sequence[str]) -> dict[str, str]:
    """Return the features that most beats lack, each with the reason."""
    absent = [n for n in names if most(math.isnan(beat.features[n]) for beat in beats)]
    reason = f"Not measured, as repolarization is cut short or lacks samples: {listed(absent)}."
    reasons = dict.fromkeys(absent, reason)
    # The few beats in which a hidden peak seems to show are those that were misjudged.
    if np.mean([beat.peak.is_hidden for beat in beats]) > _NEARLY_ALL:
        missing = most(beat.peak is Peak.MISSING for beat in beats)
        cause = "Missing samples hide" if missing else "A stimulus artifact hides"
        withheld = list(filter(_needs_the_peak, names))
        reason = (
            f"{cause} the peak, so these are left out: {listed(withheld)}. Later durations count "
            "from the highest sample that is left, which makes them a little long. The peak of a "
            "model that is fitted to this recording does not come from the data."
        )
        return reasons | dict.fromkeys(withheld, reason)
    reasons |= {name: reason for name in names if not counted(beats, name).size}
    if "dVdtmax" not in names:
        return reasons
    if most(beat.upstroke_hidden for beat in beats):
        reasons["dVdtmax"] = (
            "A stimulus artifact covers the upstroke, so dVdtmax is left out. It may hide the peak "
            "too, so APA is uncertain."
        )
    elif most(not beat.upstroke_resolved for beat in beats):
        reasons["dVdtmax"] = (
            "The sampling is too coarse for the upstroke, so dVdtmax is left out (it is at least "
            f"{median_of(beats, 'dVdtmax'):.0f} V/s) and APA may be low."
        )
    return reasons


def doubts(beats: Sequence[RecordedBeat], medians: Mapping[str, float]) -> Iterator[str]:
    """Yield warnings about a doubtful peak or time base, or beats that are not all alike."""
    yield from peak_doubts(beats, medians)
    if medians.get("APD90", 0) > LONGEST_APD90:
        yield (
            f"APD90 is {medians['APD90']:.0f} ms, longer than a heart cell's. Check the time "
            "base: give --interval, --time-units or --time-column."
        )
    yield from _changes(beats, medians)


def peak_doubts(beats: Sequence[RecordedBeat], medians: Mapping[str, float]) -> Iterator[str]:
    if most(beat.clipped for beat in beats):
        yield "The peaks are clipped, which makes APA too low and the durations too long."
    shown = [beat for beat in beats if not beat.peak.is_hidden]
    doubted = [b.peak for b in shown if b.peak is not Peak.SEEN and not b.upstroke_hidden]
    if "APA" in medians and 2 * len(doubted) >= len(shown):
        if most(peak is Peak.NARROW for peak in doubted):
            yield (
                "The peak rests on a sample or two, which may be a stimulus artifact's and not the "
                "cell's. APA is uncertain, and with it the durations."
            )
        else:
            yield (
                "A stimulus artifact runs into the upstroke, and its tail may lie under the peak. "
                "APA is uncertain, and with it the durations."
            )
    if (peak := medians.get("RMP", math.nan) + medians.get("APA", math.nan)) > HIGHEST_PEAK:
        yield (
            f"The peak is at {peak:+.0f} mV, higher than a cell's. Check the gain and the offset, "
            "and look in the plot for an artifact that passed for the spike."
        )


def _changes(beats: Sequence[RecordedBeat], medians: Mapping[str, float]) -> Iterator[str]:
    sweeps = [list(own) for _, own in itertools.groupby(beats, lambda beat: beat.site.stretch)]
    lengths = [x for sweep in sweeps if math.isfinite(x := median_of(sweep, "APD90"))]
    if lengths and min(lengths) < _UNLIKE * max(lengths):
        yield (
            f"The sweeps differ: APD90 runs from {min(lengths):.0f} to {max(lengths):.0f} ms. If "
            "they are different cells or conditions, choose one with --sweep."
        )
    third = len(beats) // 6 * 2  # an even number, or alternans would pass for a drift
    for name, unit, limit in (("RMP", "mV", 5.0), ("APD90", "ms", 0.1 * medians.get("APD90", 0))):
        if third > 1 and name in medians:
            early, late = median_of(beats[:third], name), median_of(beats[-third:], name)
            if abs(late - early) > limit:
                yield (
                    f"{name} drifts from {early:.0f} {unit} in the first third of the beats to "
                    f"{late:.0f} {unit} in the last."
                )


def depolarization(lowest: float | None, medians: Mapping[str, float]) -> list[str]:
    """Return a warning if the cell does not stay at its lowest potential until the next beat."""
    if lowest is None or medians["RMP"] - lowest < _DIASTOLIC_RISE:
        return []
    return [
        f"The cell depolarizes between beats, from a maximum diastolic potential (MDP) of "
        f"{lowest:.1f} mV to {medians['RMP']:.1f} mV. RMP is that take-off potential, and APA and "
        "the durations count from it."
    ]


def treatment(beats: Sequence[RecordedBeat], medians: Mapping[str, float]) -> Iterator[str]:
    """Yield what was done to the beats, as far as it bears on the numbers."""
    for frequency in (50, 60):
        if most(beat.hum == frequency for beat in beats):
            yield f"Mains hum at {frequency} Hz was subtracted."
    if most(bool(beat.stimuli) for beat in beats):
        yield "Stimulus artifacts were left out."
    if most(beat.rest_from_tail for beat in beats):
        yield "There is no baseline before the upstroke, so rest was taken from the beat's end."
    if notched := [name for name in medians if most(name in beat.notched for beat in beats)]:
        yield (
            f"The first fall, in the notch, ends {listed(notched)}, although the dome rises above "
            "that level again."
        )
