"""Count how often the intervals hold the truth, on synthetic patients."""

import argparse

import numpy as np
from common import (
    FIVE_FEATURES,
    ONE_HERTZ,
    PAPER_PROTOCOL,
    PAPER_RANGE,
    STEEPEST_UPSTROKE,
    sigma,
)

import myokit_bocf as mb
from myokit_bocf._calibration.options import Options
from myokit_bocf._experiments.experiment import ParameterSets
from myokit_bocf._models import load_cell
from myokit_bocf._priors.public import stimulus
from myokit_bocf._reporting.progress import progress_bar
from myokit_bocf._reporting.text import table
from myokit_bocf._simulation.pacing import Pacing

SYNTHETIC_FEATURES = ("APA", "APD20", "APD40", "APD50", "APD90")
LEVELS = (0.95, 0.68)
TRUTHS, CHUNK = 3_000_000, 100_000


def synthetic(count: int) -> None:
    """Patients with known time scales from the paper's range, and noise of the stated sigmas."""
    random, held = np.random.default_rng(0), []
    with progress_bar(count, "Synthetic patients") as bar:
        while len(held) < count:
            truth = {name: random.uniform(*ends) for name, ends in PAPER_RANGE.items()}
            clean = mb.sweep(PAPER_PROTOCOL, truth, features=[*SYNTHETIC_FEATURES, "dVdtmax"])
            if clean.rhythm != "regular" or clean["dVdtmax"] > STEEPEST_UPSTROKE:
                continue
            sigmas = {name: sigma(name, float(clean[name])) for name in SYNTHETIC_FEATURES}
            noisy = {name: random.normal(clean[name], sigmas[name]) for name in sigmas}
            try:
                result = mb.calibrate(
                    PAPER_PROTOCOL, noisy, free=list(truth), sigma=sigmas, amplitude=40
                )
            except mb.InputError as error:
                bar.write(f"The noise made an impossible patient: {error}")
                continue
            intervals = [result.confidence(level).intervals for level in LEVELS]
            held.append([[i[n][0] <= x <= i[n][1] for n, x in truth.items()] for i in intervals])
            bar.update()
    rows = [
        [f"{100 * level:.0f} %", *(f"{share:.1f} %" for share in [*shares, shares.mean()])]
        for level, shares in zip(LEVELS, 100 * np.mean(held, axis=0), strict=True)
    ]
    print(f"Intervals that hold the truth, in {count} synthetic patients")
    print(table(["Level", *PAPER_RANGE, "All"], rows))


def default_fit(count: int) -> None:
    """Patients from the default prior, with noise on five features, fitted with the defaults.

    One truth a patient would take thousands of patients to tell 92 % from 95 %. So each of many
    cells of the prior counts as a truth, by its chance of having given that patient's data.
    """
    prior, cell, random = Options.of().prior(), load_cell(None), np.random.default_rng(0)
    pacing, names = stimulus(cell, prior, Pacing.of(ONE_HERTZ)), prior.space.names
    values, features = [], []
    with progress_bar(TRUTHS, "Cells of the prior") as bar:
        for _ in range(TRUTHS // CHUNK):
            points = random.standard_normal((CHUNK, len(names))) @ prior.coloring
            drawn = prior.space.values(points[prior.allows(points, cell.constants)])
            found = pacing.batch(ParameterSets(cell, names, drawn), FIVE_FEATURES).features
            beating = np.isfinite(found).all(axis=1)
            values.append(drawn[beating].astype(np.float32))
            features.append(found[beating])
            bar.update(CHUNK)
    values, features, held = np.vstack(values), np.vstack(features), []
    sigmas = np.where(np.isin(FIVE_FEATURES, ["APA", "RMP"]), 1, np.maximum(1, 0.02 * features))
    with progress_bar(count, "Patients from the prior") as bar:
        for patient in range(count):
            noisy = random.normal(features[patient], sigmas[patient])
            try:
                result = mb.calibrate(ONE_HERTZ, dict(zip(FIVE_FEATURES, noisy, strict=True)))
            except mb.InputError as error:
                bar.write(f"The noise made an impossible patient: {error}")
                continue
            chances = np.exp(-np.sum(((features - noisy) / sigmas) ** 2, axis=1) / 2)
            chances /= sigmas.prod(axis=1)
            truths = values[random.choice(len(values), 4000, p=chances / chances.sum())]
            ends = [np.transpose([*result.confidence(x).intervals.values()]) for x in LEVELS]
            held.append([np.mean((a <= truths) & (truths <= b), axis=0) for a, b in ends])
            bar.update()
    shares = 100 * np.mean(held, axis=0).T
    errors = 100 * np.std(held, axis=0, ddof=1).T / np.sqrt(len(held))
    rows = [
        [name, *(f"{x:.1f} +/- {e:.1f}" for x, e in zip(share, error, strict=True))]
        for name, share, error in zip(names, shares, errors, strict=True)
    ]
    print(f"Intervals of the default fit that hold the truth (%), in {len(held)} patients")
    print(table(["Parameter", *(f"At {100 * level:.0f} %" for level in LEVELS)], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--default", type=int, default=30, help="patients for the default fit")
    parser.add_argument("--synthetic", type=int, default=400, help="patients for three parameters")
    arguments = parser.parse_args()
    if arguments.default:
        default_fit(arguments.default)
    if arguments.synthetic:
        synthetic(arguments.synthetic)


if __name__ == "__main__":
    main()
