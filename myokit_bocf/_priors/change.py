"""What a drug is expected to do to a cell: scale a few currents, and leave the rest alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._features import Array
from .._models import REST
from .bocf import CONDUCTION_PARAMETERS, conduction_margin, log_velocity
from .prior import FitPrior
from .space import Parameter, Space

# It may change too, since a cell whose rest moves keeps its threshold at nearly the same potential.
THRESHOLD = "theta_v"

# fmt: off
# Standard deviations of a change: of the logarithm, but for V_rest, where it is in mV.
_SPREADS = {
    REST: 8.0,
    # The sizes of the slow currents, which a block may halve
    "tau_si": 0.5, "tau_so1": 0.5, "tau_so2": 0.5, "tau_o2": 0.5,
    # The potentials at which they turn on, which move as the balance of real currents does
    "u_s": 0.06, "u_so": 0.06, "theta_w": 0.06, "k_s": 0.1, "k_so": 0.1,
    # Recovery, which a sodium blocker may slow several times over
    "tau_v1_minus": 0.5, "theta_v_minus": 0.3, "tau_w1_minus": 0.3, "tau_w2_minus": 0.3,
    # The fast current, when it only has to follow the rest and the noise of the peak
    "tau_fi": 0.06, "tau_v_plus": 0.06, "u_u": 0.04, THRESHOLD: 0.1,
}
_SPREADS_WITH_BLOCK = {"tau_fi": 0.25, THRESHOLD: 0.03}
# fmt: on
_OTHER_SPREAD = 0.15  # for time constants of gates
_FOREIGN_SPREAD = 0.5  # for a model that is not BOCF, any of whose constants may be a conductance
_EXPLAINED_SPREAD = 0.1  # with one channel's change known, all make up for the baseline's own error

# u_u is expected to keep the peak where it is when the rest moves. A real peak also falls with the
# sodium current, as BOCF's hardly does, so u_u falls by this power of tau_fi. With a smaller one,
# the peak of Courtemanche's cell at half its gNa is taken for more block than that.
_PEAK_POWER = 1.0
_VELOCITY_SLACK = 0.005  # of the logarithm
# A rest that is a few mV nearer to the threshold speeds conduction, until the loss of sodium
# channels cancels the gain. In Courtemanche's model, that is by about 1 % a mV, and up to 3 %.
_MOST_SPEEDING, _SPEEDING_WITHIN = 0.03, 3.0
_LEAST_MARGIN, _MARGIN_SLACK = 0.7, 0.05  # a little above where cables block


@dataclass(frozen=True)
class ChangePrior(FitPrior):
    """Centered on the baseline. Without `fast_changes`, the conduction velocity has to stay."""

    kind = "change"
    description = "The prior is that the cell changed little."

    fast_changes: bool = False

    @classmethod
    def about(
        cls,
        space: Space,
        constants: Mapping[str, float],
        *,
        fast_changes: bool,
        is_explained: bool = False,
    ) -> "ChangePrior":
        """`space` has the parameters and their bounds, and `constants` are the baseline's.

        If the change `is_explained` by one channel of a detailed model, they have that in them.
        """
        spreads, other = {REST: _SPREADS[REST]}, _FOREIGN_SPREAD
        if CONDUCTION_PARAMETERS.issubset(constants):
            spreads = _SPREADS | (_SPREADS_WITH_BLOCK if fast_changes else {})
            other = _OTHER_SPREAD
        if is_explained:
            other = _EXPLAINED_SPREAD
        parameters = []
        for p in space.parameters:
            value, spread = min(max(constants[p.name], p.low), p.high), spreads.get(p.name, other)
            if p.low <= 0 and p.name != REST:  # it is searched on a linear scale
                spread *= abs(value) or p.spread
            parameters.append(replace(p, reference=value, spread=spread))
        return cls(Space(tuple(parameters)), fast_changes=fast_changes)

    def residuals(self, points: Array, constants: Mapping[str, float]) -> Array:
        own = super().residuals(points, constants)
        if not CONDUCTION_PARAMETERS.issubset(constants):
            return own
        free = self.space.named_columns(points)
        after: dict[str, float | Array] = {**constants, **free}
        if "u_u" in free:
            column = self.space.names.index("u_u")
            deviation = np.log(free["u_u"] / _expected_reversal(constants, after))
            own[:, column] = deviation / _SPREADS["u_u"] / self.widening
        if self.fast_changes:
            least = min(_LEAST_MARGIN, float(conduction_margin(constants)))
            excess = np.maximum(math.log(least) - np.log(conduction_margin(after)), 0)
            excess /= _MARGIN_SLACK
        else:
            depolarized = after.get(REST, 0) - constants.get(REST, 0)
            expected = _MOST_SPEEDING * np.tanh(depolarized / _SPEEDING_WITHIN)
            excess = (log_velocity(after) - log_velocity(constants) - expected) / _VELOCITY_SLACK
        return np.column_stack([own, np.broadcast_to(excess, len(points))])


def _expected_reversal(before: Mapping[str, float], after: Mapping[str, float | Array]) -> Array:
    lowered = (after.get(REST, 0) - before.get(REST, 0)) / before.get("V_scale", math.inf)
    blocked = (before["tau_fi"] / after["tau_fi"]) ** _PEAK_POWER
    return np.maximum(before["u_u"] - lowered, before["theta_v"]) * blocked


def log_peak(values: Mapping[str, float | Array]) -> Array:
    """Return the logarithm of the fast current's peak, but for a constant. NaN if it has none."""
    if not CONDUCTION_PARAMETERS.issubset(values):
        return np.array(np.nan)
    return np.asarray(np.log((values["u_u"] - values["theta_v"]) ** 2 / values["tau_fi"]))


def threshold_parameter(constants: Mapping[str, float]) -> Parameter:
    value = constants[THRESHOLD]
    return Parameter(THRESHOLD, value, _SPREADS[THRESHOLD], value / 2, value * 1.5)
