"""``myokit-bocf paper``"""

import argparse
from pathlib import Path

from .._reporting.document import pictures_in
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
    flags.write_figures(lambda: pictures_in(blocks), arguments, arguments.out)
    flags.print_report(blocks, arguments, Path(arguments.out, "report.html"))
    return 0 if reproduced else 1
