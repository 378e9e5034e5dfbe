"""Igor's binary waves and packed experiments.

They are read with igor2, as Neo would. But Neo refuses a wave that is scaled in ms, and takes one
that is not scaled at all to have a sample every second.
"""

from pathlib import Path
from typing import Any

import numpy as np

from .. import units
from ..trace import MIN_SAMPLES, check_size
from .contents import Channel, SampleRun
from .neo_formats import import_extra


def read_igor(path: Path) -> list[Channel]:
    check_size(path.stat().st_size / 8)
    if path.suffix.lower() == ".ibw":
        waves = [import_extra("igor2.binarywave", "Igor").load(str(path))["wave"]]
    else:
        records, _ = import_extra("igor2.packed", "Igor").load(str(path))
        waves = [record.wave["wave"] for record in records if hasattr(record, "wave")]
    return [_channel(i + 1, wave) for i, wave in enumerate(filter(_holds_samples, waves))]


def _holds_samples(wave: dict[str, Any]) -> bool:
    data = np.asarray(wave["wData"])
    return data.dtype.kind in "fiu" and data.ndim in (1, 2) and len(data) >= MIN_SAMPLES


def _channel(number: int, wave: dict[str, Any]) -> Channel:
    """Return a wave as a channel. The columns of a matrix are its sweeps."""
    header, data = wave["wave_header"], wave["wData"]
    if "sfA" in header:  # version 5, which keeps a long unit apart
        step = header["sfA"][0]
        time_unit = _text(header["dimUnits"][0]) or _text([wave["dimension_units"]])
    else:
        step, time_unit = header["hsA"], _text(header["xUnits"])
    unit = _text(header["dataUnits"]) or _text([wave.get("data_units", b"")])
    scaled = step != 1 or time_unit
    time = step * np.arange(len(data), dtype=float) if scaled else None
    columns = data.reshape(len(data), -1).T
    sweeps = [SampleRun(values, time, units.stated(time_unit)) for values in columns]
    return Channel(number, _text([header["bname"]]), units.stated(unit), sweeps)


def _text(characters: Any) -> str:
    return b"".join(characters).decode(errors="replace")
