"""The work for one patient, wherever it runs. It reads and writes no files of the run."""

from dataclasses import dataclass

import numpy as np

from .. import __version__
from .._calibration.model_file import mmt_text
from .._calibration.result import Result
from .._errors import InputError, SetupError
from .._reporting.progress import counting
from .._simulation.engines import SimulationFailedError
from .._simulation.kernel.threads import thread_limit
from .patients import Patient
from .records import Record, fitted_records, refused_record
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


def _fit(settings: Settings, patient: Patient) -> Answer:
    rows = patient.rows
    outcome = settings.fit(
        [settings.pacing(row.cycle_length or 0, row.features) for row in rows],
        [row.features for row in rows],
        [row.sigmas for row in rows],
    )
    result = Result(outcome)
    confidence = result.confidence() if settings.intervals and outcome.regular else None
    notes = [row.notes for row in rows]
    model = mmt_text(outcome, rows[0].id, " ".join(dict.fromkeys(sum(notes, ()))))
    sketch = None
    end = 1.4 * result.features["APD90"]
    if patient.positions[0] < DRAWN_ROWS and end > 0:
        times = np.linspace(0, 1, _DRAWN_SAMPLES) ** 3 * (end + 2) - 2
        sketch = np.round([times, outcome.beats[0].at(times)], 2).tolist()
    return Answer(fitted_records(outcome, patient.model_file, confidence, notes), model, sketch)
