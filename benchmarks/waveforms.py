"""Fit whole beats, and several rates with one model, and print the errors."""

from collections.abc import Iterator
from pathlib import Path

import myokit
import numpy as np
from common import data_parser
from myokit.pacing import blocktrain

import myokit_bocf as mb
from myokit_bocf._cohorts.settings import suitable_pulse
from myokit_bocf._experiments.paced import PacedModel
from myokit_bocf._models import load_cell
from myokit_bocf._reporting.text import fixed, table
from myokit_bocf._simulation.engines import engine_for
from myokit_bocf._simulation.pacing import Pacing
from myokit_bocf.paper._reproduction import beat_of, crn_beat, delta_a

DIGITIZED_OFFSET = -121.86  # mV
# file: cycle length, where the recording does not show it
OTHER_RECORDINGS = {
    "labchart-1hz.txt": None,
    "labchart-3hz.txt": None,
    "labchart-3hz.mat": None,
    "artefacts-2hz.txt": None,
    "spontaneous.abf": None,
    "patch-clamp-volts.csv": 1000,
    "notch-and-dome.csv": 1000,
    "optical.csv": 2000,
}


def digitized(data: Path) -> dict[int, mb.Trace]:
    found = {}
    for path in (data / "recordings" / "human-atrial-digitised").glob("*.csv"):
        time, voltage = np.loadtxt(path, delimiter=",", skiprows=1).T
        found[int(path.stem)] = mb.Trace(time, voltage + DIGITIZED_OFFSET)
    return dict(sorted(found.items()))


def single_beats(data: Path) -> Iterator[tuple[str, float, float, mb.Trace]]:
    """Yield a name, the cycle length, the pulse width and the trace."""
    for path in sorted((data / "model-traces").glob("*.csv")):
        for width in (1, 2):
            yield path.stem, 1000 / 3 if "3hz" in path.stem else 1000, width, mb.read_trace(path)
    for period, trace in digitized(data).items():
        yield "digitized human", period, 1, trace
    for path in sorted((data / "recordings" / "atrial-multirate").glob("*.txt")):
        yield "atrial-multirate", float(path.stem), 1, mb.read_trace(path, interval=0.1)
    for name, period in OTHER_RECORDINGS.items():
        trace = mb.read_trace(data / "recordings" / name)
        period = period or mb.measure(trace).cycle_length
        yield name, period, suitable_pulse(period, mb.measure(trace)), trace


def waveforms(data: Path) -> None:
    rows = []
    for name, period, width, trace in single_beats(data):
        try:
            result = mb.calibrate(blocktrain(period, width), trace)
            outcome = [fixed(result.rates[0].rms, 2), ", ".join(result.missed)]
        except mb.InputError as error:
            outcome = ["", f"refused: {error}"]
        rows.append([name, f"{period:.0f}", f"{width:g}", *outcome])
    print(table(["Recording", "Cycle (ms)", "Pulse (ms)", "RMS (mV or %)", "Missed"], rows))


def models(folder: Path) -> None:
    """Fit the beat that each model gives at 1 Hz under its own pulse, with three others."""
    rows, widths = [], (0.5, 1, 2)
    for path in sorted(folder.glob("*.mmt")):
        beat = PacedModel(load_cell(path), 1000).beat_after(50_000, 1000)
        trace = mb.Trace(np.append([-20, -10], beat.time), np.pad(beat.voltage, (2, 0), "edge"))
        results = [mb.calibrate(blocktrain(1000, width), trace) for width in widths]
        missed = ", ".join(name for result in results for name in result.missed)
        rows.append([path.stem, *(fixed(result.rates[0].rms, 2) for result in results), missed])
    print(table(["Model", *(f"RMS (mV), {width:g} ms" for width in widths), "Missed"], rows))


def trains() -> None:
    """Fit the remodeled CRN model under protocols that are not periodic."""
    simulation, rows = myokit.Simulation(mb.load_model("crn-remodeled")), []
    simulation.set_tolerance(1e-8, 1e-8)
    simulation.set_protocol(blocktrain(600, 2, offset=20))
    simulation.pre(48_000)
    for name, intervals in {
        "S1-S2": [600] * 7 + [200],
        "S1-S2, refractory": [600] * 7 + [90],
        "pace-down": np.repeat([600, 400, 300, 240, 200], 10),
        "irregular": np.random.default_rng(0).uniform(180, 600, 20).round(),
    }.items():
        protocol = myokit.Protocol()
        for start in 20 + np.cumsum([0, *intervals]):
            protocol.schedule(1, start, 2)
        simulation.reset()
        simulation.set_protocol(protocol)
        log = simulation.run(start + 400, ["engine.time", "membrane.V"], log_interval=0.1)
        (rate,) = mb.calibrate(protocol, log).rates
        errors = [abs(rate.features[n] - x) for n, x in rate.targets.items() if "APD90" in n]
        rows.append([name, fixed(rate.rms, 2), fixed(max(errors)), ", ".join(rate.missed)])
    print("\n" + table(["Protocol", "RMS (mV)", "Worst APD90 error (ms)", "Missed"], rows))


def nine_cases() -> None:
    found = []
    for calcium in (0.7, 1, 1.3):
        for sodium in (0.7, 1, 1.3):
            crn = crn_beat(calcium, sodium)
            result = mb.calibrate(blocktrain(1000 / 3, 2), mb.Trace(crn.time, crn.voltage))
            found.append(fixed(delta_a(beat_of(result), crn)))
    print(f"\nDelta A (%) in the paper's nine CRN cases: {', '.join(found)}")


def rates(title: str, traces: dict[int, mb.Trace], fitted: tuple[int, ...], width: float) -> None:
    features = {period: dict(mb.measure(trace)) for period, trace in traces.items()}
    five = ("RMP", "APA", "APD20", "APD50", "APD90")
    rows = []
    for kind, data in (
        ("features", [{name: features[period][name] for name in five} for period in fitted]),
        ("waveforms", [traces[period] for period in fitted]),
    ):
        result = mb.calibrate([blocktrain(period, width) for period in fitted], data)
        same = {"tau_si": result.params["tau_si"].value}
        errors = [
            mb.sweep(blocktrain(period, width), same, model=result.model)["APD90"] - known["APD90"]
            for period, known in features.items()
        ]
        rows.append(
            [kind, *(fixed(float(e), signed=True) for e in errors), ", ".join(result.missed)]
        )
    print(f"\nError in APD90 (ms) of {title}; * marks the cycle lengths left out")
    print(table(["Fitted to", *(f"{p}{'*' * (p not in fitted)}" for p in traces), "Missed"], rows))


def crn_trace(period: float) -> mb.Trace:
    cell, pacing = load_cell("crn-remodeled"), Pacing(period, 2)
    engine, beats = engine_for(cell), round(50_000 / period)
    state = engine.advance(cell.constants, cell.initial_state, pacing, beats * period)
    cycle = engine.cycle(cell.constants, state, pacing)
    return mb.Trace(cycle.time, cycle.voltage)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--models", type=Path, help="fit the .mmt files in this folder instead")
    arguments = parser.parse_args()
    data = arguments.data
    if arguments.models:
        models(arguments.models)
        return
    waveforms(data)
    trains()
    nine_cases()
    crn = {period: crn_trace(period) for period in (200, 250, 333, 500, 700, 1000)}
    rates("remodeled CRN", crn, (200, 333, 1000), 2)
    rates("the digitized human series", digitized(data), (500, 750, 2000), 1)


if __name__ == "__main__":
    main()
