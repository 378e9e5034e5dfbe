"""What `compare` returns, with its report and its tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import myokit

from .. import __version__
from .._calibration.evidence import Quantity, warnings_on
from .._experiments.restitution import (
    BEATS_PER_STEP,
    CYCLE_LENGTHS,
    FULL_BEAT,
    SLOPE_SPAN,
    Restitution,
)
from .._features import describe_durations, unit
from .._files import PathLike, claim_folder, write_whole
from .._reporting.document import Block, Bullets, Heading, Picture, Reported, Table, Verdict
from .._reporting.text import csv_text, fixed, listed, number
from .._simulation.rhythm import CAPTURED, LEAST_SWING
from . import plots
from .findings import ComparedModel, Findings
from .ranking import nearest, ranking_blocks, ranking_warnings, targets_rows, targets_section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Iterator[Sequence[object]]

RATE_DEPENDENCE = {
    "refractory_period": [Quantity.RECOVERY],
    "max_slope_s1s2": [Quantity.DURATION_CURVE],
    "max_slope_dynamic": [Quantity.RATE_DEPENDENCE],
    "alternans_onset": [Quantity.RATE_DEPENDENCE],
    "shortest_cycle": [Quantity.RECOVERY],
}
_HEADINGS = ("Refractory", "S1-S2 slope", "Dynamic slope", "Alternans", "Regular to")
_MOST_NOTES = 4  # in the answer; with more, it keeps those of the models that were not measured


class Comparison(Reported):
    """Several models under the same pacing.

    Attributes
    ----------
    models : dict
        A `ComparedModel` by label.
    ranking : list of str
        The labels of the models, nearest the targets first. One that has no value for some target
        comes after those that have more, and one with none is left out. Empty without targets.
    deviations : dict
        ``deviations[a][b]`` is the RMS difference in mV between two regular beats, aligned at
        activation.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.models: dict[str, ComparedModel] = dict(findings.models)
        self.ranking: list[str] = findings.ranking
        self.deviations: dict[str, dict[str, float]] = findings.deviations
        self._figures = {
            name: Picture(partial(draw, findings), caption)
            for name, (draw, caption) in _FIGURES.items()
        }

    def plot(self) -> Figure:
        """Draw the beats over one another, with any targets."""
        return plots.beats(self._findings, pyplot=True)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the tables as CSV, the figures as PNG, and ``report.html`` into `folder`.

        A folder that holds earlier output is refused, unless `overwrite` is true.
        """
        folder = claim_folder(folder, OUTPUTS, overwrite=overwrite)
        has = {"restitution": self._findings.restitutions, "targets": self.ranking}
        lacking = tuple(stem for stem, content in has.items() if not content)
        for name in OUTPUTS:
            if name.startswith(lacking):
                # An earlier run's would pass for this one's.
                (folder / name).unlink(missing_ok=True)
            elif name in _TABLES:
                write_whole(folder / name, csv_text(_TABLES[name](self._findings)))
            elif name in _FIGURES:
                write_whole(folder / name, self._figures[name].png)
        self._save_page(folder / "report.html", f"Comparison of {listed(list(self.models))}")
        return folder

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.models)} at {self._findings.cycle_length:g} ms>"

    def _blocks(self) -> list[Block]:
        return _report(self._findings, self._figures)


def _report(findings: Findings, figures: Mapping[str, Picture]) -> list[Block]:
    found: list[Block] = [_verdict(findings)]
    features = _features(findings) if findings.beats else []
    found += ranking_blocks(findings) if findings.ranking else features
    warnings, later = _notes(findings)
    found += [Bullets([*ranking_warnings(findings), *warnings])]
    if any(entry.time.size for entry in findings.models.values()):
        found += [figures["beats.png"]]
    found += [Heading("Notes"), Bullets(later)] if later else []
    found += targets_section(findings) if findings.ranking else []
    if features:
        found += [Heading("Features")]
        found += [_pacing(findings), *features] if findings.ranking else []
        found += [describe_durations(None), figures["features.png"]]
    if len(findings.deviations) > 1:
        found += _deviations(findings)
    if findings.restitutions:
        found += _restitution(findings, figures["restitution.png"])
    return [*found, *_cost(findings)]


def _notes(findings: Findings) -> tuple[list[str], list[str]]:
    """Return the models' notes for the answer, and those for which it has no room."""
    models = findings.models
    notes = [(label, f"{label}: {note}") for label, e in models.items() for note in e.notes]
    moved = [x for x, entry in models.items() if entry.notes and entry.status == "ok"]
    if len(notes) <= _MOST_NOTES or not moved:
        return [text for _, text in notes], []
    kept = [text for label, text in notes if label not in moved]
    pointer = f"The whole report has notes on {listed(moved)}."
    return [*kept, pointer], [text for label, text in notes if label in moved]


