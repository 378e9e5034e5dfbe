"""Exported jobs are read as another solver would read them, and give our wave.

The atrium is the released one: flat, with fibers along x, two unlike sites and a scar.
"""

import ast
import json
import re
from pathlib import Path

import myokit
import numpy as np
import pytest
import pyvista
from ecosystem.test_export import EasyML
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from shapes import grid

import myokit_bocf as mb
from myokit_bocf._cli.main import main

pytestmark = pytest.mark.slow

STORED = Path(__file__).parents[1] / "released" / "0.3.0" / "atrium.npz"


@pytest.fixture(scope="module")
def atrium():
    return mb.load_atrium(STORED)


@pytest.fixture(scope="module")
def vtk(atrium, tmp_path_factory):
    return atrium.export(tmp_path_factory.mktemp("vtk"), "vtk")


@pytest.fixture(scope="module")
def opencarp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("opencarp")
    assert main(["atrium", "export", str(STORED), "--format=opencarp", f"--out={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def strip():
    return mb.calibrate_atrium(mb.Mesh(*grid(16, 6)), cycle_length=500, progress=False)


def read_vtk(folder):
    return pyvista.read(folder / "atrium.vtu"), json.loads((folder / "job.json").read_text())


def read_par(folder):
    settings = re.findall(r"(?m)^(\S+) = (.*)$", (folder / "atrium.par").read_text())
    return {key: ast.literal_eval(value) for key, value in settings}


def readme(folder):
    return " ".join((folder / "README.txt").read_text().split())


def textbook_matrices(wall):
    """Return the mass and the stiffness matrix of a flat wall."""
    triangles, fibers = wall.cells_dict[pyvista.CellType.TRIANGLE], wall["fibers"][:, :2]
    along, across = (wall[f"diffusion_{x}"][:, None, None] for x in ("along", "across"))
    tensors = across * np.eye(2) + (along - across) * fibers[:, :, None] * fibers[:, None]
    planes = np.insert(wall.points[triangles, :2], 0, 1, axis=2)
    areas, slopes = np.abs(np.linalg.det(planes))[:, None, None] / 2, np.linalg.inv(planes)[:, 1:]
    pairs = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    local = (1 + np.eye(3)) / 12, slopes.transpose(0, 2, 1) @ tensors @ slopes
    return [sparse.csc_array(((areas * x).ravel(), pairs)) for x in local]


def solve(folder, until):
    """Return the activation times of a VTK job, by the method that its README names."""
    (wall, job), model = read_vtk(folder), myokit.load_model(folder / "cell.mmt")
    (mass, stiffness), dt = textbook_matrices(wall), job["dt"]
    implicit, explicit = splu(mass + dt / 2 * stiffness), mass - dt / 2 * stiffness
    names = [myokit.Name(model.get(name)) for name in job["states"] + job["parameters"]]
    rates = [state.rhs().clone(expand=True, retain=names) for state in model.states()]
    writer = myokit.numpy_writer()
    code = compile(f"[{', '.join(map(writer.ex, rates))}]", "rates", "eval")
    values = {writer.ex(name): np.array(wall[name.var().qname()]) for name in names}
    voltage = values[writer.ex(myokit.Name(model.get(job["voltage"])))]
    activation = np.full(wall.n_points, np.nan)
    for t in np.arange(dt / 2, until, dt):
        for state, rate in zip(values.values(), eval(code, {"numpy": np}, values), strict=False):
            state += dt * rate
        for each in job["stimuli"]:
            if 0 < t - each["start"] < each["duration"]:
                voltage += dt * each["current"] * wall[each["field"]]
        voltage[:] = implicit.solve(explicit @ voltage)
        activation[np.isnan(activation) & (voltage > job["threshold"])] = t
    return activation + job["clock"]


def test_another_solver_gets_our_wave_from_the_vtk_job(atrium, vtk):
    wall, job = read_vtk(vtk)
    ours = atrium.simulate().activation
    span = np.nanmax(ours) - job["clock"]
    wall["theirs"] = solve(vtk, 1.1 * span)
    assert np.isfinite(wall["theirs"]).all()
    sampled = pyvista.PolyData(np.array(atrium.mesh.points)).sample(wall)
    inside = sampled["vtkValidPointMask"] > 0
    assert inside.sum() > 0.9 * np.isfinite(ours).sum()
    assert sampled["theirs"][inside] == pytest.approx(ours[inside], abs=0.05 * span)
    assert sampled["activation"][inside] + job["clock"] == pytest.approx(ours[inside], abs=0.05)
    # The trial that the README reports is this very solution.
    reported = float(re.search(r"at most ([\d.]+) ms", readme(vtk))[1])
    worst = np.abs(wall["theirs"] - job["clock"] - wall["activation"]).max()
    assert reported == pytest.approx(worst, abs=0.15)


def test_the_vtk_job_has_the_fields_and_leaves_out_the_scar(vtk):
    wall, job = read_vtk(vtk)
    assert wall.points[:, 0].max() < 27
    assert {"velocity", "informed", "APD90", "scar", *job["parameters"]} <= {*wall.point_data}
    assert np.abs(wall["fibers"][:, 0]) == pytest.approx(1)
    assert wall["converged_along"] / wall["converged_across"] == pytest.approx(2**2, rel=0.1)
    assert wall.points[wall["electrode_0"] > 0].mean(axis=0) == pytest.approx([6, 6, 0], abs=1)
    assert job["duration"] > np.max(wall["activation"] + wall["APD90"])
    assert "full mass matrix" in readme(vtk)


def test_the_opencarp_job_has_the_same_tissue(opencarp, vtk):
    (wall, job), par = read_vtk(vtk), read_par(opencarp)
    assert np.loadtxt(opencarp / "atrium.pts", skiprows=1) == pytest.approx(
        1000 * wall.points, abs=0.01
    )
    mesh = mb.read_mesh(opencarp / f"{par['meshname']}.elem")
    assert np.array_equal(mesh.triangles, wall.cells_dict[pyvista.CellType.TRIANGLE])
    assert mesh.fibers == pytest.approx(wall["fibers"], abs=1e-5)

    # S/m over (1/um times 1 uF/cm2) is 0.1 mm2/ms.
    per_diffusion = 10 * par["imp_region[0].cellSurfVolRatio"]
    regions = {par[f"gregion[{k}].ID[0]"]: k for k in range(par["num_gregions"])}
    tags = np.loadtxt(opencarp / "atrium.elem", int, skiprows=1, usecols=4)
    for key, name in (("g_il", "diffusion_along"), ("g_it", "diffusion_across")):
        conductivities = [par[f"gregion[{regions[tag]}].{key}"] for tag in tags]
        assert conductivities == pytest.approx(per_diffusion * wall[name], rel=0.04)
    assert (par["mass_lumping"], par["bidm_eqv_mono"], par["dt"]) == (0, 0, 1000 * job["dt"])

    count, domain, *nodes = (opencarp / par["stim[0].elec.vtx_file"]).read_text().split()
    assert (int(count), domain) == (len(nodes), "intra")
    assert list(map(int, nodes)) == list(np.flatnonzero(wall["electrode_0"]))
    assert "openCARP itself was not run" in readme(opencarp)


def test_each_node_of_the_opencarp_job_has_its_own_cell(opencarp, vtk):
    (wall, job), par = read_vtk(vtk), read_par(opencarp)
    model, text = myokit.load_model(vtk / "cell.mmt"), (opencarp / "AtrialCell.model").read_text()
    columns = {}
    for k in range(par["num_adjustments"]):
        nodes, values = np.loadtxt(opencarp / par[f"adjustment[{k}].file"], skiprows=2).T
        assert np.array_equal(nodes, np.arange(wall.n_points))
        columns[par[f"adjustment[{k}].variable"].removeprefix("AtrialCell.")] = values
    assert columns.pop("Vm") == pytest.approx(wall["membrane.V"])
    assert len(columns) == 3 + len(job["parameters"]) > 10

    for node in KDTree(wall.points).query([(0, 0, 0), (26, 21, 0)])[1]:
        for name in job["parameters"]:
            model.get(name).set_rhs(float(wall[name][node]))
        for voltage in (-80, -72, -55, -10, 15):
            cell = EasyML(text, {"V": voltage} | {k: x[node] for k, x in columns.items()})
            gates = [wall[name][node] for name in job["states"][1:]]
            expected = model.evaluate_derivatives([voltage, *gates]) + [0] * len(job["parameters"])
            rates = [-cell["Iion"], *map(cell.derivative, columns)]
            assert rates == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_the_job_has_the_pacing_and_the_drug(strip, tmp_path):
    protocol = myokit.pacing.blocktrain(period=300, duration=1, offset=50)
    pacing = (0, 3, 0), protocol, 700, {"g_Na": 0.7}
    wall, job = read_vtk(strip.export(tmp_path, "vtk", *pacing))
    assert [each["start"] for each in job["stimuli"]] == [50, 350, 650]
    assert (job["duration"], job["clock"]) == (700, 0)
    assert wall["activation"].max() == pytest.approx(
        strip.simulate(*pacing).activation.max(), abs=0.2
    )
    tau_fi = myokit.load_model(tmp_path / "cell.mmt").get("fast_inward.tau_fi").eval()
    assert tau_fi == pytest.approx(0.0835 / 0.7)
    # The velocity was the model's own, and a drug leaves the diffusion as it is.
    assert wall["converged_along"] == pytest.approx(0.1171, rel=1e-3)


def test_bad_input_is_refused_and_overwrites_nothing(strip, tmp_path):
    with pytest.raises(mb.InputError, match="Did you mean 'opencarp'"):
        strip.export(tmp_path / "new", "carp")
    assert not (tmp_path / "new").exists()
    with pytest.raises(mb.InputError, match="do not conduct"):
        strip.export(tmp_path, "vtk", scale={"g_Na": 0.05})
    (tmp_path / "atrium.par").write_text("mine")
    with pytest.raises(mb.InputError, match=r"already holds atrium\.par"):
        strip.export(tmp_path, "opencarp")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_mesh_too_coarse_for_the_other_solvers_gets_a_warning(tmp_path):
    coarse = mb.calibrate_atrium(mb.Mesh(*grid(16, 10)), spacing=2, progress=False)
    with pytest.warns(UserWarning, match="not within 5 %.*finer spacing"):
        coarse.export(tmp_path, "opencarp")
    assert "not within 5 %" in readme(tmp_path)
