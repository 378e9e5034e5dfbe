"""Compile C in another process, and keep the result in a per-user cache.

The cache survives damaged files, processes that build at once, and a read-only home.
"""

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import myokit
import platformdirs

from .._errors import InputError, SetupError
from .._files import write_whole

T = TypeVar("T")

_ADVICE = (
    "Install a C compiler and Python's headers: `apt install gcc python3-dev` on Debian or "
    "Ubuntu, `xcode-select --install` on macOS, or the Microsoft C++ Build Tools on Windows."
)
_SCRIPT = Path(__file__).with_name("build_script.py")
_ROOM = 4_000_000  # bytes: more than any build needs
_SHOWN_LINES = 8
# What the environment can change in a build, besides the compiler itself.
_BUILD_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "ARCHFLAGS", "CL", "_CL_")


class CompilerError(SetupError):
    """The compiler is missing, or refused the code. `output` has its first errors."""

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
            raise CompilerError(_first_errors(done.stdout.decode(errors="replace")))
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


def _first_errors(output: str) -> str:
    """Return the first errors, which cause the rest, or else the last lines."""
    lines = list(dict.fromkeys(output.strip().splitlines()))
    errors = [line for line in lines[:-1] if "error" in line.lower()]
    shown = [*errors[:_SHOWN_LINES], lines[-1]] if errors else lines[-_SHOWN_LINES:]
    return "\n".join(f"  {line}" for line in shown)


def cached(kind: str, key: str, build: Callable[[Path], bytes], load: Callable[[Path], T]) -> T:
    """Return `load` of the file for `key`, which `build` makes in a scratch folder if need be.

    A file's name ends in the digest of its content, so that a damaged one is never loaded and
    two processes that build at once cannot spoil each other's work.
    """
    stem = f"{kind}-{_digest(f'{key} {_machine()}'.encode())}"
    compiler = os.environ.get("CC", "")
    made_by = _digest(compiler.encode(errors="replace") + _distutils_settings())[:8]
    # A cluster's compute nodes may lack the compiler. There, a binary from any other will do.
    for path in _intact_files(f"{stem}-{'*' if _is_missing(compiler) else made_by}-*.bin"):
        try:
            return load(path)
        except (OSError, ImportError):  # a library that it links to has changed
            continue
    try:
        with tempfile.TemporaryDirectory(prefix="myokit_bocf-") as scratch:
            content = build(Path(scratch))
    except OSError as error:
        raise _no_room(error) from error
    name = f"{stem}-{made_by}-{_digest(content)}.bin"
    with contextlib.suppress(InputError, OSError, ImportError):
        return load(write_whole(_folder() / name, content))
    try:  # the cache is full or read-only, or forbids execution
        path = write_whole(_private_folder() / name, content)
    except (InputError, OSError) as error:
        raise _no_room(error.__cause__ or error) from error
    return load(path)


def _no_room(error: BaseException) -> SetupError:
    return SetupError(
        f"Cannot compile in the temporary folder: {error}. Make room there, or name another "
        "folder in the environment variable TMPDIR."
    )


def _machine() -> str:
    """Describe what a binary depends on, besides its source."""
    flags = [os.environ.get(name) for name in _BUILD_VARIABLES]
    return f"{sys.version} {sysconfig.get_platform()} {_processor()} {flags}"


def _processor() -> str:
    """Name the instruction set: the machines of a cluster may share a home but not a processor."""
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"


def _distutils_settings() -> bytes:
    """Return the configuration files that setuptools will read, without its slow import."""
    spec = importlib.util.find_spec("setuptools")
    paths: list[str | Path] = [
        Path(str(spec and spec.origin)).parent / "_distutils" / "distutils.cfg",
        Path(sysconfig.get_path("stdlib"), "distutils", "distutils.cfg"),
        *(os.path.expanduser(f"~/{dot}pydistutils.cfg") for dot in (".", "")),  # noqa: PTH111
        os.environ.get("DIST_EXTRA_CONFIG", ""),
    ]
    settings = b""
    for path in paths:
        with contextlib.suppress(OSError):
            settings += Path(path).read_bytes()
    return settings


def _is_missing(compiler: str) -> bool:
    return any(shutil.which(program) is None for program in compiler.split()[:1])


def _folder() -> Path:
    chosen = os.environ.get("MYOKIT_BOCF_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("myokit_bocf")


@functools.cache
def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="myokit_bocf-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _intact_files(pattern: str) -> list[Path]:
    try:
        paths = sorted(path for path in _folder().glob(pattern) if path.is_file())
        return [path for path in paths if path.stem.endswith(_digest(path.read_bytes()))]
    except OSError:
        return []


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
