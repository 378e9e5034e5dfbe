"""Run a tissue on the kernel ``tissue.c``, and keep what it recorded."""

import copy
import ctypes
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._experiments.cable.grid import DivergedError
from .._experiments.cable.strand import ARRIVAL
from .._features import Array
from .._reporting.progress import progress_bar
from .._simulation.kernel.generator import library_for
from .._simulation.kernel.threads import run_together, thread_limit, usable_cores
from .layout import LANES, SHARE, aligned, layout_of
from .tissue import Indices, Tissue

Frames = NDArray[np.float32]  # potentials, indexed by time first

# An electrode gives whatever current lifts its cells at RAMP, however much their neighbors drain,
# until they near a ceiling above rest. So it never fails, and never drives them past their peak.
RAMP = 50.0  # mV/ms
HEIGHT = 70.0  # mV
APPROACH = 0.25  # ms, the time constant with which they near the ceiling

_SWEEP_STEPS = 6  # more no longer fit a core's own cache
_NODES_PER_THREAD = 2000  # with fewer, threads spend their time waiting for each other
_LOOK_EVERY = 10.0  # ms between two checks for divergence and for the end
_MOST_WORK = 200_000_000  # steps of a state in one call, which Ctrl-C cannot interrupt
_QUIET = 20.0  # ms without an upstroke, after which a wave is over
_LONG_WORK = 600.0  # s, from which work is announced
_SURELY_SHORT = 1e10  # steps of a state, which take no machine that long
_TIMED = 1e8  # steps of a state, by which a machine's speed is judged


@dataclass(frozen=True, eq=False)
class Stimulus:
    """A pulse on some nodes, such as those of `Tissue.electrode`. Times are in ms."""

    nodes: Indices
    time: float = 0.0
    duration: float = 2.0

    def steps(self, start: float, dt: float) -> range:
        """Return the steps that it lasts, counted from the time `start`."""
        first = round((self.time - start) / dt)
        return range(first, first + max(round(self.duration / dt), 1))


