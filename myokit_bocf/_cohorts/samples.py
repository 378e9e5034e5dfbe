"""Which rows of a cohort are compared, and their values by patient."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from .._calibration.uncertainty.currents import FAST, LATE, PLATEAU, QUANTITIES, derived
from .._features import unit
from .._tables.rows import Row
from . import predictions
from .means import Sample, by_patient
from .patients import Patient
from .records import OK, Record, Worklist

Samples = Mapping[str, Mapping[str, Sample]]  # by the label of a quantity, and then by set


def compared_rows(work: Worklist) -> dict[int, Patient]:
    """Return a row for each model: the steady one that is nearest to the commonest rate."""
    rows, period = work.rows, _commonest_period(work)

    def distance(i: int) -> tuple[bool, float]:
        return rows[i].interval is not None, abs((rows[i].cycle_length or 0) - period)

    nearest = {min(patient.positions, key=distance): patient for patient in work.patients}
    return {i: patient for i, patient in nearest.items() if rows[i].interval is None}


def rows_left_out(work: Worklist) -> list[str]:
    """Say which rate `compared_rows` chose, if it had a choice, and how many models have no row."""
    counts = [sum(row.interval is None for row in patient.rows) for patient in work.patients]
    found = []
    if any(count > 1 for count in counts):
        period = _commonest_period(work)
        found.append(f"Of a model's rates, only the one nearest to {period:g} ms is compared.")
    if none := counts.count(0):
        found.append(
            f"The comparison leaves out {none} of {len(counts)} models, which have only premature "
            "beats."
        )
    return found


def _commonest_period(work: Worklist) -> float:
    periods = Counter(p for x in work.patients for p in {row.cycle_length for row in x.rows})
    return max(periods, key=lambda period: (periods[period], period), default=None) or 0


def conditions(work: Worklist) -> list[str]:
    """Return each row's condition as the table first spells it, since its case means nothing."""
    spellings: dict[str, str] = {}
    return [spellings.setdefault(row.condition.casefold(), row.condition) for row in work.rows]


def values_of(row: Row, record: Record) -> dict[str, float]:
    """Return what was measured, derived from that, or predicted, by its column in the results.

    A model that missed is not the patient's, so its predictions do not count.
    """
    further = {QUANTITIES[key].column: float(x) for key, x in derived(row.features).items()}
    measured = {name: x for name, x in {**row.features, **further}.items() if math.isfinite(x)}
    predicted = predictions.LABELS if record["status"] == OK else ()
    return measured | {name: record[name] for name in predicted if record.get(name) is not None}


def quantity_labels(work: Worklist) -> dict[str, str]:
    """Return the label of each quantity that may be compared, by its column in the results."""
    labels = {name: f"{name} ({unit(name)})" for name in work.features}
    steady = [work.rows[i] for i in compared_rows(work)]
    for name, column in predictions.PREDICTED.items():
        if not all(name in row.features for row in steady):  # a measurement is better
            labels[column] = predictions.LABELS[column]
    return labels | {QUANTITIES[key].column: QUANTITIES[key].label for key in (PLATEAU, LATE, FAST)}


def gather(
    work: Worklist,
    labels: Mapping[str, str],
    sets: Mapping[str, Sequence[int]],
    values: Mapping[int, Mapping[str, float | None]],
) -> Samples:
    """Gather the `values` of each set of rows by patient, and leave out what none of them has."""
    found: dict[str, dict[str, Sample]] = defaultdict(dict)
    for column, label in labels.items():
        for name, own in sets.items():
            if sample := by_patient((work.rows[i].patient, values[i].get(column)) for i in own):
                found[label][name] = sample
    return dict(found)
