"""Fit catheter studies at one S1 and predict another: the tables of docs/results.md.

    python benchmarks/restitution.py DATA [--simulated COUNT] [--only NAME ...]

Besides the shared patients, it makes others from the models in other_models.py.
"""

import argparse
import csv
import time
from dataclasses import replace
from pathlib import Path

import myokit
import numpy as np
from common import hardware
from other_models import simulated_patient

import myokit_bocf as mb
from myokit_bocf._experiments.cable.pacing import CablePacing
from myokit_bocf._experiments.experiment import S2, ParameterSets
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.pacing import Pacing

FITTED, PREDICTED = 600, 450  # the S1s, in ms
# Of the S2s after the ERP, as in the shared studies
DELAYS = np.array([250, 170, 110, 70, 45, 25, 10])

Study = tuple[list[myokit.Protocol], list[dict[str, float] | mb.S1S2]]


def shared_study(path: Path, s1: float) -> Study:
    with path.open(newline="") as file:
        steady, *early = (row for row in csv.DictReader(file) if float(row["S1"]) == s1)
    columns = {name: [float(row[name]) for row in early] for name in ("S2", "APD90", "CV")}
    curve = mb.S1S2(interval=columns["S2"], APD90=columns["APD90"], CV=columns["CV"])
    features = {name: float(steady[name]) for name in ("APD90", "CV", "ERP")}
    return [myokit.pacing.blocktrain(s1, 1)] * 2, [features, curve]


def simulated_study(number: int, s1: float) -> Study:
    patient = ParameterSets(load_cell(simulated_patient(number)), [], np.empty((1, 0)))
    cable, names = CablePacing(Pacing(s1), amplitude=-50, cells=240), ["APD90", "CV", "ERP"]
    features = dict(zip(names, cable.batch(patient, names).features[0].tolist(), strict=True))
    intervals = [x for x in round(features["ERP"]) + DELAYS if x < s1]
    early = {S2(x).name(name): (name, S2(x)) for name in ("APD90", "CV") for x in intervals}
    measured = replace(cable, premature=early).batch(patient, list(early)).features
    durations, velocities = measured.reshape(2, -1)
    curve = mb.S1S2(interval=intervals, APD90=durations, CV=velocities)
    return [myokit.pacing.blocktrain(s1, 1)] * 2, [features, curve]


def errors(result: mb.Result) -> list[tuple[str, float, float, float]]:
    """Return each target's name, value, error and sigma."""
    return [
        (name, value, rate.features[name] - value, rate.sigmas[name])
        for rate in result.rates
        for name, value in rate.targets.items()
    ]


def print_row(name: str, fitted: Study, predicted: Study) -> None:
    start = time.perf_counter()
    result = mb.calibrate(*fitted)
    seconds = time.perf_counter() - start
    other = mb.objective(*predicted, amplitude=result.model.get("stimulus.amplitude").eval())
    later = errors(other.result(result.params))
    worst = max(abs(error) / sigma for _, _, error, sigma in errors(result))
    mean = np.mean([abs(error / value) for kind, value, error, _ in later if kind != "ERP"])
    refractory = next(error for kind, _, error, _ in later if kind == "ERP")
    verdict = "matched" if result.success else "missed"
    print(
        f"| {name} | {verdict} | {worst:.2f} | {100 * mean:.1f} % | {refractory:+.0f} ms | "
        f"{seconds:.0f} s |",
        flush=True,
    )


def human_curve(path: Path) -> None:
    rests, durations = np.loadtxt(path, delimiter=",", skiprows=1).T
    curve = mb.S1S2(diastolic_interval=rests, APD90=durations)
    result = mb.calibrate(myokit.pacing.blocktrain(600, 1), curve)
    rms = np.sqrt(np.mean([error**2 for _, _, error, _ in errors(result)]))
    print(f"\nThe human curve: {rms:.1f} ms RMS. {result!r}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with restitution/")
    parser.add_argument("--simulated", type=int, default=8, help="how many patients to make")
    parser.add_argument("--only", nargs="+", help="such as a, 3 or human")
    arguments = parser.parse_args()
    folder = arguments.data / "restitution"

    def is_wanted(name: object) -> bool:
        return not arguments.only or str(name) in arguments.only

    print(f"{hardware()}\n")
    print("| Patient | Fit | Largest error (sigmas) | Mean error at 450 | ERP at 450 | Time |")
    print("|---|---|--:|--:|--:|--:|")
    for path in sorted((folder / "tissue-patients").glob("*.csv")):
        if is_wanted(path.stem):
            print_row(path.stem, *(shared_study(path, s1) for s1 in (FITTED, PREDICTED)))
    for number in filter(is_wanted, range(arguments.simulated)):
        print_row(str(number), *(simulated_study(number, s1) for s1 in (FITTED, PREDICTED)))
    if is_wanted("human"):
        human_curve(folder / "human-atrium-s1s2.csv")


if __name__ == "__main__":
    main()
