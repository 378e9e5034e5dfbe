"""Does a sweep's time grow linearly, and its memory only by the results? What does a step cost?"""

import time
import tracemalloc

import numpy as np
from common import PAPER_PROTOCOL, PAPER_RANGE, hardware

import myokit_bocf as mb
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.kernel.batch import simulate
from myokit_bocf._simulation.kernel.threads import thread_limit
from myokit_bocf._simulation.pacing import Pacing


def points(count: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, count) for name, ends in PAPER_RANGE.items()}


def seconds_and_megabytes(count: int) -> tuple[float, float]:
    """Return the time on all cores, and the most memory used besides the input and the results."""
    values, start = points(count), time.perf_counter()
    tracemalloc.start()
    _swept = mb.sweep(PAPER_PROTOCOL, values)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return time.perf_counter() - start, (peak - kept) / 1e6


def main() -> None:
    mb.sweep(PAPER_PROTOCOL, points(100))  # compiles
    print(hardware())
    runs = {count: seconds_and_megabytes(count) for count in (200_000, 2_000_000)}
    for count, (seconds, megabytes) in runs.items():
        print(f"{count:,} sets: {seconds:.2f} s, {megabytes:.0f} MB of working memory")
    print(f"Ten times the sets take {runs[2_000_000][0] / runs[200_000][0]:.1f} times as long.")

    values = np.column_stack(list(points(100_000).values()))
    with thread_limit(1):
        start = time.process_time()
        steps = simulate(
            load_cell(None), Pacing.of(PAPER_PROTOCOL), list(PAPER_RANGE), values
        ).steps
        seconds = time.process_time() - start
    print(
        f"On one core: {steps.mean():.0f} steps a set, {1e9 * seconds / steps.sum():.1f} ns a step."
    )


if __name__ == "__main__":
    main()
