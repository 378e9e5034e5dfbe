"""What to try after a fit has missed."""

from collections.abc import Mapping

from .._features import repolarization
from .._models import REST
from .._reporting.text import listed
from .outcome import Outcome, deviations, errors
from .waveform import WAVEFORM


def advice(outcome: Outcome) -> list[str]:
    problem, space = outcome.problem, outcome.problem.space
    missed = {name for pair in outcome.pairs for name, x in deviations(*pair).items() if x > 1}
    found = [text for target in problem.targets for text in _contradictions(target.features)]
    if outcome.seed is None:  # the values came from polynomials
        return [*found, "Pass refine=True, or fit the whole shape with calibrate's defaults."]
    if not outcome.regular:
        found.append(
            "No parameter set that was tried gave one steady beat for each pulse. Check the cycle "
            "length and the bounds."
        )
        if not problem.own_amplitude:
            found.append("Raise `amplitude`, or leave it out to have it set from the threshold.")
    if "RMP" in missed and REST in problem.cell.constants and REST not in space.names:
        found.append(f"Add {REST} to `free`: it sets the resting potential.")
    if not space.atrial:
        found.append("Free more parameters. With its defaults, calibrate fits the whole shape.")
    if sides := space.at_bounds(outcome.values):
        found.append(f"Widen `bounds` for {listed(list(sides))}, where the fit ended at a bound.")
    if any(
        errors(target, beat).get("dVdtmax", 0) > target.sigmas.get("dVdtmax", 0)
        and target.features["dVdtmax"] < 2 * abs(target.amplitude) * target.pacing.level
        for target, beat in outcome.pairs
    ):
        found.append(
            "The stimulus gives much of this dVdtmax. Use a longer pulse, which can be weaker."
        )
    if len(outcome.beats) > 1:
        found.append("Fit each rate alone, to see whether one disagrees with the others.")
    if WAVEFORM in missed:
        found.append("Look at the plot for artifacts, or for a shape that the model lacks.")
    if outcome.regular:
        names = listed(sorted(missed))
        found.append(f"Check {names} against the data. If they are less precise, raise `sigma`.")
    return found


def _contradictions(features: Mapping[str, float]) -> list[str]:
    """Find durations that put the voltage on the other side of V20, at the time of V20."""
    if not {"RMP", "APA", "APD90", "V20"} <= features.keys():
        return []
    found = []
    for name, duration in features.items():
        if fraction := repolarization(name):
            level = features["RMP"] + (1 - fraction) * features["APA"]
            if duration > 0.2 * features["APD90"] and features["V20"] < level:
                found.append(
                    f"V20 contradicts {name}, by which the beat is still above {level:.1f} mV at "
                    "that time. No model can meet both exactly: leave one out."
                )
    return found
