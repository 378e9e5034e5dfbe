"""The atrium's commands on the package's example, and their pages in a real browser."""

import re
import shutil

import numpy as np
import pytest
import pyvista
from PIL import Image
from playwright.sync_api import sync_playwright
from shapes import grid

import myokit_bocf as mb
from myokit_bocf._atrium import viewer
from myokit_bocf._cli.main import main
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._meshes.write import write_vtp

pytestmark = pytest.mark.slow

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def atrium_command(*words):
    return main(["atrium", *map(str, words)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The example and its fit."""
    folder = tmp_path_factory.mktemp("atrium")
    assert atrium_command("example", "--out", folder) == 0
    data = ["--activation", folder / "map.csv", "--sites", folder / "sites.csv"]
    assert atrium_command("fit", folder / "mesh.vtp", *data, "--spacing", 1, "--out", folder) == 0
    return folder


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET_BROWSER)


@pytest.fixture
def open_page(browser):
    """Open a file, and fail if its script does or if it asks for anything else."""
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))

    def open_page(path):
        page.goto(path.as_uri())
        return page

    yield open_page
    assert len(requests) == 1
    assert errors == []
    page.close()


def pictures(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    return page.evaluate("[...document.querySelectorAll('canvas')].map(c => c.toDataURL())")


def point_at(page, title, across=0.5):
    """Move the mouse onto a map, and return the value that the page shows."""
    figure = page.locator("figure", has_text=title).first
    figure.scroll_into_view_if_needed()
    box = figure.locator("canvas").bounding_box()
    pictures(page)
    page.mouse.move(box["x"] + across * box["width"], box["y"] + box["height"] / 2)
    return figure.locator("output").text_content()


def test_the_example_has_four_veins_and_a_valve(folder):
    assert mb.read_mesh(folder / "mesh.vtp").notes == ()
    rims = pyvista.read(folder / "mesh.vtp").extract_feature_edges(
        feature_edges=False, manifold_edges=False
    )
    assert len(rims.split_bodies()) == 5


def test_paraview_gets_the_fit_on_the_users_nodes(folder):
    maps = pyvista.read(folder / "maps.vtp")
    np.testing.assert_array_equal(maps.points, mb.read_mesh(folder / "mesh.vtp").points)
    assert np.median(np.abs(maps["velocity"] / maps["true_velocity"] - 1)) < 0.1
    assert maps["velocity"][maps["true_velocity"] < 0.45].mean() < 0.55

    series = pyvista.get_reader(folder / "voltage.xdmf")
    series.set_active_time_point(12)
    since = series.active_time_value - maps["activation"]
    voltage = series.read()["voltage"]
    assert voltage[since < -5].max() < -60 < -30 < voltage[since > 3].min()


def test_the_movie_shows_a_beat(folder):
    """Tissue at rest is blue, and excited tissue is not."""
    blueness = []
    with Image.open(folder / "movie.gif") as movie:
        for index in (0, 20, movie.n_frames - 1):
            movie.seek(index)
            red, _, blue = np.mean(movie.convert("RGB"), axis=(0, 1))
            blueness.append(blue - red)
    assert blueness[1] < 0 < 10 < min(blueness[0], blueness[2])


def test_the_mouse_turns_every_map(folder, open_page):
    page = open_page(folder / "report.html")
    assert "matches" in page.locator(".verdict").text_content()
    before = pictures(page)
    assert len(set(before)) == 7
    assert 0.3 < float(point_at(page, "Conduction velocity")) < 1
    page.mouse.down()
    point_at(page, "Conduction velocity", across=0.8)
    page.mouse.up()
    assert not set(pictures(page)) & set(before)
    page.get_by_role("button", name="Reset").click()
    assert pictures(page) == before

    page.get_by_role("slider").fill("0")
    assert float(point_at(page, "Potential")) < -60
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("document.querySelector('input').value > 3")


def test_a_page_shows_the_right_value_at_the_right_place(tmp_path, open_page):
    """The strip is too fine to draw as it is, and its map's name tries to be markup."""
    points, triangles = grid(300, 75, 0.2)
    title = "Time </script><i id=x>"
    times = viewer.WallMap(title, points[:, 0] / 0.6, "turbo", np.array([0, 50, 100]))
    (tmp_path / "strip.html").write_text(viewer.html(Surface(points, triangles), [times]))
    page = open_page(tmp_path / "strip.html")
    assert page.locator("#x").count() == 0
    shown = sorted(float(point_at(page, "Time", k)) for k in (0.25, 0.5, 0.75))
    reach = 1.02 * np.hypot(30, 7.5) / 2  # a quarter of the picture, in mm
    np.testing.assert_allclose(shown, (30 + reach * np.array([-1, 0, 1])) / 0.6, atol=1.5)


def test_pointing_at_a_dot_reads_its_value(tmp_path, open_page):
    points, triangles = grid(21, 11, 1.0)
    dot = viewer.Marks("o", points.mean(axis=0, keepdims=True), np.array([42.5]))
    measured = viewer.WallMap("Measured", None, "turbo", np.array([0, 50, 100]), marks=[dot])
    (tmp_path / "dot.html").write_text(viewer.html(Surface(points, triangles), [measured]))
    page = open_page(tmp_path / "dot.html")
    assert [point_at(page, "Measured", across) for across in (0.5, 0.6)] == ["42.5", ""]


def test_simulate_paces_at_the_given_place_and_times(folder, tmp_path, capsys, open_page):
    command = ["simulate", folder, "--at", 0, 0, 21, "--stimuli", 10, 400, "--out", tmp_path]
    assert atrium_command(*command, "--duration", 560) == 0
    assert capsys.readouterr().out.startswith("The wave reached 100 %")
    maps = pyvista.read(tmp_path / "maps.vtp")
    assert np.linalg.norm(maps.points[maps["activation"].argmin()] - (0, 0, 21)) < 5
    assert 10 <= maps["activation"].min() < 13
    assert set(maps["beats"]) == {2}
    assert len(set(pictures(open_page(tmp_path / "report.html")))) == 9


def test_a_fit_shows_its_stages_and_a_miss_follows_it_into_a_run(tmp_path, capsys):
    """Coupling cannot keep two sites apart that are so close."""
    points, triangles = grid(20, 10, 1.0)
    mesh = write_vtp(tmp_path / "strip.vtp", Surface(points, triangles), {})
    (tmp_path / "sites.csv").write_text("id,x,y,z,APD90\na,9,5,0,130\nb,11,5,0,280\n")
    data = ["--unit", "mm", "--sites", tmp_path / "sites.csv", "--cycle-length", 600]
    assert atrium_command("fit", mesh, *data, "--spacing", 1, "--out", tmp_path) == 1
    assert "3/5 Fitting the velocity\n" in capsys.readouterr().err
    assert atrium_command("simulate", tmp_path) == 0
    assert "fit missed its data" in capsys.readouterr().err
    assert atrium_command("simulate", tmp_path, "--out", tmp_path / "run") == 0
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "fit missed its data" in page.partition("<details>")[0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("example --out {}", "--overwrite"),
        ("fit {}/mesh.vtp --out {}", "--overwrite"),
        ("simulate {} --out {}", "--overwrite"),
        ("fit {}/mesh.vtp --activation LAT", "true_velocity"),
        ("fit {}/map.csv", "ends in one of"),
        ("fit {}/mesh.vtp --unit um", "another unit"),
        ("simulate {} --cycle-length 300", "--duration"),
        ("simulate {} --stimuli 5 5", "Cannot pace at these times"),
        ("simulate {}/mesh.vtp", "atrium"),
    ],
)
def test_unusable_input_names_its_cause(words, cause, folder, capsys):
    assert atrium_command(*(word.format(folder) for word in words.split())) == 2
    assert re.search(f"error: .*{cause}", capsys.readouterr().err)
