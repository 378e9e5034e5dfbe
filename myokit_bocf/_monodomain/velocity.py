"""The coupling that gives a wave its velocity on a mesh that does not resolve its upstroke.

In the limit, D = k v^2, where k is a time that belongs to the cell. Between nodes that lie further
apart than the upstroke is wide, a wave needs more than that. How much more depends only on the
cell, the time step and the *delay* from one node to the next. So we measure k against the delay in
chains of nodes, on the stepper itself, and give each edge the k of its own delay.
"""

import functools
import math

import numpy as np

from .._errors import InputError
from .._experiments.cable.grid import Grid, Medium, on_stable_grid, two_digits
from .._experiments.cable.membrane import Membrane
from .._features import Array
from .cells import Cells
from .simulation import Simulation, Stimulus
from .tissue import Indices, Tissue

# An edge should take the slowest wave no longer than this. Plane waves on irregular meshes are then
# within 3 % in any direction, and the refractory period is at most 6 ms too long.
LONGEST_DELAY = 2.0  # ms

_STEPS_PER_UPSTROKE = 6
_CHAINS = 24
_WEAKEST = 0.01  # conductance times rise time, at which no cell conducts
_LONGEST_RUN = 2000.0  # ms
_MOST_WORK = 1e9  # cell steps
_CACHED = 512


def plane_velocity(membrane: Membrane, diffusion: float) -> float:
    """Return the velocity in m/s of the first wave in a converged cable, or NaN if it blocks."""
    return math.sqrt(diffusion / _converged_factor(membrane))


def velocity_on_grid(membrane: Membrane, diffusion: float, grid: Grid) -> float:
    """Return the same with the steps of `grid`."""
    transit = 100 * membrane.rise_time  # roughly, and the chain has about 100 cells
    grid.check_work("one wave in a cable", 100 * transit / grid.dt, _MOST_WORK)
    return grid.dx / float(_chain_delays(membrane, np.array([diffusion / grid.dx**2]), grid.dt)[0])


def coupling_factors(cells: Cells, dt: float, delays: Array, nodes: Indices) -> Array:
    """Return k in ms for each delay. Each has a row of `nodes`, whose mean cell counts."""
    if not cells.blend:
        return np.exp(_log_factors(cells.membranes[0], dt, delays))
    total, weights = np.zeros(len(delays)), cells.blend.weights.tocsc()
    for site, membrane in enumerate(cells.membranes):
        share = weights[:, [site]].toarray().ravel()[nodes].mean(axis=1)
        near = share > 0
        total[near] += share[near] * _log_factors(membrane, dt, delays[near])
    return np.exp(total)


@functools.lru_cache(_CACHED)
def longest_step(membrane: Membrane) -> float:
    """Return a time step that follows the upstroke, and that the whole of a beat bears."""

    def beat(grid: Grid) -> float:
        pair = np.array([[0, 1]])
        tissue = Tissue(Cells.uniform(membrane), pair, np.ones(1), np.ones(2), np.ones(1), grid.dt)
        Simulation(tissue).run(membrane.pacing.period, [Stimulus(pair[0])], stop_at_rest=True)
        return grid.dt

    accurate = two_digits(membrane.rise_time / _STEPS_PER_UPSTROKE)
    return on_stable_grid(beat, Grid(1, accurate), keep_dt=False)


def _log_factors(membrane: Membrane, dt: float, delays: Array) -> Array:
    known, factors = _table(membrane, max(dt, _converged_step(membrane)))
    # Beyond the longest delay that a chain bears, the conductance falls no further.
    beyond = np.maximum(np.log(delays) - known[-1], 0)
    return np.interp(np.log(delays), known, factors) + 2 * beyond


@functools.lru_cache(_CACHED)
def _table(membrane: Membrane, dt: float) -> tuple[Array, Array]:
    """Return the logarithms of rising delays, and of their k."""
    strongest = (1 / dt - 1 / Medium(0, membrane.rise_time).longest_step(1)) / 2
    strongest = min(strongest, 25 / membrane.rise_time)
    conductances = np.geomspace(strongest, _WEAKEST / membrane.rise_time, _CHAINS)
    delays = _chain_delays(membrane, conductances, dt)
    conducts = np.logical_and.accumulate(np.isfinite(delays))
    if not conducts.any():
        raise InputError(f"The cells of {membrane.name} do not conduct, so they have no velocity.")
    return np.log(delays[conducts]), np.log(conductances * delays**2)[conducts]


@functools.lru_cache(_CACHED)
def _converged_factor(membrane: Membrane) -> float:
    """Return k with the steps that `cable` takes."""
    conductance = 25 / membrane.rise_time
    (delay,) = _chain_delays(membrane, np.array([conductance]), _converged_step(membrane))
    return conductance * float(delay) ** 2


def _converged_step(membrane: Membrane) -> float:
    return min(membrane.rise_time / 100, longest_step(membrane))


def _chain_delays(membrane: Membrane, conductances: Array, dt: float) -> Array:
    """Return the ms from node to node in a chain with each conductance, or NaN if it blocks."""
    front = np.sqrt(conductances * membrane.rise_time)  # its width in nodes
    lengths = (24 + 60 * front).astype(int)
    chains = np.split(np.arange(lengths.sum()), np.cumsum(lengths)[:-1])
    edges = np.vstack([np.column_stack([chain[:-1], chain[1:]]) for chain in chains])
    couplings = np.repeat(conductances, lengths - 1)
    tissue = Tissue(
        Cells.uniform(membrane), edges, couplings, np.ones(lengths.sum()), couplings, dt
    )
    simulation = Simulation(tissue)
    electrodes = np.concatenate([chain[: len(chain) // 8] for chain in chains])

    def has_passed() -> bool:
        return not np.any(simulation.last_activation > simulation.time - 10)

    simulation.run(_LONGEST_RUN, [Stimulus(electrodes)], stop=has_passed)
    activation = simulation.activation[0]
    middles = [activation[chain[len(chain) // 2 : -len(chain) // 8]] for chain in chains]
    return np.array([(times[-1] - times[0]) / (len(times) - 1) for times in middles])
