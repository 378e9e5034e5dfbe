"""Run an atrium's VTK export on fenicsx-beat under MPI, and compare the activation times.

    myokit-bocf atrium export fit --format vtk --out job
    mpirun -n 2 python run_job.py job

It runs in fenicsx-beat's own environment, which docs/export.md sets up, and needs no myokit_bocf.
The exit status is 1 if a node's time differs from ours by over 5 % of the time that the wave takes.
"""

import json
import sys
import tempfile
from pathlib import Path

import basix.ufl
import beat
import dolfinx
import gotranx
import meshio
import myokit
import numpy as np
import ufl
from mpi4py import MPI

folder, world = Path(sys.argv[1]), MPI.COMM_WORLD
job, vtk = json.loads((folder / "job.json").read_text()), meshio.read(folder / "atrium.vtu")

# The first rank hands over the mesh, and each gets a part, in an order of its own.
mine = slice(None if world.rank == 0 else 0)
element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
triangles = vtk.cells_dict["triangle"].astype(np.int64)
mesh = dolfinx.mesh.create_mesh(world, cells=triangles[mine], x=vtk.points[mine], e=element)
space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
nodes = np.empty(len(mesh.geometry.x), int)
nodes[space.dofmap.list] = mesh.geometry.input_global_indices[mesh.geometry.dofmap]
fields = {name: values[nodes] for name, values in vtk.point_data.items()}


def on_triangles(name: str) -> dolfinx.fem.Function:
    values = vtk.cell_data[name][0][mesh.topology.original_cell_index]
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:])))
    function.x.array[:] = values.ravel()
    return function


fiber, along, across = map(on_triangles, ("fibers", "diffusion_along", "diffusion_across"))
diffusion = across * ufl.Identity(3) + (along - across) * ufl.outer(fiber, fiber)

# gotranx turns the cell into NumPy code. Each node has its own column of states and parameters.
model, cell = myokit.load_model(folder / "cell.mmt"), {}
for name in job["parameters"]:
    model.get(name).set_rhs(1)  # gotranx would take a negative number for an equation
with tempfile.TemporaryDirectory() as scratch:
    gotranx.myokit.myokit_to_gotran(model).save(Path(scratch, "cell.ode"))
    ode = gotranx.load_ode(Path(scratch, "cell.ode"))
exec(gotranx.cli.gotran2py.get_code(ode, [gotranx.schemes.Scheme.generalized_rush_larsen]), cell)


def row(kind: str, name: str) -> int:
    short = model.get(name).uname()
    return cell[f"{kind}_index"](short + "_" * (short in gotranx.myokit.reserved_names))


def by_node(kind: str) -> np.ndarray:
    values = np.tile(cell[f"init_{kind}_values"]()[:, None], len(nodes))
    for name in job[f"{kind}s"]:
        values[row(kind, name)] = fields[name]
    return values


current, dt = dolfinx.fem.Function(space), job["dt"]
linear_solver = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-7}
time = dolfinx.fem.Constant(mesh, 0.0)
pde = beat.MonodomainModel(time, mesh, diffusion, current, {"petsc_options": linear_solver})
cells = beat.odesolver.DolfinODESolver(
    v_ode=dolfinx.fem.Function(space),
    v_pde=pde.state,
    fun=cell["generalized_rush_larsen"],
    init_states=by_node("state"),
    parameters=by_node("parameter"),
    num_states=len(job["states"]),
    v_index=row("state", job["voltage"]),
)
solver = beat.MonodomainSplittingSolver(pde, cells)

activation = np.full(len(nodes), np.nan)
for t in np.arange(0, job["duration"], dt):
    active = [x for x in job["stimuli"] if 0 <= t + dt / 2 - x["start"] < x["duration"]]
    current.x.array[:] = sum(x["current"] * fields[x["field"]] for x in active)
    solver.step((t, t + dt))
    activation[np.isnan(activation) & (pde.state.x.array > job["threshold"])] = t + dt / 2
    if not world.allreduce(np.isnan(activation).sum()):
        break  # leave this out to see the whole beat

theirs, ours = np.empty(len(vtk.points)), vtk.point_data["activation"]
for indices, times in world.allgather((nodes, activation)):
    theirs[indices] = times
errors = (theirs - ours)[np.isfinite(theirs) | np.isfinite(ours)]
span, worst = np.nanmax(ours) - job["stimuli"][0]["start"], np.abs(errors).max()
if world.rank == 0:
    print(
        f"{len(ours):,} nodes on {world.size} ranks: {np.sqrt(np.mean(errors**2)):.2f} ms RMS, and "
        f"at most {worst:.2f} ms, which is {worst / span:.1%} of {span:.0f} ms."
    )
sys.exit(0 if worst <= 0.05 * span else 1)
