"""From tables of samples to channels, each with its own time and cut into its sweeps.

A table may hold its sweeps as columns with titles such as "Sweep 1", or as runs of rows. A run
begins where the time starts again. In a table without time, it begins after a line without
samples, or where a column that numbers the sweeps moves on.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import MIN_SAMPLES
from . import clocks
from .channels import menu, named
from .contents import Channel, FileContents, SampleColumn, SampleRun, SampleTable

Rows = slice | NDArray[np.intp]

_SWEEP_WORD = r"(?:sweep|trace|episode|beat|record|trial)"
_SWEEP = re.compile(rf"{_SWEEP_WORD}[ _#]*\d+", re.IGNORECASE)
_SWEEP_NUMBER = re.compile(rf"{_SWEEP_WORD}[\W_]*(id|index|no|nr|num|number)?\.?", re.IGNORECASE)
_SCALED = re.compile(r"[*\u00d7]\s*\d|\sx\s*\d|\b0[.,]\d|\de-?\d|10\^")  # as in "time x 0.1 ms"
_SHORTEST_BLOCK = 100  # samples; lines that come oftener are spacing, not pauses
_UNCLEAR = (
    "Nothing shows which column is its time: perhaps {}. Name it with --time-column, or give the "
    "ms between samples with --interval (in Python, time_column= or interval=)."
)


@dataclass(frozen=True)
class _TimeBase:
    """A table's rows in order of time, and where its sweeps begin among them."""

    time: Array | None = None
    unit: str = ""
    rows: Rows | None = None  # if not all, as they stand
    breaks: Sequence[int] = ()
    notes: Sequence[str] = ()
    untimed: str = ""
    doubt: str = ""

    def runs(self, column: SampleColumn) -> Iterator[SampleRun]:
        values = column.values if self.rows is None else column.values[self.rows]
        for start, stop in itertools.pairwise([0, *self.breaks, None]):
            time = None if self.time is None else self.time[start:stop]
            yield SampleRun(values[start:stop], time, self.unit, column.interval, column.start)


def channels_in(
    contents: FileContents, time_column: str | int | None = None, *, has_interval: bool = False
) -> list[Channel]:
    """Return every channel of a file. `time_column` overrules the search for time.

    If the user gave the interval, only a column that plainly is time may order and cut the rows.
    """
    chosen = None
    if time_column is not None:
        columns = [c for part in contents if isinstance(part, SampleTable) for c in part.columns]
        if not columns:
            raise InputError("It has no columns to take the time from. Leave out --time-column.")
        chosen = named("column", columns, time_column)
    channels: list[Channel] = []
    for part in contents:
        if isinstance(part, Channel):
            channels.append(part)
        else:
            own = any(column is chosen for column in part.columns)
            channels += _table_channels(part, chosen if own else part.clock, has_interval)
    return [channel for channel in channels if channel.sweeps]


def _table_channels(
    table: SampleTable, given: SampleColumn | None, has_interval: bool
) -> Iterator[Channel]:
    if (rows := table.columns[0].values.size if table.columns else 0) < MIN_SAMPLES:
        raise InputError(f"A trace needs at least {MIN_SAMPLES} samples, but it has {rows}.")
    columns = [column for column in table.columns if np.isfinite(column.values).any()]
    blocks = _blocks(table, columns)
    times = clocks.Clocks([given]) if given else clocks.find_clocks(columns)
    if has_interval and not given:
        times = clocks.Clocks(list(filter(clocks.is_plainly_time, times.found)))
    taken = {clock.number for clock in times.found}
    signals = [column for column in columns if column.number not in taken and _is_signal(column)]
    by_clock = {
        clock.number: _time_base(clock, "" if given else clocks.doubt_about(clock, signals))
        for clock in times.found
    }
    by_signal = {}
    for signal, candidates, sure in times.pair(signals):
        unclear = _UNCLEAR.format(menu(candidates)) if candidates and not sure else ""
        without = _TimeBase(breaks=blocks, untimed=unclear)
        by_signal[signal.number] = by_clock[candidates[0].number] if sure else without
    for name, group in _gathered(signals):
        bases = [by_signal[column.number] for column in group]
        runs = [run for c, base in zip(group, bases, strict=True) for run in base.runs(c)]
        notes = [*table.notes, *dict.fromkeys(note for base in bases for note in base.notes)]
        untimed, doubt = max(base.untimed for base in bases), max(base.doubt for base in bases)
        yield Channel(group[0].number, name, group[0].unit, runs, notes, untimed, doubt)


