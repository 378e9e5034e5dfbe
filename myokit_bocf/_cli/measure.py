"""``myokit-bocf measure``: find and measure the action potentials in a recording."""

import argparse
import json
import sys
from pathlib import Path

from .._errors import InputError
from .._files import claim_folder, write_whole
from .._recordings.measuring.measure import measure
from .._reporting.document import as_page, pictures_in
from .._reporting.figures import save_figure
from .._tables.files import is_table
from . import flags

_PAGE = "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="text, Excel, MATLAB, a Myokit log, ABF, WCP, Spike2 and more")
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a report")
    parser.add_argument(
        "--features",
        type=lambda names: [name.strip() for name in names.split(",")],
        metavar="NAMES",
        help="further durations to measure, such as APD30,APD75",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw what was measured: .png, .svg or .pdf"
    )
    parser.add_argument("--out", metavar="DIR", help="write report.html here")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")
    flags.add_report_options(parser)
    flags.add_figures(parser)
    flags.add_trace_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if plot := arguments.plot:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"Cannot save a plot as {plot.name!r}. Use .png, .svg or .pdf.")
        claim_folder(plot.parent, [plot.name], overwrite=arguments.overwrite)
    flags.check_figures(arguments)
    page = None
    if arguments.out:
        page = claim_folder(arguments.out, [_PAGE], overwrite=arguments.overwrite) / _PAGE
    try:
        trace = flags.trace(arguments.file, arguments)
        measurement = measure(trace, features=arguments.features)
    except InputError as error:
        if not (Path(arguments.file).is_file() and is_table(arguments.file)):
            raise
        raise InputError(
            f"{error} If it is a table of features, give it to myokit-bocf calibrate."
        ) from error
    blocks = measurement._blocks()
    pictures = pictures_in(blocks)
    if page:
        write_whole(page, as_page(f"Beats in {Path(arguments.file).name}", blocks))
    flags.write_figures(lambda: pictures, arguments, arguments.out)
    if arguments.json:
        details = ("beats", "cycle_length", "spread", "warnings", "notes")
        content = {**measurement, "MDP": measurement.max_diastolic_potential}
        content |= {name: getattr(measurement, name) for name in details}
        print(json.dumps(content, indent=1, allow_nan=False))
        for warning in measurement.warnings:
            print(f"myokit-bocf: warning: {warning}", file=sys.stderr)
    else:
        flags.print_report(blocks, arguments, page)
    if plot:
        save_figure(pictures[0].figure, plot)
    return 0
