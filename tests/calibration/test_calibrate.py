import csv

import myokit
import numpy as np
import pytest
import reference
from reference import AF, PAPER_BEAT, PAPER_PROTOCOL, SINUS, THREE

import myokit_bocf as mb

pytestmark = pytest.mark.either_simulator


@pytest.mark.parametrize("targets", [AF, SINUS, {**AF, "V20": -2, "dVdtmax": 230, "APD70": 155}])
def test_the_saved_model_matches_in_cvodes(sundials, simulator, one_hertz, targets, tmp_path):
    result = mb.calibrate(one_hertz, targets)
    model, protocol, script = myokit.load(result.save(tmp_path / "patient.mmt"))
    assert result.success
    assert "myokit_bocf" not in script
    for beats_before in (0, 20):  # the saved state is the steady one
        found = reference.features(*reference.beat(model, protocol, beats_before))
        assert reference.missed(targets, found) == []
        assert result.features == pytest.approx({n: found[n] for n in result.features}, 0.01, 0.1)


@pytest.mark.parametrize(
    ("period", "width", "offset", "level"),
    [(1000, 0.5, 50, 1), (500, 2, 0, 1), (400, 5, 100, 1), (800, 1, 700, 0.25)],
)
def test_any_periodic_protocol_gets_twice_its_threshold(sundials, period, width, offset, level):
    protocol = myokit.pacing.blocktrain(period, width, offset, level)
    result = mb.calibrate(protocol, AF)
    assert result.success
    assert reference.missed(AF, reference.features(*reference.beat(result.model, protocol))) == []
    amplitude = result.model.get("stimulus.amplitude").eval()
    weak, strong = (
        np.ptp(reference.beat(result.model, protocol, amplitude=share * amplitude)[1])
        for share in (0.42, 0.58)
    )
    assert weak < 40 < 80 < strong


def test_the_beat_is_the_cells_own_and_survives_another_pulse(sundials, one_hertz):
    model = mb.calibrate(one_hertz, SINUS).model
    half = model.get("stimulus.amplitude").eval() / 2
    other = reference.beat(model, myokit.pacing.blocktrain(1000, 2), 5, amplitude=half)
    assert reference.features(*other)["APD90"] == pytest.approx(SINUS["APD90"], rel=0.02)
    assert reference.features(*other)["APA"] == pytest.approx(SINUS["APA"], abs=4)


def test_the_three_time_scales_are_recovered():
    model = mb.load_model()
    for name, value in (("fast_inward.tau_fi", 0.01), ("slow_outward.tau_so1", 300)):
        model.get(name).set_rhs(value)  # so that the answer is not the start
    result = mb.calibrate(PAPER_PROTOCOL, PAPER_BEAT, free=THREE, amplitude=40, model=model)
    expected = {"tau_fi": 0.0835, "tau_si": 10.7, "tau_so1": 73.675}
    assert result.params.valuesdict() == pytest.approx(expected, rel=0.01)
    assert result.model.get("stimulus.amplitude").eval() == -40


@pytest.mark.parametrize("seed", range(12))
def test_any_subset_of_a_plausible_patient_is_matched(one_hertz, seed):
    random = np.random.default_rng(seed)
    share = random.uniform(-0.3, 1.3)
    patient = {n: (share * AF[n] + (1 - share) * SINUS[n]) for n in AF}
    patient |= {"APD20": random.uniform(3, 45), "dVdtmax": random.uniform(110, 400)}
    names = random.permutation(list(patient))[: 1 + seed % 6].tolist()
    targets = {name: patient[name] for name in names}
    result = mb.calibrate(one_hertz, targets, seed=seed)
    assert result.success
    assert reference.missed(targets, result.features) == []
    assert all(p.min <= p.value <= p.max for p in result.params.values())
    values = result.params.valuesdict()
    assert (values["u_u"] - 0.3) ** 2 * values["tau_v_plus"] / values["tau_fi"] > 11.5


def test_a_seed_repeats_and_other_seeds_agree(one_hertz):
    first, again, other = (mb.calibrate(one_hertz, SINUS, seed=seed) for seed in (3, 3, 4))
    assert first.params.valuesdict() == again.params.valuesdict()
    assert other.features["V20"] == pytest.approx(first.features["V20"], abs=1)


