"""The libraries of the `atrium` extra, which load on first use."""

import importlib
from typing import Any

from .._errors import SetupError


def library(name: str) -> Any:
    """Import a module of the extra, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise SetupError(
            f"Meshes need {name.partition('.')[0]}, which cannot be imported ({error}). Install "
            'the extra named atrium: pip install ".[atrium]" in a checkout of myokit_bocf, or add '
            "[atrium] after the name of its wheel."
        ) from error
