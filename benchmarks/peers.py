"""Time the package against Myokit loops, PINTS and lmfit, on one core each.

The peers get our start, bounds, targets, stimulus, prior and search coordinates, and stop pacing at
steady state. Times are the processor's.
"""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import lmfit
import myokit
import numpy as np
import pints
from common import (
    FIVE_FEATURES,
    ONE_HERTZ,
    PAPER_PROTOCOL,
    PAPER_RANGE,
    STEEPEST_UPSTROKE,
    THREE_TIME_SCALES,
    Patient,
    cohort,
    data_parser,
    hardware,
    matches,
)
from peer_model import PeerModel

import myokit_bocf as mb
from myokit_bocf._calibration.least_squares import cost
from myokit_bocf._calibration.problem import Problem
from myokit_bocf._simulation.kernel.threads import thread_limit

T = TypeVar("T")

PAPER_FEATURES = ("APA", "APD20", "APD40", "APD50", "APD90")
DIFFERENCE_STEP = 0.05  # spreads; lmfit's default is below the solver's noise
WEAKER_PRIOR = 0.1  # of the weights from 0.03 to 1, this gives a match soonest
CONVERGED = 1e-2  # the relative gain at which a peer stops
TURNS = 10  # a machine's speed drifts, so the two sides take turns


def timed(job: Callable[..., T], *arguments: object, **options: object) -> tuple[T, float]:
    start = time.process_time()
    return job(*arguments, **options), time.process_time() - start


def paper_points(count: int) -> list[dict[str, float]]:
    random = np.random.default_rng(0)
    return [{n: random.uniform(*ends) for n, ends in PAPER_RANGE.items()} for _ in range(count)]


def fit_three(targets: dict[str, float]) -> mb.Result:
    return mb.calibrate(PAPER_PROTOCOL, targets, free=THREE_TIME_SCALES, amplitude=40)


def paper_patients(count: int) -> list[dict[str, float]]:
    found = map(PeerModel(PAPER_PROTOCOL, 40, tight=True).features, paper_points(2 * count))
    possible = [features for features in found if features["dVdtmax"] <= STEEPEST_UPSTROKE]
    return [{name: float(x[name]) for name in PAPER_FEATURES} for x in possible[:count]]


def sweeps() -> None:
    points = paper_points(100_000)
    columns = {name: np.array([point[name] for point in points]) for name in PAPER_RANGE}
    model, ours, theirs = PeerModel(PAPER_PROTOCOL, 40, stop_early=True), [], []
    for _ in range(TURNS):
        swept, seconds = timed(mb.sweep, PAPER_PROTOCOL, columns, progress=False)
        ours.append(seconds / len(points))
        theirs.append(np.mean([timed(model.features, point)[1] for point in points[:200]]))
    tight = PeerModel(PAPER_PROTOCOL, 40, tight=True)
    exact = [tight.features(point, 30_000) for point in points[:200]]
    names = [*PAPER_FEATURES, "RMP", "V20"]
    worst = [np.max([abs(swept[n][i] - x[n]) for n in names]) for i, x in enumerate(exact)]
    print(
        f"\nsweep: {1e6 * np.mean(ours):.1f} us a set; {100 * np.mean(np.less(worst, 0.25)):.1f} % "
        f"of {len(exact)} points within 0.25 ms and 0.25 mV of tight CVODES"
    )
    print(f"  Myokit loop: {1e3 * np.mean(theirs):.1f} ms; ratio {sum(theirs) / sum(ours):.0f}")


