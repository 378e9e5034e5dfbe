"""What the benchmarks share: the cohort, and a measurement that does not use the package."""

import argparse
import csv
import platform
from dataclasses import dataclass
from pathlib import Path

import myokit
import numpy as np

from myokit_bocf._simulation.kernel.threads import usable_cores

FEATURES = ("APA", "RMP", "APD20", "APD50", "APD90", "dVdtmax", "V20")
FIVE_FEATURES = FEATURES[:5]
THREE_TIME_SCALES = ("tau_fi", "tau_si", "tau_so1")
ONE_HERTZ = myokit.pacing.blocktrain(period=1000, duration=1)
PAPER_PROTOCOL = myokit.pacing.blocktrain(period=1000 / 3, duration=3.5)
STEEPEST_UPSTROKE = 1000  # V/s; the paper's range goes beyond any possible cell
PAPER_RANGE = {"tau_fi": (0.002, 0.21), "tau_si": (5.9, 22.4), "tau_so1": (40.0, 110.0)}


@dataclass(frozen=True)
class Patient:
    id: str
    rhythm: str
    features: dict[str, float]

    def only(self, names: tuple[str, ...]) -> dict[str, float]:
        return {name: self.features[name] for name in names}


def data_parser(description: str, every: int = 1) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder with cohort/human-atrial-1hz.csv")
    parser.add_argument("--every", type=int, default=every, help="take every nth patient")
    return parser


def cohort(arguments: argparse.Namespace) -> list[Patient]:
    with (arguments.data / "cohort" / "human-atrial-1hz.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))[:: arguments.every]
    return [Patient(r["id"], r["rhythm"], {n: float(r[n]) for n in FEATURES}) for r in rows]


def sigma(name: str, value: float) -> float:
    absolute = {"APA": 1.0, "RMP": 1.0, "V20": 2.0, "dVdtmax": 0.1 * value}
    return absolute.get(name, max(1.0, 0.02 * value))


def features_of(time: np.ndarray, voltage: np.ndarray) -> dict[str, float]:
    """Measure a beat that starts with its stimulus. What it lacks is NaN."""
    top, rest = int(np.argmax(voltage)), voltage[0]
    amplitude = voltage[top] - rest

    def reaches(level: float, start: int, sign: int) -> float:
        i = start + int(np.argmax(sign * (voltage[start:] - level) > 0))
        if i == start:
            return np.nan
        part = (level - voltage[i - 1]) / (voltage[i] - voltage[i - 1])
        return time[i - 1] + part * (time[i] - time[i - 1])

    activation = reaches(rest + amplitude / 2, 0, 1)
    found = {
        f"APD{n}": reaches(voltage[top] - n / 100 * amplitude, top, -1) - activation
        for n in (20, 40, 50, 90)
    }
    return found | {
        "RMP": rest,
        "APA": amplitude,
        "V20": np.interp(activation + found["APD90"] / 5, time, voltage),
        "dVdtmax": np.nanmax(np.diff(voltage) / np.maximum(np.diff(time), 1e-9)),
    }


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return (
        f"{processor}, {usable_cores()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, Myokit {myokit.__version__}"
    )


def matches(targets: dict[str, float], found: dict[str, float]) -> bool:
    return all(abs(found[name] - value) <= sigma(name, value) for name, value in targets.items())
