"""The ranking that leads a comparison's report, and each target's values behind it."""

from collections.abc import Iterator, Sequence

from .._calibration.observations.observation import Match, Observation
from .._features import VELOCITY, decimals, describe_durations
from .._reporting.document import Block, Heading, Table
from .._reporting.text import fixed, listed, number
from .findings import Findings

_MOST_NAMED = 3  # targets that a model lacks; targets.csv has them all


def nearest(findings: Findings) -> str:
    """Return the verdict. A patient's own model is bound to be near, so name the next too."""
    first, *others = findings.ranking
    patient = findings.targets.patient
    text = f"Nearest the targets{f' of {patient}' if patient else ''}: "
    if first == patient:
        return f"{text}its own model{f', and then {others[0]}' if others else ''}."
    return f"{text}{first}."


def ranking_blocks(findings: Findings) -> list[Block]:
    rows = []
    for rank, label in enumerate(findings.ranking, 1):
        score = findings.models[label]._score
        where, worst = max(score.known, key=lambda pair: pair[1].deviation)
        met = f"{sum(match.deviation <= 1 for _, match in score.known)} of {len(score.matches)}"
        off = _name(findings, where, worst), fixed(_in_sigmas(worst), signed=True)
        rows.append([str(rank), label, fixed(score.distance), met, *off])
    place = "in the middle of a cable" if findings.targets.in_cable else "as a lone cell"
    rates = listed([f"{period:g}" for period in findings.targets.periods])
    return [
        Table(["Rank", "Model", "Distance", "Met", "Furthest off", "By"], rows),
        "Errors are in sigmas, and the distance is their root mean square. A target is met within "
        f"one sigma. Each model was measured {place}, paced every {rates} ms.",
    ]


def ranking_warnings(findings: Findings) -> list[str]:
    """Say which targets could not be compared, for all the models or for one."""
    found = list(findings.targets.warnings)
    for label, entry in findings.models.items():
        score = entry._score
        if not score.lacking or (entry.status != "ok" and not findings.targets.patient):
            continue  # its notes say why it has no beat
        names = listed([_name(findings, *pair) for pair in score.lacking], _MOST_NAMED)
        text = f"has no value for {names}, so it ranks after those that have more"
        causes = " ".join(score.faults)
        if not causes and any(match.miss for _, match in score.lacking):
            causes = "So early a pulse gives it no beat."
        found.append(f"{label} {text if score.known else 'is not ranked'}. {causes}".strip())
    if VELOCITY in findings.targets.kinds and findings.ranking:
        found.append(
            "Each CV is with the model's own diffusion coefficient. Unless that was fitted, an "
            "error in CV says little about the cell: give CV a large sigma to rank without it."
        )
    return found


def targets_section(findings: Findings) -> list[Block]:
    labels = findings.ranking
    rows = []
    for pairs in zip(*(findings.models[label]._score.matches for label in labels), strict=True):
        where, match = max(pairs, key=lambda pair: bool(pair[1].unit))
        places = decimals(match.label)
        given = fixed(match.measured, places), number(match.sigma, 2)
        values = (fixed(own.fitted, places) for _, own in pairs)
        rows.append([_name(findings, where, match), match.unit, *given, *values])
    # The models' features, which follow, are never durations at fixed voltages.
    levels = filter(None, (o.experiment.levels for o in findings.targets.observations))
    return [
        Heading("Each target"),
        Table(["Target", "Unit", "Measured", "Sigma", *labels], rows),
        *dict.fromkeys(map(describe_durations, levels)),
    ]


def targets_rows(findings: Findings) -> Iterator[Sequence[object]]:
    yield ["model", "cycle_length", "target", "unit", "measured", "sigma", "value", "error_sigmas"]
    for label, entry in findings.models.items():
        for where, x in entry._score.matches:
            numbers = x.measured, x.sigma, x.fitted, _in_sigmas(x)
            yield [label, where.experiment.pacing.period, x.label, x.unit, *numbers]


def _name(findings: Findings, where: Observation, match: Match) -> str:
    if len(findings.targets.periods) == 1:
        return match.label
    return f"{match.label}, {where.label}"


def _in_sigmas(match: Match) -> float:
    return match.error / (match.sigma or 1)
