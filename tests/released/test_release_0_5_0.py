"""What release 0.5.0 saved opens whole: a fit in tissue with its sample, and a cohort's folder."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.5.0")
TOO_NARROW = "saved by a release before 0.5.0"


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "tissue.json"
    path.write_bytes(gzip.decompress((STORED / "tissue.json.gz").read_bytes()))
    return path


def test_a_fit_in_tissue_keeps_its_sample(stored, tmp_path):
    result = mb.load_result(stored)
    for opened in (result, mb.load_result(result.save(tmp_path / "again.json"))):
        assert opened.success
        assert opened.targets == {"APD90": 200, "CV": 0.7}
        confidence = opened.confidence(seed=3)
        assert confidence.converged
        assert confidence.intervals["tau_si"] == (7.1923828125, 7.7808837890625)


@pytest.mark.slow
def test_only_an_earlier_releases_sample_is_called_too_narrow(stored, tmp_path):
    def report(path):
        return " ".join(mb.load_result(path).confidence(seed=3).report().split())

    assert TOO_NARROW not in report(stored)
    document = json.loads(stored.read_text()) | {"version": 3}
    del document["posterior"]["release"]
    stored.write_text(json.dumps(document))
    assert TOO_NARROW in report(mb.load_result(stored).save(tmp_path / "again.json"))


def test_a_cohort_keeps_its_predictions(tmp_path, sundials, monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")  # as for the stored rows
    folder = shutil.copytree(STORED / "groups", tmp_path / "groups")
    cohort = mb.calibrate_cohort(STORED / "groups.csv", folder, cycle_length=1000, workers=1)
    found = [row["ERP_predicted"] for row in cohort.rows]
    assert found == pytest.approx([219.42264, 239.01785, 316.41754, 345.38171], abs=1e-4)
    assert "wavelength" in (folder / "report.html").read_text()
    for model in (STORED / "groups" / "models").iterdir():
        assert (folder / "models" / model.name).read_bytes() == model.read_bytes()
