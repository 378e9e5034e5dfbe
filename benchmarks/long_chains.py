"""Compare the ends of saved intervals with those of long reference chains.

    python benchmarks/long_chains.py OUT [CASE ...]

OUT is the folder of waits.py. The reference chains start from a posterior with a third more spread,
and take several times as many steps as usual. In tissue, every move is accepted or refused by a
real cable, so the emulation's errors do not enter. The release's sample is of its own fit, whose
weights may differ slightly.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import myokit_bocf as mb
from myokit_bocf._calibration.emulation import learned
from myokit_bocf._calibration.least_squares import Residuals, cost
from myokit_bocf._calibration.uncertainty.availability import AvailabilityShear
from myokit_bocf._calibration.uncertainty.chains import Chains, diagnostics
from myokit_bocf._calibration.uncertainty.metropolis import CHAINS, Sampler, starts, thinned
from myokit_bocf._calibration.uncertainty.transport import fitted_map
from myokit_bocf._experiments.experiment import Strategy
from myokit_bocf._priors.space import Space
from myokit_bocf._simulation.kernel.threads import serial_blas

STEPS, HOT_STEPS, TEMPERING = 3000, 200, 0.75
CABLE_STEPS, STEPS_BETWEEN_CABLES = 140, 25


def in_a_cell(result: mb.Result, random: np.random.Generator) -> np.ndarray:
    outcome = result._outcome
    shear = AvailabilityShear(outcome)
    residuals = partial(shear.residuals, replace(outcome.problem, tolerance=1e-4))
    first = starts(residuals, shear.space, shear.fitted, random)
    sampler = Sampler(lambda points: TEMPERING * residuals(points), shear.space, first, random)
    sampler.warm_up()
    sampler.run_until_agreed(1.001, HOT_STEPS, float)
    sampler.change_to(residuals)
    return sampler.run_until_agreed(1.001, STEPS, float, shear.points)


def energy_within(space: Space, residuals: Residuals, points: np.ndarray) -> np.ndarray:
    return np.where(space.contains(points), cost(residuals(points)) / 2, np.inf)


def in_a_cable(result: mb.Result, random: np.random.Generator) -> np.ndarray:
    """Delayed acceptance, twice over: the second pass learns from where the first has been."""
    problem = result._outcome.problem
    visited = problem.space.points(result._posterior.draws).reshape(
        -1, CHAINS, len(problem.space.names)
    )
    for steps in (CABLE_STEPS // 3, CABLE_STEPS):
        training, pool = thinned(visited, 2048), thinned(visited)
        emulated = learned(problem, training, np.hstack(problem.misfits(training))).residuals
        transport = fitted_map(emulated, problem.space, pool)
        energy = partial(energy_within, problem.space, emulated)
        points, path = visited[-1].copy(), []
        excess = cost(problem.residuals(points)) / 2 - energy(points)
        for _ in range(steps):
            chains = Chains(energy, points, random)
            chains._step_size = 1.0
            chains.adapt(transport, pool, multimodal=False)
            proposed = chains.run(STEPS_BETWEEN_CABLES)[-1]
            found = cost(problem.residuals(proposed)) / 2 - chains.energies
            accepted = found < excess + random.standard_exponential(CHAINS)
            points[accepted], excess[accepted] = proposed[accepted], found[accepted]
            path.append(points.copy())
        visited = np.array(path[steps // 5 :])
    return visited


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder of waits.py")
    parser.add_argument("cases", nargs="*", help="names of its folders; by default, all")
    arguments = parser.parse_args()
    print("Errors of the ends of central 95 % intervals, in % of the reference's width")
    print("| Case | Reference: R-hat, size | Side | Median | Worst | Share within 5 | Mean width |")
    for name in arguments.cases or sorted(x.name for x in (arguments.out / "ours").iterdir()):
        result = mb.load_result(arguments.out / "ours" / name / "result.json")
        problem = result._outcome.problem
        sample = in_a_cable if problem.strategy == Strategy.EMULATED else in_a_cell
        with serial_blas():
            visited = sample(result, np.random.default_rng(1))
        r_hat, size = diagnostics(visited[:: 1 + len(visited) // 300])
        ends = np.quantile(visited, [0.025, 0.975], axis=(0, 1))
        for side in ("ours", "release"):
            path = arguments.out / side / name / "result.json"
            if path.exists() and (saved := mb.load_result(path)._posterior):
                own = np.quantile(problem.space.points(saved.draws), [0.025, 0.975], axis=0)
                errors = 100 * (own - ends) / (ends[1] - ends[0])
                sizes, width = np.abs(errors), np.mean(errors[1] - errors[0])
                print(
                    f"| {name} | {r_hat:.2f}, {size:.0f} | {side} | {np.median(sizes):.1f} | "
                    f"{sizes.max():.0f} | {np.mean(sizes <= 5):.0%} | {width:+.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
