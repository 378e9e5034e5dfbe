import csv

import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._cohorts.settings import suitable_pulse

AF = "--apa 102 --rmp -77 --apd20 30 --apd50 102 --apd90 216 --cycle-length 1000"
QUICK = "--apd90 150 --free tau_so1 --cycle-length 1000"


@pytest.fixture
def calibrate(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and return its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def calibrate(words, *more):
        status = main(["calibrate", *words.split(), *map(str, more), "--out", "out"])
        out, err = capsys.readouterr()
        return status, out, " ".join(err.split())

    return calibrate


def results(tmp_path):
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_recording(path, period, beats, apd90):
    """Write beats that rise from -80 to 20 mV in 1 ms, and fall in a straight line."""
    time = np.arange(0, period * beats, 0.25)
    voltage = np.interp(time % period, [20, 21, 21 + apd90 / 0.9], [-80, 20, -80])
    np.savetxt(
        path, np.column_stack([time, voltage]), "%.3f", ",", header="time (ms),V (mV)", comments=""
    )


def test_one_patient(calibrate, tmp_path):
    status, out, _ = calibrate(AF, "--apd75", 170, "--id", "../af", "--note", "<b>=1</b>")
    folder = tmp_path / "out"
    assert status == 0
    assert out.startswith("Matched: all 6 targets")
    assert out == (folder / "report.txt").read_text(encoding="utf-8")
    (row,) = results(tmp_path)
    assert (row["id"], row["status"], row["model"]) == ("../af", "ok", "models/_._af.mmt")
    assert float(row["APD75_fitted"]) == pytest.approx(170, rel=0.02)
    assert float(row["tau_si_low"]) < float(row["tau_si_high"])
    assert myokit.load_model(folder / row["model"]).meta["bocf_note"] == "<b>=1</b>"
    assert mb.load_result(folder / "result.json").targets["APD90"] == 216
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert "&lt;b&gt;=1" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_miss_gives_status_1(calibrate, tmp_path):
    status, out, _ = calibrate(QUICK, "--bounds", "tau_so1=20:30", "--sigma", "apd90=2")
    assert status == 1
    assert out.startswith("Missed: APD90")
    (row,) = results(tmp_path)
    assert (row["status"], row["APD90_sigma"]) == ("missed", "2")


def test_a_table_and_then_a_patient_in_the_same_folder(calibrate, tmp_path):
    (tmp_path / "t.csv").write_text("Patient;apd 90 (ms);ward\na;216,5;3\nb;-1;4\n")
    status, out, err = calibrate("t.csv --cycle-length 1000")
    assert status == 1
    assert out.startswith("1 of 2 rows matched")
    assert "'ward'" in err
    assert "100%" in err
    assert [(r["id"], r["status"]) for r in results(tmp_path)] == [("a", "ok"), ("b", "refused")]

    status, _, err = calibrate(QUICK)
    assert status == 2
    assert "--overwrite" in err
    assert calibrate(QUICK, "--overwrite")[0] == 0
    assert [path.name for path in (tmp_path / "out" / "models").iterdir()] == ["patient.mmt"]
    assert calibrate("t.csv --cycle-length 1000")[0] == 2


def test_recordings_bring_their_cycle_lengths(calibrate, tmp_path):
    write_recording(tmp_path / "slow.csv", 1000, 3, 150)
    write_recording(tmp_path / "fast.csv", 400, 3, 140)
    calibrate("slow.csv fast.csv --free tau_so1,tau_si")
    rows = results(tmp_path)
    assert [(r["model"], r["cycle_length"]) for r in rows] == [
        ("models/slow.mmt", "1000"),
        ("models/slow.mmt", "400"),
    ]
    assert [float(r["APD90_target"]) for r in rows] == pytest.approx([150, 140], abs=1)
    assert all(float(r["waveform_rms"]) > 0 for r in rows)


def test_a_recordings_features_alone(calibrate, tmp_path):
    write_recording(tmp_path / "beat.csv", 600, 1, 150)
    calibrate("beat.csv --cycle-length 600 --features-only --free tau_so1 --offset 5")
    (row,) = results(tmp_path)
    assert float(row["RMP_target"]) == pytest.approx(-75, abs=0.1)
    assert "waveform_rms" not in row


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "Give either a FILE or features"),
        ("t.csv --apd90 216", "not both"),
        ("--apd90 216", "--cycle-length MS"),
        ("--apd90 0.216 --cycle-length 1000", "seconds"),
        ("--apd90 nan --cycle-length 1000", "finite"),
        ("--apd90 216 --cycle-length 1000,500", "make a table"),
        (f"{AF} --free tau_sii", "Did you mean 'tau_si'"),
        (f"{AF} --bounds tau_si=5", "like --bounds tau_si=5:25"),
        (f"{AF} --sigma APD90=0", "above zero"),
        (f"{AF} --model absent.mmt", "Cannot read the model"),
        (f"{AF} --surrogate t.csv", "not a saved surrogate"),
        (f"{AF} --offset 0", "--offset does not apply"),
        ("absent.csv", "absent.csv is missing"),
        ("t.csv", "no cycle length"),
        ("t.csv t.csv --cycle-length 1000", "one table at a time"),
        ("t.csv --cycle-length 1000 --id x", "--id does not apply"),
        ("t.csv --cycle-length 1000 --as recording", "t.csv"),
        ("beat.csv --cycle-length 1000 --as table", "No column is headed with a feature"),
        ("beat.csv", "does not tell its cycle length"),
        ("beat.csv beat.csv --cycle-length 600", "one cycle length for each"),
    ],
)
def test_unusable_input_gives_status_2_and_writes_nothing(calibrate, tmp_path, words, cause):
    (tmp_path / "t.csv").write_text("id,APD90\na,216\n")
    write_recording(tmp_path / "beat.csv", 600, 1, 150)
    status, out, err = calibrate(words)
    assert (status, out) == (2, "")
    assert cause in err
    assert not (tmp_path / "out").exists()


def test_a_recording_with_a_slow_upstroke_gets_a_longer_pulse():
    time = np.arange(0, 500, 0.1)
    voltage = -60 + 40 * (1 + np.tanh((time - 50) / 4)) / (1 + np.exp((time - 200) / 25))
    trace = mb.Trace(time, voltage)  # its steepest slope is 40 / 4 V/s
    assert suitable_pulse(500, mb.measure(trace)) == 15
    suited = mb.calibrate(myokit.pacing.blocktrain(500, 15), trace)
    assert suited.features["dVdtmax"] == pytest.approx(10, rel=0.3)
    brief = mb.calibrate(myokit.pacing.blocktrain(500, 1), trace)
    assert any("longer pulse" in note for note in brief.notes)
