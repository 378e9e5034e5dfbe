"""The forms in which a user can give a model, and the one way from any of them to a `Cell`."""

import functools
import math
import os
import threading
import typing
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import myokit

from .._errors import InputError, finite, unknown
from .._files import PathLike, as_path, read_json, restoring
from .cell import Cell, take_diffusion
from .cellml import read_cellml
from .changes import Changes, change, factors_in_words, sets_stimulus, split_scale
from .channels import add_factors
from .conventions import standardize
from .shipped import DEFAULT_MODEL, model_names, model_path


class Fitted(typing.Protocol):
    """A calibration's result, or a twin."""

    @property
    def model(self) -> myokit.Model: ...


ModelAndProtocol: TypeAlias = tuple[myokit.Model, myokit.Protocol | None]
ModelLike: TypeAlias = myokit.Model | ModelAndProtocol | Fitted | PathLike | None

# For a malformed model, Myokit raises its own errors, and at times Python's.
MALFORMED = (myokit.MyokitError, ValueError, ArithmeticError, RecursionError)

RESULT_FORMAT = "result", 4  # the kind and the version of a saved result

_CELLML_SUFFIXES = (".cellml", ".xml")
_SUFFIXES = ("", ".mmt", ".json", *_CELLML_SUFFIXES)
_MOST_NAMED = 10
_WARNINGS_LOCK = threading.Lock()  # Python's warning filters are shared by all threads


def read(source: Any) -> ModelAndProtocol:
    """Return a copy of the model, and its protocol if it has one. A script is only ever text."""
    if isinstance(source, str | os.PathLike):
        return _read_path(model_path(str(source)) if source in model_names() else as_path(source))
    if held := _in_memory(source):
        return held[0].clone(), held[1]
    raise InputError(
        "A model must be a shipped name, a .mmt or CellML file, a calibrated result or its output "
        f"folder, or a myokit.Model with or without its protocol, not {type(source).__name__}."
    )


def is_model(source: Any) -> bool:
    """Tell whether `source` is one model, and not a list of them or a table."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in _SUFFIXES or as_path(source).is_dir()
    return source is None or _in_memory(source) is not None


def default_label(source: Any) -> str:
    """Return a file's stem, a folder's name or a model's name. A patient goes by its own."""
    if isinstance(source, str | os.PathLike):
        path = as_path(source)
        if path.stem == "result" and not path.is_dir():  # as every output folder has
            return _patient_in(path) or path.resolve().parent.name or path.stem
        return (path.resolve().name if path.is_dir() else path.stem) or str(source)
    held = _in_memory(source)
    name = str(held[0].name() or "model") if held else "model"
    is_unnamed_fit = hasattr(source, "model") and name.endswith("-calibrated")
    return "calibrated" if is_unnamed_fit else name


def _patient_in(path: Path) -> str | None:
    """Return the name that a result was saved with, unless it is the command's default."""
    try:
        name = read_json(path, *RESULT_FORMAT).get("name")
    except InputError:  # reading its model will say what is wrong
        return None
    return name if isinstance(name, str) and name != "patient" else None


def _in_memory(source: Any) -> ModelAndProtocol | None:
    """Return the model and protocol that an object in memory is or holds."""
    match source:
        case myokit.Model():
            return source, None
        case tuple([myokit.Model() as model, myokit.Protocol() | None as protocol, *_]):
            return model, protocol  # `myokit.load` adds the script
        case object(model=myokit.Model() as model):
            return model, getattr(source, "protocol", None)
    return None


