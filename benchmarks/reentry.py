"""The shortest ring that sustains a circuit, and what halving the mesh does to `induce`.

The plates are 40 mm wide, with two sites of unlike APD90. Most lie near the border of inducibility.
"""

import argparse
from collections import Counter

import numpy as np
from common import hardware
from spiral import DIFFUSION, brief_model

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._monodomain import Cells, Simulation, Stimulus, plane_velocity, surface_tissue
from myokit_bocf._monodomain.reentry import Detector


def shrinking_ring(spacing: float) -> None:
    """Start a circuit on a long ring, and hand its state on to ever shorter ones."""
    membrane, count, states = Membrane(brief_model(), 300), round(24 / spacing), None
    place, row = np.divmod(np.arange(3 * count), 3)
    turn, a = (place + row / 2) / count, np.flatnonzero(row < 2)
    b = (a + 3) % len(turn)
    triangles = np.r_[np.c_[a, b, a + 1], np.c_[b, b + 1, a + 1]]
    circle = np.c_[np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)] / (2 * np.pi)
    periods = {}
    for length in np.arange(30, 15, -0.5):
        ring = Surface(length * np.c_[circle, 0.87 * row / count], triangles)
        tissue = surface_tissue(ring, Cells.uniform(membrane), plane_velocity(membrane, DIFFUSION))
        s1, s2 = np.flatnonzero(turn < 0.07), np.flatnonzero(np.abs(turn - 0.28) < 0.07)
        for time in range(60, 70) if states is None else [0]:
            simulation, stimuli = Simulation(tissue), [Stimulus(s1), Stimulus(s2, time)]
            if states is not None:
                simulation._changing["states"][:], stimuli = states, [Stimulus(s1[:0])]
            Detector(ring).watch(simulation, stimuli, 1000)
            if not simulation.is_quiet:
                break
        else:
            break
        states, upstrokes = simulation._changing["states"], simulation.upstrokes.mean()
        simulation.run(simulation.time + 1000)
        periods[length] = 1000 / (simulation.upstrokes.mean() - upstrokes)
        if simulation.is_quiet:
            del periods[length]
            break
    for length in (30, min(periods)):
        cable = mb.cable(brief_model(), cycle_length=periods[length], progress=False)
        print(
            f"Edges of {length / count:.2f} mm: a ring of {length} mm has a period of "
            f"{periods[length]:.1f} ms. At that rate a cable's wavelength is "
            f"{cable.wavelength:.1f} mm, and its wave takes {length / cable.velocity:.1f} ms.",
            flush=True,
        )


def halved(cases: int, seed: int) -> None:
    x, y = (each.ravel() for each in np.mgrid[0:41, 0:41])
    first = np.flatnonzero((x < 40) & (y < 40))[:, None]
    triangles = np.r_[first + np.r_[0, 41, 42], first + np.r_[0, 42, 1]]
    random, counts = np.random.default_rng(seed), Counter[tuple[str, str]]()
    for _ in range(cases):
        velocity, hole = random.choice([0.3, 0.4, 0.55, 0.8]), random.choice([0, 4, 7])
        longer, protocol = (
            random.choice([50, 60, 75, 90]),
            str(random.choice(["premature", "burst"])),
        )
        at = random.uniform(4, 36), random.uniform(4, 10), 0
        kept = (np.hypot(x - 20, y - 20) >= hole)[triangles].all(axis=1)
        mesh = mb.Mesh(np.c_[x, y, 0 * x], triangles[kept])
        sites = {
            "x": [10, 30],
            "y": [20, 20],
            "z": [0, 0],
            "APD90": [48, longer],
            "CV": [velocity] * 2,
        }
        options = {"sites": sites, "model": brief_model(), "cycle_length": 300, "progress": False}
        usual, fine = (
            mb.calibrate_atrium(mesh, spacing=spacing, **options).induce(
                at, protocol=protocol, duration=1000, progress=False
            )
            for spacing in (0.6, 0.3)
        )
        warned = "warned" if "verdict may change" in " ".join(usual.notes) else "not warned"
        counts[warned, "stays" if usual.sustained == fine.sustained else "changes"] += 1
        print(
            f"{velocity} m/s, hole {hole} mm, APD90 {longer}, {protocol}, {warned}: "
            f"{usual.reentries[0]} in {usual.window[0]}, {fine.reentries[0]} in {fine.window[0]}",
            flush=True,
        )
    for (warned, verdict), count in sorted(counts.items()):
        print(f"The verdict {verdict}, {warned}: {count}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(hardware())
    for spacing in (0.6, 0.3, 0.1):
        shrinking_ring(spacing)
    halved(arguments.cases, arguments.seed)


if __name__ == "__main__":
    main()
