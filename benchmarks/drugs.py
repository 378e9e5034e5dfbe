"""Halve one conductance of the CRN model, and fit its beat from that of the untreated cell.

    python benchmarks/drugs.py [--pairs 100]

This gives tables of docs/results.md. With --pairs, it also counts how often noise alone is called a
change.
"""

import argparse

import myokit
import numpy as np
from common import FEATURES, FIVE_FEATURES, features_of, hardware, sigma

import myokit_bocf as mb
from myokit_bocf._models import load_cell
from myokit_bocf._reporting.text import fixed, table
from myokit_bocf._simulation.engines import engine_for
from myokit_bocf._simulation.pacing import Pacing

PACING = Pacing(1000, 2)
BLOCKED = ("gNa", "gCaL", "gK1", "gKur", "gKr")
KINDS = {"Five features": FIVE_FEATURES, "Seven features": FEATURES, "Waveform": None}
REST_BEFORE = np.arange(-20, 0, 0.1)  # ms


def crn(remodeled: int, blocked: str | None) -> tuple[dict[str, object], float]:
    """Return each kind of data, and the conduction velocity."""
    cell = load_cell("crn-remodeled")
    constants = {**cell.constants, "af": remodeled}
    if blocked:
        constants[blocked] /= 2
    engine = engine_for(cell)
    state = engine.advance(constants, cell.initial_state, PACING, 50_000)
    cycle = engine.cycle(constants, state, PACING)
    features = features_of(cycle.time, cycle.voltage)
    time = np.concatenate([REST_BEFORE, cycle.time])
    trace = mb.Trace(time, np.interp(time, cycle.time, cycle.voltage))
    data = {
        kind: {name: features[name] for name in names} if names else trace
        for kind, names in KINDS.items()
    }
    return data, velocity((cell.build(constants, state), PACING.protocol()))


def velocity(model: mb.Result | tuple[myokit.Model, myokit.Protocol]) -> float:
    return mb.cable(model, restitution=False).velocity


def percent(after: float, before: float) -> str:
    return fixed(100 * (after / before - 1), signed=True)


def blocks(remodeled: int) -> dict[str, object]:
    """Print the change in velocity, and the currents called changed. Return the baseline's data."""
    untreated, usual = crn(remodeled, None)
    baselines = {kind: mb.calibrate(PACING.protocol(), data) for kind, data in untreated.items()}
    speeds = {kind: velocity(baseline) for kind, baseline in baselines.items()}
    rows, matched = [], sum(baseline.success for baseline in baselines.values())
    for blocked in BLOCKED:
        treated, slowed = crn(remodeled, blocked)
        row = [blocked, percent(slowed, usual)]
        for kind, data in treated.items():
            after = mb.calibrate(PACING.protocol(), data, baseline=baselines[kind])
            matched += after.success
            changed = [name for name, x in after.changes.items() if x.changed and " " in name]
            initials = " ".join("".join(word[0] for word in name.split()) for name in changed)
            row.append(f"{percent(velocity(after), speeds[kind])} {initials}")
        rows.append(row)
    print(f"\n{'Remodeled' if remodeled else 'Healthy'} CRN: change in CV (%), currents changed")
    print(table(["Halved", "CRN", *KINDS], rows))
    print(f"Matched: {matched} of {len(KINDS) * (1 + len(BLOCKED))} beats.", flush=True)
    return untreated


def false_alarms(kind: str, data: object, pairs: int, random: np.random.Generator) -> None:
    def noisy() -> object:
        if isinstance(data, dict):
            return {name: random.normal(x, sigma(name, x)) for name, x in data.items()}
        # The whole beat varies by the features' sigmas, and each sample by 0.5 mV.
        rest, height = data.voltage[0], np.ptp(data.voltage)
        time = np.arange(-20, 900, 0.1)
        beat = np.interp(time, data.time * random.normal(1, 0.02), data.voltage - rest)
        beat *= random.normal(1, 1 / height)
        return mb.Trace(time, random.normal(rest, 1) + random.normal(beat, 0.5))

    found = []
    for _ in range(pairs):
        try:
            before = mb.calibrate(PACING.protocol(), noisy())
            found.append(mb.calibrate(PACING.protocol(), noisy(), baseline=before))
        except mb.InputError as error:
            print(f"Refused: {error}")
    called = sum(any(change.changed for change in x.changes.values()) for x in found)
    matched = sum(x.success for x in found)
    print(
        f"{kind}: of {len(found)} pairs, {called} called a change, {matched} matched.", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=0, help="of noisy features, for each cell")
    pairs, random = parser.parse_args().pairs, np.random.default_rng(0)
    print(hardware())
    for remodeled in (0, 1):
        for kind, data in blocks(remodeled).items():
            if count := pairs if KINDS[kind] else pairs // 5:  # waveforms take longer
                false_alarms(kind, data, count, random)


if __name__ == "__main__":
    main()
