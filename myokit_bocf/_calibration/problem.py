"""What is to be fitted, and how far a batch of parameter sets is from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._features import Array, Levels
from .._models import Cell
from .._simulation.kernel.batch import TOLERANCE, Beats, simulate
from .._simulation.pacing import Pacing
from .conduction import CONDUCTION_PARAMETERS, SLOW_UPSTROKE, conduction_margin
from .space import Space
from .waveform import WAVEFORM, Waveform

# A cell that takes longer than this to settle is close to alternans, and slow to simulate.
_MOST_BEATS = 80
# How far the logarithm of the conduction margin may fall short, as a standard deviation.
_CONDUCTION_SLACK = 0.05


@dataclass(frozen=True)
class Target:
    """The data at one pacing rate.

    Attributes
    ----------
    amplitude
        The stimulus amplitude as the model writes it, with its sign.
    features, sigmas
        The values to match, and their standard deviations. With a waveform, `sigmas` also holds
        the RMS deviation that it may have.
    measured
        Every feature known from the data, fitted or not.
    waveform_samples
        As how many independent samples the waveform counts.
    """

    pacing: Pacing
    amplitude: float
    features: Mapping[str, float]
    sigmas: Mapping[str, float]
    measured: Mapping[str, float]
    waveform: Waveform | None = None
    waveform_samples: float = 1.0


@dataclass(frozen=True)
class Problem:
    """Residuals are in standard deviations, and come as a row for each point of the space.

    Attributes
    ----------
    levels
        The fixed voltages at which durations are taken, if they are.
    own_amplitude
        Whether the amplitudes follow the cell's threshold, rather than being given.
    notes
        What the user should know about the data.
    """

    cell: Cell
    space: Space
    targets: tuple[Target, ...]
    levels: Levels | None = None
    own_amplitude: bool = True
    notes: tuple[str, ...] = ()
    tolerance: float = TOLERANCE

    @cached_property
    def must_conduct(self) -> bool:
        slow = any(t.measured.get("dVdtmax", math.inf) < SLOW_UPSTROKE for t in self.targets)
        bocf = CONDUCTION_PARAMETERS.issubset(self.cell.constants)
        return self.space.atrial and bocf and not slow

    def beats(
        self, target: Target, values: Array, names: Sequence[str], samples: ArrayLike = ()
    ) -> Beats:
        """Pace rows of parameter values on the kernel, as for one of the targets."""
        return simulate(
            self.cell,
            target.pacing,
            self.space.names,
            values,
            names,
            fixed={self.cell.amplitude: target.amplitude},
            levels=self.levels,
            samples=samples,
            tolerance=self.tolerance,
            most_beats=_MOST_BEATS,
        )

    def residuals(self, points: Array, prior_weight: float = 1.0) -> Array:
        """Return the data's residuals, then the prior's. Without a regular beat, some are NaN."""
        values = self.space.values(points)
        misfits = [self.misfit(target, values) for target in self.targets]
        return np.hstack([*misfits, self.prior_residuals(points, prior_weight)])

    def prior_residuals(self, points: Array, weight: float = 1.0) -> Array:
        """Return each coordinate, and last the shortfall in conduction, which `weight` spares."""
        shortfall = np.zeros(len(points))
        if self.must_conduct:
            columns = dict(zip(self.space.names, self.space.values(points).T, strict=True))
            margin = conduction_margin({**self.cell.constants, **columns})
            shortfall += np.maximum(-np.log(margin), 0) / _CONDUCTION_SLACK
        return np.column_stack([weight * points, shortfall])

    def data_residuals(self, residuals: Array) -> Array:
        """Return the part of `residuals` that comes from the data."""
        return residuals[..., : -len(self.space.names) - 1]

    def misfit(self, target: Target, values: Array) -> Array:
        """Return one target's residuals, for rows of parameter values."""
        time, voltage, shares = target.waveform.coarse if target.waveform else np.empty((3, 0))
        beats = self.beats(target, values, list(target.features), time)
        sigmas = [target.sigmas[name] for name in target.features]
        misfit = (beats.features - list(target.features.values())) / sigmas
        if not target.waveform:
            return misfit
        weights = np.sqrt(shares * target.waveform_samples) / target.sigmas[WAVEFORM]
        return np.hstack([misfit, (beats.voltage - voltage) * weights])