def _is_signal(column: SampleColumn) -> bool:
    is_time = clocks.is_titled_time(column) and (bool(column.unit) or clocks.increases(column))
    return not (is_time or clocks.counts_in_ones(column) or _sweep_changes(column))


def _sweep_changes(column: SampleColumn) -> list[int]:
    """Return the rows at which a column that numbers the sweeps moves on to the next."""
    if not _SWEEP_NUMBER.fullmatch(column.name):
        return []
    changes = 1 + np.flatnonzero(column.values[1:] != column.values[:-1])
    return changes.tolist() if changes.size < column.values.size / _SHORTEST_BLOCK else []


def _gathered(signals: Sequence[SampleColumn]) -> list[tuple[str, list[SampleColumn]]]:
    """Gather the columns whose titles differ only in the number of a sweep."""
    groups: dict[object, tuple[str, list[SampleColumn]]] = {}
    for column in signals:
        is_sweep = bool(_SWEEP.search(column.name))
        name = _SWEEP.sub("", column.name).strip(" _:/") if is_sweep else column.name
        key = (name, column.unit) if is_sweep else column.number
        groups.setdefault(key, (name, []))[1].append(column)
    return list(groups.values())


def _blocks(table: SampleTable, columns: Sequence[SampleColumn]) -> list[int]:
    """Return the rows at which sweeps begin, for signals that have no time to show it."""
    breaks = set(table.breaks).union(*map(_sweep_changes, columns))
    rows = columns[0].values.size if columns else 0
    inner = sorted(row for row in breaks if 0 < row < rows)
    return inner if len(inner) < rows / _SHORTEST_BLOCK else []


def _time_base(clock: SampleColumn, doubt: str) -> _TimeBase:
    """Read a clock. A unit that is not known is kept as text, so that it is asked for."""
    time, notes = clock.values, []
    unit = clock.unit if clock.unit in units.MILLISECONDS else clocks.unit_for(clock)
    if not unit and clocks.is_titled_time(clock):
        unit = "".join(re.findall(r"[(\[]([^()\[\]]+)[)\]]$", clock.name))
    if _SCALED.search(clock.name):
        unit = f"{clock.name} {unit}".strip()
    rows: Rows | None = None
    timed = units.in_range(time)
    if not timed.all():
        rows = np.flatnonzero(timed)
        # A signal that is shorter than its neighbors leaves blank rows at the end.
        if rows.size and (lost := rows[-1] + 1 - rows.size):
            notes.append(f"Rows without a time were left out: {lost}.")
        time = time[rows]
    if time.size < MIN_SAMPLES:
        return _TimeBase(untimed=f"Its time, in column {clock}, has only {time.size} values.")
    back = 1 + np.flatnonzero(time[1:] < time[:-1])
    spans = np.diff([0, *back, time.size])
    firsts = time[np.append(0, back)[:-1]]
    if spans.min() >= MIN_SAMPLES and np.all(time[back] < (firsts + time[back - 1]) / 2):
        sweeps = [_unrounded(part, notes) for part in np.split(time, back)]
        time = np.concatenate(sweeps) if back.size else sweeps[0]
        return _TimeBase(time, unit, rows, back.tolist(), notes, doubt=doubt)
    order = np.argsort(time, kind="stable")
    if np.count_nonzero(np.diff(time[order]) == 0) > time.size / 4:
        return _TimeBase(
            untimed=f"Its time, in column {clock}, runs backward from {time[back[0] - 1]:g} to "
            f"{time[back[0]]:g}, and repeats. Export one sweep, or the sweeps one after another."
        )
    notes.append("The samples were not in order of time, and were sorted.")
    return _TimeBase(time[order], unit, np.flatnonzero(timed)[order], notes=notes, doubt=doubt)


def _unrounded(time: Array, notes: list[str]) -> Array:
    """Restore even times that were written with too few digits to tell the samples apart."""
    if np.count_nonzero(time[1:] == time[:-1]) < time.size / 10:
        return time
    even = np.linspace(time[0], time[-1], time.size)
    if np.abs(even - time).max() > 1.01 * np.diff(time).max():
        return time
    notes.append("The times are rounded so that they repeat, and were spread evenly.")
    return even
