"""What to say about a measurement: what it lacks, what is doubtful, and what was removed."""

import math
from collections.abc import Iterator, Mapping, Sequence

from ..._reporting.text import listed
from .beat import RecordedBeat, median_of, most
from .cleaning import HIGHEST_PEAK

_DIASTOLIC_RISE = 4.0  # mV; the baseline of a resting cell wanders by less within a cycle


def unmeasurable(beats: Sequence[RecordedBeat], names: Sequence[str]) -> dict[str, str]:
    """Return the features that most beats lack, each with the reason."""
    absent = [n for n in names if most(math.isnan(beat.features[n]) for beat in beats)]
    reason = f"Not measured, as repolarization is cut short or lacks samples: {listed(absent)}."
    reasons = dict.fromkeys(absent, reason)
    if "dVdtmax" not in names:
        return reasons
    if most(beat.upstroke_hidden for beat in beats):
        reasons["dVdtmax"] = (
            "A stimulus artifact covers the upstroke, so dVdtmax is left out and APA is uncertain."
        )
    elif most(not beat.upstroke_resolved for beat in beats):
        reasons["dVdtmax"] = (
            "The sampling is too coarse for the upstroke, so dVdtmax is left out (it is at least "
            f"{median_of(beats, 'dVdtmax'):.0f} V/s) and APA may be low."
        )
    return reasons


def doubts(beats: Sequence[RecordedBeat], medians: Mapping[str, float]) -> Iterator[str]:
    """Yield warnings about a doubtful peak, or a cell that changes as it is recorded."""
    if most(beat.clipped for beat in beats):
        yield "The peaks are clipped, which makes APA too low and the durations too long."
    if most(beat.upstroke_touched and not beat.upstroke_hidden for beat in beats):
        yield (
            "A stimulus artifact runs into the upstroke. If its tail lies under the spike, that "
            "shifts APA, and with it the durations."
        )
    if (peak := medians.get("RMP", math.nan) + medians.get("APA", math.nan)) > HIGHEST_PEAK:
        yield (
            f"The peak is at {peak:+.0f} mV, higher than a cell's. Check the gain and the offset, "
            "and look in the plot for an artifact that passed for the spike."
        )
    third = len(beats) // 3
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