def test_a_tight_sigma_is_met(one_hertz):
    result = mb.calibrate(one_hertz, AF, sigma={"APD90": 0.02, "APA": 0.02})
    assert result.success
    assert result.features["APD90"] == pytest.approx(216, abs=0.02)


def test_a_sigma_too_fine_to_meet_is_a_miss(one_hertz):
    result = mb.calibrate(one_hertz, AF, sigma=dict.fromkeys(AF, 1e-6))
    assert not result.success
    assert reference.missed(AF, result.features) == []


@pytest.mark.parametrize("rest", [{"dVdtmax": 90, "V20": -8}, {"dVdtmax": 100, "V20": -7}])
def test_a_slow_upstroke_with_a_deep_notch_conducts(one_hertz, rest):
    """The second would match if it gave up conducting."""
    notched = {"RMP": -68, "APA": 97, "APD20": 3, "APD50": 12, "APD90": 300}
    result = mb.calibrate(one_hertz, notched | rest)
    assert mb.cable(result, restitution=False).conducts


def test_a_fitted_model_that_starts_in_mid_beat_can_be_fitted_again():
    protocol = myokit.pacing.blocktrain(200, 1, offset=50)
    first = mb.calibrate(protocol, {"APA": 100, "APD90": 140})
    again = mb.calibrate(protocol, first.targets, model=first.model)
    assert again.model.get("stimulus.amplitude").eval() == pytest.approx(-2 * 0.3 * 85.782, rel=0.1)


def test_a_delay_of_several_cycles_does_not_spoil_the_first_beat(sundials):
    result = mb.calibrate(myokit.pacing.blocktrain(250, 1, offset=1010), {"APD90": 160})
    first = reference.features(*reference.beat(result.model, result.protocol))
    assert first["APD90"] == pytest.approx(160, abs=1)


def test_bounds_that_mean_no_bounds():
    wide = {"u_so": (-1e6, 1e6), "tau_si": (1e-9, 1e9)}
    longer = mb.sweep(PAPER_PROTOCOL, {"u_so": 0.7, "tau_si": 9}, features=["APD50", "APD90"])
    result = mb.calibrate(PAPER_PROTOCOL, longer, free=wide, bounds=wide, amplitude=40)
    assert result.success
    assert result.params.valuesdict() == pytest.approx({"u_so": 0.7, "tau_si": 9}, rel=0.02)
    assert "bound\n" not in result.report()


def test_a_usual_parameter_that_is_no_constant_is_named(one_hertz):
    model = mb.load_model()
    model.get("slow_inward.tau_si").set_rhs("tau_s1 * 1.1")
    assert "named: tau_si." in mb.calibrate(one_hertz, AF, model=model).notes[0]


def test_bounds_hold_and_are_marked(one_hertz):
    result = mb.calibrate(one_hertz, AF, bounds={"V_rest": (-90, -80), "tau_si": (20, 30)})
    assert 20 <= result.params["tau_si"].value <= 30
    assert result.params["V_rest"].value == pytest.approx(-80, abs=0.05)
    assert not result.success
    assert "at upper bound" in result.report()
    assert "Widen `bounds` for V_rest" in result.report()


def test_a_miss_says_which_feature_by_how_much_and_what_to_try(one_hertz):
    result = mb.calibrate(one_hertz, AF, free=THREE)
    text = " ".join(result.report().split())
    assert not result.success
    assert result.missed == reference.missed(result.targets, result.features)
    assert f"RMP is {-77 - result.features['RMP']:.2f} mV too low" in text
    assert "Add V_rest to `free`" in text


def test_contradictory_features_are_named(one_hertz):
    result = mb.calibrate(one_hertz, {**AF, "APD20": 70, "V20": -15})
    assert not result.success
    assert "V20 contradicts APD20" in result.report()


