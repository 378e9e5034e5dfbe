"""The paper's quadratic and its four cubics, regenerated from simulations."""

import functools
from dataclasses import dataclass

import numpy as np

from .._calibration.surrogates.basis import Basis, r_squared
from .._calibration.surrogates.build import held_out_points
from .._calibration.surrogates.polynomials import Polynomials
from .._calibration.surrogates.surrogate import Surrogate
from .._features import Array
from ._setup import DURATIONS, GRID, bocf, grid_points, measure, recorded_beat, setup

SLOW_SCALES = ("tau_si", "tau_so1")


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
    return Surrogate(Polynomials.fitted_to(plane, 3, fitted, held_out))
