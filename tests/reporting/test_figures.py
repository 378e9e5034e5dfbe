"""Each figure as a vector file, and its numbers as CSV."""

import csv
from pathlib import Path

import matplotlib.pyplot as plt
import myokit
import numpy as np
import pytest
from matplotlib.figure import Figure

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._reporting.figures import draw_surface

RING = Path(__file__).parents[1] / "released" / "0.4.0" / "ring.npz"
QUICK = "calibrate --apd90 150 --free tau_so1 --cycle-length 1000"

pytestmark = pytest.mark.filterwarnings("error:The CSV file lacks")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def read(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def columns(rows, names, **where):
    """Return some columns of the matching rows, as numbers or else as text."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    chosen = [row for row in rows if where.items() <= row.items()]
    return [[value(row[name]) for row in chosen] for name in names.split()]


def saved(figure):
    (path,) = mb.save_figures(figure, "out")
    return read(path.with_suffix(".csv"))


def test_lines_bands_and_error_bars(ax):
    ax.plot([1, 2], [10, 20], color="#0072b2", label="model")
    ax.fill_between([1, 2, 3], [4, 5, 6], [7, 9, 11], label="band")
    ax.errorbar([5], [50], yerr=[[1], [2]], xerr=0.5, fmt="o", capsize=2, label="target")
    ax.hlines([3], 0, 8, label="range")
    ax.annotate("", (2, 12), (1, 12), arrowprops={"arrowstyle": "<->"})
    ax.set(title="Beat", xlabel="Time (ms)", ylabel="V (mV)")
    rows = saved(ax.figure)
    assert columns(rows, "x y color", label="model") == [[1, 2], [10, 20], ["#0072b2"] * 2]
    assert columns(rows, "x y_low y_high", label="band") == [[1, 2, 3], [4, 5, 6], [7, 9, 11]]
    ends = columns(rows, "x y x_low x_high y_low y_high", label="target")
    assert ends == [[5], [50], [4.5], [5.5], [49], [52]]
    assert columns(rows, "x y", label="range") == [[0, 8], [3, 3]]
    assert columns(rows, "x y", kind="arrow") == [[1, 2], [12, 12]]
    assert len(rows) == 10
    assert {(x["title"], x["x_label"], x["y_label"]) for x in rows} == {
        ("Beat", "Time (ms)", "V (mV)")
    }


def test_a_line_across_a_panel_has_only_one_coordinate(ax):
    ax.axhline(7)
    ax.axvline(2)
    assert columns(saved(ax.figure), "x y") == [["", "", 2, 2], [7, 7, "", ""]]


def test_bars_and_points_get_the_names_of_their_categories(ax):
    ax.bar(["SR", "AF"], [318, 216])
    ax.scatter([0.1, 0.9], [300, 200], c=[1.5, 2.5])
    rows = saved(ax.figure)
    assert columns(rows, "x_name y", kind="bar") == [["SR", "AF"], [318, 216]]
    points = columns(rows, "x_name y value", kind="points")
    assert points == [["SR", "AF"], [300, 200], [1.5, 2.5]]


def test_a_category_may_be_named_by_a_number(ax):
    ax.scatter([500, 1000], [0, 1])
    ax.set_xticks([500, 1000], ["500", "1000"])
    ax.set_yticks([0, 1], ["101", "102"])
    rows = saved(ax.figure)
    assert columns(rows, "x y_name") == [[500, 1000], [101, 102]]
    assert "x_name" not in rows[0]


@pytest.mark.parametrize("kind", ["upper", "lower", "mesh"])
def test_a_map_has_each_value_at_its_place(ax, kind):
    values = np.array([[1, 2], [3, np.nan]])
    if kind == "mesh":
        drawn = ax.pcolormesh([0, 2, 4], [0, 10, 20], values)
    else:
        drawn = ax.imshow(values, origin=kind, extent=(0, 4, 0, 20))
    ax.figure.colorbar(drawn, label="ms")
    y = [15, 15, 5, 5] if kind == "upper" else [5, 5, 15, 15]
    found = columns(saved(ax.figure), "x y value value_label")
    assert found == [[1, 3, 1, 3], y, [1, 2, 3, ""], ["ms"] * 4]


def test_a_surface_and_the_points_on_it():
    ax = Figure().add_subplot(projection="3d")
    x, y = np.meshgrid([1.0, 2.0], [3.0, 5.0])
    draw_surface(ax, x, y, x * y)
    ax.plot([1], [3], [4], ".")
    assert columns(saved(ax.figure), "x y z") == [
        [1, 1, 2, 1, 2],
        [3, 3, 3, 5, 5],
        [4, 3, 6, 5, 10],
    ]


def test_what_cannot_be_read_is_not_dropped_in_silence(ax):
    ax.imshow(np.zeros((2, 2, 3)))
    ax.quiver([0], [0], [1], [1])
    with pytest.warns(UserWarning, match="lacks the numbers.*AxesImage, Quiver"):
        assert columns(saved(ax.figure), "kind") == [["not exported"] * 2]


def test_a_fits_figures_hold_its_targets_and_its_intervals():
    protocol = myokit.pacing.blocktrain(period=1000, duration=1)
    confidence = mb.calibrate(protocol, {"APD90": 150}, free=["tau_so1"]).confidence()
    paths = mb.save_figures(confidence, "out", "pdf", name="af")
    assert [path.stem for path in paths] == [x["figure"] for x in read("out/af-captions.csv")]
    assert all(path.read_bytes().startswith(b"%PDF") for path in paths)
    beat = read("out/af-fitted-beat.csv")
    assert columns(beat, "x x_low x_high", kind="error bar", label="APD90") == [[150], [147], [153]]
    time, voltage = map(np.array, columns(beat, "x y", label="model"))
    level = voltage[0] + 0.1 * (voltage.max() - voltage[0])
    assert time[voltage > level].max() == pytest.approx(150, abs=3)
    ends = columns(read("out/af-intervals-against-the-prior.csv"), "x_low x_high", series="2")
    assert np.ravel(ends) == pytest.approx(confidence.intervals["tau_so1"], rel=1e-5)


def test_an_atriums_maps_are_given_at_its_own_nodes():
    atrium = mb.load_atrium(RING)
    rows = read(mb.save_figures(atrium, "out", "png")[0].with_suffix(".csv"))
    *places, values = columns(rows, "x y z value", title="APD90 (ms)", label="node")
    np.testing.assert_allclose(np.transpose(places), atrium.mesh.points, atol=1e-4)
    np.testing.assert_allclose(values, atrium.apd90, rtol=1e-5)


@pytest.mark.parametrize(
    ("source", "format", "cause"), [("a.json", "svg", "not a str"), (Figure(), "eps", "format")]
)
def test_unusable_input_is_refused(source, format, cause):
    with pytest.raises(mb.InputError, match=cause):
        mb.save_figures(source, "out", format)
    assert not Path("out").exists()


def test_a_command_writes_figures_and_overwrite_removes_only_those():
    assert main([*QUICK.split(), "--no-intervals", "--out", "out", "--figures", "svg"]) == 0
    folder = Path("out/figures")
    assert "<svg" in (folder / "fitted-beat.svg").read_text(encoding="utf-8")
    (folder / "mine.svg").write_text("mine")
    assert main([*QUICK.split(), "--no-intervals", "--out", "out", "--overwrite"]) == 0
    assert [path.name for path in folder.iterdir()] == ["mine.svg"]


@pytest.mark.parametrize(
    "words", ["tissue cable", "measure a.csv", "prior show atrial", "atrium simulate a.npz"]
)
def test_figures_need_a_folder(words, capsys):
    assert main([*words.split(), "--figures", "pdf"]) == 2
    assert "Give --out" in capsys.readouterr().err
