"""The output folder for one patient: a cohort's files, and the full report as well."""

from collections.abc import Callable, Sequence
from typing import Any

import myokit

from .._calibration.observations.waveform import WAVEFORM
from .._calibration.outcome import Outcome
from .._calibration.result import Result
from .._calibration.uncertainty.confidence import Confidence
from .._files import PathLike, write_whole
from .._recordings.tables.values import tidy
from .._simulation.pacing import Pacing
from .file_names import file_names
from .folder import FIGURE, PAGE, STORED, TEXT, open_folder
from .patients import model_file
from .records import VERSION, fitted_records, result_columns
from .settings import Settings


def calibrate_single(
    settings: Settings,
    pacings: Sequence[Pacing | myokit.Protocol],
    data: Sequence[Any],
    out: PathLike,
    *,
    name: str,
    note: str | None,
    overwrite: bool,
    say: Callable[[str], object],
) -> tuple[Result, str]:
    """Fit one model and save everything about it. Return the result and its text report."""
    name = tidy(name) or "patient"
    model = model_file(file_names([name])[0])
    # What a protocol frees depends on its recording, so the fit itself checks the settings then.
    if periods := {pacing.period for pacing in pacings if isinstance(pacing, Pacing)}:
        settings.check(several_rates=len(periods) > 1)
    own = {"id": name, VERSION: settings.version}
    with open_folder(out) as folder:
        folder.claim([model], overwrite=overwrite)
        say("Fitting...")
        outcome = settings.fit(pacings, data)
        result = Result(outcome)
        folder.clear()  # only now, so that input that proves unusable costs no earlier output

        def write_results(confidence: Confidence | None) -> None:
            records = fitted_records(
                outcome, model, confidence, [[tidy(note)] if note else []] * len(data)
            )
            folder.write_results(_columns(outcome), (own | r for r in records))

        # The confidence takes far longer than the fit, so the model is saved first.
        result.save(folder.path / model, name=name, note=note)
        result.save(folder.path / FIGURE)
        write_results(None)
        say(f"Saved {folder.path / model}.")
        reported: Result | Confidence = result
        if outcome.regular:
            say("Computing the confidence...")
            reported = result.confidence()
            write_results(reported)
        text = reported.report()
        write_whole(folder.path / TEXT, text + "\n")
        reported.save(folder.path / STORED)
        reported.save(folder.path / PAGE, name=name, note=note)
        say(f"Saved {folder.path / PAGE}.")
    return result, text


def _columns(outcome: Outcome) -> list[str]:
    observations = outcome.problem.observations
    return result_columns(
        (name for observation in observations for name in observation.targets),
        list(outcome.values),
        intervals=True,
        waveform=any(WAVEFORM in observation.sigmas for observation in observations),
    )
