"""The output folder: what it holds, and how earlier output is protected or replaced."""

import csv
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._errors import InputError
from .._files import PathLike, claim_folder, write_whole
from .._reporting.spreadsheet import csv_text
from .journal import has_begun
from .records import Record

RESULTS, PAGE, JOURNAL, MODELS = "results.csv", "report.html", "journal.jsonl", "models"
TEXT, FIGURE, STORED = "report.txt", "figure.png", "result.json"  # for a single patient
_OUTPUTS = (RESULTS, PAGE, TEXT, FIGURE, STORED)


def claim(out: PathLike, model_files: Iterable[str], *, overwrite: bool) -> Path:
    """Make the folder, refusing one with earlier output unless it may be replaced."""
    journal = [JOURNAL] * has_begun(Path(out, JOURNAL))
    folder = claim_folder(out, [*_OUTPUTS, *journal, *model_files], overwrite=overwrite)
    claim_folder(folder / MODELS, [])
    return folder


def clear(folder: Path) -> None:
    """Delete an earlier run's output but for its journal. Models that it did not list stay."""
    try:
        for path in [*_listed_models(folder), *(folder / name for name in _OUTPUTS)]:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot replace {error.filename}: {error.strerror}.") from error


def write_results(folder: Path, columns: Sequence[str], records: Iterable[Record]) -> None:
    write_whole(folder / RESULTS, csv_text(itertools.chain([columns], _cells(columns, records))))


def append_results(folder: Path, columns: Sequence[str], records: Iterable[Record]) -> None:
    with (folder / RESULTS).open("ab") as file:
        file.write(csv_text(_cells(columns, records)).encode())


def _cells(columns: Sequence[str], records: Iterable[Record]) -> Iterable[Sequence[object]]:
    return ([record.get(column) for column in columns] for record in records)


def _listed_models(folder: Path) -> list[Path]:
    """Match the folder's files against the list, so that an edited list cannot name others."""
    try:
        with (folder / RESULTS).open(encoding="utf-8", errors="replace", newline="") as file:
            listed = {row.get("model") for row in csv.DictReader(file) if "status" in row}
    except (OSError, csv.Error):
        return []
    return [path for path in (folder / MODELS).glob("*.mmt") if f"{MODELS}/{path.name}" in listed]
