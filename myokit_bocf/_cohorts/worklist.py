"""A table's patients, and their results so far."""

from collections import Counter
from collections.abc import Sequence

from .._calibration.problem import told_by
from .._features import with_standard
from .._tables.read import FeatureTable
from .groups import find_grouping
from .pairs import find_baselines, key, paired, pairing_notes
from .patients import Patient, checked_rows, group_rows
from .records import (
    MISSED,
    OK,
    REFUSED,
    VERSION,
    Record,
    carried_columns,
    refused_record,
    result_columns,
)
from .settings import Settings
from .studies import observations_of


class Worklist:
    """Making one checks the table and the settings, before the first fit.

    `columns` are those of the results, among them the table's unused ones, `carried`. `sketches`
    of the beats are keyed by the position of their row in the table. `treated` has the positions of
    the rows whose condition has a baseline.
    """

    def __init__(self, table: FeatureTable, settings: Settings, group: str | None = None) -> None:
        self.settings, self.notes = settings, list(table.notes)
        self.rows = checked_rows(table.rows, settings.cycle_length, settings.pulse_duration)
        baselines = find_baselines(self.rows, settings.baseline)
        self.patients = paired(group_rows(self.rows), baselines)
        self.notes += pairing_notes(self.rows, baselines, settings.baseline)
        self.treated = {i for i, row in enumerate(self.rows) if key(row) in baselines}
        self.grouping = find_grouping(self.rows, table.carried, group, self.treated)
        self.parameters, self.simulator = settings.check(_told_parameters(self.patients))
        targets = {name for row in self.rows for name in row.features}
        self.features = [name for name in with_standard(targets) if name in targets]
        own = result_columns(
            targets, self.parameters, intervals=settings.intervals, changes=bool(baselines)
        )
        self.carried = carried_columns(table.carried, own)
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
