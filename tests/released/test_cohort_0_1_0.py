"""A cohort that release 0.1.0 left half finished, with patients a and b, goes on."""

import csv
import gzip
import json
import shutil
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.1.0")
OLD, NEW = "0.1.0", mb.__version__


@pytest.fixture
def folder(tmp_path, sundials, monkeypatch):
    monkeypatch.setenv("MYOKIT_BOCF_SIMULATOR", "cvodes")  # as for the stored rows
    return shutil.copytree(STORED / "cohort", tmp_path / "cohort")


def resume(folder, **options):
    return mb.calibrate_cohort(STORED / "cohort.csv", folder, workers=1, **options)


def results(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def versions(folder):
    return [row["myokit_bocf_version"] for row in results(folder)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit_journal(folder, edit):
    path = folder / "journal.jsonl"
    lines = [json.loads(line) for line in path.read_bytes().splitlines()]
    edit(lines)
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


def test_it_keeps_its_rows_and_says_which_version_fitted_which(folder, capsys):
    models = contents(folder / "models")
    cohort = resume(folder)
    assert cohort.success
    assert versions(folder) == [OLD, OLD, OLD, NEW, NEW]
    for old, kept in zip(results(STORED / "cohort"), results(folder)[:3], strict=True):
        assert old.items() <= kept.items()
    assert models.items() <= contents(folder / "models").items()
    said = " ".join(capsys.readouterr().err.split())
    assert "2 of this run's 4 fits" in said
    assert f"by myokit_bocf {OLD}, and this is {NEW}" in said
    shares = f"{OLD} fitted 3 rows and {NEW} fitted 2 rows"
    assert shares in " ".join(cohort.report().split())
    assert shares in (folder / "report.html").read_text(encoding="utf-8")

    lines = (folder / "journal.jsonl").read_bytes().splitlines()
    assert [json.loads(line).get("version") for line in lines] == [1, None, None, 2, None, None]
    finished = contents(folder)
    assert resume(folder).rows == cohort.rows
    assert contents(folder) == finished


def test_a_finished_folder_stays_as_it_is(folder):
    def finish(lines):
        refused = [{"status": "refused", "message": "No beat."}]
        lines += [{"rows": [row], "records": refused, "sketch": None} for row in (3, 4)]

    edit_journal(folder, finish)
    (folder / "report.html").write_text("The report.")
    before = contents(folder)
    report = " ".join(resume(folder).report().split())
    assert contents(folder) == before
    assert f"myokit_bocf {OLD} fitted 3 rows. " in report


def test_rows_may_have_other_columns_than_todays(folder):
    def edit(lines):
        lines[2]["records"][1]["retired"] = 1.5
        del lines[1]["records"][0]["V20_fitted"]

    edit_journal(folder, edit)
    cohort = resume(folder)
    assert [row["retired"] for row in cohort.rows] == [None, None, 1.5, None, None]
    assert [row["retired"] for row in results(folder)] == ["", "", "1.5", "", ""]
    assert (cohort.rows[0]["V20_fitted"], cohort.rows[0]["myokit_bocf_version"]) == (None, OLD)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:3000],
        lambda text: text[:-12],
        lambda text: text.replace("9.677717", "8.677717"),
        lambda text: text.replace("1000.0   0", "100.0   0"),
    ],
    ids=["equations", "script", "parameter", "protocol"],
)
def test_a_damaged_model_is_fitted_again(folder, damage):
    path = folder / "models" / "a.mmt"
    damaged = damage(path.read_text())
    path.write_text(damaged)
    resume(folder)
    assert versions(folder) == [NEW, OLD, OLD, NEW, NEW]
    assert (folder / "set-aside" / "a.mmt").read_text() == damaged
    assert all(myokit.load(path))


@pytest.mark.parametrize("options", [{"seed": 1}, {"amplitude": 40}, {"model": "bocf-atrial"}])
def test_other_settings_are_still_refused(folder, options):
    before = contents(folder)
    with pytest.raises(mb.InputError, match=rf"differs in its {next(iter(options))}\."):
        resume(folder, **options)
    assert contents(folder) == before


def test_settings_are_recognized_as_that_release_recorded_them(folder):
    recorded = {
        "pulse duration": "d84bdb34d4eeef4034d7",
        "amplitude": "624b60c58c9d8bfb6ff1",
        "free": "6150ed033d80ee8b4cb4",
        "bounds": "a28596a1ddbb14d3a8cf",
        "sigma": "15bce6134dd6ccc773de",
        "seed": "4b227777d4dd1fc61c6f",
    }
    edit_journal(folder, lambda lines: lines[0]["run"].update(recorded))
    with pytest.raises(mb.InputError, match="amplitude and free and bounds and sigma"):
        resume(folder, pulse_duration=2, seed=4)
    options = {"free": ["tau_so1", "tau_si"], "bounds": {"tau_so1": (20, 400.5)}}
    resume(folder, pulse_duration=2, seed=4, amplitude=30, sigma={"APD90": 3}, **options)
    assert versions(folder)[:3] == [OLD] * 3


@pytest.mark.slow
def test_a_model_that_is_spelled_differently_is_checked_against_a_saved_one(folder):
    edit_journal(folder, lambda lines: lines[0]["run"].update(model="another spelling"))
    model = myokit.load_model(STORED / "patient.mmt")
    for name, definition in [("tau_s1", "3"), ("i_so", "0")]:
        other = model.clone()
        next(v for v in other.variables(deep=True) if v.name() == name).set_rhs(definition)
        with pytest.raises(mb.InputError, match="differs in its model"):
            resume(folder, model=other)
    assert "checked only against a saved model" in resume(folder, model=model).notes[-1]
    assert versions(folder) == [OLD, OLD, OLD, NEW, NEW]


def test_a_surrogate_of_other_parameters_is_refused(folder, tmp_path):
    path = tmp_path / "surrogate.json"
    path.write_bytes(gzip.decompress((STORED / "surrogate.json.gz").read_bytes()))
    recorded = {"surrogate": "another spelling", "pulse duration": "8a199b120cf400d69c30"}  # 3.5 ms
    edit_journal(folder, lambda lines: lines[0]["run"].update(recorded))
    with pytest.raises(mb.InputError, match=r"differs in its surrogate\."):
        resume(folder, surrogate=mb.Surrogate.load(path))


def test_a_table_with_conditions_keeps_the_fits_that_were_right(folder, tmp_path):
    """That release left the drug's column out, and named the models of a without their rhythm."""
    table = tmp_path / "table.csv"
    table.write_text(
        "id,rhythm,cycle length (ms),APA,RMP,APD50,APD90,APD90 drug\n"
        "a,AF,1000,102,-77,102,216,260\nb,SR,1000,95,-74,140,310,\n"
        "b,SR,500,94,-73,130,270,\na,SR,1000,100,-78,90,200,\n"
    )
    as_released = {"table": "c082de457ac06958ab5c", "cycle length": "b12f5027a222308b63c3"}
    edit_journal(folder, lambda lines: lines[0]["run"].update(as_released))
    cohort = mb.calibrate_cohort(table, folder, workers=1)
    assert versions(folder) == [OLD, OLD, OLD, NEW, NEW]
    assert [Path(row["model"]).stem for row in cohort.rows] == ["a", "b", "b", "a-SR", "a-drug"]
    assert mb.calibrate_cohort(table, folder, workers=1).rows == cohort.rows
