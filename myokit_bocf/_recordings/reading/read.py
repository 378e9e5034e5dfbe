"""Reading a trace from a file of any supported format."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from ..._errors import InputError, finite, positive, unknown, whole
from ..._files import PathLike
from ..trace import Trace
from ..units import ARBITRARY, MILLISECONDS, MILLIVOLTS, canonical
from . import myokit_formats
from .assemble import Choices, assemble
from .contents import FileContents
from .delimited import read_delimited
from .matlab import read_matlab

# A file is known by how it begins, as suffixes such as .dat and .txt say little.
_FORMATS: tuple[tuple[bytes, str, Callable[[Path], FileContents]], ...] = (
    (rb"ABF[ 2]", "an ABF", myokit_formats.read_abf),
    (rb"ATF\s", "an ATF", myokit_formats.read_atf),
    (rb"VER=", "a WinWCP", myokit_formats.read_wcp),
    (rb"DAT[12A]\0", "a PatchMaster", myokit_formats.read_patchmaster),
    (rb"MATLAB \d\.\d MAT|[\0-\x40]\0\0\0.{3}\0.{3}\0\0\0\0\0", "a MATLAB", read_matlab),
    (rb"PK\x03\x04", "a Myokit log", myokit_formats.read_log),
)


def read_trace(
    path: PathLike,
    *,
    channel: str | int | None = None,
    sweep: int | None = None,
    units: str | float | None = None,
    time_units: str | None = None,
    interval: float | None = None,
    offset: float = 0.0,
    start: float | None = None,
    end: float | None = None,
) -> Trace:
    """Read a recording of action potentials.

    It may be delimited text, a LabChart text or MATLAB export, a Myokit log, or an ABF, ATF,
    WinWCP or PatchMaster file. The channel and the units are found from the file, and the
    trace's ``notes`` say what was assumed. Each option overrides a guess.

    Parameters
    ----------
    path
        The file.
    channel
        The name or the number, from 1, of the channel. In a text file it is the column's number.
    sweep
        The number, from 1, of the one sweep or block to read. By default all are read.
    units
        "mV", "V" or "uV"; "au" for an optical or monophasic signal, which gives durations only;
        or the number of mV that one unit in the file stands for.
    time_units
        The unit of the time column: "s", "ms", "us" or "min".
    interval
        The time between samples in ms. It replaces the file's own time base, if there is one.
    offset
        A potential in mV to add, such as a correction for the liquid junction potential.
    start, end
        The stretch to keep, in ms from the first sample.

    Raises
    ------
    InputError
        If the file cannot be read, holds no voltage, or needs an option to be understood.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_trace takes the path of a file, but got a {type(path).__name__}.")
    choices = Choices(
        channel=channel,
        sweep=None if sweep is None else whole("sweep", sweep, 1),
        units=None if units is None else _signal_units(units),
        time_units=None if time_units is None else _time_units(time_units),
        interval=None if interval is None else positive("interval", interval),
        offset=finite("offset", offset),
        start=None if start is None else finite("start", start),
        end=None if end is None else positive("end", end),
    )
    try:
        return assemble(_read(Path(path)), choices)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"Cannot use {path}. {error}") from error.__cause__


def _read(path: Path) -> FileContents:
    if path.exists() and not path.is_file():
        raise InputError("It is not a file. Name one recording.")
    with path.open("rb") as file:
        beginning = file.read(32)
    for signature, kind, reader in _FORMATS:
        if re.match(signature, beginning, re.DOTALL):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # on command waveforms, which are not used
                    return reader(path)
            except InputError:
                raise
            except Exception as error:  # other projects' readers raise anything on a damaged file
                raise InputError(
                    f"It begins like {kind} file, but is damaged or of an unsupported version "
                    f"({str(error)[:200] or type(error).__name__}). Export it as text."
                ) from error
    return read_delimited(path)


def _signal_units(units: str | float) -> str | float:
    if isinstance(units, str):
        if canonical(units) in (*MILLIVOLTS, ARBITRARY):
            return canonical(units)
        if not re.match(r"[+-]?\.?\d", units):
            raise unknown("units", units, (*MILLIVOLTS, ARBITRARY))
    if scale := finite("units", units):
        return scale
    raise InputError("units must not be zero: it is the number of mV in one unit of the file.")


def _time_units(units: str) -> str:
    if canonical(str(units)) not in MILLISECONDS:
        raise unknown("time_units", units, MILLISECONDS)
    return canonical(units)
