"""Bad input is refused with its cause, before the remeshing that all long work comes after."""

import myokit
import numpy as np
import pytest
from flat_atrium import POINTS, TRIANGLES, X, mapped, wall, wave

import myokit_bocf as mb

ROWS = mapped(wave(8, 10, 0.6), 40)
SITE = {"id": ["roof"], "x": [10], "y": [10], "z": [0], "cycle_length": [600], "APD90": [200]}
TWO_SITES = {name: values * 2 for name, values in SITE.items()} | {"id": ["roof", "floor"]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"activation": "lat"}, r"no field 'lat'.*LAT, Bipolar"),
        ({"activation": "missing.csv"}, "missing.csv"),
        ({"activation": []}, "list of maps is empty"),
        ({"activation": ROWS[:9]}, "too few points: 9"),
        ({"activation": np.tile(ROWS[:3], (9, 1))}, "too few points: 3"),
        ({"activation": [ROWS, ROWS[:5]]}, "'map 2' has too few"),
        ({"activation": ROWS[:, :3]}, "rows of x, y, z and LAT"),
        ({"activation": [[1, 2, 3, 4], [1, 2]]}, "must be a field's name or numbers"),
        ({"activation": ROWS * [1000, 1000, 1000, 1]}, "in µm"),
        ({"activation": ROWS * [0.1, 0.1, 0.1, 1] + [0, 0, 30, 0]}, "40 of 40 points over 8 mm"),
        ({"activation": ROWS * [1, 1, 1, 0.001]}, "times in seconds"),
        ({"activation": ROWS * [1, 1, 1, 0]}, "the time 0 at nearly every point"),
        ({"activation": ROWS, "mask": X > 1}, "too few points.*lie in the mask"),
        ({"sites": SITE | {"z": [20]}}, "'roof' is 20 mm from the surface"),
        ({"sites": TWO_SITES | {"x": [1e4, 3e4], "y": [1e4, 2e4]}}, "in µm"),
        ({"sites": {k: x for k, x in SITE.items() if k != "z"}}, "column headed 'z'"),
        ({"sites": SITE, "mask": X < 15}, "'roof' lies in the mask"),
        ({"sites": SITE, "cycle_length": 400}, "400"),
        ({"mask": "Bipolar"}, "runs from 0 to 4"),
        ({"mask": "scar"}, "no field 'scar'"),
        ({"mask": [3, 4, 5]}, "1,271 nodes"),
        ({"mask": X > -1}, "leaves no tissue"),
        ({"anisotropy": 2}, "needs fibers"),
        ({"spacing": 600}, "outside 0.1 to 2"),
        ({"model": "no-such-model"}, "no-such-model"),
    ],
)
def test_a_fit_is_refused_at_once(options, cause, monkeypatch):
    monkeypatch.setattr("mmgpy.MmgMeshS", None)
    with pytest.raises(mb.InputError, match=cause):
        mb.calibrate_atrium(wall(LAT=X, Bipolar=X / 10), **options)


def test_a_mesh_past_the_limit_is_refused():
    with pytest.raises(mb.InputError, match="the limit is 2,000,000"):
        mb.calibrate_atrium(mb.Mesh(20 * POINTS, TRIANGLES), spacing=0.2)


def test_cartos_points_without_times_are_refused(data):
    atria = data / "atria"
    with pytest.raises(mb.InputError, match="has a time"):
        mb.calibrate_atrium(atria / "reentrant.mesh", atria / "unannotated_car.txt")


@pytest.fixture(scope="module")
def atrium():
    return mb.calibrate_atrium(wall(), mask=X > 10, spacing=1.5, progress=False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": (5, 5)}, "x, y and z"),
        ({"at": (5, 5, 50)}, "50 mm from the surface"),
        ({"at": (30, 5, 0)}, "lies in the mask"),
        ({"duration": 0.5}, "outside 5 to"),
        ({"protocol": 600}, "must be a myokit.Protocol"),
        ({"protocol": myokit.pacing.blocktrain(600, 1, 300), "duration": 100}, "no pulse"),
        ({"protocol": myokit.Protocol()}, "no pulse"),
        ({"scale": {"g_Xx": 0.5}}, "g_Xx"),
    ],
)
def test_a_simulation_is_refused(atrium, options, cause):
    with pytest.raises(mb.InputError, match=cause):
        atrium.simulate(**options)


def test_a_name_that_promises_another_format_is_refused(atrium, tmp_path):
    with pytest.raises(mb.InputError, match=r"not \.vtk"):
        atrium.save(tmp_path / "atrium.vtk")


def test_an_empty_cell_in_cartos_points_shifts_no_column(tmp_path):
    lines = [f"P\t0\t1\t0\t{x}\t{y}\t{z}\t0\t0\t0\t1.9\t0.2\t{t}\t100\t0" for x, y, z, t in ROWS]
    lines[2] = lines[2].replace("1.9", "")
    (tmp_path / "la_car.txt").write_text("\n".join(["VERSION_5_0 2-Map", *lines]))
    with pytest.raises(mb.InputError, match=r"Line 4 of la_car\.txt is not a whole point"):
        mb.calibrate_atrium(wall(), tmp_path / "la_car.txt")
