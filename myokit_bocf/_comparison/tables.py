"""The rows of a comparison's CSV files. Times are in ms and potentials in mV."""

import math
from collections.abc import Iterator, Sequence

from .._experiments.rate_dependence import Restitution
from .findings import Findings

Rows = Iterator[Sequence[object]]

_RATE_DEPENDENCE = (
    "refractory_period",
    "max_slope_s1s2",
    "max_slope_dynamic",
    "alternans_onset",
    "shortest_cycle",
)


def features(findings: Findings) -> Rows:
    more = [*_RATE_DEPENDENCE, "states", "pulse", "cost", "distance", "rank", "notes"]
    yield ["model", "status", *findings.names, *more]
    ranks = {label: rank for rank, label in enumerate(findings.ranking, 1)}
    for label, entry in findings.models.items():
        yield [
            label,
            entry.status,
            *(entry.features[name] for name in findings.names),
            *rate_dependence(entry.restitution),
            entry._states,
            entry._pulse,
            entry.cost,
            entry.distance,
            ranks.get(label),
            " ".join(" ".join(entry.notes).split()),
        ]


def rate_dependence(found: Restitution | None) -> Sequence[float]:
    if found is None:
        return [math.nan] * len(_RATE_DEPENDENCE)
    slopes = found.s1s2.max_slope, found.dynamic.max_slope
    return [found.refractory_period, *slopes, found.alternans_onset, found.shortest_cycle]


def beats(findings: Findings) -> Rows:
    yield ["model", "time", "V"]
    for label, entry in findings.models.items():
        yield from ([label, *sample] for sample in zip(entry.time, entry.voltage, strict=True))


def deviations(findings: Findings) -> Rows:
    yield ["model", *findings.beats]
    yield from ([label, *row.values()] for label, row in findings.deviations.items())


def restitution(findings: Findings) -> Rows:
    yield ["model", "protocol", "interval", "diastolic_interval", "APD90", "rhythm"]
    for label, found in findings.restitutions.items():
        for protocol, curve in (("dynamic", found.dynamic), ("s1s2", found.s1s2)):
            columns = curve.interval, curve.diastolic_interval, curve.apd90, curve.regular
            for *numbers, regular in zip(*columns, strict=True):
                yield [label, protocol, *numbers, "regular" if regular else "alternans"]
