"""The semi-analytical solution of the paper's appendix.

Above theta_w (regions I and II), v and w decay on their own, which leaves two equations to
integrate, for u and s. Below it (regions III to V), every variable has a closed form. Each region
is made from the state at its start and the time left in the cycle, and gives the rows u, v, w and
s at times since its start.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace as Constants

import myokit
import numpy as np

from .._errors import InputError, positive
from .._features import Array
from .._simulation.rhythm import MOST_BEATS, Rhythm, state_pattern
from ._setup import AMPLITUDE, PACING, bocf

# The model file's names for the paper's four variables.
VARIABLES = {"u": "scaled.u", "v": "fast_inward.v", "w": "slow_inward.w", "s": "slow_inward.s"}

_INTERVAL = 0.02  # ms between samples
_SETTLED = 1e-5


@dataclass(frozen=True)
class _Region:
    length: float
    solution: Callable[[Array], Array]

    @property
    def end(self) -> Array:
        return self.solution(np.array([self.length]))[:, 0]


def reduced_beat(
    *, tau_fi: float | None = None, tau_si: float | None = None, tau_so1: float | None = None
) -> myokit.DataLog:
    """Return the steady beat of the appendix's reduced model, under the paper's pacing.

    Parameters
    ----------
    tau_fi, tau_si, tau_so1
        The time scales in ms. The defaults are those of ``bocf-atrial``.

    Returns
    -------
    myokit.DataLog
        One cycle from the start of the pulse, under the names that the full model would log:
        the time, ``membrane.V``, ``scaled.u`` and the three gates.
    """
    given = {"tau_fi": tau_fi, "tau_si": tau_si, "tau_so1": tau_so1}
    values = {name: positive(name, value) for name, value in given.items() if value is not None}
    c = Constants(**{**bocf().constants, **values})
    time = np.arange(0, PACING.period, _INTERVAL)
    rows = _sample(_steady_cycle(c), time)
    clock = bocf().model.time().qname()
    log = myokit.DataLog(time=clock)
    log[clock] = time
    log[bocf().voltage.qname()] = c.V_rest + c.V_scale * rows[0]
    log.update(zip(VARIABLES.values(), rows, strict=True))
    return log


def region_floors(constants: Mapping[str, float]) -> dict[str, float]:
    """Return the u at which each region ends, as the potential falls."""
    names = {"I": "theta_v", "II": "theta_w", "III": "theta_v_minus", "IV": "theta_o"}
    return {region: constants[name] for region, name in names.items()} | {"V": 0.0}


def _steady_cycle(c: Constants) -> list[_Region]:
    # From full rest, with w = 1, the first beat can outlast a cycle that the steady one fits in.
    states = [np.array([0.0, 1.0, c.w_inf_star, 0.0])]
    for _ in range(MOST_BEATS):
        regions = _cycle(c, states[-1])
        states.append(regions[-1].end)
        pattern = state_pattern(states, scales=1, within=_SETTLED)
        if pattern == Rhythm.REGULAR:
            return regions
        if pattern == Rhythm.ALTERNANS:
            raise _unsteady(pattern)
    raise _unsteady(Rhythm.IRREGULAR)


def _cycle(c: Constants, state: Array) -> list[_Region]:
    regions, left = [], PACING.period
    for make in (_foot, _pulse, _regions_1_and_2, _region_3, _region_4, _region_5):
        whole = make(c, state, left)
        regions.append(_Region(min(whole.length, left), whole.solution))
        state, left = regions[-1].end, left - regions[-1].length
        if make is _pulse and state[0] <= c.theta_v:
            raise _unsteady(Rhythm.BLOCK)
        if left <= 0:
            break
    if state[0] >= c.theta_w:
        raise _unsteady(Rhythm.NO_REPOLARIZATION)
    return regions


def _sample(regions: list[_Region], time: Array) -> Array:
    ends = np.cumsum([region.length for region in regions])
    pieces = np.split(time, np.searchsorted(time, ends[:-1]))
    return np.hstack(
        [
            region.solution(piece - (end - region.length))
            for region, piece, end in zip(regions, pieces, ends, strict=True)
            if piece.size
        ]
    )


def _foot(c: Constants, state: Array, _left: float) -> _Region:
    """The stimulus lifts u to theta_v in under 0.7 ms, too soon for any gate to move."""
    slope = AMPLITUDE / c.V_scale
    return _Region(
        (c.theta_v - state[0]) / slope, lambda t: state[:, None] + np.outer([slope, 0, 0, 0], t)
    )


def _pulse(c: Constants, state: Array, left: float) -> _Region:
    return _excited(c, state, AMPLITUDE / c.V_scale, PACING.duration - (PACING.period - left))


def _regions_1_and_2(c: Constants, state: Array, left: float) -> _Region:
    return _excited(c, state, 0.0, left)


def _excited(c: Constants, state: Array, stimulus: float, longest: float) -> _Region:
    """Integrate u and s until u falls to theta_w. By region II, v has all but reached zero."""
    from scipy.integrate import solve_ivp

    def v_and_w(t: Array | float) -> tuple[Array, Array]:
        return _relax(state[1], 0, c.tau_v_plus, t), _relax(state[2], 0, c.tau_w_plus, t)

    def rates(t: float, y: Array) -> list[float]:
        (u, s), (v, w) = y, v_and_w(t)
        fast_inward = v * max(u - c.theta_v, 0) * (c.u_u - u) / c.tau_fi
        slow_outward = -1 / (c.tau_so1 + (c.tau_so2 - c.tau_so1) * _step(u, c.k_so, c.u_so))
        return [
            fast_inward + w * s / c.tau_si + slow_outward + stimulus,
            (_step(u, c.k_s, c.u_s) - s) / c.tau_s2,
        ]

    def repolarized(_t: float, y: Array) -> float:
        return float(y[0] - c.theta_w)

    repolarized.terminal = True  # type: ignore[attr-defined]
    found = solve_ivp(
        rates,
        (0, longest),
        state[[0, 3]],
        "LSODA",
        dense_output=True,
        events=repolarized,
        rtol=1e-8,
        atol=1e-10,
    )

    if not found.success:
        raise _unsteady(Rhythm.FAILED)

    def solution(t: Array) -> Array:
        u, s = found.sol(t)
        return np.array([u, *v_and_w(t), s])

    return _Region(found.t[-1], solution)


def _region_3(c: Constants, state: Array, _left: float) -> _Region:
    u, v, w, s = state

    def solution(t: Array) -> Array:
        return np.array(
            [
                _relax(u, 0, c.tau_o2, t),
                _relax(v, 0, c.tau_v2_minus, t),
                _relax(w, c.w_inf_star, c.tau_w2_minus, t),
                _relax(s, mean_activation(c, c.theta_v_minus, c.theta_w), c.tau_s1, t),
            ]
        )

    return _Region(c.tau_o2 * math.log(u / c.theta_v_minus), solution)


def _region_4(c: Constants, state: Array, _left: float) -> _Region:
    """w recovers at the rate R = 1 / tau_w2 - alpha exp(-2 k u), which is exact at both ends.

    The paper has 1 for 1 / tau_w2. It also takes u to fall linearly, which it does not over these
    1.9 time constants. With u exponential, R integrates to the exponential integral E1.
    """
    from scipy.special import exp1

    u, v, w, s = state
    k = 2 * c.k_w_minus
    alpha = (1 / c.tau_w2_minus - 1 / _recovery_time(c, c.theta_o)) * math.exp(k * c.theta_o)

    def solution(t: Array) -> Array:
        falling = _relax(u, 0, c.tau_o2, t)
        integral = t / c.tau_w2_minus - alpha * c.tau_o2 * (exp1(k * falling) - exp1(k * u))
        return np.array(
            [
                falling,
                _relax(v, 1, c.tau_v1_minus, t),
                _relax(w, c.w_inf_star, 1, integral),
                _relax(s, mean_activation(c, c.theta_o, c.theta_v_minus), c.tau_s1, t),
            ]
        )

    return _Region(c.tau_o2 * math.log(u / c.theta_o), solution)


def _region_5(c: Constants, state: Array, left: float) -> _Region:
    """w follows 1 - u / tau_w_inf, with the time constant that it has midway through the region.

    The paper sets u to 0 in both, but u has only about halved when the next pulse comes.
    """
    u, v, w, s = state
    tau = _recovery_time(c, u * math.exp(-left / 2 / c.tau_o1))
    deficit = u / c.tau_w_inf * c.tau_o1 / (c.tau_o1 - tau)

    def solution(t: Array) -> Array:
        return np.array(
            [
                _relax(u, 0, c.tau_o1, t),
                _relax(v, 1, c.tau_v1_minus, t),
                _relax(w + deficit, 1, tau, t) - _relax(deficit, 0, c.tau_o1, t),
                _relax(s, mean_activation(c, 0, c.theta_o), c.tau_s1, t),
            ]
        )

    return _Region(left, solution)


def mean_activation(c: Constants, low: float, high: float) -> float:
    """Return the paper's <Q>: the steady value of s, averaged over a range of u."""
    integral = np.logaddexp(0, 2 * c.k_s * (np.array([low, high]) - c.u_s)) / (2 * c.k_s)
    return float((integral[1] - integral[0]) / (high - low))


def _recovery_time(c: Constants, u: float) -> float:
    share = _step(u, c.k_w_minus, c.u_w_minus)
    return float(c.tau_w1_minus + (c.tau_w2_minus - c.tau_w1_minus) * share)


def _step(u: float, steepness: float, midpoint: float) -> float:
    return (1 + math.tanh(steepness * (u - midpoint))) / 2


def _relax(start: float, goal: float, tau: float, t: Array | float) -> Array:
    return goal + (start - goal) * np.exp(-np.asarray(t) / tau)


def _unsteady(rhythm: Rhythm) -> InputError:
    return InputError(
        f"With these time scales, the reduced model {rhythm.description} at 3 Hz. Choose values "
        "nearer to the model's own."
    )
