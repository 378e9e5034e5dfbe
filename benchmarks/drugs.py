"""Block each conductance of the CRN model, and fit its beat from that of the untreated cell.

    python benchmarks/drugs.py [--pairs 100]

This gives a table of docs/results.md, and counts the reports that name a current. With --pairs, it
also counts how often noise alone is called a change.
"""

import argparse
import itertools
import re
from collections import Counter

import myokit
import numpy as np
from common import FEATURES, FIVE_FEATURES, features_of, hardware, sigma

import myokit_bocf as mb
from myokit_bocf._models import load_cell
from myokit_bocf._reporting.text import fixed, table
from myokit_bocf._simulation.engines import engine_for
from myokit_bocf._simulation.pacing import Pacing

PACING = Pacing(1000, 2)
BLOCKED = ("gNa", "gCaL", "gK1", "gto", "gKur", "gKr")
FACTORS = (0.75, 0.5, 0.2)
SODIUM = "fast_sodium.i_Na"
KINDS = {"Five features": FIVE_FEATURES, "Seven features": FEATURES, "Waveform": None}
REST_BEFORE = np.arange(-20, 0, 0.1)  # ms

Paced = tuple[myokit.Model, myokit.Protocol]


def crn(remodeled: int, blocked: str, factor: float) -> tuple[dict[str, object], float, Paced]:
    """Return each kind of data, the peak of the sodium current, and the paced cell."""
    cell = load_cell("crn-remodeled")
    constants = {**cell.constants, "af": remodeled, blocked: factor * cell.constants[blocked]}
    engine = engine_for(cell)
    state = engine.advance(constants, cell.initial_state, PACING, 50_000)
    cycle = engine.cycle(constants, state, PACING, [SODIUM])
    features = features_of(cycle.time, cycle.voltage)
    time = np.concatenate([REST_BEFORE, cycle.time])
    trace = mb.Trace(time, np.interp(time, cycle.time, cycle.voltage))
    data = {
        kind: {name: features[name] for name in names} if names else trace
        for kind, names in KINDS.items()
    }
    return data, -cycle.recorded[SODIUM].min(), (cell.build(constants, state), PACING.protocol())


def velocity(model: mb.Result | Paced) -> float:
    return mb.cable(model, restitution=False).velocity


def percent(after: float, before: float) -> str:
    return fixed(100 * (after / before - 1), signed=True)


def named_current(result: mb.Result) -> str:
    """Return the current that the summary of the changes names, and which way it went."""
    summary = result.report().partition("What changed")[0]
    return ", ".join(re.findall(r"(?:fast|slow) \w+ current \w+", " ".join(summary.split())))


def blocks(remodeled: int) -> dict[str, object]:
    """Print what each block changes, and which current is named. Return the baseline's data."""
    untreated, usual_peak, cell = crn(remodeled, "gNa", 1)
    baselines = {kind: mb.calibrate(PACING.protocol(), data) for kind, data in untreated.items()}
    usual, speeds = velocity(cell), {kind: velocity(x) for kind, x in baselines.items()}
    rows, counts = [], Counter[str]()
    for blocked, factor in itertools.product(BLOCKED, FACTORS):
        treated, peak, cell = crn(remodeled, blocked, factor)
        row = [f"{blocked} x {factor}", percent(peak, usual_peak), "", "", ""]
        if is_halved := factor == 0.5:
            row[4] = percent(velocity(cell), usual)
        for kind, data in treated.items():
            try:
                after = mb.calibrate(PACING.protocol(), data, baseline=baselines[kind])
            except mb.InputError:  # the cell no longer has an action potential
                counts["refused"] += 1
                row.append("refused")
                continue
            if kind == "Five features":
                beat = (after.changes[key] for key in ("slow inward", "slow outward"))
                row[2:4] = [percent(change.after, change.before) for change in beat]
            counts["matched" if after.success else "missed"] += 1
            speed = percent(velocity(after), speeds[kind]) if is_halved else ""
            row.append(f"{speed} {named_current(after)}{'' if after.success else 'missed'}".strip())
        rows.append(row)
    print(f"\n{'Remodeled' if remodeled else 'Healthy'} CRN: changes in %, and the current named")
    header = ["Block", "Peak INa", "Plateau", "Late flow", "CV", *(f"CV, {x}" for x in KINDS)]
    print(table(header, rows), dict(counts), sep="\n", flush=True)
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
    matched, named = sum(x.success for x in found), sum(bool(named_current(x)) for x in found)
    print(
        f"{kind}: of {len(found)} pairs, {called} called a change, {named} named a current, "
        f"{matched} matched.",
        flush=True,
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
