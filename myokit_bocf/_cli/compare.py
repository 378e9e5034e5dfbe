"""``myokit-bocf compare``."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._comparison.compare import compare, numbered
from .._comparison.comparison import OUTPUTS
from .._errors import InputError, unknown
from .._experiments.paced import DEFAULT_CYCLE_LENGTH, DEFAULT_PACING_TIME
from .._files import claim_folder
from .._models.loader import default_label, is_model
from . import flags

_NO_PATIENT = "none"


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
        metavar="MS",
        help=f"default: {DEFAULT_CYCLE_LENGTH:g}, or the first rate of --patient",
    )
    add_model_options(parser, "[LABEL:]")
    parser.add_argument(
        "--patient",
        metavar="FILE",
        help="a calibrated .mmt, .json or folder, by whose targets to rank the models (default: "
        f"the one among the models; {_NO_PATIENT} for no ranking)",
    )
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
    flags.add_report_options(parser)
    flags.add_figures(parser)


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
    targets = _targets(arguments)
    sigma = flags.assignments("--sigma", arguments.sigma)
    flags.check_figures(arguments)
    if arguments.out:
        claim_folder(arguments.out, OUTPUTS, overwrite=arguments.overwrite)
    comparison = compare(
        models,
        cycle_length=arguments.cycle_length,
        pacing_time=arguments.pacing_time,
        constants=constants,
        scale=scale,
        targets=targets,
        sigma=sigma,
        restitution=not arguments.no_restitution,
        progress=True,
        fit=arguments.fit,
    )
    if arguments.out:
        comparison.save(arguments.out, overwrite=arguments.overwrite)
    flags.report(comparison._blocks(), arguments, comparison._pictures)
    return 0 if all(entry.status == "ok" for entry in comparison.models.values()) else 1


def _targets(arguments: argparse.Namespace) -> Any:
    features = flags.assignments("--target", arguments.target)
    if arguments.patient is None:
        return features or None
    if features:
        raise InputError("Give either --patient or --target, since each says what to rank by.")
    if arguments.patient != _NO_PATIENT and not is_model(arguments.patient):
        raise InputError(
            f"--patient takes a calibration's .mmt file, its result.json or its folder, not "
            f"{arguments.patient}. Run `myokit-bocf calibrate` on that first."
        )
    return {} if arguments.patient == _NO_PATIENT else arguments.patient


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
