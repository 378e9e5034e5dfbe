"""``--column``, for each command that reads a table."""

import argparse

from .._errors import InputError


def add_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--column",
        action="append",
        metavar="HEADING=MEANING",
        help='what a column holds, as in "Duration=APD90" or "Notes=ignore"; repeatable',
    )


def meanings(arguments: argparse.Namespace) -> dict[str, str]:
    found = {}
    for item in arguments.column or []:
        heading, _, meaning = item.rpartition("=")  # a heading may hold "n=12"
        if not heading.strip():
            raise InputError(f'Cannot read {item!r}. Write it like --column "Duration=APD90".')
        found[heading] = meaning
    return found
