"""Every format gives back the user's own nodes, in mm."""

import struct
import sys

import numpy as np
import pytest
import pyvista
from shapes import dome, grid

import myokit_bocf as mb

POINTS, TRIANGLES = dome()
TIMES = POINTS[:, 0] * 1.5 + 0.25
SIDES = POINTS[TRIANGLES[:, 1]] - POINTS[TRIANGLES[:, 0]]
FIBERS = SIDES / np.linalg.norm(SIDES, axis=1, keepdims=True)


def polydata(scale=1):
    data = pyvista.PolyData.from_regular_faces(POINTS * scale, TRIANGLES)
    data.point_data["LAT"], data.cell_data["fibers"] = TIMES, FIBERS
    return data


def rows(table, form="{}"):
    return "".join(form.format(" ".join(map(str, row)), k=k) + "\n" for k, row in enumerate(table))


def write_opencarp(folder, elements=None, first_line="1\n", sheets=False):
    elements = elements or rows(TRIANGLES, "Tr {} 4.0")
    (folder / "la.pts").write_text(f"{len(POINTS)}\n{rows(POINTS * 1000)}")
    (folder / "la.elem").write_text(f"{len(elements.splitlines())}\n{elements}")
    (folder / "la.lon").write_text(first_line + rows(FIBERS, "{} 0 0 1" if sheets else "{}"))
    return folder / "la"


def carto_text():
    groups = np.zeros(len(TRIANGLES), int)
    groups[:3] = -1000000, -4, 2
    faces = np.column_stack([TRIANGLES, 0 * TRIANGLES, groups])
    times = np.concatenate([[-10000, 10000], TIMES[2:]])
    return (
        "#TriangulatedMeshVersion2.0\n; Zürich\n[GeneralAttributes]\n"
        f"NumVertex = {len(POINTS)}\nNumTriangle = {len(TRIANGLES)}\nColorsNames = Paso LAT\n"
        f"[VerticesSection]\n; X Y Z\n\n{rows(POINTS, '{k} = {} 0 0 1 0')}"
        f"[TrianglesSection]\n{rows(faces, '{k} = {}')}"
        f"[VerticesColorsSection]\n; Color Value= -10000\n{rows(times[:, None], '{k} = -10000 {}')}"
        f"[VerticesAttributesSection]\n; Scar EML\n; Scar=0: none\n{rows(POINTS, '{k} = 1 0')}"
    )


def assert_the_dome(mesh):
    np.testing.assert_allclose(mesh.points, POINTS, atol=1e-4)
    np.testing.assert_array_equal(mesh.triangles, TRIANGLES)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("name", ["poly.vtk", "grid.vtk", "la.vtp", "grid.vtu"])
def test_vtk_keeps_fields_and_fibers(name, binary, tmp_path):
    data = polydata().cast_to_unstructured_grid() if "grid" in name else polydata()
    data.save(tmp_path / name, binary=binary)
    mesh = mb.read_mesh((tmp_path / name).rename(tmp_path / name.upper()))
    assert_the_dome(mesh)
    np.testing.assert_allclose(mesh.fields["LAT"], TIMES)
    np.testing.assert_allclose(mesh.fibers, FIBERS, atol=1e-5)
    assert mesh.notes == ()


@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_vtk_text_may_end_its_lines_in_any_way(end, tmp_path):
    polydata().save(path := tmp_path / "la.vtk", binary=False)
    path.write_bytes(path.read_text().replace("\n", end).encode())
    assert_the_dome(mb.read_mesh(path))


