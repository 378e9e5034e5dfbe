"""Time a beat of the example atrium against TorchCor, on the same mesh and cores.

    python -m venv ../torchcor && ../torchcor/bin/pip install torchcor==1.0.6
    python benchmarks/torchcor_peer.py ../torchcor/bin/python

Errors are those of activation times, against a mesh of 0.25 mm and less their mean. TorchCor is set
up as an expert would: in single precision, with its conductivity tuned until its wave has the right
velocity on this mesh. Its time leaves out compiling, reading and tuning.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import hardware

import myokit_bocf as mb
from myokit_bocf._models import load_cell

MODEL, PACED, DURATION = "bocf-atrial", (20, -14, 8), 300
FINE = 0.25  # mm


def write_opencarp(folder: Path, points: np.ndarray, triangles: np.ndarray) -> None:
    def write(name: str, rows: np.ndarray, form: str, header: object) -> None:
        np.savetxt(folder / name, rows, form, header=str(header), comments="")

    write("atrium.pts", 1000 * points, "%.1f", len(points))
    write("atrium.elem", triangles, "Tr %d %d %d 1", len(triangles))
    write("atrium.lon", np.tile([1, 0, 0], (len(triangles), 1)), "%d", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="an interpreter that has TorchCor")
    python = parser.parse_args().python
    with tempfile.TemporaryDirectory() as name:
        folder = mb.example_atrium(name)
        atrium = mb.calibrate_atrium(folder / "mesh.vtp", model=MODEL, progress=False)
        start = time.perf_counter()
        run = atrium.simulate(PACED, duration=DURATION, progress=False)
        seconds = time.perf_counter() - start

        wall = atrium._substrate.wall
        same = mb.Mesh(wall.points, wall.triangles)
        fine = mb.calibrate_atrium(same, model=MODEL, spacing=FINE, progress=False)
        truth = fine.simulate(PACED, duration=np.nanmax(run.activation) + 10, progress=False)
        error = np.nanstd(run.activation - wall.on_mesh(truth.activation))
        print(f"myokit_bocf, {len(wall.points):,} nodes: {seconds:.2f} s, {error:.2f} ms RMS")

        write_opencarp(folder, wall.points, wall.triangles)
        np.save(folder / "truth.npy", truth.activation)
        case = {"constants": dict(load_cell(MODEL).constants), "duration": DURATION}
        case |= {"diffusion": load_cell(MODEL).diffusion, "ours": seconds}
        script = Path(__file__).with_name("torchcor_side.py")
        subprocess.run([python, script, folder, json.dumps(case)], check=True)
    print(hardware())


if __name__ == "__main__":
    main()
