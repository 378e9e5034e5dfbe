"""Time whole commands with intervals against an earlier release, on idle cores.

    git worktree add ../release 78139ee
    python benchmarks/waits.py DATA ../release OUT

The two sides take turns. OUT keeps each command's folder, for long_chains.py. A command of the
release is stopped after --limit seconds, which leaves a median below that as it is.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import FIVE_FEATURES, hardware
from waveforms import DIGITIZED_OFFSET, OTHER_RECORDINGS, crn_trace

import myokit_bocf as mb

STUDY, WAVEFORM, RATES = "study", "waveform", "rates"
# The command takes a table of several rates for a cohort, which stores no sample.
SCRIPT = """
import json, pathlib, sys, myokit, myokit_bocf as mb
data, out = json.loads(sys.argv[1]), pathlib.Path(sys.argv[3])
out.mkdir(parents=True, exist_ok=True)
result = mb.calibrate([myokit.pacing.blocktrain(int(x), 2) for x in data], list(data.values()))
result.save(out / "figure.png")
result.confidence().save(out / "report.html")
result.save(out / "result.json")
"""


def commands(data: Path, out: Path) -> Iterator[tuple[str, str, list[object]]]:
    """Yield each case's kind, its name and its arguments."""
    rates = {x: mb.measure(crn_trace(x)) for x in (1000, 500, 300)}
    features = {period: {n: beat[n] for n in FIVE_FEATURES} for period, beat in rates.items()}
    yield RATES, "three-rates", ["-c", SCRIPT, json.dumps(features)]
    for path in sorted((data / "restitution" / "tissue-patients").glob("*.csv")):
        with path.open(newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["S1"] == "600"]
        yield STUDY, f"study-{path.stem}", [write_table(out / f"study-{path.name}", rows)]
    for path in sorted((data / "model-traces").glob("*.csv")):
        yield WAVEFORM, path.stem, [path, "--cycle-length", 333.3 if "3hz" in path.stem else 1000]
    recordings = data / "recordings"
    for path in sorted((recordings / "human-atrial-digitised").glob("*.csv")):
        options = "--cycle-length", path.stem, f"--offset={DIGITIZED_OFFSET}", "--as", "recording"
        yield WAVEFORM, f"digitized-{path.stem}", [path, *options]
    for path in sorted((recordings / "atrial-multirate").glob("*.txt")):
        yield (
            WAVEFORM,
            f"multirate-{path.stem}",
            [path, "--cycle-length", path.stem, "--interval", 0.1],
        )
    for name, period in OTHER_RECORDINGS.items():
        yield WAVEFORM, name, [recordings / name, *(["--cycle-length", period] if period else [])]


def write_table(path: Path, rows: list[dict]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def run(
    checkout: Path, folder: Path, arguments: list[object], limit: float | None
) -> tuple[float, str]:
    """Return the seconds that the command takes, and how its sample converged."""
    program = [] if "-c" in arguments else ["-m", "myokit_bocf", "calibrate"]
    command = [sys.executable, *program, *arguments, "--out", folder]
    # An installed package has its bytecode, so both sides may write theirs.
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    try:
        done = subprocess.run(
            [*map(str, command), "--overwrite"],
            cwd=checkout,
            env=environment,
            capture_output=True,
            text=True,
            timeout=limit,
        )
    except subprocess.TimeoutExpired:
        return time.perf_counter() - start, "stopped"
    seconds = time.perf_counter() - start
    if done.returncode > 1:
        raise SystemExit(done.stderr)
    if not (sample := json.loads((folder / "result.json").read_text()).get("posterior")):
        return seconds, "no intervals"
    return seconds, f"R-hat {sample['r_hat']:.2f}, size {sample['effective_size']:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with recordings/ and restitution/")
    parser.add_argument("release", type=Path, help="a checkout of the earlier release")
    parser.add_argument("out", type=Path)
    parser.add_argument(
        "--limit", type=float, default=120, help="seconds for a study, and half as many for others"
    )
    arguments = parser.parse_args()
    out, sides = (
        arguments.out.resolve(),
        (arguments.release.resolve(), Path(__file__).resolve().parents[1]),
    )
    out.mkdir(exist_ok=True)
    cases, times = list(commands(arguments.data.resolve(), out)), {}
    for side in sides:  # compiles what a study needs, which is all that the others do
        run(side, out / "warm", [*cases[1][2], "--no-intervals"], None)
    print(f"{hardware()}\n")
    print("| Case | Release (s) | Its sample | Ours (s) | Our sample | First page (s) |")
    for kind, name, options in cases:
        limit = arguments.limit if kind == STUDY else arguments.limit / 2
        old, old_sample = run(sides[0], out / "release" / name, options, limit)
        start, folder = time.time(), out / "ours" / name
        new, new_sample = run(sides[1], folder, options, None)
        page = (
            folder / "figure.png"
        ).stat().st_mtime - start  # which is written with the first page
        print(
            f"| {name} | {old:.1f} | {old_sample} | {new:.1f} | {new_sample} | {page:.1f} |",
            flush=True,
        )
        times.setdefault(kind, []).append((old, new))
    for kind, pairs in times.items():
        old, new = np.median(pairs, axis=0)
        print(f"Median {kind}: {new:.1f} s against {old:.1f}, {old / new:.1f} times sooner")


if __name__ == "__main__":
    main()
