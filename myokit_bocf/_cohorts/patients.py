"""From a table's rows to the fits that they call for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .._errors import InputError
from .._features import check_features
from .._files import file_names
from .._simulation.pacing import Pacing
from .._tables.rows import Row
from .studies import checked_study

MOST_RATES = 20

_SHARED_ID = (
    f"Other rows have the same id, but they are not one series of up to {MOST_RATES} different "
    "cycle lengths, so each has a model of its own."
)


@dataclass(frozen=True, slots=True)
class Patient:
    """The rows of one model, with its name as their id. `positions` are places in the table.

    `baseline` is the same cell before its treatment.
    """

    positions: tuple[int, ...]
    rows: tuple[Row, ...]
    model_file: str
    baseline: "Patient | None" = None


def model_file(name: str) -> str:
    return f"models/{name}.mmt"


def checked_rows(
    rows: Sequence[Row], cycle_length: float | None, pulse_duration: float | None
) -> list[Row]:
    """Return the rows, each with its cycle length, or with the problem that rules out a fit."""
    if cycle_length is None and {row.cycle_length for row in rows if not row.problem} == {None}:
        raise InputError(
            "The table has no cycle length. Give one with --cycle-length (in Python, "
            "cycle_length=), or add a column headed 'cycle length (ms)'."
        )
    checked = [row if row.problem else _checked(row, cycle_length, pulse_duration) for row in rows]
    for positions in _studies(checked):
        for i, row in zip(positions, checked_study([checked[i] for i in positions]), strict=True):
            checked[i] = row
    for positions in _alike_but_for_rate(checked):
        if not _is_series(checked, positions):
            for i in positions:
                checked[i] = checked[i].noting(_SHARED_ID)
    return checked


def _checked(row: Row, cycle_length: float | None, pulse_duration: float | None) -> Row:
    if row.cycle_length is None:
        row = replace(row, cycle_length=cycle_length)
    if row.cycle_length is None:
        problem = "The row has no cycle length. Fill it in, or give --cycle-length for such rows."
        return replace(row, problem=problem)
    try:
        pacing = Pacing(row.cycle_length, pulse_duration or Pacing.duration)
        features = check_features(row.features, pacing.period, tissue=True)
    except InputError as error:
        hint = " Or head its column 'CV (cm/s)'." if "cm/s" in str(error) else ""
        return replace(row, problem=f"{error}{hint}")
    if len(features) == 1 and row.interval is None:
        note = f"Only {next(iter(features))} was given, so the rest of the beat is not the cell's."
        row = row.noting(note)
    return replace(row, features=features)


def group_rows(rows: Sequence[Row]) -> list[Patient]:
    """Join the usable rows that nothing but their rate, or a premature pulse, tells apart."""
    groups = []
    for positions in _alike_but_for_rate(rows):
        groups += [positions] if _is_series(rows, positions) else [[i] for i in positions]
    groups.sort()
    firsts = [rows[group[0]] for group in groups]
    conditions = Counter(name for name, _ in {_kind(row) for row in firsts})
    names = [
        f"{row.subject}-{row.condition}" if row.condition and conditions[row.id] > 1 else row.id
        for row in firsts
    ]
    return [
        Patient(tuple(group), tuple(replace(rows[i], id=name) for i in group), model_file(file))
        for group, name, file in zip(groups, names, file_names(names), strict=True)
    ]


def _kind(row: Row) -> tuple[str, str]:
    return row.id, row.condition.casefold()


def _alike_but_for_rate(rows: Sequence[Row]) -> Iterable[list[int]]:
    positions = defaultdict(list)
    for position, row in enumerate(rows):
        if not row.problem:
            positions[_kind(row)].append(position)
    return positions.values()


def _studies(rows: Sequence[Row]) -> list[list[int]]:
    """Return the rows of each model that has premature beats, usable or not."""
    positions, unread = defaultdict(list), defaultdict(list)
    for position, row in enumerate(rows):
        positions[_kind(row)].append(position)
        if row.problem and not row.condition:  # it may be of any of its id's conditions
            unread[row.id].append(position)
    return [
        sorted({*own, *unread[name]})
        for (name, _), own in positions.items()
        if any(rows[i].interval is not None for i in own)
    ]


def _is_series(rows: Sequence[Row], positions: Sequence[int]) -> bool:
    if any(rows[i].interval is not None for i in positions):
        return True
    return len({rows[i].cycle_length for i in positions}) == len(positions) <= MOST_RATES
