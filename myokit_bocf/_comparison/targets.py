"""The targets by which models are ranked: given as data, or read from a calibrated patient."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._calibration.observations.curve import CurveObservation
from .._calibration.observations.features import FeatureObservation
from .._calibration.observations.observation import Conditions, Observation
from .._calibration.observations.reading import check_sigmas, read_observations
from .._calibration.observations.samples import WAVEFORM
from .._calibration.observations.waveform import WaveformObservation, of_one_beat
from .._calibration.problem import Data
from .._calibration.result import Result, load_result
from .._errors import InputError
from .._experiments.steady_pacing import SteadyPacing
from .._features import TISSUE, is_feature, kind_of
from .._files import as_path
from .._models import Cell
from .._models.loader import default_label
from .._reporting.text import listed
from .._simulation.pacing import Pacing

_FIELD = "bocf_targets"
_COMPARABLE = (FeatureObservation, WaveformObservation, CurveObservation)

# A line of that field, such as "S1 600 ms: APD90 at S2 400 (ms) 205 +/- 4.1, fitted 204.2"
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_LINE = re.compile(
    rf"(?P<where>[^:]+): (?P<name>.+?)(?: \([^()]*\))? "
    rf"(?P<value>{_NUMBER}) \+/- (?P<sigma>{_NUMBER})"
)
_RATE = re.compile(rf"(?P<is_curve>S1 )?(?P<period>{_NUMBER}) ms")
_LEVEL = re.compile(rf"(APD[\d.]+) at ({_NUMBER}) mV")  # as `describe_durations` writes it


@dataclass(frozen=True)
class Targets:
    """`patient` labels the model that holds them, if any. `warnings` go in the report."""

    observations: Sequence[Observation] = ()
    patient: str = ""
    warnings: Sequence[str] = ()

    @classmethod
    def given(cls, data: Data, cycle_length: float) -> "Targets":
        protocol, beat = Pacing(cycle_length).protocol(), of_one_beat(data)
        warnings = getattr(getattr(beat, "measurement", beat), "warnings", ())
        return cls(
            read_observations(protocol, [beat], None, Conditions()),
            warnings=[f"The recording: {text}" for text in warnings],
        )

    @classmethod
    def of_patient(cls, label: str, source: Any, cell: Cell) -> "Targets":
        """A result has the recordings too. A model's own fields have the numbers alone."""
        if not is_calibrated(cell):
            raise InputError(
                f"{default_label(source)} holds no targets. Give a calibration's .mmt file, its "
                "result.json or its folder, or else the targets themselves."
            )
        if result := _result_in(source):
            every = result._outcome.problem.observations
            observations = [o for o in every if type(o) in _COMPARABLE]
            left_out = [_beat_by_beat(o.label) for o in every if type(o) not in _COMPARABLE]
        else:
            observations, left_out = _from_fields(cell.model.meta)
        # Models are scored rate by rate, and a fit must list its targets in the same order.
        periods = cls(observations).periods
        observations.sort(key=lambda o: periods.index(o.experiment.pacing.period))
        return cls(observations, label, [f"Not compared: {text}." for text in left_out])

    @classmethod
    def among(cls, sources: Mapping[str, Any], cells: Mapping[str, Cell]) -> "Targets":
        """Return those of the one patient among several models, which may have several fits."""
        fields = {x: cell.model.meta[_FIELD] for x, cell in cells.items() if is_calibrated(cell)}
        if len(sources) < 2 or not fields:
            return cls()
        if len({re.sub(", fitted .*", "", text) for text in fields.values()}) > 1:
            warning = (
                f"The models are not ranked, since {listed(list(fields))} hold different targets. "
                "Choose one with --patient FILE (in Python, targets=)."
            )
            return cls(warnings=[warning])
        label = min(fields, key=lambda x: (bool(cells[x].changes), not _has_result(sources[x])))
        try:
            return cls.of_patient(label, sources[label], cells[label])
        except InputError as error:
            return cls(warnings=[f"The models are not ranked. {error}"])

    @property
    def periods(self) -> list[float]:
        return list(dict.fromkeys(o.experiment.pacing.period for o in self.observations))

    @property
    def kinds(self) -> set[str]:
        return {kind_of(name) for o in self.observations for name in o.targets}

    @property
    def in_cable(self) -> bool:
        """Whether all is measured in mid-cable, as it is in a fit with a CV or an ERP."""
        return not self.kinds.isdisjoint(TISSUE)

    def of_a_cell_at(self, cycle_length: float) -> Observation | None:
        """Return those that can be set beside a lone cell's steady beat."""
        alike = (
            o
            for o in self.observations
            if o.experiment.pacing.period == cycle_length and isinstance(o, FeatureObservation)
            if not o.experiment.levels and (not o.recording or o.recording.samples.blur is None)
        )
        return None if self.in_cable else next(alike, None)

    def with_sigmas(self, sigma: Mapping[str, float] | None) -> "Targets":
        if sigma and not self.observations:
            problem = "A sigma was given without targets. Give the targets too."
            raise InputError(" ".join([problem, *self.warnings]))
        names = [name for o in self.observations for name in o.sigmas]
        given, warnings = check_sigmas(sigma, names), list(self.warnings)
        if spare := [name for name in given if name not in (*names, *self.kinds)]:
            warnings.append(f"The targets have no {listed(spare)}, so that sigma was not used.")

        def changed(own: Mapping[str, float]) -> dict[str, float]:
            return {name: given.get(name, given.get(kind_of(name), x)) for name, x in own.items()}

        observations = [replace(o, sigmas=changed(o.sigmas)) for o in self.observations]
        return replace(self, observations=observations, warnings=warnings)


