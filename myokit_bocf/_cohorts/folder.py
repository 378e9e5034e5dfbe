"""The output folder, in which one run at a time writes, and its journal of finished patients.

An interrupted run goes on from the journal, under any later release. It is JSON, a line at a time,
and only grows. Each release that works on a run first adds a header that describes it. Each other
line holds one patient, whose model is by then safely in place.
"""

import contextlib
import csv
import errno
import hashlib
import itertools
import json
import math
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import myokit

from .. import __version__
from .._errors import InputError
from .._features import TISSUE
from .._files import DAMAGE, PathLike, claim_folder, missing_folders, write_whole
from .._models import Cell, load_cell
from .._reporting.figure_files import FIGURES, remove_figures
from .._reporting.text import csv_text
from .patients import Patient
from .records import VERSION, Record, Worklist
from .task import Answer

RESULTS, PAGE, JOURNAL, MODELS = "results.csv", "report.html", "journal.jsonl", "models"
TEXT, FIGURE, STORED = "report.txt", "figure.png", "result.json"  # for a single patient
SET_ASIDE = "set-aside"
_OUTPUTS = (RESULTS, PAGE, TEXT, FIGURE, STORED)

# A lock on a file keeps out only other processes, so this one lists the folders that it has open.
_open_here: set[tuple[int, int | Path]] = set()
_open_here_lock = threading.Lock()

_FORMAT, _NEWEST = "myokit_bocf cohort journal", 2
REMEDY = "Choose another folder, or start afresh with --overwrite (in Python, overwrite=True)."


