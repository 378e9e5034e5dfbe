"""Our results against the printed ones, and how close they must be to count as reproduced."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ._cases import relative_errors
from ._polynomials import cubics, quadratic
from ._published import CUBICS, QUADRATIC, R2, Printed
from ._reproduction import Reproduction
from ._setup import DURATIONS, FEATURES, measure

_REFINED_PERCENT = {"APD90": 3, "APD50": 3, "APD40": 3, "APD20": 8, "APA": 0.5}

Features = Mapping[str, float]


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
