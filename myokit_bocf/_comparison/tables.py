"""The rows of a comparison's CSV files. Times are in ms and potentials in mV."""

import math
from collections.abc import Iterator, Sequence

from .._calibration.evidence import Quantity
from .._experiments.rate_dependence import Restitution
from .findings import Findings

Rows = Iterator[Sequence[object]]

RATE_DEPENDENCE = {
    "refractory_period": [Quantity.RECOVERY],
    "max_slope_s1s2": [Quantity.DURATION_CURVE],
    "max_slope_dynamic": [Quantity.RATE_DEPENDENCE],
    "alternans_onset": [Quantity.RATE_DEPENDENCE],
    "shortest_cycle": [Quantity.RECOVERY],
}


def features(findings: Findings) -> Rows:
    more = [*RATE_DEPENDENCE, "states", "pulse", "cost", "distance", "rank", "notes"]
    based = list(dict.fromkeys(name for basis in findings.bases.values() for name in basis))
    yield ["model", "status", *findings.names, *more, *(f"{name}_basis" for name in based)]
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
            *(entry.basis.get(name) for name in based),
        ]


def rate_dependence(found: Restitution | None) -> Sequence[float]:
    if found is None:
        return [math.nan] * len(RATE_DEPENDENCE)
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
    header = ["model", "protocol", "interval", "diastolic_interval", "APD90", "rhythm"]
    header += ["basis"] if findings.bases else []
    yield header
    for label, found in findings.restitutions.items():
        for protocol, curve in (("dynamic", found.dynamic), ("s1s2", found.s1s2)):
            columns = curve.interval, curve.diastolic_interval, curve.apd90, curve.regular
            basis = findings.models[label].basis.get(f"max_slope_{protocol}")
            for *numbers, regular in zip(*columns, strict=True):
                rhythm = "regular" if regular else "alternans"
                yield [label, protocol, *numbers, rhythm, basis][: len(header)]
