"""The report of a fit. The confidence report builds on its parts."""

import math
import textwrap
from collections.abc import Iterable, Mapping

from .._experiments.steady_state import SteadyBeat
from .._features import decimals
from .._models import REST, Cell
from .._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict, as_page
from .._reporting.text import fixed, listed, number
from .answer import MOST_TARGETS, merged, target_ranges
from .changes.estimate import Change
from .changes.report import change_report
from .observations.observation import Match, Observation
from .observations.possible_beat import impossibilities
from .options import FACTORS_FITTED
from .outcome import POSSIBLE_BEAT, Outcome
from .plot import draw

_MOST_IN_TITLE = 4
_MOST_MISSES = 3  # targets that a report's verdict names; the table under it marks them all
_LONGEST_MEANING = 60  # characters


def fit_report(outcome: Outcome, changes: Mapping[str, Change]) -> list[Block]:
    said, changed = change_report(outcome, changes)
    if outcome.success and len(outcome.values) > len(outcome.deviations):
        said += ["Other values may match as well. Intervals tell which parameters are determined."]
    blocks = answer(outcome, said)
    blocks += [Picture(lambda: draw(outcome), "The fitted beat, and its targets.")]
    blocks += [*remedies(outcome), *changed]
    for observation, beat in outcome.pairs:
        blocks += [feature_heading(outcome, observation), feature_table(outcome, observation, beat)]
    return [*blocks, Heading("Parameters"), parameter_table(outcome), *closing(outcome)]


def answer(outcome: Outcome, findings: Iterable[Block]) -> list[Block]:
    """Return the verdict, the targets against the fit, `findings`, and all that needs care."""
    if len(outcome.beats) == 1 and len(outcome.targets) <= MOST_TARGETS:
        targets = feature_table(outcome, *outcome.pairs[0], targets_only=True)
    else:
        targets = target_ranges(outcome)
    cautions = merged([note for note in notes(outcome) if not note.startswith(FACTORS_FITTED)])
    if sides := outcome.problem.space.at_bounds(outcome.values):
        cautions.append(f"The fit ended at a bound of {listed(list(sides))}.")
    if not outcome.success:
        cautions += [f"To try first: {text}" for text in advice(outcome)[:1]]
    return [verdict(outcome, most=_MOST_MISSES), targets, *findings, Bullets(cautions)]


def page(outcome: Outcome, blocks: Iterable[Block], name: str | None, note: str | None) -> str:
    periods = [f"{period:.6g}" for period in _periods(outcome)]
    rates = f"{listed(periods)} ms" if len(periods) <= _MOST_IN_TITLE else f"{len(periods)} rates"
    title = f"{outcome.problem.cell.model.name() or 'A model'}, calibrated at {rates}"
    return as_page(f"{name}: {title}" if name else title, [*([str(note)] if note else []), *blocks])


def _periods(outcome: Outcome) -> list[float]:
    return sorted({o.experiment.pacing.period for o in outcome.problem.observations})


def remedies(outcome: Outcome) -> list[Block]:
    return [] if outcome.success else [Heading("What to try"), Bullets(advice(outcome))]


def closing(outcome: Outcome, method: Iterable[str] = ()) -> list[Block]:
    factors = [note for note in outcome.problem.notes if note.startswith(FACTORS_FITTED)]
    return [Heading("To repeat this fit"), Bullets([*provenance(outcome), *factors, *method])]


def verdict(outcome: Outcome, most: int | None = None) -> Verdict:
    """Say what is missed. Of the targets that are only too high or low, name the worst `most`."""
    count = len(outcome.deviations)
    if outcome.success and count == 1:
        return Verdict("Matched: the target is within its sigma.", good=True)
    if outcome.success:
        which = "both" if count == 2 else f"all {count}"
        return Verdict(f"Matched: {which} targets are within their sigmas.", good=True)
    misses, plain = [], {}
    for observation, beat in outcome.pairs:
        where = _where(outcome, observation)
        if beat.rhythm:
            misses.append(f"the model {beat.rhythm.description}{where}")
            continue
        impossible = impossibilities(beat.features, observation.targets)
        misses += [f"the model{where} has {text}" for text in impossible]
        matches = observation.matches(beat)
        for match in map(matches.__getitem__, observation.sigmas):
            if match.deviation > 1:
                size = f" ({match.deviation:.1f} sigma)" if math.isfinite(match.deviation) else ""
                misses.append(_describe_miss(match, where) + size)
                if size and not match.miss:
                    plain[misses[-1]] = match.deviation
    lesser = sorted(plain, key=plain.__getitem__)[:-most] if most else []
    named = [text for text in dict.fromkeys(misses) if text not in lesser]
    named += [f"and {len(lesser)} more by less"] if lesser else []
    return Verdict(f"Missed: {'; '.join(named)}.", good=False)


