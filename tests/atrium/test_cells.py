"""Sites and models give the atrium its cells, and without a map its velocity too."""

import myokit
import numpy as np
import pytest
from flat_atrium import POINTS, TRIANGLES, X, Y, node, wall, words

import myokit_bocf as mb

pytestmark = pytest.mark.slow


def fit(mesh, **options):
    return mb.calibrate_atrium(mesh, cycle_length=600, spacing=0.8, progress=False, **options)


def sites(x, **features):
    names = [f"at {each}" for each in x]
    return {"id": names, "x": x, "y": [15] * len(x), "z": [0] * len(x), **features}


def velocity_between(run, near, far):
    distance = np.linalg.norm(POINTS[node(*far)] - POINTS[node(*near)])
    return distance / (run.activation[node(*far)] - run.activation[node(*near)])


def plane_wave(atrium, **options):
    return atrium.simulate(at=[(0, y, 0) for y in range(0, 31, 2)], **options)


@pytest.fixture(scope="module")
def plain():
    return fit(wall())


def test_without_data_the_wave_is_that_of_myokits_cable(plain):
    cable = mb.cable(cycle_length=600, progress=False)
    assert plain.success
    assert plain.velocity == pytest.approx(cable.velocity, rel=0.02)
    run = plane_wave(plain)
    assert velocity_between(run, (15, 15), (30, 15)) == pytest.approx(cable.velocity, rel=0.03)
    assert run.apd90[node(20, 15)] == pytest.approx(cable.features["APD90"], rel=0.03)


def test_a_drug_slows_the_wave_as_in_myokits_cable(plain):
    model = mb.load_model()
    tau_fi = model.get("fast_inward.tau_fi")
    tau_fi.set_rhs(tau_fi.eval() / 0.7)
    cable = mb.cable(model, cycle_length=600, progress=False)
    run = plane_wave(plain, scale={"g_Na": 0.7}, duration=150)
    assert cable.velocity < 0.9 * plain.velocity.min()
    assert velocity_between(run, (15, 15), (30, 15)) == pytest.approx(cable.velocity, rel=0.03)


def test_a_protocol_paces_for_the_duration(plain):
    protocol = myokit.pacing.blocktrain(period=400, duration=1, offset=10)
    run = plain.simulate(at=(20, 15, 0), protocol=protocol, duration=900)
    assert np.all(run.beats == 3)
    assert run.activation.min() == pytest.approx(10, abs=1.5)
    assert np.isnan(plain.simulate(at=(0, 0, 0), duration=20).activation[X > 25]).all()


def test_close_sites_have_their_apd90_and_erp_despite_coupling():
    places, durations, periods = [15, 25], [170, 225], [195, 235]
    atrium = fit(wall(), sites=sites(places, APD90=durations, ERP=periods, CV=[0.7, 0.7]))
    assert atrium.success
    assert atrium.simulate().apd90[[node(x, 15) for x in places]] == pytest.approx(durations, 0.01)
    assert atrium.velocity == pytest.approx(0.7)
    for x, period in zip(places, periods, strict=True):
        for interval, beats in [(period - 4, 1), (period + 4, 2)]:
            protocol = myokit.pacing.blocktrain(interval, 1, limit=2)
            run = atrium.simulate((x, 15, 0), protocol, interval + 100)
            assert run.beats[np.hypot(X - x, Y - 15) > 14].max() == beats


def test_sites_blend_along_the_wall_and_not_across_a_gap():
    """The halves of a folded strip lie 1 mm apart, with a site at each end."""
    points = POINTS.copy()
    points[X > 20, 0], points[X > 20, 2] = 41 - X[X > 20], 1
    table = {**sites([2, 2], APD90=[170, 230]), "id": ["floor", "roof"], "z": [0, 1]}
    apd90 = fit(mb.Mesh(points, TRIANGLES), sites=table).apd90
    assert apd90[X < 8] == pytest.approx(170, rel=0.08)
    assert apd90[X > 33] == pytest.approx(230, rel=0.08)


def test_a_site_behind_a_closed_lesion_is_still_fitted():
    atrium = fit(wall(), sites=sites([10, 36], APD90=[180, 220]), mask=X == 30)
    assert atrium.success
    assert np.array_equal(np.isnan(atrium.activation), X >= 30)
    assert "The beat does not reach 310 nodes" in words(atrium)
    assert atrium.simulate(at=(40, 0, 0)).apd90[node(36, 15)] == pytest.approx(220, rel=0.03)


def test_sites_need_no_feature_in_common():
    atrium = fit(wall(), sites=sites([8, 32], APD90=[180, None], APD50=[None, 140]))
    assert atrium.success
    assert [list(site.simulated) for site in atrium.sites] == [["APD90"], ["APD50"]]
    assert atrium.apd90[node(8, 15)] == pytest.approx(180, rel=0.03)


def test_sites_that_coupling_cannot_keep_apart_are_a_miss():
    atrium = fit(wall(), sites=sites([20, 21], APD90=[130, 280]))
    assert not atrium.success
    assert "The simulation misses APD90 at" in words(atrium)


def test_the_report_says_when_remeshing_rounds_a_crease(plain):
    corners = [(0, 0, 0), (12, 0, 0), (0, 12, 0), (0, 0, 12)]
    pyramid = mb.Mesh(corners, [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    assert "changed the area by +" in words(fit(pyramid))
    assert "changed the area" not in words(plain)


def test_myokits_own_simulation_is_ready_made(opencl):
    small = mb.Mesh(POINTS / 4, TRIANGLES)
    atrium = fit(small)
    simulation = atrium.opencl_simulation(at=(0, 0, 0), duration=30)
    model = mb.load_model()
    clock = simulation.names[model.time().qname()]
    voltage = simulation.names[model.label("membrane_potential").qname()]
    log = simulation.run(30, [clock, voltage], 0.1)
    corner = np.argmin(np.linalg.norm(simulation.points - small.points[-1], axis=1))
    trace = np.array(log[voltage, int(corner)])
    arrival = log[clock][np.argmax(trace > trace[0] + 35)]
    assert arrival == pytest.approx(atrium.simulate(at=(0, 0, 0)).activation[-1], abs=0.3)
