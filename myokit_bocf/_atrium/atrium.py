"""A fitted atrium, and what can be done with it."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np

from .._errors import InputError, positive
from .._files import PathLike, as_path
from .._monodomain import Simulation, Stimulus, Tissue, opencl_simulation
from .._monodomain.simulation import announce_long_work
from .._reporting.document import Block, Picture, Reported
from .._simulation.pacing import events_of, pulses_of
from . import export, page, report, stored
from .findings import AtriumFindings
from .induce import induce, planned
from .induction import Induction
from .maps import pacing_places
from .run import AtriumRun
from .substrate import LONGEST_BEAT, stimuli

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A file with such a name would promise what it does not hold.
_OTHER_FORMATS = (".vtk", ".vtu", ".ply", ".stl", ".obj", ".xdmf", ".gif", ".jpg", ".mmt", ".csv")
_DURATIONS = (5.0, 600_000.0)  # ms
_MOST_FRAMES, _MOST_FRAME_VALUES = 500, 100_000_000


class Atrium(AtriumFindings, Reported):
    """What `calibrate_atrium` returns.

    Each array has a value for each of ``mesh.points``, which is NaN off the conducting wall.

    Attributes
    ----------
    maps, sites
        A `FittedMap` for each map, and a `FittedSite` for each site.
    informed
        Near 1 where the maps determine the velocity, and near 0 where it is the prior's.
    activation, apd90
        Those of ``simulate()``, in ms.
    notes
        What was mended, assumed or left out.
    """

    @property
    def success(self) -> bool:
        """Whether the full simulation matches every map and site. The report says what does not."""
        return not report.misses(self)

    def simulate(
        self,
        at: Any = None,
        protocol: myokit.Protocol | None = None,
        duration: float | None = None,
        scale: Mapping[str, float] | None = None,
        *,
        frames: float | None = None,
        progress: bool = True,
    ) -> AtriumRun:
        """Solve the monodomain equation on the atrium.

        Parameters
        ----------
        at
            The x, y and z to pace, or a list of those. The clock then starts at 0. By default the
            first map's own sources are stimulated, on that map's clock.
        protocol
            When to pace. By default once, at 0. Only the pulses' start times count, since the
            electrode always gives what it takes to fire the cells under it.
        duration
            In ms. By default until the tissue is at rest after the last pulse, which for a
            protocol without an end is its first.
        scale
            Factors on the cells' constants, such as ``{"g_Na": 0.7}`` for a drug.
        frames
            The ms between frames of the potential, for a movie. A long run keeps fewer.
        progress
            Whether work that takes over two seconds shows on standard error.
        """
        wall, duration = self._substrate.wall, _duration(duration)
        interval = 1.0 if frames is None else positive("The time between frames", frames)
        most = min(_MOST_FRAMES, _MOST_FRAME_VALUES // max(len(wall.points), len(self.mesh.points)))
        tissue, pulses, start = self._paced(at, protocol, duration, scale)
        simulation = Simulation(
            tissue, start, frames=0 if frames is None else most, frame_interval=interval
        )
        last = max(pulse.time for pulse in pulses)
        until = last + LONGEST_BEAT if duration is None else start + duration
        announce_long_work(tissue, duration or last - start + tissue.cells.longest_beat)
        simulation.run(until, pulses, stop_at_rest=duration is None, progress=progress)
        return AtriumRun.of(wall, simulation)

    def induce(
        self,
        at: Any = None,
        scale: Mapping[str, float] | None = None,
        executor: Executor | str | None = None,
        *,
        lesion: Any = None,
        protocol: str = "premature",
        duration: float = 2000.0,
        draws: int = 0,
        seed: int = 0,
        workers: int | None = None,
        out: PathLike | None = None,
        overwrite: bool = False,
        progress: bool = True,
    ) -> Induction:
        """Try to start a reentry from each site in turn. This does not plan treatment.

        Parameters
        ----------
        at
            The x, y and z of each site, or how many to spread over the atrium. By default six.
        scale, lesion
            A drug, as for `simulate`, and an ablation. With either, the test also runs without.
            A lesion is a line of points, which are joined along the wall; a list of such lines;
            or a mask, as for `calibrate_atrium`.
        protocol
            ``"premature"`` gives up to three premature beats, each down to its refractory period.
            ``"burst"`` gives ever faster bursts, until half the pulses fail.
        duration
            The ms after the last pulse for which a reentry must last, to count as sustained.
        draws, seed
            How often to repeat the test with other plausible cells and velocities, and their seed.
        executor, workers
            As for `calibrate_cohort`. Each site, before and after and in each draw, is one task.
        out, overwrite
            A folder for the report, maps and movie. Each task is saved there as it ends, and the
            same call goes on after an interruption, unless `overwrite` starts afresh.
        progress
            Whether work that takes over two seconds shows on standard error.

        Raises
        ------
        InputError
            If a site is off the surface, in scar or in the lesion, or its pulses capture nothing.
        """
        plan = planned(self, at, scale, lesion, protocol, duration, draws, seed)
        return induce(plan, executor, workers, out, overwrite, progress)

    def opencl_simulation(
        self,
        at: Any = None,
        protocol: myokit.Protocol | None = None,
        duration: float | None = None,
        scale: Mapping[str, float] | None = None,
    ) -> myokit.SimulationOpenCL:
        """Return what `simulate` would run, as Myokit's simulation for a graphics card.

        The pulses within `duration` are built in. Its cells are the nodes of the simulated mesh,
        and it has their `points` and `triangles`. Its `names` gives the name under which to log
        each of the model's variables.
        """
        simulation = opencl_simulation(*self._paced(at, protocol, duration, scale))
        wall = self._substrate.wall
        simulation.points, simulation.triangles = wall.points.copy(), wall.triangles.copy()
        return simulation

    def export(
        self,
        folder: PathLike,
        format: str,
        at: Any = None,
        protocol: myokit.Protocol | None = None,
        duration: float | None = None,
        scale: Mapping[str, float] | None = None,
        *,
        overwrite: bool = False,
        progress: bool = True,
    ) -> Path:
        """Write what `simulate` would run as a job for another solver, and return the folder.

        `format` is ``"opencarp"`` or ``"vtk"``. The conductivities suit only the mesh and the
        method that the folder's README.txt names. It also says how closely that method gives our
        activation times, and a miss is a warning.
        """
        paced = self._paced(at, protocol, duration, scale)
        return export.write(self, folder, format, paced, _duration(duration), overwrite, progress)

    def plot(self) -> Figure:
        """Draw the maps, from the front and the back."""
        return page.plot(self)

    def save(self, path: PathLike) -> Path:
        """Store the atrium for `load_atrium`, by custom as ``.npz``.

        The suffix ``.html`` writes its page instead, ``.vtp`` its maps for ParaView, and ``.png``,
        ``.svg`` or ``.pdf`` a picture.
        """
        suffix = as_path(path).suffix.lower()
        if suffix in page.SUFFIXES:
            return page.save_atrium(self, path)
        if suffix in _OTHER_FORMATS:
            raise InputError(f"Save an atrium as .npz, {', '.join(page.SUFFIXES)}, not {suffix}.")
        return stored.write(self, path)

    def __repr__(self) -> str:
        return f"<Atrium. {report.verdict(self).text}>"

    def _blocks(self) -> list[Block]:
        return report.blocks(self)

    def _pictures(self) -> list[Picture]:
        return [page.still(self)]

    def _paced(
        self, at: Any, protocol: Any, duration: float | None, scale: Mapping[str, float] | None
    ) -> tuple[Tissue, list[Stimulus], float]:
        """Return the tissue, its stimuli, and the time at which it starts."""
        starts = _pulse_times(protocol, _duration(duration))
        nodes, onsets = self._sources, self._onsets
        if at is not None:
            nodes = self._substrate.wall.nodes_at(pacing_places(self._substrate.wall, at))
            onsets = np.zeros(len(nodes))
        tissue = self._substrate.untreated if scale is None else self._substrate.tissue(scale)
        return (
            tissue,
            stimuli(self._substrate.wall, tissue, nodes, onsets, starts),
            float(onsets.min()),
        )


def load_atrium(path: PathLike) -> Atrium:
    """Read an atrium that `Atrium.save` stored. No code in the file is run."""
    return Atrium(**vars(stored.read(path)))


def _duration(given: Any) -> float | None:
    if given is None:
        return None
    shortest, longest = _DURATIONS
    if not shortest <= (duration := positive("The duration", given)) <= longest:
        raise InputError(f"The duration is {given} ms, outside {shortest:g} to {longest:,.0f} ms.")
    return duration


def _pulse_times(protocol: Any, duration: float | None) -> list[float]:
    if protocol is None:
        return [0.0]
    if not isinstance(protocol, myokit.Protocol):
        raise InputError(f"The protocol must be a myokit.Protocol, not {type(protocol).__name__}.")
    events = events_of(protocol)
    pulses = pulses_of(events, duration or 0) if events else []
    starts = [pulse.offset for pulse in pulses if pulse.offset < (duration or _DURATIONS[1])]
    if not starts:
        raise InputError("The protocol has no pulse within the duration.")
    return starts
