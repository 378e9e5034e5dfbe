"""Do calibrated models behave in tissue?

Calibrates each patient of the human cohort with the defaults, on five features and on seven, and
paces a cable of the model at D = 0.1171 mm2/ms. Counts the models that conduct, and those that
keep the fitted cell's APD90 within 3 % and its APA within 10 mV in mid-cable.

    python benchmarks/conduction.py DATA_FOLDER [--every 10] [--csv rows.csv]
"""

import argparse
import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import myokit
import numpy as np

import myokit_bocf as mb
from myokit_bocf._reporting.progress import progress_bar
from myokit_bocf._reporting.text import csv_text, fixed, table

FIVE = ("RMP", "APA", "APD20", "APD50", "APD90")
FEATURE_SETS = {5: FIVE, 7: (*FIVE, "V20", "dVdtmax")}
PROTOCOL = myokit.pacing.blocktrain(period=1000, duration=1)


def examine(patient: dict[str, str], names: Sequence[str]) -> dict[str, Any]:
    result = mb.calibrate(PROTOCOL, {name: float(patient[name]) for name in names})
    cable = mb.cable(result, restitution=False)
    duration = 100 * (cable.features["APD90"] / result.features["APD90"] - 1)
    amplitude = cable.features["APA"] - result.features["APA"]
    return {
        "id": patient["id"],
        "features": len(names),
        "fitted": result.success,
        "conducts": cable.conducts,
        "keeps": abs(duration) <= 3 and abs(amplitude) <= 10,
        "velocity": cable.velocity,
        "APD90_change": duration,
        "APA_change": amplitude,
        **result.features,
        **result.params.valuesdict(),
    }


def summarize(rows: list[dict[str, Any]]) -> list[str]:
    def count(column: str) -> str:
        total = sum(row[column] for row in rows)
        return f"{total} ({100 * total / len(rows):.0f} %)"

    def spread(column: str, decimals: int) -> str:
        values = np.nanpercentile([row[column] for row in rows], [50, 0, 100])
        return "{} ({} to {})".format(*(fixed(value, decimals) for value in values))

    counts = [count(column) for column in ("fitted", "conducts", "keeps")]
    spreads = [spread("velocity", 2), spread("APD90_change", 1), spread("APA_change", 1)]
    return [str(rows[0]["features"]), str(len(rows)), *counts, *spreads]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds cohort/")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="every Nth patient")
    parser.add_argument("--features", type=int, choices=FEATURE_SETS, help="only this set")
    parser.add_argument("--csv", type=Path, help="write a row for each model, with its parameters")
    arguments = parser.parse_args()

    with (arguments.data / "cohort" / "human-atrial-1hz.csv").open(newline="") as file:
        patients = list(csv.DictReader(file))[:: arguments.every]
    sizes = [arguments.features] if arguments.features else list(FEATURE_SETS)
    rows, refused = [], []
    with progress_bar(len(sizes) * len(patients), "Cables") as bar:
        for size in sizes:
            for patient in patients:
                try:
                    rows.append(examine(patient, FEATURE_SETS[size]))
                except mb.Error as error:
                    refused.append(f"Refused {patient['id']} on {size} features: {error}")
                bar.update()

    header = ["Features", "Models", "Fitted", "Conduct", "Keep both"]
    header += ["m/s: median (range)", "APD90 change (%)", "APA change (mV)"]
    print(table(header, [summarize([r for r in rows if r["features"] == n]) for n in sizes]))
    for row in rows:
        if not row["keeps"]:
            changes = f"APD90 {row['APD90_change']:+.1f} %, APA {row['APA_change']:+.1f} mV"
            print(f"{row['id']} on {row['features']}: {changes if row['conducts'] else 'blocked'}")
    print(*refused, sep="\n")
    if arguments.csv:
        columns = list(dict.fromkeys(name for row in rows for name in row))
        lines = [columns, *([row.get(name) for name in columns] for row in rows)]
        arguments.csv.write_text(csv_text(lines), newline="")


if __name__ == "__main__":
    main()
