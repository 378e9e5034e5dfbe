"""The paper's pacing, features and grid, and its polynomials, regenerated from simulations."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from .._calibration.surrogates.basis import Basis, r_squared
from .._calibration.surrogates.build import TIME_SCALES, held_out_points
from .._calibration.surrogates.samples import SurrogateSetup
from .._calibration.surrogates.surrogate import Surrogate
from .._features import Array, Levels, measure_beat
from .._models import Cell, load_cell
from .._simulation.engines import Cycle, engine_for
from .._simulation.pacing import Pacing

PACING = Pacing(period=1000 / 3, duration=3.5)
AMPLITUDE = 40.0  # A/F
_TRANSIENT_BEATS = 30  # 10 s

# The voltage in mV above which each duration is taken. The paper's table implies these, although
# its text speaks of percentages.
LEVELS: Levels = MappingProxyType({"APD90": -74.5, "APD50": -41.2, "APD40": -33.1, "APD20": -16.6})
DURATIONS = tuple(LEVELS)
FEATURES = (*DURATIONS, "APA")

GRID = {
    name: np.linspace(*TIME_SCALES[name], count)
    for name, count in {"tau_fi": 100, "tau_si": 56, "tau_so1": 71}.items()
}

SLOW_SCALES = ("tau_si", "tau_so1")


def bocf() -> Cell:
    return load_cell("bocf-atrial")


def setup(*parameters: str, features: Sequence[str] = FEATURES) -> SurrogateSetup:
    """Return the paper's map from some of its time scales, with the others at their reference."""
    bounds = {name: TIME_SCALES[name] for name in parameters}
    return SurrogateSetup(bocf(), PACING, AMPLITUDE, bounds, tuple(features), LEVELS)


def grid_points(*parameters: str) -> Array:
    """Return a row for each point of the paper's grid, with the last parameter varying fastest."""
    axes = np.meshgrid(*(GRID[name] for name in parameters), indexing="ij")
    return np.column_stack([axis.ravel() for axis in axes])


def sweep_grid(*parameters: str, progress: Callable[[int], object] | None = None) -> Array:
    """Return the steady `FEATURES` on the last axis, after an axis for each parameter."""
    values = setup(*parameters).run(grid_points(*parameters), progress).values
    return values.reshape(*(GRID[name].size for name in parameters), len(FEATURES))


def recorded_beat(
    cell: Cell,
    values: Mapping[str, float],
    pacing: Pacing = PACING,
    transient_beats: int = _TRANSIENT_BEATS,
    record: Sequence[str] = (),
) -> Cycle:
    """Return the beat that follows a fixed transient, as the paper takes it, steady or not."""
    engine, constants = engine_for(cell), {**cell.constants, **values}
    state = engine.advance(constants, cell.initial_state, pacing, transient_beats * pacing.period)
    return engine.cycle(constants, state, pacing, record)


def measure(time: Array, voltage: Array) -> dict[str, float]:
    return measure_beat(time, voltage, FEATURES, levels=LEVELS)


@dataclass(frozen=True)
class Quadratic:
    """tau_fi as a function of APA. `amplitudes` are the simulated APA along the grid of tau_fi."""

    basis: Basis
    weights: Array
    amplitudes: Array

    @property
    def covered(self) -> tuple[float, float]:
        return self.basis.box[0]

    @property
    def r2(self) -> float:
        return r_squared(GRID["tau_fi"], self(self.amplitudes))

    @property
    def coefficients(self) -> list[tuple[float, float]]:
        """Each with its standard error, from the highest power down, as the paper numbers them."""
        values = self.basis.coefficients(self.weights)
        errors = self.basis.standard_errors(self.weights, self.amplitudes[:, None], GRID["tau_fi"])
        return list(zip(values.tolist(), errors.tolist(), strict=True))[::-1]

    def __call__(self, amplitudes: Array) -> Array:
        return self.basis.evaluate(self.weights, amplitudes[:, None])


@functools.cache
def quadratic() -> Quadratic:
    amplitudes = setup("tau_fi", features=["APA"]).run(grid_points("tau_fi")).values
    basis = Basis(((float(amplitudes.min()), float(amplitudes.max())),), degree=2)
    return Quadratic(basis, basis.fit(amplitudes, GRID["tau_fi"]), amplitudes[:, 0])


@functools.cache
def cubics() -> Surrogate:
    """Return the durations as cubics in tau_si and tau_so1."""
    plane = setup(*SLOW_SCALES, features=DURATIONS)
    fitted = plane.run(grid_points(*SLOW_SCALES))
    # A few points in one corner alternate. The paper fits whichever beat comes after 10 s, and
    # without those beats five of its coefficients do not come out.
    for row in np.flatnonzero(fitted.rhythms):
        beat = recorded_beat(bocf(), dict(zip(SLOW_SCALES, fitted.points[row], strict=True)))
        features = measure(beat.time, beat.voltage)
        fitted.values[row] = [features[name] for name in DURATIONS]
    held_out = plane.run(held_out_points(plane, np.random.default_rng(0)))
    return Surrogate(plane, 3, fitted, held_out)
