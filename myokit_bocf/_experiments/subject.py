"""A model that has been read, changed and adapted."""

import warnings
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from .._models import Cell
from .adapt import Pulse, adapt
from .changes import Changes, change
from .sources import MALFORMED, read


class UnusableModelError(InputError):
    """A model cannot be read or paced. A comparison goes on without it."""


@dataclass(frozen=True)
class Subject:
    """A model that is ready to be paced. `changes` says in words what was set or scaled."""

    cell: Cell
    pulse: Pulse | None
    changes: tuple[str, ...]


def prepare(source: Any, constants: Changes | None = None, scale: Changes | None = None) -> Subject:
    """Read a model and change it. A fault of the model's own raises `UnusableModelError`."""
    # Myokit warns of the style of other people's files, which the user can do nothing about.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model, protocol = read(source)
        except InputError as error:
            raise UnusableModelError(str(error)) from error
        changes = change(model, constants, scale)
        try:
            return Subject(*adapt(model, protocol), tuple(changes))
        except InputError as error:
            raise UnusableModelError(str(error)) from error
        except MALFORMED as error:
            raise UnusableModelError(f"The model is not valid: {error}") from error
