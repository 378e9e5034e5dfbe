"""The forms in which a user can give a model: how each is told, labeled and read."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import myokit
import myokit.formats

from .._calibration.result import load_result
from .._errors import InputError, unknown
from .._models import model_names, model_path

# Myokit meets a malformed model with its own errors, and at times with Python's.
MALFORMED = (myokit.MyokitError, ValueError, ArithmeticError, RecursionError)

_CELLML_SUFFIXES = (".cellml", ".xml")
_SUFFIXES = ("", ".mmt", ".json", *_CELLML_SUFFIXES)


def labeled(models: Any) -> dict[str, Any]:
    """Return the models by label: the user's own, or else a file's stem or a model's name."""
    if isinstance(models, Mapping):
        pairs = [(str(label), source) for label, source in models.items()]
    elif isinstance(models, Iterable) and not (_is_path(models) or is_model(models)):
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
    return "calibrated" if _holds_model(source) else "model"


def is_model(source: Any) -> bool:
    """Tell one model from a list of them, or from a table."""
    if _is_path(source):
        return Path(source).suffix.lower() in _SUFFIXES
    return isinstance(source, myokit.Model) or _is_pair(source) or _holds_model(source)


def read(source: Any) -> tuple[myokit.Model, myokit.Protocol | None]:
    """Return a copy of the model, and its protocol if it has one."""
    if _is_path(source):
        source = _read_file(model_path(source) if source in model_names() else Path(source))
    if isinstance(source, myokit.Model):
        return source.clone(), None
    if _is_pair(source):
        return source[0].clone(), source[1]
    if _holds_model(source):
        return source.model.clone(), getattr(source, "protocol", None)
    raise InputError(
        "A model must be a shipped name, a .mmt or CellML file, a calibrated result, or a "
        f"myokit.Model with or without its protocol, not {type(source).__name__}."
    )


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


def _holds_model(source: Any) -> bool:
    """Tell a calibration's result or a twin."""
    return isinstance(getattr(source, "model", None), myokit.Model)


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
        if suffix in _CELLML_SUFFIXES:
            return myokit.formats.importer("cellml").model(str(path))
        model, protocol, _script = myokit.load(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except MALFORMED as error:
        raise InputError(f"{path} is not a valid .mmt or CellML model: {error}") from error
    if model is None:
        raise InputError(f"{path} has no [[model]] section.")
    return model, protocol
