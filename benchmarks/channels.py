"""Fit detailed models to real and simulated patients: the tables of docs/results.md.

    python benchmarks/channels.py cohort DATA [--every N] [--model MODEL ...]
    python benchmarks/channels.py coverage [--cells N]
    python benchmarks/channels.py pairs [--cells N] [--data five seven rates]

Every success is checked on its saved file with plain Myokit, which also simulates the patients.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import myokit
import numpy as np
from atrial_models import print_table
from common import FEATURES, FIVE_FEATURES, ONE_HERTZ, cohort, features_of, hardware, matches, sigma

import myokit_bocf as mb
from myokit_bocf._reporting.progress import counting

CRN = "crn-remodeled"
CONDUCTANCES = {
    "g_Na": "fast_sodium.gNa",
    "g_CaL": "l_type.gCaL",
    "g_K1": "inward_rectifier.gK1",
    "g_to": "transient_outward.gto",
    "g_Kur": "ultrarapid.gKur",
    "g_Kr": "rapid.gKr",
    "g_Ks": "slow.gKs",
    "g_bNa": "background.gbNa",
    "g_bCa": "background.gbCa",
    "g_NaK": "pumps.i_NaK_max",
    "g_NaCa": "exchanger.i_NaCa_max",
    "g_pCa": "pumps.i_pCa_max",
}
BLOCKED = list(CONDUCTANCES)[:6]
DATA = {
    "five": (FIVE_FEATURES, [1000]),
    "seven": (FEATURES, [1000]),
    "rates": (FEATURES, [1000, 500]),
}
PACING_TIME = 50_000


def next_beat(
    simulation: myokit.Simulation, model: myokit.Model, period: float
) -> dict[str, float]:
    """Measure the beat from the simulation's present state, and leave it there."""
    names = [model.time().qname(), model.label("membrane_potential").qname()]
    log = simulation.run(period, names, log_interval=0.01).npview()
    simulation.reset()
    return features_of(*(log[name] for name in names))


class Crn:
    """The shipped file on plain Myokit, with factors on its conductances."""

    def __init__(self, tolerance: float | None = 1e-7) -> None:
        self.model = mb.load_model(CRN)
        self.simulation = myokit.Simulation(self.model)
        if tolerance:
            self.simulation.set_tolerance(tolerance, tolerance)

    def beats(self, cell: Mapping[str, float], periods: list[int]) -> list[dict[str, float]]:
        """Return the beat at each cycle length. The later ones follow the first."""
        for name, variable in CONDUCTANCES.items():
            self.simulation.set_constant(variable, cell[name] * self.model.get(variable).eval())
        self.simulation.set_constant("stimulus.amplitude", cell["amplitude"])
        start, found = self.model.initial_values(as_floats=True), []
        for period in periods:
            self.simulation.set_protocol(myokit.pacing.blocktrain(period, 1))
            self.simulation.set_state(start)
            self.simulation.pre(PACING_TIME)
            start = start if found else self.simulation.state()
            found.append(next_beat(self.simulation, self.model, period))
        return found


def holds(result: mb.Result, compiled: dict[str, myokit.Simulation]) -> bool:
    """Check the saved file. Files that differ only in their numbers share a simulation."""
    with tempfile.TemporaryDirectory() as folder:
        model, protocol, _ = myokit.load(result.save(Path(folder, "cell.mmt")))
    if model.name() not in compiled:
        compiled[model.name()] = myokit.Simulation(model, protocol)
    simulation = compiled[model.name()]
    simulation.set_tolerance(1e-8, 1e-8)
    for constant in (x for x in model.variables(const=True, deep=True) if x.is_literal()):
        simulation.set_constant(constant.qname(), constant.eval())
    simulation.set_default_state(model.initial_values(as_floats=True))
    simulation.reset()
    return matches(result.targets, next_beat(simulation, model, 1000))


def fit_cohort(arguments: argparse.Namespace) -> None:
    from scipy.stats import mannwhitneyu

    patients, compiled = cohort(arguments), {}
    for model in arguments.model:
        results = [mb.calibrate(ONE_HERTZ, p.only(FIVE_FEATURES), model=model) for p in patients]
        matched = [(p, r) for p, r in zip(patients, results, strict=True) if r.success]
        false = sum(not holds(result, compiled) for _, result in matched)
        missed = Counter(name for result in results for name in result.missed).most_common()
        print(f"{Path(model).stem}: {len(matched)} of {len(patients)}, {false} false; {missed}")
        if model != CRN:
            continue
        later = [mb.sweep(ONE_HERTZ, r.params, model=r, pacing_time=60_000) for _, r in matched]
        drifts = [
            x["APD90"] - r.features["APD90"] for x, (_, r) in zip(later, matched, strict=True)
        ]
        print("Drift of APD90, median and 95 %:", np.nanpercentile(np.abs(drifts), [50, 95]))
        rows = []
        for name in CONDUCTANCES:
            sinus, af = (
                [r.params[name].value for p, r in matched if p.rhythm == x] for x in ("SR", "AF")
            )
            medians = np.median(sinus), np.median(af), np.median(af) / np.median(sinus)
            p_value = mannwhitneyu(sinus, af).pvalue
            rows.append([name, *(f"{x:.2f}" for x in medians), f"{p_value:.1g}"])
        print_table(["Factor", "SR", "AF", "AF over SR", "p"], rows)


