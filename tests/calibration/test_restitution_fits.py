"""Fits to premature beats, refractory periods and conduction velocities."""

import csv
import json
import pickle

import lmfit
import myokit
import numpy as np
import pytest
import reference
from reference_cable import Cable

import myokit_bocf as mb
from myokit_bocf._cohorts.records import fitted_records

S1 = myokit.pacing.blocktrain(period=400, duration=1)
TRUTH = {"tau_si": 12.0, "tau_v1_minus": 35.0}
FEW = {"free": list(TRUTH), "amplitude": 55}


def patient(**constants):
    model = mb.load_model()
    for variable in model.variables(const=True):
        if variable.name() in (values := {"amplitude": -55, **TRUTH, **constants}):
            variable.set_rhs(values[variable.name()])
    return model


def premature_beat(model, protocol, interval):
    """The features of a lone cell's S2 after 20 beats, by CVODES."""
    period = protocol.head().period()
    train = myokit.pacing.blocktrain(period, 1, limit=21)
    train.schedule(1, 20 * period + interval, 1)
    simulation = myokit.Simulation(model, train)
    simulation.set_tolerance(1e-8, 1e-8)
    simulation.run(20 * period + interval, myokit.LOG_NONE)
    log = simulation.run(600, ["engine.time", "membrane.V"], log_interval=0.02).npview()
    return reference.features(log.time(), log["membrane.V"])


@pytest.fixture(scope="module")
def study():
    """What a plain Myokit cable gives for the patient, with velocities as for twice the usual D."""
    cable, intervals = Cable(patient(), 400), [260, 190, 165]
    beats = [cable.beat(interval) for interval in (None, *intervals)]
    durations, velocities = ([beat[name] for beat in beats] for name in ("APD90", "CV"))
    velocities = np.sqrt(2) * np.array(velocities)
    curve = mb.S1S2(interval=intervals, APD90=durations[1:], CV=[*velocities[1:3], None])
    return [{"APD90": durations[0], "CV": velocities[0]}, curve]


@pytest.fixture(scope="module")
def result(study):
    return mb.calibrate([S1, S1], study, **FEW)


def test_a_study_gives_back_the_patient(result):
    assert result.success
    assert result.params["tau_si"].value == pytest.approx(12, rel=0.02)
    assert result.params["tau_v1_minus"].value == pytest.approx(35, rel=0.1)
    assert result.diffusion == result.params["diffusion"].value == pytest.approx(0.2342, rel=0.07)
    assert list(result.rates[1].targets) == [
        *("APD90 at S2 260", "APD90 at S2 190", "APD90 at S2 165", "CV at S2 260", "CV at S2 190")
    ]
    assert result.rates[1].sigmas["CV at S2 260"] == 0.03 * result.rates[1].targets["CV at S2 260"]
    assert not any("one rate" in note for note in result.notes)


def test_a_rough_cable_gives_no_claim_from_its_curvature(result, tmp_path):
    for each in (result, mb.load_result(result.save(tmp_path / "result.json"))):
        assert {p.stderr for p in each.params.values()} == {None}
        text = lmfit.fit_report(each.minimizer_result)
        assert "too rough for standard errors" in text
        assert "+/-" not in text
        assert "Correlations" not in text
    record = fitted_records(result, "", None)[0]
    assert "constrained" not in record
    assert "only intervals can tell which parameters the data constrain" in record["notes"]


def test_a_report_shows_the_steady_beat_once(result):
    alone = mb.calibrate(S1, mb.S1S2(interval=[260], APD90=[140]), **FEW)
    for each in (result, alone):
        tables = each.report().partition("\nFeatures")[2].splitlines()
        assert sum(line.startswith("APD90 (ms)") for line in tables) == 1


def test_cable_finds_in_the_saved_model_what_the_fit_reported(result, tmp_path):
    cable = mb.cable(result.save(tmp_path / "patient.mmt"))
    assert cable.diffusion == result.diffusion
    assert cable.velocity == pytest.approx(result.features["CV"], rel=1e-3)
    assert cable.refractory_period == result.features["ERP"]
    assert cable.wavelength == pytest.approx(result.features["wavelength"], rel=1e-3)
    assert cable.features["APA"] == pytest.approx(result.features["APA"], abs=0.05)
    assert cable.cell_features["APA"] > result.features["APA"] + 1  # features are mid-cable's

    again = mb.objective([S1, S1], [{"ERP": cable.refractory_period}, cable.restitution], **FEW)
    residuals = again(result.params.valuesdict())[: 1 + len(cable.restitution.interval)]
    assert np.median(np.abs(residuals)) < 1
    with pytest.raises(mb.InputError, match="measured after pacing at 400 ms"):
        mb.calibrate(myokit.pacing.blocktrain(600, 1), cable.restitution)