def is_calibrated(cell: Cell) -> bool:
    return _FIELD in cell.model.meta


def is_same_fit(one: Cell, other: Cell) -> bool:
    """A copy that was edited still holds the patient's targets, so compare the models too."""
    own, others = ((x.model.meta.get(_FIELD), x.equations_key, x.constants) for x in (one, other))
    return own == others


def _has_result(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        path = as_path(source)
        return path.suffix.lower() == ".json" or (path / "result.json").is_file()
    return isinstance(getattr(source, "result", source), Result)  # a twin has one


def _result_in(source: Any) -> Result | None:
    if not _has_result(source):
        return None
    is_file = isinstance(source, str | os.PathLike)
    return load_result(source) if is_file else getattr(source, "result", source)


def _beat_by_beat(where: str) -> str:
    return f"the data at {where}, which are neither a steady beat nor an S1-S2 curve"


def _from_fields(meta: Mapping[str, str]) -> tuple[list[Observation], list[str]]:
    """Return the observations in a model's meta fields, and words for what they leave out."""
    levels = _LEVEL.findall(" ".join(meta.get("bocf_method", "").split()))
    observations: list[Observation] = []
    left_out = []
    for where, lines in _experiments(meta[_FIELD]):
        rate, has_waveform = _RATE.fullmatch(where), lines.pop(WAVEFORM, None)
        if not rate or not (rate["is_curve"] or all(map(is_feature, lines))):
            left_out.append(_beat_by_beat(where))
            continue
        if has_waveform:
            left_out.append(f"the waveform at {where}, whose samples are only in result.json")
        try:
            values, sigmas = (
                {name: float(line[key]) for name, line in lines.items()}
                for key in ("value", "sigma")
            )
            pacing = SteadyPacing(Pacing(float(rate["period"])), 0, levels=dict(levels))
            stored = pacing.stored() | {"targets": values, "sigmas": sigmas, "measured": values}
            kind = CurveObservation if rate["is_curve"] else FeatureObservation
            observations += [kind.restore(stored)] if values else []
        except ValueError as error:
            raise InputError(f"The model's {_FIELD} are damaged at {where}: {error}") from error
    return observations, left_out


def _experiments(field: str) -> Iterator[tuple[str, dict[str, re.Match[str]]]]:
    """Yield each experiment's label, with its lines by the name of their target."""
    where, lines = "", dict[str, re.Match[str]]()
    for text in filter(None, map(str.strip, field.splitlines())):
        if not (line := _LINE.match(text)):
            raise InputError(f"The model's {_FIELD} are damaged: cannot read {text!r}.")
        if lines and (line["where"] != where or line["name"] in lines):
            yield where, lines
            lines = {}
        where, lines[line["name"]] = line["where"], line
    if lines:
        yield where, lines
