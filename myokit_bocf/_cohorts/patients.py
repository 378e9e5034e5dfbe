"""From a table's rows to the fits that they call for: steady beats, and a curve for each S1.

The fit's modules are imported only where they are used, so that a dry run answers at once.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._features import (
    FASTEST_VELOCITY,
    REFRACTORY,
    TISSUE,
    VELOCITY,
    check_features,
    repolarization,
)
from .._files import file_names
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from .._tables.rows import Row

if TYPE_CHECKING:
    from .._calibration.observations.observation import Observation
    from .._calibration.s1s2 import S1S2

_MOST_RATES = 20

_ONE_FEATURE = "Only {} was given, so the rest of the beat is not the cell's."
_SHARED_ID = (
    f"Other rows have the same id, but they are not one series of up to {_MOST_RATES} different "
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
    baseline: Patient | None = None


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
    alone = [row if row.problem else _checked(row, cycle_length, pulse_duration) for row in rows]
    checked = list(alone)
    for positions in _studies(alone):
        for i, row in zip(positions, _checked_study([alone[i] for i in positions]), strict=True):
            checked[i] = row
    for positions in _alike_but_for_rate(checked):
        is_series = _is_series(checked, positions)
        names = {name for i in positions for name in checked[i].features}
        for i in positions:
            if len(own := names if is_series else set(checked[i].features)) == 1:
                checked[i] = checked[i].noting(_ONE_FEATURE.format(*own))
            if not is_series:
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
        is_too_fast = row.features.get(VELOCITY, 0) > FASTEST_VELOCITY
        hint = " If CV is in cm/s, head its column 'CV (cm/s)'." if is_too_fast else ""
        return replace(row, problem=f"{error}{hint}")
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
    return len({rows[i].cycle_length for i in positions}) == len(positions) <= _MOST_RATES


@dataclass(frozen=True)
class Part:
    """What `calibrate` takes for one protocol.

    `origins` has the row and the feature of each target, in the order of the targets.
    """

    cycle_length: float
    data: Mapping[str, float] | S1S2
    sigmas: Mapping[str, float]
    origins: Sequence[tuple[int, str]]
    is_whole_row: bool = False


def parts_of(rows: Sequence[Row]) -> list[Part]:
    """Return the steady beats first. The rows must be checked."""
    parts, curves = [], defaultdict(list)
    for i, row in enumerate(rows):
        steady = dict(row.features)
        if row.interval is not None:
            steady = {name: x for name, x in steady.items() if name == REFRACTORY}
            if steady != row.features:
                curves[row.cycle_length, row.diastolic].append(i)
        if steady:
            origins, is_steady = [(i, name) for name in steady], row.interval is None
            parts.append(Part(row.cycle_length or 0, steady, row.sigmas, origins, is_steady))
    return [*parts, *(_curve(rows, places) for places in curves.values())]


def _checked_study(rows: Sequence[Row]) -> list[Row]:
    """Return one model's rows, or refuse them all: a fit of part of a study would mislead."""
    if bad := next((row for row in rows if row.problem), None):
        problem = f"Row {bad.line} of this study cannot be used. {bad.problem}"
        return [replace(row, problem=problem) for row in rows]
    try:
        checked = _with_one_refractory_period([_without_steady_features(row) for row in rows])
        observations_of(checked)
    except InputError as error:
        return [replace(row, problem=str(error)) for row in rows]
    return checked


def observations_of(rows: Sequence[Row]) -> list[Observation]:
    """Read the rows as a fit will, which checks them against each other."""
    from .._calibration.observations.observation import Conditions
    from .._calibration.observations.reading import read_observations

    parts = parts_of(rows)
    protocols = [Pacing(part.cycle_length).protocol() for part in parts]
    data, sigmas = [part.data for part in parts], [part.sigmas for part in parts]
    return read_observations(protocols, data, sigmas, Conditions())


def _curve(rows: Sequence[Row], places: Sequence[int]) -> Part:
    from .._calibration.s1s2 import S1S2

    own = [rows[i] for i in places]
    names = list(dict.fromkeys(n for row in own for n in row.features if n != REFRACTORY))
    columns: dict[str, Any] = {name: [row.features.get(name) for row in own] for name in names}
    columns["diastolic_interval" if own[0].diastolic else "interval"] = [r.interval for r in own]
    columns["sigma"] = {name: [row.sigmas.get(name) for row in own] for name in names}
    origins = [(i, name) for name in names for i in places if name in rows[i].features]
    return Part(own[0].cycle_length or 0, S1S2(**columns), {}, origins)


def _without_steady_features(row: Row) -> Row:
    of_curves = [n for n in row.features if n in TISSUE or repolarization(n)]
    if row.interval is None or len(of_curves) == len(row.features):
        return row
    others = listed([name for name in row.features if name not in of_curves])
    if not of_curves:
        raise InputError(
            f"Row {row.line} has only {others}, but a premature beat needs APDn or CV."
        )
    row = row.noting(f"Not fitted, since a premature beat has only APDn and CV: {others}.")
    return replace(row, features={name: row.features[name] for name in of_curves})


def _with_one_refractory_period(rows: Sequence[Row]) -> list[Row]:
    """Count an ERP once, even if it is written in every row of its S1: in a steady row, if any."""
    found = list(rows)
    firsts: dict[float | None, Row] = {}
    for i in sorted(range(len(rows)), key=lambda i: rows[i].interval is not None):
        row = rows[i]
        if REFRACTORY not in row.features:
            continue
        first = firsts.setdefault(row.cycle_length, row)
        if row is first or row.interval is None:
            continue
        if row.features[REFRACTORY] != first.features[REFRACTORY]:
            raise InputError(
                f"Rows {first.line} and {row.line} give different ERPs for the S1 of "
                f"{row.cycle_length:g} ms. Give one, in the row without an S2."
            )
        features = {name: x for name, x in row.features.items() if name != REFRACTORY}
        found[i] = replace(row, features=features)
    return found
