"""Bring anyone's model into the form of a `Cell`. One that has that form is left as it is."""

import functools
from collections.abc import Sequence

import myokit
import numpy as np
from myokit import Divide, Minus, Multiply, Name, Number, Plus
from myokit.lib import guess

from .._errors import InputError
from .cell import ADDED_STIMULUS, AMPLITUDE, SCALED, has_amplitude
from .changes import dependents, guess_potential, has_effect
from .channels import add_factors
from .family import is_detailed

SHORTEST_CYCLE, SHORTEST_PULSE = 20.0, 0.02  # ms; anything briefer was meant in seconds

_UNDECLARED = (None, myokit.units.dimensionless)
_AMPLITUDE_UNIT = myokit.parse_unit("A/F")
_RELAXATION_TIME = Number(1, myokit.units.ms)

# A potential runs from 0 to about 1 if it starts below this, and a pulse moves it by less.
_SMALL = 5.0
# Such a one is simulated as if 0 and 1 were these mV, as by Bueno-Orovio, Cherry and Fenton.
_NOMINAL_REST, _NOMINAL_SCALE = -84.0, 85.7

# A pulse that is written into the equations is looked for at these times, in ms.
_SEARCHED, _RESOLUTION = 5000.0, 0.005
_LATEST_START = 100_000.0
_LONGEST_PULSE = 100.0  # ms
_ADDED_SLOPE = 40.0  # mV/ms, for 1 ms: about twice a cardiac cell's threshold


def standardize(model: myokit.Model, protocol: myokit.Protocol | None) -> myokit.Protocol | None:
    """Rewrite `model` in place. Return its own pulse, in ms, if it or `protocol` states one."""
    events = [event for event in (protocol.events() if protocol else ()) if event.level()]
    in_seconds = any(
        0 < e.period() < SHORTEST_CYCLE or e.duration() < SHORTEST_PULSE for e in events
    )
    milliseconds = _convert(model.time(), myokit.units.ms, myokit.units.s if in_seconds else None)
    pulse = _first_pulse(protocol, milliseconds)
    pace = _bind_pace(model)
    if not has_effect(pace):
        pulse = _replace_embedded_pulse(model, pace, milliseconds) or pulse
    voltage = _in_millivolts(_find_potential(model, pace), pulse)
    if not has_effect(pace):
        _add_stimulus(voltage, pace)
        pulse = pulse or myokit.pacing.blocktrain(period=0, duration=1)
    if not (has_amplitude(model) and has_effect(model.get(AMPLITUDE))) or (
        is_detailed(model) and not _has_amplitude_per_capacitance(model)
    ):
        _add_amplitude(model, pace)
    if is_detailed(model):
        add_factors(model)
    return pulse


def pulse_slope(model: myokit.Model, level: float, state: Sequence[float] | None = None) -> float:
    """Return what a pulse of this level adds to the slope of the potential, in mV/ms."""
    state = model.initial_values(as_floats=True) if state is None else state
    equations = [equation for group in model.solvable_order().values() for equation in group]

    def slope(pace: float) -> float:
        values = dict(zip(map(Name, model.states()), state, strict=True))
        for lhs, rhs in equations:
            try:
                known = {name: values[name] for name in rhs.references()}
                values[lhs] = pace if lhs.var().binding() == "pace" else rhs.eval(known)
            except myokit.NumericalError:
                # Models rely on C's infinity, as in 1 / (1 + K / ACh) without ACh. Python has none,
                # but the term is the same with and without the pulse.
                values[lhs] = 0.0
        return float(values[model.label("membrane_potential").lhs()])

    return slope(level) - slope(0)


def _convert(variable: myokit.Variable, unit: myokit.Unit, apparent: myokit.Unit | None) -> float:
    """Convert to `unit`, from the declared unit or else the `apparent` one. Return the factor."""
    if variable.unit() in _UNDECLARED:
        variable.set_unit(apparent)
    if variable.unit() in (None, unit):
        return 1.0
    factor = float(myokit.Unit.conversion_factor(variable.unit(), unit))
    variable.convert_unit(unit)
    return factor


def _substitute(model: myokit.Model, old: myokit.Expression, new: myokit.Expression) -> None:
    for variable in model.variables(deep=True):
        if old in variable.rhs().walk():
            variable.set_rhs(variable.rhs().clone(subst={old: new}))


def _find_potential(model: myokit.Model, pace: myokit.Variable) -> myokit.Variable:
    """Return Myokit's guess, or else the one state that the stimulus acts on.

    Myokit goes by names and units. In a minimal model it finds nothing, or a gate named v.
    """
    voltage = guess_potential(model)
    stimulated = dependents([pace]).intersection(model.states())
    is_labeled = voltage is not None and voltage.label() == "membrane_potential"
    if len(stimulated) == 1 and not is_labeled:
        is_computed_from_it = voltage in dependents(stimulated) - set(model.states())
        return voltage if is_computed_from_it else stimulated.pop()
    if voltage is None:
        raise InputError("No membrane potential was found. Mark it `label membrane_potential`.")
    return voltage