def test_a_stimulus_that_fires_nothing_is_a_miss(one_hertz, tmp_path):
    result = mb.calibrate(one_hertz, AF, amplitude=1)
    assert not result.success
    assert "does not fire" in result.report()
    assert "Raise `amplitude`" in result.report()
    for suffix in ("mmt", "html", "png", "json"):
        assert result.save(tmp_path / f"missed.{suffix}").stat().st_size > 1000
    assert mb.load_result(tmp_path / "missed.json").report() == result.report()
    with pytest.raises(mb.InputError, match="no steady beat"):
        result.confidence()


def test_the_users_model_is_what_gets_fitted(sundials, one_hertz):
    text = mb.model_path().read_text().replace("w * s / tau_si", "w * s^2 / tau_si")
    model = myokit.parse(text)[0]
    before = model.code()
    result = mb.calibrate(one_hertz, AF, model=model)
    assert "s^2" in result.model.code().replace(" ", "")
    assert reference.missed(AF, reference.features(*reference.beat(result.model, one_hertz))) == []
    assert model.code() == before


@pytest.mark.parametrize(("count", "least"), [(5, 0.97), (7, 0.90)])
def test_real_patients(sundials, data, one_hertz, count, least):
    with (data / "cohort" / "human-atrial-1hz.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = ["APA", "RMP", "APD20", "APD50", "APD90", "dVdtmax", "V20"][:count]
    matched, v20_errors = [], []
    for row in rows:
        targets = {name: float(row[name]) for name in names}
        result = mb.calibrate(one_hertz, targets)
        found = reference.features(*reference.beat(result.model, one_hertz))
        matched.append(not reference.missed(targets, found))
        assert matched[-1] or not result.success
        v20_errors.append(found["V20"] - float(row["V20"]))
    assert np.mean(matched) >= least
    assert np.sqrt(np.mean(np.square(v20_errors))) < 5


@pytest.mark.parametrize(("agreeing", "matched"), [(2, True), (12, False)])
def test_a_match_is_not_bought_with_an_improbable_cell(agreeing, matched):
    # An APD90 of 122.2 meets all, but costs each of those that agree 0.84 in chi-square.
    data = [{"APD90": 120}] * agreeing + [{"APD90": 124.4}]
    result = mb.calibrate([PAPER_PROTOCOL] * len(data), data, free=["tau_si"], amplitude=40)
    assert result.success == matched


def test_the_spread_between_beats_replaces_a_smaller_sigma(one_hertz):
    class Measured(dict):
        """As from `measure`."""

    measured = Measured(APA=102, APD90=216)
    measured.spread = {"APA": 0.2, "APD90": 11}
    assert mb.calibrate(one_hertz, measured).sigmas == {"APA": 1, "APD90": 11}


def test_the_prior_keeps_its_width_when_bounds_change_its_scale(one_hertz):
    bounds = {"u_s": (-1, 2), "tau_si": (5, 25)}
    result = mb.calibrate(one_hertz, {"RMP": -84}, bounds=bounds, prior="model")
    assert result.params["u_s"].stderr == pytest.approx(0.2 * 0.816, rel=0.03)


@pytest.mark.parametrize(("apd90", "on_the_brink"), [(170, False), (250, True)])
def test_a_model_on_the_brink_of_alternans_says_so(apd90, on_the_brink):
    protocol = myokit.pacing.blocktrain(300, 1)
    result = mb.calibrate(protocol, {"APD90": apd90})
    assert result.success
    assert any("brink of alternans" in note for note in result.notes) == on_the_brink
    rhythms = {
        rhythm
        for name, value in result.params.valuesdict().items()
        for rhythm in mb.sweep(
            protocol, {name: [0.99 * value, 1.01 * value]}, model=result.model
        ).rhythm
    }
    assert (rhythms != {"regular"}) == on_the_brink


def test_a_duration_long_after_apd90_is_that_of_cvodes(sundials, one_hertz):
    result = mb.calibrate(one_hertz, {"APD90": 30, "APD99": 60})
    time, voltage = reference.beat(result.model, result.protocol)
    top = np.argmax(voltage)
    end = time[top + np.argmax(voltage[top:] < voltage[0] + 0.01 * (voltage[top] - voltage[0]))]
    expected = end - reference.activation(time, voltage)
    assert result.features["APD99"] == pytest.approx(expected, abs=0.1)
