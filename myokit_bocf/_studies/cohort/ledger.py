"""A run's results so far, kept alike in memory and in its folder."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._files import write_whole
from ..._recordings.table import Row
from . import folder as output
from .journal import Journal
from .patients import Patient
from .records import Record, carried_columns, refused_record
from .task import Answer


class Ledger:
    """`records` and `sketches` are keyed by the position of their row in the table."""

    def __init__(
        self,
        folder: Path,
        journal: Journal,
        rows: Sequence[Row],
        headings: Sequence[str],
        own_columns: Sequence[str],
    ) -> None:
        self._folder, self._journal, self._rows = folder, journal, rows
        self.carried = carried_columns(headings, own_columns)
        # The verdict comes first, where a spreadsheet shows it without scrolling.
        self.columns = ["id", *own_columns[:3], *self.carried, *own_columns[3:]]
        self.records: dict[int, Record] = {}
        self.sketches: dict[int, list[list[float]]] = {}
        for position, row in enumerate(rows):
            if row.problem:
                self._enter([position], [refused_record(row, row.problem)], None)

    @property
    def in_order(self) -> list[Record]:
        return [self.records[position] for position in sorted(self.records)]

    def restore(self, entries: Iterable[Mapping[str, Any]], patients: Sequence[Patient]) -> None:
        """Take over the journal's entries. A damaged one, or one without its model, is redone."""
        by_positions = {patient.positions: patient for patient in patients}
        for entry in entries:
            with contextlib.suppress(KeyError, TypeError, ValueError, OSError):
                patient, records = by_positions[tuple(entry["rows"])], entry["records"]
                if "model" not in records[0] or (self._folder / patient.model_file).stat().st_size:
                    self._enter(patient.positions, records, entry["sketch"])

    def add(self, patient: Patient, answer: Answer, *, final: bool = True) -> None:
        """Save an answer. One that is not `final` stays out of the journal, and is tried again."""
        if answer.model is not None:
            write_whole(self._folder / patient.model_file, answer.model)
        if final:
            entry = {"rows": patient.positions, "records": answer.records, "sketch": answer.sketch}
            self._journal.add(entry)
        self._enter(patient.positions, answer.records, answer.sketch)
        # Excel on Windows locks a file that it shows. The journal has the rows in any case.
        with contextlib.suppress(PermissionError):
            added = [self.records[position] for position in patient.positions]
            output.append_results(self._folder, self.columns, added)

    def write_results(self) -> None:
        output.write_results(self._folder, self.columns, self.in_order)

    def _enter(
        self, positions: Sequence[int], records: Sequence[Record], sketch: list[list[float]] | None
    ) -> None:
        for position, record in list(zip(positions, records, strict=True)):
            row = self._rows[position]
            whole = {"id": row.id, **dict(zip(self.carried, row.carried, strict=True)), **record}
            self.records[position] = {column: whole.get(column) for column in self.columns}
        if sketch:
            self.sketches[positions[0]] = sketch
