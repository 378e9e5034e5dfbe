"""``myokit-bocf calibrate``: one patient's features, a table of patients, or recordings.

Whatever fits is imported only where a fit begins, so that a dry run answers at once.
"""

import argparse
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import myokit

from .._cohorts.groups import find_grouping
from .._cohorts.patients import checked_rows
from .._errors import InputError
from .._features import check_features
from .._recordings.tables.read import read_table
from .._recordings.tables.sniff import is_table
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from . import calibrate_options as options
from . import column_option, protocol_option, trace_options
from .calibrate_preview import CLOSING, patient_preview, table_preview

add_arguments = options.add_arguments

_OF_RECORDINGS = ["features_only", "protocol"]
_OF_TABLES = ["sheet", "column", "group", "scheduler"]


def run(arguments: argparse.Namespace) -> int:
    if arguments.out is None and not arguments.dry_run:
        raise InputError("Give the output folder with --out DIR, or only look with --dry-run.")
    features = {name: getattr(arguments, name.lower()) for name in options.FEATURES}
    features = {name: value for name, value in features.items() if value is not None}
    files = [Path(name) for name in arguments.files]
    if bool(features) == bool(files):
        ending = ", not both." if files else "."
        raise InputError(f"Give either a FILE or features such as --apd90 216{ending}")
    names = [
        f"--{flag}"
        for flag in ("model", "prior", "free", "fix", "bounds")
        if getattr(arguments, flag)
    ]
    if arguments.dry_run and names:  # loading a model would take longer than all the rest
        print(f"Not checked, since a dry run loads no model: {listed(names)}.\n")
    if features:
        return _run_features(features, arguments)
    for path in files:
        if not path.is_file():
            raise InputError(
                f"{path} is {'a folder' if path.is_dir() else 'missing'}. Name a file."
            )
    if arguments.protocol and arguments.kind != "table":
        return _run_protocols(files, arguments)
    if arguments.kind == "table" or (
        arguments.kind is None and (arguments.column or any(map(is_table, files)))
    ):
        return _run_table(files, arguments)
    return _run_recordings(files, arguments)


def _run_features(features: dict[str, float], arguments: argparse.Namespace) -> int:
    options.refuse(
        arguments,
        [*_OF_TABLES, *_OF_RECORDINGS, *trace_options.given(arguments)],
        "features",
    )
    fit = options.fit_options(arguments)
    pacing = options.default_pacing(arguments, fit)
    if pacing is None:
        raise InputError("Give the cycle length at which these were measured: --cycle-length MS.")
    rates = [(pacing.period, check_features(features, pacing.period))]
    if arguments.dry_run:
        print(patient_preview(arguments.id or "patient", rates, fit["sigma"], waveform=False))
        return 0
    return _run_single(fit, rates, [features], "patient", arguments)


def _run_table(files: list[Path], arguments: argparse.Namespace) -> int:
    if len(files) > 1:
        raise InputError("Give one table at a time. If these are recordings, add --as recording.")
    options.refuse(
        arguments, ["id", "note", *_OF_RECORDINGS, *trace_options.given(arguments)], "a table"
    )
    fit, columns = options.fit_options(arguments), column_option.meanings(arguments)
    if arguments.dry_run:
        pacing = options.default_pacing(arguments, fit)
        period = pacing.period if pacing else None
        table = read_table(files[0], sheet=arguments.sheet, columns=columns, cycle_length=period)
        rows = checked_rows(table.rows, period, arguments.pulse_duration)
        find_grouping(rows, table.carried, arguments.group, ())
        print(table_preview(table, rows, fit["sigma"]))
        return 1 if any(row.problem for row in rows) else 0

    from .._cohorts.run import calibrate_cohort

    try:
        cohort = calibrate_cohort(
            files[0],
            arguments.out,
            cycle_length=options.one_cycle_length(arguments),
            sheet=arguments.sheet,
            columns=columns,
            group=arguments.group,
            intervals=arguments.intervals,
            workers=arguments.workers,
            executor=arguments.scheduler,
            overwrite=arguments.overwrite,
            **fit,
        )
    except KeyboardInterrupt:
        _say("Finished rows are saved. To go on, run this again (without --overwrite).")
        raise
    print(cohort.report())
    _say(f"The results are in {cohort.folder / 'results.csv'}, with report.html and models.")
    return 0 if cohort.success else 1


