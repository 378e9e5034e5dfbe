"""Check that ten times the rows take at most 11 times the time, and little more memory.

    python benchmarks/scaling_rows.py [--rows 100]

Each size runs in a process of its own, on one core, and is timed by its processor time. The first
pair of runs fits every row. The second goes up to the limit of 100,000 rows with rows that are
refused, which times all but the fits: reading, checking, the results and the report.
Peak memory comes from the `resource` module, which Windows lacks.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import hardware

import myokit_bocf as mb

MOST_TIME_RATIO = 11
MOST_KB_PER_ROW = 10  # room for a row's input and results, but not for its model or its simulation


def write_table(path: Path, rows: int, *, usable: bool) -> Path:
    """Write patients between the published means for atrial fibrillation and sinus rhythm."""
    af, sinus = np.array([102, -77, 30, 102, 216]), np.array([95, -74, 7, 139, 318])
    lines = ["id,APA,RMP,APD20,APD50,APD90,CL"]
    for index, share in enumerate(np.linspace(0, 1, rows)):
        values = ",".join(f"{value:.2f}" for value in af + share * (sinus - af))
        lines.append(f"p{index},{values},{1000 if usable else 100}")
    path.write_text("\n".join(lines))
    return path


def run(rows: int, usable: bool) -> tuple[float, float]:
    """Return the processor time in s, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, size in (("warm-up", 2), ("timed", rows)):
            table = write_table(Path(scratch, f"{name}.csv"), size, usable=usable)
            start = time.process_time()
            cohort = mb.calibrate_cohort(table, Path(scratch, name), workers=1, progress=False)
        seconds = time.process_time() - start
    assert cohort.counts["refused"] == (0 if usable else rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def compare(rows: int, usable: bool) -> bool:
    figures = []
    for size in (rows, 10 * rows):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, megabytes = process.submit(run, size, usable).result()
        figures.append((seconds, megabytes))
        status = "fitted" if usable else "refused"
        print(f"{size:7} rows {status:8}{seconds:7.1f} s{megabytes:6.0f} MB")
    (short, small), (long, large) = figures
    ratio, growth = long / short, 1000 * (large - small) / (9 * rows)
    print(f"  {ratio:.1f} times the time (at most {MOST_TIME_RATIO})")
    print(f"  {growth:.1f} kB for each added row (at most {MOST_KB_PER_ROW})")
    return ratio <= MOST_TIME_RATIO and growth <= MOST_KB_PER_ROW


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100, help="the smaller number of rows to fit")
    print(hardware())
    met = [compare(parser.parse_args().rows, usable=True), compare(10_000, usable=False)]
    sys.exit(0 if all(met) else 1)
