"""Writing files safely, and the envelope of every stored JSON format."""

import json
import os
import secrets
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ._errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a user's path, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file or folder, not {path!r}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (Path's method raises for "~name.txt")


def write_whole(path: PathLike, content: str | bytes) -> Path:
    """Write a file so that a crash leaves the old content or the new, never a part."""
    path = as_path(path)
    partial = path.parent / f".{secrets.token_hex(8)}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return path


def write_json(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> Path:
    """Store `content` with the name and version of its format. NaN must be passed as None."""
    document = {"format": f"myokit_bocf {kind}", "version": version, **content}
    return write_whole(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_json(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read what `write_json` stored, refusing other formats and versions after `newest`."""
    path = as_path(path)
    try:
        document = json.loads(path.read_bytes())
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


def claim_folder(path: PathLike, outputs: Iterable[str], *, overwrite: bool = False) -> Path:
    """Make an output folder before any long work, refusing one that holds any of `outputs`."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from error
    taken = [name for name in outputs if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or replace the earlier "
            "output with --overwrite (in Python, overwrite=True)."
        )
    return folder
