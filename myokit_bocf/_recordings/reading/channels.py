"""Choosing the channel that holds the membrane potential."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..._errors import InputError
from .. import units
from .contents import Channel, SampleColumn

Named = TypeVar("Named", Channel, SampleColumn)

_VOLTAGE = re.compile(
    r"(.*[./])?(v|u|e|v_?m\w*|e_?m|ap|mp|v-?mon)(\W?\d+)?|.*(volt|potential|spannung).*",
    re.IGNORECASE,
)
_IN_A_MODEL = re.compile(r"\w+\.Vm?")  # a full log also has variables that are V plus a constant
_CURRENT = re.compile(r"(.*[./])?(i|i_?m|i-?mon|i_\w+)(\W?\d+)?|current.*", re.IGNORECASE)
_CONTROL = re.compile(r"cmd|command|stim|trig|pace|ttl|marker", re.IGNORECASE)
_MOST_TRIED = 40


def named(kind: str, options: Sequence[Named], wanted: str | int) -> Named:
    """Return the channel or column with this name, or number, or else with this in its name."""
    text = str(wanted).strip()
    name = units.split_title(text)[0].lower()
    for matches in (
        [c for c in options if c.name == text and isinstance(wanted, str)],
        [c for c in options if str(c.number) == text],
        [c for c in options if c.name.lower() == name],
        [c for c in options if name in re.split(r"[./]", c.name.lower()) and not text.isdigit()],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"No one {kind} is called {wanted!r}. Choose from: {menu(options)}.")


def likeliest_channel(channels: Sequence[Channel], beats_in: Callable[[Channel], bool]) -> Channel:
    """Return the channel that looks most like a membrane potential, or ask which one is."""
    candidates = [channel for channel in channels if not is_current(channel)]
    if not candidates:
        raise InputError(
            f"It holds current but no voltage, as a voltage-clamp recording does: channel "
            f"{menu(channels)}. Use a current-clamp or microelectrode recording."
        )
    scores = [_score(channel) for channel in candidates]
    best = [c for c, score in zip(candidates, scores, strict=True) if score == max(scores)]
    if 1 < len(best) <= _MOST_TRIED:
        best = list(filter(beats_in, best)) or best[:1]
    if len(best) > 1:
        raise InputError(
            f"Several channels could be the membrane potential: {menu(best)}. Choose one with "
            "--channel (in Python, read_trace's channel, or a Trace of that one)."
        )
    return best[0]


def is_current(channel: Channel) -> bool:
    if channel.unit:
        return units.is_current(channel.unit)
    return bool(_CURRENT.fullmatch(channel.name))


def _score(channel: Channel) -> tuple[bool, ...]:
    """Rank by what the values show first, and by what the labels say second."""
    some = channel.sweeps[:: len(channel.sweeps) // 20 + 1]
    values = np.concatenate([units.thinned(sweep.values) for sweep in some])
    guess = "V" if units.looks_like_volts(values) else "mV"
    millivolts = values * units.MILLIVOLTS.get(channel.unit or guess, 0)
    return (
        bool(np.ptp(values) > 0),
        not _CONTROL.search(channel.name),
        bool(units.rests_like_a_cell(millivolts) and np.ptp(millivolts) > 20),
        bool(_VOLTAGE.fullmatch(channel.name)) or channel.unit in units.MILLIVOLTS,
        bool(_IN_A_MODEL.fullmatch(channel.name)),
    )


def menu(channels: Sequence[Channel | SampleColumn]) -> str:
    more = f", and {len(channels) - 20} more" if len(channels) > 20 else ""
    return ", ".join(map(str, channels[:20])) + more