@pytest.mark.parametrize("binary", [True, False])
def test_stl_joins_its_triangles(binary, tmp_path):
    polydata().save(tmp_path / "la.stl", binary=binary)
    mesh = mb.read_mesh(tmp_path / "la.stl")
    assert len(mesh.points) == len(POINTS)
    np.testing.assert_allclose(mesh.points[mesh.triangles], POINTS[TRIANGLES], atol=1e-4)


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_keeps_the_properties_of_nodes(form, tmp_path):
    header = (
        f"ply\nformat {form} 1.0\ncomment made up\nelement vertex {len(POINTS)}\n"
        + "".join(f"property float {name}\n" for name in ("x", "y", "z", "LAT"))
        + f"element face {len(TRIANGLES)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    nodes, order = np.column_stack([POINTS, TIMES]), ">" if "big" in form else "<"
    body = nodes.astype(f"{order}f4").tobytes()
    body += b"".join(struct.pack(f"{order}B3i", 3, *corners) for corners in TRIANGLES)
    if form == "ascii":
        body = (rows(nodes) + rows(TRIANGLES, "3 {}")).encode()
    (tmp_path / "la.ply").write_bytes(header.encode() + body)
    mesh = mb.read_mesh(tmp_path / "la.ply")
    assert_the_dome(mesh)
    np.testing.assert_allclose(mesh.fields["LAT"], TIMES)


def test_obj_keeps_its_order_though_faces_have_their_own_normals(tmp_path):
    faces = "".join(f"f {a + 1}//1 {b + 1}/1/1 {c - len(POINTS)}\n" for a, b, c in TRIANGLES)
    (tmp_path / "la.obj").write_text(f"# wall\n{rows(POINTS, 'v {} 1 0 0')}vn 0 0 1\ng la\n{faces}")
    assert_the_dome(mb.read_mesh(tmp_path / "la.obj"))


@pytest.mark.parametrize("suffix", [".vtp", ".ply", ".obj"])
def test_quadrilaterals_are_cut_in_two(suffix, tmp_path):
    points = grid(2, 1, 20)[0]
    data = pyvista.PolyData(points, [4, 0, 2, 3, 1, 3, 2, 4, 5, 3, 2, 5, 3])
    data.save(tmp_path / f"a{suffix}", binary=False)
    mesh = mb.read_mesh(tmp_path / f"a{suffix}")
    assert pyvista.PolyData.from_regular_faces(mesh.points, mesh.triangles).area == 800


@pytest.mark.parametrize(("first_line", "sheets"), [("1\n", False), ("", False), ("2\n", True)])
@pytest.mark.parametrize("suffix", ["", ".pts", ".elem"])
def test_opencarp(suffix, first_line, sheets, tmp_path):
    mesh = mb.read_mesh(write_opencarp(tmp_path, None, first_line, sheets).with_suffix(suffix))
    assert_the_dome(mesh)
    np.testing.assert_allclose(mesh.fibers, FIBERS)
    assert set(mesh.fields["tag"]) == {4}


@pytest.mark.parametrize(("encoding", "mark"), [("latin-1", "."), ("utf-16", "."), ("utf-8", ",")])
def test_carto(encoding, mark, tmp_path):
    text = carto_text().replace("\n", "\r\n").replace(".", mark)
    (tmp_path / "la.mesh").write_bytes(text.encode(encoding))
    mesh = mb.read_mesh(tmp_path / "la.mesh")
    np.testing.assert_allclose(mesh.points, POINTS)
    np.testing.assert_array_equal(mesh.triangles, TRIANGLES[2:])
    np.testing.assert_allclose(mesh.fields["LAT"], [np.nan, np.nan, *TIMES[2:]])
    assert list(mesh.fields) == ["LAT", "Scar", "EML"]


@pytest.mark.parametrize(("unit", "scale"), [("um", 1000), ("cm", 0.1), ("m", 0.001)])
def test_the_unit_is_told_from_the_size(unit, scale, tmp_path):
    polydata(scale).save(tmp_path / "la.vtp")
    mesh = mb.read_mesh(tmp_path / "la.vtp")
    assert_the_dome(mesh)
    assert mesh.notes == (f"Took the lengths as {unit}, which makes the mesh 60 mm across.",)


def test_a_unit_can_be_named(tmp_path):
    polydata(0.1).save(tmp_path / "mouse.vtp")
    assert np.ptp(mb.read_mesh(tmp_path / "mouse.vtp", unit="mm").points[:, 0]) == pytest.approx(6)
    polydata(10).save(tmp_path / "odd.vtp")
    with pytest.raises(mb.InputError, match=r"600 across.*Name its unit"):
        mb.read_mesh(tmp_path / "odd.vtp")


def test_a_small_flat_patch_stays_in_mm(tmp_path):
    pyvista.PolyData.from_regular_faces(*grid(10, 10)).save(tmp_path / "patch.vtk")
    assert mb.read_mesh(tmp_path / "patch.vtk").points.max() == 10


def test_volume_meshes_are_refused(tmp_path):
    polydata().delaunay_3d().save(tmp_path / "la.vtu")
    for path in (tmp_path / "la.vtu", write_opencarp(tmp_path, "Tt 0 1 9 10 1\n")):
        with pytest.raises(mb.InputError, match="volume mesh"):
            mb.read_mesh(path)


def test_layers_joined_by_lines_are_refused(tmp_path):
    lines = rows(np.arange(80).reshape(2, -1).T, "Ln {} 3")
    path = write_opencarp(tmp_path, rows(TRIANGLES, "Tr {} 1") + lines)
    path.with_suffix(".lon").unlink()
    with pytest.raises(mb.InputError, match="bilayer"):
        mb.read_mesh(path)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("share", [0, 0.4, 0.9])
@pytest.mark.parametrize("suffix", [".vtk", ".vtp", ".ply", ".stl"])
def test_a_file_that_was_cut_short_is_refused(suffix, share, binary, tmp_path, capfd):
    path = tmp_path / f"la{suffix}"
    polydata().save(path, binary=binary)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(mb.InputError, match="Cannot use"):
        mb.read_mesh(path)
    assert capfd.readouterr().err == ""


def test_text_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "la.mesh").write_text(carto_text().partition("100 =")[0], "utf-8")
    with pytest.raises(mb.InputError, match="announces 128 triangles, but holds 100"):
        mb.read_mesh(tmp_path / "la.mesh")
    path = write_opencarp(tmp_path).with_suffix(".pts")
    path.write_text(path.read_text()[:-9])
    with pytest.raises(mb.InputError, match=r"Line 82 of la\.pts should have 3 numbers"):
        mb.read_mesh(path)


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    polydata().save(tmp_path / "la.vtp")
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(mb.SetupError, match=r"pip install.*\[atrium\]"):
        mb.read_mesh(tmp_path / "la.vtp")


@pytest.mark.parametrize(
    ("name", "nodes", "triangles", "note"),
    [
        ("paced.vtk", 8848, 16942, "loose islands (1,"),
        ("reentrant.mesh", 3973, 8031 - 89 - 461, "as for a valve (461)"),
        ("opencarp/right-atrium.pts", 15761, 31174, "lengths as um"),
    ],
)
def test_real_atria(name, nodes, triangles, note, data):
    mesh = mb.read_mesh(data / "atria" / name)
    assert (len(mesh.points), len(mesh.triangles)) == (nodes, triangles)
    assert note in " ".join(mesh.notes)


def test_cartos_points_are_no_mesh(data):
    with pytest.raises(mb.InputError, match="list of points"):
        mb.read_mesh(data / "atria" / "unannotated_car.txt")
