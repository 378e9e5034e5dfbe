import os
import re

import numpy as np
import pytest
from scipy import stats

import myokit_bocf as mb
from myokit_bocf._cohorts.groups import find_grouping
from myokit_bocf._cohorts.means import by_patient, difference, mean
from myokit_bocf._tables.read import read_table

# One patient in AF gave three cells, and the rhythm stands only in its first row.
CELLS = [
    ("p1", 1, "AF", "m", 120),
    ("p1", 2, "", "m", 126),
    ("p1", 3, "", "m", 132),
    ("p2", 1, "af", "f", 140),
    ("p3", 1, "SR", "m", 170),
    ("p4", 1, "SR", "f", 180),
    ("p5", 1, "SR", "f", 160),
]
ROWS = [dict(zip(("Patient", "Cell", "Rhythm", "sex", "APD90"), x, strict=True)) for x in CELLS]


def run(rows, out, **options):
    return mb.calibrate_cohort(
        rows, out, cycle_length=1000, free=["tau_so1"], workers=1, progress=False, **options
    )


def numbers(report, start, occurrence):
    details = report.split("Groups by")[1]
    line = [line for line in details.splitlines() if line.startswith(start)][occurrence]
    return [float(x) for x in re.findall(r"[-+]?\d+\.?\d*", line.removeprefix(start))]


def ends(estimate):
    return estimate.value - estimate.margin, estimate.value + estimate.margin


@pytest.mark.parametrize("seed", range(5))
def test_intervals_are_those_of_the_t_tests(seed):
    random = np.random.default_rng(seed)
    one, other, again = random.normal(5, 1, 4), random.normal(3, 4, 9), random.normal(6, 1, 4)
    first, second = by_patient(zip("abcd", one, strict=True)), dict(enumerate(other))
    welch = stats.ttest_ind(one, other, equal_var=False).confidence_interval()
    assert ends(difference(first, second)) == pytest.approx(welch)
    paired = stats.ttest_rel(one, again).confidence_interval()
    assert ends(difference(first, dict(zip("abcd", again, strict=True)))) == pytest.approx(paired)
    assert ends(mean(first)) == pytest.approx(stats.ttest_1samp(one, 0).confidence_interval())


@pytest.mark.parametrize("heading", ["x", "z (mm)", "RMP_post", "Age"])
def test_only_a_column_that_names_groups_is_taken_for_them(heading):
    cells = [{"id": n, "APD90": 200 + n, heading: -76 - n % 2} for n in range(8)]
    table = read_table(cells)
    assert find_grouping(table.rows, table.carried, None, ()) is None
    table = read_table([cell | {"Rhythm": ["SR", "AF"][cell["id"] // 4]} for cell in cells])
    assert find_grouping(table.rows, table.carried, None, ()).column == "Rhythm"


def test_one_patient_gives_no_interval():
    assert difference({"a": 3.0}, {"b": 1.0, "c": 2.0}).cells(1) == ["+1.5", "-"]


def test_groups_count_patients_and_not_cells(tmp_path):
    cohort = run(ROWS, tmp_path, group="rhythm")
    report = cohort.report()
    assert numbers(report, "APD90 (ms)", 0) == pytest.approx([170, 10, 3, 133, 9.9, 2])
    welch = stats.ttest_ind([126, 140], [170, 180, 160], equal_var=False).confidence_interval()
    assert numbers(report, "APD90 (ms)", 1) == pytest.approx([-37, *welch], abs=0.05)
    assert "AF less SR" in report
    assert "guess" not in report
    assert not re.search("fast peak|plateau time|late net flow", report)  # none was measured
    for row in cohort.rows:
        assert row["plateau_time"] == pytest.approx(row["APD50_fitted"] - row["APD20_fitted"], 0.01)
        assert 0.5 < row["fast_peak"] / row["dVdtmax_fitted"] < 1  # the stimulus gives the rest


def test_groups_compare_only_what_the_data_show(tmp_path):
    names = ("rhythm", "RMP", "APA", "APD20", "APD50", "APD90")
    cells = [("SR", -74, 95, 7, 139, 318), ("SR", -72, 97, 9, 151, 300)]
    cells += [("AF", -77, 102, 30, 102, 216), ("AF", -78, 100, 24, 90, 200)]
    rows = [dict(zip(names, cell, strict=True)) for cell in cells]
    cohort = mb.calibrate_cohort(rows, tmp_path, cycle_length=1000, group="rhythm", workers=1)
    report = cohort.report()
    assert numbers(report, "plateau time (ms)", 1)[0] == (72 + 66 - 132 - 142) / 2
    late = 0.4 * (102 / 114 + 100 / 110 - 95 / 179 - 97 / 149) / 2
    assert numbers(report, "late net flow (A/F)", 1)[0] == pytest.approx(late, abs=0.001)
    assert "features of the beat, and not currents" in " ".join(report.split())
    assert "fast peak" not in report
    table, left_out = report.split("Left out, since")
    assert "\nV_rest " in table
    for name in ("tau_w1_minus", "tau_w2_minus", "w_inf_star", "tau_v1_minus", "tau_o1"):
        assert name not in table
        assert name in left_out
        assert not any(name in row["constrained"].split() for row in cohort.rows)


def test_another_group_rewrites_only_the_report(tmp_path):
    def files():
        paths = [tmp_path / "results.csv", *(tmp_path / "models").iterdir()]
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}

    page = tmp_path / "report.html"
    run(ROWS, tmp_path)
    assert "&#x27;Rhythm&#x27; is a guess" in page.read_text()
    os.utime(page, (0, 0))  # as if results.csv had been edited since
    before = files()
    run(ROWS, tmp_path, group="sex")
    assert "f less m" in page.read_text()
    assert files() == before
    page.write_text("mine")
    os.utime(page, (0, 0))
    run(ROWS, tmp_path, group="sex")
    assert page.read_text() == "mine"
    run(ROWS, tmp_path)
    assert "AF less SR" in page.read_text()
    (tmp_path / "models" / "p5-1.mmt").unlink()
    run(ROWS, tmp_path)
    assert (tmp_path / "set-aside" / "results.csv").exists()


def test_the_patient_may_stand_beside_an_id(tmp_path):
    rows = [{"id": f"c{i}", **row} for i, row in enumerate(ROWS)]
    assert numbers(run(rows, tmp_path, group="Rhythm").report(), "APD90 (ms)", 0)[2::3] == [3, 2]


@pytest.mark.parametrize(
    ("group", "cause"),
    [
        ("rythm", "Did you mean 'Rhythm'"),
        ("APD90", "neither an id, a feature"),
        ("ward", "that column has 1"),
        ("age", "that column has 14"),
        (["sex"], "one column"),
    ],
)
def test_a_column_without_groups_is_refused_before_any_fit(tmp_path, group, cause):
    rows = [{**row, "ward": "a", "age": 50 + i} for i, row in enumerate(ROWS * 2)]
    with pytest.raises(mb.InputError, match=cause):
        run(rows, tmp_path / "out", group=group)
    assert not (tmp_path / "out").exists()
