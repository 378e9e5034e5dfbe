"""Polynomials that stand in for the simulation."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import myokit
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError, unknown
from ..._features import Array
from ..._files import PathLike
from ..._reporting.document import Block, Reported
from ..._reporting.text import listed
from .polynomials import Polynomials
from .report import describe, draw
from .samples import checked_features
from .storage import read_surrogate, write_surrogate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Surrogate(Reported):
    """Polynomials from parameters to features, for one model, protocol and feature definition.

    Make one with `build_surrogate` or `Surrogate.load`.
    """

    def __init__(self, polynomials: Polynomials) -> None:
        self._polynomials, self._setup = polynomials, polynomials.setup

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range of each parameter, as (low, high)."""
        return dict(self._setup.bounds)

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the features that it predicts."""
        return self._setup.features

    @property
    def degree(self) -> int:
        """The total degree of the polynomials."""
        return self._polynomials.degree

    @property
    def protocol(self) -> myokit.Protocol:
        """The pacing that it was built for."""
        return self._setup.pacing.protocol()

    @property
    def amplitude(self) -> float:
        """The magnitude of the stimulus that it was built for, in A/F."""
        return self._setup.amplitude

    @property
    def left_out(self) -> dict[str, int]:
        """How many simulated points had no 1:1 beat, by cause, such as ``"alternans"``."""
        return self._polynomials.left_out

    @property
    def r2(self) -> dict[str, float]:
        """Each feature's coefficient of determination, on the points that it was fitted to."""
        return self._polynomials.r2

    @property
    def rms_error(self) -> dict[str, float]:
        """Each feature's RMS error, in its own unit, on random points that it was not fitted to."""
        return self._polynomials.rms_error

    def coefficients(self, feature: str) -> dict[tuple[int, ...], tuple[float, float]]:
        """Return a feature's polynomial, as powers -> (coefficient, standard error).

        The powers are those of the unscaled parameters, in the order of `bounds`. At a high
        degree the terms nearly cancel, so do not round the coefficients.
        """
        basis, column = self._polynomials.basis, self._polynomials.column(feature)
        weights = self._polynomials.weights[:, column]
        values = basis.coefficients(weights).tolist()
        errors = basis.standard_errors(
            weights, *self._polynomials.fitted.of_feature(column)
        ).tolist()
        powers = map(tuple, basis.powers.tolist())
        return dict(zip(powers, zip(values, errors, strict=True), strict=True))

    def predict(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Return each feature for parameter -> array.

        As in `sweep`, the arrays broadcast, and a parameter left out keeps the model's value.
        Points that the surrogate does not cover are extrapolated, with a warning.
        """
        points, shape = self._points(values)
        if doubts := self._doubts(points):
            warnings.warn(
                f"The surrogate is extrapolating: {'; '.join(doubts)}. Surrogate.covers tells "
                "which predictions to trust.",
                stacklevel=2,
            )
        columns = self._polynomials.evaluate(points).T
        return {name: x.reshape(shape) for name, x in zip(self.features, columns, strict=True)}

    def covers(self, values: Mapping[str, ArrayLike]) -> NDArray[np.bool_]:
        """Tell for each point whether `predict` interpolates there.

        It does if the point is within the bounds and the nearest simulated one has a 1:1 beat.
        """
        points, shape = self._points(values)
        return self._polynomials.covered(points).reshape(shape)

    def plot(self, *parameters: str, features: Iterable[str] | None = None) -> Figure:
        """Draw the polynomials over simulated points, against one parameter or two.

        The default is the last two of `bounds`. The others keep the model's values, or the
        nearest within their bounds.
        """
        names = [self._parameter(name) for name in parameters] or list(self.bounds)[-2:]
        if len(names) > 2 or len(set(names)) < len(names):
            raise InputError("Plot against one parameter, or against two different ones.")
        shown = self.features if features is None else checked_features(features)
        return draw(self._polynomials, names, [self._polynomials.column(name) for name in shown])

    def save(self, path: PathLike) -> Path:
        """Write a JSON file that also holds the model, the protocol and the feature definition."""
        if Path(path).suffix.lower() != ".json":
            raise InputError(
                f"A surrogate is saved as .json, not as {Path(path).name}. For a figure, use "
                "plot().savefig(path)."
            )
        return write_surrogate(path, self._polynomials)

    @classmethod
    def load(cls, path: PathLike) -> Surrogate:
        """Read a file that `save` wrote."""
        return cls(read_surrogate(path))

    def __repr__(self) -> str:
        return (
            f"<Surrogate of degree {self.degree} in {listed(list(self.bounds))}, "
            f"for {self._setup.pacing}>"
        )

    def _blocks(self) -> list[Block]:
        return describe(self._polynomials)

    def _parameter(self, name: str) -> str:
        for own in self.bounds:
            if name in (own, self._setup.cell.variables[own].qname()):
                return own
        raise unknown("parameter of this surrogate", name, self.bounds)

    def _points(self, values: Mapping[str, ArrayLike]) -> tuple[Array, tuple[int, ...]]:
        """Return broadcast values as a row for each point, and the shape that they had."""
        if not hasattr(values, "keys"):
            raise InputError(f"Give a mapping from {listed(list(self.bounds))} to their values.")
        given = {self._parameter(name): x for name, x in dict(values).items()}
        columns = [given.get(name, self._setup.cell.constants[name]) for name in self.bounds]
        try:
            arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in columns))
        except (TypeError, ValueError) as error:
            raise InputError(f"Give numbers, or arrays that broadcast: {error}") from error
        points = np.column_stack([x.ravel() for x in arrays])
        if not np.isfinite(points).all():
            raise InputError("Parameter values must be finite, but some are NaN or infinite.")
        return points, arrays[0].shape

    def _doubts(self, points: Array) -> list[str]:
        outside = self._polynomials.outside(points)
        doubts = [
            f"{name} is outside {low:g} to {high:g} at {count} of {len(points)} points"
            for (name, (low, high)), count in zip(self.bounds.items(), outside.sum(0), strict=True)
            if count
        ]
        if count := np.sum(~self._polynomials.covered(points) & ~outside.any(axis=1)):
            doubts.append(f"{count} of {len(points)} points lie where the model has no 1:1 beat")
        return doubts
