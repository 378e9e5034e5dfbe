import functools

import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._comparison import twin_result
from myokit_bocf._experiments.cable import protocols
from myokit_bocf._features import activation_time


@pytest.fixture(scope="module")
def twin():
    return mb.twin("crn-remodeled", cycle_lengths=[500, 300], pacing_time=5000)


@pytest.mark.either_simulator
def test_the_twin_matches_at_and_between_the_fitted_rates(twin):
    assert twin.success
    assert list(twin.errors) == [500, 400, 300]
    assert max(twin.errors.values()) < 1.7
    assert twin.protocol.head().period() == 500
    assert twin.model.count_states() == 4


@pytest.mark.slow
def test_the_error_is_that_between_two_plain_simulations(sundials, twin, tmp_path):
    time = np.arange(-1, 1.25 * twin.result.features["APD90"], 0.02)

    def beat(path):
        simulation = myokit.Simulation(myokit.load_model(path), myokit.pacing.blocktrain(400, 2))
        simulation.set_tolerance(1e-8, 1e-8)
        simulation.pre(4800)
        log = simulation.run(400, log_interval=0.01).npview()
        activation = activation_time(log.time(), log["membrane.V"])
        return np.interp(time + activation, log.time(), log["membrane.V"])

    difference = beat(twin.save(tmp_path / "twin.mmt")) - beat(mb.model_path("crn-remodeled"))
    assert twin.errors[400] == pytest.approx(np.sqrt(np.mean(difference**2)), abs=0.05)


def test_a_twin_goes_into_a_cable_at_its_own_rate(twin):
    cable = mb.cable(twin, length=10, restitution=False)
    assert cable.conducts
    assert cable.cycle_length == twin.protocol.head().period() != 1000


def test_a_twin_goes_into_a_sheet(twin):
    assert mb.sheet(twin, size=(6, 1)).conducts


def test_the_cable_waits_until_it_is_needed(twin, tmp_path, monkeypatch):
    monkeypatch.setattr(twin_result, "Membrane", None)
    assert 0 < twin.s1s2_error < 50
    assert "Twin of" in repr(twin)
    twin.save(tmp_path / "twin.mmt")


@pytest.mark.slow
def test_the_reports(twin, tmp_path, monkeypatch):
    coarse = functools.partial(protocols.converged_strand, length=10, dx=0.25)  # for speed
    monkeypatch.setattr(protocols, "converged_strand", coarse)
    assert f"{100 * twin.velocity_error:+.1f} % from the prior" in " ".join(twin.report().split())
    assert f"speed-up of {twin.speedup:.1f}" in " ".join(twin.report().split())
    assert [ax.get_title() for ax in twin.plot().axes][1] == "400 ms, predicted"
    assert twin.save(tmp_path / "t.txt").read_text() == twin.report() + "\n"
    assert "data:image/png" in twin.save(tmp_path / "t.html").read_text()
    assert twin.save(tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert myokit.load_model(twin.save(tmp_path / "t.mmt")).name() == "crn-remodeled-twin"
    assert mb.load_result(twin.save(tmp_path / "t.json")).features == twin.result.features


@pytest.mark.slow
def test_a_default_rate_without_a_beat_is_left_out(beeler, monkeypatch):
    def refuse(*_arguments):
        raise mb.InputError("No cable today.")

    monkeypatch.setattr(twin_result, "Membrane", refuse)
    twin = mb.twin(beeler, scale={"Ix1": 0.25}, pacing_time=2000)
    assert np.isnan(twin.velocity_error)
    assert "original cannot be simulated in a cable" in " ".join(twin.report().split())
    assert [rate.protocol.head().period() for rate in twin.result.rates] == [1000, 600]
    assert "at 400 ms, so that rate was left out" in " ".join(twin.report().split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycle_lengths": [500, 50], "pacing_time": 500}, "at 50 ms. Choose other"),
        ({"cycle_lengths": []}, "must be a list"),
        ({"cycle_lengths": 500}, "must be a list"),
        ({"cycle_lengths": [1, 0.5]}, "looks like seconds"),
        ({"constants": {"AF": 0}}, "Did you mean 'af'"),
        ({"seed": -1}, "seed"),
        ({"model": "gone.mmt"}, "no file"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.twin(**{"model": "crn-remodeled", **options})
