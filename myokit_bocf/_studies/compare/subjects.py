"""The models to compare: what they are called, how they are read, and what is changed in them."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import myokit
import myokit.formats

from ..._calibration.result import load_result
from ..._errors import InputError, finite, suggestion, unknown
from ..._models import Cell, model_names, model_path
from .adapt import Pulse, adapt

Changes = Mapping[str, float]

# Myokit meets a malformed model with its own errors, and at times with Python's.
_MALFORMED = (myokit.MyokitError, ValueError, ArithmeticError, RecursionError)


class UnusableModelError(InputError):
    """A model cannot be read or paced. A comparison goes on without it."""


@dataclass(frozen=True)
class Subject:
    """A model that is ready to be paced. `changes` says in words what was set or scaled."""

    cell: Cell
    pulse: Pulse | None
    changes: tuple[str, ...]


def labeled(models: Any) -> dict[str, Any]:
    """Return the models by label: the user's own, or else a file's stem or a model's name."""
    if isinstance(models, Mapping):
        pairs = [(str(label), source) for label, source in models.items()]
    elif isinstance(models, Iterable) and not _is_one_model(models):
        pairs = [(default_label(source), source) for source in models]
    else:
        pairs = [(default_label(models), models)]
    if not pairs:
        raise InputError('There are no models to compare. Give some, such as ["crn-remodeled"].')
    return numbered(pairs)


def numbered(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Return a dictionary in which a repeated label ends in -2, -3 and so on."""
    sources: dict[str, Any] = {}
    for label, source in pairs:
        unique, count = label, 1
        while unique in sources:
            count += 1
            unique = f"{label}-{count}"
        sources[unique] = source
    return sources


def default_label(source: Any) -> str:
    if _is_path(source):
        return Path(source).stem or str(source)
    if _is_pair(source):
        source = source[0]
    if isinstance(source, myokit.Model):
        return str(source.name() or "model")
    return "calibrated"


def prepare(source: Any, constants: Changes | None, scale: Changes | None) -> Subject:
    """Read a model and change it. A fault of the model's own raises `UnusableModelError`."""
    # Myokit warns of the style of other people's files, which the user can do nothing about.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model, protocol = _read(source)
        except InputError as error:
            raise UnusableModelError(str(error)) from error
        changes = [_set(model, *change) for change in _checked("constants", constants)]
        changes += [_scale(model, *change) for change in _checked("scale", scale)]
        try:
            return Subject(*adapt(model, protocol), tuple(changes))
        except InputError as error:
            raise UnusableModelError(str(error)) from error
        except _MALFORMED as error:
            raise UnusableModelError(f"The model is not valid: {error}") from error


def _is_path(source: Any) -> bool:
    return isinstance(source, str) or hasattr(source, "__fspath__")


def _is_pair(source: Any) -> bool:
    """Tell a model with its protocol, as in the tuple that `myokit.load` returns."""
    return (
        isinstance(source, tuple)
        and len(source) > 1
        and isinstance(source[0], myokit.Model)
        and isinstance(source[1], myokit.Protocol | None)
    )


def _is_one_model(source: Any) -> bool:
    return _is_path(source) or _is_pair(source) or isinstance(source, myokit.Model)


def _read(source: Any) -> tuple[myokit.Model, myokit.Protocol | None]:
    if _is_path(source):
        source = _read_file(model_path(source) if source in model_names() else Path(source))
    if isinstance(source, myokit.Model):
        return source.clone(), None
    if _is_pair(source):
        return source[0].clone(), source[1]
    if isinstance(getattr(source, "model", None), myokit.Model):
        return source.model.clone(), getattr(source, "protocol", None)
    raise InputError(
        "A model must be a shipped name, a .mmt or CellML file, a calibrated result, or a "
        f"myokit.Model with or without its protocol, not {type(source).__name__}."
    )


def _read_file(path: Path) -> Any:
    """Return what a file holds. A script in it is only ever text."""
    suffix = path.suffix.lower()
    if not path.is_file():
        if not suffix and not path.exists():
            raise unknown("model", str(path), model_names())
        raise InputError(f"There is no file {path}.")
    if suffix == ".json":
        return load_result(path)
    try:
        if suffix in (".cellml", ".xml"):
            return myokit.formats.importer("cellml").model(str(path))
        model, protocol, _script = myokit.load(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except _MALFORMED as error:
        raise InputError(f"{path} is not a valid .mmt or CellML model: {error}") from error
    if model is None:
        raise InputError(f"{path} has no [[model]] section.")
    return model, protocol


def _checked(option: str, changes: Changes | None) -> list[tuple[str, float]]:
    if not isinstance(changes, Mapping | None):
        raise InputError(f'`{option}` must give a model a dictionary, such as {{"gKr": 0.5}}.')
    return [(name, finite(f"The value for {name}", x)) for name, x in (changes or {}).items()]


def _set(model: myokit.Model, name: str, value: float) -> str:
    variable = _find(model, name)
    if not variable.is_constant():
        raise InputError(f"{variable.qname()} is not a constant. It can be scaled, but not set.")
    variable.set_rhs(myokit.Number(value, variable.unit()))
    variable.remove_child_variables()
    return f"{variable.qname()} = {value:g}"


def _scale(model: myokit.Model, name: str, factor: float) -> str:
    variable = _find(model, name)
    variable.set_rhs(myokit.Multiply(myokit.Number(factor), variable.rhs()))
    return f"{variable.qname()} x {factor:g}"


def _find(model: myokit.Model, name: str) -> myokit.Variable:
    """Return the variable with this full name, own name or label."""
    variables = [v for v in model.variables(deep=True) if not (v.is_state() or v.is_bound())]
    found = [v for v in variables if name in (v.qname(), v.name())]
    found = found or [v for v in variables if v.label() is not None and v.label() == name]
    if len(found) > 1:
        options = ", ".join(sorted(v.qname() for v in found))
        raise InputError(f"{name!r} is ambiguous. Choose from: {options}.")
    if not found:
        known = {v.name() for v in variables} | {v.label() for v in variables if v.label()}
        hint = suggestion(name, sorted(known))
        raise InputError(f"There is no constant or current {name!r}.{hint}")
    return found[0]
