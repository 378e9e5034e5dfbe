"""Fit a table of patients, or one patient, into an output folder."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._calibration.observations.reading import check_sigmas
from .._calibration.report import page
from .._calibration.result import Result
from .._calibration.surrogates.surrogate import Surrogate
from .._calibration.uncertainty.confidence import Confidence
from .._errors import Error
from .._files import PathLike, file_names, write_whole
from .._models import ModelLike
from .._priors.choice import PriorLike
from .._reporting.document import Block, Reported, Verdict, as_page, as_text, pictures_in
from .._reporting.progress import progress_bar
from .._reporting.text import listed, paragraph
from .._tables.cells import tidy
from .._tables.read import ColumnMeanings, TableLike, read_table
from .folder import FIGURE, PAGE, RESULTS, SET_ASIDE, STORED, TEXT, Folder, Journal, open_folder
from .patients import model_file
from .records import OK, VERSION, Worklist, columns_for, fitted_records
from .report import draw_beats, summary_blocks
from .settings import Settings
from .task import refusal
from .workers import answers, executor_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 10

# The first stays true if the process is killed, and so never writes the page again.
_COMPUTING = (
    "The intervals were still being computed when this was written. Reload it once the command "
    "has ended."
)
_INTERRUPTED = "The intervals were not computed, because the command was interrupted."
_FAILED = "The intervals were not computed, because the command ended with an error."


class Cohort(Reported):
    """The results for a table of patients.

    Attributes
    ----------
    success : bool
        Whether every row is ``ok``.
    rows : list of dict
        The rows of ``results.csv``, in the table's order, with None for a blank.
        ``pandas.DataFrame(cohort.rows)`` makes a data frame of them.
    counts : dict
        The number of rows that are ``ok``, ``missed`` and ``refused``.
    notes : list of str
        How the table was read, which of its columns were not used, and which files were set aside.
    folder : pathlib.Path
        Where the output is. A row's model is at ``cohort.folder / row["model"]``.
    """

    def __init__(self, folder: Path, work: Worklist) -> None:
        self._work = work
        self.folder = folder
        self.rows: list[dict[str, Any]] = work.records()
        self.counts = work.counts
        self.notes = work.notes

    @property
    def success(self) -> bool:
        return self.counts[OK] == len(self.rows)

    def plot(self) -> Figure:
        """Draw the fitted beats of the first 300 rows."""
        return draw_beats(self._work, pyplot=True)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
        return f"<Cohort in {self.folder}: {counts}>"

    def _blocks(self) -> list[Block]:
        return summary_blocks(self._work, most_rows=20)


def calibrate_cohort(
    table: TableLike,
    out: PathLike,
    *,
    cycle_length: float | None = None,
    pulse_duration: float | None = None,
    sheet: str | None = None,
    columns: ColumnMeanings | None = None,
    group: str | None = None,
    baseline: str | None = None,
    free: Iterable[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    sigma: Mapping[str, float] | None = None,
    model: ModelLike = None,
    prior: PriorLike = None,
    amplitude: float | None = None,
    surrogate: Surrogate | None = None,
    seed: int = 0,
    intervals: bool = False,
    workers: int | None = None,
    executor: Executor | str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    pacing_time: float | None = None,
) -> Cohort:
    """Calibrate a model for each patient in a table.

    Results are saved as they come. After an interruption, the same call goes on where that one
    stopped, also with a later release. A row that cannot be used is refused with its reason, and
    raises no error.

    Parameters
    ----------
    table
        A CSV, TSV or xlsx file, a data frame, or a list with a dictionary for each row. Rows with
        the same id are several rates of one model, if nothing but the rate tells them apart.
        With a column S2 or DI, they are one study of premature beats.
    out
        The folder for ``results.csv``, ``models/<id>.mmt`` and ``report.html``.
    cycle_length
        In ms, for the rows that have none of their own.
    pulse_duration
        Of the stimulus, in ms. The default is the surrogate's, or else 1, but longer for a row
        whose dVdtmax is below 50 V/s: a brief pulse alone would be steeper than that.
    sheet
        The worksheet to read. The default is the one with the most features.
    columns
        What headings mean, where the table does not say it plainly, as in
        ``{"Duration": "APD90", "Notes": "ignore"}``.
    group
        The heading of the column whose groups the report compares. By default it is guessed.
        Another choice rewrites a finished folder's report, and fits nothing.
    baseline
        The condition from which a cell's others are fitted as changes, or ``"none"``. By default
        it is one with a name such as "control", or the columns without a condition.
    free, fixed, bounds, sigma, model, prior, amplitude, surrogate, seed, pacing_time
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
        If the table or the settings cannot be used, or `out` holds the output of another run or
        is in use by one.
    """
    settings = Settings.of(
        cycle_length=cycle_length,
        pulse_duration=pulse_duration,
        amplitude=amplitude,
        free=free,
        fixed=fixed,
        bounds=bounds,
        sigma=sigma,
        model=model,
        prior=prior,
        surrogate=surrogate,
        seed=seed,
        pacing_time=pacing_time,
        intervals=intervals,
        baseline=baseline,
    )
    check_sigmas(settings.sigma)
    read = read_table(table, sheet=sheet, columns=columns, cycle_length=settings.cycle_length)
    work = Worklist(read, settings, group)
    with executor_for(executor, workers, len(work.patients)) as pool, open_folder(out) as folder:
        journal = Journal(folder, work)
        resuming = folder.has_begun and not overwrite
        folder.claim((p.model_file for p in work.patients), overwrite=overwrite or resuming)
        if resuming:
            journal.restore()
        else:
            folder.clear()
        # A finished run's files stay as they are: the user may have added to them.
        finished = not work.pending and all((folder.path / n).exists() for n in (PAGE, RESULTS))
        if not finished:
            journal.begin()
            folder.reopen(patient.model_file for patient in work.pending if resuming)
        work.notes += _set_aside_note(folder)
        if progress:
            for note in [*work.notes, *_kept_note(folder, work)]:
                print(paragraph(note), file=sys.stderr)
        if not finished:
            _fit_the_rest(work, folder, journal, pool, progress=progress)
        elif journal.regrouped:
            folder.replace_page(_page(work))
            journal.begin()
    return Cohort(folder.path, work)


def _fit_the_rest(
    work: Worklist, folder: Folder, journal: Journal, pool: Executor | None, *, progress: bool
) -> None:
    pending = work.pending
    folder.write_results(work.columns, work.records())
    with (
        progress_bar(len(pending), "Calibrating", show=progress and bool(pending)) as bar,
        contextlib.closing(answers(pool, work.settings, pending)) as finished,
    ):
        for patient, answer in finished:
            if isinstance(answer, Exception):  # it stays out of the journal, to be tried again
                reason = f"The fit failed ({type(answer).__name__}: {answer}). Run again to retry."
                answer = refusal(patient, reason)
            else:
                for record in answer.records:
                    record[VERSION] = work.settings.version
                if answer.model is not None:
                    write_whole(folder.path / patient.model_file, answer.model)
                journal.add(patient, answer)
            folder.append_results(work.enter(patient.positions, answer.records, answer.sketch))
            bar.update()
    folder.write_results(work.columns, work.records())
    write_whole(folder.path / PAGE, _page(work))


def _page(work: Worklist) -> str:
    return as_page(f"{work.settings.model_name}, calibrated to a cohort", summary_blocks(work))


def _set_aside_note(folder: Folder) -> list[str]:
    names = sorted(path.name for path in (folder.path / SET_ASIDE).glob("*"))
    note = f"Edited or damaged files were moved to {SET_ASIDE}/, to make way for new ones"
    return [f"{note}: {listed(names, _MOST_NAMED)}."] if names else []


def _kept_note(folder: Folder, work: Worklist) -> list[str]:
    total, version = len(work.patients), work.settings.version
    done = total - len(work.pending)
    note = f"{folder.path} already holds {done} of this run's {total} fits, which are kept."
    if others := sorted(work.versions.keys() - {version}):
        note += f" It has fits by myokit_bocf {listed(others)}, and this is {version}."
    return [note] if done else []


class Calibrated(NamedTuple):
    """One patient's fit, and the report that its folder holds."""

    result: Result
    blocks: list[Block]
    was_interrupted: bool


