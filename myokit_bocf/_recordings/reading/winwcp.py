"""WinWCP's files: a header of KEY=value lines, then records that each begin with their own.

Myokit and Neo both leave out the zero level, and refuse some intact files.
"""

import re
import struct
from pathlib import Path

import numpy as np

from ..._datafiles.text import LEGACY, parse_number
from ..._errors import InputError
from .. import units
from ..trace import check_size
from .contents import Channel, SampleRun, check_complete

_SECTOR = 512
_LONGEST_HEADER = 16_384
_RECORD = struct.Struct("<8s8xff")  # its status, when it began and its sampling interval, in s


class _WcpHeader:
    def __init__(self, start: bytes) -> None:
        text = start.partition(b"\0")[0].decode(LEGACY, errors="replace")
        self.fields = dict(re.findall(r"(\w+)=+([^\r\n]*)", text))

    def number(self, key: str, default: float | None = None) -> float:
        value = parse_number(self.fields.get(key, ""))
        value = default if value is None else value
        if value is None:
            raise InputError(
                f"It begins like a WinWCP file, but its header gives no {key}. If it is from "
                "WinEDR, export it as WCP, ABF or text."
            )
        return value


def read_wcp(path: Path) -> list[Channel]:
    size = path.stat().st_size
    check_size(size / 2)
    with path.open("rb") as file:
        header = _WcpHeader(file.read(_LONGEST_HEADER))
    count = int(header.number("NC"))
    gains = [header.number(f"YG{i}") for i in range(count)]
    usual = 1024 * (1 + (count - 1) // 8) if header.number("VER") >= 9 else _SECTOR
    first = int(header.number("NBH", usual))
    first = first if first >= _SECTOR else first * _SECTOR  # the manual says sectors; files, bytes
    preamble = int(_SECTOR * header.number("NBA", usual / _SECTOR))
    length = int(header.number("NP", 0) or _SECTOR * header.number("NBD") // (2 * count))
    stride = preamble + int(_SECTOR * header.number("NBD", 2 * count * length / _SECTOR))
    # A recording that was broken off has not had its records counted.
    records = int(header.number("NR", 0)) or (size - first) // stride
    check_complete(path, first + records * stride)

    content = path.read_bytes()
    places = range(first, first + records * stride, stride)
    kept = [place for place in places if content[place : place + 4].upper() != b"REJE"]
    notes = []
    if len(kept) < records:
        if not kept:
            raise InputError("All of its records are marked as rejected. Accept some in WinWCP.")
        notes.append(f"Records marked as rejected were left out: {records - len(kept)}.")

    def sweep(i: int, place: int) -> SampleRun:
        _, start, step = _RECORD.unpack_from(content, place)
        ranges = struct.unpack_from(f"<{count}f", content, place + _RECORD.size)
        volts = abs(ranges[i] or ranges[0]) or header.number("AD")
        samples = np.frombuffer(content, "<i2", length * count, place + preamble)
        values = samples[int(header.number(f"YO{i}", i)) :: count].astype(np.float32)
        # With YR at 0 or above, the zero is each record's own baseline, which would hide RMP.
        if header.number(f"YR{i}", -1) < 0:
            values -= header.number(f"YZ{i}", 0)
        values *= volts / (gains[i] * (header.number("ADCMAX", 0) or 2047))
        seconds = float(f"{step:.6g}") if step > 0 else header.number("DT")
        return SampleRun(values, interval=1000 * seconds, start=1000 * start)

    return [
        Channel(
            i + 1,
            header.fields.get(f"YN{i}", "").strip(),
            units.stated(header.fields.get(f"YU{i}", "")),
            [sweep(i, place) for place in kept],
            notes,
        )
        for i in range(count)
    ]
