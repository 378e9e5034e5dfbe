"""Means and their differences, in which each patient counts once, however many cells it gave."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean

from .._reporting.text import fixed

Sample = Mapping[str, float]  # a value for each patient

LEVEL = "95 %"
_UPPER_QUANTILE = 0.975


@dataclass(frozen=True)
class Estimate:
    """A value and half the width of its interval, which is NaN for a single patient."""

    value: float
    margin: float

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.margin)

    def cells(self, decimals: int) -> list[str]:
        """Return the signed value and its interval, for a table."""
        ends = self.value, self.value - self.margin, self.value + self.margin
        value, low, high = (fixed(x, decimals, signed=True) for x in ends)
        return [value, f"{low} to {high}" if self.has_interval else "-"]


def by_patient(values: Iterable[tuple[str, float | None]]) -> Sample:
    """Return the mean of each patient's values, for those that have any."""
    found = defaultdict(list)
    for patient, value in values:
        if value is not None:
            found[patient].append(value)
    return {patient: fmean(own) for patient, own in found.items()}


def mean(sample: Sample) -> Estimate:
    return Estimate(fmean(sample.values()), _margin(_variance(sample), len(sample) - 1))


def difference(sample: Sample, reference: Sample) -> Estimate:
    """Return one mean less another: by Welch's interval, or paired for patients in both."""
    value = fmean(sample.values()) - fmean(reference.values())
    ours, theirs = _shares(sample), _shares(reference)
    variance = sum((ours.get(p, 0) - theirs.get(p, 0)) ** 2 for p in {**ours, **theirs})
    freedom: float = min(len(sample), len(reference)) - 1
    if variance > 0 and sample.keys().isdisjoint(reference):
        freedom = variance**2 / sum(_variance(x) ** 2 / (len(x) - 1) for x in (sample, reference))
    return Estimate(value, _margin(variance, freedom))


def _shares(sample: Sample) -> Sample:
    """Return each patient's part in the error of the mean. Their squares add up to its variance."""
    center, count = fmean(sample.values()), len(sample)
    scale = math.sqrt(count * (count - 1)) or math.nan
    return {patient: (value - center) / scale for patient, value in sample.items()}


def _variance(sample: Sample) -> float:
    return sum(share**2 for share in _shares(sample).values())


def _margin(variance: float, freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, _UPPER_QUANTILE)) * math.sqrt(variance)
