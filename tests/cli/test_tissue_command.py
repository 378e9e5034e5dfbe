import csv

import myokit
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main

QUICK = ["--dx", "0.2", "--no-restitution"]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_cable_finds_the_diffusion_and_keeps_earlier_output(tmp_path, capsys):
    command = ["tissue", "cable", "--velocity", "0.6", "--out", str(tmp_path), *QUICK]
    assert main(command) == 0
    assert "conducts every beat" in capsys.readouterr().out
    assert float(rows(tmp_path / "cable.csv")[0]["velocity"]) == pytest.approx(0.6, rel=0.002)
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_a_block_is_a_finding_unless_a_velocity_was_asked_for(tmp_path, capsys):
    model = mb.load_model()
    model.set_value("fast_inward.tau_fi", 0.25)
    myokit.save(tmp_path / "weak.mmt", model, myokit.pacing.blocktrain(500, 3.5))
    command = ["tissue", "cable", str(tmp_path / "weak.mmt"), *QUICK]
    assert main([*command, "--out", str(tmp_path)]) == 0
    assert "is blocked" in capsys.readouterr().out
    assert rows(tmp_path / "cable.csv")[0]["status"] == "blocked"
    assert main([*command, "--velocity", "0.6"]) == 1


def test_sheet_takes_a_drug(capsys):
    assert main(["tissue", "sheet", "--size", "15", "1", "--scale", "g_Na=0.3"]) == 0
    assert "is blocked" in capsys.readouterr().out
    assert main(["tissue", "sheet", "--scale", "g_Na"]) == 2


def test_an_unstable_step_is_unusable_input(capsys):
    assert main(["tissue", "cable", "--dx", "0.1", "--dt", "0.1"]) == 2
    assert "unstable" in capsys.readouterr().err


@pytest.mark.slow
def test_sheet_says_which_site_was_missed(tmp_path, capsys):
    table = tmp_path / "sites.csv"
    odd = "odd,3,0,300,-80,100,100,-60"  # V20 is far below a level that lasts longer
    table.write_text(f"id,x,y,APD90,RMP,APA,APD20,V20\nplain,0,0,120,,,,\n{odd}\n")
    command = ["tissue", "sheet", str(table), "--cycle-length", "500", "--size", "10", "1"]
    assert main([*command, "--out", str(tmp_path / "out")]) == 1
    report = " ".join(capsys.readouterr().out.split())
    assert "site 'odd' missed" in report
    assert "more than 5 % from the site's own" in report  # they are only 3 mm apart
    assert [row["status"] for row in rows(tmp_path / "out" / "sites.csv")] == ["ok", "missed"]
