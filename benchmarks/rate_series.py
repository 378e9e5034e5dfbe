"""Cells that were measured at several rates: what is known of recovery."""

from pathlib import Path

import numpy as np
from common import FIVE_FEATURES
from myokit.pacing import blocktrain
from waveforms import digitized

import myokit_bocf as mb
from myokit_bocf._experiments.paced import DEFAULT_PACING_TIME, PacedModel
from myokit_bocf._models import load_cell

Series = dict[float, dict[str, float]]  # features by cycle length

MODEL_RATES = (2000, 1000, 750, 500, 400, 333)
SHORTEST_CYCLE = 200  # ms; below this, the pace-down series alternates
S1 = 600  # ms, assumed: the source of the S1-S2 curve does not give it
CURVE_SIGMA = 8  # ms, for points that were read from a figure


def recorded_series(data: Path) -> dict[str, Series]:
    def folder(path: Path, interval: float) -> dict[float, mb.Trace]:
        return {float(p.stem): mb.read_trace(p, interval=interval) for p in path.glob("*.txt")}

    traces = {
        "human": digitized(data),
        "multirate": folder(data / "recordings" / "atrial-multirate", 0.1),
        "pace-down": folder(data / "restitution" / "pace-down", 1),
    }
    return {
        name: {p: dict(mb.measure(found[p])) for p in sorted(found) if p >= SHORTEST_CYCLE}
        for name, found in traces.items()
    }


def model_series(folder: Path) -> dict[str, Series]:
    found = {}
    for path in sorted(folder.glob("*.mmt")):
        model = PacedModel(load_cell(path), 1000)
        beats = {period: model.beat_after(DEFAULT_PACING_TIME, period) for period in MODEL_RATES}
        found[path.stem] = {p: beat.features for p, beat in beats.items() if not beat.rhythm}
    return found


def slow_beat(series: Series) -> tuple[float, dict[str, float]]:
    """Return the cycle length nearest to 1 Hz, and five features there."""
    period = min(series, key=lambda p: abs(p - 1000))
    return period, {name: x for name, x in series[period].items() if name in FIVE_FEATURES}


def as_data(series: Series) -> tuple[list, list]:
    """Return protocols and data for a fit: the slow beat, and APD90 at each other rate."""
    period, features = slow_beat(series)
    data = {period: features} | {p: {"APD90": x["APD90"]} for p, x in series.items() if p != period}
    return [blocktrain(p, 1) for p in data], list(data.values())


def curve_data(data: Path) -> tuple[list, list]:
    path = data / "restitution" / "human-atrium-s1s2.csv"
    diastole, apd90 = np.loadtxt(path, delimiter=",", skiprows=1).T
    curve = mb.S1S2(diastolic_interval=diastole, APD90=apd90, sigma={"APD90": CURVE_SIGMA})
    return [blocktrain(S1, 1)], [curve]
