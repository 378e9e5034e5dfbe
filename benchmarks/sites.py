"""Is the tissue between two sites sensible?

Takes random pairs of the human cohort's patients as two sites on a strip, a far harsher contrast
than one atrium has. Reports how far each site's APD90 is from its own in the sheet, and how far
the APD90 between them leaves the range of the two.

    python benchmarks/sites.py DATA_FOLDER [--pairs 20] [--distance 20]
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import myokit_bocf as mb
from myokit_bocf._reporting.progress import progress_bar
from myokit_bocf._reporting.text import fixed, table


def examine(first: dict[str, str], second: dict[str, str], distance: float) -> list[float]:
    """Return the contrast, the worse site's error and the largest excursion, all in per cent."""
    sites = [{**first, "x": 0, "y": 0}, {**second, "x": distance, "y": 0}]
    sheet = mb.sheet(sites, cycle_length=1000, size=(distance + 10, 1))
    own = np.array([float(site["APD90"]) for site in sites])
    profile = sheet.apd90[0]
    errors = np.interp([0, distance], sheet.x, profile) / own - 1
    between = profile[(sheet.x >= 0) & (sheet.x <= distance)]
    excursion = max(between.max() / own.max() - 1, 1 - between.min() / own.min(), 0)
    return [100 * x for x in (own.max() / own.min() - 1, np.abs(errors).max(), excursion)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds cohort/")
    parser.add_argument("--pairs", type=int, default=20)
    parser.add_argument("--distance", type=float, default=20, help="between the sites, in mm")
    arguments = parser.parse_args()

    with (arguments.data / "cohort" / "human-atrial-1hz.csv").open(newline="") as file:
        patients = list(csv.DictReader(file))
    order = np.random.default_rng(0).permutation(len(patients))[: 2 * arguments.pairs]
    rows = []
    with progress_bar(len(order) // 2, "Pairs") as bar:
        for i, j in zip(order[::2], order[1::2], strict=False):
            rows.append(examine(patients[i], patients[j], arguments.distance))
            bar.update()

    measures = ["Contrast between the sites", "Error at the worse site", "Excursion between them"]
    lines = [
        [measure, *map(fixed, np.percentile(column, [50, 100]))]
        for measure, column in zip(measures, np.transpose(rows), strict=True)
    ]
    print(table([f"APD90 of {len(rows)} pairs (%)", "Median", "Largest"], lines))


if __name__ == "__main__":
    main()