def _describe_miss(match: Match, where: str) -> str:
    """Return words such as "APA at 500 ms is 3 mV too low"."""
    if match.miss:
        return match.miss.format(where=where)
    if not math.isfinite(match.error):
        return f"the fitted beat has no {match.label}{where}"
    side = "high" if match.error > 0 else "low"
    return f"{match.label}{where} is {number(abs(match.error), 3)} {match.unit} too {side}"


def advice(outcome: Outcome) -> list[str]:
    problem, space = outcome.problem, outcome.problem.space
    found = [text for remarks in outcome.remarks for text in remarks.advice]
    if outcome.seed is None:  # the values came from polynomials
        return [*found, "Pass refine=True, or fit the whole shape with calibrate's defaults."]
    if not outcome.regular and not outcome.beats[0].rhythm:
        found.append(
            "Each rate is paced from the state in which the model is saved, which is that of the "
            "first. A cell may follow a fast rate only if it is led there. To save it on its "
            "fastest beat, give that protocol first."
        )
    if not outcome.regular:
        found.append(
            "No parameter set that was tried gave one steady beat for each pulse. Check the cycle "
            "length and the bounds."
        )
    if outcome.regular and problem.cell.family.channels:
        found += _limits_of_model(outcome)
    if _edges(outcome):
        found.append(
            "A closer fit would not be a possible cell, so other parameters have to change."
        )
    if "RMP" in outcome.missed and problem.cell.has_rest and REST not in space.names:
        found.append(f"Add {REST} to `free`: it sets the resting potential.")
    if problem.fixed:
        found.append(
            f"Fit without fixing {listed(list(problem.fixed))}, to see if that is the cause."
        )
    found += problem.prior.advice
    if sides := space.at_bounds(outcome.values):
        found.append(f"Widen `bounds` for {listed(list(sides))}, where the fit ended at a bound.")
    if len(outcome.beats) > 1:
        found.append("Fit each rate alone, to see whether one disagrees with the others.")
        if "RMP" in outcome.missed and problem.cell.has_rest:
            found.append(
                "BOCF has one resting potential. If RMP drifted between recordings, raise its "
                "sigma, or give read_trace an offset."
            )
    if outcome.regular and (names := sorted(set(outcome.missed) - {POSSIBLE_BEAT})):
        found.append(
            f"Check {listed(names)} against the data. If they are less precise, raise `sigma`."
        )
    return list(dict.fromkeys(found))


def _limits_of_model(outcome: Outcome) -> list[str]:
    """Say what the model could not do, since factors change the size of currents but not when."""
    wanted = [
        f"{'a lower' if match.error > 0 else 'a higher'} {match.label}"
        if match.measured is not None
        else "this shape"
        for match in outcome.targets
        if match.deviation > 1
    ]
    found = [
        f"With the factors that were tried, {outcome.problem.cell.model.name() or 'the model'} "
        f"cannot give {listed(list(dict.fromkeys(wanted)))} together with the other targets. "
        "Free a constant of its kinetics too, or try other models, as `compare` does with fit=True."
    ]
    if "RMP" in outcome.missed:
        found.append("The resting potential follows the bath's potassium, so check that value.")
    return found if wanted else []


def _edges(outcome: Outcome) -> list[str]:
    return [x for o, b in outcome.pairs for x in impossibilities(b.features, o.targets, near=True)]


def _where(outcome: Outcome, observation: Observation) -> str:
    return f" at {observation.label}" if len(outcome.beats) > 1 else ""


def feature_heading(outcome: Outcome, observation: Observation) -> Heading:
    return Heading(f"Features{_where(outcome, observation)}")


def shown_matches(outcome: Outcome, observation: Observation, beat: SteadyBeat) -> dict[str, Match]:
    """Return the rows of `feature_table`: the beat's features, and then any of the data's own."""
    repeats = _repeats_a_beat(outcome, observation)
    return {
        name: match
        for name, match in observation.matches(beat).items()
        if match.sigma or match.measured is not None or not repeats
    }


