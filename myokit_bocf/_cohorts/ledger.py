"""A run's results so far, kept alike in memory and in its folder."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from .._files import write_whole
from . import folder as output
from .journal import Journal
from .patients import Patient
from .plan import Plan
from .records import Record, refused_record
from .task import Answer


class Ledger:
    """`records` and `sketches` are keyed by the position of their row in the table."""

    def __init__(self, folder: Path, journal: Journal, plan: Plan) -> None:
        self.folder, self._journal, self._plan = folder, journal, plan
        self.records: dict[int, Record] = {}
        self.sketches: dict[int, list[list[float]]] = {}
        for position, row in enumerate(plan.rows):
            if row.problem:
                self._enter([position], [refused_record(row, row.problem)], None)

    @property
    def in_order(self) -> list[Record]:
        return [self.records[position] for position in sorted(self.records)]

    @property
    def pending(self) -> list[Patient]:
        return [
            patient for patient in self._plan.patients if patient.positions[0] not in self.records
        ]

    def start(self) -> None:
        output.clear(self.folder)
        self._journal.start(self._plan.identity())

    def restore(self) -> None:
        """Take over the journal's entries. A damaged one, or one without its model, is redone."""
        by_positions = {patient.positions: patient for patient in self._plan.patients}
        for entry in self._journal.resume(self._plan.identity()):
            with contextlib.suppress(KeyError, TypeError, ValueError, OSError):
                patient, records = by_positions[tuple(entry["rows"])], entry["records"]
                if "model" not in records[0] or (self.folder / patient.model_file).stat().st_size:
                    self._enter(patient.positions, records, entry["sketch"])

    def tidy_folder(self) -> None:
        """Bring the folder in line with the journal, after whatever a kill left."""
        (self.folder / output.PAGE).unlink(missing_ok=True)
        for folder in (self.folder, self.folder / output.MODELS):
            for partial in folder.glob(f".{'[0-9a-f]' * 16}.partial"):  # see write_whole
                partial.unlink()
        self.write_results()

    def add(self, patient: Patient, answer: Answer, *, final: bool = True) -> None:
        """Save an answer. One that is not `final` stays out of the journal, and is tried again."""
        if answer.model is not None:
            write_whole(self.folder / patient.model_file, answer.model)
        if final:
            entry = {"rows": patient.positions, "records": answer.records, "sketch": answer.sketch}
            self._journal.add(entry)
        self._enter(patient.positions, answer.records, answer.sketch)
        # Excel on Windows locks a file that it shows. The journal has the rows in any case.
        with contextlib.suppress(PermissionError):
            added = [self.records[position] for position in patient.positions]
            output.append_results(self.folder, self._plan.columns, added)

    def write_results(self) -> None:
        output.write_results(self.folder, self._plan.columns, self.in_order)

    def _enter(
        self, positions: Sequence[int], records: Sequence[Record], sketch: list[list[float]] | None
    ) -> None:
        for position, record in list(zip(positions, records, strict=True)):
            row = self._plan.rows[position]
            whole = {
                "id": row.id,
                **dict(zip(self._plan.carried, row.carried, strict=True)),
                **record,
            }
            self.records[position] = {column: whole.get(column) for column in self._plan.columns}
        if sketch:
            self.sketches[positions[0]] = sketch
