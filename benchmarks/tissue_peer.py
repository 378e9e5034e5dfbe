"""Time a tissue fit against lmfit on `myokit.Simulation1d`, with the same start, prior and cable.

    python benchmarks/tissue_peer.py DATA [--patient a]

The peer is written as an expert would: it is compiled once, has a coarse grid and long steps
between waves, reuses the S1's state for every S2, and treats the diffusion coefficient as a scale.
The converged grid checks its result, as it does ours, and corrects the coarse one after a miss.
It takes some minutes.
"""

import argparse
import math
import time
from pathlib import Path

import lmfit
import myokit
import numpy as np
from common import hardware
from restitution import FITTED, shared_study

import myokit_bocf as mb
from myokit_bocf._calibration.options import Options
from myokit_bocf._calibration.outcome import verify
from myokit_bocf._calibration.problem import Problem, build_problem
from myokit_bocf._simulation.simulators import with_constants_as_states

CELLS, LENGTH, DIFFUSION = 100, 20.0, 0.1171
WAVE_STEP, QUIET_STEP, WAVE_TIME = 0.02, 0.1, 70  # ms
S1_BEATS = 2  # from a lone cell's steady state
PROBES = [f"{CELLS * percent // 100 - 1}.membrane.V" for percent in (30, 50, 70)]
DIFFERENCE_STEP = 0.1  # spreads, as ours
NO_BEAT = 30.0  # sigmas
MOST_ROUNDS = 3


