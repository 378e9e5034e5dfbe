"""Waves across a sheet, on `myokit.SimulationOpenCL`."""

import math
from collections.abc import Mapping

import myokit
import numpy as np
from numpy.typing import NDArray

from .._errors import SetupError
from .._experiments.cable.grid import DivergedError, Grid
from .._experiments.cable.membrane import Membrane
from .._features import Array
from .._simulation.simulators import MYOKIT_LOCK, SheetSimulator, coupled, has_opencl
from .geometry import Rectangle

Frames = NDArray[np.float32]  # the potential, indexed by time, y and x

_MOST_PIXELS = 6400  # logging every cell of a fine grid would cost more than simulating it
SAMPLING = 0.5  # ms

_ADVICE = (
    "A sheet needs OpenCL. On Debian or Ubuntu, `apt install pocl-opencl-icd ocl-icd-opencl-dev` "
    "runs it on the CPU. Elsewhere, install your graphics card's OpenCL driver and SDK. "
    "`myokit opencl` lists the devices that Myokit finds."
)


def require_opencl() -> None:
    if not has_opencl():
        raise SetupError(_ADVICE)


class Plane:
    """A sheet with sealed edges, and cells at `x` and `y`. It logs those at `pixels`."""

    def __init__(
        self,
        membrane: Membrane,
        fields: Mapping[str, Array],
        diffusion: Array,
        grid: Grid,
        x: Array,
        y: Array,
    ) -> None:
        self._pacing, self._grid, self._x, self._y = membrane.pacing, grid, x, y
        stride = math.ceil(math.sqrt(x.size * y.size / _MOST_PIXELS))
        self.pixels = tuple(np.arange((n - 1) % stride // 2, n, stride) for n in (x.size, y.size))

        cell = membrane.cell
        self._simulation = SheetSimulator(
            coupled(cell.model), ncells=(x.size, y.size), rl=not cell.family.is_mild
        )
        names = self._simulation.names
        for name, values in fields.items():
            self._simulation.set_field(names[cell.variables[name].qname()], values)
        conductance = diffusion / grid.dx**2
        if np.ptp(conductance):
            across = np.sqrt(conductance[:, 1:] * conductance[:, :-1])
            down = np.sqrt(conductance[1:] * conductance[:-1])
            self._simulation.set_conductance_field(across, down)
        else:
            self._simulation.set_conductance(conductance[0, 0], conductance[0, 0])
        self._simulation.set_step_size(grid.dt)
        self._clock, voltage = names[cell.model.time().qname()], names[cell.voltage.qname()]
        self._logged = [f"{i}.{j}.{voltage}" for j in self.pixels[1] for i in self.pixels[0]]

    def run(
        self, state: Frames, start: float, end: float, area: Rectangle, at: float
    ) -> tuple[Array, Frames, Frames]:
        """Return the times, potentials and last state. `area` gets its pulse if `at` is reached."""
        simulation, pacing = self._simulation, self._pacing
        left, right = np.searchsorted(self._x, [area.left, area.right])
        bottom, top = np.searchsorted(self._y, [area.bottom, area.top])
        simulation.set_paced_cells(max(right - left, 1), max(top - bottom, 1), left, bottom)
        simulation.set_protocol(myokit.pacing.blocktrain(0, pacing.duration, at, pacing.level))
        simulation.set_state(state.ravel().tolist())
        simulation.set_time(start)
        with MYOKIT_LOCK:
            log = simulation.run(
                end - start, [self._clock, *self._logged], SAMPLING, report_nan=False
            )
        state = np.array(simulation.state(), dtype=np.float32)
        voltage = np.array([log[name] for name in self._logged], dtype=np.float32).T
        if not (np.all(np.abs(state) < 1e9) and np.all(np.abs(voltage) < 1e3)):
            raise DivergedError(self._grid.dt)
        voltage = voltage.reshape(-1, self.pixels[1].size, self.pixels[0].size)
        return np.array(log[self._clock], dtype=float), voltage, state
