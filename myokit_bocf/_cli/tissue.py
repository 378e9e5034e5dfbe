"""``myokit-bocf tissue cable`` and ``myokit-bocf tissue sheet``."""

import argparse
import functools
import math

from .._files import claim_folder
from .._models import DEFAULT_MODEL, USUAL_DIFFUSION
from .._tissue import sheet_result
from .._tissue.cable import CABLE_OUTPUTS, Cable, cable
from .._tissue.sheet import sheet
from . import flags

_MODEL = "a shipped name, a .mmt or CellML file, or a result's .json file or output folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shapes = parser.add_subparsers(title="shapes", dest="shape", metavar="SHAPE", required=True)

    def add_shape(name: str, summary: str, source: str, meaning: str) -> argparse.ArgumentParser:
        shape = shapes.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add, number = shape.add_argument, functools.partial(shape.add_argument, type=float)
        meaning += " (default: %(default)s)"
        add("source", nargs="?", default=DEFAULT_MODEL, metavar=source, help=meaning)
        number("--cycle-length", metavar="MS", help="default: that which the input states")
        add("--out", metavar="DIR", help="write tables, figures and report.html here")
        add("--overwrite", action="store_true", help="replace earlier output")
        flags.add_report_options(shape)
        flags.add_figures(shape)
        usual = f"the one fitted to a CV, or else {USUAL_DIFFUSION}"
        number("--diffusion", metavar="D", help=f"in mm2/ms (default: {usual})")
        number("--dx", metavar="MM", help="space step (default: automatic)")
        number("--dt", metavar="MS", help="time step (default: automatic)")
        flags.add_repeated(shape, "--scale", "NAME=FACTOR", "multiply a current, as a drug would")
        return shape

    summary = "measure conduction velocity, its restitution, refractory period and wavelength"
    add = add_shape("cable", summary, "MODEL", _MODEL).add_argument
    add("--velocity", type=float, metavar="M/S", help="find the diffusion that gives this velocity")
    add("--length", type=float, metavar="MM", help="default: 20 at the usual D")
    add("--no-restitution", action="store_true", help="skip the premature stimuli, to save time")

    summary = "make activation and APD maps, and an animation"
    sites = "a table of features with the columns x and y in mm"
    plane = add_shape("sheet", summary, "SITES|MODEL", f"{sites}; or {_MODEL}")
    flags.add_column(plane)
    add, pair = plane.add_argument, functools.partial(plane.add_argument, type=float, nargs=2)
    usual = "5 mm beyond the sites, or 20 by 20; with --s2 auto, at least a wavelength"
    pair("--size", metavar=("W", "H"), help=f"in mm (default: {usual})")
    pair("--origin", metavar=("X", "Y"), help="where to stimulate, in mm (default: the left edge)")
    when = "when to stimulate the lower left too; auto aims for a spiral wave"
    add("--s2", type=_time_or_auto, metavar="MS|auto", help=when)
    add("--duration", type=float, metavar="MS", help="time after S2 (default: 8 times APD90)")


def run(arguments: argparse.Namespace) -> int:
    is_cable, scale = arguments.shape == "cable", flags.assignments("--scale", arguments.scale)
    flags.check_figures(arguments)
    if arguments.out:
        outputs = CABLE_OUTPUTS if is_cable else sheet_result.OUTPUTS
        claim_folder(arguments.out, outputs, overwrite=arguments.overwrite)

    names = ["cycle_length", "diffusion", "dx", "dt"]
    names += ["velocity", "length"] if is_cable else ["size", "origin", "s2", "duration"]
    options = {name: getattr(arguments, name) for name in names}
    options |= {"progress": True, "scale": scale}
    tissue: Cable | sheet_result.Sheet
    if is_cable:
        tissue = cable(arguments.source, restitution=not arguments.no_restitution, **options)
        target = arguments.velocity
        missed = target is not None and not math.isclose(tissue.velocity, target, rel_tol=0.01)
    else:
        columns = flags.columns(arguments)
        tissue = sheet(arguments.source, columns=columns, **options)
        missed = not all(result.success for result in tissue.sites.values())

    if arguments.out:
        tissue.save(arguments.out, overwrite=arguments.overwrite)
    flags.report(tissue._blocks(), arguments, tissue._pictures)
    return 1 if missed else 0


def _time_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a time in ms or auto, not {text!r}") from None
