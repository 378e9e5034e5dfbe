import json

import myokit
import pytest
from scipy import stats

import myokit_bocf as mb
from myokit_bocf._cohorts.pairs import find_baselines
from myokit_bocf._tables.read import read_table

CELLS = [
    {"id": name, "Drug": drug, "APD90": before, "APD90_Drug": after}
    for name, drug, before, after in [
        ("a", "sotalol", 150, 180),
        ("b", "sotalol", 140, 175),
        ("c", "sotalol", 130, 155),
        ("d", "vehicle", 150, 151),
        ("e", "vehicle", "?!", 140),
    ]
]


def run(rows, out, **options):
    return mb.calibrate_cohort(
        rows, out, cycle_length=1000, free=["tau_so1"], workers=1, progress=False, **options
    )


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return run(CELLS, tmp_path_factory.mktemp("pairs"))


def change_in_apd90(cohort):
    section = cohort.report().split("Changes from the baseline")[1]
    return next(x for x in section.splitlines() if x.startswith("APD90 (ms)")).split()


def pairs(conditions, named=None):
    rows = read_table([{"id": "a", "dose": x, "APD90": 200} for x in conditions]).rows
    return {after: before for (_, after), before in find_baselines(rows, named).items()}


@pytest.mark.parametrize(
    ("conditions", "named", "expected"),
    [
        (["sotalol", "Control", "washout"], None, {"sotalol": "control", "washout": "control"}),
        (["post-drug", "pre-drug"], None, {"post-drug": "pre-drug"}),
        (["no drug", "drug"], None, {"drug": "no drug"}),
        (["", "E-4031"], None, {"e-4031": ""}),
        ([0.1, 0], None, {"dose 0.1": "dose 0"}),
        (["10 nM", "0 nM"], None, {"10 nm": "0 nm"}),
        (["DMSO", "baseline", "xyz"], None, {"dmso": "baseline", "xyz": "baseline"}),
        (["LA ctrl", "RA ctrl", "RA ach"], None, {"ra ach": "ra ctrl"}),
        (["control", "AF"], None, {}),
        (["", "leaky"], None, {}),
        (["A", "B"], None, {}),
        (["A", "B"], "b", {"a": "b"}),
        ([1, 1.5], "1", {"dose 1.5": "dose 1"}),
        (["control", "drug"], "drug", {"control": "drug"}),
        (["control", "drug"], "none", {}),
    ],
)
def test_which_condition_is_the_baseline(conditions, named, expected):
    assert pairs(conditions, named) == expected


@pytest.mark.parametrize(("named", "cause"), [("contrl", "Did you mean 'control'"), (3, "name of")])
def test_an_unknown_baseline_is_refused(named, cause):
    with pytest.raises(mb.InputError, match=cause):
        pairs(["control", "drug"], named)


def test_a_pair_is_what_calibrate_gives(cohort, one_hertz):
    before = mb.calibrate(one_hertz, {"APD90": 150}, free=["tau_so1"])
    after = mb.calibrate(one_hertz, {"APD90": 180}, baseline=before)
    rows = {row["id"]: row for row in cohort.rows}
    row = rows["a-Drug"]
    assert row["tau_so1"] == pytest.approx(after.params["tau_so1"].value, rel=1e-3)
    assert row["baseline_model"] == rows["a"]["model"]
    assert row["APD90_change"] == pytest.approx(row["APD90_fitted"] - rows["a"]["APD90_fitted"])
    assert row["APD90_change_low"] < 30 < row["APD90_change_high"]
    assert "APD90" in row["changed"].split()
    assert rows["d-Drug"]["changed"] is None
    assert myokit.load_model(cohort.folder / row["model"])
    assert (rows["e-Drug"]["status"], rows["e-Drug"]["baseline_model"]) == ("ok", None)
    assert "fitted alone" in rows["e-Drug"]["notes"]


def test_the_report_splits_changes_by_drug_and_baselines_by_nothing(cohort):
    report = cohort.report()
    line = change_in_apd90(cohort)
    interval = stats.ttest_1samp([30, 35, 25], 0).confidence_interval()
    assert [float(line[i]) for i in (2, 3, 5)] == pytest.approx([30, *interval], abs=1)
    assert line[6:] == ["3", "3", "of", "3"]
    assert "Groups by" not in report
    assert "Taken as the baseline: the values without a condition" in " ".join(cohort.notes)
    legend = cohort.plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["baseline", "Drug"]


def test_a_run_goes_on_between_a_baseline_and_its_drug(cohort, tmp_path):
    run(CELLS, tmp_path)
    journal = tmp_path / "journal.jsonl"
    lines = journal.read_text().splitlines(keepends=True)[:3]
    assert json.loads(lines[-1])["rows"] == [1]
    journal.write_text("".join(lines))
    assert run(CELLS, tmp_path).rows == cohort.rows
    with pytest.raises(mb.InputError, match="differs in its baseline"):
        run(CELLS, tmp_path, baseline="none")
    assert "no difference is an effect" in " ".join(
        run(CELLS, tmp_path, group="drug").report().split()
    )


def test_measured_means_count_the_rows_that_missed(tmp_path):
    pairs = [(150, 170), (140, 174), (150, 40), (40, 140)]
    rows = [
        {"id": f"c{i}", "condition": condition, "APD90": apd}
        for i, pair in enumerate(pairs)
        for condition, apd in zip(("control", "sotalol"), pair, strict=True)
    ]
    cohort = run(rows, tmp_path, bounds={"tau_so1": (60, 200)})
    assert cohort.counts["missed"] == 2  # a treated cell, and a baseline
    line = change_in_apd90(cohort)
    assert float(line[2]) == (20 + 34 - 110 + 100) / 4
    assert line[6:] == ["4", "2", "of", "2"]


def test_a_pair_at_two_rates_is_a_caveat(tmp_path):
    rows = [
        {"id": "a", "drug": drug, "cycle length": period, "APD90": apd}
        for drug, period, apd in [("control", 1000, 150), ("sotalol", 600, 170)]
    ]
    assert "In 1 of 1 pairs the cycle length differs" in run(rows, tmp_path).report()


def test_a_noisy_cells_change_is_reported_as_measured(tmp_path):
    row = {"id": "a", "APD90": 93, "APD90_Drug": 182, "APD90_Drug_SD": 272}
    cohort = run([row], tmp_path)
    assert float(change_in_apd90(cohort)[2]) == 182 - 93
    assert "The sigma of APD90 is over half its value" in cohort.rows[1]["notes"]
