"""The tidy form, in which each measurement says all that it means, and the rows that are fitted."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._features import STANDARD
from .._reporting.text import listed
from .sheets import quoted
from .vocabulary import PEAK


@dataclass(frozen=True, slots=True)
class Measurement:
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
class Entry:
    """One beat of one patient under one condition, and what was measured of it.

    The fields are those of `Row`. `suffix` is the condition, if one line holds several.
    """

    line: int
    block: int
    subject: str
    patient: str
    carried: tuple[str, ...]
    condition: str = ""
    suffix: str = ""
    cycle_length: float | None = None
    interval: float | None = None
    diastolic: bool = False
    position: tuple[float | None, ...] = ()
    measurements: list[Measurement] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    problem: str = ""

    @property
    def id(self) -> str:
        return f"{self.subject}-{self.suffix}" if self.suffix else self.subject

    @property
    def timing(self) -> tuple[float | None, float | None]:
        return self.cycle_length, self.interval

    @property
    def values(self) -> dict[str, list[float]]:
        """Each feature's value, or those of its replicates."""
        found = defaultdict(list)
        for measurement in self.measurements:
            if measurement.value is not None:
                found[measurement.feature].append(measurement.value)
        return found


@dataclass(frozen=True, slots=True)
class Row:
    """One recording, in ms, mV, V/s and mm. A row with a `problem` cannot be used.

    Rows of one `subject` are of one cell or patient, and their `condition` is all but the rate
    that tells them apart. `id` is the subject, with the condition if one line holds several.
    `patient` is the subject too, unless the table names both patients and their cells.
    A premature beat has an `interval`: from the last S1 pulse, or if `diastolic`, from its APD90.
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

    def noting(self, *notes: str) -> "Row":
        return replace(self, notes=(*self.notes, *notes))


def row_of(entry: Entry, *, may_be_empty: bool = False) -> Row:
    """Gather an entry's measurements: replicates give their mean, and a peak gives RMP or APA."""
    values, notes = entry.values, list(entry.notes)
    features = {name: statistics.fmean(found) for name, found in values.items()}
    sigmas = {name: statistics.stdev(found) for name, found in values.items() if found[1:]}
    if sigmas:
        notes.append(
            f"For {listed([*sigmas])}, the replicates' mean is fitted, and their SD is sigma."
        )
    sigmas |= {m.feature: m.sigma for m in entry.measurements if m.sigma is not None}
    if (peak := features.pop(PEAK, None)) is not None:
        missing = [name for name in ("RMP", "APA") if name not in features]
        if len(missing) == 1:
            features[missing[0]] = round(peak - features.get("RMP", features.get("APA", 0)), 10)
        elif missing:
            notes.append("The peak is not used, because it needs RMP or APA beside it.")
    if zero := [name for name in features if sigmas.get(name) == 0]:
        notes.append(f"The deviation of {listed(zero)} is zero, so the default sigma is used.")
    if left_out := [m.heading for m in entry.measurements if m.left_out]:
        notes.append(f"Not fitted: {quoted(left_out)}.")
    problem = entry.problem
    if not (features or problem or may_be_empty):
        problem = f"The row has no features. Give at least one of {', '.join(STANDARD)}."
    row = Row(
        entry.line,
        entry.id,
        entry.carried,
        subject=entry.subject,
        patient=entry.patient,
        condition=entry.condition,
        problem=problem,
    )
    if problem:
        return row
    return replace(
        row,
        features=features,
        sigmas={name: sigmas[name] for name in features if sigmas.get(name)},
        cycle_length=entry.cycle_length,
        notes=tuple(notes),
        position=entry.position,
        interval=entry.interval,
        diastolic=entry.diastolic,
    )


def joined(entries: Sequence[Entry]) -> list[Entry]:
    """Join the entries of one beat, where each block of the table holds other features of it."""
    found: list[Entry] = []
    firsts: dict[tuple[object, ...], Entry] = {}
    for entry in entries:
        first = firsts.setdefault((entry.id, entry.condition, entry.timing), entry)
        is_apart = first.block == entry.block or first.problem or entry.problem
        if is_apart or first.values.keys() & entry.values.keys():
            found.append(entry)
            continue
        first.carried = tuple(a or b for a, b in zip(first.carried, entry.carried, strict=True))
        first.measurements += entry.measurements
        first.notes += entry.notes
    return found
