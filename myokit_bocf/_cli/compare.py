"""``myokit-bocf compare``."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from .._comparison.compare import compare, numbered
from .._comparison.comparison import OUTPUTS
from .._errors import unknown
from .._experiments.paced import DEFAULT_CYCLE_LENGTH, DEFAULT_PACING_TIME
from .._files import claim_folder
from .._models.loader import default_label
from . import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: myokit-bocf compare crn-remodeled healthy=crn-remodeled --set healthy:af=0 "
        "--target APD90=216 --out comparison"
    )
    parser.add_argument(
        "models",
        nargs="+",
        metavar="[LABEL=]MODEL",
        help="a shipped name, a .mmt or CellML file, or a result's .json file or output folder",
    )
    parser.add_argument(
        "--cycle-length",
        type=float,
        default=DEFAULT_CYCLE_LENGTH,
        metavar="MS",
        help="default: %(default)g",
    )
    add_model_options(parser, "[LABEL:]")
    flags.add_repeated(
        parser, "--target", "FEATURE=VALUE", "a patient's feature, to rank the models by"
    )
    flags.add_repeated(parser, "--sigma", "FEATURE=SD", "a target's standard deviation")
    parser.add_argument("--fit", action="store_true", help="fit each model to the targets first")
    parser.add_argument(
        "--no-restitution", action="store_true", help="skip rate dependence, the slow part"
    )
    parser.add_argument("--out", metavar="DIR", help="write CSV files, figures and report.html")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")


def add_model_options(parser: argparse.ArgumentParser, label: str = "") -> None:
    """Add the options that `twin` has too."""
    parser.add_argument(
        "--pacing-time",
        type=float,
        default=DEFAULT_PACING_TIME,
        metavar="MS",
        help="how long to pace at a rate before measuring (default: %(default)g)",
    )
    where = " in one model, or in all" if label else ""
    flags.add_repeated(parser, "--set", f"{label}NAME=VALUE", f"set a constant{where}")
    flags.add_repeated(parser, "--scale", f"{label}NAME=FACTOR", "multiply a constant or a current")


def run(arguments: argparse.Namespace) -> int:
    models = numbered(map(_labeled, arguments.models))
    constants = _by_model("--set", arguments.set, models)
    scale = _by_model("--scale", arguments.scale, models)
    targets = flags.assignments("--target", arguments.target)
    sigma = flags.assignments("--sigma", arguments.sigma)
    if arguments.out:
        claim_folder(arguments.out, OUTPUTS, overwrite=arguments.overwrite)
    comparison = compare(
        models,
        cycle_length=arguments.cycle_length,
        pacing_time=arguments.pacing_time,
        constants=constants,
        scale=scale,
        targets=targets or None,
        sigma=sigma,
        restitution=not arguments.no_restitution,
        progress=True,
        fit=arguments.fit,
    )
    if arguments.out:
        folder = comparison.save(arguments.out, overwrite=arguments.overwrite)
        print(f"Wrote {folder / 'report.html'}, with its tables and figures.", file=sys.stderr)
    print(comparison.report())
    return 0 if all(entry.status == "ok" for entry in comparison.models.values()) else 1


def _labeled(text: str) -> tuple[str, str]:
    label, _, source = text.partition("=")
    if label and source and not Path(text).exists():
        return label, source
    return default_label(text), text


def _by_model(flag: str, texts: list[str], labels: Iterable[str]) -> dict[str, dict[str, float]]:
    changes: dict[str, dict[str, float]] = {label: {} for label in labels}
    for where, value in flags.assignments(flag, texts).items():
        chosen, _, name = where.rpartition(":")
        if chosen and chosen not in changes:
            raise unknown("model label", chosen, changes)
        for label in [chosen] if chosen else changes:
            changes[label][name] = value
    return changes
