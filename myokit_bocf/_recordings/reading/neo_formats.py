"""Neo's signals, and the formats that it reads as they are: Spike2, AxoGraph and EDF."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..._errors import SetupError
from .. import units
from ..trace import check_size
from .contents import Channel, SampleRun


def from_signal(signal: Any) -> list[Channel]:
    """Return the channels of a `neo.AnalogSignal` or a `neo.IrregularlySampledSignal`."""
    check_size(signal.size)
    time = signal.times.rescale("ms").magnitude
    unit = signal.dimensionality.string
    names = signal.array_annotations.get("channel_names", [signal.name or ""] * signal.shape[1])
    return [
        Channel(
            i + 1,
            str(name),
            "" if unit == "dimensionless" else units.stated(unit),
            [SampleRun(signal.magnitude[:, i], time, "ms")],
        )
        for i, name in enumerate(names)
    ]


def read_spike2(path: Path) -> list[Channel]:
    from neo.rawio import Spike2RawIO

    return raw_channels(Spike2RawIO(str(path), ced_units=False, try_signal_grouping=False))


def read_axograph(path: Path) -> list[Channel]:
    from neo.rawio import AxographRawIO

    return raw_channels(AxographRawIO(str(path)))


def read_edf(path: Path) -> list[Channel]:
    from neo.rawio import EDFRawIO

    import_extra("pyedflib", "EDF")
    return raw_channels(EDFRawIO(str(path)))


def import_extra(module: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SetupError(
            f"Reading {kind} files needs more packages: pip install 'myokit-bocf[formats]'."
        ) from error


def raw_channels(reader: Any) -> list[Channel]:
    """Return what one of Neo's raw readers finds, in the file's order.

    The raw readers leave units as text, whereas its others turn an unknown one into none.
    """
    reader.parse_header()
    streams = list(reader.header["signal_streams"]["id"])
    segments = range(reader.segment_count(0))
    described = [(streams.index(c["stream_id"]), c) for c in reader.header["signal_channels"]]
    samples = sum(reader.get_signal_size(0, i, stream) for stream, _ in described for i in segments)
    check_size(samples / 2)  # they take half the room until their channel is chosen
    channels: list[Channel] = []
    for stream, about in described:
        place = [other for other, _ in described[: len(channels)]].count(stream)
        sweeps = []
        for segment in segments:
            raw = reader.get_analogsignal_chunk(0, segment, None, None, stream, [place])
            values = raw[:, 0].astype(np.result_type(raw.dtype, np.float32))
            values *= about["gain"]
            values += about["offset"]
            start = 1000 * float(reader.get_signal_t_start(0, segment, stream))
            interval = 1000 / float(about["sampling_rate"])
            sweeps.append(SampleRun(values, interval=interval, start=start))
        name = str(about["name"]).strip("\0 ")
        channels.append(Channel(len(channels) + 1, name, units.stated(about["units"]), sweeps))
    return channels
