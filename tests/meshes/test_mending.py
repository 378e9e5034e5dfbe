"""A mesh stays the user's own, while its mended copy is sound and can be remeshed."""

import numpy as np
import pytest
import pyvista
from shapes import dome, grid, hairpin

import myokit_bocf as mb
from myokit_bocf._meshes import mesh as mesh_module
from myokit_bocf._meshes.mesh import field, mended
from myokit_bocf._meshes.nearest import nearest, transfer
from myokit_bocf._meshes.remesh import remesh
from myokit_bocf._meshes.surface import Surface, area_vectors, areas, centers, edges, part, pieces

POINTS, TRIANGLES = grid(30, 30)
N = len(POINTS)


def euler(surface):
    """A sphere has 2, and each opening takes 1."""
    return len(np.unique(surface.triangles)) - len(edges(surface)) + len(surface.triangles)


def ball(radius):
    data = pyvista.Icosphere(radius, nsub=3)
    return np.array(data.points, float), data.regular_faces


FAULTS = {
    "duplicate points": (POINTS[TRIANGLES].reshape(-1, 3), np.arange(5400).reshape(-1, 3)),
    "repeated": (POINTS, [*TRIANGLES, TRIANGLES[5, ::-1], [0, 0, 1]]),
    "islands": ([*POINTS, *(np.eye(3) + 40)], [*TRIANGLES, [N, N + 1, N + 2]]),
    "flaps": ([*POINTS, POINTS[100] + (0, 0, 1)], [*TRIANGLES, [100, 101, N]]),
    "faced the other way": (POINTS, [t[::-1] if k % 3 else t for k, t in enumerate(TRIANGLES)]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_mended_and_named(fault):
    points, triangles = FAULTS[fault]
    mesh = mb.Mesh(points, triangles)
    np.testing.assert_array_equal(mesh.points, points)
    np.testing.assert_array_equal(mesh.triangles, triangles)
    (note,) = mesh.notes
    assert fault in note
    assert abs(area_vectors(mended(mesh))[:, 2].sum()) == areas(mended(mesh)).sum() == 900
    assert euler(mended(mesh)) == 1


def test_pinholes_close_and_veins_stay_open():
    points, triangles = grid(60, 60)
    middles = points[triangles].mean(axis=1)
    vein = np.linalg.norm(middles - (40, 40, 0), axis=1) < 4
    pinhole = np.abs(middles - (10.5, 10.5, 0)).max(axis=1) < 0.5
    kept = triangles[~vein & ~pinhole]
    surface = mended(mb.Mesh(points, kept, np.tile([0, 2, 0], (len(kept), 1))))
    assert area_vectors(surface)[:, 2].sum() == 3600 - vein.sum() / 2
    assert euler(surface) == 0
    np.testing.assert_allclose(surface.fibers[:, 1], 1)


def test_bilayers_are_refused_and_a_fold_is_not():
    inner, triangles = ball(25)
    both = np.vstack([triangles, triangles + len(inner)])
    shell = inner * (1, 1, 0.05)
    for arrays in ((np.vstack([inner, k * inner]), both) for k in (1, 1.004, 1.1)):
        with pytest.raises(mb.InputError, match="bilayer"):
            mb.Mesh(*arrays)
    with pytest.raises(mb.InputError, match="both faces of a wall"):
        mb.Mesh(shell, triangles)
    assert mb.Mesh(*hairpin()).notes == mb.Mesh(inner, triangles).notes == ()
    assert "2 large pieces" in mb.Mesh(np.vstack([inner, np.add(inner, (51, 0, 0))]), both).notes[0]


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ((POINTS * 1000, TRIANGLES), "another unit"),
        ((POINTS, TRIANGLES + 1), "corner 961, but the nodes are numbered from 0 to 960"),
        ((POINTS, [[0, 1, 2, 40]]), "volume mesh"),
        ((POINTS[:, :2], TRIANGLES), "must have 3 in each row"),
        (([[np.nan] * 3, *POINTS[1:]], TRIANGLES), "Node 0 of the mesh has no position"),
        ((POINTS, [[0, 1, 2]]), "no area"),
        ((POINTS, TRIANGLES, np.ones((5, 3))), "5 rows in its fibers"),
        ((POINTS, TRIANGLES, None, {"LAT": [1, 2]}), "2 rows in its field 'LAT'"),
        ((POINTS, TRIANGLES, None, np.ones(N)), "dictionary"),
    ],
)
def test_bad_arrays_are_refused(arrays, cause):
    with pytest.raises(mb.InputError, match=cause):
        mb.Mesh(*arrays)


def test_the_limits_are_stated(monkeypatch):
    with pytest.raises(mb.InputError, match="limit is 2,000,000"):
        remesh(Surface(POINTS, TRIANGLES), 0.01)
    monkeypatch.setattr(mesh_module, "MOST_NODES", 100)
    with pytest.raises(mb.InputError, match="961 nodes, and the limit is 100"):
        mb.Mesh(POINTS, TRIANGLES)


@pytest.mark.parametrize("code", [-10000, 10000, -9999, 999, -1, 3.4e38, np.inf])
def test_codes_become_nan(code):
    times = np.linspace(0, 150, N)
    times[::10] = code
    mesh = mb.Mesh(POINTS, TRIANGLES, fields={"LAT": times})
    np.testing.assert_array_equal(np.isnan(mesh.fields["LAT"]), times == code)


