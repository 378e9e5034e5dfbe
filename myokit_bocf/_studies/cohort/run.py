"""The public entry point for a table of patients."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from ..._errors import InputError
from ..._files import PathLike, write_whole
from ..._models import ModelLike
from ..._recordings.table import Table, TableLike, read_table
from ..._reporting.document import as_page
from ..._reporting.text import paragraph, progress_bar
from . import folder as output
from .dispatch import answers, executor_for
from .journal import open_journal
from .ledger import Ledger
from .patients import Patient, checked_rows, group_rows
from .records import result_columns
from .report import summary_blocks
from .result import Cohort
from .settings import Settings
from .summary import Summary
from .task import refusal

if TYPE_CHECKING:
    from ..._calibration.surrogate import Surrogate


def calibrate_cohort(
    table: TableLike,
    out: PathLike,
    *,
    cycle_length: float | None = None,
    pulse_duration: float | None = None,
    sheet: str | None = None,
    free: Iterable[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    sigma: Mapping[str, float] | None = None,
    model: ModelLike = None,
    amplitude: float | None = None,
    surrogate: Surrogate | None = None,
    seed: int = 0,
    intervals: bool = False,
    workers: int | None = None,
    executor: Executor | str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Cohort:
    """Calibrate a model for each patient in a table.

    Results are saved as they come. After an interruption, the same call goes on where that one
    stopped. A row that cannot be used is refused with its reason, and raises no error.

    Parameters
    ----------
    table
        A CSV, TSV or xlsx file, a data frame, or a list with a dictionary for each row. Rows with
        the same id and different cycle lengths are several rates of one model.
    out
        The folder for ``results.csv``, ``models/<id>.mmt`` and ``report.html``.
    cycle_length
        In ms, for the rows that have none of their own.
    pulse_duration
        Of the stimulus, in ms. The default is the surrogate's, or else 1, but longer for a row
        whose dVdtmax is below 50 V/s: a brief pulse alone would be steeper than that.
    sheet
        The worksheet to read. The default is the one with the most features.
    free, bounds, sigma, model, amplitude, surrogate, seed
        As for `calibrate`. `sigma` also takes the place of a table's SD columns.
    intervals
        Whether to add 95 % intervals, which take seconds for each patient.
    workers
        The number of processes. The default is one for each core. They work from a notebook, and
        a script needs no ``if __name__ == "__main__"`` for them.
    executor
        In place of those: any `concurrent.futures.Executor`, or a Dask client or scheduler
        address. Its workers need this package and a C compiler, but not this machine's files.
    overwrite
        Whether to delete earlier output in `out` and start afresh.
    progress
        Whether to show, on standard error, how the table was read and a progress bar.

    Raises
    ------
    InputError
        If the table or the settings cannot be used, or `out` holds the output of another run.
    """
    settings = Settings.of(
        cycle_length=cycle_length,
        pulse_duration=pulse_duration,
        amplitude=amplitude,
        free=free,
        bounds=bounds,
        sigma=sigma,
        model=model,
        surrogate=surrogate,
        seed=seed,
        intervals=intervals,
    )
    read = read_table(table, sheet=sheet)
    rows = checked_rows(read.rows, settings)
    patients = group_rows(rows)
    several_rates = any(len(patient.rows) > 1 for patient in patients)
    parameters, simulator = settings.rehearse(several_rates=several_rates)
    targets = {name for row in rows for name in row.features}
    columns = result_columns(targets, parameters, intervals=settings.intervals)
    run = _identity(read, settings, simulator)

    resuming = not overwrite and _has_journal(Path(out))
    with executor_for(executor, workers, len(patients)) as pool, _writing_in(out):
        model_files = (patient.model_file for patient in patients)
        folder = output.claim(out, model_files, overwrite=overwrite or resuming)
        with open_journal(folder / output.JOURNAL) as journal:
            ledger = Ledger(folder, journal, rows, read.carried, columns)
            if resuming:
                ledger.restore(journal.resume(run), patients)
            else:
                output.clear(folder)
                journal.start(run)
            pending = [
                patient for patient in patients if patient.positions[0] not in ledger.records
            ]
            if progress:
                _announce(read.notes, folder, len(patients) - len(pending), len(patients))
            # A finished run's files stay as they are: the user may have added to them.
            complete = all((folder / name).exists() for name in (output.PAGE, output.RESULTS))
            if pending or not complete:
                _prepare(folder, ledger)
                _fit(pending, pool, settings, ledger, progress=progress)
                ledger.write_results()
            summary = Summary(
                ledger.in_order,
                [row.line for row in rows],
                ledger.sketches,
                ledger.carried,
                read.notes,
                parameters,
                settings,
                simulator,
            )
            if pending or not complete:
                page = as_page("Calibration of a cohort", summary_blocks(summary))
                write_whole(folder / output.PAGE, page)
    return Cohort(folder, summary)


def _has_journal(folder: Path) -> bool:
    with contextlib.suppress(OSError):  # claiming the folder will say what is wrong with it
        return (folder / output.JOURNAL).is_file()
    return False


@contextlib.contextmanager
def _writing_in(out: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Mend that, and run the same again to go on."
        ) from error


def _identity(table: Table, settings: Settings, simulator: str) -> dict[str, str]:
    """Return a digest of each thing that must be the same for a run to go on."""

    def digest(parts: Iterable[object]) -> str:
        state = hashlib.sha256()
        for part in parts:
            state.update(ascii(part).encode())
        return state.hexdigest()[:20]

    rows = (
        (r.id, r.carried, sorted(r.features.items()), sorted(r.sigmas.items()), r.cycle_length)
        for r in table.rows
    )
    return {
        "table": digest(itertools.chain([table.carried], rows)),
        "simulator": digest([simulator]),
        **{f.name.replace("_", " "): digest([getattr(settings, f.name)]) for f in fields(settings)},
    }


def _announce(notes: Sequence[str], folder: Path, done: int, total: int) -> None:
    if done:
        notes = [
            *notes,
            f"{folder} already holds {done} of this run's {total} fits, which are kept.",
        ]
    for note in notes:
        print(paragraph(note), file=sys.stderr)


def _prepare(folder: Path, ledger: Ledger) -> None:
    """Bring the folder in line with the journal, after whatever a kill left."""
    (folder / output.PAGE).unlink(missing_ok=True)
    for partial in [*folder.glob(".*.partial"), *(folder / output.MODELS).glob(".*.partial")]:
        partial.unlink()
    ledger.write_results()


def _fit(
    pending: Sequence[Patient],
    pool: Executor | None,
    settings: Settings,
    ledger: Ledger,
    *,
    progress: bool,
) -> None:
    with (
        progress_bar(len(pending), "Calibrating", show=progress and bool(pending)) as bar,
        contextlib.closing(answers(pool, settings, pending)) as finished,
    ):
        for patient, answer in finished:
            if isinstance(answer, Exception):
                reason = f"The fit failed ({type(answer).__name__}: {answer}). Run again to retry."
                ledger.add(patient, refusal(patient, reason), final=False)
            else:
                ledger.add(patient, answer)
            bar.update()
