"""The same tissue on `myokit.SimulationOpenCL`: the kernel's reference, and a way to use a GPU."""

from collections.abc import Sequence

import myokit
import numpy as np

from .._errors import SetupError
from .._simulation.simulators import SheetSimulator, coupled, has_opencl
from .simulation import APPROACH, RAMP, Simulation, Stimulus, ceiling
from .tissue import Tissue

_ADVICE = (
    "This needs OpenCL. On Debian or Ubuntu, `apt install pocl-opencl-icd ocl-icd-opencl-dev` "
    "runs it on the CPU. Elsewhere, install your graphics card's OpenCL driver and SDK. "
    "`myokit opencl` lists the devices that Myokit finds."
)
_NEVER = 1e9  # ms


def opencl_simulation(
    tissue: Tissue,
    stimuli: Sequence[Stimulus] = (),
    start: float = 0.0,
    precision: int = myokit.SINGLE_PRECISION,
) -> myokit.SimulationOpenCL:
    """Return a simulation at the time `start`, with the nodes as its cells and `stimuli` built in.

    Its ``names`` gives the name under which to log each of the model's variables. The model's own
    pulse stays off, unless you set a protocol and paced cells.
    """
    if not has_opencl():
        raise SetupError(_ADVICE)
    cell, count = tissue.cells.membranes[0].cell, len(tissue.areas)
    model = coupled(cell.model)
    voltage, diffusion = model.label("membrane_potential"), model.binding("diffusion_current")
    added = model.add_component_allow_renaming("tissue")
    fields = {cell.variables[name].qname(): x for name, x in tissue.cells.fields.items()}

    def field(values: np.ndarray) -> str:
        variable = added.add_variable_allow_renaming("field")
        variable.set_rhs(1)
        fields[variable.qname()] = values
        return str(variable.qname())

    # Myokit's connections know no areas, so a field divides each cell's diffusion current.
    per_area = myokit.Divide(diffusion.lhs(), myokit.Name(model.get(field(tissue.areas))))
    voltage.set_rhs(voltage.rhs().clone(subst={diffusion.lhs(): per_area}))

    time = model.time().qname()
    pulses = [
        f"({time} > {field(on)} and {time} < {field(off)})"
        for on, off in _pulse_times(tissue, stimuli, start)
    ]
    if pulses:
        free = added.add_variable("free")
        free.set_rhs(voltage.rhs())
        lift = f"({ceiling(tissue)} - {voltage.qname()}) / {APPROACH}"
        least = f"if({lift} < {RAMP}, {lift}, {RAMP})"
        rate = free.qname()
        voltage.set_rhs(f"if(({' or '.join(pulses)}) and {rate} < {least}, {least}, {rate})")

    simulation = SheetSimulator(
        model, ncells=count, precision=precision, rl=not cell.family.is_nonstiff
    )
    for name, values in fields.items():
        simulation.set_field(simulation.names[name], values)
    simulation.set_connections(list(zip(*tissue.edges.T, tissue.couplings, strict=True)))
    simulation.set_state(Simulation(tissue, start).state.ravel().tolist())
    simulation.set_step_size(tissue.dt)
    simulation.set_time(start)
    return simulation


def _pulse_times(tissue: Tissue, stimuli: Sequence[Stimulus], start: float) -> np.ndarray:
    """Return the start and end of each node's first pulse, second pulse and so on."""
    counts, conducting = np.zeros(len(tissue.areas), int), tissue.conducting
    times = np.full((len(stimuli), 2, len(counts)), _NEVER)
    for stimulus in stimuli:
        nodes, steps = np.unique(stimulus.nodes), stimulus.steps(start, tissue.dt)
        nodes = nodes[conducting[nodes]]
        # Between two steps, so that rounding cannot move a pulse.
        times[counts[nodes], :, nodes] = start + tissue.dt * (np.r_[steps.start, steps.stop] - 0.5)
        counts[nodes] += 1
    return times[: counts.max()]
