"""The formats that Myokit reads: its own logs, and PatchMaster's bundles."""

import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError
from .. import units
from ..trace import check_size
from .clocks import is_titled_time
from .contents import Channel, SampleColumn, SampleRun, SampleTable, check_complete


def from_log(log: myokit.DataLog) -> list[SampleTable]:
    columns, clock = [], None
    for number, (key, values) in enumerate(log.items(), 1):
        check_size(len(values))
        name, unit = units.split_title(key)
        unit = _unit_name(log.cmeta[key].get("unit")) or unit
        try:
            samples = np.array(values, dtype=float).reshape(-1)
        except (TypeError, ValueError) as error:
            raise InputError(f"The log's entry {key!r} is not a sequence of numbers.") from error
        columns.append(SampleColumn(number, name, unit, samples))
        if key == log.time_key():
            clock = columns[-1]
    if len({column.values.size for column in columns}) > 1:
        raise InputError("The entries of the log differ in length. Log them in one run.")
    if len(columns) < 2 or not (clock or any(map(is_titled_time, columns))):
        raise InputError(
            "The log needs both time and the membrane potential, as from "
            "simulation.run(..., log=['engine.time', 'membrane.V'])."
        )
    return [SampleTable(columns, clock=clock)]


def read_log(path: Path) -> list[SampleTable]:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()) / 16)
    return from_log(myokit.DataLog.load(str(path)))


def read_patchmaster(path: Path) -> list[Channel]:
    """Read each channel of each series as a channel called "group/series/label"."""
    from myokit.formats.heka import PatchMasterFile

    check_size(path.stat().st_size / 4)
    _check_bundle(path)
    channels: list[Channel] = []
    with PatchMasterFile(str(path)) as file:
        for group in file:
            for series in group:
                labels = zip(series.channel_names(), series.channel_units(), strict=True)
                for i, (label, unit) in enumerate(labels):
                    name = f"{group.label()}/{series.label()}/{label}"
                    sweeps = list(_patchmaster_sweeps(series, i))
                    channels.append(Channel(len(channels) + 1, name, _unit_name(unit), sweeps))
    return channels


def _check_bundle(path: Path) -> None:
    """Check that the file holds the twelve parts that its header lists by start and length."""
    check_complete(path, 256)
    with path.open("rb") as file:
        header = file.read(256)
    if header.startswith(b"DAT2"):
        parts = struct.iter_unpack("<ii8x" if header[52] else ">ii8x", header[64:])
        check_complete(path, max(map(sum, parts)))


def _patchmaster_sweeps(series: Any, channel: int) -> Iterator[SampleRun]:
    # Series.channel() adds the pause between sweeps only once, so use each sweep's own clock.
    for sweep in series:
        if channel < len(sweep) and len(sweep[channel]):
            start = 1000 * (sweep.time() - series[0].time()).total_seconds()
            values = np.asarray(sweep[channel].values())
            yield SampleRun(values, np.asarray(sweep[channel].times()), "s", start=start)


def _unit_name(unit: myokit.Unit | str | None) -> str:
    """Return the name of a unit of voltage, time or current, and nothing for any other."""
    if isinstance(unit, str):
        try:
            unit = myokit.parse_unit(unit.strip("[]"))
        except myokit.ParseError:
            return units.canonical(unit) if units.is_known(unit) else ""
    known = ("mV", "V", "uV", "ms", "s", "us", "pA", "nA", "uA", "mA", "A", "A/F")
    return next((name for name in known if unit == myokit.parse_unit(name)), "") if unit else ""
