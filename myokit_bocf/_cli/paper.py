"""``myokit-bocf paper``"""

import argparse

from ..paper._report import regenerate
from . import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="folder for the report, tables and figures"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output in DIR")
    flags.add_report_options(parser)
    flags.add_figures(parser)


def run(arguments: argparse.Namespace) -> int:
    blocks, reproduced = regenerate(arguments.out, overwrite=arguments.overwrite, progress=True)
    flags.report(blocks, arguments)
    return 0 if reproduced else 1
