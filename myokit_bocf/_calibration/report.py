"""The report of a fit. The confidence report builds on its parts."""

import math
from collections.abc import Iterable

from .._experiments.steady_state import SteadyBeat
from .._features import describe_durations, unit
from .._reporting.document import Block, Bullets, Heading, Picture, Table, Verdict, as_page
from .._reporting.text import fixed, listed, number
from . import plots
from .advice import advice
from .conduction import CONDUCTION_PARAMETERS, conduction_margin
from .outcome import Outcome, deviations, errors
from .problem import Target
from .waveform import WAVEFORM


def fit_report(outcome: Outcome) -> list[Block]:
    blocks = [verdict(outcome), *remedies(outcome)]
    blocks += [Picture(lambda: plots.beats(outcome), "The fitted beat and its targets.")]
    for target, beat in outcome.pairs:
        blocks += [feature_heading(outcome, target), feature_table(target, beat)]
    blocks += [describe_durations(outcome.problem.levels)]
    blocks += [Heading("Parameters"), parameter_table(outcome)]
    if len(outcome.values) > len(outcome.deviations):
        blocks += [
            "Other values may match as well. The confidence report says which the data determine."
        ]
    return [*blocks, *closing(outcome)]


def page(blocks: Iterable[Block], name: str | None, note: str | None) -> str:
    title = f"Calibration of {name}" if name else "Calibration"
    return as_page(title, [*([str(note)] if note else []), *blocks])


def remedies(outcome: Outcome) -> list[Block]:
    return [] if outcome.success else [Heading("What to try"), Bullets(advice(outcome))]


def closing(outcome: Outcome, method: Iterable[str] = ()) -> list[Block]:
    remarks: list[Block] = [Heading("Notes"), Bullets(notes(outcome))] if notes(outcome) else []
    return [*remarks, Heading("To repeat this fit"), Bullets([*provenance(outcome), *method])]


def verdict(outcome: Outcome) -> Verdict:
    if outcome.success:
        count = len(outcome.deviations)
        text = f"all {count} targets are within their" if count > 1 else "the target is within its"
        return Verdict(f"Matched: {text} sigma{'s' * (count > 1)}.", good=True)
    misses = []
    for target, beat in outcome.pairs:
        where = f" at {target.pacing.period:.6g} ms" * (len(outcome.beats) > 1)
        if beat.rhythm:
            misses.append(f"the model {beat.rhythm.description}{where}")
            continue
        error = errors(target, beat)
        misses += [
            _miss(name, where, error[name], sigmas)
            for name, sigmas in deviations(target, beat).items()
            if sigmas > 1
        ]
    return Verdict(f"Missed: {'; '.join(misses)}.", good=False)


def _miss(name: str, where: str, error: float, sigmas: float) -> str:
    if sigmas == float("inf"):
        return f"the fitted beat has no {name}{where}"
    if name == WAVEFORM:
        return f"the waveform{where} is off by {error:.1f} mV RMS ({sigmas:.1f} sigma)"
    size = f"{number(abs(error), 3)} {unit(name)}"
    return f"{name}{where} is {size} too {'high' if error > 0 else 'low'} ({sigmas:.1f} sigma)"


def feature_heading(outcome: Outcome, target: Target) -> Heading:
    return Heading("Features" + f" at {target.pacing.period:.6g} ms" * (len(outcome.beats) > 1))


def feature_table(target: Target, beat: SteadyBeat) -> Table:
    """Return a row for each feature of the beat, in order, and then one for any waveform."""
    remarks = {name: "MISSED" * (x > 1) for name, x in deviations(target, beat).items()}
    rows = []
    for name, fitted in beat.features.items():
        known = name in target.measured
        rows.append(
            [
                f"{name} ({unit(name)})",
                fixed(target.measured[name]) if known else "",
                number(target.sigmas[name], 2) if name in target.sigmas else "",
                fixed(fitted),
                fixed(fitted - target.measured[name], 2, signed=True) if known else "",
                remarks.get(name, "not a target" if known else "predicted"),
            ]
        )
    if target.waveform:
        sigma, rms = number(target.sigmas[WAVEFORM], 2), fixed(errors(target, beat)[WAVEFORM], 2)
        rows.append(["waveform (mV RMS)", "", sigma, "", rms, remarks[WAVEFORM]])
    return Table(["Feature", "Target", "Sigma", "Fitted", "Error", ""], rows)


def parameter_label(outcome: Outcome, name: str) -> str:
    written = str(outcome.problem.cell.variables[name].unit() or "[1]")[1:-1]
    return name if written == "1" else f"{name} ({written})"


def parameter_table(outcome: Outcome) -> Table:
    sides = outcome.problem.space.at_bounds(outcome.values)
    rows = [
        [
            parameter_label(outcome, p.name),
            number(outcome.values[p.name]),
            f"{p.low:.4g} to {p.high:.4g}",
            f"at {sides[p.name]} bound" if p.name in sides else "",
        ]
        for p in outcome.problem.space.parameters
    ]
    return Table(["Parameter", "Value", "Bounds", ""], rows)


def notes(outcome: Outcome) -> list[str]:
    found = list(outcome.notes)
    periods = sorted({target.pacing.period for target in outcome.problem.targets})
    if len(periods) == 1:
        found.append(
            f"The model was fitted at one rate ({periods[0]:.6g} ms), so its rate dependence is "
            "not calibrated."
        )
    if any(
        target.waveform and beat.features["dVdtmax"] > 2 * target.measured.get("dVdtmax", math.inf)
        for target, beat in outcome.pairs
    ):
        found.append(
            "The model's upstroke is far steeper than the recording's. A longer pulse, which can "
            "be weaker, would follow it better."
        )
    constants = outcome.constants(outcome.problem.targets[0])
    if CONDUCTION_PARAMETERS.issubset(constants) and conduction_margin(constants) < 0.6:
        found.append("The fast current is weak, so the model may block in tissue.")
    return found


def provenance(outcome: Outcome) -> list[str]:
    problem, versions = outcome.problem, dict(outcome.versions)
    seed = "" if outcome.seed is None else f", with seed {outcome.seed}"
    origin = "set from the threshold" if problem.own_amplitude else "fixed"
    return [
        f"Model: {problem.cell.model.name()}. Its parameters were {outcome.method}{seed}.",
        *(
            f"Pacing: {t.pacing} from {t.pacing.offset:g} ms, at level {t.pacing.level:g}. "
            f"Amplitude: {abs(t.amplitude):g} A/F ({origin})."
            for t in problem.targets
        ),
        f"Features simulated by {versions.pop('simulator')}, at steady state.",
        f"Versions: {listed([f'{name} {version}' for name, version in versions.items()])}.",
    ]
