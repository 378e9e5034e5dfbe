"""Draw the pictures of the manual, or only those that are named.

python benchmarks/pictures.py [fitted_beat tutorial ...]
"""

import io
import os
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
import myokit
import numpy as np
from matplotlib.figure import Figure
from myokit.pacing import blocktrain
from PIL import Image

import myokit_bocf as mb
from myokit_bocf._calibration.uncertainty.report import draw_intervals

DOCS = Path(__file__).parents[1] / "docs"
ONE_HERTZ = blocktrain(1000, 1)
PATIENT = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
DPI = 85
SHADED = {
    "atrium",
    "reentry",
    "atrium-beat",
    "tutorial-atrium",
    "tutorial-reentry",
    "tutorial-retest",
}


def fitted_beat() -> Figure:
    return mb.calibrate(ONE_HERTZ, PATIENT).confidence().plot()


def several_rates() -> Figure:
    data = {1000: PATIENT, 500: {"APD90": 195}, 300: {"APD90": 170}}
    return mb.calibrate([blocktrain(period, 1) for period in data], list(data.values())).plot()


def intervals() -> Figure:
    return draw_intervals(mb.calibrate(ONE_HERTZ, PATIENT).confidence()._analysis)


def factors() -> Figure:
    result = mb.calibrate(ONE_HERTZ, PATIENT, model="crn-remodeled")
    return draw_intervals(result.confidence()._analysis)


def measured() -> Figure:
    time = np.arange(0, 2000, 0.1)
    phase = time % 500 - 100
    voltage = -80 + 55 * (1 + np.tanh(phase / 0.4)) / (1 + np.exp((phase - 120) / 35))
    voltage += np.random.default_rng(0).normal(0, 0.5, time.size)
    return mb.measure(mb.Trace(time, voltage)).plot()


def waveform() -> Figure:
    protocol = myokit.Protocol()
    protocol.schedule(level=1, start=20, duration=2, period=600, multiplier=6)
    protocol.schedule(level=1, start=3220, duration=2)
    simulation = myokit.Simulation(mb.load_model("crn-remodeled"), protocol)
    log = simulation.run(3600, log=["engine.time", "membrane.V"], log_interval=0.1)
    return mb.calibrate(protocol, log).plot()


def restitution() -> Figure:
    s1, steady = blocktrain(600, 1), {"APD90": 216, "CV": 0.7, "ERP": 230}
    curve = mb.S1S2(interval=[400, 300, 250], APD90=[205, 182, 152], CV=[0.68, 0.61, 0.51])
    return mb.calibrate([s1, s1], [steady, curve]).confidence().plot()


def drug() -> Figure:
    before = mb.calibrate(ONE_HERTZ, PATIENT)
    return mb.calibrate(ONE_HERTZ, PATIENT | {"APD50": 125, "APD90": 262}, baseline=before).plot()


def prior() -> Figure:
    return mb.Prior.load("atrial-af").plot()


def cohort() -> Figure:
    rows = []
    for rhythm in ("SR", "AF"):
        swept = mb.sweep(ONE_HERTZ, mb.Prior.load(f"atrial-{rhythm.lower()}").sample(30))
        rows += [
            {"id": f"{rhythm}{i}", "rhythm": rhythm, **{name: swept[name][i] for name in PATIENT}}
            for i in range(30)
        ]
    with tempfile.TemporaryDirectory() as folder:
        return mb.calibrate_cohort(rows, folder, cycle_length=1000, group="rhythm").plot()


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
    return mb.twin("crn-remodeled", tissue=True).plot()


def tissue() -> Figure:
    sites = [
        {"id": "A", "x": 0, "y": 0, "APD90": 140, "CV": 0.8},
        {"id": "B", "x": 20, "y": 0, "APD90": 180, "CV": 0.5},
        {"id": "C", "x": 10, "y": 14, "APD90": 155, "CV": 0.8},
    ]
    return mb.sheet(sites, cycle_length=500, progress=True).plot()


def atrium() -> Figure:
    with tempfile.TemporaryDirectory() as name:
        folder = mb.example_atrium(name)
        sites = folder / "sites.csv"
        return mb.calibrate_atrium(folder / "mesh.vtp", folder / "map.csv", sites=sites).plot()


def atrium_beat() -> Figure:
    with tempfile.TemporaryDirectory() as name:
        folder = mb.example_atrium(name)
        files = folder / "mesh.vtp", folder / "map.csv"
        return mb.calibrate_atrium(*files, sites=folder / "sites.csv", spacing=1).simulate().plot()


def reentry() -> Figure:
    sites = {"x": [3, 0], "y": [-19, 0], "z": [-4, 21], "APD90": [90, 130], "CV": [0.5, 0.5]}
    with tempfile.TemporaryDirectory() as name:
        mesh = mb.example_atrium(name) / "mesh.vtp"
        atrium = mb.calibrate_atrium(mesh, sites=sites, cycle_length=400, spacing=1)
    return atrium.induce((-22, -12, 2)).plot()


def tutorial() -> None:
    """Run the tutorial's own code in an empty folder, and keep the pictures that it saves."""
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```$", text))
    start = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            exec(code, {})
        finally:
            os.chdir(start)
        for picture in Path(folder).glob("*.png"):
            keep(picture, f"tutorial-{picture.stem}")


def keep(picture: Path | io.BytesIO, name: str) -> None:
    """Store a picture in 256 colors, which makes it several times smaller."""
    full = Image.open(picture).convert("RGB")
    if name in SHADED:  # the default method would spend its colors on the wall, not on the scales
        small = full.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2000)
    else:
        small = full.quantize(256)
    small.save(DOCS / f"{name}.png", optimize=True)


def main() -> None:
    matplotlib.rcParams["savefig.dpi"] = DPI
    of_fits = (fitted_beat, several_rates, intervals, factors, waveform, drug, measured)
    of_groups = (prior, cohort, comparing, twin)
    for draw in (*of_fits, *of_groups, restitution, tissue, atrium, atrium_beat, reentry):
        if draw.__name__ in sys.argv or len(sys.argv) == 1:
            picture = io.BytesIO()
            draw().savefig(picture)
            keep(picture, draw.__name__.replace("_", "-"))
    if "tutorial" in sys.argv or len(sys.argv) == 1:
        tutorial()


if __name__ == "__main__":
    main()
