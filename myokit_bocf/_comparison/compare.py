"""Run a comparison."""

import itertools
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from .._calibration.calibrate import calibrate
from .._calibration.evidence import Quantity, bases
from .._calibration.observations.waveform import of_one_beat
from .._calibration.problem import Data
from .._calibration.report import verdict
from .._errors import InputError, SetupError, unknown
from .._experiments.paced import (
    DEFAULT_CYCLE_LENGTH,
    DEFAULT_PACING_TIME,
    PacedModel,
    check_pacing_time,
)
from .._experiments.restitution import has_no_refractoriness, measure_restitution
from .._features import TISSUE, is_feature, with_standard
from .._models import Cell, ModelLike
from .._models.changes import Changes
from .._models.conventions import pulse_slope
from .._models.loader import UnusableModelError, default_label, is_model, load_cell, load_to_fit
from .._reporting.progress import counting, progress_bar
from .._simulation.engines import SimulationFailedError
from .._simulation.pacing import Pacing
from .comparison import RATE_DEPENDENCE, Comparison
from .findings import ComparedModel, Findings
from .scores import Score, score
from .targets import Targets, is_calibrated, is_same_fit


def compare(
    models: Iterable[Any] | Mapping[str, Any],
    *,
    cycle_length: float | None = None,
    pacing_time: float = DEFAULT_PACING_TIME,
    constants: Mapping[str, Changes] | None = None,
    scale: Mapping[str, Changes] | None = None,
    targets: Data | ModelLike = None,
    sigma: Mapping[str, float] | None = None,
    restitution: bool = True,
    progress: bool = True,
    fit: bool = False,
) -> Comparison:
    """Pace models alike, each with its own stimulus, and compare them.

    A model that cannot be read or simulated raises no error: its entry says why, and the others
    go on. The script in a file is never run.

    Parameters
    ----------
    models
        A list, or a dictionary by label. Each is a shipped name; a ``.mmt`` or CellML file; a
        `myokit.Model`, alone or in a tuple with its protocol; or a calibration's result, its
        ``.json`` file or its output folder. In a list, the label is the name or the file's stem.
    cycle_length
        In ms, for the beats and the restitution. By default 1000, or the first rate of a patient
        that is given as `targets`.
    pacing_time
        For how many ms each model is paced, from its initial state, before it is measured.
    constants
        New values by label, such as ``{"crn-remodeled": {"af": 0}}``. A variable goes by its own
        name, its full name or its Myokit label.
    scale
        Factors by label, for constants or currents, such as ``{"crn-remodeled": {"gKr": 0.5}}``.
    targets
        What the models are ranked by: a patient's features or `Trace`, or a calibrated patient in
        any of the forms above. Its targets are then compared at their own rates, and its model is
        ranked too. By default, those of the one calibrated patient among `models`; ``{}`` for none.
    sigma
        The standard deviation of any target, in place of the default.
    restitution
        Whether to measure rate dependence, which takes most of the time.
    progress
        Whether work that takes over two seconds shows on standard error.
    fit
        Whether to `calibrate` each model to the targets first. The ranking then tells which model
        can be this patient, and not which one happens to be near as published.

    Raises
    ------
    InputError
        If an option cannot be used, or none of the models can be read.
    """
    one = isinstance(models, str) or is_model(models) or not isinstance(models, Iterable)
    labeled = ((default_label(model), model) for model in ([models] if one else models))
    sources = numbered(models.items() if isinstance(models, Mapping) else labeled)
    is_patient = targets is not None and is_model(targets)
    data: Any = None if is_patient or (isinstance(targets, dict) and not targets) else targets
    if fit and isinstance(scale, Mapping) and any(scale.values()):
        raise InputError(
            "A fit would undo `scale`. Fit first, and then compare the results with it."
        )
    cells, errors = _load_all(sources, constants, scale)
    period = float(Pacing(DEFAULT_CYCLE_LENGTH if cycle_length is None else cycle_length).period)
    if is_patient:
        wanted = _add_patient(targets, sources, cells)
        period = next(iter(wanted.periods), period) if cycle_length is None else period
    elif targets is None:
        wanted = Targets.among(sources, cells)
    else:
        wanted = Targets() if data is None else Targets.given(data, period)
    wanted = wanted.with_sigmas(sigma)
    to_fit = _data_to_fit(wanted, data) if fit else []
    pacing_time = check_pacing_time(pacing_time, period, len({period, *wanted.periods}))
    names = with_standard(name for name in wanted.kinds if is_feature(name) and name not in TISSUE)
    setting = Findings({}, period, pacing_time, names, wanted)

    entries: dict[str, ComparedModel] = {}
    with progress_bar(len(cells), "Comparing", show=progress) as bar:
        for label, cause in errors.items() if progress else ():
            bar.write(f"Skipping {label}: {cause}", file=sys.stderr)
        for label, cell in cells.items():
            bar.set_postfix_str(label)
            try:
                if fit and label != wanted.patient:
                    entries[label] = _examine_fit(cell, setting, restitution, to_fit)
                else:
                    entries[label] = _examine(cell, setting, restitution)
            except (InputError, SetupError, SimulationFailedError) as error:
                errors[label] = error
            bar.update()
    # If nothing at all could be compiled, the fault is the machine's.
    if all(isinstance(errors.get(label), SetupError) for label in cells):
        raise errors[next(iter(cells))]
    for label, cause in errors.items():
        missing = dict.fromkeys(names, math.nan)
        entries[label] = ComparedModel("failed", missing, notes=(str(cause),))
    return Comparison(replace(setting, models={label: entries[label] for label in sources}))


