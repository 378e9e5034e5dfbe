import math

import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._experiments.paced import Train
from myokit_bocf._experiments.restitution import _curve
from myokit_bocf._features import measure_beat
from myokit_bocf._simulation.engines import Cycle
from myokit_bocf._simulation.rhythm import Rhythm


@pytest.fixture(scope="module")
def toys(toy):
    constants = {"flat": {"longest": 90}}
    return mb.compare({"steep": toy, "flat": toy}, constants=constants, pacing_time=3000).models


@pytest.mark.either_simulator
@pytest.mark.parametrize("protocol", ["dynamic", "s1s2"])
@pytest.mark.parametrize(("label", "longest"), [("steep", 200), ("flat", 90)])
def test_both_curves_follow_the_closed_form(toys, label, longest, protocol):
    curve = getattr(toys[label].restitution, protocol)
    rested = curve.regular & (curve.diastolic_interval > 2)
    expected = 0.5 + longest * (1 - np.exp(-curve.diastolic_interval[rested] / 100))
    assert rested.sum() >= 10
    assert curve.apd90[rested] == pytest.approx(expected, abs=0.5)


def test_the_slope_is_steepest_at_the_shortest_interval(toys):
    assert toys["steep"].restitution.s1s2.max_slope == pytest.approx(200 / 100, rel=0.06)
    assert toys["flat"].restitution.s1s2.max_slope == pytest.approx(90 / 100, rel=0.06)


@pytest.mark.either_simulator
def test_alternans_starts_where_the_slope_reaches_one(toys):
    found = toys["steep"].restitution
    assert found.alternans_onset == pytest.approx(100 * math.log(2) + 100.5, abs=3)
    assert found.shortest_cycle == found.alternans_onset + 1
    assert found.dynamic.max_slope == pytest.approx(1, abs=0.1)
    forked = found.dynamic.interval == found.alternans_onset
    assert np.sum(forked) == 2
    # Each of the two beats rests for what the other leaves of the cycle.
    rests = found.alternans_onset - found.dynamic.apd90[forked][::-1]
    assert found.dynamic.diastolic_interval[forked] == pytest.approx(rests)


def test_a_slope_below_one_gives_no_alternans(toys):
    found = toys["flat"].restitution
    assert math.isnan(found.alternans_onset)
    assert found.dynamic.regular.all()


def test_a_stimulus_that_forces_a_beat_is_pointed_out(toys):
    entry = toys["steep"]
    assert entry.restitution.refractory_period == pytest.approx(0.5 + 200 * 80 / 90, abs=1.1)
    assert "refractory period is just that time" in entry.notes[-1]


@pytest.mark.slow
def test_premature_beats_agree_with_one_long_simulation(sundials, beeler, monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")  # fixed steps are checked on the toy
    model, _ = beeler
    entry = mb.compare([beeler], pacing_time=2000).models["beeler-1977"]
    simulation = myokit.Simulation(model)
    simulation.set_tolerance(1e-8, 1e-8)

    def premature(interval):
        protocol = myokit.Protocol()
        for start in (0, 1000, 2000, 2000 + interval):
            protocol.schedule(1, start, 1)
        simulation.reset()
        simulation.set_protocol(protocol)
        simulation.run(2000 + interval)
        log = simulation.run(500, log_interval=0.01).npview()
        return measure_beat(log.time(), log["membrane.V"])

    period, curve = entry.restitution.refractory_period, entry.restitution.s1s2
    assert premature(period - 1)["APA"] < 0.8 * entry.features["APA"] <= premature(period)["APA"]
    expected = [premature(interval)["APD90"] for interval in curve.interval[::4]]
    assert curve.apd90[::4] == pytest.approx(expected, abs=0.1)
    assert not entry.notes


def test_the_slope_of_any_line_is_found_despite_close_points_and_alternans():
    random = np.random.default_rng(0)
    for slope in random.uniform(-1, 3, 20):
        points = [(x, x, 100 + slope * x, True) for x in random.uniform(1, 500, 12)]
        x, _, y, _ = points[0]
        points += [(x, x + 1e-3, y + 0.01, True), (50, 50, 900, False), (9, -3, 1, True)]
        assert _curve(points).max_slope == pytest.approx(slope, abs=0.003)
    assert math.isnan(_curve([]).max_slope)


def triangle(duration, amplitude=100, again=0):
    time = np.arange(0, 500, 0.25)
    height = np.interp(time, [0, 1, 1 + duration / 0.9], [0, amplitude, 0])
    return Cycle(time, -80 + height + again * (abs(time - 400) < 20), {}, [])


@pytest.mark.parametrize(
    ("cycles", "rhythm"),
    [
        ([triangle(x) for x in (200, 201, 200, 201)], Rhythm.REGULAR),
        ([triangle(x) for x in (230, 220, 214, 210)], Rhythm.REGULAR),
        ([triangle(x) for x in (200, 204, 200, 204)], Rhythm.ALTERNANS),
        ([triangle(x) for x in (520, 100, 520, 100)], Rhythm.ALTERNANS),
        ([triangle(x) for x in (200, 220, 240, 200)], Rhythm.IRREGULAR),
        ([triangle(200, again=90)] * 4, Rhythm.IRREGULAR),
        ([triangle(200), triangle(10, amplitude=45)] * 2, Rhythm.BLOCK),
        ([triangle(900)] * 4, Rhythm.NO_REPOLARIZATION),
    ],
)
def test_the_rhythm_of_four_beats(cycles, rhythm):
    assert Train.of(cycles).rhythm == rhythm
