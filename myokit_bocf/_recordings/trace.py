"""A recorded or simulated signal, in ms and mV."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._features import Array
from . import units

MAX_SAMPLES = 100_000_000
MIN_SAMPLES = 8
DIGITIZED = 60  # fewer samples than this were picked from a figure, and each one counts
_OVERLOAD = 999  # mV


class Trace:
    """A membrane potential over time: one beat or many, evenly sampled or not.

    Parameters
    ----------
    time_ms, voltage_mv
        Sequences of equal length. Time must not run backward. Samples that are NaN are left out,
        and of samples at the same time only the first is kept, unless the beat is digitized.
    durations_only
        True for an optical or monophasic signal, whose height is not the membrane potential. By
        default, that is assumed if the signal does not rest between -150 and -20 mV.

    Attributes
    ----------
    time, voltage : numpy.ndarray
        The samples in ms and mV, read-only. They may share memory with the arguments.
    durations_only : bool
        Whether only durations can be measured.
    notes : tuple of str
        What was assumed in reading the signal.
    """

    def __init__(
        self, time_ms: ArrayLike, voltage_mv: ArrayLike, *, durations_only: bool | None = None
    ) -> None:
        time, voltage = _samples("time", time_ms, "ms"), _samples("voltage", voltage_mv, "mV")
        if time.size != voltage.size:
            raise InputError(
                f"The trace has {time.size} times but {voltage.size} voltages. Give one of each "
                "for every sample."
            )
        notes: list[str] = []
        time, voltage = _usable(time, voltage, notes)
        if durations_only is None:
            durations_only = _lacks_potentials(voltage, notes)
        if not durations_only:
            time, voltage = _without_overloads(time, voltage, notes)
        self.time, self.voltage = time, voltage
        self.time.flags.writeable = self.voltage.flags.writeable = False
        self.durations_only = bool(durations_only)
        self.notes = tuple(notes)
        # Readers that join sweeps say where each begins, and whether the pauses are real.
        self._sweep_starts: tuple[float, ...] = ()
        self._pauses_known = True
        # Guesses on which every duration depends, so that `measure` warns of them.
        self._time_doubt = self._baseline_doubt = ""

    def __len__(self) -> int:
        return self.time.size

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} samples over {self.time[-1] - self.time[0]:g} ms>"


def check_size(samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"The recording has more than the limit of {MAX_SAMPLES:,} samples. Export a shorter "
            "stretch, or fewer channels."
        )


def _samples(what: str, values: Any, unit: str) -> Array:
    with contextlib.suppress(AttributeError, ValueError):  # Neo's arrays know their units
        values = values.rescale(unit).magnitude
    try:
        given = np.asanyarray(values)
        check_size(given.size)
        if given.dtype.kind in "cmM":
            raise TypeError
        with np.errstate(invalid="ignore"):
            array = np.asarray(np.ma.filled(given.astype(float, copy=False), np.nan))
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The {what} of a trace must be a sequence of real numbers.") from error
    if array.squeeze().ndim > 1:
        raise InputError(
            f"The {what} of a trace must be one sequence, but has the shape {array.shape}. "
            "Give one sweep of one channel."
        )
    return array.reshape(-1)  # a view, so that the caller's array stays writable


def _usable(time: Array, voltage: Array, notes: list[str]) -> Iterable[Array]:
    present = units.in_range(time) & units.in_range(voltage)
    if not present.all():
        notes.append(f"Samples without a value were left out: {time.size - present.sum()}.")
        time, voltage = time[present], voltage[present]
    backward = time[1:] < time[:-1]
    if backward.any():
        i = backward.argmax()
        raise InputError(
            f"Time runs backward, from {time[i]:g} to {time[i + 1]:g} ms. Sort the samples by "
            "time, or give one sweep."
        )
    repeated = time[1:] == time[:-1]
    if repeated.any() and time.size < DIGITIZED:  # an upstroke drawn as a vertical line
        nudge = 0.01 * np.arange(time.size)
        time = np.maximum.accumulate(time - nudge) + nudge
        notes.append("Points at the same time were moved 0.01 ms apart.")
        repeated = time[1:] <= time[:-1]
    if repeated.any():
        notes.append(f"Samples that repeat a time were left out: {repeated.sum()}.")
        first = np.append(True, ~repeated)
        time, voltage = time[first], voltage[first]
    if time.size < MIN_SAMPLES:
        raise InputError(
            f"A trace needs at least {MIN_SAMPLES} samples, but this one has {time.size}."
        )
    return time, voltage


def _without_overloads(time: Array, voltage: Array, notes: list[str]) -> Iterable[Array]:
    """Leave out an amplifier's rails, and codes for no value such as -9999."""
    kept = (voltage > -_OVERLOAD) & (voltage < _OVERLOAD)
    if kept.all() or kept.sum() < max(MIN_SAMPLES, kept.size / 2):
        return time, voltage
    notes.append(f"Samples of {_OVERLOAD} mV or more in size were left out: {(~kept).sum()}.")
    return time[kept], voltage[kept]


def _lacks_potentials(voltage: Array, notes: list[str]) -> bool:
    if units.rests_like_a_cell(voltage):
        return False
    if units.looks_like_volts(voltage):
        raise InputError(
            "The voltage looks like volts: multiply it by 1000. If it is an optical or monophasic "
            "signal, pass durations_only=True."
        )
    notes.append(
        f"The signal rests near {units.low_level(voltage):.4g}, which is no membrane potential in "
        "mV, so it gives durations only, as an optical or monophasic signal does. If it is a "
        "membrane potential, give its units or its offset."
    )
    return True
