"""The flags that override what is guessed about a recording, for each command that reads one."""

import argparse
from typing import Any

from .._files import PathLike
from .._recordings.reading.read import read_trace
from .._recordings.trace import Trace

_OPTIONS: dict[str, tuple[type, str, str]] = {
    "channel": (str, "NAME", "the channel's name or number; in a text file, the column's number"),
    "time_column": (str, "NAME", "the name or number of the column that holds the channel's time"),
    "sweep": (int, "N", "read only this sweep or block, counted from 1"),
    "units": (str, "UNIT", "mV, V, uV, au (optical or monophasic), or the mV in one unit"),
    "time_units": (str, "UNIT", "s, ms, us or min, for the time column"),
    "interval": (float, "MS", "the time between samples, in place of the file's time base"),
    "offset": (float, "MV", "a potential to add to every sample"),
    "start": (float, "MS", "leave out what comes earlier, counted from the first sample"),
    "end": (float, "MS", "leave out what comes later, counted from the first sample"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a recording (each overrides a guess)")
    for name, (kind, metavar, summary) in _OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=summary)


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those of the options that are on the command line."""
    return {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}


def read(path: PathLike, arguments: argparse.Namespace) -> Trace:
    return read_trace(path, **given(arguments))
