import csv
from pathlib import Path

import pytest
from toy_cell import TOY

from myokit_bocf._cli.main import main


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "toy.mmt").write_text(TOY)


@pytest.mark.slow
def test_it_writes_everything_and_replaces_it_only_when_told(tmp_path, capsys):
    command = "compare toy.mmt short=toy.mmt --cycle-length 800 --pacing-time 1600 --out out"
    command += " --set longest=90 --scale short:longest=0.5 --target APD90=50 --sigma APD90=2"
    assert main([*command.split(), "--figures", "svg"]) == 0
    assert "Nearest the targets: short" in " ".join(capsys.readouterr().out.split())
    out = tmp_path / "out"
    rows = read_csv(out / "features.csv")
    assert [(row["model"], row["rank"]) for row in rows] == [("toy", "2"), ("short", "1")]
    assert [float(row["APD90"]) for row in rows] == pytest.approx([90.5, 45.5], abs=0.3)
    assert all(float(row["cost"]) > 0 for row in rows)
    assert {row["protocol"] for row in read_csv(out / "restitution.csv")} == {"dynamic", "s1s2"}
    assert max(float(row["V"]) for row in read_csv(out / "beats.csv")) == pytest.approx(20)
    assert read_csv(out / "deviations.csv")[0]["toy"] == "0"
    errors = [float(row["error_sigmas"]) for row in read_csv(out / "targets.csv")]
    assert errors == pytest.approx([40.5 / 2, -4.5 / 2], abs=0.15)
    assert len(list(out.glob("*.png"))) == len(list(out.glob("figures/*.svg"))) == 3
    assert {"toy", "short", "APD90"} <= {x["label"] for x in read_csv(out / "figures/beats.csv")}
    assert (out / "report.html").read_text().count("data:image/png") == 3

    assert main(command.split()) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command.split(), "--overwrite", "--no-restitution"]) == 0
    assert not list(out.glob("restitution.*"))


def test_the_ranking_by_a_patients_file_is_the_answer(capsys):
    patient = Path(__file__).parents[1] / "released" / "0.2.1" / "one-rate.mmt"
    command = ["compare", "toy.mmt", "--no-restitution", "--pacing-time=0"]
    assert main([*command, "--set", "longest=200", "--patient", str(patient)]) == 0
    answer = capsys.readouterr().out
    assert answer.startswith("Nearest the targets of one-rate: its own model, and then toy.")
    assert len(answer.splitlines()) <= 25
    assert "Each target" not in answer
    assert main([*command[:2], str(patient), *command[2:], "--full"]) == 0
    assert "Each target" in capsys.readouterr().out
    assert main([*command[:2], str(patient), *command[2:], "--patient", "none"]) == 0
    assert "Nearest" not in capsys.readouterr().out


def test_a_model_that_fails_gives_status_one(capsys):
    assert main(["compare", "toy.mmt", "gone.mmt", "--no-restitution", "--pacing-time=0"]) == 1
    assert "gone: Cannot read the model gone.mmt" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set longest", "NAME=VALUE"),
        ("--set longest=big", "finite number"),
        ("--scale tyo:longest=2", "Did you mean 'toy'"),
        ("--figures svg", "Give --out too"),
        ("--out toy.mmt", "Cannot write"),
        ("--patient toy.mmt", "toy holds no targets"),
        ("--patient gone.mmt", "no file of that name"),
        ("--patient cells.csv", "calibrate` on that first"),
        ("--patient toy.mmt --target APD90=50", "either --patient or --target"),
    ],
)
def test_bad_flags_give_status_two(flags, message, capsys):
    assert main(["compare", "toy.mmt", *flags.split()]) == 2
    assert message in capsys.readouterr().err
