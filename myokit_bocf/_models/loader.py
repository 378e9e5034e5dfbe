"""The one way from whatever a user calls a model to a `Cell`."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputError
from .cell import Cell
from .changes import Changes, change
from .conventions import standardize
from .shipped import DEFAULT_MODEL, model_names, model_path
from .sources import MALFORMED, ModelLike, read


class UnusableModelError(InputError):
    """A model cannot be read or paced. A comparison goes on without it."""


def load_cell(
    source: ModelLike, constants: Changes | None = None, scale: Changes | None = None
) -> Cell:
    """Return the cell for any model; None is the default one. `source` is left as it was.

    `constants` and `scale` are new values and factors for its variables, in its own units. A fault
    in those raises a plain `InputError`, and one of the model's own an `UnusableModelError`.
    """
    source = DEFAULT_MODEL if source is None else source
    if isinstance(source, str) and source in model_names() and constants is scale is None:
        return _shipped_cell(source)
    with _blaming_the_model():
        model, protocol = read(source)
        model.validate()
    changes = change(model, constants, scale)
    with _blaming_the_model():
        return Cell(model, standardize(model, protocol), changes)


@functools.cache
def _shipped_cell(name: str) -> Cell:
    return load_cell(model_path(name))


@contextmanager
def _blaming_the_model() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise UnusableModelError(str(error)) from error
    except MALFORMED as error:
        raise UnusableModelError(f"The model is not valid: {error}") from error
