"""The public entry point for learning a prior from a table of patients."""

import os
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._calibration.fit import fit
from .._calibration.observations.reading import check_sigmas
from .._calibration.options import Options
from .._calibration.outcome import Outcome
from .._calibration.problem import build_problem
from .._errors import InputError, as_dict, positive, unknown, whole
from .._features import TISSUE, default_sigma
from .._models import Cell, ModelLike
from .._priors.bocf import LEAST_CONDUCTING_UPSTROKE
from .._priors.choice import OWN_MODEL
from .._priors.estimation import ROUNDS, TrainingData, broad_prior, estimate
from .._priors.population import (
    DEFAULT_PRIOR,
    LEAST_PATIENTS,
    SHIPPED,
    FeatureSummary,
    Population,
    read_population,
)
from .._priors.prior import LearnedPrior
from .._priors.public import Prior, stimulus
from .._reporting.progress import counting, progress_bar
from .._simulation.pacing import Pacing
from .._tables.read import ColumnMeanings, FeatureTable, TableLike, read_table
from .._tables.rows import Row
from .patients import checked_rows, group_rows
from .settings import suitable_pulse

_MOST_FITS = 100  # they only show where to start, and how the features go together
_MOST_DETAILED_FITS = 40  # these take seconds each, even without the wider search after a miss
_POOLED_RATES = 1.15  # cycle lengths within this factor are simulated as one

Series = Sequence[Row]  # one patient's, at one or more rates


def learn_prior(
    table: TableLike,
    *,
    cycle_length: float | None = None,
    pulse_duration: float | None = None,
    sheet: str | None = None,
    columns: ColumnMeanings | None = None,
    where: Mapping[str, str] | None = None,
    sigma: Mapping[str, float] | None = None,
    model: ModelLike = None,
    pacing_time: float | None = None,
    name: str | None = None,
    credit: str = "",
    seed: int = 0,
    progress: bool = True,
) -> Prior:
    """Learn which parameters are usual in a group of patients, and which go together.

    Recovery is learned only if ten patients have several rates. Otherwise it stays as shipped.

    Parameters
    ----------
    table, cycle_length, pulse_duration, sheet, columns, sigma
        As for `calibrate_cohort`. Rows that cannot be used are left out, and the notes say so.
    where
        Which rows to take, by their cells in other columns: ``{"rhythm": "AF"}``.
    model
        The model whose parameters to learn, starting about its own values. The prior then serves
        only models with these equations.
    pacing_time
        As for `calibrate`.
    name, credit
        What reports call the prior, by default after the table's file; and whose data it is from.
    seed
        The same seed gives the same prior.
    progress
        Whether to show progress bars on standard error.

    Raises
    ------
    InputError
        If the table cannot be used, or has fewer than ten usable patients.
    """
    if name in (*SHIPPED, OWN_MODEL):
        raise InputError(f"A prior that comes with the package is called {name!r}. Choose another.")
    stem = Path(table).stem if isinstance(table, str | os.PathLike) else "cohort"
    name = str(name or (f"{stem}-cohort" if stem in (*SHIPPED, OWN_MODEL) else stem))
    seed, sigmas = whole("The seed", seed), check_sigmas(sigma)
    cycle_length = None if cycle_length is None else positive("The cycle length", cycle_length)
    pulse = None if pulse_duration is None else positive("The pulse", pulse_duration)
    read = read_table(table, sheet=sheet, columns=columns, cycle_length=cycle_length)
    rows, left_out = _of_steady_cells(_selected(read, where))
    rows = checked_rows(rows, cycle_length, pulse)
    rows = [replace(row, sigmas={**row.sigmas, **sigmas}) for row in rows]
    options = Options.of(model=model, prior=OWN_MODEL, pacing_time=pacing_time)
    if model is None:
        start = broad_prior(read_population(DEFAULT_PRIOR).prior)
    else:
        own = options.prior()
        start = LearnedPrior(own.space, must_conduct=getattr(own, "must_conduct", False))
    learned = learn(rows, start, options, pulse, seed=seed, progress=progress)
    text = None if model is None else options.cell.model.code()
    chosen = [f"Only rows whose {key} is {x} were taken." for key, x in dict(where or {}).items()]
    notes = (*chosen, *read.notes, *left_out, *learned.notes)
    return Prior(replace(learned, name=name, credit=str(credit), notes=notes, model=text))


def learn(
    rows: Sequence[Row],
    start: LearnedPrior,
    options: Options,
    pulse: float | None = None,
    *,
    seed: int = 0,
    progress: bool = True,
) -> Population:
    """Return the population of checked rows, as yet without a name."""
    patients, notes = _patients(rows)
    usable = [row for patient in patients for row in patient]
    upstrokes = [row.features.get("dVdtmax", np.inf) for row in usable]
    if statistics.median(upstrokes) < LEAST_CONDUCTING_UPSTROKE:
        start = replace(start, must_conduct=False)
    pacings, random = _pacings(usable, pulse), np.random.default_rng(seed)

    most = _MOST_DETAILED_FITS if options.cell.family.is_detailed else _MOST_FITS
    some, outcomes = random.permutation(len(patients))[:most], []
    with progress_bar(len(some), "Fitting patients", show=progress) as bar:
        for i in some:
            with counting("", show=False):
                outcomes.append(_fitted(patients[i], pacings, start, options))
            bar.update()
    matched = sum(outcome.success for outcome in outcomes)
    if matched < len(some):
        notes.append(f"Of {len(some)} patients fitted on trial, the model matched {matched}.")
    data = _training_data(patients, pacings, start, options.cell, outcomes)
    several_rates = sum(len(patient) > 1 for patient in patients) >= LEAST_PATIENTS
    with progress_bar(ROUNDS, "Learning", show=progress) as bar:
        kept = () if several_rates else options.cell.family.recovery
        prior = estimate(start, data, kept, random, bar.update)

    weights = Counter(pacings[row.cycle_length] for row in usable for _ in row.features)
    usual = weights.most_common(1)[0][0]
    summary = FeatureSummary.of([r.features for r in usable if pacings[r.cycle_length] == usual])
    return Population("", len(patients), "", tuple(notes), usual, summary, prior, None)