class PeerCable:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.evaluations = problem, 0
        self.corrections: dict[str, float] = {}
        model = with_constants_as_states(problem.cell)
        self.cable, self.cell = (myokit.Simulation1d(model, ncells=n) for n in (CELLS, 1))
        self.cable.set_conductance(DIFFUSION * (CELLS / LENGTH) ** 2)
        self.cable.set_paced_cells(CELLS // 10)
        self.cell.set_step_size(0.05)
        for simulation in (self.cable, self.cell):
            simulation.set_protocol(myokit.pacing.blocktrain(FITTED, 1))

    def residuals(self, parameters: lmfit.Parameters) -> np.ndarray:
        self.evaluations += 1
        problem = self.problem
        point = np.array(list(parameters.valuesdict().values()))
        found = self.features(problem.space.named(point))
        misfits = [
            (found.get(name, math.nan) * self.corrections.get(name, 1) - value)
            / observation.sigmas[name]
            for observation in problem.observations
            for name, value in observation.targets.items()
        ]
        return np.append(np.nan_to_num(misfits, nan=NO_BEAT), problem.prior_residuals(point[None]))

    def features(self, values: dict[str, float]) -> dict[str, float]:
        cell, curve = self.problem.cell, self.problem.observations[1]
        constants = {**cell.constants, **values, cell.amplitude: curve.experiment.amplitude}
        self.rest, stretch = constants["V_rest"], math.sqrt(constants["diffusion"] / DIFFUSION)
        self.cell.set_time(0)
        self.cell.set_state(cell.resting_state(constants) + [constants[n] for n in cell.variables])
        self.cell.run(10 * FITTED, myokit.LOG_NONE)
        state = self.cell.state() * CELLS
        for _ in range(S1_BEATS - 1):
            state = self.advance(self.wave(state, WAVE_TIME)[1], WAVE_TIME, FITTED)
        duration, velocity, left = self.beat(state)
        if math.isnan(duration + velocity):
            return {}
        refractory, state = self.refractory_period(left, duration)
        found = {"APD90": duration, "CV": stretch * velocity, "ERP": refractory}
        now = refractory
        for interval in sorted({float(name.split()[-1]) for name in curve.targets}):
            given = max(interval, refractory + 1)  # a blocked S2 still has to point somewhere
            state, now = self.advance(state, now, given), given
            duration, velocity, _ = self.beat(state)
            found[f"APD90 at S2 {interval:g}"] = duration - (given - interval)
            found[f"CV at S2 {interval:g}"] = stretch * velocity
        return found

    def refractory_period(self, state: list[float], guess: float) -> tuple[float, list[float]]:
        """Bisect to a quarter of a ms, and return the last refractory time with its state."""
        low, high = max(guess - 64, WAVE_TIME), guess + 64
        state = self.advance(state, WAVE_TIME, low)
        while high - low > 0.25:
            middle = (low + high) / 2
            tried = self.advance(state, low, middle)
            if math.isnan(self.arrival(self.wave(tried, WAVE_TIME / 2)[0], PROBES[0])):
                low, state = middle, tried
            else:
                high = middle
        return low, state

    def beat(self, state: list[float]) -> tuple[float, float, list[float]]:
        """Return APD90 in mid-cable, the velocity, and the state that the wave leaves."""
        log, left = self.wave(state, WAVE_TIME)
        near, arrived, far = (self.arrival(log, probe) for probe in PROBES)
        if math.isnan(far):
            return math.nan, math.nan, left
        voltage = log[PROBES[1]]
        level = 0.9 * voltage[log.time() < arrived].min() + 0.1 * voltage.max()
        self.cable.set_step_size(QUIET_STEP)
        while self.cable.time() < FITTED - 50:
            later = self.cable.run(50, ["engine.time", PROBES[1]], 0.5).npview()
            if self.cable.state(CELLS // 2 - 1)[0] < level:
                end = np.interp(-level, -later[PROBES[1]], later.time())
                return end - arrived, 0.4 * LENGTH / (far - near), left
        return math.nan, math.nan, left

    def wave(self, state: list[float], duration: float) -> tuple[myokit.DataLog, list[float]]:
        self.cable.set_time(0)
        self.cable.set_state(state)
        self.cable.set_step_size(WAVE_STEP)
        log = self.cable.run(duration, ["engine.time", *PROBES], WAVE_STEP)
        return log.npview(), self.cable.state()

    def advance(self, state: list[float], start: float, end: float) -> list[float]:
        if end - start < 1e-6:
            return state
        self.cable.set_time(start)
        self.cable.set_state(state)
        self.cable.set_step_size(QUIET_STEP)
        self.cable.run(end - start, myokit.LOG_NONE)
        return self.cable.state()

    def arrival(self, log: myokit.DataLog, probe: str) -> float:
        voltage, level = log[probe], self.rest + 35
        rises = np.flatnonzero((voltage[:-1] < level) & (voltage[1:] >= level))
        pair = slice(rises[0], rises[0] + 2) if rises.size else None
        return float(np.interp(level, voltage[pair], log.time()[pair])) if pair else math.nan


def peer_fit(problem: Problem) -> str:
    peer, space, parameters = PeerCable(problem), problem.space, lmfit.Parameters()
    for name, low, high in zip(space.names, space.lower, space.upper, strict=True):
        parameters.add(name, 0, min=low, max=high)

    def jacobian(at: lmfit.Parameters) -> np.ndarray:
        here, columns = peer.residuals(at), []
        for name in space.names:
            moved, room = at.copy(), at[name].max - at[name].value
            step = DIFFERENCE_STEP if room > DIFFERENCE_STEP else -DIFFERENCE_STEP
            moved[name].value += step
            columns.append((peer.residuals(moved) - here) / step)
        return np.transpose(columns)

    for _ in range(MOST_ROUNDS):
        found = lmfit.minimize(peer.residuals, parameters, "least_squares", jac=jacobian, ftol=1e-2)
        parameters, start = found.params, time.process_time()
        values = space.named(np.array(list(parameters.valuesdict().values())))
        outcome = verify(problem, values, "")
        converged = time.process_time() - start
        if outcome.success:
            break
        own = peer.features(values)
        for beat in outcome.beats:
            peer.corrections |= {
                n: x / own[n] for n, x in beat.features.items() if n in own and x > 0
            }
    return (
        f"{'matched' if outcome.success else 'missed'} after {peer.evaluations} cables, which "
        f"would take {peer.evaluations * converged:.0f} s on the converged grid"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with restitution/")
    parser.add_argument("--patient", default="a")
    arguments = parser.parse_args()
    path = arguments.data / "restitution" / "tissue-patients" / f"{arguments.patient}.csv"
    study = shared_study(path, FITTED)
    mb.calibrate(study[0][0], {"CV": 0.7}, free=["tau_fi"])  # compiles, as any earlier use would

    seconds = []
    for name, fit in (
        ("myokit_bocf", lambda: repr(mb.calibrate(*study))),
        ("lmfit", lambda: peer_fit(build_problem(*study, Options.of()))),
    ):
        start, busy = time.perf_counter(), time.process_time()
        outcome = fit()
        seconds.append(np.array([time.perf_counter() - start, time.process_time() - busy]))
        print(f"{name}: {seconds[-1][0]:.1f} s, {seconds[-1][1]:.1f} of processor time; {outcome}")
    sooner, cheaper = seconds[1] / seconds[0]
    print(f"{sooner:.0f} times sooner, in {cheaper:.0f} times less processor time. {hardware()}")


if __name__ == "__main__":
    main()
