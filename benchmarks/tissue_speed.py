"""Time sheets against release 0.2.1, and a second of rapid pacing in a fitted atrium.

    git worktree add ../release 78139ee
    python benchmarks/tissue_speed.py --release ../release --atrium fit/atrium.npz

The release needs OpenCL. Each side runs in its own process, after a small sheet that compiles.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import myokit
import numpy as np

import myokit_bocf as mb

SITES = [
    {"id": "A", "x": 0, "y": 0, "RMP": -78, "APA": 102, "APD50": 65, "APD90": 140},
    {"id": "B", "x": 30, "y": 0, "RMP": -75, "APA": 98, "APD50": 80, "APD90": 180},
    {"id": "C", "x": 15, "y": 30, "RMP": -77, "APA": 100, "APD50": 70, "APD90": 155},
]
SHEETS = {
    "The default sheet, of 20 mm": {},
    "A sheet of 50 mm": {"size": 50},
    "Three sites in 40 mm, with their fits": {"source": SITES, "cycle_length": 500},
}
REMODELED = {"g_CaL": 0.3, "g_Na": 0.7}  # so that the cells can follow the burst


def sheet_seconds() -> dict[str, float]:
    """Run in the release that Python finds."""
    mb.sheet(SITES[:1], cycle_length=500, size=3, progress=False)
    seconds = {}
    for name, options in SHEETS.items():
        start = time.perf_counter()
        assert mb.sheet(**options, progress=False).conducts
        seconds[name] = time.perf_counter() - start
    return seconds


def sheets(release: Path) -> None:
    old, new = (
        json.loads(
            subprocess.check_output(
                [sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(side.resolve())}
            )
        )
        for side in (release, Path(__file__).parents[1])
    )
    for name in SHEETS:
        ratio = old[name] / new[name]
        print(f"{name}: {new[name]:.2f} s, against {old[name]:.1f} s; {ratio:.0f} times sooner")


def rapid_pacing(path: Path) -> None:
    """Pace the slowest place ever faster, and time all of `simulate`, with its set-up."""
    atrium, burst = mb.load_atrium(path), myokit.Protocol()
    for start in np.cumsum([0, *np.linspace(100, 50, 10)]):
        burst.schedule(1, start, 1)
    at = atrium.mesh.points[np.nanargmin(atrium.velocity)]
    start = time.perf_counter()
    run = atrium.simulate(at, burst, 2000, REMODELED, progress=False)
    seconds, substrate = (time.perf_counter() - start) / 2, atrium._substrate
    size = f"{len(substrate.velocity):,} nodes at up to {substrate.velocity.max():.1f} m/s"
    print(f"A second of {path}, with {size}: {seconds:.1f} s.\n{run.report()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, help="a checkout of release 0.2.1")
    parser.add_argument("--atrium", type=Path, nargs="+", default=[], help="saved atria")
    arguments = parser.parse_args()
    if arguments.release:
        sheets(arguments.release)
    for path in arguments.atrium:
        rapid_pacing(path)
    if not (arguments.release or arguments.atrium):
        print(json.dumps(sheet_seconds()))


if __name__ == "__main__":
    main()