def _in_millivolts(voltage: myokit.Variable, pulse: myokit.Protocol | None) -> myokit.Variable:
    """Return the labeled state that holds this potential in mV."""
    model, unit = voltage.model(), voltage.unit()
    if unit in _UNDECLARED or myokit.Unit.can_convert(unit, myokit.units.mV):
        is_marked = voltage.label() == "membrane_potential" and has_amplitude(model)
        start = voltage.initial_value(True) if voltage.is_state() else voltage.eval()
        in_volts = -0.15 < start < -0.02
        start *= _convert(voltage, myokit.units.mV, myokit.units.V if in_volts else None)
        state = _labeled_state(voltage)
        if abs(start) > _SMALL:
            return state
        level, duration = (pulse.head().level(), pulse.head().duration()) if pulse else (1, 1)
        if 0 < pulse_slope(model, level) * duration < _SMALL:
            model.meta[SCALED] = f"{_NOMINAL_REST:g} + {_NOMINAL_SCALE:g} {voltage.name()}"
            nominal = _new_potential(model)
            nominal.set_rhs(
                Plus(Number(_NOMINAL_REST), Multiply(Number(_NOMINAL_SCALE), Name(state)))
            )
            return _labeled_state(nominal)
        if is_marked:  # its author counts mV from rest, as Hodgkin did
            return state
    raise InputError(
        f"{voltage.qname()} does not look like a potential in mV or V, nor one that its stimulus "
        "takes from 0 to 1. Add a variable in mV, and mark it `label membrane_potential`."
    )


def _new_potential(model: myokit.Model) -> myokit.Variable:
    voltage = model.add_component_allow_renaming("potential").add_variable("V")
    voltage.set_unit(myokit.units.mV)
    return voltage


def _labeled_state(voltage: myokit.Variable) -> myokit.Variable:
    """Return the state that is or holds a potential, and label it so."""
    model = voltage.model()
    state = voltage if voltage.is_state() else _as_state(voltage)
    if (labeled := model.label("membrane_potential")) is not state:
        if labeled is not None:
            labeled.set_label(None)
        state.set_label("membrane_potential")
    return state


def _as_state(voltage: myokit.Variable) -> myokit.Variable:
    """Return a state for a potential that is computed from others, by the chain rule."""
    model, start = voltage.model(), voltage.eval()
    constants = [Name(constant) for constant in model.variables(const=True)]
    expression = voltage.rhs().clone(expand=True, retain=constants)
    states = [state for state in model.states() if expression.depends_on(Name(state))]
    slopes = [expression.diff(Name(state)) for state in states]
    if len(states) > 1 or not slopes[0].is_constant() or voltage.is_nested():
        copy = _new_potential(model)
        copy.promote(start)
        terms = [Multiply(slope, x.lhs()) for slope, x in zip(slopes, states, strict=True)]
        # Another value of a constant may shift the potential, so its copy also relaxes toward it.
        lag = Divide(Minus(Name(voltage), Name(copy)), _RELAXATION_TIME)
        copy.set_rhs(functools.reduce(Plus, terms, lag))
        return copy
    # It only rescales one state, so the two change places, and in tissue a neighbor can act on it.
    (old,), (slope,) = states, slopes
    rate = old.rhs().clone(expand=True, retain=[Name(v) for v in model.variables()])
    voltage.promote(start)
    voltage.set_rhs(Multiply(slope, rate))
    _substitute(model, old.lhs(), Divide(voltage.lhs(), slope))
    old.demote()
    offset = expression.clone(subst={Name(old): Number(0)})
    old.set_rhs(Divide(Minus(Name(voltage), offset), slope))
    old.remove_child_variables()
    voltage.remove_child_variables()
    return voltage


def _first_pulse(protocol: myokit.Protocol | None, milliseconds: float) -> myokit.Protocol | None:
    """Return a protocol's first pulse, from time 0. Its unit of time is so many `milliseconds`."""
    for event in protocol.events() if protocol else ():
        if event.level():
            duration, period = event.duration() * milliseconds, event.period() * milliseconds
            return myokit.pacing.blocktrain(period, duration, level=event.level())
    return None


def _bind_pace(model: myokit.Model) -> myokit.Variable:
    """Return the variable bound to pace. An export without a protocol leaves it as a plain zero."""
    if (pace := model.binding("pace")) is not None:
        return pace
    zeros = [v for v in model.variables(const=True) if v.name() == "pace" and v.eval() == 0]
    pace = zeros[0] if zeros else model.add_component_allow_renaming("pacing").add_variable("pace")
    pace.set_rhs(0)
    pace.set_binding("pace")
    return pace


def _replace_embedded_pulse(
    model: myokit.Model, pace: myokit.Variable, milliseconds: float
) -> myokit.Protocol | None:
    """Make a pulse that is written into the equations, as in CellML, follow `pace`. Return it.

    It is found by its course in time. Myokit's search by names comes last, because it misses many
    stimuli and drops any factor besides the amplitude.
    """
    used = list(filter(has_effect, model.variables(deep=True, bound=False)))
    found = (_replace_if_pulse(model, part, pace) for part in _functions_of_time(model))
    pulse = next(filter(None, found), None)
    pulse = pulse or _first_pulse(guess.remove_embedded_protocol(model), milliseconds)
    _remove_unused(used)
    return pulse


