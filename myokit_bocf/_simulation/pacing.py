"""The timing of a periodic protocol."""

from dataclasses import dataclass
from typing import Any

import myokit

from .._errors import InputError, positive

SHORTEST_CYCLE = 20.0  # ms
SAME_RATE = 0.1  # the fraction by which a recording's cycle length may differ from its protocol's

_EXAMPLE = "for example myokit.pacing.blocktrain(period=1000, duration=1)"


@dataclass(frozen=True)
class Pacing:
    """One rectangular pulse every `period` ms, for ever. Simulated cycles start with the pulse."""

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
        if period > 1e5:
            raise InputError(f"The cycle length is {period:g} ms, above the limit of 100,000 ms.")
        if duration < 0.02:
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
        events = [event for event in protocol.events() if event.level() != 0]
        if not events:
            raise InputError(f"The protocol is empty. Give a periodic stimulus, {_EXAMPLE}.")
        if any(event.period() == 0 or event.multiplier() == 1 for event in events):
            raise InputError(f"The protocol is not periodic. Give a repeating pulse, {_EXAMPLE}.")
        if len(events) > 1:
            raise InputError(
                f"The protocol has {len(events)} repeating events, and only one pulse a cycle is "
                "supported. For several pacing rates, pass a list of protocols."
            )
        event = events[0]
        return cls(event.period(), event.duration(), event.level(), event.start() % event.period())

    def protocol(self) -> myokit.Protocol:
        return myokit.pacing.blocktrain(self.period, self.duration, self.offset, self.level)

    def __str__(self) -> str:
        return f"a {self.duration:g} ms pulse every {self.period:.6g} ms"
