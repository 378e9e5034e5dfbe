import csv
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"p{i},{'AB'[i % 4 == 0]},{-84 - i % 5},{140 + 3 * i}" for i in range(16)]
    Path("cells.csv").write_text("\n".join(["id,group,RMP,APD90", *rows]))


@pytest.mark.slow
def test_a_learned_prior_serves_calibrate(capsys):
    learn = "prior learn cells.csv --cycle-length 1000 --where group=A --credit Ours --out a.json"
    assert main(learn.split()) == 0
    printed = capsys.readouterr()
    assert "Learning" in printed.err
    assert '"cells", learned from 12 patients' in printed.out
    assert mb.Prior.load("a.json").credit == "Ours"
    Path("new.csv").write_text("id,APD90\nnew,160\n")
    assert main(["calibrate", "new.csv", "--cycle-length=1000", "--prior=a.json", "--out=o"]) == 0
    (row,) = csv.DictReader(Path("o/results.csv").read_text("utf-8-sig").splitlines())
    assert float(row["V_rest"]) == pytest.approx(-86, abs=1.5)
    assert main(learn.split()) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_show_credits_the_data(capsys):
    assert main(["prior", "show", "atrial-af", "--out", "af.png"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "108 patients" in text
    assert "U. Ravens" in text
    assert Path("af.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_sample_writes_models_and_their_table():
    assert main(["prior", "sample", "atrial-sr", "--count", "2", "--out", "cells"]) == 0
    rows = list(csv.DictReader(Path("cells/parameters.csv").read_text("utf-8-sig").splitlines()))
    model = myokit.load_model(f"cells/{rows[1]['id']}.mmt")
    assert model.get("slow_inward.tau_si").eval() == pytest.approx(float(rows[1]["tau_si"]), 1e-5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("learn cells.csv --cycle-length 1000 --out a", ".json"),
        ("learn cells.csv --cycle-length 1000 --where group --out a.json", "rhythm=AF"),
        ("learn cells.csv --cycle-length 1000 --where group=B --out a.json", "the table has 4"),
        ("show atrail", "Did you mean 'atrial'"),
    ],
)
def test_bad_input(command, message, capsys):
    assert main(["prior", *command.split()]) == 2
    assert message in capsys.readouterr().err
