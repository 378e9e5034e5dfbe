"""MATLAB files: LabChart's export, and plain vectors or matrices of samples."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import MIN_SAMPLES, check_size
from .columns import SampleColumn, from_columns
from .contents import Channel, FileContents, SampleRun
from .text_layout import MAX_COLUMNS

_MS_PER_DAY = 86_400_000
_RATE = re.compile(r"(.*\.)?(fs|srate|sampl(e|ing)_?(rate|freq\w*))", re.IGNORECASE)


def read_matlab(path: Path) -> FileContents:
    from scipy.io import loadmat, whosmat

    try:
        check_size(sum(math.prod(shape) for _, shape, _ in whosmat(str(path))) / 2)
        content = loadmat(str(path))
    except NotImplementedError as error:
        raise InputError(
            "It is a MATLAB 7.3 (HDF5) file. Save it again with save(name, '-v7'), or as text."
        ) from error
    if {"data", "datastart", "dataend", "samplerate"} <= content.keys():
        return _labchart(content)
    return _plain(dict(_arrays(content)))


def _labchart(content: dict[str, Any]) -> FileContents:
    """Cut the one long vector into channels and blocks. Its indices count from 1."""
    data = content["data"].reshape(-1)
    count, blocks = content["datastart"].shape
    titles = [str(title).strip() for title in content.get("titles", [""] * count)]
    days = content.get("blocktimes", np.zeros(blocks)).reshape(-1)

    def sweep(i: int, block: int) -> SampleRun:
        values = data[int(content["datastart"][i, block]) - 1 : int(content["dataend"][i, block])]
        if "scaleunits" in content:  # a 16-bit export
            offset, scale = content["scaleoffset"][i, block], content["scaleunits"][i, block]
            values = (values.astype(float) + offset) * scale
        interval = 1000 / float(content["samplerate"][i, block])
        return SampleRun(
            values, interval=interval, start=float(days[block] - days[0]) * _MS_PER_DAY
        )

    def unit(i: int, block: int) -> str:
        index = int(content["unittextmap"][i, block]) if "unittextmap" in content else 0
        return units.canonical(str(content["unittext"][index - 1])) if index > 0 else ""

    def in_first_unit(i: int, block: int, first: str) -> SampleRun:
        own = sweep(i, block)
        if unit(i, block) == first:
            return own
        if not {unit(i, block), first} <= units.MILLIVOLTS.keys():
            raise InputError(f"Channel {i + 1} changes its unit. Export the blocks separately.")
        scale = units.MILLIVOLTS[unit(i, block)] / units.MILLIVOLTS[first]
        return SampleRun(own.values * scale, interval=own.interval, start=own.start)

    channels = []
    for i in range(count):
        if recorded := [block for block in range(blocks) if content["datastart"][i, block] > 0]:
            first = unit(i, recorded[0])
            sweeps = [in_first_unit(i, block, first) for block in recorded]
            channels.append(Channel(i + 1, titles[i], first, sweeps))
    return FileContents(channels)


def _arrays(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Yield the vectors and matrices of numbers by name, also from within single structs."""
    for name, value in content.items():
        if not isinstance(value, np.ndarray) or value.ndim != 2:
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _arrays(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "fiu":
            yield prefix + name, value


def _plain(arrays: dict[str, Array]) -> FileContents:
    """Take as columns all numeric variables whose long side has the commonest length."""
    tables = {
        name: value if value.shape[0] >= value.shape[1] else value.T
        for name, value in arrays.items()
        if max(value.shape) >= MIN_SAMPLES and 0 < min(value.shape) <= MAX_COLUMNS
    }
    if not tables:
        raise InputError(
            "It holds neither a LabChart export nor a vector of samples. Save time and voltage as "
            "plain variables, outside any cell array or array of structs."
        )
    length = Counter(sorted(map(len, tables.values()), reverse=True)).most_common(1)[0][0]
    columns: list[SampleColumn] = []
    for name, table in tables.items():
        for values in table.T if len(table) == length else ():
            title = units.split_title(name) if table.shape[1] == 1 else ("", "")
            columns.append(SampleColumn(len(columns) + 1, *title, values.astype(float, copy=False)))
    rates = {
        float(value.item())
        for name, value in arrays.items()
        if _RATE.fullmatch(name) and value.size == 1 and 200 <= value.item() < 1e7  # so not in kHz
    }
    return from_columns(columns, interval=1000 / rates.pop() if len(rates) == 1 else None)
