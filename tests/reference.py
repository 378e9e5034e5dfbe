"""Myokit's CVODES and a measurement of its own, as a check that shares no code with the package."""

import myokit
import numpy as np

AF = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
SINUS = {"APA": 95, "RMP": -74, "APD20": 7, "APD50": 139, "APD90": 318}
THREE = ["tau_fi", "tau_si", "tau_so1"]
PAPER_PROTOCOL = myokit.pacing.blocktrain(period=1000 / 3, duration=3.5)
# The beat of the shipped model under that protocol, from CVODES.
PAPER_BEAT = {"APA": 99.75, "APD20": 7.2, "APD40": 42.2, "APD50": 64.3, "APD90": 120.1}

_simulations = {}


def beat(model, protocol, beats_before=0, **constants):
    """Return the time and voltage of one cycle, from its pulse on."""
    literals = {v.name(): v for v in model.variables(const=True, deep=True) if v.is_literal()}
    key = tuple(
        (v.qname(), v.rhs().code()) for v in model.variables(deep=True) if not v.is_constant()
    )
    if key not in _simulations:
        _simulations[key] = myokit.Simulation(model)
    simulation = _simulations[key]
    for name, variable in literals.items():
        simulation.set_constant(variable.qname(), constants.get(name, variable.eval()))
    simulation.set_tolerance(1e-8, 1e-8)
    simulation.set_protocol(protocol)
    simulation.set_time(0)
    simulation.set_state(model.initial_values(as_floats=True))
    event = protocol.head()
    simulation.run(event.start() + beats_before * event.period(), log=myokit.LOG_NONE)
    log = simulation.run(event.period(), ["engine.time", "membrane.V"], log_interval=0.01).npview()
    return log.time() - log.time()[0], log["membrane.V"]


def activation(time, voltage):
    rise = slice(0, np.argmax(voltage > (voltage[0] + voltage.max()) / 2) + 1)
    return np.interp((voltage[0] + voltage.max()) / 2, voltage[rise][-2:], time[rise][-2:])


def features(time, voltage):
    top, start = np.argmax(voltage), activation(time, voltage)
    found = {"RMP": voltage[0], "APA": voltage[top] - voltage[0]}
    for percent in (20, 40, 50, 70, 90):
        level = voltage[top] - percent / 100 * found["APA"]
        i = top + np.argmax(voltage[top:] < level)
        found[f"APD{percent}"] = np.interp(level, voltage[[i, i - 1]], time[[i, i - 1]]) - start
    found["V20"] = np.interp(start + found["APD90"] / 5, time, voltage)
    found["dVdtmax"] = np.max(np.diff(voltage) / np.diff(time))
    return found


def sigma(name, value):
    return {"RMP": 1, "APA": 1, "V20": 2, "dVdtmax": value / 10}.get(name, max(1, value / 50))


def missed(targets, found):
    return [n for n, value in targets.items() if not abs(found[n] - value) <= sigma(n, value)]
