"""Bring anyone's model into the form of a `Cell`. One that has that form is left as it is."""

import functools
from collections.abc import Sequence

import myokit
import numpy as np
from myokit import Divide, Minus, Multiply, Name, Number, Plus
from myokit.lib import guess

from .._errors import InputError
from .cell import AMPLITUDE, has_amplitude
from .changes import has_effect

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


# A stimulus that is written into the equations is looked for at these times, in ms.
_SEARCHED, _RESOLUTION = 5000.0, 0.005
_AMPLITUDE_UNIT = myokit.parse_unit("A/F")


def bind_stimulus(
    model: myokit.Model, protocol: myokit.Protocol | None, milliseconds: float
) -> myokit.Protocol | None:
    """Rewrite `model` in place. Return its own pulse, in ms, if it or `protocol` states one.

    The unit of time in `protocol`, and in the model's own constants, is that many `milliseconds`.
    """
    pace = model.binding("pace")
    if pace is None or not has_effect(pace):
        pace = _bind_pace(model)
    if not has_effect(pace):
        used = list(filter(has_effect, model.variables(deep=True, bound=False)))
        if sampled := _sample(model, pace):
            protocol, milliseconds = sampled, 1
        elif not (protocol := guess.remove_embedded_protocol(model)):  # goes by names
            raise InputError(
                "No stimulus was found. Give the model a current that follows a variable with "
                "`bind pace`, or one that is a pulse in time."
            )
        _remove_idle(used)
    if not (has_amplitude(model) and has_effect(model.get(AMPLITUDE))):
        _add_amplitude(model, pace)
    for event in protocol.events() if protocol else ():
        if event.level():
            duration, period = event.duration() * milliseconds, event.period() * milliseconds
            return myokit.pacing.blocktrain(period, duration, level=event.level())
    return None


def pulse_slope(model: myokit.Model, level: float, state: Sequence[float] | None = None) -> float:
    """Return what a pulse of this level adds to the slope of the potential, in mV/ms."""
    index = model.label("membrane_potential").index()
    on, off = (
        model.evaluate_derivatives(state, {"pace": pace}, ignore_errors=True)[index]
        for pace in (level, 0)
    )
    return float(on - off)


def _bind_pace(model: myokit.Model) -> myokit.Variable:
    """Return the variable bound to pace. An export without a protocol leaves it as a plain zero."""
    if (pace := model.binding("pace")) is not None:
        return pace
    zeros = [v for v in model.variables(const=True) if v.name() == "pace" and v.eval() == 0]
    pace = zeros[0] if zeros else model.add_component_allow_renaming("pacing").add_variable("pace")
    pace.set_rhs(0)
    pace.set_binding("pace")
    return pace


def _sample(model: myokit.Model, pace: myokit.Variable) -> myokit.Protocol | None:
    """Replace a stimulus that is a function of time, as in CellML, by one that follows `pace`.

    This is tried first, because going by names misses many stimuli and drops any factor besides
    the amplitude.
    """
    current, time = guess.stimulus_current(model), Name(model.time())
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

    height = float(values[first].mean()) - baseline
    size, level = Number(height, current.unit()), 1.0
    if has_amplitude(model) and (own := model.get(AMPLITUDE)).eval() * height > 0:
        size, level = Name(own), round(height / own.eval(), 12)  # as it was before an export
    pulse = Multiply(Name(pace), size)
    current.set_rhs(Plus(Number(baseline, current.unit()), pulse) if baseline else pulse)
    duration = round(first.size * _RESOLUTION, 6)
    return myokit.pacing.blocktrain(round(float(period), 2), duration, level=level)


def _remove_idle(used: list[myokit.Variable]) -> None:
    """Remove what only timed the old stimulus, which a fit or a sweep would vary in vain."""
    idle = [v for v in used if v.parent() is not None and not has_effect(v)]
    while unused := [v for v in idle if v.parent() is not None and not v.is_referenced()]:
        unused[0].parent().remove_variable(unused[0], recursive=True)


def _add_amplitude(model: myokit.Model, pace: myokit.Variable) -> None:
    """Add the stimulus's size in A/F as a constant, which scales whatever the pulse does to V."""
    slope = pulse_slope(model, 1)
    proportional = np.isclose(pulse_slope(model, 2), 2 * slope)
    own = Number(float(f"{-slope:.6g}") if slope and np.isfinite(slope) else -1, _AMPLITUDE_UNIT)
    component = model.get("stimulus") if "stimulus" in model else model.add_component("stimulus")
    if component.has_variable("amplitude"):
        component.get("amplitude").rename("original_amplitude")
    amplitude = component.add_variable("amplitude")
    amplitude.set_unit(_AMPLITUDE_UNIT)
    amplitude.set_rhs(own)
    factor = Divide(Name(amplitude), own)

    if proportional:
        pace.set_binding(None)
        level = component.add_variable_allow_renaming("level")
        level.set_rhs(0)
        level.set_binding("pace")
        pace.set_rhs(Multiply(Name(level), factor))
    else:  # pace is a switch, as in if(pace > 0, -20, 0)
        voltage = model.label("membrane_potential")
        others = [v for v in model.variables() if not v.rhs().depends_on(Name(pace), deep=True)]
        on = voltage.rhs().clone(expand=True, retain=[Name(v) for v in others])
        effect = Minus(on, on.clone(subst={Name(pace): Number(0)}))
        voltage.set_rhs(Plus(voltage.rhs(), Multiply(Minus(factor, Number(1)), effect)))