def _pacing(findings: Findings) -> str:
    duration = "" if findings.fits else f" for {findings.pacing_time / 1000:g} s"
    return (
        f"Each model was paced every {findings.cycle_length:g} ms{duration}, with its own stimulus."
    )


def _verdict(findings: Findings) -> Verdict:
    text = nearest(findings) if findings.ranking else _pacing(findings)
    patient = findings.targets.patient
    is_unranked = bool(patient) and not findings.ranking
    if is_unranked:
        text = f"No model could be ranked by the targets of {patient}. {text}"
    if fits := findings.fits:
        matched = [label for label, result in fits.items() if result.success]
        but = f" but {patient}" if patient else ""
        text = (
            f"Each model{but} was fitted to the targets. "
            + (f"Matched: {listed(matched)}." if matched else "None matched.")
            + (" Among those, the order says little." if len(matched) > 1 else "")
        )
    faults = [f"{label} ({e.status})" for label, e in findings.models.items() if e.status != "ok"]
    text += f" Not measured: {listed(faults)}." if faults else ""
    return Verdict(text, good=not faults and not is_unranked)


def _features(findings: Findings) -> list[Block]:
    rows = [
        [label, *(fixed(entry.features[name]) for name in findings.names)]
        for label, entry in findings.models.items()
    ]
    if findings.target:
        measured = findings.target.measured
        rows.append(["(targets)", *(fixed(measured.get(name)) for name in findings.names)])
    units = f"Potentials are in mV, durations in ms, and dVdtmax in {unit('dVdtmax')}."
    return [Table(["Model", *findings.names], rows), units, *_bases(findings, {"APD90": "APD90"})]


def _deviations(findings: Findings) -> list[Block]:
    matrix = findings.deviations
    numbers = [str(i) for i in range(1, len(matrix) + 1)]
    rows = [
        [f"{i} {label}", *(fixed(x) if other != label else "" for other, x in row.items())]
        for i, (label, row) in zip(numbers, matrix.items(), strict=True)
    ]
    return [
        Heading("Waveform deviations"),
        Table(["mV RMS", *numbers], rows),
        "Each pair is aligned at activation, and compared up to 1.25 times the longer APD90.",
    ]


def _restitution(findings: Findings, picture: Picture) -> list[Block]:
    rows = [
        [label, *map(fixed, _rate_dependence(found), (0, 2, 2, 0, 0))]
        for label, found in findings.restitutions.items()
    ]
    return [
        Heading("Restitution"),
        Table(["Model", *_HEADINGS], rows),
        *_bases(findings, dict(zip(RATE_DEPENDENCE, _HEADINGS, strict=True))),
        Bullets(
            [
                "Refractory: the shortest S1-S2 interval, in ms, that gives a beat of "
                f"{100 * FULL_BEAT:g} % of the S1 amplitude.",
                "Slopes: the steepest rise of APD90 with the diastolic interval, over at least "
                f"{SLOPE_SPAN:g} ms.",
                "Alternans: the longest cycle length, in ms, at which APD90 keeps alternating by "
                f"over {LEAST_SWING:g} ms, as pacing quickens in steps of at least "
                f"{BEATS_PER_STEP} beats. A dash means that there was none.",
                "Regular to: the shortest cycle length, in ms, down to which all beats are alike "
                f"and keep {100 * CAPTURED:g} % of their amplitude. The shortest tried is "
                f"{CYCLE_LENGTHS[-1]}.",
            ]
        ),
        picture,
    ]


