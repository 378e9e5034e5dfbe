"""Everything that may be given where a Trace is taken."""

from typing import Any, TypeAlias

import myokit

from .._errors import InputError
from .reading.assemble import Choices, assemble
from .reading.myokit_formats import from_log
from .trace import Trace

Signal: TypeAlias = Trace | myokit.DataLog


def is_signal(source: Any) -> bool:
    """Tell whether `as_trace` takes this, as opposed to features or a path."""
    return isinstance(source, Trace | myokit.DataLog)


def as_trace(source: Any) -> Trace:
    """Return a Trace as it is, or the membrane potential in a `myokit.DataLog` as one."""
    if isinstance(source, Trace):
        return source
    if isinstance(source, myokit.DataLog):
        return assemble(from_log(source), Choices())
    raise InputError(
        f"Expected a Trace or a myokit.DataLog, but got a {type(source).__name__}. Use "
        "read_trace(path) for a file, or Trace(time_ms, voltage_mv) for arrays."
    )
