"""Bring anyone's model into the form of a `Cell`. One that has that form is left as it is."""

import functools

import myokit
from myokit.lib import guess

from .._errors import InputError
from .cell import has_amplitude
from .stimulus import bind_stimulus

_UNDECLARED = (None, myokit.units.dimensionless)
_SCALED = 5.0  # a potential that starts nearer to zero than this many mV runs from 0 to 1
_CATCH_UP = myokit.Number(1, myokit.units.ms)


def standardize(model: myokit.Model, protocol: myokit.Protocol | None) -> myokit.Protocol | None:
    """Rewrite `model` in place. Return its own pulse, in ms, if it or `protocol` states one."""
    voltage = _voltage_in_millivolts(model)
    events = [event for event in (protocol.events() if protocol else ()) if event.level()]
    in_seconds = any(0 < event.period() < 20 or event.duration() < 0.02 for event in events)
    milliseconds = _convert(model.time(), myokit.units.ms, myokit.units.s if in_seconds else None)
    if not voltage.is_state():
        voltage = _as_state(voltage)
    if voltage.label() != "membrane_potential":
        voltage.set_label("membrane_potential")
    return bind_stimulus(model, protocol, milliseconds)


def _voltage_in_millivolts(model: myokit.Model) -> myokit.Variable:
    voltage = guess.membrane_potential(model)
    if voltage is None or voltage.is_constant():
        raise InputError("No membrane potential was found. Mark it `label membrane_potential`.")
    start = voltage.initial_value(True) if voltage.is_state() else voltage.eval()
    if voltage.unit() in _UNDECLARED or myokit.Unit.can_convert(voltage.unit(), myokit.units.mV):
        marked = voltage.label() == "membrane_potential" and has_amplitude(model)
        in_volts = -0.15 < start < -0.02
        start *= _convert(voltage, myokit.units.mV, myokit.units.V if in_volts else None)
        if abs(start) > _SCALED or marked:  # its author may count from rest, as Hodgkin did
            return voltage
    raise InputError(
        f"{voltage.qname()} does not look like a potential in mV or V. Add a variable that is, "
        "and mark it `label membrane_potential`."
    )


def _convert(variable: myokit.Variable, unit: myokit.Unit, apparent: myokit.Unit | None) -> float:
    """Convert to `unit`, from the declared unit or else the `apparent` one. Return the factor."""
    if variable.unit() in _UNDECLARED:
        variable.set_unit(apparent)
    if variable.unit() in (None, unit):
        return 1.0
    factor = float(myokit.Unit.conversion_factor(variable.unit(), unit))
    variable.convert_unit(unit)
    return factor


def _as_state(voltage: myokit.Variable) -> myokit.Variable:
    """Return a new state that follows a voltage computed from others, by the chain rule."""
    model, start = voltage.model(), voltage.eval()
    expression = voltage.rhs().clone(expand=True)
    states = [state for state in model.states() if expression.depends_on(myokit.Name(state))]
    terms = [myokit.Multiply(expression.diff(myokit.Name(x)), x.lhs()) for x in states]
    follower = model.add_component_allow_renaming("potential").add_variable("V")
    follower.set_unit(myokit.units.mV)
    follower.promote(start)
    # Other constants may shift the voltage, which its slope alone would never show.
    lag = myokit.Divide(myokit.Minus(myokit.Name(voltage), myokit.Name(follower)), _CATCH_UP)
    follower.set_rhs(functools.reduce(myokit.Plus, terms, lag))
    voltage.set_label(None)
    return follower
