"""From titled columns of numbers to a recording: which is time, and which are sweeps."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import MIN_SAMPLES
from .contents import Channel, FileContents, SampleRun

Rows = slice | NDArray[np.intp]

_TIME = re.compile(r"(.*\.)?t|.*(time|zeit|temps|tiempo).*", re.IGNORECASE)
_COUNTER = re.compile(
    r"index|idx|samples?|points?|rows?|frames?|n|no\.?|#|unnamed: 0", re.IGNORECASE
)
_SWEEP = re.compile(r"(sweep|trace|episode|beat|record)[ _#]*\d+", re.IGNORECASE)


@dataclass(frozen=True)
class SampleColumn:
    number: int
    name: str
    unit: str
    values: Array
    start: float = 0.0  # ms, if the column is one sweep of several


def from_columns(
    columns: Sequence[SampleColumn],
    *,
    interval: float | None = None,
    breaks: Sequence[int] = (),
    notes: Sequence[str] = (),
) -> FileContents:
    """Return a recording. `interval` (ms) and `breaks` (rows) serve if no column is time."""
    columns = [column for column in columns if np.isfinite(column.values).any()]
    notes = list(notes)
    clock = _time_column(columns, interval is not None)
    signals = [c for c in columns if c is not clock and not _is_time(c) and not _is_counter(c)]
    rows: Rows = slice(None)
    time, time_unit = None, ""
    if clock:
        time, rows, breaks = _tidy_time(clock.values, notes)
        if _is_counter(clock) and not _is_time(clock):
            notes.append(
                f"Took column {clock.number}, which counts in ones, as the time. If it numbers the "
                "samples, every duration is wrong: give --interval (in Python, interval=)."
            )
        time_unit = clock.unit if clock.unit in units.MILLISECONDS else ""
    parts = [slice(a, b) for a, b in itertools.pairwise([0, *breaks, None])]

    def sweeps(column: SampleColumn) -> list[SampleRun]:
        values = column.values[rows]
        if time is None:
            return [SampleRun(values[part], interval=interval) for part in parts]
        shift = column.start / units.MILLISECONDS.get(time_unit, np.inf)
        return [
            SampleRun(values[part], time[part] + shift if shift else time[part]) for part in parts
        ]

    groups: dict[object, list[SampleColumn]] = {}
    for column in signals:
        name = _SWEEP.sub("", column.name).strip(" _:")
        is_sweep = name != column.name
        groups.setdefault((name, column.unit) if is_sweep else column.number, []).append(column)
    channels = [
        Channel(
            first.number,
            _SWEEP.sub("", first.name).strip(" _:"),
            first.unit,
            [sweep for column in (first, *others) for sweep in sweeps(column)],
        )
        for first, *others in groups.values()
    ]
    return FileContents(channels, time_unit, notes)


def _is_time(column: SampleColumn) -> bool:
    if column.unit:
        return column.unit in units.MILLISECONDS
    return bool(_TIME.fullmatch(column.name))


def _is_counter(column: SampleColumn) -> bool:
    return column.values.size > 1 and bool(np.all(np.diff(_beginning(column)) == 1))


def _beginning(column: SampleColumn) -> Array:
    return column.values[:5000].clip(-units.LARGEST, units.LARGEST)


def increases(column: SampleColumn) -> bool:
    """Tell whether a column could be time, which may be rounded, or restart with each sweep."""
    steps = np.diff(_beginning(column))
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(rises > 0.05 * steps.size and rises >= 10 * falls)


def _time_column(columns: Sequence[SampleColumn], has_interval: bool) -> SampleColumn | None:
    if labeled := list(filter(_is_time, columns)):
        return next(filter(increases, labeled), labeled[0])
    if len(columns) < 2:
        return None
    unlabeled = [c for c in columns if not c.unit and not _COUNTER.fullmatch(c.name)]
    rising = [c for c in unlabeled if increases(c) or np.all(np.diff(_beginning(c)) < 0)]
    # Row numbers count in ones, but so do milliseconds at 1 kHz. An untitled column beside titled
    # ones is a data frame's index.
    titled = any(column.name for column in columns)
    counters = [c for c in rising if _is_counter(c) and not has_interval and (c.name or not titled)]
    return next(iter([c for c in rising if not _is_counter(c)] + counters), None)


def _tidy_time(time: Array, notes: list[str]) -> tuple[Array, Rows, list[int]]:
    """Return usable times, the rows that they belong to, and the rows where time starts again."""
    rows: Rows = slice(None)
    timed = units.in_range(time)
    if not timed.all():
        notes.append(f"Rows without a time were left out: {time.size - timed.sum()}.")
        rows = np.flatnonzero(timed)
        time = time[rows]
    if time.size < MIN_SAMPLES:
        raise InputError(f"A trace needs at least {MIN_SAMPLES} samples, but it has {time.size}.")
    back = 1 + np.flatnonzero(time[1:] < time[:-1])
    if not back.size:
        return _unrounded(time, notes), rows, []
    spans = np.diff([0, *back, time.size])
    firsts = time[np.append(0, back[:-1])]
    if spans.min() >= MIN_SAMPLES and np.all(time[back] < (firsts + time[back - 1]) / 2):
        return time, rows, back.tolist()
    order = np.argsort(time, kind="stable")
    if np.count_nonzero(np.diff(time[order]) == 0) > time.size / 4:
        raise InputError(
            f"Its time runs backward from {time[back[0] - 1]:g} to {time[back[0]]:g}, and repeats. "
            "Export one sweep, or the sweeps one after another."
        )
    notes.append("The samples were not in order of time, and were sorted.")
    return time[order], np.flatnonzero(timed)[order], []


def _unrounded(time: Array, notes: list[str]) -> Array:
    """Restore even times that were written with too few digits to tell the samples apart."""
    if np.count_nonzero(time[1:] == time[:-1]) < time.size / 10:
        return time
    even = np.linspace(time[0], time[-1], time.size)
    if np.abs(even - time).max() > 1.01 * np.diff(time).max():
        return time
    notes.append("The times are rounded so that they repeat, and were spread evenly.")
    return even
