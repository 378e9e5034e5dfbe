"""Bring anyone's model into one form: ms, mV, the voltage a state, the stimulus bound to pace."""

import functools
from dataclasses import dataclass

import myokit
import numpy as np
from myokit.lib import guess

from .._errors import InputError
from .._models import Cell

# A stimulus that is written into the equations is looked for at these times, in ms.
_SEARCHED, _RESOLUTION = 5000.0, 0.005


@dataclass(frozen=True)
class Pulse:
    """A model's own stimulus. Times are in ms, and `period` is 0 if it does not repeat."""

    duration: float
    level: float = 1.0
    period: float = 0.0

    @classmethod
    def of(cls, event: myokit.ProtocolEvent, milliseconds: float) -> "Pulse":
        """Return the pulse of an event, whose unit of time is that many `milliseconds`."""
        return cls(event.duration() * milliseconds, event.level(), event.period() * milliseconds)


def adapt(model: myokit.Model, protocol: myokit.Protocol | None) -> tuple[Cell, Pulse | None]:
    """Rewrite `model` in place. Return its cell, and its pulse if it or `protocol` states one."""
    model.validate()
    voltage = _voltage_in_millivolts(model)
    events = [event for event in (protocol.events() if protocol else ()) if event.level()]
    milliseconds = _count_in_milliseconds(model.time(), events)
    pace = model.binding("pace")
    if pace is None or not list(pace.refs_by()):
        pulse: Pulse | None = _sampled_stimulus(model) or _named_stimulus(model, milliseconds)
    else:
        pulse = Pulse.of(events[0], milliseconds) if events else None
    if not voltage.is_state():
        voltage = _as_state(voltage)
    if voltage.label() != "membrane_potential":
        voltage.set_label("membrane_potential")
    _provide_amplitude(model)
    return Cell(model), pulse


def _voltage_in_millivolts(model: myokit.Model) -> myokit.Variable:
    voltage = guess.membrane_potential(model)
    if voltage is None or voltage.is_constant():
        raise InputError("No membrane potential was found. Mark it `label membrane_potential`.")
    if voltage.unit() in (None, myokit.units.dimensionless):
        start = voltage.initial_value(True) if voltage.is_state() else voltage.eval()
        voltage.set_unit(myokit.units.V if -0.15 < start < -0.02 else myokit.units.mV)
    if myokit.Unit.can_convert(voltage.unit(), myokit.units.mV):
        voltage.convert_unit(myokit.units.mV)
        start = voltage.initial_value(True) if voltage.is_state() else voltage.eval()
        if abs(start) > 5:  # a scaled potential starts near 0
            return voltage
    raise InputError(
        f"{voltage.qname()} does not look like a potential in mV or V. Add a variable that is, "
        "and mark it `label membrane_potential`."
    )


def _count_in_milliseconds(time: myokit.Variable, events: list[myokit.ProtocolEvent]) -> float:
    """Convert the model's time, and return how many ms its own unit was."""
    if time.unit() in (None, myokit.units.dimensionless):
        in_seconds = any(0 < event.period() < 20 or event.duration() < 0.02 for event in events)
        time.set_unit(myokit.units.s if in_seconds else myokit.units.ms)
    factor = float(myokit.Unit.conversion_factor(time.unit(), myokit.units.ms))
    time.convert_unit(myokit.units.ms)
    return factor


def _sampled_stimulus(model: myokit.Model) -> Pulse | None:
    """Replace a stimulus that is a function of time, as in CellML, by one that follows pace.

    This is tried first, because going by names misses many stimuli and drops any factor besides
    the amplitude.
    """
    current, time = guess.stimulus_current(model), myokit.Name(model.time())
    values = np.zeros(1)
    if current is not None:
        function = current.rhs().clone(expand=True, retain=[time])
        if function.references() == {time}:
            values = function.pyfunc()(np.arange(_RESOLUTION / 2, _SEARCHED, _RESOLUTION))
    baseline = float(np.median(values))
    during = np.flatnonzero(values != baseline)
    if not during.size:
        return None
    first, *later = np.split(during, np.flatnonzero(np.diff(during) > 1) + 1)
    period = (later[-1][0] - first[0]) * _RESOLUTION / len(later) if later else 0

    pace = model.binding("pace")
    if pace is None:
        pace = model.add_component_allow_renaming("pacing").add_variable("pace")
        pace.set_rhs(0)
        pace.set_binding("pace")
    height = myokit.Number(float(values[first].mean()) - baseline)
    current.set_rhs(myokit.Plus(myokit.Number(baseline), myokit.Multiply(pace.lhs(), height)))
    current.remove_child_variables()
    return Pulse(round(first.size * _RESOLUTION, 6), period=round(float(period), 2))


def _named_stimulus(model: myokit.Model, milliseconds: float) -> Pulse:
    """Build a stimulus from variables that are named or annotated as its amplitude and timing."""
    protocol = guess.remove_embedded_protocol(model)
    if protocol is None:
        raise InputError(
            "No stimulus was found. Give the model a current that follows a variable with "
            "`bind pace`, or one that is a pulse in time."
        )
    return Pulse.of(protocol.head(), milliseconds)


def _as_state(voltage: myokit.Variable) -> myokit.Variable:
    """Return a new state that follows a voltage computed from others, by the chain rule."""
    model = voltage.model()
    expression = voltage.rhs().clone(expand=True)
    states = [state for state in model.states() if expression.depends_on(myokit.Name(state))]
    terms = [myokit.Multiply(expression.diff(myokit.Name(x)), x.lhs()) for x in states]
    follower = model.add_component_allow_renaming("potential").add_variable("V")
    follower.set_unit(myokit.units.mV)
    follower.set_rhs(functools.reduce(myokit.Plus, terms, myokit.Number(0)))
    follower.promote(voltage.eval())
    voltage.set_label(None)
    return follower


def _provide_amplitude(model: myokit.Model) -> None:
    """A `Cell` needs a literal ``stimulus.amplitude``, though a comparison never changes it."""
    if not model.has_component("stimulus"):
        model.add_component("stimulus")
    component = model.get("stimulus")
    if component.has_variable("amplitude"):
        if component.get("amplitude").is_literal():
            return
        component.get("amplitude").rename("computed_amplitude")
    component.add_variable("amplitude").set_rhs(1)
