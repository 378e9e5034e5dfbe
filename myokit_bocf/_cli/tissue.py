"""``myokit-bocf tissue cable`` and ``myokit-bocf tissue sheet``."""

import argparse
import math
import sys

from .._experiments.cable.grid import DIFFUSION
from .._files import claim_folder
from .._models import DEFAULT_MODEL
from .._tissue import cable_result, sheet_result
from .._tissue.cable import cable
from .._tissue.sheet import sheet
from . import column_option

_MODEL = "a shipped name, a .mmt or CellML file, or a result's .json file or output folder"
_MODEL += f" (default: {DEFAULT_MODEL})"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shapes = parser.add_subparsers(title="shapes", dest="shape", metavar="SHAPE", required=True)

    summary = "conduction velocity, its restitution, refractory period and wavelength"
    line = shapes.add_parser(
        "cable", help=summary, description=f"Measure {summary}.", allow_abbrev=False
    )
    line.add_argument("source", nargs="?", default=DEFAULT_MODEL, metavar="MODEL", help=_MODEL)
    _add_shared(line, "default: the model's own")
    line.add_argument(
        "--velocity", type=float, metavar="M/S", help="find the diffusion that gives this velocity"
    )
    line.add_argument("--length", type=float, metavar="MM", help="default: 20 at the usual D")
    line.add_argument(
        "--no-restitution", action="store_true", help="skip the premature stimuli, to save time"
    )

    summary = "activation and APD maps, and an animation"
    plane = shapes.add_parser(
        "sheet",
        help=f"{summary} (needs OpenCL)",
        description=f"Make {summary}.",
        allow_abbrev=False,
    )
    plane.add_argument(
        "source",
        nargs="?",
        default=DEFAULT_MODEL,
        metavar="SITES|MODEL",
        help=f"a table of features with the columns x and y in mm; or {_MODEL}",
    )
    _add_shared(plane, "default: the table's or the model's own")
    column_option.add_argument(plane)
    plane.add_argument(
        "--size",
        type=float,
        nargs=2,
        metavar=("WIDTH", "HEIGHT"),
        help="in mm (default: 5 mm beyond the sites, or 20 by 20)",
    )
    plane.add_argument(
        "--origin",
        type=float,
        nargs=2,
        metavar=("X", "Y"),
        help="where to stimulate, in mm (default: the left edge)",
    )
    plane.add_argument(
        "--s2",
        type=_time_or_auto,
        metavar="MS|auto",
        help="when to stimulate the lower left too; auto aims for a spiral wave",
    )
    plane.add_argument(
        "--duration", type=float, metavar="MS", help="time after S2 (default: 3 times APD90)"
    )


def run(arguments: argparse.Namespace) -> int:
    is_cable = arguments.shape == "cable"
    if arguments.out:
        outputs = cable_result.OUTPUTS if is_cable else sheet_result.OUTPUTS
        claim_folder(arguments.out, outputs, overwrite=arguments.overwrite)

    names = ["cycle_length", "diffusion", "dx", "dt"]
    names += ["velocity", "length"] if is_cable else ["size", "origin", "s2", "duration"]
    options = {name: getattr(arguments, name) for name in names}
    tissue: cable_result.Cable | sheet_result.Sheet
    if is_cable:
        tissue = cable(arguments.source, restitution=not arguments.no_restitution, **options)
        target = arguments.velocity
        missed = target is not None and not math.isclose(tissue.velocity, target, rel_tol=0.01)
    else:
        columns = column_option.meanings(arguments)
        tissue = sheet(arguments.source, columns=columns, progress=True, **options)
        missed = not all(result.success for result in tissue.sites.values())

    print(tissue.report())
    if arguments.out:
        folder = tissue.save(arguments.out, overwrite=arguments.overwrite)
        print(f"Wrote {folder / 'report.html'} and the files beside it.", file=sys.stderr)
    return int(missed)


def _add_shared(parser: argparse.ArgumentParser, cycle_length_help: str) -> None:
    parser.add_argument("--cycle-length", type=float, metavar="MS", help=cycle_length_help)
    parser.add_argument("--out", metavar="DIR", help="write tables, figures and report.html here")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")
    parser.add_argument(
        "--diffusion", type=float, metavar="D", help=f"in mm2/ms (default: {DIFFUSION})"
    )
    parser.add_argument("--dx", type=float, metavar="MM", help="space step (default: automatic)")
    parser.add_argument("--dt", type=float, metavar="MS", help="time step (default: automatic)")


def _time_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a time in ms or auto, not {text!r}") from None
