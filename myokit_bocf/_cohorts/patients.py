"""From a table's rows to the fits that they call for."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .._errors import InputError
from .._features import check_features
from .._recordings.tables.row import Row
from .file_names import file_names
from .settings import Settings

MOST_RATES = 20

_SHARED_ID = (
    f"Other rows have the same id, but they are not one series of up to {MOST_RATES} different "
    "cycle lengths, so each has a model of its own."
)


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
    checked = [row if row.problem else _checked(row, settings) for row in rows]
    for positions in _by_id(checked):
        if not _is_series(checked, positions):
            for i in positions:
                checked[i] = replace(checked[i], notes=(*checked[i].notes, _SHARED_ID))
    return checked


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
    groups = []
    for positions in _by_id(rows):
        groups += [positions] if _is_series(rows, positions) else [[i] for i in positions]
    groups.sort()
    names = file_names([rows[group[0]].id for group in groups])
    return [
        Patient(tuple(group), tuple(rows[i] for i in group), model_file(name))
        for group, name in zip(groups, names, strict=True)
    ]


def _by_id(rows: Sequence[Row]) -> Iterable[list[int]]:
    positions = defaultdict(list)
    for position, row in enumerate(rows):
        if not row.problem:
            positions[row.id].append(position)
    return positions.values()


def _is_series(rows: Sequence[Row], positions: Sequence[int]) -> bool:
    return len({rows[i].cycle_length for i in positions}) == len(positions) <= MOST_RATES
