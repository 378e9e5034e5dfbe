"""Which current is unusual? A quantity for each that a beat determines, against reference ranges.

A beat shows only the sum of the currents. The fast one stands alone in the upstroke, but equal
amounts could be added to both slow ones unseen. So each of those is judged by the phase of
repolarization in which it matters most, and their separate charges are given only as intervals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._features import Array, measure_beat
from ..._models import Cell
from ..._simulation.engines import SimulationFailedError, engine_for
from ..._simulation.kernel.batch import simulate_train
from ..outcome import Outcome
from .analysis import Analysis, Interval

REFERENCE_CYCLE_LENGTH = 1000.0
CREDIT = (
    "Reference ranges are the 5th to 95th percentiles of fits to human right atrium at 1 Hz, 127 "
    "recordings in sinus rhythm and 108 in chronic AF, measured by U. Ravens, E. Wettwer and "
    "colleagues (Sanchez et al. 2014, PLoS ONE 9:e105897)."
)

# name: (quantity, unit, range in sinus rhythm, range in AF), from benchmarks/current_ranges.py
_QUANTITIES = {
    "fast inward": ("peak", "A/F", (91.6, 269.0), (88.7, 298.0)),
    "slow inward": ("plateau time", "ms", (17.4, 178.0), (50.5, 102.0)),
    "slow outward": ("late net flow", "A/F", (0.145, 0.299), (0.231, 0.547)),
}
_VARIABLES = ("fast_inward.i_fi", "slow_inward.i_si", "slow_outward.i_so")
_FEATURES = ("APA", "APD20", "APD50", "APD90")
_DRAWS = 1000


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


def has_currents(cell: Cell) -> bool:
    return set(_VARIABLES).issubset(cell.varying)


def reference_rate(outcome: Outcome) -> int:
    """Return the index of the rate that is nearest to that of the reference ranges."""
    periods = np.array([o.experiment.pacing.period for o in outcome.problem.observations])
    return int(np.argmin(np.abs(np.log(periods / REFERENCE_CYCLE_LENGTH))))


def currents(analysis: Analysis) -> dict[str, Current]:
    """Return nothing for a model that lacks the three currents."""
    outcome = analysis.outcome
    if not has_currents(outcome.problem.cell):
        return {}
    fitted = fitted_quantities(outcome)
    sampled, charges = _sampled(outcome, analysis.posterior.draws[:_DRAWS])
    found = {}
    for i, (name, (quantity, unit, sinus, af)) in enumerate(_QUANTITIES.items()):
        low, high = analysis.interval(sampled[i], fitted[name])
        determined = high < low * min(sinus[1] / sinus[0], af[1] / af[0])
        charge = analysis.interval(charges[i])
        found[name] = Current(
            quantity, unit, fitted[name], (low, high), determined, sinus, af, charge
        )
    return found


def fitted_quantities(outcome: Outcome) -> Mapping[str, float]:
    """Return each current's quantity in the fitted model, by Myokit."""
    problem, observation = outcome.problem, outcome.problem.observations[reference_rate(outcome)]
    fitted, experiment = np.array([list(outcome.values.values())]), observation.experiment
    state = experiment.batch(problem.sets(fitted), ()).states[0]
    try:
        cycle = engine_for(problem.cell).cycle(
            outcome.constants(observation), state, experiment.pacing, _VARIABLES[:1]
        )
    except SimulationFailedError:
        return dict.fromkeys(_QUANTITIES, np.nan)
    beat = measure_beat(cycle.time, cycle.voltage, _FEATURES)
    found = _quantities(np.abs(cycle.recorded[_VARIABLES[0]]).max(), *beat.values())
    return dict(zip(_QUANTITIES, map(float, found), strict=True))


def _sampled(outcome: Outcome, values: Array) -> tuple[Sequence[Array], Array]:
    """Return each current's quantity and its charge for each row of values, by the kernel."""
    problem = outcome.problem
    experiment = problem.observations[reference_rate(outcome)].experiment
    pacing = experiment.pacing
    beats = simulate_train(
        problem.cell,
        [(pacing.duration, pacing.level)],
        [pacing.period],
        problem.space.names,
        values,
        experiment.batch(problem.sets(values), ()).states,
        _FEATURES,
        fixed={problem.cell.amplitude: experiment.amplitude},
        sizes=_VARIABLES,
        tolerance=problem.tolerance,
    )
    peaks, integrals = np.moveaxis(np.array(list(beats.sizes.values())), 2, 0)
    return _quantities(peaks[0], *beats.features[:, 0].T), integrals / 1000  # A/F s is pC/pF


def _quantities(peak: Any, apa: Any, apd20: Any, apd50: Any, apd90: Any) -> tuple[Any, Any, Any]:
    return peak, apd50 - apd20, 0.4 * apa / (apd90 - apd50)  # 1 mV/ms takes 1 A/F
