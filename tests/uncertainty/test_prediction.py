"""Intervals under a protocol that was not fitted."""

import re

import numpy as np
import pytest
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb


@pytest.fixture(scope="module")
def result():
    return mb.calibrate(blocktrain(1000, 1), AF)


def test_an_interval_is_that_of_the_ensemble_and_the_noise(result):
    confidence, protocol = result.confidence(0.9), blocktrain(400, 1)
    swept = mb.sweep(protocol, confidence.ensemble, model=result.model)["APD90"]
    noisy = np.random.default_rng(1).normal(swept, 0.02 * swept)
    found = confidence.predict(protocol, ["APD90", "APD30"])
    assert list(found) == ["APD90", "APD30"]
    assert found["APD90"] == pytest.approx(np.nanpercentile(noisy, [5, 95]), abs=3)
    assert found.medians["APD90"] == pytest.approx(np.nanmedian(swept), abs=1)


@pytest.mark.slow
def test_the_band_is_narrow_at_the_data_and_holds_remodeled_crn_at_3_hz(data):
    slow, fast = blocktrain(1000, 2), blocktrain(1000 / 3, 2)
    paths = (data / "model-traces" / f"crn-remodeled-{rate}hz.csv" for rate in (1, 3))
    beats = [mb.measure(mb.read_trace(path)) for path in paths]
    confidence = mb.calibrate(slow, {name: beats[0][name] for name in AF}).confidence()
    near, far = (confidence.predict(p, "APD90")["APD90"] for p in (slow, fast))
    assert far[0] < beats[1]["APD90"] < far[1]
    assert 1.5 * np.ptp(near) < np.ptp(far)
    between = [confidence.predict(blocktrain(p, 2), "APD90")["APD90"] for p in (400, 500, 750)]
    assert np.median(np.ptp([far, *between], axis=1)) < 0.4 * beats[1]["APD90"]


def test_the_share_that_loses_its_rhythm(result):
    confidence = result.confidence()
    slow, fast, absurd = (confidence.predict(blocktrain(p, 1), "APD90") for p in (800, 200, 40))
    swept = mb.sweep(blocktrain(200, 1), confidence.ensemble, model=result.model)
    assert fast.lost_rhythm == pytest.approx(np.mean(swept.rhythm != "regular"), abs=0.15)
    assert slow.lost_rhythm < 0.01 < 0.1 < fast.lost_rhythm < 0.99 < absurd.lost_rhythm


def test_the_few_cells_that_follow_a_rate_make_no_prediction(result):
    confidence = result.confidence()
    found = [confidence.predict(blocktrain(p, 1), "APD90") for p in range(60, 120, 5)]
    assert any(0.9 < x.lost_rhythm < 1 for x in found)
    assert all(np.isnan(x["APD90"]).all() == (x.lost_rhythm > 0.9) for x in found)


@pytest.mark.slow
def test_the_refractory_period_and_velocity_are_those_of_a_cable(result):
    protocol, cable = blocktrain(600, 1), mb.cable(result, cycle_length=600)
    usual = result.confidence().predict(protocol)
    assert usual.keys() == {*result.features, "ERP"}
    assert usual["ERP"][0] < cable.refractory_period < usual["ERP"][1]
    assert usual.medians["ERP"] == pytest.approx(cable.refractory_period, rel=0.07)
    velocity = result.confidence().predict(protocol, ["CV"]).medians["CV"]
    assert velocity == pytest.approx(cable.velocity, rel=0.07)


def test_a_longer_pulse_is_made_weaker(result):
    low, high = result.confidence().predict(blocktrain(1000, 5), ["APA"])["APA"]
    assert 90 < low < high < 115  # the fit's own amplitude would add 250 mV


def test_the_advised_measurement_narrows_the_band_as_much_as_was_said(result):
    text = " ".join(result.confidence().report().split())
    pattern = r"APD90 at a cycle length of (\d+) ms would narrow the band most, by about (\d+) %"
    period, gain = map(int, re.search(pattern, text).groups())
    ensemble = result.confidence().ensemble
    swept = {
        p: mb.sweep(blocktrain(p, 1), ensemble, model=result.model)["APD90"]
        for p in (333, 400, 500, 750, 1000, 2000)
    }
    random = np.random.default_rng(0)
    measured, repeated = ({p: random.normal(x, 0.02 * x) for p, x in swept.items()} for _ in "12")
    agreeing = np.abs(measured[period] - np.nanmedian(swept[period])) < 2
    before = sum(np.nanstd(x) for x in repeated.values())
    after = sum(np.nanstd(x[agreeing]) for x in repeated.values())
    assert period < 600
    assert 100 * (1 - after / before) == pytest.approx(gain, abs=8)


def test_a_fit_that_holds_recovery_warns_and_draws_no_band(one_hertz):
    confidence = mb.calibrate(one_hertz, {"APD90": 130}, free=["tau_si"]).confidence()
    with pytest.warns(UserWarning, match="too narrow"):
        confidence.predict(blocktrain(400, 1), "APD90")
    assert "None are predicted" in confidence.report()


@pytest.mark.parametrize(
    ("protocol", "features", "message"),
    [(500, None, "myokit.Protocol"), (None, ["APD900"], "APD90"), (None, [], "empty")],
)
def test_bad_input(result, protocol, features, message):
    with pytest.raises(mb.InputError, match=message):
        result.confidence().predict(protocol or result.protocol, features)