def feature_table(
    outcome: Outcome, observation: Observation, beat: SteadyBeat, *, targets_only: bool = False
) -> Table:
    rows = []
    for name, match in shown_matches(outcome, observation, beat).items():
        if targets_only and not match.sigma:
            continue
        digits, known = decimals(name), match.measured
        remark = "not a target" if known is not None else "predicted"
        if match.sigma:
            remark = "MISSED" if match.deviation > 1 else ""
        if name not in (*beat.features, *observation.targets):  # it is a deviation from the data
            cells, remark = ["", "", fixed(match.fitted, 2)], remark if match.sigma else ""
        elif known is None:
            cells = ["", fixed(match.fitted, digits), ""]
        else:
            error = fixed(match.error, max(digits, 2), signed=True)
            cells = [fixed(known, digits), fixed(match.fitted, digits), error]
        sigma = number(match.sigma, 2) if match.sigma else ""
        rows.append([f"{match.label} ({match.unit})", cells[0], sigma, *cells[1:], remark])
    return Table(["Feature", "Target", "Sigma", "Fitted", "Error", ""], rows)


def _repeats_a_beat(outcome: Outcome, curve: Observation) -> bool:
    """Tell whether these are premature beats, whose steady beat has a table of its own."""
    others = (o.experiment for o in outcome.problem.observations if not o.experiment.premature)
    own = curve.experiment
    return bool(own.premature) and any(x.is_entrained and x.pacing == own.pacing for x in others)


def parameter_label(outcome: Outcome, name: str) -> str:
    cell = outcome.problem.cell
    written = str(cell.unit(name) or "[1]")[1:-1] if name in cell.variables else "mm2/ms"
    return name if written == "1" else f"{name} ({written})"


def meaning(outcome: Outcome, name: str) -> str:
    """Return what a parameter does, in the words of the model's file."""
    cell = outcome.problem.cell
    if name not in cell.variables:
        return "Coupling between cells, which sets CV"
    described = cell.variables[name].meta.get("desc", "")
    return textwrap.shorten(described, _LONGEST_MEANING, placeholder="...")


def parameter_table(outcome: Outcome) -> Table:
    sides = outcome.problem.space.at_bounds(outcome.values)
    rows = [
        [
            parameter_label(outcome, p.name),
            number(outcome.values[p.name]),
            f"{p.low:.4g} to {p.high:.4g}",
            f"at {sides[p.name]} bound" if p.name in sides else "",
            meaning(outcome, p.name),
        ]
        for p in outcome.problem.space.parameters
    ]
    rows += [
        [parameter_label(outcome, name), number(value), "", "fixed", meaning(outcome, name)]
        for name, value in outcome.problem.fixed.items()
    ]
    return Table(["Parameter", "Value", "Bounds", "", "What it does"], rows, wordy=True)


def notes(outcome: Outcome) -> list[str]:
    found = list(outcome.problem.notes)
    periods = _periods(outcome)
    if not outcome.problem.tells_recovery:
        found.append(
            f"The model was fitted at one rate ({periods[0]:.6g} ms), so its rate dependence is "
            "not calibrated."
        )
    found += [note for remarks in outcome.remarks for note in remarks.notes]
    found += _other_stimuli(outcome)
    if POSSIBLE_BEAT not in outcome.missed:
        found += [f"The beat is at the edge of the possible, with {x}." for x in _edges(outcome)]
    found += [*outcome.problem.prior.remarks(), *outcome.implausibilities]
    return list(dict.fromkeys(found))


def _other_stimuli(outcome: Outcome) -> list[str]:
    saved = outcome.problem.observations[0].experiment.amplitude
    return [
        f"The pulse at {o.label} is unlike the first, so it has an amplitude of its own. To repeat "
        "that beat with the saved model, multiply the protocol's level by "
        f"{o.experiment.amplitude / saved:.3g}, as `rates` has it."
        for o in outcome.problem.observations
        if o.experiment.amplitude != saved
    ]


def _pacing(cell: Cell) -> str:
    if not cell.family.is_detailed:
        return "periodic pacing, to steady state"
    time = f"{cell.pacing_time / 1000:g} s"
    return (
        f"the beat after {time} of pacing from the original model's initial state. Any other rate "
        f"follows for {time} from that beat"
    )


def provenance(outcome: Outcome) -> list[str]:
    problem, versions = outcome.problem, dict(outcome.versions)
    seed = "" if outcome.seed is None else f", with seed {outcome.seed}"
    return [
        f"Model: {problem.cell.model.name()}. Its parameters were {outcome.method}{seed}.",
        *dict.fromkeys(o.experiment.describe() for o in problem.observations),
        f"Features simulated by {versions.pop('simulator')}; {_pacing(problem.cell)}.",
        *dict.fromkeys(text for remarks in outcome.remarks for text in remarks.method),
        f"Versions: {listed([f'{name} {version}' for name, version in versions.items()])}.",
    ]
