"""``myokit-bocf calibrate TABLE``: a cohort, or the study of one patient."""

import argparse
import functools
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._cohorts.groups import find_grouping
from .._cohorts.pairs import find_baselines, pairing_notes
from .._cohorts.patients import checked_rows
from .._errors import InputError
from .._reporting.text import paragraph
from .._tables.read import FeatureTable, read_table
from .._tables.rows import Row
from . import calibrate_options as options
from . import flags
from .calibrate_preview import table_preview, target_name

if TYPE_CHECKING:
    from .._calibration.result import Result
    from .._cohorts.records import Worklist


def run_table(path: Path, arguments: argparse.Namespace) -> int:
    options.refuse(arguments, [*options.OF_RECORDINGS, *flags.trace_options(arguments)], "a table")
    fit, columns = options.fit_options(arguments), flags.columns(arguments)
    pacing = options.default_pacing(arguments, fit)
    period = pacing.period if pacing else None
    table = read_table(path, sheet=arguments.sheet, columns=columns, cycle_length=period)
    if _is_one_study(table.rows):
        rows = checked_rows(table.rows, period, arguments.pulse_duration)
        fit["sigma"] = options.sigmas(arguments, _points(rows))
        return _run_study(table, rows, fit, arguments)
    options.refuse(arguments, ["id", "note"], "a table")
    fit["sigma"] = options.sigmas(arguments)
    if arguments.dry_run:
        rows = checked_rows(table.rows, period, arguments.pulse_duration)
        find_grouping(rows, table.carried, arguments.group, ())
        pairing = pairing_notes(rows, find_baselines(rows, arguments.baseline), arguments.baseline)
        print(table_preview(table, rows, fit["sigma"], pairing))
        return 1 if any(row.problem for row in rows) else 0
    return _run_cohort(table, fit, arguments)


def run_patient(
    fit: "Callable[[Result | None], Result]",
    name: str,
    arguments: argparse.Namespace,
    *,
    study: "Worklist | None" = None,
    name_in_title: bool = True,
) -> int:
    """Fit one patient and print the report. `fit` takes the baseline, if there is one."""
    from .._calibration.calibrate import read_baseline
    from .._calibration.result import Result
    from .._cohorts.run import calibrate_patient

    baseline = None if arguments.baseline is None else Result(read_baseline(arguments.baseline))
    result, blocks, was_interrupted = calibrate_patient(
        lambda: fit(baseline),
        arguments.out,
        arguments.id or name,
        study=study,
        note=arguments.note,
        name_in_title=name_in_title,
        intervals=arguments.intervals is not False,
        overwrite=arguments.overwrite,
        say=say,
    )
    flags.report(blocks, arguments)
    if was_interrupted:
        say(
            f"The model, results.csv, result.json and the report are kept in {arguments.out}, "
            "without intervals."
        )
        raise KeyboardInterrupt
    return 0 if result.success else 1


def say(text: str) -> None:
    print(text, file=sys.stderr)


def _is_one_study(rows: Sequence[Row]) -> bool:
    is_study = any(row.interval is not None for row in rows)
    return is_study and len({(row.id, row.condition.casefold()) for row in rows}) == 1


def _points(rows: Sequence[Row]) -> Iterator[str]:
    """Yield the targets of a study's premature beats. A repeated one has its count."""
    counts = Counter((row.cycle_length, target_name(row, x)) for row in rows for x in row.features)
    for (_, name), count in counts.items():
        yield from [name, *(f"{name} ({n})" for n in range(2, count + 1))]


def _run_study(
    table: FeatureTable, rows: Sequence[Row], fit: Mapping[str, Any], arguments: argparse.Namespace
) -> int:
    options.refuse(arguments, ["group", "scheduler"], "the study of one patient")
    if arguments.dry_run:
        print(table_preview(table, rows, fit["sigma"]))
    if rows[0].problem:
        raise InputError(rows[0].problem)
    if arguments.dry_run:
        return 0

    from .._cohorts.records import Worklist
    from .._cohorts.settings import Settings
    from .._cohorts.task import fit_rows

    intervals = arguments.intervals is not False
    settings = Settings.of(
        cycle_length=options.one_cycle_length(arguments), intervals=intervals, **fit
    )
    work = Worklist(table, settings)
    for note in work.notes:
        say(paragraph(note))
    fit_study = functools.partial(fit_rows, settings, work.patients[0].rows)
    return run_patient(fit_study, rows[0].id, arguments, study=work)


def _run_cohort(table: FeatureTable, fit: Mapping[str, Any], arguments: argparse.Namespace) -> int:
    from .._cohorts.run import calibrate_cohort

    try:
        cohort = calibrate_cohort(
            table,
            arguments.out,
            cycle_length=options.one_cycle_length(arguments),
            group=arguments.group,
            baseline=arguments.baseline,
            intervals=bool(arguments.intervals),
            workers=arguments.workers,
            executor=arguments.scheduler,
            overwrite=arguments.overwrite,
            **fit,
        )
    except KeyboardInterrupt:
        say("Finished rows are saved. To go on, run this again (without --overwrite).")
        raise
    say(f"The results are in {cohort.folder / 'results.csv'}, with report.html and models.")
    flags.report(cohort._blocks(), arguments)
    return 0 if cohort.success else 1
