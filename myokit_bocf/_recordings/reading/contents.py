"""What every reader returns: a file's channels, before any is chosen or converted."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._features import Array


@dataclass(frozen=True)
class SampleRun:
    """One unbroken run of samples. It has times, or an interval, or neither."""

    values: Array
    time: Array | None = None  # in the recording's unit of time
    interval: float | None = None  # ms
    start: float = 0.0  # ms; goes with the interval


@dataclass(frozen=True)
class Channel:
    number: int  # from 1; in a text file, that of its column
    name: str
    unit: str  # as `units.canonical` spells it, or empty
    sweeps: Sequence[SampleRun]

    def __str__(self) -> str:
        label = " in ".join(filter(None, [self.name and repr(self.name[:60]), self.unit]))
        return f"{self.number} ({label})" if label else str(self.number)


@dataclass(frozen=True)
class FileContents:
    channels: Sequence[Channel]
    time_unit: str = ""
    notes: Sequence[str] = ()
    pauses_known: bool = True  # whether the sweeps' start times can be trusted
