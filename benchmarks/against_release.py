"""Time the confidence report and the README's command against an earlier release.

    git worktree add ../release 6504040
    python benchmarks/against_release.py ../release

Each side runs in its own process, on the same cores, after a run that compiles. ArviZ gives the
effective sample size of the worst parameter, from the chains that each release judged last.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND = (
    "calibrate --apa 102 --rmp -77 --apd20 30 --apd50 102 --apd90 216 --cycle-length 1000 "
    "--out patient --overwrite"
)
PATIENT = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
CASES = {
    "one rate": {1000: PATIENT},
    "three rates": {1000: PATIENT, 500: {"APD90": 195}, 300: {"APD90": 170}},
}
SEEDS = range(3)
TURNS = 8  # a machine's speed drifts, so the two sides take turns


def samples_per_second() -> dict[str, float]:
    """Run in the release that Python finds."""
    import arviz
    from myokit.pacing import blocktrain

    import myokit_bocf as mb
    from myokit_bocf._calibration.uncertainty import posterior

    owner = getattr(posterior, "convergence", posterior)
    name = "r_hat" if hasattr(owner, "r_hat") else "diagnose"
    judge, judged = getattr(owner, name), []
    setattr(owner, name, lambda visited: judged.append(visited) or judge(visited))

    found = {}
    for case, data in CASES.items():
        result = mb.calibrate([blocktrain(period, 1) for period in data], list(data.values()))
        size = seconds = 0.0
        for seed in SEEDS:
            start = time.perf_counter()
            result.confidence(seed=seed).report()
            seconds += time.perf_counter() - start
            size += min(arviz.ess(chains) for chains in judged[-1].T)
        found[case] = size / seconds
    return found


def run(checkout: Path, *arguments: str) -> tuple[str, float]:
    """Return what Python prints with this checkout, and how long it takes."""
    # An installed package has its bytecode, so both sides may write theirs.
    environment = {**os.environ, "PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout, time.perf_counter() - start


def importing() -> float:
    code = "import gc; gc.disable(); import myokit, lmfit, matplotlib.figure; gc.freeze()"
    return run(Path(), "-c", code)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, nargs="?", help="a checkout of the earlier release")
    release = parser.parse_args().release
    if release is None:
        print(json.dumps(samples_per_second()))
        return
    sides = release.resolve(), Path(__file__).resolve().parents[1]
    _compiling, *times = (
        [*(run(side, "-m", "myokit_bocf", *COMMAND.split())[1] for side in sides), importing()]
        for _ in range(1 + TURNS)
    )
    old, new, imports = map(statistics.mean, zip(*times, strict=True))
    print(f"The README's command: {new:.1f} s, against {old:.1f} s; ratio {old / new:.1f}")
    print(f"  Importing Myokit, lmfit and Matplotlib alone: {imports:.1f} s")
    old, new = (json.loads(run(side, str(Path(__file__).resolve()))[0]) for side in sides)
    for case in CASES:
        print(
            f"Confidence at {case}: {new[case]:.0f} effective samples a second, against "
            f"{old[case]:.0f}; ratio {new[case] / old[case]:.1f}"
        )


if __name__ == "__main__":
    main()