def _run_recordings(files: list[Path], arguments: argparse.Namespace) -> int:
    from .._recordings.measuring.measure import measure
    from .._recordings.measuring.typical import steady_beats

    options.refuse(arguments, _OF_TABLES, "a recording")
    given = options.cycle_lengths(arguments)
    if given and len(given) != len(files):
        raise InputError(
            f"Give one cycle length for each recording, in order: there are {len(files)} of those, "
            f"and {len(given)} in --cycle-length."
        )
    fit = options.fit_options(arguments)
    waveform = not (arguments.features_only or arguments.surrogate)
    # In a dry run, how the files were read is the result, and no remark on the side.
    say = print if arguments.dry_run else _say
    cycle_lengths: list[float] = []
    measurements = []
    for index, path in enumerate(files):
        try:
            trace = trace_options.read(path, arguments)
            measurement = measure(trace)
        except InputError as error:
            where = "" if path.name in str(error) else f"{path}: "
            raise InputError(f"{where}{error}") from error
        if not given and not measurement.cycle_length:
            raise InputError(
                f"{path} does not tell its cycle length, which takes several beats in a row. "
                f"Give --cycle-length {','.join(['MS'] * min(len(files), 3))}."
            )
        cycle_length = given[index] if given else round(measurement.cycle_length or 0, 1)
        cycle_lengths.append(cycle_length)
        measurements.append(measurement)
        source = "as given" if given else f"from its {measurement.beats} beats"
        if (own := measurement.cycle_length) and abs(cycle_length / own - 1) > 0.02:
            source += f", although its beats come every {own:.0f} ms"
        say(f"{path}: cycle length {cycle_length:g} ms, {source}.")
        if arguments.dry_run:
            say(f"  {len(trace):,} samples over {trace.time[-1] - trace.time[0]:,.0f} ms.")
        for note in trace.notes:
            say(f"  {note}")
    if arguments.dry_run:
        rates = [
            (period, check_features(measurement, Pacing(period).period))
            for period, measurement in zip(cycle_lengths, measurements, strict=True)
        ]
        warnings = [warning for measurement in measurements for warning in measurement.warnings]
        name = arguments.id or files[0].stem
        preview = patient_preview(name, rates, fit["sigma"], waveform=waveform, warnings=warnings)
        print(f"\n{preview}")
        return 0
    data = [steady_beats(measurement) if waveform else measurement for measurement in measurements]
    return _run_single(
        fit, zip(cycle_lengths, measurements, strict=True), data, files[0].stem, arguments
    )


def _run_protocols(files: list[Path], arguments: argparse.Namespace) -> int:
    options.refuse(arguments, _OF_TABLES, "a recording")
    fit = options.fit_options(arguments)
    protocols, traces = protocol_option.read(files, arguments)
    for recording in zip(files, protocols, traces, strict=True):
        (print if arguments.dry_run else _say)(protocol_option.describe(*recording))
    if arguments.dry_run:
        print(f"\n{CLOSING}")
        return 0
    return _run_single(fit, protocols, traces, files[0].stem, arguments)


def _run_single(
    fit: Mapping[str, Any],
    rates: Iterable[tuple[float, Mapping[str, float]] | myokit.Protocol],
    data: list[Any],
    name: str,
    arguments: argparse.Namespace,
) -> int:
    from .._cohorts.settings import Settings
    from .._cohorts.single import calibrate_single

    settings = Settings.of(cycle_length=None, intervals=True, **fit)
    result, report = calibrate_single(
        settings,
        [settings.pacing(*rate) if isinstance(rate, tuple) else rate for rate in rates],
        data,
        arguments.out,
        name=arguments.id or name,
        note=arguments.note,
        overwrite=arguments.overwrite,
        say=_say,
    )
    print(report)
    return 0 if result.success else 1


def _say(text: str) -> None:
    print(text, file=sys.stderr)
