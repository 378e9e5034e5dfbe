"""A comparison of groups leads with their differences, among them what only the models give."""

import json
import re

import numpy as np
import pytest
from scipy import stats

import myokit_bocf as mb

NAMES = ("id", "rhythm", "RMP", "APA", "APD20", "APD50", "APD90", "dVdtmax")
CELLS = [
    ("a", "SR", -74, 95, 7, 139, 318, 130),
    ("b", "SR", -72, 97, 9, 151, 300, 260),
    ("c", "SR", -78, 101, 6, 130, 330, 200),
    ("d", "AF", -77, 102, 30, 102, 216, 190),
    ("e", "AF", -80, 110, 9, 94, 220, 400),
    ("f", "AF", -74, 96, 24, 90, 200, 150),
]
ROWS = [dict(zip(NAMES, cell, strict=True)) for cell in CELLS]


def run(rows, out, **options):
    return mb.calibrate_cohort(rows, out, cycle_length=1000, workers=1, progress=False, **options)


def answer(cohort):
    """Return the report up to its first heading."""
    return re.split(r"\n(?=.+\n=+\n)", cohort.report(), maxsplit=1)[0]


def words(text):
    return " ".join(text.split())


def numbers(text, label):
    line = next(line for line in text.splitlines() if line.startswith(label))
    return [float(x) for x in re.findall(r"[-+]?\d+\.?\d*", line.removeprefix(label))]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return run(ROWS, tmp_path_factory.mktemp("groups"), group="rhythm")


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 4], ids=["slow upstroke", "fast upstroke"])
def test_the_predictions_are_what_a_cable_of_the_saved_model_gives(cohort, index):
    row = cohort.rows[index]
    cable = mb.cable(cohort.folder / row["model"], progress=False)
    assert row["ERP_predicted"] == pytest.approx(cable.refractory_period, abs=1)
    assert row["CV_predicted"] == pytest.approx(cable.velocity, rel=0.01)
    assert row["wavelength_predicted"] == pytest.approx(cable.wavelength, rel=0.015)


def test_the_answer_leads_with_the_differences_and_marks_the_predictions(cohort):
    text = answer(cohort)
    assert words(text).startswith("Compared with SR, AF has a shorter APD50 and APD90. The models")
    assert "The models predict a shorter ERP" in words(text)
    sinus, af = np.reshape([row["ERP_predicted"] for row in cohort.rows], (2, 3))
    welch = stats.ttest_ind(af, sinus, equal_var=False).confidence_interval()
    expected = [sinus.mean(), af.mean(), af.mean() - sinus.mean(), *welch]
    assert numbers(text, "predicted ERP (ms)") == pytest.approx(expected, abs=0.06)
    assert numbers(text, "APD90 (ms)")[:3] == [316, 212, -104]
    for caveat in ("ignore each fit's uncertainty", "the prior's recovery.", "equal coupling,"):
        assert caveat in words(text)
    assert "Without a dVdtmax" not in words(text)
    assert len(text.splitlines()) <= 25
    assert "own error: 1 ms of ERP, 0.01 m/s of CV and 2 mm of wavelength" in words(cohort.report())


def test_a_drug_is_compared_in_pairs(tmp_path):
    pairs = [(200, 240), (230, 275), (260, 298)]
    rows = [{"id": f"c{i}", "APD90": x, "APD90_Drug": y} for i, (x, y) in enumerate(pairs)]
    cohort = run(rows, tmp_path)
    text = answer(cohort)
    assert words(text).startswith(
        "Compared with its baseline, Drug has a longer APD90. The models predict a longer ERP and "
        "wavelength."
    )
    before, after = np.reshape([row["ERP_predicted"] for row in cohort.rows], (2, 3))
    expected = [np.mean(after - before), *stats.ttest_rel(after, before).confidence_interval()]
    assert numbers(text, "predicted ERP (ms)") == pytest.approx(expected, abs=0.06)


@pytest.mark.slow
def test_a_model_that_does_not_conduct_is_counted(tmp_path):
    weak = {"id": "g", "rhythm": "AF", "RMP": -60, "APA": 85, "APD90": 250, "dVdtmax": 6}
    cohort = run([*ROWS[2:4], weak], tmp_path, group="rhythm")
    row = cohort.rows[-1]
    assert not mb.cable(tmp_path / row["model"], restitution=False).conducts
    assert (row["status"], row["conducts_predicted"], row["CV_predicted"]) == ("ok", "no", None)
    assert "leave out 1 of 3 models, which do not conduct" in words(answer(cohort))


def test_several_groups_share_one_table(tmp_path):
    groups = {"control": [170, 172, 174], "early": [165, 178], "late": [120, 123, 126]}
    rows = [{"stage": name, "APD90": x} for name, values in groups.items() for x in values]
    text = answer(run(rows, tmp_path, group="stage", free=["tau_so1"]))
    line = next(line for line in text.splitlines() if line.startswith("APD90"))
    assert line.split()[2:] == ["172.0", "-0.5", "-49.0*"]
    assert "early has no clear difference in what was measured" in words(text)
    assert "Without a dVdtmax, their upstroke is the prior's too." in words(text)


def test_a_folder_without_predictions_regroups_and_says_so(tmp_path):
    rows = [{"id": x["id"], "rhythm": x["rhythm"], "APD90": x["APD90"] / 2} for x in ROWS]
    run(rows, tmp_path, free=["tau_so1"])
    journal = tmp_path / "journal.jsonl"
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    for line in lines[1:]:
        line["records"] = [{n: x for n, x in line["records"][0].items() if "predicted" not in n}]
    journal.write_text("".join(json.dumps(line) + "\n" for line in lines))
    text = words(answer(run(rows, tmp_path, free=["tau_so1"], group="rhythm")))
    assert text.startswith("Compared with SR, AF has a shorter APD90. Mean")
    assert "which made no predictions, fitted 6 of 6 models" in text


@pytest.mark.slow
def test_a_detailed_model_has_none_and_says_so(tmp_path):
    rows = [{"id": 1, "rhythm": "SR", "APD90": 150}, {"id": 2, "rhythm": "AF", "APD90": 130}]
    options = {"model": "crn-remodeled", "pacing_time": 2000, "free": ["g_K1"]}
    cohort = run(rows, tmp_path, group="rhythm", **options)
    assert "ERP_predicted" not in cohort.rows[0]
    assert "predicted only for BOCF's own equations" in words(answer(cohort))
    assert "too few patients" in words(answer(cohort))
