"""All that a simulation of an atrium needs: its wall, its cells and their velocities."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._features import Array
from .._meshes.surface import Surface
from .._monodomain import Cells, Simulation, Stimulus, Tissue, surface_tissue
from .wall import Indices, Wall

LONGEST_BEAT = 3000.0  # ms after the last stimulus; tissue that is still active then has a reentry
# A velocity below this, in m/s, on over this share of the wall, stands in for block.
BLOCK, _MOST_BLOCK = 0.2, 0.01


@dataclass(frozen=True, eq=False)
class Substrate:
    """`velocity` is along the fibers at each of the wall's nodes, and `ratio` times that across."""

    wall: Wall
    cells: Cells
    velocity: Array
    ratio: float

    @property
    def block(self) -> Array | None:
        """The slowest place, if some of the wall is too slow to be tissue that conducts."""
        slow = self.velocity / np.sqrt(self.ratio) < BLOCK
        return self.wall.points[self.velocity.argmin()] if slow.mean() > _MOST_BLOCK else None

    def tissue(self, scale: Mapping[str, float] | None = None) -> Tissue:
        surface = Surface(self.wall.points, self.wall.triangles, self.wall.fibers)
        return surface_tissue(surface, self.cells, self.velocity, self.velocity / self.ratio, scale)

    @functools.cached_property
    def untreated(self) -> Tissue:
        return self.tissue()

    def beat(self, nodes: Indices, times: Array, *, whole: bool = True) -> Simulation:
        """Stimulate each node at its time, and go on until rest, or else until the wave is over."""
        simulation = Simulation(self.untreated, start=times.min())
        pulses = stimuli(self.wall, self.untreated, nodes, times)
        stop = (lambda: simulation.at_rest) if whole else (lambda: simulation.is_quiet)
        simulation.run(times.max() + LONGEST_BEAT, pulses, stop=stop)
        return simulation


def stimuli(
    wall: Wall, tissue: Tissue, nodes: Indices, times: Array, pulses: Sequence[float] = (0.0,)
) -> list[Stimulus]:
    """Return a stimulus for each node at its time, after each of the `pulses`."""
    electrodes = [tissue.electrode(wall.under_tip(node)) for node in nodes]
    return [
        Stimulus(electrode, pulse + time)
        for pulse in pulses
        for electrode, time in zip(electrodes, times, strict=True)
    ]
