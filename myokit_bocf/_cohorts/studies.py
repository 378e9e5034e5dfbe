"""From one model's rows to the data of its fit: steady beats, and a curve for each S1.

Whatever fits is imported only where it is used, so that a dry run of other tables answers at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._features import REFRACTORY, TISSUE, repolarization
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from .._tables.rows import Row

if TYPE_CHECKING:
    from .._calibration.observations.observation import Observation
    from .._calibration.s1s2 import S1S2

_UNUSABLE = "of this study cannot be used."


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


def checked_study(rows: Sequence[Row]) -> list[Row]:
    """Return one model's rows, or refuse them all: a fit of part of a study would mislead."""
    if bad := next((row for row in rows if row.problem), None):
        start = "" if _UNUSABLE in bad.problem else f"Row {bad.line} {_UNUSABLE} "
        problem = start + bad.problem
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


def of_steady_cells(rows: Sequence[Row]) -> tuple[list[Row], list[str]]:
    """Return only what a lone cell shows under steady pacing, and a note if that is not all."""
    kept = [
        replace(row, features={n: x for n, x in row.features.items() if n not in TISSUE})
        for row in rows
        if row.interval is None
    ]
    note = "Only steady beats were used: no premature ones, no CV and no ERP."
    return kept, [] if kept == list(rows) else [note]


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
    """Count an ERP once, though it be written in every row of its S1: in a steady row, if any."""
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
