"""Compile a model's kernel, or find it in the cache."""

import ctypes
import sys
import threading
from pathlib import Path

from ..._models import Cell
from ..toolchain import compiled
from .generator import generate, generate_tissue

_HERE = Path(__file__).parent

# From fastest to most portable. None lets the compiler reorder arithmetic or assume that there is
# no NaN; the two -fno flags only let it evaluate both sides of an if(), which vectorizing needs.
_VECTORIZE = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
_FLAGS = [[*_VECTORIZE, "-march=native"], _VECTORIZE, []]

_LOCK = threading.Lock()
_LIBRARIES: dict[tuple[str, str], ctypes.CDLL] = {}


def library_for(cell: Cell, source: str = "stepper.c") -> ctypes.CDLL:
    with _LOCK:
        if (cell.equations_key, source) not in _LIBRARIES:
            _LIBRARIES[cell.equations_key, source] = _load(cell, source)
        return _LIBRARIES[cell.equations_key, source]


def _load(cell: Cell, source: str) -> ctypes.CDLL:
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(_HERE.glob("*.h"))}
    files["source.c"] = (_HERE / source).read_text(encoding="utf-8")
    return compiled(
        "kernel",
        files | (generate_tissue if source == "tissue.c" else generate)(cell),
        lambda path: ctypes.CDLL(str(path)),
        _FLAGS,
        libraries=[] if sys.platform == "win32" else ["m"],
    )