class HandWrittenFit:
    """lmfit on Myokit, from the center of our default prior, as its file gives that.

    The coordinates count standard deviations of V_rest, and of the other parameters' logarithms.
    """

    SHIFT = 100  # SciPy's steps are relative, so coordinates far from zero make them even

    def __init__(self, count: int, weight: float, *, stop_at_match: bool) -> None:
        """Free the prior's first `count` parameters, and multiply its residuals by `weight`."""
        with tempfile.TemporaryDirectory() as folder:
            prior = json.loads(mb.Prior.load().save(Path(folder, "prior.json")).read_text())
        self.entries, self.stop_at_match = prior["parameters"], stop_at_match
        self.free = self.entries[:count]
        correlations = [prior["correlations"][p["name"]][:count] for p in self.free]
        self.whitening = weight * np.linalg.inv(np.linalg.cholesky(correlations))
        self.model = PeerModel(ONE_HERTZ, 50, stop_early=True)

    def __call__(self, targets: dict[str, float], amplitude: float) -> dict[str, float]:
        self.model.simulation.set_constant("stimulus.amplitude", amplitude)
        parameters = lmfit.Parameters()
        for p in self.free:
            low, high = (self.SHIFT + self.coordinate(p, p[end]) for end in ("low", "high"))
            parameters.add(p["name"], self.SHIFT, min=low, max=high)

        def residuals(tried: lmfit.Parameters) -> np.ndarray:
            errors = self.model.residuals(self.values(tried), targets)
            point = np.array([p.value for p in tried.values()]) - self.SHIFT
            return np.concatenate([errors, self.whitening @ point])

        def stop(tried: lmfit.Parameters, _count: int, found: np.ndarray) -> bool:
            last.update(self.values(tried))
            return self.stop_at_match and np.abs(found[: len(targets)]).max() <= 1

        last, step = {}, DIFFERENCE_STEP / self.SHIFT
        found = lmfit.minimize(
            residuals, parameters, "least_squares", iter_cb=stop, diff_step=step, ftol=CONVERGED
        )
        return last if found.aborted else self.values(found.params)

    @staticmethod
    def coordinate(p: dict, value: float) -> float:
        moved = np.log(value / p["reference"]) if p["low"] > 0 else value - p["reference"]
        return moved / p["spread"]

    def values(self, tried: lmfit.Parameters) -> dict[str, float]:
        values = {p["name"]: p["reference"] for p in self.entries}
        for p in self.free:
            moved = (tried[p["name"]].value - self.SHIFT) * p["spread"]
            values[p["name"]] += p["reference"] * np.expm1(moved) if p["low"] > 0 else moved
        return values


def patients(chosen: list[Patient]) -> None:
    peers = {
        "on 15 parameters, with a weaker prior, stopped at its first match": HandWrittenFit(
            15, WEAKER_PRIOR, stop_at_match=True
        ),
        "on all 20, with our prior, converged": HandWrittenFit(20, 1, stop_at_match=False),
    }
    ours, theirs = [], {title: [] for title in peers}
    for patient in chosen:
        targets = patient.only(FIVE_FEATURES)
        result, seconds = timed(mb.calibrate, ONE_HERTZ, targets)
        ours.append((seconds, result.success))
        amplitude = result.model.get("stimulus.amplitude").eval()
        objective = mb.objective(ONE_HERTZ, targets, amplitude=amplitude)
        for title, peer in peers.items():
            values, seconds = timed(peer, targets, amplitude)
            excess = cost(objective(values)) - cost(objective(result.params))
            theirs[title].append((seconds, matches(targets, peer.model.features(values)), excess))
    own, matched = np.transpose(ours)
    print(f"\nDefault fit: {1e3 * own.mean():.1f} ms a patient; matched {matched.sum():.0f}")
    for title, runs in theirs.items():
        seconds, matched, excess = np.transpose(runs)
        print(
            f"  lmfit {title}: {seconds.mean():.2f} s; ratio {seconds.sum() / own.sum():.1f}; "
            f"matched {matched.sum():.0f} of {len(runs)}; median sum of squares "
            f"{np.median(excess):+.2f} from ours"
        )


def plain_lmfit(model: PeerModel, problem: Problem) -> bool:
    targets, parameters = dict(problem.observations[0].targets), lmfit.Parameters()
    for p in problem.space.parameters:
        parameters.add(p.name, p.reference, min=p.low, max=p.high)
    fitted = lmfit.minimize(
        lambda tried: model.residuals(tried.valuesdict(), targets),
        parameters,
        "least_squares",
        diff_step=0.03,  # the default is below the solver's noise
        x_scale="jac",
    )
    return matches(targets, model.features(fitted.params.valuesdict()))


def three_time_scales() -> None:
    fits = [timed(fit_three, targets) for targets in paper_patients(12)]
    ours, matched = np.mean([t for _, t in fits]), sum(result.success for result, _ in fits)
    print(f"\nThree time scales: {1e3 * ours:.1f} ms a fit; matched {matched} of {len(fits)}")
    model = PeerModel(PAPER_PROTOCOL, 40, stop_early=True)
    runs = [timed(plain_lmfit, model, result._outcome.problem) for result, _ in fits]
    theirs, matched = np.mean([t for _, t in runs]), sum(found for found, _ in runs)
    print(f"  lmfit: {theirs:.2f} s; matched {matched}; ratio {theirs / ours:.0f}")


