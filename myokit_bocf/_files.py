"""Writing files safely, and the envelope of every stored JSON format."""

import contextlib
import json
import os
import re
import secrets
import time
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import myokit

from ._errors import InputError

PathLike = str | os.PathLike[str]

# What restoring a stored object raises, if a part is missing or of the wrong kind
DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, myokit.MyokitError)

_MYOKIT_BUILD_FOLDERS = ("myokit/build", "myokit_build")
_LONGEST_COMPILE = 120.0  # seconds

_UNSAFE = re.compile(r"[^\w .,()+#-]|^[^\w]|\.(?=\.)|[ .]$")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")
_MOST_BYTES = 120  # in a file name


def as_path(path: PathLike) -> Path:
    """Return a user's path, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file or folder, not {path!r}.")
    path = Path(os.path.expanduser(path))  # noqa: PTH111  (Path's method raises for "~name.txt")
    with contextlib.suppress(OSError):  # reading or writing will say what is wrong
        _anchored(path)
    return path


def _anchored(path: Path) -> Path:
    """Return an absolute path, once no other thread has borrowed the working directory.

    This package never changes that directory. But a user's own `myokit.Simulation` moves the whole
    process into a temporary one while it compiles, and then deletes whatever was written there.
    """
    deadline = time.monotonic() + _LONGEST_COMPILE
    while not path.is_absolute():
        folder = Path.cwd()
        borrowed = any(folder.match(f"tmp????????{name}") for name in _MYOKIT_BUILD_FOLDERS)
        if not borrowed:
            return folder / path
        if time.monotonic() > deadline:
            raise InputError(f"Myokit is compiling in {folder}. Give {path} as an absolute path.")
        time.sleep(0.01)
    return path


def write_whole(path: PathLike, content: str | bytes) -> Path:
    """Write a file so that a crash leaves the old content or the new, never a part."""
    path = as_path(path)
    try:
        target = _anchored(path)
        with _scratch_file(target.parent) as partial:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return path


@contextlib.contextmanager
def _scratch_file(folder: Path) -> Iterator[Path]:
    """Name a new file. If Windows denies writing, `tempfile` would try two billion names."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f".{secrets.token_hex(8)}.partial"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def json_text(kind: str, version: int, content: dict[str, Any]) -> str:
    """Return `content` with the name and version of its format. NaN must be passed as None."""
    document = {"format": f"myokit_bocf {kind}", "version": version, **content}
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def write_json(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> Path:
    return write_whole(path, json_text(kind, version, content))


def read_json(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read what `write_json` stored, refusing other formats and versions after `newest`."""
    path = as_path(path)
    try:
        document = json.loads(_anchored(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved {kind}: it is not valid JSON.") from error
    if not isinstance(document, dict) or document.get("format") != f"myokit_bocf {kind}":
        raise InputError(f"{path} is not a {kind} saved by myokit_bocf.")
    if document.get("version") not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"versions up to {newest}. Upgrade myokit_bocf."
        )
    return document


@contextlib.contextmanager
def restoring(path: PathLike) -> Iterator[None]:
    """Report whatever goes wrong in restoring a file's content as damage to that file."""
    try:
        yield
    except (*DAMAGE, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}.") from error


def claim_folder(path: PathLike, outputs: Iterable[str], *, overwrite: bool = False) -> Path:
    """Check an output folder before any long work, refusing one that holds any of `outputs`.

    A new folder is made only with its first file, so that work which fails leaves nothing behind.
    """
    folder = as_path(path)
    try:
        if missing := missing_folders(folder):
            trial = missing[-1].with_name(f".{secrets.token_hex(8)}.trial")
            trial.mkdir()
            trial.rmdir()
        else:
            with _scratch_file(_anchored(folder)) as trial:
                trial.write_bytes(b"trial")  # a full disk still takes an empty file
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from error
    taken = [name for name in outputs if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or replace the earlier "
            "output with --overwrite (in Python, overwrite=True)."
        )
    return folder


def missing_folders(folder: Path) -> list[Path]:
    """Return the folder and those above it, as far as they do not exist."""
    folder = _anchored(folder)
    return [path for path in (folder, *folder.parents) if not (path.exists() or path.is_symlink())]


def file_names(ids: Sequence[str]) -> list[str]:
    """Return a name without a suffix for each id: the id itself, wherever that is safe.

    The names stay inside their folder, and are distinct on every file system.
    """
    names = [_safe(name) for name in ids]
    # An id that needs no change has first claim to its name.
    order = sorted(range(len(ids)), key=lambda i: names[i] != ids[i])
    owners = {_key(names[i]): i for i in reversed(order)}
    copies: Counter[str] = Counter()
    for i in order:
        wanted = names[i]
        while owners.setdefault(_key(names[i]), i) != i:
            copies[_key(wanted)] += 1
            names[i] = f"{wanted}-{copies[_key(wanted)] + 1}"
    return names


def _safe(name: str) -> str:
    try:
        os.fsencode(name)
    except UnicodeError:  # the locale has no such letters
        name = name.encode("ascii", "replace").decode()
    name = name.encode(errors="replace")[:_MOST_BYTES].decode(errors="ignore")
    name = _UNSAFE.sub("_", name) or "_"
    return f"_{name}" if _WINDOWS_DEVICE.match(_key(name)) else name


def _key(name: str) -> str:
    """Return what a file system that ignores case and the form of accents would see."""
    return unicodedata.normalize("NFKC", name).upper().casefold()
