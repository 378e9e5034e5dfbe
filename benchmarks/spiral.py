"""A spiral on the atrium's meshes, against `myokit.SimulationOpenCL` on finer and finer grids.

The reference shares only the model with the package. Its tip is where the potential is at -40 mV
both now and 2 ms before (Fenton and Karma 1998, Chaos 8:20).
"""

import argparse

import myokit
import numpy as np
from common import hardware

import myokit_bocf as mb
from myokit_bocf._meshes.surface import Surface
from myokit_bocf._monodomain import Simulation, Stimulus
from myokit_bocf._monodomain.reentry import Detector

SIDE, DIFFUSION = 30.0, 0.1171  # mm, mm2/ms
S2, AFTER = 78.0, 400.0  # ms
LEVEL, INTERVAL = -40.0, 2.0  # mV; ms between frames


def brief_model() -> myokit.Model:
    """Its APD90 is 45 ms, and its wavelength 30 mm."""
    model = mb.load_model()
    model.set_value("slow_inward.tau_si", 25)
    model.set_value("slow_outward.tau_so1", 50)
    return model


def reference(dx: float) -> tuple[float, np.ndarray]:
    """Return the period, and rows of the tip's time, x and y, in the later half."""
    model, count = brief_model(), round(SIDE / dx)
    lone = myokit.Simulation1d(model, myokit.pacing.blocktrain(300, 2), ncells=1)
    lone.set_paced_cells(1)
    lone.pre(3000)
    protocol = myokit.Protocol()
    protocol.schedule(1, 0, 2)
    protocol.schedule(1, S2, 2)
    sheet = myokit.SimulationOpenCL(model, protocol, ncells=(count, count))
    sheet.set_state(lone.state())
    sheet.set_conductance(DIFFUSION / dx**2, DIFFUSION / dx**2)
    sheet.set_step_size(0.2 * dx**2 / DIFFUSION)
    sheet.set_paced_cells(round(1.5 / dx), count)
    sheet.run(S2 - 1, log=myokit.LOG_NONE)
    sheet.set_paced_cells(count // 2, 3 * count // 4)
    sheet.run(1 + AFTER / 2, log=myokit.LOG_NONE)
    log = sheet.run(AFTER / 2, log=["engine.time", "membrane.V"], log_interval=INTERVAL)
    times = np.array(log["engine.time"])
    above = (
        np.array([[log["membrane.V", x, y] for x in range(count)] for y in range(count)]) - LEVEL
    )

    periods = []
    for trace in above[:: count // 20, :: count // 20].reshape(-1, len(times)):
        rises = np.flatnonzero((trace[:-1] < 0) & (trace[1:] >= 0))
        periods += [np.diff(times[rises]).mean()] if len(rises) > 1 else []
    corners = np.array([above[1:, 1:], above[1:, :-1], above[:-1, 1:], above[:-1, :-1]]) > 0
    crossed = corners.any(axis=0) & ~corners.all(axis=0)
    tips = [
        (time, *(dx * (np.argwhere(both).mean(axis=0)[::-1] + 1)))
        for time, both in zip(
            times[1:], (crossed[..., 1:] & crossed[..., :-1]).transpose(2, 0, 1), strict=True
        )
        if both.any()
    ]
    return float(np.mean(periods)), np.array(tips)


def ours(spacing: float) -> tuple[float, np.ndarray]:
    x, y = (each.ravel() for each in np.mgrid[0:SIDE:31j, 0:SIDE:31j])
    first = np.flatnonzero((x < SIDE) & (y < SIDE))[:, None]
    mesh = mb.Mesh(np.c_[x, y, 0 * x], np.r_[first + np.r_[0, 31, 32], first + np.r_[0, 32, 1]])
    options = {"model": brief_model(), "cycle_length": 300, "spacing": spacing, "progress": False}
    substrate = mb.calibrate_atrium(mesh, **options)._substrate
    points, triangles = substrate.wall.points, substrate.wall.triangles
    x, y, _ = points.T
    corner = (x < SIDE / 2) & (y < 3 * SIDE / 4)
    stimuli = [Stimulus(np.flatnonzero(x < 1.5)), Stimulus(np.flatnonzero(corner), S2)]
    detector = Detector(Surface(points, triangles))
    reentry = detector.watch(Simulation(substrate.untreated), stimuli, AFTER)
    return reentry.cycle_length, reentry.tips[:, :3]


def show(name: str, period: float, tips: np.ndarray, truth: np.ndarray) -> None:
    middle = tips[:, 1:].mean(axis=0)
    radius = np.sqrt(np.mean(np.sum((tips[:, 1:] - middle) ** 2, axis=1)))
    off = np.linalg.norm(tips[:, None, 1:] - truth[:, 1:], axis=2).min(axis=1)
    print(
        f"{name}: period {period:.1f} ms. The tip stays {radius:.1f} mm (RMS) from "
        f"({middle[0]:.1f}, {middle[1]:.1f}), and {off.mean():.1f} mm from the finest grid's path.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dx", type=float, nargs="+", default=[0.075, 0.15], help="finest first")
    print(hardware())
    found = {dx: reference(dx) for dx in parser.parse_args().dx}
    truth = found[min(found)][1]
    for dx, each in found.items():
        show(f"SimulationOpenCL, {dx} mm", *each, truth)
    for spacing in (0.6, 0.3, 0.15):
        show(f"Ours, {spacing} mm", *ours(spacing), truth)


if __name__ == "__main__":
    main()
