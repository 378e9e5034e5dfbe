"""Which columns of a table are time, and which signal goes by which.

A column is time only on evidence: its title, its place before the signals, or even steps from
zero. That it rises is not enough, since slow states and row numbers rise too.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._features import Array
from .. import units
from .contents import SampleColumn

Columns = Sequence[SampleColumn]

_TIME = re.compile(r"(.*[./])?[tx]([\W_].*|\d+)?|.*(time|zeit|temps|tiempo|tempo|tijd).*", re.I)
_COUNTS = r"index|idx|samples?|points?|pts|rows?|lines?|frames?|ticks?"
_COUNTER = re.compile(rf"({_COUNTS})?[\W_]*(n|no|nr|num|number|#)?\.?|unnamed: 0|.*\(({_COUNTS})\)")
_ENOUGH = 5000  # samples, to judge how a column steps
_LIKE_SPANS = 20  # how much longer one signal may last than another in the same table
_SAME_PACE = 0.01  # two clocks whose steps differ by less than this give the same durations


class UnclearTimeError(Exception):
    """More than one column could be a signal's time. The argument lists them."""


@dataclass(frozen=True)
class Clocks:
    found: Columns = ()
    doubtful: Columns = ()  # they step evenly, as time would, but nothing else speaks for them

    def of(self, signal: SampleColumn, signals: Columns) -> SampleColumn | None:
        """Return a signal's own time, or None if no column could be."""
        if not self.found:
            if self.doubtful:
                raise UnclearTimeError(self.doubtful)
            return None
        clock = _choose(signal, _beside(signal, signals, self.found))
        if nearer := [c for c in self.doubtful if clock.number < c.number < signal.number]:
            raise UnclearTimeError([clock, *nearer])
        return clock


def find_clocks(columns: Columns) -> Clocks:
    rising = [column for column in columns if _runs_one_way(column) and not _counts_rows(column)]
    if titled := list(filter(is_titled_time, rising)):
        first = min(titled, key=lambda column: not _TIME.fullmatch(column.name))
        # A time constant has the unit of time too, and may well rise.
        return Clocks([c for c in titled if _is_even(c) or _stem(c) == _stem(first)])
    rising = [column for column in rising if not column.unit]
    if len(columns) < 2 or not rising:
        return Clocks()
    if stated := [column for column in rising if column.interval]:
        return Clocks([column for column in stated if unit_for(column)])
    # Beside titled columns, one without a title that counts is a data frame's index.
    if any(c.name for c in columns) and not rising[0].name and counts_in_ones(rising[0]):
        columns, rising = [c for c in columns if c is not rising[0]], rising[1:]
    varying = [c for c in columns if not _counts_rows(c) and np.ptp(units.thinned(c.values))]
    return _untitled_clocks(varying, rising) if varying and rising else Clocks()


def _untitled_clocks(columns: Columns, rising: Columns) -> Clocks:
    first, *later = rising
    if first is not columns[0]:  # it stands among the signals, where a slow state would
        from_zero = list(filter(_is_even_from_zero, rising))
        return Clocks(from_zero) if from_zero else Clocks(doubtful=rising)
    if _are_pairs(columns, rising):
        return Clocks(rising)
    leading = [c for c, column in zip(rising, columns, strict=False) if c is column]
    from_zero = list(filter(_is_even_from_zero, later))
    if counts_in_ones(first):  # as row numbers do, but also milliseconds at 1 kHz
        if len(leading) > 1 and _is_even_from_zero(leading[1]):
            first = leading[1]
        elif len(leading) > 1 or any(column is columns[-1] for column in from_zero):
            return Clocks(doubtful=rising)
    elif not _is_even(first) and from_zero:
        return Clocks(doubtful=[first, *from_zero])
    # After a signal another time may begin. Beside this one, the rest are states.
    onward = [c for c in rising[len(leading) :] if _is_even(c) and c is not columns[-1]]
    own = list(filter(_is_even_from_zero, onward))
    return Clocks([first, *own], [c for c in onward if not _is_even_from_zero(c)])


def _are_pairs(columns: Columns, rising: Columns) -> bool:
    """Tell whether every other column is time: all alike in length, and all even or all not."""
    if len(columns) % 2 or [c.number for c in rising] != [c.number for c in columns[::2]]:
        return False
    spans = [np.ptp(units.thinned(column.values)) for column in rising]
    return bool(max(spans) < _LIKE_SPANS * min(spans)) and len(set(map(_is_even, rising))) == 1


