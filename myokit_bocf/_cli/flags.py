"""Flags that several commands share, and their values as the library takes them."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from .._errors import InputError, finite
from .._files import PathLike, as_path
from .._recordings.reading.read import read_trace
from .._recordings.trace import Trace
from .._reporting.document import Block, Picture, as_text, pictures_in, sections
from .._reporting.figure_files import FIGURES, FORMATS, remove_figures, save_pictures

_OF_A_TRACE: dict[str, tuple[type, str, str]] = {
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


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a recording (each overrides a guess)")
    for name, (kind, metavar, summary) in _OF_A_TRACE.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=summary)


def trace_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those that are on the command line."""
    return {name: value for name in _OF_A_TRACE if (value := getattr(arguments, name)) is not None}


def trace(path: PathLike, arguments: argparse.Namespace) -> Trace:
    return read_trace(path, **trace_options(arguments))


def add_report_options(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--full", action="store_true", help="print the whole report, and not only its answer"
    )


def print_report(
    blocks: Sequence[Block], arguments: argparse.Namespace, page: PathLike | None = None
) -> None:
    """Print a report's answer and where the rest is, or all of it. `page` is where it was saved."""
    answer, later = sections(blocks)
    print(as_text(blocks if arguments.full else answer))
    folded = not arguments.full and any(as_text(section) for _, section in later)
    if page:
        print(f"\nThe whole report is in {page}{', and --full prints it' if folded else ''}.")
    elif folded:
        print("\nAdd --full for the whole report.")


def add_figures(parser: argparse._ActionsContainer, where: str = f"DIR/{FIGURES}/") -> None:
    meaning = f"also write each figure, and its numbers as CSV, in {where}"
    parser.add_argument("--figures", choices=FORMATS, help=meaning)


def check_figures(arguments: argparse.Namespace) -> None:
    if arguments.figures and not arguments.out:
        raise InputError("--figures needs a place to write them. Give --out too.")


def write_figures(
    pictures: Callable[[], Sequence[Picture]], arguments: argparse.Namespace, out: PathLike | None
) -> None:
    """Write what --figures asks for in the folder `out`. --overwrite removes an earlier run's."""
    if out and arguments.overwrite:
        remove_figures(as_path(out) / FIGURES)
    if out and arguments.figures:
        save_pictures(pictures(), as_path(out) / FIGURES, arguments.figures)


def report(
    blocks: Sequence[Block],
    arguments: argparse.Namespace,
    pictures: Callable[[], Sequence[Picture]] | None = None,
) -> None:
    """End a command whose page is in --out. The figures are by default those of the `blocks`."""
    write_figures(pictures or (lambda: pictures_in(blocks)), arguments, arguments.out)
    print_report(blocks, arguments, arguments.out and as_path(arguments.out) / "report.html")


def add_pacing_time(parser: argparse._ActionsContainer) -> None:
    meaning = "how long a detailed model is paced at a rate before its beat counts (default: 50000)"
    parser.add_argument("--pacing-time", type=float, metavar="MS", help=meaning)


def add_column(parser: argparse._ActionsContainer) -> None:
    example = 'what a column holds, as in "Duration=APD90" or "Notes=ignore"'
    add_repeated(parser, "--column", "HEADING=MEANING", example)


def columns(arguments: argparse.Namespace) -> dict[str, str]:
    found = {}
    for item in arguments.column:
        heading, _, meaning = item.rpartition("=")  # a heading may hold "n=12"
        if not heading.strip():
            raise InputError(f'Cannot read {item!r}. Write it like --column "Duration=APD90".')
        found[heading] = meaning
    return found


def add_repeated(parser: argparse._ActionsContainer, flag: str, form: str, text: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=form, help=f"{text}; repeatable")


def assignments(flag: str, texts: list[str]) -> dict[str, float]:
    found = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        found[name] = finite(f"The value of {flag} {name}", value)
    return found
