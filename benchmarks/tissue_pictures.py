"""Draw the pictures of docs/comparing.md and docs/tissue.md. The last needs OpenCL.

python benchmarks/tissue_pictures.py [comparing] [twin] [tissue]
"""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import myokit_bocf as mb

DOCS = Path(__file__).parents[1] / "docs"


def comparing() -> Figure:
    models = {
        "bocf-atrial": "bocf-atrial",
        "remodeled": "crn-remodeled",
        "healthy": "crn-remodeled",
    }
    return mb.compare(
        models,
        constants={"healthy": {"af": 0}},
        targets={"APD50": 102, "APD90": 216},
        pacing_time=5000,
        restitution=False,
    ).plot()


def twin() -> Figure:
    found = mb.twin("crn-remodeled", tissue=True)
    print(found.report())
    return found.plot()


def tissue() -> Figure:
    sites = [
        {"id": "A", "x": 0, "y": 0, "APD90": 140, "CV": 0.8},
        {"id": "B", "x": 20, "y": 0, "APD90": 180, "CV": 0.5},
        {"id": "C", "x": 10, "y": 14, "APD90": 155, "CV": 0.8},
    ]
    found = mb.sheet(sites, cycle_length=500, progress=True)
    print(found.report())
    return found.plot()


def main() -> None:
    for draw in (comparing, twin, tissue):
        if draw.__name__ in sys.argv or len(sys.argv) == 1:
            picture = io.BytesIO()
            draw().savefig(picture, dpi=85)
            small = Image.open(picture).convert("RGB").quantize(128)
            small.save(DOCS / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    main()
