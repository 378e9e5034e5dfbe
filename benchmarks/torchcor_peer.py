"""Time a beat of the example atrium against TorchCor, at the same accuracy and on the same cores.

    python -m venv ../torchcor && ../torchcor/bin/pip install torchcor==1.0.6
    python benchmarks/torchcor_peer.py ../torchcor/bin/python

Errors are those of activation times, against a mesh of 0.25 mm and less their mean. TorchCor is set
up as an expert would: in single precision, with its conductivity tuned until its wave has the right
velocity. It tries several meshes, steps and mass matrices. Compiling and tuning are not timed.
Each side is timed with its set-up (reading and assembling), and without.
"""

import argparse
import json
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import hardware

import myokit_bocf as mb
from myokit_bocf._meshes.nearest import nearest
from myokit_bocf._meshes.opencarp import write_opencarp
from myokit_bocf._meshes.remesh import remesh
from myokit_bocf._models import load_cell

MODEL, PACED, DURATION = "bocf-atrial", (20, -14, 8), 300
FINE, COARSE = 0.25, 0.7  # mm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="an interpreter that has TorchCor")
    python = parser.parse_args().python
    with tempfile.TemporaryDirectory() as name:
        folder = mb.example_atrium(name)
        atrium = mb.calibrate_atrium(folder / "mesh.vtp", model=MODEL, progress=False)
        atrium.save(folder / "atrium.npz")
        clock = [time.perf_counter()]
        atrium = mb.load_atrium(folder / "atrium.npz")
        for _ in range(6):  # all but the first find the tissue assembled
            run = atrium.simulate(PACED, duration=DURATION, progress=False)
            clock.append(time.perf_counter())
        first, *later = np.diff(clock)
        seconds = [first, np.median(later)]

        wall = atrium._substrate.wall.even
        same = mb.Mesh(wall.points, wall.triangles)
        fine = mb.calibrate_atrium(same, model=MODEL, spacing=FINE, progress=False)
        until = np.nanmax(run.activation) + 10
        truth = fine.simulate(PACED, duration=until, progress=False).activation
        error = np.nanstd(run.activation - nearest(wall, run.mesh.points).interpolate(truth))
        print(
            f"myokit_bocf, {len(wall.points):,} nodes: {error:.2f} ms RMS; {seconds[1]:.2f} s, "
            f"and {seconds[0]:.2f} s with set-up",
            flush=True,
        )

        case = {"constants": dict(load_cell(MODEL).constants), "duration": DURATION}
        case |= {"diffusion": load_cell(MODEL).diffusion, "ours": seconds}
        script = Path(__file__).with_name("torchcor_side.py")
        for mesh in (wall, remesh(wall, COARSE)):
            ones = np.ones(len(mesh.triangles), int)
            write_opencarp(folder / "atrium", replace(mesh, fibers=np.outer(ones, [1, 0, 0])), ones)
            np.save(folder / "truth.npy", nearest(wall, mesh.points).interpolate(truth))
            subprocess.run([python, script, folder, json.dumps(case)], check=True)
    print(hardware())


if __name__ == "__main__":
    main()