def adaptive_mcmc(model: PeerModel, result: mb.Result, iterations: int) -> np.ndarray:
    """Return the last three quarters of a chain that starts at our fit, as points of our space."""
    problem = result._outcome.problem
    space = problem.space
    start = space.point_of(result.params.valuesdict())
    sampler = pints.HaarioBardenetACMC(start, np.full(start.size, 1e-3 if start.size > 3 else 1e-5))
    chain = []
    for i in range(iterations):
        sampler.set_initial_phase(i < 200)
        point, log_density = sampler.ask(), -np.inf
        if np.all((point >= space.lower) & (point <= space.upper)):
            errors = model.residuals(space.named(point), result.targets)
            log_density = -(errors @ errors + np.sum(problem.prior_residuals(point[None]) ** 2)) / 2
        chain.append(sampler.tell(log_density)[0])
    return np.array(chain[iterations // 4 :])


def disagreement(result: mb.Result, points: np.ndarray) -> str:
    space = result._outcome.problem.space
    ends = space.points(np.transpose(list(result.confidence().intervals.values())))
    gaps = 100 * np.abs(np.quantile(points, [0.025, 0.975], axis=0) - ends) / (ends[1] - ends[0])
    return (
        f"interval ends differ by {np.median(gaps):.0f} % of the width (at most {gaps.max():.0f} %)"
    )


def plain_metropolis(result: mb.Result, chains: int = 256) -> None:
    """A slow but simple reference in 15 dimensions, where PINTS does not converge in minutes."""
    problem, space = result._outcome.problem, result._outcome.problem.space
    random = np.random.default_rng(0)

    def energy(points: np.ndarray) -> np.ndarray:
        inside = np.all((points >= space.lower) & (points <= space.upper), axis=1)
        return np.where(inside, cost(problem.residuals(points)) / 2, np.inf)

    points = np.tile(space.point_of(result.params.valuesdict()), (chains, 1))
    energies, shape = energy(points), 0.02 * np.eye(points.shape[1])
    for steps in (300, 600, 1000, 2000, 4000, 16_000):  # each round shapes the next one's steps
        kept = []
        for step in range(steps):
            tried = points + random.standard_normal(points.shape) @ shape.T
            at_tried = energy(tried)
            accepted = at_tried < energies + random.standard_exponential(chains)
            points[accepted], energies[accepted] = tried[accepted], at_tried[accepted]
            if step > steps // 3 and step % 20 == 0:
                kept.append(points.copy())
        shape = 0.2 * np.linalg.cholesky(np.cov(np.vstack(kept).T))
    print(f"\nPlain Metropolis on the kernel: {disagreement(result, np.vstack(kept))}")


def confidence(title: str, protocol: myokit.Protocol, result: mb.Result, iterations: int) -> None:
    _, seconds = timed(lambda: result.confidence().report())
    size = result._posterior.effective_size
    print(f"\nConfidence report, {title}: {size:.0f} effective samples in {seconds:.1f} s")
    amplitude = result.model.get("stimulus.amplitude").eval()
    np.random.seed(0)  # noqa: NPY002  (PINTS draws from the global generator)
    model = PeerModel(protocol, amplitude, stop_early=True)
    chain, theirs = timed(adaptive_mcmc, model, result, 3 * iterations)
    their_size = min(pints.effective_sample_size(chain))
    print(
        f"  PINTS adaptive MCMC: {their_size:.0f} in {theirs:.0f} s; ratio "
        f"{size / seconds / (their_size / theirs):.0f}; {disagreement(result, chain)}"
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--only", choices=["sweep", "fit", "three", "confidence", "agreement"])
    arguments = parser.parse_args()
    chosen = cohort(arguments)
    print(hardware())
    with thread_limit(1):
        first = mb.calibrate(ONE_HERTZ, chosen[0].only(FIVE_FEATURES))  # compiles
        if arguments.only in (None, "sweep"):
            sweeps()
        if arguments.only in (None, "fit"):
            patients(chosen)
        if arguments.only in (None, "three"):
            three_time_scales()
        if arguments.only in (None, "confidence"):
            confidence("three time scales", PAPER_PROTOCOL, fit_three(paper_patients(1)[0]), 4000)
            confidence("default fit", ONE_HERTZ, first, 20_000)
        if arguments.only in (None, "agreement"):
            plain_metropolis(first)


if __name__ == "__main__":
    main()
