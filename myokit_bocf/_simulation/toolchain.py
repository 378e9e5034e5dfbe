"""Compile C, in another process, or find the result in the cache."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import myokit

from .._errors import SetupError
from .cache import cached

T = TypeVar("T")

_ADVICE = (
    "Install a C compiler and Python's headers: `apt install gcc python3-dev` on Debian or "
    "Ubuntu, `xcode-select --install` on macOS, or the Microsoft C++ Build Tools on Windows."
)
_SCRIPT = Path(__file__).with_name("build_script.py")
_ROOM = 4_000_000  # bytes: more than any build needs
_SHOWN_LINES = 8


class CompilerError(SetupError):
    """The compiler is missing, or refused the code. `output` is the gist of what it said."""

    def __init__(self, output: str) -> None:
        super().__init__(output)
        self.output = output

    def __str__(self) -> str:
        return f"The simulation could not be compiled. {_ADVICE}\n{self.output}"


def compiled(
    kind: str,
    files: Mapping[str, str],
    load: Callable[[Path], T],
    alternative_flags: Sequence[Sequence[str]] = ((),),
    **options: Sequence[str],
) -> T:
    """Return `load` of the library that is built from `files`, of which ``source.c`` is the main.

    The first of `alternative_flags` that works is used. `options` are for `setuptools.Extension`.
    """
    files = {
        **files,
        "options.json": json.dumps({"alternative_flags": alternative_flags, **options}),
    }

    def build(scratch: Path) -> bytes:
        for name, text in files.items():
            (scratch / name).write_text(text, encoding="utf-8")
        # Microsoft's compiler reports errors on standard output.
        done = subprocess.run(
            [sys.executable, str(_SCRIPT)],
            cwd=scratch,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        if done.returncode:
            (scratch / "room").write_bytes(os.urandom(_ROOM))  # raises if a full disk was the cause
            raise CompilerError(_gist(done.stdout.decode(errors="replace")))
        return (scratch / "built.bin").read_bytes()

    sundials = sundials_configuration(options.get("include_dirs", ()))
    key = json.dumps([files, _SCRIPT.read_text(encoding="utf-8"), myokit.__version__, sundials])
    return cached(kind, key, build, load)


def sundials_configuration(include_dirs: Sequence[str]) -> str:
    """Return the header with Sundials' version and number types, or "" if there is none."""
    folders = list(include_dirs)
    for variable in ("CPATH", "C_INCLUDE_PATH", "INCLUDE"):
        folders += filter(None, os.environ.get(variable, "").split(os.pathsep))
    for folder in [*folders, f"{sys.prefix}/include", "/usr/local/include", "/usr/include"]:
        header = Path(folder, "sundials", "sundials_config.h")
        if os.access(header, os.R_OK):
            return header.read_text(encoding="utf-8", errors="replace")
    return ""


def _gist(output: str) -> str:
    """Return the first errors, which cause the rest, or else the last words."""
    lines = list(dict.fromkeys(output.strip().splitlines()))
    errors = [line for line in lines[:-1] if "error" in line.lower()]
    shown = [*errors[:_SHOWN_LINES], lines[-1]] if errors else lines[-_SHOWN_LINES:]
    return "\n".join(f"  {line}" for line in shown)
