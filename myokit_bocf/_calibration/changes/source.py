"""The forms in which a user can give a baseline."""

import os
from typing import TypeAlias

from ..._errors import InputError
from ..._files import PathLike, as_path
from .. import storage
from ..outcome import Outcome
from ..result import Result

BaselineLike: TypeAlias = Result | PathLike

_STORED = "result.json"
_FORMS = (
    "A baseline must be a result of calibrate, its saved .json file, or one patient's output "
    "folder, since those have the data and their noise as well as the model"
)


def read_baseline(source: BaselineLike) -> Outcome:
    if isinstance(source, Result):
        return source._outcome
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{_FORMS}. This is a {type(source).__name__}.")
    path = as_path(source)
    if not path.exists():
        raise InputError(f"The baseline {path} does not exist. {_FORMS}.")
    if path.is_dir() and not (path / _STORED).is_file():
        raise InputError(
            f"The baseline {path} has no {_STORED}. {_FORMS}. For a cohort, put both conditions "
            "in one table."
        )
    if path.is_file() and path.suffix.lower() != ".json":
        raise InputError(f"{path} cannot be a baseline. {_FORMS}.")
    return storage.read(path / _STORED if path.is_dir() else path)[0]
