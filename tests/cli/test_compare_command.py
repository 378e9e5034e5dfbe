import csv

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
    assert main(command.split()) == 0
    assert "Nearest the targets: short" in " ".join(capsys.readouterr().out.split())
    out = tmp_path / "out"
    rows = read_csv(out / "features.csv")
    assert [(row["model"], row["rank"]) for row in rows] == [("toy", "2"), ("short", "1")]
    assert [float(row["APD90"]) for row in rows] == pytest.approx([90.5, 45.5], abs=0.3)
    assert all(float(row["cost"]) > 0 for row in rows)
    assert {row["protocol"] for row in read_csv(out / "restitution.csv")} == {"dynamic", "s1s2"}
    assert max(float(row["V"]) for row in read_csv(out / "beats.csv")) == pytest.approx(20)
    assert read_csv(out / "deviations.csv")[0]["toy"] == "0"
    assert len(list(out.glob("*.png"))) == 3
    assert (out / "report.html").read_text().count("data:image/png") == 3

    assert main(command.split()) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command.split(), "--overwrite", "--no-restitution"]) == 0
    assert not list(out.glob("restitution.*"))


def test_a_model_that_fails_gives_status_one(capsys):
    assert main(["compare", "toy.mmt", "gone.mmt", "--no-restitution", "--pacing-time=0"]) == 1
    assert "gone: Cannot read the model gone.mmt" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set longest", "NAME=VALUE"),
        ("--set longest=big", "finite number"),
        ("--scale tyo:longest=2", "Did you mean 'toy'"),
        ("--out toy.mmt", "Cannot write"),
    ],
)
def test_bad_flags_give_status_two(flags, message, capsys):
    assert main(["compare", "toy.mmt", *flags.split()]) == 2
    assert message in capsys.readouterr().err
