"""``myokit-bocf calibrate --protocol``: recordings under protocols from files."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import myokit

from .._errors import InputError
from .._recordings.trace import Trace
from .._reporting.text import bullet, listed
from . import calibrate_options as options
from . import trace_options

_RULED_OUT = ["cycle_length", "pulse_duration", "features_only", "surrogate"]


def read(
    files: Sequence[Path], arguments: argparse.Namespace
) -> tuple[list[myokit.Protocol], list[Trace]]:
    options.refuse(arguments, _RULED_OUT, "a recording with --protocol")
    if len(arguments.protocol) != len(files):
        raise InputError(
            f"Give one --protocol for each recording, in order: there are {len(files)} of those, "
            f"and {len(arguments.protocol)} of these."
        )
    protocols = [_protocol(Path(name)) for name in arguments.protocol]
    return protocols, [trace_options.read(path, arguments) for path in files]


def describe(path: Path, protocol: myokit.Protocol, trace: Trace) -> str:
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
