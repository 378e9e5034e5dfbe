"""Maps with closed forms give back their velocities and sources, and others are a miss."""

import re

import numpy as np
import pytest
from flat_atrium import POINTS, TRIANGLES, X, Y, mapped, node, rms, wall, wave, words
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

import myokit_bocf as mb

pytestmark = pytest.mark.slow

WRONG_BY = [-40, 35, -25, 60, 30, -70]


def fit(mesh, activation, **options):
    return mb.calibrate_atrium(mesh, activation, spacing=0.8, progress=False, **options)


@pytest.fixture(scope="module")
def focal():
    """0.6 m/s from (8, 10) at -50 ms. Only x < 24 is mapped, and the first points are wrong."""
    rows = mapped(np.where(X < 24, wave(8, 10, 0.6) - 50, np.nan), 90)
    rows[: len(WRONG_BY), 3] += WRONG_BY
    return fit(wall(), rows)


def test_a_focus_gives_its_velocity_its_place_and_its_clock(focal):
    assert focal.success
    assert focal.velocity == pytest.approx(0.6, rel=0.1)
    assert focal.maps[0].sources == pytest.approx(np.array([[8, 10, 0]]), abs=1)
    assert rms((focal.activation - wave(8, 10, 0.6) + 50)[X < 24]) < 1


def test_the_reported_errors_are_those_of_the_simulation(focal):
    fitted, run = focal.maps[0], focal.simulate()
    assert run.activation == pytest.approx(focal.activation)
    errors = run.activation[[node(x, y) for x, y, _ in fitted.points]] - fitted.measured
    assert fitted.error == pytest.approx(rms(errors[len(WRONG_BY) :]), abs=0.02)
    assert 0.8 < fitted.error < fitted.cross_validated < 2  # the noise is 1 ms


def test_wrong_points_are_listed(focal):
    assert list(np.flatnonzero(focal.maps[0].wrong)) == list(range(len(WRONG_BY)))
    for x, y, _ in focal.maps[0].points[: len(WRONG_BY)]:
        assert f"({x:.1f}, {y:.1f}, 0.0)" in words(focal)


@pytest.mark.parametrize("seed", [0, 1])
def test_many_wrong_points_neither_bend_the_fit_nor_feign_a_reentry(seed):
    rows, random = mapped(wave(8, 10, 0.6), 100, seed=seed), np.random.default_rng(seed)
    rows[:16, 3] += random.uniform(15, 50, 16) * random.choice([-1, 1], 16)
    atrium = fit(wall(), rows)
    assert atrium.success
    assert list(np.flatnonzero(atrium.maps[0].wrong)) == list(range(16))
    assert atrium.velocity == pytest.approx(0.6, rel=0.1)


def test_a_slow_patch_is_not_taken_for_wrong_points():
    """The times are those of the quickest paths, in straight steps of up to 4 mm."""
    slowness = 1 / (0.8 - 0.55 * np.exp(-((wave(24, 15, 1) / 8) ** 4)))
    steps = cdist(POINTS, POINTS)
    times = dijkstra((steps < 4) * steps * (slowness + slowness[:, None]) / 2, indices=node(4, 15))
    atrium = fit(wall(), times)
    assert not atrium.maps[0].wrong.any()
    assert 0.25 < atrium.velocity[node(24, 15)] < 0.36  # the prior rounds the patch off
    assert rms(atrium.activation - times) < 1


def test_a_map_may_be_on_a_late_clock_and_its_zeros_are_pointed_out():
    late, zeroed = mapped(wave(8, 10, 0.6) + 9980, 30), mapped(wave(8, 10, 0.6), 30)
    zeroed[:4, 3] = 0
    atrium = fit(wall(), [late, zeroed])
    assert len(atrium.maps[0].points) == 30
    assert rms(atrium.activation - wave(8, 10, 0.6) - 9980) < 1.5
    assert "In map 2: 4 points have the time 0." in words(atrium)


def test_beyond_the_map_the_velocity_is_the_priors(focal):
    assert focal.informed[node(14, 15)] > 0.7
    assert focal.informed[X > 37].max() < 0.5
    assert (
        float(re.search(r"the prior's at the others, above all near \((.*?),", words(focal))[1])
        > 30
    )


