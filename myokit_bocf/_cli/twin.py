"""``myokit-bocf twin``."""

import argparse

from .._comparison.twin import twin
from .._files import claim_folder
from . import flags
from .compare import add_model_options

# The model comes first, since the others wait for the original's cable.
OUTPUTS = ("twin.mmt", "result.json", "figure.png", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: myokit-bocf twin crn-remodeled --tissue --out twin"
    add = parser.add_argument
    add("model", metavar="MODEL", help="a shipped name, or a .mmt or CellML file")
    add(
        "--tissue",
        action="store_true",
        help="match the S1-S2 curve, conduction velocity and refractory period too",
    )
    add(
        "--cycle-lengths",
        type=float,
        nargs="+",
        metavar="MS",
        help="at which to fit the beats; the first is the twin's own (default: 1000 600 400)",
    )
    add_model_options(parser)
    add("--seed", type=int, default=0, help="for the search (default: %(default)s)")
    add("--out", metavar="DIR", help=f"write {', '.join(OUTPUTS)}")
    add("--overwrite", action="store_true", help="replace earlier output")
    flags.add_report_options(parser)
    flags.add_figures(parser)


def run(arguments: argparse.Namespace) -> int:
    constants = flags.assignments("--set", arguments.set)
    scale = flags.assignments("--scale", arguments.scale)
    flags.check_figures(arguments)
    folder = arguments.out and claim_folder(arguments.out, OUTPUTS, overwrite=arguments.overwrite)
    found = twin(
        arguments.model,
        tissue=arguments.tissue,
        cycle_lengths=arguments.cycle_lengths,
        pacing_time=arguments.pacing_time,
        constants=constants,
        scale=scale,
        seed=arguments.seed,
    )
    if folder:
        for name in OUTPUTS:
            found.save(folder / name)
    flags.report(found._blocks(), arguments, found._pictures)
    return 0 if found.success else 1
