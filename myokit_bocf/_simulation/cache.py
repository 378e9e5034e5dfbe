"""A per-user store of compiled code that survives damage, races and a read-only home."""

import atexit
import functools
import hashlib
import os
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import platformdirs

from .._errors import InputError
from .._files import write_whole

T = TypeVar("T")

COMPILER_ADVICE = (
    "Install a C compiler and Python's headers: `apt install gcc python3-dev` on Debian or "
    "Ubuntu, `xcode-select --install` on macOS, or the Microsoft C++ Build Tools on Windows."
)


def cached(kind: str, key: str, build: Callable[[Path], bytes], load: Callable[[Path], T]) -> T:
    """Return `load` of the file for `key`, which `build` makes in a scratch folder if need be.

    A file's name ends in the digest of its content, so that a damaged one is never loaded and
    two processes that build at once cannot spoil each other's work.
    """
    stem = f"{kind}-{_digest(f'{key} {sys.version} {sysconfig.get_platform()}'.encode())}"
    for path in _intact_files(stem):
        try:
            return load(path)
        except (OSError, ImportError):  # a library that it links to has changed
            continue
    with tempfile.TemporaryDirectory(prefix="myokit_bocf-") as scratch:
        content = build(Path(scratch))
    name = f"{stem}-{_digest(content)}.bin"
    try:
        return load(write_whole(_folder() / name, content))
    except (InputError, OSError, ImportError):  # the cache is read-only, or forbids execution
        return load(write_whole(_private_folder() / name, content))


def _folder() -> Path:
    chosen = os.environ.get("MYOKIT_BOCF_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("myokit_bocf")


@functools.cache
def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="myokit_bocf-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _intact_files(stem: str) -> list[Path]:
    try:
        paths = sorted(path for path in _folder().glob(f"{stem}-*.bin") if path.is_file())
        return [path for path in paths if path.stem == f"{stem}-{_digest(path.read_bytes())}"]
    except OSError:
        return []


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
