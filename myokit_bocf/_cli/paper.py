"""``myokit-bocf paper``"""

import argparse
import sys

from ..paper._report import regenerate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="folder for the report, tables and figures"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output in DIR")


def run(arguments: argparse.Namespace) -> int:
    text, reproduced = regenerate(arguments.out, overwrite=arguments.overwrite, progress=True)
    print(text)
    print(f"Wrote report.html, the tables and the figures to {arguments.out}", file=sys.stderr)
    return 0 if reproduced else 1
