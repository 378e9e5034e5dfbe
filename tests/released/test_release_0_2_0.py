"""What release 0.2.0 wrote opens whole. `as-read.json` is what that release read back itself."""

import gzip
import json
import shutil
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.2.0")
AS_READ = json.loads((STORED / "as-read.json").read_text(encoding="utf-8"))


def unpacked(name, folder):
    path = folder / f"{name}.json"
    path.write_bytes(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))
    return path


@pytest.mark.parametrize("name", ["features", "drug", "tissue", "waveform", "train", "alternans"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_result_opens_whole(name, saved_again, tmp_path):
    result, expected = mb.load_result(unpacked(name, tmp_path)), AS_READ[name]
    if saved_again:
        result = mb.load_result(result.save(tmp_path / "again.json"))

    assert (result.success, result.missed) == (expected["success"], expected["missed"])
    assert result.params.valuesdict() == expected["params"]
    errors = {name: parameter.stderr for name, parameter in result.params.items()}
    assert errors == pytest.approx(expected["stderr"])
    assert result.diffusion == expected["diffusion"]
    assert (result.baseline and result.baseline.params.valuesdict()) == expected["baseline"]
    assert set(result.notes) >= set(expected["notes"])
    for rate, known in zip(result.rates, expected["rates"], strict=True):
        assert rate.protocol.code() == myokit.parse_protocol(known["protocol"]).code()
        assert (rate.targets, rate.sigmas) == (known["targets"], known["sigmas"])
        assert rate.features == pytest.approx(known["features"], rel=1e-12, nan_ok=True)
        assert rate.rms == pytest.approx(known["rms"])
    for parameter, interval in expected.get("intervals", {}).items():
        assert result.confidence().intervals[parameter] == pytest.approx(interval)


def test_a_prior_opens_whole(tmp_path):
    prior, expected = mb.Prior.load(unpacked("prior", tmp_path)), AS_READ["prior"]
    for attribute in ("name", "credit", "patients", "notes"):
        assert getattr(prior, attribute) == expected[attribute]
    durations = mb.sweep(prior.protocol, prior.sample(1000))["APD90"]
    assert durations.mean() == pytest.approx(expected["mean_APD90"], abs=3)


def test_a_model_opens_and_gives_its_beat():
    model, protocol, _ = myokit.load(STORED / "patient.mmt")
    assert (model.meta["bocf_format"], model.meta["bocf_note"]) == ("1", "A note.")
    swept = mb.sweep(protocol, {"tau_s2": 8}, model=model)
    for name, value in AS_READ["features"]["rates"][0]["features"].items():
        assert swept[name] == pytest.approx(value, rel=0.01, abs=0.2)


def test_a_half_finished_cohort_keeps_its_rows_and_models(tmp_path, sundials, monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")  # as for the stored rows
    folder = shutil.copytree(STORED / "cohort", tmp_path / "cohort")
    cohort = mb.calibrate_cohort(STORED.with_name("0.1.0") / "cohort.csv", folder, workers=1)
    assert cohort.success
    versions = [row["myokit_bocf_version"] for row in cohort.rows]
    assert versions == ["0.2.0"] * 3 + [mb.__version__] * 2
    for model in (STORED / "cohort" / "models").iterdir():
        assert (folder / "models" / model.name).read_bytes() == model.read_bytes()
