"""The output folder: one run at a time writes in it, and earlier output is protected."""

import contextlib
import csv
import errno
import itertools
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from .._errors import InputError
from .._files import PathLike, claim_folder, write_whole
from .._reporting.text import csv_text
from .records import Record

RESULTS, PAGE, JOURNAL, MODELS = "results.csv", "report.html", "journal.jsonl", "models"
TEXT, FIGURE, STORED = "report.txt", "figure.png", "result.json"  # for a single patient
SET_ASIDE = "set-aside"
_OUTPUTS = (RESULTS, PAGE, TEXT, FIGURE, STORED)

# A lock on a file keeps out only other processes, so this one lists the folders that it has open.
_open_here: set[tuple[int, int | Path]] = set()
_open_here_lock = threading.Lock()


@dataclass(frozen=True)
class Folder:
    path: Path
    journal: BinaryIO

    @property
    def has_begun(self) -> bool:
        return os.fstat(self.journal.fileno()).st_size > 0

    def claim(self, model_files: Iterable[str], *, overwrite: bool) -> None:
        """Refuse a folder with earlier output, unless that may be replaced."""
        journal = [JOURNAL] if self.has_begun else []
        claim_folder(self.path, [*_OUTPUTS, *journal, *model_files], overwrite=overwrite)
        claim_folder(self.path / MODELS, [])

    def clear(self) -> None:
        """Delete an earlier run's output. Models that it did not list stay."""
        for path in [*self._listed_models(), *(self.path / name for name in _OUTPUTS)]:
            path.unlink(missing_ok=True)
        self.journal.truncate(0)

    def reopen(self, model_files: Iterable[str]) -> None:
        """Make way for these models and new results, and keep what the user may have edited."""
        in_the_way = [self.path / name for name in model_files]
        if self._results_were_edited():
            in_the_way.append(self.path / RESULTS)
        for path in filter(Path.exists, in_the_way):
            copies = (f"{path.stem}-{n}{path.suffix}" for n in itertools.count(2))
            places = (self.path / SET_ASIDE / n for n in itertools.chain([path.name], copies))
            (self.path / SET_ASIDE).mkdir(exist_ok=True)
            path.rename(next(place for place in places if not place.exists()))
        (self.path / PAGE).unlink(missing_ok=True)
        for folder in (self.path, self.path / MODELS):
            for partial in folder.glob(f".{'[0-9a-f]' * 16}.partial"):  # see write_whole
                partial.unlink()

    def replace_page(self, page: str) -> None:
        """Write the page anew. Results that were edited since the last must still show as such."""
        was_edited, earlier = self._results_were_edited(), (self.path / PAGE).stat()
        write_whole(self.path / PAGE, page)
        if was_edited:
            os.utime(self.path / PAGE, ns=(earlier.st_atime_ns, earlier.st_mtime_ns))

    def write_results(self, columns: Sequence[str], records: Iterable[Record]) -> None:
        cells = ([record.get(column) for column in columns] for record in records)
        write_whole(self.path / RESULTS, csv_text(itertools.chain([columns], cells)))

    def append_results(self, records: Iterable[Record]) -> None:
        # Excel on Windows locks a file that it shows. The journal has the rows in any case.
        with contextlib.suppress(PermissionError), (self.path / RESULTS).open("ab") as file:
            file.write(csv_text(record.values() for record in records).encode())

    def _results_were_edited(self) -> bool:
        """Tell whether the results are newer than the page, which a run writes last."""
        try:
            return (self.path / RESULTS).stat().st_mtime > (self.path / PAGE).stat().st_mtime
        except FileNotFoundError:
            return False

    def _listed_models(self) -> list[Path]:
        """Match the folder's files against the list, so that an edited list cannot name others."""
        try:
            with (self.path / RESULTS).open(encoding="utf-8", errors="replace", newline="") as file:
                listed = {row.get("model") for row in csv.DictReader(file) if "status" in row}
        except (OSError, csv.Error):
            return []
        return [p for p in (self.path / MODELS).glob("*.mmt") if f"{MODELS}/{p.name}" in listed]


@contextlib.contextmanager
def open_folder(out: PathLike) -> Iterator[Folder]:
    """Make or open a folder in which no other thread or process is writing."""
    path = claim_folder(out, [])
    busy = InputError(f"Another run is writing in {path}. Wait for it, or use another folder.")
    key = path.stat().st_dev, path.stat().st_ino or path.resolve()  # not every drive has inodes
    # This comes first, since closing the journal would release the other thread's lock.
    with _open_here_lock:
        if key in _open_here:
            raise busy
        _open_here.add(key)
    try:
        with (path / JOURNAL).open("a+b") as journal:
            if not _lock(journal):
                raise busy
            folder = Folder(path, journal)
            try:
                yield folder
            finally:
                if not folder.has_begun:  # it served only as the lock
                    with contextlib.suppress(OSError):
                        (path / JOURNAL).unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write in {path}: {error.strerror}. Mend that, and run the same again to go on."
        ) from error
    finally:
        _open_here.remove(key)


def _lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed or its process ends. Return False if another has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, workers don't inherit
    except OSError as error:
        # Any other error means a file system without locks, as some clusters have.
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return Path(file.name).exists()  # a run that has just ended may have removed it
