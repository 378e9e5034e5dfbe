"""The flags of ``myokit-bocf calibrate``, and their values as the library takes them."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, positive, unknown
from .._features import STANDARD, TISSUE, unit
from .._simulation.pacing import Pacing
from . import flags

FEATURES = tuple(dict.fromkeys([*STANDARD, *TISSUE, *(f"APD{n}" for n in range(1, 100))]))
OF_RECORDINGS = ["features_only", "protocol"]
_EXAMPLES = """\
examples:
  myokit-bocf calibrate --apa 102 --rmp -77 --apd20 30 --apd50 102 --apd90 216 \\
      --cycle-length 1000 --out af
  myokit-bocf calibrate patients.xlsx --cycle-length 1000 --dry-run
  myokit-bocf calibrate patients.xlsx --cycle-length 1000 --out cohort
  myokit-bocf calibrate 1hz.abf 2hz.abf 3hz.abf --out cell
  myokit-bocf calibrate s1s2.abf --protocol s1s2.mmt --out cell
  myokit-bocf calibrate sotalol.abf --baseline cell --out treated
  myokit-bocf calibrate s1s2-study.csv --out patient

Each writes results.csv, models/<id>.mmt and report.html. Ctrl-C keeps a finished fit, and the
same command goes on with a cohort.
Exit status: 0 done, 1 a fit missed or a row was refused, 2 unusable input, 130 interrupted.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = _EXAMPLES
    parser.usage = (
        "%(prog)s [FILE ...] [--FEATURE VALUE ...] [--cycle-length MS] --out DIR [options]"
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="a table, or recordings of one cell at any rates")
    add("--out", metavar="DIR", help="the output folder")
    add(
        "--dry-run",
        action="store_true",
        help="show how the input is read and what would be fitted; needs no --out",
    )
    add("--overwrite", action="store_true", help="delete earlier output there, and start afresh")
    flags.add_report_options(parser)
    flags.add_figures(parser)
    add(
        "--cycle-length",
        action="append",
        type=_numbers,
        metavar="MS",
        help="unless the file tells it; for several recordings, MS,MS,...",
    )
    add("--as", dest="kind", choices=["table", "recording"], help="what FILE is (default: guess)")

    add = parser.add_argument_group(
        "one patient's features (any of them, also --apd1 to --apd99; --APD90 works too)"
    ).add_argument
    for name in FEATURES:
        shown = f"{name}, in {unit(name)}" if name in (*STANDARD, *TISSUE) else argparse.SUPPRESS
        add(f"--{name.lower()}", type=float, metavar="X", help=shown)
        add(f"--{name}", dest=name.lower(), type=float, metavar="X", help=argparse.SUPPRESS)

    add = parser.add_argument_group(
        "one patient, from features, recordings or a study"
    ).add_argument
    add("--id", help="names the model and its file (default: the recording's name, or 'patient')")
    add("--note", metavar="TEXT", help="goes into the model and the report")

    of_fit = parser.add_argument_group("the fit")
    add = of_fit.add_argument
    add(
        "--pulse-duration",
        type=float,
        metavar="MS",
        help="default: 1, or longer if dVdtmax is below 50",
    )
    add("--amplitude", type=float, metavar="A/F", help="default: about twice threshold")
    add(
        "--free", action="append", metavar="NAME,...", help="what to fit (default: the whole shape)"
    )
    add("--fix", action="append", metavar="NAME=VALUE", help="such as tau_si=12; repeatable")
    add(
        "--bounds", action="append", metavar="NAME=LOW:HIGH", help="such as tau_si=5:25; repeatable"
    )
    add("--sigma", action="append", metavar="TARGET=SD", help="APD90=5 or waveform=1; repeatable")
    add("--model", metavar="MODEL", help="a name, .mmt, CellML or result (default: bocf-atrial)")
    flags.add_pacing_time(of_fit)
    add("--prior", help="atrial (the default), atrial-sr, atrial-af, crn, model, or a saved one")
    add("--surrogate", metavar="FILE", help="a saved surrogate to fit on")
    add(
        "--baseline",
        metavar="BEFORE",
        help="the same cell before a drug: its output folder or result.json; or for a table, the "
        "name of that condition, or 'none' (default: one such as 'control')",
    )
    add(
        "--intervals",
        action=argparse.BooleanOptionalAction,
        help="95 %% intervals, which take seconds to minutes (default: only for one patient)",
    )
    add("--seed", type=int, default=0, metavar="N", help="of the search (default: 0)")

    tables = parser.add_argument_group("tables")
    add = tables.add_argument
    flags.add_column(tables)
    add("--sheet", metavar="NAME", help="the worksheet (default: the one with the most features)")
    add("--group", metavar="COLUMN", help="whose groups the report compares (default: a guess)")
    add("--workers", type=int, metavar="N", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")

    parser.add_argument(
        "--features-only",
        default=None,
        action="store_true",
        help="fit a recording's features, not its waveform",
    )
    parser.add_argument(
        "--protocol",
        action="append",
        metavar="FILE",
        help="an .mmt file with the pulses of a recording, such as S1-S2; one for each recording",
    )
    flags.add_trace_options(parser)


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return all but the `sigmas`, whose names depend on the data."""
    bounds = _assignments(arguments.bounds, "--bounds", "tau_si=5:25")
    fixed = _assignments(arguments.fix, "--fix", "tau_si=12")
    if len(fixed) < len(_items(arguments.fix)):
        raise InputError("--fix gives one parameter twice. Give it once.")
    surrogate = None
    if arguments.surrogate:
        from .._calibration.surrogates.surrogate import Surrogate  # slow, for a dry run

        surrogate = Surrogate.load(arguments.surrogate)
    return {
        "pulse_duration": arguments.pulse_duration,
        "amplitude": arguments.amplitude,
        "free": _items(arguments.free) if arguments.free else None,
        "fixed": {name: value for name, (value,) in fixed.items()} or None,
        "bounds": bounds or None,
        "model": arguments.model,
        "pacing_time": arguments.pacing_time,
        "prior": arguments.prior,
        "surrogate": surrogate,
        "seed": arguments.seed,
    }


def sigmas(arguments: argparse.Namespace, targets: Iterable[str] = ()) -> dict[str, float]:
    """Return --sigma by name. Each is for a feature, or for another of the data's `targets`."""
    given = _assignments(arguments.sigma, "--sigma", "APD90=5")
    spellings = {name.lower(): name for name in FEATURES}
    if others := [name for name in given if name.lower() not in spellings]:
        known = dict.fromkeys([*STANDARD, *TISSUE, *targets])  # only now, as they may take reading
        spellings |= {name.lower(): name for name in known}
        for name in others:
            if name.lower() not in spellings:
                error = unknown("target", name, list(known))
                raise InputError(f"--sigma {name} applies to nothing in these data. {error}")
    return {spellings[x.lower()]: positive(f"The sigma of {x}", sd) for x, (sd,) in given.items()}


def _items(texts: list[str] | None) -> list[str]:
    return [item.strip() for text in texts or [] for item in text.split(",") if item.strip()]


def _assignments(texts: list[str] | None, flag: str, example: str) -> dict[str, tuple[float, ...]]:
    """Read items of the same form as `example`: a name, and numbers separated by colons."""
    found = {}
    for item in _items(texts):
        name, _, numbers = item.partition("=")
        try:
            if numbers.count(":") != example.count(":"):
                raise ValueError
            found[name.strip()] = tuple(map(float, numbers.split(":")))
        except ValueError:
            raise InputError(f"Cannot read {item!r}. Write it like {flag} {example}.") from None
    return found


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of ms") from None


def cycle_lengths(arguments: argparse.Namespace) -> list[float]:
    return [value for values in arguments.cycle_length or [] for value in values]


def one_cycle_length(arguments: argparse.Namespace) -> float | None:
    given = cycle_lengths(arguments)
    if len(given) > 1:
        raise InputError(
            "Give one --cycle-length. For features at several rates, make a table with a row for "
            "each rate, the same id in each, and a column for the cycle length."
        )
    return given[0] if given else None


def default_pacing(arguments: argparse.Namespace, fit: Mapping[str, Any]) -> Pacing | None:
    """Return the pacing for features that state none: that given, or else the surrogate's."""
    period = one_cycle_length(arguments)
    if period is None:
        return Pacing.of(fit["surrogate"].protocol) if fit["surrogate"] else None
    return Pacing(
        period, Pacing.duration if fit["pulse_duration"] is None else fit["pulse_duration"]
    )


def check_baseline_exists(arguments: argparse.Namespace) -> None:
    if arguments.baseline is not None and not Path(arguments.baseline).exists():
        raise InputError(f"The baseline {arguments.baseline} does not exist.")


def refuse(arguments: argparse.Namespace, names: list[str], what: str) -> None:
    """An option that is ignored in silence would leave the user believing that it had worked."""
    for name in names:
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} does not apply to {what}. Leave it out.")
