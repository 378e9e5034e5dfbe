"""The cells between the sites of a sheet."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._experiments.cable.membrane import Membrane
from .._features import Array
from .._simulation.kernel.batch import simulate

# A site has a say up to this many times the distance to the nearest one. On a square lattice that
# leaves the line between two neighbors to those two alone.
_REACH = 2.25

# The constant that is trimmed to set APD90, and the most by which its logarithm may change.
_TRIMMED, _MOST_TRIM = "tau_so1", 0.4
_TRIMMED_POINTS = 2500  # the trim is smooth, so it is found at these and interpolated


@dataclass(frozen=True)
class Blend:
    """Interpolation from the sites at `positions` to the grid with the axes `x` and `y`.

    The weights are Franke and Little's, with a radius that follows the nearest site. They are never
    negative, so nothing overshoots, and a site has its surroundings to itself.
    """

    positions: Sequence[tuple[float, float]]
    x: Array
    y: Array

    def linear(self, rows: Sequence[Sequence[float]] | Array) -> Array:
        """Return a row of values for each y and x, from a row for each site."""
        radius = _REACH * functools.reduce(np.minimum, self._distances())
        total, weights = np.zeros((*radius.shape, len(rows[0]))), np.zeros(radius.shape)
        for distance, row in zip(self._distances(), rows, strict=True):
            weight = np.maximum(radius / distance - 1, 0) ** 2
            total += weight[..., None] * row
            weights += weight
        return total / weights[..., None]

    def parameters(self, sets: Sequence[Mapping[str, float]]) -> dict[str, Array]:
        """Return a map of each parameter that varies. Positive ones blend by their logarithms."""
        names = [name for name in sets[0] if len({values[name] for values in sets}) > 1]
        rows = np.array([[values[name] for name in names] for values in sets], dtype=float)
        logarithmic = np.all(rows > 0, axis=0)
        blended = self.linear(np.log(rows, out=rows, where=logarithmic))
        np.exp(blended, out=blended, where=logarithmic)
        return {name: blended[..., i] for i, name in enumerate(names)}

    def _distances(self) -> Iterator[Array]:
        return (np.hypot(self.x - x, self.y[:, None] - y) + 1e-9 for x, y in self.positions)


def parameter_maps(blend: Blend, membranes: Sequence[Membrane]) -> dict[str, Array]:
    """Blend the sites' constants, such that each cell's APD90 is the blend of theirs too.

    Halfway between two unlike shapes, the constants alone can give a beat that is several percent
    shorter than either. So one of them is trimmed, everywhere but at the sites.
    """
    sets = [{name: m.cell.constants[name] for name in m.cell.variables} for m in membranes]
    fields = blend.parameters(sets)
    if _TRIMMED not in fields:
        return fields

    def log_durations(columns: Mapping[str, Array], trim: Array | float = 0.0) -> Array:
        trimmed = {**columns, _TRIMMED: columns[_TRIMMED] * np.exp(trim)}
        values = np.column_stack([column.ravel() for column in trimmed.values()])
        beats = simulate(membranes[0].cell, membranes[0].pacing, list(trimmed), values, ["APD90"])
        return np.log(beats.features).reshape(columns[_TRIMMED].shape)

    stride = math.ceil(math.sqrt(blend.x.size * blend.y.size / _TRIMMED_POINTS))
    sparse = replace(blend, x=blend.x[::stride], y=blend.y[::stride])
    at_sites = log_durations({name: np.array([s[name] for s in sets]) for name in fields})
    aim, columns = sparse.linear(at_sites[:, None])[..., 0], sparse.parameters(sets)
    start = log_durations(columns)
    slope = np.maximum((log_durations(columns, 0.05) - start) / 0.05, 0.1)
    trim = np.nan_to_num(np.clip((aim - start) / slope, -_MOST_TRIM, _MOST_TRIM))
    # A cell that the trim would not bring closer, as near alternans, stays as it is.
    trim[~(np.abs(log_durations(columns, trim) - aim) < np.abs(start - aim))] = 0

    rows = np.array([np.interp(blend.x, sparse.x, row) for row in trim])
    trim = np.column_stack([np.interp(blend.y, sparse.y, column) for column in rows.T])
    return {**fields, _TRIMMED: fields[_TRIMMED] * np.exp(trim)}
