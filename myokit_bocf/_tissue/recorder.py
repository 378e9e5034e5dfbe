"""An experiment on a sheet: one beat, and perhaps a second stimulus."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from .._features import Array
from .geometry import Rectangle
from .maps import beat_maps, has_repolarized
from .plane import SAMPLING, Frames, Plane, Stretch

_STRETCH = 50  # ms between two looks at the sheet
_FRAME_INTERVAL = 2  # ms
_AT_REST = 10.0  # mV


class Recorder:
    """Collects the frames of a simulation whose first pulse, at time 0, is on `electrode`."""

    def __init__(self, plane: Plane, state: Array, electrode: Rectangle, bar: tqdm) -> None:
        self._plane, self._electrode, self._bar = plane, electrode, bar
        self._branched = False
        nothing = np.empty((0, plane.pixels[1].size, plane.pixels[0].size), dtype=np.float32)
        self._stretches = [Stretch(np.empty(0), nothing, 0, state.astype(np.float32))]

    def settle(self, duration: float) -> None:
        """Let `duration` ms pass before the clock starts."""
        start = self._stretches[0]
        state = self._plane.run(start.state, 0, duration, self._electrode, at=2 * duration).state
        self._stretches[0] = replace(start, state=state)

    def first_beat(self, expected: float) -> tuple[Array, Array]:
        """Simulate until the sheet has repolarized, and return its activation and APD90 maps."""
        self._bar.total = _STRETCH * math.ceil(expected / _STRETCH)
        beat: list[Stretch] = []
        while self._now < 3 * expected:
            beat.append(self._advance(self._now + _STRETCH, self._electrode, at=0))
            peak = np.max([stretch.voltage.max(axis=0) for stretch in beat], axis=0)
            if has_repolarized(beat[0].voltage[0], peak, beat[-1].voltage[-1]):
                break
        return beat_maps(*_joined(beat))

    def branch(self, electrode: Rectangle, at: float, end: float) -> None:
        """Go back to before a second pulse, and simulate until `end` or until all is at rest."""
        rest, switch = self._stretches[1].voltage[0], at - at % _FRAME_INTERVAL
        self._stretches = [stretch for stretch in self._stretches if stretch.end <= switch]
        self._bar.total = self._bar.n + round(end - self._now)
        self._branched = True
        while self._now < switch:
            self._advance(min(self._now + _STRETCH, switch), self._electrode, at=0)
        while self._now < end:
            stretch = self._advance(min(self._now + _STRETCH, end), electrode, at)
            if np.max(stretch.voltage[-1] - rest) < _AT_REST:
                break

    def frames(self) -> tuple[Array, Frames]:
        self._bar.total = self._bar.n
        return _joined(self._stretches)

    @property
    def _now(self) -> float:
        return self._stretches[-1].end

    def _advance(self, until: float, electrode: Rectangle, at: float) -> Stretch:
        """Simulate further and keep the frames, but return every sample."""
        length = round(until - self._now)
        stretch = self._plane.run(self._stretches[-1].state, self._now, until, electrode, at)
        frames = slice(None, None, round(_FRAME_INTERVAL / SAMPLING))
        time, voltage = stretch.time[frames], stretch.voltage[frames].copy()
        self._stretches.append(replace(stretch, time=time, voltage=voltage))
        if self._branched:  # nothing will go back to an earlier state, so that need not be kept
            self._stretches[-2] = replace(self._stretches[-2], state=stretch.state[:0].copy())
        self._bar.total = max(self._bar.total, self._bar.n + length)
        self._bar.update(length)
        return stretch


def _joined(stretches: Sequence[Stretch]) -> tuple[Array, Frames]:
    return (
        np.concatenate([stretch.time for stretch in stretches]),
        np.concatenate([stretch.voltage for stretch in stretches]),
    )
