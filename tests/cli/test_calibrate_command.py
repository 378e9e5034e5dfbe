import csv
import subprocess
import sys

import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._cohorts.settings import suitable_pulse

pytestmark = pytest.mark.either_simulator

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
    answer, _, where = out.rpartition("\n\n")
    assert (folder / "report.txt").read_text(encoding="utf-8").startswith(f"{answer}\n\nFeatures")
    assert where == "The whole report is in out/report.html, and --full prints it.\n"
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


def test_a_table_and_then_a_patient_in_the_same_folder(calibrate, tmp_path, monkeypatch):
    monkeypatch.setattr("myokit_bocf._reporting.progress._DELAY", 0)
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


@pytest.mark.slow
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
        (f"{AF} --sigma waveform=1", "applies to nothing"),
        (f"{AF} --sigma ADP90=1", "Did you mean 'APD90'"),
        (f"{AF} --model absent.mmt", "Cannot read the model"),
        (f"{AF} --surrogate t.csv", "not a saved surrogate"),
        (f"{AF} --offset 0", "--offset does not apply"),
        ("absent.csv", "absent.csv is missing"),
        ("t.csv", "no cycle length"),
        ("t.csv --column APD90", "Write it like --column"),
        (f"{AF} --column a=id", "--column does not apply"),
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


@pytest.mark.slow
def test_a_recording_with_a_slow_upstroke_gets_a_longer_pulse():
    time = np.arange(0, 500, 0.1)
    voltage = -60 + 40 * (1 + np.tanh((time - 50) / 4)) / (1 + np.exp((time - 200) / 25))
    trace = mb.Trace(time, voltage)  # its steepest slope is 40 / 4 V/s
    assert suitable_pulse(500, mb.measure(trace)) == 15
    suited = mb.calibrate(myokit.pacing.blocktrain(500, 15), trace)
    assert suited.features["dVdtmax"] == pytest.approx(10, rel=0.3)
    brief = mb.calibrate(myokit.pacing.blocktrain(500, 1), trace)
    assert any("longer pulse" in note for note in brief.notes)


@pytest.fixture
def preview(tmp_path, monkeypatch, capsys):
    """Run a dry run, and return its status and its output on one line."""
    monkeypatch.chdir(tmp_path)

    def preview(*words):
        before = set(tmp_path.rglob("*"))
        status = main(["calibrate", *words, "--dry-run"])
        assert set(tmp_path.rglob("*")) == before
        return status, " ".join(capsys.readouterr().out.split())

    return preview


def test_a_dry_run_shows_how_a_table_is_read(preview, tmp_path):
    (tmp_path / "t.csv").write_text(
        "id,RMP,Dauer (s),APD90 2 Hz\na,-77,0.216,190 \u00b1 6\nb,77,,\n", "utf-8"
    )
    status, out = preview(
        "t.csv", "--cycle-length", "1000", "--column", "Dauer (s)=APD90", "--out", "o"
    )
    assert status == 1
    assert "Dauer (s): APD90 in s" in out
    assert "models/a.mmt 1000 -77 216 models/a.mmt 500 190 +- 6" in out
    assert "Refused - b (row 3): RMP is 77 mV" in out
    assert "Models: 1. Rows to fit: 2. Refused: 1." in out


def test_a_dry_run_says_what_it_does_not_check(preview):
    assert "loads no model: --free." in preview(*QUICK.split(), "--free", "tau_si")[1]
    assert "Not checked" not in preview("--apd90", "150", "--cycle-length", "1000")[1]


def test_a_dry_run_of_features_and_of_recordings(preview, tmp_path):
    status, out = preview(*QUICK.split(), "--sigma", "APD90=2", "--id", "af")
    assert (status, "models/af.mmt 1000 150 +- 2" in out) == (0, True)
    write_recording(tmp_path / "fast.csv", 400, 3, 140)
    status, out = preview("fast.csv")
    assert status == 0
    assert "cycle length 400 ms, from its 3 beats" in out
    assert "waveform" in out
    assert "models/fast.mmt 400 -80 " in out
    assert "waveform" not in preview("fast.csv", "--features-only")[1]


def test_a_dry_run_of_a_table_loads_nothing_that_fits(tmp_path):
    (tmp_path / "t.csv").write_text("id,CL,APD90\na,1000,216\n")
    script = (
        "import sys; from myokit_bocf._cli.main import main; "
        "main(['calibrate', sys.argv[1], '--dry-run']); print(*sys.modules)"
    )
    out = subprocess.check_output([sys.executable, "-c", script, tmp_path / "t.csv"], text=True)
    assert "models/a.mmt" in out
    assert {"scipy", "lmfit", "matplotlib", "myokit_bocf._calibration"}.isdisjoint(out.split())


def test_a_fit_needs_its_folder(capsys):
    assert main(["calibrate", *QUICK.split()]) == 2
    assert "--out DIR" in capsys.readouterr().err


