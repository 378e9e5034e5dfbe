"""Model files work in Myokit's own programs, without this package."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from myokit_bocf._cli.main import main

OFFSCREEN = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}


def run_python(arguments, folder, environment=OFFSCREEN):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )


def without_plugin(how, path, folder):
    done = run_python([Path(__file__).with_name("without_plugin.py"), how, path], folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def assert_is_a_beat(voltage):
    assert -90 < voltage[0] < -70
    assert max(voltage) > 10
    assert voltage[-1] == pytest.approx(voltage[0], abs=1)


@pytest.mark.slow
def test_a_file_opens_validates_and_runs_in_the_ide(qt, model_file, tmp_path):
    seen = without_plugin("ide", model_file, tmp_path)
    assert "No errors found in model definition." in seen["console"]
    assert "No errors found in protocol." in seen["console"]
    assert seen["console"].rstrip().endswith("Done.")
    assert "warning" not in seen["console"].lower()
    assert_is_a_beat(seen["voltage"])


@pytest.mark.slow
def test_a_file_runs_under_myokit_run_even_without_sundials(model_file, tmp_path):
    assert_is_a_beat(without_plugin("run-without-sundials", model_file, tmp_path)["voltage"])


@pytest.mark.slow
def test_myokit_run_plots_the_calibrated_beat(patient, tmp_path):
    voltage = without_plugin("run", patient.save(tmp_path / "patient.mmt"), tmp_path)["voltage"]
    assert voltage[0] == pytest.approx(patient.features["RMP"], abs=0.1)
    assert max(voltage) - voltage[0] == pytest.approx(patient.features["APA"], abs=0.3)


OPEN_AND_CLOSE = """
import pathlib, sys
import myokit.gui.ide as ide
from myokit_bocf._cli.main import main

def show(window):
    print(window.windowTitle())
    ide.QtCore.QTimer.singleShot(0, ide.QtWidgets.QApplication.quit)

ide.SETTINGS_FILE = pathlib.Path("ide.ini").absolute()
ide.MyokitIDE.show = show
sys.exit(main(["models", "open", sys.argv[1]]))
"""


@pytest.mark.parametrize("model", ["crn-remodeled", "mine.mmt"])
def test_the_command_opens_the_ide(qt, model, tmp_path):
    main(["models", "copy", "bocf-atrial", str(tmp_path / "mine.mmt")])
    done = run_python(["-c", OPEN_AND_CLOSE, model], tmp_path)
    assert done.returncode == 0, done.stderr
    assert model in done.stdout


def test_without_qt_the_command_says_what_to_install(monkeypatch, capsys):
    for package in ("PyQt5", "PyQt6", "PySide2", "PySide6"):
        monkeypatch.setitem(sys.modules, package, None)
    assert main(["models", "open"]) == 2
    assert "pip install PySide6-Essentials" in capsys.readouterr().err


if sys.platform == "linux":  # elsewhere there is always a display

    def test_without_a_display_the_command_says_so(qt, tmp_path):
        screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
        headless = {name: value for name, value in os.environ.items() if name not in screens}
        done = run_python(["-m", "myokit_bocf", "models", "open"], tmp_path, headless)
        assert done.returncode == 2
        assert "needs a display" in done.stderr