def _functions_of_time(model: myokit.Model) -> list[myokit.Expression]:
    """Return the parts of the equations that depend on the time and on no state.

    Whole variables come first, since several equations may share one, and the outermost first.
    """
    timed, changing = dependents([model.time()]), dependents(model.states())
    parts, named, inline = [state.rhs() for state in model.states()], [], []
    for part in parts:  # the list grows as the search goes down
        used = {name.var() for name in part.references()}
        if not used & timed:
            continue
        if isinstance(part, Name):
            parts += [] if part.var().is_state() else [part.var().rhs()]
            named += [] if used & changing else [part.var().rhs()]
        else:
            parts += list(part)
            inline += [] if used & changing else [part]
    current = guess.stimulus_current(model)
    return sorted(
        dict.fromkeys(named + inline), key=lambda x: current is None or x != current.rhs()
    )


def _replace_if_pulse(
    model: myokit.Model, part: myokit.Expression, pace: myokit.Variable
) -> myokit.Protocol | None:
    """If `part` is a brief pulse, put `pace` in its place, and return its timing."""
    time, is_condition = Name(model.time()), isinstance(part, myokit.Condition)
    function = myokit.If(part, Number(1), Number(0)) if is_condition else part
    function = function.clone(expand=True, retain=[time])
    if function.references() != {time}:
        return None
    evaluate, times = function.pyfunc(), np.arange(_RESOLUTION / 2, _SEARCHED, _RESOLUTION)
    with np.errstate(all="ignore"):
        values = evaluate(times)
        if not np.ptp(values):  # the pulses may start later
            later_times = times * _LATEST_START / _SEARCHED
            onset = later_times[np.argmax(evaluate(later_times) != values[0])]
            values = evaluate(times + max(round(onset) - 1, 0))
    baseline = float(np.median(values))
    sizes = np.abs(values - baseline)
    during = np.flatnonzero(sizes > sizes.max() / 2)
    first, *later = np.split(during, np.flatnonzero(np.diff(during) > 1) + 1)
    if not 0 < first.size * _RESOLUTION <= _LONGEST_PULSE:
        return None
    period = (later[-1][0] - first[0]) * _RESOLUTION / len(later) if later else 0

    height, level = float(values[first].mean()) - baseline, 1.0
    unit = next((v.unit() for v in model.variables(deep=True) if v.rhs() == part), None)
    size = Number(height, unit)
    if is_condition:
        pulse = (myokit.LessEqual if baseline else myokit.More)(Name(pace), Number(0))
    else:
        if has_amplitude(model) and (own := model.get(AMPLITUDE)).eval() * height > 0:
            size, level = Name(own), round(height / own.eval(), 12)  # as it was before an export
        pulse = Multiply(Name(pace), size)
        pulse = Plus(Number(baseline, unit), pulse) if baseline else pulse
    _substitute(model, part, pulse)
    duration = round(first.size * _RESOLUTION, 6)
    return myokit.pacing.blocktrain(round(float(period), 2), duration, level=level)


def _add_stimulus(voltage: myokit.Variable, pace: myokit.Variable) -> None:
    """Give a current to a cell that has none, unless one may lie unrecognized in its equations."""
    model = voltage.model()
    if has_effect(model.time()) or model.count_states() == 1:
        raise InputError(
            "No stimulus was found. Give the model a current that follows a variable with "
            "`bind pace`, or one that is a pulse in time."
        )
    model.meta[ADDED_STIMULUS] = "true"
    voltage.set_rhs(Plus(voltage.rhs(), Multiply(Name(pace), Number(_ADDED_SLOPE))))


def _remove_unused(used: list[myokit.Variable]) -> None:
    """Remove what only timed the old stimulus, which a fit or a sweep would vary in vain."""
    no_effect = [v for v in used if v.parent() is not None and not has_effect(v)]
    while unused := [v for v in no_effect if v.parent() is not None and not v.is_referenced()]:
        unused[0].parent().remove_variable(unused[0], recursive=True)


def _has_amplitude_per_capacitance(model: myokit.Model) -> bool:
    """Tell whether the amplitude is in A/F, as fits take it, and not in pA. Zero is in both."""
    slope = abs(pulse_slope(model, 1))
    return not slope or bool(np.isclose(slope, abs(model.get(AMPLITUDE).eval()), rtol=1e-3))


def _add_amplitude(model: myokit.Model, pace: myokit.Variable) -> None:
    """Add the stimulus's size in A/F as a constant, which scales whatever the pulse does to V."""
    slope = pulse_slope(model, 1)
    proportional = np.isclose(pulse_slope(model, 2), 2 * slope)
    own = Number(float(f"{-slope:.6g}") if slope and np.isfinite(slope) else -1, _AMPLITUDE_UNIT)
    component = model.get("stimulus") if "stimulus" in model else model.add_component("stimulus")
    for taken in [v for v in component.variables(deep=True) if v.name() == "amplitude"]:
        taken.rename("original_amplitude")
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
