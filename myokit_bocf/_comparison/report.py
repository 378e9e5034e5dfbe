"""The report of a comparison."""

from collections.abc import Mapping

import myokit

from .. import __version__
from .._calibration.evidence import warnings_on
from .._calibration.observations.features import FeatureObservation
from .._experiments.rate_dependence import BEATS_PER_STEP, CYCLE_LENGTHS, FULL_BEAT
from .._experiments.restitution import SLOPE_SPAN
from .._features import describe_durations, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict
from .._reporting.text import fixed, listed, number
from .._simulation.rhythm import ALTERNANS, CAPTURED
from . import plots
from .findings import Findings
from .tables import RATE_DEPENDENCE, rate_dependence

_HEADINGS = ("Refractory", "S1-S2 slope", "Dynamic slope", "Alternans", "Regular to")


def blocks(findings: Findings) -> list[Block]:
    found: list[Block] = [_verdict(findings)]
    notes = [f"{label}: {note}" for label, e in findings.models.items() for note in e.notes]
    found += [Bullets(notes)]
    if any(entry.time.size for entry in findings.models.values()):
        found += [Picture(lambda: plots.beats(findings), "The beats, aligned at activation.")]
    if findings.beats:
        found += _features(findings)
    if findings.target and findings.ranking:
        found += _ranking(findings, findings.target)
    if len(findings.beats) > 1:
        found += _deviations(findings)
    if findings.restitutions:
        found += _restitution(findings)
    return [*found, *_cost(findings)]


def _verdict(findings: Findings) -> Verdict:
    text = (
        f"Each model was paced every {findings.cycle_length:g} ms for "
        f"{findings.pacing_time / 1000:g} s, with its own stimulus."
    )
    if findings.ranking:
        text += f" Nearest the targets: {findings.ranking[0]}."
    faults = [f"{label} ({e.status})" for label, e in findings.models.items() if e.status != "ok"]
    return Verdict(f"{text} Not measured: {listed(faults)}." if faults else text, good=not faults)


def _features(findings: Findings) -> list[Block]:
    rows = [
        [label, *(fixed(entry.features[name]) for name in findings.names)]
        for label, entry in findings.models.items()
    ]
    if findings.target:
        measured = findings.target.measured
        rows.append(["(targets)", *(fixed(measured.get(name)) for name in findings.names)])
    units = f"Potentials are in mV, durations in ms, and dVdtmax in {unit('dVdtmax')}."
    return [
        Heading("Features"),
        Table(["Model", *findings.names], rows),
        f"{units} {describe_durations(None)}",
        *_bases(findings, {"APD90": "APD90"}),
        Picture(lambda: plots.features(findings), "The features, a panel for each."),
    ]


def _ranking(findings: Findings, target: FeatureObservation) -> list[Block]:
    rows = []
    for rank, label in enumerate(findings.ranking, 1):
        sigmas = target.deviations(findings.beats[label])
        worst = max(sigmas, key=sigmas.__getitem__)
        distance = fixed(findings.models[label].distance)
        rows.append([str(rank), label, distance, f"{worst} ({sigmas[worst]:.1f} sigma)"])
    sizes = [f"{name} {number(sigma, 2)}" for name, sigma in target.sigmas.items()]
    return [
        Heading("Distance from the targets"),
        Table(["Rank", "Model", "Distance", "Furthest off"], rows),
        f"The distance is the root mean square of the errors, in these sigmas: {listed(sizes)}.",
    ]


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


def _restitution(findings: Findings) -> list[Block]:
    rows = [
        [label, *map(fixed, rate_dependence(found), (0, 2, 2, 0, 0))]
        for label, found in findings.restitutions.items()
    ]
    caption = "Restitution of APD90. Open circles are alternans."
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
                f"over {ALTERNANS:g} ms, as pacing quickens in steps of at least {BEATS_PER_STEP} "
                "beats. A dash means that there was none.",
                "Regular to: the shortest cycle length, in ms, down to which all beats are alike "
                f"and keep {100 * CAPTURED:g} % of their amplitude. The shortest tried is "
                f"{CYCLE_LENGTHS[-1]}.",
            ]
        ),
        Picture(lambda: plots.restitution(findings), caption),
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