def _of_steady_cells(rows: Sequence[Row]) -> tuple[list[Row], list[str]]:
    """Return only what a lone cell shows under steady pacing, and a note if that is not all."""
    kept = [
        replace(row, features={n: x for n, x in row.features.items() if n not in TISSUE})
        for row in rows
        if row.interval is None
    ]
    note = "Only steady beats were used: no premature ones, no CV and no ERP."
    return kept, [] if kept == list(rows) else [note]


def _selected(table: FeatureTable, where: Mapping[str, str] | None) -> list[Row]:
    wanted = {} if where is None else as_dict(where)
    if wanted is None:
        raise InputError('`where` must be a dictionary, such as {"rhythm": "AF"}.')
    rows, headings = table.rows, [heading.casefold() for heading in table.carried]
    for heading, value in wanted.items():
        if str(heading).casefold() not in headings:
            raise unknown("column", heading, table.carried or ["none: all hold ids or features"])
        place = headings.index(str(heading).casefold())
        cells = [row.carried[place] for row in rows]
        rows = [row for row in rows if row.carried[place].casefold() == str(value).casefold()]
        if not rows:
            raise unknown(heading, value, sorted(set(cells))[:20])
    return rows


def _patients(rows: Sequence[Row]) -> tuple[list[Series], list[str]]:
    patients: list[Series] = [patient.rows for patient in group_rows(rows)]
    notes = []
    if problems := [row.problem for row in rows if row.problem]:
        notes.append(f"{len(problems)} of {len(rows)} rows were left out. The first: {problems[0]}")
    if len(patients) < LEAST_PATIENTS:
        count = f"A prior needs {LEAST_PATIENTS} usable patients, and the table has {len(patients)}"
        raise InputError(" ".join([f"{count}. So few do not show a spread.", *notes]))
    if len(conditions := {row.condition for patient in patients for row in patient}) > 1:
        notes.append(
            f"Rows under {len(conditions)} conditions were pooled, each as a patient. To learn "
            "from one, choose it with --where (in Python, where=)."
        )
    return patients, notes


def _pacings(rows: Sequence[Row], pulse: float | None) -> dict[float | None, Pacing]:
    """Return the pacing for each cycle length. Close ones share one, which saves simulations."""
    found: dict[float | None, Pacing] = {}
    left = sorted(rows, key=lambda row: row.cycle_length or 0)
    while left:
        limit = _POOLED_RATES * (left[0].cycle_length or 0)
        alike = [row for row in left if (row.cycle_length or 0) <= limit]
        period = statistics.median_high(row.cycle_length or 0 for row in alike)
        usual = statistics.median_high(suitable_pulse(period, row.features) for row in alike)
        found |= {row.cycle_length: Pacing(period, pulse or usual) for row in alike}
        left = left[len(alike) :]
    return found


def _fitted(
    patient: Series, pacings: Mapping[float | None, Pacing], start: LearnedPrior, options: Options
) -> Outcome:
    own = (replace(pacings[row.cycle_length], period=row.cycle_length or 0) for row in patient)
    protocols, sigmas = [pacing.protocol() for pacing in own], [row.sigmas for row in patient]
    problem = build_problem(protocols, [row.features for row in patient], options, sigmas)
    center = (
        start.space.named(start.space.point_of({})) if options.cell.family.is_detailed else None
    )
    return fit(replace(problem, prior=start), start=center, only_from_start=True)


def _training_data(
    patients: Sequence[Series],
    pacings: Mapping[float | None, Pacing],
    start: LearnedPrior,
    cell: Cell,
    outcomes: Sequence[Outcome],
) -> TrainingData:
    fits = [list(outcome.values.values()) for outcome in outcomes if outcome.regular]
    if len(fits) < len(outcomes) / 2:
        raise InputError(
            "The model has no regular beat for most of these patients. Check the cycle length, "
            "and look at some of them with calibrate."
        )
    center = start.space.points(np.array(fits)).mean(axis=0)
    typical = replace(start, space=start.space.moved(center, np.ones(center.size)))
    experiments = {pacing: stimulus(cell, typical, pacing) for pacing in set(pacings.values())}
    data = [
        {
            (experiments[pacings[row.cycle_length]], n): (x, row.sigmas.get(n, default_sigma(n, x)))
            for row in patient
            for n, x in row.features.items()
        }
        for patient in patients
    ]
    measures = list(dict.fromkeys(measure for known in data for measure in known))
    table = np.array([[known.get(m, (np.nan, np.nan)) for m in measures] for known in data])
    return TrainingData(cell, measures, table[..., 0], table[..., 1], np.array(fits))