def test_a_field_gives_a_velocity_that_grows_across_the_wall():
    """Where the velocity grows linearly, the rays are arcs, and the time is an arccosh."""
    slope, velocity = 0.015, 0.4 + 0.015 * X
    squared = (X - 20) ** 2 + (Y - 4) ** 2
    times = np.arccosh(1 + slope**2 * squared / (2 * velocity * 0.7)) / slope
    times[:20] = -10000
    atrium = fit(wall(LAT=times), "LAT")
    assert atrium.success
    assert len(atrium.maps[0].points) == len(times) - 20
    assert rms(np.log(atrium.velocity / velocity)) < 0.06


def test_two_sources_are_told_apart():
    times = np.minimum(wave(6, 8, 0.6), 12 + wave(32, 22, 0.6))
    atrium = fit(wall(), mapped(times, 80))
    assert atrium.maps[0].sources == pytest.approx(np.array([[6, 8, 0], [32, 22, 0]]), abs=1.5)
    assert np.diff(atrium.maps[0].onsets) == pytest.approx([12], abs=2)
    assert atrium.velocity == pytest.approx(0.6, rel=0.1)


def test_two_maps_give_the_anisotropy_and_predict_a_third_site():
    velocities = 1.1, 0.4
    maps = [mapped(wave(10, 8, *velocities), 50), mapped(wave(30, 22, *velocities) + 200, 50)]
    atrium = fit(wall(fibers=(1, 0, 0)), maps)
    assert atrium.success
    assert atrium.anisotropy == pytest.approx(1.1 / 0.4, rel=0.1)
    assert rms(atrium.maps[1].activation - wave(30, 22, *velocities) - 200) < 1.5
    assert rms(atrium.simulate(at=(8, 25, 0)).activation - wave(8, 25, *velocities)) < 3.5


def test_the_wave_goes_round_a_lesion():
    lesion = (X == 20) & (Y <= 20)
    is_shaded = (X > 20) & ((Y - 5) * 10 < (X - 10) * 15)
    times = np.where(is_shaded, np.hypot(10, 15) / 0.7 + wave(20, 20, 0.7), wave(10, 5, 0.7))
    atrium = fit(wall(lesion=lesion), mapped(times, 80), mask="lesion")
    assert atrium.success
    assert len(atrium.maps[0].sources) == 1
    for values in (atrium.velocity, atrium.activation, atrium.simulate().apd90):
        assert np.array_equal(np.isnan(values), lesion)
    assert np.nanmedian(atrium.velocity) == pytest.approx(0.7, rel=0.1)
    assert rms((atrium.activation - times)[~lesion]) < 2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_map_with_islands_is_followed_and_an_isolated_piece_stays_silent():
    """No one wave explains these early and late islands of 5 ms. Beyond x = 33 nothing arrives."""
    times = wave(3, 15, 0.5) + 5 * np.sin(X / 3.5) * np.sin(Y / 3.5)
    atrium = fit(wall(), mapped(np.where(X < 33, times, np.nan), 120), mask=X == 33)
    assert atrium.success
    assert not atrium.maps[0].wrong.any()
    assert np.array_equal(np.isnan(atrium.activation), X >= 33)
    assert rms((atrium.activation - times)[X < 33]) < 2.1  # an even wave leaves 2.5


@pytest.mark.parametrize("count", [40, 300])
def test_a_reentry_is_a_miss_and_not_slow_tissue(count):
    hole = np.hypot(X - 20, Y - 15) < 8
    times = np.where(hole, np.nan, np.arctan2(Y - 15, X - 20) / (2 * np.pi) * 200)
    ring = mb.Mesh(POINTS, TRIANGLES[~hole[TRIANGLES].any(axis=1)])
    atrium = fit(ring, mapped(times, count))
    assert not atrium.success
    assert "No focus explains the map 'map 1': early meets late" in words(atrium)
    x, y, _ = atrium.maps[0].reentry
    assert x < 13
    assert y == pytest.approx(15, abs=3)
    assert atrium.velocity == pytest.approx(fit(ring, None).velocity, nan_ok=True)


def test_a_map_of_noise_is_a_miss():
    atrium = fit(wall(), mapped(np.zeros(len(X)), 40, noise=15))
    assert not atrium.success
    assert "No focus explains" in words(atrium)


def test_a_clinical_reentry_is_a_miss(data):
    atrium = mb.calibrate_atrium(data / "atria" / "reentrant.mesh", "LAT", spacing=1.5)
    assert not atrium.success
    assert "as in a reentry" in words(atrium)
    assert np.nanmin(atrium.velocity) == pytest.approx(np.nanmax(atrium.velocity))
