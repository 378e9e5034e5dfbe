"""The public entry point for a table of patients."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError
from .._files import PathLike, write_whole
from .._models import ModelLike
from .._recordings.tables.read import TableLike, read_table
from .._reporting.document import as_page
from .._reporting.text import paragraph, progress_bar
from . import folder as output
from .dispatch import answers, executor_for
from .journal import has_begun, open_journal
from .ledger import Ledger
from .plan import Plan
from .report import summary_blocks
from .result import Cohort
from .settings import Settings
from .summary import Summary
from .task import refusal

if TYPE_CHECKING:
    from .._calibration.surrogates.surrogate import Surrogate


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
    plan = Plan.of(read_table(table, sheet=sheet), settings)
    with executor_for(executor, workers, len(plan.patients)) as pool, _writing_in(out):
        resuming = not overwrite and has_begun(Path(out) / output.JOURNAL)
        model_files = (patient.model_file for patient in plan.patients)
        folder = output.claim(out, model_files, overwrite=overwrite or resuming)
        with open_journal(folder / output.JOURNAL) as journal:
            ledger = Ledger(folder, journal, plan)
            if resuming:
                ledger.restore()
            else:
                ledger.start()
            if progress:
                _announce(plan, ledger)
            return _finish(plan, ledger, pool, progress=progress)


@contextlib.contextmanager
def _writing_in(out: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Mend that, and run the same again to go on."
        ) from error


def _announce(plan: Plan, ledger: Ledger) -> None:
    for note in plan.notes:
        print(paragraph(note), file=sys.stderr)
    if done := len(plan.patients) - len(ledger.pending):
        kept = f"{done} of this run's {len(plan.patients)} fits"
        print(f"{ledger.folder} already holds {kept}, which are kept.", file=sys.stderr)


def _finish(plan: Plan, ledger: Ledger, pool: Executor | None, *, progress: bool) -> Cohort:
    pending, folder = ledger.pending, ledger.folder
    # A finished run's files stay as they are: the user may have added to them.
    if not pending and all((folder / name).exists() for name in (output.PAGE, output.RESULTS)):
        return Cohort(folder, Summary(plan, ledger.in_order, ledger.sketches))
    ledger.tidy_folder()
    with (
        progress_bar(len(pending), "Calibrating", show=progress and bool(pending)) as bar,
        contextlib.closing(answers(pool, plan.settings, pending)) as finished,
    ):
        for patient, answer in finished:
            if isinstance(answer, Exception):
                reason = f"The fit failed ({type(answer).__name__}: {answer}). Run again to retry."
                ledger.add(patient, refusal(patient, reason), final=False)
            else:
                ledger.add(patient, answer)
            bar.update()
    ledger.write_results()
    summary = Summary(plan, ledger.in_order, ledger.sketches)
    write_whole(folder / output.PAGE, as_page("Calibration of a cohort", summary_blocks(summary)))
    return Cohort(folder, summary)