class _Task(ctypes.Structure):
    """See tissue.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("terms", "links", "firsts", "offsets", "weights")),
        ("paced", ctypes.c_void_p),
        *((name, ctypes.c_void_p) for name in ("states", "rest", "peak", "trough", "upstrokes")),
        *((name, ctypes.c_void_p) for name in ("last", "previous", "activation", "apd90")),
        ("taken", ctypes.c_void_p),
        *((name, ctypes.c_double) for name in ("time", "dt", "arrival")),
        *((name, ctypes.c_double) for name in ("ramp", "ceiling", "approach")),
        *((name, ctypes.c_int32) for name in ("blocks", "is_uniform", "beats", "steps")),
        *((name, ctypes.c_int32) for name in ("sweeps", "lag")),
        ("claimed", ctypes.c_long),
    )


def ceiling(tissue: Tissue) -> float:
    """Return the potential to which an electrode lifts its cells."""
    return max(membrane.rest for membrane in tissue.cells.membranes) + HEIGHT


class Simulation:
    """A tissue that starts at the time `start` from its cells' paced states.

    Its memory does not grow with the duration, and its results do not depend on the threads.

    Parameters
    ----------
    beats
        The number of each node's upstrokes whose activation and APD90 are kept.
    frames, frame_interval, shown
        The most frames to keep, the ms between them, and their nodes (by default all). Whenever
        there are too many, every other frame is dropped and the interval doubles.
    """

    def __init__(
        self,
        tissue: Tissue,
        start: float = 0.0,
        beats: int = 1,
        frames: int = 0,
        frame_interval: float = 2.0,
        shown: ArrayLike | None = None,
    ) -> None:
        self.tissue, self._start, self._beats = tissue, start, beats
        self._cell = tissue.cells.membranes[0].cell
        self._library = library_for(self._cell, "tissue.c")
        self._real = np.dtype(f"f{self._setting('real_size')}")
        window = self._setting("window")
        self._order, self._slots, self._lag, links = layout_of(tissue, self._real, window)
        self._fixed, self._conducting = {**links, "terms": self._terms()}, tissue.conducting
        self._most_frames, self._frame_interval = frames, frame_interval
        self._shown = self._slots if shown is None else self._slots[np.asarray(shown)]
        self._frames: list[tuple[float, Frames]] = []
        self._paced_from, self._paced_until = math.inf, start

        states = tissue.cells.by_node(tissue.cells.states)
        states = np.broadcast_to(states, (len(self._slots), states.shape[1]))[self._order].T
        self._changing = {"states": aligned(np.vstack([states, states[:1]]).astype(self._real))}
        self._step = -round(tissue.cells.settling / tissue.dt)
        self._clear_record()
        while self._step < 0:
            self._advance(0, [])
        self._clear_record()

    def run(
        self,
        until: float,
        stimuli: Sequence[Stimulus] = (),
        *,
        stop_at_rest: bool = False,
        stop: Callable[[], bool] = lambda: False,
        look_every: float = _LOOK_EVERY,
        progress: bool = False,
    ) -> None:
        """Go on to the time `until`. Stimuli count as far as they fall within this stretch.

        After the last of them, it ends early if `stop` says so, or if `stop_at_rest` and `at_rest`.
        """
        dt, began = self.tissue.dt, self.time
        end = round((until - self._start) / dt)
        pulses = [(stimulus.steps(self._start, dt), stimulus.nodes) for stimulus in stimuli]
        changes = [step for steps, _ in pulses for step in (steps.start, steps.stop)]
        total = None if stop_at_rest else round(until - began)
        with progress_bar(total, "Simulated ms", show=progress) as bar:
            while self._step < end:
                look = self._step + math.ceil(look_every / dt)
                while self._step < min(look, end):
                    ends = [look, end, *self._keep_frame(), *changes]
                    paced = [nodes for steps, nodes in pulses if self._step in steps]
                    self._advance(min(step for step in ends if step > self._step), paced)
                if not np.abs(self._changing["states"]).max() < 1e9:
                    raise DivergedError(dt)
                bar.update(round(self.time - began) - bar.n)
                is_over = self._step >= max(changes, default=0)
                if is_over and (stop() or (stop_at_rest and self.at_rest)):
                    break

    def copy(self) -> "Simulation":
        """Return a simulation that goes on from here by itself."""
        twin = copy.copy(self)
        twin._changing = {name: aligned(array) for name, array in self._changing.items()}
        twin._frames = list(self._frames)
        return twin

    @property
    def time(self) -> float:
        return self._start + self._step * self.tissue.dt

    @property
    def state(self) -> Array:
        """A row for each node."""
        return self._by_node("states")[:-1].T

    @property
    def voltage(self) -> Array:
        return self._changing["states"][self._cell.voltage.index(), self._slots]

    @property
    def activation(self) -> Array:
        """When each node rose 35 mV, with a row for each of its upstrokes. NaN if it did not."""
        return self._by_node("activation")

    @property
    def apd90(self) -> Array:
        """Likewise. It is NaN too if the next upstroke came first."""
        return self._by_node("apd90")

    @property
    def upstrokes(self) -> Array:
        """How often each node fired."""
        return self._by_node("upstrokes")

    @property
    def last_activation(self) -> Array:
        return self._by_node("last")

    @property
    def at_rest(self) -> bool:
        """Whether every node that fired is past its APD90."""
        return bool(np.isnan(self._changing["rest"]).all())

    @property
    def is_quiet(self) -> bool:
        """Whether no wave is under way. The cells may still be repolarizing."""
        return not np.any(self._changing["last"] > self.time - _QUIET)

    def frames(self) -> tuple[Array, Frames]:
        """Return the frames' times, and for each the potential of the nodes that are shown."""
        times, voltages = [time for time, _ in self._frames], [v for _, v in self._frames]
        return np.array(times), np.array(voltages, np.float32).reshape(-1, len(self._shown))

    def reentry_cycles(self) -> Array:
        """Return the ms between each node's last two upstrokes, or NaN unless they are reentry.

        The last stimulus fires a node once, about as long after it as the first one did. A second
        upstroke after that time is reentry.
        """
        last, previous = self.last_activation, self._by_node("previous")
        again = previous > self._paced_until + np.fmax(self.activation[0] - self._paced_from, 0)
        return np.where(again, last - previous, np.nan)

    def reentry_period(self) -> float:
        """Return the median period of a wave that still circles, or NaN if there is none."""
        cycles = self.reentry_cycles()
        return math.nan if self.is_quiet or np.isnan(cycles).all() else float(np.nanmedian(cycles))

    def _setting(self, name: str) -> int:
        return ctypes.c_int.in_dll(self._library, name).value

    def _by_node(self, name: str) -> Array:
        return self._changing[name][..., self._slots]

    def _terms(self) -> Array:
        fields, names = self.tissue.cells.fields, list(self._cell.constants)
        count = len(self._order) if fields else LANES
        terms = np.empty(count * self._setting("n_terms"), self._real)
        constants = np.array(list(self._cell.constants.values()))
        varied = np.array([names.index(name) for name in fields], np.int32)
        values = np.array([field[self._order] for field in fields.values()], float)
        self._library.fill_terms(
            terms.ctypes, constants.ctypes, varied.ctypes, len(varied), values.ctypes, count
        )
        return aligned(terms)

    def _clear_record(self) -> None:
        count = len(self._order)
        self._changing |= {
            "rest": aligned(np.full(count, np.nan, self._real)),
            "peak": aligned(np.full(count, np.inf, self._real)),
            "trough": aligned(self._changing["states"][self._cell.voltage.index()]),
            "upstrokes": np.zeros(count, np.int32),
            **{name: np.full(count, np.nan) for name in ("last", "previous")},
            **{name: np.full((self._beats, count), np.nan) for name in ("activation", "apd90")},
        }

    def _keep_frame(self) -> list[int]:
        """Keep a frame if one is due, and return the step of the next, if there will be one."""
        if not self._most_frames:
            return []

        def due() -> int:
            return round(len(self._frames) * self._frame_interval / self.tissue.dt)

        while self._step >= due():
            voltage = self._changing["states"][self._cell.voltage.index()]
            self._frames.append((self.time, voltage[self._shown].astype(np.float32)))
            if len(self._frames) > self._most_frames:
                self._frames, self._frame_interval = self._frames[::2], 2 * self._frame_interval
        return [due()]

    def _advance(self, end: int, electrodes: Sequence[Indices]) -> None:
        """Step toward `end` in one call of the kernel."""
        count, arrays = len(self._order), {**self._fixed, **self._changing}
        steps = min(end - self._step, math.ceil(_MOST_WORK / arrays["states"].size))
        if electrodes:
            arrays["paced"] = np.zeros(count, self._real)
            for nodes in electrodes:
                arrays["paced"][self._slots[nodes]] = self._conducting[nodes]
            self._paced_from = min(self._paced_from, self.time)
            self._paced_until = self.time + steps * self.tissue.dt
        arrays["taken"] = np.zeros(math.ceil(count / SHARE), ctypes.c_long)
        # Sweeps follow each other across the tissue, so only so many can be under way at once.
        room = len(arrays["taken"]) // (self._lag + 1)
        threads = max(min(usable_cores(), count // _NODES_PER_THREAD, room), 1)
        depth = max(min(_SWEEP_STEPS, room // threads), 1)
        task = _Task(
            **{name: array.ctypes.data for name, array in arrays.items()},
            time=self.time,
            dt=self.tissue.dt,
            arrival=ARRIVAL,
            ramp=RAMP,
            ceiling=ceiling(self.tissue),
            approach=APPROACH,
            blocks=count // LANES,
            is_uniform=not self.tissue.cells.fields,
            beats=self._beats,
            steps=steps,
            sweeps=min(threads * math.ceil(steps / depth / threads), steps),
            lag=self._lag,
        )
        task.arrays = arrays  # keeps them alive for a thread that outlasts an interrupted call
        run_together(lambda: self._library.run_steps(ctypes.byref(task)), threads)
        if steps % 2:
            arrays["states"][self._cell.voltage.index()] = arrays["states"][-1]
        self._step += steps


def core_seconds(tissue: Tissue, duration: float) -> float:
    """Return how long one core needs to simulate `duration` ms, by timing a few steps."""
    size = len(tissue.areas) * len(tissue.cells.membranes[0].state)
    simulation, steps = Simulation(tissue), math.ceil(_TIMED / size)
    with thread_limit(1):
        began = perf_counter()
        simulation.run(steps * tissue.dt)
        return (perf_counter() - began) * duration / (steps * tissue.dt)


def announce_long_work(tissue: Tissue, duration: float, cores: int | None = None) -> None:
    """Warn if simulating about `duration` ms, on these cores or else on all, takes long."""
    size = len(tissue.areas) * len(tissue.cells.membranes[0].state)
    if size * duration / tissue.dt < _SURELY_SHORT:
        return
    cores = cores or max(min(usable_cores(), len(tissue.areas) // _NODES_PER_THREAD), 1)
    if (seconds := core_seconds(tissue, duration) / cores) > _LONG_WORK:
        time = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
        warnings.warn(
            f"This may take about {time} on {cores} of this machine's cores.", stacklevel=3
        )
