"""The detector of reentry, against closed forms, a cable and Myokit's own sheet."""

import numpy as np
import pytest
from brief_cells import brief_model
from irregular_mesh import irregular_mesh, only
from scipy.spatial import ConvexHull
from shapes import grid

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._meshes.remesh import remesh
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._monodomain import Cells, Simulation, Stimulus, plane_velocity, surface_tissue
from myokit_bocf._monodomain.reentry import Detector, phase_after

PLATE = irregular_mesh(30, 30, 0.6)
X, Y, _ = PLATE.points.T


@pytest.fixture(scope="module")
def cells():
    return Cells.uniform(Membrane(brief_model(), 300))


def usual_tissue(surface, cells):
    """Return tissue with the velocity of the usual diffusion coefficient, as a cable has."""
    return surface_tissue(surface, cells, plane_velocity(cells.membranes[0], 0.1171))


def angle(x, y):
    return np.arctan2(Y - y, X - x)


@pytest.mark.parametrize("offset", [0, 2.5])
def test_singularities_of_a_closed_form_are_found_with_their_charges(offset):
    phase = angle(-8, 3) - angle(1, -5) + angle(9, 7) + X / 3 + offset
    found = Detector(PLATE).singularities(phase % (2 * np.pi))
    found = found[np.argsort(found[:, 0])]
    assert found[:, :2] == pytest.approx(np.array([[-8, 3], [1, -5], [9, 7]]), abs=0.6)
    assert list(found[:, 3]) == [1, -1, 1]


def test_a_sphere_has_a_singularity_at_each_pole():
    points = np.random.default_rng(0).normal(size=(3000, 3))
    points *= 20 / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    found = Detector(Surface(points, triangles)).singularities(np.arctan2(*points.T[1::-1]))
    assert found[np.argsort(found[:, 2])] == pytest.approx(
        np.array([[0, 0, -20, -1], [0, 0, 20, 1]]), abs=1.5
    )


def test_an_archimedean_spiral_has_one_tip_and_round_a_hole_none():
    """Its period is 100 ms, and its front runs at 0.5 m/s."""
    fired = -((100 * angle(2, -3) / (2 * np.pi) - np.hypot(X - 2, Y + 3) / 0.5) % 100)
    (tip,) = Detector(PLATE).singularities(phase_after(fired, 0))
    assert tip[:2] == pytest.approx([2, -3], abs=1)  # the center of a triangle beside it

    pierced = Detector(only(PLATE, (np.hypot(X - 2, Y + 3) > 4) & (np.hypot(X + 9, Y - 9) > 2)))
    assert not len(pierced.singularities(phase_after(fired, 0)))
    assert sorted(abs(pierced.circled(phase_after(fired, 0)))) == [0, 1]  # not the outer rim


def test_a_paced_beat_has_no_singularity_though_it_splits_and_collides(cells):
    surface = only(PLATE, np.hypot(X, Y) > 4)
    tissue, detector = usual_tissue(surface, cells), Detector(surface)
    simulation = Simulation(tissue)
    stimuli = [Stimulus(tissue.electrode(node), t) for node in (60, -300) for t in (0, 100)]
    for time in range(1, 220, 3):
        simulation.run(time, stimuli)
        phase = phase_after(simulation.last_activation, time)
        assert not len(detector.singularities(phase))
        assert not detector.circled(phase).any()
    assert np.array_equal(simulation.upstrokes, 2 * tissue.conducting)


@pytest.mark.parametrize(("spacing", "share", "mm"), [(0.6, 0.03, 2.5), (0.3, 0.01, 1)])
def test_a_spiral_is_that_of_myokit_on_a_converged_grid(cells, spacing, share, mm):
    """benchmarks/spiral.py gives these figures for `myokit.SimulationOpenCL` at dx = 0.075 mm."""
    period, middle, radius = 67.8, (15.9, 18.7), 2.8
    plate = remesh(Surface(*grid(30, 30)), spacing)
    x, y, _ = plate.points.T
    s1, s2 = np.flatnonzero(x < 1.5), np.flatnonzero((x < 15) & (y < 22.5))
    simulation = Simulation(usual_tissue(plate, cells))
    found = Detector(plate).watch(simulation, [Stimulus(s1), Stimulus(s2, 78)], 400)
    assert (found.sustained, found.kind, found.wavefronts) == (True, "rotor", 1)
    assert found.cycle_length == pytest.approx(period, rel=share)
    assert np.nanmedian(found.dominant_frequency) == pytest.approx(1000 / period, rel=0.03)
    tips = found.tips[:, 1:3]
    assert tips.mean(axis=0) == pytest.approx(middle, abs=mm)
    assert np.sqrt(tips.var(axis=0).sum()) == pytest.approx(radius, abs=0.5)
    away = np.hypot(x - middle[0], y - middle[1])
    assert away[found.singularities.argmax()] < radius + mm
    assert not found.singularities[away > 10].any()


def circuits(cells, length):
    """Yield what follows each S2 in the wake of a wave on a ring, which can leave only backward."""
    count = round(length / 0.3)
    place, row = np.divmod(np.arange(3 * count), 3)
    turn, a = (place + row / 2) / count, np.flatnonzero(row < 2)
    b = (a + 3) % len(turn)
    circle = np.c_[np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)] * length / (2 * np.pi)
    ring = Surface(np.c_[circle, 0.26 * row], np.r_[np.c_[a, b, a + 1], np.c_[b, b + 1, a + 1]])
    tissue, detector = usual_tissue(ring, cells), Detector(ring)
    s1, s2 = (np.flatnonzero(np.abs(turn - at) * length < 2) for at in (0, 0.28))
    for time in range(55, 90):
        yield detector.watch(Simulation(tissue), [Stimulus(s1), Stimulus(s2, time)], 1000)


@pytest.mark.slow
def test_a_ring_sustains_a_circuit_only_if_it_is_longer_than_the_wavelength(cells):
    found = next(each for each in circuits(cells, 34) if each.sustained)
    cable = mb.cable(brief_model(), cycle_length=found.cycle_length, progress=False)
    assert (found.kind, found.wavefronts, len(found.tips)) == ("circuit", 1, 0)
    assert found.cycle_length == pytest.approx(34 / cable.velocity, rel=0.04)
    assert cable.velocity < 0.9 * plane_velocity(cells.membranes[0], 0.1171)  # so the rate counts
    assert cable.wavelength < 34
    # No rate is faster than the refractory period, and no velocity under 0.33 m/s conducts.
    assert 0.33 * cable.refractory_period > 18
    assert not any(each.sustained for each in circuits(cells, 18))
