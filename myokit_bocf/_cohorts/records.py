"""The rows of ``results.csv``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._calibration.outcome import Outcome
from .._calibration.report import verdict
from .._calibration.result import Result
from .._calibration.uncertainty.confidence import Confidence
from .._calibration.uncertainty.currents import VARIABLES, fitted_quantities
from .._features import with_standard
from .._recordings.tables.row import Row

Record = dict[str, Any]  # column -> text or number; a blank is left out

OK, MISSED, REFUSED = "ok", "missed", "refused"
VERSION = "myokit_bocf_version"  # the column that says which release fitted a row


class CurrentColumn(NamedTuple):
    """The quantity by which a current is judged, and the features that determine it."""

    current: str
    name: str
    unit: str
    told_by: tuple[str, ...]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"


CURRENTS = {
    "fast_peak": CurrentColumn("fast inward", "fast peak", "A/F", ("dVdtmax",)),
    "plateau_time": CurrentColumn("slow inward", "plateau time", "ms", ("APD20", "APD50")),
    "late_net_flow": CurrentColumn("slow outward", "late net flow", "A/F", ("APD50", "APD90")),
}


def result_columns(
    targets: Iterable[str],
    parameters: Sequence[str],
    *,
    intervals: bool,
    waveform: bool = False,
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
    columns += CURRENTS
    columns += [name + end for name in parameters for end in ("", *ends)]
    if intervals:
        columns.append("determined")
    return [*columns, "notes", VERSION]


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
    outcome: Outcome, model_file: str, confidence: Confidence | None, notes: Sequence[Sequence[str]]
) -> list[Record]:
    """Return a record for each rate of a fit. `notes` has those of each rate's input."""
    result = Result(outcome)
    shared: Record = {
        "status": OK if result.success else MISSED,
        "message": None if result.success else verdict(outcome).text,
        "model": model_file,
        **outcome.values,
    }
    if confidence:
        shared |= {**_ends(confidence.intervals), "determined": " ".join(confidence.determined)}
    records = [
        {
            **shared,
            "cycle_length": rate.protocol.head().period() or None,
            "pulse_duration": rate.protocol.head().duration(),
            "waveform_rms": rate.rms,
            **_suffixed(rate.targets, "_target"),
            **_suffixed({name: rate.sigmas[name] for name in rate.targets}, "_sigma"),
            **_suffixed(rate.features, "_fitted"),
            **_currents(outcome, index),
            "notes": " ".join([*own_notes, *result.notes]),
        }
        for index, (rate, own_notes) in enumerate(zip(result.rates, notes, strict=True))
    ]
    if confidence:  # its predictions are those of the first rate
        records[0] |= _ends(confidence.predictions)
    return [_without_blanks(record) for record in records]


def refused_record(row: Row, reason: str) -> Record:
    record = {"status": REFUSED, "message": reason, "cycle_length": row.cycle_length}
    return _without_blanks(record | _suffixed(row.features, "_target"))


def _currents(outcome: Outcome, index: int) -> Record:
    """Return the currents' quantities at one rate, if the model has those currents."""
    problem = outcome.problem
    if not outcome.regular or not all(map(problem.cell.model.has_variable, VARIABLES)):
        return {}
    at_rate = replace(problem, observations=problem.observations[index : index + 1])
    found = fitted_quantities(replace(outcome, problem=at_rate, beats=(outcome.beats[index],)))
    return {column: found[kind.current] for column, kind in CURRENTS.items()}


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
