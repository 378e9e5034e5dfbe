"""Export atria as openCARP jobs, run those on TorchCor, and compare with `Atrium.simulate`.

    python -m venv ../torchcor && ../torchcor/bin/pip install torchcor==1.0.6
    python benchmarks/torchcor_export.py ../torchcor/bin/python [atrium.npz ...]

Without a saved atrium, the example is fitted. The exit status is 1 if any node's activation time
differs by over 5 % of the time that the wave takes.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import myokit_bocf as mb

TOLERANCE = 0.05


def compare(name: str, atrium: mb.Atrium, folder: Path, python: str) -> bool:
    atrium.export(folder, "opencarp", overwrite=True, progress=False)
    subprocess.run([python, Path(__file__).with_name("torchcor_job.py"), folder], check=True)
    results = np.loadtxt(folder / "torchcor.txt")
    activation, apd90 = map(atrium._substrate.wall.on_mesh, results.T)  # at the user's nodes
    ours, start = atrium.simulate(progress=False), atrium._onsets.min()
    reached = np.isfinite(ours.activation)
    errors = (activation + start - ours.activation)[reached]  # NaN if TorchCor's wave did not come
    span, worst = ours.activation[reached].max() - start, np.abs(errors).max()
    changes = np.abs(apd90 / ours.apd90 - 1)[reached]
    print(
        f"{name}, {len(results):,} nodes: {np.sqrt(np.mean(errors**2)):.2f} ms RMS, and at most "
        f"{worst:.2f} ms, which is {worst / span:.1%} of {span:.0f} ms. APD90 differs by "
        f"{np.median(changes):.1%} at the median node, and by at most {changes.max():.1%}.",
        flush=True,
    )
    return bool(worst <= TOLERANCE * span)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="an interpreter that has TorchCor")
    parser.add_argument("atria", nargs="*", help="saved atria")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        atria = {path: mb.load_atrium(path) for path in arguments.atria}
        if not atria:
            files = mb.example_atrium(name)
            atria["The example"] = mb.calibrate_atrium(
                files / "mesh.vtp", files / "map.csv", sites=files / "sites.csv", progress=False
            )
        agree = [compare(*each, Path(name, "job"), arguments.python) for each in atria.items()]
    return 0 if all(agree) else 1


if __name__ == "__main__":
    sys.exit(main())
