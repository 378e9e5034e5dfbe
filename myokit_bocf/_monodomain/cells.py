"""The cell at each node: one model everywhere, or a blend of the models of a few sites."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from .._errors import InputError
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.strand import ARRIVAL
from .._features import Array
from .._simulation.kernel.batch import simulate

# A site has a say up to this many times the distance to the nearest one. On a square lattice that
# leaves the line between two neighbors to those two alone.
_REACH = 2.25

# The constant that is trimmed to set APD90, and the most by which its logarithm may change.
_TRIMMED, _MOST_TRIM = "tau_so1", 0.4
_TRIMMED_NODES = 2500  # the trim is smooth, so it is found at these and interpolated

_SETTLING = 60.0  # ms


@dataclass(frozen=True)
class Blend:
    """Interpolation from sites to nodes. `weights` is sparse, with a row for each node.

    The weights are Franke and Little's, with a radius that follows the nearest site. They are never
    negative, so nothing overshoots, and a site has its surroundings to itself.
    """

    weights: sparse.csr_array

    @classmethod
    def of(cls, distances: Iterable[Array]) -> "Blend":
        """`distances` has a row for each site, in mm along the tissue to each node."""
        rows = [np.asarray(row, dtype=np.float32).ravel() + 1e-9 for row in distances]
        radius = _REACH * functools.reduce(np.minimum, rows).astype(float)
        sites = [sparse.csr_array(np.maximum(radius / row - 1, 0)[None] ** 2) for row in rows]
        weights = sparse.vstack(sites).T
        return cls(sparse.csr_array(weights.multiply(1 / (weights @ np.ones((len(rows), 1))))))

    def linear(self, rows: ArrayLike) -> Array:
        """Return a value or a row for each node, from one for each site."""
        return self.weights @ np.asarray(rows, dtype=float)

    def parameters(self, sets: Sequence[Mapping[str, float]]) -> dict[str, Array]:
        """Return each parameter that varies, by node. Positive ones blend by their logarithms."""
        columns = {name: np.array([values[name] for values in sets]) for name in sets[0]}
        return {
            name: np.exp(self.linear(np.log(column))) if column.min() > 0 else self.linear(column)
            for name, column in columns.items()
            if np.ptp(column)
        }


@dataclass(frozen=True, eq=False)
class Cells:
    """Pre-paced membranes with the same equations. `fields` are the constants that vary by node."""

    membranes: Sequence[Membrane]
    blend: Blend | None = None
    fields: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def uniform(cls, membrane: Membrane) -> "Cells":
        return cls([membrane])

    @classmethod
    def blended(cls, membranes: Sequence[Membrane], points: Array, blend: Blend) -> "Cells":
        """Blend the sites' constants, such that each cell's APD90 is the blend of theirs too."""
        sets = [{name: m.cell.constants[name] for name in m.cell.variables} for m in membranes]
        fields = blend.parameters(sets)
        if _TRIMMED in fields:
            fields[_TRIMMED] *= np.exp(_trim(membranes[0], sets, points, blend))
        return cls(membranes, blend, fields)

    def at(self, nodes: ArrayLike) -> "Cells":
        """Return the cells of a part of the tissue."""
        nodes = np.asarray(nodes)
        blend = self.blend and Blend(self.blend.weights[nodes])
        return Cells(self.membranes, blend, {name: x[nodes] for name, x in self.fields.items()})

    def scaled(self, scale: Mapping[str, float] | None) -> "Cells":
        """Return the cells with factors on their constants, paced anew."""
        factors = self.membranes[0].cell.factors(scale)
        if not factors:
            return self
        membranes = []
        for old in self.membranes:
            values = {name: old.cell.constants[name] * x for name, x in factors.items()}
            model = old.cell.build(values, old.state)
            membranes.append(new := Membrane((model, old.pacing.protocol())))
            if new.features["RMP"] > new.rest + ARRIVAL:
                raise InputError(
                    f"With the scale {scale}, the cells do not repolarize within their cycle of "
                    f"{old.pacing.period:g} ms, so the tissue has no rest to start from."
                )
        fields = {name: x * factors.get(name, 1) for name, x in self.fields.items()}
        return Cells(membranes, self.blend, fields)

    def by_node(self, rows: ArrayLike) -> Array:
        """Blend a value or a row for each membrane. The result broadcasts over the nodes."""
        return self.blend.linear(rows) if self.blend else np.asarray(rows, dtype=float)

    @property
    def longest_beat(self) -> float:
        """The longest APD90 of a lone cell, or its cycle length if it has none."""
        return max(np.nan_to_num(m.features["APD90"], nan=m.pacing.period) for m in self.membranes)

    @property
    def settling(self) -> float:
        """The ms of diastole that unlike cells spend coupled, to even out their resting levels."""
        diastole = self.membranes[0].pacing.period - 1.3 * self.longest_beat
        return min(_SETTLING, max(diastole, 0)) if self.fields else 0.0

    @functools.cached_property
    def states(self) -> Array:
        """The state of each membrane, `settling` ms before a pulse."""
        early = self.settling
        return np.array([m.state_before(early) if early else m.state for m in self.membranes])


def _trim(
    membrane: Membrane, sets: Sequence[Mapping[str, float]], points: Array, blend: Blend
) -> Array:
    """Return the change in the logarithm of one constant that gives each node the blended APD90.

    Halfway between two unlike shapes, the constants alone can give a beat that is several percent
    shorter than either.
    """

    def log_durations(columns: Mapping[str, Array], trim: Array | float = 0.0) -> Array:
        trimmed = {**columns, _TRIMMED: columns[_TRIMMED] * np.exp(trim)}
        values = np.column_stack(list(trimmed.values()))
        beats = simulate(membrane.cell, membrane.pacing, list(trimmed), values, ["APD90"])
        return np.log(beats.features[:, 0])

    drawn = np.random.default_rng(0).permutation(len(points))[:_TRIMMED_NODES]
    nodes = np.union1d(drawn, blend.weights.argmax(axis=0).ravel())
    sample = Blend(blend.weights[nodes])
    columns = sample.parameters(sets)
    aim = sample.linear(
        log_durations({name: np.array([s[name] for s in sets]) for name in columns})
    )
    start = log_durations(columns)
    slope = np.maximum((log_durations(columns, 0.05) - start) / 0.05, 0.1)
    trim = np.nan_to_num(np.clip((aim - start) / slope, -_MOST_TRIM, _MOST_TRIM))
    # A cell that the trim would not bring closer, as near alternans, stays as it is.
    trim[~(np.abs(log_durations(columns, trim) - aim) < np.abs(start - aim))] = 0

    distances, nearest = KDTree(points[nodes]).query(points, k=[*range(1, min(len(nodes), 4) + 1)])
    return np.average(trim[nearest], axis=1, weights=(distances + 1e-9) ** -2)
