"""Check the learned priors on patients and on rate series that they were not learned from.

    python benchmarks/priors.py DATA_FOLDER MODELS_FOLDER [--only held-out|populations] [--quick]

Each of three folds leaves out a third of the cohort and a third of the series, and learns a prior
from the rest, as shipped_priors.py does from all.
"""

import argparse
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import FEATURES, FIVE_FEATURES, ONE_HERTZ, Patient, cohort
from myokit.pacing import blocktrain
from rate_series import Series, model_series, recorded_series, slow_beat
from scipy.stats import ks_2samp, spearmanr
from shipped_priors import RHYTHMS, cohort_rows, pooled, posteriors, series_parser

import myokit_bocf as mb
from myokit_bocf._calibration.options import Options
from myokit_bocf._cohorts.learning import learn
from myokit_bocf._experiments.cable.pacing import CablePacing
from myokit_bocf._experiments.experiment import ParameterSets
from myokit_bocf._models import load_cell
from myokit_bocf._reporting.progress import progress_bar
from myokit_bocf._reporting.text import table
from myokit_bocf._simulation.pacing import Pacing

# Models that descend from one another are left out together.
FOLDS = (
    ("human", "grandi", "ellinwood", "voigt"),
    ("multirate", "courtemanche", "aguilar", "bai", "ni"),
    ("pace-down", "nygren", "maleckar", "koivumaki"),
)
# No interval is nearly this narrow, so --quick takes such a close prediction to be inside.
CLOSE_V20, CLOSE_UPSTROKE = 4.5, 1.4  # mV, and a factor
CELLS = 1000


def fold_priors(data: Path, series: Mapping[str, Series]) -> Iterator[mb.Prior]:
    fits, rows = posteriors(data, series), cohort_rows(data)
    for fold, families in enumerate(FOLDS):
        start = pooled(fit for name, fit in fits.items() if not name.startswith(families))
        others = [row for i, row in enumerate(rows) if i % len(FOLDS) != fold]
        yield mb.Prior(replace(learn(others, start, Options.of(prior="model")), name=f"{fold}"))


def unmeasured_features(patients: list[Patient], priors: list[mb.Prior], *, quick: bool) -> None:
    errors, inside, widths, matched = [], [], [], 0
    with progress_bar(len(patients), "Patients") as bar:
        for i, patient in enumerate(patients):
            prior, known = priors[i % len(priors)], patient.features
            result = mb.calibrate(ONE_HERTZ, patient.only(FIVE_FEATURES), prior=prior)
            matched += result.success
            errors.append(result.features["V20"] - known["V20"])
            ratio = math.exp(abs(math.log(result.features["dVdtmax"] / known["dVdtmax"])))
            if quick and abs(errors[-1]) < CLOSE_V20 and ratio < CLOSE_UPSTROKE:
                inside.append([True, True])
            else:
                spans = {n: result.confidence().predictions[n] for n in ("V20", "dVdtmax")}
                inside.append([low <= known[n] <= high for n, (low, high) in spans.items()])
                widths.append([np.ptp(spans["V20"]), spans["dVdtmax"][1] / spans["dVdtmax"][0]])
            bar.update()
    shares, (width, fold) = 100 * np.mean(inside, axis=0), np.median(widths, axis=0)
    print(
        f"{len(patients)} patients, {matched} matched on five features; {len(widths)} sampled.\n"
        f"V20: {np.sqrt(np.mean(np.square(errors))):.2f} mV RMS; {shares[0]:.1f} % inside, with a "
        f"median width of {width:.1f} mV.\n"
        f"dVdtmax: {shares[1]:.1f} % inside, with a median width of {fold:.1f}-fold.\n"
    )


def other_rates(series: Mapping[str, Series], priors: list[mb.Prior]) -> None:
    rows, inside, widths = [], [], []
    for name, beats in series.items():
        prior = next(p for p, left in zip(priors, FOLDS, strict=True) if name.startswith(left))
        fitted, features = slow_beat(beats)
        confidence = mb.calibrate(blocktrain(fitted, 1), features, prior=prior).confidence()
        outside = []
        for period in sorted(beats.keys() - {fitted}):
            measured = beats[period]["APD90"]
            low, high = confidence.predict(blocktrain(period, 1), ["APD90"])["APD90"]
            inside.append(low <= measured <= high)
            widths.append((high - low) / measured)
            if not inside[-1]:
                outside.append(f"{measured:.0f} at {period:g} ({low:.0f} to {high:.0f})")
        rows.append([name, f"{fitted:g}", str(len(beats) - 1), "; ".join(outside)])
    print(table(["Series", "Fitted at (ms)", "Other rates", "APD90 outside its interval"], rows))
    print(
        f"{sum(inside)} of {len(inside)} ({100 * np.mean(inside):.0f} %) are inside, with a median "
        f"width of {100 * np.nanmedian(widths):.0f} % of APD90.\n"
    )


def populations(patients: list[Patient]) -> None:
    rows = []
    for name, rhythms in RHYTHMS.items():
        cells = mb.Prior.load(name).sample(CELLS)
        swept = mb.sweep(ONE_HERTZ, cells)
        virtual = np.transpose([swept[feature] for feature in FEATURES])
        real = np.array([[*p.features.values()] for p in patients if p.rhythm in rhythms])
        distances = [ks_2samp(a, b).statistic for a, b in zip(virtual.T, real.T, strict=True)]
        pearson = np.corrcoef(virtual.T) - np.corrcoef(real.T)
        spearman = spearmanr(virtual).statistic - spearmanr(real).statistic
        cable = CablePacing(Pacing.of(ONE_HERTZ), cells.pop("amplitude")[0])
        sets = ParameterSets(load_cell(None), list(cells), np.transpose(list(cells.values())))
        counts = np.sum(swept.rhythm == "regular"), np.sum(cable.batch(sets, ["CV"]).features > 0)
        worst = f"{max(distances):.2f} ({FEATURES[np.argmax(distances)]})"
        gaps = (f"{np.abs(x).max():.2f}" for x in (pearson, spearman))
        rows.append([name, *map(str, counts), worst, *gaps])
    print(f"Of {CELLS} virtual cells; the largest differences from the real group")
    print(table(["Prior", "Beat", "Conduct", "KS distance", "Pearson", "Spearman"], rows))


def main() -> None:
    parser = series_parser(__doc__)
    parser.add_argument("--only", choices=["held-out", "populations"])
    parser.add_argument("--quick", action="store_true", help="sample only doubtful patients")
    arguments = parser.parse_args()
    patients = cohort(argparse.Namespace(data=arguments.data, every=1))
    if arguments.only != "held-out":
        populations(patients)
    if arguments.only != "populations":
        series = recorded_series(arguments.data) | model_series(arguments.models)
        priors = list(fold_priors(arguments.data, series))
        other_rates(series, priors)
        unmeasured_features(patients, priors, quick=arguments.quick)


if __name__ == "__main__":
    main()
