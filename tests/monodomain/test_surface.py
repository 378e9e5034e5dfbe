"""Waves have the velocity that was asked for, whatever the mesh."""

import numpy as np
import pytest
from irregular_mesh import direction, distances, irregular_mesh, only, plane_wave_velocity

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._models import load_cell
from myokit_bocf._monodomain import (
    Blend,
    Cells,
    Simulation,
    Stimulus,
    plane_velocity,
    surface_tissue,
)
from myokit_bocf._monodomain.surface import _elements
from myokit_bocf._monodomain.tissue import edge_matrix


@pytest.fixture(scope="module")
def cells():
    return Cells.uniform(Membrane("bocf-atrial", 600))


@pytest.fixture(scope="module")
def steep():
    model = mb.load_model()
    model.set_value("fast_inward.tau_fi", 0.04)
    return Cells.uniform(Membrane(model, 600))


@pytest.fixture(scope="module")
def square():
    return irregular_mesh(48, 48, 0.6)


def cable_velocity(model):
    return mb.cable(model, cycle_length=600, restitution=False).velocity


@pytest.mark.parametrize("seed", range(6))
def test_a_plane_wave_has_the_velocity_of_its_direction(cells, seed):
    random = np.random.default_rng(seed)
    across = [0.3, 0.3, 0.45, 0.75, 0.6, 1.5][seed]
    along = across * [1, 2, 3, 2, 1, 1][seed]
    fiber, angle = random.uniform(0, 180, 2)
    surface = irregular_mesh(48, 48, 0.6, seed, fiber)
    tissue = surface_tissue(surface, cells, along, across)
    expected = np.linalg.norm(direction(angle) * [along, across, 0])
    assert tissue.couplings.min() > 0
    found = plane_wave_velocity(tissue, surface.points, fiber + angle)
    assert found == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("angle", [0, 25, 50, 70, 90, 115, 140])
def test_fibers_do_not_make_a_steep_wave_follow_the_mesh(steep, angle):
    surface = irregular_mesh(48, 48, 0.6, fibers=20)
    tissue = surface_tissue(surface, steep, 0.6, 0.3)
    expected = np.linalg.norm(direction(angle) * [0.6, 0.3, 0])
    found = plane_wave_velocity(tissue, surface.points, 20 + angle)
    assert found == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_potential_drives_no_current_but_at_the_rim(seed):
    """That holds for finite elements, and the added diagonals must keep it."""
    surface = irregular_mesh(20, 20, 0.6, seed, fibers=40 * seed)
    count = len(surface.points)
    edges, weights, _, _ = _elements(surface, np.full(count, 0.9), np.full(count, 0.4))
    links = edge_matrix(edges, weights, count)
    currents = links @ surface.points - links.sum(axis=1)[:, None] * surface.points
    assert len(edges) > 3.3 * count
    assert np.abs(currents[np.abs(surface.points).max(axis=1) < 6]).max() < 0.001


@pytest.mark.parametrize("seed", range(4))
def test_a_crumpled_wall_with_tangled_fibers_conducts(cells, square, seed):
    random = np.random.default_rng(seed)
    points = square.points + random.normal(0, 0.1, square.points.shape)
    fibers = random.normal(size=(len(square.triangles), 3))
    along = random.uniform(0.6, 1.5, len(points))
    tissue = surface_tissue(Surface(points, square.triangles, fibers), cells, along, along / 3)
    simulation = Simulation(tissue)
    simulation.run(200, [Stimulus(tissue.electrode(3000))])
    assert len(np.unique(tissue.edges, axis=0)) == len(tissue.edges)
    assert tissue.couplings.min() > 0
    assert np.array_equal(simulation.upstrokes, tissue.conducting)


def test_unlike_cells_conduct_alike_if_asked_to(cells, steep):
    surface = irregular_mesh(40, 12, 0.6)
    points = surface.points
    blend = Blend.of(distances(surface, (-12, 0, 0), (12, 0, 0)))
    mixed = Cells.blended([*cells.membranes, *steep.membranes], points, blend)
    simulation = Simulation(surface_tissue(surface, mixed, 0.5))
    simulation.run(100, [Stimulus(np.flatnonzero(points[:, 0] < -18))])
    for x in (-10, 0, 10):
        near = np.abs(points[:, 0] - x) < 5
        slowness = np.polyfit(points[near, 0], simulation.activation[0, near], 1)[0]
        assert 1 / slowness == pytest.approx(0.5, rel=0.03)


@pytest.mark.slow
def test_a_drug_slows_the_wave_as_in_a_cable(cells, square):
    model = mb.load_model()
    model.set_value("fast_inward.tau_fi", 0.0835 / 0.7)
    before, after = cable_velocity("bocf-atrial"), cable_velocity(model)
    assert plane_velocity(cells.membranes[0], 0.1171) == pytest.approx(before, rel=0.005)
    tissue = surface_tissue(square, cells, 0.5, scale={"g_Na": 0.7})
    assert plane_wave_velocity(tissue, square.points, 20) == pytest.approx(
        0.5 * after / before, 0.02
    )


