"""Does the kernel agree with CVODES on random edits of the model?

CVODES can stall or stray where a state slides along a switch, so fixed steps get the last word.
"""

import argparse
import os
import runpy
from pathlib import Path

import numpy as np

import myokit_bocf as mb
from myokit_bocf._experiments.steady_state import steady_beat
from myokit_bocf._models import load_cell
from myokit_bocf._simulation.pacing import Pacing

NAMES = ("RMP", "APA", "APD50", "APD90")
CLOSE = 0.25  # ms or mV
TESTS = Path(__file__).parents[1] / "tests"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="how many models to try")
    edited = runpy.run_path(str(TESTS / "edited_models.py"))
    errors: dict[str, list[float]] = {"cvodes": [], "fixed-step": []}
    count = parser.parse_args().count
    for seed in range(count):
        model, edits = edited["random_edit"](seed)
        swept = mb.sweep(edited["PROTOCOL"], {"tau_si": 10.7}, model=model, features=NAMES)
        for simulator, found in errors.items():
            os.environ["MYOKIT_BOCF_SIMULATOR"] = simulator
            beat = steady_beat(load_cell(model), {}, Pacing.of(edited["PROTOCOL"]), NAMES)
            error = np.max([abs(swept[name] - beat.features[name]) for name in NAMES])
            print(
                seed, swept.rhythm, simulator, beat.rhythm.label, f"{error:.3f}", edits, flush=True
            )
            if error < CLOSE:
                found.append(error)
                break
    for simulator, found in errors.items():
        print(f"{len(found)} agree with {simulator}, to {max(found, default=0):.3f} ms or mV.")
    print(f"{count - sum(map(len, errors.values()))} agree with neither.")


if __name__ == "__main__":
    main()