def virtual_cells(count: int, seed: int) -> list[dict[str, float]]:
    drawn = mb.Prior.load("crn").sample(count, seed, progress=False)
    return [{name: float(x[i]) for name, x in drawn.items()} for i in range(count)]


def measured(
    beat: Mapping[str, float], names: tuple[str, ...], random: np.random.Generator
) -> dict:
    found = {n: beat[n] + sigma(n, beat[n]) * random.standard_normal() for n in names}
    return found | {"APD20": max(found["APD20"], 0.3)}  # no measured duration is negative


def coverage(arguments: argparse.Namespace) -> None:
    crn, random = Crn(), np.random.default_rng(arguments.seed)
    inside, cases, seconds, converged = Counter(), Counter(), [], 0
    for n, cell in enumerate(virtual_cells(arguments.cells, arguments.seed), 1):
        data = measured(crn.beats(cell, [1000])[0], FIVE_FEATURES, random)
        result = mb.calibrate(ONE_HERTZ, data, model=CRN)
        start = time.perf_counter()
        confidence = result.confidence()
        seconds.append(time.perf_counter() - start)
        converged += confidence.converged
        intervals, truth = confidence.intervals, dict(cell)
        blocked = crn.beats(cell | {"g_Kr": 0.3 * cell["g_Kr"]}, [1000])[0]
        if mb.sweep(ONE_HERTZ, cell, model=CRN, scale={"g_Kr": 0.3}).rhythm == "regular":
            prediction = confidence.predict(ONE_HERTZ, ["APD90"], scale={"g_Kr": 0.3})
            intervals |= dict.fromkeys(["APD90", "APD90, measured"], prediction["APD90"])
            intervals["its change"] = prediction.effects["APD90"]
            truth["APD90"] = blocked["APD90"]
            truth["APD90, measured"] = measured(blocked, FIVE_FEATURES, random)["APD90"]
            truth["its change"] = blocked["APD90"] - crn.beats(cell, [1000])[0]["APD90"]
        cases.update(list(intervals))
        inside.update(name for name, (low, high) in intervals.items() if low <= truth[name] <= high)
        if n % 5 == 0 or n == arguments.cells:
            print(", ".join(f"{name} {inside[name]}/{count}" for name, count in cases.items()))
            times = np.percentile(seconds, [50, 100]).round()
            print(f"{converged} of {n} converged; median and longest s: {times}", flush=True)


def pairs(arguments: argparse.Namespace) -> None:
    crn, random = Crn(), np.random.default_rng(arguments.seed)
    cells = virtual_cells(arguments.cells, arguments.seed)
    for kind in arguments.data:
        (names, periods), counts = DATA[kind], {name: Counter() for name in ["none", *BLOCKED]}
        protocols = [myokit.pacing.blocktrain(period, 1) for period in periods]
        for cell in cells:
            before = None
            for blocked in [None, *counts]:
                beats = crn.beats(
                    cell | {n: x / 2 for n, x in cell.items() if n == blocked}, periods
                )
                try:
                    data = [measured(beat, names, random) for beat in beats]
                    result = mb.calibrate(protocols, data, model=CRN, baseline=before)
                except mb.InputError as error:  # the cell has no beat, or its baseline missed
                    counts[blocked or "none"]["refused"] += 1
                    print(f"{kind}, {blocked}: {error}")
                    if before:
                        continue
                    break
                if blocked:
                    named = [
                        n for n in CONDUCTANCES if n in result.changes and result.changes[n].changed
                    ]
                    counts[blocked][
                        "right" if named == [blocked] else "wrong" if named else "none"
                    ] += 1
                before = before or result
        outcomes = ["right", "wrong", "none", "refused"]
        rows = [[name, *(str(count[x]) for x in outcomes)] for name, count in counts.items()]
        print_table([f"Halved, {kind}", *outcomes], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    jobs = parser.add_subparsers(required=True)
    real, simulated = (
        jobs.add_parser("cohort"),
        {x: jobs.add_parser(x.__name__) for x in (coverage, pairs)},
    )
    real.set_defaults(job=fit_cohort)
    real.add_argument("data", type=Path)
    real.add_argument("--every", type=int, default=1)
    real.add_argument("--model", nargs="+", default=[CRN])
    for job, own in simulated.items():
        own.set_defaults(job=job)
        own.add_argument("--cells", type=int, default=40 if job is coverage else 10)
        own.add_argument("--seed", type=int, default=0)
    simulated[pairs].add_argument("--data", nargs="+", choices=DATA, default=["five", "seven"])
    arguments = parser.parse_args()
    print(hardware())
    with counting("", show=False):
        arguments.job(arguments)


if __name__ == "__main__":
    main()
