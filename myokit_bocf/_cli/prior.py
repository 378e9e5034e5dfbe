"""``myokit-bocf prior``."""

import argparse
import sys

from .._errors import InputError
from .._files import as_path, claim_folder, write_whole
from .._priors.population import SHIPPED
from .._priors.public import Prior
from .._reporting.figure_files import FIGURES, save_figures
from .._reporting.text import csv_text
from . import flags

_PRIORS = f"{', '.join(SHIPPED)}, or a saved one"
_PARAMETERS = "parameters.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    learn = action("learn", "learn a prior from a table of patients, for calibrate --prior")
    learn.set_defaults(action=_learn)
    add = learn.add_argument
    add("table", metavar="TABLE", help="as for calibrate")
    add("--out", required=True, metavar="FILE", help="the prior, as .json")
    add("--cycle-length", type=float, metavar="MS", help="unless the table tells it")
    add("--pulse-duration", type=float, metavar="MS", help="default: 1, or longer for slow cells")
    add("--where", action="append", metavar="HEADING=VALUE", help="only these rows; repeatable")
    add("--sheet", metavar="NAME", help="the worksheet (default: the one with the most features)")
    flags.add_column(learn)
    add("--model", metavar="MODEL", help="whose parameters to learn (default: bocf-atrial)")
    flags.add_pacing_time(learn)
    add("--name", help="what reports call the prior (default: after the table)")
    add("--credit", default="", metavar="TEXT", help="whose data these are")

    show = action("show", "print a prior's report")
    show.set_defaults(action=_show)
    show.add_argument("prior", metavar="PRIOR", help=_PRIORS)
    show.add_argument("--out", metavar="FILE", help="also save it: .html, .png or .json")

    sample = action("sample", f"write virtual cells as .mmt files, with {_PARAMETERS}")
    sample.set_defaults(action=_sample)
    sample.add_argument("prior", metavar="PRIOR", help=_PRIORS)
    sample.add_argument("--count", type=int, required=True, metavar="N", help="how many cells")
    sample.add_argument("--out", required=True, metavar="DIR", help="the output folder")

    for reporting in (learn, show):
        flags.add_report_options(reporting)
        flags.add_figures(reporting, "figures/ beside FILE")
    for random in (learn, sample):
        random.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    for writing in (learn, show, sample):
        writing.add_argument("--overwrite", action="store_true", help="replace earlier output")


def run(arguments: argparse.Namespace) -> int:
    arguments.action(arguments)
    return 0


def _learn(arguments: argparse.Namespace) -> None:
    from .._cohorts.learning import learn_prior

    if as_path(arguments.out).suffix.lower() != ".json":
        raise InputError(f"A prior is saved as JSON, so end {arguments.out} in .json.")
    where = {}
    for item in arguments.where or []:
        heading, equals, value = (part.strip() for part in item.partition("="))
        if not equals or heading in where:
            raise InputError(f"Cannot use {item!r}. Write --where rhythm=AF, once for a heading.")
        where[heading] = value
    _claim(arguments)
    prior = learn_prior(
        arguments.table,
        cycle_length=arguments.cycle_length,
        pulse_duration=arguments.pulse_duration,
        sheet=arguments.sheet,
        columns=flags.columns(arguments),
        where=where,
        model=arguments.model,
        pacing_time=arguments.pacing_time,
        name=arguments.name,
        credit=arguments.credit,
        seed=arguments.seed,
    )
    _report(prior, arguments)


def _show(arguments: argparse.Namespace) -> None:
    flags.check_figures(arguments)
    prior = Prior.load(arguments.prior)
    if arguments.out:
        _claim(arguments)
    _report(prior, arguments)


def _sample(arguments: argparse.Namespace) -> None:
    prior = Prior.load(arguments.prior)
    folder = claim_folder(arguments.out, [_PARAMETERS], overwrite=arguments.overwrite)
    cells = prior.sample(arguments.count, arguments.seed, out=folder, overwrite=arguments.overwrite)
    rows = zip(*(column.tolist() for column in cells.values()), strict=True)
    lines = [["id", *cells], *([f"cell-{i}", *row] for i, row in enumerate(rows, 1))]
    write_whole(folder / _PARAMETERS, csv_text(lines))
    print(f"Wrote {arguments.count} cells and {_PARAMETERS} in {folder}.")


def _claim(arguments: argparse.Namespace) -> None:
    path = as_path(arguments.out)
    claim_folder(path.parent, [path.name], overwrite=arguments.overwrite)


def _report(prior: Prior, arguments: argparse.Namespace) -> None:
    if arguments.out:
        path = prior.save(arguments.out)
        print(f"Saved {path}.", file=sys.stderr)
        if arguments.figures:  # the folder is the user's, so other priors may have figures there
            save_figures(prior, path.parent / FIGURES, arguments.figures, name=path.stem)
    flags.print_report(prior._blocks(), arguments)
