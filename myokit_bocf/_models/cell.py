"""A model in the one form that every simulator here expects."""

import functools
import hashlib
import keyword
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import myokit

from .._errors import InputError, finite, positive, unknown
from .._features import POTENTIALS
from .changes import checked_factor
from .channels import factor_name, factors_of, is_known_channel
from .family import BOCF, Family, family_by_names
from .shipped import load_model

REST = "V_rest"  # the parameter that sets the resting potential, in models that have one
AMPLITUDE = "stimulus.amplitude"
# The meta fields in which `load_cell` records what it made up for a model
SCALED, ADDED_STIMULUS = "bocf_nominal_potential", "bocf_added_stimulus"

# The diffusion coefficient is a parameter that no equation of a cell uses, so a meta field has it.
DIFFUSION, _DIFFUSION_FIELD = "diffusion", "bocf_diffusion"
DIFFUSION_NAME = "diffusion_coefficient"  # of the constant that carries it through CellML
USUAL_DIFFUSION = 0.1171  # mm2/ms: Bueno-Orovio, Cherry and Fenton's value for human myocardium
# So does the time for which a detailed model is paced before it is measured, in ms.
PACING_TIME_FIELD, DEFAULT_PACING_TIME = "bocf_pacing_time", 50_000.0
_PACING_TIMES = 1000, 3_600_000  # a shorter one was meant in seconds

_RESERVED = (*keyword.kwlist, "exec", "eval", "execfile")  # no lmfit.Parameter may be so named
_FULL_BLOCK = 1e-9  # of a current, since a time constant cannot be infinite
_DIFFUSION_UNIT = myokit.units.mm**2 / myokit.units.ms


