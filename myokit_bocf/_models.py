"""Find, load and parameterize a model."""

import functools
import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import myokit

from ._errors import InputError, unknown
from ._files import PathLike

DEFAULT_MODEL = "bocf-atrial"
REST = "V_rest"  # the parameter that sets the resting potential, in models that have one

ModelLike: TypeAlias = myokit.Model | PathLike | None

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the models inside the package; a checkout has them beside it.
_FOLDER = _PACKAGE / "mmt_models"
if not _FOLDER.is_dir():
    _FOLDER = _PACKAGE.parent / "mmt_models"


def model_names() -> list[str]:
    """Return the names of the shipped models."""
    return sorted(path.stem for path in _FOLDER.glob("*.mmt"))


def model_path(name: str = DEFAULT_MODEL) -> Path:
    """Return the file of a shipped model: ``"bocf-atrial"`` or ``"crn-remodeled"``."""
    if name not in model_names():
        raise unknown("model", name, model_names())
    return _FOLDER / f"{name}.mmt"


def load_model(name: str = DEFAULT_MODEL) -> myokit.Model:
    """Return a new copy of a shipped model: ``"bocf-atrial"`` or ``"crn-remodeled"``."""
    return myokit.load_model(model_path(name))


def read_model(path: PathLike) -> myokit.Model:
    """Return the model in a user's ``.mmt`` file, without running the file's script."""
    if not Path(path).exists() and not Path(path).suffix:
        raise unknown("model", str(path), model_names())
    try:
        return myokit.load_model(Path(path))
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from error
    except (myokit.MyokitError, UnicodeError) as error:
        raise InputError(f"{path} is not a valid Myokit model: {error}") from error


class Cell:
    """A paced model, split into its equations, which are compiled, and its numbers, which are not.

    Attributes
    ----------
    model
        The model itself. It is shared, so never change it: `build` makes copies.
    variables, constants
        Each literal constant's variable and value, by parameter name. That is its own name
        (``tau_fi``), or its full name with underscores where two constants share one.
    amplitude
        The parameter name of the stimulus amplitude.
    equations_key
        A digest that two cells share if they differ only in constants and initial values.
    """

    def __init__(self, model: myokit.Model) -> None:
        self.model = model
        _check_paceable(model)
        self.voltage: myokit.Variable = model.label("membrane_potential")
        literals = [v for v in model.variables(const=True, deep=True) if v.is_literal()]
        literals.sort(key=lambda v: v.qname())
        uses = Counter(v.name() for v in literals)
        self.variables: dict[str, myokit.Variable] = {
            v.name() if uses[v.name()] == 1 else v.qname().replace(".", "_"): v for v in literals
        }
        self.constants = {name: float(v.eval()) for name, v in self.variables.items()}
        self._names = {v.qname(): name for name, v in self.variables.items()}
        self.amplitude = self._names["stimulus.amplitude"]
        self.initial_state: list[float] = model.initial_values(as_floats=True)
        # What counts as a large change: a state's order of magnitude, and 100 mV for the potential.
        self.state_scales = [10.0 ** round(math.log10(max(1, abs(x)))) for x in self.initial_state]
        self.state_scales[self.voltage.index()] = 100.0
        self.equations_key = _digest_equations(model, set(literals))

    def __reduce__(self) -> tuple[type["Cell"], tuple[myokit.Model]]:
        return Cell, (self.model,)  # Myokit can pickle a model, but not its variables

    def parameter(self, name: str) -> str:
        """Return the parameter name for a constant's own or full name, refusing any other."""
        if isinstance(name, str) and (name in self.constants or name in self._names):
            return self._names.get(name, name)
        computed = [v for v in self.model.variables(deep=True) if name in (v.name(), v.qname())]
        if computed:
            raise InputError(
                f"{name!r} is not a parameter: the model computes it. Name a constant that is "
                "written as a plain number."
            )
        raise unknown("parameter", name, self.constants)

    def check_value(self, name: str, value: float) -> None:
        """Refuse a value that makes no sense for a parameter: a time scale of zero or less."""
        if value <= 0 < self.constants[name] and self.variables[name].unit() == myokit.units.ms:
            raise InputError(f"{name} is a time scale, so it must be above zero, not {value:g}.")

    def resting_state(self, constants: Mapping[str, float]) -> list[float]:
        """Return the state from which pacing starts: the model's own, at its resting potential."""
        state = list(self.initial_state)
        state[self.voltage.index()] = constants.get(REST, state[self.voltage.index()])
        return state

    def build(
        self, values: Mapping[str, float], state: Iterable[float] | None = None
    ) -> myokit.Model:
        """Return a copy of the model with other constants, and optionally another initial state."""
        model = self.model.clone()
        for name, value in values.items():
            variable = model.get(self.variables[name].qname())
            variable.set_rhs(myokit.Number(float(value), variable.unit()))
        if state is not None:
            model.set_initial_values([float(x) for x in state])
        return model


def load_cell(model: ModelLike) -> Cell:
    """Return the cell for a model, a file or a shipped name; None is the default model."""
    if model is None or (isinstance(model, str) and model in model_names()):
        return _shipped_cell(model or DEFAULT_MODEL)
    if isinstance(model, myokit.Model):
        return Cell(model.clone())
    if isinstance(model, str) or hasattr(model, "__fspath__"):
        return Cell(read_model(model))
    raise InputError(f"model must be a myokit.Model, a .mmt file or a shipped name, not {model!r}.")


@functools.cache
def _shipped_cell(name: str) -> Cell:
    return Cell(load_model(name))


def _check_paceable(model: myokit.Model) -> None:
    try:
        model.validate()
    except myokit.MyokitError as error:
        raise InputError(f"The model is not valid: {error}") from error
    voltage = model.label("membrane_potential")
    if voltage is None or not voltage.is_state():
        raise InputError("The model needs a state with `label membrane_potential`.")
    if model.binding("pace") is None:
        raise InputError("The model needs a variable with `bind pace` to be stimulated.")
    name = "stimulus.amplitude"
    if not model.has_variable(name) or not model.get(name).is_literal():
        raise InputError(f"The model needs a constant `{name}`, written as a plain number.")
    for variable, unit in ((model.time(), myokit.units.ms), (voltage, myokit.units.mV)):
        if variable.unit() not in (None, unit):
            raise InputError(
                f"{variable.qname()} must be in {unit}, but is in {variable.unit()}. "
                "Convert it with Variable.convert_unit."
            )


def _digest_equations(model: myokit.Model, literals: set[myokit.Variable]) -> str:
    lines = [state.qname() for state in model.states()]
    for variable in sorted(model.variables(deep=True), key=lambda v: v.qname()):
        definition = "constant" if variable in literals else _spelled_out(variable.rhs())
        lines.append(f"{variable.qname()} {variable.binding()} {variable.label()} {definition}")
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:24]


def _spelled_out(expression: myokit.Expression) -> str:
    """Return an expression in prefix form, which no release of Myokit prints differently."""
    if isinstance(expression, myokit.Number):
        return repr(float(expression))
    if isinstance(expression, myokit.Name):
        return str(expression.var().qname())
    return f"{type(expression).__name__}({','.join(map(_spelled_out, expression))})"
