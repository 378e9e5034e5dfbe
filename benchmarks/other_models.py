"""Simulated patients from two other minimal models, whose equations BOCF cannot simply recover.

The equations are Mitchell and Schaeffer's (2003) and Fenton and Karma's (1998). The ranges of their
constants are chosen here, to give atrial durations.
"""

import myokit
import numpy as np

_MEMBRANE = """
[engine]
time = 0 [ms]
    in [ms]
    bind time
pace = 0 bind pace
[stimulus]
amplitude = -50
[membrane]
dot(V) = 100 * cell.inward - engine.pace * stimulus.amplitude
    in [mV]
    label membrane_potential
[cell]
u = (membrane.V + 80) / 100
"""
_MITCHELL_SCHAEFFER = """
inward = h * u * (u - 0.08) * (1 - u) / tau_in - (1 - h) * u / tau_out
dot(h) = if(u < 0.08, (1 - h) / tau_open, -h / tau_close)
"""
_FENTON_KARMA = """
inward = if(u < u_c, -u / tau_0, v * (1 - u) * (u - u_c) / tau_d - 1 / tau_r) + slow
slow = w / (1 + exp(-20 * (u - u_si))) / (tau_r * balance)
dot(v) = if(u < u_c, (1 - v) / tau_v_minus, -v / tau_v_plus)
dot(w) = if(u < u_c, (1 - w) / tau_w_minus, -w / tau_w_plus)
"""
_KINDS = (
    (
        "cell.h = 1",
        _MITCHELL_SCHAEFFER,
        {"tau_in": (0.05, 0.2), "tau_out": (3, 8), "tau_open": (50, 140), "tau_close": (70, 130)},
    ),
    (
        "cell.v = 1\ncell.w = 1",
        _FENTON_KARMA,
        {
            "u_c": (0.12, 0.2),
            "tau_0": (8, 30),
            "tau_d": (0.06, 0.2),
            "tau_r": (60, 130),
            "u_si": (0.4, 0.8),
            "balance": (0.95, 1.3),
            "tau_v_minus": (20, 90),
            "tau_v_plus": (2, 8),
            "tau_w_minus": (40, 150),
            "tau_w_plus": (150, 400),
        },
    ),
)


def simulated_patient(number: int) -> myokit.Model:
    """Return a model of each kind in turn, with random constants."""
    states, equations, ranges = _KINDS[number % len(_KINDS)]
    random = np.random.default_rng(number)
    constants = [f"{name} = {np.exp(random.uniform(*np.log(x)))}" for name, x in ranges.items()]
    text = f"[[model]]\nmembrane.V = -80\n{states}{_MEMBRANE}{equations}" + "\n".join(constants)
    return myokit.parse_model(text.splitlines())
