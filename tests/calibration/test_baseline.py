"""The same cell again. The drugs are those of the CRN model: one conductance halved."""

import functools
import math
import re

import myokit
import numpy as np
import pytest
import reference

import myokit_bocf as mb
from myokit_bocf._priors.bocf import log_velocity

PROTOCOL = myokit.pacing.blocktrain(period=1000, duration=2)
NAMES = ("RMP", "APA", "APD20", "APD50", "APD90")
CONTROL, SODIUM, RECTIFIER, HERG = (
    dict(zip(NAMES, values, strict=True))
    for values in (
        (-81.0, 104.8, 3.9, 173.3, 296.3),
        (-81.0, 89.0, 11.5, 198.8, 309.5),
        (-73.6, 96.2, 3.7, 175.1, 400.8),
        (-80.8, 104.7, 3.9, 200.8, 343.1),
    )
)


@pytest.fixture(scope="module")
def before():
    return mb.calibrate(PROTOCOL, CONTROL)


@pytest.fixture(scope="module")
def longer(before):
    return mb.calibrate(PROTOCOL, HERG, baseline=before)


def velocity(model):
    return mb.cable(model, restitution=False).velocity


def changed(result):
    return {name for name, change in result.changes.items() if change.changed}


@pytest.mark.either_simulator
def test_a_longer_beat_leaves_the_fast_current_alone(before, longer):
    assert longer.success
    assert longer.params["tau_fi"].value == pytest.approx(before.params["tau_fi"].value, rel=0.03)
    assert {"APD50", "APD90", "slow inward"} <= changed(longer)
    assert not {"RMP", "APA", "fast inward"} & changed(longer)
    assert (before.baseline, before.changes) == (None, {})


@pytest.mark.either_simulator
def test_an_interval_has_the_noise_of_both_measurements(longer):
    from scipy.stats import norm

    change = longer.changes["APD90"]
    assert (change.after, change.unit) == (longer.features["APD90"], "ms")
    margin = norm.ppf((1 + 0.95 ** (1 / 8)) / 2) * 0.02 * math.hypot(296.3, 343.1)
    assert change.interval == pytest.approx((46.8 - margin, 46.8 + margin), abs=2)
    assert change.measured
    assert not longer.changes["fast inward"].measured


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "ratio", "within"), [(SODIUM, 0.731, 0.1), (RECTIFIER, 1.024, 0.03)]
)
def test_conduction_changes_as_it_does_in_crn(before, features, ratio, within):
    after = mb.calibrate(PROTOCOL, features, baseline=before)
    assert after.success
    found = velocity(after) / velocity(before)
    assert found == pytest.approx(ratio, abs=within)
    assert ("fast inward" in changed(after)) == (features is SODIUM)
    old, new = (
        log_velocity({v.name(): v.eval() for v in x.model.variables(const=True, deep=True)})
        for x in (before, after)
    )
    assert math.exp(new - old) == pytest.approx(found, abs=0.03)


def test_noise_is_seldom_called_a_change(before):
    random = np.random.default_rng(0)

    def noisy():
        return {name: random.normal(x, before.sigmas[name]) for name, x in CONTROL.items()}

    pairs = [
        mb.calibrate(PROTOCOL, noisy(), baseline=mb.calibrate(PROTOCOL, noisy())) for _ in range(10)
    ]
    assert all(pair.success for pair in pairs)
    assert sum(bool(changed(pair)) for pair in pairs) <= 1


def test_the_same_data_give_the_same_model(before):
    again = mb.calibrate(PROTOCOL, CONTROL, baseline=before)
    assert again.params.valuesdict() == before.params.valuesdict()
    assert "Nothing changed" in again.report()


def test_a_change_that_only_the_baselines_model_tells_is_reported_as_a_change():
    before = mb.calibrate(PROTOCOL, {"APD50": 110}, free=["tau_so1"])
    after = mb.calibrate(PROTOCOL, {"APD90": before.features["APD90"] + 70}, baseline=before)
    report = " ".join(after.report().split())
    assert re.search(r"what the baseline's model predicts, APD90 rose by (69|70)", report)
    assert "No measured feature" not in report


def test_the_report_and_figure_show_both(longer):
    text = " ".join(longer.report().split())
    change = longer.features["APD90"] - longer.baseline.features["APD90"]
    assert re.search(
        rf"APD50 rose by \S+ ms, APD90 rose by {change:.1f} ms and plateau time rose by \d+ %. "
        "These data do not single out",
        headline(longer),
    )
    assert "cannot tell more calcium current from less IKur or IKr" in text
    assert {"model", "baseline"} <= {line.get_label() for line in longer.plot().axes[0].lines}


def headline(result):
    return " ".join(result.report().split("What changed")[0].split())


@functools.cache
def crn_features(conductance, factor):
    model = mb.load_model("crn-remodeled")
    usual = next(v.eval() for v in model.variables() if v.name() == conductance)
    beat = reference.beat(model, PROTOCOL, 10, af=0, **{conductance: factor * usual})
    return reference.features(*beat)


