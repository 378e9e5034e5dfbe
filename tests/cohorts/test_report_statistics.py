"""The means and intervals in a cohort's report, against SciPy and by hand."""

import re

import numpy as np
import pytest
from scipy import stats

import myokit_bocf as mb
from myokit_bocf._cohorts.differences import picture


def run(rows, out, **options):
    quick = {"cycle_length": 1000, "free": ["tau_so1"], "workers": 1, "progress": False}
    return mb.calibrate_cohort(rows, out, **quick | options)


def rows_of(headings, *cells):
    return [dict(zip(headings.split(", "), row, strict=True)) for row in cells]


def numbers(cohort, label, under):
    """Return the numbers in the first line for `label` that follows the words `under`."""
    details = re.split(r"\n(?=.+\n=+\n)", cohort.report(), maxsplit=1)[1]  # from the first heading
    after = details.split(under, 1)[1]
    line = next(x for x in after.splitlines() if x.lower().startswith(label.lower()))
    return [float(x) for x in re.findall(r"[-+]?\d+\.?\d*", line[len(label) :])]


def welch(one, other):
    interval = stats.ttest_ind(one, other, equal_var=False).confidence_interval()
    return pytest.approx([np.mean(one) - np.mean(other), *interval], abs=0.06)


def test_partly_paired_groups_have_the_degrees_of_freedom_of_the_smaller(tmp_path):
    sinus, af = np.array([170, 182, 161, 175, 190, 166]), np.array([140, 158, 139])
    rows = [
        {"Patient": f"p{i}", "Cell": rhythm, "Rhythm": rhythm, "APD90": x}
        for rhythm, values in (("SR", sinus), ("AF", af))
        for i, x in enumerate(values)
    ]
    together = (sinus[:3] - sinus.mean()) @ (af - af.mean()) / np.sqrt(6 * 5 * 3 * 2)
    error = np.sqrt(stats.sem(sinus) ** 2 + stats.sem(af) ** 2 - 2 * together)
    difference = af.mean() - sinus.mean()
    expected = [difference, *stats.t.interval(0.95, 2, difference, error)]
    found = numbers(run(rows, tmp_path, group="Rhythm"), "APD90 (ms)", "AF less SR")
    assert found == pytest.approx(expected, abs=0.06)


def test_each_group_is_compared_with_the_control(tmp_path):
    groups = {"early": [150, 158], "control": [170, 182, 161], "late": [120, 133]}
    rows = [{"stage": name, "APD90": x} for name, values in groups.items() for x in values]
    cohort = run(rows, tmp_path, group="stage")
    for name in ("early", "late"):
        found = numbers(cohort, "APD90 (ms)", f"{name} less control")
        assert found == welch(groups[name], groups["control"])


def test_a_missed_row_counts_in_its_group_as_measured(tmp_path):
    cells = ("SR", 150, 220), ("SR", 140, 220), ("AF", 145, 220), ("AF", 400, 220)
    rows = rows_of("Rhythm, APD90, dVdtmax", *cells)
    bounds = {"tau_so1": (40, 150), "tau_fi": (0.04, 0.2)}
    cohort = run(rows, tmp_path, group="Rhythm", free=list(bounds), bounds=bounds)
    assert [row["status"] for row in cohort.rows] == ["ok", "ok", "ok", "missed"]
    assert numbers(cohort, "APD90 (ms)", "AF less SR") == welch([145, 400], [150, 140])
    # The peak comes from the models, and a missed one is not its patient's.
    assert numbers(cohort, "fast peak (A/F)", "Groups by")[2::2] == [2, 1]