def _choose(signal: SampleColumn, beside: Columns) -> SampleColumn:
    """Return the clock that lasts as long as a signal, or is named like it, or does as well."""
    if len(beside) == 1:
        return beside[0]
    timed = np.isfinite(signal.values)
    beside = [c for c in beside if np.isfinite(c.values[timed]).mean() > 0.9] or beside
    shared = set.intersection(*map(_words, beside))
    alike = [clock for clock in beside if (_words(clock) - shared) & _words(signal)]
    if len(alike) == 1:
        return alike[0]
    if all(_keep_pace(beside[0], other) for other in beside[1:]):
        # One that never starts again knows the time between the sweeps.
        return min(beside, key=lambda clock: (_rises_and_falls(clock)[1], not clock.unit))
    raise UnclearTimeError(beside)


def _beside(signal: SampleColumn, signals: Columns, clocks: Columns) -> Columns:
    """Return the nearest block of clocks, on the side where this table keeps them."""
    if len(clocks) == 1:
        return clocks
    others = {column.number for column in signals}
    numbers = sorted([*others, *(clock.number for clock in clocks)])
    by_number = {clock.number: clock for clock in clocks}
    blocks = [
        [by_number[number] for number in block]
        for is_signal, block in itertools.groupby(numbers, others.__contains__)
        if not is_signal
    ]
    before = [block for block in blocks if block[0].number < signal.number]
    after = blocks[len(before) :]
    if numbers[-1] in others:
        return before[-1] if before else after[0]
    if numbers[0] in others:
        return after[0]
    return [*before[-1], *after[0]] if len(after) == 1 else before[-1]


def is_titled_time(column: SampleColumn) -> bool:
    if column.unit:
        return column.unit in units.MILLISECONDS
    return bool(_TIME.fullmatch(column.name))


def counts_in_ones(column: SampleColumn) -> bool:
    steps = np.diff(_beginning(column))
    return steps.size > 0 and bool(np.all(steps == 1))


def unit_for(clock: SampleColumn) -> str:
    """Return the unit in which a clock steps by the file's stated interval, if there is one."""
    step, interval = _mean_step(clock), clock.interval or 0
    fitting = (u for u, ms in units.MILLISECONDS.items() if _are_close(step * ms, interval))
    return next(fitting, "")


def _counts_rows(column: SampleColumn) -> bool:
    """Tell whether the title says that a column counts samples."""
    name = column.name.lower().replace("[", "(").replace("]", ")")
    if not name or column.unit or not _COUNTER.fullmatch(name):
        return False
    return not np.any(column.values[:_ENOUGH] % 1 > 0)


def increases(column: SampleColumn) -> bool:
    """Tell whether a column could be time, which may be rounded, or restart with each sweep."""
    rises, falls = _rises_and_falls(column)
    return bool(rises > 0.05 * np.isfinite(column.values).sum() and rises >= 10 * falls)


def _runs_one_way(column: SampleColumn) -> bool:
    rises, falls = _rises_and_falls(column)
    return increases(column) or (rises == 0 and falls == np.isfinite(column.values).sum() - 1)


def _rises_and_falls(column: SampleColumn) -> tuple[int, int]:
    earlier, later = column.values[:-1], column.values[1:]
    return int(np.count_nonzero(later > earlier)), int(np.count_nonzero(later < earlier))


def _beginning(column: SampleColumn) -> Array:
    """Return a column's first values, up to where it first falls."""
    values = column.values[:_ENOUGH]
    values = values[units.in_range(values)]
    falls = np.flatnonzero(values[1:] < values[:-1])
    return values[: falls[0] + 1] if falls.size else values


def _mean_step(column: SampleColumn) -> float:
    values = _beginning(column)
    return float(values[-1] - values[0]) / (values.size - 1) if values.size > 1 else 0.0


def _is_even(column: SampleColumn) -> bool:
    """Tell whether a column keeps to a straight line, but for rounding."""
    values = _beginning(column)
    steps = np.diff(values)
    if not steps.any():
        return False
    line = np.linspace(values[0], values[-1], values.size)
    return bool(np.abs(values - line).max() <= 1.01 * np.median(steps[steps > 0]))


def _is_even_from_zero(column: SampleColumn) -> bool:
    if not _is_even(column):
        return False
    values = _beginning(column)
    return bool(values[0] <= 1.01 * _mean_step(column) and np.nanmax(column.values) > 0)


def _keep_pace(one: SampleColumn, other: SampleColumn) -> bool:
    """Tell whether two clocks could be the same one, in whatever units they leave unsaid."""

    def steps(clock: SampleColumn) -> list[float]:
        fitting = [clock.unit] if clock.unit else ["s", "ms", "us"]
        return [_mean_step(clock) * units.MILLISECONDS.get(unit, 0) for unit in fitting]

    return any(_are_close(a, b) for a in steps(one) for b in steps(other))


def _are_close(step: float, other: float) -> bool:
    return abs(step - other) < _SAME_PACE * other


def _words(column: SampleColumn) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", column.name)}


def _stem(column: SampleColumn) -> str:
    """Return a title without the group before it, or the number that tells it from its twins."""
    return re.sub(r".*/|[\W\d_]", "", column.name).lower()
