"""Everything that the paper computes, computed anew and checked against what it prints."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import myokit
import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d
from numpy.typing import NDArray

from .._calibration.result import Result
from .._calibration.surrogates.build import TIME_SCALES, build_surrogate
from .._calibration.surrogates.surrogate import Surrogate
from .._experiments.steady_state import SteadyBeat, steady_beat
from .._features import Array, crossing
from .._models import load_cell
from .._reporting.progress import progress_bar
from .._simulation.engines import Cycle
from .._simulation.pacing import Pacing
from ._convert import convert, is_in_range, minimize, residuals
from ._published import CASES, CUBICS, QUADRATIC, R2, Printed, PrintedCase
from ._reduced import VARIABLES, reduced_beat
from ._setup import (
    DURATIONS,
    FEATURES,
    GRID,
    LEVELS,
    PACING,
    SLOW_SCALES,
    bocf,
    cubics,
    grid_points,
    measure,
    quadratic,
    recorded_beat,
    sweep_grid,
)

# The paper does not say how it paced CRN. These settings give its table.
_CRN_PACING = Pacing(PACING.period, duration=2)
_CRN_BEATS = 150
_ALIGNED_AT = LEVELS["APD50"]

AnyBeat = Cycle | SteadyBeat

STARTS_PER_SIDE = 7
_SAME_MINIMUM = 0.05  # ms

CURRENTS = {"fi": "fast_inward.J_fi", "si": "slow_inward.J_si", "so": "slow_outward.J_so"}

_REFINED_PERCENT = {"APD90": 3, "APD50": 3, "APD40": 3, "APD20": 8, "APA": 0.5}

Features = Mapping[str, float]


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


def _run_case(printed: PrintedCase) -> Case:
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


@dataclass(frozen=True)
class Uniqueness:
    """One case's test of the claim that F has a positive definite Hessian and one minimum."""

    convex_share: float  # of the grid, where the Hessian is positive definite
    convex_at_fit: bool
    minima_inside: int
    minima_outside: int


def examine(targets: Mapping[str, float]) -> Uniqueness:
    sides = (np.linspace(*TIME_SCALES[name], STARTS_PER_SIDE) for name in SLOW_SCALES)
    ends = np.array([minimize(targets, s) for s in np.dstack(np.meshgrid(*sides)).reshape(-1, 2)])
    ends = ends[np.argsort(np.sum(residuals(targets, ends) ** 2, axis=1))]
    minima: list[Array] = []
    for end in ends[_is_convex(targets, ends)]:
        if all(np.abs(end - known).max() > _SAME_MINIMUM for known in minima):
            minima.append(end)
    inside = sum(map(is_in_range, minima))
    return Uniqueness(
        convex_share=float(_is_convex(targets, grid_points(*SLOW_SCALES)).mean()),
        convex_at_fit=bool(_is_convex(targets, ends[:1])[0]),
        minima_inside=inside,
        minima_outside=len(minima) - inside,
    )


def hessians(targets: Mapping[str, float], points: Array) -> Array:
    """Return the exact Hessian of F at each point: 2 (g g' + r H), summed over the four cubics."""
    x, y = points.T
    total = np.zeros((2, 2, len(points)))
    for name, residual in zip(DURATIONS, residuals(targets, points).T, strict=True):
        cubic = np.zeros((4, 4))
        for powers, (value, _) in cubics().coefficients(name).items():
            cubic[powers] = value
        slopes = [polyder(cubic, axis=axis) for axis in (0, 1)]
        for i, j in np.ndindex(2, 2):
            product = polyval2d(x, y, slopes[i]) * polyval2d(x, y, slopes[j])
            total[i, j] += product + residual * polyval2d(x, y, polyder(slopes[i], axis=j))
    return 2 * np.moveaxis(total, -1, 0)


def _is_convex(targets: Mapping[str, float], points: Array) -> NDArray[np.bool_]:
    return np.linalg.eigvalsh(hessians(targets, points))[:, 0] > 0


