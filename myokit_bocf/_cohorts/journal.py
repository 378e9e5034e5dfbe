"""The record of finished patients, from which a killed run goes on.

It is JSON, a line at a time. The first line describes the run. Each other line holds one patient,
and is written only once that patient's model is safely in place.
"""

import contextlib
import errno
import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import InputError

_FORMAT = {"format": "myokit_bocf cohort journal", "version": 1}
_REMEDY = "Choose another folder, or start afresh with --overwrite (in Python, overwrite=True)."


class Journal:
    def __init__(self, file: BinaryIO, folder: Path) -> None:
        self._file, self._folder = file, folder

    def start(self, run: Mapping[str, str]) -> None:
        self._file.truncate(0)
        self.add({**_FORMAT, "run": run})

    def resume(self, run: Mapping[str, str]) -> Iterator[dict[str, Any]]:
        """Yield the entries, if `run` has the same digest for each thing that matters."""
        self._file.seek(0)
        first = _parsed(self._file.readline())
        if any(first.get(key) != value for key, value in _FORMAT.items()):
            raise InputError(f"{self._folder} holds a journal that cannot be read. {_REMEDY}")
        if changed := [name for name in run if first.get("run", {}).get(name) != run[name]]:
            raise InputError(
                f"{self._folder} already holds a run that differs in its {' and '.join(changed)}. "
                f"{_REMEDY}"
            )
        whole = self._file.tell()
        for line in self._file:
            if line.endswith(b"\n"):
                whole += len(line)
                yield _parsed(line)
        if whole < self._file.tell():  # the kill came in the middle of a line
            self._file.truncate(whole)

    def add(self, entry: Mapping[str, Any]) -> None:
        self._file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
        self._file.flush()


def has_begun(path: Path) -> bool:
    """Tell whether a run has written in a journal, and was not killed just before that."""
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


@contextlib.contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Open a journal that no other run is writing. The lock goes when its process does."""
    with path.open("a+b") as file:
        try:
            _lock(file)
        except OSError as error:
            # Any other error means a file system without locks, as some clusters have.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(
                    f"Another run is writing in {path.parent}. Wait for it, or use another folder."
                ) from error
        yield Journal(file, path.parent)


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, not inherited by workers


def _parsed(line: bytes) -> dict[str, Any]:
    """Return a line's object, or an empty one if it is damaged."""
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}
