"""What every reader returns: a file's signals, before any is chosen or converted."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..._errors import InputError
from ..._features import Array


@dataclass(frozen=True)
class SampleRun:
    """One unbroken run of samples, with its own times or its own interval, or with neither.

    A reader that does not know when the runs began leaves `start` at 0. They then overlap, which
    is how the time between them comes to be declared unknown.
    """

    values: NDArray[Any]  # in as few bytes as the file allows, until its channel is chosen
    time: Array | None = None
    time_unit: str = ""  # of `time`; empty if the file does not say
    interval: float | None = None  # ms
    start: float = 0.0  # ms, added to either


@dataclass(frozen=True)
class Channel:
    number: int  # from 1; in a table of samples, that of its column
    name: str
    unit: str  # as `units.canonical` spells it, or empty
    sweeps: Sequence[SampleRun]
    notes: Sequence[str] = ()  # what to say if this channel is the one that is used
    untimed: str = ""  # why its sweeps have no time base, if there is more to it than none given
    time_doubt: str = ""  # why the time that they have may be none

    def __str__(self) -> str:
        return label(self.number, self.name, self.unit)


@dataclass(frozen=True)
class SampleColumn:
    number: int
    name: str
    unit: str
    values: Array
    interval: float | None = None  # ms, if the file states it
    start: float = 0.0  # ms, if the column is one sweep of several

    def __str__(self) -> str:
        return label(self.number, self.name, self.unit)


@dataclass(frozen=True)
class SampleTable:
    """Columns of one length, of which it is not yet known which are time."""

    columns: Sequence[SampleColumn]
    breaks: Sequence[int] = ()  # the rows before which the file sets a new block apart
    notes: Sequence[str] = ()
    clock: SampleColumn | None = None  # if the format itself names it


FileContents = Sequence[Channel | SampleTable]


def label(number: int, name: str, unit: str) -> str:
    words = " in ".join(filter(None, [name and repr(name[:60]), unit]))
    return f"{number} ({words})" if words else str(number)


def check_complete(path: Path, size: int) -> None:
    """Refuse a file that is shorter than its own header says."""
    if (found := path.stat().st_size) < size:
        raise InputError(
            f"It is damaged: its header calls for {size:,} bytes, but it ends after {found:,}. "
            "Copy it again from the original."
        )
