"""The entry point of ``myokit-bocf``.

A subcommand's module has ``add_arguments(parser)`` and ``run(arguments)``. The latter returns
the exit status: 0 if done, 1 if a fit missed or a row was refused. Unusable input gives 2.
"""

import argparse
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from .._errors import Error

COMMANDS = {
    "calibrate": "fit a model to features, a table of patients, or a recording",
    "table": "write a table as it was understood, or an empty one to fill in",
    "measure": "find and measure the action potentials in a recording",
    "prior": "learn a prior from a table of patients, show one, or draw cells from it",
    "models": "list, locate, copy, export or open models",
    "compare": "compare models under the same pacing",
    "twin": "fit a cheap four-variable twin to a detailed model",
    "tissue": "simulate a cable or a sheet",
    "atrium": "fit a patient's atrium, simulate it, test it for reentry, or export it",
    "paper": "regenerate the results of Richter, Lind and Maass",
}

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Python's 700 has it search the libraries as they load


def program() -> NoReturn:
    """Run as a process of its own. Collecting garbage would take a fifth of a short one."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()  # the last collection would only free what the exit does anyway
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = _parse(sys.argv[1:] if argv is None else list(argv))
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a code page lacks many letters
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as in `| head`
        _discard_output()
        return 141
    except (Error, OSError) as error:  # the latter can come from any library, if a disk is full
        print(f"myokit-bocf: error: {error}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return 2
    except KeyboardInterrupt:
        print("myokit-bocf: interrupted", file=sys.stderr)
        return 130


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="myokit-bocf",
        description="Turn an atrial action potential into a calibrated Myokit model.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # Without abbreviations, a new flag can never break an existing script.
        subparser = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if argv[:1] == [name]:  # importing the other commands would only slow the start
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _discard_output() -> None:
    """Keep Python from failing to flush again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_details: object, **_more: object) -> None:
    print(f"myokit-bocf: warning: {message}", file=sys.stderr)
