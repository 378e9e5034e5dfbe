"""Machines unlike a developer's: no home to write in, other encodings, other compilers."""

import os
import subprocess
import sys

import myokit
import pytest
from reference import PAPER_BEAT

import myokit_bocf as mb
from myokit_bocf._files import claim_folder
from myokit_bocf._models import load_cell
from myokit_bocf._simulation import engines, simulators, toolchain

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
    assert toolchain.cached("test", "key", lambda _scratch: b"code", load) == b"code"


def test_windows_is_told_of_sundials_before_a_stored_simulation_loads(tmp_path, monkeypatch):
    registered = []
    monkeypatch.setattr(os, "add_dll_directory", registered.append, raising=False)
    monkeypatch.setenv("PATH", os.environ["PATH"])  # restores it afterwards
    monkeypatch.setattr(myokit, "SUNDIALS_LIB", [str(tmp_path), str(tmp_path / "absent")])

    def stop(*_arguments, **_options):
        raise LookupError

    monkeypatch.setattr(simulators, "compiled", stop)
    with pytest.raises(LookupError):
        engines._Cvodes(load_cell(None))
    assert registered == [str(tmp_path)]


@pytest.mark.slow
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


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in compiler is a shell script")
def test_a_compiler_that_reports_on_standard_output(tmp_path, monkeypatch):
    compiler = tmp_path / "cl.sh"
    compiler.write_text("#!/bin/sh\necho 'source.c(1): error C1083'\nseq 20\nexit 2\n")
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    with pytest.raises(mb.SetupError, match=r"source.c\(1\): error C1083"):
        toolchain.compiled("test", {"source.c": ""}, str)


def test_a_folder_that_denies_writing_gets_one_attempt(tmp_path, monkeypatch):
    attempts = []

    def deny(path, *_arguments, **_options):
        attempts.append(path)
        assert len(attempts) == 1
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)  # as tempfile would call it
        patch.setattr(type(tmp_path), "open", deny)
        with pytest.raises(mb.InputError, match="Access is denied"):
            claim_folder(tmp_path, [])
    assert [path.parent for path in attempts] == [tmp_path]


# A limit on the size of files stands in for a full disk. The first stops Python from writing the
# source, and the second only the compiler.
@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
@pytest.mark.parametrize("limit", [1000, 20_000])
def test_a_full_temporary_folder_is_named(tmp_path, limit):
    code = f"""
import resource, sys, myokit
from myokit_bocf._cli.main import main
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
sys.exit(main(["calibrate", "--apd90", "250", "--cycle-length", "1000", "--out", "out"]))
"""
    environment = os.environ | {"MYOKIT_BOCF_CACHE": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "error: Cannot compile in the temporary folder" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a device that is always full")
def test_output_to_a_full_disk_gives_no_traceback():
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        command = [sys.executable, "-m", "myokit_bocf", "models", "list"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "myokit-bocf: error: [Errno 28] No space left on device\n"