def test_numbers_that_only_look_like_codes_stay():
    fields = {"id": np.arange(40, N + 40), "mask": 1000 * (POINTS[:, 0] > 9), "x": POINTS[:, 0] - 1}
    mesh = mb.Mesh(POINTS, TRIANGLES, fields=fields)
    assert np.isfinite(list(mesh.fields.values())).all()
    with pytest.raises(mb.InputError, match="Its fields are: id, mask, x"):
        field(mesh, "LAT")


def test_a_label_on_triangles_reaches_all_their_nodes():
    scar = np.arange(len(TRIANGLES)) == 400
    mesh = mb.Mesh(POINTS, TRIANGLES, fields={"scar": scar})
    assert set(np.flatnonzero(mesh.fields["scar"])) == set(TRIANGLES[400])


def test_opposite_fibers_at_nodes_do_not_cancel():
    fibers = np.outer(np.random.default_rng(0).choice([-1, 1], N), [3, 4, 0])
    np.testing.assert_allclose(np.abs(mb.Mesh(POINTS, TRIANGLES, fibers).fibers @ (0.6, 0.8, 0)), 1)


def test_placeholder_fibers_are_left_out():
    points, triangles = ball(25)
    for fiber in ([1, 0, 0], [0, 0, 0]):
        mesh = mb.Mesh(points, triangles, np.tile(fiber, (len(triangles), 1)))
        assert mesh.fibers is None
        assert "placeholders" in mesh.notes[0]


@pytest.mark.parametrize("edge", [1.0, 5.0])
def test_a_ball_is_remeshed_evenly_with_its_fibers(edge):
    points, triangles = ball(20)
    even = remesh(mended(mb.Mesh(points, triangles, np.cross(points, (0, 0, 1)))), edge)
    lengths = np.linalg.norm(np.subtract(*even.points[edges(even).T]), axis=1)
    np.testing.assert_allclose(np.percentile(lengths, [1, 50, 99]) / edge, [0.7, 1, 1.4], atol=0.2)
    np.testing.assert_allclose(np.linalg.norm(even.points, axis=1), 20, atol=0.15)
    assert euler(even) == 2
    assert np.percentile(np.abs(even.fibers[:, 2]), 95) < 0.1  # they still circle the axis


def test_close_walls_stay_apart():
    points, triangles = hairpin(gap=0.5)
    strip, along = Surface(points, triangles), np.repeat(np.arange(82.0), 21)
    even = remesh(strip, 2.0)
    assert euler(even) == 1
    carried = transfer(strip, even).interpolate(along)
    assert np.ptp(carried[edges(even)], axis=1).max() < 5
    np.testing.assert_allclose(transfer(even, strip).interpolate(carried), along, atol=2)


def test_a_lesion_of_triangles_that_touch_at_corners_still_cuts():
    sheet = Surface(POINTS, TRIANGLES)
    x = centers(sheet)[:, 0]
    even = remesh(part(sheet, ~((x > 15) & (x < 15.5))), 0.7)
    assert len(set(pieces(even))) == euler(even) == 2  # so they share no point either
    assert nearest(even, [(0, 0, 0), (30, 30, 0)]).distances.max() < 1e-6  # corners stay


def test_slivers_without_area_are_remeshed():
    points, triangles = dome(20)
    a, b, c = triangles[210]
    points[a] = (points[b] + points[c]) / 2
    mesh = mb.Mesh(points, triangles)
    assert "Slivers" in mesh.notes[-1]
    assert areas(remesh(mended(mesh), 2)).min() > 0.2


def test_the_nearest_point_of_a_plane():
    positions = np.random.default_rng(0).uniform(-10, 40, (200, 3))
    found = nearest(Surface(POINTS, TRIANGLES), positions)
    expected = np.clip(positions, 0, (30, 30, 0))
    np.testing.assert_allclose(found.interpolate(POINTS), expected, atol=1e-6)
    np.testing.assert_allclose(found.distances, np.linalg.norm(positions - expected, axis=1))


@pytest.mark.parametrize(("fault", "lost"), [("duplicate points", 0), ("islands", 3)])
def test_results_come_back_on_duplicates_but_not_on_islands(fault, lost):
    mesh = mb.Mesh(*FAULTS[fault])
    even = remesh(mended(mesh), 2)
    x = transfer(even, mended(mesh)).interpolate(even.points[:, 0])
    expected = np.where(np.arange(len(x)) < len(x) - lost, mesh.points[:, 0], np.nan)
    np.testing.assert_allclose(x, expected, atol=1e-5)


def test_walls_that_branch_stay_joined():
    wing = POINTS[:, ::-1] + (15, 0, 0)
    mesh = mb.Mesh(np.vstack([POINTS, wing]), np.vstack([TRIANGLES, TRIANGLES + N]))
    assert "three or more triangles meet" in mesh.notes[-1]
    even = remesh(mended(mesh), 0.8)
    assert len(set(pieces(even))) == 1
    assert areas(even).sum() == pytest.approx(1800, rel=0.01)
    assert areas(even).min() > 0.02


def test_triangles_that_share_no_corners_are_refused():
    corners = POINTS[TRIANGLES].reshape(-1, 3)
    corners += np.random.default_rng(0).normal(0, 0.01, corners.shape)
    with pytest.raises(mb.InputError, match="must share their corners"):
        mb.Mesh(corners, np.arange(len(corners)).reshape(-1, 3))
