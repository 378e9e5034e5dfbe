"""The timing of a periodic protocol, and the pulses of any other."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import myokit

from .._errors import InputError, positive
from .._models.conventions import SHORTEST_CYCLE, SHORTEST_PULSE

JITTER = 0.1  # the fraction by which a recording's cycle length may differ from its protocol's
_SAME_RATE = 0.02  # 333 ms is 3 Hz, and so is 330

_LONGEST_CYCLE = 1e5  # ms; a cell is at rest long before
_MOST_PULSES = 2000
_AFTER_THE_LAST = 2000.0  # ms, in which any beat has ended
_EXAMPLE = "for example myokit.pacing.blocktrain(period=1000, duration=1)"


def same_rate(cycle_length: float, other: float) -> bool:
    return math.isclose(cycle_length, other, rel_tol=_SAME_RATE)


@dataclass(frozen=True)
class Pacing:
    """One rectangular pulse every `period` ms, forever. Simulated cycles start with the pulse."""

    period: float
    duration: float = 1.0
    level: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        period = positive("The cycle length", self.period)
        duration = positive("The pulse duration", self.duration)
        positive("The protocol's level", self.level)
        if period < SHORTEST_CYCLE:
            raise InputError(
                f"The cycle length is {period:g} ms. That looks like seconds: give all times in ms."
            )
        if period > _LONGEST_CYCLE:
            raise InputError(f"The cycle length is {period:g} ms, above the limit of 100,000 ms.")
        if duration < SHORTEST_PULSE:
            raise InputError(
                f"The pulse lasts {duration:g} ms. That looks like seconds: give all times in ms."
            )
        if duration > period / 2:
            raise InputError(
                f"The pulse lasts {duration:g} ms of a {period:g} ms cycle. "
                "Use a brief one: 0.5 to 5 ms is usual."
            )

    @classmethod
    def of(cls, protocol: Any) -> "Pacing":
        """Return the timing of a protocol. A train of limited length counts as endless.

        Whole cycles of delay are dropped, since a cell would leave its steady state in them.
        """
        if not isinstance(protocol, myokit.Protocol):
            raise InputError(
                f"The protocol must be a myokit.Protocol, {_EXAMPLE}, "
                f"not {type(protocol).__name__}."
            )
        events = events_of(protocol)
        if not events:
            raise InputError(f"The protocol is empty. Give a periodic stimulus, {_EXAMPLE}.")
        if any(not event.period or event.multiplier == 1 for event in events):
            raise InputError(f"The protocol is not periodic. Give a repeating pulse, {_EXAMPLE}.")
        if len(events) > 1:
            raise InputError(
                f"The protocol has {len(events)} repeating events, and only one pulse a cycle is "
                "supported. For several pacing rates, pass a list of protocols."
            )
        event = events[0]
        return cls(event.period, event.duration, event.level, event.start % event.period)

    def protocol(self) -> myokit.Protocol:
        return myokit.pacing.blocktrain(self.period, self.duration, self.offset, self.level)

    def __str__(self) -> str:
        return f"a {self.duration:g} ms pulse every {self.period:.6g} ms"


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
        starts = (event.start + n * event.period for n in range(min(count, _MOST_PULSES + 1)))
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
    if len(timed) > _MOST_PULSES:
        raise InputError(
            f"The protocol has more than the limit of {_MOST_PULSES} pulses. Give a part of it."
        )
    return [
        Pacing(min(gap, _LONGEST_CYCLE), duration, level, start)
        for gap, (start, duration, level) in zip([*gaps, _AFTER_THE_LAST], timed, strict=True)
    ]
