"""An experiment on a sheet: one beat, and perhaps a second stimulus."""

import math

import numpy as np
from tqdm import tqdm

from .._features import Array
from .geometry import Rectangle
from .maps import beat_maps, has_repolarized
from .plane import SAMPLING, Frames, Plane

_STRETCH = 50  # ms between two looks at the sheet
_FRAME_INTERVAL = 2  # ms
_AT_REST = 10.0  # mV


class Recorder:
    """Collects the frames of a simulation whose first pulse, at time 0, is on `electrode`."""

    def __init__(
        self, plane: Plane, state: Array, electrode: Rectangle, settling: float, bar: tqdm
    ) -> None:
        self._plane, self._electrode, self._bar = plane, electrode, bar
        self._frames: list[tuple[Array, Frames]] = []
        self._now, self._state = 0.0, state.astype(np.float32)
        if settling:  # before the clock starts
            self._state = plane.run(self._state, 0, settling, electrode, at=2 * settling)[2]
        self._checkpoints = [(self._now, self._state)]  # from which a second pulse can branch off

    def first_beat(self, expected: float) -> tuple[Array, Array]:
        """Simulate until the sheet has repolarized, and return its activation and APD90 maps."""
        self._bar.total = _STRETCH * math.ceil(expected / _STRETCH)
        beat = []
        while self._now < 3 * expected:
            beat.append(self._advance(math.inf, self._electrode, at=0))
            self._checkpoints.append((self._now, self._state))
            peak = np.max([voltage.max(axis=0) for _, voltage in beat], axis=0)
            if has_repolarized(beat[0][1][0], peak, beat[-1][1][-1]):
                break
        return beat_maps(*_joined(beat))

    def branch(self, electrode: Rectangle, at: float, end: float) -> None:
        """Go back to before a second pulse, and simulate until `end` or until all is at rest."""
        rest, switch = self._frames[0][1][0], at - at % _FRAME_INTERVAL
        kept = min(int(switch // _STRETCH), len(self._frames))
        self._frames, (self._now, self._state) = self._frames[:kept], self._checkpoints[kept]
        self._bar.total = self._bar.n + round(end - self._now)
        while self._now < switch:
            self._advance(switch, self._electrode, at=0)
        while self._now < end:
            _, voltage = self._advance(end, electrode, at)
            if np.max(voltage[-1] - rest) < _AT_REST:
                break

    def frames(self) -> tuple[Array, Frames]:
        self._bar.total = self._bar.n
        return _joined(self._frames)

    def _advance(self, limit: float, electrode: Rectangle, at: float) -> tuple[Array, Frames]:
        """Simulate a stretch, up to `limit`. Keep its frames, and return every sample."""
        start, self._now = self._now, min(self._now + _STRETCH, limit)
        time, voltage, self._state = self._plane.run(self._state, start, self._now, electrode, at)
        every = round(_FRAME_INTERVAL / SAMPLING)
        self._frames.append((time[::every], voltage[::every].copy()))
        self._bar.total = max(self._bar.total, self._bar.n + round(self._now - start))
        self._bar.update(round(self._now - start))
        return time, voltage


def _joined(stretches: list[tuple[Array, Frames]]) -> tuple[Array, Frames]:
    times, voltages = zip(*stretches, strict=True)
    return np.concatenate(times), np.concatenate(voltages)
