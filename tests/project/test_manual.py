"""Every example and every ``python`` or ``sh`` block of the manual runs, and its links lead home.

A page's blocks run in order in one empty folder, and its Python blocks share their variables.
Code that needs an optional component says so in a line such as ``# needs OpenCL``.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace
from unittest import mock
from urllib.parse import unquote

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
EXAMPLES = sorted(ROOT.glob("examples/*.py"))

FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NEEDS = re.compile(r"^# needs (\w+)$", re.MULTILINE)
SET_UP = re.compile(r"\bvenv\b|\bpip install\b")
NOT_RUN = {"text", "csv", "json", "mmt", "bibtex"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page):
    """Yield each block's language, its code, and the number of the line before it."""
    text = read(page)
    for match in FENCE.finditer(text):
        indent, language, code = match.groups()
        line = text.count("\n", 0, match.start()) + 1
        yield language, re.sub(f"(?m)^{indent}", "", code), line


def set_up_lines(page):
    lines = [line for kind, code, _ in blocks(page) if kind == "sh" for line in code.splitlines()]
    return [line for line in lines if SET_UP.search(line)]


def without_set_up(script):
    """Of a line that makes or uses an environment, keep only the calls of our command."""
    lines = []
    for line in script.replace("\\\n", " ").splitlines():
        if SET_UP.search(line):
            commands = [part.strip().removeprefix(".venv/bin/") for part in line.split("&&")]
            lines += [command for command in commands if command.startswith("myokit-bocf ")]
        else:
            lines.append(line)
    return "\n".join(lines)


def require(code, request):
    for component in NEEDS.findall(code):
        assert component in ("Dask", "OpenCL", "PINTS", "Qt", "Sundials")
        request.getfixturevalue(component.lower())


def run(command):
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=900,
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout}\n{done.stderr}"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, with this environment's commands first on the path."""
    monkeypatch.chdir(tmp_path)
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    with mock.patch.dict(os.environ, PATH=path, QT_QPA_PLATFORM="offscreen"):
        yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_example_runs(example, request, scratch):
    require(read(example), request)
    run([sys.executable, example])


def run_page(page, request):
    """Run a page's blocks, and return the variables of its Python ones."""
    variables, lacking = {"__name__": "__main__"}, None
    for language, code, line in blocks(page):
        try:
            require(code, request)
        except pytest.skip.Exception as skip:
            lacking = skip
            continue
        if language == "python":
            exec(compile("\n" * line + code, page, "exec"), variables)
        elif language == "sh":
            bash = shutil.which("bash") or pytest.skip("bash is not installed")
            run([bash, "-ec", without_set_up(code)])
        else:
            assert language in NOT_RUN, f"Mark the block at line {line} as python, sh or text"
    if lacking:
        raise lacking
    return variables


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if p != TUTORIAL], ids=lambda path: path.name)
def test_page_runs(page, request, scratch):
    run_page(page, request)


@pytest.mark.slow
@pytest.mark.either_simulator
def test_the_tutorial_runs_and_finds_what_its_text_says(request, scratch):
    made = SimpleNamespace(**run_page(TUTORIAL, request))
    shown = {target.name for target, _ in relative_links(TUTORIAL) if target.suffix == ".png"}
    assert shown == {f"tutorial-{picture}" for picture in Path().glob("*.png")}

    # The recording
    assert made.measured.beats == 5
    assert made.measured["APD90"] == pytest.approx(127, abs=2)
    assert not made.measured.warnings

    # The cell, and the catheter study
    assert made.cell.success
    assert made.confidence.determined == ["V_rest", "u_u"]
    assert np.ptp(made.confidence.predict(made.protocol)["ERP"]) > 100
    assert made.study.success
    assert 90 < made.study.features["wavelength"] < 105

    # The atrium, against what `example_atrium` hid in it
    atrium, (fitted,) = made.atrium, made.atrium.maps
    assert atrium.success
    assert fitted.error == pytest.approx(2, abs=0.5)
    assert np.flatnonzero(fitted.wrong).tolist() == [0, 1, 2]
    assert atrium.mesh.fields["true_velocity"][np.nanargmin(atrium.velocity)] < 0.45

    # The reentry
    sustained = [reentry for reentry in made.test.reentries if reentry.sustained]
    assert sustained
    for reentry in sustained:
        assert reentry.cycle_length == pytest.approx(130, abs=10)
    assert "a finer mesh may change a cycle length" in " ".join(made.test.notes)
    assert set(made.test.basis.values()) == {"from the given model, as adjusted to the sites"}

    # The drug, in the cell and in the atrium
    changes = made.treated.changes
    assert made.treated.success
    assert changes["APD90"].after - changes["APD90"].before == pytest.approx(70, abs=5)
    assert changes["APD90"].interval[0] > 35
    assert not changes["RMP"].changed
    assert not changes["APA"].changed
    longer = atrium.simulate(scale=made.drug).apd90 - atrium.apd90
    assert np.nanmedian(longer) == pytest.approx(70, abs=15)
    before, after = made.retest.before, made.retest
    assert before.sustained == [True]
    assert after.refractory_period[0] - before.refractory_period[0] == pytest.approx(70, abs=15)
    assert not after.sustained[0] or after.reentries[0].cycle_length > 170


def test_set_up_lines_keep_only_our_command():
    line = "python3 -m venv .venv && .venv/bin/pip install . && .venv/bin/myokit-bocf models list"
    assert without_set_up(f"{line}\npip install '.[ide]'\nls") == "myokit-bocf models list\nls"


def test_ci_runs_the_readmes_test_command():
    (command,) = [line for line in set_up_lines(ROOT / "README.md") if "pytest" in line]
    assert command in read(ROOT / ".ci" / "run")


def test_ci_runs_the_developers_commands():
    commands, ci = set_up_lines(ROOT / "docs" / "development.md"), read(ROOT / ".ci" / "run")
    assert commands
    assert [command for command in commands if command not in ci] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)$", FENCE.sub("", read(page)))
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def relative_links(page):
    """Yield the file and the anchor of each link or picture within the project."""
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", read(page)))
    for link in re.findall(r"\]\(([^)\s]+)", prose):
        if not re.match(r"\w+:", link):
            name, _, anchor = unquote(link).partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


@each_page
def test_links_resolve(page):
    broken = [
        (target.name, anchor)
        for target, anchor in relative_links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page():
    linked = {target for target, _ in relative_links(ROOT / "README.md")}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []
