"""A modified Mitchell-Schaeffer cell, written in the ways in which such models are published."""

import myokit
import myokit.formats
import numpy as np

_TEXT = """
[[model]]
cell.{state} = {start}
cell.h = 1

[engine]
time = 0 bind time
pace = 0 bind pace

[cell]
rate = h * u * (u - 0.13) * (1 - u) / tau_in - (1 - h) * u / 6 - u / 400
dot(h) = if(u < 0.13, (1 - h) / 100, -h / 90)
tau_in = 0.2
"""
PROTOCOL = myokit.pacing.blocktrain(period=700, duration=2, offset=10)


def in_millivolts(stimulus="20 * engine.pace", more=""):
    equations = f"u = (V + 80) / 110\ndot(V) = 110 * rate + {stimulus}\n{more}"
    return myokit.parse_model(_TEXT.format(state="V", start=-80) + equations)


def from_0_to_1(stimulus="0.2 * engine.pace", more=""):
    return myokit.parse_model(
        _TEXT.format(state="u", start=0) + f"dot(u) = rate + {stimulus}\n{more}"
    )


def exported(path, model, protocol=PROTOCOL, version="2.0"):
    """Write CellML, in which the protocol becomes an equation."""
    myokit.formats.exporter("cellml").model(str(path), model, protocol, version=version)
    return path


def plain_apd90(model, protocol=PROTOCOL):
    """Return that of the first beat, by Myokit alone."""
    simulation = myokit.Simulation1d(_coupled(model), protocol, ncells=1)
    simulation.set_step_size(0.002)
    log = simulation.run(500, log_interval=0.01).npview()
    time, u = log.time(), log[next(model.states()).qname(), 0]
    u = (u - u[0]) / (u.max() - u[0])
    return time[u > 0.1][-1] - time[u > 0.5][0]


def plain_velocity(model, protocol):
    """Return that of the first wave in 16 mm, at the usual diffusion, by Myokit alone."""
    simulation = myokit.Simulation1d(_coupled(model), protocol, ncells=200)
    simulation.set_conductance(0.1171 / 0.08**2)
    simulation.set_paced_cells(20)
    simulation.set_step_size(0.01)
    log = simulation.run(70, log_interval=0.02).npview()
    near, far = (log[next(model.states()).qname(), cell] for cell in (60, 140))
    times = [log.time()[np.argmax(x > (x[0] + x.max()) / 2)] for x in (near, far)]
    return 80 * 0.08 / (times[1] - times[0])


def _coupled(model):
    model = model.clone()
    state, diffusion = next(model.states()), model.get("cell").add_variable("diffusion")
    diffusion.set_rhs(0)
    diffusion.set_binding("diffusion_current")
    state.set_label("membrane_potential")
    state.set_rhs(myokit.Minus(state.rhs(), diffusion.lhs()))
    return model
