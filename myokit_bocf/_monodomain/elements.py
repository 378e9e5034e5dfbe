"""The method that other solvers share, and the diffusion that it needs on a coarse mesh.

openCARP, TorchCor and fenicsx-beat take a step of the cells, and then one of Crank and Nicolson
for the diffusion, on linear finite elements with a full mass matrix. A wave has another velocity
there than on our lumped areas. Only its arrival is simulated here, to tune and check an export.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import cg

from .._errors import InputError
from .._experiments.cable.grid import DivergedError
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.strand import ARRIVAL
from .._features import Array
from .._meshes.surface import Surface, area_vectors, areas, unit
from .._reporting.progress import progress_bar
from .._simulation.kernel.threads import thread_limit
from .cells import Cells
from .simulation import RAMP, Simulation, Stimulus
from .tissue import Tissue
from .velocity import longest_step, plane_velocity

Matrices = tuple[sparse.csr_array, sparse.csr_array]  # of mass, and of stiffness

CURRENT = RAMP  # A/F: other solvers' electrodes give a fixed one

# Solvers differ in whether the diffusion's explicit half sees the cells' step. With this many
# steps in an upstroke, that changes the velocity by about 1 %.
_STEPS_PER_UPSTROKE = 20
_STEPS = (0.025, 0.02, 0.01, 0.005, 0.002, 0.001)  # ms; each goes evenly into 1 ms
_CHAINS = 8
_QUIET = 20.0  # ms without an upstroke, after which a wave is over
_TOLERANCE = 0.01  # of the change that diffusion makes in a step


def time_step(cells: Cells) -> float:
    """Return a step in ms with which the solvers agree."""
    limit = min(min(m.rise_time / _STEPS_PER_UPSTROKE, longest_step(m)) for m in cells.membranes)
    return next((dt for dt in _STEPS if dt <= limit), limit)


def gradients(surface: Surface) -> Array:
    """Return the gradient of each corner's hat function, in each triangle."""
    corners = surface.points[surface.triangles]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    normals = unit(area_vectors(surface)) / (2 * areas(surface)[:, None])
    return np.cross(normals[:, None], opposite)


def assemble(surface: Surface, diffusion: Array) -> Matrices:
    """`diffusion` has a row for each triangle: along its fiber, and across it."""
    slopes, (along, across) = gradients(surface), diffusion.T[..., None, None]
    on_fiber = slopes @ np.asarray(surface.fibers)[..., None]
    stiffness = across * slopes @ slopes.transpose(0, 2, 1)
    stiffness += (along - across) * on_fiber * on_fiber.transpose(0, 2, 1)
    sizes, corners = areas(surface)[:, None, None], surface.triangles.astype(np.int32)
    pairs = np.repeat(corners, 3, axis=1).ravel(), np.tile(corners, 3).ravel()
    mass = (1 + np.eye(3)) / 12
    return tuple(sparse.csr_array(((sizes * x).ravel(), pairs)) for x in (mass, stiffness))


def first_wave(
    cells: Cells,
    state: Array,
    matrices: Matrices,
    stimuli: Sequence[Stimulus],
    dt: float,
    progress: bool = False,
) -> Array:
    """Return when each node first rises 35 mV, or NaN. `state` has a row for each, at time 0."""
    mass, stiffness = matrices
    implicit = sparse.csr_array(mass + dt / 2 * stiffness)
    # The unknowns get a unit diagonal, and an order that keeps neighbors close in memory.
    order = reverse_cuthill_mckee(implicit, symmetric_mode=True)
    basis = sparse.csr_array(sparse.diags(implicit.diagonal() ** -0.5))[:, order]
    system = sparse.csr_array(basis.T @ implicit @ basis)
    inflow = sparse.csr_array(-dt * basis.T @ stiffness)

    lone = _LoneCells(cells, state, dt)
    voltage = state[:, cells.membranes[0].cell.voltage.index()]
    threshold, activation = voltage + ARRIVAL, np.full(len(state), np.nan)
    change, step, latest = np.zeros(len(state)), 0, max(each.time for each in stimuli)
    with progress_bar(len(state), "Nodes reached in a trial", show=progress) as bar:
        while step * dt < latest + _QUIET and np.isnan(activation).any():
            before, voltage = voltage, lone.react(voltage)
            if not np.isfinite(voltage).all():
                raise DivergedError(dt)
            for stimulus in stimuli:
                if step in stimulus.steps(0, dt):
                    voltage[stimulus.nodes] += dt * CURRENT
            charge = inflow @ voltage
            change, _ = cg(system, charge, change, atol=_TOLERANCE * np.linalg.norm(charge))
            voltage += basis @ change
            fired = np.flatnonzero((voltage > threshold) & np.isnan(activation))
            share = (threshold[fired] - before[fired]) / (voltage[fired] - before[fired])
            activation[fired] = (step + share) * dt
            step, latest = step + 1, activation[fired].max(initial=latest)
            bar.update(len(fired))
    return activation


def chain_factors(membrane: Membrane, delays: Array, dt: float) -> tuple[Array, Array]:
    """Return rising delays from node to node that span `delays`, and a factor for each.

    A chain of elements needs that much more diffusion than a converged cable of its velocity.
    """
    converged = plane_velocity(membrane, 1) ** -2
    conductances = converged / np.geomspace(delays.min() / 1.5, 1.1 * delays.max(), _CHAINS) ** 2
    lengths = (24 + 60 * np.sqrt(conductances * membrane.rise_time)).astype(int)
    chains = np.split(np.arange(lengths.sum()), np.cumsum(lengths)[:-1])
    links = np.concatenate([chain[:-1] for chain in chains])
    nodes = sparse.identity(lengths.sum(), format="csr")
    sums, differences = nodes[links + 1] + nodes[links], nodes[links + 1] - nodes[links]
    mass = sums.T @ sums / 4 + differences.T @ differences / 12
    stiffness = differences.T @ sparse.diags(np.repeat(conductances, lengths - 1)) @ differences

    state = np.tile(membrane.state, (lengths.sum(), 1))
    ends = Stimulus(np.concatenate([chain[: len(chain) // 6] for chain in chains]))
    activation = first_wave(Cells.uniform(membrane), state, (mass, stiffness), [ends], dt)
    middles = [activation[chain[len(chain) // 2 : -len(chain) // 8]] for chain in chains]
    found = np.array([np.diff(times).mean() for times in middles])
    if not (conducts := np.isfinite(found)).any():
        raise InputError(
            "On this mesh, another solver's wave would block. Fit the atrium with a finer spacing."
        )
    return found[conducts], (conductances * found**2 / converged)[conducts]


class _LoneCells(Simulation):
    """Cells without neighbors, on our kernel."""

    def __init__(self, cells: Cells, state: Array, dt: float) -> None:
        no_link = np.array([[0, 1]]), np.zeros(1)
        super().__init__(Tissue(cells, *no_link, np.ones(len(state)), np.ones(1), dt))
        self._changing["states"][:-1] = state[self._order].T

    def react(self, voltage: Array) -> Array:
        """Take one step from these potentials, and return the next."""
        row = self._changing["states"][self._cell.voltage.index()]
        row[:] = voltage[self._order]
        with thread_limit(1):  # cores share steps, and here is only one
            self._advance(self._step + 1, [])
        return row[self._slots].astype(float)
