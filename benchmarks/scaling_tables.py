"""Check that reading a table takes time and memory in proportion to its size, in each layout.

    python benchmarks/scaling_tables.py [--rows 2000]

Each layout is read with that many rows, and with ten times as many.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from common import hardware

from myokit_bocf._tables.read import read_table

MOST_RATIO = 14  # of 10 for a linear reader, and 100 for a quadratic one

# A header, and the lines for each patient.
LAYOUTS = {
    "plain": ("id,rhythm,RMP,APA,APD90", "p{0},AF,-77,102,216"),
    "rates in columns": ("id,RMP,APD90,\n,,1 Hz,2 Hz", "p{0},-77,216,190"),
    "conditions in rows": ("id,drug,CL,APD90", "p{0},none,1000,216\np{0},sotalol,500,230"),
    "group means": ("id,RMP,APD90", "p{0},-77,216\nMean,-77,216\nSD,1,9"),
    "blocks": ("", "id,RMP,APD50\np{0},-77,102\nid,RMP,APD90\nq{0},-77,216"),
    "long": ("id,feature,value", "p{0},RMP,-77\np{0},APD90,216"),
}


def cost(path: Path, header: str, lines: str, rows: int) -> tuple[float, float]:
    """Return the processor time in s, and the peak memory in MB."""
    patients = rows // (lines.count("\n") + 1)
    path.write_text("\n".join([header, *map(lines.format, range(patients))]))
    start = time.process_time()
    read_table(path)
    seconds = time.process_time() - start
    tracemalloc.start()
    read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2000, help="the smaller number of rows")
    rows, ratios = parser.parse_args().rows, []
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        for name, layout in LAYOUTS.items():
            small, large = (cost(Path(scratch, "t.csv"), *layout, n) for n in (rows, 10 * rows))
            ratios += [large[0] / small[0], large[1] / small[1]]
            print(
                f"{name:20}{large[0]:5.1f} s, {ratios[-2]:4.1f} times as long;"
                f"{large[1]:4.0f} MB, {ratios[-1]:4.1f} times as much"
            )
    sys.exit(0 if max(ratios) <= MOST_RATIO else 1)
