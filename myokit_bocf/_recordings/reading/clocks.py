"""Which columns of a table are time, and which signal goes by which.

That a column rises does not make it time, since slow states and row numbers rise too. A rising
column is time only on one of these kinds of evidence:

- Its title or its unit says so, as in "Time" or "t (ms)".
- It keeps to the sampling rate that the header states.
- It comes first, and either has no other title or starts at zero.
- It steps evenly from zero, as the third column of "time, V, time, V" does.

A signal goes by the time column beside it. Among several, it takes the one that is named like it,
as "t_drug" is for "V_drug". If that leaves a doubt, the user is asked to choose.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._features import Array
from .. import units
from .contents import SampleColumn

Columns = Sequence[SampleColumn]

_TIME_WORDS = r"time|elapsed|zeit|temps|tiempo|tempo|tijd|\btid\b|czas|\u65f6\u95f4|\u6642\u9593"
_TIME = re.compile(rf"(.*[./])?[tx]([\W_].*|\d+)?|.*({_TIME_WORDS}).*", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"(.*[./])?(.?|var|col|column|data|.\(x\d*\))[\W_]*\d*", re.IGNORECASE)
_COUNTS = r"index|idx|samples?|points?|pts|rows?|lines?|frames?|ticks?|steps?"
_COUNTER = re.compile(rf"({_COUNTS})?[\W_]*(n|no|nr|num|number|#)?\.?|unnamed: 0|.*\(({_COUNTS})\)")
_ENOUGH = 5000  # samples, to judge how a column steps
_LIKE_SPANS = 20  # how much longer one signal may last than another in the same table
_SAME_PACE = 0.01  # two clocks whose steps differ by less than this give the same durations


@dataclass(frozen=True)
class Clocks:
    found: Columns = ()
    doubtful: Columns = ()  # they step as time would, but nothing else speaks for them

    def pair(self, signals: Columns) -> Iterator[tuple[SampleColumn, Columns, bool]]:
        """Yield each signal, the columns that could be its time, and whether one surely is."""
        if not self.found:
            yield from ((signal, self.doubtful, False) for signal in signals)
            return
        for signal, beside in _beside(signals, self.found):
            best = _likeliest(signal, beside)
            nearer = [c for c in self.doubtful if best[0].number < c.number < signal.number]
            yield signal, [*best, *nearer], len(best) == 1 and not nearer


def find_clocks(columns: Columns) -> Clocks:
    rising = [column for column in columns if _runs_one_way(column) and not _counts_rows(column)]
    # The "s" of "gate_s" is no unit. Unlike time, such a state falls as gradually as it rises.
    rising = [c for c in rising if not c.unit or _TIME.fullmatch(c.name) or _never_sinks(c)]
    if titled := list(filter(is_titled_time, rising)):
        return _titled_clocks(columns, titled)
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


def _titled_clocks(columns: Columns, titled: Columns) -> Clocks:
    first = min(titled, key=lambda column: not _TIME.fullmatch(column.name))

    def is_time_too(column: SampleColumn) -> bool:
        # A time constant has the unit of time, and a gate may be called x. Both may mostly rise.
        never_falls = _rises_and_falls(column)[1] == 0
        by_name = _stem(column) == _stem(first) or (never_falls and _TIME.fullmatch(column.name))
        return bool(by_name) or _is_even(column)

    found = list(filter(is_time_too, titled))
    numbers = {clock.number for clock in found}
    others = [
        column
        for before, column in itertools.pairwise(columns)
        if not {before.number, column.number} & numbers and not column.unit
    ]
    return Clocks(found, [c for c in others if not _counts_rows(c) and _is_even_from_zero(c)])


def _untitled_clocks(columns: Columns, rising: Columns) -> Clocks:
    first, *later = rising
    if first is not columns[0]:  # it stands among the signals, where a slow state would
        from_zero = list(filter(_is_even_from_zero, rising))
        return Clocks(from_zero) if from_zero else Clocks(doubtful=rising)
    if not (_PLACEHOLDER.fullmatch(first.name) or _starts_at_zero(first)):
        return Clocks(doubtful=rising)  # its title says that it is something else
    if _are_pairs(columns, rising):
        return Clocks(rising)
    leading = [c for c, column in zip(rising, columns, strict=False) if c is column]
    from_zero = list(filter(_is_even_from_zero, later))
    if counts_in_ones(first):  # as row numbers do, but also milliseconds at 1 kHz
        if len(leading) > 1 and _is_even_from_zero(leading[1]):
            first = leading[1]
        elif any(_is_even(c) or _starts_at_zero(c) for c in leading[1:]) or any(
            column is columns[-1] for column in from_zero
        ):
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


def _likeliest(signal: SampleColumn, beside: Columns) -> Columns:
    """Return the clock that lasts as long as a signal, or is named like it, or does as well."""
    if len(beside) == 1:
        return beside
    timed = np.isfinite(signal.values)
    beside = [c for c in beside if np.isfinite(c.values[timed]).mean() > 0.9] or beside
    shared = set.intersection(*map(_words, beside))
    alike = [clock for clock in beside if (_words(clock) - shared) & _words(signal)]
    if len(alike) == 1:
        return alike
    if all(_keep_pace(beside[0], other) for other in beside[1:]):
        # One that never starts again knows the time between the sweeps.
        return [min(beside, key=lambda clock: (_rises_and_falls(clock)[1], not clock.unit))]
    return beside


def _beside(signals: Columns, clocks: Columns) -> Iterator[tuple[SampleColumn, Columns]]:
    """Yield each signal with the nearest clocks, on the side where this table keeps them."""
    numbers = {clock.number for clock in clocks}
    in_order = sorted([*signals, *clocks], key=lambda column: column.number)
    blocks = [list(b) for _, b in itertools.groupby(in_order, lambda c: c.number in numbers)]
    time_first, time_last = (in_order[end].number in numbers for end in (0, -1))
    for i in range(1 if time_first else 0, len(blocks), 2):
        before, after = blocks[i - 1] if i else [], blocks[i + 1] if i + 1 < len(blocks) else []
        if not time_last:
            beside = before or after
        elif not time_first:
            beside = after
        else:  # the last clocks have no signal after them, so they may be for those before
            beside = before + after if after is blocks[-1] else before
        yield from ((signal, beside) for signal in blocks[i])


def doubt_about(clock: SampleColumn, columns: Columns) -> str:
    """Return why a column that was taken as time may be none, unless the file vouches for it.

    The column is used all the same, and `measure` warns. One that counts in ones is so taken for ms
    at 1 kHz, unless `measure` then finds the beats too long for a heart cell, and refuses them.
    """
    if clock.unit or unit_for(clock) or (is_titled_time(clock) and clock.name.lower() != "x"):
        return ""
    if counts_in_ones(clock):
        cause = "it counts in ones and may number the samples"
    elif not _PLACEHOLDER.fullmatch(clock.name):
        cause = "its title does not say so"
    elif not _starts_at_zero(clock) and (rivals := list(filter(_is_even_from_zero, columns))):
        cause = f"column {rivals[0]} steps evenly from zero"
    else:
        return ""
    return (
        f"Took column {clock} as the time, although {cause}. If it is not the time, every "
        "duration is wrong. Settle it with --time-units, --time-column or --interval."
    )


def is_titled_time(column: SampleColumn) -> bool:
    if column.unit:
        return column.unit in units.MILLISECONDS
    return bool(_TIME.fullmatch(column.name))


def is_plainly_time(column: SampleColumn) -> bool:
    """Tell whether a column is called time in so many words, or else keeps to even steps."""
    is_named = re.fullmatch(rf"(?i)t|.*({_TIME_WORDS}).*", column.name)
    return bool(is_named) or (_is_even(column) and _never_sinks(column))


def _never_sinks(column: SampleColumn) -> bool:
    """Tell whether a column runs one way, but for single steps back to the start of a sweep."""
    falls = column.values[1:] < column.values[:-1]
    return bool(falls.all() or not np.any(falls[1:] & falls[:-1]))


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
    """Return the mean step without the pauses. Where times are rounded, no one step is right."""
    steps = np.diff(_beginning(column))
    return float(steps[steps < 3 * np.median(steps[steps > 0])].mean()) if steps.any() else 0.0


def _is_even(column: SampleColumn) -> bool:
    """Tell whether a column keeps to a straight line, but for rounding."""
    values = _beginning(column)
    steps = np.diff(values)
    if not steps.any():
        return False
    line = np.linspace(values[0], values[-1], values.size)
    return bool(np.abs(values - line).max() <= 1.01 * np.median(steps[steps > 0]))


def _starts_at_zero(column: SampleColumn) -> bool:
    """Tell whether a column starts within a step of zero, or before it as triggered sweeps do."""
    return bool(np.nanmin(column.values) <= 1.01 * _mean_step(column) < np.nanmax(column.values))


def _is_even_from_zero(column: SampleColumn) -> bool:
    return increases(column) and _is_even(column) and _starts_at_zero(column)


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
