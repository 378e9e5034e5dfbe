"""Which current is unusual? A quantity for each that a beat determines, against reference ranges.

A beat shows only the sum of the currents. The fast one stands alone in the upstroke, but equal
amounts could be added to both slow ones unseen. So each of those is judged by the phase of
repolarization in which it matters most, and their separate charges are given only as intervals.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._features import Array, measure_beat
from ..._simulation.engines import SimulationFailedError, engine_for
from ..outcome import Outcome
from .analysis import Analysis, Interval

VARIABLES = ("fast_inward.i_fi", "slow_inward.i_si", "slow_outward.i_so")
REFERENCE_CYCLE_LENGTH = 1000.0
CREDIT = (
    "Reference ranges are the 5th to 95th percentiles of fits to human right atrium at 1 Hz, 127 "
    "recordings in sinus rhythm and 108 in chronic AF, measured by U. Ravens, E. Wettwer and "
    "colleagues (Sanchez et al. 2014, PLoS ONE 9:e105897)."
)

# name: (quantity, unit, range in sinus rhythm, range in AF), from benchmarks/current_ranges.py
_QUANTITIES = {
    "fast inward": ("peak", "A/F", (91.6, 270.0), (88.7, 298.0)),
    "slow inward": ("plateau time", "ms", (17.4, 178.0), (50.5, 102.0)),
    "slow outward": ("late net flow", "A/F", (0.146, 0.299), (0.231, 0.543)),
}
_DRAWS = 240


@dataclass(frozen=True)
class Current:
    """What the data say of one net current.

    Attributes
    ----------
    quantity, unit, value, interval
        What is measured, its value in the fitted model, and its interval.
    determined
        Whether the interval is narrower, on a log scale, than both reference ranges.
    sinus_range, af_range
        The usual values at 1 Hz, in sinus rhythm and in chronic atrial fibrillation.
    charge
        The interval of the current's whole charge in a beat, in pC/pF.
    """

    quantity: str
    unit: str
    value: float
    interval: Interval
    determined: bool
    sinus_range: Interval
    af_range: Interval
    charge: Interval


def reference_rate(outcome: Outcome) -> int:
    """Return the index of the rate that is nearest to that of the reference ranges."""
    periods = np.array([o.experiment.pacing.period for o in outcome.problem.observations])
    return int(np.argmin(np.abs(np.log(periods / REFERENCE_CYCLE_LENGTH))))


def currents(analysis: Analysis) -> dict[str, Current]:
    """Return nothing for a model that lacks the three currents."""
    outcome = analysis.outcome
    if not all(map(outcome.problem.cell.model.has_variable, VARIABLES)):
        return {}
    fitted = fitted_quantities(outcome)
    sampled = _quantities(outcome, analysis.posterior.draws[:_DRAWS], rough=True)
    found = {}
    for i, (name, (quantity, unit, sinus, af)) in enumerate(_QUANTITIES.items()):
        low, high = analysis.interval(sampled[:, i], fitted[name])
        determined = high < low * min(sinus[1] / sinus[0], af[1] / af[0])
        charge = analysis.interval(sampled[:, len(VARIABLES) + i])
        found[name] = Current(
            quantity, unit, fitted[name], (low, high), determined, sinus, af, charge
        )
    return found


def fitted_quantities(outcome: Outcome) -> Mapping[str, float]:
    row = _quantities(outcome, np.array([list(outcome.values.values())]))[0]
    return dict(zip(_QUANTITIES, row.tolist(), strict=False))


def _quantities(outcome: Outcome, values: Array, *, rough: bool = False) -> Array:
    """Return the three quantities, then the three charges, for each row of parameter values."""
    from scipy.integrate import trapezoid

    problem = outcome.problem
    observation, engine = problem.observations[reference_rate(outcome)], engine_for(problem.cell)
    experiment, constants = observation.experiment, outcome.constants(observation)
    found = np.full((len(values), 2 * len(VARIABLES)), np.nan)
    for i, state in enumerate(experiment.batch(problem.sets(values), ()).states):
        drawn = dict(zip(problem.space.names, values[i].tolist(), strict=True))
        try:
            cycle = engine.cycle(
                constants | drawn, state, experiment.pacing, VARIABLES, rough=rough
            )
        except SimulationFailedError:
            continue
        beat = measure_beat(cycle.time, cycle.voltage, ("APA", "APD20", "APD50", "APD90"))
        sizes = np.abs([cycle.recorded[name] for name in VARIABLES])
        found[i] = [
            sizes[0].max(),
            beat["APD50"] - beat["APD20"],
            0.4 * beat["APA"] / (beat["APD90"] - beat["APD50"]),  # 1 mV/ms takes 1 A/F
            *trapezoid(sizes, cycle.time) / 1000,
        ]
    return found