def test_groups_are_compared_at_the_commonest_rate(tmp_path):
    rows = rows_of(
        "id, Rhythm, cycle length (ms), APD90",
        *(("a", "SR", 400, 165), ("a", "SR", 1000, 170)),
        *(("b", "SR", 1000, 182), ("b", "SR", 2000, 184)),
        *(("c", "AF", 1000, 140), ("d", "AF", 800, 150), ("d", "AF", 300, 141)),
    )
    cohort = run(rows, tmp_path, group="Rhythm", cycle_length=None)
    assert numbers(cohort, "APD90 (ms)", "AF less SR") == welch([140, 150], [170, 182])
    assert numbers(cohort, "cycle length (ms)", "AF less SR")[0] == -100
    assert "only the one nearest to 1000 ms is compared" in cohort.report().split("===")[0]


def test_a_model_without_a_steady_beat_is_counted_as_left_out(tmp_path):
    steady = ("a", "SR", None, 170), ("b", "SR", None, 180), ("c", "AF", None, 140)
    rows = rows_of(
        "id, Rhythm, S2 (ms), APD90", *steady, ("d", "AF", 400, 140), ("d", "AF", 300, 130)
    )
    report = run(rows, tmp_path, group="Rhythm").report()
    assert "leaves out 1 of 4 models, which have only premature beats" in report


def test_groups_whose_long_names_start_alike_are_not_pooled(tmp_path):
    cells = ("women", 170), ("women", 175), ("men", 140), ("men", 131), ("men", 135)
    rows = [{"group": f"persistent atrial fibrillation, {sex}", "APD90": x} for sex, x in cells]
    parameters = run(rows, tmp_path, group="group").report().split("Parameters\n===")[1]
    assert re.findall(r"\(n = (\d)\)", parameters) == ["2", "3"]
    assert "women (n = 2)" in parameters


def test_a_condition_is_one_treatment_whatever_its_case(tmp_path):
    rows = rows_of(
        "id, condition, APD90",
        *(("a", "control", 150), ("a", "Sotalol", 170)),
        *(("b", "control", 140), ("b", "sotalol", 170)),
    )
    cohort = run(rows, tmp_path)
    assert numbers(cohort, "APD90 (ms)", "Changes from the baseline")[0] == 25
    assert "Sotalol (n = 2)" in cohort.report()


def test_the_figure_of_the_groups_has_every_patient_and_says_what_it_lacks():
    sample = {f"p{i}": float(i) for i in range(1200)}
    samples = {f"APD{n} (ms)": {"AF": sample} for n in range(1, 22)}
    assert "the first 20 of 21 quantities" in picture(samples, ["AF"]).caption
    (dots, _) = picture({"APD90 (ms)": {"AF": sample}}, ["AF"]).figure.axes[0].collections
    assert dots.get_offsets()[:, 1].tolist() == list(range(1200))


@pytest.fixture(scope="module")
def treated(tmp_path_factory):
    """Two of the cells in sinus rhythm are one patient's, and one of those does not respond."""
    rows = rows_of(
        "Patient, Cell, Rhythm, APD50, APD90, APD50_Drug, APD90_Drug",
        ("p1", 1, "SR", 90, 150, 100, 210),
        ("p1", 2, "SR", 84, 140, 84, 140),
        ("p2", 1, "SR", 96, 160, 104, 210),
        ("p3", 1, "AF", 70, 120, 75, 150),
        ("p4", 1, "AF", 80, 130, 88, 170),
    )
    options = {"group": "Rhythm", "free": ["tau_so1", "tau_si", "tau_o2"]}
    cohort = run(rows, tmp_path_factory.mktemp("treated"), **options)
    assert cohort.success
    return cohort


def test_groups_of_treated_cells_are_compared_before_the_drug(treated):
    assert numbers(treated, "APD90 (ms)", "AF less SR") == welch([120, 130], [145, 160])


def test_a_mean_change_counts_patients_and_tells_how_many_cells_changed(treated):
    interval = stats.ttest_1samp([30, 50], 0).confidence_interval()
    found = numbers(treated, "APD90 (ms)", "Drug, SR")
    assert found[:3] == pytest.approx([40, *interval], abs=0.06)
    assert found[3:] == [2, 2, 3]  # patients; cells that changed, of all


