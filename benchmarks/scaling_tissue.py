"""Does a tissue's time grow linearly with its nodes, and its memory not at all with the duration?

    python benchmarks/scaling_tissue.py

Each case runs in a process of its own, whose whole peak memory is given. It needs Linux.
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import myokit
import numpy as np
from common import hardware
from plane_waves import SPACING, lattice

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._monodomain import Blend, Cells, Simulation, Stimulus, surface_tissue


def nodes(count: int) -> str:
    """Build and step an irregular surface with fibers, and with parameters for each node."""
    side = SPACING * (count * 0.75**0.5) ** 0.5
    surface, protocol = lattice(side, side, SPACING), myokit.pacing.blocktrain(600, 1)
    membranes = [Membrane(mb.calibrate(protocol, {"APD90": apd90})) for apd90 in (180, 240)]
    start, points = time.perf_counter(), surface.points
    blend = Blend.of(np.linalg.norm(points - points[node], axis=1) for node in (0, -1))
    tissue = surface_tissue(surface, Cells.blended(membranes, points, blend), 0.8, 0.4)
    simulation, built = Simulation(tissue), time.perf_counter()
    simulation.run(100, [Stimulus(np.flatnonzero(points[:, 0] % 50 < 3))])
    stepped = time.perf_counter() - built
    each = 1e9 * stepped / (100 / tissue.dt) / len(points)
    return f"{built - start:.1f} s to set up, {stepped:.2f} s for 100 ms, {each:.1f} ns a node step"


def users_nodes(count: int) -> str:
    """Make an atrium of a dome with so many nodes, and get a beat back on them."""
    dome, start = lattice(80, 80, 80 / (count * 0.75**0.5) ** 0.5), time.perf_counter()
    dome.points[:, 2] = np.sum(dome.points**2, axis=1) / 100
    atrium = mb.calibrate_atrium(mb.Mesh(dome.points, dome.triangles), progress=False)
    assert np.isfinite(atrium.simulate(frames=4, progress=False).activation).all()
    return f"{time.perf_counter() - start:.0f} s"


def seconds(count: int) -> str:
    """Pace a patch, with frames for a movie."""
    patch = lattice(30, 30, 1.0)
    atrium = mb.calibrate_atrium(mb.Mesh(patch.points, patch.triangles), progress=False)
    protocol, start = myokit.pacing.blocktrain(300, 1), time.perf_counter()
    atrium.simulate((0, 0, 0), protocol, 1000 * count, frames=2, progress=False)
    return f"{time.perf_counter() - start:.1f} s"


def with_memory(case: Callable[[int], str], count: int) -> str:
    return f"{case(count)}; {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB"


def main() -> None:
    cases = {nodes: (100_000, 1_000_000), users_nodes: (1_000_000,), seconds: (4, 40)}
    for case, counts in cases.items():
        for count in counts:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                found = process.submit(with_memory, case, count).result()
            print(f"{count:,} {case.__name__}: {found}", flush=True)
    print(hardware())


if __name__ == "__main__":
    main()
