"""A per-user store of compiled code that survives damage, races and a read-only home."""

import atexit
import contextlib
import functools
import hashlib
import os
import platform
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import platformdirs

from .._errors import InputError, SetupError
from .._files import write_whole

T = TypeVar("T")

# What the environment can change in a build, besides the compiler itself.
_BUILD_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "ARCHFLAGS", "CL", "_CL_")


def cached(kind: str, key: str, build: Callable[[Path], bytes], load: Callable[[Path], T]) -> T:
    """Return `load` of the file for `key`, which `build` makes in a scratch folder if need be.

    A file's name ends in the digest of its content, so that a damaged one is never loaded and
    two processes that build at once cannot spoil each other's work.
    """
    stem = f"{kind}-{_digest(f'{key} {_machine()}'.encode())}"
    compiler = os.environ.get("CC", "")
    made_by = _digest(compiler.encode(errors="replace"))[:8]
    # A cluster's compute nodes may lack the compiler. There, any other's work will do.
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
