"""Whether a wave goes on circling after the last stimulus, where, and how fast.

A node's phase runs from 0 to 2 pi in the first few ms after its upstroke, and then stays. So the
phase winds once across a wavefront, and a phase singularity is a front's free end: a rotor's tip.
Round an opening it winds by the fronts that circle it one way, less those that do the other way.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._features import Array
from .._meshes.surface import Sides, Surface, groups, unit
from .simulation import Simulation, Stimulus
from .tissue import Indices

ROTOR, CIRCUIT = "rotor", "circuit"

# Neighbors that fire over this many ms apart have a block between them. A wave needs about 1.
BLOCK_DELAY = 10.0
NEAR_TIP = 3.0  # mm, within which a singularity counts for a node

_LOOK_EVERY = 5.0  # ms
_MOST_LOOKS = 400  # the last ones are kept, so memory does not grow with the duration
# The share of the nodes that a wave must excite again. A few do fire twice on a line of block.
_REEXCITED = 0.1
_ALWAYS = 0.9  # the share of the time for which a rotor has a tip; a circuit's front breaks briefly
_LEAST_FRONT = 5  # nodes
_FREQUENCIES = np.arange(1, 30, 0.05)  # Hz
# The spectrum is of a reentry's later half. From 1.5 cycles, its peak is up to 17 % too low.
_LEAST_CYCLES = 4
_NODES_AT_ONCE = 4096  # whose spectra are in memory


@dataclass(frozen=True, eq=False, repr=False)
class Reentry:
    """What followed the last stimulus. Its measures are of the later half, once it has settled.

    Attributes
    ----------
    started, sustained
        Whether a wave came round and excited the tissue again, and whether it still did at the end.
    lasted
        The ms from the last stimulus to the last upstroke.
    kind
        ``"rotor"`` if a wave turns about its own free end, ``"circuit"`` if it only circles an
        opening or a scar, and ``""`` if none started.
    cycle_length, wavefronts
        The ms between a node's upstrokes, and the usual number of separate fronts. NaN and 0 if no
        reentry started.
    openings
        The x, y and z of the middle of each opening or scar that a wave circles.
    tips
        A row for each phase singularity, every 5 ms: its time, x, y, z, and sense of turning (±1).
    dominant_frequency
        A map of the strongest frequency in the potential, in Hz. NaN where a node fired under
        twice, and everywhere if the reentry lasted under four cycles.
    singularities
        A map of the share of the time for which a phase singularity was within 3 mm.
    """

    started: bool
    sustained: bool
    lasted: float
    dominant_frequency: Array
    singularities: Array
    _times: Array
    _frames: NDArray[np.int8]  # in mV, at the nodes that were watched
    kind: str = ""
    cycle_length: float = math.nan
    wavefronts: int = 0
    openings: Array = field(default_factory=lambda: np.empty((0, 3)))
    tips: Array = field(default_factory=lambda: np.empty((0, 5)))

    def __post_init__(self) -> None:
        if self._is_brief:  # here, so that it holds for a stored run too
            blank = np.full_like(self.dominant_frequency, np.nan)
            object.__setattr__(self, "dominant_frequency", blank)

    @property
    def _is_brief(self) -> bool:
        return self.lasted < _LEAST_CYCLES * self.cycle_length

    def __repr__(self) -> str:
        if not self.started:
            return "<Reentry: none>"
        ending = "sustained" if self.sustained else f"ended after {self.lasted:.0f} ms"
        return f"<Reentry: a {self.kind} of {self.cycle_length:.0f} ms, {ending}>"


def remapped(reentry: Reentry, carry: Callable[[Array], Array]) -> Reentry:
    """Return it with its two maps carried to other nodes, or into another shape."""
    frequency, near = carry(reentry.dominant_frequency), carry(reentry.singularities)
    return replace(reentry, dominant_frequency=frequency, singularities=near)


def why_no_frequency(reentry: Reentry) -> str:
    """Return why the map of the dominant frequency is blank, or nothing if it is not."""
    if reentry._is_brief:
        return f"Under {_LEAST_CYCLES} cycles give no frequency."
    return "" if reentry.started else "No reentry started."


def described(reentry: Reentry, axes: int = 3) -> str:
    """Return "a rotor near (3, 4, 5), with a cycle length of ...", for one that started."""

    def place(point: Array) -> str:
        return f"({', '.join(str(round(x)) for x in point[:axes])})"

    openings = " and ".join(map(place, reentry.openings))
    circled = f"the opening{'s' * (len(reentry.openings) > 1)} or scar at {openings}"
    what = f"a circuit round {circled}" if reentry.kind == CIRCUIT else "a rotor"
    if reentry.kind == ROTOR and len(reentry.tips):
        tips = reentry.tips[:, 1:4]
        busiest = tips[KDTree(tips).query_ball_point(tips, NEAR_TIP, return_length=True).argmax()]
        also = f" and a wave round {circled}" if openings else ""
        what = f"a rotor that is most often near {place(busiest)}{also}"
    fronts = f"{reentry.wavefronts} wavefront{'s' * (reentry.wavefronts != 1)}"
    return f"{what}, with a cycle length of {reentry.cycle_length:.0f} ms and {fronts}"


def phase_after(activation: Array, time: float) -> Array:
    """Return each node's phase at `time`, from when it last fired, which is NaN if it never did."""
    return np.pi * np.fmin((time - activation) / BLOCK_DELAY, 2)


