"""What reaches a compiler, what the cache tells apart, and what other threads notice."""

import ctypes
import os
import sys
import tempfile
import threading
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb
from myokit_bocf._files import read_json, write_json
from myokit_bocf._models import load_cell
from myokit_bocf._simulation import engines, simulators, toolchain
from myokit_bocf._simulation.kernel.generator import generate

WORDS = 'zebra 2*/3 "%s" \\\n#error \u00b5'


def wordy_model():
    model = mb.load_model()
    component = model.add_component("zebra_component")
    component.add_variable("zebra_" + 1200 * "a").set_rhs("membrane.V / 2")
    model.get("slow_inward.tau_si").rename("zebra_constant")
    model.get("slow_inward.w").rename("IFMT")  # as S_IFMT, a macro of the C library
    model.get("slow_inward.s").set_label("zebra_label")
    for part in [model, *model.components(), *model.variables(deep=True)]:
        part.meta["desc"] = part.meta["zebra"] = WORDS
    return model


class CompileRequestedError(Exception):
    pass


@pytest.fixture
def request_of(monkeypatch):
    """Return a function that gives what a call would have compiled."""

    def intercept(_kind, files, *_arguments, **_options):
        raise CompileRequestedError(files["source.c"])

    def source(call):
        with pytest.raises(CompileRequestedError) as request:
            call()
        return request.value.args[0]

    monkeypatch.setattr(simulators, "compiled", intercept)
    return source


def test_no_word_of_a_model_is_in_any_source(request_of):
    cell = load_cell(wordy_model())
    sources = [
        *generate(cell).values(),
        simulators.bare_equations(cell.model)[0].code(),
        request_of(lambda: engines._Cvodes(cell)),
        request_of(lambda: engines._FixedStep(cell)),
        request_of(lambda: simulators.SheetSimulator(cell.model, ncells=(2, 2))),
    ]
    assert not any("zebra" in source for source in sources)


@pytest.mark.slow
def test_a_sheet_runs_whatever_its_model_says():
    plain = mb.load_model()
    plain.add_component("c").add_variable("x").set_rhs("membrane.V / 2")
    found, expected = (mb.sheet(model, size=5).voltage for model in (wordy_model(), plain))
    assert found.max() > 0
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("engine", [engines._Cvodes, engines._FixedStep])
def test_other_constants_give_the_same_source(request_of, engine):
    cell = load_cell(None)
    other = load_cell(cell.build({"tau_si": 3, "V_rest": -70}, [-71, 0.5, 0.5, 0.1]))
    assert request_of(lambda: engine(cell)) == request_of(lambda: engine(other))


def test_whatever_changes_a_binary_rebuilds_it(tmp_path, monkeypatch):
    builds = []

    def pretend(_command, cwd, **_options):
        builds.append((cwd / "built.bin").write_bytes(b"code"))
        return toolchain.subprocess.CompletedProcess([], 0)

    def builds_anew(source="int x;"):
        before = len(builds)
        toolchain.compiled("test", {"source.c": source}, str, include_dirs=[str(tmp_path)])
        return len(builds) > before

    monkeypatch.setenv("MYOKIT_BOCF_CACHE", str(tmp_path))
    monkeypatch.setattr(toolchain.subprocess, "run", pretend)
    header = tmp_path / "sundials" / "sundials_config.h"
    header.parent.mkdir()
    for change in [
        lambda: None,
        lambda: monkeypatch.setenv("CC", sys.executable),
        lambda: monkeypatch.setenv("CFLAGS", "-mavx512f"),
        lambda: monkeypatch.setenv("LDFLAGS", "-static"),
        lambda: monkeypatch.setattr(toolchain, "_processor", lambda: "another"),
        lambda: monkeypatch.setattr(myokit, "__version__", "99"),
        lambda: header.write_text("#define SUNDIALS_VERSION 98"),
        lambda: header.write_text("#define SUNDIALS_VERSION 99"),
    ]:
        change()
        assert [builds_anew(), builds_anew()] == [True, False]
    assert builds_anew("int y;")


def test_compiling_leaves_the_working_directory_alone(tmp_path, monkeypatch, sundials, opencl):
    moves = []
    monkeypatch.setenv("MYOKIT_BOCF_CACHE", str(tmp_path))
    monkeypatch.setattr(myokit.OpenCL, "_instance", None)
    with monkeypatch.context() as patch:
        patch.setattr(os, "chdir", moves.append)
        engines._Cvodes(load_cell(None))
        assert simulators.has_opencl()
    assert len(list(tmp_path.iterdir())) == 2
    assert moves == []


def test_relative_paths_hold_while_a_users_own_simulation_compiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moved, move = threading.Event(), os.chdir
    monkeypatch.setattr(os, "chdir", lambda folder: (move(folder), moved.set()))
    user = threading.Thread(target=myokit.Simulation1d, args=[mb.load_model()])
    user.start()
    assert moved.wait(60)
    assert Path.cwd().is_relative_to(Path(tempfile.gettempdir()).resolve())
    write_json("folder/file.json", "test", 1, {"value": 3})
    user.join()
    assert read_json(tmp_path / "folder/file.json", "test", 1)["value"] == 3


@pytest.mark.parametrize("place", ["DIST_EXTRA_CONFIG", "HOME"])
def test_the_compiler_is_the_one_that_a_distutils_file_chooses(place, tmp_path, monkeypatch):
    def build():
        source = {"source.c": "int answer(void) { return 42; }"}
        return toolchain.compiled("test", source, ctypes.CDLL).answer()

    settings = tmp_path / ".pydistutils.cfg"
    monkeypatch.setenv("MYOKIT_BOCF_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv(place, str(tmp_path if place == "HOME" else settings))
    settings.write_text("[build]\ncompiler = unix\n[build_ext]\ninplace = 1")
    assert build() == 42
    settings.write_text("[build]\ncompiler = another")
    with pytest.raises(mb.SetupError, match="another"):
        build()
