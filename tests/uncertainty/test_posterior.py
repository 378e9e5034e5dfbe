"""The fit and the sampler share one posterior, whose prior is the one in the manual."""

import numpy as np
import pytest
import reference
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb


def fit_only(free, data, **options):
    """Hold all others as in a fit, which conducts. V_rest and tau_s2 get plain centers."""
    protocol = blocktrain(1000, 1)
    usual = mb.calibrate(protocol, AF)
    usual.model.get("scaled.V_rest").set_rhs(-75)
    usual.model.get("slow_inward.tau_s2").set_rhs(8)
    return mb.calibrate(protocol, data, model=usual.model, free=free, prior="model", **options)


def test_data_that_say_nothing_give_back_the_prior():
    result = fit_only(["V_rest", "tau_s2"], {"APD90": 216}, sigma={"APD90": 1e5})
    ensemble = result.confidence().ensemble
    for draws, mean, spread in (
        (ensemble["V_rest"], -75, 8),
        (np.log(ensemble["tau_s2"]), np.log(8), 0.5),
    ):
        assert draws.mean() == pytest.approx(mean, abs=0.08 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.06)
    assert set(result.confidence().held_by.values()) == {"prior"}


def test_data_and_prior_combine_as_two_normal_distributions():
    # The resting potential is V_rest, within 0.1 mV.
    result = fit_only(["V_rest"], {"RMP": -81}, sigma={"RMP": 6})
    variance = 1 / (1 / 6**2 + 1 / 8**2)
    mean = variance * (-81 / 6**2 - 75 / 8**2)
    fitted, confidence = result.minimizer_result.params["V_rest"], result.confidence()
    assert (fitted.value, fitted.stderr) == pytest.approx((mean, variance**0.5), abs=0.15)
    reach = 1.96 * variance**0.5
    assert confidence.intervals["V_rest"] == pytest.approx((mean - reach, mean + reach), abs=0.7)
    assert confidence.held_by == {"V_rest": "data and prior"}


def test_an_unusual_cell_widens_the_prior_of_fit_and_sampler_alike():
    # V_rest is 3.5 spreads out and tau_s2 none, which is 2.5 in the root mean square.
    result = fit_only(["V_rest", "tau_s2"], {"RMP": -103})
    confidence, fitted = result.confidence(), result.minimizer_result.params["tau_s2"]
    assert "2.5 times as wide" in " ".join(confidence.report().split())
    assert fitted.stderr / fitted.value == pytest.approx(2.5 * 0.5, rel=0.03)
    low, high = np.log(np.quantile(confidence.ensemble["tau_s2"], [0.25, 0.75]))
    assert (high - low) / 1.349 == pytest.approx(2.5 * 0.5, rel=0.15)  # the bounds cut it a little


@pytest.fixture(scope="module")
def waveform_fits(sundials):
    protocol = blocktrain(1000, 2)
    trace = mb.Trace(*reference.beat(mb.load_model("crn-remodeled"), protocol, 20))
    return [mb.calibrate(protocol, trace, seed=seed) for seed in (0, 1)]


@pytest.mark.slow
def test_a_waveform_fit_lies_in_the_bulk_of_its_sample(waveform_fits):
    result = waveform_fits[0]
    confidence = result.confidence()
    assert confidence.converged
    for name, draws in confidence.ensemble.items():
        assert 0.01 < np.mean(draws < result.params[name].value) < 0.99


@pytest.mark.parametrize("level", [0.2, 0.68, 0.95])
def test_every_reported_value_is_inside_an_interval_of_the_stated_level(waveform_fits, level):
    result = waveform_fits[0]
    confidence = result.confidence(level)
    for name, (low, high) in confidence.intervals.items():
        draws = confidence.ensemble[name]
        assert low <= result.params[name].value <= high
        assert np.mean((low <= draws) & (draws <= high)) == pytest.approx(level, abs=0.02)
    assert all(a <= result.features[n] <= b for n, (a, b) in confidence.predictions.items())
    assert all(c.interval[0] <= c.value <= c.interval[1] for c in confidence.currents.values())


@pytest.mark.slow
def test_what_is_determined_has_no_seed_and_has_a_narrow_interval(waveform_fits):
    first, second = (result.confidence() for result in waveform_fits)
    assert first.intervals != second.intervals
    assert first.held_by == second.held_by
    assert {"V_rest", "tau_o2"} <= set(first.determined)
    assert np.log(first.ensemble["tau_o2"]).std() < 0.5 / 3


def test_nobody_is_told_to_measure_what_they_did(one_hertz):
    options = {"sigma": {"dVdtmax": 1000}, "free": ["tau_fi"]}
    text = mb.calibrate(one_hertz, {"dVdtmax": 200}, **options).confidence().report()
    assert "do not determine the peak of the fast inward current" in text
    assert "Measure dVdtmax" not in text


@pytest.mark.slow
def test_a_shared_recording_gives_one_consistent_account(data):
    trace = mb.read_trace(data / "recordings" / "optical.csv")
    result = mb.calibrate(blocktrain(1000, 1), trace)
    confidence = result.confidence()
    assert confidence.converged
    for name, (low, high) in confidence.intervals.items():
        parameter = result.params[name]
        assert low <= parameter.value <= high
        on_bound = np.isclose(parameter.value, [parameter.min, parameter.max], rtol=0.01).any()
        assert (confidence.held_by[name] == "bound") == on_bound
