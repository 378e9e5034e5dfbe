"""What release 0.2.1 wrote opens whole. `as-read.json.gz` is what that release read back itself."""

import gzip
import json
import shutil
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb

pytestmark = pytest.mark.either_simulator

STORED = Path(__file__).with_name("0.2.1")
AS_READ = json.loads(gzip.decompress((STORED / "as-read.json.gz").read_bytes()))
COHORT_OPTIONS = {
    "studies": {},
    "pairs": {
        "cycle_length": 1000,
        "group": "rhythm",
        "prior": "atrial-af",
        "fixed": {"k_s": 2.1},
        "sigma": {"RMP": 2},
        "seed": 3,
    },
}


@pytest.fixture(params=["as stored", "saved again"])
def load(request, tmp_path):
    def load(name):
        path = tmp_path / f"{name}.json"
        path.write_bytes(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))
        if request.param == "saved again":
            path = mb.load_result(path).save(tmp_path / "again.json")
        return mb.load_result(path)

    return load


@pytest.mark.parametrize("name", ["features", "drug", "brink", "sampled", "study"])
def test_a_result_opens_whole(name, load):
    result, expected = load(name), AS_READ[name]
    assert (result.success, result.missed) == (expected["success"], expected["missed"])
    assert result.model.name() == expected["name"]
    assert set(result.notes) >= set(expected["notes"])
    assert result.diffusion == expected["diffusion"]
    assert (result.baseline and result.baseline.params.valuesdict()) == expected["baseline"]

    params = result.params
    assert params.valuesdict() == expected["params"]
    assert {n: [p.min, p.max] for n, p in params.items() if p.vary} == expected["bounds"]
    assert {n: p.stderr for n, p in params.items()} == pytest.approx(expected["stderr"])
    assert {n: getattr(result.minimizer_result, n) for n in expected["lmfit"]} == expected["lmfit"]

    for rate, known in zip(result.rates, expected["rates"], strict=True):
        assert rate.protocol.code() == myokit.parse_protocol(known["protocol"]).code()
        assert (rate.targets, rate.sigmas) == (known["targets"], known["sigmas"])
        assert rate.features == pytest.approx(known["features"], rel=1e-12, nan_ok=True)


def test_a_sample_is_read_and_not_drawn_again(load):
    confidence, expected = load("sampled").confidence(seed=7), AS_READ["sampled"]
    for name, known in expected["ensemble"].items():
        draws = confidence.ensemble[name]
        assert (draws.size, draws[:3].tolist()) == (known["size"], known["first"])
        assert draws.sum() == pytest.approx(known["sum"], rel=1e-12)
        assert confidence.intervals[name] == pytest.approx(expected["intervals"][name])


def test_a_drug_result_gives_its_changes(load):
    changes = load("drug").changes
    for name, known in AS_READ["drug"]["changes"].items():
        found = changes[name]
        assert (found.before, found.after) == pytest.approx((known["before"], known["after"]), 1e-3)
        assert found.interval == pytest.approx(known["interval"], abs=0.01 * abs(known["before"]))


def test_a_result_serves_as_a_baseline(load):
    before = load("features")
    after = mb.calibrate(before.protocol, before.targets | {"APD90": 250}, baseline=before)
    assert after.success
    assert after.params["k_s"].value == 2.1
    assert after.changes["APD90"].before == AS_READ["features"]["rates"][0]["features"]["APD90"]


@pytest.mark.parametrize("name", AS_READ["models"])
def test_a_model_still_says_what_its_figures_rest_on(name):
    cable, expected = mb.cable(STORED / f"{name}.mmt", restitution=False), AS_READ["models"][name]
    assert cable.basis == expected["basis"]
    assert cable.cycle_length == expected["cycle_length"]
    assert cable.diffusion == expected["diffusion"]
    assert cable.velocity == pytest.approx(expected["velocity"], rel=0.01)
    assert cable.features["APD90"] == pytest.approx(expected["APD90"], rel=0.01)


@pytest.mark.parametrize("name", COHORT_OPTIONS)
def test_a_half_finished_cohort_keeps_its_rows_and_models(name, tmp_path, sundials, monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")  # as for the stored rows
    folder = shutil.copytree(STORED / name, tmp_path / name)
    cohort = mb.calibrate_cohort(STORED / f"{name}.csv", folder, workers=1, **COHORT_OPTIONS[name])
    assert cohort.success
    kept = [row for row in cohort.rows if row["id"].startswith("a")]
    assert len(kept) < len(cohort.rows)
    for row, known in zip(kept, AS_READ[name], strict=True):
        assert {column: row[column] for column in known} == known
    for model in (STORED / name / "models").iterdir():
        assert (folder / "models" / model.name).read_bytes() == model.read_bytes()
