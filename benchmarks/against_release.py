"""Time a patient, the confidence report and the README's command against an earlier release.

    git worktree add ../release 78139ee
    python benchmarks/against_release.py DATA ../release

Each side runs in processes of its own, and the two take turns, since a machine's speed drifts.
Times are the processor's, summed over threads and the compiler.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import FIVE_FEATURES, ONE_HERTZ, cohort, data_parser, hardware
from myokit.pacing import blocktrain

import myokit_bocf as mb

COMMAND = (
    "-m myokit_bocf calibrate --apa 102 --rmp -77 --apd20 30 --apd50 102 --apd90 216 "
    "--cycle-length 1000 --out patient"
)
PATIENT = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
CASES = {
    "one rate": {1000: PATIENT},
    "three rates": {1000: PATIENT, 500: {"APD90": 195}, 300: {"APD90": 170}},
}
TURNS = 3


def own_times(arguments: argparse.Namespace) -> dict[str, float]:
    """Return the milliseconds for each piece of work, in the release that Python finds."""
    patients, found = cohort(arguments), {}
    mb.calibrate(ONE_HERTZ, PATIENT).confidence().report()  # imports, and loads compiled code
    start = time.process_time()
    for patient in patients:
        mb.calibrate(ONE_HERTZ, patient.only(FIVE_FEATURES))
    found["A patient"] = 1000 * (time.process_time() - start) / len(patients)
    for case, data in CASES.items():
        result = mb.calibrate([blocktrain(period, 1) for period in data], list(data.values()))
        start = time.process_time()
        result.confidence(seed=arguments.seed).report()
        seconds = time.process_time() - start
        size = json.loads(result.save("result.json").read_text())["posterior"]["effective_size"]
        found[f"1000 effective samples at {case}"] = 1e6 * seconds / size
    return found


def run(checkout: Path, cache: Path, *arguments: object) -> tuple[str, float]:
    """Return what Python prints with this checkout, and the milliseconds that it takes."""
    # An installed package has its bytecode, so both sides may write theirs.
    own = {"PYTHONPATH": checkout, "PYTHONDONTWRITEBYTECODE": "", "MYOKIT_BOCF_CACHE": cache}
    with tempfile.TemporaryDirectory() as folder:
        start = sum(os.times()[:4])
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=folder,
            env=os.environ | {name: str(value) for name, value in own.items()},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout, 1000 * (sum(os.times()[:4]) - start)


def one_turn(checkout: Path, arguments: argparse.Namespace, seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(checkout, Path(cache), *COMMAND.split())[1] for _ in range(2))
        options = arguments.data.resolve(), "--every", arguments.every, "--seed", seed
        found = json.loads(run(checkout, Path(cache), Path(__file__).resolve(), *options)[0])
    return found | {"The README's command": warm, "The same, with an empty cache": cold}


def main() -> None:
    parser = data_parser(__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, nargs="?", help="a checkout of the earlier release")
    parser.add_argument("--seed", type=int, default=0, help="of the first turn's samples")
    arguments = parser.parse_args()
    if arguments.release is None:
        print(json.dumps(own_times(arguments)))
        return
    sides = arguments.release.resolve(), Path(__file__).resolve().parents[1]
    turns = [[one_turn(x, arguments, arguments.seed + i) for x in sides] for i in range(TURNS)]
    print(hardware())
    for work in turns[0][0]:
        old, new = np.mean([[side[work] for side in turn] for turn in turns], axis=0)
        print(f"{work}: {new:.0f} ms, against {old:.0f}; {new / old:.2f} times as long")


if __name__ == "__main__":
    main()
