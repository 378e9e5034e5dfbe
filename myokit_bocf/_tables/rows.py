"""A table's measurements, and the rows that say whose they are and how they were paced."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._features import STANDARD
from .._reporting.text import listed
from .sheets import quoted
from .vocabulary import PEAK


@dataclass(frozen=True, slots=True)
class Entry:
    """One number in the package's units, and the `heading` and `text` that the table had for it.

    If it has no `value`, the text could not be read, or `left_out` says why it is not fitted.
    """

    feature: str
    heading: str
    text: str
    value: float | None = None
    sigma: float | None = None
    left_out: str = ""


@dataclass(slots=True)
class Row:
    """One beat under one condition, in ms, mV, V/s and mm. A row with a `problem` cannot be used.

    Rows of one `subject` are of one cell or patient, and their `condition` is all but the rate
    that tells them apart. `id` is the subject, with the condition if one line holds several.
    `patient` is the subject too, unless the table names both patients and their cells.
    A premature beat has an `interval`: from the last S1 pulse, or if `diastolic`, from its APD90.
    While the table is read, a row has `measurements`. `gathered` turns them into its features.
    """

    line: int
    id: str
    carried: tuple[str, ...]
    features: dict[str, float] = field(default_factory=dict)
    sigmas: dict[str, float] = field(default_factory=dict)
    cycle_length: float | None = None
    notes: tuple[str, ...] = ()
    problem: str = ""
    subject: str = ""
    condition: str = ""
    position: tuple[float | None, ...] = ()
    patient: str = ""
    interval: float | None = None
    diastolic: bool = False
    block: int = 0
    measurements: tuple[Entry, ...] = ()

    @property
    def timing(self) -> tuple[float | None, float | None]:
        return self.cycle_length, self.interval

    @property
    def values(self) -> dict[str, list[float]]:
        """Each measured feature's value, or those of its replicates."""
        found = defaultdict(list)
        for measurement in self.measurements:
            if measurement.value is not None:
                found[measurement.feature].append(measurement.value)
        return found

    def noting(self, *notes: str) -> "Row":
        return replace(self, notes=(*self.notes, *notes))

    def rename(self, subject: str, patient: str) -> None:
        self.id = subject + self.id.removeprefix(self.subject)
        self.subject, self.patient = subject, patient


def gathered(row: Row, *, may_be_empty: bool) -> Row:
    """Return a row with its features: replicates give their mean, and a peak gives RMP or APA."""
    values, notes = row.values, list(row.notes)
    features = {name: statistics.fmean(found) for name, found in values.items()}
    sigmas = {name: statistics.stdev(found) for name, found in values.items() if found[1:]}
    if sigmas:
        notes += [
            f"For {listed([*sigmas])}, the replicates' mean is fitted, and their SD is sigma."
        ]
    sigmas |= {m.feature: m.sigma for m in row.measurements if m.sigma is not None}
    if (peak := features.pop(PEAK, None)) is not None:
        missing = [name for name in ("RMP", "APA") if name not in features]
        if len(missing) == 1:
            features[missing[0]] = round(peak - features.get("RMP", features.get("APA", 0)), 10)
        elif missing:
            notes += ["The peak is not used, because it needs RMP or APA beside it."]
    if zero := [name for name in features if sigmas.get(name) == 0]:
        notes += [f"The deviation of {listed(zero)} is zero, so the default sigma is used."]
    if left_out := [m.heading for m in row.measurements if m.left_out]:
        notes += [f"Not fitted: {quoted(left_out)}."]
    if row.problem or not (features or may_be_empty):
        empty = f"The row has no features. Give at least one of {', '.join(STANDARD)}."
        row = replace(row, problem=row.problem or empty, cycle_length=None)
        features, notes = {}, []
    sigmas = {name: sigmas[name] for name in features if sigmas.get(name)}
    return replace(row, features=features, sigmas=sigmas, notes=tuple(notes), measurements=())


def joined(rows: Sequence[Row]) -> list[Row]:
    """Join the rows of one beat, where each block of the table holds other features of it."""
    found: list[Row] = []
    firsts: dict[tuple[object, ...], Row] = {}
    for row in rows:
        first = firsts.setdefault((row.id, row.condition, row.timing), row)
        is_apart = first.block == row.block or first.problem or row.problem
        if is_apart or first.values.keys() & row.values.keys():
            found.append(row)
        else:
            first.carried = tuple(a or b for a, b in zip(first.carried, row.carried, strict=True))
            first.measurements += row.measurements
            first.notes += row.notes
    return found