def calibrate_patient(
    fit: Callable[[], Result],
    out: PathLike,
    name: str,
    *,
    study: Worklist | None,
    note: str | None,
    name_in_title: bool,
    intervals: bool,
    overwrite: bool,
    say: Callable[[str], object],
) -> Calibrated:
    """Call `fit`, and save a cohort's files for its result, with the whole result and its report.

    `study` is the table of one patient that the data came from, if any. Intervals take far longer
    than the fit, so every file is written before them, and Ctrl-C then costs only the intervals.
    """
    name = tidy(name) or "patient"
    model = model_file(file_names([name])[0])

    def write_report(confidence: Confidence | None, blocks: list[Block], notice: str = "") -> None:
        html = page(result._outcome, blocks, name if name_in_title else None, note)
        rows = study.patients[0].rows if study else ()
        records = fitted_records(result, model, confidence, rows, tidy(f"{note or ''} {notice}"))
        records = [{"id": name} | record for record in records]
        if study:
            for record in records:
                study.add_columns(record)
            records = study.enter(study.patients[0].positions, records, None)
        folder.write_results(study.columns if study else columns_for(result), records)
        write_whole(folder.path / TEXT, as_text(blocks) + "\n")
        write_whole(folder.path / PAGE, html)

    def write_fit(notice: str) -> list[Block]:
        result.save(folder.path / model, name=name, note=note)
        result.save(folder.path / STORED)
        verdict, *rest = fit_blocks()
        blocks = [verdict, *[Verdict(notice, good=False)] * bool(notice), *rest]
        write_whole(folder.path / FIGURE, pictures_in(blocks)[0].png)
        write_report(None, blocks, notice)
        return blocks

    with open_folder(out) as folder:
        folder.claim([model], overwrite=overwrite)
        say("Fitting...")
        result = fit()
        folder.clear()  # only now, so that input that proves unusable costs no earlier output
        fit_blocks = functools.cache(result._blocks)  # so that its figure is drawn once
        intervals = intervals and result._outcome.regular
        try:
            blocks = write_fit(_COMPUTING * intervals)
            missed = listed(result.missed, _MOST_NAMED)
            verdict = f"misses {missed}" if missed else "matches"
            say(f"Saved {folder.path / model}, which {verdict}.")
            if intervals:
                say(f"Computing the intervals. Meanwhile, the fit is in {folder.path / PAGE}.")
                confidence = result.confidence()
                blocks = confidence._blocks()
                write_report(confidence, blocks)
                confidence.save(folder.path / STORED)
        except KeyboardInterrupt:
            return Calibrated(result, write_fit(_INTERRUPTED * intervals), was_interrupted=True)
        except Error:
            write_fit(_FAILED * intervals)
            raise
    return Calibrated(result, blocks, was_interrupted=False)
