"""A rule of thumb, for the BOCF equations, on whether a cell can drive its neighbors."""

from collections.abc import Mapping

import numpy as np

from .._features import Array

CONDUCTION_PARAMETERS = frozenset(
    ("u_u", "theta_v", "tau_v_plus", "tau_fi", "tau_so1", "tau_so2", "k_so", "u_so")
)
# A cell with a dVdtmax below this, in V/s, has little fast current, and is not asked to conduct.
LEAST_CONDUCTING_UPSTROKE = 30.0

# In cables, cells block below about 5 for the first, and about 3 for the second.
_LEAST_REGENERATION = 12.0
_LEAST_DOMINANCE = 5.0


def conduction_margin(values: Mapping[str, float | Array]) -> Array:
    """Return a number that is 1 or more for a cell that conducts safely.

    The fast current has to regenerate long before it inactivates, and to dwarf the outward current
    in the middle of the upstroke.
    """
    reach = np.maximum(values["u_u"] - values["theta_v"], 1e-3)
    rate = reach**2 / values["tau_fi"]  # four times the fast current's peak
    share = (1 + np.tanh(values["k_so"] * (values["theta_v"] + reach / 2 - values["u_so"]))) / 2
    outward_time = values["tau_so1"] * (1 - share) + values["tau_so2"] * share
    return np.minimum(
        rate * values["tau_v_plus"] / _LEAST_REGENERATION,
        rate / 4 * outward_time / _LEAST_DOMINANCE,
    )


def conduction_notes(constants: Mapping[str, float], least_margin: float) -> list[str]:
    if CONDUCTION_PARAMETERS.issubset(constants) and conduction_margin(constants) < least_margin:
        return ["The fast current is weak, so the model may block in tissue."]
    return []
