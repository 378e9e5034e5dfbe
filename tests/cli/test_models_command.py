from pathlib import Path

import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("action", [[], ["list"]])
def test_list(action, capsys):
    assert main(["models", *action]) == 0
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()[2:]]
    assert rows == [["bocf-atrial", "4"], ["crn-remodeled", "21"]]


def test_path_prints_nothing_else(capsys):
    assert main(["models", "path", "crn-remodeled"]) == 0
    assert capsys.readouterr().out == f"{mb.model_path('crn-remodeled')}\n"


@pytest.mark.parametrize(
    ("destination", "written"),
    [([], "bocf-atrial.mmt"), (["mine.mmt"], "mine.mmt"), (["new"], "new/bocf-atrial.mmt")],
)
def test_copy(destination, written):
    assert main(["models", "copy", "bocf-atrial", *destination]) == 0
    assert Path(written).read_bytes() == mb.model_path("bocf-atrial").read_bytes()


def test_copy_does_not_take_another_format_for_a_folder(capsys):
    assert main(["models", "copy", "bocf-atrial", "mine.cellml"]) == 2
    assert "myokit export" in capsys.readouterr().err
    assert not Path("mine.cellml").exists()


def test_copy_keeps_an_edited_file_unless_told(capsys):
    Path("bocf-atrial.mmt").write_text("edited")
    assert main(["models", "copy"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("bocf-atrial.mmt").read_text() == "edited"
    assert main(["models", "copy", "--overwrite"]) == 0
    assert Path("bocf-atrial.mmt").read_text().startswith("[[model]]")


@pytest.mark.parametrize("action", ["path", "copy", "open"])
def test_a_misspelled_name_gets_a_suggestion(action, capsys):
    assert main(["models", action, "bocf-atria"]) == 2
    assert "Did you mean 'bocf-atrial'" in capsys.readouterr().err


def test_a_missing_file_is_not_opened(capsys):
    assert main(["models", "open", "nowhere.mmt"]) == 2
    assert "no file nowhere.mmt" in capsys.readouterr().err
