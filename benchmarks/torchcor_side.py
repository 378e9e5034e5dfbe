"""The half of torchcor_peer.py that runs in TorchCor's own environment."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch
from torchcor.ionic import BuenoOrovio
from torchcor.simulator import Monodomain

# Whether the mass is lumped, and dt in ms
SETTINGS = ((True, 0.2), (False, 0.2), (False, 0.3), (False, 0.4), (False, 0.5))
ELECTRODE, TUNING, FRAME = 3.0, 40, 0.4  # ms
CONDUCTIVITY = 1.4  # S/m for each mm2/ms


def beat(
    folder: Path, case: dict, lumped: bool, dt: float, diffusion: float, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the activation times, and the seconds with the set-up and without."""
    given, options = case["constants"], {"device": torch.device("cpu"), "dtype": torch.float32}
    cell = BuenoOrovio(dt, **options)
    renamed = {"V_0": "V_rest", "V_init": "V_rest", "V_mu": "V_scale"}
    renamed |= {f"theta_w_{end}": "theta_w" for end in (1, 2, 3, "j_minus", "j_plus")}
    for theirs, ours in ({name: name for name in given if hasattr(cell, name)} | renamed).items():
        setattr(cell, theirs, float(given[ours]))
    start = time.perf_counter()
    simulator = Monodomain([cell], duration, dt, mass_lumping=lumped, **options)
    simulator.load_mesh(folder)
    simulator.add_conductivity([1], CONDUCTIVITY * diffusion, CONDUCTIVITY * diffusion)
    simulator.add_stimulus(folder / "paced.vtx", 0.0, 2.0, 40.0)
    simulator.assemble()
    simulator.assemble = lambda: None  # or solve() would do it again
    assembled, frame = time.perf_counter(), dt * round(FRAME / dt)
    frames = simulator.solve(1e-4, 1e-4, 100, True, frame + dt / 2, False, folder)
    seconds = time.perf_counter() - np.array([start, assembled])
    times = simulator.compute_activation_map(frames, frame, given["V_rest"] + 35, interpolate=True)
    return times.numpy(), seconds


def main(folder: Path, case: dict) -> None:
    truth = np.load(folder / "truth.npy")
    paced = np.flatnonzero(truth < ELECTRODE)
    np.savetxt(folder / "paced.vtx", paced, "%d", header=f"{len(paced)}\nintra", comments="")
    for lumped, dt in SETTINGS:
        diffusion = case["diffusion"] * (1.5 if lumped else 1)
        for _ in range(3):
            times, _ = beat(folder, case, lumped, dt, diffusion, TUNING)
            early = np.isfinite(times) & (truth > 3 * ELECTRODE) & (truth < 0.7 * TUNING)
            diffusion *= np.polyfit(truth[early], times[early], 1)[0] ** 1.7
        times, seconds = beat(folder, case, lumped, dt, diffusion, case["duration"])
        whole, solving = seconds / case["ours"]
        print(
            f"TorchCor, {len(truth):,} nodes, {'lumped' if lumped else 'consistent'} mass, "
            f"dt {dt}: {np.nanstd(times - truth):.2f} ms RMS at {np.isfinite(times).mean():.0%} "
            f"of the nodes; {seconds[1]:.1f} s, and {seconds[0]:.1f} s with set-up. "
            f"We are {solving:.0f} and {whole:.0f} times sooner.",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
