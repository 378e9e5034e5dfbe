"""Run an exported openCARP job on TorchCor, in its own environment and from the job's files alone.

TorchCor reads the mesh, the fibers and the electrodes. It knows neither .par files nor EasyML, so
those are read here. Each node's activation time and APD90 go to torchcor.txt in the job's folder.
"""

import ast
import graphlib
import re
import sys
from pathlib import Path

import numpy as np
import torch
from torchcor.simulator import Monodomain

FRAME = 0.2  # ms
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "expm1", "log", "sqrt", "fabs", "where")}


class Choices(ast.NodeTransformer):
    """C's (c ? a : b) is first made the tuple (c, a, b), and here a call."""

    def visit_Tuple(self, node: ast.Tuple) -> ast.Call:
        return ast.Call(ast.Name("where", ast.Load()), list(map(self.visit, node.elts)), [])


class EasyML:
    """A .model file as one of TorchCor's cells. Gates take Rush and Larsen's steps."""

    region_ids = None

    def __init__(self, text: str, adjustments: dict[str, np.ndarray], dt: float) -> None:
        self.adjustments, self.dt = adjustments, dt
        code = text.split("*/", 1)[1]
        for c, python in {" ? ": ", ", " : ": ", ", "&&": "&", "||": "|"}.items():
            code = code.replace(c, python)
        equations = dict(re.findall(r"(?m)^(\w+) = +(.*);$", code))
        uses = {name: re.findall(r"\b[A-Za-z]\w*", x) for name, x in equations.items()}
        order = [x for x in graphlib.TopologicalSorter(uses).static_order() if x in equations]
        tree = ast.parse("\n".join(f"{name} = {equations[name]}" for name in order))
        self.code = compile(ast.fix_missing_locations(Choices().visit(tree)), "EasyML", "exec")
        self.voltage = re.search(r"(\w+); \.nodal\(\); \.external\(Vm\)", code)[1]

    def initialize(self, _nodes: int) -> torch.Tensor:
        self.states = {k.split(".")[1]: x for k, x in self.adjustments.items() if k != "Vm"}
        return torch.from_numpy(self.adjustments["Vm"])

    def differentiate(self, voltage: torch.Tensor) -> torch.Tensor:
        known = {**FUNCTIONS, "pow": np.power, **self.states, self.voltage: voltage.numpy()}
        with np.errstate(all="ignore"):  # both sides of a choice are computed
            exec(self.code, known)
        for name, x in self.states.items():
            if f"diff_{name}" in known:
                self.states[name] = x + self.dt * known[f"diff_{name}"]
                continue
            if f"alpha_{name}" in known:
                known[f"tau_{name}"] = 1 / (known[f"alpha_{name}"] + known[f"beta_{name}"])
                known[f"{name}_inf"] = known[f"alpha_{name}"] * known[f"tau_{name}"]
            steady = known[f"{name}_inf"]
            self.states[name] = steady + (x - steady) * np.exp(-self.dt / known[f"tau_{name}"])
        return torch.from_numpy(-known["Iion"])


def read_par(path: Path) -> dict:
    settings = re.findall(r"(?m)^(\S+) = (.*)$", path.read_text())
    return {key: ast.literal_eval(value) for key, value in settings}


def entries(par: dict, count: str, name: str) -> list[dict]:
    prefixes = [f"{name}[{k}]." for k in range(par[count])]
    return [{k.removeprefix(x): v for k, v in par.items() if k.startswith(x)} for x in prefixes]


def main(folder: Path) -> None:
    par = read_par(folder / "atrium.par")
    dt, options = par["dt"] / 1000, {"device": torch.device("cpu"), "dtype": torch.float64}
    adjustments = {
        each["variable"]: np.loadtxt(folder / each["file"], skiprows=2)[:, 1].copy()
        for each in entries(par, "num_adjustments", "adjustment")
    }
    cell = EasyML((folder / f"{par['imp_region[0].im']}.model").read_text(), adjustments, dt)
    simulator = Monodomain([cell], par["tend"], dt, mass_lumping=par["mass_lumping"], **options)
    simulator.Chi = 1000 * par["imp_region[0].cellSurfVolRatio"]
    simulator.load_mesh(folder)
    for region in entries(par, "num_gregions", "gregion"):
        simulator.add_conductivity([region["ID[0]"]], region["g_il"], region["g_it"])
    for each in entries(par, "num_stim", "stim"):
        pulse = each["ptcl.start"], each["ptcl.duration"], each["pulse.strength"]
        simulator.add_stimulus(folder / each["elec.vtx_file"], *pulse)

    frame = dt * round(FRAME / dt)
    frames = simulator.solve(1e-5, 1e-7, 100, True, frame + dt / 2, False, folder)
    threshold = par["lats[0].threshold"]
    activation = simulator.compute_activation_map(frames, frame, threshold, interpolate=True)
    frames -= 0.9 * frames[0] + 0.1 * frames.max(dim=0).values
    end = simulator.compute_repolarization_map(frames, frame, 0.0, activation, interpolate=True)
    np.savetxt(folder / "torchcor.txt", np.column_stack([activation, end - activation]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