def windings(phase: Array, loops: Indices) -> Indices:
    """Return how often the phase turns along each row of nodes, from the first to the last."""
    return -np.rint(np.diff(phase[loops]) / (2 * np.pi)).sum(axis=1).astype(np.intp)


class Look(NamedTuple):
    """The tissue at one moment."""

    time: float
    tips: Array
    circled: Indices  # the winding round each opening
    fronts: int  # these two are known only if reentry has just excited some nodes
    cycle: float
    voltage: NDArray[np.int8]  # of the nodes that are shown


class Detector:
    """Watches simulations on the nodes of a surface. Its maps are of the nodes that are `shown`."""

    def __init__(self, surface: Surface, shown: Indices | None = None) -> None:
        self.points, self._triangles = surface.points, surface.triangles
        self._shown = np.arange(len(self.points)) if shown is None else shown
        sides = Sides(surface)
        self._rim = sides.ends[sides.sharing == 1]
        loops = groups(len(self.points), self._rim)[self._rim[:, 0]]
        self._loop = np.unique(loops, return_inverse=True)[1]
        # A flat piece's outer rim turns by 2 pi, a hole's by -2 pi, and a vein's hardly at all.
        turning = np.bincount(self._loop, np.pi - self._angles()[self._rim[:, 0]])
        self._openings = np.flatnonzero(turning < np.pi)
        rims = [self.points[self._rim[self._loop == k, 0]] for k in self._openings]
        self._middles = np.reshape([rim.mean(axis=0) for rim in rims], (-1, 3))
        self._widths = np.array([np.ptp(rim, axis=0).max() for rim in rims])

    def _angles(self) -> Array:
        """Return the sum of the triangles' angles at each node."""
        corners = self.points[self._triangles]
        one, other = (unit(np.roll(corners, k, axis=1) - corners) for k in (1, 2))
        angles = np.arccos(np.clip(np.sum(one * other, axis=2), -1, 1))
        return np.bincount(self._triangles.ravel(), angles.ravel()).astype(float)

    def singularities(self, phase: Array) -> Array:
        """Return the x, y, z and charge of each triangle round which the phase turns."""
        a, b, c = self._triangles.T
        triangles = self._triangles[(phase[a] != phase[b]) | (phase[a] != phase[c])]
        charges = windings(phase, triangles[:, [0, 1, 2, 0]])
        centers = self.points[triangles[charges != 0]].mean(axis=1)
        return np.column_stack([centers, charges[charges != 0]])

    def circled(self, phase: Array) -> Indices:
        """Return how often the phase turns round each opening."""
        return np.bincount(self._loop, windings(phase, self._rim))[self._openings].astype(np.intp)

    def watch(
        self,
        simulation: Simulation,
        stimuli: Sequence[Stimulus],
        duration: float,
        *,
        only_start: bool = False,
        progress: bool = False,
    ) -> Reentry:
        """Run until all is quiet, or for `duration` ms after the last stimulus.

        With `only_start` it ends once a reentry has started, which then is not `sustained`.
        """
        looks: deque[Look] = deque(maxlen=_MOST_LOOKS)
        has_turned = started = False

        def is_over() -> bool:
            nonlocal has_turned, started
            cycles = simulation.reentry_cycles()
            looks.append(look := self._look(simulation, cycles))
            # A paced wave that is very late can pass for reentry, but it has no loose end.
            has_turned |= _turns(look)
            started |= has_turned and np.isfinite(cycles).sum() > _REEXCITED * len(cycles)
            return simulation.is_quiet or (started and only_start)

        paced = max(stimulus.time for stimulus in stimuli)
        simulation.run(
            paced + duration, stimuli, stop=is_over, look_every=_LOOK_EVERY, progress=progress
        )
        lasted = float(np.nanmax(simulation.last_activation) - paced)
        later = [look for look in looks if look.time >= paced + lasted / 2]
        repeats = math.isfinite(simulation.reentry_period()) and any(map(_turns, later))
        sustained = repeats and not (started and only_start)
        kept, blank = list(looks), np.zeros(len(self._shown))
        times, frames = (np.array([getattr(x, n) for x in kept[::2]]) for n in ("time", "voltage"))
        found = Reentry(
            bool(started or sustained), sustained, lasted, blank + np.nan, blank, times, frames
        )
        if not found.started:
            return found
        return replace(found, **self._measured(kept, later, sustained, simulation))

    def _look(self, simulation: Simulation, cycles: Array) -> Look:
        last, time, edges = simulation.last_activation, simulation.time, simulation.tissue.edges
        phase = phase_after(last, time)
        tips = self.singularities(phase)
        cycles = cycles[(last > time - _LOOK_EVERY) & np.isfinite(cycles)]
        return Look(
            time,
            np.column_stack([np.full(len(tips), time - BLOCK_DELAY), tips]),
            self.circled(phase),
            _fronts(last > time - BLOCK_DELAY, edges) if len(cycles) else 0,
            float(np.median(cycles)) if len(cycles) else math.nan,
            np.clip(simulation.voltage[self._shown], -127, 127).round().astype(np.int8),
        )

    def _measured(
        self, looks: list[Look], later: list[Look], sustained: bool, simulation: Simulation
    ) -> dict[str, Any]:
        """Return the measures of a reentry. One that ended is judged by the time that it turned."""
        turning = later if sustained else [look for look in looks if _turns(look)] or later
        lately, ever = ([x for x in some if math.isfinite(x.cycle)] for some in (later, looks))
        repeating = lately or ever or later
        cycle = float(np.mean([look.cycle for look in repeating]))
        tissue, previous = (
            simulation.tissue,
            simulation.last_activation - simulation.reentry_cycles(),
        )
        fired_twice = previous[self._shown] > later[0].time
        # A front may hang on an opening that is too large to be circled in the time.
        lengths = np.linalg.norm(np.diff(self.points[tissue.edges], axis=1)[:, 0], axis=1)
        reach = cycle * np.max(lengths / tissue.delays) * np.abs([x.circled for x in turning])
        openings = self._middles[np.mean(reach > 2 * self._widths, axis=0) > 0.5]
        has_tip = np.mean([len(look.tips) > 0 for look in turning])
        near, tree = np.zeros(len(self._shown)), KDTree(self.points[self._shown])
        for look in turning:
            near[list(set().union(*tree.query_ball_point(look.tips[:, 1:4], NEAR_TIP)))] += 1
        return {
            "kind": CIRCUIT if len(openings) and has_tip <= _ALWAYS else ROTOR,
            "cycle_length": cycle,
            "wavefronts": round(np.median([look.fronts for look in repeating])),
            "openings": openings,
            "tips": np.vstack([look.tips for look in turning]),
            "dominant_frequency": np.where(fired_twice, _dominant_frequency(later), np.nan),
            "singularities": near / len(turning),
        }


def _fronts(is_on_front: NDArray[np.bool_], edges: Indices) -> int:
    links = edges[is_on_front[edges[:, 0]]]
    links = (np.cumsum(is_on_front) - 1)[links[is_on_front[links[:, 1]]]]
    return int(np.sum(np.bincount(groups(is_on_front.sum(), links)) >= _LEAST_FRONT))


def _turns(look: Look) -> bool:
    return bool(len(look.tips) or look.circled.any())


def _dominant_frequency(looks: Sequence[Look]) -> Array:
    """Return the peak of each node's spectrum under a Hann window, in Hz."""
    seconds, voltage = (
        np.array([x.time for x in looks]) / 1000,
        np.array([x.voltage for x in looks]),
    )
    waves = np.exp(2j * np.pi * np.outer(_FREQUENCIES, seconds)) * np.hanning(len(seconds))
    waves -= waves.mean(axis=1, keepdims=True)  # which takes out each node's mean potential
    parts = np.array_split(voltage, math.ceil(voltage.shape[1] / _NODES_AT_ONCE), axis=1)
    peaks = [np.abs(waves.astype(np.complex64) @ part).argmax(axis=0) for part in parts]
    return _FREQUENCIES[np.concatenate(peaks)]
