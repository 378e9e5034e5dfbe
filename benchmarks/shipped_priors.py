"""Regenerate the priors that come with the package.

    python benchmarks/shipped_priors.py DATA_FOLDER MODELS_FOLDER

Recovery is learned first, from the recordings at several rates, the S1-S2 curve and the atrial
models in MODELS_FOLDER. The cohort, at its one rate, then gives the rest, and all of CRN's.
"""

import argparse
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from rate_series import Series, as_data, curve_data, model_series, recorded_series

import myokit_bocf as mb
from myokit_bocf._calibration.fit import fit
from myokit_bocf._calibration.options import Options
from myokit_bocf._calibration.problem import build_problem
from myokit_bocf._calibration.uncertainty.analysis import linear_covariance
from myokit_bocf._cohorts.learning import learn
from myokit_bocf._cohorts.patients import checked_rows
from myokit_bocf._priors.estimation import broad_prior
from myokit_bocf._priors.population import FOLDER
from myokit_bocf._priors.prior import LearnedPrior
from myokit_bocf._reporting.progress import progress_bar
from myokit_bocf._tables.read import read_table
from myokit_bocf._tables.rows import Row

COHORT = (
    "Human right atrium at 1 Hz, measured by U. Ravens, E. Wettwer and colleagues (Sanchez et al. "
    "2014, PLoS ONE 9:e105897)."
)
CREDIT = (
    f"{COHORT} Recovery is from recordings by Van Wagoner et al. 1999, Kim et al. "
    "2002, humanphysiologylab and mcomstock/webgl-particle-swarm, and from ten atrial models of "
    "myokit/models."
)
RHYTHMS = {"atrial": ("SR", "AF"), "atrial-sr": ("SR",), "atrial-af": ("AF",)}

Posterior = tuple[np.ndarray, np.ndarray]  # mean and covariance, in the broad prior's coordinates


def posteriors(data: Path, series: Mapping[str, Series]) -> dict[str, Posterior]:
    """Fit each series, and the S1-S2 curve, under the broad prior."""
    cases = {**{name: as_data(x) for name, x in series.items()}, "S1-S2": curve_data(data)}
    broad, found = broad_prior(None), {}
    with progress_bar(len(cases), "Fitting series") as bar:
        for name, (protocols, measured) in cases.items():
            problem = build_problem(protocols, measured, Options.of(prior="model"))
            outcome = fit(replace(problem, prior=broad))
            found[name] = broad.space.point_of(outcome.values), linear_covariance(outcome)
            bar.update()
    return found


def pooled(fits: Iterable[Posterior]) -> LearnedPrior:
    """Return where a cohort's learning starts, with the recovery of all these cells together."""
    means, covariances = map(np.array, zip(*fits, strict=True))
    covariance = np.cov(means.T) + covariances.mean(axis=0)
    return broad_prior(broad_prior(None).with_moments(means.mean(axis=0), covariance))


def cohort_rows(data: Path) -> list[Row]:
    """Return the rows, whose one carried cell is the rhythm."""
    table = read_table(data / "cohort" / "human-atrial-1hz.csv", cycle_length=1000)
    return checked_rows(table.rows, 1000, None)


def write_priors(data: Path, start: LearnedPrior) -> None:
    for name, rhythms in RHYTHMS.items():
        chosen = [row for row in cohort_rows(data) if row.carried[0] in rhythms]
        population = learn(chosen, start, Options.of(prior="model"))
        print(replace(population, name=name, credit=CREDIT).write(FOLDER / f"{name}.json"))


def write_crn_prior(data: Path) -> None:
    """This is ``myokit-bocf prior learn --model crn-remodeled``, but for the name."""
    table = data / "cohort" / "human-atrial-1hz.csv"
    # CRN seldom meets these two with the others, and a prior that chased them would be too wide.
    columns = {"V20": "ignore", "dVdtmax": "ignore"}
    options = {"cycle_length": 1000, "model": "crn-remodeled", "columns": columns}
    learned = mb.learn_prior(table, **options)._population
    print(replace(learned, name="crn", credit=COHORT).write(FOLDER / "crn.json"))


def series_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("data", type=Path, help="holds cohort/, recordings/ and restitution/")
    parser.add_argument("models", type=Path, help="holds a .mmt file of each atrial model")
    return parser


def main() -> None:
    arguments = series_parser(__doc__).parse_args()
    series = recorded_series(arguments.data) | model_series(arguments.models)
    write_priors(arguments.data, pooled(posteriors(arguments.data, series).values()))
    write_crn_prior(arguments.data)


if __name__ == "__main__":
    main()
