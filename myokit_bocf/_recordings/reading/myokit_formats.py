"""The formats that Myokit reads: its own logs, ABF, ATF, WinWCP and PatchMaster."""

import re
import struct
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import myokit
import numpy as np

from ..._errors import InputError
from ..._features import Array
from .. import units
from ..trace import check_size
from .columns import SampleColumn, from_columns
from .contents import Channel, FileContents, SampleRun
from .delimited import read_delimited
from .text_header import with_axon_sweeps

_LARGEST_ATF = 5_000_000  # bytes; Myokit keeps each sample as a Python object


def from_log(log: myokit.DataLog) -> FileContents:
    columns = []
    for number, (key, values) in enumerate(log.items(), 1):
        check_size(len(values))
        name, unit = units.split_title(key)
        unit = _unit_name(log.cmeta[key].get("unit")) or unit
        if key == log.time_key():
            name, unit = "time", unit if unit in units.MILLISECONDS else ""
        try:
            columns.append(
                SampleColumn(number, name, unit, np.array(values, dtype=float).reshape(-1))
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"The log's entry {key!r} is not a sequence of numbers.") from error
    if len({column.values.size for column in columns}) > 1:
        raise InputError("The entries of the log differ in length. Log them in one run.")
    recording = from_columns(columns)
    if not recording.channels or recording.channels[0].sweeps[0].time is None:
        raise InputError(
            "The log needs both time and the membrane potential, as from "
            "simulation.run(..., log=['engine.time', 'membrane.V'])."
        )
    return recording


def read_log(path: Path) -> FileContents:
    with zipfile.ZipFile(path) as archive:
        if "data.bin" not in archive.namelist():
            raise InputError(
                "It is a workbook or an archive, not a Myokit log. Save the samples as CSV."
            )
        check_size(sum(entry.file_size for entry in archive.infolist()) / 16)
    return from_log(myokit.DataLog.load(str(path)))


def read_atf(path: Path) -> FileContents:
    """Read with Myokit, or else as text: it refuses a micro sign, and merges equal titles."""
    from myokit.formats.axon import AtfFile

    if path.stat().st_size > _LARGEST_ATF:
        return read_delimited(path)
    try:
        file = AtfFile(str(path))
    except Exception:  # the class that Myokit raises
        return read_delimited(path)
    lines = path.read_text("ascii").splitlines()
    comments, width = map(int, " ".join(lines[1:2]).split())
    if len(file) != width:
        return read_delimited(path)
    columns = [
        SampleColumn(number, *units.split_title(title), np.array(values, dtype=float))
        for number, (title, values) in enumerate(file.items(), 1)
    ]
    return from_columns(with_axon_sweeps(columns, lines[2 : 2 + comments]))


def read_abf(path: Path) -> FileContents:
    from myokit.formats.axon import AbfFile

    size = path.stat().st_size
    check_size(size / 4)
    with path.open("rb") as binary:
        start = binary.read(20)
    # Myokit makes an object for each sweep that the header claims, before it checks the claim.
    [count] = struct.unpack_from("<I", start, 12 if start.startswith(b"ABF2") else 16)
    if count > size / 8:
        raise ValueError("its header claims more sweeps than fit in it")
    file = AbfFile(str(path), is_protocol_file=False)
    channels = [
        Channel(
            i + 1,
            first.name() or "",
            _unit_name(first.unit()),
            [_sweep(sweep[i].times(), sweep[i].values()) for sweep in file],
        )
        for i, first in enumerate(file[0][: file.channel_count()] if len(file) else [])
    ]
    # Myokit takes the start times of event-driven sweeps in the wrong unit.
    return FileContents(channels, pauses_known="episodic" in file.meta_str().lower())


def read_wcp(path: Path) -> FileContents:
    from myokit.formats.wcp import WcpFile

    check_size(path.stat().st_size / 2)
    file = WcpFile(str(path))
    if not file.sweep_count():
        return FileContents([])
    rejected = {int(i) for i in re.findall(r"(?m)^Record (\d+): [^,]*, REJECTED", file.meta_str())}

    def sweeps(channel: int) -> list[SampleRun]:
        records = enumerate(zip(*file.channel(channel), strict=True))
        return [_sweep(*record) for i, record in records if i not in rejected]

    labels = enumerate(zip(file.channel_names(), file.channel_units(), strict=True))
    channels = [Channel(i + 1, name, _unit_name(unit), sweeps(i)) for i, (name, unit) in labels]
    note = f"Records marked as rejected were left out: {len(rejected)}."
    return FileContents(channels, notes=[note] if rejected else [])


def read_patchmaster(path: Path) -> FileContents:
    """Read each channel of each series as a channel called "group/series/label"."""
    from myokit.formats.heka import PatchMasterFile

    check_size(path.stat().st_size / 4)
    channels: list[Channel] = []
    with PatchMasterFile(str(path)) as file:
        for group in file:
            for series in group:
                labels = zip(series.channel_names(), series.channel_units(), strict=True)
                for i, (label, unit) in enumerate(labels):
                    name = f"{group.label()}/{series.label()}/{label}"
                    sweeps = list(_patchmaster_sweeps(series, i))
                    channels.append(Channel(len(channels) + 1, name, _unit_name(unit), sweeps))
    return FileContents(channels)


def _patchmaster_sweeps(series: Any, channel: int) -> Iterable[SampleRun]:
    # Series.channel() adds the pause between sweeps only once, so use each sweep's own clock.
    for sweep in series:
        if channel < len(sweep) and len(sweep[channel]):
            start = (sweep.time() - series[0].time()).total_seconds()
            yield _sweep(start + sweep[channel].times(), sweep[channel].values())


def _sweep(seconds: Array, values: Array) -> SampleRun:
    if seconds.size < 2:
        return SampleRun(values, interval=1.0)
    interval = 1000 * float(seconds[-1] - seconds[0]) / (seconds.size - 1)
    return SampleRun(np.asarray(values), interval=interval, start=1000 * float(seconds[0]))


def _unit_name(unit: myokit.Unit | str | None) -> str:
    """Return the name of a unit of voltage, time or current, and nothing for any other."""
    if isinstance(unit, str):
        try:
            unit = myokit.parse_unit(unit.strip("[]"))
        except myokit.ParseError:
            return units.canonical(unit) if units.is_known(unit) else ""
    known = ("mV", "V", "uV", "ms", "s", "us", "pA", "nA", "uA", "mA", "A", "A/F")
    return next((name for name in known if unit == myokit.parse_unit(name)), "") if unit else ""