def _bases(findings: Findings, headings: Mapping[str, str]) -> list[Block]:
    """Say what the calibrated models' figures in the columns with these `headings` rest on."""
    lines, said = [], set[str]()
    for label, basis in findings.bases.items():
        columns: dict[str, list[str]] = {}
        for name in filter(basis.__contains__, headings):
            columns.setdefault(basis[name], []).append(headings[name])
        lines += [f"{label}, {listed(names)}: {text}." for text, names in columns.items()]
        said |= columns.keys()
    return [Bullets(lines), *warnings_on(said)]


def _cost(findings: Findings) -> list[Block]:
    simulated = {label: entry for label, entry in findings.models.items() if entry._simulator}
    if not simulated:
        return []
    cheapest = min(entry.cost for entry in simulated.values())
    rows = [
        [label, str(e._states), f"{e._pulse:g}", number(e.cost, 2), fixed(e.cost / cheapest)]
        for label, e in simulated.items()
    ]
    simulators = sorted({entry._simulator for entry in simulated.values()})
    return [
        Heading("Cost"),
        Table(["Model", "States", "Pulse (ms)", "CPU per beat (ms)", "Relative"], rows),
        f"Simulated by {listed(simulators)}, with myokit_bocf {__version__} and Myokit "
        f"{myokit.__version__}.",
    ]


def _features_rows(findings: Findings) -> Rows:
    more = [*RATE_DEPENDENCE, "states", "pulse", "cost", "distance", "rank", "notes"]
    based = list(dict.fromkeys(name for basis in findings.bases.values() for name in basis))
    yield ["model", "status", *findings.names, *more, *(f"{name}_basis" for name in based)]
    ranks = {label: rank for rank, label in enumerate(findings.ranking, 1)}
    for label, entry in findings.models.items():
        yield [
            label,
            entry.status,
            *(entry.features[name] for name in findings.names),
            *_rate_dependence(entry.restitution),
            entry._states,
            entry._pulse,
            entry.cost,
            entry.distance,
            ranks.get(label),
            " ".join(" ".join(entry.notes).split()),
            *(entry.basis.get(name) for name in based),
        ]


def _rate_dependence(found: Restitution | None) -> Sequence[float]:
    if found is None:
        return [math.nan] * len(RATE_DEPENDENCE)
    slopes = found.s1s2.max_slope, found.dynamic.max_slope
    return [found.refractory_period, *slopes, found.alternans_onset, found.shortest_cycle]


def _beats_rows(findings: Findings) -> Rows:
    yield ["model", "time", "V"]
    for label, entry in findings.models.items():
        yield from ([label, *sample] for sample in zip(entry.time, entry.voltage, strict=True))


def _deviations_rows(findings: Findings) -> Rows:
    yield ["model", *findings.deviations]
    yield from ([label, *row.values()] for label, row in findings.deviations.items())


def _restitution_rows(findings: Findings) -> Rows:
    header = ["model", "protocol", "interval", "diastolic_interval", "APD90", "rhythm"]
    header += ["basis"] if findings.bases else []
    yield header
    for label, found in findings.restitutions.items():
        for protocol, curve in (("dynamic", found.dynamic), ("s1s2", found.s1s2)):
            columns = curve.interval, curve.diastolic_interval, curve.apd90, curve.regular
            basis = findings.models[label].basis.get(f"max_slope_{protocol}")
            for *numbers, regular in zip(*columns, strict=True):
                rhythm = "regular" if regular else "alternans"
                yield [label, protocol, *numbers, rhythm, basis][: len(header)]


_TABLES = {
    "features.csv": _features_rows,
    "targets.csv": targets_rows,
    "beats.csv": _beats_rows,
    "deviations.csv": _deviations_rows,
    "restitution.csv": _restitution_rows,
}
_FIGURES = {
    "beats.png": (plots.beats, "The beats, aligned at activation."),
    "features.png": (plots.features, "The features, a panel for each."),
    "restitution.png": (plots.restitution, "Restitution of APD90. Open circles are alternans."),
}
OUTPUTS = (*_TABLES, *_FIGURES, "report.html")
