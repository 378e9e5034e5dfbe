"""The output folder for one patient: a cohort's files, and the full report as well."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import myokit

from .._calibration.observations.waveform import WAVEFORM
from .._calibration.outcome import Outcome
from .._calibration.report import page
from .._calibration.result import Result
from .._calibration.uncertainty.confidence import Confidence
from .._files import PathLike, write_whole
from .._models import DIFFUSION, EXCITABILITY
from .._reporting.document import as_text
from .._reporting.text import listed
from .._simulation.pacing import Pacing
from .._tables.values import tidy
from .file_names import file_names
from .folder import FIGURE, PAGE, STORED, TEXT, open_folder
from .patients import model_file
from .records import VERSION, Record, fitted_records, result_columns
from .settings import Settings
from .studies import parts_of
from .task import fit_rows
from .worklist import Worklist

_Results = tuple[Sequence[str], Sequence[Record]]  # the columns and the rows of results.csv


@dataclass(frozen=True)
class SingleRun:
    """Each way to `calibrate_` fits one model, saves all about it, and returns it with its text."""

    out: PathLike
    name: str
    note: str | None
    baseline: Outcome | None
    overwrite: bool
    say: Callable[[str], object]
    name_in_title: bool = True

    def calibrate_data(
        self, settings: Settings, pacings: Sequence[Pacing | myokit.Protocol], data: Sequence[Any]
    ) -> tuple[Result, str]:
        def results(result: Result, confidence: Confidence | None) -> _Results:
            records = fitted_records(result, self._model, confidence, [self._notes] * len(data))
            own = {"id": self._id, VERSION: settings.version}
            return _columns(result._outcome), [own | record for record in records]

        if self.baseline is None:  # the fit checks again, once it knows what the data free
            settings.check([EXCITABILITY, DIFFUSION])
        fit = functools.partial(settings.fit, pacings, data, baseline=self.baseline)
        return self._run(fit, results, intervals=settings.intervals)

    def calibrate_study(self, work: Worklist) -> tuple[Result, str]:
        """`work` must have one patient, and no refused row."""
        (patient,), own = work.patients, {"id": self._id, VERSION: work.settings.version}

        def results(result: Result, confidence: Confidence | None) -> _Results:
            notes = [[*self._notes, *row.notes] for row in patient.rows]
            records = fitted_records(result, self._model, confidence, notes, parts_of(patient.rows))
            for record in records:
                work.add_columns(record)
            return work.columns, work.enter(patient.positions, [own | r for r in records], None)

        fit = functools.partial(fit_rows, work.settings, patient.rows, self.baseline)
        return self._run(fit, results, intervals=work.settings.intervals)

    @property
    def _id(self) -> str:
        return tidy(self.name) or "patient"

    @property
    def _model(self) -> str:
        return model_file(file_names([self._id])[0])

    @property
    def _notes(self) -> list[str]:
        return [tidy(self.note)] if self.note else []

    def _run(
        self,
        fit: Callable[[], Outcome],
        results: Callable[[Result, Confidence | None], _Results],
        *,
        intervals: bool,
    ) -> tuple[Result, str]:
        with open_folder(self.out) as folder:
            folder.claim([self._model], overwrite=self.overwrite)
            self.say("Fitting...")
            outcome = fit()
            result = Result(outcome)
            folder.clear()  # only now, so that input that proves unusable costs no earlier output

            # The confidence takes far longer than the fit, so the fit is saved first.
            result.save(folder.path / self._model, name=self._id, note=self.note)
            result.save(folder.path / FIGURE)
            folder.write_results(*results(result, None))
            result.save(folder.path / STORED)
            result.save(folder.path / TEXT)
            verdict = "matches" if result.success else f"misses {listed(result.missed)}"
            self.say(f"Saved {folder.path / self._model}, which {verdict}.")
            reported: Result | Confidence = result
            if outcome.regular and intervals:
                self.say("Computing the confidence, which --no-intervals leaves out...")
                reported = result.confidence()
                folder.write_results(*results(result, reported))
                reported.save(folder.path / STORED)
            blocks, title = reported._blocks(), self._id if self.name_in_title else None
            text = as_text(blocks)
            write_whole(folder.path / TEXT, text + "\n")
            write_whole(folder.path / PAGE, page(outcome, blocks, title, self.note))
            self.say(f"Saved {folder.path / PAGE}.")
        return result, text


def _columns(outcome: Outcome) -> list[str]:
    observations = outcome.problem.observations
    return result_columns(
        (name for observation in observations for name in observation.targets),
        list(outcome.values),
        intervals=True,
        waveform=any(WAVEFORM in observation.sigmas for observation in observations),
        changes=outcome.baseline is not None,
    )
