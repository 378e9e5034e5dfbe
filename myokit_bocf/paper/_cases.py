"""The nine CRN cells of figure 5, and the BOCF models fitted to them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._calibration.result import Result
from .._experiments.steady_state import SteadyBeat, steady_beat
from .._features import Array, crossing
from .._models import load_cell
from .._simulation.engines import Cycle
from .._simulation.pacing import Pacing
from ._convert import convert
from ._published import PrintedCase
from ._setup import LEVELS, PACING, bocf, measure, recorded_beat

# The paper does not say how it paced CRN. These settings give its table.
_CRN_PACING = Pacing(PACING.period, duration=2)
_CRN_BEATS = 150
_ALIGNED_AT = LEVELS["APD50"]

AnyBeat = Cycle | SteadyBeat


@dataclass(frozen=True)
class Case:
    """`converted` and `refined` are fits to the printed CRN row, as the paper's own fits are.

    `chained` is converted from our CRN beat instead, so it also carries that beat's differences.
    """

    printed: PrintedCase
    crn: Cycle
    converted: Result
    refined: Result
    chained: Result

    @property
    def crn_features(self) -> dict[str, float]:
        return measure(self.crn.time, self.crn.voltage)


def run_case(printed: PrintedCase) -> Case:
    crn = crn_beat(printed.calcium, printed.sodium)
    with warnings.catch_warnings():
        # Three of the paper's own cases are beyond its range of APA, as the report says.
        warnings.filterwarnings("ignore", "The patient is outside")
        return Case(
            printed,
            crn,
            converted=convert(printed.crn),
            refined=convert(printed.crn, refine=True),
            chained=convert(measure(crn.time, crn.voltage)),
        )


def crn_beat(calcium: float, sodium: float) -> Cycle:
    """Return the beat of the remodeled CRN model, with factors on gCaL and gNa."""
    cell = load_cell("crn-remodeled")
    values = {"gCaL": calcium * cell.constants["gCaL"], "gNa": sodium * cell.constants["gNa"]}
    return recorded_beat(cell, values, _CRN_PACING, _CRN_BEATS)


def beat_of(result: Result) -> SteadyBeat:
    return steady_beat(load_cell(result.model), {}, Pacing.of(result.protocol))


def relative_errors(fitted: Mapping[str, float], crn: Mapping[str, float]) -> dict[str, float]:
    """Return the paper's Delta for each feature of `crn`, in percent."""
    return {name: 100 * abs(fitted[name] - value) / value for name, value in crn.items()}


def aligned_time(beat: AnyBeat) -> Array:
    """Return the time since the middle of the upstroke. The paper states no alignment."""
    return beat.time - crossing(beat.time, beat.voltage, _ALIGNED_AT, rising=True)


def delta_a(fitted: AnyBeat, crn: AnyBeat) -> float:
    """Return the relative L2 deviation of u in percent, over the time that CRN is above theta_o."""
    constants = bocf().constants
    time = aligned_time(crn)
    u = (crn.voltage - constants["V_rest"]) / constants["V_scale"]
    start, end = (crossing(time, u, constants["theta_o"], rising=x) for x in (True, False))
    even = np.arange(start, end, 0.01)
    wanted = np.interp(even, time, crn.voltage) - constants["V_rest"]
    found = np.interp(even, aligned_time(fitted), fitted.voltage) - constants["V_rest"]
    return float(100 * np.linalg.norm(found - wanted) / np.linalg.norm(wanted))
