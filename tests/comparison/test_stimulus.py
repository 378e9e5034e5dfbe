"""What is a fault of the pulse is never reported as one of the cell or the tissue."""

import math

import myokit
import numpy as np
import pytest
from two_currents import PROTOCOL, exported, in_millivolts, plain_velocity

import myokit_bocf as mb

QUICK = {"pacing_time": 2000, "restitution": False}
LONG_PULSE = myokit.pacing.blocktrain(period=1000, duration=5)
THRESHOLD = 4.5  # mV/ms, of that pulse


def paced_at(times_threshold):
    model = in_millivolts("size * engine.pace", f"size = {times_threshold * THRESHOLD}")
    return model, LONG_PULSE


def pacemaker(size, recovery=2600):
    model = in_millivolts("size * engine.pace + 6.6 * f", f"size = {size}\nf = 0")
    model.get("cell.f").promote(0)
    model.get("cell.f").set_rhs(f"if(u < 0.3, (1 - f) / {recovery}, -f / 20)")
    return model


def examine(source, **options):
    return mb.compare({"it": source}, **options).models["it"]


@pytest.fixture(scope="module")
def ample():
    return mb.cable(paced_at(2))


def test_an_ample_pulse_is_kept(ample):
    assert ample.velocity == pytest.approx(plain_velocity(*paced_at(2)), rel=0.01)
    assert not ample.notes


@pytest.mark.slow
@pytest.mark.parametrize("times_threshold", [0.6, 1.05, 1.3])
def test_a_weak_pulse_gives_the_cable_of_an_ample_one(ample, times_threshold):
    cable = mb.cable(paced_at(times_threshold))
    assert cable.velocity == pytest.approx(ample.velocity, rel=0.002)
    assert cable.refractory_period == pytest.approx(ample.refractory_period, abs=2)
    assert f"only {times_threshold:.1f}"[:-1] in cable.notes[0]


@pytest.mark.slow
def test_a_fitted_pulse_is_raised_only_where_it_starts_no_wave(ample):
    (weak, _), (enough, _) = paced_at(1.03), paced_at(1.35)
    weak.meta["bocf_success"] = enough.meta["bocf_success"] = "true"
    assert not mb.cable((enough, LONG_PULSE), restitution=False).notes
    cable = mb.cable((weak, LONG_PULSE), restitution=False)
    assert cable.velocity == pytest.approx(ample.velocity, rel=0.01)
    assert "threshold was given instead" in cable.notes[0]


def test_a_fit_in_a_cable_stimulates_at_twice_the_threshold():
    beat = examine("bocf-atrial", **QUICK)
    trace = mb.Trace(np.append(-10, beat.time), np.append(beat.voltage[0], beat.voltage))
    protocol = myokit.pacing.blocktrain(1000, 2)
    problem = mb.objective([protocol] * 2, [trace, {"CV": 0.5}])._problem
    assert [o.experiment.times_threshold for o in problem.observations] == [2, 2]


@pytest.mark.slow
def test_a_weak_pulse_keeps_its_steady_beat_but_does_not_lengthen_refractoriness():
    weak, strong = (examine(paced_at(x), pacing_time=2000) for x in (1.05, 2))
    assert weak.features["dVdtmax"] < 0.9 * strong.features["dVdtmax"]
    for name in ("refractory_period", "shortest_cycle"):
        expected = getattr(strong.restitution, name)
        assert getattr(weak.restitution, name) == pytest.approx(expected, abs=2)


@pytest.mark.parametrize(("times_threshold", "cycle_length"), [(0.7, 1000), (1.05, 260)])
def test_a_pulse_that_fails_to_capture_is_raised(times_threshold, cycle_length):
    weak, strong = (
        examine(paced_at(x), cycle_length=cycle_length, **QUICK) for x in (times_threshold, 2)
    )
    assert weak.status == "ok"
    assert weak.features == pytest.approx(strong.features, rel=0.01)
    assert "2 times the threshold was given" in weak.notes[0]


@pytest.mark.slow
def test_a_twin_takes_a_weak_original_into_a_cable(ample):
    twin = mb.twin(paced_at(1.05), cycle_lengths=[1000], pacing_time=2000)
    velocity = mb.cable(twin, restitution=False).velocity
    assert twin.velocity_error == pytest.approx(velocity / ample.velocity - 1, abs=0.005)


def test_a_pulse_that_the_user_weakened_is_kept_and_blamed():
    entry = examine(paced_at(2), scale={"it": {"size": 0.3}}, **QUICK)
    assert entry.status == "block"
    assert "its pulse is below the threshold" in entry.notes[-1]


def test_a_cell_that_cannot_fire_is_not_forced_to():
    entry = examine(paced_at(2), scale={"it": {"rate": 0.001, "tau_in": 1e6}}, **QUICK)
    assert entry.status != "ok"
    assert not any("threshold" in note for note in entry.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "recovery"), [("pair", 2600), ("cellml", 1500)])
def test_a_pulse_that_is_off_is_named_with_the_cells_own_period(sundials, form, recovery, tmp_path):
    model = pacemaker(0, recovery)
    log = myokit.Simulation(model).run(10_000, log_interval=0.1).npview()
    is_above = log["cell.V"] > -25
    period = np.diff(log.time()[1:][is_above[1:] & ~is_above[:-1]])[-1]
    source = (model, PROTOCOL) if form == "pair" else exported(tmp_path / "m.cellml", model)
    for cycle_length in (1000, period):
        entry = examine(source, cycle_length=cycle_length, **QUICK)
        assert entry.status == "irregular"
        assert "its pulse has no effect" in entry.notes[-1]
        assert float(entry.notes[-1].split("every ")[1].split()[0]) == pytest.approx(
            period, abs=1.5
        )
    for function in (mb.cable, mb.twin):
        with pytest.raises(mb.InputError, match=r"beats by itself every .* pulse has no effect"):
            function(source)


def test_a_pacemaker_follows_only_pacing_that_is_faster_than_its_own():
    source = pacemaker(20), PROTOCOL
    assert examine(source, cycle_length=700, **QUICK).status == "ok"
    entry = examine(source, cycle_length=2000, **QUICK)
    assert "by itself every 1299 ms, and does not follow pacing at 2000 ms" in entry.notes[-1]
    assert math.isnan(entry.features["APD90"])


def test_a_pacemakers_own_beats_are_not_taken_for_paced_ones():
    entry = examine((pacemaker(1e-3), PROTOCOL), cycle_length=1299, **QUICK)
    assert entry.status == "irregular"


def test_a_quiet_cell_whose_pulse_is_off_says_so():
    assert "does not fire: its pulse has no effect" in examine(paced_at(0), **QUICK).notes[-1]


def test_a_pulse_is_judged_in_a_model_that_divides_by_a_concentration_of_zero():
    more = "ach = 0\ni_ach = (V + 80) / (1 + 9 / ach)"
    off, on = (in_millivolts(f"{size} * engine.pace - i_ach", more) for size in (0, 20))
    assert "its pulse has no effect" in examine((off, PROTOCOL), **QUICK).notes[-1]
    swept = mb.sweep(PROTOCOL, {"amplitude": [-20, -2]}, model=on)  # in A/F
    assert list(swept.rhythm) == ["regular", "block"]
