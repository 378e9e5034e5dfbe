"""Polynomials that stand in for the simulation."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import myokit
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError, unknown, whole
from ..._features import Array, default_sigma, describe_durations, unit
from ..._files import PathLike, json_text, read_json, restoring, write_whole
from ..._reporting.document import Block, Reported, Table, Verdict
from ..._reporting.figures import BLACK, BLUE, draw_surface, new_panels, style
from ..._reporting.text import fixed, listed
from ..._simulation.rhythm import Rhythm
from .basis import Basis, r_squared
from .samples import Samples, SurrogateSetup, checked_features

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = "surrogate", 1
_MARKERS = {1: 25, 2: 11}  # simulated points along an axis of a figure, by the number of axes
_FINER = 4  # how much more finely the polynomial is drawn


class Surrogate(Reported):
    """Polynomials from parameters to features, for one model, protocol and feature definition.

    Make one with `build_surrogate` or `Surrogate.load`.
    """

    def __init__(
        self,
        setup: SurrogateSetup,
        degree: int,
        fitted: Samples,
        held_out: Samples,
        weights: Array | None = None,  # a column for each feature; by default they are fitted
    ) -> None:
        self._setup, self._fitted, self._held_out = setup, fitted, held_out
        self._basis = basis = Basis(tuple(setup.bounds.values()), degree)
        columns = (basis.fit(*fitted.of_feature(i)) for i in range(len(setup.features)))
        self._weights = np.column_stack(list(columns)) if weights is None else weights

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
        return self._basis.degree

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
        lost = [s.rhythms[~s.measured] for s in (self._fitted, self._held_out)]
        return dict(Counter(Rhythm(r).label for r in np.sort(np.concatenate(lost)) if r))

    @property
    def r2(self) -> dict[str, float]:
        """Each feature's coefficient of determination, on the points that it was fitted to."""
        return {name: r_squared(*pair) for name, pair in self._compared(self._fitted).items()}

    @property
    def rms_error(self) -> dict[str, float]:
        """Each feature's RMS error, in its own unit, on random points that it was not fitted to."""
        return {
            name: math.sqrt(np.mean((predicted - simulated) ** 2)) if simulated.size else math.nan
            for name, (simulated, predicted) in self._compared(self._held_out).items()
        }

    def coefficients(self, feature: str) -> dict[tuple[int, ...], tuple[float, float]]:
        """Return a feature's polynomial, as powers -> (coefficient, standard error).

        The powers are those of the unscaled parameters, in the order of `bounds`. At a high
        degree the terms nearly cancel, so do not round the coefficients.
        """
        basis, column = self._basis, self._setup.column(feature)
        weights = self._weights[:, column]
        values = basis.coefficients(weights).tolist()
        errors = basis.standard_errors(weights, *self._fitted.of_feature(column)).tolist()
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
        columns = self._evaluate(points).T
        return {name: x.reshape(shape) for name, x in zip(self.features, columns, strict=True)}

    def covers(self, values: Mapping[str, ArrayLike]) -> NDArray[np.bool_]:
        """Tell for each point whether `predict` interpolates there.

        It does if the point is within the bounds and the nearest simulated one has a 1:1 beat.
        """
        points, shape = self._points(values)
        return self._covered(points).reshape(shape)

    def plot(self, *parameters: str, features: Iterable[str] | None = None) -> Figure:
        """Draw the polynomials over simulated points, against one parameter or two.

        The default is the last two of `bounds`. The others keep the model's values, or the
        nearest within their bounds.
        """
        names = [self._parameter(name) for name in parameters] or list(self.bounds)[-2:]
        if len(names) > 2 or len(set(names)) < len(names):
            raise InputError("Plot against one parameter, or against two different ones.")
        shown = self.features if features is None else checked_features(features)
        count = len([self._setup.column(name) for name in shown])
        across = count if count <= 3 else min(4, math.ceil(count / 2))
        width, kind = max(5.5, 3.5 * across), "3d" if len(names) == 2 else None
        figure, axes = new_panels(count, across, width, 3.5, pyplot=True, projection=kind)
        self._draw_panels(axes, names, shown)
        values = zip(self.bounds, self._setup.reference, strict=True)
        held = ", ".join(f"{name} = {value:g}" for name, value in values if name not in names)
        title = f"Polynomials of degree {self.degree} over simulated points"
        figure.suptitle(f"{title}\nat {held}" if held else title, fontsize="medium", wrap=True)
        return figure

    def save(self, path: PathLike) -> Path:
        """Write a JSON file that also holds the model, the protocol and the feature definition."""
        if Path(path).suffix.lower() != ".json":
            raise InputError(
                f"A surrogate is saved as .json, not as {Path(path).name}. For a figure, use "
                "plot().savefig(path)."
            )
        return write_whole(path, self._text())

    @classmethod
    def load(cls, path: PathLike) -> Surrogate:
        """Read a file that `save` wrote."""
        document = read_json(path, *_FORMAT)
        with restoring(path):
            return cls._restore(document)

    def __repr__(self) -> str:
        return (
            f"<Surrogate of degree {self.degree} in {listed(list(self.bounds))}, "
            f"for {self._setup.pacing}>"
        )

    def _text(self) -> str:
        """Return the saved form. A cohort's journal has its digest, so keep the keys' order."""
        setup = self._setup
        content = {
            "protocol": asdict(setup.pacing),
            "amplitude": setup.amplitude,
            # Lists, since the order matters and other tools may sort an object's keys.
            "bounds": [[name, *pair] for name, pair in setup.bounds.items()],
            "features": setup.features,
            "levels": setup.levels and dict(setup.levels),
            "degree": self.degree,
            "model": setup.cell.model.code(),
            "chebyshev_weights": self._weights.T.tolist(),
            "fitted": self._fitted.stored(),
            "held_out": self._held_out.stored(),
        }
        return json_text(*_FORMAT, content)

    @classmethod
    def _restore(cls, stored: Mapping[str, Any]) -> Surrogate:
        setup, degree = SurrogateSetup.restore(stored), whole("The degree", stored["degree"], 1)
        weights = np.array(stored["chebyshev_weights"], dtype=float).T.copy()
        terms = math.comb(len(setup.bounds) + degree, degree)
        if weights.shape != (terms, len(setup.features)) or not np.isfinite(weights).all():
            raise ValueError("the weights do not suit the degree and the features")
        fitted, held_out = (Samples.restore(stored[key], setup) for key in ("fitted", "held_out"))
        return cls(setup, degree, fitted, held_out, weights)

    def _evaluate(self, points: Array) -> Array:
        """Return a row of features for each row of `points`."""
        return self._basis.evaluate(self._weights, points)

    def _compared(self, samples: Samples) -> dict[str, tuple[Array, Array]]:
        """Return each feature's simulated and predicted values, where it was measured."""
        pairs = zip(self.features, samples.values.T, self._evaluate(samples.points).T, strict=True)
        return {name: (x[np.isfinite(x)], y[np.isfinite(x)]) for name, x, y in pairs}

    def _covered(self, points: Array) -> NDArray[np.bool_]:
        covered, measured = ~np.asarray(self._outside(points).any(axis=1)), self._fitted.measured
        if not measured.all():
            width = np.ptp(self._setup.box, axis=0)
            covered[covered] = measured[self._neighbors.query(points[covered] / width)[1]]
        return covered

    def _outside(self, points: Array) -> NDArray[np.bool_]:
        """Tell for each point and parameter whether it is beyond the bounds."""
        low, high = self._setup.box
        rounding = 1e-9 * (high - low)
        return (points < low - rounding) | (points > high + rounding)

    @cached_property
    def _neighbors(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._fitted.points / np.ptp(self._setup.box, axis=0))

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
        outside = self._outside(points)
        doubts = [
            f"{name} is outside {low:g} to {high:g} at {count} of {len(points)} points"
            for (name, (low, high)), count in zip(self.bounds.items(), outside.sum(0), strict=True)
            if count
        ]
        if count := np.sum(~self._covered(points) & ~outside.any(axis=1)):
            doubts.append(f"{count} of {len(points)} points lie where the model has no 1:1 beat")
        return doubts

    def _blocks(self) -> list[Block]:
        setup, r2, rms, rows, coarse = self._setup, self.r2, self.rms_error, [], []
        for name, (simulated, predicted) in self._compared(self._held_out).items():
            worst = np.abs(predicted - simulated).max() if simulated.size else math.nan
            rows.append([name, unit(name), *map(fixed, (r2[name], rms[name], worst), (5, 3, 2))])
            if not simulated.size or rms[name] > default_sigma(name, float(np.median(simulated))):
                coarse.append(name)
        verdict = (
            f"The RMS error of {listed(coarse)} is above the default sigma of a measurement. Raise "
            "the degree or narrow the bounds, or let calibrate refine its fits."
            if coarse
            else "Every RMS error is below the default sigma of a measurement."
        )
        causes = ", ".join(f"{cause}: {count}" for cause, count in self.left_out.items())
        count = sum(self.left_out.values())
        lost = f"Another {count} had no 1:1 beat and were left out ({causes})."
        paced = f" Each beat follows {setup.cell.pacing_time / 1000:g} s of pacing."
        paced = paced if setup.cell.family.is_detailed else ""
        ranges = [[name, f"{low:g}", f"{high:g}"] for name, (low, high) in self.bounds.items()]
        return [
            f"A surrogate of degree {self.degree} for the model "
            f"{setup.cell.model.name() or 'without a name'}, with {setup.pacing} at "
            f"{setup.amplitude:g} A/F. {describe_durations(setup.levels)}{paced}",
            Table(["Parameter", "From", "To"], ranges),
            f"R2 is for the {self._fitted.measured.sum()} points fitted, and the errors are for "
            f"{self._held_out.measured.sum()} others. "
            + (lost if causes else "Every point had a 1:1 beat."),
            Table(["Feature", "Unit", "R2", "RMS error", "Worst error"], rows),
            Verdict(verdict, good=not coarse),
        ]

    def _draw_panels(
        self, axes: Sequence[Any], parameters: Sequence[str], features: Sequence[str]
    ) -> None:
        """Draw a feature in each of the `axes`, which are three-dimensional for two parameters."""
        setup, count = self._setup, _MARKERS[len(parameters)]
        marks, marked_points = setup.mesh(parameters, count)
        simulated = setup.run(marked_points).values
        mesh, points = setup.mesh(parameters, _FINER * count)
        predicted = np.where(self._covered(points)[:, None], self._evaluate(points), np.nan)
        units = {name: str(setup.cell.unit(name) or "").strip("[]") for name in parameters}
        labels = [name if x in ("", "1") else f"{name} ({x})" for name, x in units.items()]
        for ax, name in zip(axes, features, strict=True):
            column, title = setup.column(name), f"{name} ({unit(name)})"
            curve = predicted[:, column].reshape(mesh[0].shape)
            if len(parameters) == 1:
                ax.plot(*mesh, curve, color=BLUE)
                style(ax, labels[0], title)
            else:
                ax.computed_zorder = False  # or the surface would hide the points
                draw_surface(ax, mesh[0], mesh[1], curve, cmap="viridis", alpha=0.7, linewidth=0)
                ax.set(xlabel=labels[0], ylabel=labels[1], title=title)
                ax.view_init(22, -52)
                ax.set_box_aspect(None, zoom=0.88)  # leaves room for the labels
                ax.tick_params(labelsize="small", pad=1)
                ax.locator_params(nbins=4)
            ax.plot(*map(np.ravel, marks), simulated[:, column], ".", color=BLACK, markersize=3)
            ax.ticklabel_format(useOffset=False)
