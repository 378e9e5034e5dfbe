"""From a table's rows to the fits that they call for."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._errors import InputError
from ..._features import check_features
from ..._recordings.table import Row
from .file_names import file_names
from .settings import Settings

MOST_RATES = 20


@dataclass(frozen=True, slots=True)
class Patient:
    """The rows that one model is fitted to. `positions` are their places in the table."""

    positions: tuple[int, ...]
    rows: tuple[Row, ...]
    model_file: str


def model_file(name: str) -> str:
    return f"models/{name}.mmt"


def checked_rows(rows: Sequence[Row], settings: Settings) -> list[Row]:
    """Return the rows, each with its cycle length, or with the problem that rules out a fit."""
    rates = {row.cycle_length for row in rows if not row.problem}
    if settings.cycle_length is None and rates == {None}:
        raise InputError(
            "The table has no cycle length. Give one with --cycle-length (in Python, "
            "cycle_length=), or add a column headed 'cycle length (ms)'."
        )
    return [row if row.problem else _checked(row, settings) for row in rows]


def _checked(row: Row, settings: Settings) -> Row:
    if row.cycle_length is None:
        row = replace(row, cycle_length=settings.cycle_length)
    if row.cycle_length is None:
        problem = "The row has no cycle length. Fill it in, or give --cycle-length for such rows."
        return replace(row, problem=problem)
    try:
        features = check_features(row.features, settings.pacing(row.cycle_length).period)
    except InputError as error:
        return replace(row, problem=str(error))
    if len(features) == 1:
        note = f"Only {next(iter(features))} was given, so the rest of the beat is not the cell's."
        row = replace(row, notes=(*row.notes, note))
    return replace(row, features=features)


def group_rows(rows: Sequence[Row]) -> list[Patient]:
    """Join the usable rows that share an id, if they are one series of different rates."""
    by_id = defaultdict(list)
    for position, row in enumerate(rows):
        if not row.problem:
            by_id[row.id].append(position)
    groups: list[dict[int, Row]] = []
    for positions in by_id.values():
        rates = {rows[i].cycle_length for i in positions}
        if len(rates) == len(positions) <= MOST_RATES:
            groups.append({i: rows[i] for i in positions})
            continue
        why = "repeat a cycle length" if len(rates) < len(positions) else f"are over {MOST_RATES}"
        note = f"The rows with this id {why}, so each has a model of its own."
        groups += [{i: replace(rows[i], notes=(*rows[i].notes, note))} for i in positions]
    groups.sort(key=min)
    names = file_names([rows[min(group)].id for group in groups])
    return [
        Patient(tuple(group), tuple(group.values()), model_file(name))
        for group, name in zip(groups, names, strict=True)
    ]
