"""The models that come with the package."""

from pathlib import Path

import myokit

from .._errors import unknown

DEFAULT_MODEL = "bocf-atrial"

_PACKAGE = Path(__file__).resolve().parents[1]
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
