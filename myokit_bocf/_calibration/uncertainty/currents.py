"""What a beat says of the currents, in three quantities with reference ranges.

A beat shows only the sum of the currents. The fast one stands alone in the upstroke, so dVdtmax
determines its peak. Equal amounts could be added to both slow ones unseen, so the other two
quantities are features of the beat, and no report attributes them to a current.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import numpy as np

from ..._features import Array, measure_beat
from ..._models import Cell
from ..._simulation.engines import SimulationFailedError, engine_for
from ..._simulation.kernel.batch import simulate_train
from ..outcome import Outcome
from .analysis import Analysis, Interval

_REFERENCE_CYCLE_LENGTH = 1000.0
CREDIT = (
    "Reference ranges are the 5th to 95th percentiles of fits to human right atrium at 1 Hz, 127 "
    "recordings in sinus rhythm and 108 in chronic AF, measured by U. Ravens, E. Wettwer and "
    "colleagues (Sanchez et al. 2014, PLoS ONE 9:e105897)."
)
LIMITS = (
    "The plateau time, APD50 - APD20, and the late net flow, 0.4 APA / (APD90 - APD50), are "
    "features of the beat, and not currents. A beat shows only the sum of the slow currents, so it "
    "cannot tell more calcium current from less IKur or IKr."
)


class BeatQuantity(NamedTuple):
    """`needs` are the features that determine it. benchmarks/current_ranges.py gives the ranges."""

    name: str
    unit: str
    needs: tuple[str, ...]
    sinus_range: Interval
    af_range: Interval

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"

    @property
    def column(self) -> str:
        return self.name.replace(" ", "_")


# These keys of `Confidence.currents` and `Result.changes` are released, so they stay, although the
# last two do not stand for currents.
FAST: Final = "fast inward"
PLATEAU: Final = "slow inward"
LATE: Final = "slow outward"
QUANTITIES: dict[str, BeatQuantity] = {
    FAST: BeatQuantity("fast peak", "A/F", ("dVdtmax",), (91.6, 269.0), (88.7, 298.0)),
    PLATEAU: BeatQuantity("plateau time", "ms", ("APD20", "APD50"), (17.4, 178.0), (50.5, 102.0)),
    LATE: BeatQuantity(
        "late net flow", "A/F", ("APA", "APD50", "APD90"), (0.145, 0.299), (0.231, 0.547)
    ),
}
DERIVED_FROM = ("APA", "APD20", "APD50", "APD90")
_DRAWS = 1000


@dataclass(frozen=True)
class Current:
    """One of three quantities of a beat, against the range of real cells.

    Only ``"fast inward"`` has a quantity that belongs to the current: its peak. Under
    ``"slow inward"`` is the plateau time, APD50 - APD20, and under ``"slow outward"`` the late net
    flow, 0.4 APA / (APD90 - APD50). Those are features of the beat, which any slow current moves.

    Attributes
    ----------
    quantity, unit, value, interval
        The quantity, its value in the fitted model, and its interval.
    determined
        Whether the features that the quantity needs were measured, and its interval is narrower,
        on a log scale, than both reference ranges.
    sinus_range, af_range
        The usual values at 1 Hz, in sinus rhythm and in chronic atrial fibrillation.
    charge
        The interval of the model current's charge in a beat, in pC/pF. The data hold only the sum
        of the slow ones, so each of those rests on the prior.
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
    variables = cell.family.currents
    return all(variables.get(key) in cell.varying for key in QUANTITIES)


def derived(features: Mapping[str, Any]) -> dict[str, Any]:
    """Return the plateau time and the late net flow. Each is NaN if a feature is lacking."""
    apa, apd20, apd50, apd90 = (features.get(name, np.nan) for name in DERIVED_FROM)
    with np.errstate(divide="ignore"):
        slope = np.divide(0.4 * apa, apd90 - apd50)
    return {PLATEAU: apd50 - apd20, LATE: slope}  # 1 mV/ms takes 1 A/F


def reference_rate(outcome: Outcome) -> int:
    """Return the index of the rate that is nearest to that of the reference ranges."""
    periods = np.array([o.experiment.pacing.period for o in outcome.problem.observations])
    return int(np.argmin(np.abs(np.log(periods / _REFERENCE_CYCLE_LENGTH))))


def currents(analysis: Analysis) -> dict[str, Current]:
    """Return nothing for a model that lacks the three currents."""
    outcome = analysis.outcome
    if not has_currents(outcome.problem.cell):
        return {}
    fitted = fitted_quantities(outcome)
    sampled, charges = _sampled(outcome, analysis.posterior.draws[:_DRAWS])
    observation, beat = outcome.pairs[reference_rate(outcome)]
    measured, found = {*observation.followed(beat)}, {}
    for i, (key, (name, unit, needs, sinus, af)) in enumerate(QUANTITIES.items()):
        low, high = analysis.interval(sampled[key], fitted[key])
        narrow = high < low * min(sinus[1] / sinus[0], af[1] / af[0])
        determined, charge = narrow and measured.issuperset(needs), analysis.interval(charges[i])
        quantity, value = name.removeprefix("fast "), fitted[key]
        found[key] = Current(quantity, unit, value, (low, high), determined, sinus, af, charge)
    return found


def fitted_quantities(outcome: Outcome) -> Mapping[str, float]:
    """Return each quantity in the fitted model, by Myokit."""
    problem, observation = outcome.problem, outcome.problem.observations[reference_rate(outcome)]
    fitted, experiment = np.array([list(outcome.values.values())]), observation.experiment
    fast = problem.cell.family.currents[FAST]
    state = experiment.batch(problem.sets(fitted), ()).states[0]
    try:
        cycle = engine_for(problem.cell).cycle(
            outcome.constants(observation), state, experiment.pacing, [fast]
        )
    except SimulationFailedError:
        return dict.fromkeys(QUANTITIES, np.nan)
    found = derived(measure_beat(cycle.time, cycle.voltage, DERIVED_FROM))
    peak = np.abs(cycle.recorded[fast]).max()
    return {key: float(value) for key, value in {FAST: peak, **found}.items()}


def _sampled(outcome: Outcome, values: Array) -> tuple[dict[str, Array], Array]:
    """Return each quantity and each current's charge for each row of values, by the kernel."""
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
        DERIVED_FROM,
        fixed={problem.cell.amplitude: experiment.amplitude},
        sizes=[problem.cell.family.currents[key] for key in QUANTITIES],
        tolerance=problem.tolerance,
    )
    peaks, integrals = np.moveaxis(np.array(list(beats.sizes.values())), 2, 0)
    found = derived(dict(zip(DERIVED_FROM, beats.features[:, 0].T, strict=True)))
    return {FAST: peaks[0], **found}, integrals / 1000  # A/F s is pC/pF
