"""Everything that may be given where a Trace is taken."""

import sys
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import myokit

from .._datafiles.not_data import refuse_model
from .._errors import InputError
from .reading.assemble import Choices, assemble
from .reading.myokit_formats import from_log
from .reading.neo_formats import from_signal
from .trace import Trace

if TYPE_CHECKING:
    import neo

Signal: TypeAlias = Union[Trace, myokit.DataLog, "neo.AnalogSignal"]


def is_signal(source: Any) -> bool:
    """Tell whether `as_trace` takes this, as opposed to features or a path."""
    return isinstance(source, Trace | myokit.DataLog) or _is_from_neo(source)


def as_trace(source: Any) -> Trace:
    """Return a Trace as it is, or the membrane potential in a log or in Neo's signal as one."""
    if isinstance(source, Trace):
        return source
    if isinstance(source, myokit.DataLog):
        return assemble(from_log(source), Choices())
    if _is_from_neo(source):
        return assemble(from_signal(source), Choices())
    refuse_model(source)
    raise InputError(
        f"Expected a Trace, a myokit.DataLog or a neo.AnalogSignal, but got a "
        f"{type(source).__name__}. Use read_trace(path) for a file, or Trace(time_ms, voltage_mv) "
        "for arrays."
    )


def _is_from_neo(source: Any) -> bool:
    neo = sys.modules.get("neo")  # whoever has such a signal has imported it
    return bool(neo and isinstance(source, neo.AnalogSignal | neo.IrregularlySampledSignal))
