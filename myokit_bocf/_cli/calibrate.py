"""``myokit-bocf calibrate``: one patient's features, a table of patients, or recordings."""

import argparse
import sys
from pathlib import Path
from typing import Any

from .._cohorts.run import calibrate_cohort
from .._cohorts.settings import Settings
from .._cohorts.single import calibrate_single
from .._errors import InputError
from .._features import check_features
from .._recordings.measuring.measure import measure
from .._recordings.measuring.typical import typical_beat
from .._recordings.tables.sniff import is_table
from .._simulation.pacing import Pacing
from . import calibrate_options as options
from . import trace_options

add_arguments = options.add_arguments


def run(arguments: argparse.Namespace) -> int:
    features = {name: getattr(arguments, name.lower()) for name in options.FEATURES}
    features = {name: value for name, value in features.items() if value is not None}
    files = [Path(name) for name in arguments.files]
    if bool(features) == bool(files):
        raise InputError(
            "Give either a FILE or features such as --apd90 216" + ", not both" * bool(files) + "."
        )
    if features:
        return _run_features(features, arguments)
    for path in files:
        if not path.is_file():
            raise InputError(
                f"{path} is {'a folder' if path.is_dir() else 'missing'}. Name a file."
            )
    if arguments.kind == "table" or (arguments.kind is None and any(map(is_table, files))):
        return _run_table(files, arguments)
    return _run_recordings(files, arguments)


def _run_features(features: dict[str, float], arguments: argparse.Namespace) -> int:
    options.refuse(
        arguments,
        ["sheet", "scheduler", "features_only", *trace_options.given(arguments)],
        "features",
    )
    settings = _settings(arguments, options.one_cycle_length(arguments))
    if settings.cycle_length is None:
        raise InputError("Give the cycle length at which these were measured: --cycle-length MS.")
    pacing = settings.pacing(settings.cycle_length, features)
    check_features(features, pacing.period)
    return _run_single(settings, [pacing], [features], "patient", arguments)


def _run_table(files: list[Path], arguments: argparse.Namespace) -> int:
    if len(files) > 1:
        raise InputError("Give one table at a time. If these are recordings, add --as recording.")
    options.refuse(
        arguments, ["id", "note", "features_only", *trace_options.given(arguments)], "a table"
    )
    try:
        cohort = calibrate_cohort(
            files[0],
            arguments.out,
            cycle_length=options.one_cycle_length(arguments),
            sheet=arguments.sheet,
            intervals=arguments.intervals,
            workers=arguments.workers,
            executor=arguments.scheduler,
            overwrite=arguments.overwrite,
            **options.fit_options(arguments),
        )
    except KeyboardInterrupt:
        _say("Finished rows are saved. To go on, run this again (without --overwrite).")
        raise
    print(cohort.report())
    _say(f"The results are in {cohort.folder / 'results.csv'}, with report.html and models.")
    return 0 if cohort.success else 1


def _run_recordings(files: list[Path], arguments: argparse.Namespace) -> int:
    options.refuse(arguments, ["sheet", "scheduler"], "a recording")
    given = options.cycle_lengths(arguments)
    if given and len(given) != len(files):
        raise InputError(
            f"Give one cycle length for each recording, in order: there are {len(files)} of those, "
            f"and {len(given)} in --cycle-length."
        )
    settings = _settings(arguments, None)
    pacings: list[Pacing] = []
    data: list[Any] = []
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
        pacings.append(settings.pacing(cycle_length, measurement))
        features_only = arguments.features_only or arguments.surrogate
        data.append(measurement if features_only else typical_beat(measurement))
        source = "as given" if given else f"from its {measurement.beats} beats"
        if (own := measurement.cycle_length) and abs(cycle_length / own - 1) > 0.02:
            source += f", although its beats come every {own:.0f} ms"
        _say(f"{path}: cycle length {cycle_length:g} ms, {source}.")
        for note in trace.notes:
            _say(f"  {note}")
    return _run_single(settings, pacings, data, files[0].stem, arguments)


def _run_single(
    settings: Settings,
    pacings: list[Pacing],
    data: list[Any],
    name: str,
    arguments: argparse.Namespace,
) -> int:
    result, report = calibrate_single(
        settings,
        pacings,
        data,
        arguments.out,
        name=arguments.id or name,
        note=arguments.note,
        overwrite=arguments.overwrite,
        say=_say,
    )
    print(report)
    return 0 if result.success else 1


def _settings(arguments: argparse.Namespace, cycle_length: float | None) -> Settings:
    return Settings.of(cycle_length=cycle_length, intervals=True, **options.fit_options(arguments))


def _say(text: str) -> None:
    print(text, file=sys.stderr)
