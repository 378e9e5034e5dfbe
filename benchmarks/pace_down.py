"""Fit a series in arbitrary units at three rates and at ever more, and check it by CVODES."""

from pathlib import Path

import myokit
import numpy as np
from common import data_parser, features_of
from myokit.pacing import blocktrain

import myokit_bocf as mb
from myokit_bocf._reporting.text import fixed, table

PERIODS = (500, 400, 300, 240, 200, 180, 160, 140)  # ms
THREE = (500, 300, 200)
BEATS = 100  # at each rate, before the two that are measured
CAPTURED = 0.6  # of the full amplitude
STEP = 10  # ms, by which the cycle is shortened

Beat = tuple[np.ndarray, np.ndarray]  # ms from activation, and percent of the amplitude


def normalized(time: np.ndarray, values: np.ndarray, rest: float) -> Beat:
    percent = 100 * (values - rest) / (values.max() - rest)
    half = int(np.argmax(percent > 50))
    return time - np.interp(50, percent[half - 1 : half + 1], time[half - 1 : half + 1]), percent


def recorded(path: Path, period: int) -> list[Beat]:
    """Return the whole beats of a file with a sample each ms, without using the package."""
    values = np.loadtxt(path)
    above = values > (values.min() + values.max()) / 2
    upstrokes = np.flatnonzero(above[1:] & ~above[:-1])
    starts = [i - 6 for i in upstrokes if 6 <= i <= values.size - period]
    beats = [values[start : start + period] for start in starts]
    return [normalized(np.arange(period), beat, beat[:3].mean()) for beat in beats]


def apd90(beat: Beat) -> float:
    time, percent = beat
    return features_of(time, np.append(0, percent[1:]))["APD90"]


def long_and_short(beats: list[Beat]) -> list[list[Beat]]:
    return sorted((beats[::2], beats[1::2]), key=lambda half: -np.mean([*map(apd90, half)]))


def paced_down(model: myokit.Model) -> dict[int, list[Beat]]:
    """Return the last two beats at each cycle length, until a pulse gives no whole one."""
    simulation, found, full = myokit.Simulation(model), {}, 0
    simulation.set_tolerance(1e-8, 1e-8)
    for period in range(PERIODS[0], 0, -STEP):
        simulation.set_protocol(blocktrain(period, 1))
        simulation.set_time(0)
        simulation.run(
            (BEATS if period <= 250 or period in PERIODS else 2) * period, log=myokit.LOG_NONE
        )
        logs = [
            simulation.run(period, ["membrane.V"], log_interval=0.05).npview() for _ in range(2)
        ]
        voltages = [log["membrane.V"] for log in logs]
        beats = [normalized(0.05 * np.arange(v.size), v, v[0]) for v in voltages]
        rises = [v.max() - v[0] for v in voltages]
        full = max(full, *rises)
        if min(rises) < CAPTURED * full or not all(apd90(beat) > 0 for beat in beats):
            break
        found[period] = beats
    return found


def rms(model: Beat, beats: list[Beat]) -> float:
    """Compare from 1 ms before activation to 1.25 APD90, with no smoothing of the model."""
    errors = []
    for time, percent in beats:
        inside = (time >= -1) & (time <= min(1.25 * apd90((time, percent)), model[0][-1]))
        errors += list(np.interp(time[inside], *model) - percent[inside])
    return float(np.sqrt(np.mean(np.square(errors))))


def fit_and_check(folder: Path, fitted: tuple[int, ...]) -> None:
    traces = [mb.read_trace(folder / f"{period}.txt", interval=1) for period in fitted]
    result = mb.calibrate([blocktrain(period, 1) for period in fitted], traces)
    rates = dict(zip(fitted, result.rates, strict=True))
    simulated, rows = paced_down(result.model), []
    for period in PERIODS:
        halves = long_and_short(recorded(folder / f"{period}.txt", period))
        row = [str(period), ", ".join(fixed(np.mean([*map(apd90, half)])) for half in halves)]
        if period in simulated:
            beats = [beat for (beat,) in long_and_short(simulated[period])]
            row += [", ".join(fixed(apd90(beat)) for beat in beats)]
            row += [fixed(max(map(rms, beats, halves)), 2)]
        else:
            row += ["fails", ""]
        rate = rates.get(period)
        rows.append([*row, *([fixed(rate.rms, 2), ", ".join(rate.missed)] if rate else ["", ""])])
    swings = {period: abs(apd90(a) - apd90(b)) for period, (a, b) in simulated.items()}
    alternating = ", ".join(str(period) for period, swing in swings.items() if swing > 2)
    print(f"\nFitted at {', '.join(map(str, fitted))} ms")
    print(table(["Cycle", "APD90", "Model", "RMS (%)", "Own RMS (%)", "Missed"], rows))
    print(f"It follows down to {min(simulated)} ms, and alternates at: {alternating or 'none'}.")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--down-to", type=int, nargs="*", default=[140], metavar="MS")
    arguments = parser.parse_args()
    folder = arguments.data / "restitution" / "pace-down"
    fit_and_check(folder, THREE)
    for shortest in arguments.down_to:
        fit_and_check(folder, tuple(period for period in PERIODS if period >= shortest))


if __name__ == "__main__":
    main()
