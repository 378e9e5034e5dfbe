"""How well, and how soon, `calibrate_atrium` fits a clinical and a simulated atrium.

Every fit has the default settings, and every time comes from `Atrium.simulate`.
"""

import argparse
import time
from pathlib import Path

import gaussian_process
import myokit
import numpy as np
from common import hardware

import myokit_bocf as mb

POINTS, NOISE = 300, 3.0  # of a map that is drawn from the clinical one; ms
MISPLACED = 0.7  # mm, the noise in the positions of the simulated map
PATCHES, PATCH_RADIUS = 5, 15.0  # mm
WRONG_SHARE, WRONG_BY = 0.1, (30, 80)  # ms, of either sign
FIRST_SEED = 100  # lower ones served to develop the method
CAPTURED_FROM = 15.0  # mm from the electrode


def rms(errors: np.ndarray) -> float:
    """A node that the wave did not reach makes it NaN."""
    return float(np.sqrt(np.mean(np.square(errors))))


def fit(*arguments: object, **options: object) -> mb.Atrium:
    began, used = time.perf_counter(), time.process_time()
    atrium = mb.calibrate_atrium(*arguments, cycle_length=600, progress=False, **options)
    first = atrium.maps[0]
    print(
        f"  {time.perf_counter() - began:.0f} s, and {time.process_time() - used:.0f} s of the "
        f"processor. Success: {atrium.success}. Sources: {len(first.sources)}. "
        f"Reported error {first.error:.2f} ms, cross-validated {first.cross_validated:.2f}. "
        f"Velocity {np.nanmin(atrium.velocity):.2f} to {np.nanmax(atrium.velocity):.2f} m/s.",
        flush=True,
    )
    return atrium


def clinical(folder: Path, draws: int, patches: int = 0, wrong_share: float = 0) -> None:
    """Fit noisy points of a real map, and test at its other nodes, or in patches without any."""
    mesh = mb.read_mesh(folder / "paced.vtk")
    truth = mesh.fields["LAT"]
    timed = np.flatnonzero(np.isfinite(truth))
    kernels = [
        gaussian_process.straight_kernel(mesh.points),
        gaussian_process.surface_kernel(
            mesh.points, mesh.triangles[np.isfinite(truth[mesh.triangles]).all(axis=1)]
        ),
    ]
    errors = []
    for seed in range(FIRST_SEED, FIRST_SEED + draws):
        random = np.random.default_rng(seed)
        centers = mesh.points[random.choice(timed, patches, replace=False)]
        distances = np.linalg.norm(mesh.points[timed, None] - centers, axis=2)
        hidden = (distances < PATCH_RADIUS).any(axis=1)
        known = random.choice(timed[~hidden], POINTS, replace=False)
        tested = timed[hidden] if patches else np.setdiff1d(timed, known)
        times = truth[known] + random.normal(0, NOISE, POINTS)
        wrong = round(wrong_share * POINTS)
        times[:wrong] += random.uniform(*WRONG_BY, wrong) * random.choice([-1, 1], wrong)

        atrium = fit(mesh, np.column_stack([mesh.points[known], times]))
        ours = atrium.simulate(progress=False).activation[tested]
        rival = gaussian_process.predict(kernels, known, times, tested)
        errors.append([rms(ours - truth[tested]), rms(rival - truth[tested])])
        listed = atrium.maps[0].wrong
        print(
            f"  Seed {seed}: {errors[-1][0]:.2f} ms RMS, Gaussian process {errors[-1][1]:.2f}. "
            f"Listed {listed[:wrong].sum()} of {wrong} wrong points, and {listed[wrong:].sum()} "
            "others."
        )
    ours, rival = map(rms, np.transpose(errors))
    print(f"  Over {draws} draws: {ours:.2f} ms RMS, Gaussian process {rival:.2f}.")


def predict(folder: Path, first_map: object, **options: object) -> tuple[mb.Atrium, mb.AtriumRun]:
    """Fit a map of the simulated atrium, and predict the one from its second pacing site."""
    atrium = fit(folder / "mesh.vtp", first_map, **options)
    first, second = true_times(folder, "first"), true_times(folder, "second")
    run = atrium.simulate(progress=False)
    electrode = atrium.mesh.points[second == 0].mean(axis=0)
    predicted = atrium.simulate(at=electrode, progress=False).activation
    print(
        f"  First map {rms(run.activation - first):.2f} ms RMS. Second site "
        f"{rms(predicted - second):.2f}, of which {np.mean(predicted - second):+.2f} is its mean. "
        f"Anisotropy {atrium.anisotropy:.2f}."
    )
    return atrium, run


def true_times(folder: Path, name: str) -> np.ndarray:
    return np.loadtxt(folder / f"truth-{name}.csv", skiprows=1)


def redrawn(folder: Path, draws: int) -> None:
    """Draw the first map anew, to see how much its result owes to its points and noise."""
    points, times = mb.read_mesh(folder / "mesh.vtp").points, true_times(folder, "first")
    for seed in range(FIRST_SEED, FIRST_SEED + draws):
        random = np.random.default_rng(seed)
        rows = random.choice(np.column_stack([points, times]), POINTS, replace=False)
        predict(folder, rows + random.normal(0, [MISPLACED] * 3 + [NOISE], rows.shape))


def simulated(folder: Path) -> None:
    """Fit the given map and the sites, and measure each site in the whole atrium."""
    atrium, run = predict(folder, folder / "map-first.csv", sites=folder / "sites.csv")
    points = atrium.mesh.points
    for site in atrium.sites:
        distances = np.linalg.norm(points - site.position, axis=1)
        apd90 = run.apd90[distances.argmin()] / site.measured["APD90"] - 1
        erp = refractory_period(atrium, site.position, site.simulated["ERP"]) - site.measured["ERP"]
        print(f"  Site {site.name}: APD90 {100 * apd90:+.1f} %, ERP {erp:+.0f} ms.", flush=True)


def refractory_period(atrium: mb.Atrium, at: tuple[float, ...], guess: float) -> float:
    """Pace the whole atrium with an S1 and an S2, in steps of 2 ms from the guess."""
    far = np.linalg.norm(atrium.mesh.points - at, axis=1) > CAPTURED_FROM

    def captures(interval: float) -> bool:
        protocol = myokit.Protocol()
        for start in (0, interval):
            protocol.schedule(1, start, 1)
        run = atrium.simulate(at, protocol, interval + 100, progress=False)
        return bool(np.any(run.beats[far] > 1))

    interval = guess
    while not captures(interval):
        interval += 2
    while interval <= guess and captures(interval - 2):
        interval -= 2
    return interval


def whole_map(path: Path) -> None:
    """Fit the field that the mapping system made, at every node."""
    print(f"  {fit(path, 'LAT')!r}")


def main() -> None:
    cases = {
        "nodes": lambda: clinical(folder, arguments.draws),
        "patches": lambda: clinical(folder, arguments.draws, patches=PATCHES),
        "wrong": lambda: clinical(folder, arguments.draws, wrong_share=WRONG_SHARE),
        "field": lambda: whole_map(folder / "paced.vtk"),
        "reentry": lambda: whole_map(folder / "reentrant.mesh"),
        "simulated": lambda: simulated(folder / "simulated"),
        "redrawn": lambda: redrawn(folder / "simulated", arguments.draws),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with atria/paced.vtk")
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--draws", type=int, default=10, help="of the points of a map")
    arguments = parser.parse_args()
    folder = arguments.data / "atria"
    print(hardware())
    for name in arguments.cases:
        print(f"{name}:")
        cases[name]()


if __name__ == "__main__":
    main()
