"""Do time and memory grow linearly with the length of a recording?

Ten times the samples should take at most 11 times the time, and no more memory besides what the
samples themselves need. Run: python benchmarks/scaling_traces.py [SAMPLES]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit

import myokit_bocf as mb

STEP, CYCLE = 0.1, 500  # ms


def write_recording(path: Path, samples: int) -> None:
    """Write a noisy, humming recording with stimulus artifacts."""
    rng = np.random.default_rng(0)
    phase = np.arange(0, CYCLE, STEP)
    shape = 40 * np.exp(-np.abs(phase - 100) / 6) + 65 * expit((270 - phase) / 30)
    beat = -80 + expit((phase - 100) / 0.15) * shape + 150 * (np.abs(phase - 96) < 0.5)
    beat += 2 * np.sin(2 * np.pi * 0.05 * phase)
    with path.open("w") as file:
        file.write("time (ms),V (mV)\n")
        for i in range(samples // phase.size):
            voltage = beat + rng.normal(0, 0.5, phase.size)
            file.writelines(map("{:010.1f},{:.2f}\n".format, i * CYCLE + phase, voltage))


def cpu_seconds(job: Callable[[], object], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - start) / repeats


def extra_megabytes(job: Callable[[], object]) -> float:
    """Return the most memory that a job uses besides what its result keeps."""
    tracemalloc.start()
    _result = job()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return (peak - kept) / 1e6


def main(samples: int = 500_000) -> int:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "short.csv"), Path(folder, "long.csv")]
        write_recording(paths[0], samples)
        write_recording(paths[1], 10 * samples)
        jobs = {
            "read_trace": [partial(mb.read_trace, path) for path in paths],
            "measure": [partial(mb.measure, mb.read_trace(path)) for path in paths],
        }
        print(f"{samples:,} samples, then ten times as many")
        met = True
        for name, (short, long) in jobs.items():
            short()  # imports
            # Equal work in turns, so that a busy machine slows both alike.
            turns = [(cpu_seconds(short, 10), cpu_seconds(long, 1)) for _ in range(3)]
            before, after = np.min(turns, axis=0)
            less, more = extra_megabytes(short), extra_megabytes(long)
            print(
                f"{name:10}  {before:.2f} s, {after:.2f} s (x{after / before:.1f});  "
                f"working memory {less:.0f} MB, {more:.0f} MB"
            )
            met &= after / before <= 11 and more / less <= 1.5
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