class Cell:
    """A paced model, split into its equations, which are compiled, and its numbers, which are not.

    It counts in ms and mV, its potential is a labeled state, and its stimulus follows ``pace`` and
    ``stimulus.amplitude``. `load_cell` brings any model into this form.

    Attributes
    ----------
    model
        The model itself. It is shared, so never change it: `build` makes copies.
    protocol
        The model's own pulse, starting at time 0, or None if it came without one.
    changes
        What `load_cell` set or scaled, in words.
    keeps_pulse
        Whether the user or a fit chose its stimulus, so that a weak one is not raised unasked.
    is_scaled
        Whether the model's own potential runs from 0 to about 1. Its mV are then only nominal.
    variables, constants
        Each literal constant's variable and value, by parameter name. That is its own name
        (``tau_fi``), or its full name with underscores where two constants share one or lmfit
        would refuse it, as ``lambda``. The factor on a current always has its own. The last of
        `constants` is `diffusion`, without a variable.
    diffusion
        In mm2/ms: the one that the model was saved with, or else the usual one.
    pacing_time
        The ms for which a batch or a fit paces it at a rate, if it is detailed.
    amplitude
        The parameter name of the stimulus amplitude.
    equations_key
        A digest that two cells share if they differ only in constants and initial values.
    """

    def __init__(
        self,
        model: myokit.Model,
        protocol: myokit.Protocol | None = None,
        changes: Sequence[str] = (),
        keeps_pulse: bool = False,
    ) -> None:
        self.model, self.protocol, self.changes = model, protocol, changes
        self.keeps_pulse = keeps_pulse or "bocf_success" in model.meta
        self.is_scaled = SCALED in model.meta
        model.validate()
        self.voltage: myokit.Variable = model.label("membrane_potential")
        literals = [v for v in model.variables(const=True, deep=True) if v.is_literal()]
        literals.sort(key=lambda v: v.qname())
        uses = Counter([*(v.name() for v in literals), *_RESERVED])
        plain = {*factors_of(model), *(v for v in literals if uses[v.name()] == 1)}
        self.variables: dict[str, myokit.Variable] = {
            v.name() if v in plain else v.qname().replace(".", "_"): v for v in literals
        }
        self.constants = {name: float(v.eval()) for name, v in self.variables.items()}
        self.diffusion = _saved_diffusion(model)
        self.constants.setdefault(DIFFUSION, self.diffusion)
        stated = model.meta.get(PACING_TIME_FIELD, str(DEFAULT_PACING_TIME)).removesuffix("[ms]")
        self.pacing_time = finite(f"The model's {PACING_TIME_FIELD}, in ms,", stated)
        self._names = {v.qname(): name for name, v in self.variables.items()}
        self.amplitude = self._names[AMPLITUDE]
        self.initial_state: list[float] = model.initial_values(as_floats=True)
        self.equations_key = _digest_equations(model, set(literals))

    def __reduce__(self) -> tuple[Any, ...]:
        # Myokit can pickle a model, but not its variables.
        return Cell, (self.model, self.protocol, self.changes, self.keeps_pulse)

    @property
    def notes(self) -> list[str]:
        """What `load_cell` changed or assumed, as sentences."""
        notes = [f"Changed: {', '.join(self.changes)}."] if self.changes else []
        if ADDED_STIMULUS in self.model.meta:
            notes.append("It has no stimulus of its own, so a current was added to its potential.")
        if self.is_scaled:
            notes.append(
                "Its potential runs from 0 to about 1, so it has durations, but no features in mV. "
                f"Where mV are shown, they stand for {self.model.meta[SCALED]}."
            )
        return notes

    def has_feature(self, name: str) -> bool:
        return not (self.is_scaled and name in POTENTIALS)

    def without_nominal(self, features: Mapping[str, float]) -> dict[str, float]:
        """Return `features`, with NaN for any that would be in nominal mV."""
        return {name: x if self.has_feature(name) else math.nan for name, x in features.items()}

    @functools.cached_property
    def family(self) -> Family:
        if self.equations_key == _bocf_key():
            return BOCF
        return family_by_names(self.model, self.variables)

    def paced_for(self, pacing_time: float | None) -> "Cell":
        """Return the cell with another `pacing_time`: itself, if that is None."""
        if pacing_time is None:
            return self
        if not self.family.is_detailed:
            raise InputError(
                "A pacing time is for detailed models, which drift. This one is paced until its "
                "beat repeats, so leave it out."
            )
        time = finite("The pacing time", pacing_time)
        if time != 0 and not _PACING_TIMES[0] <= time <= _PACING_TIMES[1]:
            raise InputError(
                f"The pacing time is {time:g} ms. Give it in ms, up to an hour: 50000 for 50 s, "
                "or 0 for the first beat."
            )
        model = self.model.clone()
        model.meta[PACING_TIME_FIELD] = f"{time!r} [ms]"
        return Cell(model, self.protocol, self.changes, self.keeps_pulse)

    def beats_before(self, cycle_length: float) -> int:
        """Return how many beats of a detailed model come before the one that is measured."""
        return round(self.pacing_time / cycle_length)

    @property
    def known_scales(self) -> list[float]:
        """What counts as a large change in each state, or 0 if only a simulation can tell."""
        scales = [1.0 if self.family.is_nonstiff else 0.0] * len(self.initial_state)
        scales[self.voltage.index()] = 100.0  # mV
        return scales

    @functools.cached_property
    def varying(self) -> list[str]:
        """The full names of the states, and of all else that is not constant."""
        return sorted(v.qname() for v in self.model.variables(const=False, deep=True))

    def parameter(self, name: str) -> str:
        """Return the parameter name for a constant's own or full name, refusing any other."""
        if isinstance(name, str) and (name in self.constants or name in self._names):
            return self._names.get(name, name)
        shared = [key for key, variable in self.variables.items() if variable.name() == name]
        if len(shared) == 1:
            return shared[0]
        if shared:
            raise InputError(f"{name!r} is ambiguous. Choose from: {', '.join(shared)}.")
        if any(name in (v.name(), v.qname()) for v in self.model.variables(deep=True)):
            raise InputError(
                f"{name!r} is not a parameter: the model computes it. Name a constant that is "
                "written as a plain number."
            )
        raise unknown("parameter", name, self.constants)

    def factors(self, scale: Mapping[str, float] | None) -> dict[str, float]:
        """Return the factor on each parameter that `scale` names: a constant, or a current."""
        if not isinstance(scale, Mapping | None):
            raise InputError('`scale` must be a dictionary of factors, such as {"g_Na": 0.7}.')
        currents = {g: x for g, x in self.family.time_constants.items() if x in self.variables}
        labels = {x.label(): name for name, x in self.variables.items() if x.label()}
        channels = {name: name for name in self.family.channels} | currents
        parameters = {name: name for name in self.variables} | self._names | labels | channels
        factors: dict[str, float] = {}
        for name, given in (scale or {}).items():
            key = name if name in parameters else factor_name(str(name))
            if name not in parameters and (key not in channels or str(name)[:1] not in "IiGg"):
                raise self._unknown_to_scale(name, [*channels, *labels])
            factor, parameter = checked_factor(name, given), parameters[key]
            factor = 1 / max(factor, _FULL_BLOCK) if key in currents else factor
            factors[parameter] = factors.get(parameter, 1) * factor
            self.check_value(parameter, factor * self.constants[parameter])
        return factors

    def _unknown_to_scale(self, name: str, currents: Sequence[str]) -> InputError:
        if self.family.channels or not is_known_channel(str(name)):
            return unknown("current or constant", name, [*currents, *self.variables])
        own = f" Its own currents are {' and '.join(currents)}." if currents else ""
        return InputError(
            f"This model has no I{factor_name(name)[2:]}, so {name} cannot be scaled.{own} To "
            'study that channel, fit a detailed model to the patient (model="crn-remodeled"), and '
            f"scale {factor_name(name)} there. For tissue, `twin` makes a BOCF model of the result."
        )

    def check_value(self, name: str, value: float) -> None:
        """Refuse a senseless value: a negative factor, or a time scale of zero or less."""
        if name in self.family.channels:
            checked_factor(name, value)
        if value <= 0 < self.constants[name] and self.unit(name) == myokit.units.ms:
            raise InputError(f"{name} is a time scale, so it must be above zero, not {value:g}.")
        if name not in self.variables:
            positive("The diffusion coefficient", value)

    def unit(self, name: str) -> myokit.Unit | None:
        return self.variables[name].unit() if name in self.variables else _DIFFUSION_UNIT

    @property
    def has_rest(self) -> bool:
        """Whether a parameter sets its resting potential. A detailed model's currents do that."""
        return REST in self.constants and not self.family.is_detailed

    def resting_state(self, constants: Mapping[str, float]) -> list[float]:
        """Return the state from which pacing starts: the model's own, at its resting potential."""
        state = list(self.initial_state)
        if self.has_rest:
            state[self.voltage.index()] = constants.get(REST, state[self.voltage.index()])
        return state

    def build(
        self, values: Mapping[str, float], state: Iterable[float] | None = None
    ) -> myokit.Model:
        """Return a copy of the model with other constants, and optionally another initial state."""
        model = self.model.clone()
        for name, value in values.items():
            if name == DIFFUSION and name not in self.variables:
                model.meta[_DIFFUSION_FIELD] = f"{float(value)!r} [mm^2/ms]"
                continue
            variable = model.get(self.variables[name].qname())
            variable.set_rhs(myokit.Number(float(value), variable.unit()))
        if state is not None:
            model.set_initial_values([float(x) for x in state])
        return model


