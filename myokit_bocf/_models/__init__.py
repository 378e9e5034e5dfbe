"""Find and read anyone's model, and make it a `Cell`. Everything starts from `load_cell`."""

from .cell import REST, Cell
from .loader import UnusableModelError, load_cell
from .shipped import DEFAULT_MODEL, load_model, model_names, model_path
from .sources import ModelLike

__all__ = [
    "DEFAULT_MODEL",
    "REST",
    "Cell",
    "ModelLike",
    "UnusableModelError",
    "load_cell",
    "load_model",
    "model_names",
    "model_path",
]