def test_a_drug_that_stops_conduction_shows_as_a_block(cells):
    strip = irregular_mesh(20, 2, 0.6)
    tissue = surface_tissue(strip, cells, 0.5, scale={"g_Na": 0})
    simulation = Simulation(tissue)
    simulation.run(100, [Stimulus(tissue.electrode(0))])
    assert not simulation.upstrokes[strip.points[:, 0] > 0].any()


def test_a_drug_that_stops_repolarization_is_refused(cells):
    with pytest.raises(mb.InputError, match="do not repolarize within their cycle of 600 ms"):
        cells.scaled({"g_CaL": 10})


def test_a_few_slivers_change_neither_the_step_nor_the_wave(cells, square):
    points, triangles = square.points.copy(), square.triangles
    random = np.random.default_rng(0)
    a, b, c = triangles[random.choice(len(triangles), 10)].T
    points[a[:5]] = points[b[:5]] + [[0.001, 0, 0]] * np.arange(5)[:, None]
    points[a[5:]] = (points[b[5:]] + points[c[5:]]) / 2
    good, bad = (surface_tissue(Surface(x, triangles), cells, 1.5) for x in (square.points, points))
    assert bad.dt > 0.9 * good.dt
    assert plane_wave_velocity(bad, points, 0) == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_longest_step_leaves_no_sawtooth(cells, seed):
    """Where diffusion sets the step, a potential that only falls shows that nothing rings."""
    random = np.random.default_rng(seed)
    surface = irregular_mesh(20, 12, 0.6, seed, random.uniform(0, 180))
    along = random.uniform(1.5, 2.5) * np.exp(surface.points[:, 0] / 20)
    tissue = surface_tissue(surface, cells, along, along / random.uniform(1, 3))
    links = edge_matrix(tissue.edges, tissue.couplings, len(along)).toarray()
    diffusion = (np.diag(links.sum(axis=1)) - links) / np.sqrt(np.outer(*[tissue.areas] * 2))
    assert 1.2 < tissue.dt * np.linalg.eigvalsh(diffusion)[-1] < 1.9

    simulation = Simulation(tissue, frames=100, frame_interval=0.5)
    simulation.run(45, [Stimulus(tissue.electrode(0))])
    times, voltage = simulation.frames()
    assert np.array_equal(simulation.upstrokes, tissue.conducting)
    assert np.diff(voltage[times > 35][:, tissue.conducting], axis=0).max() < 0


def test_a_line_that_does_not_conduct_stops_a_wave_unless_it_has_a_gap(cells):
    patch = irregular_mesh(16, 12, 0.6, fibers=10)
    points = patch.points
    line, beyond = np.abs(points[:, 0]) < 0.5, points[:, 0] > 2
    for gap in (0, 3):
        alive = ~line | (np.abs(points[:, 1]) < gap / 2)
        tissue = surface_tissue(only(patch, alive), cells, 1.0, 0.4)
        simulation = Simulation(tissue)
        simulation.run(80, [Stimulus(tissue.electrode(0))])
        assert set(simulation.upstrokes[beyond]) == {bool(gap)}
    with pytest.raises(mb.InputError, match="does not conduct"):
        tissue.electrode(np.flatnonzero(~alive)[0])


def test_scale_knows_currents_and_constants():
    scale = {"g_Na": 0.5, "g_CaL": 0.25, "tau_si": 2, "slow_outward.tau_so1": 1.1}
    factors = load_cell("bocf-atrial").factors(scale)
    assert factors == {"tau_fi": 2, "tau_si": 8, "tau_so1": 1.1}


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"g_Kr": 0.5}, "no IKr.*g_Na and g_CaL.*twin"),
        ({"tau": 0.5}, "Unknown current or constant 'tau'.*g_Na, g_CaL, .*tau_fi"),
        ({"g_Na": -0.3}, "negative"),
        ({"g_Na": "half"}, "finite number"),
        ({"tau_fi": 0}, "above zero"),
        (0.7, "dictionary"),
    ],
)
def test_a_bad_scale_is_refused(scale, message):
    with pytest.raises(mb.InputError, match=message):
        load_cell("bocf-atrial").factors(scale)


@pytest.mark.parametrize("seed", range(3))
def test_fibers_that_turn_sharply_leave_every_edge_a_delay(square, seed):
    angles = np.random.default_rng(seed).uniform(0, np.pi, len(square.triangles))
    fibers = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    along = np.ones(len(square.points))
    _, *values = _elements(Surface(square.points, square.triangles, fibers), along, along / 4)
    assert all(np.all(each > 0) for each in values)
