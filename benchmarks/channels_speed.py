"""Time a fit and a sweep of CRN against lmfit on myokit.Simulation, in one run.

    python benchmarks/channels_speed.py DATA [--every N]

The peer has the same start, prior, stimulus and pre-pacing, and CVODES's default tolerances. It
runs in one process, and then spreads its sets over a process for each core, which is the stronger
baseline. Neither side's compiling is timed.
"""

import multiprocessing
import time
from collections.abc import Callable, Iterable

import lmfit
import myokit
import numpy as np
from channels import CONDUCTANCES, CRN, Crn
from common import FIVE_FEATURES, ONE_HERTZ, cohort, data_parser, hardware, matches, sigma

import myokit_bocf as mb
from myokit_bocf._priors.population import read_population
from myokit_bocf._reporting.progress import counting

SWEPT = 96
STEP = 0.02  # of a spread, as ours: lmfit's own would see only the solver's noise
PEER = Crn(tolerance=None)

Mapper = Callable[[Callable, Iterable], Iterable]


def beat(cell: dict[str, float]) -> dict[str, float]:
    try:
        return PEER.beats(cell, [1000])[0]
    except myokit.SimulationError:  # at its default tolerances, CVODES fails now and then
        PEER.simulation.set_time(0)
        return dict.fromkeys(FIVE_FEATURES, np.nan)


def peer_fit(targets: dict[str, float], amplitude: float, each: Mapper) -> bool:
    prior = read_population("crn").prior
    space, wanted = prior.space, np.array(list(targets.values()))
    sigmas = [sigma(name, x) for name, x in targets.items()]

    def residuals(points: np.ndarray) -> np.ndarray:
        beats = each(beat, [space.named(x) | {"amplitude": amplitude} for x in points])
        found = np.array([[b[name] for name in targets] for b in beats])
        return np.nan_to_num(
            np.hstack([(found - wanted) / sigmas, points @ prior.whitening]), nan=1e3
        )

    latest = {}

    def objective(params: lmfit.Parameters) -> np.ndarray:
        point = tuple(params.valuesdict().values())
        if point not in latest:
            latest[point] = residuals(np.array([point]))[0]
        return latest[point]

    def jacobian(params: lmfit.Parameters) -> np.ndarray:
        point = np.array(list(params.valuesdict().values()))
        return (residuals(point + STEP * np.eye(point.size)) - objective(params)).T / STEP

    params = lmfit.create_params(**dict.fromkeys(space.names, 0.0))
    found = lmfit.Minimizer(objective, params).least_squares(jac=jacobian, ftol=1e-2, xtol=1e-5)
    return matches(targets, dict(zip(targets, wanted + found.residual[:5] * sigmas, strict=True)))


def timed(work: Callable, *arguments: object) -> tuple[float, object]:
    start = time.perf_counter()
    found = work(*arguments)
    return time.perf_counter() - start, found


def main() -> None:
    patients = [p.only(FIVE_FEATURES) for p in cohort(data_parser(__doc__, every=50).parse_args())]
    print(hardware())
    with multiprocessing.get_context("fork").Pool() as pool, counting("", show=False):
        mappers = {"one process": lambda f, x: list(map(f, x)), "all cores": pool.map}
        mb.calibrate(ONE_HERTZ, patients[0], model=CRN)
        ours, results = timed(lambda: [mb.calibrate(ONE_HERTZ, x, model=CRN) for x in patients])
        print(f"Fits: {ours / len(patients):.2f} s each, {sum(r.success for r in results)} matched")
        for name, each in mappers.items():
            amplitudes = [result.model.get("stimulus.amplitude").eval() for result in results]
            fits = [timed(peer_fit, *x, each) for x in zip(patients, amplitudes, strict=True)]
            seconds, matched = np.sum(fits, axis=0)
            print(
                f"  {name}: {seconds / ours:.1f} times as long, {matched:.0f} matched", flush=True
            )

        print("Intervals, in s:", [round(timed(result.confidence)[0]) for result in results])

        prior = read_population("crn").prior
        points = prior.draw(SWEPT, np.random.default_rng(0))
        cells = [prior.space.named(point) | {"amplitude": amplitudes[0]} for point in points]
        columns = {name: [cell[name] for cell in cells] for name in [*CONDUCTANCES, "amplitude"]}
        ours, swept = timed(lambda: mb.sweep(ONE_HERTZ, columns, model=CRN, progress=False))
        print(f"Sweep: {1000 * ours / SWEPT:.2f} ms a set")
        for name, each in mappers.items():
            print(f"  {name}: {timed(each, beat, cells)[0] / ours:.0f} times as long", flush=True)
    print(swept)
    exact = Crn(tolerance=1e-8)
    beats = [exact.beats(cell, [1000])[0] for cell in cells]
    for name, values in swept.items():
        print(f"  {name} is within {np.nanmax(np.abs(values - [b[name] for b in beats])):.3f}")


if __name__ == "__main__":
    main()
