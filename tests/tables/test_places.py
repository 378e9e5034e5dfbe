"""Activation maps, and sites in three dimensions. A slash with spaces around it begins a line."""

import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._tables.places import read_maps, read_sites

POINTS, TIMES = [[1.5, -2, 30], [4, 5, 6]], [-12, 40.5]


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "places.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "places.csv"

    return saved


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z,LAT / 1.5,-2,30,-12 / 4,5,6,40.5",
        "Point,X (mm),Y (mm),Z (mm),Bipolar (mV),LAT (ms) / 1,1.5,-2,30,0.4,-12 / 2,4,5,6,2.1,40.5",
        "id;x_cm;y_cm;z_cm;Activation time [s] / a;0,15;-0,2;3;-0,012 / b;0,4;0,5;0,6;0,0405",
        "LA map / Local activation time\tPos X\tPos Y\tPos Z / -12\t1.5\t-2\t30 / 40.5\t4\t5\t6",
        "x y z AT / um um um ms / 1500 -2000 30000 -12 / 4000 5000 6000 40.5",
        "Region,Tag,x,y,z,LAT / roof,scar,1.5,-2,30,-12 / floor,,4,5,6,40.5",
        "x,y,z,lat_ms,APD90 / 1.5,-2,30,-12,200 / 4,5,6,40.5,210",
    ],
)
def test_a_map_however_it_is_written(saved, text):
    (found,) = read_maps(saved(text))
    assert (found.name, found.points.tolist(), found.times.tolist()) == ("", POINTS, TIMES)


def test_a_map_from_python():
    columns = dict(zip("xyz", np.transpose(POINTS), strict=True)) | {"t": TIMES}
    (found,) = read_maps(columns, {"t": "LAT"})
    assert (found.points.tolist(), found.times.tolist()) == (POINTS, TIMES)


@pytest.mark.parametrize("code", ["", "NaN", "-10000", "10000.0", "-9999", "999", "n/a"])
def test_a_point_without_a_time_is_left_out_with_a_note(saved, code):
    (found,) = read_maps(saved(f"x,y,z,LAT / 1.5,-2,30,-12 / 0,0,0,{code} / 4,5,6,40.5"))
    assert found.times.tolist() == TIMES
    assert "1 of 3 points" in found.notes[-1]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("map,x,y,z,LAT / A,0,0,0,1 / A,1,0,0,2 / B,0,0,0,3 / B,1,0,0,4", ["A", "B"]),
        (
            "x,y,z,LAT,Pacing site / 0,0,0,1,CS / 1,0,0,2,CS / 0,0,0,3,LAA / 1,0,0,4,LAA",
            ["CS", "LAA"],
        ),
        ("x,y,z,LAT1,LAT2 / 0,0,0,1,3 / 1,0,0,2,4", ["1", "2"]),
        ("x,y,z,LAT CS,LAT HRA / 0,0,0,1,3 / 1,0,0,2,4", ["CS", "HRA"]),
        (
            "x,y,z,PCL,LAT / 0,0,0,600,1 / 1,0,0,600,2 / 0,0,0,300,3 / 1,0,0,300,4",
            ["S1 600", "S1 300"],
        ),
    ],
)
def test_several_maps_in_one_table(saved, text, names):
    found = read_maps(saved(text))
    assert [(x.name, x.times.tolist()) for x in found] == [(names[0], [1, 2]), (names[1], [3, 4])]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,LAT / 0,0,1", "column headed 'z'"),
        ("x,y,z,voltage / 0,0,0,1", "HEADING=LAT"),
        ("x,y,z,LAT / 0,0,0,1 / 1,,0,2", "row 3.*y must be a finite number"),
        ("x,y,z,LAT / 0,0,0,1 / 1,0,0,late", "row 3.*'late'"),
        ("x,y,z,LAT / 0,0,0,-10000", "No point of the map has a time"),
        ("x,y,z,LAT,LAT uni / 0,0,0,1,2", "'uni' is not a known"),
        ("x (cm),y,z,LAT / 0,0,0,1", "'y' has no unit"),
        ("Zorb,x,y,z,LAT / a,0,0,0,1 / a,1,0,0,2 / b,0,0,0,3 / b,1,0,0,4", "Zorb=condition"),
    ],
)
def test_a_map_that_is_refused(saved, text, cause):
    with pytest.raises(mb.InputError, match=cause):
        read_maps(saved(text))


def test_sites_in_three_dimensions(saved):
    path = saved("Site,x,y,z (mm),ERP / roof,1,2,3,220 / floor,1,2,-30,240")
    sites, _, _ = read_sites(path, 600, axes="xyz")
    assert [(x.name, x.position) for x in sites] == [("roof", (1, 2, 3)), ("floor", (1, 2, -30))]
    with pytest.raises(mb.InputError, match="lies on the site 'roof'"):
        read_sites(path, 600)
    with pytest.raises(mb.InputError, match="column headed 'z'"):
        read_sites(saved("id,x,y,ERP / a,1,2,220"), 600, axes="xyz")
