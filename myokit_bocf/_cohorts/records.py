"""The rows of ``results.csv``, for one patient or for a table's patients so far."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .. import __version__
from .._calibration.changes.estimate import Change, at_rate, change_name
from .._calibration.outcome import Outcome
from .._calibration.problem import told_by
from .._calibration.report import verdict
from .._calibration.result import Rate, Result
from .._calibration.uncertainty.analysis import constrained, linear_covariance
from .._calibration.uncertainty.confidence import Confidence
from .._calibration.uncertainty.currents import QUANTITIES, fitted_quantities, has_currents
from .._calibration.uncertainty.report import NOT_CONVERGED
from .._experiments.experiment import Strategy
from .._features import with_standard
from .._tables.read import FeatureTable
from .._tables.rows import Row
from .groups import find_grouping
from .pairs import cell_key, find_baselines, paired, pairing_notes
from .patients import Part, Patient, checked_rows, group_rows, observations_of, parts_of
from .predictions import CONDUCTS, PREDICTED
from .settings import Settings

Record = dict[str, Any]  # column -> text or number; a blank is left out

OK, MISSED, REFUSED = "ok", "missed", "refused"
VERSION = "myokit_bocf_version"  # the column that says which release fitted a row
BASELINE, CHANGED, INFERRED = "baseline_model", "changed", "inferred"
CONSTRAINED, DETERMINED = "constrained", "determined"

_NO_BEAT = "Without a regular beat, there are no intervals."
_TOO_ROUGH = "For a fit in tissue, only intervals can tell which parameters the data constrain."


def _result_columns(
    targets: Iterable[str],
    parameters: Sequence[str],
    *,
    intervals: bool,
    waveform: bool = False,
    changes: bool = False,
    predictions: bool = False,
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
    if predictions:
        columns += [CONDUCTS, *PREDICTED.values()]
    if changes:
        changing = [*(name for name in with_standard(targets) if name in targets), *currents]
        columns += [BASELINE, CHANGED, INFERRED]
        columns += [f"{name}_change{end}" for name in changing for end in ("", "_low", "_high")]
    columns += [name + end for name in parameters for end in ("", *ends)]
    if intervals:
        columns.append(DETERMINED)
    return [*columns, CONSTRAINED, "notes", VERSION]


def columns_for(result: Result) -> list[str]:
    """Return the columns for one patient whose data did not come from a table."""
    return _result_columns(
        (name for rate in result.rates for name in rate.targets),
        list(result._outcome.values),
        intervals=True,
        waveform=any(rate.rms is not None for rate in result.rates),
        changes=result.baseline is not None,
    )


def _carried_columns(headings: Sequence[str], own: Iterable[str]) -> list[str]:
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
    shared[CONSTRAINED], why_blank = _constrained(outcome, confidence)
    if confidence:
        shared |= {**_ends(confidence.intervals), DETERMINED: " ".join(confidence.determined)}
    doubt = NOT_CONVERGED if confidence and not confidence.converged else ""
    warnings = [*result.notes, why_blank, doubt]
    records = [shared | {"notes": " ".join(filter(None, [note, *own, *warnings]))} for own in notes]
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
            named = {n: x for n, x in result.changes.items() if n in outcome.causes and x.changed}
            changes[row] |= named if not index else {}
            changes[row] |= {c.column: result.changes[n] for n, c in QUANTITIES.items() if n in own}
    return [_without_blanks(r | _changes(own)) for r, own in zip(records, changes, strict=True)]


def _constrained(outcome: Outcome, confidence: Confidence | None) -> tuple[str | None, str]:
    """Return the parameters that the data constrain, or else why they are not known."""
    if not outcome.regular:
        return None, _NO_BEAT
    if outcome.problem.strategy != Strategy.EMULATED:
        covariance = linear_covariance(outcome)
    elif confidence:  # a cable's roughness would pass for curvature
        covariance = confidence._analysis.covariance
    else:
        return None, _TOO_ROUGH
    return " ".join(constrained(outcome, covariance)) or None, ""


def refused_record(row: Row, reason: str) -> Record:
    record = {"status": REFUSED, "message": reason, "cycle_length": row.cycle_length}
    return _without_blanks(record | {f"{n}_target": float(x) for n, x in row.features.items()})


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


class Worklist:
    """Making one checks the table and the settings, before the first fit.

    `columns` are those of the results, among them the table's unused ones, `carried`. `sketches`
    of the beats are keyed by the position of their row in the table. `treated` has the positions of
    the rows whose condition has a baseline. `predicts` tells whether the results have the models'
    conduction, which is there to compare patients by.
    """

    def __init__(self, table: FeatureTable, settings: Settings, group: str | None = None) -> None:
        self.settings, self.notes = settings, list(table.notes)
        self.rows = checked_rows(table.rows, settings.cycle_length, settings.pulse_duration)
        baselines = find_baselines(self.rows, settings.baseline)
        self.patients = paired(group_rows(self.rows), baselines)
        self.notes += pairing_notes(self.rows, baselines, settings.baseline)
        self.treated = {i for i, row in enumerate(self.rows) if cell_key(row) in baselines}
        self.grouping = find_grouping(self.rows, table.carried, group, self.treated)
        self.parameters, self.simulator = settings.check(_told_parameters(self.patients))
        self.predicts = len(self.patients) > 1 and settings.prepare_predictions()
        targets = {name for row in self.rows for name in row.features}
        self.features = [name for name in with_standard(targets) if name in targets]
        own = _result_columns(
            targets,
            self.parameters,
            intervals=settings.intervals,
            changes=bool(baselines),
            predictions=self.predicts,
        )
        self.carried = _carried_columns(table.carried, own)
        at = own.index("cycle_length")  # the verdict comes first, in view without scrolling
        self.columns = [*own[:at], *self.carried, *own[at:]]
        self.sketches: dict[int, list[list[float]]] = {}
        self._records: dict[int, Record] = {}
        for position, row in enumerate(self.rows):
            if row.problem:
                self.enter([position], [refused_record(row, row.problem)], None)

    @property
    def pending(self) -> list[Patient]:
        return [patient for patient in self.patients if patient.positions[0] not in self._records]

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(record["status"] for record in self._records.values())
        return {status: counts[status] for status in (OK, MISSED, REFUSED)}

    @property
    def versions(self) -> Counter[str]:
        """The number of rows that each release fitted."""
        return Counter(record[VERSION] for record in self._records.values() if record["model"])

    def records(self) -> list[Record]:
        """Return the finished rows in the table's order, each with every column."""
        return [self._records[position] for position in sorted(self._records)]

    def enter(
        self, positions: Sequence[int], records: Sequence[Record], sketch: list[list[float]] | None
    ) -> list[Record]:
        """Take in a patient's results, and return them with the table's own cells."""
        for position, record in zip(positions, records, strict=True):
            row = self.rows[position]
            whole = {"id": row.id, **dict(zip(self.carried, row.carried, strict=True)), **record}
            self._records[position] = {column: whole.get(column) for column in self.columns}
        if sketch:
            self.sketches[positions[0]] = sketch
        return [self._records[position] for position in positions]

    def note_earlier_baselines(self) -> None:
        """Warn of pairs that this release fits, from baselines that another has saved."""
        firsts = (patient.baseline.positions[0] for patient in self.patients if patient.baseline)
        ours = (None, self.settings.version)
        if any(self._records.get(i, {}).get(VERSION) not in ours for i in firsts):
            self.notes.append(
                "Another release fitted some baselines. Their changes count from a new fit of the "
                "same data, so to compare the saved models themselves, start afresh."
            )

    def add_columns(self, record: Record) -> None:
        """Make room for whatever else a record has, as one of another release may."""
        for column in record:
            if column not in self.columns:
                self.columns.append(column)
                for entered in self._records.values():
                    entered[column] = None


def _told_parameters(patients: Sequence[Patient]) -> list[str]:
    """Return what any patient's data tell besides the steady beat, asking one of each kind."""
    kinds = {
        tuple((row.interval is None, *row.features) for row in patient.rows): patient
        for patient in patients
    }
    told = (name for p in kinds.values() for name in told_by(observations_of(p.rows)))
    return list(dict.fromkeys(told))
