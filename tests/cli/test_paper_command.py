import csv
import os
import subprocess
import sys

import numpy as np
import pytest
from paper_tables import BOCF, CRN, CUBICS, DELTA_A, DURATIONS, FEATURES

from myokit_bocf._cli import paper
from myokit_bocf._cli.main import main
from myokit_bocf._reporting.document import as_text
from myokit_bocf.paper._report import _summary
from myokit_bocf.paper._reproduction import Check, largest_gap


@pytest.fixture(scope="module")
def run(tmp_path_factory, sundials):
    """The whole command, once. With fixed steps, the nine CRN cells alone would take a minute."""
    out = tmp_path_factory.mktemp("paper")
    command = [sys.executable, "-m", "myokit_bocf", "paper", "--out", str(out), "--full"]
    command += ["--figures", "png"]
    environment = {**os.environ, "MYOKIT_BOCF_SIMULATOR": "cvodes"}
    return out, subprocess.run(command, capture_output=True, text=True, env=environment)


def _rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_report_goes_to_stdout_and_progress_to_stderr(run):
    _, done = run
    assert done.returncode == 0, done.stderr
    text = " ".join(done.stdout.split())
    assert text.startswith("Reproduced")
    assert "All 43 coefficients are within" in text
    assert "It is not: that holds on only" in text
    assert "exactly one minimum inside the range in 9 of 9" in text
    assert "397600/397600" in done.stderr
    assert "warning" not in done.stderr


@pytest.mark.slow
def test_nine_cases_are_within_tolerance_of_the_table(run):
    rows = {(r["panel"], r["model"], r["source"]): r for r in _rows(run[0] / "cases.csv")}
    for panel in CRN:
        for model, source, printed, ms, mv in (
            ("CRN", "simulated", CRN, 0.5, 0.6),
            ("BOCF", "converted", BOCF, 0.75, 0.5),
            ("CRN", "paper", CRN, 0, 0),
            ("BOCF", "paper", BOCF, 0, 0),
        ):
            for name in FEATURES:
                found = float(rows[panel, model, source][name])
                assert abs(found - printed[panel][name]) <= (mv if name == "APA" else ms)
        theirs, converted, refined = (
            float(rows[panel, "BOCF", source]["delta_A"])
            for source in ("paper", "converted", "refined")
        )
        assert theirs == DELTA_A[panel]
        assert converted == pytest.approx(theirs, abs=2.5)  # the paper states no alignment
        assert refined < converted


@pytest.mark.slow
def test_coefficient_file_has_the_printed_values_and_usable_ones(run):
    rows = {(r["feature"], r["coefficient"]): r for r in _rows(run[0] / "coefficients.csv")}
    for (m, k), (values, errors) in CUBICS.items():
        for name, value, error in zip(DURATIONS, values, errors, strict=True):
            row = rows[name, f"c{m}{k}"]
            assert (row["paper"], float(row["paper_error"])) == (value, error)
    terms = [float(rows["APD90", f"c{m}{k}"]["value"]) * 73.675**m * 10.7**k for m, k in CUBICS]
    assert sum(terms) == pytest.approx(122.4, abs=8)


@pytest.mark.slow
def test_grid_separates_amplitude_from_durations(run):
    with np.load(run[0] / "grid.npz") as grid:
        amplitude, duration = grid["APA"], grid["APD90"]
    assert amplitude.shape == (100, 56, 71)
    assert np.isnan(amplitude).mean() < 0.005
    amplitude, duration = amplitude[:, 3:], duration[:, 3:]  # without the corner that alternates
    assert amplitude.var(axis=(1, 2)).mean() < 0.01 * amplitude.var()
    assert duration.var(axis=0).mean() < 0.01 * duration.var()


@pytest.mark.slow
def test_figures_2_to_8_are_written_and_in_the_page(run):
    page = (run[0] / "report.html").read_text(encoding="utf-8")
    for number in range(2, 9):
        assert (run[0] / f"figure-{number}.png").read_bytes().startswith(b"\x89PNG")
        assert f"<figcaption>Figure {number}." in page
        assert len(_rows(run[0] / "figures" / f"figure-{number}.csv")) > 100


def test_earlier_output_is_kept(tmp_path, capsys):
    (tmp_path / "figure-5.png").write_text("mine")
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "figure-5.png").read_text() == "mine"


def test_missing_feature_fails_its_check_and_the_command(monkeypatch):
    gap = largest_gap([({"APA": 100}, {"APA": 100}), ({"APA": np.nan}, {"APA": 100})], ["APA"])
    check = Check("APA", gap, 0.5)
    blocks = _summary([check])
    assert as_text(blocks).startswith("Not reproduced: 1 of 1")
    monkeypatch.setattr(paper, "regenerate", lambda *_, **__: (blocks, check.passed))
    assert main(["paper", "--out", "unused"]) == 1
