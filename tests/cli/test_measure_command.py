import json

import numpy as np
import pytest
from recordings.synthetic import misses, noise, train

from myokit_bocf._cli.main import main


@pytest.fixture
def cell(tmp_path):
    time, voltage, _ = train(beats=3)
    np.savetxt(tmp_path / "cell.txt", voltage + noise(time, 0.3), fmt="%.2f")
    return ["measure", str(tmp_path / "cell.txt"), "--interval", "0.1"]


def test_json(cell, capsys):
    assert main([*cell, "--json", "--features", "APD30,APD75"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["beats"], printed["cycle_length"]) == (3, pytest.approx(600, abs=0.1))
    assert not misses(printed)
    assert printed["APD50"] < printed["APD75"] < printed["APD90"]
    assert printed["spread"]["APD90"] < 1


def test_the_report_says_what_was_assumed(cell, capsys):
    assert main([*cell, "--offset", "-10", "--end", "1200"]) == 0
    report = capsys.readouterr().out
    assert report.startswith("2 beats at a cycle length of 600.0 ms.")
    assert "-90.0" in report
    assert "Assumed from the values that the signal is in mV." in report


def test_a_plot_is_not_silently_replaced(cell, tmp_path, capsys):
    plot = tmp_path / "cell.png"
    plot.write_text("earlier")
    assert main([*cell, "--plot", str(plot)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*cell, "--plot", str(plot), "--overwrite"]) == 0
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_missing_option_is_asked_for(cell, capsys):
    assert main(cell[:2]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "--interval" in printed.err


def test_a_table_is_sent_to_calibrate(tmp_path, capsys):
    (tmp_path / "table.csv").write_text("id,APA,APD90\na,102,216\n")
    assert main(["measure", str(tmp_path / "table.csv")]) == 2
    assert "myokit-bocf calibrate" in capsys.readouterr().err
