"""What only a patient's model can give: conduction in a cable, and the words on what it rests on.

Each patient's task makes these, so they are in its records, and any grouping can compare them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._calibration.outcome import Outcome
from .._experiments.cable.pacing import CablePacing, in_cable
from .._experiments.experiment import ParameterSets
from .._features import REFRACTORY, VELOCITY, WAVELENGTH, unit
from .._models import Cell
from .._reporting.text import listed
from .._tables.rows import Row
from .patients import Patient, parts_of

PREDICTED = {name: f"{name}_predicted" for name in (REFRACTORY, VELOCITY, WAVELENGTH)}  # columns
LABELS = {column: f"predicted {name} ({unit(name)})" for name, column in PREDICTED.items()}
CONDUCTS = "conducts_predicted"  # "yes" or "no"; blank if no cable was simulated

# Cells that give `cable`'s velocity to 1 %. A steeper upstroke needs more, which cost more.
_USUAL_CELLS, _STEEP_CELLS = 160, 200
_STEEP = 300  # V/s
# A smaller difference is within the cable's own error, however alike it is in all the pairs.
LEAST_DIFFERENCES = dict(zip(LABELS.values(), (1.0, 0.01, 2.0), strict=True))

METHOD = (
    "A predicted value is that of a cable of the patient's model, paced at the row's cycle length "
    "with the fit's pulse. The wavelength is CV times ERP. Only the models that matched count, so "
    "if many missed, the means may be biased. A predicted difference is not called clear, and gets "
    "no star, if it is within the cable's own error: "
    + listed([f"{LEAST_DIFFERENCES[LABELS[x]]:g} {unit(n)} of {n}" for n, x in PREDICTED.items()])
    + "."
)
NONE_FOR_THIS_MODEL = (
    "ERP, CV and wavelength are predicted only for BOCF's own equations. For another model, run "
    "`myokit-bocf tissue cable` on a saved file."
)


def has_predictions(cell: Cell) -> bool:
    """The batched cable takes no detailed model, and its grid was chosen for BOCF."""
    return cell.family.is_nonstiff


def predictions(outcome: Outcome, rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Return the predicted columns for each of the fitted `rows`. Only steady beats have any."""
    found: list[dict[str, Any]] = [{} for _ in rows]
    if not has_predictions(outcome.problem.cell):
        return found
    sets, names = ParameterSets.one(outcome.problem.cell, outcome.values), list(PREDICTED)
    for part, (observation, beat) in zip(parts_of(rows), outcome.pairs, strict=True):
        if not part.is_whole_row:
            continue
        if isinstance(observation.experiment, CablePacing):  # Myokit has measured them already
            values = [beat.features[name] for name in names]
        else:
            cells = _STEEP_CELLS if beat.features["dVdtmax"] > _STEEP else _USUAL_CELLS
            cable = replace(in_cable(observation.experiment), cells=cells)
            values = cable.batch(sets, names).features[0].tolist()
        record = found[part.origins[0][0]]
        record[CONDUCTS] = "yes" if all(map(math.isfinite, values)) else "no"
        if record[CONDUCTS] == "yes":
            record.update(zip(PREDICTED.values(), values, strict=True))
    return found


def caveats(matched: Sequence[tuple[Patient, Mapping[str, Any]]]) -> list[str]:
    """Say what the compared predictions rest on, and which of the `matched` models have none."""
    states = [record.get(CONDUCTS) for _, record in matched]
    patients = [patient for patient, record in matched if record.get(CONDUCTS) == "yes"]
    found = [_basis(patients)] if patients else []
    if blocked := states.count("no"):
        found.append(
            f"The predictions leave out {blocked} of {len(states)} models, which do not conduct "
            "every beat alike."
        )
    if earlier := states.count(None):
        found.append(
            f"An earlier release, which made no predictions, fitted {earlier} of {len(states)} "
            "models. To get theirs, start afresh with --overwrite."
        )
    return found


def _basis(patients: Sequence[Patient]) -> str:
    def share(count: int) -> str:
        return "" if count == len(patients) else f" in {count} of {len(patients)} models"

    given = [{name for row in patient.rows for name in row.features} for patient in patients]
    pairs = zip(patients, given, strict=True)
    sentences = [
        "Predictions use the matched models, and their intervals ignore each fit's uncertainty."
    ]
    if count := sum(len(x.rows) == 1 and REFRACTORY not in names for x, names in pairs):
        sentences.append(f"ERP rests on one rate and the prior's recovery{share(count)}.")
    if count := sum(VELOCITY not in names for names in given):
        sentences.append(
            f"CV and wavelength assume equal coupling{share(count)}, so they cannot show fibrosis."
        )
    if count := sum(names.isdisjoint((VELOCITY, "dVdtmax")) for names in given):
        sentences.append(f"Without a dVdtmax, their upstroke is the prior's too{share(count)}.")
    return " ".join(sentences)