def test_intervals_hold_the_truth_and_all_is_stored(result, tmp_path):
    confidence = result.confidence()
    assert confidence.converged
    for name, value in TRUTH.items():
        assert confidence.intervals[name][0] < value < confidence.intervals[name][1]
    # Three velocities of 3 % each, and the root of D, give it about 3.5 %, and a little trade-off.
    assert 0.03 < np.std(np.log(confidence.ensemble["diffusion"])) < 0.055
    assert "diffusion" in confidence.determined
    assert "diffusion" in fitted_records(result, "", confidence)[0]["constrained"].split()
    low, high = confidence.predictions["wavelength"]
    assert low < result.features["CV"] * result.features["ERP"] < high
    page = result.save(tmp_path / "report.html").read_text()
    for words in ("restitution slope", "wavelength (mm)", "CV at S2 190 (m/s)", "(mm2/ms)"):
        assert words in page
    loaded = mb.load_result(result.save(tmp_path / "result.json"))
    assert loaded.report() == result.report() == pickle.loads(pickle.dumps(result)).report()
    assert loaded.diffusion == result.diffusion
    assert loaded.confidence().intervals == confidence.intervals


@pytest.mark.either_simulator
def test_a_refractory_period_alone_needs_no_diffusion_and_a_fixed_one_is_kept():
    result = mb.calibrate(S1, {"ERP": 170}, free=["tau_si"], amplitude=55)
    assert result.success
    assert result.diffusion is None
    cable = Cable(result.model, 400)
    assert cable.beat(166, 80) is None
    assert cable.beat(174, 80) is not None
    held = mb.objective(S1, {"CV": 0.7}, fixed={"diffusion": 0.3})
    assert (held.params["diffusion"].value, held.params["diffusion"].vary) == (0.3, False)


def test_the_data_free_what_they_tell():
    def freed(data):
        return set(mb.objective(S1, data).params) - set(mb.objective(S1, {"APD90": 150}).params)

    assert freed({"CV": 0.7}) == {"diffusion"}
    for data in ({"ERP": 170}, mb.S1S2(interval=[200], APD90=[120])):
        assert freed(data) == {"theta_v_minus"}
        assert {"tau_v1_minus", "tau_w1_minus"} <= set(mb.objective(S1, data).params)


@pytest.mark.either_simulator
def test_a_lone_cell_matches_a_curve_by_either_interval(sundials, tmp_path):
    intervals, steady = np.array([300, 200, 160]), reference.beat(patient(), S1, 20)
    beats = [premature_beat(patient(), S1, interval) for interval in intervals]
    values = {name: [beat[name] for beat in beats] for name in ("APD50", "APD90")}
    rests = intervals - reference.features(*steady)["APD90"]
    for curve in (
        mb.S1S2(interval=intervals, **values),
        mb.S1S2(diastolic_interval=rests, **values),
    ):
        result = mb.calibrate(
            S1, curve, free=["tau_si", "tau_so1"], fixed={"tau_v1_minus": 35}, amplitude=55
        )
        assert result.params["tau_si"].value == pytest.approx(12, rel=0.01)
        assert max(result._outcome.deviations) < 0.1
    assert result.diffusion is None
    assert mb.load_result(result.save(tmp_path / "result.json")).report() == result.report()


def test_the_curves_of_compare_are_data():
    found = mb.compare([(patient(), S1)], cycle_length=400, pacing_time=4000)
    restitution = next(iter(found.models.values())).restitution
    result = mb.calibrate(S1, restitution.s1s2, **FEW)
    assert result.params.valuesdict() == pytest.approx(TRUTH, rel=0.05)
    steady = mb.objective(S1, restitution.dynamic, **FEW).result(TRUTH)
    assert [rate.protocol.head().period() for rate in steady.rates][:2] == [1000, 800]
    assert steady.rates[0].missed == []


def test_an_s2_without_a_beat_is_a_miss_that_says_so():
    curve = mb.S1S2(interval=[300, 60], APD90=[140, 50])
    result = mb.objective(S1, curve, **FEW).result(TRUTH)
    assert "APD90 at S2 60" in result.missed
    assert "the pulse at S2 60 gives no whole beat" in " ".join(result.report().split())