def has_amplitude(model: myokit.Model) -> bool:
    return bool(model.has_variable(AMPLITUDE) and model.get(AMPLITUDE).is_literal())


def with_diffusion(model: myokit.Model) -> myokit.Model:
    """Add a fitted D to `model` as a constant too, since CellML has no meta fields."""
    if (diffusion := _saved_diffusion(model)) != USUAL_DIFFUSION:
        constant = model.add_component_allow_renaming("tissue").add_variable(DIFFUSION_NAME)
        constant.set_rhs(myokit.Number(diffusion, _DIFFUSION_UNIT))
        constant.set_unit(_DIFFUSION_UNIT)
        constant.set_label(DIFFUSION_NAME)  # or Myokit would warn that it is unused
    return model


def take_diffusion(model: myokit.Model) -> None:
    """Undo `with_diffusion`, so that D is in its meta field alone."""
    for component in [x for x in model.components() if x.name().startswith("tissue")]:
        if [x.name() for x in component] != [DIFFUSION_NAME]:
            continue
        (constant,) = component
        if constant.unit() != _DIFFUSION_UNIT or constant.is_referenced():
            continue
        model.meta.setdefault(_DIFFUSION_FIELD, f"{constant.eval()!r} [mm^2/ms]")
        if not math.isclose(_saved_diffusion(model), constant.eval()):
            raise InputError(f"The model's {_DIFFUSION_FIELD} and {constant.qname()} differ.")
        model.remove_component(component)


def _saved_diffusion(model: myokit.Model) -> float:
    text = model.meta.get(_DIFFUSION_FIELD, str(USUAL_DIFFUSION))
    return positive(f"The model's {_DIFFUSION_FIELD}, in mm^2/ms,", text.removesuffix("[mm^2/ms]"))


@functools.cache
def _bocf_key() -> str:
    return Cell(load_model()).equations_key


def _digest_equations(model: myokit.Model, literals: set[myokit.Variable]) -> str:
    lines = [state.qname() for state in model.states()]
    for variable in sorted(model.variables(deep=True), key=lambda v: v.qname()):
        definition = "constant" if variable in literals else _spelled_out(variable.rhs())
        lines.append(f"{variable.qname()} {variable.binding()} {variable.label()} {definition}")
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:24]


def _spelled_out(expression: myokit.Expression) -> str:
    """Return an expression in prefix form, which no release of Myokit prints differently."""
    if isinstance(expression, myokit.Number):
        value = float(expression)  # once saved and read, a negative number is minus a positive one
        return f"PrefixMinus({-value!r})" if value < 0 else repr(value)
    if isinstance(expression, myokit.Name):
        return str(expression.var().qname())
    return f"{type(expression).__name__}({','.join(map(_spelled_out, expression))})"
