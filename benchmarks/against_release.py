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


def measure(checkout: Path) -> dict[str, float]:
    def run(*arguments: str) -> tuple[str, float]:
        # An installed package has its bytecode, so both sides may write theirs.
        environment = {**os.environ, "PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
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

    with tempfile.TemporaryDirectory() as folder:
        _compiling, *times = (run("-m", "myokit_bocf", *COMMAND.split())[1] for _ in range(4))
        rates = json.loads(run(str(Path(__file__).resolve()))[0])
    return {**rates, "command": statistics.median(times)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, nargs="?", help="a checkout of the earlier release")
    release = parser.parse_args().release
    if release is None:
        print(json.dumps(samples_per_second()))
        return
    old, new = measure(release.resolve()), measure(Path(__file__).resolve().parents[1])
    for case in CASES:
        print(
            f"Confidence at {case}: {new[case]:.0f} effective samples a second, against "
            f"{old[case]:.0f}; ratio {new[case] / old[case]:.1f}"
        )
    print(
        f"The README's command: {new['command']:.1f} s, against {old['command']:.1f} s; "
        f"ratio {old['command'] / new['command']:.1f}"
    )


if __name__ == "__main__":
    main()