def _read_path(path: Path) -> ModelAndProtocol:
    try:
        path = _model_in(path) if path.is_dir() else path
        if path.is_file():
            return _read_result(path) if path.suffix.lower() == ".json" else _read_model(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    if not path.suffix:
        raise unknown("model", str(path), model_names())
    raise InputError(f"Cannot read the model {path}: there is no file of that name.")


def _model_in(folder: Path) -> Path:
    """Return the result in a calibration's output folder, or else the folder's only model."""
    if (folder / "result.json").is_file():
        return folder / "result.json"
    files = sorted([*folder.glob("*"), *folder.glob("models/*")])
    models = [path for path in files if path.suffix.lower() in (".mmt", ".cellml")]
    if not models:
        raise InputError(f"The folder {folder} holds no result.json, and no .mmt or CellML file.")
    if len(models) > 1:
        names = [path.relative_to(folder).as_posix() for path in models[:_MOST_NAMED]]
        more = ", ..." if len(models) > len(names) else "."
        raise InputError(
            f"The folder {folder} holds {len(models)} models. Name one: {', '.join(names)}{more}"
        )
    return models[0]


def _read_model(path: Path) -> ModelAndProtocol:
    try:
        # Myokit warns of the style of other people's files, which the user can do nothing about.
        with _WARNINGS_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if path.suffix.lower() in _CELLML_SUFFIXES:
                return read_cellml(path), None
            model, protocol, _script = myokit.load(path)
    except InputError:
        raise
    except MALFORMED as error:
        raise InputError(f"{path} is not a valid .mmt or CellML model: {error}") from error
    if model is None:
        raise InputError(f"{path} has no [[model]] section.")
    return model, protocol


def _read_result(path: Path) -> ModelAndProtocol:
    """Return the fitted model of a saved result. docs/formats.md describes the file."""
    document = read_json(path, *RESULT_FORMAT)
    with restoring(path):
        if document["version"] == 1:
            return _from_version_1(document)
        model, protocol, _script = myokit.parse(document["model"].splitlines())
        model.validate()
    return model, protocol


def _from_version_1(document: dict[str, Any]) -> ModelAndProtocol:
    """Version 1 holds the model before the fit, and the state at a pulse of each rate."""
    cell, rate = Cell(myokit.parse_model(document["base_model"].splitlines())), document["rates"][0]
    values = {cell.parameter(entry["name"]): entry["value"] for entry in document["parameters"]}
    values[cell.amplitude] = rate["amplitude"]
    model = cell.build({name: finite(name, x) for name, x in values.items()}, rate["state"])
    model.meta["name"] = f"{(model.name() or 'model').removesuffix('-calibrated')}-calibrated"
    model.meta["bocf_success"] = str(document["success"]).lower()
    model.meta["bocf_free"] = ", ".join(entry["name"] for entry in document["parameters"])
    model.meta["bocf_targets"] = "\n".join(
        f"{each['pacing']['period']:.6g} ms: {name} {value:.6g} +/- {each['sigmas'][name]:.3g}, "
        f"fitted {each['features'][name] or math.nan:.5g}"
        for each in document["rates"]
        for name, value in each["targets"].items()
    )
    period, duration, level = (rate["pacing"][key] for key in ("period", "duration", "level"))
    return model, myokit.pacing.blocktrain(period, duration, level=level)


class UnusableModelError(InputError):
    """A model cannot be read or paced. A comparison goes on without it."""


def load_cell(
    source: ModelLike,
    constants: Changes | None = None,
    scale: Changes | None = None,
    *,
    may_be_scaled: bool = False,
) -> Cell:
    """Return the cell for any model; None is the default one. `source` is left as it was.

    `constants` and `scale` are new values and factors for its variables, in its own units. A fault
    in those raises a plain `InputError`, and one of the model's own an `UnusableModelError`.
    A potential from 0 to 1 is refused unless it `may_be_scaled`.
    """
    source = DEFAULT_MODEL if source is None else source
    if isinstance(source, str) and source in model_names() and constants is scale is None:
        return _shipped_cell(source)
    with _as_unusable_model():
        model, protocol = read(source)
        model.validate()
        take_diffusion(model)
    # A current that the file has no name for, such as BOCF's g_Na, is known only to the cell.
    own, of_cell = split_scale(model, scale)
    changes = change(model, constants, own)
    with _as_unusable_model():
        keeps_pulse = sets_stimulus(model, [*(constants or ()), *(own or ())])
        cell = Cell(model, standardize(model, protocol), changes, keeps_pulse)
    if of_cell:
        values = {name: cell.constants[name] * x for name, x in cell.factors(of_cell).items()}
        changes += factors_in_words(of_cell)
        cell = Cell(cell.build(values), cell.protocol, changes, keeps_pulse)
    if cell.is_scaled and not may_be_scaled:
        raise UnusableModelError(
            "The model's potential runs from 0 to about 1, and a fit needs one in mV. Add a "
            "variable such as `V = -84 + 85.7 * u`, and mark it `label membrane_potential`."
        )
    return cell


def load_to_fit(source: ModelLike) -> Cell:
    """Return the cell of a default fit. A small ionic model, like Beeler-Reuter, gets factors."""
    cell = load_cell(source)
    if cell.family.free():
        return cell
    add_factors(model := cell.model.clone())
    return load_cell(model)


@functools.cache
def _shipped_cell(name: str) -> Cell:
    return load_cell(model_path(name))


@contextmanager
def _as_unusable_model() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise UnusableModelError(str(error)) from error
    except MALFORMED as error:
        raise UnusableModelError(f"The model is not valid: {error}") from error
