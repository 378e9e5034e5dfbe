"""The rows of ``results.csv``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .. import __version__
from .._calibration.changes.estimate import Change, at_rate, change_name
from .._calibration.outcome import Outcome
from .._calibration.report import verdict
from .._calibration.result import Rate, Result
from .._calibration.uncertainty.analysis import constrained, linear_covariance
from .._calibration.uncertainty.confidence import Confidence
from .._calibration.uncertainty.currents import QUANTITIES, fitted_quantities, has_currents
from .._features import with_standard
from .._tables.rows import Row
from .studies import Part, parts_of

Record = dict[str, Any]  # column -> text or number; a blank is left out

OK, MISSED, REFUSED = "ok", "missed", "refused"
VERSION = "myokit_bocf_version"  # the column that says which release fitted a row
BASELINE, CHANGED, INFERRED = "baseline_model", "changed", "inferred"
CONSTRAINED, DETERMINED = "constrained", "determined"


def result_columns(
    targets: Iterable[str],
    parameters: Sequence[str],
    *,
    intervals: bool,
    waveform: bool = False,
    changes: bool = False,
) -> list[str]:
    """Return the columns, but for any that are carried over from a table."""
    targets = set(targets)
    ends = ["_low", "_high"] if intervals else []
    columns = ["id", "status", "message", "model", "cycle_length", "pulse_duration"]
    if waveform:
        columns.append("waveform_rms")
    for name in with_standard(targets):
        given = ["_target", "_sigma"] if name in targets else []
        columns += [name + end for end in (*given, "_fitted", *ends)]
    currents = [current.column for current in QUANTITIES.values()]
    columns += currents
    if changes:
        changing = [*(name for name in with_standard(targets) if name in targets), *currents]
        columns += [BASELINE, CHANGED, INFERRED]
        columns += [f"{name}_change{end}" for name in changing for end in ("", "_low", "_high")]
    columns += [name + end for name in parameters for end in ("", *ends)]
    if intervals:
        columns.append(DETERMINED)
    return [*columns, CONSTRAINED, "notes", VERSION]


def carried_columns(headings: Sequence[str], own: Iterable[str]) -> list[str]:
    """Return the names under which unused columns go into the results, none used twice."""
    taken = {name.lower() for name in own}
    names = []
    for position, name in enumerate(headings, 1):
        while name.lower() in taken:
            name = f"{name}_input{position if f'{name}_input'.lower() in taken else ''}"
        taken.add(name.lower())
        names.append(name)
    return names


def fitted_records(
    result: Result,
    model_file: str,
    confidence: Confidence | None,
    rows: Sequence[Row] = (),
    note: str = "",
) -> list[Record]:
    """Return a record for each of the `rows` that the data came from, or else for each rate."""
    notes = [row.notes for row in rows] or [()] * len(result.rates)
    parts = parts_of(rows)
    outcome = result._outcome
    shared: Record = {
        "status": OK if result.success else MISSED,
        "message": None if result.success else verdict(outcome).text,
        "model": model_file,
        **outcome.values,
        VERSION: __version__,
    }
    if outcome.regular:
        shared[CONSTRAINED] = " ".join(constrained(outcome, linear_covariance(outcome))) or None
    if confidence:
        shared |= {**_ends(confidence.intervals), DETERMINED: " ".join(confidence.determined)}
    records = [
        shared | {"notes": " ".join(filter(None, [note, *own, *result.notes]))} for own in notes
    ]
    changes: list[dict[str, Change]] = [{} for _ in notes]
    for index, rate in enumerate(result.rates):
        pulse, origins = rate.protocol.head(), _origins(rate, index, parts)
        targets, sigmas, features = rate.targets, rate.sigmas, rate.features
        # The confidence's predictions are those of the first rate.
        predictions = confidence.predictions if confidence and not index else {}
        for name, (row, feature) in origins.items():
            records[row] |= {
                "cycle_length": pulse.period() or None,
                "pulse_duration": pulse.duration(),
                "waveform_rms": rate.rms,
                f"{feature}_target": targets.get(name),
                f"{feature}_sigma": sigmas.get(name),
                f"{feature}_fitted": features[name],
                **_ends({feature: predictions[name]} if name in predictions else {}),
            }
            if change := result.changes.get(change_name(outcome, index, name)):
                changes[row][feature] = change
        if "RMP" in origins:  # a steady beat
            row = origins["RMP"][0]
            records[row] |= _currents(at_rate(outcome, index))
            own = QUANTITIES.keys() & result.changes.keys() if not index else ()
            changes[row] |= {c.column: result.changes[n] for n, c in QUANTITIES.items() if n in own}
    return [_without_blanks(r | _changes(own)) for r, own in zip(records, changes, strict=True)]


def refused_record(row: Row, reason: str) -> Record:
    record = {"status": REFUSED, "message": reason, "cycle_length": row.cycle_length}
    return _without_blanks(record | _suffixed(row.features, "_target"))


def _origins(rate: Rate, index: int, parts: Sequence[Part]) -> dict[str, tuple[int, str]]:
    """Return the row and the feature's column for each of a rate's values."""
    if not parts:
        return {name: (index, name) for name in rate.features}
    part = parts[index]
    if part.is_whole_row:
        return {name: (part.origins[0][0], name) for name in rate.features}
    return dict(zip(rate.targets, part.origins, strict=True))


def _currents(outcome: Outcome) -> Record:
    if not outcome.regular or not has_currents(outcome.problem.cell):
        return {}
    return {QUANTITIES[name].column: value for name, value in fitted_quantities(outcome).items()}


def _changes(changes: Mapping[str, Change]) -> Record:
    return {
        CHANGED: " ".join(name for name, change in changes.items() if change.changed) or None,
        INFERRED: " ".join(name for name, change in changes.items() if not change.measured) or None,
        **{f"{name}_change": change.after - change.before for name, change in changes.items()},
        **_ends({f"{name}_change": change.interval for name, change in changes.items()}),
    }


def _suffixed(values: Mapping[str, float], suffix: str) -> Record:
    return {name + suffix: float(value) for name, value in values.items()}


def _ends(intervals: Mapping[str, tuple[float, float]]) -> Record:
    return {
        name + suffix: float(end)
        for name, ends in intervals.items()
        for suffix, end in zip(("_low", "_high"), ends, strict=True)
    }


def _without_blanks(record: Record) -> Record:
    return {
        name: value
        for name, value in record.items()
        if value is not None and (not isinstance(value, float) or math.isfinite(value))
    }
