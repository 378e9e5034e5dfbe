"""Models are ranked by the targets in a calibrated patient's file."""

import csv
import gzip
import math
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb

RELEASED = Path(__file__).parents[1] / "released"
STUDY, ONE_RATE = (RELEASED / "0.2.1" / name for name in ("study.mmt", "one-rate.mmt"))
QUICK = {"restitution": False, "progress": False}


def pulses(period):
    return myokit.pacing.blocktrain(period, 1)


def words(comparison):
    return " ".join(comparison.report().split())


def values(comparison, folder, model):
    with (comparison.save(folder, overwrite=True) / "targets.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["model"] == model]
    return {(float(x["cycle_length"]), x["target"]): float(x["value"] or "nan") for x in rows}


def stored(name, folder):
    path = folder / f"{name}.json"
    path.write_bytes(gzip.decompress((RELEASED / "0.2.0" / f"{name}.json.gz").read_bytes()))
    return path


@pytest.fixture(scope="module")
def patient():
    data = [{"APD90": 216, "APA": 102}, {"APD90": 190}]
    return mb.calibrate([pulses(800), pulses(400)], data, sigma=[{"APD90": 4}, {"APD90": 5}])


@pytest.mark.parametrize("suffix", ["", ".mmt", ".json"])
def test_every_form_ranks_at_the_patients_own_rates(patient, suffix, tmp_path):
    source = patient.save(tmp_path / f"p{suffix}") if suffix else patient
    own = {"tau_s1": mb.load_model().get("slow_inward.tau_s1").eval()}  # a sweep of the one model
    slow, fast = (mb.sweep(myokit.pacing.blocktrain(period, 3.5), own) for period in (800, 400))
    errors = [(slow["APD90"] - 216) / 4, slow["APA"] - 102, (fast["APD90"] - 190) / 5]
    expected = pytest.approx(math.sqrt(sum(x**2 for x in errors) / 3), abs=0.1)
    among = mb.compare({"paper": "bocf-atrial", "own": source}, **QUICK)
    assert among.ranking == ["own", "paper"]
    assert among.models["paper"].distance == expected
    assert among.models["own"].distance < 1
    assert words(among).startswith("Nearest the targets of own: its own model, and then paper.")
    assert repr(among).endswith("at 1000 ms>")


def test_a_patient_beside_the_models_is_entered_once(patient, tmp_path):
    beside = mb.compare(["bocf-atrial"], targets=patient, **QUICK)
    assert beside.ranking == ["calibrated", "bocf-atrial"]
    assert repr(beside).endswith("at 800 ms>")
    both = mb.compare([patient.save(tmp_path / "p.mmt"), ONE_RATE], targets=patient, **QUICK)
    assert both.ranking == ["p", "one-rate"]
    wider = mb.compare(["bocf-atrial"], targets=patient, sigma={"APD90": 1e6, "APA": 1e6}, **QUICK)
    assert wider.models["bocf-atrial"].distance < 0.001


def test_an_edited_copy_does_not_pass_for_the_patient(patient):
    edited = patient.model.clone()
    edited.get("slow_inward.tau_si").set_rhs(1.3 * edited.get("slow_inward.tau_si").eval())
    comparison = mb.compare({"edited": (edited, patient.protocol)}, targets=patient, **QUICK)
    assert comparison.ranking == ["calibrated", "edited"]


def test_a_sigma_without_a_target_is_named(patient):
    sigma = {"APD50": 4, "APD90": 9}
    text = words(mb.compare(["bocf-atrial"], targets=patient, sigma=sigma, **QUICK))
    assert "The targets have no APD50, so that sigma was not used." in text


def test_two_patients_need_a_choice(patient):
    comparison = mb.compare([patient, ONE_RATE], **QUICK)
    assert comparison.ranking == []
    assert "calibrated and one-rate hold different targets" in words(comparison)
    assert mb.compare([patient, "bocf-atrial"], targets={}, **QUICK).ranking == []
    for options in ({"fit": True}, {"sigma": {"APD90": 5}}):
        with pytest.raises(mb.InputError, match="hold different targets"):
            mb.compare([patient, ONE_RATE], **options)


def test_the_others_can_be_fitted_to_the_patient(patient):
    comparison = mb.compare(["bocf-atrial"], targets=patient, fit=True, **QUICK)
    rates = comparison.models["bocf-atrial"].result.rates
    assert [rate.targets for rate in rates] == [{"APA": 102, "APD90": 216}, {"APD90": 190}]
    assert comparison.models["calibrated"].result is None
    assert words(comparison).startswith("Each model but calibrated was fitted")
    with pytest.raises(mb.InputError, match="study has other data too"):
        mb.compare(["bocf-atrial"], targets=STUDY, fit=True)


def test_a_changed_constant_is_not_said_to_outlast_the_fit(patient):
    changed = {"bocf-atrial": {"tau_si": 3}}
    found = mb.compare(["bocf-atrial"], targets=patient, fit=True, constants=changed, **QUICK)
    assert found.models["bocf-atrial"].result.params["tau_si"].value != 3
    assert "chose each free parameter anew" in words(found)


def test_each_value_stands_beside_its_target_if_a_rate_comes_twice():
    data = [{"APD90": 216}, {"APD90": 190}, {"APA": 102}]
    patient = mb.calibrate([pulses(800), pulses(400), pulses(800)], data)
    report = mb.compare(["bocf-atrial"], targets=patient, fit=True, **QUICK).report()
    row = next(line for line in report.splitlines() if line.startswith("APA, 800 ms"))
    assert [float(x) for x in row.split()[-2:]] == pytest.approx([102, 102], abs=1)


def test_a_model_without_a_beat_for_some_target_ranks_last_and_is_named(tmp_path):
    curve = mb.S1S2(interval=[400, 190], APD90=[150, 125])
    patient = mb.calibrate([pulses(600)] * 2, [{"APD90": 152}, curve])
    comparison = mb.compare([ONE_RATE, "bocf-atrial"], targets=patient.model, **QUICK)
    assert comparison.ranking == ["bocf-atrial-calibrated", "bocf-atrial", "one-rate"]
    assert "one-rate has no value for APD90 at S2 190" in words(comparison)
    own = values(comparison, tmp_path, "bocf-atrial-calibrated")
    early = patient.rates[1].features["APD90 at S2 190"]
    assert own[600, "APD90 at S2 190"] == pytest.approx(early, abs=0.3)
    assert math.isnan(values(comparison, tmp_path, "one-rate")[600, "APD90 at S2 190"])


@pytest.mark.slow
def test_a_catheter_study_is_compared_in_a_cable(tmp_path):
    blocked = {"slow": {"tau_fi": 0.25}}
    comparison = mb.compare({"slow": "bocf-atrial", "own": STUDY}, constants=blocked, **QUICK)
    assert comparison.ranking == ["own"]
    assert "slow is not ranked. It is blocked" in words(comparison)
    found = values(comparison, tmp_path, "own")
    as_released = {"APD90": 216.28, "CV": 0.68812, "ERP": 229, "CV at S2 250": 0.50146}
    assert {x: found[600, x] for x in as_released} == pytest.approx(as_released, rel=0.005)


def test_a_waveform_is_compared_only_from_the_result(tmp_path):
    path = stored("waveform", tmp_path)
    result = mb.load_result(path)
    whole = mb.compare([result.save(tmp_path / "p.mmt"), path], **QUICK)
    found = values(whole, tmp_path / "out", "p")
    assert found[500, "waveform"] == pytest.approx(result.rates[0].rms, abs=0.05)
    partial = mb.compare([tmp_path / "p.mmt", "bocf-atrial"], **QUICK)
    assert "Not compared: the waveform at 500 ms" in words(partial)


@pytest.mark.parametrize("name", ["train", "alternans"])
def test_a_recording_that_was_fitted_beat_by_beat_is_named(name, tmp_path):
    path = stored(name, tmp_path)
    for source in (path, mb.load_result(path).save(tmp_path / f"{name}.mmt")):
        text = words(mb.compare(["bocf-atrial"], targets=source, **QUICK))
        assert text.startswith(f"No model could be ranked by the targets of {name}.")
        assert "neither a steady beat nor an S1-S2 curve" in text


@pytest.mark.filterwarnings("ignore:The patient is outside")
def test_durations_at_fixed_voltages_stay_so(tmp_path):
    result = mb.paper.convert({"APA": 99, "APD90": 125, "APD50": 66, "APD40": 44, "APD20": 7})
    path = result.save(tmp_path / "p.mmt")
    comparison = mb.compare([path], targets=path, **QUICK)
    assert "Durations are times above fixed voltages" in words(comparison)
    found = values(comparison, tmp_path / "out", "p")
    fitted = {name: result.features[name] for _, name in found}
    assert {name: x for (_, name), x in found.items()} == pytest.approx(fitted, abs=0.2)


def test_damaged_targets_are_refused_if_asked_for_and_else_named():
    model, protocol, _ = myokit.load(ONE_RATE)
    model.meta["bocf_targets"] += "\n1000 ms: APD90 (ms) long"
    with pytest.raises(mb.InputError, match="bocf_targets are damaged"):
        mb.compare(["bocf-atrial"], targets=(model, protocol))
    assert "are damaged" in words(mb.compare(["bocf-atrial", (model, protocol)], **QUICK))
