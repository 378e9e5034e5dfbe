"""Axon's ABF files, through Neo, with the headers mended that it refuses or misreads.

The offsets and their meaning are those of Axon's ABF File Support Pack.
"""

import datetime
import shutil
import struct
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..trace import check_size
from .contents import Channel, SampleRun, check_complete
from .neo_formats import raw_channels

_BLOCK = 512
_OLD_HEADER, _HEADER = 2048, 6144  # bytes in ABF 1, before version 1.6 and since
_MS_PER_DAY = 86_400_000
_VARIABLE_LENGTH, _FIXED_LENGTH, _OSCILLOSCOPE, _EPISODIC = 1, 2, 4, 5  # modes of acquisition


def read_abf(path: Path) -> list[Channel]:
    check_complete(path, _OLD_HEADER)
    with path.open("rb") as file:
        original = file.read(_HEADER)
        if original.startswith(b"ABF2"):
            header = _mended_abf2(path, bytearray(original))
        else:
            original = original[: _OLD_HEADER if _is_old(original) else _HEADER]
            header = _mended_abf1(path, bytearray(original))
        if header == original:
            return _read(path, header)
        # Neo takes only a file's name, so it gets a copy.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            copy = Path(folder, "mended.abf")
            with copy.open("wb") as mended:
                mended.write(header)
                file.seek(len(original))
                shutil.copyfileobj(file, mended)
            return _read(copy, header)


def _read(path: Path, header: bytearray) -> list[Channel]:
    from neo.rawio import AxonRawIO

    reader = AxonRawIO(str(path))
    channels = raw_channels(reader)
    info = reader._axon_info  # the header's fields, for which Neo has no public name
    protocol = info | (info.get("protocol") or {"fEpisodeStartToStart": _field(header, 178, "f")})
    return [replace(c, sweeps=_timed(list(c.sweeps), protocol, len(channels))) for c in channels]


def _timed(sweeps: list[SampleRun], protocol: dict[str, Any], channels: int) -> list[SampleRun]:
    """Return sweeps at the times in the synch array, or else at those that the protocol set."""
    if len({sweep.start for sweep in sweeps}) > 1:
        if protocol["fSynchTimeUnit"]:
            return sweeps
        # Without a unit the array counts the samples of all channels, and Neo those of one.
        return [replace(sweep, start=sweep.start / channels) for sweep in sweeps]
    mode, length = protocol["nOperationMode"], protocol["lNumSamplesPerEpisode"] // channels
    several = mode in (_FIXED_LENGTH, _EPISODIC) and protocol["lActualEpisodes"] > 1
    if several and len(sweeps) == 1 and length > 0:
        whole = sweeps[0]  # without a synch array, Neo runs the sweeps together
        cuts = range(length, whole.values.size, length)
        sweeps = [replace(whole, values=values) for values in np.split(whole.values, cuts)]
    period = 1000 * protocol["fEpisodeStartToStart"] if mode == _EPISODIC else 0
    return [replace(sweep, start=i * period) for i, sweep in enumerate(sweeps)]


def _mended_abf2(path: Path, header: bytearray) -> bytearray:
    block, width, samples = struct.unpack_from("<IIq", header, 236)
    check_size(samples / 2)
    synch, entry, entries = struct.unpack_from("<IIq", header, 316)
    check_complete(path, max(block * _BLOCK + width * samples, synch * _BLOCK + entry * entries))
    _clear_bad_date(header, 16, _field(header, 20, "I"))
    _mend_mode(header, _BLOCK * _field(header, 76, "I"), _lengths(path, synch, entries) == samples)
    return header


def _mended_abf1(path: Path, header: bytearray) -> bytearray:
    samples, width = _field(header, 10, "i"), 4 if _field(header, 100, "h") else 2
    check_size(samples / 2)
    synch, entries = struct.unpack_from("<ii", header, 92)
    data_end = _BLOCK * _field(header, 40, "i") + width * samples
    check_complete(path, max(data_end, _BLOCK * synch + 8 * entries))
    if _is_old(header):
        _extend(header)
    _clear_bad_date(header, 20, 1000 * _field(header, 24, "i") + _field(header, 366, "h"))
    _mend_mode(header, 8, _lengths(path, synch, entries) == samples)
    # Programs other than Axon's leave the order of the channels unset, and the gains of
    # amplifiers that were not there.
    count = _field(header, 120, "h")
    order = struct.unpack_from(f"<{count}h", header, 410)
    order = order if len(set(order)) == count else tuple(range(count))
    struct.pack_into("<16h", header, 410, *order, *[-1] * (16 - count))
    for gains in (730, 1050):
        for place in (gains + 4 * channel for channel in order):
            struct.pack_into("<f", header, place, _field(header, place, "f") or 1)
    return header


def _is_old(header: bytes | bytearray) -> bool:
    return _field(header, 4, "f") < 1.55 or _BLOCK * _field(header, 40, "i") <= _OLD_HEADER


def _extend(header: bytearray) -> None:
    """Give a short header the later fields, which Neo would otherwise read from the samples."""
    header += bytes(_HEADER - _OLD_HEADER)
    for pointer in (40, 44, 92):  # to the samples, the tags and the synch array
        if block := _field(header, pointer, "i"):
            struct.pack_into("<i", header, pointer, block + (_HEADER - _OLD_HEADER) // _BLOCK)
    telegraphed, channel, gain = struct.unpack_from("<hh2xf", header, 262)
    if telegraphed and gain > 0 and 0 <= channel < 16:
        struct.pack_into("<h", header, 4512 + 2 * channel, 1)
        struct.pack_into("<f", header, 4576 + 4 * channel, gain)


def _clear_bad_date(header: bytearray, place: int, time_of_day: float) -> None:
    """Clear a date or time that does not exist, so that it does not stop Neo from reading."""
    date = _field(header, place, "i")
    try:
        datetime.date(date // 10_000, date // 100 % 100, date % 100)
        valid = 0 <= time_of_day < _MS_PER_DAY
    except ValueError:
        valid = False
    if not valid:
        struct.pack_into("<i", header, place, 0)


def _mend_mode(header: bytearray, place: int, lengths_in_samples: bool) -> None:
    """Rename two modes to one that is stored alike.

    Neo refuses the oscilloscope's, and divides the lengths of variable sweeps by a unit of time.
    """
    mode = _field(header, place, "h") if place + 2 <= len(header) else None
    if mode == _OSCILLOSCOPE or (mode == _VARIABLE_LENGTH and lengths_in_samples):
        struct.pack_into("<h", header, place, _FIXED_LENGTH)


def _lengths(path: Path, synch: int, entries: int) -> int:
    """Return the sum of the sweeps' lengths in the synch array, where each follows its start."""
    return int(np.fromfile(path, "<i4", 2 * entries, offset=_BLOCK * synch)[1::2].sum())


def _field(header: bytes | bytearray, place: int, form: str) -> Any:
    return struct.unpack_from(f"<{form}", header, place)[0]
