"""Count how often the intervals hold the truth, on synthetic patients and on real ones."""

import numpy as np
from common import (
    FIVE_FEATURES,
    ONE_HERTZ,
    PAPER_PROTOCOL,
    PAPER_RANGE,
    STEEPEST_UPSTROKE,
    Patient,
    cohort,
    data_parser,
    sigma,
)

import myokit_bocf as mb
from myokit_bocf._reporting.text import progress_bar, table

SYNTHETIC_FEATURES = ("APA", "APD20", "APD40", "APD50", "APD90")
LEVELS = (0.95, 0.68)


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


def real(patients: list[Patient]) -> None:
    """V20 is left out of the fit, and then compared with its interval."""
    held, widths, determined, converged = [], [], [], []
    with progress_bar(len(patients), "Real patients") as bar:
        for patient in patients:
            confidence = mb.calibrate(ONE_HERTZ, patient.only(FIVE_FEATURES)).confidence()
            low, high = confidence.predictions["V20"]
            held.append(low <= patient.features["V20"] <= high)
            widths.append(high - low)
            determined.append(len(confidence.determined))
            converged.append(confidence.converged)
            bar.update()
    print(
        f"\n{len(patients)} real patients, fitted on five features\n"
        f"The 95 % interval holds the measured V20 in {100 * np.mean(held):.1f} %, "
        f"with a median width of {np.median(widths):.1f} mV.\n"
        f"Parameters called determined: {min(determined)} to {max(determined)}.\n"
        f"Converged: {sum(converged)}."
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--synthetic", type=int, default=400, help="how many synthetic patients")
    arguments = parser.parse_args()
    if arguments.synthetic:
        synthetic(arguments.synthetic)
    real(cohort(arguments))


if __name__ == "__main__":
    main()
