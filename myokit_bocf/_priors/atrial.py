"""The BOCF parameters, their bounds, and the wide ranges from which a prior is learned."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._features import Array
from .conduction import CONDUCTION_PARAMETERS, conduction_margin, conduction_notes
from .prior import FitPrior
from .space import Parameter, Space

# fmt: off
# The spread is the standard deviation of the natural logarithm, but for V_rest, where it is in mV.
ATRIAL = {parameter.name: parameter for parameter in (
    #         name            reference spread  low    high
    Parameter("V_rest",       -75.0,    8.0,    -130,  -20),
    Parameter("tau_fi",       0.085,    0.55,   0.002, 2),
    Parameter("u_u",          1.17,     0.15,   0.6,   2.4),
    Parameter("tau_v_plus",   2.0,      0.5,    0.3,   40),
    Parameter("tau_si",       10.0,     0.5,    0.5,   200),
    Parameter("tau_w_plus",   200.0,    0.5,    20,    3000),
    Parameter("tau_s2",       8.0,      0.5,    0.5,   100),
    Parameter("u_s",          0.8,      0.2,    0.2,   1.5),
    Parameter("k_s",          2.2,      0.3,    0.5,   15),
    Parameter("tau_so1",      150.0,    0.5,    10,    2000),
    Parameter("tau_so2",      5.0,      0.6,    0.3,   100),
    Parameter("u_so",         0.5,      0.2,    0.2,   1.5),
    Parameter("k_so",         4.0,      0.35,   0.5,   15),
    Parameter("tau_o2",       58.0,     0.5,    3,     400),
    Parameter("theta_w",      0.18,     0.2,    0.11,  0.29),
    Parameter("tau_w1_minus", 300.0,    1.2,    5,     5000),
    Parameter("tau_w2_minus", 80.0,     1.0,    2,     2000),
    Parameter("w_inf_star",   0.85,     0.12,   0.1,   1),
    Parameter("tau_v1_minus", 16.3,     0.8,    1,     500),
    Parameter("tau_o1",       250.0,    0.8,    5,     2000),
    Parameter("theta_v_minus", 0.1,     0.5,    0.02,  0.29),
    Parameter("diffusion",    0.1171,   1.0,    0.001, 10),
)}
# fmt: on

# How far the logarithm of the conduction margin may fall short, as a standard deviation.
_CONDUCTION_SLACK = 0.05


@dataclass(frozen=True)
class AtrialPrior(FitPrior):
    """With `must_conduct`, the fast current has to be strong enough for a wave in tissue.

    The results of the first release have this kind itself.
    """

    kind = "atrial"
    description = "The prior is that of a human atrial cell."

    must_conduct: bool = True

    def residuals(self, points: Array, constants: Mapping[str, float]) -> Array:
        return np.column_stack([points @ self.whitening, self._shortfall(points, constants)])

    def allows(self, points: Array, constants: Mapping[str, float]) -> Any:
        """Tell for each point whether it is within the bounds, and conducts if it must."""
        inside = np.all((points > self.space.lower) & (points < self.space.upper), axis=1)
        return inside & (self._shortfall(points, constants) < 1)

    def _shortfall(self, points: Array, constants: Mapping[str, float]) -> Array:
        if not (self.must_conduct and CONDUCTION_PARAMETERS.issubset(constants)):
            return np.zeros(len(points))
        free = dict(zip(self.space.names, self.space.values(points).T, strict=True))
        margin = conduction_margin({**constants, **free}) * np.ones(len(points))
        return np.maximum(-np.log(margin), 0) / _CONDUCTION_SLACK

    def notes(self, constants: Mapping[str, float]) -> list[str]:
        # A cell that falls short despite the penalty has a fixed value or a bound in its way.
        if self.must_conduct:
            return conduction_notes(constants, 1 - 2 * _CONDUCTION_SLACK)
        return super().notes(constants)

    def stored(self) -> dict[str, Any]:
        return {**super().stored(), "must_conduct": self.must_conduct}

    @classmethod
    def restore(cls, space: Space, stored: Mapping[str, Any]) -> FitPrior:
        return cls(space, float(stored["widening"]), bool(stored["must_conduct"]))