# Format 1 came from this release alone, whose models all end in one script.
_FIRST_RELEASE, _FIRST_SCRIPT = "0.1.0", "fcbadbf1c7c97727b847"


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
        remove_figures(self.path / FIGURES)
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
    new = missing_folders(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        # In this order, since closing the journal would release another thread's lock.
        with _alone_in(path, busy), (path / JOURNAL).open("a+b") as journal:
            if not _lock(journal):
                raise busy
            folder = Folder(path, journal)
            try:
                yield folder
            finally:
                if not folder.has_begun:  # it served only as the lock
                    with contextlib.suppress(OSError):
                        (path / JOURNAL).unlink()
                        for made in new:  # which fails if anything was written there
                            made.rmdir()
    except OSError as error:
        raise InputError(
            f"Cannot write in {path}: {error.strerror}. Mend that, and run the same again to go on."
        ) from error


@contextlib.contextmanager
def _alone_in(path: Path, busy: InputError) -> Iterator[None]:
    key = path.stat().st_dev, path.stat().st_ino or path.resolve()  # not every drive has inodes
    with _open_here_lock:
        if key in _open_here:
            raise busy
        _open_here.add(key)
    try:
        yield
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


class Journal:
    def __init__(self, folder: Folder, work: Worklist) -> None:
        self._path, self._file, self._work = folder.path, folder.journal, work
        self._header: dict[str, Any] = {
            "format": _FORMAT,
            "version": _NEWEST,
            "release": f"myokit_bocf {__version__}, myokit {myokit.__version__}",
            "run": _identity(work),
        }
        if work.grouping and not work.grouping.guessed:
            self._header["group"] = work.grouping.column
        self._last_header: dict[str, Any] = {}
        self._end = 0  # of the last whole line

    @property
    def regrouped(self) -> bool:
        """Whether the folder's report was asked to compare other groups than now."""
        return self._last_header.get("group") != self._header.get("group")

    def restore(self) -> None:
        """Enter the finished patients in the worklist, but for those whose model is not intact."""
        entries = self._read()
        ours, theirs = self._header["run"], _identity_in(self._last_header)
        if self._last_header["version"] == 1 and theirs.get("table") != ours["table"]:
            ours = _identity(self._work, baselines_only=True)
        differing = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
        names = " and ".join(differing)
        refusal = f"{self._path} already holds a run that differs in its {names}. {REMEDY}"
        # These two digests are of text, which another release may spell differently.
        texts = {"model", "surrogate"} & ours.keys() & theirs.keys()
        same_release = self._last_header.get("release") == self._header["release"]
        tissue = [name for name in TISSUE if name in self._work.features]
        if tissue and "table" in differing and self._last_header["version"] == 1:
            refusal += (
                f" Release {_FIRST_RELEASE} did not fit {tissue[0]}: to go on without it, give "
                '--column "HEADING=ignore" for its column.'
            )
        if differing and (same_release or not texts.issuperset(differing)):
            raise InputError(refusal)
        for patient in self._work.patients:
            with contextlib.suppress(OSError, *DAMAGE):
                self._restore(patient, entries[str(list(patient.positions))])
        self._work.note_earlier_baselines()
        if differing:
            if not self._fitted_this_model():
                raise InputError(refusal)
            self._work.notes.append(
                f"Another release began this run, so its {names} could be checked only against a "
                "saved model. The equations agree, and so do the constants that are not fitted."
            )

    def begin(self) -> None:
        self._file.truncate(self._end)  # a kill may have come in the middle of a line
        if self._last_header != self._header:
            self._write(self._header)

    def add(self, patient: Patient, answer: Answer) -> None:
        model = answer.model and _digest(answer.model.splitlines())
        records, sketch = answer.records, answer.sketch
        self._write(
            {"rows": patient.positions, "records": records, "sketch": sketch, "model": model}
        )

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
        self._file.flush()

    def _read(self) -> dict[str, dict[str, Any]]:
        """Return each patient's last entry, by its rows. Damaged lines are passed over."""
        entries = {}
        self._file.seek(0)
        for line in self._file:
            if line.endswith(b"\n"):
                self._end += len(line)
                with contextlib.suppress(RecursionError, *DAMAGE):
                    entry = json.loads(line)
                    if entry.get("format") == _FORMAT:
                        self._last_header = entry
                    else:
                        entries[str(entry["rows"])] = entry
        version = self._last_header.get("version")
        if isinstance(version, int) and version > _NEWEST:
            raise InputError(
                f"{self._path} holds a journal of format version {version}, and this release reads "
                f"versions up to {_NEWEST}. To go on with that run, upgrade myokit_bocf."
            )
        if not isinstance(version, int) or not isinstance(self._last_header.get("run"), dict):
            raise InputError(f"{self._path} holds a journal that cannot be read. {REMEDY}")
        return entries

    def _restore(self, patient: Patient, entry: dict[str, Any]) -> None:
        records = [{VERSION: _FIRST_RELEASE, **record} for record in entry["records"]]
        if len(records) != len(patient.rows) or not all(record["status"] for record in records):
            return
        if "model" in records[0]:
            # The first release did not put a row's condition in the name of its model.
            saved = self._path / MODELS / Path(records[0]["model"]).name
            lines = saved.read_text(encoding="ascii").splitlines()
            digest = entry.get("model")
            if not (_digest(lines) == digest if digest else _matches_row(lines, records[0])):
                return
        for record in records:
            if record[VERSION] != __version__:
                self._work.add_columns(record)
        self._work.enter(patient.positions, records, entry["sketch"])

    def _fitted_this_model(self) -> bool:
        """Tell whether a saved model is the one given now, but for what a fit changes."""
        settings = self._work.settings
        text = settings.model or json.loads(settings.surrogate or "")["model"]
        given = Cell(myokit.parse_model(text.splitlines()))
        record = next((record for record in self._work.records() if record["model"]), None)
        if record is None:  # there is nothing to mix the new fits with
            return True
        saved = load_cell(self._path / record["model"])
        changed = {name for name, x in saved.constants.items() if x != given.constants.get(name)}
        may_change = {*self._work.parameters, *settings.stored().get("fixed", ()), saved.amplitude}
        return saved.equations_key == given.equations_key and changed <= may_change


def _identity(work: Worklist, *, baselines_only: bool = False) -> dict[str, str]:
    """Return a digest of each thing that must stay the same for a run to go on.

    The first release read `baselines_only`, and no columns such as "APD90 drug". Their rows come
    after the others, and their condition is the last of the carried columns.
    """
    rows, width = work.rows, len(work.carried)
    if baselines_only and any(row.id != row.subject for row in rows):
        rows, width = [row for row in rows if row.id == row.subject], width - 1
    contents = ((row.id, row.carried[:width], row.features, row.sigmas) for row in rows)
    things: dict[str, list[Any]] = {
        "table": [*work.carried[:width], *map(_digest, contents)],
        "simulator": [work.simulator],
        "cycle length": [row.cycle_length for row in rows],
        **{name: [value] for name, value in work.settings.stored().items()},
    }
    return {name: _digest(parts) for name, parts in things.items()}


def _identity_in(header: dict[str, Any]) -> dict[str, str]:
    """Return a header's identity. Format 1 also listed the version, and what was not set."""
    unset = _digest([None]), _digest([()]), _digest([{}])
    return {name: x for name, x in header["run"].items() if name != "version" and x not in unset}


def _matches_row(lines: list[str], row: Record) -> bool:
    """Tell whether a model of the first release, which kept no digest, is whole and as reported."""
    model, protocol, script = myokit.parse(lines)
    constants = Cell(model).constants
    return (
        _digest(script.split()) == _FIRST_SCRIPT
        and math.isclose(protocol.head().period(), row["cycle_length"])
        and all(math.isclose(constants[name], row[name]) for name in constants.keys() & row)
    )


def _digest(parts: Iterable[object]) -> str:
    """Stored journals hold these, so the spelling must stay as it is."""
    texts = (ascii(sorted(part.items()) if isinstance(part, dict) else part) for part in parts)
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:20]
