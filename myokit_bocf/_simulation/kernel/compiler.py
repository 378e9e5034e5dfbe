"""Compile a model's kernel, or find it in the cache."""

import ctypes
import os
import platform
import shutil
import subprocess
import sys
import threading
from pathlib import Path

from ..._errors import SetupError
from ..._models import Cell
from ..cache import COMPILER_ADVICE, cached
from .generator import generate

_HERE = Path(__file__).parent
_FIXED_SOURCES = ("stepper.c", "beat.h", "rhythm.h", "real.h", "task.h", "build_script.py")

_LOCK = threading.Lock()
_LIBRARIES: dict[str, ctypes.CDLL] = {}


def library_for(cell: Cell) -> ctypes.CDLL:
    with _LOCK:
        if cell.equations_key not in _LIBRARIES:
            _LIBRARIES[cell.equations_key] = _load(cell)
        return _LIBRARIES[cell.equations_key]


def _load(cell: Cell) -> ctypes.CDLL:
    headers = generate(cell)

    def build(scratch: Path) -> bytes:
        for name, text in headers.items():
            (scratch / name).write_text(text, encoding="utf-8")
        shutil.copyfile(_HERE / "stepper.c", scratch / "stepper.c")
        command = [sys.executable, str(_HERE / "build_script.py"), str(_HERE)]
        done = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().splitlines()[-8:]
            raise SetupError(
                f"The simulation kernel could not be compiled. {COMPILER_ADVICE}\n"
                + "\n".join(f"  {line}" for line in dict.fromkeys(said))
            )
        return (scratch / "kernel.bin").read_bytes()

    sources = [(_HERE / name).read_text(encoding="utf-8") for name in _FIXED_SOURCES]
    key = "\n".join([*headers.values(), *sources, _processor(), os.environ.get("CFLAGS", "")])
    return cached("kernel", key, build, lambda path: ctypes.CDLL(str(path)))


def _processor() -> str:
    """Name the instruction set: the machines of a cluster may share a home but not a processor."""
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"
