"""A command that fails before it has anything to write leaves no folder behind."""

import sys
from pathlib import Path

import pytest

from myokit_bocf._cli.main import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "pyvista", None)  # as without the extra


@pytest.mark.parametrize(
    "words",
    [
        "atrium example --out new/out",
        "calibrate --cv 0.7 --cycle-length 1000 --model crn-remodeled --out new/out",
        "measure lacking.csv --out new/out --plot plots/beat.png",
        "prior learn lacking.csv --out new/prior.json",
        "tissue cable lacking.mmt --out new/out",
        "twin lacking.mmt --out new/out",
    ],
)
def test_nothing_is_left(words):
    assert main(words.split()) == 2
    assert list(Path().iterdir()) == []


def test_a_folder_that_was_there_stays(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("myokit_bocf._cohorts.settings.calibrate", interrupt)
    Path("mine").mkdir()
    for out in ("mine", "mine/new/out"):
        assert main(["calibrate", "--apd90", "200", "--cycle-length", "1000", "--out", out]) == 130
        assert list(Path().rglob("*")) == [Path("mine")]


def test_a_new_folder_that_cannot_be_made_is_refused_before_the_work(capsys):
    Path("file").touch()
    assert main(["atrium", "example", "--out", "file/out"]) == 2
    assert "Cannot write in" in capsys.readouterr().err
