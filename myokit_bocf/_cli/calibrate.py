"""``myokit-bocf calibrate``: one patient's features, a table of patients, or recordings.

Whatever fits is imported only where a fit begins, so that a dry run answers at once.
"""

import argparse
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import myokit

from .._errors import InputError
from .._features import check_features
from .._recordings.trace import Trace
from .._reporting.text import bullet, listed
from .._simulation.pacing import JITTER, Pacing, same_rate
from .._tables.files import is_table
from . import calibrate_options as options
from . import flags
from .calibrate_preview import CLOSING, patient_preview
from .calibrate_table import run_patient, run_table
from .calibrate_table import say as to_stderr

add_arguments = options.add_arguments

_OF_TABLES = ["sheet", "column", "group", "scheduler"]

_NOT_WITH_PROTOCOL = ["cycle_length", "pulse_duration", "features_only", "surrogate"]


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
        for flag in ("model", "prior", "free", "fix", "bounds", "pacing-time")
        if getattr(arguments, flag.replace("-", "_"))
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
        if len(files) > 1:
            raise InputError(
                "Give one table at a time. If these are recordings, add --as recording."
            )
        return run_table(files[0], arguments)
    return _run_recordings(files, arguments)


def _run_features(features: dict[str, float], arguments: argparse.Namespace) -> int:
    options.refuse(
        arguments,
        [*_OF_TABLES, *options.OF_RECORDINGS, *flags.trace_options(arguments)],
        "features",
    )
    fit = options.fit_options(arguments) | {"sigma": options.sigmas(arguments)}
    pacing = options.default_pacing(arguments, fit)
    if pacing is None:
        raise InputError("Give the cycle length at which these were measured: --cycle-length MS.")
    rates = [(pacing.period, check_features(features, pacing.period, tissue=True))]
    if arguments.dry_run:
        options.check_baseline_exists(arguments)
        print(patient_preview(arguments.id or "patient", rates, fit["sigma"], waveform=False))
        return 0
    return _run_single(fit, rates, [features], "patient", arguments)


def _run_recordings(files: list[Path], arguments: argparse.Namespace) -> int:
    from .._recordings.measuring.measure import measure
    from .._recordings.measuring.typical import steady_beats

    options.refuse(arguments, _OF_TABLES, "a recording")
    given = options.cycle_lengths(arguments)
    if given:
        _check_one_each("cycle length", given, files)
    fit = options.fit_options(arguments)
    waveform = not (arguments.features_only or arguments.surrogate)
    # How the files were read is the result of a dry run, so it goes to standard output.
    say = print if arguments.dry_run else to_stderr
    cycle_lengths: list[float] = []
    measurements = []
    for index, path in enumerate(files):
        try:
            trace = flags.trace(path, arguments)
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
        cycle_length = Pacing(cycle_length).period
        cycle_lengths.append(cycle_length)
        measurements.append(measurement)
        source = "as given" if given else f"from its {measurement.beats} beats"
        if (own := measurement.cycle_length) and abs(own / cycle_length - 1) > JITTER:
            raise InputError(
                f"{path} has a beat every {own:.0f} ms, but --cycle-length is {cycle_length:g}. "
                "Leave it out, or give the recording's."
            )
        if own and not same_rate(cycle_length, own):
            source += f", although its beats come every {own:.0f} ms"
        say(f"{path}: cycle length {cycle_length:g} ms, {source}.")
        if arguments.dry_run:
            say(f"  {len(trace):,} samples over {trace.time[-1] - trace.time[0]:,.0f} ms.")
        for note in trace.notes:
            say(f"  {note}")
    protocols = (Pacing(period).protocol() for period in cycle_lengths)
    beats = map(steady_beats, measurements) if waveform else measurements
    fit["sigma"] = options.sigmas(arguments, _targets(protocols, beats))
    measured = list(zip(cycle_lengths, measurements, strict=True))
    if arguments.dry_run:
        options.check_baseline_exists(arguments)
        rates = [(period, check_features(features, period)) for period, features in measured]
        warnings = [warning for measurement in measurements for warning in measurement.warnings]
        name = arguments.id or files[0].stem
        preview = patient_preview(name, rates, fit["sigma"], waveform=waveform, warnings=warnings)
        print(f"\n{preview}")
        return 0
    data = [steady_beats(measurement) if waveform else measurement for measurement in measurements]
    return _run_single(fit, measured, data, files[0].stem, arguments)


def _run_protocols(files: list[Path], arguments: argparse.Namespace) -> int:
    options.refuse(arguments, _OF_TABLES, "a recording")
    options.refuse(arguments, _NOT_WITH_PROTOCOL, "a recording with --protocol")
    _check_one_each("--protocol", arguments.protocol, files)
    fit = options.fit_options(arguments)
    protocols = [_protocol(Path(name)) for name in arguments.protocol]
    traces = [flags.trace(path, arguments) for path in files]
    for recording in zip(files, protocols, traces, strict=True):
        (print if arguments.dry_run else to_stderr)(_describe(*recording))
    fit["sigma"] = options.sigmas(arguments, _targets(protocols, traces))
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
    from .._calibration.result import Result
    from .._cohorts.settings import Settings
    from .._models import DIFFUSION, EXCITABILITY

    settings = Settings.of(cycle_length=None, intervals=arguments.intervals is not False, **fit)
    if arguments.baseline is None:  # the fit checks again, once it knows what the data free
        settings.check([EXCITABILITY, DIFFUSION])

    def fit_data(baseline: Result | None) -> Result:
        pacings = [
            settings.pacing(*x, baseline=baseline) if isinstance(x, tuple) else x for x in rates
        ]
        return settings.fit(pacings, data, baseline=baseline)

    # With several files, the first one's name, such as 500, is not the cell's.
    is_named = len(data) == 1 or bool(arguments.id)
    return run_patient(fit_data, name, arguments, name_in_title=is_named)


def _check_one_each(what: str, given: Sequence[object], files: Sequence[Path]) -> None:
    if len(given) != len(files):
        raise InputError(
            f"Give one {what} for each recording, in order: there are {len(files)} of those, and "
            f"{len(given)} of these."
        )


def _targets(protocols: Iterable[myokit.Protocol], data: Iterable[Any]) -> Iterator[str]:
    """Yield the name of everything in the data that has a sigma."""
    from .._calibration.observations.observation import Conditions
    from .._calibration.observations.reading import read_observation

    for protocol, item in zip(protocols, data, strict=True):
        yield from read_observation(protocol, item, Conditions()).sigmas


def _describe(path: Path, protocol: myokit.Protocol, trace: Trace) -> str:
    """Return how a recording is read, refusing a protocol that does not match it."""
    from .._calibration.observations.observation import Conditions
    from .._calibration.observations.reading import read_observation

    try:
        observation = read_observation(protocol, trace, Conditions())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    targets = f"Its targets are {listed(list(observation.sigmas))}."
    remarks = [bullet(text) for text in (*trace.notes, *observation.caveats, targets)]
    return "\n".join([f"{path}: {observation.label}.", *remarks])


def _protocol(path: Path) -> myokit.Protocol:
    if not path.is_file():
        raise InputError(f"The protocol {path} is missing. Name an .mmt file.")
    try:
        return myokit.load_protocol(str(path))
    except (myokit.MyokitError, ValueError, OSError) as error:
        raise InputError(
            f"Cannot read a protocol from {path}. Give an .mmt file with a [[protocol]] section, "
            f"as myokit.save_protocol writes. {error}"
        ) from error
