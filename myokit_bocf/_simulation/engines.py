"""Myokit's two single-cell simulators behind one interface.

An engine is compiled once for a set of equations. It remembers nothing between calls: each takes
the constants and the state, so no result depends on what ran before it.
"""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import myokit
import numpy as np

from .._errors import Error, InputError, SetupError
from .._features import Array
from .._models import Cell
from .pacing import Pacing
from .simulators import (
    MYOKIT_LOCK,
    CableSimulator,
    CellSimulator,
    scale_states,
    with_constants_as_states,
)
from .toolchain import CompilerError, sundials_configuration

# How long after the pulse the upstroke and its spike still need fine steps and samples, in ms.
_SPIKE = 8.0
# The logging interval and the fixed step: in the spike, in the rest of the beat, and after it
_IN_SPIKE, _IN_BEAT, _AT_REST = (0.01, 0.0005), (0.25, 0.005), (2.0, 0.005)
# A level that is crossed at one of BOCF's switches is off by part of an interval, so a short beat
# is logged more finely.
_LEAST_SAMPLES = 800
_TOLERANCE = 1e-8  # of CVODES

# CVODES has one absolute tolerance, which suits states of about 1. A state that stays between
# these sizes is run again in a unit of its own. Anything less is a closed gate, in any model.
_NEGLIGIBLE, _SMALL = 1e-22, 1e-6
_MOST_RESCALINGS = 4
_SIZE_SAMPLES = 200  # in a run that logs nothing else
_SHORT_STEP = 1.0  # ms, at most, in a run that CVODES gets a second try at

_ENGINES: dict[tuple[str, str], "Engine"] = {}

_Log = tuple[dict[str, Array], list[float]]  # the logged variables, and the final state


class SimulationFailedError(Error):
    """Myokit could not integrate a model."""


@dataclass(frozen=True)
class Cycle:
    """One cycle, from the start of its pulse. `state` is the state at its end."""

    time: Array
    voltage: Array
    recorded: Mapping[str, Array]
    state: list[float]


@dataclass(frozen=True)
class _Phase:
    """A part of a cycle, with its sampling interval and the step that a fixed-step method takes."""

    start: float
    end: float
    interval: float
    step: float


class _Plan:
    """A run of `length` ms from the start of a pulse, which logs the variables `names`."""

    def __init__(
        self, pacing: Pacing, length: float, names: Sequence[str] = (), rests_from: float = math.inf
    ) -> None:
        spike = min(pacing.duration + _SPIKE, length)
        rest = min(max(rests_from, spike), length)
        interval, step = _IN_BEAT
        interval = min(interval, step * math.ceil((rest - spike) / _LEAST_SAMPLES / step))
        spans = (0, spike, *_IN_SPIKE), (spike, rest, interval, step), (rest, length, *_AT_REST)
        self.phases = [_Phase(start, end, *steps) for start, end, *steps in spans if end > start]
        self.protocol, self.length, self.names = replace(pacing, offset=0).protocol(), length, names


class Engine(ABC):
    """In each method, `constants` holds a value for every parameter of the cell."""

    name: str

    def __init__(self, cell: Cell) -> None:
        self._cell = cell

    def advance(
        self, constants: Mapping[str, float], state: Sequence[float], pacing: Pacing, time: float
    ) -> list[float]:
        """Return the state after `time` ms of pacing, counted from the start of a pulse."""
        cycles, rest = divmod(time, pacing.period)
        lengths = [pacing.period] * int(cycles)
        for length in [*lengths, rest] if rest > 1e-6 else lengths:
            state = self._simulate(constants, state, _Plan(pacing, length))[1]
        return list(state)

    def cycle(
        self,
        constants: Mapping[str, float],
        state: Sequence[float],
        pacing: Pacing,
        record: Sequence[str] = (),
        *,
        rests_from: float = math.inf,
        length: float | None = None,
    ) -> Cycle:
        """Simulate one cycle, logging the voltage and the variables with full names `record`.

        Logging takes as long as solving, so it is sparse from the time that the cell `rests_from`.
        A `length` ends the cycle early.
        """
        clock, voltage = self._cell.model.time().qname(), self._cell.voltage.qname()
        names = list(dict.fromkeys([clock, voltage, *record]))
        plan = _Plan(pacing, length or pacing.period, names, rests_from)
        log, end = self._simulate(constants, state, plan)
        return Cycle(log[clock], log[voltage], {name: log[name] for name in record}, end)

    def _simulate(
        self, constants: Mapping[str, float], state: Sequence[float], plan: _Plan
    ) -> _Log:
        try:
            with MYOKIT_LOCK:
                log, end = self._run(constants, [float(x) for x in state], plan)
        except (myokit.SimulationError, ArithmeticError) as error:
            reason = str(error).splitlines()[0]
            raise SimulationFailedError(f"Myokit could not simulate the model: {reason}") from error
        if not np.all(np.isfinite(end)):
            raise SimulationFailedError("Myokit could not simulate the model: its state diverged.")
        return log, end

    @abstractmethod
    def _run(self, constants: Mapping[str, float], state: list[float], plan: _Plan) -> _Log:
        """Call Myokit. The caller holds its lock."""


class _StallGuard(myokit.ProgressReporter):
    """Ends a run whose steps shrink forever, as after a division by zero. CVODES never would."""

    _left = 5000  # reports, of 100 steps each; a detailed model's beat takes about 15

    def update(self, _progress: float) -> bool:
        self._left -= 1
        if not self._left:
            raise myokit.SimulationError("its steps became too short to finish a beat.")
        return True


