"""Reading a trace from a file of any supported format."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

from ..._datafiles.not_data import refuse_model_file
from ..._errors import Error, InputError, finite, positive, unknown, whole
from ..._files import PathLike
from ..trace import Trace
from ..units import ARBITRARY, MILLISECONDS, MILLIVOLTS, canonical
from . import myokit_formats, neo_formats
from .assemble import Choices, assemble
from .axon import read_abf
from .contents import FileContents
from .delimited import read_delimited
from .igor import read_igor
from .matlab import read_matlab
from .winwcp import read_wcp
from .workbook import read_workbook

Reader = Callable[[Path], FileContents]


def _read_archive(path: Path) -> FileContents:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "data.bin" in names:
        return myokit_formats.read_log(path)
    if "xl/workbook.xml" in names:
        return read_workbook(path)
    raise InputError(
        "It is an archive, but neither a Myokit log nor an Excel workbook. Save the samples as "
        ".xlsx or as text."
    )


# A file is known by how it begins, as suffixes such as .dat and .txt say little.
_FORMATS: tuple[tuple[bytes, str, Reader], ...] = (
    (rb"ABF[ 2].{0,40}\0", "an ABF", read_abf),
    (rb"VER=", "a WinWCP", read_wcp),
    (rb"DAT[12A]\0", "a PatchMaster", myokit_formats.read_patchmaster),
    (rb".\0\(C\) CED", "a Spike2", neo_formats.read_spike2),
    (rb"(AxGr|axgx)\0", "an AxoGraph", neo_formats.read_axograph),
    (rb"0 {7}[^\n]{160}(\d\d\D\d\d\D\d\d){2}", "an EDF", neo_formats.read_edf),
    (rb"MATLAB \d\.\d MAT|[\0-\x40]\0\0\0.{3}\0.{3}\0\0\0\0\0", "a MATLAB", read_matlab),
    (rb"PK\x03\x04", "a zip", _read_archive),
)
_IGOR_SUFFIXES = (".ibw", ".pxp")  # these files begin with no mark of their own


def read_trace(
    path: PathLike,
    *,
    channel: str | int | None = None,
    time_column: str | int | None = None,
    sweep: int | None = None,
    units: str | float | None = None,
    time_units: str | None = None,
    interval: float | None = None,
    offset: float = 0.0,
    start: float | None = None,
    end: float | None = None,
) -> Trace:
    """Read a recording of action potentials.

    It may be delimited text, an Excel workbook, a MATLAB file, a Myokit log, or a file of pCLAMP
    (ABF, ATF), WinWCP, PatchMaster, Spike2, AxoGraph or Igor, or EDF. The channel, its time and the
    units are found from the file, and the trace's ``notes`` say what was assumed. Each option
    overrides a guess.

    Parameters
    ----------
    path
        The file.
    channel
        The name or the number, from 1, of the channel. In a text file it is the column's number.
    time_column
        The name or the number, from 1, of the column that holds the channel's time.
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
    SetupError
        If an Igor or EDF file is given without the ``formats`` extra installed.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_trace takes the path of a file, but got a {type(path).__name__}.")
    choices = Choices(
        channel=channel,
        time_column=time_column,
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
        beginning = file.read(4096)
    refuse_model_file(beginning)
    if path.suffix.lower() in _IGOR_SUFFIXES:
        return _attempt(read_igor, path, "an Igor")
    for signature, kind, reader in _FORMATS:
        if re.match(signature, beginning, re.DOTALL):
            return _attempt(reader, path, kind)
    return read_delimited(path)


def _attempt(reader: Reader, path: Path, kind: str) -> FileContents:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on command waveforms and styles, which are not used
            return reader(path)
    except Error:
        raise
    except Exception as error:  # other projects' readers raise anything, also on intact files
        raise InputError(
            f"It looks like {kind} file, but its reader stopped: "
            f"{str(error)[:200].rstrip('.') or type(error).__name__}. If the program that wrote it "
            "can open it, export it from there as text."
        ) from error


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
