"""What is known of BOCF's parameters: their ranges, and whether a cell can drive its neighbors."""

from collections.abc import Mapping

import numpy as np

from .._features import Array
from .space import Parameter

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
    _, regeneration, dominance = _strengths(values)
    return np.minimum(regeneration / _LEAST_REGENERATION, dominance / _LEAST_DOMINANCE)


def log_velocity(values: Mapping[str, float | Array]) -> Array:
    """Return the logarithm of the conduction velocity, but for a constant.

    The square root is exact for a front. The three numbers were fitted to cables of parameter sets
    scattered about patients' fits. Nine in ten of their changes in velocity come out within 2 %.
    """
    reach, regeneration, dominance = _strengths(values)
    front = np.log(reach / values["tau_fi"]) / 2 + 0.444 * np.log(reach / values["theta_v"])
    return front - 1.27 / regeneration - 0.77 / dominance


def _strengths(values: Mapping[str, float | Array]) -> tuple[Array, Array, Array]:
    """Return the fast current's range of u, and its size against inactivation and outward flow."""
    reach = np.maximum(values["u_u"] - values["theta_v"], 1e-3)
    rate = reach**2 / values["tau_fi"]  # four times the fast current's peak
    share = (1 + np.tanh(values["k_so"] * (values["theta_v"] + reach / 2 - values["u_so"]))) / 2
    outward_time = values["tau_so1"] * (1 - share) + values["tau_so2"] * share
    return reach, rate * values["tau_v_plus"], rate / 4 * outward_time


def conduction_notes(constants: Mapping[str, float], least_margin: float) -> list[str]:
    if CONDUCTION_PARAMETERS.issubset(constants) and conduction_margin(constants) < least_margin:
        return ["The fast current is weak, so the model may block in tissue."]
    return []
