"""One simulation of an atrium, on the user's own nodes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._features import Array
from .._files import PathLike
from .._meshes.mesh import Mesh
from .._monodomain import Simulation
from .._monodomain.simulation import Frames
from .._reporting.document import Block, Picture, Reported, Verdict
from . import page
from .wall import Wall

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class AtriumRun(Reported):
    """What `Atrium.simulate` returns. Each array has a value for each of ``mesh.points``.

    Attributes
    ----------
    activation, apd90
        Of each node's first beat, in ms. They are NaN where no wave arrived, and APD90 is also if
        the run ended, or the next beat came, before it.
    beats
        How often each node fired.
    times, voltage
        The time of each frame, and a row of potentials in mV for each. Both are empty unless
        `frames` was given.
    """

    mesh: Mesh
    activation: Array
    apd90: Array
    beats: Array
    times: Array
    voltage: Frames
    _reached: float  # the share of the conducting wall
    _end: float
    _at_rest: bool
    _reentry_period: float

    @classmethod
    def of(cls, wall: Wall, simulation: Simulation) -> AtriumRun:
        times, frames = simulation.frames()
        voltage = np.empty((len(times), len(wall.mesh.points)), np.float32)
        for row, frame in zip(voltage, frames, strict=True):
            row[:] = wall.on_mesh(frame)
        return cls(
            wall.mesh,
            wall.on_mesh(simulation.activation[0]),
            wall.on_mesh(simulation.apd90[0]),
            np.nan_to_num(wall.on_mesh(simulation.upstrokes)).round().astype(int),
            times,
            voltage,
            float(np.mean(simulation.upstrokes > 0)),
            simulation.time,
            simulation.at_rest,
            simulation.reentry_period(),
        )

    def plot(self) -> Figure:
        """Draw the maps, from the front and the back."""
        return page.plot(self)

    def save(self, path: PathLike) -> Path:
        """Write a page (.html), a picture, the maps (.vtp), or the frames (.gif or .xdmf)."""
        return page.save_run(self, path)

    def __repr__(self) -> str:
        return f"<Run of an atrium. {self._summary()}>"

    def _summary(self) -> str:
        return (
            f"The wave reached {math.floor(100 * self._reached)} % of the conducting tissue, "
            f"{span(self.activation, 'ms')}."
        )

    def _pictures(self) -> list[Picture]:
        return [page.still(self)]

    def _blocks(self) -> list[Block]:
        ending = "The tissue was at rest" if self._at_rest else "The tissue was still active"
        sentences = [f"The first beat's APD90 is {span(self.apd90, 'ms')}."]
        if self.beats.max() > 1:
            sentences.append(f"The nodes fired {span(self.beats[self.beats > 0], 'times')}.")
        sentences.append(f"{ending} when the run ended, at {self._end:.0f} ms.")
        if math.isfinite(self._reentry_period):
            sentences.append(f"A reentry has a period of {self._reentry_period:.0f} ms.")
        return [Verdict(self._summary(), self._reached > 0.99), " ".join(sentences)]


def span(values: Array, unit: str, decimals: int = 0) -> str:
    """Return "from 180 to 240 ms"."""
    if not np.isfinite(values).any():
        return "not known anywhere"
    low, high = (
        f"{round(x, decimals) + 0:.{decimals}f}" for x in np.nanpercentile(values, [0, 100])
    )
    return f"{low} {unit}" if low == high else f"from {low} to {high} {unit}"
