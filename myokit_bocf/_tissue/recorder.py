"""An experiment on a sheet: one beat, and perhaps a second stimulus."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._features import Array
from .._reporting.text import progress_bar
from .maps import beat_maps, has_repolarized
from .plane import SAMPLING, Frames, Plane, Stimulus, Stretch

_STRETCH = 50  # ms between two looks at the sheet
_FRAME_INTERVAL = 2  # ms
_AT_REST = 10.0  # mV


class Recording:
    """Collects the frames of a simulation. As a context manager, it closes its progress bar."""

    def __init__(self, plane: Plane, state: Array, first: Stimulus, *, progress: bool) -> None:
        self._plane, self._first = plane, first
        nothing = np.empty((0, plane.pixels[1].size, plane.pixels[0].size), dtype=np.float32)
        self._stretches = [Stretch(np.empty(0), nothing, 0, state.astype(np.float32))]
        self._bar = progress_bar(0, "Simulated ms", show=progress)

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_error: object) -> None:
        self._bar.total = self._bar.n
        self._bar.close()

    def settle(self, duration: float) -> None:
        """Let `duration` ms pass before the clock starts."""
        start, later = self._stretches[0], replace(self._first, time=2 * duration)
        state = self._plane.run(start.state, 0, duration, later).state
        self._stretches[0] = replace(start, state=state)

    def first_beat(self, expected: float) -> tuple[Array, Array]:
        """Simulate until the sheet has repolarized, and return its activation and APD90 maps."""
        self._bar.total = _STRETCH * math.ceil(expected / _STRETCH)
        beat: list[Stretch] = []
        while self._now < 3 * expected:
            beat.append(self._advance(self._now + _STRETCH, self._first))
            peak = np.max([stretch.voltage.max(axis=0) for stretch in beat], axis=0)
            if has_repolarized(beat[0].voltage[0], peak, beat[-1].voltage[-1]):
                break
        return beat_maps(*_joined(beat))

    def branch(self, second: Stimulus, end: float) -> None:
        """Go back to before a second stimulus, and simulate until `end` or until all is at rest."""
        rest = self._stretches[1].voltage[0]
        switch = second.time - second.time % _FRAME_INTERVAL
        self._stretches = [stretch for stretch in self._stretches if stretch.end <= switch]
        self._bar.total = self._bar.n + round(end - self._now)
        while self._now < end:
            stimulus, until = (self._first, switch) if self._now < switch else (second, end)
            stretch = self._advance(min(self._now + _STRETCH, until), stimulus)
            # Nothing will go back to an earlier state, so that need not be kept.
            self._stretches[-2] = replace(self._stretches[-2], state=rest[:0])
            if stimulus is second and np.max(stretch.voltage[-1] - rest) < _AT_REST:
                break

    def frames(self) -> tuple[Array, Frames]:
        return _joined(self._stretches)

    @property
    def _now(self) -> float:
        return self._stretches[-1].end

    def _advance(self, until: float, stimulus: Stimulus) -> Stretch:
        """Simulate further and keep the frames, but return every sample."""
        length = round(until - self._now)
        stretch = self._plane.run(self._stretches[-1].state, self._now, until, stimulus)
        frames = slice(None, None, round(_FRAME_INTERVAL / SAMPLING))
        time, voltage = stretch.time[frames], stretch.voltage[frames].copy()
        self._stretches.append(replace(stretch, time=time, voltage=voltage))
        self._bar.total = max(self._bar.total, self._bar.n + length)
        self._bar.update(length)
        return stretch


def _joined(stretches: Sequence[Stretch]) -> tuple[Array, Frames]:
    return (
        np.concatenate([stretch.time for stretch in stretches]),
        np.concatenate([stretch.voltage for stretch in stretches]),
    )
