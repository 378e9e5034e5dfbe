"""The pulses of any protocol, one by one."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import myokit

from .._errors import InputError
from .pacing import SHORTEST_CYCLE, Pacing

MOST_PULSES = 2000
_AFTER_THE_LAST = 2000.0  # ms, in which any beat has ended
_LONGEST_WAIT = 1e5  # ms; a cell is at rest long before


class Event(NamedTuple):
    """What `myokit.Protocol.schedule` takes."""

    level: float
    start: float
    duration: float
    period: float
    multiplier: int

    @property
    def is_endless(self) -> bool:
        return self.period > 0 and not self.multiplier


def events_of(protocol: myokit.Protocol) -> tuple[Event, ...]:
    found = (
        Event(e.level(), e.start(), e.duration(), e.period(), e.multiplier())
        for e in protocol.events()
    )
    return tuple(event for event in found if event.level)


def is_train(protocol: Any) -> bool:
    """Tell whether this is a protocol with pulses, other than one that repeats."""
    events = events_of(protocol) if isinstance(protocol, myokit.Protocol) else ()
    return len(events) > 1 or any(not event.period or event.multiplier == 1 for event in events)


def pulses_of(events: Sequence[Event], until: float) -> list[Pacing]:
    """Return each pulse as a cycle that starts at its `offset`, and lasts until the next.

    Endless events stop at `until`.
    """
    timed = []
    for event in events:
        count = event.multiplier or 1
        if event.is_endless:
            count = math.ceil(max(until - event.start, 0) / event.period) + 1
        starts = (event.start + n * event.period for n in range(min(count, MOST_PULSES + 1)))
        timed += [(start, event.duration, event.level) for start in starts]
    timed.sort()
    gaps = [later[0] - earlier[0] for earlier, later in itertools.pairwise(timed)]
    for gap, (start, _, _) in zip(gaps, timed, strict=False):
        if gap < SHORTEST_CYCLE:
            is_all = max(gaps) < SHORTEST_CYCLE
            cause = "That looks like seconds: give all times in ms."
            raise InputError(
                f"The protocol's pulse at {start:g} ms is followed by another after {gap:g} ms. "
                + (cause if is_all else f"Pulses must be at least {SHORTEST_CYCLE:g} ms apart.")
            )
    if len(timed) > MOST_PULSES:
        raise InputError(
            f"The protocol has more than the limit of {MOST_PULSES} pulses. Fit a part of it."
        )
    return [
        Pacing(min(gap, _LONGEST_WAIT), duration, level, start)
        for gap, (start, duration, level) in zip([*gaps, _AFTER_THE_LAST], timed, strict=True)
    ]
