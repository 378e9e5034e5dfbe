"""Does the kernel agree with CVODES on random edits of the model?"""

import argparse
import runpy
import sys
from pathlib import Path

import numpy as np

import myokit_bocf as mb

NAMES = ("RMP", "APA", "APD50", "APD90")
TESTS = Path(__file__).parents[1] / "tests"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="how many models to try")
    sys.path.append(str(TESTS))
    edited = runpy.run_path(str(TESTS / "edited_models.py"))
    errors = []
    for seed in range(parser.parse_args().count):
        model, edits = edited["random_edit"](seed)
        swept = mb.sweep(edited["PROTOCOL"], {"tau_si": 10.7}, model=model, features=NAMES)
        expected = edited["steady_features"](model)
        errors.append(np.max([abs(swept[name] - expected[name]) for name in NAMES]))
        print(f"{seed:3} {swept.rhythm} {errors[-1]:.3f}  {'; '.join(edits)}", flush=True)
    median, worst = np.nanpercentile(errors, [50, 100])
    print(f"Not regular: {np.isnan(errors).sum()} of {len(errors)}.")
    print(f"The others are off by {median:.3f} ms or mV in the median, and {worst:.3f} at most.")


if __name__ == "__main__":
    main()
