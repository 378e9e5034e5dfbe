"""A saved atrium is the same atrium, and any other file is refused."""

import json

import numpy as np
import pytest
from flat_atrium import POINTS, TRIANGLES, X, mapped, wave

import myokit_bocf as mb

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def atrium():
    """Its mesh has a node that is in no triangle, and one that is there twice."""
    points = np.vstack([POINTS, [90, 90, 90], POINTS[100]])
    mesh = mb.Mesh(points, TRIANGLES, [(1, 0, 0)] * len(TRIANGLES), {"scar": points[:, 0] > 30})
    sites = {"x": [5, 25], "y": [5, 25], "z": [0, 0], "APD90": [180, 220]}
    rows = mapped(np.where(X < 30, wave(8, 10, 1, 0.5), np.nan), 30)
    return mb.calibrate_atrium(mesh, rows, sites=sites, cycle_length=500, mask="scar", spacing=1)


@pytest.fixture
def path(atrium, tmp_path):
    return atrium.save(tmp_path / "atrium.npz")


def test_results_are_on_the_users_own_nodes(atrium):
    for values in (atrium.velocity, atrium.informed, atrium.activation, atrium.apd90):
        assert np.array_equal(np.isnan(values), [*(X > 30), True, False])
        assert values[-1] == values[100]


def test_a_loaded_atrium_reports_and_beats_as_before(atrium, path):
    loaded = mb.load_atrium(mb.load_atrium(path).save(path))
    assert str(loaded.report()) == str(atrium.report())
    assert (loaded.success, loaded.cycle_length) == (True, 500)
    assert np.array_equal(loaded.mesh.fields["scar"], atrium.mesh.fields["scar"])
    for options in ({}, {"at": (25, 5, 0), "scale": {"g_Na": 0.8}}):
        before, after = atrium.simulate(**options), loaded.simulate(**options)
        assert after.activation == pytest.approx(before.activation, abs=0.05, nan_ok=True)
        assert after.apd90 == pytest.approx(before.apd90, abs=0.1, nan_ok=True)


def later_version(arrays):
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (later_version, "version 99.*Upgrade"),
        (lambda arrays: {"other": np.zeros(3)}, "not an atrium"),
        (lambda arrays: arrays | {"mesh/points": np.array([{}])}, "not an atrium"),
        (lambda arrays: arrays | {"wall/velocity": np.ones(3)}, "damaged"),
    ],
)
def test_an_edited_file_is_refused(path, edit, cause):
    with np.load(path) as file:
        arrays = edit(dict(file))
    np.savez(path, **arrays)
    with pytest.raises(mb.InputError, match=cause):
        mb.load_atrium(path)


def test_half_a_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(mb.InputError, match="damaged"):
        mb.load_atrium(path)
