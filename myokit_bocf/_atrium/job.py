"""An atrium as another solver needs it, with the diffusion that gives our wave there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import myokit
import numpy as np

from .._errors import InputError
from .._experiments.cable.strand import ARRIVAL
from .._features import Array
from .._meshes.surface import Surface, area_vectors, unit
from .._monodomain import Cells, Simulation, Stimulus, Tissue, elements, plane_velocity
from .._monodomain.simulation import announce_long_work
from .substrate import LONGEST_BEAT, Substrate
from .wall import Indices

# Triangles slow a wave as a chain would whose elements are this share of their edges. It gave the
# least error on isotropic atria with edges of 0.6 and 1 mm.
_CHAIN_SHARE = 0.64
_MOST_TRIALS = 4
_CLOSE_ENOUGH = 0.015  # a change of velocity that is not worth another trial
_LONGEST_STEP = 0.4  # in the logarithm of a velocity, beyond which the errors are not linear
_RIDGE = 0.003  # holds a direction in which the wave hardly ran
_MARGIN = 1.1  # on the length of our beat, since another solver's may end a little later
_DIFFUSION_COST = 30  # an implicit step takes about as long as the step of so many states


@dataclass(frozen=True, eq=False)
class Job:
    """Lengths are in mm. Times are in ms on the job's own clock, which is 0 at our `start`.

    Attributes
    ----------
    surface
        The conducting wall, with a fiber in the plane of each triangle.
    state
        A row for each node, at time 0.
    diffusion, converged
        A row for each triangle in mm2/ms, along its fiber and across it: for `elements` on this
        mesh, and for any mesh that resolves the upstroke.
    electrodes, stimuli
        The nodes of each; and for each pulse its electrode's number, its start and its duration.
    activation, apd90, theirs
        Those of our first beat, and the activation that `elements` gives.
    """

    surface: Surface
    cells: Cells
    state: Array
    diffusion: Array
    converged: Array
    electrodes: Sequence[Indices]
    stimuli: Sequence[tuple[int, float, float]]
    start: float
    duration: float
    dt: float
    activation: Array
    apd90: Array
    theirs: Array

    @property
    def model(self) -> myokit.Model:
        """The first site's cell, without what its fit noted, such as a D that is not the job's."""
        first = self.cells.membranes[0]
        model = first.cell.build({}, first.state)
        for key in [key for key in model.meta if key.startswith("bocf_")]:
            del model.meta[key]
        return model

    @property
    def states(self) -> dict[str, Array]:
        """Each state's value at each node, by its full name."""
        names = [state.qname() for state in self.cells.membranes[0].cell.model.states()]
        return dict(zip(names, self.state.T, strict=True))

    @property
    def parameters(self) -> dict[str, Array]:
        """The same for the constants that vary."""
        variables = self.cells.membranes[0].cell.variables
        return {variables[name].qname(): values for name, values in self.cells.fields.items()}

    @property
    def threshold(self) -> float:
        """The potential at which a node counts as activated."""
        return round(float(np.median(self.states[self.voltage])) + ARRIVAL, 1)

    @property
    def voltage(self) -> str:
        return str(self.cells.membranes[0].cell.voltage.qname())


class _Trial(NamedTuple):
    asked: Array  # the logarithm of a factor on the velocity, along the fibers and across
    diffusion: Array
    theirs: Array
    errors: Array
    lag: Array