class _Cvodes(Engine):
    name = "myokit.Simulation (CVODES)"

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        # Myokit writes the constants and the state into its C. With ones, a binary serves for any.
        model = cell.build(dict.fromkeys(cell.constants, 1.0), np.ones(len(cell.initial_state)))
        self._states = [state.qname() for state in model.states()]
        unknown = [name for name, x in zip(self._states, cell.known_scales, strict=True) if not x]
        self._unit_constants = scale_states(model, unknown)
        self._simulation = CellSimulator(model)
        self._simulation.set_tolerance(_TOLERANCE, _TOLERANCE)
        self._loaded: dict[str, float] = {}

    def _run(self, constants: Mapping[str, float], state: list[float], plan: _Plan) -> _Log:
        self._load({v.qname(): constants[name] for name, v in self._cell.variables.items()})
        self._simulation.set_protocol(plan.protocol)
        # Only a run tells a tiny concentration from a gate that is closed at rest.
        start = dict(zip(self._states, state, strict=True))
        small = [name for name in self._unit_constants if abs(start[name]) < _SMALL]
        units = dict.fromkeys(small, 1.0)
        for _ in range(_MOST_RESCALINGS if small else 0):
            try:
                log, end = self._run_in(units, state, plan)
            except myokit.SimulationError:
                units = {name: _SMALL * unit for name, unit in units.items()}
                continue
            sizes = {name: np.abs(log[name]).max() for name in small}
            lost = {name: x for name, x in sizes.items() if _NEGLIGIBLE < x < _SMALL * units[name]}
            if not lost:
                return log, end
            units |= lost
        try:
            return self._run_in({}, state, plan)
        except myokit.SimulationError:  # by rare chance, a long step cannot get across a switch
            self._simulation.set_max_step_size(_SHORT_STEP)
            return self._run_in({}, state, plan)
        finally:
            self._simulation.set_max_step_size(None)

    def _run_in(self, units: Mapping[str, float], state: list[float], plan: _Plan) -> _Log:
        """Run with some states counted in other `units`, and log those too."""
        simulation, phases, names, end = self._simulation, plan.phases, plan.names, plan.length
        self._load({unit: units.get(name, 1.0) for name, unit in self._unit_constants.items()})
        factors = np.array([units.get(name, 1.0) for name in self._states])
        simulation.set_time(0)
        simulation.set_state((state / factors).tolist())
        keys = {name: simulation.names[name] for name in [*names, *units]}
        if names:
            times = np.concatenate([np.arange(p.start, p.end - 1e-6, p.interval) for p in phases])
        else:
            times = np.linspace(0, end, _SIZE_SAMPLES, endpoint=False)
        logged = list(keys.values()) or myokit.LOG_NONE
        log = simulation.run(end, logged, log_times=times.tolist(), progress=_StallGuard())
        found = {name: np.array(log[key]) * units.get(name, 1.0) for name, key in keys.items()}
        return found, (simulation.state() * factors).tolist()

    def _load(self, constants: Mapping[str, float]) -> None:
        for name, value in constants.items():
            if self._loaded.get(name) != value:  # setting all of them is slow
                self._simulation.set_constant(self._simulation.names[name], value)
                self._loaded[name] = value


class _FixedStep(Engine):
    name = "myokit.Simulation1d (fixed steps)"

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self._simulation = CableSimulator(with_constants_as_states(cell), ncells=1, rl=True)

    def _run(self, constants: Mapping[str, float], state: list[float], plan: _Plan) -> _Log:
        simulation = self._simulation
        simulation.set_protocol(plan.protocol)
        simulation.set_state(state + [float(constants[name]) for name in self._cell.variables])
        logged, logs = {name: simulation.names[name] for name in plan.names}, []
        for phase in plan.phases:
            simulation.set_time(phase.start)
            simulation.set_step_size(phase.step)
            length = phase.end - phase.start
            wanted = list(logged.values()) or myokit.LOG_NONE
            logs.append(simulation.run(length, wanted, phase.interval))
        log = {
            name: np.concatenate([x[key] if key in x else x[key, 0] for x in logs])
            for name, key in logged.items()
        }
        return log, simulation.state()[: len(state)]


def engine_for(cell: Cell) -> Engine:
    """Return CVODES where Sundials is installed, and the fixed-step simulator elsewhere.

    The environment variable MYOKIT_BOCF_SIMULATOR, ``cvodes`` or ``fixed-step``, forces the choice.
    """
    choice = os.environ.get("MYOKIT_BOCF_SIMULATOR", "")
    if choice not in ("", "cvodes", "fixed-step"):
        raise InputError(f"MYOKIT_BOCF_SIMULATOR must be cvodes or fixed-step, not {choice!r}.")
    with MYOKIT_LOCK:
        if (cell.equations_key, choice) not in _ENGINES:
            _ENGINES[cell.equations_key, choice] = _compile(cell, choice)
        return _ENGINES[cell.equations_key, choice]


def _compile(cell: Cell, choice: str) -> Engine:
    if choice == "cvodes" or (not choice and _has_sundials_headers()):
        try:
            return _Cvodes(cell)
        except CompilerError as error:
            if choice:
                raise SetupError(
                    "CVODES could not be compiled. Install Sundials (`apt install libsundials-dev` "
                    f"on Debian), or unset MYOKIT_BOCF_SIMULATOR.\n{error.output}"
                ) from error
    return _FixedStep(cell)


def _has_sundials_headers() -> bool:
    """Look for Sundials without compiling, which is how Myokit's own test finds out."""
    return bool(sundials_configuration(myokit.SUNDIALS_INC))
