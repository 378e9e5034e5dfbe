"""From a file's channels to one trace in ms and mV, saying what was assumed on the way."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._features import STANDARD, Array
from .. import units
from ..trace import MIN_SAMPLES, Trace, check_size
from .channels import is_current, likeliest_channel, named
from .columns import channels_in
from .contents import Channel, FileContents, SampleRun


@dataclass(frozen=True)
class Choices:
    """The options of `read_trace`, checked. None leaves a matter to the file, or to a guess."""

    channel: str | int | None = None
    time_column: str | int | None = None
    sweep: int | None = None
    units: str | float | None = None
    time_units: str | None = None
    interval: float | None = None
    offset: float = 0.0
    start: float | None = None
    end: float | None = None


def assemble(contents: FileContents, choices: Choices) -> Trace:
    channels = channels_in(contents, choices.time_column, has_interval=bool(choices.interval))
    if not channels:
        raise InputError("It holds no signal: no samples, or nothing but times.")

    def beats_in(channel: Channel) -> bool:
        from ..measuring.bleaching import upright  # these need SciPy, which is slow to import
        from ..measuring.find import find_beats

        try:
            return bool(find_beats(upright(_trace(channel, choices, [])), STANDARD))
        except InputError:
            return False

    notes = []
    if choices.channel is not None:
        channel = named("channel", channels, choices.channel)
    elif choices.units is not None and len(channels) == 1:
        channel = channels[0]
    else:
        channel = likeliest_channel(channels, beats_in)
        if len(channels) > 1:
            notes.append(f"Took channel {channel} as the signal, of {len(channels)} in all.")
    return _trace(channel, choices, [*channel.notes, *notes])


def _trace(channel: Channel, choices: Choices, notes: list[str]) -> Trace:
    sweeps = _chosen_sweeps(channel, choices.sweep)
    check_size(sum(sweep.values.size for sweep in sweeps))
    with np.errstate(over="ignore", invalid="ignore"):  # Trace leaves out what is not finite
        time, starts, pauses_known = _end_to_end(_times(channel, sweeps, choices, notes))
        values = sweeps[0].values if len(sweeps) == 1 else np.hstack([s.values for s in sweeps])
        kept = _window(time, choices)
        voltage, durations_only = _millivolts(values[kept], channel, choices, notes)
    if len(sweeps) > 1:
        timing = "at their start times" if pauses_known else "without knowing the time between them"
        notes.append(f"Joined {len(sweeps)} sweeps, {timing}.")
    trace = Trace(time[kept], voltage, durations_only=durations_only)
    if channel.time_doubt and not (choices.interval or choices.time_units):
        trace._time_doubt = channel.time_doubt
        notes.insert(0, channel.time_doubt)
    trace.notes = (*notes, *trace.notes)
    trace._sweep_starts, trace._pauses_known = starts, pauses_known
    return trace


def _chosen_sweeps(channel: Channel, number: int | None) -> Sequence[SampleRun]:
    count = len(channel.sweeps)
    if number is None:
        return [s for s in channel.sweeps if s.values.size >= MIN_SAMPLES] or channel.sweeps[:1]
    if number > count:
        raise InputError(f"There is no sweep {number}. Choose from 1 to {count}.")
    return [channel.sweeps[number - 1]]


def _times(
    channel: Channel, sweeps: Sequence[SampleRun], choices: Choices, notes: list[str]
) -> list[Array]:
    """Return each sweep's times in ms."""
    guessed, times = "", []
    for sweep in sweeps:
        if sweep.time is not None and choices.interval is None:
            if not (choices.time_units or sweep.time_unit or guessed):
                guessed = units.guess_time_unit(sweep.time, sweep.values)
                notes.append(f"Assumed from the values that time is in {guessed}.")
            unit = choices.time_units or sweep.time_unit or guessed
            if unit not in units.MILLISECONDS:
                raise InputError(
                    f"Its time is in {unit!r}, which is none of s, ms, us and min. Give "
                    "--time-units, or the ms between samples with --interval."
                )
            scale = units.MILLISECONDS[unit]
            time = sweep.time if (scale, sweep.start) == (1, 0) else scale * sweep.time
        elif interval := choices.interval or sweep.interval:
            time = np.arange(sweep.values.size, dtype=float)
            time *= interval
        else:
            raise InputError(
                channel.untimed
                or "It has no time base: no column of increasing times, and no sampling interval. "
                "Give the time between samples in ms with --interval (in Python, interval=)."
            )
        if sweep.start:
            time += sweep.start
        times.append(time)
    return times


def _end_to_end(times: list[Array]) -> tuple[Array, tuple[float, ...], bool]:
    """Join sweeps' times. Also return where they break off, and whether they came in order."""
    if len(times) == 1:
        return times[0], (), True
    in_order = all(a[-1] < b[0] for a, b in itertools.pairwise(times))
    joined, starts = [times[0]], []
    for time in times[1:]:
        last = joined[-1]
        joined.append(time if in_order else time - time[0] + last[-1] + 0.1 * (last[-1] - last[0]))
        if not in_order or time[0] - last[-1] > 1.5 * (last[-1] - last[-2]):
            starts.append(float(joined[-1][0]))
    return np.concatenate(joined), tuple(starts), in_order


def _window(time: Array, choices: Choices) -> slice:
    if not time.size or (choices.start is None and choices.end is None):
        return slice(None)
    start = np.searchsorted(time, time[0] + (choices.start or 0))
    stop = np.searchsorted(time, time[0] + (choices.end or np.inf), side="right")
    if stop - start < MIN_SAMPLES:
        raise InputError(
            f"Too few samples lie between start and end. They count in ms from the first sample, "
            f"and the recording lasts {time[-1] - time[0]:g} ms."
        )
    return slice(start, stop)


def _millivolts(
    values: Array, channel: Channel, choices: Choices, notes: list[str]
) -> tuple[Array, bool | None]:
    """Return the signal in mV, and True if it is known to give durations only."""
    unit = choices.units or channel.unit
    if not choices.units and is_current(channel):
        raise InputError(
            f"Channel {channel} is a current. Choose the voltage channel, or give --units if the "
            "label is wrong."
        )
    if not unit:
        some = units.thinned(values)
        unit = "V" if units.looks_like_volts(some + choices.offset / 1000) else "mV"
        if unit == "V" or units.rests_like_a_cell(some + choices.offset):
            notes.append(f"Assumed from the values that the signal is in {unit}.")
    if isinstance(unit, str) and unit not in units.MILLIVOLTS:
        notes.append(f"The signal is in {unit}, not a voltage, so it gives durations only.")
        return values, True
    scale = units.MILLIVOLTS[unit] if isinstance(unit, str) else unit
    if (scale, choices.offset) != (1, 0):
        values = np.multiply(values, scale, dtype=float)
        values += choices.offset
    if units.looks_like_volts(values):
        raise InputError(
            f"Channel {channel} has values that look like volts. Give --units V, or --units au for "
            "an optical or monophasic signal (in Python, units=)."
        )
    return values, None