def test_conditions_get_a_model_each_and_lost_durations_none(calibrate, tmp_path):
    rows = ["id,APD90 ctrl,APD90 drug,APD90 (%),RMP", "a,150,170,113,", "b,,,110,-77"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    assert calibrate("t.csv --cycle-length 1000 --free tau_so1 --workers 1")[0] == 1
    control, drug, lost = results(tmp_path)
    assert (control["model"], control["APD90_target"]) == ("models/a-ctrl.mmt", "150")
    assert (drug["model"], drug["condition"], drug["status"]) == ("models/a-drug.mmt", "drug", "ok")
    assert "Not fitted: 'APD90 (%)'" in drug["notes"]
    assert myokit.load_model(tmp_path / "out" / drug["model"]).name() == "a-drug"
    assert (lost["status"], "'APD90 (%)'" in lost["message"]) == ("refused", True)


def test_too_wide_a_table_is_told_the_limit_for_tables(calibrate, tmp_path):
    (tmp_path / "t.csv").write_text("id,APD90" + ",x" * 1000 + "\na,216" + ",1" * 1000)
    status, _, err = calibrate("t.csv --cycle-length 1000")
    assert (status, "more than 1,000 columns" in err) == (2, True)


def test_fix_holds_a_parameter(calibrate, tmp_path):
    status, _, error = calibrate(QUICK, "--fix", "tau_si=12", "--fix", "tau_si=9")
    assert status == 2
    assert "twice" in error
    calibrate(QUICK, "--fix", "tau_si=12,u_u=1.1")
    model = myokit.load_model(tmp_path / "out" / "models" / "patient.mmt")
    assert model.get("slow_inward.tau_si").eval() == 12
    assert model.meta["bocf_fixed"] == "tau_si, u_u"


def test_a_baseline_is_an_earlier_output_folder(calibrate, tmp_path):
    calibrate(QUICK)
    (tmp_path / "out").rename(tmp_path / "before")
    status, out, _ = calibrate("--apd90 180 --cycle-length 1000 --baseline before")
    (row,) = results(tmp_path)
    assert status == 0
    assert "APD90 rose" in out
    assert float(row["APD90_change"]) == pytest.approx(30, abs=1)
    assert mb.load_result(tmp_path / "out" / "result.json").baseline.targets == {"APD90": 150}


def test_a_sigma_for_any_target_of_the_data(calibrate, tmp_path, monkeypatch):
    def refuse(protocols, data, sigma, **_):
        raise mb.InputError(f"Got {sigma[-1]}")

    monkeypatch.setattr("myokit_bocf._cohorts.settings.calibrate", refuse)
    write_recording(tmp_path / "steady.csv", 400, 3, 140)
    time = np.arange(0, 3200, 0.25)
    voltage = np.interp(time % 800, [20, 21, 221, 420, 421, 571], [-80, 20, -80] * 2)
    np.savetxt("swing.csv", np.c_[time, voltage], "%.3f", ",", header="ms,mV", comments="")
    (tmp_path / "study.csv").write_text("S1,S2,APD90\n600,,150\n600,300,141\n")
    for words, flag, answer in [
        ("steady.csv", "Waveform=1", "Got {'waveform': 1.0}"),
        ("swing.csv", "alternans=100", "Got {'alternans': 100.0}"),
        ("study.csv", "apd90 at S2 300=8", "'APD90 at S2 300': 8.0"),
        ("steady.csv", "alternans=100", "applies to nothing"),
        ("steady.csv --features-only", "waveform=1", "applies to nothing"),
        ("study.csv", "APD90 at S2 350=8", "applies to nothing"),
    ]:
        assert answer in calibrate(words, "--overwrite", "--sigma", flag)[2]


def test_one_patients_study_gets_the_full_report(calibrate, tmp_path):
    (tmp_path / "p7.csv").write_text("S1,S2,APD90,APD90 SD\n600,,150,\n600,300,141,9\n")
    status, out, _ = calibrate("p7.csv --free tau_so1 --sigma APD90=12 --full")
    assert status == 0
    assert "APD90 at S2 300" in out
    rows = [(x["id"], x["S2"], x["APD90_sigma"], x["model"]) for x in results(tmp_path)]
    assert rows == [("p7", s2, "12", "models/p7.mmt") for s2 in ("", "300")]
    assert len(mb.load_result(tmp_path / "out" / "result.json").rates) == 2


@pytest.mark.parametrize("flags", ["", "--dry-run"])
def test_a_study_that_cannot_be_is_refused_at_once(calibrate, tmp_path, flags):
    (tmp_path / "t.csv").write_text("S1,S2,CV,ERP\n600,,0.7,220\n600,200,0.5,\n")
    status, _, err = calibrate(f"t.csv {flags}")
    assert status == 2
    assert "S2 at 200 ms has a beat" in err
    assert not (tmp_path / "out").exists()


def test_a_dry_run_takes_tissue_features_and_names_the_baseline(calibrate, tmp_path):
    assert "0.725  230" in calibrate("--cv 0.725 --erp 230 --cycle-length 600 --dry-run")[1]
    (tmp_path / "t.csv").write_text("id,CL,phase,APD90\na,1000,x,216\na,1000,y,250\n")
    assert "are fitted apart" in " ".join(calibrate("t.csv --dry-run")[1].split())
    assert "Taken as the baseline: 'y'" in calibrate("t.csv --dry-run --baseline y")[1]


def test_a_dry_run_refuses_the_cycle_length_that_a_fit_would(calibrate, tmp_path):
    write_recording(tmp_path / "cell.csv", 400, 5, 150)
    for more in (["--dry-run"], []):
        status, _, err = calibrate("cell.csv --cycle-length 1000", *more)
        assert (status, "a beat every 400 ms, but --cycle-length is 1000" in err) == (2, True)


def test_a_pulse_that_gives_much_of_the_beat_is_noted(calibrate):
    out = calibrate("--APA 80 --APD90 150 --dVdtmax 10 --cycle-length 1000 --no-intervals")[1]
    assert "The pulse lasts 15 ms, and could lift the cell" in " ".join(out.split())
