"""One run at a time has an output folder, and a resumed run loses nothing that is in it."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import lmfit
import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._cohorts.settings import Settings

ROWS = [{"id": "a", "APD90": 150}, {"id": "b", "APD90": 160}]
PATIENT = ["calibrate", "--apd90", "150", "--free", "tau_so1", "--cycle-length", "1000"]
TAKE_FOLDER = (
    "import sys; from myokit_bocf._cohorts.folder import open_folder\n"
    "with open_folder(sys.argv[1]): print(flush=True); sys.stdin.read()"
)


def run(out, **options):
    defaults = {"cycle_length": 1000, "free": ["tau_so1"], "workers": 1, "progress": False}
    return mb.calibrate_cohort(ROWS, out, **defaults | options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit_header(folder, **changes):
    path = folder / "journal.jsonl"
    header, rest = path.read_text().split("\n", 1)
    path.write_text(f"{json.dumps(json.loads(header) | changes)}\n{rest}")


def test_another_process_keeps_a_run_out(tmp_path):
    command = [sys.executable, "-c", TAKE_FOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        with pytest.raises(mb.InputError, match="Another run"):
            run(tmp_path, overwrite=True)
    assert run(tmp_path).success


@pytest.mark.slow
@pytest.mark.parametrize("first", ["cohort", "patient"])
def test_a_run_keeps_other_threads_and_processes_out(tmp_path, monkeypatch, capsys, first):
    out, fit, seen = tmp_path / "out", Settings.fit, []

    def intrude():
        with pytest.raises(mb.InputError, match="Another run"):
            run(out / ".." / "out", overwrite=True)
        assert main([*PATIENT, "--out", str(out), "--overwrite"]) == 2
        assert "Another run" in capsys.readouterr().err
        assert run(tmp_path / "elsewhere").success
        command = [sys.executable, "-c", TAKE_FOLDER, out]  # the refusals did not undo the lock
        return subprocess.run(command, input="", capture_output=True, text=True).stderr

    def interrupted(*args, **options):
        monkeypatch.setattr(Settings, "fit", fit)
        with ThreadPoolExecutor(1) as thread:
            seen.append(thread.submit(intrude))
        return fit(*args, **options)

    monkeypatch.setattr(Settings, "fit", interrupted)
    assert run(out).success if first == "cohort" else main([*PATIENT, "--out", str(out)]) == 0
    assert "Another run" in seen[0].result()
    assert (out / "journal.jsonl").exists() == (first == "cohort")
    assert f",{mb.__version__}\n" in (out / "results.csv").read_text()
    assert run(out, overwrite=True).success


def test_a_changed_model_is_set_aside_and_fitted_again(tmp_path):
    run(tmp_path)
    model = tmp_path / "models" / "a.mmt"
    whole = model.read_bytes()
    cut = np.random.default_rng(0).integers(len(whole) - 1)
    changes = {"a.mmt": whole[:cut], "a-2.mmt": whole + b"# My note\n", "a-3.mmt": b"\xff" * 9}
    for name, changed in changes.items():
        model.write_bytes(changed)
        assert name in run(tmp_path).notes[-1]
        assert model.read_bytes() == whole
    assert {p.name: p.read_bytes() for p in (tmp_path / "set-aside").iterdir()} == changes
    assert "a-3.mmt" in (tmp_path / "report.html").read_text(encoding="utf-8")

    model.write_bytes(whole.replace(b"\n", b"\r\n"))  # as Git does on Windows
    before = contents(tmp_path)
    run(tmp_path)
    assert contents(tmp_path) == before


def test_edited_results_are_set_aside_before_they_are_written_again(tmp_path):
    run(tmp_path)
    results = tmp_path / "results.csv"
    results.write_text("my own analysis")
    os.utime(tmp_path / "report.html", (1e9, 1e9))
    (tmp_path / "models" / "a.mmt").unlink()
    assert "results.csv" in run(tmp_path).notes[-1]
    assert (tmp_path / "set-aside" / "results.csv").read_text() == "my own analysis"
    assert results.read_text().count(",ok,") == 2


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:-20], lambda text: text.replace('"status"', '"statue"')],
    ids=["torn", "garbled"],
)
def test_a_damaged_entry_is_fitted_again_once(tmp_path, damage):
    first, journal = run(tmp_path), tmp_path / "journal.jsonl"
    journal.write_text(damage(journal.read_text()))
    assert run(tmp_path).rows == first.rows
    mended = contents(tmp_path)
    run(tmp_path)
    assert contents(tmp_path) == mended


def test_a_journal_of_a_later_format_is_refused(tmp_path):
    run(tmp_path)
    edit_header(tmp_path, version=3)
    before = contents(tmp_path)
    with pytest.raises(mb.InputError, match="upgrade myokit_bocf"):
        run(tmp_path)
    assert contents(tmp_path) == before


def test_lmfit_parameters_resume_only_with_the_same_start(tmp_path):
    free = lmfit.create_params(tau_so1={"value": 70.0, "min": 40, "max": 200})
    assert run(tmp_path, free=free).rows == run(tmp_path, free=free.copy()).rows
    free["tau_so1"].value = 80
    with pytest.raises(mb.InputError, match="differs in its start"):
        run(tmp_path, free=free)


def test_within_a_release_the_model_must_be_the_very_same(tmp_path):
    model = mb.load_model()
    run(tmp_path, model=model)
    model.get("slow_outward.tau_so1").set_rhs(77)
    with pytest.raises(mb.InputError, match="differs in its model"):
        run(tmp_path, model=model)


def test_another_release_may_spell_the_surrogate_differently(tmp_path):
    surrogate = mb.build_surrogate(myokit.pacing.blocktrain(1000, 1), bounds={"tau_so1": (50, 90)})
    first = run(tmp_path, surrogate=surrogate, free=None)
    header = json.loads((tmp_path / "journal.jsonl").read_text().splitlines()[0])
    edit_header(tmp_path, release="another", run=header["run"] | {"surrogate": "another spelling"})
    again = run(tmp_path, surrogate=surrogate, free=None)
    assert again.rows == first.rows
    assert "surrogate could be checked only" in again.notes[-1]


def test_a_folder_under_the_home_folder_resumes(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert run("~/out").rows == run("~/out").rows
