"""Compare every model in a folder, and fit a twin to each: the tables of docs/comparing.md.

    python benchmarks/atrial_models.py FOLDER [--only compare|twin] [--out DIR]

The speed-up is a ratio of processor times in one run. MYOKIT_BOCF_SIMULATOR=fixed-step gives it
for a fixed-step method, as tissue simulations use.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from common import hardware

import myokit_bocf as mb
from myokit_bocf._reporting.text import fixed

FEATURES = ("RMP", "APA", "APD20", "APD50", "APD90", "V20", "dVdtmax")
# The means of 127 human atrial recordings by U. Ravens, E. Wettwer and colleagues.
SINUS_RHYTHM = {"RMP": -74, "APA": 95, "APD20": 7, "APD50": 139, "APD90": 318}


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def compare(paths: list[Path], out: Path | None) -> None:
    comparison = mb.compare(paths, targets=SINUS_RHYTHM, progress=True)
    if out:
        comparison.save(out, overwrite=True)
    beats, rates = [], []
    for label, entry in comparison.models.items():
        beats.append([label, *(fixed(entry.features[n]) for n in FEATURES), fixed(entry.distance)])
        if found := entry.restitution:
            slopes = [fixed(curve.max_slope, 2) for curve in (found.s1s2, found.dynamic)]
            limits = [fixed(x, 0) for x in (found.alternans_onset, found.shortest_cycle)]
            rates.append(
                [label, fixed(found.refractory_period, 0), *slopes, *limits, fixed(entry.cost, 0)]
            )
        for note in entry.notes:
            print(f"{label}: {note}")
    print_table(["Model", *FEATURES, "Distance"], beats)
    header = ["Refractory", "S1-S2 slope", "Dynamic slope", "Alternans", "Regular to", "CPU (ms)"]
    print_table(["Model", *header], rates)


def fit_twins(paths: list[Path], out: Path | None) -> None:
    rows = []
    for path in paths:
        try:
            twin = mb.twin(path)
        except mb.Error as error:
            print(f"{path.stem}: {error}")
            continue
        if out:
            twin.save(out / f"{path.stem}-twin.html")
        fitted = {rate.protocol.head().period(): rate for rate in twin.result.rates}
        between = [error for length, error in twin.errors.items() if length not in fitted]
        durations = [abs(r.features["APD90"] - r.targets["APD90"]) for r in fitted.values()]
        rows.append(
            [
                path.stem,
                ", ".join(f"{length:g}" for length in fitted),
                fixed(max(twin.errors[length] for length in fitted)),
                fixed(max(between, default=None)),
                fixed(max(durations)),
                ", ".join(twin.result.missed) or "none",
                fixed(twin.speedup),
            ]
        )
    header = ["Fitted at", "RMS, fitted", "RMS, between", "APD90 error", "Missed", "Speed-up"]
    print_table(["Model", *header], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds .mmt or .cellml files")
    parser.add_argument("--only", choices=["compare", "twin"])
    parser.add_argument("--out", type=Path, help="a folder for the reports and figures")
    arguments = parser.parse_args()
    paths = sorted([*arguments.folder.glob("*.mmt"), *arguments.folder.glob("*.cellml")])
    if not paths:
        parser.error(f"{arguments.folder} holds no .mmt or .cellml file")
    print(f"{hardware()}\n")
    if arguments.only != "twin":
        compare(paths, arguments.out)
    if arguments.only != "compare":
        fit_twins(paths, arguments.out)


if __name__ == "__main__":
    main()
