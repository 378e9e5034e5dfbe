"""Do waves on an atrium's mesh travel as in the converged cable, premature ones included?

    python benchmarks/plane_waves.py

The meshes are flat, and have the default spacing. One is remeshed as every atrium is. The other is
a lattice whose nodes are shaken by up to 30 % of the spacing.
"""

import math

import myokit
import numpy as np

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._experiments.restitution import refractory_period
from myokit_bocf._meshes.remesh import remesh
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._monodomain import Cells, Simulation, Stimulus, plane_velocity, surface_tissue
from myokit_bocf._reporting.text import table

SPACING, SIDE, PERIOD = 0.6, 44, 600
FIBERS, SEED = 35, 7  # degrees; other values served to tune the couplings
ANGLES = range(0, 180, 15)  # to the fibers
ISOTROPIC = ((0.3, 0.3), (0.45, 0.45), (0.6, 0.6), (1.0, 1.0), (1.5, 1.5))
WITH_FIBERS = ((0.6, 0.3), (0.9, 0.3), (1.0, 0.5), (1.5, 0.5))
PREMATURE = ((0.3, SPACING), (0.6, SPACING), (1.0, SPACING), (1.5, SPACING), (0.3, 0.15))
LATER = (8, 20, 80)  # ms after the cable's refractory period


def direction(degrees: float) -> np.ndarray:
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), 0])


def lattice(width: float, height: float, spacing: float, shake: float = 0.3) -> Surface:
    """Return triangles around the origin, whose inner nodes are shaken."""
    x, y = np.meshgrid(np.arange(0, width, spacing), np.arange(0, height, spacing * 0.75**0.5))
    x[1::2] += spacing / 2
    points = np.stack([x - x.mean(), y - y.mean(), 0 * x], axis=-1)
    inner = points[1:-1, 1:-1, :2]
    inner += np.random.default_rng(SEED).uniform(-shake, shake, inner.shape) * spacing
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]
    odd = np.arange(len(a))[:, None] % 2
    corners = [[a, b, np.where(odd, c, d)], [np.where(odd, a, b), c, d]]
    triangles = np.moveaxis(corners, 1, -1).reshape(-1, 3)
    fibers = np.tile(direction(FIBERS), (len(triangles), 1))
    return Surface(points.reshape(-1, 3), triangles, fibers)


def velocity(distances: np.ndarray, times: np.ndarray) -> float:
    return 1 / np.polyfit(distances, times, 1)[0]


def plane_errors(surface: Surface, cells: Cells, along: float, across: float) -> list[float]:
    """Return each direction's velocity over the one asked for, before the rims bend the front."""
    tissue, ratios = surface_tissue(surface, cells, along, across), []
    middle = np.linalg.norm(surface.points, axis=1) < SIDE / 10
    for angle in ANGLES:
        distance, run = surface.points @ direction(FIBERS + angle), Simulation(tissue)
        behind = Stimulus(np.flatnonzero(distance < -SIDE / 5))
        run.run(500, [behind], stop=lambda run=run: run.upstrokes[middle].all())
        expected = np.linalg.norm(direction(angle) * (along, across, 0))
        ratios.append(velocity(distance[middle], run.activation[0, middle]) / expected)
    return ratios


def premature_errors(cells: Cells, cable: mb.Cable, speed: float, spacing: float) -> list[str]:
    """Pace a strip that is a stretched copy of the cable, and compare its S2 beats with those."""
    stretch = speed / cable.velocity
    length = stretch * cable.length
    strip = remesh(lattice(length + 2 * spacing, 12 * spacing, 2 * spacing), spacing)
    x = (strip.points[:, 0] - strip.points[:, 0].min()) / length
    electrode, middle = np.flatnonzero(x < 0.1), np.abs(x - 0.5) < 0.2
    own = stretch * plane_velocity(cells.membranes[0], cable.diffusion)
    first = Simulation(surface_tissue(strip, cells, own), beats=2)
    first.run(cable.refractory_period - 40, [Stimulus(electrode)])

    def second(interval: float) -> float:
        run = first.copy()
        run.run(interval + 150, [Stimulus(electrode, interval)])
        times = run.activation[1, middle]
        return velocity(length * x[middle], times) if np.isfinite(times).all() else math.nan

    guess, curve = cable.refractory_period, cable.restitution
    found = refractory_period(lambda time: second(time) > 0, guess, first.time, PERIOD)
    ratios = [
        second(guess + later) / np.interp(guess + later, curve.interval, curve.velocity) / stretch
        for later in LATER
    ]
    return [f"{found - guess:+.0f}", *(f"{100 * (ratio - 1):+.1f}" for ratio in ratios)]


def main() -> None:
    protocol = myokit.pacing.blocktrain(PERIOD, 1)
    models = {
        "shipped": "bocf-atrial",
        "patient": mb.calibrate(protocol, {"APD90": 220}),
        "steep": mb.calibrate(protocol, {"APD90": 220, "dVdtmax": 350}),
    }
    meshes = remesh(lattice(SIDE + 2, SIDE + 2, 2.0), SPACING), lattice(SIDE, SIDE, SPACING)
    plane, premature = [], []
    for name, model in models.items():
        cable, cells = mb.cable(model, cycle_length=PERIOD), Cells.uniform(Membrane(model, PERIOD))
        name += f", {cells.membranes[0].features['dVdtmax']:.0f} V/s"
        # An atrium without a map asks for this velocity, where the cable has its own.
        asked = plane_velocity(cells.membranes[0], cable.diffusion) / cable.velocity
        for pair in (*ISOTROPIC, *WITH_FIBERS):
            errors = [100 * (asked * np.array(plane_errors(m, cells, *pair)) - 1) for m in meshes]
            spans = [f"{each.min():+.1f} to {each.max():+.1f}" for each in errors]
            plane.append([name, *map(str, pair), *spans])
        for case in PREMATURE:
            premature.append([name, *map(str, case), *premature_errors(cells, cable, *case)])
    print(table(["Cell", "Along", "Across (m/s)", "Remeshed (%)", "Shaken (%)"], plane), end="\n\n")
    headings = (f"CV at ERP + {later} (%)" for later in LATER)
    print(table(["Cell", "m/s", "Spacing", "ERP (ms)", *headings], premature))


if __name__ == "__main__":
    main()
