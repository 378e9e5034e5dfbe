"""What scripts rely on. Add to these lists, but never take from them."""

import collections
import inspect
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import COMMANDS

# Each function's positional arguments, and its keyword-only ones.
FUNCTIONS = {
    "build_surrogate": (
        "protocol bounds",
        "degree features samples model amplitude levels seed progress pacing_time",
    ),
    "cable": ("model", "cycle_length diffusion velocity restitution length dx dt progress scale"),
    "calibrate": (
        "protocol features",
        "free fixed bounds sigma model amplitude surrogate refine seed pacing_time",
    ),
    "calibrate_atrium": (
        "mesh activation",
        "sites model cycle_length columns mask anisotropy spacing progress",
    ),
    "calibrate_cohort": (
        "table out",
        "cycle_length pulse_duration sheet columns free fixed bounds sigma model amplitude "
        "surrogate seed intervals workers executor overwrite progress pacing_time",
    ),
    "compare": (
        "models",
        "cycle_length pacing_time constants scale targets sigma restitution progress fit",
    ),
    "example_atrium": ("folder", "overwrite"),
    "learn_prior": (
        "table",
        "cycle_length pulse_duration sheet columns where sigma model name credit seed progress "
        "pacing_time",
    ),
    "load_atrium": ("path", ""),
    "load_model": ("name", ""),
    "load_result": ("path", ""),
    "measure": ("trace", "features"),
    "model_path": ("name", ""),
    "objective": ("protocol features", "free fixed bounds sigma model amplitude seed pacing_time"),
    "read_mesh": ("path", "unit"),
    "read_trace": ("path", "channel sweep units time_units interval offset start end"),
    "save_figures": ("source folder format", "name"),
    "sheet": (
        "source",
        "cycle_length columns diffusion size origin s2 duration scale dx dt progress",
    ),
    "sweep": ("protocol parameters", "model features progress scale pacing_time"),
    "twin": ("model", "tissue cycle_lengths pacing_time constants scale seed progress"),
}

# Each class's methods and properties.
CLASSES = {
    "Atrium": "anisotropy cycle_length export induce opencl_simulation plot report save simulate "
    "success velocity",
    "AtriumRun": "plot report save",
    "FittedMap": "error",
    "FittedSite": "missed",
    "Cable": "plot report save wavelength",
    "Change": "changed",
    "ComparedModel": "time voltage",
    "Comparison": "plot report save",
    "Restitution": "",
    "RestitutionCurve": "max_slope",
    "S1S2": "",
    "Sheet": "basis plot reentry_period report save",
    "Twin": "plot refractory_error report s1s2_error save slope_error velocity_error",
    "Cohort": "plot report success",
    "Confidence": "converged determined intervals level plot predict predictions report save",
    "Current": "",
    "Error": "",
    "InputError": "",
    "Measurement": "",
    "Mesh": "",
    "Objective": "result",
    "Prediction": "",
    "Prior": "credit load name notes patients plot protocol report sample save",
    "Induction": "notes plot report save",
    "Reentry": "",
    "Rate": "features missed protocol rms sigmas targets",
    "Result": "confidence features minimizer_result missed model notes params plot "
    "protocol rates report save sigmas success targets",
    "SetupError": "",
    "Surrogate": "amplitude bounds features load plot predict protocol report rms_error save",
    "Sweep": "rhythm",
    "Trace": "",
}


def test_the_public_names():
    assert sorted(mb.__all__) == sorted([*FUNCTIONS, *CLASSES, "paper"])
    assert mb.paper.__all__ == ["LEVELS", "convert", "reduced_beat"]
    assert set(COMMANDS) == {
        "atrium",
        "calibrate",
        "compare",
        "measure",
        "models",
        "paper",
        "prior",
        "table",
        "tissue",
        "twin",
    }


def test_no_other_module_looks_public():
    modules = [path.stem for path in Path(mb.__file__).parent.glob("[a-z]*.py")]
    packages = [path.parent.name for path in Path(mb.__file__).parent.glob("[a-z]*/__init__.py")]
    assert modules + packages == ["paper"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_keep_their_arguments(name):
    function, (positional, keywords) = getattr(mb, name), FUNCTIONS[name]
    arguments = inspect.getfullargspec(function)
    assert arguments.args == positional.split()
    assert set(arguments.kwonlyargs) >= set(keywords.split())
    assert function.__doc__


@pytest.mark.parametrize("name", CLASSES)
def test_classes_keep_their_members(name):
    assert set(dir(getattr(mb, name))) >= set(CLASSES[name].split())
    assert getattr(mb, name).__doc__


def test_every_type_that_is_returned_has_a_public_name():
    public = [getattr(mb, name) for name in [*FUNCTIONS, *CLASSES]]
    members = [
        getattr(member, "fget", None) or getattr(member, "func", member)
        for kind in public
        for name, member in vars(kind).items()
        if not name.startswith("_")
    ]
    hints = [getattr(x, "__annotations__", {}).get("return", "") for x in [*public, *members]]
    for kind in filter(inspect.isclass, public):
        hints += [hint for name, hint in inspect.get_annotations(kind).items() if name[0] != "_"]
    source = "".join(path.read_text("utf-8") for path in Path(mb.__file__).parent.rglob("*.py"))
    ours = set(re.findall(r"^class (\w+)", source, re.MULTILINE))
    returned = set(re.findall(r"\w+", " ".join(map(str, hints)))) & ours
    assert {"Result", "Rate", "Current", "Cable"} <= returned <= set(CLASSES)


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text("utf-8") for path in Path(mb.__file__).parent.rglob("*.py"))
    counts = collections.Counter(re.findall(r"^class ([A-Z]\w+)", source, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_error_has_one_base():
    assert issubclass(mb.InputError, mb.Error)
    assert issubclass(mb.SetupError, mb.Error)


def test_the_version_is_the_same_everywhere():
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {mb.__version__}\n" in citation
    assert metadata.version("myokit-bocf") == mb.__version__


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import myokit_bocf", "myokit numpy matplotlib scipy lmfit"),
        ("import myokit_bocf._cli.main", "myokit numpy matplotlib scipy lmfit"),
        ("from myokit_bocf import calibrate, sweep", "matplotlib scipy lmfit"),
        ("from myokit_bocf import *", "matplotlib lmfit openpyxl distributed PySide6"),
    ],
)
def test_imports_stay_light(code, unwanted, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # in a read-only one, Myokit is imported at once
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "myokit_bocf" in loaded
    assert set(loaded) & set(unwanted.split()) == set()
