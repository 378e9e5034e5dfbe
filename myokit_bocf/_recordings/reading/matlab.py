"""MATLAB files: plain vectors and matrices, and the exports of acquisition programs."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import MIN_SAMPLES, check_size
from .clocks import increases, is_titled_time
from .contents import Channel, FileContents, SampleColumn, SampleRun, SampleTable
from .text_layout import MAX_COLUMNS

Variables = Mapping[str, Any]

_MS_PER_DAY = 86_400_000
_RATE = re.compile(r"(fs|sr|srate|sampl(e|ing)?_?(rate|freq\w*?))(_?hz)?", re.IGNORECASE)
_INTERVAL = re.compile(r"dt|si|isi|(sampl(e|ing)_?)?(interval|period)", re.IGNORECASE)
_SLOWEST_RATE = 200  # Hz; a lower number may be in kHz
_PATCHMASTER = re.compile(r"(\w*?)_?(\d+)_(\d+)_(\d+)_(\d+)")  # group, series, sweep and trace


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
    if parts := _patchmaster(content) or _tables(content):
        return parts
    raise InputError(
        "It holds no vector or two-dimensional matrix of samples. Save time and voltage as plain "
        "variables."
    )


def _labchart(content: Variables) -> list[Channel]:
    """Cut the one long vector into channels and blocks. Its indices count from 1."""
    data = content["data"].reshape(-1)
    count, blocks = content["datastart"].shape
    titles = [str(title).strip() for title in content.get("titles", [""] * count)]
    days = content.get("blocktimes", np.zeros(blocks)).reshape(-1)

    def unit(i: int, block: int) -> str:
        index = int(content["unittextmap"][i, block]) if "unittextmap" in content else 0
        return units.stated(content["unittext"][index - 1]) if index > 0 else ""

    def sweep(i: int, block: int, first_unit: str) -> SampleRun:
        values = data[int(content["datastart"][i, block]) - 1 : int(content["dataend"][i, block])]
        if "scaleunits" in content:  # a 16-bit export
            offset, scale = content["scaleoffset"][i, block], content["scaleunits"][i, block]
            values = (values.astype(float) + offset) * scale
        if unit(i, block) != first_unit:
            if not {unit(i, block), first_unit} <= units.MILLIVOLTS.keys():
                raise InputError(f"Channel {i + 1} changes its unit. Export the blocks separately.")
            values = values * (units.MILLIVOLTS[unit(i, block)] / units.MILLIVOLTS[first_unit])
        start = float(days[block] - days[0]) * _MS_PER_DAY
        return SampleRun(
            values, interval=1000 / float(content["samplerate"][i, block]), start=start
        )

    channels = []
    for i in range(count):
        if recorded := [block for block in range(blocks) if content["datastart"][i, block] > 0]:
            first = unit(i, recorded[0])
            sweeps = [sweep(i, block, first) for block in recorded]
            channels.append(Channel(i + 1, titles[i], first, sweeps))
    return channels


def _patchmaster(content: Variables) -> list[Channel]:
    """Gather variables such as Trace_1_2_3_1, each a time and a signal, into their series."""
    series = defaultdict(list)
    for name, value in content.items():
        if (match := _PATCHMASTER.fullmatch(name)) and _is_matrix(value) and 2 in value.shape:
            time, values = value.T if value.shape[1] == 2 else value
            title = f"{match[1]}_{match[2]}_{match[3]}_*_{match[5]}"
            series[title].append((int(match[4]), SampleRun(values, time)))
    return [
        Channel(number, title, "", [run for _, run in sorted(runs, key=lambda pair: pair[0])])
        for number, (title, runs) in enumerate(series.items(), 1)
    ]


def _tables(content: Variables) -> list[SampleTable]:
    """Return the vectors of each length as a table, and a matrix with its own time as another."""
    tables, count = defaultdict(list), 0
    for name, columns in _variables(content, "", None):
        own_time = len(columns) > 1 and increases(columns[0])
        for column in columns:
            count += 1
            tables[name if own_time else column.values.size].append(replace(column, number=count))
    return [SampleTable(columns) for columns in tables.values()]


def _variables(
    scope: Variables, prefix: str, interval: float | None
) -> Iterator[tuple[str, list[SampleColumn]]]:
    """Yield the columns of each vector or matrix, also from within structs and cell arrays."""
    interval = _stated_interval(scope) or interval
    for name, value in scope.items():
        if not isinstance(value, np.ndarray):
            continue
        if value.ndim > 2:
            value = value.squeeze()
        if value.dtype.names:
            for i, struct in enumerate(value.flat, 1):
                inner = f"{prefix}{name}." if value.size == 1 else f"{prefix}{name}{i}."
                fields = {field: struct[field] for field in value.dtype.names}
                yield from _variables(fields, inner, interval)
        elif value.dtype == object:
            cells = {f"{name}{i}": cell for i, cell in enumerate(value.flat, 1)}
            yield from _variables(cells, prefix, interval)
        elif _is_matrix(value):
            matrix = value if value.shape[0] >= value.shape[1] else value.T
            if name == "values" and value.dtype.kind == "i":  # Spike2's converter steps
                matrix = matrix * _number(scope, "scale", 1) + _number(scope, "offset", 0)
            titled = _titled(scope, prefix, name, matrix.astype(float, copy=False))
            yield prefix + name, [replace(column, interval=interval) for column in titled]


def _titled(scope: Variables, prefix: str, name: str, matrix: Array) -> Iterator[SampleColumn]:
    """Name the columns as the variables beside them do, as in Spike2's and AcqKnowledge's files."""
    count = matrix.shape[1]
    own = SampleColumn(0, *units.split_title(prefix + name), matrix[:, 0])
    if count == 1 and is_titled_time(own):
        yield own
        return
    titles, stated = _texts(scope, "labels", "title"), _texts(scope, "units", "unit")
    for i, values in enumerate(matrix.T):
        title = titles[i] if len(titles) == count else own.name
        if _number(scope, "frames", 0) == count:  # the export of CED's Signal
            title = f"{own.name} sweep {i + 1}"
        unit = units.stated(stated[i]) if len(stated) == count else ""
        column = SampleColumn(0, title, unit or own.unit, values)
        may_be_time = count > 1 and len(stated) != count and increases(column)
        yield replace(column, unit="") if may_be_time else column


def _stated_interval(scope: Variables) -> float | None:
    """Return the ms between samples, if a number among these variables gives it with its unit."""
    found = set()
    for variable in scope:
        name, unit = units.split_title(variable)
        if not (value := _number(scope, variable, 0)) > 0:
            continue
        if _RATE.fullmatch(variable) and value >= _SLOWEST_RATE:
            found.add(round(1000 / value, 12))
        elif _INTERVAL.fullmatch(name):
            unit = unit or "".join(map(units.stated, _texts(scope, f"{name}_units")))
            if name == "interval" and "values" in scope:  # Spike2, which always counts in seconds
                unit = unit or "s"
            if unit in units.MILLISECONDS:
                found.add(round(value * units.MILLISECONDS[unit], 12))
    return found.pop() if len(found) == 1 else None


def _is_matrix(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.dtype.kind in "fiu"
        and value.ndim == 2
        and max(value.shape) >= MIN_SAMPLES
        and 0 < min(value.shape) <= MAX_COLUMNS
    )


def _number(scope: Variables, name: str, default: float) -> float:
    value = np.asarray(scope.get(name))
    return float(value.item()) if value.size == 1 and value.dtype.kind in "fiu" else default


def _texts(scope: Variables, *names: str) -> list[str]:
    """Return the strings in the first of these variables that is there."""
    value = np.asarray(next((scope[name] for name in names if name in scope), []))
    cells = [np.asarray(cell) for cell in value.flat]
    return ["".join(cell.flat).strip() for cell in cells if cell.dtype.kind == "U"]
