"""Machines unlike a developer's: no home to write in, other encodings, other compilers."""

import os
import subprocess
import sys

import myokit
import pytest
from reference import PAPER_BEAT

from myokit_bocf._models import load_cell
from myokit_bocf._simulation import cache, engines

SWEEP = """
import myokit_bocf as mb, myokit
print(mb.sweep(myokit.pacing.blocktrain(1000 / 3, 3.5), {"tau_si": 10.7})["APD90"])
"""


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_home_that_cannot_be_written(tmp_path):
    home = tmp_path / "a-file"  # which stops the administrator too, unlike a permission
    home.touch()
    code = "import myokit_bocf as mb, pathlib; print(mb.load_model().name(), pathlib.Path.home())"
    assert python("-c", code, HOME=home, USERPROFILE=home) == f"bocf-atrial {home}"


def test_myokits_folder_is_made_before_processes_can_race_for_it(tmp_path):
    python("-c", "import myokit_bocf", HOME=tmp_path, USERPROFILE=tmp_path)
    made = tmp_path / ".config" / "myokit"
    assert made.is_dir()
    code = "import myokit; print(myokit.DIR_USER)"
    assert python("-c", code, HOME=tmp_path, USERPROFILE=tmp_path) == str(made)


def test_myokit_still_moves_its_older_folder(tmp_path):
    (tmp_path / ".myokit").mkdir()
    (tmp_path / ".myokit" / "settings").touch()
    python("-c", "import myokit_bocf, myokit", HOME=tmp_path, USERPROFILE=tmp_path)
    assert (tmp_path / ".config" / "myokit" / "settings").exists()


def test_output_in_a_code_page_that_lacks_a_letter(tmp_path):
    copy = ["models", "copy", "bocf-atrial", tmp_path / "\u0141.mmt"]
    assert python("-m", "myokit_bocf", *copy, PYTHONIOENCODING="cp1252").endswith(r"\u0141.mmt")


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe gives another error there")
def test_a_reader_that_stops_early_gives_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed:
        command = [sys.executable, "-m", "myokit_bocf", "models", "list"]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("refusal", [OSError, ImportError], ids=["library", "extension"])
def test_a_cache_whose_files_may_not_be_executed(tmp_path, monkeypatch, refusal):
    def load(path):
        if path.parent == tmp_path:
            raise refusal("failed to map segment from shared object")
        return path.read_bytes()

    monkeypatch.setenv("MYOKIT_BOCF_CACHE", str(tmp_path))
    assert cache.cached("test", "key", lambda _scratch: b"code", load) == b"code"


def test_windows_is_told_of_sundials_before_a_stored_simulation_loads(tmp_path, monkeypatch):
    registered = []
    monkeypatch.setattr(os, "add_dll_directory", registered.append, raising=False)
    monkeypatch.setattr(myokit, "SUNDIALS_LIB", [str(tmp_path), str(tmp_path / "absent")])

    def stop(*_arguments):
        raise LookupError

    monkeypatch.setattr(engines, "cached", stop)
    with pytest.raises(LookupError):
        engines._Cvodes(load_cell(None))
    assert registered == [str(tmp_path)]


@pytest.mark.skipif(sys.platform == "win32", reason="the Microsoft compiler has flags of its own")
@pytest.mark.parametrize("unknown", ["-march=native", "-fno-trapping-math"])
def test_a_compiler_that_lacks_a_flag(tmp_path, unknown):
    compiler = tmp_path / "cc.sh"
    refuse = f'case "$*" in *{unknown}*) touch "$0.refused"; exit 1;; esac'
    compiler.write_text(f'#!/bin/sh\n{refuse}\nexec cc "$@"\n', encoding="utf-8")
    compiler.chmod(0o755)
    apd90 = python("-c", SWEEP, CC=compiler, MYOKIT_BOCF_CACHE=tmp_path)
    assert (tmp_path / "cc.sh.refused").exists()
    assert float(apd90) == pytest.approx(PAPER_BEAT["APD90"], abs=0.15)