@dataclass(frozen=True)
class Reproduction:
    """The results from which the report and the figures are made.

    Attributes
    ----------
    grid
        The `FEATURES` on the last axis, after one for each time scale. NaN without a 1:1 beat.
    surrogate
        A polynomial of higher degree in all three time scales, to compare with the cubics.
    full, reduced
        The reference beat, with its gates and currents, and the appendix's solution for it.
    """

    grid: Array
    surrogate: Surrogate
    cases: list[Case]
    uniqueness: list[Uniqueness]
    full: Cycle
    reduced: myokit.DataLog

    def reduced_error(self, variable: str) -> Array:
        """Return reduced less full for u, v, w or s, at evenly spaced times."""
        name = VARIABLES[variable]
        full = np.interp(self.reduced.time(), self.full.time, self.full.recorded[name])
        return np.asarray(self.reduced[name] - full)


def reproduce(*, progress: bool = False) -> Reproduction:
    # The reference beat comes first, since it soonest shows a missing compiler.
    full = recorded_beat(bocf(), {}, record=[*VARIABLES.values(), *CURRENTS.values()])
    with progress_bar(math.prod(map(len, GRID.values())), "Grid", show=progress) as bar:
        grid = sweep_grid(*GRID, progress=bar.update)
    cases, uniqueness = [], []
    with progress_bar(len(CASES), "Cases", show=progress) as bar:
        for printed in CASES:
            cases.append(_run_case(printed))
            uniqueness.append(examine(printed.crn))
            bar.update()
    surrogate = build_surrogate(
        PACING.protocol(), TIME_SCALES, features=FEATURES, levels=LEVELS, progress=progress
    )
    return Reproduction(grid, surrogate, cases, uniqueness, full, reduced_beat())


@dataclass(frozen=True)
class Check:
    what: str
    found: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.found <= self.allowed


@dataclass(frozen=True)
class Coefficient:
    feature: str
    name: str
    value: float
    standard_error: float
    printed: Printed

    @property
    def agrees(self) -> bool:
        return self.printed.admits(self.value)


def coefficients() -> list[Coefficient]:
    """Return the paper's table of coefficients, in its order."""
    pairs = zip(quadratic().coefficients, QUADRATIC, strict=True)
    table = [Coefficient("APA", f"c{i}", *ours, printed) for i, (ours, printed) in enumerate(pairs)]
    for name, column in CUBICS.items():
        cubic = cubics().coefficients(name)
        table += [Coefficient(name, f"c{m}{k}", *cubic[k, m], x) for (m, k), x in column.items()]
    return table


def r2() -> dict[str, float]:
    return {"APA": quadratic().r2, **cubics().r2}


def largest_gap(pairs: Iterable[tuple[Features, Features]], names: Sequence[str]) -> float:
    """Return the largest difference within any pair, which is NaN if a feature is missing."""
    return float(np.max([abs(a[name] - b[name]) for a, b in pairs for name in names]))


def worst_errors(pairs: Iterable[tuple[Features, Features]]) -> dict[str, float]:
    """Return each feature's largest relative error in percent, over (fitted, CRN) pairs."""
    errors = [relative_errors(*pair) for pair in pairs]
    return {name: float(np.max([row[name] for row in errors])) for name in FEATURES}


def reduced_features(found: Reproduction) -> tuple[Features, Features]:
    """Return the features of the reduced model, and those of the full one."""
    reduced = measure(found.reduced.time(), found.reduced["membrane.V"])
    return reduced, measure(found.full.time, found.full.voltage)


def checks(found: Reproduction) -> list[Check]:
    crn = [(case.crn_features, case.printed.crn) for case in found.cases]
    fits = [(case.converted.features, case.printed.bocf) for case in found.cases]
    refined = worst_errors((case.refined.features, case.printed.crn) for case in found.cases)
    reduced = relative_errors(*reduced_features(found))
    return [
        Check("R2, from the table", largest_gap([(r2(), R2)], FEATURES), 0.002),
        Check("Coefficients beyond their error", sum(not c.agrees for c in coefficients()), 0),
        Check("CRN durations, from the table (ms)", largest_gap(crn, DURATIONS), 0.5),
        Check("CRN APA, from the table (mV)", largest_gap(crn, ["APA"]), 0.6),
        Check("BOCF durations, from the table (ms)", largest_gap(fits, DURATIONS), 0.75),
        Check("BOCF APA, from the table (mV)", largest_gap(fits, ["APA"]), 0.5),
        *(Check(f"Refined {n}, from CRN (%)", refined[n], x) for n, x in _REFINED_PERCENT.items()),
        Check("Reduced APD90, from the full model (%)", reduced["APD90"], 1),
    ]
