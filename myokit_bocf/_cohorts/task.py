"""The work for one patient, wherever it runs. It reads and writes no files of the run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import __version__
from .._calibration.changes.baseline import UnfitBaselineError
from .._calibration.model_file import mmt_text
from .._calibration.result import Result
from .._errors import InputError, SetupError
from .._reporting.progress import counting
from .._simulation.engines import SimulationFailedError
from .._simulation.kernel.threads import thread_limit
from .._tables.rows import Row
from .patients import Patient, parts_of
from .predictions import predictions
from .records import BASELINE, Record, fitted_records, refused_record
from .settings import Settings

# The summary draws the beats of this many rows, at times that crowd toward the upstroke.
DRAWN_ROWS = 300
_DRAWN_SAMPLES = 70


@dataclass(frozen=True)
class Answer:
    """A record for each of a patient's rows, the model's text, and a sketch of its beat."""

    records: list[Record]
    model: str | None = None
    sketch: list[list[float]] | None = None


def fit_patient(settings: Settings, patient: Patient) -> Answer:
    if settings.version != __version__:
        raise SetupError(
            f"A worker has myokit_bocf {__version__}, and this machine {settings.version}. "
            "Install the same version on both."
        )
    try:
        # The cores are shared out among the patients, who have one progress bar together.
        with thread_limit(1), counting("", show=False):
            return _fit(settings, patient)
    except (InputError, SimulationFailedError) as error:
        return refusal(patient, str(error))


def refusal(patient: Patient, reason: str) -> Answer:
    return Answer([refused_record(row, reason) for row in patient.rows])


def fit_rows(settings: Settings, rows: Sequence[Row], baseline: Result | None = None) -> Result:
    kept = ({n: x for n, x in row.sigmas.items() if n not in settings.sigma} for row in rows)
    parts = parts_of([replace(row, sigmas=own) for row, own in zip(rows, kept, strict=True)])
    # Premature beats have the pulse of the steady ones at their S1.
    steady = {row.cycle_length: row.features for row in reversed(rows) if row.interval is None}
    pacings = [
        settings.pacing(part.cycle_length, steady.get(part.cycle_length), baseline=baseline)
        for part in parts
    ]
    return settings.fit(pacings, [p.data for p in parts], [p.sigmas for p in parts], baseline)


def _fit(settings: Settings, patient: Patient) -> Answer:
    rows = patient.rows
    try:
        baseline = _baseline(settings, patient)
        # A surrogate knows nothing of the baseline's model, so it serves the untreated cells alone.
        own = replace(settings, surrogate=None) if baseline else settings
        result = fit_rows(own, rows, baseline)
    except UnfitBaselineError as error:
        rows = tuple(row.noting(f"{error.cause} So this is fitted alone.") for row in rows)
        result = fit_rows(settings, rows)
    outcome = result._outcome
    confidence = result.confidence() if settings.intervals and outcome.regular else None
    notes = dict.fromkeys(note for row in rows for note in row.notes)
    model = mmt_text(outcome, rows[0].id, " ".join(notes))
    sketch = None
    end = 1.4 * result.features.get("APD90", 0)
    if patient.positions[0] < DRAWN_ROWS and end > 0:
        lead = max(2, outcome.beats[0].activation)  # from rest, also under a long pulse
        times = np.linspace(0, 1, _DRAWN_SAMPLES) ** 3 * (end + lead) - lead
        sketch = np.round([times, outcome.beats[0].at(times)], 2).tolist()
    fitted = fitted_records(result, patient.model_file, confidence, rows)
    records = [own | more for own, more in zip(fitted, predictions(outcome, rows), strict=True)]
    if outcome.baseline and patient.baseline:
        records = [record | {BASELINE: patient.baseline.model_file} for record in records]
    return Answer(records, model, sketch)


def _baseline(settings: Settings, patient: Patient) -> Result | None:
    """Fit the baseline again, to the same model as in its own task, which may run elsewhere."""
    try:
        return fit_rows(settings, patient.baseline.rows) if patient.baseline else None
    except (InputError, SimulationFailedError) as error:
        raise UnfitBaselineError("The baseline cannot be fitted.") from error