def test_a_change_in_percent_is_of_the_value_before(tmp_path):
    rows = [{"id": "a", "dVdtmax": 230, "dVdtmax_Drug": 140}]
    cohort = run(rows, tmp_path, free=["tau_fi"])
    before, after = (row["fast_peak"] for row in cohort.rows)
    found = numbers(cohort, "fast peak (%)", "Changes from the baseline")
    assert found[0] == pytest.approx(100 * (after / before - 1), abs=0.06)
    assert found[0] < -25


@pytest.mark.parametrize(
    "baselines",
    [
        {"ach": "control", "control": None, "washout control": "control"},
        {"set A control": None, "set B control": None, "set B ach": "set B control"},
    ],
)
def test_each_condition_is_fitted_from_its_own_baseline(baselines, tmp_path):
    rows = [{"id": "a", "condition": x, "APD90": 150 + 9 * i} for i, x in enumerate(baselines)]
    found = run(rows, tmp_path).rows
    conditions = {row["model"]: row["condition"] for row in found}
    assert {row["condition"]: conditions.get(row["baseline_model"]) for row in found} == baselines


def test_a_patient_counts_by_the_mean_of_its_cells(tmp_path):
    cells = ("p1", 1, "AF", 120), ("p1", 2, "AF", 120), ("p1", 3, "AF", 150), ("p2", 1, "AF", 140)
    rows = rows_of(
        "Patient, Cell, Rhythm, APD90", *cells, ("p3", 1, "SR", 170), ("p4", 1, "SR", 160)
    )
    found = numbers(run(rows, tmp_path, group="Rhythm"), "APD90 (ms)", "AF less SR")
    assert found == welch([130, 140], [170, 160])


def test_conditions_as_groups_are_compared_in_pairs(tmp_path):
    cells = {"control": [150, 130, 170], "sotalol": [172, 150, 196]}
    rows = [
        {"id": f"c{i}", "condition": condition, "APD90": x}
        for condition, values in cells.items()
        for i, x in enumerate(values)
    ]
    interval = stats.ttest_rel(cells["sotalol"], cells["control"]).confidence_interval()
    found = numbers(run(rows, tmp_path, group="condition"), "APD90 (ms)", "sotalol less control")
    assert found == pytest.approx([68 / 3, *interval], abs=0.06)


def test_two_doses_of_one_drug_are_not_pooled(tmp_path):
    rows = rows_of(
        "id, Compound, APD90, APD90_low dose, APD90_high dose",
        ("a", "sotalol", 150, 160, 190),
        ("b", "quinidine", 140, 145, 160),
    )
    cohort = run(rows, tmp_path, group="Compound")
    assert numbers(cohort, "APD90 (ms)", "low dose, sotalol")[0] == 10
    assert numbers(cohort, "APD90 (ms)", "high dose, sotalol")[0] == 40


def test_a_change_is_from_the_baseline_at_the_same_rate(tmp_path):
    rows = rows_of(
        "id, condition, cycle length (ms), APD90",
        *(("a", "control", 400, 140), ("a", "control", 1000, 150)),
        *(("a", "sotalol", 400, 165), ("a", "sotalol", 1000, 180)),
    )
    cohort = run(rows, tmp_path, cycle_length=None)
    assert numbers(cohort, "APD90 (ms)", "Changes from the baseline")[0] == 30


@pytest.mark.slow
def test_the_report_says_when_it_has_no_room_for_all_features_and_notes(tmp_path):
    rows = [{"id": n, f"APD{n}": 130} for n in range(78, 91)]  # each gets a note of its own
    cohort = run(rows, tmp_path)
    assert "has the other notes on rows (3)" in cohort.report()
    assert "the first 12 of 13 features" in (tmp_path / "report.html").read_text(encoding="utf-8")