def test_sigmas_come_from_the_curve_then_the_call_then_the_default():
    curve = mb.S1S2(interval=[300, 200, 200], APD90=[150, 100, 102], sigma={"APD90": [7, None, 8]})
    for sigma, middle in ((None, 2), ({"APD90": 5}, 5), ({"APD90 at S2 200": 4}, 4)):
        assert mb.objective(S1, curve, sigma=sigma, **FEW).result(TRUTH).sigmas == {
            "APD90 at S2 300": 7,
            "APD90 at S2 200": middle,
            "APD90 at S2 200 (2)": 8,
        }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interval": [300, 250], "APD90": [150]}, "APD90 has 1 values, but interval has 2"),
        ({"interval": [300], "CV": [65]}, "300 ms.*cm/s"),
        ({"interval": [0.3, 0.25], "APD90": [150, 140]}, "seconds"),
        ({"interval": [300], "APD90": [0.15]}, "seconds"),
        ({"interval": [100, 5], "APD90": [150, 140]}, "give it as diastolic_interval"),
        ({"interval": [300], "diastolic_interval": [100], "APD90": [150]}, "either"),
        ({"APD90": [150]}, "either"),
        ({"interval": [300]}, "no values"),
        ({"interval": [300], "APD90": [None]}, "only gaps"),
        ({"interval": [300, None], "APD90": [150, 140]}, "interval has a gap"),
        ({"interval": [300], "apd90": [150]}, "Did you mean 'APD90'"),
        ({"interval": [300], "ERP": [150]}, "dictionary beside it"),
        ({"interval": [300], "APD90": ["long"]}, "must be numbers"),
        ({"interval": [[300]], "APD90": [150]}, "plain list"),
        ({"interval": [300], "APD50": [160], "APD90": [150]}, "swapped"),
        ({"interval": [300], "APD90": [150], "sigma": {"CV": 0.1}}, "sigma for CV"),
        ({"interval": [300], "APD90": [150], "sigma": {"APD90": 0}}, "above zero"),
        ({"interval": [300], "APD90": [150], "sigma": 5}, "dictionary"),
    ],
)
def test_a_bad_curve_is_refused(arguments, message):
    with pytest.raises(mb.InputError, match=message):
        mb.S1S2(**arguments)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([{"CV": 70}], "cm/s"),
        ([{"ERP": 0.2}], "seconds"),
        ([{"ERP": 450}], "could not follow the cycle length"),
        ([{"cv": 0.7}], "Did you mean 'CV'"),
        ([mb.S1S2(interval=[450, 300], APD90=[150, 140])], "450 ms, above its S1 of 400"),
        ([{"ERP": 220}, mb.S1S2(interval=[300, 210], CV=[0.6, 0.5])], "S2 at 210 ms has a beat"),
        (
            [mb.S1S2(diastolic_interval=[10], APD90=[90]), {"APD90": 150, "ERP": 200}],
            "S2 at 160 ms has a beat",
        ),
    ],
)
def test_a_bad_study_is_refused(data, message):
    with pytest.raises(mb.InputError, match=message):
        mb.objective([S1] * len(data), data)


def test_a_lone_cell_has_no_velocity():
    with pytest.raises(mb.InputError, match="CV is a feature of tissue"):
        mb.sweep(S1, {"tau_si": [10]}, features=["CV"])


def test_a_patient_from_another_model_is_matched_and_predicted(data):
    with (data / "restitution" / "tissue-patients" / "b.csv").open() as file:
        rows = [{k: float(x) for k, x in row.items() if x} for row in csv.DictReader(file)]

    def study(s1):
        steady, *early = (row for row in rows if row["S1"] == s1)
        columns = {name: [row[name] for row in early] for name in ("S2", "APD90", "CV")}
        curve = mb.S1S2(interval=columns.pop("S2"), **columns)
        features = {name: steady[name] for name in ("APD90", "CV", "ERP")}
        return [myokit.pacing.blocktrain(s1, 1)] * 2, [features, curve]

    result = mb.calibrate(*study(600))
    assert result.success
    other = mb.objective(*study(450)).result(result.params)
    errors = [r.features[n] / x - 1 for r in other.rates for n, x in r.targets.items()]
    assert np.mean(np.abs(errors)) < 0.02
    assert other.features["ERP"] == pytest.approx(other.targets["ERP"], abs=10)


def test_the_human_atrial_curve(sundials, data):
    rests, durations = np.loadtxt(
        data / "restitution" / "human-atrium-s1s2.csv", delimiter=",", skiprows=1
    ).T
    protocol = myokit.pacing.blocktrain(600, 1)
    result = mb.calibrate(protocol, mb.S1S2(diastolic_interval=rests, APD90=durations))
    steady = reference.features(*reference.beat(result.model, protocol))["APD90"]
    found = [premature_beat(result.model, protocol, steady + x)["APD90"] for x in rests[::3]]
    assert found == pytest.approx([result.features[n] for n in result.targets][::3], abs=0.5)
    errors = [result.features[name] - x for name, x in result.targets.items()]
    assert np.sqrt(np.mean(np.square(errors))) < 5


def test_a_study_that_is_loaded_and_saved_again_loses_nothing(result, tmp_path):
    first = result.save(tmp_path / "result.json").read_text()
    again = mb.load_result(tmp_path / "result.json").save(tmp_path / "result.json").read_text()
    assert json.loads(again) == json.loads(first)