def prepare(
    substrate: Substrate,
    tissue: Tissue,
    stimuli: Sequence[Stimulus],
    start: float,
    duration: float | None,
    progress: bool,
) -> Job:
    """Tune the diffusion, first on chains and then against our own first beat."""
    wall, cells, dt = substrate.wall, tissue.cells, elements.time_step(tissue.cells)
    surface = _with_fibers(Surface(wall.points, wall.triangles, wall.fibers))
    velocity = _on_triangles(surface, substrate.velocity) / [1, substrate.ratio]
    converged = (velocity / _unit_velocity(surface, substrate.cells)) ** 2
    velocity = np.sqrt(converged) * _unit_velocity(surface, cells)  # as a drug leaves it
    if not np.isfinite(velocity).all():
        raise InputError("With this scale the cells do not conduct, so there is no job to export.")

    stimuli = sorted(stimuli, key=lambda each: each.time)
    wait = stimuli[0].time - start
    by_electrode: dict[bytes, Stimulus] = {}
    for each in stimuli:
        by_electrode.setdefault(each.nodes.tobytes(), replace(each, time=each.time - start - wait))
    first = list(by_electrode.values())

    ours = Simulation(tissue)
    state = ours.state.astype(float)
    ours.run(first[-1].time + LONGEST_BEAT, first, stop_at_rest=True, progress=progress)
    activation = ours.activation[0]
    slower = tissue.dt / dt * (1 + _DIFFUSION_COST / state.shape[1])  # a trial, than our own run
    announce_long_work(tissue, _MOST_TRIALS * slower * np.nanmax(activation), cores=1)

    delays = _CHAIN_SHARE * wall.spacing / velocity
    known, factors = np.log(elements.chain_factors(cells.membranes[0], delays, dt))

    def trial(asked: Array) -> _Trial:
        raised = np.interp(np.log(delays) - asked, known, factors)
        diffusion = converged * np.exp(2 * asked + raised)
        matrices = elements.assemble(surface, diffusion)
        theirs = elements.first_wave(cells, state, matrices, first, dt, progress)
        lag = _lag(surface, velocity, activation, theirs)
        return _Trial(asked, diffusion, theirs, np.nan_to_num(theirs - activation), lag)

    best = _search(trial, substrate.ratio)
    numbers = {key: k for k, key in enumerate(by_electrode)}
    pulses = [(numbers[x.nodes.tobytes()], round(x.time - start, 3), x.duration) for x in stimuli]
    return Job(
        surface=surface,
        cells=cells,
        state=state,
        diffusion=best.diffusion,
        converged=converged,
        electrodes=[each.nodes for each in first],
        stimuli=pulses,
        start=start,
        duration=duration or math.ceil(pulses[-1][1] - first[-1].time + _MARGIN * ours.time),
        dt=dt,
        activation=activation + wait,
        apd90=ours.apd90[0],
        theirs=best.theirs + wait,
    )


def _search(trial: Callable[[Array], _Trial], ratio: float) -> _Trial:
    """Return the best of a few trials. Each makes up for the lag of the one before."""
    # Coarse triangles leak diffusion from along the fibers to across, which then has less effect.
    gain = [1, math.sqrt(ratio)]
    trials = [last := trial(np.zeros(2))]
    while len(trials) < _MOST_TRIALS and np.abs(last.lag).max() > _CLOSE_ENOUGH:
        step = last.lag * gain
        if len(trials) > 2:  # no two factors suit every direction, so mix for the least error
            changes = np.array([each.errors - last.errors for each in trials])
            weights = np.linalg.lstsq(changes.T, -last.errors, rcond=0.01)[0]
            step = weights @ [each.asked - last.asked for each in trials]
        trials.append(last := trial(last.asked + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)))
    return min(trials, key=lambda each: (np.isnan(each.theirs).sum(), np.abs(each.errors).max()))


def _lag(surface: Surface, velocity: Array, ours: Array, theirs: Array) -> Array:
    """Return how much slower their wave is than ours, as a logarithm, along and across the fibers.

    In each triangle, it falls behind by the mean of these two, weighted by the wave's direction.
    That is the eikonal equation, linearized about our wave.
    """
    fibers = np.asarray(surface.fibers)
    axes = np.stack([fibers, np.cross(unit(area_vectors(surface)), fibers)], axis=1)
    slopes = velocity[..., None] * axes @ elements.gradients(surface).transpose(0, 2, 1)
    direction, delay = (
        np.einsum("tac,tc->ta", slopes, times[surface.triangles]) for times in (ours, theirs - ours)
    )
    shares, growth = direction**2, np.sum(direction * delay, axis=1)
    # The shares add up to 1, except under an electrode and where waves meet.
    is_wave = (np.abs(shares.sum(axis=1) - 1) < 0.5) & np.isfinite(growth)
    shares, growth = shares[is_wave], growth[is_wave]
    if np.allclose(*velocity.T):
        shares = shares.sum(axis=1, keepdims=True)
    ridge = _RIDGE * max(len(shares), 1) * np.eye(shares.shape[1])
    return np.linalg.solve(shares.T @ shares + ridge, shares.T @ growth)


def _with_fibers(surface: Surface) -> Surface:
    """Lay each fiber in its triangle. Solvers want one even if it has no effect: take a side."""
    normals, corners = unit(area_vectors(surface)), surface.points[surface.triangles]
    fibers = corners[:, 1] - corners[:, 0] if surface.fibers is None else surface.fibers
    return replace(surface, fibers=unit(np.cross(np.cross(normals, fibers), normals)))


def _on_triangles(surface: Surface, values: Array) -> Array:
    """Return a column with each triangle's geometric mean."""
    logs = np.broadcast_to(np.log(values), len(surface.points))
    return np.exp(logs[surface.triangles].mean(axis=1, keepdims=True))


def _unit_velocity(surface: Surface, cells: Cells) -> Array:
    """Return the velocity in a converged cable whose diffusion coefficient is 1."""
    logs = cells.by_node(np.log([plane_velocity(membrane, 1) for membrane in cells.membranes]))
    return _on_triangles(surface, np.exp(logs))