def numbered(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Return the models by label. A repeated label ends in -2, -3 and so on."""
    sources: dict[str, Any] = {}
    for label, source in pairs:
        labels = itertools.chain([str(label)], (f"{label}-{n}" for n in itertools.count(2)))
        sources[next(name for name in labels if name not in sources)] = source
    if not sources:
        raise InputError('There are no models to compare. Give some, such as ["crn-remodeled"].')
    return sources


def _add_patient(patient: Any, sources: dict[str, Any], cells: dict[str, Cell]) -> Targets:
    """Return a patient's targets, and enter its model unless that is among the others."""
    cell = load_cell(patient, may_be_scaled=True)
    label = next((x for x, own in cells.items() if is_same_fit(own, cell)), "")
    if not label:
        sources |= numbered([*sources.items(), (default_label(patient), patient)])
        label = list(sources)[-1]
        cells[label] = cell
    return Targets.of_patient(label, patient, cell)


def _data_to_fit(targets: Targets, given: Data | None) -> list[Any]:
    """Return what `calibrate` takes for each observation."""
    if not targets.observations:
        problem = "To fit the models, give the targets to fit them to."
        raise InputError(" ".join([problem, *targets.warnings]))
    if given is not None:
        return [of_one_beat(given)]
    if any(o.kind != "features" or o.experiment.levels for o in targets.observations):
        raise InputError(
            f"The models can be fitted to a patient's features, but {targets.patient} has other "
            "data too. Calibrate each model to those, and then compare the results."
        )
    return [dict(observation.targets) for observation in targets.observations]


def _load_all(
    sources: Mapping[str, Any], constants: Any, scale: Any
) -> tuple[dict[str, Cell], dict[str, Exception]]:
    """Read every model before pacing any, so that a misspelled constant is refused at once."""
    constants = _by_label("constants", constants, sources)
    scale = _by_label("scale", scale, sources)
    cells: dict[str, Cell] = {}
    errors: dict[str, Exception] = {}
    for label, source in sources.items():
        try:
            cells[label] = load_cell(
                source, constants.get(label), scale.get(label), may_be_scaled=True
            )
        except UnusableModelError as error:
            errors[label] = error
        except InputError as error:
            raise InputError(f"{label}: {error}") from error
    if not cells:
        raise InputError("\n".join(f"{label}: {error}" for label, error in errors.items()))
    return cells, errors


def _by_label(option: str, given: Any, labels: Iterable[str]) -> Mapping[str, Changes]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        example = {next(iter(labels)): {"gKr": 0.5}}
        raise InputError(f"`{option}` must hold a dictionary for each model, such as {example}.")
    for label in given:
        if label not in labels:
            raise unknown("model label", label, labels)
    return given


def _examine(cell: Cell, setting: Findings, with_restitution: bool) -> ComparedModel:
    model, cycle_length = PacedModel(cell, setting.cycle_length), setting.cycle_length
    beat = model.beat_after(setting.pacing_time, cycle_length, setting.names)
    notes, restitution = list(model.well_stimulated.notes), None
    if beat.rhythm:
        notes.append(f"It {model.fault(beat.rhythm, cycle_length)}.")
    elif with_restitution:
        try:
            restitution = measure_restitution(model, beat)
        except SimulationFailedError as error:
            notes.append(f"Its restitution is missing. {error}")
    lift = pulse_slope(cell.model, model.pacing.level, beat.state) * model.pacing.duration
    if lift > beat.features["APA"]:
        notes.append(
            f"Its stimulus alone carries {lift:.0f} mV, more than its APA. So the stimulus shapes "
            "the upstroke, and would give one even if the cell could not fire."
        )
    if restitution and has_no_refractoriness(beat, restitution.refractory_period):
        notes.append(
            "Its stimulus gives a full beat as soon as it has repolarized by 80 %, so its "
            "refractory period is just that time."
        )
    if cell.family.is_detailed and is_calibrated(cell) and setting.pacing_time:
        notes.append(
            f"It was paced for {setting.pacing_time / 1000:g} s beyond its fitted beat, and may "
            "have drifted from its targets."
        )
    scored = score(model, setting.targets, setting.pacing_time, {cycle_length: beat})
    measured = {"APD90": [Quantity.DURATION], **(RATE_DEPENDENCE if restitution else {})}
    return ComparedModel(
        beat.rhythm.label if beat.rhythm else "ok",
        cell.without_nominal(beat.features),
        restitution,
        model.cost(beat.state, cycle_length),
        scored.distance,
        tuple(notes),
        bases(cell, cycle_length, measured),
        _beat=beat,
        _score=scored,
        _is_scaled=cell.is_scaled,
        _states=len(beat.state),
        _pulse=model.pacing.duration,
        _simulator=model.engine.name,
    )


def _examine_fit(
    cell: Cell, setting: Findings, with_restitution: bool, data: list[Any]
) -> ComparedModel:
    """The fitted model starts on the fitted beat, so at that rate it needs no further pacing."""
    refitted = ["The fit came after the changes, and chose each free parameter anew."]
    notes = (*cell.notes, *(refitted if cell.changes else ()))
    cell = cell if cell.family.free() else load_to_fit(cell.model)
    observations = setting.targets.observations
    with counting("", show=False):
        result = calibrate(
            [Pacing(o.experiment.pacing.period).protocol() for o in observations],
            data,
            sigma=[o.sigmas for o in observations],
            model=cell.model,
            pacing_time=setting.pacing_time if cell.family.is_detailed else None,
        )
    at_fitted_rate = setting.cycle_length == setting.targets.periods[0]
    pacing_time = 0 if at_fitted_rate else setting.pacing_time
    unscored = replace(setting, pacing_time=pacing_time, targets=Targets())
    entry = _examine(load_cell(result), unscored, with_restitution)
    scored = Score.of(result._outcome.pairs)
    missed = [] if result.success else [verdict(result._outcome).text]
    notes = (*notes, *missed, *entry.notes)
    return replace(entry, distance=scored.distance, notes=notes, result=result, _score=scored)