@pytest.mark.parametrize("names", [NAMES, (*NAMES, "dVdtmax")])
@pytest.mark.parametrize(
    ("conductance", "factor"),
    [("gNa", 0.5), ("gCaL", 0.5), ("gK1", 0.75), ("gto", 0.2), ("gKur", 0.2), ("gKr", 0.2)],
)
def test_only_a_measured_upstroke_names_a_current(sundials, conductance, factor, names):
    control, blocked = (
        {name: features[name] for name in names}
        for features in (crn_features("gNa", 1), crn_features(conductance, factor))
    )
    after = mb.calibrate(PROTOCOL, blocked, baseline=mb.calibrate(PROTOCOL, control))
    assert after.success
    is_shown = conductance == "gNa" and "dVdtmax" in names
    assert ("the fast inward current fell" in headline(after)) == is_shown
    assert bool(re.search("inward|outward|sodium|calcium|IK", headline(after))) == is_shown


@pytest.mark.either_simulator
def test_the_slow_keys_hold_features_of_the_beat(before, longer):
    plateau, late = longer.changes["slow inward"], longer.changes["slow outward"]
    assert (plateau.quantity, late.quantity) == ("plateau time", "late net flow")
    for beat, value in ((before.features, late.before), (longer.features, late.after)):
        assert value == pytest.approx(0.4 * beat["APA"] / (beat["APD90"] - beat["APD50"]), 0.01)
    # The intervals are those of the same arithmetic on noisy measurements.
    random = np.random.default_rng(0)
    old, new = (
        {name: random.normal(x, fit.sigmas[name], 20_000) for name, x in fit.targets.items()}
        for fit in (before, longer)
    )
    tail = 100 * (1 - 0.95 ** (1 / 8)) / 2
    for change, of in (
        (plateau, lambda x: x["APD50"] - x["APD20"]),
        (late, lambda x: x["APA"] / (x["APD90"] - x["APD50"])),
    ):
        expected = np.percentile(of(new) / of(old) - 1, [tail, 100 - tail])
        assert np.divide(change.interval, change.before) == pytest.approx(expected, abs=0.025)


def test_a_fit_that_missed_names_no_current():
    first = mb.calibrate(PROTOCOL, {"APD90": 150, "dVdtmax": 200}, free=["tau_so1", "tau_fi"])
    data = {"APD90": 150, "dVdtmax": 90}
    assert "inward current fell" in headline(mb.calibrate(PROTOCOL, data, baseline=first))
    missed = mb.calibrate(PROTOCOL, data | {"RMP": -60}, baseline=first, free=list(first.params))
    assert not missed.success
    assert "inward" not in headline(missed)


def test_saving_keeps_the_baseline_and_a_file_can_be_one(before, longer, tmp_path):
    loaded = mb.load_result(longer.save(tmp_path / "after.json"))
    assert loaded.report() == longer.report()
    assert loaded.baseline.features == before.features
    assert loaded.model.code() == longer.model.code()
    before.save(tmp_path / "result.json")
    for source in (tmp_path, str(tmp_path / "result.json")):
        assert mb.calibrate(PROTOCOL, HERG, baseline=source).features == longer.features
    washout = mb.calibrate(PROTOCOL, CONTROL, baseline=loaded)
    assert washout.changes["APD90"].interval[1] < 0


def test_what_the_baseline_held_stays_held():
    first = mb.calibrate(PROTOCOL, {"APD90": 150}, free=["tau_so1"])
    second = mb.calibrate(PROTOCOL, {"APD90": 175}, baseline=first)
    assert list(second.params) == ["tau_so1"]
    assert changed(second) >= {"APD90"}
    assert "What changed" in second.confidence().report()


def test_options_say_what_may_change(before):
    after = mb.calibrate(PROTOCOL, {"APD90": 330}, baseline=before, free=["tau_so1"])
    assert after.success
    moved = {
        variable.name()
        for variable in before.model.variables(const=True, deep=True)
        if variable.eval() != after.model.get(variable.qname()).eval()
    }
    assert moved == {"tau_so1"}


def test_another_rate_is_a_caveat(before):
    after = mb.calibrate(myokit.pacing.blocktrain(500, 2), {"APD90": 300}, baseline=before)
    assert "1000 ms and not 500 ms, so the changes include" in " ".join(after.notes)
    assert after.changes["APD90"].before == before.features["APD90"]
    rates = [PROTOCOL, after.protocol]
    after = mb.calibrate(rates, [{"APD90": 340}, {"APD90": 300}], baseline=before)
    assert "no such data at 500 ms" in " ".join(after.notes)
    assert [after.changes[name].measured for name in ("APD90", "APD90 at 500 ms")] == [True, False]


def test_a_baseline_that_cannot_serve_is_refused(before, tmp_path):
    edited = mb.load_model()
    edited.get("slow_inward.tau_s1").set_rhs(3)
    missed = mb.calibrate(PROTOCOL, {"APD90": 400}, free=["tau_si"], bounds={"tau_si": (10, 11)})
    for options, cause in [
        ({"model": "crn-remodeled"}, "another model.*equations"),
        ({"model": edited}, "another model.*tau_s1"),
        ({"baseline": missed}, "missed APD90 by far"),
        ({"baseline": CONTROL}, "This is a dict"),
        ({"baseline": before.save(tmp_path / "a.mmt")}, "cannot be a baseline"),
        ({"baseline": tmp_path}, "no result.json"),
        ({"baseline": tmp_path / "none"}, "does not exist"),
        ({"features": {**HERG, "CV": 0.5}}, "baseline has no CV"),
        ({"surrogate": object()}, "not both"),
    ]:
        with pytest.raises(mb.InputError, match=cause):
            mb.calibrate(PROTOCOL, **{"features": HERG, "baseline": before, **options})
    assert mb.calibrate(PROTOCOL, HERG, baseline=before, model="bocf-atrial").success
