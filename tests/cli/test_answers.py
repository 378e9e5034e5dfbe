"""A command prints a short answer that hides no warning, and Ctrl-C keeps what is finished."""

import csv
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import myokit_bocf as mb
from myokit_bocf._atrium import induce, page
from myokit_bocf._calibration.answer import merged
from myokit_bocf._calibration.uncertainty.posterior import Posterior
from myokit_bocf._cli import atrium as atrium_command
from myokit_bocf._cli.main import main

AF = "calibrate --apa 102 --rmp -77 --apd20 30 --apd50 102 --apd90 216 --cycle-length 1000"
QUICK = "calibrate --apd90 150 --free tau_so1 --cycle-length 1000"
RING = Path(__file__).parents[1] / "released" / "0.4.0" / "ring.npz"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder. Return its status, and its lines on both streams."""
    monkeypatch.chdir(tmp_path)

    def command(words, *more):
        status = main([*words.split(), *map(str, more), "--out", "out"])
        out, err = capsys.readouterr()
        return status, [line for line in (err + out).split("\n") if "\r" not in line][:-1]

    return command


def prose(lines):
    return " ".join(" ".join(lines).split())


def written(name):
    return " ".join(Path("out", name).read_text(encoding="utf-8").split())


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_the_first_command_prints_a_screenful_and_the_parameters_once(command):
    status, lines = command(AF)
    assert status == 0
    assert len(lines) <= 25
    assert [x.split()[2] for x in lines if x.startswith("APD")] == ["30.0", "102.0", "216.0"]
    assert "The data determine 2 of the 20 free parameters" in prose(lines)
    assert "fitted at one rate" in prose(lines)
    whole = Path("out/report.txt").read_text(encoding="utf-8").splitlines()
    assert sum(line.startswith("tau_so2 (ms)") for line in whole) == 1
    assert "still being computed" not in written("report.html") + written("results.csv")


def test_full_prints_what_report_txt_holds(command):
    lines = command(QUICK, "--no-intervals", "--full")[1]
    assert "To repeat this fit" in lines
    assert written("report.txt") in prose(lines)


def test_the_answer_has_every_miss_note_and_doubt(command, monkeypatch):
    monkeypatch.setattr(Posterior, "converged", False)
    status, lines = command(QUICK, "--bounds", "tau_so1=20:30")
    assert status == 1
    unfolded = written("report.html").partition("<details>")[0]
    doubts = "did not converge", "likely to be too narrow"
    for words in ("Missed: APD90", "bound of tau_so1", *doubts, "To try"):
        assert words in prose(lines)
        assert words in unfolded
    assert all(note in prose(lines) for note in mb.load_result("out").notes)


def test_many_targets_take_a_row_for_each_feature(command):
    """These beats get longer the earlier they come, which the model cannot follow."""
    Path("study.csv").write_text(
        "S1,S2,APD90\n" + "".join(f"1000,{s2},{300 - s2 // 5}\n" for s2 in range(500, 1000, 50))
    )
    status, lines = command("calibrate study.csv --free tau_so1 --no-intervals")
    (row,) = [line.split() for line in lines if line.startswith("APD90 (ms)")]
    missed = len(mb.load_result("out").missed)
    assert status == 1
    assert row[2:6] == ["10", "110.0", "to", "200.0"]
    assert row[-2:] == [str(missed), "MISSED"]
    assert abs(float(row[-4])) > float(row[-3]) > 0  # the worst error, and its sigma
    assert f"and {missed - 3} more by less." in prose(lines)


def test_notes_on_several_rates_keep_all_their_numbers():
    notes = ["It lasts 23 ms, at -47.4 mV.", "APD20 is odd.", "It lasts 19 ms, at -47.4 mV."]
    assert merged([*notes, "APD50 is odd."]) == [
        "It lasts 23 and 19 ms, at -47.4 mV.",
        "APD20 is odd.",
        "APD50 is odd.",
    ]


def assert_fit_is_kept(text):
    assert "Matched" in text
    assert "kept in out, without intervals" in text
    for told in (text, *map(written, ("report.html", "report.txt", "results.csv"))):
        assert "intervals were not computed, because the command was interrupted" in told
    assert mb.load_result("out").success
    with Path("out/results.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["status"], row["tau_so1_low"]) == ("ok", "")
    assert Path("out", row["model"]).is_file()


def test_the_page_comes_before_the_intervals_and_outlasts_ctrl_c(command, monkeypatch):
    pages = []
    monkeypatch.setattr(
        mb.Result, "confidence", lambda _: interrupt(pages.append(written("report.html")))
    )
    status, lines = command(QUICK)
    assert status == 130
    assert all(part in pages[0] for part in ("Matched", "<img", "still being computed"))
    assert_fit_is_kept(prose(lines))


def test_a_page_does_not_promise_intervals_that_failed(command, monkeypatch):
    def fail(_):
        raise mb.Error("No sample.")

    monkeypatch.setattr(mb.Result, "confidence", fail)
    assert command(QUICK)[0] == 2
    for name in ("report.html", "results.csv"):
        assert "were not computed, because the command ended with an error" in written(name)


def test_results_say_that_a_model_without_a_beat_has_no_intervals(command):
    assert command(QUICK, "--amplitude", 0.1)[0] == 1
    assert "Without a regular beat, there are no intervals." in written("results.csv")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signal")
def test_a_real_ctrl_c(tmp_path, monkeypatch):
    """The sampler runs again and again, so that the signal cannot come too late."""
    monkeypatch.chdir(tmp_path)
    script = (
        "import itertools, signal, myokit_bocf as mb\n"
        "from myokit_bocf._cli.main import program\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job ignores it
        "once = mb.Result.confidence\n"
        "mb.Result.confidence = lambda x: [once(x, seed=i) for i in itertools.count()]\n"
        "program()"
    )
    words = [sys.executable, "-c", script, *QUICK.split(), "--out", "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(words, text=True, **pipes) as process:
        assert any(line.startswith("Computing") for line in process.stdout)
        process.send_signal(signal.SIGINT)
        text = prose([process.stdout.read()])
    assert process.returncode == 130
    assert_fit_is_kept(text)


def test_ctrl_c_keeps_an_atriums_fit_and_no_earlier_page(command, monkeypatch):
    atrium = mb.load_atrium(RING)
    monkeypatch.setattr(atrium_command, "read_mesh", lambda *_, **__: atrium.mesh)
    monkeypatch.setattr(atrium_command, "calibrate_atrium", lambda *_, **__: atrium)
    monkeypatch.setattr(mb.Atrium, "simulate", interrupt)
    Path("out").mkdir()
    Path("out", page.OUTPUTS[0]).write_text("of another fit")
    status, lines = command("atrium fit ring.vtp --overwrite")
    assert status == 130
    assert "The fit is kept in out/atrium.npz" in prose(lines)
    assert [path.name for path in Path("out").iterdir()] == ["atrium.npz"]


def test_ctrl_c_says_how_a_test_for_reentry_goes_on(command, monkeypatch):
    monkeypatch.setattr(induce, "_provoke", interrupt)
    status, lines = command("atrium induce", RING, "--spread", 1, "--workers", 1)
    assert status == 130
    assert "Finished runs are saved. To go on, run this again" in prose(lines)
