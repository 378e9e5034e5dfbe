"""Calibrate every real patient, and judge each saved file with myokit.Simulation."""

import tempfile
import time
from pathlib import Path

import myokit
import numpy as np
from common import FEATURES, ONE_HERTZ, cohort, data_parser, features_of, hardware, matches

import myokit_bocf as mb
from myokit_bocf._reporting.progress import progress_bar
from myokit_bocf._reporting.text import table


class Judge:
    """Simulates saved files with one compiled simulation, since they differ only in numbers."""

    def __init__(self) -> None:
        self._simulation = myokit.Simulation(mb.load_model())
        self._simulation.set_tolerance(1e-8, 1e-8)

    def features(self, path: Path) -> dict[str, float]:
        model, protocol, _ = myokit.load(path)
        simulation = self._simulation
        for variable in model.variables(const=True):
            simulation.set_constant(variable.qname(), variable.eval())
        simulation.set_protocol(protocol)
        simulation.set_time(0)
        simulation.set_state(model.initial_values(as_floats=True))
        simulation.run(10_000, log=myokit.LOG_NONE)
        log = simulation.run(700, ["engine.time", "membrane.V"], log_interval=0.01).npview()
        return features_of(log.time(), log["membrane.V"])


def main() -> None:
    patients, judge, rows = cohort(data_parser(__doc__).parse_args()), Judge(), []
    mb.calibrate(ONE_HERTZ, {"APD90": 250})  # compiles
    with tempfile.TemporaryDirectory() as folder, progress_bar(3 * len(patients), "Fits") as bar:
        for names in (FEATURES[:5], FEATURES[:6], FEATURES):
            seconds, matched, false_successes, v20_errors = [], 0, 0, []
            for patient in patients:
                start = time.perf_counter()
                result = mb.calibrate(ONE_HERTZ, patient.only(names))
                seconds.append(time.perf_counter() - start)
                found = judge.features(result.save(Path(folder, "patient.mmt")))
                matched += matches(patient.only(names), found)
                false_successes += result.success and not matches(patient.only(names), found)
                v20_errors.append(found["V20"] - patient.features["V20"])
                bar.update()
            rows.append(
                [
                    ", ".join(names),
                    f"{matched} ({100 * matched / len(patients):.1f} %)",
                    str(false_successes),
                    f"{np.sqrt(np.mean(np.square(v20_errors))):.2f}",
                    f"{1000 * np.median(seconds):.0f} / {1000 * np.mean(seconds):.0f}",
                ]
            )
    print(f"{len(patients)} patients; {hardware()}")
    header = ["Fitted", "Matched", "False successes", "V20 (mV RMS)", "Median / mean (ms)"]
    print(table(header, rows))


if __name__ == "__main__":
    main()
