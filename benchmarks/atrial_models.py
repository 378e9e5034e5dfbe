"""Compare every model in a folder, and fit twins to each: the tables of docs/results.md.

    python benchmarks/atrial_models.py FOLDER [--only compare|twin|tissue] [--out DIR]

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
LIMITS = (3, 10, 5)  # for a twin that is fit for tissue: CV in %, and ERP and S1-S2 in ms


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


def fit_twins(paths: list[Path], out: Path | None, tissue: bool) -> None:
    rows, met = [], 0
    for path in paths:
        try:
            twin = mb.twin(path, tissue=tissue)
        except mb.Error as error:
            print(f"{path.stem}: {error}")
            continue
        if out:
            twin.save(out / f"{path.stem}-{'tissue-' if tissue else ''}twin.html")
        steady = [rate for rate in twin.result.rates if rate.rms is not None]
        durations = [abs(rate.features["APD90"] - rate.targets["APD90"]) for rate in steady]
        errors = 100 * twin.velocity_error, twin.refractory_error, twin.s1s2_error
        met += all(abs(error) <= limit for error, limit in zip(errors, LIMITS, strict=True))
        rows.append(
            [
                path.stem,
                fixed(max(twin.errors.values())),
                fixed(max(durations), 0),
                fixed(errors[0], signed=True),
                fixed(errors[1], 0, signed=True),
                fixed(errors[2]),
                fixed(twin.slope_error, 2, signed=True),
                "yes" if twin.success else "no",
                fixed(twin.speedup, 0),
            ]
        )
    header = ["Beat (mV)", "APD90 (ms)", "CV (%)", "ERP (ms)", "S1-S2 (ms)", "Slope"]
    print_table(["Model", *header, "Success", "Speed-up"], rows)
    limits = "CV is within {} %, ERP within {} ms and S1-S2 within {} ms RMS".format(*LIMITS)
    print(f"With tissue={tissue}, {limits} for {met} of {len(paths)}.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds .mmt or .cellml files")
    parser.add_argument("--only", choices=["compare", "twin", "tissue"])
    parser.add_argument("--out", type=Path, help="a folder for the reports and figures")
    arguments = parser.parse_args()
    paths = sorted([*arguments.folder.glob("*.mmt"), *arguments.folder.glob("*.cellml")])
    if not paths:
        parser.error(f"{arguments.folder} holds no .mmt or .cellml file")
    print(f"{hardware()}\n")
    if arguments.only in (None, "compare"):
        compare(paths, arguments.out)
    if arguments.only in (None, "twin"):
        fit_twins(paths, arguments.out, tissue=False)
    if arguments.only in (None, "tissue"):
        fit_twins(paths, arguments.out, tissue=True)


if __name__ == "__main__":
    main()
