"""What a run is to do, settled and checked before its first fit."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

from .._recordings.tables.read import Table
from .._recordings.tables.row import Row
from .patients import Patient, checked_rows, group_rows
from .records import carried_columns, result_columns
from .settings import Settings


@dataclass(frozen=True)
class Plan:
    """`columns` are those of the results, among them the table's unused ones, `carried`."""

    settings: Settings
    simulator: str
    rows: Sequence[Row]
    patients: Sequence[Patient]
    parameters: Sequence[str]
    carried: Sequence[str]
    columns: Sequence[str]
    notes: Sequence[str]

    @classmethod
    def of(cls, table: Table, settings: Settings) -> "Plan":
        rows = checked_rows(table.rows, settings)
        patients = group_rows(rows)
        several_rates = any(len(patient.rows) > 1 for patient in patients)
        parameters, simulator = settings.rehearse(several_rates=several_rates)
        targets = (name for row in rows for name in row.features)
        own = result_columns(targets, parameters, intervals=settings.intervals)
        carried = carried_columns(table.carried, own)
        at = own.index("cycle_length")  # the verdict comes first, in view without scrolling
        columns = [*own[:at], *carried, *own[at:]]
        return cls(settings, simulator, rows, patients, parameters, carried, columns, table.notes)

    def identity(self) -> dict[str, str]:
        """Return a digest of each thing that must be the same for a run to go on."""
        rows = ((row.id, row.carried, row.features, row.sigmas) for row in self.rows)
        things = {
            "table": [*self.carried, *map(_digest, rows)],
            "simulator": [self.simulator],
            **{f.name: [getattr(self.settings, f.name)] for f in fields(self.settings)},
            "cycle_length": [row.cycle_length for row in self.rows],
        }
        return {name.replace("_", " "): _digest(parts) for name, parts in things.items()}


def _digest(parts: Iterable[object]) -> str:
    texts = (ascii(sorted(part.items()) if isinstance(part, dict) else part) for part in parts)
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:20]
